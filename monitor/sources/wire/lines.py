"""Read what hobby boards print: a number a line, `!` for lead-off, `value,millis` and `label:value`."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from monitor.limits import MAX_MAGNITUDE, MAX_ROW_BYTES
from monitor.timebase.chunk import Chunk

LEARN_ROWS = 24  # Enough to outvote a cut line and a banner, and for an ECG to both rise and fall.
RELEARN_AFTER_ROWS = 100  # This many rows in a row of another shape mean new firmware.

_FIELD = re.compile(
    rb">?(?:([a-z_][\w ]{0,30}?) *[:=][ \t]*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan)(?:[,;\s]+|$)"
)
_LEAD_OFF = re.compile(rb"!+|leads?[ _-]?off\W*")
_ECG_LABEL = re.compile(rb"e[ck]g")


class Row(NamedTuple):
    labels: tuple[bytes, ...]  # One for each number, empty where it has none.
    numbers: tuple[float, ...]


LEAD_OFF = Row((), ())
_ONE_PLAIN = (b"",)


def read_row(line: bytes) -> Row | None:
    """Parse a stripped line into a row of numbers or `LEAD_OFF`, or return None if it is neither."""
    if len(line) > MAX_ROW_BYTES:
        return None
    if line.isdigit():
        return Row(_ONE_PLAIN, (_bounded(line),))
    line = line.lower()
    if _LEAD_OFF.fullmatch(line):
        return LEAD_OFF
    labels, numbers, position = [], [], 0
    while field := _FIELD.match(line, position):
        labels.append(field[1] or b"")
        numbers.append(_bounded(field[2]))
        position = field.end()
    return Row(tuple(labels), tuple(numbers)) if numbers and position == len(line) else None


def _bounded(text: bytes) -> float:
    """Parse a number, and return NaN if it is too large to come from a device."""
    number = float(text)
    return number if abs(number) <= MAX_MAGNITUDE else math.nan


@dataclass(frozen=True)
class RowLayout:
    labels: tuple[bytes, ...]
    value_column: int
    time_column: int | None


def find_layout(rows: list[Row]) -> RowLayout:
    """Work out which rows hold the ECG, and which of their columns are the value and the time.

    The commonest set of labels wins, and one that names the ECG counts three times. A column that keeps
    rising is the board's clock.
    """
    shapes = Counter(row.labels for row in rows)
    labels = max(shapes, key=lambda shape: shapes[shape] * (3 if _ECG_LABEL.search(b" ".join(shape)) else 1))
    columns = list(zip(*(row.numbers for row in rows if row.labels == labels), strict=True))
    named = [index for index, label in enumerate(labels) if _ECG_LABEL.search(label)]
    clocks = [index for index, column in enumerate(columns) if index not in named and _rises(column)]
    time_column = max(clocks, key=lambda index: columns[index][-1]) if clocks and len(columns) > 1 else None
    others = [index for index in range(len(columns)) if index != time_column]
    varying = [index for index in others if index not in clocks and len(set(columns[index])) > 1]
    return RowLayout(labels, (named or varying or others)[0], time_column)


def _rises(column: tuple[float, ...]) -> bool:
    """Tell whether a column behaves like a clock: it often rises, and seldom falls."""
    steps = [later - earlier for earlier, later in pairwise(column)]
    falls = sum(step < 0 for step in steps)
    return falls <= len(steps) // 10 and sum(step > 0 for step in steps) > 0.4 * len(steps)


class RowReader:
    """Learns what the columns are from the first rows, and then turns rows into chunks."""

    def __init__(self) -> None:
        self.malformed = 0
        self._layout: RowLayout | None = None
        self._early: list[Row] = []
        self._misfits = 0

    @property
    def is_learning(self) -> bool:
        return self._layout is None

    def forget(self) -> None:
        """Discard the rows that were kept to learn from."""
        self._early.clear()

    def feed(self, rows: list[Row]) -> list[Chunk]:
        """Return the chunks in these rows, or keep the rows until there are enough to learn the layout."""
        if self._layout is not None:
            return self._read(rows, self._layout)
        self._early += rows
        return self.flush() if len(self._early) >= LEARN_ROWS else []

    def flush(self) -> list[Chunk]:
        """Return the chunks in the rows that were kept, and adopt their layout if there were enough."""
        rows, self._early = self._early, []
        numeric = [row for row in rows if row is not LEAD_OFF][: 4 * LEARN_ROWS]
        if not numeric:
            return [Chunk(np.full(len(rows), np.nan), lead_off=True)] if rows else []
        layout = find_layout(numeric)
        if len(numeric) >= LEARN_ROWS // 2:
            self._layout = layout
        return self._read(rows, layout)

    def _read(self, rows: list[Row], layout: RowLayout) -> list[Chunk]:
        chunks = []
        fitting = [row for row in rows if row is LEAD_OFF or self._fits(row, layout)]
        for lead_off, group in groupby(fitting, key=lambda row: row is LEAD_OFF):
            run = [row.numbers for row in group]
            if lead_off:
                # If the rows have timestamps, those will tell how long the lead-off lasted.
                count = len(run) if layout.time_column is None else 0
                chunks.append(Chunk(np.full(count, np.nan), lead_off=True))
            else:
                table = np.array(run)
                stamps = None if layout.time_column is None else table[:, layout.time_column]
                chunks.append(Chunk(np.ascontiguousarray(table[:, layout.value_column]), stamps=stamps))
        if self._misfits >= RELEARN_AFTER_ROWS:
            self._layout, self._misfits = None, 0
        return chunks

    def _fits(self, row: Row, layout: RowLayout) -> bool:
        """Tell whether a row has the layout's labels, and count it if it does not."""
        if row.labels == layout.labels:
            self._misfits = 0
            return True
        self._misfits += 1
        if not all(row.labels):  # A labelled row is another measure, such as `BPM:70`.
            self.malformed += 1
        return False
