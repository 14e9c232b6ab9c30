"""Read scorings saved as text: a sleep lab's event list, or a table of onsets and durations."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import cached_property
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray
from monitor.formats.recording import counted
from monitor.formats.scorings.cpap import OSCAR_HEADINGS, from_oscar
from monitor.formats.scorings.event_names import folded, is_apnea, is_event_name
from monitor.formats.scorings.scoring import Scoring, bounds, count_rows
from monitor.formats.scorings.stages import doubt_stages, sleep_spans, stages_among
from monitor.formats.text.dialect import sniff_separator
from monitor.formats.text.notation import (
    clock_seconds,
    decimal_mark,
    dotted_clocks,
    from_spreadsheet,
    from_unix,
    moments,
    seconds_between,
    to_float,
    with_colons,
    writes_dotted_seconds,
)
from monitor.limits import DAY_S, MAX_GAP_S, MAX_SCORING_LINES

MAX_LINE_CHARS = 2000
SAMPLE_ROWS = 500

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?) ?(?:s|secs?|seconds)?", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[- ][A-Za-z]{3,}[- ]\d+|\w{3,} \d\d?, \d{4}")
_CLOCK_RANGE = re.compile(r"(\d:\d\d(?:[.,]\d+)?) ?- ?(?=\d\d?:\d\d:\d\d)")
_TIME = r"time|zeit|heure|hora|tijd|tid\b|tidspun|aika|\b(ora|orario|tiempo|tempo|temps|czas|cas)\b|время"
_ROLES = {
    "duration": r"dur|length|dauer|duur|varighe|varaktig|kesto|tr[vw]ani|длительн",
    "end": r"\b(stop|offset|finish|to|fin|fine|final|fim|bis|koni?ec|конец)\b|\b(ei?nd|slut|lopp)",
    "onset": r"onset|start|begin|anfang|debut|ini[cz]io|comienzo|aanvang|\balk|poczat|zacat|начал|\bfrom\b",
    "name": rf"^(?!.*({_TIME})).*(type|event|label|name|annot|descr|concept|class|kind|apn|evenement|ereignis"
    r"|typ\b|tipo|gebeurtenis|h(a|æ|e)ndelse|tapahtuma|zdarzeni|udalost|событи|\bтип)",
    "time": rf"{_TIME}|clock|elapsed|^t$|^sec|^min",
    "date": r"date|datum|day|fecha",
    # What is noted beside an event, and does not say what it is.
    "aside": r"stage|stad[ei]|\b[fp]h?ase|posi[tcz]|lage\b|comm?ent|komment|\bnot[ea]|remar|scorer|user"
    r"|channel|[ck]anal|signal|sensor|subject|patient|file|\bunit|\bid\b",
}
_UNITS_S = {r"\b(ms|msec|millis\w*)\b": 0.001, r"\b(min|mins|minutes?)\b": 60.0, r"\b(h|hours?)\b": 3600.0}

LONGEST_USUAL_EVENT_S = 900.0
SHORTEST_USUAL_EVENT_S = 1.0
_YES = {"1", "1.0", "true", "yes", "y", "a", "x", "oui", "vrai", "ja", "wahr", "si", "sim", "tak"}
_NO = {"0", "0.0", "false", "no", "n", "", "non", "faux", "nein", "falsch", "nee", "nej", "nei", "nao", "nie"}


@dataclass(frozen=True, eq=False)
class EventColumn:
    """One column of an event list, with its cells as text."""

    heading: str  # Folded, with spaces between its words. Empty where there is no header.
    cells: list[str]

    @property
    def role(self) -> str | None:
        """What the heading says that the column holds, as a key of `_ROLES`, or None."""
        return _role(self.heading)

    @cached_property
    def is_clock(self) -> bool:
        return sum(clock_seconds(cell) is not None for cell in self._sample) > len(self._sample) / 2

    @cached_property
    def _sample(self) -> list[str]:
        """The cells of the first rows that are not empty."""
        return [cell for cell in self.cells[:SAMPLE_ROWS] if cell]

    @property
    def is_date(self) -> bool:
        return self.share(f"^(?:{_DATE.pattern})$") > 0.5

    @property
    def is_number(self) -> bool:
        return self.share(f"(?i)^{_NUMBER.pattern}$") > 0.5 and not self.is_date and not self.is_clock

    def share(self, pattern: str) -> float:
        """Return the share of the first rows' filled cells in which `pattern` is found."""
        return sum(bool(re.search(pattern, cell)) for cell in self._sample) / max(len(self._sample), 1)

    def seconds(self) -> FloatArray:
        """Read the cells as seconds, from clock times or from numbers in the heading's unit, or as NaN."""
        if self.is_clock:
            is_dotted = writes_dotted_seconds(self._sample)
            return np.array([clock_seconds(cell, is_dotted) for cell in self.cells], dtype=np.float64)
        found = map(_NUMBER.fullmatch, self.cells)
        cells = [re.sub("[' ]", "", match[1]) if match else "" for match in found]
        grouping = "." if decimal_mark(cells) == "," else ","
        values: FloatArray = np.array(
            [to_float(re.sub(rf"\{grouping}(?=\d{{3}}(?!\d))", "", cell)) for cell in cells]
        )
        return values * next((unit for name, unit in _UNITS_S.items() if re.search(name, self.heading)), 1.0)


