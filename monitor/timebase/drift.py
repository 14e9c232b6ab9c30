"""Compare a stream's progress with the clock, and correct a device whose own clock is off.

Lateness is the clock minus the stream's time. Networks only ever add to it, so its minimum over a few seconds
is a clean reading. A steady slope in those readings is drift. Anything else (a burst, a backlog, a file sent
at once) is left alone.
"""

import math
from collections import deque
from typing import TypeAlias

import numpy as np

from monitor.events import FloatArray

WINDOW_S = 5.0  # Stream time that one reading of the lateness covers.
MIN_WINDOW_S = 0.25  # The least clock time that a reading covers, when the stream is accelerated.
READINGS = 120
MIN_READINGS = 8
RECENT_READINGS = 3
FLOOR_RISE = 0.3  # How fast the usual lateness may grow, per second of data.
MIN_DRIFT_S = 0.5  # Drift that has added up to less stream time than this is not worth correcting.
MIN_DRIFT_CLOCK_S = 0.1  # Less clock time than this cannot be told from the delays of a busy computer.
MAX_SCATTER = 0.25  # The most that the slopes may scatter, as a share of the drift that they show.
MAX_STEADY_SCATTER = 0.05
SLOW_DRIFT_S = 2.0  # An error this large is corrected even if the drift is too slow to show as a slope.
STEER_WINDOWS = 12  # An error is worked off over this many readings,
MAX_STEER = 0.02  # but never so fast that it changes the heart rate by more than this.
MAX_LEAD_S = 15.0  # A stream further ahead than this had a head start, which is not an error to work off.

Range: TypeAlias = tuple[float, float]


class DriftTracker:
    """Estimates how a device's clock drifts against ours, and the factor that corrects for it.

    Arguments named `clock_s` are arrival times. Durations that it returns are in clock seconds too.
    """

    def __init__(self, speed: float, clock_s: float, position_s: float) -> None:
        self.steady = False  # The data has lately kept pace with the clock.
        self.drift = 1.0  # How many true seconds one of the device's seconds lasts.
        self.stretch = 1.0  # The drift, plus a little to work off the error so far.
        self.mismatch: float | None = None  # A steady drift that is too large to believe.
        self._speed = speed
        self._window_s = max(WINDOW_S / speed, MIN_WINDOW_S)
        self._floor_s = self._anchor_s = self._previous_s = clock_s - position_s / speed
        self._anchored = self._correcting = False
        self._whole = True  # The readings reach back to the start of the stream.
        self._window_start_s = clock_s
        self._best = (math.inf, 0.0, 0.0)  # The window's least lateness, with its clock time and device time.
        self._readings: deque[tuple[float, float]] = deque(maxlen=READINGS)
        self._recent: deque[float] = deque(maxlen=RECENT_READINGS)

    def excess_s(self, clock_s: float, position_s: float) -> float:
        """Return how much later than usual the stream is, if it reaches `position_s` at `clock_s`.

        A stream that has raced ahead does not count as late until the clock catches up with it.
        """
        usual_s = self._floor_s if self.steady else max(self._floor_s, self._anchor_s)
        return clock_s - position_s / self._speed - usual_s

    def take_arrears_s(self, limit_s: float) -> float:
        """Return the stream's accumulated lag behind the clock if it is over `limit_s`, or else zero.

        A lag is returned only once, and the caller must fill it with a gap.
        """
        if len(self._recent) < RECENT_READINGS or min(self._recent) - self._anchor_s <= limit_s:
            return 0.0
        arrears_s = min(self._recent) - self._anchor_s
        self._recent.clear()
        self._previous_s -= arrears_s
        return arrears_s

    def observe(
        self, clock_s: float, position_s: float, device_s: float, length_s: float, believable: Range
    ) -> None:
        """Record the arrival of `length_s` of data, and update the drift at the end of each window.

        `device_s` is `position_s` before any correction. Only a drift in the `believable` range is corrected.
        """
        lateness_s = clock_s - position_s / self._speed
        self._floor_s = min(lateness_s, self._floor_s + FLOOR_RISE * length_s / self._speed)
        if lateness_s < self._best[0]:
            self._best = (lateness_s, clock_s, device_s / self._speed)
        if clock_s - self._window_start_s >= self._window_s:
            self._take_reading(clock_s - self._window_start_s)
            self._correct(believable)
            self._window_start_s, self._best = clock_s, (math.inf, 0.0, 0.0)

    def _take_reading(self, elapsed_s: float) -> None:
        """Record the window's least lateness, and decide whether the stream is keeping pace.

        The first steady reading becomes the anchor: the lateness that drift correction steers back to.
        """
        lateness_s, clock_s, device_s = self._best
        self.steady = abs(lateness_s - self._previous_s) < elapsed_s / 2
        self._previous_s = lateness_s
        self._readings.append((clock_s, device_s))
        self._recent.append(lateness_s)
        if self.steady and (not self._anchored or lateness_s < self._anchor_s - MAX_LEAD_S):
            self._whole = not self._anchored
            self._anchor_s, self._anchored = lateness_s, True

    def _correct(self, believable: Range) -> None:
        """Update `drift`, `stretch` and `mismatch` from the median slope of clock against device time."""
        if len(self._readings) < MIN_READINGS or not self._anchored:
            return
        clock_s, device_s = np.array(self._readings).T
        lag = len(clock_s) // 4  # Short enough for the median to ignore a step.
        slopes = (clock_s[lag:] - clock_s[:-lag]) / np.maximum(device_s[lag:] - device_s[:-lag], 1e-9)
        slope = _median(slopes.tolist())
        scatter = _median(np.abs(slopes - slope).tolist())
        plausible = believable[0] < slope < believable[1]
        is_clear = scatter < MAX_SCATTER * abs(slope - 1) and self.steady
        self.mismatch = slope if is_clear and not plausible and abs(slope - 1) > MAX_STEADY_SCATTER else None
        if not plausible or not (is_clear or scatter < MAX_STEADY_SCATTER):
            self.stretch = self.drift
            return
        is_full = len(self._readings) == READINGS
        if not self._correcting:
            if is_clear and self._has_added_up(clock_s - device_s, slope):
                if self._whole and not is_full:
                    self._anchor_s = float(np.quantile(clock_s - slope * device_s, 0.25))
            elif not is_full or abs(min(self._recent) - self._anchor_s) < SLOW_DRIFT_S:
                return
            self._correcting = True
        steer = (min(self._recent) - self._anchor_s) / (STEER_WINDOWS * self._window_s)
        self.drift = slope
        self.stretch = slope * (1 + max(-MAX_STEER, min(steer, MAX_STEER)))

    def _has_added_up(self, lateness_s: FloatArray, slope: float) -> bool:
        """Tell whether the lateness has changed enough, in the direction of `slope`, to be real drift.

        Periodic jitter also has a slope over short spans, but it does not accumulate.
        """
        change_s = lateness_s[-RECENT_READINGS:].min() - lateness_s[:RECENT_READINGS].min()
        return bool(
            change_s * math.copysign(1, slope - 1) > max(MIN_DRIFT_S / self._speed, MIN_DRIFT_CLOCK_S)
        )


def _median(values: list[float]) -> float:
    """Return the upper median.

    On lists this short it is several times quicker than numpy's, which matters with 500 devices.
    """
    return sorted(values)[len(values) // 2]
