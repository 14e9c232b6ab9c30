"""`Monitor`: blocks in, events out. It reads no clock, file or socket, and its memory is fixed."""

from __future__ import annotations  # So that help() shows types by their short names.

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monitor.ecg import MAX_LATENCY_S, BreathingRate, FrontEnd
from monitor.errors import InputError
from monitor.events import (
    MOVEMENT,
    POSITION,
    POSITIONS,
    SPO2,
    Beat,
    Beats,
    Block,
    Checkpoint,
    EarlyVerdict,
    Epoch,
    Event,
    FloatArray,
    Gap,
    Label,
    Position,
    Samples,
    SideSamples,
    Vitals,
)
from monitor.hrv import EpochRing, Window
from monitor.hrv.ring import Cut, windows_of
from monitor.limits import DAY_S, MAX_SPO2_STEP_S, MAX_STEP_S
from monitor.model import Model, ModelSource, resolve_model
from monitor.model.oxygen import REACH_S, OxygenWindow, oxygen_window
from monitor.oxygen import RUN_IN_S, Readings
from monitor.timebase.by_second import BySecond, second_at

MAX_TYPICAL_RR_S = 20.0  # Beats usually further apart than this are in samples or milliseconds.
TIME_DIGITS = 6  # Stream time is kept to the microsecond, so that rounding never adds an epoch.
NO_HEARTBEAT = "no heartbeat"
NO_HEARTBEAT_AFTER_S = 10.0
POSTURE_HOLD_S = 60.0  # A position, or a movement, says nothing of a time further off.
BATCH = 16  # Windows that are measured together, where one block completes many.


class _Due(NamedTuple):
    """A verdict that waits for the end of its block, or for a full batch."""

    cut: Cut
    is_early: bool  # Not the same as its spec's being early, which the main ring's is in training.
    place: int  # Among the block's events.
    horizon: int  # The second at which the last closed epoch ended, or the stream did.