def read_columns(path: Path, text: str) -> list[EventColumn]:
    """Split an event list into columns, from the rows that hold a time or a number.

    That leaves out titles and notes. Rows of totals are left out too.
    """
    lines = unicodedata.normalize("NFKC", text).replace("\0", "").replace("\u2212", "-").split("\n")
    if len(lines) > MAX_SCORING_LINES:
        raise InputError(
            f"{path} has over {MAX_SCORING_LINES:,} lines, too many for a scoring. Check the path."
        )
    lines = [line[:MAX_LINE_CHARS] for line in lines if line.strip() and not re.match(r"\s*# .*\d", line)]
    if places := dotted_clocks(lines):
        lines = [with_colons(line, places) for line in lines]
    sample = [line for line in lines if re.search(r"\d", line)][-SAMPLE_ROWS:] or lines[-1:]
    separator = sniff_separator(sample, may_be_one_column=False)
    rows = [_split(line, separator) for line in lines]
    below = next((index + 1 for index, row in enumerate(rows) if _is_header(row)), 0)
    header = [_heading(cell) for cell in rows[below - 1]] if below else []
    if 0 < below < len(rows):
        units = rows[below]
        if len(units) == len(header) and all(re.fullmatch(r"([(\[].*[)\]])?", cell) for cell in units):
            header = [_heading(f"{name} {unit}") for name, unit in zip(header, units, strict=True)]
    body = [row for row in rows[below:] if any(map(_is_value, row)) and not _is_total(row)]
    if not body and not header:
        raise InputError(f"{path} holds no events. A scoring needs an onset and a duration on each line.")
    if separator == " " and {len(row) for row in body} - {len(header)}:
        # Columns that are lined up with spaces may be blank, so cells are known by kind and not by place.
        timing = [cell for cell in header if _role(cell) in ("onset", "time", "duration", "end")]
        header, body = ["", "", *(timing[:2] if len(timing) > 1 else [])], [_by_kind(row) for row in body]
    if not below:
        usual = Counter(map(_first_value, body)).most_common(1)[0][0]
        body = [row for row in body if _first_value(row) == usual]
    width = max(map(len, [header, *body]))
    header, *body = (row + [""] * (width - len(row)) for row in [header, *body])
    return [EventColumn(heading, [row[index] for row in body]) for index, heading in enumerate(header)]


def _split(line: str, separator: str) -> list[str]:
    """Split a line into cells. A range of times, such as `23:05:10-23:05:30`, becomes two."""
    line = _CLOCK_RANGE.sub(rf"\1{separator}", line)
    if separator == " ":
        return re.sub(r"(?i)(?<=\d) (?=[ap]m\b)| (?=[(\[])", "", line).split()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _heading(cell: str) -> str:
    """Reduce a heading to lower-case words without accents, so that `StartTime` becomes `start time`."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell))))


def _role(heading: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, heading)), None)


def _is_header(row: list[str]) -> bool:
    """Tell whether a row names an onset and a duration, end or type, and holds no values."""
    roles = {_role(_heading(cell)) for cell in row}
    named = bool(roles & {"onset", "time"}) and bool(roles & {"duration", "end", "name"})
    return named and not any(map(_is_value, row))


def _is_total(row: list[str]) -> bool:
    return bool(re.match(r"(?i)(total|sum|summe|mean|average)\b", "".join(row[:1])))


def _is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a clock time, and not a note such as `Start: 23:05`."""
    return bool(_NUMBER.fullmatch(cell)) or (clock_seconds(cell) is not None and ": " not in cell)


