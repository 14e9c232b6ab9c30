"""Say briefly which nights a figure in a report is of."""

from collections.abc import Sequence
from datetime import date

from monitor.formats.recording import counted
from monitor.night.entry import Entry
from monitor.views.text import day_words


def _dates_words(first: date, last: date) -> str:
    """Return a span of dates that repeats no month or year, as in `25 Feb to 6 Mar 2026`."""
    if first == last:
        return day_words(last)
    if first.year != last.year:
        return f"{day_words(first)} to {day_words(last)}"
    start = str(first.day) if first.month == last.month else f"{first.day} {first:%b}"
    return f"{start} to {day_words(last)}"


def nights_words(nights: Sequence[Entry]) -> str:
    """Return the number and the dates of one or more nights, as in `5 nights, 1 to 6 Mar 2026`."""
    return f"{counted(len(nights), 'night')}, {_dates_words(nights[0].date, nights[-1].date)}"
