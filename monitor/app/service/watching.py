"""Follow a device or a replay, and hand what happens to the store and to any other sinks."""

import asyncio
import logging
import math
from collections.abc import AsyncIterable, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, aclosing, nullcontext
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.app.service.collector import sparing_collector
from monitor.app.service.mornings import MorningReader
from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import SPO2, Caution, Delivery, Link, Sink, Status, StreamInfo, Vitals
from monitor.formats import Recording, find_scoring
from monitor.live import Plan, Ward
from monitor.model import Model
from monitor.sources import has_many_devices, open_shared_source, open_source, public_address
from monitor.sources.address import ecg_unit, link_kind
from monitor.sources.capture import Capture
from monitor.sources.replay import replay
from monitor.sources.sharing import Router
from monitor.store import Recorder
from monitor.store.people import treatments_at
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

if TYPE_CHECKING:
    from monitor.sources.o2ring_link import OximeterReading

TIMEOUT_GRACE_S = 2.0  # Added to a timeout, for the link to connect and its last packets to come.

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """A source that has not been opened yet, and when to stop following it."""

    info: StreamInfo
    source: AbstractAsyncContextManager[AsyncIterable[list[Delivery]] | Router]
    started_at: datetime | None = None  # When a replayed recording began.
    limit_s: float = math.inf  # Stop after this much of a single device's signal.
    timeout_s: float = math.inf  # Stop after this long on `clock`.
    oximeter: str | None = None  # The address of an oximeter that has a link of its own.
    clock: Clock = SYSTEM_CLOCK  # The clock that `source` uses.
    cautions: tuple[Caution, ...] = ()  # The cautions that come with a replayed recording.
    insists_on_oximeter: bool = False  # Use the oximeter even if its pulse does not match the heartbeat.
    capture: Capture | None = None  # Where `source` copies its raw bytes. The oximeter's go there too.
    # Its devices have the names of real ones that it is not reading now, as when a capture is played back.
    borrows_names: bool = False
    has_workers: bool = False  # Other processes run the engine, so this one need not load it.

    @property
    def speaks_for_wearers(self) -> bool:
        """Whether a person's result may be published under the names of this feed's devices.

        A replayed recording has its file's name, so it cannot take the place of a real device's result.
        """
        return not (self.info.simulated or self.borrows_names)


def device_feed(
    address: str,
    settings: Settings,
    rate_hz: float | None,
    speed: float,
    limit_s: float = math.inf,
    *,
    oximeter: str | None = None,
    clock: Clock = SYSTEM_CLOCK,
    capture: Capture | None = None,
    workers: int | None = None,
) -> Feed:
    """Return a feed from the live device at `address`, with an O2Ring at the address `oximeter` if given.

    `workers` is the number of processes among which to share the devices of a wildcard topic.
    """
    info = StreamInfo(public_address(address), many_devices=has_many_devices(address), unit=ecg_unit(address))
    if oximeter and info.many_devices:
        raise InputError(
            "an oximeter is one person's. Watch one device, or send SpO2 in each one's messages."
        )
    if oximeter and link_kind(oximeter) != "bluetooth":
        raise InputError(
            "beside a live device, --oximeter takes an O2Ring, as ble or ble:NAME. Add a file in the morning "
            "with: apnea-monitor nights oximeter last FILE"
        )
    return Feed(
        info,
        open_shared_source(address, settings, workers, rate_hz=rate_hz, speed=speed, capture=capture)
        if workers
        else open_source(address, settings, rate_hz=rate_hz, speed=speed, clock=clock, capture=capture),
        limit_s=math.inf if info.many_devices else limit_s,
        timeout_s=limit_s / speed if math.isfinite(speed) else limit_s,
        oximeter=oximeter,
        clock=clock,
        capture=capture,
        has_workers=bool(workers),
    )


def playback_feed(path: Path, settings: Settings, speed: float, limit_s: float) -> Feed:
    """Return a feed that plays back a file of a link's raw bytes, as `watch --capture` writes it."""
    from monitor.sources.playback import Playback

    playback = Playback(path, settings, speed)
    address = playback.header.source
    info = StreamInfo(path.name, live=False, many_devices=has_many_devices(address), unit=ecg_unit(address))
    return Feed(
        info, nullcontext(playback), playback.started_at, limit_s, clock=playback.clock, borrows_names=True
    )


