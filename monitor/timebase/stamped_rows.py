"""Repair timestamps: find how they advance, put their rows in order, and tell a gap from a fault.

Rows are arrays of two columns: seconds, and a value. They come from a file's table or a board's lines.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.events import FloatArray
from monitor.limits import MAX_GAP_S

UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
TYPICAL_STEP_S = 1 / 300  # A typical time between ECG samples, for guessing a time unit.
STAMP_RANGES = (2**16, 2**32)  # Where an Arduino's `unsigned int` and `unsigned long` wrap.
MIN_GAP_S = 0.25  # A shorter hole is bridged.
LONGEST_PACKET_S = 2.5  # No device holds its samples back for longer before it stamps them.
LOOKAHEAD_ROWS = 2000  # A clock that has strayed must come back within this many rows.
MIN_RUN_ROWS = 3  # Fewer rows, cut off by jumps in time, are strays.
MAX_REPEAT_S = 5.0  # A device's clock that steps back further has been reset.
ARRIVAL_JITTER_S = 2.0  # A strap sends its intervals about once a second, and they are stamped on arrival.
STEADY_ROWS = 9  # A timestamp counts once most of this many agree with it.
# A record that starts less late than this is taken as rounded. The lateness adds up until it counts as a gap.
ONSET_ROUNDING_S = 0.02


@dataclass(frozen=True)
class Cadence:
    """A description of how timestamps advance from row to row."""

    unit_s: float  # The unit that the timestamps were written in.
    step_s: float  # The mean time between rows, leaving gaps out.
    tick_s: float  # The usual size of a change in timestamp. It exceeds `step_s` where rows share one.
    gap_s: float  # A longer step is a gap.
    jitter: float = 0.0  # How far steps are from the average, as a share of it.
    uneven: bool = False  # The samples were taken at uneven times, and not just stamped at them.
    exact: bool = False  # A device stamped each sample as it took it, so no stamp is to be smoothed.


@dataclass
class Counts:
    """Counts of the faults that were found in the rows."""

    skipped: int = 0
    gaps: int = 0
    gaps_s: float = 0.0
    resets: int = 0
    reordered: int = 0  # Frames that came late and were moved back.


class RowRun(NamedTuple):
    """Consecutive rows with no jump in time.

    Times count from the stream's first row, with clock resets closed up.
    """

    rows: FloatArray
    follows: Literal["gap", "reset"] | None


def likeliest_unit_s(step: float, expected_step_s: float = TYPICAL_STEP_S) -> float:
    """Return the unit (s, ms, us or ns, in seconds) that brings `step` nearest to `expected_step_s`."""
    return min(UNITS_S.values(), key=lambda unit_s: abs(math.log(step * unit_s / expected_step_s)))


def find_cadence(stamps: FloatArray, unit_s: float) -> Cadence | None:
    """Estimate how timestamps advance, or return None if they do not advance overall.

    At least one timestamp must be above the one before it.
    """
    times_s = (stamps - np.median(stamps)) * unit_s
    steps_s = np.diff(times_s)
    tick_s = _tick_s(steps_s[steps_s > 0])
    gap_s = max(MIN_GAP_S, 2.5 * tick_s)
    moved = np.flatnonzero(steps_s) + 1
    spans_s, rows = np.diff(times_s[moved]), np.diff(moved)
    usual = np.abs(spans_s) <= gap_s
    if spans_s[usual].sum() <= 0:
        return None
    step_s = _nominal_step_s(steps_s) or float(spans_s[usual].sum() / rows[usual].sum())
    errors = np.clip(steps_s / step_s - 1, -1, 1)
    jitter = float(np.mean(np.abs(errors)))
    # A late stamp makes one step long and the next short. A late sample delays all that follow.
    catches_up = np.sum(errors[1:] * errors[:-1]) < -0.1 * np.sum(errors**2)
    uneven = jitter > 0.1 and not catches_up and tick_s < 1.5 * step_s and np.mean(steps_s > 0) > 0.99
    return Cadence(unit_s, step_s, tick_s, gap_s, jitter, bool(uneven))


def _tick_s(forward_s: FloatArray) -> float:
    """Return the usual forward step of the timestamps: the median, with each step weighted by its length."""
    short_s = np.sort(forward_s[forward_s <= LONGEST_PACKET_S])
    if len(short_s) <= len(forward_s) / 2:
        return float(np.median(forward_s))
    return float(short_s[np.searchsorted(np.cumsum(short_s), short_s.sum() / 2)])


def _nominal_step_s(steps_s: FloatArray) -> float | None:
    """Return the step of a steady clock, unaffected by lost rows and small corrections.

    Return None if the steps are not steady.
    """
    median_s = float(np.median(steps_s))
    steady_s = steps_s[np.abs(steps_s - median_s) < 0.2 * median_s]
    if len(steady_s) < 0.99 * len(steps_s):
        return None
    is_rounded = np.mean(np.abs(steady_s - steady_s.round(4)) < 1e-6) > 0.98
    mostly_equal = np.mean(np.abs(steady_s - median_s) < 1e-6) > 0.8
    if mostly_equal and not is_rounded:
        steady_s = steady_s[steady_s < median_s + 2e-6]
    return float(np.mean(steady_s))


def in_order(blocks: Iterable[FloatArray], cadence: Cadence, counts: Counts) -> Iterator[RowRun]:
    """Yield a whole file's rows as ordered runs, and add the faults that are found to `counts`."""
    order = RowOrder(cadence, counts)
    for block in blocks:
        yield from order.add(block, keep_rows=LOOKAHEAD_ROWS)
    yield from order.add(np.empty((0, 2)))


