"""Read a column of ECG samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from monitor.errors import InputError
from monitor.events import Block, BoolArray, FloatArray, Gap, Samples
from monitor.formats.channel_names import overruled_rate
from monitor.formats.recording import Hints, Recording
from monitor.formats.recordings.content import (
    TRIED_RATES_HZ,
    ecg_score,
    ecg_score_at_any_rate,
    pulse_readings,
    samples_per_beat,
    suits_a_sleeper,
    varies_like_pulse,
)
from monitor.formats.text.layout import voltage_unit
from monitor.formats.text.table import Column, Table
from monitor.formats.text.time_column import (
    TimeColumn,
    find_clock,
    find_start,
    is_evenly_paced,
    seconds_reader,
    time_columns,
)
from monitor.limits import MAX_GUESSED_RATE_HZ, MAX_RATE_HZ, MIN_RATE_HZ, check_duration, check_rate
from monitor.remedies import Message, Remedy
from monitor.timebase.even_grid import EvenGrid
from monitor.timebase.spans import spans
from monitor.timebase.stamped_rows import TYPICAL_STEP_S, Counts, in_order

MAX_MENDED_S = 0.03  # A shorter run of missing samples is filled in. It cannot hide a QRS complex.
MIN_LOST_ROWS = 50  # A longer run of unreadable rows stands for lost samples, not for a stray message.
CHECKED_S = 300.0  # This much of an ECG is compared with the heart rates that are logged beside it.
MIN_LOGGED_RATES = 10
MAX_RATE_ERROR = 0.1  # A device's own heart rate is smoothed and rounded, but by less than this share.
_HEART_RATE_ROW = re.compile(rb"(?i)(?<![a-z])(hr|bpm|heart.?rate|pulse?)(?![a-z])")


@dataclass(frozen=True)
class Timing:
    """A table's sample rate, and the evidence for it."""

    rate_hz: float
    origin: str  # Where the rate came from, in a few words.
    clock: TimeColumn | None = None
    rival: TimeColumn | None = None  # Timestamps that say otherwise, but whose unit or rate is in doubt.

    def ecg_score(self, column: Column) -> float:
        """Score how like an ECG a column is, taking the better of this rate and a rival clock's guess."""
        rates_hz = [self.rate_hz]
        if self.rival and self.rival.guessed:
            rates_hz.append(_rate_hz(self.rival))
        return max(ecg_score(column.values, rate_hz) for rate_hz in rates_hz)


def find_timing(table: Table, hints: Hints) -> Timing | None:
    """Find the sample rate: from the timestamps, else as the file states it, else as the user gave it."""
    clocks = [clock for column in time_columns(table) if (clock := find_clock(column, hints, TYPICAL_STEP_S))]
    clocks = [clock for clock in clocks if _may_set_rate(table, clock, clocks)]
    stated_hz = table.layout.rate_hz or hints.rate_hz
    if usable := [clock for clock in clocks if _is_usable(clock, stated_hz)]:
        return _by_clock(min(usable, key=lambda clock: (clock.guessed, round(clock.cadence.jitter, 2))))
    rivals = [clock for clock in clocks if _is_usable(clock, None)]
    rival = next(iter(rivals or [clock for clock in clocks if not clock.guessed]), None)
    if not stated_hz:
        return _by_clock(rival) if rival else None
    return Timing(stated_hz, "as stated" if table.layout.rate_hz else "as given", rival=rival)


def _may_set_rate(table: Table, clock: TimeColumn, clocks: list[TimeColumn]) -> bool:
    """Tell whether a rising column may give the sample rate, since it could be a running total and no time.

    One that is not called a time must agree with any that is. Failing such a one, it must have no heading, or
    keep an even pace beside an ECG.
    """
    if clock.column.role == "time":
        return True
    if times := [other for other in clocks if other.column.role == "time" and not other.guessed]:
        return any(0.5 < _rate_hz(clock) / _rate_hz(other) < 2 for other in times)
    if not (clock.guessed and clock.column.name):
        return True
    signals = (column for column in table.columns if not column.direction)
    return is_evenly_paced(clock) and any(ecg_score_at_any_rate(column.values) for column in signals)


