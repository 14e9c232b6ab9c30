"""Read a text or CSV recording: decide which column matters and what it holds, or say why that is unclear."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.encoding import decode_head
from monitor.errors import InputError
from monitor.formats.channel_names import (
    doubt_pulse_wave,
    find_channel,
    heart_rate_only,
    listed,
    named_ecgs,
    oximetry_only,
)
from monitor.formats.files import read_head
from monitor.formats.recording import Hints, Kind, Recording
from monitor.formats.recordings import content
from monitor.formats.text import beats
from monitor.formats.text.layout import IN_SAMPLES
from monitor.formats.text.samples import Timing, find_timing, open_samples
from monitor.formats.text.table import Column, Table, read_table
from monitor.limits import MIN_RATE_HZ
from monitor.remedies import Message, Remedy

MIN_ROWS = 4
DOUBTFUL_SHARE = 0.02  # If more than this share of the rows cannot be read, there is a warning.
HOPELESS_SHARE = 0.3  # If more than this share cannot be read, the layout was misunderstood.
MAX_CHANGING_SHARE = 0.05  # Beside an ECG, a reading that is renewed at each beat changes in fewer rows.
_BEAT_ROLES = ("beats", "intervals")  # Some programs call their beat times RR.
_INTERVALS_TITLE = re.compile(r"\b(R-?R|IBIs?|(?i:(r-?r|nn|inter-?beat|beat.to.beat).?interval\w*))\b")
_OWN_BEATS = re.compile(r"\W*time_s\W+quality\W+amplitude\b")
_OWN_EXPORTS = {
    r"(?=.*\bstart_s\b).*\blabel\W+score\b": "our own list of verdicts",
    r".*\bahi_low\W+ahi_high\b": "our own list of nights",
    r"\W*channel\W+time_s\W+value\b": "our own list of side channels",
    r'(?s)[\[{].*"(assessed_min|start_s)":': "a result in JSON",
}
_DOCUMENTS = {
    r'\{"format": "apnea-monitor capture"': Message("a capture of a link.", Remedy.PLAY_CAPTURE),
    **{
        pattern: Message(f"{what}, not a recording.", Remedy.EXPORT_RECORDING)
        for pattern, what in _OWN_EXPORTS.items()
    },
    r"(?i)<(!doctype|html|\?xml)": Message(
        "a web page or XML. Export the recording from its app as CSV or EDF."
    ),
}


def open_text(path: Path, hints: Hints) -> Recording:
    """Open a text file as a recording of ECG samples, RR intervals or beat times."""
    first_line = _refuse_documents(path)
    table = read_table(path)
    if _OWN_BEATS.match(first_line) and hints.channel is None and len(table.columns) > 1:
        return beats.open_own_beats(table)
    column, kind = _choose(table, hints)
    warnings = _check_readable(table, column)
    if kind == "ecg":
        warnings += _doubt_ecg(table, column, hints)
    readers = {"ecg": open_samples, "intervals": beats.open_intervals, "beats": beats.open_beat_times}
    recording = readers[kind](table, column, hints)
    return replace(recording, warnings=(*warnings, *recording.warnings))


def _refuse_documents(path: Path) -> str:
    """Return a file's first line, or raise `InputError` if it is a document and not a recording.

    The numbers in a web page, a capture or one of our own results could otherwise pass for a recording.
    """
    text = decode_head(read_head(path)).lstrip(" \t\n")
    for pattern, what in _DOCUMENTS.items():
        if re.match(pattern, text):
            raise InputError(what.with_cause(f"{path} is {what.cause}"))
    return text.partition("\n")[0]


def _choose(table: Table, hints: Hints) -> tuple[Column, Kind]:
    """Choose the column to read, and say what it holds: by the user's hints, its name or its values."""
    numeric = [column for column in table.columns if len(column.values) >= MIN_ROWS]
    if hints.channel is not None:
        column = table.columns[find_channel(str(table.path), table.names, hints.channel)]
        if column.role == "spo2":
            raise oximetry_only(f"{column} of {table.path}")
        if column not in numeric:
            raise InputError(
                f"{column} of {table.path} holds no numbers. Pick another: {listed(table.names)}."
            )
        return column, hints.kind or _kind_of(table, column, hints)
    if not numeric:
        raise InputError(f"{table.path} holds too few rows of numbers to be a recording. Export it again.")
    if hints.kind and len(numeric) == 1 and numeric[0].role != "spo2":
        return numeric[0], hints.kind
    return _choose_named(table, numeric, hints) or _choose_unnamed(table, numeric, hints)


