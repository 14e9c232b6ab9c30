"""Heart rate, its variability and signal quality over a short stretch of beats."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.events import FloatArray, IntArray, Vitals
from monitor.events.rhythm import LOST, SHOWN
from monitor.hrv.intervals import ABNORMAL, CLEAN, MAX_RR_S, MIN_RR_S, MISSED, IntervalBatch, Intervals, Kinds
from monitor.hrv.lost_beats import NEIGHBOURS, settle_intervals
from monitor.kernels import kernel

MIN_INTERVALS = 4
MIN_GOOD_SHARE = 0.5  # With a smaller share of good intervals, they may be noise that looks good by chance.
LEAST_TRUE_S = 6.0  # A heart that is very slow or has paused needs this much time, and not so many intervals.
LONG_WAIT = 1.5  # The heart waits less than this many normal intervals after an early beat.


def measure_vitals(intervals: Intervals, beats: FloatArray, start_s: float, end_s: float) -> Vitals:
    """Return the vitals of the intervals that end from `start_s` to `end_s`, with no breathing rate.

    `beats` has rows of times, of quality, and of what the signal showed of each interval.
    """
    measures = _measure(intervals.end_s, intervals.rr_s, intervals.kind, beats, 0, start_s, end_s)
    return _vitals(measures, beats, start_s, end_s, None)


def vitals_of_each(
    batch: IntervalBatch, beats: FloatArray, bounds_s: FloatArray, breathing_bpm: Sequence[float | None]
) -> list[Vitals]:
    """Return `measure_vitals` of each window of a batch, between the two times in its row of `bounds_s`.

    A window's breathing rate is passed on only if a heart rate is found.
    """
    measures = _measure_each(*batch.intervals[:3], beats, batch.spans, bounds_s).tolist()
    rows = zip(measures, batch.spans.tolist(), bounds_s.tolist(), breathing_bpm, strict=True)
    return [
        _vitals(own, beats[:, first : end + 1], start_s, end_s, rate_bpm)
        for own, (first, end), (start_s, end_s), rate_bpm in rows
    ]


def _vitals(
    measures: Sequence[float], beats: FloatArray, start_s: float, end_s: float, breathing_bpm: float | None
) -> Vitals:
    rr_s, rmssd_s, sdnn_s, mean_quality, cleaned = measures
    if math.isnan(rr_s):
        rr_s = _mean_true_rr_s(beats, start_s, end_s)
    if math.isnan(rr_s):
        return Vitals(quality=mean_quality, cleaned_intervals=int(cleaned))
    if math.isnan(rmssd_s):
        return Vitals(60 / rr_s, None, None, breathing_bpm, mean_quality, int(cleaned))
    return Vitals(60 / rr_s, 1000 * rmssd_s, 1000 * sdnn_s, breathing_bpm, mean_quality, int(cleaned))


def _mean_true_rr_s(beats: FloatArray, start_s: float, end_s: float) -> float:
    """Return the mean of a stretch's intervals from which no beat was lost, or NaN if there are too few."""
    first, end = beats[0].searchsorted((start_s, end_s)).tolist()
    first = max(first, 1)
    if first >= end:
        return math.nan
    low = max(first - NEIGHBOURS - 1, 0)
    is_true = settle_intervals(*beats[:, low : end + NEIGHBOURS])[first - low : end - low] != LOST
    true_s = (beats[0, first:end] - beats[0, first - 1 : end - 1])[is_true]
    total_s = float(true_s.sum())
    is_enough = len(true_s) >= MIN_INTERVALS or total_s >= LEAST_TRUE_S
    return total_s / len(true_s) if is_enough and len(true_s) >= MIN_GOOD_SHARE * (end - first) else math.nan


@kernel()
def _measure_each(
    end_s: FloatArray, rr_s: FloatArray, kind: Kinds, beats: FloatArray, spans: IntArray, bounds_s: FloatArray
) -> FloatArray:
    measures = np.empty((len(spans), 5))
    for row in range(len(spans)):
        own, from_s, to_s = slice(spans[row, 0], spans[row, 1]), bounds_s[row, 0], bounds_s[row, 1]
        for i, value in enumerate(_measure(end_s[own], rr_s[own], kind[own], beats, own.start, from_s, to_s)):
            measures[row, i] = value
    return measures


@kernel()
def _measure(
    end_s: FloatArray,
    rr_s: FloatArray,
    kind: Kinds,
    beats: FloatArray,
    first_beat: int,
    from_s: float,
    to_s: float,
) -> tuple[float, float, float, float, float]:
    """Return a stretch's mean RR, RMSSD, SDNN, mean quality and number of missed or abnormal intervals.

    The first three are in seconds, and NaN where there are too few good intervals. The mean is that of the
    NN intervals, and is also NaN where they leave out much of the rhythm, or a pause that the ECG shows.
    """
    quality, seen = beats[1, first_beat:], beats[2, first_beat:]
    count = clean = abnormal = steps = 0
    clean_s = longest_shown_s = squares = step_squares = quality_s = 0.0
    for i in range(len(rr_s)):
        if not from_s <= end_s[i] <= to_s + 2 * MAX_RR_S:
            continue
        if MIN_RR_S <= rr_s[i] <= MAX_RR_S or seen[i + 1] == SHOWN:  # A pause is no fault of the signal.
            quality_s += quality[i + 1] * max(min(end_s[i], to_s) - max(end_s[i] - rr_s[i], from_s), 0.0)
        if end_s[i] >= to_s:
            continue
        count += 1
        if kind[i] != CLEAN and seen[i + 1] == SHOWN:
            longest_shown_s = max(longest_shown_s, rr_s[i])
        if MISSED <= kind[i] <= ABNORMAL:
            abnormal += 1
        elif kind[i] == CLEAN:
            clean += 1
            clean_s += rr_s[i]
            squares += rr_s[i] ** 2
            if i > 0 and kind[i - 1] == CLEAN:
                steps += 1
                step_squares += (rr_s[i] - rr_s[i - 1]) ** 2

    mean_s = rmssd_s = sdnn_s = np.nan
    is_mostly_normal = clean + abnormal >= max(MIN_INTERVALS, MIN_GOOD_SHARE * count) and clean > 4 * abnormal
    if is_mostly_normal and longest_shown_s < LONG_WAIT * clean_s / clean:
        mean_s = clean_s / clean
    if steps >= MIN_INTERVALS:
        rmssd_s = (step_squares / steps) ** 0.5
        sdnn_s = (max(squares - clean_s * clean_s / clean, 0.0) / (clean - 1)) ** 0.5
    return mean_s, rmssd_s, sdnn_s, min(quality_s / max(to_s - from_s, 1e-9), 1.0), float(abnormal)
