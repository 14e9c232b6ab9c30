"""Record a person's treatments, the baseline that they are compared with, and details such as weight."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

from monitor.errors import InputError
from monitor.limits import MAX_FACT_LENGTH, MAX_PERIODS, MAX_TAG_LENGTH
from monitor.night.treatment import Period
from monitor.person.profile import BASELINE_FACTS, FACTS, GIVEN_ON, Baseline, baseline_of
from monitor.store.people import Person

if TYPE_CHECKING:
    from monitor.store import Entry, Store

_UNITS = {"height": "175 cm or 5 ft 9", "weight": "80 kg or 176 lb"}


def add_treatment(person: Person, name: str, first: date, last: date | None = None) -> Period:
    """Record that a person used a treatment from `first` to `last`, and return the period as stored.

    Any period of the same treatment that overlaps or adjoins it is merged into it.
    """
    name = " ".join(name.split())
    if not (name and name.isprintable() and len(name) <= MAX_TAG_LENGTH):
        raise InputError(f"a treatment's name needs 1 to {MAX_TAG_LENGTH} printable characters.")
    _check_order(first, last)
    added = Period(next((one.name for one in _named(person.periods(), name)), name), first, last)

    def add(periods: list[Period]) -> list[Period]:
        nonlocal added
        if len(periods) >= MAX_PERIODS:
            raise InputError(f"a person can have {MAX_PERIODS} periods of treatment at most. Remove some.")
        touching = [
            one
            for one in _named(periods, name)
            if (one.first - (last or date.max)).days <= 1 and (first - (one.last or date.max)).days <= 1
        ]
        ends = [one.last or date.max for one in (added, *touching)]
        added = Period(
            added.name, min(one.first for one in (added, *touching)), None if date.max in ends else max(ends)
        )
        return [*(one for one in periods if one not in touching), added]

    person.change_periods(add)
    return added


def end_treatment(person: Person, name: str, last: date | None = None) -> Period:
    """End a treatment's latest period on the evening `last`, by default yesterday's, and return it."""
    latest = _known(person, name)[-1]
    if latest.last and not last:
        raise InputError(f"{latest.name} already ended on {latest.last}. Give a date to change that.")
    ended = replace(latest, last=last or max(date.today() - timedelta(1), latest.first))
    _check_order(ended.first, ended.last)
    person.change_periods(lambda periods: (ended if one == latest else one for one in periods))
    return ended


def remove_treatment(person: Person, name: str, first: date | None = None) -> list[Period]:
    """Remove all of a treatment's periods, or only the one that begins on `first`, and return them.

    If the treatment was the baseline and has no period left, the baseline is cleared too.
    """
    own = _known(person, name)
    if not (removed := [one for one in own if first in (None, one.first)]):
        starts = ", ".join(str(one.first) for one in own)
        raise InputError(f"no period of {own[0].name} begins on {first}. They begin on {starts}.")
    person.change_periods(lambda periods: (one for one in periods if one not in removed))
    if removed == own and baseline_of(person.facts()).treatment == own[0].name:
        person.set_facts(dict.fromkeys(BASELINE_FACTS, ""))
    return removed


def except_night(store: "Store", entry: "Entry", name: str, is_excepted: bool = True) -> None:
    """Record that a night went without a treatment that was due, or undo that if `is_excepted` is false."""
    due = (*entry.summary.treatments, *entry.excepted)
    if not any(name.strip().casefold() == one.casefold() for one in due):
        has = f"It has {', '.join(due)}." if due else "It has none."
        raise InputError(f"night {entry.id} lies in no period of {name}. {has}")
    store.set_excepted(entry.id, name.strip(), is_excepted)


def set_baseline(store: "Store", person: Person, baseline: Baseline) -> Baseline:
    """Set the nights that a person's treatments are compared with, and return the baseline as stored."""
    if baseline.treatment and (baseline.first or baseline.last):
        raise InputError("a baseline is a treatment, or else some dates. Give one of them.")
    if name := baseline.treatment:
        # A treatment may be on nights and have no period, as when it comes from a CPAP's card.
        used = (one for entry in store.entries(person.name) for one in entry.summary.treatments)
        found = [one for one in used if one.casefold() == name.casefold()]
        baseline = Baseline(found[0] if found else _known(person, name)[0].name)
    _check_order(baseline.first or date.min, baseline.last)
    values = (str(value or "") for value in (baseline.treatment, baseline.first, baseline.last))
    person.set_facts(dict(zip(BASELINE_FACTS, values, strict=True)))
    return baseline


def set_facts(person: Person, facts: Mapping[str, str]) -> None:
    """Store the details named in `FACTS`, such as age and weight, as the person worded them.

    An empty text removes a detail, and other keys are ignored.
    """
    facts = {name: " ".join(facts[name].split()) for name in FACTS if name in facts}
    for name, value in facts.items():
        if len(value) > MAX_FACT_LENGTH:
            raise InputError(f"the {name} can have {MAX_FACT_LENGTH} characters at most. Shorten it.")
        if name in _UNITS and re.fullmatch(r"[\d.,]+", value):
            raise InputError(f"the {name} needs its unit, as in {_UNITS[name]}.")
    kept = person.facts() | facts
    has_any = any(kept.get(name) for name in FACTS)
    person.set_facts({**facts, GIVEN_ON: str(date.today()) if has_any else ""})


def _named(periods: list[Period], name: str) -> Iterator[Period]:
    """Yield the periods of the treatment `name`, ignoring case and extra spaces."""
    return (one for one in periods if one.name.casefold() == " ".join(name.split()).casefold())


def _known(person: Person, name: str) -> list[Period]:
    """Return a person's periods of the treatment `name`, or raise `InputError` if there are none."""
    periods = person.periods()
    if own := list(_named(periods, name)):
        return own
    names = ", ".join(dict.fromkeys(one.name for one in periods))
    raise InputError(
        f"{person.name} has no treatment called {name}. "
        + (f"There is {names}." if names else "Add it first.")
    )


def _check_order(first: date, last: date | None) -> None:
    if last and last < first:
        raise InputError(f"it would end on {last}, before it begins on {first}. Check the dates.")
