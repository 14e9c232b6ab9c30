"""Tell a wide, ventricular beat: the features that a network judges, and a check on runs of such beats."""

import math

import numpy as np

from monitor.ecg.morphology import FAMILY_FIT, TRAITS, WAVE_UNLIKENESS
from monitor.events import FloatArray
from monitor.events.rhythm import LONGEST_IN_RUN_S, RUN_BEATS, UNSURE, WIDE
from monitor.kernels import kernel, stage

NEIGHBOURS = 8  # The local rate and noise are taken over this many beats on each side.
WIDE_FEATURES = TRAITS + 11
LEAST_RR_S, MOST_RR_S = 0.2, 2.5
# A run is believed if its beats' mean log unlikeness to their own families is under the first of these, and
# is under the second once that of the beats around the run to the usual beat has been added.
MOST_RUN_UNLIKENESS, MOST_WITH_WITNESSES = -2.0, -6.2
WITNESSES = 4  # This many beats on each side of a run show whether the trace was clean.


@kernel(fastmath={"reassoc", "contract"})
def wide_features(
    times_s: FloatArray, quality: FloatArray, traits: FloatArray, first: int, end: int
) -> FloatArray:
    """Return a row of features for each beat from `first` up to `end`. A beat with no traits gets NaN."""
    count = len(times_s)
    log_rr, unlike = np.zeros(count), np.zeros(count)
    for i in range(count):
        later = min(max(i, 1), count - 1)
        log_rr[i] = math.log(min(max(times_s[later] - times_s[later - 1], LEAST_RR_S), MOST_RR_S))
        unlike[i] = 0.0 if np.isnan(traits[i, WAVE_UNLIKENESS]) else traits[i, WAVE_UNLIKENESS]
    features = np.empty((end - first, WIDE_FEATURES))
    for i in range(first, end):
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


@kernel()
def doubt_noisy_runs(times_s: FloatArray, traits: FloatArray, classes: FloatArray, first: int) -> None:
    """Make the beats from `first` on unsure, in place in `classes`, where a run of wide ones may be noise.

    Turning over in bed makes several large, blunt waves in a row. Unlike the beats of a true run, they differ
    from each other, and the beats around them are distorted too.
    """
    start = 0
    for end in range(1, len(times_s) + 1):
        goes_on = end < len(times_s) and classes[end] == WIDE == classes[end - 1]
        if goes_on and times_s[end] - times_s[end - 1] <= LONGEST_IN_RUN_S:
            continue
        if end - start >= RUN_BEATS and not _is_believed(traits, classes, start, end):
            for i in range(max(start, first), end):
                classes[i] = UNSURE
        start = end


@stage()
def _is_believed(traits: FloatArray, classes: FloatArray, start: int, end: int) -> bool:
    own = around = 0.0
    witnesses = 0
    for i in range(max(start - WITNESSES, 0), min(end + WITNESSES, len(classes))):
        if start <= i < end:
            own += traits[i, FAMILY_FIT] / (end - start)
        elif classes[i] != WIDE and not np.isnan(traits[i, WAVE_UNLIKENESS]):
            around, witnesses = around + traits[i, WAVE_UNLIKENESS], witnesses + 1
    around = around / witnesses if witnesses else own
    return own < MOST_RUN_UNLIKENESS and own + around < MOST_WITH_WITNESSES
