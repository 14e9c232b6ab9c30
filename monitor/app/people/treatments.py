"""Record a person's treatments, the baseline that they are compared with, and details such as weight."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING

from monitor.app.nights.arguments import parse_date
from monitor.errors import InputError
from monitor.events import Json
from monitor.limits import MAX_FACT_LENGTH, MAX_PERIODS, MAX_TAG_LENGTH, YEARS
from monitor.night.treatment import Period, is_cpap, mask_wear
from monitor.person.profile import (
    BASELINE_FACTS,
    FACTS,
    GIVEN_ON,
    STUDY_AHI,
    STUDY_DATE,
    Baseline,
    baseline_of,
    sleep_study_of,
)
from monitor.remedies import Message, Remedy
from monitor.store.people import Person

if TYPE_CHECKING:
    from monitor.store import Entry, Store

MOST_STUDY_AHI = 250  # An event lasts 10 s or more, with breathing between, so no study counts more.
_TYPED_AHI = re.compile(
    r"(?i)(?:ahi[ :=]*)?(\d{1,4}(?:[.,]\d{1,2})?) ?(?:events?)? ?(?:(?:/|per|an) ?(?:h|hr|hour))?"
)
_UNITS = {"height": "175 cm or 5 ft 9", "weight": "80 kg or 176 lb"}


def add_treatment(person: Person, name: str, first: date, last: date | None = None) -> Period:
    """Record that a person used a treatment from `first` to `last`, and return the period as stored.

    Any period of the same treatment that overlaps or adjoins it is merged into it.
    """
    name = " ".join(name.split())
    if not (name and name.isprintable() and len(name) <= MAX_TAG_LENGTH):
        raise InputError(f"a treatment's name needs 1 to {MAX_TAG_LENGTH} printable characters.")
    _check_order(first, last)
    if first.year not in YEARS:
        raise InputError(f"no treatment begins in the year {first.year}. Check the date.")
    added = Period(next((one.name for one in _named(person.periods(), name)), name), first, last)

    def add(periods: list[Period]) -> list[Period]:
        nonlocal added
        if len(periods) >= MAX_PERIODS:
            raise InputError(f"a person can have {MAX_PERIODS} periods of treatment at most. Remove some.")
        added, periods = _joined(added, periods)
        return periods

    person.change_periods(add)
    return added


def find_period(person: Person, name: str, evening: date | None = None) -> Period:
    """Return the period of a treatment that holds `evening`, or with no date the treatment's only period."""
    own = _known(person, name)
    found = [one for one in own if evening is None or one.holds(evening)]
    if len(found) == 1:
        return found[0]
    cause = (
        f"no period of {own[0].name} holds {evening}." if evening else f"{own[0].name} has several periods."
    )
    raise InputError(Message(cause, Remedy.CHOOSE_PERIOD, ", ".join(str(one.first) for one in own)))


def change_dates(person: Person, period: Period, first: date, last: date | None) -> Period:
    """Give one of a person's periods new dates, and return it as stored. With no `last`, it goes on.

    It merges with any period of the same treatment that it then touches. A night that it no longer holds
    loses its exception.
    """
    _check_order(first, last)
    changed = Period(period.name, first, last)

    def change(periods: list[Period]) -> list[Period]:
        nonlocal changed
        changed, periods = _joined(changed, [one for one in periods if one != period])
        return periods

    person.change_periods(change, drop_exceptions=True)
    return changed


def end_treatment(person: Person, name: str, last: date | None = None) -> Period:
    """End a treatment's latest period on the evening `last`, by default yesterday's, and return it."""
    latest = _known(person, name)[-1]
    if latest.last and not last:
        raise InputError(f"{latest.name} already ended on {latest.last}. Give a date to change that.")
    return change_dates(person, latest, latest.first, last or max(date.today() - timedelta(1), latest.first))


