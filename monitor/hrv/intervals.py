"""Clean RR intervals: classify each, to find the NN intervals that join two normal beats."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.ecg import GOOD_QUALITY
from monitor.events import FloatArray, IntArray
from monitor.kernels import kernel, stage

Kinds: TypeAlias = NDArray[np.int8]

MIN_RR_S = 0.3  # 200 a minute.
MAX_RR_S = 2.0  # 30 a minute.
# The furthest that an NN interval lies from the median of five, as a share of that median. Premature, missed
# and extra beats all move an interval more.
MAX_DEPARTURE = 0.2

# An interval that is a whole multiple of its neighbours has lost beats, and still tells the heart rate.
MAX_MULTIPLE = 4
MULTIPLE_NEIGHBOURS = 3  # On each side.
MULTIPLE_TOLERANCE = 0.15

CLEAN = 0
MISSED = 1  # The interval spans several normal beats, of which some were missed.
ABNORMAL = 2  # Between two real beats, but out of step with its neighbours.
IMPLAUSIBLE = 3  # Too short or too long for a heart, as across a gap.
NOISY = 4  # One of its beats may be noise.

_WHOLE = np.array([[0, np.iinfo(np.int64).max]])  # The span of a single window of any length.


class Intervals(NamedTuple):
    """Every interval between successive beats, in order."""

    end_s: FloatArray
    rr_s: FloatArray
    kind: Kinds
    per_beat_s: FloatArray  # `rr_s`, divided by the number of heart cycles that the interval spans.


class IntervalBatch(NamedTuple):
    """The intervals of many windows in one set of arrays, so that one call of a kernel measures them all."""

    intervals: Intervals
    spans: IntArray  # A row for each window: the index of its first interval, and one past its last.

    def windows(self) -> list[Intervals]:
        """Return each window's own intervals."""
        end_s, rr_s, kind, per_beat_s = self.intervals
        parts = [slice(first, end) for first, end in self.spans.tolist()]
        return [Intervals(end_s[part], rr_s[part], kind[part], per_beat_s[part]) for part in parts]

    def between(self, bounds_s: FloatArray) -> "IntervalBatch":
        """Keep the intervals of each window that end between the two times in its row of `bounds_s`."""
        return IntervalBatch(self.intervals, _spans_between(self.intervals.end_s, self.spans, bounds_s))


def batch_of(intervals: Intervals) -> IntervalBatch:
    """Return a batch that holds one window."""
    return IntervalBatch(intervals, np.array([[0, len(intervals.rr_s)]]))


def intervals_of_each(times_s: FloatArray, quality: FloatArray, counts: Sequence[int]) -> IntervalBatch:
    """Return `intervals_of` many windows, whose beats follow one another. `counts` says how many each has."""
    spans, first = [], 0
    for count in counts:
        spans.append((first, first + max(count - 1, 0)))
        first += count
    table = np.array(spans)
    return IntervalBatch(Intervals(times_s[1:], *_measure(times_s, quality, table, GOOD_QUALITY)), table)


def intervals_of(times_s: FloatArray, quality: FloatArray) -> Intervals:
    """Measure and classify the intervals between beats.

    An interval's kind depends on its five neighbours on each side, and on nothing further off.
    """
    return Intervals(times_s[1:], *_measure(times_s, quality, _WHOLE, GOOD_QUALITY))


