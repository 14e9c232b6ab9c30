"""Almazaydeh's short epochs: RR statistics of 10, 15 or 30 seconds, and a linear SVM.

An R peak is the greatest sample within 150 ms, if it is two deviations above the mean. Each epoch has 13
features: the mean, median, deviation, interquartile range and mean absolute deviation of RR, the deviation
and RMS of its differences, both NN50 counts and their shares, and the recording's mean and deviation. Each
epoch length has a linear SVM. The verdicts are those of 15 s, the paper's best.

Departures from the paper:
- The peak rule's mean and deviation are those of the surrounding 10 s, and an inverted lead is turned over
  first. Where under 98 % of its peaks agree with the engine's beats, as with tall T waves, the engine's are
  used.
- Intervals are cleaned, features are z-scored, and the classes weigh equally.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from monitor.events import BoolArray, FloatArray
from monitor.hrv.intervals import CLEAN, Intervals, intervals_of
from monitor.hrv.time_domain import NAMES, time_domain_features
from monitor.methods import series
from monitor.methods.learning import fit_linear_svm, linear_scores, require_both_classes
from monitor.methods.method import Arrays, Ecg, Example, Findings, Method, for_json, label_spans
from monitor.methods.series import ECG_RATE_HZ, ecg_sections
from monitor.night import Night

EPOCH_LENGTHS_S = (10, 15, 30)
VERDICT_EPOCH_S = 15  # The paper's best.
PEAK_WINDOW_S = 0.15
PEAK_DEVIATIONS = 2.0
# The span of the mean and deviation. The paper gives none, so this is its shortest epoch.
LEVEL_WINDOW_S = 10
MATCH_S = 0.15
MIN_AGREEMENT = 0.98  # Below this the rule is taking T waves for beats, or missing beats.


@dataclass(frozen=True, eq=False)
class EpochFeatures:
    """A night's RR statistics for each length of epoch, and which detector gave the beats."""

    by_length: dict[int, FloatArray]  # A row of features per epoch. NaN where NN intervals are too few.
    usable: BoolArray  # For each second.
    beats_from: str


def r_peaks(ecg: Ecg) -> FloatArray:
    """Return the times of an ECG's R peaks, found by the paper's rule.

    A peak is the greatest sample within 150 ms, if it is two standard deviations above the mean.
    """
    found = [np.empty(0)]
    for section in ecg_sections(ecg()):
        level = section.values - uniform_filter1d(section.values, LEVEL_WINDOW_S * ECG_RATE_HZ)
        is_upright = (level * level * level).sum() >= 0
        if not is_upright:  # The rule assumes upright R waves.
            level = -level
        variance = uniform_filter1d(level * level, LEVEL_WINDOW_S * ECG_RATE_HZ)
        is_peak = level == maximum_filter1d(level, int(PEAK_WINDOW_S * ECG_RATE_HZ))
        is_peak &= (level > 0) & (level * level >= PEAK_DEVIATIONS**2 * variance)
        times_s = section.start_s + np.flatnonzero(is_peak) / ECG_RATE_HZ
        times_s = times_s[np.diff(times_s, prepend=-np.inf) > PEAK_WINDOW_S / 2]  # A flat top counts once.
        found.append(times_s[section.owns(times_s)])
    return np.concatenate(found)


def _choose_beats(night: Night, ecg: Ecg | None, usable: BoolArray) -> tuple[Intervals, str]:
    """Return the RR intervals to measure, and their source: "r-peak rule" or "engine".

    The paper's R peaks are used if there is ECG and they agree with the engine's beats.
    """
    beats_s, quality = night.heartbeats.times_s, night.heartbeats.quality
    peaks_s = r_peaks(ecg) if ecg and len(beats_s) else np.empty(0)
    if len(peaks_s):
        nearest = np.searchsorted((beats_s[:-1] + beats_s[1:]) / 2, peaks_s)
        counted = [usable[np.minimum(times_s.astype(int), len(usable) - 1)] for times_s in (peaks_s, beats_s)]
        matched = len(np.unique(nearest[counted[0] & (np.abs(beats_s[nearest] - peaks_s) <= MATCH_S)]))
        if matched and 2 * matched >= MIN_AGREEMENT * (counted[0].sum() + counted[1].sum()):
            return intervals_of(peaks_s, quality[nearest]), "r-peak rule"
    return intervals_of(beats_s, quality), "engine"


def measure(night: Night, ecg: Ecg | None = None) -> EpochFeatures:
    """Compute the 13 features of every epoch of a night, at each of `EPOCH_LENGTHS_S`."""
    usable = series.usable_seconds(night)
    intervals, beats_from = _choose_beats(night, ecg, usable)
    clean_s = intervals.rr_s[intervals.kind == CLEAN]
    whole_recording = [clean_s.mean(), clean_s.std()] if len(clean_s) else [np.nan, np.nan]
    by_length = {}
    for length_s in EPOCH_LENGTHS_S:
        starts_s = np.arange(0, len(usable), length_s)
        borders = np.searchsorted(intervals.end_s, np.append(starts_s, len(usable)))
        features = np.full((len(starts_s), len(NAMES) + len(whole_recording)), np.nan)
        for index in np.flatnonzero(usable[starts_s]):
            features[index, : len(NAMES)] = time_domain_features(
                intervals, borders[index], borders[index + 1]
            )
        features[:, len(NAMES) :] = whole_recording
        by_length[length_s] = features
    return EpochFeatures(by_length, usable, beats_from)


def fit(examples: Sequence[Example[EpochFeatures]]) -> Arrays:
    """Fit a linear SVM for each length of epoch."""
    weights = {}
    for length_s in EPOCH_LENGTHS_S:
        nights = [example.measures.by_length[length_s] for example in examples]
        features = np.concatenate(nights)
        labels = np.concatenate(
            [label_spans(e.labels, length_s, len(night)) for e, night in zip(examples, nights, strict=True)]
        )
        scored = (labels >= 0) & np.isfinite(features).all(axis=1)
        require_both_classes(labels[scored] == 1, f"{length_s}-s epochs")
        # The paper trains on equal amounts of each class.
        weights[f"svm_{length_s}_s"] = fit_linear_svm(features[scored], labels[scored] == 1, balanced=True)
    return weights


def judge(features: EpochFeatures, parameters: Arrays) -> Findings:
    """Score each second with the SVM for 15-s epochs, and give every length's scores as details."""
    scores = {
        length_s: linear_scores(epochs, parameters[f"svm_{length_s}_s"])
        for length_s, epochs in features.by_length.items()
    }
    seconds = {
        length_s: np.repeat(values, length_s)[: len(features.usable)] for length_s, values in scores.items()
    }
    apnea_min = {
        length_s: float((values[features.usable] > 0).sum() / 60) for length_s, values in seconds.items()
    }
    details = {
        "beats_from": features.beats_from,
        "lengths": [
            {
                "epoch_s": length_s,
                "apnea_min": round(apnea_min[length_s], 2),
                "scores": [for_json(score, 3) for score in values.tolist()],
            }
            for length_s, values in scores.items()
        ],
    }
    by_length = ", ".join(f"{minutes:.0f} min in {length_s}-s" for length_s, minutes in apnea_min.items())
    remarks = (f"Apnea fills {by_length} epochs.",) if np.isfinite(scores[VERDICT_EPOCH_S]).any() else ()
    return Findings(seconds[VERDICT_EPOCH_S], "too few clean beats for a short epoch", details, remarks)


METHOD = Method(measure, fit, judge)