def remove_treatment(person: Person, name: str, first: date | None = None) -> list[Period]:
    """Remove all of a treatment's periods, or only the one that begins on `first`, and return them.

    Their exceptions go too. If the treatment was the baseline and has no period left, that is cleared.
    """
    own = _known(person, name)
    if not (removed := [one for one in own if first in (None, one.first)]):
        starts = ", ".join(str(one.first) for one in own)
        raise InputError(f"no period of {own[0].name} begins on {first}. They begin on {starts}.")
    person.change_periods(
        lambda periods: (one for one in periods if one not in removed), drop_exceptions=True
    )
    if removed == own and baseline_of(person.facts()).treatment == own[0].name:
        person.set_facts(dict.fromkeys(BASELINE_FACTS, ""))
    return removed


def except_night(store: "Store", entry: "Entry", name: str, is_excepted: bool = True) -> None:
    """Record that a night went without a treatment that was due, or undo that if `is_excepted` is false."""
    due = (*entry.summary.treatments, *entry.excepted)
    if is_cpap(name.strip()) and mask_wear(entry.summary) == "hardly":
        raise InputError(
            f"by the CPAP's card the mask was hardly worn, so night {entry.id} already counts as without it."
        )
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

    `STUDY_AHI` and `STUDY_DATE` give a sleep study. An empty text removes a detail. Other keys are ignored.
    """
    stored = person.facts()
    study = _study_facts(facts, stored)
    facts = {name: " ".join(facts[name].split()) for name in FACTS if name in facts}
    for name, value in facts.items():
        if len(value) > MAX_FACT_LENGTH:
            raise InputError(f"the {name} can have {MAX_FACT_LENGTH} characters at most. Shorten it.")
        if name in _UNITS and re.fullmatch(r"[\d.,]+", value):
            raise InputError(f"the {name} needs its unit, as in {_UNITS[name]}.")
    if facts:
        has_any = any((stored | facts).get(name) for name in FACTS)
        facts[GIVEN_ON] = str(date.today()) if has_any else ""
    person.set_facts(facts | study)


def facts_json(facts: Mapping[str, str]) -> Json:
    """Return a person's details and their sleep study, with None for each that they have not given."""
    study = sleep_study_of(facts)
    details = {name: facts.get(name) for name in FACTS}
    return {**details, "study_ahi": study and study.ahi, "study_date": facts.get(STUDY_DATE)}


def _study_facts(typed: Mapping[str, str], stored: Mapping[str, str]) -> dict[str, str]:
    """Check a typed sleep study, and return the facts that it changes. An empty AHI removes the date too."""
    ahi, day = (typed[name].strip() if name in typed else None for name in (STUDY_AHI, STUDY_DATE))
    changes = {}
    if day is not None:
        if day and parse_date(day) > date.today():
            raise InputError(f"the sleep study's date, {parse_date(day)}, is in the future. Check it.")
        changes[STUDY_DATE] = day and str(parse_date(day))
    if ahi:
        found = _TYPED_AHI.fullmatch(" ".join(ahi.split()))
        if not found or (number := float(found[1].replace(",", "."))) > MOST_STUDY_AHI:
            raise InputError(
                f"{ahi!r} is not a sleep study's AHI. Give one number from 0 to {MOST_STUDY_AHI}, as in 21.5."
            )
        return changes | {STUDY_AHI: f"{number:g}"}
    if day and STUDY_AHI not in stored:
        raise InputError("a sleep study needs its AHI as well as its date. Give both.")
    return changes if ahi is None else {STUDY_AHI: "", STUDY_DATE: ""}


def _joined(period: Period, periods: list[Period]) -> tuple[Period, list[Period]]:
    """Merge `period` with those of its treatment that it overlaps or adjoins. Return it, and all periods."""
    touching = [
        one
        for one in _named(periods, period.name)
        if (one.first - (period.last or date.max)).days <= 1
        and (period.first - (one.last or date.max)).days <= 1
    ]
    ends = [one.last or date.max for one in (period, *touching)]
    first = min(one.first for one in (period, *touching))
    merged = Period(period.name, first, None if date.max in ends else max(ends))
    return merged, [*(one for one in periods if one not in touching), merged]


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
