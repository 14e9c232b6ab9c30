"""Convert between elapsed time and clock time, by the rules of this computer's time zone.

A time with no UTC offset is taken to be in that zone, and so is a time with the offset that the zone had
then. Any other time is from a zone whose rules are not known, and keeps its offset.
"""

from bisect import bisect_left
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from monitor.limits import DAY_S

_OUT_OF_RANGE = (OSError, OverflowError, ValueError)  # The system knows the rules only for some years.


class Change(NamedTuple):
    """A change of the clocks, as daylight saving time begins or ends."""

    after_s: float
    shift_s: float  # How far the clock moves forward. Negative when it goes back.


def _in_zone(moment: datetime) -> datetime | None:
    """Return `moment` with its UTC offset if it is in this computer's time zone, or else None."""
    with suppress(*_OUT_OF_RANGE):
        local = moment.astimezone()
        if moment.utcoffset() in (None, local.utcoffset()):
            return local
    return None


def moment_after(start: datetime, elapsed_s: float) -> datetime:
    """Return the clock time `elapsed_s` seconds after `start`, allowing for daylight saving.

    The result has a UTC offset only if `start` has one.
    """
    if elapsed_s and (local := _in_zone(start)):
        with suppress(*_OUT_OF_RANGE):
            moment = (local + timedelta(seconds=elapsed_s)).astimezone()
            return moment if start.tzinfo else datetime.fromtimestamp(moment.timestamp())
    return start + timedelta(seconds=elapsed_s)


def seconds_between(earlier: datetime, later: datetime) -> float:
    """Return the seconds that really passed between two clock times, allowing for daylight saving.

    A time with no UTC offset is taken to be in the other's zone.
    """
    if (first := _in_zone(earlier)) and (second := _in_zone(later)):
        earlier, later = first, second
    elif zone := earlier.tzinfo or later.tzinfo:
        earlier, later = (moment.replace(tzinfo=moment.tzinfo or zone) for moment in (earlier, later))
    return (later - earlier).total_seconds()


def next_change(start: datetime, within_s: float) -> Change | None:
    """Return the first daylight-saving change in the `within_s` seconds after `start`, or None."""
    if (local := _in_zone(start)) is None:
        return None
    whole = local.replace(microsecond=0)

    def shift_s(after_s: int) -> float:
        shown = moment_after(whole, after_s).replace(tzinfo=None)
        return (shown - whole.replace(tzinfo=None)).total_seconds() - after_s

    for end_s in (*range(7 * DAY_S, int(within_s), 7 * DAY_S), int(within_s)):
        if shift_s(end_s):
            after_s = bisect_left(range(end_s), True, key=lambda second: shift_s(second) != 0)
            return Change(after_s - local.microsecond / 1e6, shift_s(after_s))
    return None
