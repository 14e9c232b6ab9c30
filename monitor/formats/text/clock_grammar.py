"""The one grammar of clock times, such as `23:05:10.5`, `11:05 pm`, `5:10.25` and `23.05.10`.

These functions read bytes, in the part of Python that numba can compile. `notation` calls them as they are,
for single strings, and so needs no numba. `scan` compiles the same functions to read millions of cells.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray, IntArray

Text: TypeAlias = bytes | NDArray[np.uint8]

_SPACE, _PLUS, _MINUS, _POINT, _COMMA, _COLON, _SLASH, _ZERO, _NINE = b" +-.,:/09"
_A, _C, _G, _M, _P, _T, _U, _Z = b"ACGMPTUZ"
_LOWER_CASE = 0x20


class Clock(NamedTuple):
    """A clock time that was found in a text."""

    start: int  # The position of its first byte.
    end: int  # The position after its last byte. Any AM, PM or UTC offset lies between the two.
    seconds: float  # Since midnight, or since zero for an elapsed time. NaN if the text has no clock time.
    has_hours: bool  # False for minutes and seconds, as in `5:10.25`.
    offset_s: float  # How far its time zone is ahead of UTC. NaN if the text does not say.


def find_clock(text: Text, first: int, last: int, needs_hours: bool) -> Clock:
    """Read the first clock time in `text[first:last]`.

    Three parts are hours, minutes and seconds, and two are hours and minutes. Two parts with a fraction, as
    in `23:05.10`, are minutes and seconds. But a time that has a date, AM or PM beside it begins with its
    hours, so there `23:05.10` is 23:05:10. `needs_hours` says that this is known from elsewhere.
    """
    no_clock = Clock(first, first, math.nan, False, math.nan)
    start, mark = _find_start(text, first, last)
    if start < 0:
        return no_clock
    hours, at = _digits(text, start, last)
    minutes, end = _digits(text, at + 1, last)
    if minutes >= 60:
        return no_clock
    seconds, has_seconds = 0.0, False
    if _byte(text, end, last) == mark:
        value, at = _digits(text, end + 1, last)
        if 1 <= at - (end + 1) <= 2:
            seconds, has_seconds, end = value, True, at
    fraction_at = end
    fraction, end = _fraction(text, fraction_at, last)

    has_hours = True
    if end > fraction_at and not has_seconds:
        if needs_hours or _is_time_of_day(text, first, start, end, last):
            seconds, at = _digits(text, fraction_at + 1, last)
            if at - (fraction_at + 1) != 2 or hours >= 24 or seconds >= 60:
                return no_clock
            fraction, end = _fraction(text, at, last)
        else:
            hours, minutes, seconds, has_hours = 0.0, hours, minutes, False
    if seconds > 60:  # 60 is a leap second, or 59.9996 rounded up.
        return no_clock

    half, end = _half_after(text, end, last)
    if not half:
        half, start = _half_before(text, first, start)
    if half:
        hours = hours % 12 + (12 if half == _P else 0)
    offset_s, end = _utc_offset(text, end, last)
    if abs(offset_s) >= 86400:
        return no_clock
    return Clock(start, end, hours * 3600 + minutes * 60 + seconds + fraction, has_hours, offset_s)


def read_clocks(text: Text, cells: IntArray, needs_hours: bool, out: FloatArray) -> None:
    """Write the times in many cells to `out`, with infinity for a cell that has none.

    Each row of `cells` gives a row and a column of `out`, and then the cell's bounds in `text`. A time is in
    seconds since 1970, less any UTC offset, if a date that starts with its year comes before it. Otherwise
    it is in seconds since midnight.
    """
    for index in range(len(cells)):
        first, last = cells[index, 2], cells[index, 3]
        clock = find_clock(text, first, last, needs_hours)
        seconds = clock.seconds
        days = _days_since_1970(text, first, clock.start)
        if not math.isnan(days):
            seconds += 86400.0 * days
            if not math.isnan(clock.offset_s):
                seconds -= clock.offset_s
        out[cells[index, 0], cells[index, 1]] = math.inf if math.isnan(seconds) else seconds


def _find_start(text: Text, first: int, last: int) -> tuple[int, int]:
    """Return the position of the first clock time, or -1, and the mark between its parts.

    A time with points, as in `23.05.10`, could as well be a date. So it counts only if it follows a date, and
    the text has no time with colons.
    """
    for at in range(first + 1, last - 1):
        if text[at] == _COLON:
            start = at
            while start > first and _is_digit(text[start - 1]):
                start -= 1
            follows_colon = start > first and text[start - 1] == _COLON
            next_digits = _digits(text, at + 1, last)[1] - (at + 1)
            if 1 <= at - start <= 3 and 1 <= next_digits <= 2 and not follows_colon:
                return start, _COLON
    for at in range(first + 1, last - 1):
        if text[at] in (_SPACE, _T) and _is_dotted(text, at + 1, last) and _has_date(text, first, at, 0, 0):
            return at + 1, _POINT
    return -1, 0


def _is_dotted(text: Text, start: int, last: int) -> bool:
    """Tell whether digits in the form of `23.05.10` or `3.05.10` begin at `start`."""
    at = _digits(text, start, last)[1]
    if not 1 <= at - start <= 2:
        return False
    for point in (at, at + 3):
        if _byte(text, point, last) != _POINT or _digits(text, point + 1, last)[1] != point + 3:
            return False
    return True


def _is_time_of_day(text: Text, first: int, start: int, end: int, last: int) -> bool:
    """Tell whether a date, AM or PM stands beside the time at `text[start:end]`."""
    has_half = _half_after(text, end, last)[0] != 0 or _half_before(text, first, start)[0] != 0
    return has_half or _has_date(text, first, last, start, end)


def _has_date(text: Text, first: int, last: int, skip_from: int, skip_to: int) -> bool:
    """Tell whether `text[first:last]` has the numbers of a date, outside `text[skip_from:skip_to]`.

    These are three numbers as in `1/3/24`, two with a year as in `1 Mar 2024`, or one as in `20240301`.
    """
    numbers, longest, at = 0, 0, first
    while at < last:
        end = _digits(text, at, last)[1]
        if end > at and not skip_from <= at < skip_to:
            numbers += 1
            longest = max(longest, end - at)
        at = end + 1
    return numbers >= 3 or (numbers == 2 and longest == 4) or longest == 8


def _fraction(text: Text, at: int, last: int) -> tuple[float, int]:
    """Return the fraction whose point, comma or colon is at `at`, and its end. Else return 0 and `at`."""
    if _byte(text, at, last) not in (_POINT, _COMMA, _COLON):
        return 0.0, at
    value, end = _digits(text, at + 1, last)
    scale = 1.0
    for _ in range(at + 1, end):
        scale *= 10
    return value / scale, end if end > at + 1 else at


def _half_after(text: Text, end: int, last: int) -> tuple[int, int]:
    """Return `A` or `P` and the new end, if `pm`, `PM` or `p. m.` follows a time. Else return 0 and `end`."""
    at = _after_spaces(text, end, last)
    half = _capital(text, at, last)
    if half not in (_A, _P):
        return 0, end
    at += 1
    for optional in (_POINT, _SPACE):
        if _byte(text, at, last) == optional:
            at += 1
    if _capital(text, at, last) != _M or _A <= _capital(text, at + 1, last) <= _Z:
        return 0, end
    return half, at + 2 if _byte(text, at + 1, last) == _POINT else at + 1


def _half_before(text: Text, first: int, start: int) -> tuple[int, int]:
    """Return `A` or `P` and the new start, if AM or PM precedes a time, as in East Asia. Else 0 and `start`.

    Only capitals count, since `am` is a German word.
    """
    at = start
    while at > first and text[at - 1] == _SPACE:
        at -= 1
    if at - 2 < first or text[at - 1] != _M or text[at - 2] not in (_A, _P):
        return 0, start
    if at - 2 > first and _A <= _capital(text, at - 3, start) <= _Z:
        return 0, start  # It ends a word, such as BPM.
    return int(text[at - 2]), at - 2


def _utc_offset(text: Text, end: int, last: int) -> tuple[float, int]:
    """Return the UTC offset that follows a time, in seconds, and the new end. Else return NaN and `end`.

    It may be written `Z`, `UTC`, `GMT`, `+01`, `+0100`, `+01:00` or `GMT+01:00`.
    """
    at = _after_spaces(text, end, last)
    letters = _capital(text, at, last), _capital(text, at + 1, last), _capital(text, at + 2, last)
    offset_s = math.nan
    if letters == (_U, _T, _C) or letters == (_G, _M, _T):
        offset_s, at = 0.0, at + 3
    elif letters[0] == _Z:
        offset_s, at = 0.0, at + 1
    sign = _byte(text, at, last)
    if sign in (_PLUS, _MINUS):
        hours, after = _digits(text, at + 1, last)
        digits, minutes = after - (at + 1), 0.0
        if digits == 4:
            hours, minutes = divmod(hours, 100)
        elif _byte(text, after, last) == _COLON:
            minutes, after = _digits(text, after + 1, last)
        # A dash may also lead to a second time or to a date, which goes on with a mark and more digits.
        goes_on = _byte(text, after, last) in (_COLON, _MINUS, _POINT, _SLASH)
        if digits not in (2, 4) or (goes_on and _is_digit(_byte(text, after + 1, last))):
            return math.nan, end
        offset_s, at = (3600 * hours + 60 * minutes) * (-1 if sign == _MINUS else 1), after
    if math.isnan(offset_s) or _A <= _capital(text, at, last) <= _Z:
        return math.nan, end
    return offset_s, at


def _days_since_1970(text: Text, first: int, last: int) -> float:
    """Return the day of `text[first:last]` if its numbers are a year, a month and a day. Else return NaN."""
    year = month = day = 0.0
    numbers, at = 0, first
    while at < last:
        value, end = _digits(text, at, last)
        if end > at:
            if numbers == 0 and end - at != 4:
                return math.nan
            year, month, day = month, day, value
            numbers += 1
        at = end + 1
    if numbers != 3 or not 1 <= month <= 12 or day > 31:
        return math.nan
    # Years are counted from March, which puts the leap day last.
    years = int(year) - 1 if month < 3 else int(year)
    day_of_year = (153 * ((int(month) + 9) % 12) + 2) // 5 + day - 1
    return 365 * years + years // 4 - years // 100 + years // 400 + day_of_year - 719_468


def _digits(text: Text, at: int, last: int) -> tuple[float, int]:
    """Return the value of the run of digits that begins at `at`, and its end. The run may be empty."""
    value = 0.0
    while at < last and _is_digit(text[at]):
        value = value * 10 + (int(text[at]) - _ZERO)
        at += 1
    return value, at


def _after_spaces(text: Text, at: int, last: int) -> int:
    while at < last and text[at] == _SPACE:
        at += 1
    return at


def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


def _byte(text: Text, at: int, last: int) -> int:
    """Return the byte at `at`, or 0 from `last` on."""
    return int(text[at]) if at < last else 0


def _capital(text: Text, at: int, last: int) -> int:
    """Return the byte at `at` as a capital if it is a letter. What is no letter does not become one."""
    return _byte(text, at, last) & ~_LOWER_CASE


# Everything that `read_clocks` calls, which must be compiled with it.
CALLED_BY_READ_CLOCKS = (
    find_clock, _find_start, _is_dotted, _is_time_of_day, _has_date, _fraction, _half_after, _half_before,
    _utc_offset, _days_since_1970, _digits, _after_spaces, _is_digit, _byte, _capital,
)  # fmt: skip
