"""Handle the forms that are quick enough to need no worker.

Each calls the same function as the command of that name, and returns the same message.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any

from monitor.app.nights import arguments, trim_and_date
from monitor.app.people import cpap_days, treatments
from monitor.errors import InputError
from monitor.person.profile import STUDY_AHI, STUDY_DATE, Baseline
from monitor.store import Entry, Store
from monitor.views import treatment
from monitor.views.changes import Change, change_line, night_name, with_additions

NIGHT_CHANGES = "tag|untag|note|date|trim|untrim|exclude|include|except|unexcept"
SUBJECT_CHANGES = "add|change|end|remove|baseline|facts|slow|forget-card"

Form = Mapping[str, str]


def change_night(store: Store, night_id: int, change: str, form: Form) -> str:
    """Apply one of `NIGHT_CHANGES` to a night from a form's fields, and return the message to show."""
    entry = store.entry(night_id)
    return change_line(_apply_change(store, entry, change, form), entry, store.entry(night_id))


def keep_note(store: Store, night_id: int, form: Form) -> list[str]:
    """Save a night's note if it was edited before another form's button was pressed. Returns any message."""
    note, was = (form.get(name, "").split() for name in ("note", "note-was"))
    return [change_night(store, night_id, "note", form)] if "note-was" in form and note != was else []


def delete_night(store: Store, night_id: int, form: Form) -> str:
    """Delete a night, if the form confirms it with the night's date, and return the message to show."""
    entry = store.entry(night_id)
    what = night_name(entry) + with_additions(store.additions(night_id))
    if form.get("confirm") != str(entry.date):
        raise InputError(f'this deletes {what}, and cannot be undone. Confirm it under "Delete this night".')
    store.delete_nights([night_id])
    return f"Deleted {what}."


def _apply_change(store: Store, entry: Entry, change: str, form: Form) -> Change:
    """Apply one of `NIGHT_CHANGES` to a night, and return which aspect of the night it changed."""
    match change:
        case "tag":
            store.add_tags(entry.id, [form.get("tag", "")])
            return "tags"
        case "untag":
            store.remove_tags(entry.id, [form.get("tag", "")])
            return "tags"
        case "note":
            store.set_note(entry.id, form.get("note", "").replace("\r\n", "\n"))
            return "note"
        case "date":
            trim_and_date.set_date(store, entry.id, form.get("date", ""))
            return "date"
        case "exclude" | "include":
            store.set_excluded(entry.id, change == "exclude")
            return "excluded"
        case "except" | "unexcept":
            treatments.except_night(store, entry, form.get("treatment", ""), change == "except")
            return "treatments"
        case "untrim":
            store.set_trim(entry.id, None)
        case _:
            trim_and_date.trim(store, entry.id, form.get("from", "").strip(), form.get("to", "").strip())
    return "trim"


def change_subject(store: Store, subject: str, change: str, form: Form) -> str:
    """Apply one of `SUBJECT_CHANGES` to a subject from a form's fields, and return the message to show."""
    person, name = store.person(subject), form.get("treatment", "")
    first, last = _date(form, "from"), _date(form, "to")
    match change:
        case "add":
            first = first or arguments.parse_date("")  # It is required, and this raises the usual error.
            period = treatments.add_treatment(person, name, first, last)
        case "change":
            period = treatments.find_period(person, name, _date(form, "period"))
            period = treatments.change_dates(person, period, first or period.first, last)
        case "end":
            period = treatments.end_treatment(person, name, last)
        case "remove":
            return treatment.removed_line(treatments.remove_treatment(person, name, first))
        case "baseline":
            chosen = treatments.set_baseline(store, person, Baseline(name, first, last))
            return treatment.baseline_words(chosen)
        case "slow":
            slow_min = _minutes(form.get("minutes", ""))
            cpap_days.set_clock(person, slow_min, first)
            return treatment.clock_line(slow_min)
        case "forget-card":
            return treatment.forgotten_card_line(subject, cpap_days.forget_card(person))
        case _:
            names = {"study-ahi": STUDY_AHI, "study-date": STUDY_DATE}
            treatments.set_facts(person, {names.get(field, field): text for field, text in form.items()})
            return treatment.facts_line(subject)
    return treatment.period_line(period, store.entries(subject))


def reading(form: Form) -> dict[str, Any]:
    """Parse the upload form's fields, which are named after the flags, into keywords for `open_recording`."""
    for name, label, choices in (
        ("kind", "Content", arguments.KINDS),
        ("time-unit", "Unit", arguments.TIME_UNITS),
    ):
        if form.get(name, "") not in ("", *choices):
            raise InputError(f'"{label}" is one of {", ".join(choices)}.')
    return {
        "rate_hz": arguments.parse_rate(form["rate"]) if form.get("rate") else None,
        "started_at": arguments.parse_start(form["start"]) if form.get("start") else None,
        "channel": form.get("channel") or None,
        "kind": form.get("kind") or None,
        "time_unit": form.get("time-unit") or None,
    }


def _date(form: Form, name: str) -> date | None:
    return arguments.parse_date(form[name]) if form.get(name) else None


def _minutes(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number of minutes. Give one such as 60.") from None
