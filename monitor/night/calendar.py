"""Decide which evening a night belongs to, when it gives way to the next night, and what is a nap."""

from datetime import date, datetime, time, timedelta

from monitor.night.local_time import moment_after

SHORTEST_NIGHT = timedelta(hours=10)  # So that a late start or a day sleeper is not cut in two at noon.
DAY_HOURS = range(9, 21)
LONGEST_NAP_S = 3 * 3600
BREAK_S = 3600  # A shorter pause does not split a sleep in two, at any hour.
DAY_SLEEP_S = 6 * 3600  # Until a sleep is this old, it may resume after a longer pause by day too.


def night_date(moment: datetime, night_starts_hour: int) -> date:
    """Return the date of the evening that `moment` belongs to, by the clock where it happened.

    A time before `night_starts_hour` belongs to the day before.
    """
    if moment.hour < night_starts_hour and moment.date() > date.min:
        return moment.date() - timedelta(days=1)
    return moment.date()


def night_length_s(started_at: datetime, night_starts_hour: int) -> float:
    """Return how many seconds a night that began at `started_at` may last before the next one begins.

    It lasts until the local clock next shows `night_starts_hour`, allowing for daylight saving, and at least
    10 hours.
    """
    day = night_date(started_at.astimezone(), night_starts_hour) + timedelta(days=1)
    boundary = datetime.combine(day, time(night_starts_hour)).astimezone()
    return max(boundary - started_at, SHORTEST_NIGHT).total_seconds()


def is_nap(started_at: datetime, duration_s: float) -> bool:
    """Tell whether a recording is a nap: under 3 hours long, with its middle between 09:00 and 21:00."""
    return duration_s < LONGEST_NAP_S and moment_after(started_at, duration_s / 2).hour in DAY_HOURS


def goes_on(started_at: datetime, duration_s: float, pause_s: float, resume_within_h: float) -> bool:
    """Tell whether a sleep of `duration_s` continues as the same night after a pause of `pause_s`.

    It never does after more than `resume_within_h` hours. A pause of an hour or more also ends a nap, and
    ends any sleep if the pause begins or ends by day and runs past 6 hours from the sleep's start.
    """
    if pause_s > 3600 * resume_within_h:
        return False
    is_by_day = any(moment_after(started_at, duration_s + s).hour in DAY_HOURS for s in (0, max(pause_s, 0)))
    is_over = is_nap(started_at, duration_s) or (is_by_day and duration_s + pause_s > DAY_SLEEP_S)
    return pause_s < BREAK_S or not is_over
