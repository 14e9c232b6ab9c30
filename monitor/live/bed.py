"""One device's stream, cut into nights."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Protocol, runtime_checkable

import numpy as np

from monitor.config import Settings
from monitor.engine import Monitor
from monitor.events import (
    Beats,
    Block,
    Closed,
    EarlyVerdict,
    Epoch,
    Gap,
    Link,
    Opened,
    Samples,
    SideSamples,
    Status,
    Update,
    Vitals,
)
from monitor.model import Model
from monitor.night import Night, NightRecord
from monitor.night.calendar import night_length_s
from monitor.night.recent import NOT_JUDGED, RecentNight, counts_of
from monitor.night.record import judge
from monitor.timebase.spans import part_of, shifted, span_of, spans

RECALLED_S = 3600.0  # What is heard again of a night with no checkpoint. Verdicts barely remember further.
RESTART = "monitor restarted"
MAX_READING_S = 4  # An oximeter that is slower than this has missed some.
_VERDICTS = (Epoch, EarlyVerdict)


class OpenNight:
    def __init__(self, model: Model) -> None:
        self.monitor = Monitor(None, model, early=True)
        self.shift_s = 0.0  # From the source's time to this night's.
        self._record = NightRecord(model)
        self._settled_s = 0.0  # Epochs that start before this were judged before a restart.
        self._held: list[Update] = []  # For the sinks, who hear of the night with its first block.
        self.summary = self._record.summary()  # As of the latest verdict.

    def feed(self, block: Block) -> list[Update]:
        """The block on the night's timeline, then the events that it completed."""
        return self._recorded(judge(self.monitor, block))

    def finish(self) -> list[Update]:
        updates = self._recorded([*self.monitor.finish()])
        self.summary = self._record.summary()
        return updates

    def carry_on(self, stored: Night, now_s: float) -> tuple[Epoch, ...]:
        """Bring the engine to `now_s` of a stored night, and return the verdicts that stand.

        Those that were still pending at the restart come with the next block.
        """
        model = self.monitor.model
        last_due_s = stored.duration_s - model.verdict_delay_s
        count = sum(epoch.start_s + model.epoch_s <= last_due_s for epoch in stored.epochs)
        while count and stored.epochs[count - 1].reason == NOT_JUDGED:  # It was waiting for the detector.
            count -= 1
        earlier = stored.epochs[:count]
        self._settled_s = earlier[-1].start_s + model.epoch_s / 2 if earlier else 0.0
        self._record.carry_on(stored, earlier, counts_of(stored))

        if isinstance(stored, RecentNight):
            self.monitor.restore(stored.engine)
        elif self._settled_s > RECALLED_S:
            self.monitor.feed(Gap(self._settled_s - RECALLED_S))
        for run in stored.side_samples:
            self.monitor.feed(run)
        pending: list[Update] = []
        since_s = self.monitor.time_s
        for part in (part for span in spans(stored.blocks()) for part in part_of(span, since_s, math.inf)):
            pending += (event for event in self.monitor.feed(part.block) if isinstance(event, _VERDICTS))
        if now_s > self.monitor.time_s:
            pending += judge(self.monitor, Gap(now_s - self.monitor.time_s, RESTART))
        self._held = self._recorded(pending)
        self.summary = self._record.summary()
        return earlier

    def _recorded(self, updates: list[Update]) -> list[Update]:
        if self._settled_s:
            updates = [u for u in updates if not (isinstance(u, _VERDICTS) and u.start_s < self._settled_s)]
        latest = self._record.latest
        self._record.add(updates)
        if self._record.latest is not latest:
            self.summary = self._record.summary()
        held, self._held = self._held, []
        return held + updates


class NightKeeper(Protocol):
    """What holds the nights that a restart can carry on, as `monitor.store.Recorder` does."""

    def remember(self, model: Model) -> None: ...

    def resume(self, subject: str, device: str, now: datetime) -> tuple[int, Night] | None: ...


@runtime_checkable
class KeepsCheckpoints(Protocol):
    """A keeper that is also a sink for each `Checkpoint`, and so can spare reading a whole night."""

    def resume_recent(self, subject: str, device: str, now: datetime) -> tuple[int, Night] | None: ...


@dataclass(frozen=True)
class Plan:
    """How the devices of one source are to be monitored.

    `model_for` and `recorder` may wait for the disk. They are called from a thread, one night at a time.
    """

    source: str  # Without any password.
    settings: Settings
    model_for: Callable[[str], Model]  # Given a subject.
    recorder: NightKeeper | None = None
    warning: Callable[[], str | None] = lambda: None  # What is wrong with saving or publishing.
    live: bool = True  # A replay is one night however long it is, and carries on no other.
    simulated: bool = False
    many_devices: bool = False
    started_at: datetime | None = None  # Of a replayed recording.
    limit_s: float = math.inf  # Stop once a device has streamed this long.
    oximeter: Callable[[], Link | None] = lambda: None  # The state of one that has a link of its own.

    def subject_of(self, device: str) -> str:
        names = self.settings.devices
        if not self.many_devices:
            return self.settings.subject
        return names.get(device) or names.get(device.rpartition("/")[2]) or device