class Monitor:
    """Turns one stream of ECG samples, beats and gaps into beats and verdicts.

    `sample_rate_hz`: of the ECG, from 50 to 20,000 hertz. None for a stream of beats.
    `model`: a `Model` or the path of one. By default, the bundled model.
    `early`: also give each epoch a provisional `EarlyVerdict` as it ends.
    `on_window`: is shown what each `Epoch` is made from, which is how models are trained.
    `on_beats`: is given arrays of beat times in seconds and of their quality, in place of `Beat` events.

    How the stream is cut into blocks never changes the events. The verdict on an epoch comes
    `model.verdict_delay_s` after its end. ECG adds the detector's latency of 2.5 seconds to every verdict.
    SpO2, position and movement come as `SideSamples`, at any time before the verdict that they belong to.
    SpO2 joins the heart's evidence in an `Epoch`, but not in an `EarlyVerdict`: its dips come too late.
    A rate, model or block that cannot be used raises `InputError`.
    """

    def __init__(
        self,
        sample_rate_hz: float | None,
        model: ModelSource = None,
        *,
        early: bool = False,
        on_window: Callable[[Window], None] | None = None,
        on_beats: Callable[[FloatArray, FloatArray], None] | None = None,
    ) -> None:
        self.model: Model = resolve_model(model)
        self.sample_rate_hz = sample_rate_hz
        self._front = None if sample_rate_hz is None else FrontEnd(sample_rate_hz)
        self._has_ecg = False  # Whether the detector may still hold beats that it has not reported.
        self._breathing = BreathingRate()
        self._breathing_rate_bpm: float | None = None
        self._ring = EpochRing(self.model.spec)
        self._early_ring = EpochRing(replace(self.model.spec, early=True)) if early else None
        self._on_window, self._on_beats = on_window, on_beats
        self._due: list[_Due] = []
        self._vitals: Vitals | None = None  # Once asked for, until the next block.
        self._spo2 = Readings()
        self._sides = {
            SPO2: self._spo2,
            POSITION: BySecond(POSTURE_HOLD_S),
            MOVEMENT: BySecond(POSTURE_HOLD_S),
        }
        self._time_s = 0.0
        self._last_beat_s = 0.0
        self._gap_reason: str | None = None  # While a gap lasts.
        self._open_gaps_s: dict[str, float] = {}  # Time lost from the open epoch, by reason.
        self._signal_fault: str | None = None  # In the last closed epoch.
        self._finished = False

    @property
    def time_s(self) -> float:
        """How far the stream has got, in seconds, gaps included."""
        return round(self._time_s, TIME_DIGITS)

    @property
    def vitals(self) -> Vitals:
        """The heart and the signal now."""
        if self._vitals is None:
            self._vitals = self._ring.recent_vitals(self._time_s, self._breathing_rate_bpm)
        return self._vitals

    @property
    def spo2(self) -> float | None:
        """The oximeter's reading now, in per cent, or None."""
        return self._spo2.latest(self._time_s)

    @property
    def fault(self) -> str | None:
        """What is wrong with the signal now, or None."""
        if self._time_s < NO_HEARTBEAT_AFTER_S or self.vitals.heart_rate_bpm is not None:
            return None
        silent = self._time_s - self._last_beat_s > NO_HEARTBEAT_AFTER_S
        known = self._gap_reason or self._ring.recent_rate_fault(self._time_s) or self._signal_fault
        return known or (NO_HEARTBEAT if silent else "poor signal")

    def feed(self, block: Block | ArrayLike) -> list[Event]:
        """Take the next `block`, and return the events that it completes.

        It is ECG samples in any unit, a `Gap`, or `Samples`, `Beats` or `SideSamples` of `monitor.events`.
        """
        if self._finished:
            raise InputError("this monitor has finished. Make a new one for the next stream.")
        events: list[Event] = []
        if isinstance(block, Samples):
            self._take_samples(block.values, block.sample_rate_hz, events)
        elif isinstance(block, Beats):
            self._take_beats(block, events)
        elif isinstance(block, Gap):
            self._take_gap(block, events)
        elif isinstance(block, SideSamples):
            _check_side_samples(block)
            if block.channel in self._sides:
                self._sides[block.channel].put(block)
        elif self.sample_rate_hz is None:
            raise InputError("this monitor has no sample rate. Give it one, or use feed_beats().")
        else:
            self._take_samples(block, self.sample_rate_hz, events)
        self._vitals = None
        if self._due:
            self._judge(events)
        return events

    def feed_beats(self, times_s: ArrayLike) -> list[Event]:
        """Take the next beats' `times_s`, in seconds from the start of the stream, and return events."""
        times_s = _numbers(times_s, "beat times")
        return self.feed(Beats(times_s, float(times_s[-1]) if len(times_s) else self._time_s))

    def finish(self) -> list[Event]:
        """End the stream, and return its last beats and verdicts, judged on the data there is."""
        events: list[Event] = []
        if self._finished:
            return events
        self._finished = True
        if self._front and self._has_ecg:
            self._report(*self._front.finish(), events)
            self._take_shapes(events)
        epochs = math.ceil(self.time_s / self.model.epoch_s)
        while epochs and self._ring.closed_epochs < epochs + self.model.spec.epochs_ahead:
            self._close_epoch(events)
        self._vitals = None
        self._judge(events)
        return events

    def checkpoint(self) -> Checkpoint:
        """What a new monitor needs, besides the last few minutes of the stream, to give the next verdicts."""
        ring, epoch_s = self._ring, self.model.epoch_s
        since_s = min(ring.first_needed * epoch_s, ring.next_window * epoch_s - REACH_S - RUN_IN_S)
        values = np.concatenate([[ring.next_window], ring.memory, (self._early_ring or ring).memory])
        return Checkpoint(max(since_s, 0.0), values)

    def recall(self, checkpoint: Checkpoint) -> None:
        """Make a new monitor go on from the `checkpoint` of one with the same model. `time_s` jumps ahead.

        Feed it the side channels from `checkpoint.since_s`, then beats and gaps from `time_s`. It gives each
        `Epoch` that was still to come, as an unbroken run would, and an `EarlyVerdict` close to that run's.
        Raises `InputError` if this monitor has begun, or the checkpoint is not one of such a model.
        """
        values = checkpoint.values
        if self._time_s or self._finished:
            raise InputError("this monitor has begun. Make a new one to recall a checkpoint.")
        if len(values) != 1 + 2 * len(self._ring.memory) or not np.isfinite(values).all() or values[0] < 0:
            raise InputError(
                "this checkpoint is damaged or of another model. Feed the stream from its start."
            )
        memory, early_memory = values[1:].reshape(2, -1)
        self._ring.recall(int(values[0]), memory)
        if self._early_ring:
            self._early_ring.recall(int(values[0]), early_memory)
            self._early_ring.closed_epochs = self._ring.closed_epochs
        self._time_s = self._ring.closed_epochs * self.model.epoch_s
        for side in self._sides.values():
            side.forget(checkpoint.since_s)

    def _take_samples(self, samples: ArrayLike, rate_hz: float, events: list[Event]) -> None:
        values = _numbers(samples, "ECG samples")
        if self._front is None:
            self._front = FrontEnd(rate_hz)
        elif rate_hz != self.sample_rate_hz:
            self._front.set_rate(rate_hz)
        self.sample_rate_hz = rate_hz
        if not len(values):
            return
        front = self._front
        if not self._has_ecg and self._time_s > front.time_s:
            self._report(*front.skip(self._time_s - front.time_s), events)
            front.take_fault()
        self._has_ecg, self._gap_reason = True, None

        # An epoch closes at the first sample by which the detector must have reported all its beats.
        while len(values):
            due = math.ceil((self._ring.open_end_s + MAX_LATENCY_S - self._time_s) * rate_hz - 1e-4)
            count = min(max(due, 1), len(values))
            self._report(*front.feed(values[:count]), events)
            self._time_s = front.time_s
            if count < due:
                break
            values = values[count:]
            self._close_epoch(events)

    def _take_beats(self, block: Beats, events: list[Event]) -> None:
        times_s, quality = self._checked(block)
        until_s = max(block.until_s, self._time_s, times_s[-1] if len(times_s) else 0.0)
        if self._front and self._has_ecg:
            # Skipping makes the detector give up what it holds. It is brought up to date if ECG returns.
            held_s, held_quality = self._front.skip(until_s - self._time_s)
            earlier = held_s < (times_s[0] if len(times_s) else math.inf)
            self._report(held_s[earlier], held_quality[earlier], events)
            self._has_ecg = False
        if len(times_s):
            self._gap_reason = None

        while self._ring.open_end_s <= until_s:
            self._time_s = max(self._time_s, self._ring.open_end_s)
            count = times_s.searchsorted(self._ring.open_end_s)
            self._report(times_s[:count], quality[:count], events)
            times_s, quality = times_s[count:], quality[count:]
            self._close_epoch(events)
        self._report(times_s, quality, events)
        self._time_s = float(until_s)

    def _checked(self, block: Beats) -> tuple[FloatArray, FloatArray]:
        times_s = _numbers(block.times_s, "beat times")
        if not (np.isfinite(times_s).all() and math.isfinite(block.until_s)):
            raise InputError("a beat time is NaN or infinite. Leave such beats out.")
        if len(times_s) and (times_s[0] < self._last_beat_s or (times_s[1:] < times_s[:-1]).any()):
            raise InputError(
                "beat times must rise from zero. If these are intervals, give their running sum."
            )
        _check_step(max(block.until_s, times_s[-1] if len(times_s) else 0.0) - self._time_s)
        quality = np.ones(len(times_s)) if block.quality is None else _numbers(block.quality, "beat quality")
        if len(quality) != len(times_s) or not ((quality >= 0) & (quality <= 1)).all():
            raise InputError("beat quality needs one value from 0 to 1 for each beat.")
        return times_s, quality

    def _take_gap(self, gap: Gap, events: list[Event]) -> None:
        if not gap.duration_s >= 0:
            raise InputError(f"a gap cannot last {gap.duration_s} s. Give zero or more.")
        _check_step(gap.duration_s)
        self._gap_reason = gap.reason
        until_s = self._time_s + gap.duration_s
        latency_s = MAX_LATENCY_S if self._has_ecg else 0.0
        while self._time_s < until_s:
            due_s = self._ring.open_end_s + latency_s
            stop_s = max(min(due_s, until_s), self._time_s)
            lost_s = self._open_gaps_s.get(gap.reason, 0.0)
            self._open_gaps_s[gap.reason] = lost_s + stop_s - self._time_s
            if self._front and self._has_ecg:
                self._report(*self._front.skip(stop_s - self._time_s), events)
            self._time_s = stop_s
            if stop_s >= due_s:
                self._close_epoch(events)

    def _report(self, times_s: FloatArray, quality: FloatArray, events: list[Event]) -> None:
        if len(times_s):
            self._ring.add(times_s, quality)
            if self._early_ring:
                self._early_ring.add(times_s, quality)
            self._last_beat_s = times_s.item(-1)
            if self._on_beats:
                self._on_beats(times_s, quality)
            else:
                events.extend(map(Beat, times_s.tolist(), quality.tolist()))

    def _take_shapes(self, events: list[Event]) -> None:
        if self._front:
            shapes = self._front.take_shapes()
            if len(shapes.times_s):
                self._breathing.add(shapes)
                events.append(shapes)

    def _close_epoch(self, events: list[Event]) -> None:
        self._take_shapes(events)
        self._signal_fault = self._breathing_rate_bpm = None
        if self._front and self._has_ecg:
            self._signal_fault = self._front.take_fault()
            self._breathing_rate_bpm = self._breathing.rate_bpm(self._time_s)
        epoch_s, end_s, fault = self.model.epoch_s, self.time_s, self._open_fault()
        self._open_gaps_s.clear()
        # `finish` goes on to close epochs that lie past the end of the stream.
        has_begun = self._ring.closed_epochs < math.ceil(end_s / epoch_s)
        horizon = second_at(min(self._ring.open_end_s, self._time_s))
        for ring in (self._early_ring if has_begun else None, self._ring):
            if ring and (cut := ring.cut_epoch(fault, self._breathing_rate_bpm, end_s)):
                self._due.append(_Due(cut, ring is self._early_ring, len(events) + len(self._due), horizon))
        if len(self._due) >= BATCH:
            self._judge(events)

    def _judge(self, events: list[Event]) -> None:
        """Put the verdicts that are due in their places among `events`."""
        batch, self._due = self._due, []
        windows = windows_of([due.cut for due in batch])
        judged = [pair for pair in zip(batch, windows, strict=True) if pair[1].features is not None]
        features = [window.features for window in windows if window.features is not None]
        scores = iter(self.model.score_each(features, [self._oxygen(*pair) for pair in judged]))
        for due, window in zip(batch, windows, strict=True):
            score = None if window.features is None else next(scores)
            if due.is_early:
                events.insert(due.place, EarlyVerdict(*self._verdict(window, self._position(window), score)))
            else:
                if self._on_window:
                    self._on_window(window)
                events.insert(due.place, self._epoch(window, score, due.horizon))
        for side in self._sides.values():
            side.forget((self._ring.next_window - 1) * self.model.epoch_s - REACH_S - RUN_IN_S)

    def _oxygen(self, due: _Due, window: Window) -> OxygenWindow | None:
        if due.is_early or not (self.model.oxygen and self._measured(SPO2, window, due.horizon)):
            return None
        return oxygen_window(self._spo2, window, due.horizon)

    def _epoch(self, window: Window, score: float | None, horizon: int) -> Epoch:
        position, movement_mg = self._position(window), self._measured(MOVEMENT, window)
        spo2 = self._measured(SPO2, window, horizon)
        return Epoch(
            *self._verdict(window, position, score),
            window.vitals,
            lowest_spo2=min(spo2) if spo2 else None,
            position=position,
            movement_mg=round(sum(movement_mg) / len(movement_mg), 1) if movement_mg else None,
        )

    def _position(self, window: Window) -> Position | None:
        """The one that the epoch was mostly spent in."""
        places = self._measured(POSITION, window)
        if not places:
            return None
        seconds = [places.count(index) for index in range(len(POSITIONS))]
        return POSITIONS[seconds.index(max(seconds))] if any(seconds) else None

    def _measured(self, channel: str, window: Window, horizon: int = 0) -> list[float]:
        """A side channel's value for each second of the epoch that has one."""
        side = self._sides[channel]
        if not side.end or side.end <= (first := second_at(window.start_s)):
            return []
        end = second_at(window.start_s + window.duration_s)
        values = self._spo2.believed(first, end, horizon) if channel == SPO2 else side.between(first, end)
        return [value for value in values.tolist() if value >= 0]

    def _open_fault(self) -> str | None:
        """What to blame if the open epoch has too few beats: a gap that took much of it, or the signal."""
        gaps_s = self._open_gaps_s
        if gaps_s and sum(gaps_s.values()) > self.model.epoch_s / 4:
            return max(gaps_s, key=gaps_s.__getitem__)
        return self._gap_reason if self._finished and self._gap_reason else self._signal_fault

    def _verdict(
        self, window: Window, position: Position | None, score: float | None
    ) -> tuple[float, float, Label, float | None, float | None, str | None]:
        """The fields that `Epoch` and `EarlyVerdict` share."""
        when = window.start_s, window.duration_s
        if position == "upright":
            return *when, "unknown", None, None, position
        if score is None:
            return *when, "unknown", None, None, window.reason
        label: Label = "apnea" if score > 0 else "normal"
        return *when, label, score, self.model.probability(score), None