class RowOrder:
    """Splits rows into ordered runs.

    It puts swapped frames back, drops stray and repeated rows, and tells a gap from a clock that has wrapped
    or been reset.
    """

    def __init__(self, cadence: Cadence, counts: Counts) -> None:
        self._cadence, self._counts = cadence, counts
        self._back_s = 0.0 if cadence.exact else cadence.gap_s  # Jitter can step back this far.
        self._held = np.empty((0, 2))
        self._last_s, self._shift_s = math.nan, 0.0

    def add(self, block: FloatArray, keep_rows: int = 0, wait_rows: int = 0) -> list[RowRun]:
        """Take more rows, and return the runs that later rows can no longer change.

        The last `keep_rows` rows are kept for the next call, as is a jump with under `wait_rows` after it.
        """
        rows, cadence = np.concatenate([self._held, block]), self._cadence
        self._unswap(rows)
        times_s, limit = rows[:, 0], len(rows) - keep_rows
        steps_s = np.diff(times_s)
        ends = np.append(np.flatnonzero((steps_s > cadence.gap_s) | (steps_s < -self._back_s)) + 1, len(rows))
        runs, position = [], 0
        while position < limit:
            end = int(ends[np.searchsorted(ends, position, side="right")])
            jump_s = times_s[position] - self._last_s
            follows: Literal["gap", "reset"] | None = None
            if wrap_s := self._wrap_s(jump_s):
                self._shift_s += wrap_s
            elif not -self._back_s <= jump_s <= cadence.gap_s:
                if len(rows) - position < (wait_rows if jump_s > 0 else min(wait_rows, MIN_RUN_ROWS)):
                    break
                if strays := self._strays(times_s[position : position + LOOKAHEAD_ROWS], end - position):
                    self._counts.skipped += strays
                    position += strays
                    continue
                if math.isnan(self._last_s):
                    self._shift_s = -times_s[position]
                elif 0 < jump_s <= MAX_GAP_S:
                    follows = "gap"
                else:
                    follows = "reset"
                    self._counts.resets += 1
                    self._shift_s += cadence.step_s - jump_s
            run = rows[position : min(end, limit)]
            runs.append(RowRun(run + np.array([self._shift_s, 0.0]), follows))
            self._last_s, position = run[-1, 0], position + len(run)
        self._held = rows[position:]
        return runs

    def _unswap(self, rows: FloatArray) -> None:
        """Move each late frame, in place, into the hole that it fills exactly.

        Mere jitter leaves no such hole, and is left alone.
        """
        times_s, tick_s = rows[:, 0], self._cadence.tick_s
        backs = np.flatnonzero(times_s[1:] < times_s[:-1]) + 1
        if not len(backs):
            return
        is_frame = np.diff(backs, append=len(rows)) >= MIN_RUN_ROWS
        for late in backs[is_frame & (times_s[backs - 1] - times_s[backs] > tick_s / 2)].tolist():
            first = max(0, late - LOOKAHEAD_ROWS)
            earlier = np.flatnonzero(times_s[first:late] <= times_s[late])
            hole = first + int(earlier[-1]) + 1 if len(earlier) else first
            before_s = times_s[hole - 1] if hole else self._last_s
            frame_s = times_s[late : late + LOOKAHEAD_ROWS]
            size = int(np.argmin(np.append((frame_s >= frame_s[0]) & (frame_s < times_s[hole]), False)))
            joins_s = (frame_s[0] - before_s, times_s[hole] - frame_s[size - 1])
            fits = all(abs(join_s - tick_s) < tick_s / 2 for join_s in joins_s)
            if fits and min(size, late - hole) >= MIN_RUN_ROWS:
                rows[hole : late + size] = np.roll(rows[hole : late + size], size, axis=0)
                self._counts.reordered += 1

    def _wrap_s(self, jump_s: float) -> float:
        """Return the range of the 16- or 32-bit clock whose overflow explains this jump, or else zero."""
        if jump_s < -self._cadence.gap_s:
            for stamps in STAMP_RANGES:
                range_s = stamps * self._cadence.unit_s
                if 0 <= jump_s + range_s <= self._cadence.gap_s:
                    return range_s
        return 0.0

    def _strays(self, times_s: FloatArray, run_rows: int) -> int:
        """Return how many of the first rows after a jump are strays or repeats, and should be dropped."""
        ahead_s, cadence = times_s - self._last_s, self._cadence
        if cadence.exact and -MAX_REPEAT_S < ahead_s[0] < 0:  # A link cannot wait for a repeat to end.
            return int(np.sum(ahead_s[:run_rows] < 0))
        allowed_s = cadence.gap_s + 1.5 * cadence.step_s * np.arange(len(times_s))
        back = (ahead_s >= 0) & (ahead_s <= allowed_s)
        if ahead_s[0] > 0:
            back &= ahead_s < ahead_s[0] - cadence.gap_s
        if back.any():
            return int(np.argmax(back))
        is_between = run_rows < len(times_s) and 0 < ahead_s[0] < ahead_s[run_rows] <= MAX_GAP_S
        return run_rows if run_rows < MIN_RUN_ROWS and not is_between else 0


