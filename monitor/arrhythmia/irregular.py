"""The features from which a network tells an irregular rhythm, as in atrial fibrillation.

Breathing and early beats also vary the intervals, but in patterns that repeat. In fibrillation an interval
says almost nothing about the next ones.
"""

import math

import numpy as np

from monitor.ecg import GOOD_QUALITY
from monitor.events import FloatArray
from monitor.events.rhythm import LOST, PAUSE_S, WIDE
from monitor.kernels import kernel, stage

GROUP = 16  # This many beats share one decision.
REACH = 24  # The decision also rests on this many beats on each side of them.
FEWEST_INTERVALS = 24
MOST_LAG = 8  # A breath lasts at most this many beats.
# Two intervals differ slightly, clearly or greatly if they differ by these shares of the mean interval.
SLIGHTLY, CLEARLY, GREATLY = 0.025, 0.06, 0.15
LEAST_UNSTEADY = 0.55  # The rhythm is regular unless this share of neighbouring intervals differ slightly.
IRREGULAR_FEATURES = 13


@kernel(fastmath={"reassoc", "contract"})
def irregular_features(
    times_s: FloatArray, quality: FloatArray, seen: FloatArray, classes: FloatArray, first: int, end: int
) -> FloatArray:
    """Return a row of features for each group of beats from `first` up to `end`.

    The row starts with NaN where the rhythm is plainly regular or cannot be read. The intervals on both sides
    of a wide beat are left out.
    """
    features = np.full((-((first - end) // GROUP), IRREGULAR_FEATURES), np.nan)
    rr_s = np.empty(GROUP + 2 * REACH)
    for group in range(len(features)):
        start, count, total_s = first + group * GROUP, 0, 0.0
        for i in range(max(start - REACH, 1), min(start + GROUP + REACH, len(times_s))):
            rr_s[count] = times_s[i] - times_s[i - 1]
            is_good = min(quality[i], quality[i - 1]) >= GOOD_QUALITY and seen[i] != LOST
            if is_good and rr_s[count] <= PAUSE_S and classes[i] != WIDE and classes[i - 1] != WIDE:
                total_s += rr_s[count]
                count += 1
        mean_s = total_s / count
        if count >= FEWEST_INTERVALS and _differing(rr_s[:count], 1, SLIGHTLY * mean_s) > LEAST_UNSTEADY:
            _describe(rr_s[:count], mean_s, features[group])
    return features


@stage(fastmath={"reassoc", "contract"})
def _describe(rr_s: FloatArray, mean_s: float, row: FloatArray) -> None:
    """Fill `row` with the features of some intervals, which are overwritten by their departures."""
    for i in range(len(rr_s)):
        rr_s[i] = min(max(rr_s[i] / mean_s - 1, -0.6), 0.6)  # One missed beat must not swamp the rest.
    power = _covariance(rr_s, 0)
    row[0], row[1] = math.log(mean_s), math.log(power) / 2
    row[2], row[3] = _differing(rr_s, 1, SLIGHTLY), _differing(rr_s, 1, CLEARLY)
    row[4] = _differing(rr_s, 1, GREATLY)
    row[5], row[6] = _covariance(rr_s, 1) / power, _covariance(rr_s, 2) / power
    row[7], row[8], row[9], row[10] = 1.0, 1.0, -1.0, 1.0
    for lag in range(2, MOST_LAG + 1):
        row[7] = min(row[7], _differing(rr_s, lag, SLIGHTLY))
        row[8] = min(row[8], _differing(rr_s, lag, CLEARLY))
        correlation = _covariance(rr_s, lag) / power
        row[9], row[10] = max(row[9], correlation), min(row[10], correlation)
    # The two counts of sample entropy: pairs of intervals that match, and those whose successors match too.
    pairs = runs = 1
    for lag in range(1, len(rr_s) - 1):
        later = rr_s[lag:]
        for i in range(len(later) - 1):
            matches = abs(later[i] - rr_s[i]) < SLIGHTLY
            pairs += matches
            runs += matches & (abs(later[i + 1] - rr_s[i + 1]) < SLIGHTLY)
    row[11], row[12] = math.log(pairs / len(rr_s) ** 2), math.log(pairs / runs)


@stage(fastmath={"reassoc", "contract"})
def _differing(values: FloatArray, lag: int, limit: float) -> float:
    """Return the share of the values that differ by more than `limit` from the one `lag` places later."""
    later, count = values[lag:], 0
    for i in range(len(later)):
        count += abs(later[i] - values[i]) > limit
    return count / len(later)


@stage(fastmath={"reassoc", "contract"})
def _covariance(departures: FloatArray, lag: int) -> float:
    later, total = departures[lag:], 0.0
    for i in range(len(later)):
        total += later[i] * departures[i]
    return total / len(later)