def _choose_named(table: Table, numeric: list[Column], hints: Hints) -> tuple[Column, Kind] | None:
    """Choose a column whose name says that it holds an ECG, intervals or beat times, in that order."""
    ecgs = [table.columns[index] for index in named_ecgs(table.names)]
    ecgs = [column for column in ecgs if column in numeric and not column.direction]
    ecgs = [column for column in ecgs if hints.kind or not _sums_up_ecg(table, column, hints)]
    intervals = [column for column in numeric if column.role == "intervals" and not column.direction]
    intervals = [column for column in intervals if hints.kind or not content.is_scattered(column.values)]
    choices: dict[Kind, list[Column]] = {
        "ecg": sorted(ecgs, key=lambda column: not np.ptp(column.values)),  # Dead leads last.
        "intervals": sorted(intervals, key=lambda column: not content.interval_unit_s(column.values)),
        "beats": [column for column in numeric if column.role in _BEAT_ROLES and _steps_like_beats(column)],
    }
    found = (
        (columns[0], kind) for kind, columns in choices.items() if columns and hints.kind in (None, kind)
    )
    return next(found, None)


def _sums_up_ecg(table: Table, column: Column, hints: Hints) -> bool:
    """Tell whether a column with ECG in its name is one figure among others in a summary, and not samples.

    A summary's rows are slow. If their clock's unit is a guess, that shows in readings that change often.
    """
    readings = [other.values for other in table.columns if other.role in ("heart rate", "intervals", "spo2")]
    if not readings:
        return False
    timing = find_timing(table, hints)
    if timing and timing.clock and timing.clock.guessed:
        is_slow = any(
            np.count_nonzero(np.diff(values)) > MAX_CHANGING_SHARE * len(column.values) for values in readings
        )
    else:
        is_slow = timing is None or timing.rate_hz < MIN_RATE_HZ
    return is_slow and not content.ecg_score_at_any_rate(column.values)


def _choose_unnamed(table: Table, numeric: list[Column], hints: Hints) -> tuple[Column, Kind]:
    """Choose a column by how its values behave, or raise an error that says what the file holds instead."""
    data = [column for column in numeric if not column.direction and column.role != "counter"]
    rising = [column for column in numeric if _steps_like_beats(column)]
    has_spo2 = any(column.role == "spo2" for column in table.columns)
    if hints.kind == "beats" and rising and not has_spo2:
        return rising[0], "beats"
    has_data = has_spo2 or any(column.values.any() for column in data)  # WFDB's beats come with zeros.
    if not has_data:
        for column in rising:
            if _could_be_beat_times(table, column, hints):
                return column, "beats"
    unknown = [column for column in data if column.role == "unknown"]
    candidates = [column for column in unknown if not content.looks_like_spo2(column.values)]
    seems_spo2 = len(candidates) < len(unknown)
    candidates = [column for column in candidates if np.ptp(column.values)] or candidates[:1]
    timed = [column for column in candidates if _is_timed_intervals(table, column)]
    if timed and hints.kind != "ecg":
        return timed[0], "intervals"
    if hints.kind in (None, "ecg") and (ecg := _likeliest_ecg(table, candidates, hints)):
        return ecg, "ecg"
    if has_spo2 or seems_spo2:
        raise oximetry_only(str(table.path), "holds" if has_spo2 else "seems to hold")
    roles = {column.role for column in data}
    # A workout's log has a row every second or so, and other columns such as a speed.
    clocks = (column for column in numeric if column.is_clock and column.direction)
    is_slow = any(np.ptp(clock.values) > 0.1 * len(clock.values) for clock in clocks)
    is_workout_log = "heart rate" in roles and is_slow and not hints.kind
    if len(candidates) == 1 and "other" not in roles and not is_workout_log:
        return candidates[0], hints.kind or _kind_of(table, candidates[0], hints, picked=False)
    if "heart rate" in roles:
        raise heart_rate_only(str(table.path))
    cause = f"{table.path} has no ECG column and no RR intervals. Its columns are: {listed(table.names)}."
    raise InputError(Message(cause, Remedy.PICK_COLUMN))


def _likeliest_ecg(table: Table, candidates: list[Column], hints: Hints) -> Column | None:
    """Return the candidate whose values look most like an ECG, or None if none does."""
    if timing := find_timing(table, hints):
        candidates = candidates if timing.rate_hz >= MIN_RATE_HZ else []
        scores = {column: timing.ecg_score(column) for column in candidates}
    else:
        candidates = candidates if len(candidates) > 1 else []  # A lone column may still be intervals.
        scores = {column: content.ecg_score_at_any_rate(column.values) for column in candidates}
    return max(filter(scores.__getitem__, candidates), key=scores.__getitem__, default=None)