def beats_block(beat_times_s: ArrayLike) -> Beats:
    """A whole recording's beat times as one block, refused where they cannot be seconds."""
    times_s = _numbers(beat_times_s, "beat times")
    if len(times_s) > 2 and np.isfinite(times_s).all():
        typical_s = np.median(np.diff(times_s))
        if typical_s > MAX_TYPICAL_RR_S:
            raise InputError(f"these beats are {typical_s:g} apart. Give their times in seconds.")
    return Beats(times_s, float(times_s[-1]) if len(times_s) else 0.0)


def spo2_block(spo2: ArrayLike, rate_hz: float) -> SideSamples:
    """A whole recording's SpO2 as one block, refused where it cannot be read as it is meant."""
    values = _numbers(spo2, "SpO2 readings")
    if not 1 / MAX_SPO2_STEP_S <= rate_hz < math.inf:
        raise InputError(
            f"spo2_rate_hz cannot be {rate_hz:g}. Give a reading at least every {MAX_SPO2_STEP_S:g} s."
        )
    if ((values > 0.5) & (values < 1)).any() and not (values > 1).any():
        raise InputError("these SpO2 readings are fractions. Give them in per cent.")
    return SideSamples(SPO2, 0.0, values, rate_hz)


def warm_up(model: ModelSource = None) -> None:
    """Compile or load every kernel now, so that none does so in the middle of a stream."""
    rate_hz, duration_s = 100.0, 240
    seconds = np.arange(duration_s * rate_hz) / rate_hz
    phase = (seconds + 0.3 * np.sin(seconds / 6)) % 1  # A beat a second, with enough drift to be judged.
    monitor = Monitor(rate_hz, model)
    monitor.feed(np.exp(-(((phase - 0.5) / 0.015) ** 2)) + 0.3 * np.exp(-(((phase - 0.75) / 0.06) ** 2)))
    monitor.fault  # noqa: B018
    monitor.feed(Gap(1.0))
    monitor.finish()


def _numbers(values: ArrayLike, what: str) -> FloatArray:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers. Give a list or a one-dimensional array.") from None
    if array.ndim != 1:
        raise InputError(f"{what} have the shape {array.shape}. Give a list or a one-dimensional array.")
    return array


def _check_side_samples(block: SideSamples) -> None:
    _numbers(block.values, f"the samples of {block.channel}")
    if not (math.isfinite(block.start_s) and 0 < block.sample_rate_hz < math.inf):
        raise InputError(f"{block.channel} has no place in time. Give its start, and a rate above zero.")


def _check_step(step_s: float) -> None:
    if step_s > MAX_STEP_S:
        raise InputError(
            f"the stream jumps ahead by {step_s / DAY_S:,.0f} days, and the limit is {MAX_STEP_S // DAY_S}. "
            "Give times in seconds from the start of the recording."
        )