def _first_value(row: list[str]) -> tuple[int, bool] | None:
    """Return the index of a row's first number or time, and whether it has a colon, or None."""
    return next(((index, ":" in cell) for index, cell in enumerate(row) if _is_value(cell)), None)


def _by_kind(row: list[str]) -> list[str]:
    """Rearrange a row as its date, its words, and its first two times or numbers."""
    dates = [cell for cell in row if _DATE.fullmatch(cell)]
    values = [cell for cell in row if _is_value(cell) and cell not in dates]
    words = [cell for cell in row if cell not in dates + values and re.search(r"\w", cell)]
    first_time = next((index for index, cell in enumerate(values) if ":" in cell), 0)  # After any row number.
    return [" ".join(dates[:1]), " ".join(words), *values[first_time : first_time + 2]]


def read_event_list(path: Path, text: str) -> Scoring:
    """Read the text of an event list or a CSV of events as a scoring."""
    columns = read_columns(path, text)
    is_oscars = tuple(column.heading for column in columns) == OSCAR_HEADINGS
    if not columns[0].cells:
        return Scoring(path.name, np.empty((0, 2)), None, np.empty((0, 2)) if is_oscars else None)
    onset, length = _timing_columns(path, columns)
    onsets_s, origin = _onsets(onset, next((column for column in columns if column.is_date), None))
    durations_s = _durations(onset, length)
    others = [column for column in columns if column not in (onset, length)]
    if is_oscars:  # Most of its rows are the machine's signals, under names of OSCAR's own.
        types, warnings = list(columns[2].cells), list[str]()
        wanted = np.array(list(map(is_apnea, types)))
    else:
        types, wanted, warnings = _row_types(path, others, len(onset.cells))
    readable = np.isfinite(onsets_s) & (durations_s >= 0)
    if unreadable := np.flatnonzero(wanted & ~readable).tolist():
        example = " ".join(column.cells[unreadable[0]] for column in columns)[:60]
        cause = f"{path} has {counted(len(unreadable), 'event')} with no readable time, such as {example!r}"
        if len(unreadable) > max(1, 0.2 * wanted.sum()) or not readable.any():
            raise InputError(f"{cause}. Write times in seconds, or as 23:05:30.")
        warnings.append(f"{cause}. The rest are used.")
    kept = wanted & readable
    for row in unreadable:
        types[row] = f"{types[row]} with no readable time".strip()
    counts = count_rows(types, kept)
    steps_s = np.diff(onsets_s[readable]).round(3)
    if length is None and not wanted.all() and len(steps_s) > 2 and np.ptp(steps_s) == 0 < steps_s[0]:
        events_s, scored_s = (bounds(str(path), onsets_s[rows], steps_s[0]) for rows in (kept, readable))
        return Scoring(path.name, events_s, origin, scored_s, True, origin is not None, (*warnings,), counts)
    if length is None or not any(length.cells):
        warnings.append(f"{path} gives no durations, so each event is taken to last 10 s.")
    _check_units(path, onsets_s[kept], durations_s[kept])
    events_s = bounds(str(path), onsets_s[kept], durations_s[kept])
    overlaps = int((events_s[1:, 0] < events_s[:-1, 1]).sum())
    if not any(types) and overlaps > max(1, len(events_s) / 10):
        warnings.append(
            f"{path} gives no types, and its events overlap, as apneas do not. Add a type column."
        )
    timed = list(zip(types, onsets_s, durations_s, strict=True))
    if stages_among(types):  # Without any, rows of 30 s may be epochs that are marked yes or no.
        warnings += doubt_stages(str(path), timed)
    scoring = Scoring(path.name, events_s, origin, None, False, origin is not None, (*warnings,), counts)
    scoring = replace(scoring, asleep_s=sleep_spans(timed))
    return from_oscar(scoring, onsets_s, columns[1].cells, types) if is_oscars else scoring