def clean_intervals(times_s: FloatArray, quality: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
    """Return the end times and lengths of the normal-to-normal (NN) intervals, in seconds."""
    times_s = np.asarray(times_s, np.float64)
    quality = np.ones_like(times_s) if quality is None else np.array(quality, np.float64)
    intervals = intervals_of(times_s, quality)
    clean = intervals.kind == CLEAN
    return intervals.end_s[clean], intervals.rr_s[clean]


@kernel()
def _spans_between(end_s: FloatArray, spans: IntArray, bounds_s: FloatArray) -> IntArray:
    narrowed = np.empty(spans.shape, np.int64)
    for row in range(len(spans)):
        own_s = end_s[spans[row, 0] : spans[row, 1]]
        for side in range(2):
            bound_s, earlier = bounds_s[row, side], 0
            for i in range(len(own_s)):
                earlier += own_s[i] < bound_s
            narrowed[row, side] = spans[row, 0] + earlier
    return narrowed


@kernel()
def _measure(
    times_s: FloatArray, quality: FloatArray, spans: IntArray, good: float
) -> tuple[FloatArray, Kinds, FloatArray]:
    """Return each interval's length, its kind, and its length per beat that it spans."""
    count = max(len(times_s) - 1, 0)
    rr_s, kind, per_beat_s = np.empty(count), np.empty(count, np.int8), np.empty(count)
    for i in range(count):
        rr_s[i] = per_beat_s[i] = times_s[i + 1] - times_s[i]
    for row in range(len(spans)):
        first, end = spans[row, 0], spans[row, 1]
        _divide_multiples(rr_s[first:end], per_beat_s[first:end])
        _classify(rr_s[first:end], per_beat_s[first:end], quality[first:], good, kind[first:end])
    return rr_s, kind, per_beat_s


@stage()
def _divide_multiples(rr_s: FloatArray, per_beat_s: FloatArray) -> None:
    """Find the intervals that span missed beats, and set their `per_beat_s` to the length of one beat."""
    for i in range(len(rr_s)):
        first, last = max(i - MULTIPLE_NEIGHBOURS, 0), min(i + MULTIPLE_NEIGHBOURS + 1, len(rr_s))
        # The unit is the shortest neighbour that another one confirms. A lone short one is an early beat.
        unit_s = rr_s[i] / (2 * (1 - MULTIPLE_TOLERANCE))
        if last - first > 2 * MULTIPLE_NEIGHBOURS and _shortest_s(rr_s[first:]) > unit_s:
            continue  # No neighbour is short enough to be the unit, which is the usual case.
        found = False
        for j in range(first, last):
            if MIN_RR_S <= rr_s[j] <= unit_s:
                for k in range(first, last):
                    if k != j and rr_s[j] <= rr_s[k] <= (1 + MULTIPLE_TOLERANCE) * rr_s[j]:
                        unit_s, found = rr_s[j], True
        if found:
            beats = min(round(rr_s[i] / unit_s), MAX_MULTIPLE)
            if abs(rr_s[i] / beats - unit_s) <= MULTIPLE_TOLERANCE * unit_s:
                per_beat_s[i] = rr_s[i] / beats


@stage()
def _shortest_s(neighbours_s: FloatArray) -> float:
    """Return the shortest of the first seven intervals: one interval and its neighbours on both sides."""
    shortest_s: float = neighbours_s[0]
    for i in range(1, 2 * MULTIPLE_NEIGHBOURS + 1):
        shortest_s = min(shortest_s, neighbours_s[i])
    return shortest_s


@stage()
def _classify(
    rr_s: FloatArray, per_beat_s: FloatArray, quality: FloatArray, good: float, kind: Kinds
) -> None:
    """Fill `kind` for each interval, from its length, its beats' quality and the local median of five."""
    count = len(rr_s)
    for i in range(count):
        median_s = per_beat_s[i]
        if count >= 5:
            five_s = per_beat_s[min(max(i - 2, 0), count - 5) :]
            a, b, c, d = five_s[0], five_s[1], five_s[2], five_s[3]
            # The least and greatest of four cannot be the median of five, which leaves a median of three.
            low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
            median_s = max(min(low, high), min(max(low, high), five_s[4]))

        if not MIN_RR_S <= per_beat_s[i] <= MAX_RR_S:
            kind[i] = IMPLAUSIBLE
        elif quality[i] < good or quality[i + 1] < good:
            kind[i] = NOISY
        elif abs(per_beat_s[i] - median_s) > MAX_DEPARTURE * median_s:
            kind[i] = ABNORMAL
        else:
            kind[i] = CLEAN if per_beat_s[i] == rr_s[i] else MISSED
