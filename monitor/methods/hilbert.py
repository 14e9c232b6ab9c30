"""Mietus' Hilbert detector: apnea is a long run of large, steady, slow swings in the NN intervals.

The NN series is resampled at 1 Hz and limited to 0.01 to 0.09 Hz. The Hilbert transform gives its amplitude
and frequency, each through a 60-s median, and the amplitude is divided by the night's mean. The 5-minute
window around each minute has six measures: the mean, the deviation and the time within a threshold, of
both. Apnea is a run of 15 minutes or more with all six inside their limits. With two assessed hours, the
subject is `apnea` or `control` by the share of time in runs.

Departures from the paper:
- The paper gives few numbers. The filters and the limits' starting values follow second-hand accounts of the
  authors' program, and the limits are then fitted on the learning set.
- The engine's cleaning stands in for labels of normal beats, and the score is the margin to the nearest
  limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import grey_opening, median_filter, uniform_filter1d
from scipy.signal import hilbert

from monitor.events import BoolArray, FloatArray
from monitor.methods import series
from monitor.methods.learning import best_cut, has_both_classes, require_both_classes
from monitor.methods.method import (
    Arrays,
    Ecg,
    Example,
    Findings,
    Labels,
    Method,
    for_json,
    label_spans,
    minute_labels,
)
from monitor.night import Night

NEIGHBOURS = 40
MAX_DEVIATION = 0.2  # An interval further than this share from the mean of its neighbours is dropped.
DETREND_S = 81  # Taking out this local trend is the high-pass filter, 3 dB down at 0.01 Hz.
SMOOTH_S = 5  # This mean is the low-pass filter, 3 dB down at 0.09 Hz.
MEDIAN_S = 60
MAX_FREQUENCY_HZ = 0.06
# The amplitude floor rises with the middle of the night's range of amplitudes.
FLOOR_OFFSET, FLOOR_SLOPE = 0.095, 0.65
RANGE_PERCENTILES = (5, 95)  # With the extremes, one artefact lifts the floor over a whole night's apneas.
WINDOW_S = 300
MIN_RUN_MIN = 15
MIN_NIGHT_MIN = 60  # Amplitudes are relative to the recording's own, so a short one can hide steady apnea.
MIN_VERDICT_MIN = 120  # The AHI needs as long, since a nap says little about a person.
STARTING_SUBJECT_SHARE = 0.05  # The share of minutes in runs from which a subject has apnea.
# The challenge's classes: a subject with apnea has 100 apnea minutes or more, and a control under 5.
APNEA_SUBJECT_MIN, CONTROL_SUBJECT_MIN = 100, 5

MEASURES = (
    "mean_amplitude",
    "amplitude_sd",
    "time_above_floor",
    "mean_frequency_hz",
    "frequency_sd_hz",
    "time_at_low_frequency",
)
# Where the search for each measure's lower and upper limit starts: the values of the authors' program.
STARTING_LIMITS = np.array(
    [[0.65, 2.5], [-np.inf, 0.6], [0.006, np.inf], [0.01, 0.055], [-np.inf, 0.01], [0.7, np.inf]]
)
BOUNDED = np.isfinite(STARTING_LIMITS)
UNITS = np.array([0.5, 0.2, 0.5, 0.01, 0.005, 0.3])  # A typical spread of each, to put margins on one scale.
SEARCH_STEPS = np.linspace(-0.5, 0.5, 11)  # In multiples of `UNITS`.
SEARCH_PASSES = 3


@dataclass(frozen=True, eq=False)
class Oscillation:
    """The six `MEASURES` of the NN series' slow oscillation, for each minute of a night.

    Each is taken over the 5-minute window around the minute, and is NaN where that was mostly unusable.
    """

    minutes: FloatArray
    usable: BoolArray  # For each second.


def band_limited_intervals(night: Night, seconds: int) -> FloatArray:
    """Return the NN series without outliers, resampled at 1 Hz and band-passed to 0.01 to 0.09 Hz."""
    times_s, rr_s = series.nn_intervals(night)
    around_s = (uniform_filter1d(rr_s, NEIGHBOURS + 1) * (NEIGHBOURS + 1) - rr_s) / NEIGHBOURS
    keep = np.abs(rr_s - around_s) <= MAX_DEVIATION * around_s
    nn_s = series.resample(times_s[keep], rr_s[keep], seconds)
    # At the centre of its window, a least-squares line is the window's mean.
    return np.asarray(uniform_filter1d(nn_s - uniform_filter1d(nn_s, DETREND_S), SMOOTH_S))


def amplitude_and_frequency(signal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a 1-Hz series' instantaneous amplitude and frequency in Hz, each median-filtered."""
    analytic = hilbert(signal, next_fast_len(len(signal) + DETREND_S))[: len(signal) + 1]
    frequency_hz = np.angle(analytic[1:] * analytic[:-1].conj()) / (2 * np.pi)
    return median_filter(np.abs(analytic[:-1]), MEDIAN_S), median_filter(frequency_hz, MEDIAN_S)


