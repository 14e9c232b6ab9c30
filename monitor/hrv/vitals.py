"""Heart rate, its variability and signal quality over a short stretch of beats."""

import math

import numpy as np

from monitor.events import FloatArray, Vitals
from monitor.hrv.intervals import ABNORMAL, CLEAN, MAX_RR_S, MIN_RR_S, MISSED, Intervals, Kinds
from monitor.kernels import kernel

MIN_INTERVALS = 4
MIN_GOOD_SHARE = 0.5  # With a smaller share of good intervals, they may be noise that looks good by chance.


def measure_vitals(
    intervals: Intervals, quality: FloatArray, start_s: float, end_s: float, breathing_rate_bpm: float | None
) -> Vitals:
    """Return the vitals of the intervals that end from `start_s` to `end_s`.

    `quality` has a value for each beat. The breathing rate is passed on only if a heart rate is found.
    """
    rr_s, rmssd_s, sdnn_s, mean_quality, cleaned = _measure(
        intervals.end_s, intervals.rr_s, intervals.kind, quality, start_s, end_s
    )
    if math.isnan(rr_s):
        return Vitals(quality=mean_quality, cleaned_intervals=cleaned)
    if math.isnan(rmssd_s):
        return Vitals(60 / rr_s, None, None, breathing_rate_bpm, mean_quality, cleaned)
    return Vitals(60 / rr_s, 1000 * rmssd_s, 1000 * sdnn_s, breathing_rate_bpm, mean_quality, cleaned)


@kernel()
def _measure(
    end_s: FloatArray,
    rr_s: FloatArray,
    kind: Kinds,
    quality: FloatArray,
    from_s: float,
    to_s: float,
) -> tuple[float, float, float, float, int]:
    """Return a stretch's mean RR, RMSSD, SDNN, mean quality and number of missed or abnormal intervals.

    The first three are in seconds, and NaN where there are too few good intervals.
    """
    count = clean = abnormal = steps = 0
    clean_s = abnormal_s = squares = step_squares = quality_s = 0.0
    for i in range(len(rr_s)):
        if not from_s <= end_s[i] <= to_s + 2 * MAX_RR_S:
            continue
        if MIN_RR_S <= rr_s[i] <= MAX_RR_S:
            quality_s += quality[i + 1] * max(min(end_s[i], to_s) - max(end_s[i] - rr_s[i], from_s), 0.0)
        if end_s[i] >= to_s:
            continue
        count += 1
        if MISSED <= kind[i] <= ABNORMAL:
            abnormal += 1
            abnormal_s += rr_s[i]
        elif kind[i] == CLEAN:
            clean += 1
            clean_s += rr_s[i]
            squares += rr_s[i] ** 2
            if i > 0 and kind[i - 1] == CLEAN:
                steps += 1
                step_squares += (rr_s[i] - rr_s[i - 1]) ** 2

    mean_s = rmssd_s = sdnn_s = np.nan
    if clean + abnormal >= max(MIN_INTERVALS, MIN_GOOD_SHARE * count):
        # A few abnormal intervals are errors, and are left out. Many are the rhythm itself, and count.
        mean_s = clean_s / clean if clean > 4 * abnormal else (clean_s + abnormal_s) / (clean + abnormal)
    if steps >= MIN_INTERVALS:
        rmssd_s = (step_squares / steps) ** 0.5
        sdnn_s = (max(squares - clean_s * clean_s / clean, 0.0) / (clean - 1)) ** 0.5
    return mean_s, rmssd_s, sdnn_s, min(quality_s / max(to_s - from_s, 1e-9), 1.0), abnormal
