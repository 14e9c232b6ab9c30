"""Read an oximeter's file: a table of times and SpO2, a device's own file, an EDF or a WFDB record."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from monitor.channels.oxygen import STUCK_S, is_stuck
from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.channel_names import listed, role_of
from monitor.formats.files import PADDING, read_head, read_whole
from monitor.formats.oximeters.own_files import OwnFile, own_file_reader
from monitor.formats.recording import Hints, description, length_text, repairs
from monitor.formats.recordings import content
from monitor.formats.recordings.opening import open_recording, open_signals
from monitor.formats.recordings.physionet import local_path
from monitor.formats.recordings.signals import Signals
from monitor.formats.text.notation import seconds_of_day, seconds_to_clock, start_in_name, time_of_day
from monitor.formats.text.rewrites import minutes_and_seconds
from monitor.formats.text.table import Column, Table, read_table
from monitor.formats.text.time_column import (
    TimeColumn,
    find_clock,
    is_evenly_paced,
    possible_starts,
    seconds_reader,
    time_columns,
)
from monitor.formats.text.wall_clock import WallClock
from monitor.limits import DAY_S, MAX_LINE_BYTES, MAX_SPO2_STEP_S, YEARS, check_duration
from monitor.remedies import Message, Remedy
from monitor.timebase.stamped_rows import Cadence, Counts, find_cadence, in_order

LONGEST_NIGHT_MIN = 14 * 60
TYPICAL_STEP_S = 2.0  # The usual time between an oximeter's readings, for guessing a time unit.
MAX_CLOCK_ERROR_S = 60.0  # A stated start that is further than this from the first row's time is ignored.
# The readers of signals and tables give this advice because they expect to be opening a recording.
_REMEDIES_FOR_RECORDINGS = (Remedy.GIVE_RECORDING, Remedy.USE_AS_SCORING)


@dataclass(frozen=True, eq=False)
class Oximetry:
    """An oximeter's readings, one a second from its own time zero. NaN is no reading."""

    name: str
    started_at: datetime | time | None  # A time of day where the file has no date.
    spo2: FloatArray  # In per cent.
    pulse_bpm: FloatArray | None
    description: str  # One line on what was understood.
    warnings: tuple[str, ...] = ()


def open_oximetry(path: str | Path, near: datetime | None = None) -> Oximetry:
    """Read an oximeter's file. `near`, a moment of the night, settles a date such as 01/02/2024."""
    try:
        return _open(local_path(path), near)
    except InputError as error:
        message = Message.of(error)
        if message.remedy in _REMEDIES_FOR_RECORDINGS:
            advice = "Give the oximeter's own export, such as its app's CSV."
            raise InputError(f"{message.cause} {advice}") from None
        raise


def is_oximeter_file(path: str | Path) -> bool:
    """Tell from a file's content whether it has SpO2 and no heartbeats. An unreadable file has neither."""
    try:
        open_recording(path)
    except Exception as error:  # Any other fault is reported when the file is opened for its own sake.
        return Message.of(error).remedy in (Remedy.USE_AS_OXIMETER, Remedy.PICK_ECG_CHANNEL_OR_USE_SPO2)
    return False


def _open(path: Path, near: datetime | None) -> Oximetry:
    """Read an oximeter's file with the reader that suits its first bytes."""
    if path.is_file() and (read := own_file_reader(read_head(path))):
        return _from_own_file(path, read(read_whole(path)))
    signals = open_signals(path)
    return _from_signals(signals) if signals else _from_table(path, near)


def _from_own_file(path: Path, own: OwnFile) -> Oximetry:
    """Build the result from a device's own file, with a warning if it is not as long as it states.

    What follows the stated end is read only if it is more readings.
    """
    check_duration(str(path), own.step_s * len(own.readings))
    spo2, pulse_bpm = np.repeat(own.readings, own.step_s, axis=0).astype(np.float64).T
    stated_s, warnings = own.stated_s, []
    if stated_s is None:
        warnings.append(f"{path} is cut short: it has {length_text(len(spo2))}, and lacks its end.")
    elif stated_s > len(spo2) + own.step_s:
        warnings.append(f"{path} is cut short: it has {length_text(len(spo2))} of {length_text(stated_s)}.")
    elif _are_readings(spo2[stated_s + own.step_s :]):
        warnings.append(
            f"{path} holds {length_text(len(spo2))}, which is read, and states {length_text(stated_s)}."
        )
    else:
        spo2, pulse_bpm = spo2[:stated_s], pulse_bpm[:stated_s]
    facts = [f"{own.device}'s own file", f"SpO2 every {own.step_s} s"]
    started_at = own.started_at or start_in_name(path.name)
    return _oximetry(path, started_at, spo2, content.pulse_readings(pulse_bpm), facts, warnings)


