"""Keep a device's ECG, beats and oxygen in bounded memory, and cut out what the plots of a moment need."""

from array import array
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from monitor.channels.oxygen import Readings
from monitor.ecg import GOOD_QUALITY
from monitor.events import SPO2, Beat, BeatLabels, Beats, FloatArray, Gap, Samples, SideSamples, Span, Spell
from monitor.events.rhythm import BEAT_CLASSES, LOST, SHOWN, TIMED, UNSURE
from monitor.hrv.lost_beats import NEIGHBOURS, SHORTEST_S, settle_intervals
from monitor.limits import DAY_S
from monitor.night.excerpt import Excerpt

TRACE_S = 15.0  # The most ECG that the dashboard shows at once.
LONGEST_TREND_S = 1200
LONGEST_HISTORY_S = DAY_S  # No live night is longer.
OUTLINE_COLUMNS_PER_S = 32  # As many columns of dots as the dashboard gives to a second of ECG.
MOST_BEATS_PER_S = 5
MOST_GAPS = 512  # Gaps matter only until the beats around them are labelled.


@dataclass(frozen=True, eq=False)
class Signals:
    """What the plots show of the minutes up to `end_s`. It does not change as the night goes on."""

    end_s: float
    has_ecg: bool
    ecg: Sequence[tuple[float, Samples]]  # Each block of the last `TRACE_S`, after its end time.
    beats_s: FloatArray
    classes: NDArray[np.uint8]  # For each beat, as in `BeatLabels`.
    intervals: NDArray[np.uint8]
    spo2: FloatArray  # A reading for each of the last `LONGEST_TREND_S` seconds, and one for that of `end_s`.