def _doubt_rate(table: Table, column: Column, timing: Timing, hints: Hints) -> tuple[Timing, list[str]]:
    """Check a sample rate against the heart rate that the file itself logs, and return it with any warning.

    Some loggers invent their time stamps. Where the two disagree, a rate that the user gave is taken if it
    fits better.
    """
    rate_hz, rows = timing.rate_hz, round(CHECKED_S * timing.rate_hz)
    logged_bpm = _logged_heart_rate(table, column, rows) if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ else None
    values = column.values[:rows]
    beat = logged_bpm and (samples_per_beat(values, rate_hz) or samples_per_beat(values, *TRIED_RATES_HZ))
    implied_hz = beat * logged_bpm / 60 if beat and logged_bpm else rate_hz
    if abs(rate_hz / implied_hz - 1) < MAX_RATE_ERROR:
        return timing, overruled_rate(str(table.path), rate_hz, hints)
    if hints.rate_hz and abs(hints.rate_hz / implied_hz - 1) < MAX_RATE_ERROR:
        return Timing(hints.rate_hz, "as given"), []
    cause = (
        f"{table.path} is read at {rate_hz:.4g} Hz {timing.origin}, but its ECG matches the heart rate that "
        f"it logs only at about {implied_hz:.0f} Hz. So its times and its heart rate may be wrong."
    )
    return timing, [Message(cause, Remedy.GIVE_RATE, f"{implied_hz:.0f}")]


def _logged_heart_rate(table: Table, column: Column, rows: int) -> float | None:
    """Return the median heart rate that is logged beside the first `rows` samples of an ECG, or None.

    It may have a column of its own, or rows of its own, which come about once a second.
    """
    if table.layout.row_label:
        pulses = replace(table, layout=replace(table.layout, row_label=_HEART_RATE_ROW))
        values = next(pulses.rows(column), np.empty((0, 1)))[: round(CHECKED_S), 0]
    else:
        values = next((one.cells[:rows] for one in table.columns if one.role == "heart rate"), np.empty(0))
    values = values[np.isfinite(pulse_readings(values))]
    return float(np.median(values)) if len(values) >= MIN_LOGGED_RATES and varies_like_pulse(values) else None


def _settled(table: Table, column: Column, timing: Timing, rival: TimeColumn) -> tuple[Timing, list[str]]:
    """Choose between a stated rate and timestamps that contradict it, and return a warning too.

    If only one of the two gives a heart rate that suits a sleeper, it wins. Otherwise usable timestamps win.
    """
    stamped = _by_clock(rival)
    beat = samples_per_beat(column.values, timing.rate_hz, stamped.rate_hz)
    suited = [each for each in (timing, stamped) if beat and suits_a_sleeper(beat, each.rate_hz)]
    if len(suited) == 1:
        chosen = suited[0]
    elif _is_usable(rival, None):
        chosen = stamped
    else:
        chosen = timing
    return chosen, [
        f"by {rival.column}, {table.path} has {stamped.rate_hz:.4g} rows a second, against "
        f"{timing.rate_hz:g} Hz {timing.origin}. It is read at {chosen.rate_hz:.4g} Hz: check its heart "
        "rate, and that it has one sample in each row."
    ]


def _by_clock(clock: TimeColumn) -> Timing:
    return Timing(_rate_hz(clock), f"by {clock.column}", clock)


def _is_usable(clock: TimeColumn, stated_hz: float | None) -> bool:
    """Tell whether a clock gives a plausible ECG rate. A guessed unit must also fit any stated rate."""
    rate_hz = _rate_hz(clock)
    if not clock.guessed:
        return MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ
    return abs(rate_hz / stated_hz - 1) < 0.25 if stated_hz else MIN_RATE_HZ <= rate_hz <= MAX_GUESSED_RATE_HZ