def _kind_of(table: Table, column: Column, hints: Hints, *, picked: bool = True) -> Kind:
    """Decide whether one column holds an ECG, intervals or beat times, or raise `InputError`.

    `picked` says that the user asked for this column.
    """
    if column.role == "heart rate":
        raise heart_rate_only(str(table.path))
    if column.direction:
        if _steps_like_beats(column):
            return "beats"
        raise InputError(f"{column} of {table.path} only counts up. Pick another: {listed(table.names)}.")
    if column.role == "intervals" or _is_timed_intervals(table, column):
        return "intervals"
    if column.role in ("ecg", "lead"):
        return "ecg"
    timing = find_timing(table, hints)
    if not hints.rate_hz and _is_bare_intervals(table, column, timing):
        return "intervals"
    if timing and (timing.clock is None or (picked and timing.rate_hz >= MIN_RATE_HZ)):
        return "ecg"
    if content.looks_like_heart_rate(column.values):
        raise heart_rate_only(str(table.path), "seems to hold")
    if timing:
        cause = (
            f"{column} of {table.path} does not look like an ECG or RR intervals, at "
            f"{timing.rate_hz:.4g} rows a second."
        )
        raise InputError(Message(cause, Remedy.SAY_ECG))
    in_doubt = len(column.values) < 50_000 or not content.ecg_score_at_any_rate(column.values)
    if content.interval_unit_s(column.values) and in_doubt:
        raise InputError(Message(f"{table.path} does not say what {column} holds.", Remedy.GIVE_RATE_OR_KIND))
    return "ecg"


def _is_bare_intervals(table: Table, column: Column, timing: Timing | None) -> bool:
    """Tell whether a column that has no timestamps to check it against holds RR intervals.

    Intervals are then known by a title that announces them, or by how they vary. Raise `InputError` if they
    vary like intervals but a sample rate is stated.
    """
    unit_s, values = beats.likely_unit_s(table, column), column.values
    if not unit_s or beats.interval_clock(table, column) or (timing and timing.clock):
        return False
    announced = any(_INTERVALS_TITLE.search(line) for line in table.layout.preamble)
    if announced and not content.is_scattered(values) and not content.ecg_score_at_any_rate(values):
        return True
    if (timing and timing.ecg_score(column)) or not content.varies_like_intervals(
        beats.as_seconds(values, unit_s)
    ):
        return False
    # A stated rate speaks for samples, and the noise of a loose lead can vary so too.
    if timing and not IN_SAMPLES.search(column.name):
        cause = f"{table.path} states a sample rate, but {column} varies as RR intervals do."
        raise InputError(Message(cause, Remedy.SAY_KIND))
    return True


def _is_timed_intervals(table: Table, column: Column) -> bool:
    """Tell whether a column holds RR intervals that add up to its timestamps.

    An evenly sampled ECG whose values do so by coincidence does not count.
    """
    clock = beats.interval_clock(table, column) if content.interval_unit_s(column.values) else None
    if clock is None or not beats.keeps_time(column, clock) or content.is_scattered(column.values):
        return False
    return not (
        clock.guessed and content.ecg_score_at_any_rate(column.values) and clock.cadence.jitter < 0.02
    )


def _steps_like_beats(column: Column) -> bool:
    """Tell whether a column counts up in steps that vary, as beat times do and clocks and counters do not."""
    steps = np.diff(column.values)
    if column.direction <= 0 or np.median(steps) <= 0:
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) > 0.003) > 0.3)


def _could_be_beat_times(table: Table, column: Column, hints: Hints) -> bool:
    """Tell whether a rising column could be beat times, and not the stamps of samples or of 1 Hz readings."""
    clock = beats.beat_clock(table, column, hints)
    if clock is None:
        return column.role == "unknown" and bool(np.median(np.diff(column.values)) > MIN_RATE_HZ / 2)
    mean_step_s = np.ptp(column.values) * clock.cadence.unit_s / (len(column.values) - 1)
    return column.role != "time" or bool(abs(mean_step_s - 1) > 0.003)


def _check_readable(table: Table, column: Column) -> list[str]:
    """Return a warning if many of a column's cells are garbled, and raise `InputError` if too many are."""
    share = float(np.isinf(column.cells).mean())
    if share <= DOUBTFUL_SHARE or table.layout.labelled:
        return []
    cause = f"{share:.0%} of the rows of {table.path} have no readable number in {column}"
    if share > HOPELESS_SHARE:
        raise InputError(f"{cause}. Export it again, with the same columns in every row.")
    return [f"{cause}, and are skipped."]


def _doubt_ecg(table: Table, column: Column, hints: Hints) -> list[str]:
    """Return a warning if a column that is to be read as an ECG is named or shaped like something else."""
    if doubts := doubt_pulse_wave(f"{column} of {table.path}", column.name):
        return doubts
    timing = find_timing(table, hints)
    if column.role in ("ecg", "lead") or timing is None or timing.rate_hz < MIN_RATE_HZ:
        return []
    if timing.ecg_score(column):
        return []
    cause = f"{column} of {table.path} does not begin like an ECG at {timing.rate_hz:.5g} Hz."
    return [Message(cause, Remedy.CHECK_RATE_AND_KIND)]
