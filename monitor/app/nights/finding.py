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
MAX_NAMED = 8  # The most subjects or nights that one message lists.


def subject_entries(store: "Store", settings: Settings, subject: str | None) -> list["Entry"]:
    """Return one subject's stored nights, oldest first, or raise `InputError` if there are none.

    The subject is `subject` if given, else the one in the settings. If the settings name nobody and the
    default subject has no nights, it is the only subject who has any.
    """
    entries = store.entries()
    if not entries:
        raise InputError(NOTHING_STORED)
    subject = _subject_among(entries, settings, subject)
    if own := [entry for entry in entries if entry.subject == subject]:
        return own
    raise InputError(f"{subject!r} has no nights. The subjects who do are {_listed(_names(entries))}.")


def choose_subject(store: "Store", settings: Settings, subject: str | None) -> str:
    """Return the name of the subject that a command is about, who need not have any nights yet.

    The rule is that of `subject_entries`, except that simulated nights never count.
    """
    return _subject_among([entry for entry in store.entries() if not entry.simulated], settings, subject)


def _subject_among(entries: list["Entry"], settings: Settings, subject: str | None) -> str:
    """Return `subject`, else the settings' subject, or the only one in `entries` if nobody was chosen."""
    names = _names(entries)
    if names and subject is None and settings.subject == DEFAULT_SUBJECT and DEFAULT_SUBJECT not in names:
        if len(names) > 1:
            raise InputError(
                Message(f"several subjects have nights: {_listed(names)}.", Remedy.CHOOSE_SUBJECT)
            )
        (subject,) = names
    return subject or settings.subject


def _names(entries: list["Entry"]) -> set[str]:
    """Return the subjects of the real nights in `entries`, or of the simulated nights if none is real."""
    return {entry.subject for entry in entries if not entry.simulated} or {entry.subject for entry in entries}


def choose_night(store: "Store", settings: Settings, subject: str | None, night: str) -> "Entry":
    """Return the stored night that `night` names: an id, the date of its evening, or "last".

    "last" is the subject's latest night, preferring real nights to simulated ones, then dated to undated
    ones, then nights to naps and waking time. A date means one of those only if it has no night.
    """
    if re.fullmatch(r"#?[0-9]{1,18}", night):
        entry = store.entry(int(night.lstrip("#")))
        if subject not in (None, entry.subject):
            raise InputError(f"night {entry.id} belongs to {entry.subject!r}, not to {subject!r}.")
        return entry
    evening = None if night.lower() == LAST else parse_date(night, "a night. Give its id, its date or last")
    entries = subject_entries(store, settings, subject)
    if evening is None:
        from monitor.person.counted import last_night  # It loads numpy, which `--help` does without.

        return last_night(entries)
    found = [entry for entry in entries if entry.date == evening]
    found = [entry for entry in found if not (entry.is_nap or entry.is_waking)] or found
    if not found:
        raise InputError(Message(f"no night began on the evening of {evening}.", Remedy.LIST_NIGHTS))
    if len(found) > 1:
        raise InputError(f"{len(found)} nights have the date {evening}. Give an id, such as {found[-1].id}.")
    return found[0]


def choose_nights(
    store: "Store", settings: Settings, subject: str | None, names: Iterable[str]
) -> list["Entry"]:
    """Return the stored nights that `names` mean. A name may list several with commas, as in "6,7,8"."""
    parts = [part.strip() for name in names for part in name.strip(", ").split(",")]
    return [choose_night(store, settings, subject, part) for part in parts]


def _listed(names: set[str]) -> str:
    """List names for an error message, sorted, and cut off after `MAX_NAMED`."""
    listed = ", ".join(map(repr, sorted(names)[:MAX_NAMED]))
    return f"{listed} and more" if len(names) > MAX_NAMED else listed


def in_period(
    entries: Sequence["Entry"], days: int | None = None, first: date | None = None, last: date | None = None
) -> list["Entry"]:
    """Return the nights of `entries` whose dates lie in a period, or raise `InputError` if none does.

    The period runs from `first` to `last`, inclusive, and either end may be open. In place of `first`, `days`
    counts back from `last`, or from today. `entries` must be oldest first.
    """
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
