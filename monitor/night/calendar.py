"""Which evening a night belongs to, and when it gives way to the next."""

from datetime import date, datetime, time, timedelta

SHORTEST_NIGHT = timedelta(hours=10)  # So that a late start or a day sleeper is not cut in two at noon.


def night_date(moment: datetime, night_starts_hour: int) -> date:
    """The evening that `moment` belongs to, by the clock on the wall where it happened."""
    return moment.date() - timedelta(days=moment.hour < night_starts_hour and moment.date() > date.min)


def night_length_s(started_at: datetime, night_starts_hour: int) -> float:
    """True seconds until the local clock next shows that hour, across a change of daylight saving."""
    day = night_date(started_at.astimezone(), night_starts_hour) + timedelta(days=1)
    boundary = datetime.combine(day, time(night_starts_hour)).astimezone()
    return max(boundary - started_at, SHORTEST_NIGHT).total_seconds()
