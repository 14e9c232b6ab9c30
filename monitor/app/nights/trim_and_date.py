"""Set a stored night's date, or the part of it that counts, from what a user typed."""

from typing import TYPE_CHECKING

from monitor.app.nights.arguments import check_past, parse_date
from monitor.errors import InputError
from monitor.limits import DAY_S
from monitor.night.local_time import moment_after, next_change

if TYPE_CHECKING:
    from monitor.store import Entry, Store


def set_date(store: "Store", night_id: int, text: str) -> None:
    """Set the evening that a stored night belongs to, from a typed date that must not be in the future."""
    evening = parse_date(text)
    check_past(evening)
    store.set_date(night_id, evening)


def trim(store: "Store", night_id: int, first: str | None, last: str | None) -> None:
    """Trim a stored night, so that only the time from `first` to `last` counts.

    Both are typed times of day, such as "23:15". If the recording has no start time, they are hours and
    minutes from its start. An end that is not given stays as it is.
    """

    entry = store.entry(night_id)
    start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
    start_s = _time_in(entry.whole, first) if first else start_s
    end_s = _time_in(entry.whole, last, is_end=True) if last else end_s
    if end_s - start_s < entry.epoch_s:
        began, ended = (clock_in(entry.whole, time_s) for time_s in (0, entry.whole.summary.duration_s))
        raise InputError(f"that leaves nothing of night {night_id}. Give times from {began} to {ended}.")
    store.set_trim(night_id, (start_s, end_s))


def _time_in(entry: "Entry", text: str, *, is_end: bool = False) -> float:
    """Convert a typed time to seconds into the night. A time outside the night gives its nearer end.

    When the clocks go back, a time of day can occur twice. The occurrence that keeps more of the night is
    used: the first for a start, and the second if `is_end`.
    """
    from monitor.formats.text.notation import seconds_to_clock, time_of_day, typed_seconds

    seconds, duration_s = typed_seconds(text), entry.summary.duration_s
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
    return min(max(seconds, 0.0), duration_s)


def clock_in(entry: "Entry", time_s: float) -> str:
    """Format seconds into a night as `trim` accepts them: a time of day, or else H:MM from the start."""
    if entry.started_at:
        return f"{moment_after(entry.started_at, time_s):%H:%M}"
    return f"{time_s // 3600:.0f}:{time_s // 60 % 60:02.0f}"
