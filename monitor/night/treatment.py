"""Which treatments a night had: by the periods that a person gave, and by their CPAP's card."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from monitor.night.calendar import night_date
from monitor.night.local_time import seconds_between

CPAP = "CPAP"
CPAP_DAY_STARTS_HOUR = 12
LEAST_MASK_S = 600.0  # Of a night, for it to count as treated. Trying the mask's fit takes less.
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
    """What a CPAP noted from one noon to the next. Its times count from that noon, by the machine's clock."""

    date: date
    usage_min: float
    machine_ahi: float | None
    spells_s: tuple[Spell, ...]  # With the mask on.
    events_s: tuple[float, ...] | None  # When each ended. None where the card has only the day's summary.
    slow_s: float = 0.0  # How far the user says that its clock was behind.

    @property
    def noon(self) -> datetime:
        return datetime.combine(self.date, time(CPAP_DAY_STARTS_HOUR))


def is_cpap(name: str) -> bool:
    return bool(_ON_CPAP.fullmatch(name))


def days_of_night(days: Mapping[date, CpapDay], started_at: datetime) -> list[tuple[CpapDay, float]]:
    """The machine's days that a night can reach into, each with the time of its noon in the night."""
    first = night_date(started_at, CPAP_DAY_STARTS_HOUR)
    near = (days.get(first + timedelta(offset)) for offset in (0, 1)) if days and first < date.max else ()
    return [(day, seconds_between(started_at, day.noon) + day.slow_s) for day in near if day]


def mask_spells(days: Mapping[date, CpapDay], started_at: datetime, duration_s: float) -> list[Spell]:
    """When the mask was on, in the night's own time."""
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
    """Their names, in order. A tag such as CPAP counts, as it was the only way to say so in release 0.1.0."""
    names = {period.name for period in periods if period.holds(evening)}
    if (mask_s >= LEAST_MASK_S or any(map(is_cpap, tags))) and not any(map(is_cpap, names)):
        names.add(next((period.name for period in periods if is_cpap(period.name)), CPAP))
    return tuple(sorted(names, key=str.casefold))