def replay_feed(source: str, recording: Recording, speed: float, limit_s: float, epoch_s: float) -> Feed:
    """Return a feed that replays a recording, with the expert's labels if a scoring lies beside `source`."""
    duration_s, expert = recording.duration_s, None
    try:
        if duration_s and (scoring := find_scoring(source)):
            _log.info(scoring.describe())
            scoring = scoring.align(recording.started_at or recording.time_of_day, duration_s)
            for warning in scoring.warnings:
                _log.warning(warning)
            expert = scoring.labels(math.ceil(duration_s / epoch_s), epoch_s)
    except InputError as error:
        _log.warning(f"going on without the expert's labels: {error}")
    info = StreamInfo(
        recording.name,
        live=False,
        duration_s=duration_s and min(duration_s, limit_s),
        expert=expert,
        unit=recording.unit,
    )
    return Feed(
        info,
        aclosing(replay(recording, speed, limit_s)),
        started_at=recording.started_at,
        cautions=recording.cautions,
    )


async def watch(
    feed: Feed,
    settings: Settings,
    model_for: Callable[[str], Model],
    sinks: Sequence[Sink],
    *,
    recorder: Recorder | None = None,
    warnings: Sequence[Callable[[], str | None]] = (),
    prepare: Callable[[], Awaitable[object]] | None = None,
    mornings: MorningReader | None = None,
) -> None:
    """Monitor a feed and send its updates to `sinks`, until the feed ends or the task is cancelled.

    For a feed with workers, `model_for` must be a function that can be pickled.

    Each of `warnings` returns what is wrong at the moment, or None. `prepare` is awaited once the source is
    open, and the source buffers what arrives meanwhile. `mornings` is told of each device and its wearer.
    """
    info, oximeter = feed.info, Link("connecting") if feed.oximeter else None
    checks = [
        lambda: recorder.warning if recorder else None,
        lambda: feed.capture.warning if feed.capture else None,
        lambda: mornings.warning if mornings else None,
        *warnings,
    ]
    plan = Plan(
        info.source,
        settings,
        model_for,
        recorder,
        lambda: " ".join(filter(None, (check() for check in checks))) or None,
        live=info.live,
        simulated=info.simulated,
        many_devices=info.many_devices,
        started_at=feed.started_at,
        limit_s=feed.limit_s,
        oximeter=lambda: oximeter,
        clock=feed.clock,
        cautions=feed.cautions,
        unit=info.unit,
        insists_on_oximeter=feed.insists_on_oximeter,
        treatments_for=recorder.treatments if recorder else partial(treatments_at, settings.store),
        correct_nights=partial(_correct_nights, recorder, settings.store, model_for) if recorder else None,
    )
    if recorder and info.live:
        recorder.expect(info.source, plan.subject_of, many_devices=info.many_devices)
    if mornings:
        mornings.expect(info, plan.subject_of)
        sinks = [mornings, *sinks]
    sinks = [recorder, *sinks] if recorder else sinks
    ward = Ward(plan, sinks)

    def take_from_ring(item: "Link | OximeterReading") -> None:
        nonlocal oximeter
        if isinstance(item, Link):
            oximeter = item
        else:
            ward.take_reading(SPO2, item.spo2, item.received_s, item.pulse_bpm)

    async def follow_ring(address: str) -> None:
        from monitor.sources.o2ring_link import follow_oximeter

        tap = partial(feed.capture.add, "ring", "") if feed.capture else None
        try:
            async with aclosing(follow_oximeter(address, feed.clock, tap)) as items:
                async for item in items:
                    take_from_ring(item)
        except Exception as error:  # No failure of the oximeter may end the recording of the heart.
            take_from_ring(Link("ended", str(error)))

    async with feed.source as source:
        if hasattr(source, "on_ring"):  # A capture holds the ring's link too.
            source.on_ring = take_from_ring
        if prepare:
            await prepare()
        limit_s = feed.timeout_s + TIMEOUT_GRACE_S if math.isfinite(feed.timeout_s) else None
        timeout = None
        ring = asyncio.create_task(follow_ring(feed.oximeter)) if feed.oximeter else None
        try:
            with sparing_collector(is_ward=info.many_devices):
                async with feed.clock.timeout(limit_s) as timeout:
                    if isinstance(source, Router):
                        from monitor.app.service.workers.pool import follow_with_workers

                        if recorder:
                            recorder.share_of = source.share_of
                        await follow_with_workers(source, plan, sinks)
                    else:
                        await ward.follow(source)
        except TimeoutError:
            if not (timeout and timeout.expired()):
                raise
        except InputError as error:
            if recorder and (device := getattr(source, "device", None)) is not None:
                # Nobody sees the error of a service, so the page and `setup` are told too.
                recorder.publish(
                    device, [Status(0.0, Link("ended", str(error), needs_mending=True), Vitals())]
                )
            raise
        finally:
            if ring:
                ring.cancel()
                await asyncio.wait([ring])


def _correct_nights(*arguments: Any, **options: Any) -> None:
    """Call `clock_steps.correct_nights`, which is slow to import and which few runs need."""
    from monitor.app.nights.clock_steps import correct_nights

    correct_nights(*arguments, **options)
