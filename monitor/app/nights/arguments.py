"""Check what a user types about a recording, as a flag or in a form."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from monitor.errors import InputError
from monitor.limits import DAY_S, MAX_NAME_LENGTH
from monitor.remedies import Message, Remedy

KINDS = ("ecg", "intervals", "beats")
TIME_UNITS = ("s", "ms", "us", "ns")
FIRST_YEAR = 1950
CLOCK_SLACK = timedelta(hours=1)
SOON_DAYS = 31


def parse_subject(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"a subject's name needs 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


def parse_rate(text: str) -> float:
    try:
        rate_hz = float(text.lower().removesuffix("hz").replace(",", "."))
    except ValueError:
        rate_hz = 0.0
    if not 0 < rate_hz < float("inf"):
        raise InputError(Message(f"{text} is not a sample rate.", Remedy.CORRECT_RATE))
    return rate_hz


def check_past(start: date | datetime) -> None:
    """Refuse a night that has not begun, or that is older than any recording."""
    if start.year < FIRST_YEAR:
        raise InputError(f"no night was recorded in the year {start.year}. Write the year in full.")
    moment = start if isinstance(start, datetime) else datetime.combine(start, time())
    if moment > datetime.now(moment.tzinfo) + CLOCK_SLACK * isinstance(start, datetime):
        raise InputError(f"{start} is in the future. Give the evening that the night began on.")


def parse_date(text: str, wanted: str = "a date. Write it as in 2026-03-14") -> date:
    """Any date that can be read in only one way. One with no year is the last such, or one soon to come."""
    with suppress(ValueError):
        if (day := date.fromisoformat(text)).year >= FIRST_YEAR:
            return day
    from monitor.formats.text.notation import possible_dates

    today = date.today()
    if (days := {"today": 0, "tonight": 0, "yesterday": 1}.get(text.strip().lower())) is not None:
        return today - timedelta(days)
    found = possible_dates(text)
    if not found and re.search(r"[^\W\d]{3}", text) and len(re.findall(r"\d+", text)) == 1:
        near = (day for year in (1, 0, -1) for day in possible_dates(f"{text} {today.year + year}"))
        found = [day for day in near if (day - today).days <= SOON_DAYS][:1]
    if len(found) != 1:
        raise InputError(f"{text!r} is not {wanted}.")
    return found[0]


def parse_start(text: str) -> datetime | time:
    from monitor.formats.text.notation import moments, time_of_day, typed_seconds

    readings, seconds = moments(text), typed_seconds(text)
    if len(readings) == 1:
        check_past(readings[0])
        return readings[0]
    if seconds is not None and seconds < DAY_S:
        return time_of_day(seconds)
    raise InputError(Message(f"{text} is not one clear time.", Remedy.CORRECT_START))
