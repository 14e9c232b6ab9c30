"""`Monitor`, which turns blocks into events. It keeps the stream's time, and closes each epoch when due."""

from __future__ import annotations  # So that help() shows types by their short names.

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from monitor.arrhythmia.labeller import Labeller
from monitor.channels.oxygen import RUN_IN_S
from monitor.ecg import MAX_LATENCY_S, BreathingRate, FrontEnd
from monitor.ecg.faults import FAULTS, FLUTTER, OTHER, UNUSUAL_BEATS
from monitor.engine.checks import check_gap, check_side_samples, checked_beats, numbers
from monitor.engine.verdicts import Classifier, Due, give_verdicts
from monitor.errors import InputError
from monitor.events import (
    Beat,
    Beats,
    Block,
    Checkpoint,
    Event,
    FloatArray,
    Gap,
    Samples,
    SideSamples,
    Spell,
    Vitals,
)
from monitor.events.rhythm import FLUTTERING, LOST, TIMED
from monitor.hrv import EpochRing, Window
from monitor.hrv.assessability import TOO_SLOW
from monitor.hrv.doubled_beats import DoubledBeatFilter
from monitor.hrv.intervals import MAX_RR_S, MIN_RR_S
from monitor.model import Model, ModelSource, resolve_model
from monitor.model.oxygen import REACH_S
from monitor.timebase.by_second import second_at

TIME_DIGITS = 6  # Stream time is kept to the microsecond, so that rounding never adds an epoch.
NO_HEARTBEAT = "no heartbeat"
NO_HEARTBEAT_AFTER_S = 10.0
RECENT_PAUSE_S = 600.0
UNUSUAL_FOR_S = 6.0  # Beats of unusual shape explain a lack of a heart rate for this long after the last one.
BATCH = 32  # How many windows are measured together, where one block completes many.


