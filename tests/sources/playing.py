"""Two ways to run a source in tests: on a made-up clock, and for real in a thread."""

import asyncio
import contextlib
import itertools
import random
import threading

import numpy as np

from monitor.config import Settings
from monitor.events import Beats, Gap, Link, Samples, SideSamples
from monitor.night import analyze_blocks
from monitor.sources import open_source
from monitor.sources.device import Device, Expectations
from monitor.sources.wire.decoders import MessageDecoder
from tests.broker import wait_until

TICK_S = 0.25


class Stream:
    """One device's blocks and link states."""

    def __init__(self, items):
        self.blocks = [item for item in items if not isinstance(item, Link | SideSamples)]
        self.sides = [item for item in items if isinstance(item, SideSamples)]
        self.links = [item for item in items if isinstance(item, Link)]

    @property
    def link(self):
        return self.links[-1] if self.links else Link("connecting")

    @property
    def states(self):
        return [link.state for link in self.links]

    @property
    def samples(self):
        return np.concatenate([[], *(block.values for block in self.blocks if isinstance(block, Samples))])

    @property
    def rates_hz(self):
        return [block.sample_rate_hz for block in self.blocks if isinstance(block, Samples)]

    @property
    def beats_s(self):
        return np.concatenate([[], *(block.times_s for block in self.blocks if isinstance(block, Beats))])

    @property
    def duration_s(self):
        return sum(end_s - start_s for start_s, end_s, _ in self._spans())

    @property
    def gaps(self):
        """The start, end and reason of each unbroken gap."""
        gaps = []
        for start_s, end_s, block in self._spans():
            if isinstance(block, Gap):
                if gaps and gaps[-1][1] == start_s:
                    start_s = gaps.pop()[0]
                gaps.append((start_s, end_s, block.reason))
        return gaps

    def side(self, channel):
        """Return a side channel's values, keyed by their times."""
        pairs = (zip(b.times_s, b.values, strict=True) for b in self.sides if b.channel == channel)
        pairs = [pair for block in pairs for pair in block]
        assert all(earlier[0] < later[0] for earlier, later in itertools.pairwise(pairs))
        return dict(pairs)

    def night(self):
        return analyze_blocks(self.blocks, self.rates_hz[0] if self.rates_hz else None)

    def _spans(self):
        end_s = 0.0
        for block in self.blocks:
            start_s = end_s
            if isinstance(block, Samples):
                end_s += len(block.values) / block.sample_rate_hz
            else:
                end_s = end_s + block.duration_s if isinstance(block, Gap) else block.until_s
            yield start_s, end_s, block


def play(arrivals, *, decoder=None, until_s=0.0, **expected):
    """Feed a device each (time, bytes) when it is due, ticking it as its queue would.

    An entry with no bytes cuts the link.
    """
    device = Device(decoder or MessageDecoder(), Expectations(**expected), 0.0)
    items, clock_s = [], 0.0

    def collect():
        items.extend(block for block, _ in device.take())
        items.append(device.link(Link("live"), clock_s))

    def wait(end_s):
        nonlocal clock_s
        while clock_s + TICK_S <= end_s:
            clock_s += TICK_S
            device.tick(clock_s)
            collect()

    for time_s, data in arrivals:
        wait(time_s)
        if data is None:
            device.interrupt("link down")
        else:
            device.receive(data, time_s)
    wait(until_s)
    device.finish()
    collect()
    return Stream(items)


def over_network(messages, *, speed=1.0, jitter_s=0.03, stalls=()):
    """Time the messages' arrivals: in order, randomly late, and held up by each (start, end) stall."""
    rng, arrived_s = random.Random(1), 0.0
    for time_s, data in messages:
        arrived_s = max(arrived_s, time_s / speed + rng.expovariate(1 / jitter_s))
        arrived_s = next((end_s for start_s, end_s in stalls if start_s < arrived_s < end_s), arrived_s)
        yield arrived_s, data


class Watcher:
    """Follows a real address in a thread, for as long as the `with` lasts."""

    def __init__(self, address, settings=None, **options):
        self.deliveries = []
        self.error = None
        self._source = open_source(address, settings or Settings(), **options)
        self._loop = asyncio.SelectorEventLoop()
        self._task = self._loop.create_task(self._follow())
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()
        assert self.error is None

    def stream(self, device=None):
        return Stream([each.item for each in list(self.deliveries) if device in (None, each.device)])

    @property
    def devices(self):
        return {each.device for each in list(self.deliveries)} - {""}

    def wait_for(self, condition, device=None):
        wait_until(lambda: self.error or condition(self.stream(device)))
        assert self.error is None
        return self.stream(device)

    def wait_for_samples(self, count, device=None):
        return self.wait_for(lambda stream: len(stream.samples) >= count, device)

    def wait_for_error(self):
        wait_until(lambda: self.error)
        error, self.error = self.error, None
        return error

    def _run(self):
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.run_until_complete(self._loop.shutdown_default_executor())

    async def _follow(self):
        try:
            async with self._source as source:
                try:
                    async for deliveries in source:
                        self.deliveries += deliveries
                finally:
                    self.deliveries += source.finish()
        except Exception as error:
            self.error = error
