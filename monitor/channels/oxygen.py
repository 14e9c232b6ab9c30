"""Clean an oximeter's readings, one a second, and compute a night's oxygen figures from them."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.events import SPO2, BoolArray, FloatArray, IntArray, Oxygen, SideSamples
from monitor.limits import MAX_SPO2_STEP_S, SPO2_RANGE
from monitor.timebase.by_second import PAGE_S, BySecond, second_at

HELD_S = 4  # A level counts once it has lasted this long, which is one reading of a ring.
# In percentage points a second. Blood loses oxygen more slowly than one breath restores it.
STEEPEST_FALL, STEEPEST_RISE = 4.0, 8.0
# Some oximeters move in steps, several seconds apart, so a steeper change is believed if it is held.
# A fall beyond this size, or twice that while SpO2 swings, must be held for longer.
LARGEST_STEP, POINTS_PER_S = 12.0, 0.5
SWINGING_S = 90  # SpO2 counts as swinging for this long after a step.
USUAL_SPO2 = 95.0  # What a first reading is compared with.
STUCK_S = 600  # No living finger gives one SpO2 and one pulse for so long.
RUN_IN_S = 120  # After this long, the filter for jumps no longer depends on where it started.

BASELINE_S = 120  # A desaturation is measured from the median of this time before it.
RUN_S = 75  # Falls this close together drag that median down, so each keeps the previous one's baseline.
RECOVERY = 2.0  # A desaturation ends when SpO2 has risen this many points from its nadir.
DEPTHS = (3.0, 4.0)
# A guard against a false all-clear also counts falls from the highest level of that time. It misses fewer
# hypopneas, but takes a ring's ordinary wandering for them too.
SENSITIVE_DEPTH = 3.0
N_COUNTS = len(DEPTHS) + 1
LOW_SPO2 = 90.0
LEAST_MEASURED_S = 600  # The least time with readings for which a desaturation index is given.
VERY_LOW_SPO2 = 88.0  # At or under this is the usual test of a need for oxygen.
LATE_S = 300  # Readings may come this far out of order and still count.
TENTHS = 10  # Readings are kept to a tenth of a point.
ROUNDING = 1e-6


class Readings(BySecond):
    """SpO2 in per cent for each second. A probe that is off, or an impossible jump, gives no reading."""

    def __init__(self) -> None:
        super().__init__(MAX_SPO2_STEP_S)

    def believed(self, first: int, end: int, horizon: int = 0) -> FloatArray:
        """Return the plausible readings of seconds `first` to `end` (exclusive), with NaN for the rest.

        Later seconds, up to `horizon`, are looked at to confirm that a sudden step was held.
        """
        values = self.between(first - RUN_IN_S, max(end, min(end + HELD_S, horizon)))
        low, high = SPO2_RANGE
        values = values.clip(0, 2 * high).round(1)
        values[~((values >= low) & (values <= high))] = np.nan
        return _without_jumps(values)[RUN_IN_S : RUN_IN_S + end - first]

    def latest(self, now_s: float) -> float | None:
        """Return the current reading at `now_s`, or None if the probe is off or the oximeter is silent."""
        if not self.end:
            return None
        end = second_at(now_s) + 1
        first = end - 1 - math.ceil(MAX_SPO2_STEP_S)
        came = np.flatnonzero(~np.isnan(self.between(first, end)))
        if not len(came):
            return None
        end = first + int(came[-1]) + 1
        recent = self.believed(end - HELD_S, end)
        return next((value for value in recent[::-1].tolist() if not math.isnan(value)), None)


def night_readings(side_samples: Iterable[SideSamples], duration_s: float) -> FloatArray:
    """Return a night's SpO2 for each second from its start, with NaN where there is no reading."""
    readings = Readings()
    for block in side_samples:
        if block.channel == SPO2:
            readings.put(block)
    return readings.believed(0, second_at(duration_s))