def _timing_columns(path: Path, columns: list[EventColumn]) -> tuple[EventColumn, EventColumn | None]:
    """Find the column of onsets, and the column of durations or ends if there is one."""
    timing = [column for column in columns if column.is_clock or column.is_number]
    by_role = {column.role: column for column in reversed(timing)}
    if onset := by_role.get("onset") or by_role.get("time") or by_role.get("date"):
        return onset, by_role.get("duration") or by_role.get("end")
    if len(timing) == 2 or (len(timing) > 2 and timing[0].is_clock):
        return timing[0], timing[1]
    raise InputError(
        f"cannot tell which columns of {path} are the events' onsets and durations. "
        "Give it a first line that names them, as in onset,duration,type."
    )


def _check_units(path: Path, onsets_s: FloatArray, durations_s: FloatArray) -> None:
    """Refuse events that could not have happened if their numbers were seconds."""
    spacings_s, given_s = np.diff(np.unique(onsets_s)), durations_s[durations_s > 0]
    if len(spacings_s) < 2 or not len(given_s):
        return
    typical_s = np.median(given_s)
    too_long = typical_s > LONGEST_USUAL_EVENT_S and np.ptp(onsets_s) > MAX_GAP_S
    if too_long or typical_s < SHORTEST_USUAL_EVENT_S or np.median(spacings_s) < typical_s / 4:
        raise InputError(
            f"the events in {path} would last {typical_s:g} s and be {np.median(spacings_s):g} s apart. "
            "Give the units in its first line, as in onset_min,duration_ms."
        )


def _onsets(column: EventColumn, dates: EventColumn | None) -> tuple[FloatArray, datetime | time | None]:
    """Return the onsets in seconds from an origin, and that origin if the onsets are dates or clock times."""
    seconds = column.seconds()
    if not np.isfinite(seconds).any():
        return seconds, None
    if not column.is_clock:
        return _counted(column, seconds)
    days = dates.cells if dates else [""] * len(column.cells)
    readings = [moments(f"{day} {cell}") for day, cell in zip(days, column.cells, strict=True)]
    if sum(map(bool, readings)) > len(readings) / 2 and (dated := _dated(readings)):
        return dated
    if re.search(r"elapsed|relative|from start", column.heading) or np.nanmax(seconds) >= DAY_S:
        return seconds, None
    # The night starts after the longest stretch of the day with no events, whatever order the rows are in.
    known = np.unique(seconds[np.isfinite(seconds)])
    first_s = known[np.argmax(np.diff(known, prepend=known[-1] - DAY_S))]
    return np.where(seconds < first_s, seconds + DAY_S, seconds), time(0)


def _counted(column: EventColumn, values: FloatArray) -> tuple[FloatArray, datetime | None]:
    """Read onsets that are plain numbers, and return them in seconds with their origin, if they have one.

    They may be Unix times, a spreadsheet's days, or else seconds from the start.
    """
    first, span = float(np.nanmin(values)), float(np.nanmax(values) - np.nanmin(values))
    for unit_s in (1.0, 0.001):
        if origin := from_unix(first * unit_s):
            return (values - first) * unit_s, origin
    if 0 < span < 2 and (origin := from_spreadsheet(first)):
        return ((values - first) * DAY_S).round(1), origin
    # No two events are a fraction of a second apart, so `1,300` and `1,731` are thousands.
    is_grouped = column.share(r"^[1-9]\d?[.,]\d{3}$") == 1 and 0 < span < 5 * (len(values) - 1)
    if is_grouped and not re.search(r"\b(min|h)", column.heading):
        return (values * 1000).round(), None
    return values, None


def _dated(readings: list[list[datetime]]) -> tuple[FloatArray, datetime | time] | None:
    """Return dated onsets in seconds from the first, and that first, given each row's possible readings.

    Where day and month could be swapped, the reading that keeps the events closest together wins, and a tie
    gives only the time of day. Return None if the dates do not advance at midnight.
    """
    results = []
    for choice in (0, -1):
        chosen = [options[choice] if options else None for options in readings]
        first = next(filter(None, chosen))
        seconds = np.array([seconds_between(first, moment) if moment else np.nan for moment in chosen])
        results.append((np.nanmax(seconds) - np.nanmin(seconds), first, seconds))
    (span_s, first, seconds), (other_span_s, other_first, _) = sorted(results, key=lambda result: result[0])
    if (np.diff(seconds) < -DAY_S / 2).sum() == 1 and span_s < DAY_S:
        return None  # Every row has the date on which the night began.
    return seconds, first.time() if span_s == other_span_s and first != other_first else first