def _are_readings(codes: FloatArray) -> bool:
    """Tell whether bytes are mostly usual SpO2 readings, apart from the codes for no reading."""
    codes = codes[~np.isin(codes, (127, *PADDING))]
    return bool(np.sum((codes >= content.MIN_USUAL_SPO2) & (codes <= 100)) > len(codes) / 2)


def _from_signals(signals: Signals) -> Oximetry:
    """Read the SpO2 channel of an EDF, BDF or WFDB file, and any pulse rate beside it."""
    index = signals.find_spo2()
    if index is None:
        raise _no_spo2(signals.path, "channel", listed(signals.names))
    _check_step(signals.path, 1 / signals.rates_hz[index])
    # A channel called Pulse may hold the wave, and not its rate.
    named = (i for i, name in enumerate(signals.names) if role_of(name) == "heart rate")
    pulses = (content.pulse_readings(signals.every(1.0, i)) for i in named if signals.rates_hz[i])
    return _oximetry(
        signals.path,
        signals.started_at or signals.time_of_day,
        signals.every(1.0, index),
        next((pulse for pulse in pulses if content.varies_like_pulse(pulse)), None),
        [signals.format, f"SpO2 from {signals.channel(index)}", *signals.notes],
        list(signals.warnings),
    )


def _from_table(path: Path, near: datetime | None) -> Oximetry:
    """Read the SpO2 and pulse in a text table, and resample them to one reading a second."""
    table = read_table(path)
    if any(_counts_minutes(table, column) for column in table.columns):
        table = read_table(path, partial(minutes_and_seconds, table.layout.data_offset))
    column, warnings = _spo2_column(table)
    pulses = [other for other in table.columns if other.role == "heart rate" and len(other.values)][:1]
    parts = {other.name.lower(): other for other in table.columns if len(other.values)}
    is_split = {"hour", "minute", "second"} <= parts.keys()
    clock, counts = None if is_split else _find_clock(table), Counts()
    started_at, doubts = (None, []) if is_split else _find_start(table, clock, near)
    if is_split:
        rows = table.all_rows(counts, parts["second"], parts["minute"], parts["hour"], column, *pulses)
        rows = rows[np.isfinite(rows[:, :3]).all(axis=1)]
        stamps_s = np.unwrap(rows[:, :3] @ [1, 60, 3600], period=DAY_S)
        if not len(rows):
            raise _too_few_rows(path)
        started_at = _split_start(parts, stamps_s[0])
        stamps_s = WallClock(_dated(started_at, near), stamps_s[0]).elapsed_s(stamps_s)
        cadence = find_cadence(stamps_s, 1.0) if np.any(np.diff(stamps_s) > 0) else None
        if cadence is None:
            raise _too_few_rows(path)
        times_s, rows, step_s = _in_time(stamps_s, rows[:, 3:], cadence, counts)
    elif clock:
        rows = table.all_rows(counts, clock.column, column, *pulses)
        stamps_s = seconds_reader(clock, _dated(started_at, near))(rows[:, 0])
        times_s, rows, step_s = _in_time(stamps_s, rows[:, 1:], clock.cadence, counts)
    elif table.layout.rate_hz:
        rows, step_s = table.all_rows(None, column, *pulses), 1 / table.layout.rate_hz
        times_s = step_s * np.arange(len(rows), dtype=np.float64)
    else:
        raise InputError(f"{path} has no times beside its SpO2. Export it with a time in each row.")
    if not len(rows):
        raise _too_few_rows(path)
    _check_step(path, step_s)
    check_duration(str(path), times_s[-1])
    # A reading holds until the next is due. A late one is waited for, and a lost one is not made up.
    seconds = np.arange(max(1, round(times_s[-1] + step_s))) + min(step_s, 1.0) / 2
    latest = np.maximum(times_s.searchsorted(seconds, side="right") - 1, 0)
    held = np.where((seconds - times_s[latest] < max(1.5 * step_s, 1.0))[:, None], rows[latest], np.nan)
    if counts.resets:
        warnings.append(
            f"the clock of {path} jumps. Its readings are taken to follow on, so may be out of step."
        )
    pulse = content.pulse_readings(held[:, 1]) if pulses else None
    facts = ["text", f"SpO2 from {column} every {step_s:.3g} s", *repairs(counts)]
    return _oximetry(path, started_at, held[:, 0], pulse, facts, warnings + doubts)


