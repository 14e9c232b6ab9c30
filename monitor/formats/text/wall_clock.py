"""Turn timestamps that follow a clock on the wall into elapsed time, across a change of summer time."""

import math
from datetime import datetime

import numpy as np

from monitor.events import FloatArray
from monitor.formats.text.notation import seconds_of_day
from monitor.limits import DAY_S, MAX_DURATION_S
from monitor.night.local_time import next_change

HOUR_S = 3600.0
SLACK_S = 90.0  # Rows may be a minute apart, and a clock need not change on the very second.


class WallClock:
    """A correction for summer time, for one pass through a file's timestamps.

    The timestamps are seconds since some midnight. Many devices ignore summer time, so a correction is made
    only if the rows show the change, by skipping its hour or repeating it.
    """

    def __init__(self, started_at: datetime | None, first_s: float) -> None:
        # When the clock changes, by its reading before the change, and by how much.
        self._change_s, self._shift_s = math.inf, 0.0
        self._last_s, self._repeated_s = math.nan, 0.0
        if started_at and (change := next_change(started_at, MAX_DURATION_S)):
            start_s = first_s + math.remainder(seconds_of_day(started_at) - first_s, DAY_S)
            if abs(start_s - first_s) < HOUR_S:  # Otherwise the rows are elapsed times, not times of day.
                self._change_s, self._shift_s = start_s + change.after_s, change.shift_s

    def elapsed_s(self, stamps_s: FloatArray) -> FloatArray:
        """Return the next block of timestamps as a clock that was never changed would give them."""
        known = np.flatnonzero(np.isfinite(stamps_s))
        if not len(known):
            return stamps_s
        times_s, stamps_s = stamps_s[known], stamps_s.copy()
        stamps_s[known] += self._repeats_s(times_s) - self._skips_s(times_s)
        return stamps_s

    def _skips_s(self, times_s: FloatArray) -> FloatArray | float:
        """Return the seconds to subtract from each time because the clock went forward.

        A row inside the skipped hour shows that the device ignored the change, which ends the correction.
        """
        if self._shift_s <= 0:
            return 0.0
        past_s = times_s - self._change_s
        if ((past_s > SLACK_S) & (past_s < self._shift_s - SLACK_S)).any():
            self._shift_s = 0.0
        return np.where(past_s > self._shift_s / 2, self._shift_s, 0.0)

    def _repeats_s(self, times_s: FloatArray) -> FloatArray | float:
        """Return the seconds to add to each time because the clock went back, in this zone or another."""
        steps_s, self._last_s = np.diff(times_s, prepend=self._last_s), times_s[-1]
        backs = np.flatnonzero(steps_s < -SLACK_S)
        if not len(backs):
            return self._repeated_s
        repeats_s = np.zeros(len(times_s))
        for row in backs:
            to_s, from_s = times_s[row], times_s[row] - steps_s[row]
            is_due = self._change_s + self._shift_s - SLACK_S < to_s and from_s < self._change_s + SLACK_S
            if is_due and self._shift_s < 0:
                repeats_s[row], self._shift_s = -self._shift_s, 0.0
            elif abs(steps_s[row] + HOUR_S) < SLACK_S and (to_s + 1) % HOUR_S < SLACK_S:  # In another zone.
                is_stray_row = (times_s[row + 1 : row + 2] >= from_s).any()
                repeats_s[row] = 0.0 if is_stray_row else HOUR_S
        repeats_s[:] = self._repeated_s + repeats_s.cumsum()
        self._repeated_s = repeats_s[-1]
        return repeats_s
