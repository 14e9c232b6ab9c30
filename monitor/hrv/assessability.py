"""Decide whether an epoch's heart rhythm can say anything about breathing, and give the reason if not.

None of the reasons is a diagnosis.
"""

import numpy as np

from monitor.ecg import GOOD_QUALITY
from monitor.events import FloatArray, IntArray
from monitor.hrv.intervals import (
    ABNORMAL,
    CLEAN,
    MAX_RR_S,
    MIN_RR_S,
    MISSED,
    NOISY,
    IntervalBatch,
    Intervals,
    Kinds,
)
from monitor.kernels import kernel, stage

POOR_SIGNAL = "poor signal"
FEW_BEATS = "too few beats"
LITTLE_CONTEXT = "too little signal around it"
IRREGULAR = "irregular rhythm"
EARLY_BEATS = "many early or extra beats"
FIXED_RATE = "fixed heart rate, as if paced"
TOO_SLOW = f"heart rate too slow, under {60 / MAX_RR_S:.0f}"
TOO_FAST = f"heart rate too fast, over {60 / MIN_RR_S:.0f}"

MIN_COVERAGE = 0.5  # The share of the epoch that intervals between good beats must cover.
CONTEXT_S = 210.0  # The context reaches this far on each side of the epoch's centre.
# The time that usable intervals must cover there: about three cycles of apnea and recovery.
MIN_CONTEXT_S = 150.0

RHYTHM_SPAN_S = 60.0  # The rhythm is judged this far on each side of the centre, so that shares settle.
MIN_RHYTHM_BEATS = 24
# Breathing and bigeminy repeat within a few beats, so some lag matches. In fibrillation none does.
MAX_LAG_BEATS = 6
MISMATCH = 0.06  # Two intervals mismatch if they differ by more than this share of the mean interval.
MAX_MISMATCH_SHARE = 0.66
# An early beat cuts an interval short and is followed by a pause.
EARLY, PAUSE = 0.8, 1.4
MAX_EARLY_SHARE = 0.18
MAX_ABNORMAL_SHARE = 0.42
# Averaging a few beats removes the detector's jitter, and leaves the drift that every sinus node has.
DRIFT_BEATS = 8
MIN_DRIFT = 0.0065  # A share of the mean interval.
JITTER_CORRELATION = -0.35  # Between each interval and the next. Jitter alone gives -0.5.
JITTER_MARGIN = 2.0  # By chance, the averages can hold this many times the jitter that they should.
# A heart that follows the breath is not paced, however steady: half a breath later it has swung back.
HALF_BREATH_BEATS = (2, 3, 4)
BREATHING_CORRELATION = -0.6
MIN_SWING = 0.01  # A share of the mean interval. A sampling grid alone can make a smaller pattern.
# Nor is a heart paced if it has both a looser swing and a slight drift. Either alone can come from a tape's
# flutter or from missed beats.
LOOSE_CORRELATION = 0.3  # A correlation of either sign counts. Jitter ties an interval to the next one only.
SLOW_BEATS = 24  # A tapered average of this many beats holds neither breathing nor jitter.
MIN_SLOW_DRIFT = 0.002  # A share of the mean interval.
# A healthy heart can be that steady for two minutes in deep sleep, but it drifts further over the context.
MIN_CONTEXT_DRIFT_S = 0.004
CLOCK_DRIFT_S = 0.0012  # Only a clock drifts less in two minutes, so this marks even a short spell of pacing.

RATE_SPAN_S = 20.0
# A rate that hovers near a limit loses the intervals beyond it, so it counts as out of range too.
NEAR_LIMIT = 0.1
MIN_BEYOND_SHARE = 1 / 3
LONGEST_RR_S = 4.0  # Beats further apart than this have more likely been missed.
MIN_RATE_INTERVALS = 3

_REASONS = (None, POOR_SIGNAL, FEW_BEATS, LITTLE_CONTEXT, IRREGULAR, EARLY_BEATS, FIXED_RATE)
_NO_REASON, _POOR_SIGNAL, _FEW_BEATS, _LITTLE_CONTEXT, _IRREGULAR, _EARLY_BEATS, _FIXED_RATE = range(
    len(_REASONS)
)
_TAPER = np.hanning(SLOW_BEATS + 2)[1:-1] / np.hanning(SLOW_BEATS + 2).sum()


def reasons_unknown(batch: IntervalBatch, epochs_s: FloatArray) -> list[str | None]:
    """Return why each window's epoch cannot be judged, or None if it can.

    `epochs_s` has a row for each, with its start and end.
    """
    end_s, rr_s, kind, _ = batch.intervals
    return [_REASONS[code] for code in _reason_codes(end_s, rr_s, kind, batch.spans, epochs_s).tolist()]