def _oximetry(
    path: Path,
    started_at: datetime | time | None,
    values: FloatArray,
    pulse_bpm: FloatArray | None,
    facts: list[str],
    warnings: list[str],
) -> Oximetry:
    """Build an `Oximetry` from values a second apart, blanking impossible readings and stuck stretches.

    Raise `InputError` if no reading is left.
    """
    spo2 = content.spo2_readings(values)
    if pulse_bpm is not None and (stuck := is_stuck(spo2, pulse_bpm)).any():
        if np.isfinite(spo2[~stuck]).sum() < STUCK_S:
            raise InputError(
                f"{path} shows the same SpO2 and pulse throughout, so the oximeter was stuck, and that is no "
                "reading. Restart it, and record another night."
            )
        spo2[stuck] = np.nan
        warnings.append(f"{path} was stuck on one reading for {length_text(stuck.sum())}, which is left out.")
    measured_s = int(np.isfinite(spo2).sum())
    if not measured_s:
        raise InputError(f"{path} has no SpO2 reading between 50 and 100 %. Check that the probe was worn.")
    if pulse_bpm is not None:
        pulse_bpm = np.where(np.isnan(spo2), np.nan, pulse_bpm)  # The pulse may be 127 for no reading.
        pulse_bpm = pulse_bpm if np.isfinite(pulse_bpm).any() else None
    facts += ["" if pulse_bpm is None else "with pulse", f"{length_text(measured_s)} of readings"]
    line = description(path.name, facts, started_at)
    return Oximetry(path.name, started_at, spo2, pulse_bpm, line, tuple(warnings))


def _spo2_column(table: Table) -> tuple[Column, list[str]]:
    """Find the SpO2 column by its name, or else, with a warning, as the only one that behaves like SpO2."""
    if named := [column for column in table.columns if column.role == "spo2"]:
        worn = (column for column in named if np.isfinite(content.spo2_readings(column.values)).any())
        return next(worn, named[0]), []
    alike = [c for c in table.columns if c.role == "unknown" and content.looks_like_spo2(c.values)]
    alike = [column for column in alike if "%" in column.name] or alike
    if len(alike) != 1:
        raise _no_spo2(table.path, "column", listed(table.names))
    return alike[0], [f"no column of {table.path} is called SpO2. By its values, {alike[0]} is read as that."]


def _counts_minutes(table: Table, column: Column) -> bool:
    """Tell whether a column's times, such as `05:30`, are minutes and seconds.

    They are if its heading says so, or if as hours and minutes they would outlast any night.
    """
    cells = [row[column.index] for row in table.layout.first_rows if column.index < len(row)]
    if not (column.is_clock and cells and all(re.fullmatch(r"\d{1,4}:\d\d", cell) for cell in cells)):
        return False
    minutes = [60 * int(cell[:-3]) + int(cell[-2:]) for cell in cells]
    step_min = float(np.median(np.diff(minutes))) if len(minutes) > 1 else 0.0
    is_stated = re.search(r"(?i)mm?:ss|min\w*:s", column.name) and not re.search(r"(?i)h:m", column.name)
    head = read_head(table.path, MAX_LINE_BYTES)
    turns_at_midnight = re.search(rb"(?<![\d:])23:5\d", head) and not re.search(rb"(?<![\d:])24:0\d", head)
    return bool(is_stated) or (step_min * len(column.cells) > LONGEST_NIGHT_MIN and not turns_at_midnight)


def _find_clock(table: Table) -> TimeColumn | None:
    """Choose the table's time column, preferring clock times and then a column that is named as a time."""
    for column in sorted(
        time_columns(table), key=lambda column: (not column.is_clock, column.role != "time")
    ):
        clock = find_clock(column, Hints(), TYPICAL_STEP_S)
        if clock is None and column.role == "time" and not table.layout.rate_hz:  # It counts 0, 1, 2.
            clock = find_clock(column, Hints(time_unit="s"), TYPICAL_STEP_S)
        if clock and (column.role == "time" or not clock.guessed or is_evenly_paced(clock)):
            return clock
    return None


