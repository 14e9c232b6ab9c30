"""Read a column of RR intervals, or of beat times."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.recording import (
    MIN_GAP_S,
    Hints,
    Recording,
    beat_recording,
    count_gaps,
    counted,
    doubt_cover,
)
from monitor.formats.recordings.content import INTERVAL_RANGE_S, RESTING_RANGE_S, interval_unit_s
from monitor.formats.text.layout import IN_SAMPLES, stated_length_s
from monitor.formats.text.table import Column, Table
from monitor.formats.text.time_column import (
    TimeColumn,
    find_clock,
    find_start,
    seconds_reader,
    stated_unit_s,
    time_columns,
)
from monitor.limits import MAX_GAP_S, check_duration
from monitor.remedies import Message, Remedy
from monitor.timebase.stamped_rows import UNITS_S, Cadence, Counts, in_order, with_pauses

TYPICAL_INTERVAL_S = 0.9
BLUETOOTH_TICK_S = 1 / 1024
TICK_ROWS = 200  # Over this many rows, even stamps in whole seconds tell 1/1024 s from 1 ms.
JUNK_S = 0.1  # No heartbeat is this short.
LONGEST_PAUSE_S = 3600.0  # With no timestamps beside it, a longer interval is taken to be corrupt.
MAX_LEAD_IN_S = 3600.0  # Beat times that start later are on a clock that did not start with the recording.
MAX_LENGTH_RATIO = 100  # A stated length that is further beyond the intervals' is not in seconds.


def open_intervals(table: Table, column: Column, hints: Hints) -> Recording:
    """Open a column of RR intervals as a recording of beats, with any pauses that its timestamps show."""
    name = str(table.path)
    unit_s = _interval_unit_s(table, column, hints)
    clock = interval_clock(table, column)
    if clock and not keeps_time(column, clock):
        raise InputError(
            f"the intervals in {column} of {name} do not add up to the time that passes in {clock.column}, "
            "so it does not list every beat. Export the beat-to-beat intervals, or the ECG."
        )
    counts = Counts()
    rows = table.all_rows(counts, column, *([clock.column] if clock else []))
    intervals_s = as_seconds(rows[:, 0], unit_s)
    stamps_s = _seconds(table, clock, rows[:, 1]) if clock else None
    if unit_s == UNITS_S["ms"] and _counts_ticks(column, intervals_s, stamps_s):
        unit_s, intervals_s = BLUETOOTH_TICK_S, rows[:, 0] * BLUETOOTH_TICK_S
    corrupt = _corrupt(intervals_s, stamps_s)
    usable = (intervals_s > 0) & (intervals_s <= MAX_GAP_S) & ~corrupt
    usable[-1] &= intervals_s[-1] <= MIN_GAP_S  # A long last value is a spreadsheet's total.
    counts.skipped += int((~usable).sum())
    doubted = int((corrupt & (intervals_s > MIN_GAP_S))[:-1].sum()) if stamps_s is None else 0
    intervals_s = intervals_s[usable]
    if clock and stamps_s is not None:
        intervals_s = with_pauses(intervals_s, stamps_s[usable], clock.cadence, counts)
    times_s = np.concatenate([[0.0], np.cumsum(_unglued(intervals_s))])
    what = f"{len(intervals_s):,} RR intervals in {_unit_name(unit_s)} from {column}"
    recording = _recording(table, times_s, clock, what, counts)
    doubt = (
        f"{name} has {counted(doubted, 'corrupt interval')}, left out. "
        "If time was lost there, the times after it are too early."
    )
    return replace(recording, warnings=(*recording.warnings, doubt)) if doubted else recording


def _counts_ticks(column: Column, intervals_s: FloatArray, stamps_s: FloatArray | None) -> bool:
    """Tell whether intervals that pass for milliseconds are in Bluetooth's 1/1024 s, by heading or clock."""
    if "1024" in column.name:
        return True
    if stamps_s is None or len(stamps_s) < 2 * TICK_ROWS or not _is_whole(column):
        return False
    added_s, passed_s = (
        times_s[TICK_ROWS:] - times_s[:-TICK_ROWS] for times_s in (np.cumsum(intervals_s), stamps_s)
    )
    ratios = added_s[passed_s > 0] / passed_s[passed_s > 0]
    return bool(len(ratios) and abs(np.median(ratios) - 1.024) < 0.008)


