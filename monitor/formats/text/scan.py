"""Parse the wanted cells of many lines at once, without making a Python object of any."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray, IntArray
from monitor.kernels import cached

Bytes = NDArray[np.uint8]

MISSING = np.nan  # A cell that is empty, or that says there was no value.
GARBLED = np.inf  # A cell that cannot be read.
CLOCK = ord(":")  # In place of a column's decimal mark: it holds times, perhaps with dates.
EITHER_MARK = 0  # In place of a decimal mark, where the column has shown none so far.

_LF, _CR, _TAB, _SPACE, _QUOTE, _APOSTROPHE = b"\n\r\t \"'"
_PLUS, _MINUS, _POINT, _COMMA, _COLON, _ZERO, _NINE, _BANG = b"+-.,:09!"
_A, _E, _M, _N, _P = b"aemnp"
_LOWER_CASE = 0x20
_PADDING = np.isin(np.arange(256), list(b" \t\"'[]\x1a\f"))
_POWERS = 10.0 ** np.arange(100)
_LARGEST = 1e25  # Far above Unix time in nanoseconds, and far below overflow in later sums.
_MAX_GROUPS = 12


class Shape(NamedTuple):
    """How lines are cut into cells."""

    separator: int  # A space stands for any run of spaces and tabs.
    min_cells: int
    max_cells: int


@cached()
def scan_lines(
    data: Bytes, position: int, shape: Shape, slots: IntArray, marks: IntArray, out: FloatArray
) -> tuple[int, int]:
    """Fill `out` with a row for each line that is not blank. Return the rows, and where scanning stopped.

    `slots` gives each column's place in a row, or -1, and `marks` its decimal mark. `data` ends with a line.
    """
    rows = 0
    groups = np.empty((3, _MAX_GROUPS))
    while position < len(data) and rows < len(out):
        for slot in range(out.shape[1]):
            out[rows, slot] = MISSING
        lead_off = data[position] == _BANG
        cells = filled = 0
        byte = 0
        while byte != _LF and byte != _CR:
            first, last, position = _next_cell(data, position, shape.separator)
            byte = data[position]
            position += 1
            cells += 1
            if first < last:
                filled = cells
                if cells <= len(slots) and slots[cells - 1] >= 0:
                    mark = marks[cells - 1]
                    value = (
                        _clock(data, first, last, groups)
                        if mark == CLOCK
                        else _number(data, first, last, mark)
                    )
                    out[rows, slots[cells - 1]] = value
        if filled and not lead_off and (cells < shape.min_cells or filled > shape.max_cells):
            for slot in range(out.shape[1]):
                out[rows, slot] = GARBLED
        rows += filled > 0
    return rows, position


@cached(inline="always")
def _next_cell(data: Bytes, position: int, separator: int) -> tuple[int, int, int]:
    """A cell's first and last byte without padding, and the position of the byte that ends it."""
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
    end = at + 1
    while end < last and _is_digit(data[end]):
        end += 1
    return end - at == 4


@cached()
def _exponent(data: Bytes, at: int, last: int) -> int:
    """The number after an `e`, or one too large to use if the cell goes on in any other way."""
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


@cached()
def _clock(data: Bytes, at: int, last: int, groups: FloatArray) -> float:
    """Seconds since 1970 if the cell starts with a year, less any UTC offset. Else since midnight."""
    values, scales, before = groups[0], groups[1], groups[2]  # Of each run of digits.
    count, hour, half, previous = 0, -1, 0, 0
    for index in range(at, last):
        byte = int(data[index])
        if _is_digit(byte):
            if not _is_digit(previous):
                if count == _MAX_GROUPS - 1:
                    return GARBLED
                values[count], scales[count], before[count] = 0, 1, previous
                if hour < 0 and previous == _COLON:
                    hour = count - 1
                count += 1
            values[count - 1] = values[count - 1] * 10 + byte - _ZERO
            scales[count - 1] *= 10
        elif byte | _LOWER_CASE in (_A, _P) and data[index + 1] | _LOWER_CASE in (_M, _POINT):
            half = byte | _LOWER_CASE if previous <= _NINE else half  # Not the end of `Sep.`
        previous = byte
    before[count] = 0
    dotted = hour < 0 and count >= 6
    hour = 3 if dotted else hour
    if hour < 0 or values[hour + 1] >= 60 or scales[hour] > 1000:
        return GARBLED
    parts = 3 if dotted or before[hour + 2] == _COLON else 2
    has_fraction = before[hour + parts] in (_POINT, _COMMA, _COLON)
    seconds = values[hour] % 12 + 12 * (half == _P) if half else values[hour]
    for part in range(1, parts):
        seconds = seconds * 60 + values[hour + part]
    if has_fraction:
        seconds += values[hour + parts] / scales[hour + parts]
    elif parts == 2:
        seconds *= 60
    if hour == 3 and scales[0] == 10_000 and 1 <= values[1] <= 12 and values[2] <= 31:
        seconds += 86400.0 * _days_since_1970(int(values[0]), int(values[1]), int(values[2]))
        zone = hour + parts + has_fraction
        if before[zone] == _PLUS or before[zone] == _MINUS:
            hours, minutes = divmod(values[zone], 100) if scales[zone] > 100 else (values[zone], 0.0)
            minutes += values[zone + 1] if before[zone + 1] == _COLON else 0.0
            seconds += (3600 * hours + 60 * minutes) * (1 if before[zone] == _MINUS else -1)
    return float(seconds)


@cached(inline="always")
def _days_since_1970(year: int, month: int, day: int) -> int:
    """Years are counted from March, which puts the leap day last."""
    year -= month < 3
    day_of_year = (153 * ((month + 9) % 12) + 2) // 5 + day - 1
    return 365 * year + year // 4 - year // 100 + year // 400 + day_of_year - 719_468
