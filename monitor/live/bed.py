"""Monitor one device's stream, and cut it into nights."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from monitor.engine import NO_HEARTBEAT, Monitor, check_block
from monitor.errors import MonitorError
from monitor.events import (
    SPO2,
    Beats,
    Block,
    Closed,
    Ending,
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
from monitor.limits import MAX_STEP_S
from monitor.live.open_night import RESTART, OpenNight
from monitor.live.pause import Pause
from monitor.live.plan import Plan
from monitor.live.wall_time import WallTime
from monitor.model import Model
from monitor.night.calendar import goes_on, night_length_s
from monitor.night.local_time import moment_after
from monitor.night.parts import unbroken_runs
from monitor.night.recent import ClockReading, NightOpened, RecentNight
from monitor.timebase.spans import SAME_TIME_S, shifted, span_of

MAX_READING_S = 4  # One reading fills at most this long. A longer wait means that readings were missed.
UNUSABLE = "unusable data"
NOT_THIS_HEART = "the ring's pulse does not follow this heart"
SETTLE_S = 8.0
# How long the warning about a refused block, or a night that could not be resumed, is shown.
WARN_FOR_S = 300.0


class _Start(NamedTuple):
    """A night that is about to be opened, whether new or resumed."""

    night: OpenNight
    started_at: datetime
    earlier: tuple[Epoch, ...] = ()  # For a resumed night, the verdicts that are kept.
    stored: RecentNight | None = None
    is_reopened: bool = False  # The recorder still holds the night, as its end could not be saved.


class Bed:
    """Follows one device, opening a night when the strap is put on and closing it when it comes off.

    A night also closes when the next day begins. The very first signal opens a night even with no heartbeat,
    so that whoever has just started the monitor sees it.
    """

    def __init__(self, device: str, plan: Plan, wall: WallTime | None = None) -> None:
        self.link = Link("connecting")
        self.streamed_s = 0.0  # The source's own time, which runs on from night to night.
        self._device = device
        self._plan = plan
        self._clock = plan.clock
        self._night: OpenNight | None = None
        self._wall = wall or WallTime(plan.clock)
        self._pause: Pause | None = None  # Set between nights, after one that ended at its last heartbeat.
        # That night and its start are kept here, to be resumed if there is no store or the disk is full.
        self._unstored: tuple[OpenNight, datetime] | None = None
        self._may_resume = True
        self._refused_ring = False  # Whether the ring seemed to be on someone else as the last night ended.
        self._started_at: datetime | None = None  # When the open night began.
        self._night_length_s = math.inf
        self._first_started_at: datetime | None = None  # When `streamed_s` was zero.
        self._opened: Opened | None = None  # The night's `Opened` update, until it has been sent.
        self._received_s = 0.0  # When the current block arrived, on the monotonic clock.
        self._is_last_block = False
        self._lag_s = 0.0
        # Stream time minus clock time, at the latest ECG or beats. Gaps trail the clock, so they are not
        # used.
        self._clock_to_stream_s = 0.0
        self._read_until_s: dict[str, int] = {}  # How far each side channel is filled, in the source's time.
        self._signal_until_s = -math.inf
        # Until this time a signal that has just come back is not faulted for showing no heartbeat.
        self._settled_s = 0.0
        self._refused = 0
        self._refusal: str | None = None  # Why the latest block of the leading signal was refused.
        self._warning, self._warn_until_s = "", -math.inf

    @property
    def unjudged(self) -> Monitor | None:
        """The night's monitor, if the current block has verdicts still to be given, or else None."""
        return self._night.monitor if self._night and self._night.monitor.owes_verdicts else None

    @property
    def _refuses_ring(self) -> bool:
        """Whether SpO2 is being left out because the ring seems to be on someone else."""
        is_other_ring = self._night.has_other_ring if self._night else self._refused_ring
        return is_other_ring and not self._plan.insists_on_oximeter

    def needs_night(self, block: Block) -> bool:
        """Tell whether a night must be opened for `block`.

        On a live link only ECG or beats open one, and after a pause only once they show a heartbeat.
        """
        if self._night or not self._plan.live:
            return self._night is None
        if not isinstance(block, Samples | Beats):
            return False
        try:
            return self._pause is None or self._pause.hears(span_of(block, self.streamed_s))
        except Exception:  # The same fault will recur as the night opens, where it is counted and shown.
            return True

    def take(self, block: Block, received_s: float, opening: tuple[OpenNight, Opened] | None) -> list[Update]:
        """Monitor a block, and return its updates.

        For a block that starts a night, `opening` is the result of `open_night`.
        """
        self.begin(block, received_s, opening)
        return self.end()

    def begin(self, block: Block, received_s: float, opening: tuple[OpenNight, Opened] | None) -> None:
        """Feed a block to the open night, leaving its verdicts and updates for `end`.

        If this raises, call `refuse` in place of `end`.
        """
        if opening:
            self._night, self._opened = opening
            self._started_at, self._pause, self._unstored = self._opened.started_at, None, None
        length_s = self._length_s(block)
        if night := self._night:
            left_s = self._ends_s(night) - night.monitor.time_s
            self._is_last_block = isinstance(block, Gap) and left_s < length_s <= MAX_STEP_S
            if isinstance(block, Gap) and self._is_last_block:
                block = replace(block, duration_s=left_s)
            night.begin(shifted(block, night.shift_s))
        else:
            check_block(block, self.streamed_s)
            if self._pause and isinstance(block, SideSamples):
                self._pause.keep(block)
        if isinstance(block, Samples | Beats):
            if opening or self.streamed_s - self._signal_until_s > SETTLE_S:
                self._settled_s = self.streamed_s + SETTLE_S
            self._signal_until_s = self.streamed_s + length_s
        self.streamed_s += length_s
        self._received_s = received_s
        if isinstance(block, Samples | Beats):
            self._clock_to_stream_s, self._refusal = self.streamed_s - received_s, None

    def end(self) -> list[Update]:
        """Return the updates of the block given to `begin`, and close the night if its time is up."""
        updates: list[Update] = []
        if night := self._night:
            summary = night.summary
            updates = night.end()
            if self._opened:
                updates, self._opened = [self._opened, *updates], None
            if night.monitor.time_s + SAME_TIME_S >= self._night_length_s:
                updates += self._close_for_new_day(night)
            elif self._is_last_block or night.monitor.time_s >= self._ends_s(night):
                updates += self._close_at_last_heartbeat(night)
            elif night.summary is not summary:
                updates.append(self.status())
        self._lag_s = max(self._lag_s, self._clock.monotonic_s() - self._received_s)
        return updates

    def take_reading(
        self, channel: str, value: float, received_s: float, pulse_bpm: float = math.nan
    ) -> list[Update]:
        """Add a reading from a second device, such as a ring, and return the updates.

        The reading fills the seconds since the last one. SpO2 is recorded as missing while the `pulse_bpm`
        that comes with it contradicts the heartbeat.
        """
        now_s = math.floor(max(received_s + self._clock_to_stream_s, self.streamed_s))
        start_s = max(self._read_until_s.get(channel, 0), now_s - MAX_READING_S)
        if not (self._night or self._pause) or start_s >= now_s:
            return []
        self._read_until_s[channel] = now_s
        if channel == SPO2 and self._night:
            shift_s = round(self._night.shift_s)
            self._night.check_ring(range(start_s + shift_s, now_s + shift_s), value, pulse_bpm)
        if channel == SPO2 and self._refuses_ring:
            value = math.nan
        return self.take(
            SideSamples(channel, start_s, np.full(now_s - start_s, value), 1.0), received_s, None
        )

    def refuse(self, block: Block, received_s: float, error: Exception) -> list[Update]:
        """Replace a block that could not be monitored with a gap, warn why, and return the updates."""
        length_s = 0.0
        with suppress(ArithmeticError, TypeError):  # It may be too damaged to have a length.
            length_s = self._length_s(block)
        gap = Gap(length_s if 0 < length_s <= MAX_STEP_S else 0.0, UNUSABLE)
        self._refused += 1
        if not isinstance(block, SideSamples):
            self._refusal = _cause(error)
        is_news = self._clock.monotonic_s() >= self._warn_until_s
        self.warn(f"Some data of {self._device} could not be used, and is left as a gap: {_cause(error)}")
        updates = self.take(gap, received_s, None)
        return [*updates, self.status()] if is_news else updates

    def give_up(self, error: Exception) -> list[Update]:
        """Close a night whose engine has failed. The next signal resumes it from the store, after a gap."""
        night, was_sent = self._night, self._opened is None
        self._night = self._opened = self._first_started_at = None
        self._may_resume = True
        self.warn(f"Monitoring of {self._device} was started again after a fault: {_cause(error)}")
        if night is None or not was_sent:
            return [self.status()]
        night.abandon()
        return [self.status(), Closed(night.summary)]

    def status(self) -> Status:
        """Return the device's present status, and reset the worst lag that it reports."""
        lag_s, self._lag_s = self._lag_s, 0.0
        link = replace(self.link, dropped=self.link.dropped + self._refused) if self._refused else self.link
        warning, oximeter = self._plan.warning(), self._plan.oximeter()
        if self._warning and self._clock.monotonic_s() < self._warn_until_s:
            warning = f"{warning} {self._warning}" if warning else self._warning
        if self._night is None:
            fault = self._refusal
            if not fault and self._pause:
                fault = self._pause.fault(self.streamed_s)
            return Status(0.0, link, Vitals(), lag_s, warning, fault, oximeter=oximeter)
        monitor = self._night.monitor
        if oximeter and oximeter.state == "live" and self._refuses_ring:
            oximeter = replace(oximeter, state="silent", detail=NOT_THIS_HEART)
        # The last heart rate before a link fell silent says nothing about now.
        vitals = monitor.vitals if link.state in ("live", "ended") else Vitals()
        is_settling = self.streamed_s == self._signal_until_s < self._settled_s
        fault = self._refusal
        if not fault and not is_settling:
            fault = monitor.fault
        spo2 = monitor.spo2 if (oximeter or link).state in ("live", "lead-off", "ended") else None
        summary = self._night.summary
        return Status(
            monitor.time_s,
            link,
            vitals,
            lag_s,
            warning,
            fault,
            summary,
            spo2=spo2,
            oximeter=oximeter,
            pause=monitor.pause,
        )

    def close(self, ended_by: Ending = "stopped") -> list[Update]:
        """Close any open night, and return its last verdicts, a status and the `Closed` update.

        With no night open, only the status is returned.
        """
        status, night, self._night = self.status(), self._night, None
        if night is None:
            return [status]
        verdicts = night.finish(ended_by if self._plan.live else None)
        return [*verdicts, replace(status, summary=night.summary), Closed(night.summary)]

    def follow_clock(self, step_s: float) -> list[Update]:
        """Move this bed's start times by `step_s` after the system clock is set, and return any updates.

        A night that is being stored is closed, to be resumed once the store has corrected its start.
        """
        step = timedelta(seconds=step_s)
        if self._first_started_at:
            self._first_started_at += step
        if self._started_at:
            self._started_at += step
        if self._unstored:
            night, started_at = self._unstored
            self._unstored = night, started_at + step
        if not (self._night and self._plan.correct_nights):
            return []
        self._may_resume = True
        return self.close()

    def open_night(self, block: Block, received_s: float) -> tuple[OpenNight, Opened]:
        """Open a new night for `block`, or resume one that was cut off, and return it with its `Opened`.

        This may wait for the disk, to load the subject's model or the stored night.
        """
        check_block(block, self.streamed_s)
        lead_in = self._pause.lead_in(self.streamed_s) if self._pause else []
        from_s = lead_in[0].start_s if lead_in else self.streamed_s
        began_at = self._began_at(waited_s=self._clock.monotonic_s() - received_s + self._length_s(block))
        self._first_started_at = self._first_started_at or began_at - timedelta(seconds=self.streamed_s)
        began_at = moment_after(began_at, from_s - self.streamed_s)
        plan, subject = self._plan, self._plan.subject_of(self._device)
        model = plan.model_for(subject)
        start = self._resumed(subject, began_at, from_s, model) or _Start(
            OpenNight(model, began_at if plan.live else plan.started_at, plan.cautions), began_at
        )
        night, model = start.night, start.night.monitor.model
        night.set_treatments(plan.treatments_for(subject, start.started_at) if plan.live else ())
        opened = NightOpened(
            plan.source,
            subject,
            start.started_at,
            model.name,
            model.epoch_s,
            model.verdict_delay_s,
            plan.live,
            plan.simulated,
            night_id=start.stored.night_id if start.stored else None,
            earlier_epochs=start.earlier,
            judged_by=model,
            summary=night.summary,
            resumed=start.stored,
            reading=ClockReading(night.monitor.time_s, began_at),
            unit=plan.unit,
            is_reopened=start.is_reopened,
        )
        if plan.live:
            self._night_length_s = max(
                night_length_s(opened.started_at, plan.settings.store.night_starts_hour),
                night.monitor.time_s + 1,
            )
        night.shift_s = night.monitor.time_s - from_s
        night.catch_up(shifted(span.block, night.shift_s) for span in lead_in)
        return night, opened

    def warn(self, words: str) -> None:
        """Show a warning in this device's status for the next five minutes."""
        self._warning, self._warn_until_s = words, self._clock.monotonic_s() + WARN_FOR_S

    def _ends_s(self, night: OpenNight) -> float:
        """Return the time in the night at which it will close, unless a heartbeat comes first."""
        return min(self._night_length_s, night.off_at_s) if self._plan.live else math.inf

    def _close_for_new_day(self, night: OpenNight) -> list[Update]:
        """Close a night that has reached the start of the next day, and return its last updates."""
        updates = self.close("new_day")
        self._may_resume = False
        if night.summary.ended_by != "new_day":  # The strap was off already.
            self._pause = Pause(night.monitor.model, NO_HEARTBEAT, -math.inf)
        return updates

    def _close_at_last_heartbeat(self, night: OpenNight) -> list[Update]:
        """End a night whose strap has come off, start a `Pause`, and return the closing updates."""
        night.cut()
        status, self._refused_ring, self._night = self.status(), night.has_other_ring, None
        until_s = self.streamed_s + 3600 * self._plan.settings.store.resume_within_h
        self._pause = Pause(night.monitor.model, night.monitor.fault or NO_HEARTBEAT, until_s)
        self._may_resume = True
        if night.has_heartbeat and self._started_at:
            self._unstored = night, self._started_at
        return [status, Closed(night.summary)]

    def _resumed(self, subject: str, now: datetime, now_s: float, model: Model) -> _Start | None:
        """Resume the subject's interrupted night, from memory or the store, or return None if none goes on.

        `now_s` is the moment `now` in the source's time.
        """
        keeper = self._plan.keeper if self._may_resume else None
        if self._unstored:
            night, started_at = self._unstored
            since_s, worn_s = (now - started_at).total_seconds(), night.summary.duration_s
            within_h = self._plan.settings.store.resume_within_h
            is_same = since_s < self._night_length_s and goes_on(
                started_at, worn_s, since_s - worn_s, within_h
            )
            if is_same and (not keeper or self._plan.reopen(self._device)):
                earlier = night.go_on(since_s, *self._interruption(since_s - now_s))
                return _Start(night, started_at, earlier, is_reopened=bool(keeper))
            if self._pause:  # The stored night ends at its last heartbeat, without the SpO2 that followed.
                for run in night.uncounted_spo2():
                    self._pause.keep(replace(run, start_s=run.start_s - night.shift_s))
            self._unstored = None
        if not keeper:
            return None
        stored = keeper.claim(subject, self._device, now, model)
        if not (stored and stored.started_at):
            return None
        night, since_s = OpenNight(model), (now - stored.started_at).total_seconds()
        try:
            earlier = night.carry_on(stored, since_s, *self._interruption(since_s - now_s))
        except Exception as error:  # Otherwise every restart would meet the same fault, and record nothing.
            keeper.release(stored)
            self.warn(f"Night {stored.night_id} could not be resumed, so a new one began: {_cause(error)}")
            return None
        return _Start(night, stored.started_at, earlier, stored)

    def _interruption(self, shift_s: float) -> tuple[str, list[SideSamples]]:
        """Return why the night was cut off, and the SpO2 read since, with `shift_s` added to its times."""
        if self._pause is None:
            return RESTART, []
        runs = unbroken_runs(self._pause.spo2)
        return self._pause.reason, [replace(run, start_s=run.start_s + shift_s) for run in runs]

    def _length_s(self, block: Block) -> float:
        """Return how many seconds `block` advances the stream."""
        return span_of(block, self.streamed_s).end_s - self.streamed_s

    def _began_at(self, waited_s: float) -> datetime:
        """Return the local time at which the current block began, which was `waited_s` ago.

        A replay uses its recording's own start, if it has one.
        """
        if recorded_at := self._plan.started_at:
            return recorded_at if recorded_at.tzinfo else recorded_at.astimezone()
        began_at = self._wall.now() - timedelta(seconds=waited_s)
        if self._first_started_at:
            # A stream that runs ahead of the clock must not start a night inside the one before.
            began_at = max(began_at, self._first_started_at + timedelta(seconds=self.streamed_s))
        return began_at.astimezone()


def _cause(error: Exception) -> str:
    """Describe an error for a warning, naming its type unless it is a `MonitorError`."""
    return str(error) if isinstance(error, MonitorError) else f"{type(error).__name__}: {error}"
