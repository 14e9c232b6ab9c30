"""Work out a night's treatments from the periods that a person entered and from their CPAP's card."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from monitor.night.calendar import night_date
from monitor.night.local_time import seconds_between

CPAP = "CPAP"
CPAP_DAY_STARTS_HOUR = 12
LEAST_MASK_S = 600.0  # A night with this much mask time counts as treated. Trying the mask's fit takes less.
LONGEST_UNUSED_DAYS = 90  # A longer gap in a card's days is taken for days that were never imported.
_ON_CPAP = re.compile(r"(?i)(on |with )?(c|a|auto ?|bi)?pap")

Spell = tuple[float, float]  # A start and an end, in seconds.


@dataclass(frozen=True)
class Period:
    """The evenings on which a treatment was used, both ends included."""

    name: str
    first: date
    last: date | None = None  # None while it goes on.

    def holds(self, evening: date) -> bool:
        return self.first <= evening <= (self.last or date.max)


@dataclass(frozen=True)
class CpapDay:
    """What a CPAP recorded from one noon to the next, in seconds from that noon by the machine's clock."""

    date: date
    usage_min: float
    machine_ahi: float | None
    spells_s: tuple[Spell, ...]  # When the mask was on.
    # When each breathing event ended. None where the card has only the day's summary.
    events_s: tuple[float, ...] | None
    slow_s: float = 0.0  # How far the machine's clock was behind, according to the user.

    @property
    def noon(self) -> datetime:
        return datetime.combine(self.date, time(CPAP_DAY_STARTS_HOUR))


def is_cpap(name: str) -> bool:
    """Tell whether a treatment's name or a tag means positive airway pressure, as "on APAP" does."""
    return bool(_ON_CPAP.fullmatch(name))


def with_unused_days(days: Iterable[CpapDay]) -> dict[date, CpapDay]:
    """Return a card's days in order, with a day of no use for each date that is missing between them.

    A machine writes no detailed files on a day when it is not used.
    """
    known = {day.date: day for day in days}
    for before, after in pairwise(sorted(known)):
        if (step := (after - before).days) <= LONGEST_UNUSED_DAYS:
            for evening in (before + timedelta(offset) for offset in range(1, step)):
                known[evening] = CpapDay(evening, 0, None, (), None, known[before].slow_s)
    return dict(sorted(known.items()))


def days_of_night(days: Mapping[date, CpapDay], started_at: datetime) -> list[tuple[CpapDay, float]]:
    """Return the CPAP days that a night can overlap, each with its noon in seconds from the night's start."""
    first = night_date(started_at, CPAP_DAY_STARTS_HOUR)
    if not days or first == date.max:
        return []
    near = (days.get(first + timedelta(offset)) for offset in (0, 1))
    return [(day, seconds_between(started_at, day.noon) + day.slow_s) for day in near if day]


def mask_spells(days: Mapping[date, CpapDay], started_at: datetime, duration_s: float) -> list[Spell]:
    """Return the spells in which the CPAP mask was on, in seconds from the night's start."""
    spells_s = (
        (max(noon_s + start_s, 0.0), min(noon_s + end_s, duration_s))
        for day, noon_s in days_of_night(days, started_at)
        for start_s, end_s in day.spells_s
    )
    return [(start_s, end_s) for start_s, end_s in spells_s if start_s < end_s]


def treatments_of(
    evening: date,
    periods: Collection[Period],
    *,
    tags: Iterable[str] = (),
    mask_s: float = 0.0,
) -> tuple[str, ...]:
    """Return the names of the treatments in use on an evening, in alphabetical order.

    CPAP is included if the mask was on for 10 minutes, or if a tag names it, which was the only way to record
    it in release 0.1.0.
    """
    names = {period.name for period in periods if period.holds(evening)}
    if (mask_s >= LEAST_MASK_S or any(map(is_cpap, tags))) and not any(map(is_cpap, names)):
        names.add(next((period.name for period in periods if is_cpap(period.name)), CPAP))
    return tuple(sorted(names, key=str.casefold))