def measure(night: Night, _ecg: Ecg | None = None) -> Oscillation:
    """Compute the six `MEASURES` of the NN series' oscillation for each minute of a night."""
    usable = series.usable_seconds(night)
    seconds = len(usable)
    minutes = np.full((math.ceil(seconds / 60), len(MEASURES)), np.nan)
    if usable.sum() < WINDOW_S:
        return Oscillation(minutes, usable)
    amplitude, frequency_hz = amplitude_and_frequency(band_limited_intervals(night, seconds))
    amplitude /= max(amplitude[usable].mean(), np.finfo(float).eps)
    floor = FLOOR_OFFSET + FLOOR_SLOPE * np.percentile(amplitude[usable], RANGE_PERCENTILES).mean()

    starts_s = np.clip(np.arange(len(minutes)) * 60 + 30 - WINDOW_S // 2, 0, seconds - WINDOW_S)
    judged = series.usable_windows(usable, starts_s.astype(float), WINDOW_S)
    windows = starts_s[judged, None] + np.arange(WINDOW_S)
    amplitudes, frequencies_hz, counted = amplitude[windows], frequency_hz[windows], usable[windows]
    minutes[judged] = np.column_stack(
        [
            amplitudes.mean(axis=1, where=counted),
            amplitudes.std(axis=1, where=counted),
            (amplitudes >= floor).mean(axis=1, where=counted),
            frequencies_hz.mean(axis=1, where=counted),
            frequencies_hz.std(axis=1, where=counted),
            (frequencies_hz <= MAX_FREQUENCY_HZ).mean(axis=1, where=counted),
        ]
    )
    return Oscillation(minutes, usable)


def minute_scores(minutes: FloatArray, limits: FloatArray) -> FloatArray:
    """Score each minute by how far inside all six limits the best 15-minute run through it stays.

    A score above zero is apnea. It is NaN where no such run fits, since the detector could not have found
    apnea there.
    """
    margin = (np.minimum(minutes - limits[:, 0], limits[:, 1] - minutes) / UNITS).min(axis=1)
    scores: FloatArray = grey_opening(
        np.where(np.isnan(margin), -np.inf, margin), MIN_RUN_MIN, mode="constant", cval=-np.inf
    )
    return np.where(np.isfinite(scores), scores, np.nan)


def fit(examples: Sequence[Example[Oscillation]]) -> Arrays:
    """Fit the limits of the six measures, and the share of time in runs that marks a subject with apnea.

    The search moves one limit at a time to wherever it classifies the most minutes correctly.
    """
    # One unusable minute between nights keeps a run from passing from one into the next.
    minutes = np.concatenate(
        [np.vstack([example.measures.minutes, np.full(len(MEASURES), np.nan)]) for example in examples]
    )
    labels = np.concatenate(
        [np.append(label_spans(e.labels, 60, len(e.measures.minutes)), -1) for e in examples]
    )
    scored = (labels >= 0) & np.isfinite(minute_scores(minutes, STARTING_LIMITS))
    require_both_classes(labels[scored] == 1, "minutes")

    def minutes_right(limits: FloatArray) -> int:
        return int(((minute_scores(minutes, limits)[scored] > 0) == labels[scored]).sum())

    limits = STARTING_LIMITS.copy()
    for _ in range(SEARCH_PASSES):
        for row, side in np.argwhere(BOUNDED):
            trials = np.repeat(limits[None], len(SEARCH_STEPS), axis=0)
            trials[:, row, side] += SEARCH_STEPS * UNITS[row]
            limits = max([limits, *trials[trials[:, row, side] > 0]], key=minutes_right)
    return {"limits": limits[BOUNDED], "subject_share": np.array(_subject_share(examples, limits))}


def subject_class(labels: Labels) -> str | None:
    """Return "apnea" or "control" by a night's scored minutes of apnea, or None if it is borderline."""
    apnea_min = (minute_labels(labels) == 1).sum()
    if apnea_min >= APNEA_SUBJECT_MIN:
        return "apnea"
    return "control" if apnea_min < CONTROL_SUBJECT_MIN else None


def _subject_share(examples: Sequence[Example[Oscillation]], limits: FloatArray) -> float:
    """Return the share of time in runs that best separates subjects with apnea from controls.

    With too few subjects of either class, return `STARTING_SUBJECT_SHARE`.
    """
    shares, is_apnea = [], []
    for example in examples:
        scores = minute_scores(example.measures.minutes, limits)
        kind = subject_class(example.labels)
        if kind and np.isfinite(scores).sum() >= MIN_VERDICT_MIN:
            shares.append((scores[np.isfinite(scores)] > 0).mean())
            is_apnea.append(kind == "apnea")
    if not has_both_classes(np.array(is_apnea, bool)):
        return STARTING_SUBJECT_SHARE
    return best_cut(np.array(shares), np.array(is_apnea))


def judge(oscillation: Oscillation, parameters: Arrays) -> Findings:
    """Score each second by the fitted limits, list the runs of apnea, and classify the subject."""
    limits = STARTING_LIMITS.copy()
    limits[BOUNDED] = parameters["limits"]
    scores = np.repeat(minute_scores(oscillation.minutes, limits), 60)[: len(oscillation.usable)]
    reason = f"under {MIN_RUN_MIN} minutes of unbroken signal"
    if oscillation.usable.sum() < MIN_NIGHT_MIN * 60:
        scores = np.where(scores > 0, scores, np.nan)
        reason = "under an hour of signal, too little to rule apnea out"
    assessed = scores[oscillation.usable & np.isfinite(scores)]
    share = float((assessed > 0).mean()) if len(assessed) else None
    verdict, cut = None, float(parameters["subject_share"])
    remark = f"No verdict on the subject: that needs {MIN_VERDICT_MIN // 60} assessed hours."
    if share is not None and len(assessed) >= MIN_VERDICT_MIN * 60:
        verdict = "apnea" if share > cut else "control"
        remark = (
            f"Runs of apnea fill {share:.0%} of the assessed time, "
            f"{'as in' if verdict == 'apnea' else 'less than in'} a subject with apnea "
            f"(over {cut:.0%})."
        )
    details = {
        "runs": [{"start_s": start, "duration_s": end - start} for start, end in series.runs_of(scores > 0)],
        "apnea_share": for_json(share, 4),
        "subject_verdict": verdict,
    }
    return Findings(scores, reason, details, (remark,))


METHOD = Method(measure, fit, judge)