def _corrupt(intervals_s: FloatArray, stamps_s: FloatArray | None) -> NDArray[np.bool_]:
    """Mark the intervals that are corrupt values, as opposed to real pauses.

    A pause is one long interval. It is corrupt if the timestamps contradict it or, with no timestamps, if it
    lasts over an hour or lies among impossible values, which are then marked too.
    """
    is_long = intervals_s > MIN_GAP_S
    if stamps_s is not None:
        steps_s = np.nan_to_num(np.diff(stamps_s, prepend=stamps_s[:1], append=stamps_s[-1:]), nan=np.inf)
        is_denied = is_long & (np.maximum(steps_s[:-1], steps_s[1:]) < intervals_s / 2)
        return np.asarray(is_denied & ~_is_glued(intervals_s))
    is_junk = (intervals_s > 0) & (intervals_s < JUNK_S)
    nearby = np.convolve(np.pad(is_junk | (intervals_s > 10 * MIN_GAP_S), 3), np.ones(7), "valid")
    is_among_junk = (
        (is_long | is_junk) & (nearby > 1) & (np.convolve(np.pad(is_long, 3), np.ones(7), "valid") > 0)
    )
    return np.asarray((is_among_junk | (intervals_s > LONGEST_PAUSE_S)) & ~_is_glued(intervals_s))


def open_beat_times(table: Table, column: Column, hints: Hints) -> Recording:
    """Open a column of beat times as a recording of beats."""
    clock = beat_clock(table, column, hints)
    if clock is None:
        cause = f"cannot tell the unit of the beat times in {column} of {table.path}."
        raise InputError(Message(cause, Remedy.GIVE_UNIT_OR_RATE))
    counts = Counts()
    stamps_s = _seconds(table, clock, table.all_rows(counts, column)[:, 0])
    runs = in_order([np.column_stack([stamps_s, stamps_s])], clock.cadence, counts)
    rows = np.concatenate([np.empty((0, 2)), *(run.rows for run in runs)])
    lead_in_s = rows[0, 1] if len(rows) and 0 < rows[0, 1] < MAX_LEAD_IN_S and not column.is_clock else 0.0
    times_s = np.unique(rows[:, 0] + lead_in_s)
    times_s = times_s[times_s >= 0]
    what = f"{len(times_s):,} beat times in {_unit_name(clock.cadence.unit_s)} from {column}"
    return _recording(table, times_s, clock, what, counts)


def open_own_beats(table: Table) -> Recording:
    """Open our own export of beats, keeping each beat's quality and its time from the night's start."""
    counts = Counts()
    rows = table.all_rows(counts, *table.columns[:2])
    times_s, firsts = np.unique(rows[:, 0].clip(0), return_index=True)
    quality = np.nan_to_num(rows[firsts, 1], posinf=0).clip(0, 1)
    return _recording(table, times_s, None, f"{len(times_s):,} beats of our own export", counts, quality)


def beat_clock(table: Table, column: Column, hints: Hints) -> TimeColumn | None:
    """Return a column as a clock of beat times, in a unit that makes its steps heartbeats, or None."""
    if column.direction <= 0:
        return None
    step = float(np.median(np.diff(column.values)))
    whole = _is_whole(column)
    rates_hz = [rate_hz for rate_hz in (table.layout.rate_hz, hints.rate_hz) if rate_hz and whole]
    stated = [stated_s] if (stated_s := stated_unit_s(column, hints)) else [1 / hz for hz in rates_hz]
    unit_s = next((unit for unit in stated if _within(step * unit, INTERVAL_RANGE_S)), None)
    guessed = unit_s is None
    if guessed and not (stated_s or (whole and hints.rate_hz) or _counts_samples(column)):
        # Sample numbers at 250 to 500 Hz would pass for the milliseconds of a racing heart.
        usual_s = RESTING_RANGE_S if whole else INTERVAL_RANGE_S
        unit_s = next((unit for unit in UNITS_S.values() if _within(step * unit, usual_s)), None)
    if unit_s is None:
        return None
    return TimeColumn(column, Cadence(unit_s, step * unit_s, step * unit_s, MIN_GAP_S), guessed)


