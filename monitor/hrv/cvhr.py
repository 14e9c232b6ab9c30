"""Find cyclic variation of heart rate (CVHR; Guilleminault 1984, Hayano 2011): surges in a regular run.

This is a rule with nothing fitted, so its mistakes differ from the SVM's. A surge is not a single apnea.
"""

import numpy as np
from numpy.typing import NDArray

from monitor.events import BoolArray, FloatArray
from monitor.hrv.intervals import MISSED, Intervals, Kinds
from monitor.hrv.tachogram import MAX_BRIDGE_S
from monitor.kernels import kernel, stage

RATE_HZ = 2  # The sample rate of the series of log RR.
SMOOTHING_S = 2.0  # A Gaussian of this width removes breathing, and the jitter of beat times.
# A surge is a dip in the series: the lowest point for `APART_S` either side.
APART_S = 18
# Within `SLOPE_S` on both sides, the series must rise again by `MIN_DEPTH`, and also by `MIN_RELATIVE_DEPTH`
# of its range within `AROUND_S` of the dip.
SLOPE_S = 30
MIN_DEPTH = 0.03
MIN_RELATIVE_DEPTH, AROUND_S = 0.3, 65
# A surge counts only as one of `RUN` in a row, with cycles of similar length and dips of similar shape.
RUN = 4
MIN_CYCLE_S, MAX_CYCLE_S = 22, 120
MIN_REGULARITY = 0.5  # Regularity is the product, over a run's cycles, of 3 - 2 x cycle / mean cycle.
SHAPE_S = 25
MIN_CORRELATION = 0.6  # The least mean correlation of each dip with the next.

_OFFSETS_S = np.arange(-3 * SMOOTHING_S * RATE_HZ, 3 * SMOOTHING_S * RATE_HZ + 1) / RATE_HZ
_GAUSSIAN = np.exp(-0.5 * (_OFFSETS_S / SMOOTHING_S) ** 2)
_GAUSSIAN /= _GAUSSIAN.sum()


def surges_in(intervals: Intervals, start_s: float, duration_s: float) -> tuple[float, ...]:
    """Return the times at which an epoch's cyclic surges of heart rate peak, in seconds from its start.

    `intervals` are those of the epoch's whole window.
    """
    times_s = _surges(intervals.end_s, intervals.per_beat_s, intervals.kind, start_s, duration_s)
    return tuple(times_s.tolist())


@kernel()
def _surges(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, start_s: float, duration_s: float
) -> FloatArray:
    """Return the times, from `start_s`, of the epoch's dips in log RR that belong to a regular run."""
    # A whole number of samples, so that one falls on the epoch's start.
    before = int((start_s - end_s[0]) * RATE_HZ)
    series, measured = _series(end_s, rr_s, kind, start_s - before / RATE_HZ)
    dips = np.empty(len(series) // (APART_S * RATE_HZ) + 1, np.int64)
    count = 0
    for at in range(SLOPE_S * RATE_HZ, len(series) - SLOPE_S * RATE_HZ):
        if series[at - 1] > series[at] <= series[at + 1] and measured[at] and _is_dip(series, at):
            dips[count] = at
            count += 1
    found_s, found = np.empty(count), 0
    for dip in range(count):
        if 0 <= dips[dip] - before < duration_s * RATE_HZ:
            for first in range(max(dip - RUN + 1, 0), min(dip, count - RUN) + 1):
                if _is_run(series, dips[first : first + RUN]):
                    found_s[found] = (dips[dip] - before) / RATE_HZ
                    found += 1
                    break
    return found_s[:found]


@stage(allocates=True)
def _series(end_s: FloatArray, rr_s: FloatArray, kind: Kinds, from_s: float) -> tuple[FloatArray, BoolArray]:
    """Return smoothed log RR at `RATE_HZ` from `from_s` on, and a mask of the measured samples.

    A sample is measured if the usable beats on its two sides are at most `MAX_BRIDGE_S` apart.
    """
    length, reach = max(int((end_s[-1] - from_s) * RATE_HZ), 0), len(_GAUSSIAN) // 2
    raw, measured = np.zeros(length + 2 * reach), np.zeros(length, np.bool_)
    last_s, last, sample = -np.inf, 0.0, 0
    for i in range(len(end_s)):
        if kind[i] <= MISSED:
            value, step_s = np.log(rr_s[i]), end_s[i] - last_s
            slope = (value - last) / step_s
            while sample < length and from_s + sample / RATE_HZ <= end_s[i]:
                raw[reach + sample] = value - slope * (end_s[i] - from_s - sample / RATE_HZ)
                measured[sample] = step_s <= MAX_BRIDGE_S
                sample += 1
            last_s, last = end_s[i], value
    for place in range(reach):
        raw[place] = raw[reach]
    for place in range(reach + sample, len(raw)):
        raw[place] = last
    series = np.zeros(length)
    for tap in range(len(_GAUSSIAN)):
        weight, shifted = _GAUSSIAN[tap], raw[tap:]
        for place in range(length):
            series[place] += weight * shifted[place]
    return series, measured


@stage()
def _is_dip(series: FloatArray, at: int) -> bool:
    """Tell whether the sample `at` is a surge: the lowest point nearby, with enough rise on both sides."""
    level = left = right = low = high = series[at]
    for step in range(1, SLOPE_S * RATE_HZ + 1):
        if step <= APART_S * RATE_HZ and (series[at - step] <= level or series[at + step] < level):
            return False
        left, right = max(left, series[at - step]), max(right, series[at + step])
    for place in range(max(at - AROUND_S * RATE_HZ, 0), min(at + AROUND_S * RATE_HZ + 1, len(series))):
        low, high = min(low, series[place]), max(high, series[place])
    return bool(min(left, right) - level >= max(MIN_DEPTH, MIN_RELATIVE_DEPTH * (high - low)))


@stage()
def _is_run(series: FloatArray, dips: NDArray[np.int64]) -> bool:
    """Tell whether `RUN` successive dips are regularly spaced, at the pace of apneas, and alike in shape."""
    mean_s = (dips[RUN - 1] - dips[0]) / (RUN - 1) / RATE_HZ
    regularity, correlation = 1.0, 0.0
    for i in range(1, RUN):
        cycle_s = (dips[i] - dips[i - 1]) / RATE_HZ
        if not MIN_CYCLE_S <= cycle_s <= MAX_CYCLE_S:
            return False
        regularity *= 3 - 2 * cycle_s / mean_s
        correlation += _correlation(series, dips[i - 1], dips[i]) / (RUN - 1)
    return regularity > MIN_REGULARITY and correlation >= MIN_CORRELATION


@stage()
def _correlation(series: FloatArray, one: int, other: int) -> float:
    """Return the Pearson correlation between the shapes of the dips at two samples."""
    count = 2 * SHAPE_S * RATE_HZ + 1
    a = b = aa = bb = ab = 0.0
    for step in range(-SHAPE_S * RATE_HZ, SHAPE_S * RATE_HZ + 1):
        x, y = series[one + step] - series[one], series[other + step] - series[other]
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    return float((ab - a * b / count) / np.sqrt((aa - a * a / count) * (bb - b * b / count)))