class Bed:
    """Opens a night when a device first sends a signal, and closes it when the day turns."""

    def __init__(self, device: str, plan: Plan) -> None:
        self.link = Link("connecting")
        self.streamed_s = 0.0  # The source's own time, which runs on from night to night.
        self._device = device
        self._plan = plan
        keeper = plan.recorder
        self._quick_keeper = keeper if plan.live and isinstance(keeper, KeepsCheckpoints) else None
        self._night: OpenNight | None = None
        self._night_length_s = math.inf
        self._first_started_at: datetime | None = None  # When `streamed_s` was zero.
        self._lag_s = 0.0
        self._clock_to_stream_s = 0.0  # As of the latest signal. Gaps trail the clock, so they do not tell.
        self._read_until_s: dict[str, int] = {}  # By side channel, in the source's time.
        self._refused = 0
        self._refusal: str | None = None

    def needs_night(self, block: Block) -> bool:
        """Whether `block` starts a night. On a live link only the leading signal does."""
        return self._night is None and (isinstance(block, Samples | Beats) or not self._plan.live)

    def take(self, block: Block, received_s: float, opening: tuple[OpenNight, Opened] | None) -> list[Update]:
        """`opening` is what `open_night` gave, for a block that needs a night."""
        length_s = self._length_s(block)
        night = opening[0] if opening else self._night
        updates: list[Update] = [opening[1]] if opening else []
        if opening and self._plan.recorder:  # Again, as other nights have been opened since.
            self._plan.recorder.remember(opening[0].monitor.model)
        if night:
            left_s = self._night_length_s - night.monitor.time_s
            if isinstance(block, Gap) and length_s > left_s:
                block = replace(block, duration_s=left_s)
            summary = night.summary
            updates += night.feed(shifted(block, night.shift_s))
            # Only now, so that a first block which the engine refuses opens nothing.
            self._night, self._refusal = night, None
            if length_s >= left_s:
                updates += self.close()
            elif night.summary is not summary:
                updates += [night.monitor.checkpoint()] if self._quick_keeper else []
                updates.append(self.status())
        self.streamed_s += length_s
        if isinstance(block, Samples | Beats):
            self._clock_to_stream_s = self.streamed_s - received_s
        self._lag_s = max(self._lag_s, time.monotonic() - received_s)
        return updates

    def take_reading(self, channel: str, value: float, received_s: float) -> list[Update]:
        """Take a reading from a second device with no clock. It stands for the seconds since its last."""
        now_s = math.floor(max(received_s + self._clock_to_stream_s, self.streamed_s))
        start_s = max(self._read_until_s.get(channel, 0), now_s - MAX_READING_S)
        if self._night is None or start_s >= now_s:
            return []
        self._read_until_s[channel] = now_s
        return self.take(
            SideSamples(channel, start_s, np.full(now_s - start_s, value), 1.0), received_s, None
        )

    def refuse(self, reason: str) -> list[Update]:
        """Count a block that could not be monitored, and keep saying why."""
        is_news, self._refusal = reason != self._refusal, reason
        self._refused += 1
        return [self.status()] if is_news else []

    def status(self) -> Status:
        lag_s, self._lag_s = self._lag_s, 0.0
        link = replace(self.link, dropped=self.link.dropped + self._refused) if self._refused else self.link
        warning, oximeter = self._plan.warning(), self._plan.oximeter()
        if self._night is None:
            return Status(0.0, link, Vitals(), lag_s, warning, self._refusal, oximeter=oximeter)
        monitor = self._night.monitor
        # The last heart rate before a link fell silent says nothing about now.
        vitals = monitor.vitals if link.state in ("live", "ended") else Vitals()
        fault = self._refusal or (monitor.fault if vitals.heart_rate_bpm is None else None)
        spo2 = monitor.spo2 if (oximeter or link).state in ("live", "lead-off", "ended") else None
        summary = self._night.summary
        return Status(
            monitor.time_s, link, vitals, lag_s, warning, fault, summary, spo2=spo2, oximeter=oximeter
        )

    def close(self) -> list[Update]:
        """The last verdicts of the open night, if there is one, a status, and the night's summary."""
        status, night, self._night = self.status(), self._night, None
        if night is None:
            return [status]
        return [*night.finish(), replace(status, summary=night.summary), Closed(night.summary)]

    def open_night(self, block: Block, received_s: float) -> tuple[OpenNight, Opened]:
        """Choose the model, and find the night to carry on. This may wait for the disk."""
        began_at = self._began_at(waited_s=time.monotonic() - received_s + self._length_s(block))
        plan, subject = self._plan, self._plan.subject_of(self._device)
        model = plan.model_for(subject)
        night = OpenNight(model)
        opened = Opened(
            plan.source,
            subject,
            began_at,
            model.name,
            model.epoch_s,
            model.verdict_delay_s,
            plan.live,
            plan.simulated,
        )
        if plan.recorder:
            plan.recorder.remember(model)
        if plan.recorder and plan.live and self._first_started_at is None:
            resume = self._quick_keeper.resume_recent if self._quick_keeper else plan.recorder.resume
            night_id, stored = resume(subject, self._device, began_at) or (None, None)
            if stored and stored.started_at:
                earlier = night.carry_on(stored, (began_at - stored.started_at).total_seconds())
                opened = replace(
                    opened, started_at=stored.started_at, night_id=night_id, earlier_epochs=earlier
                )
        if plan.live:
            self._night_length_s = max(
                night_length_s(opened.started_at, plan.settings.store.night_starts_hour),
                night.monitor.time_s + 1,
            )
        self._first_started_at = self._first_started_at or began_at - timedelta(seconds=self.streamed_s)
        night.shift_s = night.monitor.time_s - self.streamed_s
        return night, opened

    def _length_s(self, block: Block) -> float:
        return span_of(block, self.streamed_s).end_s - self.streamed_s

    def _began_at(self, waited_s: float) -> datetime:
        """When the block in hand began, on the local clock."""
        if recorded_at := self._plan.started_at:
            return recorded_at if recorded_at.tzinfo else recorded_at.astimezone()
        began_at = datetime.now(UTC) - timedelta(seconds=waited_s)
        if self._first_started_at:
            # A stream that runs ahead of the clock must not start a night inside the one before.
            began_at = max(began_at, self._first_started_at + timedelta(seconds=self.streamed_s))
        return began_at.astimezone()
