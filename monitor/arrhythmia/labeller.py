"""`Labeller`, which labels a stream's beats two or three minutes after they come, in fixed memory."""

from array import array

import numpy as np

from monitor.arrhythmia.early import mark_early
from monitor.arrhythmia.irregular import GROUP, REACH, irregular_features
from monitor.arrhythmia.networks import Networks, bundled_networks
from monitor.arrhythmia.wide import NEIGHBOURS, wide_features
from monitor.ecg.front_end import Evidence
from monitor.ecg.morphology import TRAITS
from monitor.events import BeatLabels, FloatArray
from monitor.events.rhythm import FLUTTERING, LOST, NORMAL, PAUSE_S, REGULAR, TIMED, WIDE
from monitor.hrv.lost_beats import settle_intervals

BATCH = 8 * GROUP  # Beats are labelled once this many are ready, which is far quicker than one by one.
AHEAD = REACH + NEIGHBOURS  # A beat is ready once this many more have come.
# The beats that wait are labelled from what there is after this long with no beat, or this long in all.
SILENCE_S, LONGEST_WAIT_S = 30.0, 300.0

# The rows of a table of beats. `SEEN` is what the signal showed of the interval before the beat. The last
# three are the codes of a label that the beat came with, or NaN.
TIME, QUALITY, SEEN, CLASS, GIVEN = range(5)
_ROWS = GIVEN + 3


class Labeller:
    """Collects beats, and labels them from their timing and any shapes."""

    def __init__(self, networks: Networks | None = None) -> None:
        self._networks = networks or bundled_networks()
        # The times, quality and `SEEN` of the beats that are not in the table yet, and any labels of theirs,
        # each after the place of its first beat.
        self._new = array("d"), array("d"), array("d")
        self._given: list[tuple[int, FloatArray]] = []
        self._beats, self._traits = np.empty((_ROWS, 0)), np.empty((0, TRAITS))
        self._labelled = 0  # How many of `_beats` have their labels, and are kept for the later ones' sake.
        self._waiting = 0
        self._first_s = self._last_s = 0.0  # When the first and the last of the waiting beats came.

    def add(
        self, times_s: FloatArray, quality: FloatArray, seen: FloatArray, given: FloatArray | None
    ) -> None:
        """Take the next beats. `given` is the three codes of each, if they have been labelled before."""
        new_s, new_quality, new_seen = self._new
        if given is not None:
            self._given.append((self._labelled + self._waiting, given))
        new_s.frombytes(times_s.tobytes())
        new_quality.frombytes(quality.tobytes())
        new_seen.frombytes(seen.tobytes())
        if not self._waiting:
            self._first_s = new_s[-len(times_s)]
        self._waiting += len(times_s)
        self._last_s = new_s[-1]

    def ready(self, now_s: float) -> int:
        """Return how many beats can be labelled at `now_s`. At infinity, that is all of them."""
        if now_s - self._last_s > SILENCE_S or now_s - self._first_s > LONGEST_WAIT_S:
            return self._waiting
        return (self._waiting - AHEAD) // GROUP * GROUP if self._waiting >= BATCH + AHEAD else 0

    def label(self, count: int, evidence: Evidence | None) -> BeatLabels:
        """Label the next `count` beats."""
        self._gather(evidence)
        first, end = self._labelled, self._labelled + count
        times_s, quality, seen, classes = self._beats[:GIVEN]
        intervals = settle_intervals(times_s, quality, seen)
        classes[first:] = NORMAL
        if evidence:
            features = wide_features(times_s, quality, self._traits, first, True)
            classes[first:][self._networks.wide.log_odds(features) > 0] = WIDE
        features = irregular_features(times_s, quality, seen, classes, first, end)
        rhythm = (self._networks.irregular.log_odds(features) > 0).repeat(GROUP)[:count].astype(np.float64)
        mark_early(times_s, quality, intervals, rhythm, classes, first, end)
        codes = np.array([classes[first:end], intervals[first:end], rhythm])
        if evidence and evidence.flutter_s:
            _mark_flutter(times_s[max(first - 1, 0) : end], evidence.flutter_s, codes)
        given = self._beats[GIVEN:, first:end]
        np.copyto(codes, given, where=given >= 0)
        labels = BeatLabels(times_s[first:end].copy(), codes[0], codes[1], codes[2])
        self._first_s = times_s.item(min(end, len(times_s) - 1))
        kept = max(end - REACH - 1, 0)
        self._beats, self._traits = self._beats[:, kept:], self._traits[kept:]
        self._labelled, self._waiting = end - kept, self._waiting - count
        return labels

    def _gather(self, evidence: Evidence | None) -> None:
        """Append the new beats to the table, each with its traits if the ECG gave any."""
        old, count = self._beats.shape[1], len(self._new[0])
        beats = np.empty((_ROWS, old + count))
        beats[:, :old], beats[CLASS:, old:] = self._beats, np.nan
        for row, values in enumerate(self._new):
            beats[row, old:] = np.frombuffer(values)
        for first, given in self._given:
            end = first + given.shape[1]
            beats[GIVEN:, first:end] = _still_true(given, beats[SEEN, first:end], beats[TIME, :end])
        if evidence and evidence.times_s.tobytes() == self._new[0].tobytes():
            traits = np.concatenate([self._traits, evidence.traits])
        else:
            traits = np.concatenate([self._traits, np.full((count, TRAITS), np.nan)])
            if evidence:  # Some of the beats came as a list.
                is_described = np.isin(beats[TIME], evidence.times_s)
                traits[is_described] = evidence.traits[np.isin(evidence.times_s, beats[TIME])]
        self._beats, self._traits = beats, traits
        self._new, self._given = (array("d"), array("d"), array("d")), []


def _still_true(given: FloatArray, seen: FloatArray, times_s: FloatArray) -> FloatArray:
    """Return the given codes of the last beats of `times_s`, without what they say of a broken interval.

    Where two recordings have been joined, the interval before a beat is no longer the one that was labelled.
    """
    rr_s = np.diff(times_s, prepend=-np.inf)[-len(seen) :]
    codes = given.copy()
    codes[1, seen == LOST] = np.minimum(codes[1, seen == LOST], TIMED)
    codes[1, (codes[1] == TIMED) & (rr_s > PAUSE_S)] = LOST
    codes[2, (seen == LOST) & (codes[2] == FLUTTERING)] = REGULAR
    return codes


def _mark_flutter(times_s: FloatArray, flutter_s: list[tuple[float, float]], codes: FloatArray) -> None:
    """Mark each beat whose interval lies mostly in flutter. `times_s` begins with any beat before them."""
    ends_s = times_s[-codes.shape[1] :]
    starts_s = np.concatenate([times_s[:1], times_s[:-1]])[-codes.shape[1] :]
    inside_s = sum(
        (np.minimum(ends_s, end) - np.maximum(starts_s, start)).clip(0) for start, end in flutter_s
    )
    flutters = inside_s > (ends_s - starts_s) / 2
    codes[1, flutters], codes[2, flutters] = LOST, FLUTTERING
