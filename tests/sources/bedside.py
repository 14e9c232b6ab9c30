"""Watch simulated Bluetooth devices into a real store, with everything on the simulated BlueZ's clock."""

import asyncio
import contextlib
import threading

import numpy as np

from monitor.app.service.watching import device_feed, watch
from monitor.config import Settings
from monitor.events import Link, Span, Status
from monitor.model import load_model
from monitor.store import Recorder, open_store
from tests.broker import wait_until
from tests.sources import heart

TRUE_WITHIN_S = 2.5  # `test_strap_signals` has the exact figures.


class Bedside:
    """Watches an address in a thread and saves its night, for as long as the `with` lasts."""

    def __init__(self, bluez, address="ble", oximeter=None, capture=None, **settings):
        self._clock, self._oximeter, self._capture = bluez.clock, oximeter, capture
        self.recorder = None
        self._address, self._settings = address, Settings(**settings)
        self._updates, self._failure = [], None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._watch()))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        if self._failure:
            raise self._failure

    def publish(self, _device, updates):
        self._updates += updates

    @property
    def links(self):
        return [Link("connecting"), *(each.link for each in self.statuses)]

    def seconds_of(self, channel):
        spans = [each for each in list(self._updates) if isinstance(each, Span)]
        return sum(
            span.end_s - span.start_s for span in spans if getattr(span.block, "channel", "") == channel
        )

    @property
    def statuses(self):
        return self.of(Status)

    def of(self, kind):
        return [each for each in list(self._updates) if isinstance(each, kind)]

    def side(self, channel):
        blocks = [each.block for each in list(self._updates) if isinstance(each, Span)]
        return [
            value for block in blocks if getattr(block, "channel", "") == channel for value in block.values
        ]

    def wait_for(self, condition):
        wait_until(lambda: self._failure or condition(), timeout_s=90)
        assert self._failure is None

    def wait_for_more(self, channel, seconds=15):
        wanted_s = self.seconds_of(channel) + seconds
        self.wait_for(lambda: self.seconds_of(channel) >= wanted_s)

    def wait_for_words(self, words):
        seen = len(self.links) - 1
        self.wait_for(lambda: any(words in link.detail for link in self.links[seen:]))

    async def _watch(self):
        feed = device_feed(
            self._address,
            self._settings,
            None,
            1.0,
            oximeter=self._oximeter,
            clock=self._clock,
            capture=self._capture,
        )
        model = load_model()
        try:
            with Recorder(self._settings.store) as recorder, contextlib.suppress(asyncio.CancelledError):
                self.recorder = recorder
                task = asyncio.create_task(
                    watch(feed, self._settings, lambda _: model, [self], recorder=recorder)
                )
                task.add_done_callback(lambda _: self._stopping.set())
                await asyncio.to_thread(self._stopping.wait)
                task.cancel()
                await task
        except Exception as error:
            self._failure = error


def stored_night(*, has_ecg):
    """Return the store's only night, after checking that it holds each true beat once and at its time."""
    with open_store(Settings().store) as store:
        (entry,) = store.entries()
        night = store.load_night(entry.id)
    assert (entry.state, entry.has_ecg) == ("ended", has_ecg)
    heart.assert_true_to_the_heart(night, TRUE_WITHIN_S)
    return night


def first_ecg_s(night):
    return night.heartbeats.times_s[np.isfinite(night.heartbeats.amplitude)][0]
