"""The eleven time-domain features of Nano et al. (2015)."""

import numpy as np

from monitor.events import FloatArray, IntArray
from monitor.hrv.intervals import CLEAN, IntervalBatch, Intervals, Kinds
from monitor.kernels import kernel, stage

NAMES = (
    "mean_s",
    "median_s",
    "mad_s",
    "sdnn_s",
    "sdd_s",
    "rmssd_s",
    "iqr_s",
    "nn50_first",
    "nn50_second",
    "pnn50_first",
    "pnn50_second",
)
COUNTS = ("nn50_first", "nn50_second")
NN50_S = 0.050_001  # Just over 50 ms, so that rounding cannot make a difference of exactly 50 ms count.


def time_domain_features(intervals: Intervals, first: int, last: int) -> FloatArray:
    """Return the features in `NAMES` for the NN intervals in `first:last`, or NaNs if they are too few.

    A successive difference is taken only between two NN intervals that share a beat.
    """
    features: FloatArray = time_domain_of_each(IntervalBatch(intervals, np.array([[first, last]])))[0]
    return features


def time_domain_of_each(batch: IntervalBatch) -> FloatArray:
    """Return a row of `time_domain_features` for each window of a batch."""
    rr_s, kind = batch.intervals.rr_s, batch.intervals.kind
    ordered_s, counts = _clean_s(rr_s, kind, batch.spans)
    ordered_s.sort()
    return _measure_each(rr_s, kind, batch.spans, ordered_s, counts)


@kernel()
def _clean_s(rr_s: FloatArray, kind: Kinds, spans: IntArray) -> tuple[FloatArray, IntArray]:
    """Return a row of each window's NN intervals, padded with infinity, and how many each row holds."""
    longest = 0
    for row in range(len(spans)):
        longest = max(longest, spans[row, 1] - spans[row, 0])
    clean_s, counts = np.empty((len(spans), longest)), np.empty(len(spans), np.int64)
    for row in range(len(spans)):
        count = 0
        for i in range(spans[row, 0], min(spans[row, 1], len(rr_s))):
            clean_s[row, count] = rr_s[i]
            count += kind[i] == CLEAN
        clean_s[row, count:], counts[row] = np.inf, count
    return clean_s, counts


@kernel()
def _measure_each(
    rr_s: FloatArray, kind: Kinds, spans: IntArray, ordered_s: FloatArray, counts: IntArray
) -> FloatArray:
    features = np.empty((len(spans), len(NAMES)))
    for row in range(len(spans)):
        own = slice(spans[row, 0], spans[row, 1])
        _measure(rr_s[own], kind[own], ordered_s[row, : counts[row]], features[row])
    return features


@stage()
def _quantile(ordered: FloatArray, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[below + 1] - ordered[below]))


@stage()
def _measure(rr_s: FloatArray, kind: Kinds, ordered_s: FloatArray, features: FloatArray) -> None:
    """Fill `features` with the values in `NAMES`. `ordered_s` holds the NN intervals, sorted."""
    steps = shortenings = lengthenings = 0
    step_sum = step_squares = 0.0
    for i in range(1, len(rr_s)):
        if kind[i] == CLEAN and kind[i - 1] == CLEAN:
            step_s = rr_s[i] - rr_s[i - 1]
            steps += 1
            step_sum += step_s
            step_squares += step_s * step_s
            shortenings += step_s < -NN50_S
            lengthenings += step_s > NN50_S
    if steps < 2:
        features[:] = np.nan
        return

    count = len(ordered_s)
    total_s = distance = squares = 0.0
    for value_s in ordered_s:
        total_s += value_s
    mean_s = total_s / count
    for value_s in ordered_s:
        distance += abs(value_s - mean_s)
        squares += (value_s - mean_s) ** 2

    values = (
        mean_s,
        _quantile(ordered_s, 0.5),
        distance / count,
        (squares / (count - 1)) ** 0.5,
        (max(step_squares - step_sum * step_sum / steps, 0.0) / (steps - 1)) ** 0.5,
        (step_squares / steps) ** 0.5,
        _quantile(ordered_s, 0.75) - _quantile(ordered_s, 0.25),
        float(shortenings),
        float(lengthenings),
        shortenings / count,
        lengthenings / count,
    )
    for i, value in enumerate(values):
        features[i] = value