def is_stuck(spo2: FloatArray, pulse_bpm: FloatArray) -> BoolArray:
    """Flag the seconds in which SpO2 and pulse both stay unchanged for `STUCK_S` readings or more."""
    seconds = np.flatnonzero(~np.isnan(spo2 + pulse_bpm))
    changes = (np.diff(spo2[seconds], prepend=np.nan) != 0) | (
        np.diff(pulse_bpm[seconds], prepend=np.nan) != 0
    )
    runs = np.cumsum(changes)
    stuck = np.zeros(len(spo2), np.bool_)
    stuck[seconds] = np.bincount(runs)[runs] >= STUCK_S
    return stuck


def _without_jumps(values: FloatArray) -> FloatArray:
    """Return SpO2 readings with NaN for each steep change that is not then held.

    It edits `values` in place.
    """
    seconds = np.flatnonzero(~np.isnan(values))
    accepted, waited_s, stepped_s = USUAL_SPO2, 0, -math.inf
    doubted: list[int] = []
    for second, value in zip(seconds.tolist(), values[seconds].tolist(), strict=True):
        fall = accepted - value
        if not -STEEPEST_RISE <= fall <= STEEPEST_FALL:
            waited_s += 1
            largest = LARGEST_STEP * (2 if second - stepped_s <= SWINGING_S else 1)
            if waited_s < HELD_S or fall > largest + POINTS_PER_S * (waited_s - HELD_S):
                doubted.append(second)
                continue
            del doubted[1 - HELD_S :]
            stepped_s = second
        accepted, waited_s = value, 0
    values[doubted] = np.nan
    return values


