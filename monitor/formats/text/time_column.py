"""Find a table's time column, its unit and cadence, and when the recording began."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.recording import Hints
from monitor.formats.text.notation import from_spreadsheet, from_unix, moments, possible_dates
from monitor.formats.text.table import Column, Table
from monitor.formats.text.wall_clock import WallClock
from monitor.limits import DAY_S
from monitor.remedies import Message, Remedy
from monitor.timebase.stamped_rows import UNITS_S, Cadence, find_cadence, likeliest_unit_s

FIRST_ROWS = 5  # The start is taken from this many rows.
MAX_PACE_SPREAD = 0.15  # The most that the rise of a clock over ten ticks usually varies, as a share of it.
_UNIT_WORDS = (
    (1e-9, r"ns|nanos?|nanosec\w*"),
    (1e-6, r"[uµμ]s|usec|micros?|microsec\w*"),
    (1e-3, r"ms|msecs?|millis?|mill?ise[ckg]\w*|мс|毫秒"),
    (1.0, r"s|secs?|second[ei]?s?|sek\w*|seg|segundos?|сек|秒"),
    (60.0, r"mins?|minutes?"),
    (3600.0, r"h|hours"),
)


@dataclass(frozen=True)
class TimeColumn:
    """A column that serves as a table's clock, with its unit and usual step."""

    column: Column
    cadence: Cadence
    guessed: bool  # The unit was guessed from the size of the steps.


def time_columns(table: Table) -> list[Column]:
    """Return the columns that count up and could be times. Raise `InputError` if the times run backwards."""
    found = [column.as_stamps for column in table.columns if column.direction and _could_be_times(column)]
    found = [column for column in found if len(column.values) > len(column.cells) / 2]
    timed = [column for column in found if column.role == "time"] or found
    if timed and all(column.direction < 0 for column in timed):
        raise InputError(f"the times in {table.path} run backwards. Sort its rows with the oldest first.")
    return [column for column in found if column.direction > 0]


def _could_be_times(column: Column) -> bool:
    """Tell whether a column that rises or falls could be times, by its name or by how steadily it rises.

    A name that suggests a measurement may mean time in its own language, as `temp` does. No measurement rises
    with nearly every row, so a column that does is accepted.
    """
    if column.role in ("time", "unknown", "counter", "beats", "intervals"):
        return column.role in ("time", "unknown")
    return bool(np.mean(np.diff(column.values) > 0) > 0.9)


def stated_unit_s(column: Column, hints: Hints) -> float | None:
    """Return the seconds in one unit of a time column, as the user or its heading states, or else None."""
    if column.is_clock:
        return 1.0
    if hints.time_unit:
        return UNITS_S[hints.time_unit]
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.name).lower())
    return next(
        (unit for unit, pattern in _UNIT_WORDS for word in words if re.fullmatch(pattern, word)), None
    )


def find_clock(column: Column, hints: Hints, expected_step_s: float) -> TimeColumn | None:
    """Work out a column's unit and cadence as a clock, or return None if they cannot be told.

    A unit that is not stated, and is not that of Unix times or a spreadsheet's days, is taken to be the one
    that brings the steps nearest to `expected_step_s`.
    """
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
        unix = [unit for unit in UNITS_S.values() if from_unix(float(np.median(values)) * unit)]
        # A board's count of microseconds passes through the range of Unix seconds.
        unit_s = unix[0] if unix and rough * unix[0] < 100 else likeliest_unit_s(rough, expected_step_s)
        guessed = unit_s not in unix
        if guessed and abs(rough - 1) < 0.01 and np.all(values == np.round(values)):
            return None  # Sample numbers, or milliseconds at 1 kHz: there is no telling.
    cadence = find_cadence(values, unit_s)
    return TimeColumn(column, cadence, guessed) if cadence else None


def is_evenly_paced(clock: TimeColumn) -> bool:
    """Tell whether a column rises at a steady pace, as times do and running totals do not."""
    values = clock.column.values
    rows = max(1, round(10 * clock.cadence.tick_s / clock.cadence.step_s))
    rises = values[rows:] - values[:-rows]
    low, middle, high = np.percentile(rises, [25, 50, 75]) if len(rises) else (0, 1, 0)
    return bool(high - low <= MAX_PACE_SPREAD * middle)


