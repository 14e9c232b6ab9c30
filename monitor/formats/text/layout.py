"""Work out from a text file's first lines where its data starts, and what is stated above it."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import zip_longest
from pathlib import Path

from monitor.errors import InputError
from monitor.formats.channel_names import heart_rate_only, role_of
from monitor.formats.text.dialect import (
    MAX_CUT_CHARS,
    ONE_COLUMN,
    is_value,
    kind_of,
    sniff_dialect,
    split_line,
    unwrapped,
)
from monitor.formats.text.notation import (
    clock_seconds,
    decimal_mark,
    moments,
    possible_dates,
    to_float,
    writes_dotted_seconds,
)
from monitor.formats.text.rewrites import Rewrite
from monitor.limits import MAX_COLUMNS
from monitor.remedies import Message, Remedy

SAMPLE_LINES = 600  # This many lines are sampled from the top, and as many again from further down.
MAX_PREAMBLE_LINES = 2000
MIN_ROW_SERIES = 20  # A lone line with more values is a series, not a row.

_UNIT = re.compile(
    r"[\[(]?([mnuµμ]?[sv]|sec\w*|[\d.,]+ sec|.*mm:ss.*|bpm|%|(.*/)?hz|no_units|m?g|m/.*|raw|cal)[\])]?", re.I
)

_EXPONENT = r"(?:\.?e[-+]?\d\d?\d?)?"
_NUMBER = rf"(\d(?:[ ']\d{{3}}|[.,]\d{{3}}(?=[.,]\d))(?:[.,]\d+)?(?!\d)|\d{{1,6}}(?:[.,]\d+)?{_EXPONENT})"
_NAMED_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|\bsrate\b)\w*\W{{0,3}}(?:hz)?\W{{0,6}}{_NUMBER} ?(k(?=hz))?",
    re.I,
)
_HERTZ = re.compile(rf"(?<![\d.]){_NUMBER}\s?(k?)(?:hz|hertz|hercios|гц|герц|赫兹|赫茲|ヘルツ|헤르츠)", re.I)
_OTHER_FREQUENCY = re.compile(r"filter|notch|pass|mains|power|cut|band|acc|gyro|\d ?- ?\d", re.I)
_PERIOD = re.compile(
    rf"(?:sampl\w*[ _]?(?:interval|period)\W{{1,6}}?|['\"(])(\d*[.,]?\d+{_EXPONENT}) ?(ms|s|sec)\b", re.I
)
_NOT_A_START = re.compile(r"birth|export|creat|saved|generat|print|\bend|stop|modif|results|analy[sz]", re.I)
_START_CLOCK = re.compile(r"\W*(start\w*|begin\w*|(record\w* )?time|uhrzeit|heure|hora)\b(?! ?zone)", re.I)
# Polar's .hrm, Kubios's results and Suunto's .sdf have other tables of numbers above their own.
_DATA_HEADING = re.compile(rb"(?m)(?:^|\r)\W*?(HRData\]|RR INTERVAL DATA and|CUSTOM1\])")
_SUUNTO_INTERVALS = b"CUSTOM1]"
_HRM_INTERVAL = re.compile(r"Interval=(\d+)")
_HRM_BEAT_TO_BEAT = "238"  # This `Interval` marks RR intervals. Any other is the seconds between heart rates.
_SIGNAL = re.compile(r"\W*(?:signal|channel)[ _]?(?:type|name|label|id)?\s*[:=]\s*([^,;\t]+)", re.I)
_LISTED_CHANNEL = re.compile(r"(?m)^\W*- *type: *(.*?)\W*\n(?:\W*name: *(.*?)\W*\n)?\W*unit: *(\w+)")
# Says that numbers count samples, unlike `Length in samples: 5000`.
IN_SAMPLES = re.compile(
    r"(?i)(sample[ _-]?(index|indices|numbers|positions)|(\bin |units?\W+|[(\[])(samples?|index|indices))\b"
    r"(?![)\]]?\s*[:=,;\t]\s*\d+\W*$)"
)
_LENGTH = re.compile(r"(?i)\W*(?:length|duration)\W+(\d+:\d\d:\d\d|\d+(?:\.\d+)?(?= ?(?:s|sec\w*)?\W*$))")
_NAMES_THE_FILE = re.compile(r"(?i)\W*(file ?)?(name|title|notes?|comments?)\b")
_VOLTAGE = re.compile(r"(?<![A-Za-z])([mµμu]V)(?![A-Za-z])", re.I)


@dataclass(frozen=True)
class Layout:
    """Where a text file's data starts, how its rows are written, and what is stated above them."""

    preamble: list[str]  # Every line above the data, the header included.
    data_offset: int  # Where the data starts in the first chunk, in bytes.
    replacements: list[tuple[bytes, bytes]]  # Made in every line before it is cut into cells.
    separator: str
    names: list[str]  # Each column's name, with its unit. Empty for a column that has no heading.
    marks: list[str | None]  # Each column's decimal mark, `:` for times, or None where it has shown none.
    has_dotted_seconds: bool  # `23:05.10` is 23:05:10, even in a cell with no date.
    min_cells: int
    first_rows: list[list[str]]
    later_row: list[str]  # One from far down in the first chunk.
    labelled: bool  # Values come as `label:value`, so lines with other labels are to be expected.
    row_label: re.Pattern[bytes] | None = None  # If rows are of several kinds, only matching rows are read.
    rewrite: Rewrite | None = None  # Applied to each chunk first. The other fields describe its result.
    rate_hz: float | None = None  # The sample rate that the preamble states.
    # The start that the preamble states. There are two if the day and month could be swapped.
    starts: tuple[datetime, ...] = ()