class _Outline(NamedTuple):
    """A stretch of ECG, reduced to the lowest and the highest value of each column of dots."""

    start_s: float
    end_s: float
    bottom: float
    height: float
    shares: NDArray[np.float16]  # Lows and highs in turn, from 0 at `bottom` to 1 at `height` above it.

    @classmethod
    def of(cls, spans: Sequence[tuple[float, Samples]]) -> Self:
        """Reduce blocks that follow one another with no gap. Each comes after its end time."""
        (first_end_s, first), end_s = spans[0], spans[-1][0]
        start_s = first_end_s - len(first.values) / first.sample_rate_hz
        values = np.concatenate([block.values for _, block in spans])
        values = np.where(np.isfinite(values), values, np.nan)
        columns = max(1, round((end_s - start_s) * OUTLINE_COLUMNS_PER_S))
        firsts = np.arange(columns) * len(values) // columns
        extremes = np.column_stack(
            [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
        ).ravel()
        bottom = float(np.fmin.reduce(extremes))
        height = float(np.fmax.reduce(extremes)) - bottom or 1.0
        return cls(start_s, end_s, bottom, height, ((extremes - bottom) / height).astype(np.float16))

    def block(self) -> tuple[float, Samples]:
        """Return samples that draw the same picture as the original ones, after their end time."""
        values = self.bottom + self.height * self.shares.astype(np.float64)
        return self.end_s, Samples(values, len(values) / (self.end_s - self.start_s))


class SignalHistory:
    """One night's signals: the last few minutes, or with `is_whole` up to a day, in about 13 MB."""

    def __init__(self, *, is_whole: bool) -> None:
        self.has_ecg = True
        self._is_whole = is_whole
        self._kept_s = LONGEST_HISTORY_S if is_whole else LONGEST_TREND_S
        self._trace: deque[tuple[float, Samples]] = deque()  # Each recent block of ECG, after its end time.
        self._outlines: deque[_Outline] = deque(maxlen=round(2 * LONGEST_HISTORY_S / TRACE_S))
        self._unoutlined: list[tuple[float, Samples]] = []
        self._beats_s = array("d")
        self._is_good, self._classes, self._intervals = bytearray(), bytearray(), bytearray()
        self._labelled_s = -1.0  # The time of the latest beat that has its label.
        self._gaps_s: deque[float] = deque(maxlen=MOST_GAPS)  # The middle of each recent gap.
        self._spo2 = Readings()

    def add_beat(self, beat: Beat) -> None:
        """Add a beat, whose label comes a few minutes later."""
        self._beats_s.append(beat.time_s)
        self._is_good.append(beat.quality >= GOOD_QUALITY)
        self._classes.append(UNSURE)
        self._intervals.append(TIMED)
        is_full = len(self._beats_s) > MOST_BEATS_PER_S * self._kept_s
        if is_full or beat.time_s - self._beats_s[0] > 1.1 * self._kept_s:
            old = max(bisect_left(self._beats_s, beat.time_s - self._kept_s), len(self._beats_s) // 20)
            del self._beats_s[:old], self._is_good[:old], self._classes[:old], self._intervals[:old]

    def add_labels(self, labels: BeatLabels) -> None:
        """Give beats that were added earlier their labels."""
        columns = labels.times_s.tolist(), labels.classes.tolist(), labels.intervals.tolist()
        for time_s, beat_class, interval in zip(*columns, strict=True):
            place = bisect_left(self._beats_s, time_s)
            if place < len(self._beats_s) and self._beats_s[place] == time_s:
                self._classes[place], self._intervals[place] = int(beat_class), int(interval)
            self._labelled_s = time_s

    def add_pause(self, pause: Spell) -> None:
        """Note that the ECG showed a pause, which a status can tell before the beats' labels do."""
        place = bisect_left(self._beats_s, pause.start_s + pause.duration_s / 2)
        if place < len(self._beats_s):
            self._intervals[place] = SHOWN

    def add_span(self, span: Span) -> None:
        """Add a block of ECG or SpO2, or a gap, and drop what is too old to keep."""
        block = span.block
        if isinstance(block, Samples) and len(block.values):
            self._trace.append((span.end_s, block))
            if self._is_whole:
                self._unoutlined.append((span.end_s, block))
        elif isinstance(block, SideSamples) and block.channel == SPO2:
            self._spo2.put(block)
            self._spo2.forget(span.end_s - self._kept_s)
        elif isinstance(block, Gap):
            self._gaps_s.append((span.start_s + span.end_s) / 2)
        while self._trace and self._trace[0][0] < span.end_s - TRACE_S:
            self._trace.popleft()
        if isinstance(block, Samples | Beats):
            self.has_ecg = isinstance(block, Samples)
        if self._unoutlined and (
            isinstance(block, Gap | Beats)
            or span.end_s - min(span.start_s, self._unoutlined[0][0]) >= TRACE_S
        ):
            self._outlines.append(_Outline.of(self._unoutlined))
            self._unoutlined = []
            while self._outlines[0].end_s < self._outlines[-1].end_s - self._kept_s:
                self._outlines.popleft()

    def latest(self, end_s: float) -> Signals:
        """Return the signals of the present, which is `end_s`."""
        return self._signals(end_s, list(self._trace))

    def earlier(self, end_s: float) -> Signals:
        """Return what is still kept of the signals up to an earlier moment."""
        start_s = end_s - TRACE_S
        outlined = (one.block() for one in self._outlines if one.end_s > start_s and one.start_s < end_s)
        ecg = []
        for block_end_s, block in [*outlined, *self._unoutlined] if self._is_whole else self._trace:
            rate_hz = block.sample_rate_hz
            whole = SideSamples(
                block.channel, block_end_s - len(block.values) / rate_hz, block.values, rate_hz
            )
            part = whole.between(start_s, end_s)
            if len(part.values):
                ecg.append((part.end_s, Samples(part.values, rate_hz)))
        return self._signals(end_s, ecg)

    def with_stored(self, excerpt: Excerpt, end_s: float) -> Signals:
        """Return the signals up to an earlier moment, from a stored excerpt that reaches it.

        Beats that are still in memory are taken from there, since the store does not know of a pause until
        its beats are labelled.
        """
        ecg = [(run.end_s, Samples(run.values, run.sample_rate_hz)) for run in excerpt.ecg]
        held, stored, spo2 = self._signals(end_s, ecg), excerpt.heartbeats, Readings()
        for run in excerpt.side_samples:
            if run.channel == SPO2:
                spo2.put(run)
        is_older = stored.times_s < (held.beats_s[0] - SHORTEST_S if len(held.beats_s) else end_s)
        classes = np.array([BEAT_CLASSES.index(label) for label in stored.labels[is_older]], np.uint8)
        intervals = np.where(np.isnan(excerpt.rates_bpm()), LOST, stored.intervals).astype(np.uint8)
        return replace(
            held,
            beats_s=np.concatenate([stored.times_s[is_older], held.beats_s]),
            classes=np.concatenate([classes, held.classes]),
            intervals=np.concatenate([intervals[is_older], held.intervals]),
            spo2=_recent_spo2(spo2, end_s),
        )

    def _signals(self, end_s: float, ecg: list[tuple[float, Samples]]) -> Signals:
        recent = slice(
            bisect_left(self._beats_s, end_s - LONGEST_TREND_S), bisect_right(self._beats_s, end_s)
        )
        beats_s = np.array(self._beats_s[recent])
        is_good, classes, intervals = (
            np.frombuffer(codes[recent], np.uint8)
            for codes in (self._is_good, self._classes, self._intervals)
        )
        # Until beats have labels, the engine's own rule says which of their intervals have lost a beat.
        first = int(beats_s.searchsorted(self._labelled_s, "right"))
        if first < len(beats_s):
            seen, low = intervals.astype(np.float64), max(0, first - NEIGHBOURS - 1)
            after_gaps = beats_s.searchsorted(np.array(self._gaps_s))
            seen[after_gaps[(after_gaps >= first) & (after_gaps < len(beats_s))]] = LOST
            settled = settle_intervals(beats_s[low:], is_good[low:].astype(np.float64), seen[low:])
            intervals[first:] = settled[first - low :]
        return Signals(end_s, self.has_ecg, ecg, beats_s, classes, intervals, _recent_spo2(self._spo2, end_s))


def _recent_spo2(readings: Readings, end_s: float) -> FloatArray:
    return readings.between(int(end_s) - LONGEST_TREND_S, int(end_s) + 1)
