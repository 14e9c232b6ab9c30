"""Put timestamped rows in order, and put their samples on an even grid.

Rows are arrays of two columns: seconds, and a value.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from monitor.events import FloatArray, Gap, Samples
from monitor.formats.recording import BLOCK_SAMPLES, counted, length_text
from monitor.formats.text.time_column import TimeColumn
from monitor.limits import MAX_GAP_S

LOOKAHEAD_ROWS = 2000  # Within which a clock that has strayed must come back.
MIN_RUN_ROWS = 3  # Fewer rows, cut off by jumps in time, are strays.
MIN_KNOT_ROWS = 4  # So that the cubic always has the samples after the last knot.
SNAP = 0.05  # Of a sample. A grid point this near to a row takes its value unchanged.
TICKS_PER_KNOT = 20  # Timestamps are averaged over so many of their steps, which takes out their jitter.


@dataclass
class Counts:
    """What reading a file came across."""

    skipped: int = 0
    gaps: int = 0
    gaps_s: float = 0.0
    resets: int = 0

    def facts(self) -> list[str]:
        return [
            f"{counted(self.gaps, 'gap')} of {length_text(self.gaps_s)} in all" if self.gaps else "",
            f"{counted(self.resets, 'clock jump')} closed up" if self.resets else "",
            f"{counted(self.skipped, 'row')} skipped",
        ]


def in_order(blocks: Iterable[FloatArray], clock: TimeColumn, counts: Counts) -> Iterator[FloatArray | None]:
    """Runs of rows, timed from the first, with no strays and with resets closed up. None marks a gap."""
    held = np.empty((0, 2))
    last_s, shift_s = math.nan, 0.0
    for block in chain(blocks, [None]):
        rows = held if block is None else np.concatenate([held, block])
        times_s = rows[:, 0]
        limit = len(rows) if block is None else len(rows) - LOOKAHEAD_ROWS
        ends = np.append(np.flatnonzero(np.abs(np.diff(times_s)) > clock.gap_s) + 1, len(rows))
        position = 0
        while position < limit:
            end = int(ends[np.searchsorted(ends, position, side="right")])
            jump_s = times_s[position] - last_s
            if not abs(jump_s) <= clock.gap_s:
                if strays := _strays(
                    times_s[position : position + LOOKAHEAD_ROWS], end - position, last_s, clock
                ):
                    counts.skipped += strays
                    position += strays
                    continue
                if math.isnan(last_s):
                    shift_s = -times_s[position]
                elif 0 < jump_s <= MAX_GAP_S:
                    yield None
                else:
                    counts.resets += 1
                    shift_s += clock.step_s - jump_s
            run = rows[position : min(end, limit)]
            yield run + np.array([shift_s, 0.0])
            last_s, position = run[-1, 0], position + len(run)
        held = rows[position:]


def _strays(times_s: FloatArray, run_rows: int, last_s: float, clock: TimeColumn) -> int:
    """How many of these rows, which follow a jump from `last_s`, are out of place."""
    ahead_s = times_s - last_s
    allowed_s = clock.gap_s + 1.5 * clock.step_s * np.arange(len(times_s))
    back = (ahead_s >= 0) & (ahead_s <= allowed_s)
    if ahead_s[0] > 0:
        back &= ahead_s < ahead_s[0] - clock.gap_s
    if back.any():
        return int(np.argmax(back))
    is_between = run_rows < len(times_s) and 0 < ahead_s[0] < ahead_s[run_rows] <= MAX_GAP_S
    return run_rows if run_rows < MIN_RUN_ROWS and not is_between else 0


class EvenGrid:
    """Resamples runs of rows at one rate, wherever their timestamps put them."""

    def __init__(self, clock: TimeColumn, rate_hz: float, counts: Counts) -> None:
        self._rate_hz, self._tick_s, self._counts = rate_hz, clock.tick_s, counts
        smoothed_rows = 0 if clock.uneven else round(TICKS_PER_KNOT * clock.tick_s * rate_hz)
        self._knot_rows = min(max(MIN_KNOT_ROWS, smoothed_rows), BLOCK_SAMPLES)
        self._zero_s = math.nan  # The time of sample 0.
        self._sent = 0  # Samples so far, those of gaps included.
        self._rows = np.empty((0, 2))  # Of the present run, from just before the last knot.
        self._used = 0  # How many of those are already in a knot.
        self._knot: tuple[float, float] | None = None  # The last one: its place in `_rows`, and its time.

    def blocks(self, runs: Iterable[FloatArray | None]) -> Iterator[Samples | Gap]:
        for run in chain(runs, [None]):
            if run is not None:
                self._rows = np.concatenate([self._rows, run])
            if len(self._rows):
                yield from self._advance(closing=run is None)

    def _advance(self, closing: bool) -> Iterator[Samples | Gap]:
        """Join the mean times of groups of rows with straight lines, and sample along them."""
        rows, size = self._rows, self._knot_rows
        if closing and self._knot is None:
            size = min(size, len(rows))
        groups = (len(rows) - self._used) // size
        if not (groups or closing):
            return
        places = self._used + (size - 1) / 2 + size * np.arange(groups)
        times_s = rows[self._used : self._used + groups * size, 0].reshape(groups, size).mean(axis=1)
        if self._knot is None:
            self._knot = (0.0, self._near(rows[0, 0], times_s[0] - places[0] / self._rate_hz))
            yield from self._skip_to(self._knot[1])
        places, times_s = np.append(self._knot[0], places), np.append(self._knot[1], times_s)
        if closing:
            end = len(rows) - 0.5
            end_s = self._near(rows[-1, 0], times_s[-1] + (end - places[-1]) / self._rate_hz)
            times_s = np.append(times_s, end_s)
            places = np.append(places, end)
        times_s = np.maximum.accumulate(times_s)
        due = math.ceil((times_s[-1] - self._zero_s) * self._rate_hz)
        while self._sent < due:
            grid_s = (
                self._zero_s + np.arange(self._sent, min(due, self._sent + BLOCK_SAMPLES)) / self._rate_hz
            )
            self._sent += len(grid_s)
            yield Samples(_cubic(rows[:, 1], np.interp(grid_s, times_s, places)), self._rate_hz)
        if closing:
            self._rows, self._used, self._knot = rows[:0], 0, None
        else:
            first = max(0, int(places[-1]) - 2)
            self._rows, self._used = rows[first:], self._used + groups * size - first
            self._knot = (places[-1] - first, times_s[-1])

    def _near(self, stamp_s: float, estimate_s: float) -> float:
        """The ends of a run are estimated at the usual rate, but cannot be far from their own timestamps."""
        return min(max(estimate_s, stamp_s - self._tick_s), stamp_s + self._tick_s)

    def _skip_to(self, time_s: float) -> Iterator[Gap]:
        if math.isnan(self._zero_s):
            self._zero_s = time_s
        missing = round((time_s - self._zero_s) * self._rate_hz) - self._sent
        if missing > 0:
            self._sent += missing
            self._counts.gaps += 1
            self._counts.gaps_s += missing / self._rate_hz
            yield Gap(missing / self._rate_hz, "not recorded")


def _cubic(values: FloatArray, places: FloatArray) -> FloatArray:
    """Catmull-Rom interpolation. A straight line would shave R waves by an amount that drifts."""
    whole = (places + SNAP).astype(np.int64)
    part = places - whole
    part[part < SNAP] = 0
    if not part.any():
        return values.take(whole, mode="clip")
    a, b, c, d = (values.take(whole + offset, mode="clip") for offset in (-1, 0, 1, 2))
    result: FloatArray = b + 0.5 * part * (
        c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a))
    )
    return result