def with_pauses(
    intervals_s: FloatArray, stamps_s: FloatArray, cadence: Cadence, counts: Counts
) -> FloatArray:
    """Return the RR intervals with a pause inserted wherever the timestamps run ahead of their sum."""
    stamped = np.flatnonzero(np.isfinite(stamps_s))
    if len(stamped) < STEADY_ROWS:
        return intervals_s
    lags_s = np.pad((stamps_s - np.cumsum(intervals_s))[stamped], STEADY_ROWS // 2, mode="reflect")
    lags_s = np.median(sliding_window_view(lags_s, STEADY_ROWS), axis=1)
    tolerance_s = ARRIVAL_JITTER_S + cadence.tick_s
    places, pauses_s, known_s = [], [], lags_s[0]
    for place, lag_s in zip(stamped.tolist(), lags_s.tolist(), strict=True):
        pause_s = lag_s - known_s
        if not -10 * tolerance_s < pause_s <= MAX_GAP_S:
            counts.resets += 1
            known_s = lag_s
        elif pause_s > tolerance_s:
            places.append(place)
            pauses_s.append(pause_s)
            known_s = lag_s
    return np.insert(intervals_s, places, pauses_s)


def record_gaps(onsets_s: list[float], record_s: float, counts: Counts) -> dict[int, float]:
    """Return the seconds missing before each fixed-length record that follows a gap, by the record's index.

    An onset that is out of line is ignored and counted in `counts`. Its record is kept.
    """
    gaps_s, due_s = {}, 0.0
    for index, (onset_s, next_s) in enumerate(pairwise([*onsets_s, math.inf])):
        late_s = onset_s - due_s
        if (late_s >= ONSET_ROUNDING_S and due_s < next_s < onset_s) or not late_s > -record_s:
            counts.skipped += 1
        elif late_s > MAX_GAP_S:
            counts.skipped += 1
            due_s = onset_s
        elif late_s >= ONSET_ROUNDING_S:
            gaps_s[index] = late_s
            due_s = onset_s
        due_s += record_s
    counts.gaps, counts.gaps_s = len(gaps_s), sum(gaps_s.values())
    return gaps_s
