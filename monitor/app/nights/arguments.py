"""Parse and check the names, rates, dates and times that a user types, as a flag or in a form."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from monitor.errors import InputError
from monitor.limits import DAY_S, MAX_NAME_LENGTH
from monitor.remedies import Message, Remedy

KINDS = ("ecg", "intervals", "beats")
TIME_UNITS = ("s", "ms", "us", "ns")
FIRST_YEAR = 1950
CLOCK_SLACK = timedelta(hours=1)  # How far in the future a start may lie, as clocks differ.
SOON_DAYS = 31  # How far in the future a date with no year may lie.


def parse_subject(name: str) -> str:
    """Return a subject's name unchanged, or raise `InputError` if it is blank, too long or unprintable."""
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"a subject's name needs 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


def parse_rate(text: str) -> float:
    """Parse a sample rate in Hz, such as "130", "130Hz" or "62,5"."""
    try:
        rate_hz = float(text.lower().removesuffix("hz").replace(",", "."))
    except ValueError:
        rate_hz = 0.0
    if not 0 < rate_hz < float("inf"):
        raise InputError(Message(f"{text} is not a sample rate.", Remedy.CORRECT_RATE))
    return rate_hz


def check_past(start: date | datetime) -> None:
    """Raise `InputError` if a night's start is in the future, or is older than any recording can be."""
    if start.year < FIRST_YEAR:
        raise InputError(f"no night was recorded in the year {start.year}. Write the year in full.")
    if isinstance(start, datetime):
        is_future = start > datetime.now(start.tzinfo) + CLOCK_SLACK
    else:
        is_future = start > date.today()
    if is_future:
        raise InputError(f"{start} is in the future. Give the evening that the night began on.")


def parse_date(text: str, wanted: str = "a date. Write it as in 2026-03-14") -> date:
    """Parse a typed date, in any notation that has only one reading, or "today", "tonight" or "yesterday".

    A date with no year, such as "14 March", is the latest such day up to `SOON_DAYS` from now. `wanted`
    completes the error's sentence "TEXT is not ...".
    """
    with suppress(ValueError):
        if (day := date.fromisoformat(text)).year >= FIRST_YEAR:
            return day
    from monitor.formats.text.notation import possible_dates

    today = date.today()
    days_ago = {"today": 0, "tonight": 0, "yesterday": 1}.get(text.strip().lower())
    if days_ago is not None:
        return today - timedelta(days_ago)
    found = possible_dates(text)
    if not found and re.search(r"[^\W\d]{3}", text) and len(re.findall(r"\d+", text)) == 1:
        # A month's name and a single number: try next year, this year and last year.
        near = (day for year in (1, 0, -1) for day in possible_dates(f"{text} {today.year + year}"))
        found = [day for day in near if (day - today).days <= SOON_DAYS][:1]
    if len(found) != 1:
        raise InputError(f"{text!r} is not {wanted}.")
    return found[0]


def parse_start(text: str) -> datetime | time:
    """Parse when a recording began: a full date and time in the past, or a time of day alone."""
    from monitor.formats.text.notation import moments, time_of_day, typed_seconds

    readings, seconds = moments(text), typed_seconds(text)
    if len(readings) == 1:
        check_past(readings[0])
        return readings[0]
    if seconds is not None and seconds < DAY_S:
        return time_of_day(seconds)
    raise InputError(Message(f"{text} is not one clear time.", Remedy.CORRECT_START))