def usual_levels(readings: FloatArray) -> FloatArray:
    """Return each second's baseline: the upper median of the `BASELINE_S` of readings that end with it."""
    if not len(readings):
        return readings
    recent = sliding_window_view(np.concatenate([np.full(BASELINE_S - 1, np.nan), readings]), BASELINE_S)
    counts = np.count_nonzero(~np.isnan(recent), axis=1)
    return np.asarray(np.sort(recent, axis=1)[np.arange(len(readings)), counts // 2])


def desaturations(readings: FloatArray, depth: float, levels: FloatArray | None = None) -> IntArray:
    """Find desaturations of `depth` points or more, and return the second at which each has lasted `HELD_S`.

    A fall is measured from `levels`, a baseline for each second. Without them it is measured from the highest
    level held in the preceding `BASELINE_S`.
    """
    seconds = np.flatnonzero(~np.isnan(readings))
    if len(seconds) < HELD_S:
        return seconds[:0]
    held = sliding_window_view(readings[seconds], HELD_S)
    seconds, at_least, at_most = seconds[HELD_S - 1 :], held.min(axis=1), held.max(axis=1)
    run_s = -math.inf if levels is None else RUN_S
    if levels is None:
        reached = np.zeros(BASELINE_S + len(readings))
        reached[BASELINE_S + seconds] = at_least
        levels = sliding_window_view(reached, BASELINE_S + 1).max(axis=1)

    found: list[int] = []
    peak, nadir = 0.0, None  # The peak since the last desaturation ended, and the nadir while one lasts.
    fell_from = 0.0  # The previous desaturation's baseline.
    for second, floor, ceiling, level in zip(
        seconds.tolist(), at_least.tolist(), at_most.tolist(), levels[seconds].tolist(), strict=True
    ):
        baseline = max(level, fell_from) if found and second - found[-1] <= run_s else level
        if nadir is None:
            peak = min(max(peak, floor), baseline)
            if peak - ceiling >= depth - ROUNDING:
                found.append(second)
                fell_from, nadir = peak, ceiling
        elif floor - nadir >= RECOVERY - ROUNDING or baseline - nadir < RECOVERY - ROUNDING:
            peak, nadir = floor, None  # It has recovered, or the low level has become the baseline.
        else:
            nadir = min(nadir, ceiling)
    return np.array(found, np.int64)


class OxygenTally:
    """Accumulates a night's SpO2 figures in fixed memory. Readings outside the night do not count."""

    def __init__(self) -> None:
        self._readings = Readings()
        self._settled = 0  # The seconds before this are in the counts.
        self._seconds_by_level = np.zeros(round(TENTHS * SPO2_RANGE[1]) + 1, np.int64)
        self._falls = np.zeros(N_COUNTS, np.int64)

    def add(self, block: SideSamples, now_s: float) -> None:
        """Add a block of SpO2 readings to a night that has lasted `now_s` so far."""
        self._readings.put(block)
        self._settle(now_s)

    @property
    def state(self) -> FloatArray:
        """The tally as one array, for a checkpoint: the counts, then the readings that are still needed."""
        unsettled = self._readings.between(self._first_needed, self._readings.end)
        return np.concatenate([[self._settled], self._falls, self._seconds_by_level, unsettled])

    @state.setter
    def state(self, values: FloatArray) -> None:
        levels_at = 1 + N_COUNTS
        readings_at = levels_at + len(self._seconds_by_level)
        self._settled, self._falls = int(values[0]), values[1:levels_at].astype(np.int64)
        self._seconds_by_level = values[levels_at:readings_at].astype(np.int64)
        self._readings = Readings()
        self._readings.forget(self._first_needed)
        self._readings.put(SideSamples(SPO2, self._first_needed, values[readings_at:], 1.0))

    @property
    def _first_needed(self) -> int:
        """The earliest second whose reading is needed to count the next page."""
        return max(0, self._settled - PAGE_S - RUN_IN_S)

    def figures(self, duration_s: float) -> Oxygen | None:
        """Return the oxygen figures for a night of `duration_s`, or None if it has no valid reading."""
        if not self._readings.end:
            return None
        self._settle(duration_s)
        seconds, falls = self._seconds_by_level, self._falls
        end = min(second_at(duration_s), self._readings.end)
        for first in range(self._settled, end, PAGE_S):
            more_seconds, more_falls = self._count(first, end)
            seconds, falls = seconds + more_seconds, falls + more_falls
        running = np.cumsum(seconds)
        measured_s = int(running[-1])
        if not measured_s:
            return None
        odi3, odi4, sensitive_odi3 = (
            3600 * count / measured_s if measured_s >= LEAST_MEASURED_S else None for count in falls.tolist()
        )
        return Oxygen(
            odi3=odi3,
            odi4=odi4,
            minutes_under_90=int(running[round(TENTHS * LOW_SPO2) - 1]) / 60,
            lowest=int(running.searchsorted(1)) / TENTHS,
            median=int(running.searchsorted(measured_s / 2)) / TENTHS,
            measured_min=measured_s / 60,
            sensitive_odi3=sensitive_odi3,
            minutes_to_88=int(running[round(TENTHS * VERY_LOW_SPO2)]) / 60,
        )

    def _settle(self, now_s: float) -> None:
        """Add to the totals each page that late readings can no longer change, and free old readings."""
        while self._settled + PAGE_S + LATE_S <= min(now_s, self._readings.end):
            seconds, falls = self._count(self._settled, self._settled + PAGE_S + LATE_S)
            self._seconds_by_level += seconds
            self._falls += falls
            self._settled += PAGE_S
            self._readings.forget(self._first_needed)

    def _count(self, first: int, horizon: int) -> tuple[IntArray, IntArray]:
        """Count the seconds at each SpO2 level, and the desaturations, in the page that starts at `first`.

        The page before is read too, so that a fall across the boundary is counted once.
        """
        readings = self._readings.believed(first - PAGE_S, min(first + PAGE_S, horizon), horizon)
        own = readings[PAGE_S:]
        levels = np.rint(TENTHS * own[~np.isnan(own)]).astype(np.int64)
        usual = usual_levels(readings)
        found = [desaturations(readings, depth, usual) for depth in DEPTHS]
        falls = [np.count_nonzero(at >= PAGE_S) for at in (*found, desaturations(readings, SENSITIVE_DEPTH))]
        return np.bincount(levels, minlength=len(self._seconds_by_level)), np.array(falls)
