"""Set a stored night's date, or the part of it that counts, from what a user typed."""

import re
from typing import TYPE_CHECKING

from monitor.app.nights.arguments import check_past, parse_date
from monitor.errors import InputError
from monitor.limits import DAY_S
from monitor.night.local_time import moment_after, next_change

if TYPE_CHECKING:
    from monitor.store import Entry, Store

_ELAPSED = re.compile(r"\+([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?")


def set_date(store: "Store", night_id: int, text: str) -> None:
    """Set the evening that a stored night belongs to, from a typed date that must not be in the future."""
    evening = parse_date(text)
    check_past(evening)
    store.set_date(night_id, evening)


def trim(store: "Store", night_id: int, first: str | None, last: str | None) -> None:
    """Trim a stored night, so that only the time from `first` to `last` counts.

    Both are typed times of day, such as "23:15". If the recording has no start time, they are hours and
    minutes from its start, as "+1:30" is for any recording. An end that is not given stays as it is.
    """
    entry = store.entry(night_id)
    start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
    start_s = max(time_in(entry.whole, first), 0.0) if first else start_s
    end_s = min(time_in(entry.whole, last, is_end=True), entry.whole.summary.duration_s) if last else end_s
    if end_s - start_s < entry.epoch_s:
        began, ended = (clock_in(entry.whole, time_s) for time_s in (0, entry.whole.summary.duration_s))
        raise InputError(f"that leaves nothing of night {night_id}. Give times from {began} to {ended}.")
    store.set_trim(night_id, (start_s, end_s))


def time_in(entry: "Entry", text: str, *, is_end: bool = False, until_s: float = 0.0) -> float:
    """Convert a typed time to seconds into the night. The result can lie outside the night.

    When the clocks go back, a time of day can occur twice. The occurrence that keeps more of the night is
    used: the first for a start, and the second if `is_end`. `until_s` is how far a live night has got, if
    that is further than what is stored.
    """
    from monitor.formats.text.notation import seconds_to_clock, time_of_day, typed_seconds

    text, duration_s = text.strip(), max(entry.summary.duration_s, until_s)
    if elapsed := _ELAPSED.fullmatch(text):
        return 3600.0 * int(elapsed[1]) + 60 * int(elapsed[2]) + int(elapsed[3] or 0)
    seconds = typed_seconds(text)
    if seconds is None or (entry.started_at and seconds > DAY_S):
        raise InputError(f"{text!r} is not a time. Write it as in 23:15.")
    if entry.started_at:
        seconds = seconds_to_clock(entry.started_at, time_of_day(seconds), min(duration_s, DAY_S) / 2)
        change = next_change(entry.started_at, duration_s)
        if change:
            repeated_s = max(-change.shift_s, 0)
            shifted_from_s = change.after_s - repeated_s if is_end else change.after_s
            if seconds >= shifted_from_s:
                seconds = max(seconds - change.shift_s, change.after_s)
    return seconds


def typed_time(entry: "Entry", time_s: float, *, is_end: bool = False) -> str:
    """Format seconds into a night, rounded down to the minute, so that `time_in` reads them back.

    That is `clock_in`, unless its time of day would mean another moment, as on the second day of a long
    recording. The time is then given from the start, as in "+26:30".
    """
    elapsed = f"{abs(time_s) // 3600:.0f}:{abs(time_s) // 60 % 60:02.0f}"
    if not entry.started_at:
        return elapsed if time_s >= 0 else f"-{elapsed}"
    clock = clock_in(entry, time_s)
    is_clear = time_s < 0 or abs(time_in(entry, clock, is_end=is_end, until_s=time_s) - time_s) <= 60
    return clock if is_clear else f"+{elapsed}"


def clock_in(entry: "Entry", time_s: float) -> str:
    """Format seconds into a night as `trim` accepts them: a time of day, or else H:MM from the start."""
    if entry.started_at:
        return f"{moment_after(entry.started_at, time_s):%H:%M}"
    return f"{time_s // 3600:.0f}:{time_s // 60 % 60:02.0f}"
