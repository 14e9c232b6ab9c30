"""The ring of epochs: a few minutes of beats, from which each epoch's window is cut when it falls due."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitor.config.recipes import TIME_DOMAIN
from monitor.ecg.faults import FLUTTER
from monitor.events import FloatArray, Vitals
from monitor.events.rhythm import TIMED
from monitor.hrv import assessability, rhythm
from monitor.hrv.cvhr import surges_in
from monitor.hrv.intervals import IntervalBatch, Intervals, intervals_of, intervals_of_each
from monitor.hrv.rhythm import Rhythm
from monitor.hrv.spec import FeatureSpec
from monitor.hrv.tachogram import HISTORY_S
from monitor.hrv.time_domain import time_domain_of_each
from monitor.hrv.vitals import measure_vitals, vitals_of_each

MAX_BEATS_PER_S = 6  # Faster than any heart. Only this many are kept, so that memory stays fixed.
RECENT_S = 30.0  # The stretch that the live vitals describe.
PULSE_S = 10.0  # The stretch that the live heart rate and quality describe.
STALE_S = 5.0  # With no beat for this long there is no heart rate to show.


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """What the classifier is told about one epoch: its features, or why it has none."""

    start_s: float
    duration_s: float
    features: FloatArray | None
    reason: str | None
    vitals: Vitals
    intervals: Intervals  # The RR intervals around the epoch, up to its horizon.

    def surges_s(self) -> tuple[float, ...]:
        """Return when the epoch's cyclic surges of heart rate peak, in seconds from its start.

        Call this only on a window that has features.
        """
        return surges_in(self.intervals, self.start_s, self.duration_s)


class Cut(NamedTuple):
    """The beats of an epoch's window, set aside so that many can be measured together."""

    spec: FeatureSpec
    rhythm: Rhythm | None  # The ring's running average. None if the recipe has only time-domain features.
    epoch: int
    beats: FloatArray  # Rows of times, of quality, and of what the signal showed of each interval.
    fault: str | None
    breathing_rate_bpm: float | None
    stream_end_s: float

    @property
    def timing_s(self) -> tuple[float, float]:
        """The epoch's start and duration. The last epoch of a stream may be short."""
        epoch_s = float(self.spec.window.epoch_s)
        start_s = self.epoch * epoch_s
        return start_s, min(epoch_s, self.stream_end_s - start_s)

    def window_s(self, is_delayed: bool) -> tuple[float, float]:
        """Return the start and end of the window that reaches the horizon, or else of the centred one."""
        epoch_s, epochs = float(self.spec.window.epoch_s), self.spec.window.window_epochs
        centre = self.epoch + self.spec.epochs_ahead - epochs // 2 if is_delayed else self.epoch
        start_s = (centre - epochs // 2) * epoch_s
        return start_s, start_s + epochs * epoch_s


class _Closed(NamedTuple):
    """What the ring remembers of a closed epoch: its number of beats, its fault and its breathing rate."""

    beats: int
    fault: str | None
    breathing_rate_bpm: float | None


class EpochRing:
    """A buffer of the last few minutes of beats, which cuts out a `Window` for each epoch.

    Beats must come in order. An epoch's window is ready once `spec.epochs_ahead` more epochs have closed.
    """

    def __init__(self, spec: FeatureSpec) -> None:
        self._spec = spec
        self._epoch_s = float(spec.window.epoch_s)
        self._rhythm = Rhythm(self._epoch_s) if set(spec.families) - {TIME_DOMAIN} else None
        behind = math.ceil(max(HISTORY_S, assessability.CONTEXT_S) / self._epoch_s)
        length = max(behind + 1 + spec.epochs_ahead, spec.window.window_epochs + 1)
        self._closed: deque[_Closed] = deque(maxlen=length)
        self._epochs_behind, self._epochs_ahead = length - 1 - spec.epochs_ahead, spec.epochs_ahead
        self._closed_beats = np.empty((3, 0))
        self._open = np.empty((3, math.ceil(MAX_BEATS_PER_S * (self._epoch_s + STALE_S))))
        self._open_count = 0
        self.closed_epochs = 0
        self.next_window = 0  # The epoch whose window comes next.

    @property
    def open_end_s(self) -> float:
        """The end time of the open epoch, which is the one that is being filled."""
        return (self.closed_epochs + 1) * self._epoch_s

    @property
    def state(self) -> FloatArray:
        """The running averages, which are all that the next window needs from before `first_needed`."""
        return self._rhythm.state if self._rhythm else np.empty(0)

    @property
    def first_needed(self) -> int:
        """The earliest epoch whose beats the next window holds."""
        return max(0, self.next_window - self._epochs_behind)

    def restore(self, next_window: int, state: FloatArray) -> None:
        """Make a new ring continue from an earlier ring's `next_window` and `state`.

        It must then be given the beats again, from the epoch `first_needed`.
        """
        self.next_window = next_window
        self.closed_epochs = self.first_needed
        if self._rhythm:
            self._rhythm.state = state

    memory, recall = state, restore  # Their names in release 0.1.0.

    def add(self, times_s: FloatArray, quality: FloatArray, seen: FloatArray | None = None) -> None:
        """Add beats to the open epoch. Any that exceed its fixed capacity are dropped.

        `seen` is what the signal showed of the interval before each, in the codes of `BeatLabels.intervals`.
        """
        first = self._open_count
        count = min(len(times_s), self._open.shape[1] - first)
        self._open[0, first : first + count] = times_s[:count]
        self._open[1, first : first + count] = quality[:count]
        self._open[2, first : first + count] = TIMED if seen is None else seen[:count]
        self._open_count += count

    def close_epoch(self, fault: str | None, breathing_rate_bpm: float | None, end_s: float) -> Window | None:
        """Close the open epoch, and return the measured window that this completes, or None."""
        cut = self.cut_epoch(fault, breathing_rate_bpm, end_s)
        return None if cut is None else windows_of([cut])[0]

    def cut_epoch(self, fault: str | None, breathing_rate_bpm: float | None, end_s: float) -> Cut | None:
        """Close the open epoch, and return the unmeasured window that this completes, or None.

        `end_s` is the time that the stream has reached. Beats from after the epoch's end are kept for the
        next epoch, so no window sees past its horizon.
        """
        count = int(self._open[0, : self._open_count].searchsorted(self.open_end_s))
        dropped = self._closed[0].beats if len(self._closed) == self._closed.maxlen else 0
        self._closed.append(_Closed(count, fault, breathing_rate_bpm))
        self._closed_beats = np.concatenate([self._closed_beats[:, dropped:], self._open[:, :count]], axis=1)
        self._open[:, : self._open_count - count] = self._open[:, count : self._open_count]
        self._open_count -= count
        self.closed_epochs += 1
        if self.closed_epochs <= self.next_window + self._epochs_ahead:
            return None
        _, fault, breathing_rate_bpm = self._closed[-1 - self._epochs_ahead]
        epoch, self.next_window = self.next_window, self.next_window + 1
        return Cut(self._spec, self._rhythm, epoch, self._closed_beats, fault, breathing_rate_bpm, end_s)

    def recent_vitals(self, now_s: float, breathing_rate_bpm: float | None) -> Vitals:
        """Return the vitals just before `now_s`, which are empty if there has been no recent beat."""
        beats = self._recent_beats()
        times_s = beats[0]
        if len(times_s) < 2 or now_s - times_s[-1] > STALE_S:
            return Vitals()
        intervals = intervals_of(times_s, beats[1])
        end_s = math.nextafter(times_s[-1], math.inf)
        pulse = measure_vitals(intervals, beats, max(end_s - PULSE_S, times_s[0]), end_s)
        if pulse.heart_rate_bpm is None:
            return pulse
        recent = measure_vitals(intervals, beats, end_s - RECENT_S, end_s)
        return Vitals(
            heart_rate_bpm=pulse.heart_rate_bpm,
            rmssd_ms=recent.rmssd_ms,
            sdnn_ms=recent.sdnn_ms,
            breathing_rate_bpm=breathing_rate_bpm,
            quality=pulse.quality,
            cleaned_intervals=recent.cleaned_intervals,
        )

    def recent_rate_fault(self, now_s: float) -> str | None:
        """Return the reason if the heart is too slow or fast to judge just before `now_s`, or else None."""
        times_s, quality, _ = self._recent_beats()
        return assessability.rate_fault(intervals_of(times_s, quality), quality, now_s)

    def _recent_beats(self) -> FloatArray:
        """Return the table of the beats in the open epoch and at least `RECENT_S` before it."""
        epochs = islice(reversed(self._closed), math.ceil(RECENT_S / self._epoch_s))
        first = self._closed_beats.shape[1] - sum([epoch.beats for epoch in epochs])
        return np.concatenate([self._closed_beats[:, first:], self._open[:, : self._open_count]], axis=1)


def windows_of(cuts: Sequence[Cut]) -> list[Window]:
    """Compute the features and vitals of each epoch's `Cut` of beats, and return its `Window`.

    Every cut of a ring must be passed exactly once and in order, as it updates the ring's running average.
    """
    if not cuts:
        return []
    beats = np.concatenate([cut.beats for cut in cuts], axis=1)
    batch = intervals_of_each(beats[0], beats[1], [cut.beats.shape[1] for cut in cuts])
    timings_s = [cut.timing_s for cut in cuts]
    epochs_s = np.array([(start_s, start_s + duration_s) for start_s, duration_s in timings_s])
    vitals = vitals_of_each(batch, beats, epochs_s, [cut.breathing_rate_bpm for cut in cuts])
    time_domain = _time_domain(batch, cuts)
    own_intervals, reasons = batch.windows(), assessability.reasons_unknown(batch, epochs_s)
    for row, cut in enumerate(cuts):
        if reason := reasons[row]:
            reasons[row] = _explained(reason, cut, own_intervals[row])
        elif math.isnan(time_domain[row, 0]):
            reasons[row] = assessability.LITTLE_CONTEXT
    rows = [row for row, cut in enumerate(cuts) if cut.rhythm and not reasons[row]]
    centres_s = np.array([(cuts[row].epoch + 0.5) * cuts[row].spec.window.epoch_s for row in rows])
    measures = iter(rhythm.measure(IntervalBatch(batch.intervals, batch.spans.take(rows, axis=0)), centres_s))

    windows = []
    for row, cut in enumerate(cuts):
        features = None if reasons[row] else time_domain[row]
        if cut.rhythm and features is not None:
            features = np.concatenate([features, *cut.rhythm.features(next(measures))], dtype=np.float64)
            if len(cut.spec.columns) < len(features):
                features = features.take(cut.spec.columns)
        elif cut.rhythm:
            cut.rhythm.skip()
        windows.append(Window(*timings_s[row], features, reasons[row], vitals[row], own_intervals[row]))
    return windows


def _explained(reason: str, cut: Cut, intervals: Intervals) -> str:
    """Return the cause behind an epoch's `reason` for being unknown, if the signal or rate shows one."""
    if cut.fault == FLUTTER:  # Flutter is not counted beat by beat, so its few beats give no rate.
        return FLUTTER
    if reason in (assessability.FEW_BEATS, assessability.POOR_SIGNAL):
        reason = cut.fault or reason
    start_s, duration_s = cut.timing_s
    return assessability.rate_fault(intervals, cut.beats[1], start_s + duration_s) or reason


def _time_domain(batch: IntervalBatch, cuts: Sequence[Cut]) -> FloatArray:
    """Return a row of time-domain features for each epoch, which is NaN if there are too few NN intervals.

    They are measured over the delayed window. If that has too few intervals, as where the signal ends first,
    the window that is centred on the epoch is used.
    """

    def measured(is_delayed: bool) -> FloatArray:
        return time_domain_of_each(batch.between(np.array([cut.window_s(is_delayed) for cut in cuts])))

    features = measured(is_delayed=True)
    if lacking := [row for row in range(len(cuts)) if math.isnan(features[row, 0])]:
        features[lacking] = measured(is_delayed=False)[lacking]
    return features