def rate_fault(intervals: Intervals, quality: FloatArray, end_s: float) -> str | None:
    """Return `TOO_SLOW` or `TOO_FAST` if the heart rate just before `end_s` is out of range, or else None.

    Only good beats count. `quality` has a value for each beat.
    """
    start_s = max(end_s - RATE_SPAN_S, 0.0)
    first, last = intervals.end_s.searchsorted((start_s, end_s))
    if last - first < MIN_RATE_INTERVALS:
        return None
    good = np.minimum(quality[first:last], quality[first + 1 : last + 1]) >= GOOD_QUALITY
    good &= intervals.rr_s[first:last] <= LONGEST_RR_S
    if intervals.rr_s[first:last][good].sum() < MIN_COVERAGE * (end_s - start_s):
        return None
    rr_s = intervals.per_beat_s[first:last][good]
    usual_s = np.median(rr_s)
    if usual_s > (1 - NEAR_LIMIT) * MAX_RR_S and np.mean(rr_s > MAX_RR_S) > MIN_BEYOND_SHARE:
        return TOO_SLOW
    if usual_s < (1 + NEAR_LIMIT) * MIN_RR_S and np.mean(rr_s < MIN_RR_S) > MIN_BEYOND_SHARE:
        return TOO_FAST
    return None


@kernel()
def _reason_codes(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, spans: IntArray, epochs_s: FloatArray
) -> IntArray:
    codes = np.empty(len(spans), np.int64)
    for row in range(len(spans)):
        own = slice(spans[row, 0], spans[row, 1])
        to_s = epochs_s[row, 1]
        from_s = min(epochs_s[row, 0], to_s - 2 * MAX_RR_S)  # A last sliver may hold no beat of its own.
        codes[row] = _reason_code(end_s[own], rr_s[own], kind[own], from_s, to_s)
    return codes


@stage(allocates=True)
def _reason_code(end_s: FloatArray, rr_s: FloatArray, kind: Kinds, from_s: float, to_s: float) -> int:
    """Return the index in `_REASONS` of why the epoch from `from_s` to `to_s` cannot be judged, or 0."""
    centre_s = (from_s + to_s) / 2
    if _covered_s(end_s, rr_s, kind, from_s, to_s, CLEAN, ABNORMAL) < MIN_COVERAGE * (to_s - from_s):
        return _POOR_SIGNAL if _covered_s(end_s, rr_s, kind, from_s, to_s, NOISY, NOISY) else _FEW_BEATS

    beats, mismatch_share, early_share, abnormal_share, fixed = _rhythm(end_s, rr_s, kind, centre_s)
    if beats < MIN_RHYTHM_BEATS:
        return _LITTLE_CONTEXT
    if mismatch_share > MAX_MISMATCH_SHARE:
        return _IRREGULAR
    if early_share > MAX_EARLY_SHARE or abnormal_share > MAX_ABNORMAL_SHARE:
        return _EARLY_BEATS
    if (
        _covered_s(end_s, rr_s, kind, centre_s - CONTEXT_S, centre_s + CONTEXT_S, CLEAN, MISSED)
        < MIN_CONTEXT_S
    ):
        return _LITTLE_CONTEXT
    return _FIXED_RATE if fixed and _stays_fixed(end_s, rr_s, kind, centre_s) else _NO_REASON


@stage()
def _covered_s(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, from_s: float, to_s: float, best: int, worst: int
) -> float:
    """Return how many seconds from `from_s` to `to_s` lie in intervals of the kinds `best` to `worst`."""
    total_s = 0.0
    for i in range(len(rr_s)):
        if end_s[i] > from_s and end_s[i] - rr_s[i] < to_s and best <= kind[i] <= worst:
            total_s += max(min(end_s[i], to_s) - max(end_s[i] - rr_s[i], from_s), 0.0)
    return total_s


