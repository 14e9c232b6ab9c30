"""Find the subject and the stored nights that a user means, by name, id, date or period."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING

from monitor.app.nights.arguments import parse_date
from monitor.config import DEFAULT_SUBJECT, Settings
from monitor.errors import InputError
from monitor.remedies import Message, Remedy

if TYPE_CHECKING:
    from monitor.store import Entry, Store

LAST = "last"
NOTHING_STORED = Message("no nights are stored yet.", Remedy.ADD_FIRST_NIGHT)
MAX_NAMED = 8


def subject_entries(store: "Store", settings: Settings, subject: str | None) -> list["Entry"]:
    """One person's nights: the named subject's, else those of the settings' subject, else the only one's."""
    entries = store.entries()
    if not entries:
        raise InputError(NOTHING_STORED)
    subject = _subject_among(entries, settings, subject)
    if own := [entry for entry in entries if entry.subject == subject]:
        return own
    raise InputError(f"{subject!r} has no nights. The subjects who do are {_some(_names(entries))}.")


def choose_subject(store: "Store", settings: Settings, subject: str | None) -> str:
    """As `subject_entries` does, though they may have no nights yet."""
    return _subject_among([entry for entry in store.entries() if not entry.simulated], settings, subject)


def _subject_among(entries: list["Entry"], settings: Settings, subject: str | None) -> str:
    names = _names(entries)
    if names and subject is None and settings.subject == DEFAULT_SUBJECT and DEFAULT_SUBJECT not in names:
        if len(names) > 1:
            raise InputError(Message(f"several subjects have nights: {_some(names)}.", Remedy.CHOOSE_SUBJECT))
        (subject,) = names
    return subject or settings.subject


def _names(entries: list["Entry"]) -> set[str]:
    return {entry.subject for entry in entries if not entry.simulated} or {entry.subject for entry in entries}


def choose_night(store: "Store", settings: Settings, subject: str | None, night: str) -> "Entry":
    """`night` is an id, a date or "last". The last is real, dated and no nap, as far as any is."""
    if re.fullmatch(r"#?[0-9]{1,18}", night):
        entry = store.entry(int(night.lstrip("#")))
        if subject not in (None, entry.subject):
            raise InputError(f"night {entry.id} belongs to {entry.subject!r}, not to {subject!r}.")
        return entry
    evening = None if night.lower() == LAST else parse_date(night, "a night. Give its id, its date or last")
    entries = subject_entries(store, settings, subject)
    if evening is None:
        return max(
            reversed(entries), key=lambda entry: (not entry.simulated, entry.is_dated, not entry.is_nap)
        )
    found = [entry for entry in entries if entry.date == evening]
    found = [entry for entry in found if not entry.is_nap] or found
    if not found:
        raise InputError(Message(f"no night began on the evening of {evening}.", Remedy.LIST_NIGHTS))
    if len(found) > 1:
        raise InputError(f"{len(found)} nights have the date {evening}. Give an id, such as {found[-1].id}.")
    return found[0]


def choose_nights(
    store: "Store", settings: Settings, subject: str | None, names: Iterable[str]
) -> list["Entry"]:
    """Each name may be several, with commas between."""
    parts = [part.strip() for name in names for part in name.strip(", ").split(",")]
    return [choose_night(store, settings, subject, part) for part in parts]


def _some(names: set[str]) -> str:
    return ", ".join(map(repr, sorted(names)[:MAX_NAMED])) + " and more" * (len(names) > MAX_NAMED)


def in_period(
    entries: Sequence["Entry"], days: int | None = None, first: date | None = None, last: date | None = None
) -> list["Entry"]:
    """Those of `entries`, oldest first, from `first` or from `days` before the end, up to `last`."""
    if days and first:
        raise InputError("a number of days and a first date both set the start of the period. Give only one.")
    if days:
        # Last night has yesterday's date, so N days back from today hold N nights.
        anchor = last.toordinal() + 1 if last else date.today().toordinal()
        first = date.fromordinal(max(1, anchor - days))
    if found := [entry for entry in entries if (first or date.min) <= entry.date <= (last or date.max)]:
        return found
    stored = f"They run from {entries[0].date} to {entries[-1].date}." if entries else "None is stored."
    raise InputError(f"no night lies in that period. {stored}")
