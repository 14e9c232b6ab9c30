"""Move a night to another subject, and rename or merge subjects."""

import logging

from monitor.analysis.stored import rescore
from monitor.app.models.choosing import choose_model
from monitor.app.nights.arguments import parse_subject
from monitor.app.nights.joining import join_night
from monitor.app.people.treatments import add_treatment
from monitor.config import Settings
from monitor.errors import InputError, UnconfirmedError
from monitor.formats.recording import counted
from monitor.remedies import Message, Remedy
from monitor.store import Store
from monitor.store.people import known_name

_log = logging.getLogger(__name__)


def move_night(store: Store, settings: Settings, night_id: int, subject: str) -> int:
    """Give a night to `subject`, and return its id afterwards.

    The night is judged and joined as if it had been saved under that subject, so its id can change.
    """
    before, subject = store.entry(night_id).subject, known_name(settings.store, parse_subject(subject))
    if subject == before:
        raise InputError(f"night {night_id} is already {before}'s. Give the name of whose it is.")
    if before in store.trained_subjects():
        _log.warning(f"if {before}'s own model learnt from this night, train it again.")
    return _move(store, settings, night_id, subject)


def rename_subject(store: Store, settings: Settings, old: str, new: str, *, merge: bool = False) -> str:
    """Rename a subject, and return the new name as it is stored.

    If another subject has that name, the two are merged, which raises `UnconfirmedError` unless `merge` is
    true.
    """
    old, typed = known_name(settings.store, old), " ".join(parse_subject(new).split())
    if old not in store.subjects():
        raise InputError(Message(f"there is no subject {old!r}.", Remedy.LIST_NIGHTS))
    known = known_name(settings.store, typed)
    new = typed if known == old else known  # So that a subject can respell their own name.
    if new == old:
        raise InputError(f"{old} has that name already. Give another.")
    entries = store.entries(old)
    if recording := [entry.id for entry in entries if entry.state == "recording"]:
        raise InputError(f"night {recording[0]} is being recorded. Try again once it has ended.")
    if new in store.subjects():
        if not merge:
            raise UnconfirmedError(
                f"{new} exists already. Merging gives them {old}'s {counted(len(entries), 'night')}, "
                "treatments and details, and cannot be undone in one step."
            )
        _merge(store, settings, old, new)
    store.rename_subject(old, new)
    if old in (settings.subject, *settings.devices.values()):
        _log.warning(Message(f"the settings still record new nights as {old}'s.", Remedy.RUN_SETUP))
    return new


def _merge(store: Store, settings: Settings, old: str, new: str) -> None:
    """Give the subject `new` the treatments and nights of `old`, and their own model if `new` has none.

    The nights move one by one, so that an interrupted merge can be run again to finish it.
    """
    for period in store.person(old).periods():
        add_treatment(store.person(new), period.name, period.first, period.last)
    store.person(old).change_periods(lambda _: ())
    if old in store.trained_subjects() and new not in store.trained_subjects():
        store.save_subject_model(new, choose_model(settings, old))
    for entry in store.entries(old):
        _move(store, settings, entry.id, new)


def _move(store: Store, settings: Settings, night_id: int, subject: str) -> int:
    """Move a night to `subject`, judge it with their model if need be, join it, and return its id."""
    model = choose_model(settings, subject)
    kept_id = store.move_night(night_id, subject)
    if kept_id != night_id or store.entry(kept_id).model_digest != model.digest:
        rescore(store, kept_id, model)
    return join_night(store, settings.store, kept_id, model)[0]