@stage(allocates=True)
def _rhythm(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, centre_s: float
) -> tuple[int, float, float, float, bool]:
    """Describe the rhythm of the good beats within `RHYTHM_SPAN_S` of `centre_s`.

    Return the number of intervals, the shares of them that are mismatched (at the best lag), early and
    abnormal, and whether the rate is fixed.
    """
    good_s, clean_s = np.empty(len(rr_s)), np.empty(len(rr_s))
    beats = clean = abnormal = 0
    total_s = 0.0
    for i in range(len(rr_s)):
        if abs(end_s[i] - centre_s) <= RHYTHM_SPAN_S and kind[i] <= ABNORMAL:
            good_s[beats] = rr_s[i]
            total_s += rr_s[i]
            beats += 1
            abnormal += kind[i] == ABNORMAL
            if kind[i] == CLEAN:
                clean_s[clean] = rr_s[i]
                clean += 1
    if beats < MIN_RHYTHM_BEATS:
        return beats, 0.0, 0.0, 0.0, False
    mean_s = total_s / beats

    mismatch_share = 1.0
    for lag in range(1, MAX_LAG_BEATS + 1):
        mismatches = 0
        for i in range(lag, beats):
            mismatches += abs(good_s[i] - good_s[i - lag]) > MISMATCH * mean_s
        mismatch_share = min(mismatch_share, mismatches / (beats - lag))

    early = 0
    for i in range(1, beats - 1):
        early += good_s[i] < EARLY * good_s[i - 1] and good_s[i + 1] > PAUSE * good_s[i]

    fixed = clean >= 2 * DRIFT_BEATS and _is_fixed(clean_s[:clean])
    return beats, mismatch_share, early / beats, abnormal / beats, fixed


@stage()
def _is_fixed(rr_s: FloatArray) -> bool:
    """Tell whether NN intervals are as steady as a pacemaker's, with no drift and no sinus arrhythmia."""
    mean_s = drift = 0.0
    for value_s in rr_s:
        mean_s += value_s / len(rr_s)
    groups = len(rr_s) // DRIFT_BEATS
    for group in range(groups):
        level_s = 0.0
        for i in range(group * DRIFT_BEATS, (group + 1) * DRIFT_BEATS):
            level_s += (rr_s[i] - mean_s) / DRIFT_BEATS
        drift += level_s**2 / groups
    # A mistimed beat lengthens one interval and shortens the next, and shows at both ends of an average.
    power = _covariance(rr_s, mean_s, 0)
    if _covariance(rr_s, mean_s, 1) < JITTER_CORRELATION * power:
        drift -= JITTER_MARGIN * power / DRIFT_BEATS**2
    if drift >= (MIN_DRIFT * mean_s) ** 2:
        return False

    if power <= (MIN_SWING * mean_s) ** 2:
        return True
    drifts = _slow_drift_s(rr_s, mean_s) > MIN_SLOW_DRIFT * mean_s
    for lag in HALF_BREATH_BEATS:
        correlation = _covariance(rr_s, mean_s, lag) / power
        if correlation < BREATHING_CORRELATION or (drifts and abs(correlation) > LOOSE_CORRELATION):
            return False
    return True


@stage(allocates=True)
def _stays_fixed(end_s: FloatArray, rr_s: FloatArray, kind: Kinds, centre_s: float) -> bool:
    """Tell whether a rate that seems fixed around `centre_s` is more than a quiet spell of sinus rhythm."""
    return (
        _drift_within_s(end_s, rr_s, kind, centre_s, RHYTHM_SPAN_S) < CLOCK_DRIFT_S
        or _drift_within_s(end_s, rr_s, kind, centre_s, CONTEXT_S) < MIN_CONTEXT_DRIFT_S
    )


@stage(allocates=True)
def _drift_within_s(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, centre_s: float, span_s: float
) -> float:
    """Return the slow drift of the NN intervals within `span_s` of `centre_s`, or infinity for too few."""
    clean_s, count, total_s = np.empty(len(rr_s)), 0, 0.0
    for i in range(len(rr_s)):
        if kind[i] == CLEAN and abs(end_s[i] - centre_s) <= span_s:
            clean_s[count] = rr_s[i]
            count, total_s = count + 1, total_s + rr_s[i]
    return _slow_drift_s(clean_s[:count], total_s / count) if count >= 2 * SLOW_BEATS else np.inf


@stage()
def _covariance(rr_s: FloatArray, mean_s: float, lag: int) -> float:
    """Return the autocovariance of the intervals at a lag of so many beats."""
    total = 0.0
    for i in range(lag, len(rr_s)):
        total += (rr_s[i] - mean_s) * (rr_s[i - lag] - mean_s)
    return total / (len(rr_s) - lag)


@stage()
def _slow_drift_s(rr_s: FloatArray, mean_s: float) -> float:
    """Return the root mean square of the intervals' tapered moving average, about their mean."""
    places, power = len(rr_s) - SLOW_BEATS + 1, 0.0
    for first in range(places):
        level_s = 0.0
        for i in range(SLOW_BEATS):
            level_s += _TAPER[i] * (rr_s[first + i] - mean_s)
        power += level_s**2 / places
    return float(power**0.5)