def _in_time(
    stamps_s: FloatArray, rows: FloatArray, cadence: Cadence, counts: Counts
) -> tuple[FloatArray, FloatArray, float]:
    """Put rows in time order, and return their times from zero, the rows that were kept and the usual step.

    Rows that share a timestamp are spread out evenly, and the gaps are recorded in `counts`.
    """
    runs = in_order([np.column_stack([stamps_s, np.arange(len(rows))])], cadence, counts)
    times_s, kept = np.concatenate([np.empty((0, 2)), *(run.rows for run in runs)]).T
    times_s = np.maximum.accumulate(times_s)
    if cadence.tick_s > 1.5 * cadence.step_s and len(times_s):
        # Rows share a stamp, as when a spreadsheet drops the seconds. The first began part way through.
        firsts = times_s.searchsorted(times_s)
        times_s += (np.arange(len(times_s)) - firsts) * cadence.step_s
        times_s[firsts == 0] += max(0.0, cadence.tick_s - (firsts == 0).sum() * cadence.step_s)
        times_s = np.maximum.accumulate(times_s)
    steps_s = np.diff(times_s)
    gaps_s = steps_s[steps_s > max(cadence.gap_s, 1.0)] - cadence.step_s
    counts.gaps, counts.gaps_s = len(gaps_s), float(gaps_s.sum())
    return times_s, rows[kept.astype(int)], cadence.step_s


def _find_start(
    table: Table, clock: TimeColumn | None, near: datetime | None
) -> tuple[datetime | time | None, list[str]]:
    """Return when the readings began, as a time of day if there is no date, and any warnings.

    Of two readings of a date, the one nearest to `near` is taken, or else the first with a warning.
    """
    starts = possible_starts(table, clock)
    first_s = float(clock.column.values[0]) if clock and clock.column.is_clock else 0.0
    # A clock that begins at zero counts the time that has passed.
    is_time_of_day = clock is not None and first_s > clock.cadence.tick_s
    if is_time_of_day and starts is table.layout.starts:
        starts = tuple(s for s in starts if abs(seconds_of_day(s) - first_s) <= MAX_CLOCK_ERROR_S)
    if not starts:
        return time_of_day(first_s) if is_time_of_day else None, []
    if near:
        return min(starts, key=lambda start: abs(start.date() - near.date())), []
    doubts = [
        f"{table.path} may start on {starts[0]:%d %B} or {other:%d %B %Y}. The first is assumed."
        for other in starts[1:]
    ]
    return starts[0], doubts


def _dated(start: datetime | time | None, near: datetime | None) -> datetime | None:
    """Give a start that is only a time of day the date that brings it nearest to `near`.

    Such a start becomes None if there is no `near`. Any other start is returned as it is.
    """
    if isinstance(start, time):
        if near is None:
            return None
        return near.replace(tzinfo=None) + timedelta(seconds=seconds_to_clock(near, start))
    return start


def _split_start(parts: dict[str, Column], first_s: float) -> datetime | time:
    """Return the start of a table that has columns for the year, month and day, or else its time of day."""
    try:
        year, month, day = (int(parts[name].values[0]) for name in ("year", "month", "day"))
        start = datetime.combine(date(year + 2000 if year < 100 else year, month, day), time_of_day(first_s))
        return start if start.year in YEARS else start.time()
    except (KeyError, ValueError, OverflowError):
        return time_of_day(first_s)


def _too_few_rows(path: Path) -> InputError:
    return InputError(f"{path} has too few rows with a time. Export it again.")


def _check_step(path: Path, step_s: float) -> None:
    """Raise `InputError` if the readings are too far apart to show the dips of apnea."""
    if step_s > MAX_SPO2_STEP_S:
        raise InputError(
            f"{path} has a reading every {step_s:.0f} s, which would miss the dips of apnea. "
            f"Export one every {MAX_SPO2_STEP_S:.0f} s or more often."
        )


def _no_spo2(path: Path, part: str, names: str) -> InputError:
    return InputError(f"{path} has no {part} called SpO2, among: {names}. Give the oximeter's own export.")
