"""Check from its pulse that a live ring oximeter is on the sleeper whose ECG is being monitored."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from monitor.channels.oxygen import LEAST_MEASURED_S, STUCK_S, is_stuck
from monitor.events import Beat, Caution, Update
from monitor.night.cautions import OTHER_RING, UNCHECKED_RING
from monitor.night.matching import are_both_steady, best_match, differences_bpm, heart_rate_at, is_other_rate
from monitor.night.oximeter_check import Standing

WINDOW_S = STUCK_S + 60
CHECK_EVERY_S = 30
MOST_BEATS = 4 * WINDOW_S
LAGS_S = (-30, 10)  # The lags that are searched. A ring's pulse comes late, because it is averaged.
# Short enough to detect a ring on someone else before it has given enough readings for a desaturation index.
JUDGED_AFTER_S = LEAST_MEASURED_S - 120
MATCHING_CORRELATION = 0.6
LEAST_CORRELATION: dict[Standing, float] = {"unchecked": 0.45, "matched": 0.25}
# The share of the ring's seconds that need a heart rate. With less, it is the strap that is in doubt.
LEAST_WITH_HEART = 0.8
NOTABLE_LOSS_S = 1800  # A restless hand can spoil the sleeper's own pulse for some minutes.


class RingCheck:
    """Compares the last minutes of a ring's pulse with the heart rate, in fixed memory."""

    def __init__(self) -> None:
        self.standing: Standing = "unchecked"
        self._beats: deque[Beat] = deque(maxlen=MOST_BEATS)
        self._readings: deque[tuple[int, float, float]] = deque(maxlen=WINDOW_S)
        self._check_at_s = 0
        self._seconds: dict[Standing, int] = {"matched": 0, "contradicted": 0, "unchecked": 0}

    @property
    def caution(self) -> Caution | None:
        """The caution that the ring has earned this night, if its pulse was contradicted or unchecked."""
        # With no match at all, the readings that counted before the first check were not the sleeper's.
        if self._seconds["contradicted"] > (NOTABLE_LOSS_S if self._seconds["matched"] else 0):
            return OTHER_RING
        is_unchecked = self.standing == "unchecked" and self._seconds["unchecked"] >= LEAST_MEASURED_S
        return UNCHECKED_RING if is_unchecked else None

    def add_beats(self, updates: Iterable[Update]) -> None:
        self._beats.extend(update for update in updates if type(update) is Beat)

    def add_reading(self, seconds: range, spo2: float, pulse_bpm: float) -> None:
        """Record the ring's reading for these seconds of the night, and recheck the ring every 30 s."""
        if math.isnan(spo2):
            return
        self._readings.extend((second, spo2, pulse_bpm) for second in seconds)
        if seconds.stop >= self._check_at_s:
            self._check_at_s = seconds.stop + CHECK_EVERY_S
            self.standing = self._checked(seconds.stop - WINDOW_S)
        self._seconds[self.standing] += len(seconds)

    def _checked(self, first: int) -> Standing:
        """Compare the pulse with the heart rate from second `first` on, and return the ring's standing.

        The standing is unchanged where the comparison is inconclusive.
        """
        readings = np.full((WINDOW_S, 2), np.nan)
        for second, *values in self._readings:
            if second >= first:
                readings[second - first] = values
        spo2, pulse_bpm = readings.T
        times_s, quality = np.array([(beat.time_s, beat.quality) for beat in self._beats]).reshape(-1, 2).T
        heart_bpm = heart_rate_at(first + np.arange(WINDOW_S, dtype=float), times_s.copy(), quality)
        differences = differences_bpm(heart_bpm, pulse_bpm, 0)
        if is_stuck(spo2, pulse_bpm).any():
            return "contradicted"
        if len(differences) < LEAST_WITH_HEART * np.isfinite(pulse_bpm).sum():
            return self.standing
        if is_other_rate(differences):
            return "contradicted"
        if len(differences) < JUDGED_AFTER_S:
            return self.standing
        correlation = best_match(heart_bpm, pulse_bpm, *LAGS_S).correlation
        if correlation >= MATCHING_CORRELATION:
            return "matched"
        is_low = correlation < LEAST_CORRELATION.get(self.standing, 0.0)
        return "contradicted" if is_low and not are_both_steady(heart_bpm, pulse_bpm) else self.standing
