"""Find a table's time column, its unit and pace, and when the recording began."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.dates import DAY_S, from_spreadsheet, from_unix, moments, possible_dates
from monitor.formats.recording import Hints
from monitor.formats.text.table import Column, Table

UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
MIN_GAP_S = 0.25  # A shorter hole is bridged.
LONGEST_PACKET_S = 2.5  # No device holds its samples back for longer before it stamps them.
FIRST_ROWS = 5  # From which the start is taken.
_UNIT_WORDS = (
    (1e-9, r"ns|nanos?|nanosec\w*"),
    (1e-6, r"[uµμ]s|usec|micros?|microsec\w*"),
    (1e-3, r"ms|msecs?|millis?|millisec\w*"),
    (1.0, r"s|secs?|seconds?|sek\w*"),
    (60.0, r"mins?|minutes?"),
)


@dataclass(frozen=True)
class TimeColumn:
    """A time column, and how it moves from row to row."""

    column: Column
    unit_s: float
    guessed: bool  # Nothing gave the unit but the size of its steps.
    step_s: float  # On average, leaving gaps out.
    tick_s: float  # How far it usually moves when it does. Above `step_s` where rows share a timestamp.
    gap_s: float  # A longer step is a gap.
    jitter: float = 0.0  # How far steps are from the average, as a share of it.
    uneven: bool = False  # The samples were taken at uneven times, and not just stamped at them.


def time_columns(table: Table) -> list[Column]:
    """The columns that count up and could be times."""
    found = [column for column in table.columns if column.role in ("time", "unknown") and column.direction]
    found = [column for column in found if len(column.values) > len(column.cells) / 2]
    timed = [column for column in found if column.role == "time"] or found
    if timed and all(column.direction < 0 for column in timed):
        raise InputError(f"the times in {table.path} run backwards. Sort its rows with the oldest first.")
    return [column for column in found if column.direction > 0]


def stated_unit_s(column: Column, hints: Hints) -> float | None:
    """The unit that the flag or the heading gives."""
    if column.is_clock:
        return 1.0
    if hints.time_unit:
        return UNITS_S[hints.time_unit]
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.name).lower())
    return next(
        (unit for unit, pattern in _UNIT_WORDS for word in words if re.fullmatch(pattern, word)), None
    )


def find_clock(column: Column, hints: Hints, expected_step_s: float) -> TimeColumn | None:
    """The column as a clock. An unstated unit is the one that brings its steps nearest those expected."""
    values = column.values
    strides = (max(1, len(values) // parts) for parts in (16, 3))
    rough = next(
        (step for k in strides if (step := float(np.median(values[k:] - values[:-k])) / k) > 0), None
    )
    if rough is None:
        return None
    unit_s = stated_unit_s(column, hints)
    if unit_s is None and rough * DAY_S < 5 and from_spreadsheet(float(np.median(values))):
        unit_s = DAY_S
    guessed = unit_s is None
    if unit_s is None:
        by_size = min(UNITS_S.values(), key=lambda unit: abs(math.log(rough * unit / expected_step_s)))
        unix = [unit for unit in UNITS_S.values() if from_unix(float(np.median(values)) * unit)]
        # A board's count of microseconds passes through the range of Unix seconds.
        unit_s = unix[0] if unix and rough * unix[0] < 100 else by_size
        guessed = unit_s not in unix
        if guessed and abs(rough - 1) < 0.01 and np.all(values == np.round(values)):
            return None  # Sample numbers, or milliseconds at 1 kHz: there is no telling.
    return _paced(column, (values - np.median(values)) * unit_s, unit_s, guessed)


def find_start(table: Table, clock: TimeColumn | None) -> tuple[datetime | None, list[str]]:
    """When the first row was recorded, with a warning if its date can be read in two ways."""
    starts = _written_start(table) or _counted_start(table, clock) or list(table.facts.starts)
    if len(starts) < 2:
        return next(iter(starts), None), []
    return starts[0], [
        f"{table.path} may start on {starts[0]:%d %B} or {starts[1]:%d %B %Y}. The first is assumed: "
        f'--start "{starts[1]:%Y-%m-%d %H:%M:%S}" gives the other.'
    ]


def _paced(column: Column, times_s: FloatArray, unit_s: float, guessed: bool) -> TimeColumn | None:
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
    return TimeColumn(column, unit_s, guessed, step_s, tick_s, gap_s, jitter, bool(uneven))


def _tick_s(forward_s: FloatArray) -> float:
    """Half of the time passes in steps up to this long, however few they are."""
    short_s = np.sort(forward_s[forward_s <= LONGEST_PACKET_S])
    if len(short_s) <= len(forward_s) / 2:
        return float(np.median(forward_s))
    return float(short_s[np.searchsorted(np.cumsum(short_s), short_s.sum() / 2)])


def _nominal_step_s(steps_s: FloatArray) -> float | None:
    """The step of a steady clock, which lost rows and small corrections must not stretch."""
    median_s = float(np.median(steps_s))
    steady_s = steps_s[np.abs(steps_s - median_s) < 0.2 * median_s]
    if len(steady_s) < 0.99 * len(steps_s):
        return None
    is_rounded = np.mean(np.abs(steady_s - steady_s.round(4)) < 1e-6) > 0.98
    mostly_equal = np.mean(np.abs(steady_s - median_s) < 1e-6) > 0.8
    return float(
        np.mean(steady_s if is_rounded or not mostly_equal else steady_s[steady_s < median_s + 2e-6])
    )


def _written_start(table: Table) -> list[datetime]:
    for column in (column for column in table.columns if column.is_clock):
        rows = [row for row in table.layout.first_rows[:FIRST_ROWS] if column.index < len(row)]
        readings = []
        for row in rows:
            day = next((cell for cell in row if ":" not in cell and possible_dates(cell)), "")
            cell = row[column.index].strip("[]")
            found = moments(cell) or moments(f"{day} {cell}")
            readings += [found[::-1] if cell.lower().endswith("m") else found] if found else []
        if readings:
            times_s = [found[0].replace(tzinfo=UTC).timestamp() for found in readings]
            return readings[_first_sound(times_s)]
    return []


def _counted_start(table: Table, clock: TimeColumn | None) -> list[datetime]:
    """From a column of Unix times, or of a spreadsheet's days."""
    for column in time_columns(table):
        is_own = clock is not None and column is clock.column
        if column.is_clock or not (is_own or column.role == "time"):
            continue
        for unit_s in [clock.unit_s] if clock and is_own else UNITS_S.values():
            first = _first_sound((column.values[:FIRST_ROWS] * unit_s).tolist())
            value = float(column.values[first])
            if start := from_spreadsheet(value) if unit_s == DAY_S else from_unix(value * unit_s):
                return [start]
    return []


def _first_sound(times_s: list[float]) -> int:
    """The first row may be a stray, so it must be within a minute of the middle one."""
    middle_s = sorted(times_s)[len(times_s) // 2]
    return next(index for index, time_s in enumerate(times_s) if abs(time_s - middle_s) <= 60)
