"""Import and manage the daily records from a CPAP machine's memory card."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from monitor.errors import InputError
from monitor.events import Json
from monitor.night.treatment import CpapDay
from monitor.store.people import Person

MOST_SLOW_MIN = 24 * 60


@dataclass(frozen=True)
class Imported:
    """The days on a CPAP's card, and how many of them the import added or changed."""

    days: list[CpapDay]  # Every day on the card, as it is now stored.
    new: int
    updated: int


def import_card(person: Person, path: Path) -> Imported:
    """Read a CPAP's card, and merge its days into those that are stored for `person`.

    A stored day keeps its detail even if the machine has since deleted that day's files.
    """
    from monitor.formats.cpap.card import read_card

    read = read_card(path)
    before: dict[date, CpapDay] = {}
    after: dict[date, CpapDay] = {}

    def merge(stored: dict[date, CpapDay]) -> Iterable[CpapDay]:
        before.update(stored)
        slow_s = stored[max(stored)].slow_s if stored else 0.0
        for day in read:
            after[day.date] = (
                _fuller(stored[day.date], day) if day.date in stored else replace(day, slow_s=slow_s)
            )
        return (stored | after).values()

    person.change_cpap_days(merge)
    new = len(after.keys() - before.keys())
    new_or_updated = sum(day != before.get(key) for key, day in after.items())
    return Imported(list(after.values()), new, new_or_updated - new)


def _fuller(old: CpapDay, new: CpapDay) -> CpapDay:
    """Return the more complete of two records of one day, with the clock correction of the stored `old`."""
    from monitor.formats.cpap.card import SAME_USAGE_MIN

    gained_min = new.usage_min - old.usage_min
    if new.events_s is None:
        # A record with no events replaces one that has them only if it shows clearly more use.
        is_fuller = gained_min > (0 if old.events_s is None else SAME_USAGE_MIN)
    else:
        gained = len(new.events_s) - len(old.events_s or ())
        has_more = old.events_s is None or gained > 0 or gained_min > 0
        is_fuller = has_more and gained >= 0 and gained_min >= -SAME_USAGE_MIN
    return replace(new, slow_s=old.slow_s) if is_fuller else old


def set_clock(person: Person, slow_min: float, first: date | None = None) -> None:
    """Record that the CPAP's clock was `slow_min` minutes behind, on all days or from the evening `first`.

    Days that are imported later inherit the correction.
    """
    if not abs(slow_min) <= MOST_SLOW_MIN:
        raise InputError("a machine's clock can be out by a day at most. Give the minutes that it is behind.")
    if not any(day >= (first or date.min) for day in person.cpap_days()):
        raise InputError(f"{person.name} has no such days from a CPAP. Import its card first.")
    person.change_cpap_days(
        lambda days: (
            replace(day, slow_s=60.0 * slow_min) if day.date >= (first or date.min) else day
            for day in days.values()
        )
    )


def forget_card(person: Person) -> int:
    """Delete all of a person's imported CPAP days, and return how many there were."""
    count = len(person.cpap_days())
    person.change_cpap_days(lambda _: ())
    return count


def day_json(day: CpapDay) -> Json:
    events = None if day.events_s is None else len(day.events_s)
    return {
        "date": str(day.date),
        "usage_min": day.usage_min,
        "events": events,
        "machine_ahi": day.machine_ahi,
    }