def _durations(onset: EventColumn, length: EventColumn | None) -> FloatArray:
    """Return each event's duration in seconds, from a column of durations or ends, or zero if it has none."""
    if length is None:
        return np.zeros(len(onset.cells))
    values = length.seconds()
    differences = values - onset.seconds()
    if length.is_clock and onset.is_clock:
        differences %= DAY_S
    elif not onset.is_clock:
        # Ends are in the onsets' unit, whichever that turned out to be.
        differences = _onsets(EventColumn(onset.heading, onset.cells + length.cells), None)[0].reshape(2, -1)
        differences = differences[1] - differences[0]
    could_be_ends = np.mean((differences > 0) & (differences < LONGEST_USUAL_EVENT_S)) > 0.9
    if length.role == "end" or (length.role is None and length.is_clock == onset.is_clock and could_be_ends):
        values = differences
    elif length.share(r"^\d+:\d\d$") > 0.5:
        values /= 60  # Minutes and seconds, not hours and minutes.
    return np.where([not cell for cell in length.cells], 0.0, values)


def _row_types(path: Path, columns: list[EventColumn], count: int) -> tuple[list[str], BoolArray, list[str]]:
    """Return each row's type, whether each row is an apnea or hypopnea, and any warnings.

    If no column gives types, every row counts as an event.
    """
    candidates = [column for column in columns if _could_hold_types(column)]
    names_apneas = any(column.role == "name" and any(map(is_apnea, column.cells)) for column in candidates)
    if not names_apneas and (flags := [column for column in columns if _is_yes_or_no(column)]):
        marked = np.array([[folded(cell) in _YES for cell in column.cells] for column in flags])
        chosen = [flags[index] for index in marked.argmax(axis=0)]
        types = [f"{column.heading} {column.cells[row]}".strip() for row, column in enumerate(chosen)]
        return types, np.asarray(marked.any(axis=0)), []
    if not candidates:
        return [""] * count, np.ones(count, np.bool_), []
    types = list(max(candidates, key=_rank_as_type_column).cells)
    stages = stages_among(types)
    unknown = Counter(name for name in types if name and not (is_event_name(name) or name in stages))
    examples = ", ".join(repr(name[:30]) for name, _ in unknown.most_common(4))
    if not any(map(is_event_name, types)):
        raise InputError(
            f"cannot tell which events of {path} are apneas: {examples}. Call them apnea or hypopnea."
        )
    doubt = (
        f"{counted(unknown.total(), 'event')} of unknown kind in {path} will not count as apnea: {examples}."
    )
    return types, np.array([is_apnea(name) for name in types]), [doubt] if unknown else []


def _is_yes_or_no(column: EventColumn) -> bool:
    """Tell whether a column marks each row as apnea or not, with values such as 1 and 0, or A and N."""
    answers = set(map(folded, set(column.cells)))
    is_named = is_apnea(column.heading) or (column.role == "name" and not is_event_name(column.heading))
    return any(answers) and answers <= _YES | _NO and (is_named or answers == {"a", "n"})


def _could_hold_types(column: EventColumn) -> bool:
    """Tell whether a column could hold the events' types, by its content, whatever its heading's language."""
    names = set(column.cells) - {""}
    if column.is_date or column.is_clock or not names or names <= {"AM", "PM"}:
        return False
    if column.is_number or column.share(r"[^\W\d]") <= 0.5:
        return column.role == "name" and 1 < len(names) <= len(column.cells) / 2  # Codes, not a count.
    if column.role == "name" or not column.heading or any(map(is_apnea, names)):
        return True
    return column.role != "aside" and (len(names) > 1 or any(map(is_event_name, names)))


def _rank_as_type_column(column: EventColumn) -> tuple[int, ...]:
    """Return a sort key that is highest for the column most likely to hold the events' types.

    Naming apneas is not enough: a diagnosis may do so on every row, and a comment on a few.
    """
    apneas, is_named = sum(map(is_apnea, column.cells)), column.role == "name"
    is_full = column.cells.count("") < len(column.cells) / 10
    known = sum(map(is_event_name, column.cells))
    if apneas and column.role != "aside":
        return 2, is_named, is_full and len(set(column.cells)) > 1, apneas
    return bool(known), is_named and bool(known), apneas, known