def interval_clock(table: Table, column: Column) -> TimeColumn | None:
    """Find the timestamps beside a column of intervals, preferring those that the intervals add up to."""
    step_s = TYPICAL_INTERVAL_S * len(column.values) / len(column.cells)
    clocks = (
        find_clock(other, Hints(), step_s) for other in time_columns(table) if other.index != column.index
    )
    usable = (
        clock for clock in clocks if clock and (clock.column.role == "time" or keeps_time(column, clock))
    )
    return min(usable, key=lambda clock: not keeps_time(column, clock), default=None)


def keeps_time(column: Column, clock: TimeColumn) -> bool:
    """Tell whether a column's values, read as RR intervals, add up to the time that passes on `clock`."""
    unit_s = interval_unit_s(column.values)
    both = np.isfinite(column.cells) & np.isfinite(clock.column.cells)
    if unit_s is None or both.sum() < 2:
        return False
    sums_s = np.cumsum(as_seconds(column.cells[both], unit_s))
    times_s, tick_s = clock.column.cells[both] * clock.cadence.unit_s, clock.cadence.tick_s
    steps_s = np.diff(times_s)
    if np.mean(np.abs(steps_s - tick_s) < 1e-3 * tick_s) > 0.995:
        # Evenly spaced rows are periodic readings, which may add up by chance. So the sum must stay in step.
        return bool(np.ptp(np.cumsum((steps_s - np.diff(sums_s))[steps_s < MIN_GAP_S + tick_s])) < 2)
    rows = min(round(30 * max(tick_s, 1)), len(sums_s) // 2)
    added_s, passed_s = np.median(sums_s[rows:] - sums_s[:-rows]), np.median(times_s[rows:] - times_s[:-rows])
    return bool(abs(added_s - passed_s) <= 0.1 * passed_s + (tick_s if rows < 30 * tick_s else 0))


def as_seconds(values: FloatArray, unit_s: float) -> FloatArray:
    """Convert intervals to seconds, allowing for a thousands mark that was taken for a decimal mark.

    Among milliseconds, `1.114` is 1,114 ms. Among what seem to be seconds, `987` is 987 ms.
    """
    low, high = INTERVAL_RANGE_S
    if unit_s == 0.001:
        return np.where((values >= 1) & (values <= high) & (values % 1 != 0), values, values * unit_s)
    whole_ms = (values >= 1000 * low) & (values < 1000) & (values % 1 == 0)
    return np.where(whole_ms, values / 1000, values) if unit_s == 1 else values * unit_s


def likely_unit_s(table: Table, column: Column) -> float | None:
    """Guess the seconds in one unit of a column of intervals, or return None if no unit suits a heart.

    Under a stated sample rate, whole numbers are milliseconds or samples, whichever suits a resting heart.
    """
    rate_hz = table.layout.rate_hz
    if rate_hz and _is_whole(column) and not (time_columns(table) or stated_unit_s(column, Hints())):
        for unit_s in (0.001, 1 / rate_hz):
            if _within(float(np.median(column.values)) * unit_s, RESTING_RANGE_S):
                return unit_s
    return interval_unit_s(column.values)


def _seconds(table: Table, clock: TimeColumn, cells: FloatArray) -> FloatArray:
    """Convert a clock's cells to seconds, allowing for a change of summer time."""
    return seconds_reader(clock, find_start(table, clock)[0])(cells)


def _interval_unit_s(table: Table, column: Column, hints: Hints) -> float:
    """Return the seconds in one unit of a column of intervals, using the user's hints, or raise an error."""
    unit_s = likely_unit_s(table, column)
    low, high = INTERVAL_RANGE_S
    typical = float(np.median(column.values[column.values != 0])) if column.values.any() else 0.0
    rate_hz = table.layout.rate_hz or hints.rate_hz
    if hints.time_unit and (unit_s is None or not time_columns(table)):
        unit_s = UNITS_S[hints.time_unit]
    elif _counts_samples(column):
        if not rate_hz:
            raise InputError(Message(f"{column} of {table.path} counts samples.", Remedy.GIVE_RATE, "250"))
        unit_s = 1 / rate_hz
    if unit_s is None or not low <= as_seconds(np.array(typical), unit_s) <= high:
        cause = (
            f"{column} of {table.path} does not hold RR intervals: its values lie around {typical:.4g}, not "
            f"{low:g} to {high:g} s."
        )
        raise InputError(Message(cause, Remedy.PICK_COLUMN_OR_UNIT))
    return unit_s


def _within(seconds: float, bounds_s: tuple[float, float]) -> bool:
    return bounds_s[0] <= seconds <= bounds_s[1]


def _is_whole(column: Column) -> bool:
    return bool(np.all(column.values == np.round(column.values)))


def _counts_samples(column: Column) -> bool:
    """Tell whether a column is in samples, by a heading that says so and values that are whole."""
    is_said = "sampl" in column.name.lower() or IN_SAMPLES.search(column.name)
    return bool(is_said) and _is_whole(column) and not stated_unit_s(column, Hints())


def _glued_parts_s(interval_s: float, usual_s: float) -> FloatArray | None:
    """Split a value such as `720707` ms into the two intervals that a lost line ending joined.

    Return None unless both parts are within 30 % of the usual interval.
    """
    splits = (np.array(divmod(round(interval_s * 1000), scale), float) / 1000 for scale in (1000, 10_000))
    return next((parts_s for parts_s in splits if np.all(np.abs(parts_s / usual_s - 1) < 0.3)), None)


def _is_glued(intervals_s: FloatArray) -> NDArray[np.bool_]:
    """Mark the values that are two intervals joined by a lost line ending."""
    found, usual_s = np.zeros(len(intervals_s), bool), float(np.median(intervals_s[intervals_s > 0]))
    for index in np.flatnonzero(intervals_s > 100)[:100]:
        found[index] = _glued_parts_s(intervals_s[index], usual_s) is not None
    return found


def _unglued(intervals_s: FloatArray) -> FloatArray:
    """Return the intervals with each pair that a lost line ending joined split apart again."""
    usual_s = float(np.median(intervals_s))
    for index in np.flatnonzero(intervals_s > 100)[:100][::-1]:
        if (parts_s := _glued_parts_s(intervals_s[index], usual_s)) is not None:
            intervals_s = np.concatenate([intervals_s[:index], parts_s, intervals_s[index + 1 :]])
    return intervals_s


def _recording(
    table: Table,
    times_s: FloatArray,
    clock: TimeColumn | None,
    what: str,
    counts: Counts,
    quality: FloatArray | None = None,
) -> Recording:
    """Build the recording for these beat times, with its start, description and warnings."""
    if len(times_s) < 2:
        raise InputError(f"{table.path} holds too few beats to use. Export it again.")
    duration_s = float(times_s[-1])
    check_duration(str(table.path), duration_s)
    count_gaps(times_s, counts)
    started_at, doubts = find_start(table, clock)
    if not clock and quality is None and counts.gaps_s > duration_s / 2:
        doubts.append(
            f"most of {table.path} is intervals of over {MIN_GAP_S:g} s, read as gaps. Check its length."
        )
    if not clock and (stated_s := stated_length_s(table.layout.preamble)) < MAX_LENGTH_RATIO * duration_s:
        doubts += doubt_cover(str(table.path), duration_s, stated_s)
    line = table.description(what, counts, started_at)
    return beat_recording(table.path.name, times_s, duration_s, started_at, line, *doubts, quality=quality)


def _unit_name(unit_s: float) -> str:
    names = {**UNITS_S, "1/1024 s": BLUETOOTH_TICK_S}
    return next((name for name, unit in names.items() if unit == unit_s), f"steps of {unit_s:.4g} s")
