"""Which evening a night belongs to, when it gives way to the next, and what is only a nap."""

from datetime import date, datetime, time, timedelta

from monitor.night.local_time import moment_after

SHORTEST_NIGHT = timedelta(hours=10)  # So that a late start or a day sleeper is not cut in two at noon.
DAY_HOURS = range(9, 21)
LONGEST_NAP_S = 3 * 3600
BREAK_S = 3600  # A shorter pause parts nothing, at any hour.
DAY_SLEEP_S = 6 * 3600  # For this long after it began, a sleep can go on by day.


def night_date(moment: datetime, night_starts_hour: int) -> date:
    """The evening that `moment` belongs to, by the clock on the wall where it happened."""
    return moment.date() - timedelta(days=moment.hour < night_starts_hour and moment.date() > date.min)


def night_length_s(started_at: datetime, night_starts_hour: int) -> float:
    """True seconds until the local clock next shows that hour, across a change of daylight saving."""
    day = night_date(started_at.astimezone(), night_starts_hour) + timedelta(days=1)
    boundary = datetime.combine(day, time(night_starts_hour)).astimezone()
    return max(boundary - started_at, SHORTEST_NIGHT).total_seconds()


def is_nap(started_at: datetime, duration_s: float) -> bool:
    return duration_s < LONGEST_NAP_S and moment_after(started_at, duration_s / 2).hour in DAY_HOURS


def goes_on(started_at: datetime, duration_s: float, pause_s: float, resume_within_h: float) -> bool:
    """Whether a sleep that has lasted so long is the same one after such a pause."""
    if pause_s > 3600 * resume_within_h:
        return False
    is_by_day = any(moment_after(started_at, duration_s + s).hour in DAY_HOURS for s in (0, max(pause_s, 0)))
    is_over = is_nap(started_at, duration_s) or (is_by_day and duration_s + pause_s > DAY_SLEEP_S)
    return pause_s < BREAK_S or not is_over
