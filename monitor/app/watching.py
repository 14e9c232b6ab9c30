"""Follow a device or a replay, and hand what happens to the store and to any other sinks."""

import asyncio
import gc
import logging
import math
from collections.abc import AsyncIterable, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, aclosing
from dataclasses import dataclass
from datetime import datetime

from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Delivery, Heading, Sink
from monitor.formats import Recording, find_scoring
from monitor.live import Plan, Ward
from monitor.model import Model
from monitor.sources import has_many_devices, open_source, public_address
from monitor.sources.replay import replay
from monitor.store import Recorder

TIMEOUT_GRACE_S = 2.0  # For a link to connect, and for its last packets to come.

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """A source that has not been opened yet, and when to stop following it."""

    heading: Heading
    source: AbstractAsyncContextManager[AsyncIterable[list[Delivery]]]
    started_at: datetime | None = None  # Of a replayed recording.
    limit_s: float = math.inf  # Of a single device's stream.
    timeout_s: float = math.inf  # On the clock.


def device_feed(
    address: str, settings: Settings, rate_hz: float | None, speed: float, limit_s: float = math.inf
) -> Feed:
    heading = Heading(public_address(address), many_devices=has_many_devices(address))
    return Feed(
        heading,
        open_source(address, settings, rate_hz=rate_hz, speed=speed),
        limit_s=math.inf if heading.many_devices else limit_s,
        timeout_s=limit_s / speed if math.isfinite(speed) else limit_s,
    )


def replay_feed(source: str, recording: Recording, speed: float, limit_s: float, epoch_s: float) -> Feed:
    """The recording that was opened from `source`, beside any expert's labels that come with it."""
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
    heading = Heading(
        recording.name, live=False, duration_s=duration_s and min(duration_s, limit_s), expert=expert
    )
    return Feed(heading, aclosing(replay(recording, speed, limit_s)), started_at=recording.started_at)


async def watch(
    feed: Feed,
    settings: Settings,
    model_for: Callable[[str], Model],
    sinks: Sequence[Sink],
    *,
    recorder: Recorder | None = None,
    warnings: Sequence[Callable[[], str | None]] = (),
    prepare: Callable[[], Awaitable[object]] | None = None,
) -> None:
    """Run until the feed ends or the task is cancelled.

    Each of `warnings` says what is wrong just now, if anything is. `prepare` runs once the source is open,
    which keeps what arrives meanwhile.
    """
    heading = feed.heading
    checks = [lambda: recorder.warning if recorder else None, *warnings]
    plan = Plan(
        heading.source,
        settings,
        model_for,
        recorder,
        lambda: " ".join(filter(None, (check() for check in checks))) or None,
        live=heading.live,
        simulated=heading.simulated,
        many_devices=heading.many_devices,
        started_at=feed.started_at,
        limit_s=feed.limit_s,
    )
    ward = Ward(plan, [recorder, *sinks] if recorder else sinks)
    async with feed.source as source:
        if prepare:
            await prepare()
        gc.freeze()  # What is loaded by now lives for ever, and scanning it again and again stalls a ward.
        timeout = asyncio.timeout(feed.timeout_s + TIMEOUT_GRACE_S if math.isfinite(feed.timeout_s) else None)
        try:
            async with timeout:
                await ward.follow(source)
        except TimeoutError:
            if not timeout.expired():
                raise
        finally:
            gc.unfreeze()
