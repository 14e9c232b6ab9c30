"""Work out a night's treatments from the periods that a person entered and from their CPAP's card."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Literal, TypeAlias

from monitor.events import Summary
from monitor.night.assessment import HOUR_S, judged_part
from monitor.night.calendar import night_date
from monitor.night.entry import Entry
from monitor.night.local_time import seconds_between

CPAP = "CPAP"
CPAP_DAY_STARTS_HOUR = 12
# Shares of a night with the mask on. Under the first it was hardly worn, and under the second only partly.
HARDLY_SHARE, PARTLY_SHARE = 0.25, 0.8
FULL_NIGHT_S = 8 * HOUR_S  # A longer recording also holds time awake, so the shares are taken of this.
LONGEST_UNUSED_DAYS = 90  # A longer gap in a card's days is taken for days that were never imported.
_ON_CPAP = re.compile(r"(?i)(on |with )?(c|a|auto ?|bi)?pap")

Spell = tuple[float, float]  # A start and an end, in seconds.
Wear: TypeAlias = Literal["hardly", "partly", "throughout"]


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


def day_of_night(days: Mapping[date, CpapDay], started_at: datetime, duration_s: float) -> CpapDay | None:
    """Return the CPAP day in which the middle of a night falls, or None if the card lacks it."""
    near = days_of_night(days, started_at)
    begun = [day for day, noon_s in near if noon_s < duration_s / 2]
    return begun[-1] if begun else None


def mask_spells(days: Mapping[date, CpapDay], started_at: datetime, duration_s: float) -> list[Spell]:
    """Return the spells in which the CPAP mask was on, in seconds from the night's start."""
    spells_s = (
        (max(noon_s + start_s, 0.0), min(noon_s + end_s, duration_s))
        for day, noon_s in days_of_night(days, started_at)
        for start_s, end_s in day.spells_s
    )
    return [(start_s, end_s) for start_s, end_s in spells_s if start_s < end_s]


def mask_wear(night: Summary) -> Wear | None:
    """Tell for how much of a night a CPAP's mask was worn, or return None if no card says."""
    if night.mask_on_min is None:
        return None
    night_min = min(judged_part(night).duration_s, FULL_NIGHT_S) / 60
    if night.mask_on_min < HARDLY_SHARE * night_min:
        return "hardly"
    return "partly" if night.mask_on_min < PARTLY_SHARE * night_min else "throughout"


def minutes_with_mask(entry: Entry, days: Mapping[date, CpapDay], *, is_due: bool) -> float | None:
    """Return a night's minutes with the mask on, or None if the CPAP's card does not speak for the night.

    `days` are as `with_unused_days` gives them. `is_due` is whether the person says that they were
    using CPAP then. Only for such a night is it worth saying that the mask was not on at all.
    """
    if not (days and entry.is_dated) or entry.simulated:
        return None
    night, start = entry.summary, entry.started_at
    rest = night.rest_period
    from_s, to_s = (rest.start_s, rest.end_s) if rest else (0.0, night.duration_s)
    if start:
        spells_s = mask_spells(days, start, to_s)
        on_min = sum(max(end_s - max(start_s, from_s), 0.0) for start_s, end_s in spells_s) / 60
        day = day_of_night(days, start, night.duration_s)
    else:
        day = days.get(entry.date)
        on_min = min(day.usage_min, (to_s - from_s) / 60) if day else 0.0
    # The card may have been read on its last day before the night began.
    if not on_min and not (is_due and day and day.date != max(days)):
        return None
    # If the card has hours of use that miss the night, the machine's clock is more in doubt than the person.
    is_hardly_worn = mask_wear(replace(night, mask_on_min=on_min)) == "hardly"
    if is_due and is_hardly_worn and day and 60 * day.usage_min >= FULL_NIGHT_S / 2:
        return None
    return on_min


def treatments_of(
    evening: date,
    periods: Collection[Period],
    *,
    tags: Iterable[str] = (),
    wear: Wear | None = None,
) -> tuple[str, ...]:
    """Return the names of the treatments in use on an evening, in alphabetical order.

    Where a card gives the mask's `wear`, that decides whether CPAP is among them, and a night on which it was
    hardly worn is one without it. Otherwise a period can name CPAP, and so can a tag, which was the only way
    to record it in release 0.1.0.
    """
    names = {period.name for period in periods if period.holds(evening)}
    if wear == "hardly":
        names = {name for name in names if not is_cpap(name)}
    elif (wear or any(map(is_cpap, tags))) and not any(map(is_cpap, names)):
        names.add(next((period.name for period in periods if is_cpap(period.name)), CPAP))
    return tuple(sorted(names, key=str.casefold))
