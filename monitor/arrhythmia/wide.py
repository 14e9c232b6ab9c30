"""The features from which a network tells a wide, ventricular beat: shape, timing and nearby noise."""

import math

import numpy as np

from monitor.ecg.morphology import DISTANCE, TRAITS, WAVE_UNLIKENESS
from monitor.events import FloatArray
from monitor.kernels import kernel

NEIGHBOURS = 8  # The local rate and noise are taken over this many beats on each side.
WIDE_FEATURES = TRAITS + 11
LEAST_RR_S, MOST_RR_S = 0.2, 2.5
PLAINLY_USUAL = -4.0  # A beat with a lower log distance and log unlikeness to the usual beat is never wide.


@kernel(fastmath={"reassoc", "contract"})
def wide_features(
    times_s: FloatArray, quality: FloatArray, traits: FloatArray, first: int, skips_usual: bool
) -> FloatArray:
    """Return a row of features for each beat from `first` on.

    The row starts with NaN if the beat has no traits. `skips_usual` saves time by doing the same for a beat
    that is plainly the usual one.
    """
    count = len(times_s)
    log_rr, unlike = np.zeros(count), np.zeros(count)
    for i in range(count):
        later = min(max(i, 1), count - 1)
        log_rr[i] = math.log(min(max(times_s[later] - times_s[later - 1], LEAST_RR_S), MOST_RR_S))
        unlike[i] = 0.0 if np.isnan(traits[i, WAVE_UNLIKENESS]) else traits[i, WAVE_UNLIKENESS]
    features = np.empty((count - first, WIDE_FEATURES))
    for i in range(first, count):
        if skips_usual and traits[i, DISTANCE] < PLAINLY_USUAL and unlike[i] < PLAINLY_USUAL:
            features[i - first, 0] = np.nan
            continue
        low, high = max(i - NEIGHBOURS, 0), min(i + NEIGHBOURS + 1, count)
        before, after = max(i - 1, 0), min(i + 1, count - 1)
        mean_log_rr = mean_quality = mean_unlike = 0.0
        for j in range(low, high):
            mean_log_rr += log_rr[j]
            mean_quality += quality[j]
            mean_unlike += unlike[j]
        mean_log_rr /= high - low
        row = features[i - first]
        for trait in range(TRAITS):
            row[trait] = traits[i, trait]
        timing = row[TRAITS:]
        timing[0], timing[1] = log_rr[i] - mean_log_rr, log_rr[after] - mean_log_rr
        timing[2] = log_rr[before] - mean_log_rr
        # An ectopic beat's two intervals add up to about two normal ones, and an artefact's to one.
        both_s = min(max(times_s[after] - times_s[before], LEAST_RR_S), 2 * MOST_RR_S)
        timing[3], timing[4] = math.log(both_s / 2) - mean_log_rr, mean_log_rr
        timing[5], timing[6], timing[7] = unlike[before], unlike[after], mean_unlike / (high - low)
        timing[8], timing[9] = quality[i], mean_quality / (high - low)
        timing[10] = min(quality[before], quality[after])
    return features
