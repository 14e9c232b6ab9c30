"""Parse the wanted cells of many lines at once, without making a Python object for each."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from monitor.events import FloatArray, IntArray
from monitor.formats.text import clock_grammar
from monitor.kernels import cached

Bytes = NDArray[np.uint8]

MISSING = np.nan  # A cell that is empty, or that says there was no value.
GARBLED = np.inf  # A cell that cannot be read.
CLOCK = ord(":")  # Given in place of a decimal mark, for a column of times, perhaps with dates.
EITHER_MARK = 0  # Given in place of a decimal mark, for a column that has shown none so far.

_LF, _CR, _TAB, _SPACE, _QUOTE, _APOSTROPHE = b"\n\r\t \"'"
_PLUS, _MINUS, _POINT, _COMMA, _ZERO, _NINE, _BANG = b"+-.,09!"
_E, _N = b"en"
_LOWER_CASE = 0x20
_PADDING = np.isin(np.arange(256), list(b" \t\"'[]\x1a\f"))
_POWERS = 10.0 ** np.arange(100)
_LARGEST = 1e25  # Far above Unix time in nanoseconds, and far below overflow in later sums.


class Shape(NamedTuple):
    """How lines are cut into cells, and how their clock times are written."""

    separator: int  # A space stands for any run of spaces and tabs.
    min_cells: int
    max_cells: int
    has_dotted_seconds: bool = False  # `23:05.10` is 23:05:10, even in a cell with no date.


for _function in clock_grammar.CALLED_BY_READ_CLOCKS:
    register_jitable(_nrt=False)(_function)  # They allocate nothing, so they need no reference counts.
_read_clocks = cached()(clock_grammar.read_clocks)


def scan_lines(
    data: Bytes, position: int, shape: Shape, slots: IntArray, marks: IntArray, out: FloatArray
) -> tuple[int, int]:
    """Fill `out` with a row for each line from `position` on that is not blank, until `out` is full.

    Return the number of rows, and the position where scanning stopped. `slots` gives each column's place in a
    row, or -1 if it is not wanted, and `marks` its decimal mark. `data` must end with a line ending.
    """
    clock_columns = np.count_nonzero((marks == CLOCK) & (slots >= 0))
    clock_cells = np.empty((len(out) * clock_columns, 4), np.int64)
    rows, position, clocks = _scan_numbers(data, position, shape, slots, marks, out, clock_cells)
    # The clocks have a kernel of their own, since numba renews a cached kernel only when its file changes.
    if clocks:
        _read_clocks(data, clock_cells[:clocks], shape.has_dotted_seconds, out)
    return rows, position


@cached()
def _scan_numbers(
    data: Bytes,
    position: int,
    shape: Shape,
    slots: IntArray,
    marks: IntArray,
    out: FloatArray,
    clock_cells: IntArray,
) -> tuple[int, int, int]:
    """Do the work of `scan_lines`, but only list the cells that hold clock times, for `read_clocks`.

    Return the number of rows, the position where scanning stopped, and the number of cells listed.
    """
    rows = clocks = 0
    while position < len(data) and rows < len(out):
        for slot in range(out.shape[1]):
            out[rows, slot] = MISSING
        lead_off = data[position] == _BANG
        cells = filled = 0
        clocks_above = clocks
        byte = 0
        while byte != _LF and byte != _CR:
            first, last, position = _next_cell(data, position, shape.separator)
            byte = data[position]
            position += 1
            cells += 1
            if first < last:
                filled = cells
                if cells <= len(slots) and slots[cells - 1] >= 0:
                    slot, mark = slots[cells - 1], marks[cells - 1]
                    if mark == CLOCK:
                        clock_cells[clocks, 0], clock_cells[clocks, 1] = rows, slot
                        clock_cells[clocks, 2], clock_cells[clocks, 3] = first, last
                        clocks += 1
                    else:
                        out[rows, slot] = _number(data, first, last, mark)
        if filled and not lead_off and (cells < shape.min_cells or filled > shape.max_cells):
            clocks = clocks_above
            for slot in range(out.shape[1]):
                out[rows, slot] = GARBLED
        if filled:
            rows += 1
    return rows, position, clocks


@cached(inline="always")
def _next_cell(data: Bytes, position: int, separator: int) -> tuple[int, int, int]:
    """Return the bounds of the cell at `position` without its padding, and where its separator is."""
    other = separator
    if separator == _SPACE:
        other = _TAB
        while data[position] == _SPACE or data[position] == _TAB:
            position += 1
    first, quoted = position, False
    while True:
        byte = data[position]
        if byte == _LF or byte == _CR or ((byte == separator or byte == other) and not quoted):  # noqa: SIM109
            break
        quoted ^= byte == _QUOTE
        position += 1
    last = position
    while first < last and _PADDING[data[first]]:
        first += 1
    while first < last and _PADDING[data[last - 1]]:
        last -= 1
    return first, last, position


@cached(inline="always")
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@cached()
def _number(data: Bytes, at: int, last: int, mark: int) -> float:
    """Read the number in `data[at:last]`, whose decimal mark is `mark`, or return MISSING or GARBLED."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += data[at] == _MINUS or data[at] == _PLUS
    is_dashes = data[at] == _MINUS and data[last - 1] == _MINUS
    if at == last or is_dashes or data[at] == _BANG or (data[at] | _LOWER_CASE == _N and last - at <= 4):
        return MISSING  # Dashes, a lead-off mark, NaN, NA, null or None.
    value, digits, decimals, fraction = 0.0, 0, 0, False
    while at < last:
        byte = data[at]
        if _is_digit(byte):
            value = value * 10 + (byte - _ZERO)
            digits += 1
            decimals += fraction
        elif fraction or byte | _LOWER_CASE == _E:
            break
        elif byte == mark or (mark == EITHER_MARK and byte in (_POINT, _COMMA)):
            fraction = True
        elif not (digits and byte in (_POINT, _COMMA, _SPACE, _APOSTROPHE) and _is_thousands(data, at, last)):
            return GARBLED
        at += 1
    exponent = _exponent(data, at, last) - decimals if at < last else -decimals
    if not 0 < digits < 50 or abs(exponent) >= len(_POWERS):
        return GARBLED
    value = value * _POWERS[exponent] if exponent > 0 else value / _POWERS[-exponent]
    return float(sign * value) if value < _LARGEST else GARBLED


@cached()
def _is_thousands(data: Bytes, at: int, last: int) -> bool:
    """Tell whether exactly three digits follow the mark at `at`, as they do a thousands separator."""
    end = at + 1
    while end < last and _is_digit(data[end]):
        end += 1
    return end - at == 4


@cached()
def _exponent(data: Bytes, at: int, last: int) -> int:
    """Return the exponent whose `e` is at `at`. If the cell goes on otherwise, return an unusable one."""
    unusable = 10 * len(_POWERS)
    if data[at] | _LOWER_CASE != _E or last - at > 5 or not _is_digit(data[last - 1]):
        return unusable
    negative = data[at + 1] == _MINUS
    exponent = 0
    for index in range(at + 1 + (negative or data[at + 1] == _PLUS), last):
        if not _is_digit(data[index]):
            return unusable
        exponent = exponent * 10 + int(data[index]) - _ZERO
    return -exponent if negative else exponent