def open_samples(table: Table, column: Column, hints: Hints) -> Recording:
    """Open a column of ECG samples as a recording, which is read in blocks at an even rate."""
    name = str(table.path)
    timing = find_timing(table, hints)
    if timing is None:
        lack = "no usable timestamps" if time_columns(table) else "no timestamps"
        what = "one column of samples" if len(table.columns) == 1 else f"samples in {column}"
        raise InputError(Message(f"{name} has {what} and {lack}.", Remedy.GIVE_RATE, "130"))
    if timing.rival:
        timing, rate_doubts = _settled(table, column, timing, timing.rival)
    else:
        timing, rate_doubts = _doubt_rate(table, column, timing, hints)
    rate_hz, clock = timing.rate_hz, timing.clock
    check_rate(f"{column} of {name}", rate_hz)
    started_at, doubts = find_start(table, clock)
    latest = Counts()

    def blocks() -> Iterator[Block]:
        nonlocal latest
        latest = counts = Counts()
        if clock:
            runs = in_order(_timed_rows(table, column, clock, started_at, counts), clock.cadence, counts)
            stream = EvenGrid(clock.cadence, rate_hz, counts).blocks(runs)
        else:
            stream = _even_blocks(table, column, rate_hz, counts)
        for span in spans(stream):
            check_duration(name, span.end_s)
            yield span.block

    def describe() -> str:
        what = f"ECG from {column} at {rate_hz:.5g} Hz {timing.origin}"
        return table.description(what, latest, started_at)

    duration_s = max((span.end_s for span in spans(blocks())), default=0) if table.is_short else None
    if duration_s == 0:
        raise InputError(f"{name} has too few rows with both a time and a sample. Export it again.")
    unit = voltage_unit(column.name, *(table.layout.preamble if len(table.columns) == 1 else []))
    warnings = (*rate_doubts, *doubts)
    return Recording(table.path.name, rate_hz, duration_s, started_at, blocks, describe, unit, warnings)


def _rate_hz(clock: TimeColumn) -> float:
    """Return a clock's rows a second, rounded to a whole number if it is within 0.02 % of one."""
    rate_hz = 1 / clock.cadence.step_s
    return float(round(rate_hz)) if abs(round(rate_hz) / rate_hz - 1) < 2e-4 else float(f"{rate_hz:.7g}")


def _timed_rows(
    table: Table, column: Column, clock: TimeColumn, started_at: datetime | None, counts: Counts
) -> Iterator[FloatArray]:
    """Yield blocks of rows of time in seconds and sample, without rows that repeat or have no time."""
    seconds_of = seconds_reader(clock, started_at)
    stamps_each_row = clock.cadence.tick_s < 1.5 * clock.cadence.step_s and clock.cadence.jitter < 0.2
    for rows in table.rows(clock.column, column):
        kept = np.isfinite(rows[:, 0])
        if stamps_each_row:
            kept[1:] &= (rows[1:, 0] != rows[:-1, 0]) | (rows[1:, 1] != rows[:-1, 1])
        counts.skipped += int((~kept | np.isinf(rows[:, 1])).sum())
        rows = rows if kept.all() else rows[kept]
        rows[:, 0] = seconds_of(rows[:, 0])
        _mend(rows[:, 1], 1 / clock.cadence.step_s)
        yield rows


def _even_blocks(table: Table, column: Column, rate_hz: float, counts: Counts) -> Iterator[Samples | Gap]:
    """Yield the samples of a column that has no timestamps.

    A few garbled rows are dropped as stray messages. A long run of them is kept as missing samples.
    """
    for rows in table.rows(column):
        garbled = np.isinf(rows[:, 0])
        counts.skipped += int(garbled.sum())
        values = rows[~_short_runs(garbled, MIN_LOST_ROWS), 0] if garbled.any() else rows[:, 0]
        _mend(values, rate_hz)
        if len(values):
            yield Samples(values, rate_hz)


def _mend(values: FloatArray, rate_hz: float) -> None:
    """Interpolate over short runs of unreadable or missing samples, in place, and make longer runs NaN."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return
    values[missing] = np.nan
    if not missing.all():
        holes = np.flatnonzero(_short_runs(missing, MAX_MENDED_S * rate_hz))
        values[holes] = np.interp(holes, np.flatnonzero(~missing), values[~missing])


def _short_runs(mask: BoolArray, longest: float) -> BoolArray:
    """Return `mask` with only those runs of true values that are at most `longest` long."""
    lengths = np.diff(np.flatnonzero(np.diff(mask, prepend=False, append=False)))[::2]
    short = mask.copy()
    short[mask] = np.repeat(lengths <= longest, lengths)
    return short