class Monitor:
    """Turns one stream of ECG samples, beats and gaps into beats and verdicts.

    `sample_rate_hz`: the ECG's sample rate, from 50 to 20,000 hertz. None for a stream of beats.
    `model`: a `Model` or the path of one. By default, the bundled model.
    `early`: also give each epoch a provisional `EarlyVerdict` as it ends.
    `labels`: also give `BeatLabels`, which class each beat two or three minutes after it, and a
    `DoubledBeat` for each false beat that is taken out of a list. Those are taken out in any case.
    `on_window`: a function that is called with the `Window` behind each `Epoch`. Training uses this.
    `on_early_window`: the same for each `EarlyVerdict`.
    `on_beats`: a function that gets arrays of beat times in seconds and quality, in place of `Beat` events.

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
        labels: bool = False,
        on_window: Callable[[Window], None] | None = None,
        on_early_window: Callable[[Window], None] | None = None,
        on_beats: Callable[[FloatArray, FloatArray], None] | None = None,
    ) -> None:
        self.model: Model = resolve_model(model)
        self.sample_rate_hz = sample_rate_hz
        self._labeller = Labeller() if labels else None
        self._front = None if sample_rate_hz is None else self._new_front(sample_rate_hz)
        self._has_ecg = False  # Whether the detector may still hold beats that it has not reported.
        self._doubles = DoubledBeatFilter()
        self._breathing = BreathingRate()
        self._breathing_rate_bpm: float | None = None
        self._ring = EpochRing(self.model.spec)
        self._early_ring = EpochRing(replace(self.model.spec, early=True)) if early else None
        self._classifier = Classifier(self.model, on_window, on_early_window)
        self._on_beats = on_beats
        self._due: list[Due] = []
        self._vitals: Vitals | None = None  # Cached until the next block.
        self._time_s = 0.0
        self._last_beat_s = 0.0
        self._gap_reason: str | None = None  # Set only while a gap lasts.
        self._follows_gap = False  # Whether time has been lost since the last beat.
        self._open_gaps_s: dict[str, float] = {}  # Time lost from the open epoch, by reason.
        self._signal_fault: str | None = None  # The ECG's fault in the last closed epoch.
        self._was_given_flutter = False  # Whether a beat of the open epoch came labelled so.
        self._finished = False

    @property
    def time_s(self) -> float:
        """The time that the stream has reached, in seconds, gaps included."""
        return round(self._time_s, TIME_DIGITS)

    @property
    def vitals(self) -> Vitals:
        """The current heart rate, heart rate variability, breathing rate and signal quality."""
        if self._vitals is None:
            self._vitals = self._ring.recent_vitals(self._time_s, self._breathing_rate_bpm)
        return self._vitals

    @property
    def spo2(self) -> float | None:
        """The oximeter's current reading, in per cent, or None if there is none."""
        return self._classifier.spo2.latest(self._time_s)

    @property
    def fault(self) -> str | None:
        """What is wrong with the signal now, such as "flat line", or None if nothing is."""
        if self._time_s < NO_HEARTBEAT_AFTER_S:
            return None
        if (rate_bpm := self.vitals.heart_rate_bpm) is not None:
            return (
                None if MIN_RR_S <= 60 / rate_bpm <= MAX_RR_S else self._ring.recent_rate_fault(self._time_s)
            )
        signal_fault = None if self._signal_fault == UNUSUAL_BEATS else self._signal_fault
        silent = self._time_s - self._last_beat_s > NO_HEARTBEAT_AFTER_S
        if self._front and self._has_ecg and not self._gap_reason:
            if self._front.flutters:
                return FLUTTER
            if not silent and self._front.is_pausing:
                return TOO_SLOW
            if signal_fault in (None, FAULTS[OTHER]) and self._front.has_unusual_beats(UNUSUAL_FOR_S):
                signal_fault = UNUSUAL_BEATS
        known = self._gap_reason or self._ring.recent_rate_fault(self._time_s) or signal_fault
        return known or (NO_HEARTBEAT if silent else "poor signal")

    @property
    def pause(self) -> Spell | None:
        """The heart's latest pause of over 3 s, if the ECG showed one in the last ten minutes."""
        pause = self._front.last_pause if self._front else None
        return pause if pause and self._time_s - pause.end_s < RECENT_PAUSE_S else None

    def feed(self, block: Block | ArrayLike) -> list[Event]:
        """Take the next `block`, and return the events that it completes.

        The block is ECG samples in any unit, a `Gap`, or `Samples`, `Beats` or `SideSamples` from
        `monitor.events`.
        """
        events = self.feed_unjudged(block)
        if self._due:
            judge_together([self])
        return events

    def feed_unjudged(self, block: Block | ArrayLike) -> list[Event]:
        """Take the next `block` as `feed` does, but return its events without waiting for their verdicts.

        If `owes_verdicts` is then true, `judge_together` inserts the missing verdicts into the returned list.
        That is quicker where the epochs of many monitors end at once.
        """
        if self._finished:
            raise InputError("this monitor has finished. Make a new one for the next stream.")
        if self._due:
            judge_together([self])
        events: list[Event] = []
        if isinstance(block, Samples):
            self._take_samples(block.values, block.sample_rate_hz, events)
        elif isinstance(block, Beats):
            self._take_beats(block, events)
        elif isinstance(block, Gap):
            self._take_gap(block, events)
        elif isinstance(block, SideSamples):
            check_side_samples(block)
            self._classifier.take(block)
        elif self.sample_rate_hz is None:
            raise InputError("this monitor has no sample rate. Give it one, or use feed_beats().")
        else:
            self._take_samples(block, self.sample_rate_hz, events)
        self._vitals = None
        return events

    @property
    def owes_verdicts(self) -> bool:
        """Whether the last block's events still lack verdicts, which `judge_together` will add."""
        return bool(self._due)

    def feed_beats(self, times_s: ArrayLike) -> list[Event]:
        """Take the next beats' `times_s`, in seconds from the start of the stream, and return events."""
        times_s = numbers(times_s, "beat times")
        return self.feed(Beats(times_s, float(times_s[-1]) if len(times_s) else self._time_s))

    def finish(self) -> list[Event]:
        """End the stream, and return its last beats and verdicts, judged on the data there is."""
        events: list[Event] = []
        if self._finished:
            return events
        judge_together([self])
        self._finished = True
        self._report_timed(*self._doubles.interrupt(), events)
        if self._front and self._has_ecg:
            self._report_found(*self._front.finish(), events)
            self._take_shapes(events)
        self._take_labels(math.inf, events)
        epochs = math.ceil(self.time_s / self.model.epoch_s)
        while epochs and self._ring.closed_epochs < epochs + self.model.spec.epochs_ahead:
            self._close_epoch(events)
        self._vitals = None
        judge_together([self])
        return events

    def checkpoint(self) -> Checkpoint:
        """Return the state from which a new monitor can resume this stream with `restore`.

        The new monitor must also be fed the last few minutes of the stream again.
        """
        ring, epoch_s = self._ring, self.model.epoch_s
        since_s = min(ring.first_needed * epoch_s, ring.next_window * epoch_s - REACH_S - RUN_IN_S)
        early = self._early_ring or ring
        values = np.concatenate([[ring.next_window], ring.state, early.state, self._doubles.habit])
        return Checkpoint(max(since_s, 0.0), values)

    def blank_checkpoint(self, time_s: float) -> Checkpoint:
        """Return a checkpoint that starts the verdicts at `time_s`, in seconds, with no earlier state."""
        values = np.zeros(len(self.checkpoint().values))
        values[0] = max(time_s // self.model.epoch_s, 0)
        return Checkpoint(0.0, values)

    def restore(self, checkpoint: Checkpoint) -> None:
        """Make a new monitor resume from the `checkpoint` of a monitor with the same model.

        `time_s` jumps ahead. Feed the side channels from `checkpoint.since_s`, then beats and gaps from
        `time_s`. Each remaining `Epoch` is the same as in an unbroken run, and each `EarlyVerdict` is close.
        Raises `InputError` if this monitor has begun, or the checkpoint does not fit its model.
        """
        values = checkpoint.values
        if self._time_s or self._finished:
            raise InputError("this monitor has begun. Make a new one to restore a checkpoint.")
        rings_end = 1 + 2 * len(self._ring.state)  # A checkpoint from an earlier release ends here.
        fits = len(values) in (rings_end, rings_end + len(self._doubles.habit))
        if not (fits and np.isfinite(values).all()) or values[0] < 0:
            raise InputError(
                "this checkpoint is damaged or of another model. Feed the stream from its start."
            )
        if len(values) > rings_end:
            self._doubles.habit = values[rings_end:]
        state, early_state = values[1:rings_end].reshape(2, -1)
        self._ring.restore(int(values[0]), state)
        if self._early_ring:
            self._early_ring.restore(int(values[0]), early_state)
            self._early_ring.closed_epochs = self._ring.closed_epochs
        self._time_s = self._ring.closed_epochs * self.model.epoch_s
        self._classifier.forget(checkpoint.since_s)

    recall = restore  # Its name in release 0.1.0.

    def _new_front(self, rate_hz: float) -> FrontEnd:
        return FrontEnd(rate_hz, with_seen=True, with_traits=self._labeller is not None)

    def _take_samples(self, samples: ArrayLike, rate_hz: float, events: list[Event]) -> None:
        """Detect the beats in ECG samples, and close each epoch that falls due among them."""
        values = numbers(samples, "ECG samples")
        if self._front is None:
            self._front = self._new_front(rate_hz)
        elif rate_hz != self.sample_rate_hz:
            self._front.set_rate(rate_hz)
        self.sample_rate_hz = rate_hz
        if not len(values):
            return
        front = self._front
        if not self._has_ecg:
            self._report_timed(*self._doubles.interrupt(), events)
            if self._time_s > front.time_s:
                self._report_found(*front.skip(self._time_s - front.time_s), events)
                front.take_fault()
        self._has_ecg, self._gap_reason = True, None

        # An epoch closes at the first sample by which the detector must have reported all its beats.
        while len(values):
            due = math.ceil((self._ring.open_end_s + MAX_LATENCY_S - self._time_s) * rate_hz - 1e-4)
            count = due if due > 0 else 1
            self._report_found(*front.feed(values[:count] if count < len(values) else values), events)
            self._time_s = front.time_s
            if len(values) < due:
                break
            values = values[count:]
            self._close_epoch(events)

    def _take_beats(self, block: Beats, events: list[Event]) -> None:
        """Add a block of ready-made beats, and close each epoch that ends by the block's end."""
        times_s, quality = checked_beats(
            block, max(self._last_beat_s, self._doubles.last_given_s), self._time_s
        )
        until_s = max(block.until_s, self._time_s, times_s[-1] if len(times_s) else 0.0)
        if self._front and self._has_ecg:
            # Skipping flushes the detector's undecided beats. Its clock catches up if the ECG returns.
            held_s, held_quality = self._front.skip(until_s - self._time_s)
            earlier = held_s < (times_s[0] if len(times_s) else math.inf)
            self._report(held_s[earlier], held_quality[earlier], self._front.take_seen()[earlier], events)
            self._has_ecg = False
        codes = block.label_codes
        if len(times_s):
            self._gap_reason = None

        while self._ring.open_end_s <= until_s:
            self._time_s = max(self._time_s, self._ring.open_end_s)
            count = times_s.searchsorted(self._ring.open_end_s)
            given, codes = (None, None) if codes is None else np.hsplit(codes, [count])
            self._report_listed(times_s[:count], quality[:count], given, self._ring.open_end_s, events)
            times_s, quality = times_s[count:], quality[count:]
            self._close_epoch(events)
        self._report_listed(times_s, quality, codes, until_s, events)
        self._time_s = float(until_s)

    def _take_gap(self, gap: Gap, events: list[Event]) -> None:
        """Move the time on through a gap, noting the time lost and closing each epoch that falls due."""
        check_gap(gap)
        if gap.duration_s and not self._has_ecg:
            self._report_timed(*self._doubles.interrupt(), events)
        self._gap_reason = gap.reason
        until_s = self._time_s + gap.duration_s
        latency_s = MAX_LATENCY_S if self._has_ecg else 0.0
        while self._time_s < until_s:
            due_s = self._ring.open_end_s + latency_s
            stop_s = max(min(due_s, until_s), self._time_s)
            lost_s = self._open_gaps_s.get(gap.reason, 0.0)
            self._open_gaps_s[gap.reason] = lost_s + stop_s - self._time_s
            if self._front and self._has_ecg:
                self._report_found(*self._front.skip(stop_s - self._time_s), events)
            self._time_s, self._follows_gap = stop_s, True
            if stop_s >= due_s:
                self._close_epoch(events)

    def _report_found(self, times_s: FloatArray, quality: FloatArray, events: list[Event]) -> None:
        """Report the beats that the detector has just returned."""
        if len(times_s) and self._front:
            self._report(times_s, quality, self._front.take_seen(), events)

    def _report_listed(
        self,
        times_s: FloatArray,
        quality: FloatArray,
        given: FloatArray | None,
        until_s: float,
        events: list[Event],
    ) -> None:
        """Report a list's beats up to `until_s`, less any doubled ones. With `given` labels, all stay."""
        if given is None:
            times_s, quality = self._doubles.feed(times_s, quality, until_s)
        else:
            self._report_timed(*self._doubles.interrupt(), events)
        self._report_timed(times_s, quality, events, given)

    def _report_timed(
        self, times_s: FloatArray, quality: FloatArray, events: list[Event], given: FloatArray | None = None
    ) -> None:
        """Report beats that come with no ECG."""
        if len(times_s):
            seen = np.full(len(times_s), float(TIMED)) if given is None else given[1].astype(np.float64)
            if self._follows_gap:
                seen[0] = LOST
            self._report(times_s, quality, seen, events, given)

    def _report(
        self,
        times_s: FloatArray,
        quality: FloatArray,
        seen: FloatArray,
        events: list[Event],
        given: FloatArray | None = None,
    ) -> None:
        """Add new beats to the rings, and pass them to `on_beats` or else append them to `events`.

        `seen` is what the signal showed of the interval before each, and `given` is any earlier labels.
        """
        if len(times_s):
            self._ring.add(times_s, quality, seen)
            if self._early_ring:
                self._early_ring.add(times_s, quality, seen)
            if self._labeller:
                self._labeller.add(times_s, quality, seen, given)
            if given is not None and FLUTTERING in given[2]:
                self._was_given_flutter = True
            self._last_beat_s, self._follows_gap = times_s.item(-1), False
            if self._on_beats:
                self._on_beats(times_s, quality)
            else:
                events.extend(map(Beat, times_s.tolist(), quality.tolist()))

    def _take_shapes(self, events: list[Event]) -> None:
        """Pass the newly measured beat shapes to the breathing estimate, and append them to `events`."""
        if self._front:
            shapes = self._front.take_shapes()
            if len(shapes.times_s):
                self._breathing.add(shapes)
                events.append(shapes)

    def _take_labels(self, now_s: float, events: list[Event]) -> None:
        """Append any doubled beats, and the labels of the beats that are ready at `now_s`, to `events`."""
        doubled = self._doubles.take_doubled()
        if not self._labeller:
            return
        events += doubled
        if count := self._labeller.ready(now_s):
            events.append(self._labeller.label(count, self._front.take_evidence() if self._front else None))

    def _close_epoch(self, events: list[Event]) -> None:
        """Close the open epoch, and queue the verdicts whose windows this completes."""
        self._take_shapes(events)
        self._take_labels(self._time_s, events)
        self._signal_fault = FLUTTER if self._was_given_flutter else None
        self._breathing_rate_bpm, self._was_given_flutter = None, False
        if self._front and self._has_ecg:
            self._signal_fault = self._front.take_fault()
            self._breathing_rate_bpm = self._breathing.rate_bpm(self._time_s)
        epoch_s, end_s, fault = self.model.epoch_s, self.time_s, self._open_fault()
        self._open_gaps_s.clear()
        # `finish` goes on to close epochs that lie past the end of the stream.
        has_begun = self._ring.closed_epochs < math.ceil(end_s / epoch_s)
        horizon = second_at(min(self._ring.open_end_s, self._time_s))
        rings = [self._early_ring, self._ring] if self._early_ring and has_begun else [self._ring]
        for ring in rings:
            cut = ring.cut_epoch(fault, self._breathing_rate_bpm, end_s)
            if cut is not None:
                is_early, place = ring is self._early_ring, len(events) + len(self._due)
                self._queue(Due(self._classifier, cut, is_early, horizon, events, place))

    def _queue(self, due: Due) -> None:
        self._due.append(due)
        if len(self._due) >= BATCH:
            judge_together([self])

    def _take_due(self) -> list[Due]:
        due, self._due = self._due, []
        return due

    def _forget_old_side_samples(self) -> None:
        """Drop the side channels' samples that no future verdict needs."""
        self._classifier.forget((self._ring.next_window - 1) * self.model.epoch_s - REACH_S - RUN_IN_S)

    def _open_fault(self) -> str | None:
        """Return the reason to give if the open epoch has too few beats, or None if there is no known cause.

        Gaps are blamed if they took over a quarter of the epoch, or if the stream ended in one. Otherwise it
        is the signal's fault.
        """
        gaps_s = self._open_gaps_s
        if gaps_s and sum(gaps_s.values()) > self.model.epoch_s / 4:
            return max(gaps_s, key=gaps_s.__getitem__)
        return self._gap_reason if self._finished and self._gap_reason else self._signal_fault


def judge_together(monitors: Sequence[Monitor]) -> None:
    """Work out the monitors' queued verdicts, and insert them into the lists that `feed_unjudged` returned.

    The events are the same as `feed` would have given, but one batch takes less time.
    """
    give_verdicts([due for monitor in monitors for due in monitor._take_due()])
    for monitor in monitors:
        monitor._forget_old_side_samples()
