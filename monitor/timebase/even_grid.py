"""Resample runs of timestamped rows at one constant rate."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.events import FloatArray, Gap, Samples
from monitor.timebase.stamped_rows import Cadence, Counts, RowRun

BLOCK_SAMPLES = 1 << 17  # A megabyte: long enough to hide the cost of a call, short enough to stay in cache.
MIN_KNOT_ROWS = 4  # So that the cubic always has the samples after the last knot.
SNAP = 0.05  # A grid point within this share of a sample of a row takes that row's value.
ROUNDING = 1e-4  # Takes the place of `SNAP` for exact timestamps.
TICKS_PER_KNOT = 20  # Timestamps are averaged over this many ticks, to remove their jitter.


class EvenGrid:
    """Resamples timestamped rows at `rate_hz`, with a `Gap` wherever rows are missing.

    Rows are timed by knots, each the mean timestamp of a group of rows, which smooths out jitter. With exact
    timestamps every row is a knot, and values are interpolated linearly, which needs no later row.
    """

    def __init__(self, cadence: Cadence, rate_hz: float, counts: Counts) -> None:
        self._rate_hz, self._tick_s, self._counts = rate_hz, cadence.tick_s, counts
        self._exact = cadence.exact
        smoothed_rows = 0 if cadence.uneven else round(TICKS_PER_KNOT * cadence.tick_s * rate_hz)
        self._knot_rows = 1 if cadence.exact else min(max(MIN_KNOT_ROWS, smoothed_rows), BLOCK_SAMPLES)
        self._zero_s = math.nan  # The time of sample 0.
        self._sent = 0  # Samples so far, those of gaps included.
        self._rows = np.empty((0, 2))  # The current run's rows, from just before the last knot.
        self._used = 0  # How many of those are already in a knot.
        self._knot: tuple[float, float] | None = None  # The last knot's position in `_rows`, and its time.

    def blocks(self, runs: Iterable[RowRun]) -> Iterator[Samples | Gap]:
        """Yield the samples and gaps for all the runs of a file, through to its last row."""
        for run in runs:
            yield from self.add(run)
        yield from self._advance(closing=True)

    def add(self, run: RowRun) -> Iterator[Samples | Gap]:
        """Take the next run of rows, and yield the samples and gaps that can now be computed."""
        if run.follows == "gap":
            yield from self._advance(closing=True)
        self._rows = np.concatenate([self._rows, run.rows])
        yield from self._advance(closing=False)

    def _advance(self, closing: bool) -> Iterator[Samples | Gap]:
        """Yield the samples up to the latest complete knot, or with `closing` to the end of the run.

        The times of the rows between two knots are interpolated linearly.
        """
        rows, size = self._rows, self._knot_rows
        if not len(rows):
            return
        if closing and self._knot is None:
            size = min(size, len(rows))
        groups = (len(rows) - self._used) // size
        if not (groups or closing):
            return
        places = self._used + (size - 1) / 2 + size * np.arange(groups)
        times_s = rows[self._used : self._used + groups * size, 0].reshape(groups, size).mean(axis=1)
        if self._knot is None:
            self._knot = (0.0, self._clamped(rows[0, 0], times_s[0] - places[0] / self._rate_hz))
            yield from self._skip_to(self._knot[1])
        places, times_s = np.append(self._knot[0], places), np.append(self._knot[1], times_s)
        if closing:
            end = len(rows) - 0.5
            end_s = self._clamped(rows[-1, 0], times_s[-1] + (end - places[-1]) / self._rate_hz)
            times_s = np.append(times_s, end_s)
            places = np.append(places, end)
        times_s = np.maximum.accumulate(times_s)
        margin = ROUNDING if self._exact else 0.0
        due = math.ceil((times_s[-1] - self._zero_s) * self._rate_hz + margin)
        while self._sent < due:
            grid_s = (
                self._zero_s + np.arange(self._sent, min(due, self._sent + BLOCK_SAMPLES)) / self._rate_hz
            )
            self._sent += len(grid_s)
            values = _interpolated(rows[:, 1], np.interp(grid_s, times_s, places), self._exact)
            yield Samples(values, self._rate_hz)
        if closing:
            self._rows, self._used, self._knot = rows[:0], 0, None
        else:
            first = max(0, int(places[-1]) - 2)
            self._rows, self._used = rows[first:], self._used + groups * size - first
            self._knot = (places[-1] - first, times_s[-1])

    def _clamped(self, stamp_s: float, estimate_s: float) -> float:
        """Clamp the estimated time of a run's first or last row to within one tick of its timestamp."""
        return min(max(estimate_s, stamp_s - self._tick_s), stamp_s + self._tick_s)

    def _skip_to(self, time_s: float) -> Iterator[Gap]:
        """Yield a gap for any samples missing before `time_s`. The first call sets time zero."""
        if math.isnan(self._zero_s):
            self._zero_s = time_s
        missing = round((time_s - self._zero_s) * self._rate_hz) - self._sent
        if missing > 0:
            self._sent += missing
            self._counts.gaps += 1
            self._counts.gaps_s += missing / self._rate_hz
            yield Gap(missing / self._rate_hz, "not recorded")


def _interpolated(values: FloatArray, places: FloatArray, straight: bool) -> FloatArray:
    """Interpolate `values` at fractional indices, by Catmull-Rom spline or, with `straight`, linearly.

    The spline is preferred, as a straight line shaves R waves by an amount that drifts.
    """
    snap = ROUNDING if straight else SNAP
    whole = (places + snap).astype(np.int64)
    part = places - whole
    part[part < snap] = 0
    if not part.any():
        return values.take(whole, mode="clip")
    if straight:
        return np.asarray(np.interp(whole + part, np.arange(len(values)), values))
    a, b, c, d = (values.take(whole + offset, mode="clip") for offset in (-1, 0, 1, 2))
    result: FloatArray = b + 0.5 * part * (
        c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a))
    )
    return result
