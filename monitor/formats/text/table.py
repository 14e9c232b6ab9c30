"""Read a text file as columns of numbers, in blocks."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from monitor.encoding import decoder_for
from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.channel_names import MAX_NAME_CHARS, Role, role_of
from monitor.formats.documents import is_json
from monitor.formats.files import is_binary, open_bytes
from monitor.formats.recording import counted, description, repairs
from monitor.formats.text.layout import Layout, sniff_layout
from monitor.formats.text.rewrites import Rewrite, dotted_times, listed_intervals
from monitor.formats.text.scan import EITHER_MARK, Shape, scan_lines
from monitor.limits import DAY_S, MAX_FILE_BEATS, MAX_LINE_BYTES
from monitor.remedies import Message, Remedy
from monitor.timebase.even_grid import BLOCK_SAMPLES
from monitor.timebase.stamped_rows import Counts

SURVEY_ROWS = 200_000  # How many rows are read first, to judge the columns: 25 minutes of a strap's ECG.
SURVEY_CELLS = 2_000_000

CHUNK_BYTES = MAX_LINE_BYTES


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, with its first rows, from which its meaning is worked out."""

    index: int
    name: str  # Empty if the column has no heading.
    is_clock: bool  # The cells are clock times, which are read as seconds.
    cells: FloatArray  # The first rows, as `scan_lines` gives them.
    is_held: bool = False  # An empty cell repeats the one above it.

    @cached_property
    def role(self) -> Role:
        return "time" if self.is_clock else role_of(self.name)

    @cached_property
    def values(self) -> FloatArray:
        """The numbers in the first rows, without the empty and garbled cells."""
        return self.cells[np.isfinite(self.cells)]

    @cached_property
    def direction(self) -> int:
        """The column's trend: 1 if it counts up, as times and sample numbers do, -1 if down, and else 0."""
        stride = max(1, len(self.values) // 200)
        for steps in (np.diff(self.values[::stride]), np.diff(self.values)):
            up, down = int((steps > 0).sum()), int((steps < 0).sum())
            if max(up, down) >= 2 and min(up, down) <= 0.05 * max(up, down):
                return 1 if up > down else -1
        return 0

    @cached_property
    def as_stamps(self) -> "Column":
        """The column with each empty cell repeating the one above, for use as timestamps.

        Some files stamp only the first row of each packet. A column that is nearly full is unchanged.
        """
        filled = np.flatnonzero(~np.isnan(self.cells))
        if not len(filled) or len(filled) > 0.95 * (filled[-1] - filled[0]):
            return self
        cells = self.cells.copy()
        _hold(cells, np.nan)
        return replace(self, cells=cells, is_held=True)

    def __str__(self) -> str:
        return f"column {self.name[:MAX_NAME_CHARS]!r}" if self.name else f"column {self.index + 1}"


@dataclass(frozen=True)
class Table:
    """A text file's layout and first rows. The rest is read on demand."""

    path: Path
    layout: Layout
    columns: list[Column]
    is_short: bool  # The columns' cells are the whole file.

    @property
    def names(self) -> list[str]:
        return self.layout.names

    def rows(self, *columns: Column) -> Iterator[FloatArray]:
        """Yield the whole file in blocks, each an array with a column for each of `columns`."""
        lasts = {slot: np.nan for slot, column in enumerate(columns) if column.is_held}
        for block in _read(self.path, self.layout, [column.index for column in columns]):
            lasts = {slot: _hold(block[:, slot], last) for slot, last in lasts.items()}
            yield block

    def all_rows(self, counts: Counts | None, *columns: Column) -> FloatArray:
        """Read `columns` of the whole file into one array, which suits beats or an oximeter's readings.

        With `counts`, rows with no number in the first of the columns are dropped, and the garbled ones among
        them are counted as skipped.
        """
        parts, total = [np.empty((0, len(columns)))], 0
        for rows in self.rows(*columns):
            if counts:
                counts.skipped += int(np.isinf(rows[:, 0]).sum())
            parts.append(rows[np.isfinite(rows[:, 0])] if counts else rows)
            if (total := total + len(parts[-1])) > MAX_FILE_BEATS:
                raise InputError(
                    f"{self.path} has over {MAX_FILE_BEATS:,} rows, which is the limit. Split it."
                )
        return np.concatenate(parts)

    def description(self, what: str, counts: Counts, started_at: datetime | None) -> str:
        """Return the line that tells the user what was read from the file, and what was repaired."""
        skipped = f"{counted(counts.skipped, 'row')} skipped" if counts.skipped else ""
        facts = ["text", what, *repairs(counts), skipped]
        return description(self.path.name, facts, started_at)


def read_table(path: Path, rewrite: Rewrite | None = None) -> Table:
    """Work out a text file's layout, and read its first rows. `rewrite` is applied to each chunk first."""
    with closing(line_chunks(path)) as chunks:
        head = next(chunks, b"")
    if is_json(head.decode()):
        cause = f"{path} is JSON, which is not read."
        raise InputError(
            Message(cause, Remedy.GIVE_RECORDING, "Export the recording from its app as CSV or EDF.")
        )
    rewrite = rewrite or listed_intervals(head) or dotted_times(head)
    layout = replace(sniff_layout(path, rewrite()(head) if rewrite else head), rewrite=rewrite)
    names, width = layout.names, len(layout.names)
    parts, limit = [np.empty((0, width))], min(SURVEY_ROWS, SURVEY_CELLS // width)
    with closing(_read(path, layout, range(width))) as blocks:
        while sum(map(len, parts)) <= limit and (block := next(blocks, None)) is not None:
            parts.append(block)
    cells = np.concatenate(parts)
    columns = [Column(i, names[i], layout.marks[i] == ":", cells[:limit, i].copy()) for i in range(width)]
    return Table(path, layout, columns, len(cells) <= limit)


def _read(path: Path, layout: Layout, wanted: Sequence[int]) -> Generator[FloatArray, None, None]:
    """Yield blocks of the file's rows, with the numbers in the columns whose indices are `wanted`."""
    slots = np.full(len(layout.names), -1, np.int64)
    slots[list(wanted)] = np.arange(len(wanted))
    marks = np.array([ord(mark) if mark else EITHER_MARK for mark in layout.marks], np.int64)
    shape = Shape(ord(layout.separator), layout.min_cells, len(layout.names), layout.has_dotted_seconds)
    last_times_s = {slot: np.nan for slot, index in enumerate(wanted) if layout.marks[index] == ":"}
    out = np.empty((min(BLOCK_SAMPLES, SURVEY_CELLS // len(wanted)), len(wanted)))
    offset = layout.data_offset
    chunks = map(layout.rewrite(), line_chunks(path)) if layout.rewrite else line_chunks(path)
    for chunk in chunks:
        chunk, offset = chunk[offset:], 0
        if layout.row_label:
            chunk = b"".join(filter(layout.row_label.search, chunk.splitlines(keepends=True)))
        for old, new in layout.replacements:
            chunk = chunk.replace(old, new)
        data, position = np.frombuffer(chunk, np.uint8), 0
        while position < len(data):
            count, position = scan_lines(data, position, shape, slots, marks, out)
            block = out[:count].copy()
            for slot, last_s in last_times_s.items():
                last_times_s[slot] = _pass_midnights(block[:, slot], last_s)
            yield block


def _hold(cells: FloatArray, last: float) -> float:
    """Fill each empty cell with the value above it, in place, and return the final value.

    `last` is the final value of the block before.
    """
    filled = ~np.isnan(cells)
    known = np.append(last, cells[filled])
    cells[:] = known[np.cumsum(filled)]
    return float(known[-1])


def _pass_midnights(times_s: FloatArray, last_s: float) -> float:
    """Add days to undated times so that they keep rising past midnight, in place, and return the last.

    `last_s` is what this returned for the block before, or NaN.
    """
    undated = times_s < DAY_S
    if not undated.any():
        return last_s
    known = times_s[undated]
    steps_s = np.diff(known, prepend=known[0] if np.isnan(last_s) else last_s)
    times_s[undated] = known - DAY_S * np.cumsum(np.round(steps_s / DAY_S))
    return float(times_s[undated][-1])


def line_chunks(path: Path) -> Generator[bytes, None, None]:
    """Yield a text file's content in UTF-8, in chunks of whole lines. A line may end in CR, LF or both."""
    with open_bytes(path) as file:
        data = file.read(CHUNK_BYTES)
        decoder = decoder_for(data)
        rest, is_first = b"", True
        while data:
            # A card that lost power pads its files with zeros.
            text = decoder.decode(data).replace("\ufeff", "").replace("\0", "")
            if is_first and is_binary(text):
                cause = f"{path} is not text, EDF, BDF, WFDB, ISHNE or FIT."
                raise InputError(
                    Message(cause, Remedy.GIVE_RECORDING, "Export the recording as one of those.")
                )
            data, is_first = rest + text.encode(), False
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            first_end = min((at for at in map(data.find, (b"\n", b"\r")) if at >= 0), default=len(data))
            if first_end > MAX_LINE_BYTES:
                cause = f"{path} has a line of over {MAX_LINE_BYTES >> 20} MB."
                raise InputError(Message(cause, Remedy.GIVE_RECORDING, "Save one sample on each line."))
            if end:
                yield data[:end]
            rest, data = data[end:], file.read(CHUNK_BYTES)
        if rest:
            yield rest + b"\n"