def seconds_reader(clock: TimeColumn, started_at: datetime | None) -> Callable[[FloatArray], FloatArray]:
    """Return a function that turns a clock's cells into seconds, allowing for a change of summer time.

    The function keeps state, so it serves for one pass through the file, in order.
    """
    unit_s = clock.cadence.unit_s
    first_s = float(np.median(clock.column.values[:FIRST_ROWS])) * unit_s
    is_utc = started_at and started_at.tzinfo and from_unix(first_s)  # The rows have UTC offsets.
    if is_utc or not (clock.column.is_clock or unit_s == DAY_S):
        return lambda cells: cells * unit_s
    wall = WallClock(started_at, first_s)
    return lambda cells: wall.elapsed_s(cells * unit_s)


def find_start(table: Table, clock: TimeColumn | None) -> tuple[datetime | None, list[str]]:
    """Return when the first row was recorded, and a warning if its date can be read in two ways."""
    starts = possible_starts(table, clock)
    if len(starts) < 2:
        return next(iter(starts), None), []
    cause = f"{table.path} may start on {starts[0]:%d %B} or {starts[1]:%d %B %Y}. The first is assumed."
    return starts[0], [Message(cause, Remedy.GIVE_OTHER_START, f"{starts[1]:%Y-%m-%d %H:%M:%S}")]


def possible_starts(table: Table, clock: TimeColumn | None) -> Sequence[datetime]:
    """Return each reading of the recording's start, from the rows or else from the lines above them."""
    return _written_start(table) or _counted_start(table, clock) or table.layout.starts


def _written_start(table: Table) -> list[datetime]:
    """Return each reading of the start that the first rows write out as a date and a time.

    The day comes first, except that with AM or PM the American order is the likelier.
    """
    for column in (column for column in table.columns if column.is_clock):
        rows = [row for row in table.layout.first_rows if any(row[column.index :][:1])][:FIRST_ROWS]
        readings = []
        for row in rows:
            day = next((cell for cell in row if ":" not in cell and possible_dates(cell)), "")
            cell = row[column.index].strip("[]")
            with_year = " ".join(row[column.index : column.index + 2])  # The comma of `Mar 21, 2024` cuts it.
            found = moments(cell) or moments(f"{day} {cell}")
            if not found and re.search(r" 20\d\d$", with_year):
                found = moments(with_year)
            if found:
                is_american = re.search(r"(?i)\d ?[ap]m\b", cell)
                readings.append(found[::-1] if is_american else found)
        if readings:
            times_s = [found[0].replace(tzinfo=UTC).timestamp() for found in readings]
            return _settled_by(readings[_first_sound(times_s)], table.layout.later_row)
    return []


def _settled_by(starts: list[datetime], later_row: list[str]) -> list[datetime]:
    """Keep the one reading of a start such as `03/01/24` that a later row's date follows by a day, if any."""
    days = [day for cell in later_row for day in possible_dates(cell)]
    return [start for start in starts if start.date() + timedelta(days=1) in days][:1] or starts


def _counted_start(table: Table, clock: TimeColumn | None) -> list[datetime]:
    """Return the start that a column of Unix times or spreadsheet days gives, as a list of one or none."""
    for column in time_columns(table):
        is_own = clock is not None and column is clock.column
        if column.is_clock or not (is_own or column.role == "time"):
            continue
        for unit_s in [clock.cadence.unit_s] if clock and is_own else UNITS_S.values():
            first = _first_sound((column.values[:FIRST_ROWS] * unit_s).tolist())
            value = float(column.values[first])
            start = from_spreadsheet(value) if unit_s == DAY_S else from_unix(value * unit_s)
            if start:
                return [start]
    return []


def _first_sound(times_s: list[float]) -> int:
    """Return the index of the first time within a minute of the median, as the first row may be a stray."""
    middle_s = sorted(times_s)[len(times_s) // 2]
    return next(index for index, time_s in enumerate(times_s) if abs(time_s - middle_s) <= 60)