def sniff_layout(path: Path, head: bytes) -> Layout:
    """Work out the layout of the file whose first chunk, in UTF-8, is `head`."""
    raw_lines = head.splitlines(keepends=True)
    heading = (
        _DATA_HEADING.search(head)
        if any(word in head for word in (b"HRData", b"RR INT", b"CUSTOM1"))
        else None
    )
    begin = len(head[: heading.end()].splitlines()) if heading else 0
    top = [_decoded(line) for line in raw_lines[: begin + MAX_PREAMBLE_LINES + SAMPLE_LINES]]
    interval = next(filter(None, map(_HRM_INTERVAL.match, top[:begin])), None)
    if interval and interval[1] != _HRM_BEAT_TO_BEAT:
        raise heart_rate_only(str(path))
    further = raw_lines[begin + SAMPLE_LINES :]
    sample = top[begin : begin + SAMPLE_LINES] + list(
        map(_decoded, further[:: len(further) // SAMPLE_LINES | 1])
    )
    sample = [line for line in sample if re.search(r"\d", line) and not re.match(r"\s*(#|%|//)", line)]
    dialect = sniff_dialect(sample)
    rows = [row for row in map(dialect.cells, sample) if any(map(is_value, row))]
    if not rows:
        advice = "Give an ECG or RR intervals, as text, EDF or WFDB."
        raise InputError(Message(f"{path} holds no table of numbers.", Remedy.GIVE_RECORDING, advice))
    if len(rows) == 1 and _width(rows[0]) > MIN_ROW_SERIES and dialect.separator.encode() in head:
        line_breaks = (dialect.separator.encode(), b"\n")
        layout = sniff_layout(path, head.replace(*line_breaks))
        return replace(layout, replacements=[line_breaks, *layout.replacements])

    min_cells, width, usual = _row_shape(rows[len(rows) // 2 :])
    if width > MAX_COLUMNS:
        advice = "Save it with one sample on each line."
        raise InputError(Message(f"{path} has over {MAX_COLUMNS} columns.", Remedy.GIVE_RECORDING, advice))
    top_rows = [dialect.cells(line) for line in top]
    start = _data_start(top_rows, begin, usual)
    names = _names(top[begin:start], dialect.separator, width, min_cells)
    if dialect.labels and len(dialect.labels) <= len(names) and not any(names):
        names[-len(dialect.labels) :] = dialect.labels
    if interval or (heading and heading[1] == _SUUNTO_INTERVALS):
        names[0] = "R-R"
    first_rows = top_rows[start:]
    label = _row_label(rows, names)
    if label:
        rows, first_rows = ([row for row in some if label in row] for some in (rows, first_rows))
        names = _labelled(names, rows[0], label)
    sound_rows = [row for row in rows if _fits(row, usual) and _width(row) <= len(names)]
    marks = _marks(sound_rows, len(names))
    layout = Layout(
        preamble=top[:start],
        data_offset=sum(map(len, raw_lines[:start])),
        replacements=dialect.byte_edits(),
        separator=dialect.separator,
        names=names,
        marks=marks,
        has_dotted_seconds=_has_dotted_seconds(sound_rows, marks),
        min_cells=min_cells,
        first_rows=[row for row in first_rows[:50] if _fits(row, usual)],
        later_row=sound_rows[-1] if sound_rows else [],
        labelled=bool(dialect.labels),
        row_label=_cell_pattern(label, dialect.separator) if label else None,
    )
    return _with_stated_facts(layout)


def _decoded(line: bytes) -> str:
    return line.decode().rstrip("\r\n\x1a")


def _row_label(rows: list[list[str]], names: list[str]) -> str | None:
    """Find the word that marks the rows of ECG, intervals or SpO2 in a log of several kinds of row.

    Return None for an ordinary table.
    """
    wanted = ("ecg", "intervals", "spo2")
    if any(role_of(name) in wanted for name in names):
        return None
    for index in range(min(len(names), 4)):
        words = Counter(row[index] for row in rows if index < len(row) and row[index])
        if words.total() > 0.9 * len(rows) and len(words) <= 30 and not any(map(is_value, words)):
            found = (word for role in wanted for word, _ in words.most_common() if role_of(word) == role)
            if label := next(found, None):
                return label
    return None


def _labelled(names: list[str], row: list[str], label: str) -> list[str]:
    """Return the column names with `label` as the name of the values, if only one column can be those."""
    numbers = [i for i, cell in enumerate(row[: len(names)]) if kind_of(cell) == "number"]
    numbers = [index for index in numbers if role_of(names[index]) == "unknown"]
    return [label if [index] == numbers else name for index, name in enumerate(names)]


def _cell_pattern(cell: str, separator: str) -> re.Pattern[bytes]:
    """Return a pattern that finds the lines in which one cell is exactly `cell`."""
    edge, padding = re.escape(separator), "[ \t\"']*"
    return re.compile(f"(^|{edge}){padding}{re.escape(cell)}{padding}({edge}|\\s*$)".encode())


def _row_shape(rows: list[list[str]]) -> tuple[int, int, tuple[str, ...]]:
    """Return the fewest and the most cells in a sound row, and the usual kinds of the cells that all have."""
    widths = sorted(map(_width, rows))
    fewest = widths[len(widths) // 10]
    most = max([fewest, *(cells for cells, count in Counter(widths).items() if count >= 3)])
    usual = Counter(_kinds(row[:fewest]) for row in rows).most_common(1)[0][0]
    # A report's table may be indented by a cell, in which the lines above it have their titles.
    return fewest, most, usual if any(row[0] for row in rows) else ("number", *usual[1:])


def _fits(row: list[str], usual: tuple[str, ...]) -> bool:
    """Tell whether a row has the `usual` kinds of cell, as a row of data does."""
    agrees = all(kind in ("text", kind_of(cell)) or not cell for cell, kind in zip(row, usual, strict=False))
    return len(row) >= len(usual) and agrees and any(map(is_value, row))


def _kinds(row: list[str]) -> tuple[str, ...]:
    return tuple(map(kind_of, row))


def _width(row: list[str]) -> int:
    """Count a row's cells, up to the last that is not empty."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _data_start(rows: list[list[str]], begin: int, usual: tuple[str, ...]) -> int:
    """Return the index of the first row that has the data's shape, as do many of the rows just after it."""
    filled = [index for index in range(begin, len(rows)) if any(rows[index])]

    for place, index in enumerate(filled):
        fitting = [_fits(rows[later], usual) for later in filled[place : place + 10]]
        if fitting[0] and sum(fitting) >= 0.4 * len(fitting) and not _numbers_columns(rows[index]):
            return index
    return begin


def _numbers_columns(row: list[str]) -> bool:
    """Tell whether a row is the header `0,1,2` that pandas gives to a data frame with no column names."""
    cells = row[1:] if len(row) > 1 and not row[0] else row
    return (len(cells) > 2 or len(cells) < len(row)) and cells == [str(index) for index in range(len(cells))]


def _names(preamble: list[str], separator: str, width: int, min_cells: int) -> list[str]:
    """Return the columns' names, from the nearest line above the data that fits it.

    A line of units under that line is joined to the names, as in `ECG [mV]`.
    """
    headings: list[str] = []
    units: list[str] = []
    lines = [line for line in preamble if re.search(r"\w", line)]
    while width > 1 and lines and any(map(is_value, split_line(lines[-1], separator)[:1])):
        lines.pop()  # A row from before the sensor had a reading.
    for line in reversed(lines[-4:]):
        cells = _heading_cells(line.lstrip("#%/ "), separator, width)
        if len(cells) == width - 1 and _width(cells) == len(cells) > 1:
            cells.insert(0, "")  # R leaves its row numbers without a heading.
        filled = [cell for cell in cells if cell]
        if (
            not min_cells <= len(cells) <= MAX_COLUMNS
            or not filled
            or any(map(is_value, filled))
            or "=" in line
        ):
            continue
        if len(filled) < min(2, width - 1) or (width == 1 and (len(filled) > 1 or len(line.split()) > 4)):
            continue  # A title, or a `key,value` pair above a single column.
        if units or sum(bool(_UNIT.fullmatch(cell)) for cell in filled) < 0.4 * len(filled):
            headings = cells
            break
        units = cells
    pairs = zip_longest(headings, units, fillvalue="")
    names = [f"{name} [{_unbracketed(unit)}]" if name and unit else name or unit for name, unit in pairs]
    return (names + [""] * width)[: max(width, _width(names))]


def _unbracketed(unit: str) -> str:
    return unit[1:-1] if unit[0] in "[(" else unit


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    """Split a line that may be the header. Among spaced columns, a heading may have spaces of its own."""
    if separator == ONE_COLUMN:
        return [cell.strip(" \"'") for cell in re.split(r"[,;\t:]", line)]
    if separator == " ":
        for pattern in (r"\s+(?![\s(\[])", r"\s{2,}|\t", ","):
            if len(cells := re.split(pattern, line.strip())) == width:
                return [cell.strip(" \"'") for cell in cells]
        return []
    return split_line(unwrapped(line), separator)


def _marks(rows: list[list[str]], width: int) -> list[str | None]:
    """Return each column's decimal mark, `:` for a column of clock times, or None if it shows no mark."""
    marks: list[str | None] = []
    for index in range(width):
        cells = [row[index] for row in rows if index < len(row) and row[index]]
        kinds = _kinds(cells)
        numbers = [
            re.sub("[' ]", "", cell) for cell, kind in zip(cells, kinds, strict=True) if kind == "number"
        ]
        marks.append(":" if kinds.count("clock") > len(cells) / 2 else decimal_mark(numbers))
    return marks


def _has_dotted_seconds(rows: list[list[str]], marks: list[str | None]) -> bool:
    """Tell whether any clock column writes 23:05:10 as `23:05.10`, with no date in the same cell."""
    clocks = [index for index, mark in enumerate(marks) if mark == ":"]
    if not clocks:
        return False
    is_dated = any(possible_dates(cell) for cell in rows[0] if kind_of(cell) == "text")
    columns = ([row[index] for row in rows if index < len(row) and row[index]] for index in clocks)
    return any(writes_dotted_seconds(cells, is_dated) for cells in columns)


def _with_stated_facts(layout: Layout) -> Layout:
    """Add the signal's name, the sample rate and the start that the lines above the data state."""
    lines = [line[:MAX_CUT_CHARS].replace("\xa0", " ") for line in layout.preamble]
    if described := next(filter(None, (_opensignals(layout, line) for line in lines)), None):
        return described
    # A recording's name often holds the time at which it was saved.
    starts = _starts([line for line in lines if not _NAMES_THE_FILE.match(line)]) or _starts(lines)
    return replace(layout, names=_stated_names(layout, lines), rate_hz=_rate_hz(lines), starts=tuple(starts))


def _stated_names(layout: Layout, lines: list[str]) -> list[str]:
    """Return the column names, with what the lines above the data say of them.

    PhysioZoo lists a type and a unit for each column. Elsewhere, a lone column may be named by a line such
    as `Signal: ECG`, and said to be in samples.
    """
    if len(channels := _LISTED_CHANNEL.findall("\n".join(lines))) == len(layout.names):
        return [f"{name if kind == 'electrography' else kind} [{unit}]" for kind, name, unit in channels]
    names = list(layout.names)
    data = [index for index, mark in enumerate(layout.marks) if mark != ":"]
    signal = next(filter(None, map(_SIGNAL.match, lines)), None)
    if signal and len(data) == 1:
        names[data[0]] = names[data[0]] or signal[1].strip(' "')
    if len(names) == 1 and any(map(IN_SAMPLES.search, lines)) and not IN_SAMPLES.search(names[0]):
        names[0] = f"{names[0]} [samples]".strip()
    return names


def _starts(lines: list[str]) -> list[datetime]:
    """Return each reading of the start that the lines above the data state.

    It comes from one line with a date and a time, or else from a line for each. A line that is called the
    start wins over the rest.
    """
    pairs = [re.split(r"[,;\t=]|: ", line, maxsplit=1) for line in lines if not _NOT_A_START.search(line)]
    pairs = [[part.strip(' ,;\t"')[:100] for part in pair] for pair in pairs]
    pairs.sort(key=lambda pair: not re.search(r"(?i)start|begin", pair[0]))
    if whole := next(filter(None, (moments(part) for pair in pairs for part in reversed(pair))), None):
        return whole
    keyed = [pair for pair in pairs if len(pair) == 2]
    days = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day) for key, day in keyed if "dat" in key.lower())
    clocks = (clock for key, clock in keyed if _START_CLOCK.match(key) and clock_seconds(clock) is not None)
    return moments(f"{next(filter(possible_dates, days), '')} {next(clocks, '')}")


def stated_length_s(lines: list[str]) -> float:
    """Return the recording's length that the lines above the data state as `h:mm:ss` or seconds, or 0."""
    found = next(filter(None, map(_LENGTH.match, lines)), None)
    return (clock_seconds(found[1]) or to_float(found[1])) if found else 0.0


def voltage_unit(*texts: str) -> str | None:
    """Return the first unit of voltage that the texts name, as `mV` or `uV`, or None."""
    found = next(filter(None, map(_VOLTAGE.search, texts)), None)
    if found is None:
        return None
    return "mV" if found[1][0] in "mM" else "uV"


def _rate_hz(lines: list[str]) -> float | None:
    """Return the sample rate that the lines above the data state, as a frequency or a period, or None."""
    unfiltered = [line for line in lines if not _OTHER_FREQUENCY.search(line)]
    for pattern, candidates in ((_NAMED_RATE, unfiltered), (_NAMED_RATE, lines), (_HERTZ, unfiltered)):
        if found := next(filter(None, map(pattern.search, candidates)), None):
            in_thousands = found[2] or re.fullmatch(r"\d[.,]\d{3}", found[1])
            rate_hz = to_float(re.sub(r"[ ']|[.,](?=\d{3}[.,])", "", found[1]))
            if in_thousands:
                rate_hz *= 1000
            return rate_hz if rate_hz > 0 else None
    if found := next(filter(None, map(_PERIOD.search, lines)), None):
        period_s = to_float(found[1]) / (1000 if found[2].lower() == "ms" else 1)
        return 1 / period_s if period_s > 1e-9 else None
    return None


def _opensignals(layout: Layout, line: str) -> Layout | None:
    """Add the names, rate and start from the line of JSON that BITalino's OpenSignals writes.

    Return None if `line` is not such a line.
    """
    if not line.startswith("# {"):
        return None
    try:
        devices = sorted(
            json.loads(line[2:].rstrip("\t,; ")).values(), key=lambda device: device.get("position", 0)
        )
        names = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            names += [f"{column} {sensors.get(column, '')}".strip() for column in device["column"]]
        first = devices[0]
        starts = moments(f"{first.get('date')} {first.get('time')}")
        names = names if len(names) == len(layout.names) else layout.names
        return replace(layout, names=names, rate_hz=float(first["sampling rate"]), starts=tuple(starts))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
        return None
