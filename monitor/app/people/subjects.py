"""Move a night to another subject, and rename or merge subjects."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from monitor.app.models.choosing import choose_model
from monitor.app.models.own_model import rescore_subject
from monitor.app.nights.arguments import parse_subject
from monitor.app.nights.joining import same_night, with_others
from monitor.app.nights.regrouping import save_regrouped
from monitor.app.nights.trim_and_date import clock_in
from monitor.app.people.treatments import add_treatment
from monitor.config import Settings
from monitor.errors import InputError, UnconfirmedError
from monitor.formats.recording import counted
from monitor.model import model_from_bytes
from monitor.person.profile import merged_facts
from monitor.remedies import Message, Remedy
from monitor.store import Entry, Store
from monitor.store.contents import APART, LEFT, PARTED, pooled
from monitor.store.people import known_name

_log = logging.getLogger(__name__)


def move_night(store: Store, settings: Settings, night_id: int, subject: str) -> int:
    """Give a night, with all that was added to it, to `subject`, and return its id afterwards.

    The night is judged and joined as if it had been saved under that subject, so its id can change.
    """
    before, subject = store.entry(night_id).subject, known_name(settings.store, parse_subject(subject))
    if subject == before:
        raise InputError(f"night {night_id} is already {before}'s. Give the name of whose it is.")
    if before in store.trained_subjects():
        _log.warning(f"if {before}'s own model learnt from this night, train it again.")
    return _move(store, settings, night_id, subject)


def rename_subject(
    store: Store,
    settings: Settings,
    old: str,
    new: str,
    *,
    merge: bool = False,
    confirm: Callable[[], object] | None = None,
) -> str:
    """Rename a subject, and return the new name as it is stored.

    If another subject has that name, the two are merged, which raises `UnconfirmedError` unless `merge` is
    true. Whatever a merge would drop is named in that error. With `merge` it is logged instead, and `confirm`
    is then called before anything changes.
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
        dropped = "; ".join(_dropped_by_merge(store, old, new))
        if not merge:
            raise UnconfirmedError(
                f"{new} exists already. Merging gives them {old}'s {counted(len(entries), 'night')}, "
                "treatments and details, and cannot be undone in one step. Recordings of one night are joined"
                + (f". Where both have one, {new}'s is kept, so it drops {dropped}." if dropped else ".")
            )
        if dropped:
            _log.warning(f"where both have one, {new}'s is kept, so merging drops {dropped}.")
            if confirm:
                confirm()
        _merge(store, settings, old, new)
    store.rename_subject(old, new)
    if old in (settings.subject, *settings.devices.values()):
        _log.warning(Message(f"the settings still record new nights as {old}'s.", Remedy.RUN_SETUP))
    return new


def _dropped_by_merge(store: Store, old: str, new: str) -> Iterator[str]:
    """Name each thing of `old` that gives way to what `new` has."""
    ours, theirs = store.person(new), store.person(old)
    for name, value in merged_facts(ours.facts(), theirs.facts())[1].items():
        yield f"{old}'s {name} ({value})"
    kept_days = ours.cpap_days()
    if days := [day for date, day in theirs.cpap_days().items() if kept_days.get(date, day) != day]:
        yield f"{counted(len(days), 'day')} of {old}'s CPAP card"
    kept_model = store.subject_model(new)
    if kept_model and store.subject_model(old) not in (None, kept_model):
        yield f"{old}'s own model"
    for method in sorted(ours.methods() & theirs.methods()):
        yield f"{old}'s own parameters for the method {method}"


def _merge(store: Store, settings: Settings, old: str, new: str) -> None:
    """Give the subject `new` the nights, treatments and details of `old`, all judged by one model.

    That is the own model of `new`, or else of `old`. Each step can be repeated, and `old` goes only with the
    last, so an interrupted merge can be run again to finish it.
    """
    if (own := store.subject_model(old)) and not store.subject_model(new):
        store.save_subject_model(new, model_from_bytes(own, f"the model of {old}"))
    if rescored := rescore_subject(replace(settings, subject=new), choose_model(settings, new)):
        _log.info(f"Judged {counted(rescored, 'night')} of {new} again, so that all are on one model.")
    ours, theirs = store.person(new), store.person(old)
    for period in theirs.periods():
        add_treatment(ours, period.name, period.first, period.last)
    theirs.change_periods(lambda _: ())
    ours.set_facts(merged_facts(ours.facts(), theirs.facts())[0])
    theirs.set_facts(dict.fromkeys(theirs.facts(), ""))
    for entry in store.entries(old):
        _move(store, settings, entry.id, new, is_merge=True)


def _move(store: Store, settings: Settings, night_id: int, subject: str, *, is_merge: bool = False) -> int:
    """Move a night to `subject`, judge it by their model, join it, and return its id."""
    model, night = choose_model(settings, subject), store.take_apart(night_id)
    theirs = {entry.id: entry.whole for entry in store.entries(subject)}
    # A night that the user split from another stays apart while the same person has both.
    is_parted = PARTED in night.flags if is_merge else any(LEFT.format(one) in night.flags for one in theirs)
    night = replace(
        night, subject=subject, flags=night.flags | {PARTED} if is_parted else night.flags - {PARTED}
    )
    entry = replace(store.entry(night_id).whole, kept_apart=bool(night.flags & {APART, PARTED}))
    if copy_id := store.copy_of(night_id, subject):
        copy = theirs.pop(copy_id)
        _say_how_copies_differ(store.entry(night_id), store.entry(copy_id))
        night = pooled([store.take_apart(copy_id), night], are_copies=True)
        entry = copy if copy.started_at else entry
    if group := same_night(entry, list(theirs.values()), settings.store.resume_within_h):
        night = with_others(store, night, group)
    kept_id = min(source.entry.id for source in night.sources)
    if len(night.sources) == 1 and entry.model_digest == model.digest:
        return store.move_night(night_id, subject, is_parted=is_parted)
    save_regrouped(store, [night], model, kept_id)
    for other, _ in night.sources:
        if other.id != night_id:
            how = "the same recording as" if other.id == copy_id else "of the same night as"
            _log.info(
                f"Night {night_id} is {how} {subject}'s night {other.id}, so they are now one night, with "
                "all that was added to either."
            )
    return kept_id


def _say_how_copies_differ(moved: Entry, kept: Entry) -> None:
    """Warn if a night's date or trim differs from that of the copy that it is merged into."""
    if moved.is_dated and kept.is_dated and moved.date != kept.date:
        _log.warning(
            f"night {moved.id} is dated {moved.date} and its copy {kept.date}. Check the merged night's date."
        )
    if moved.trim_s and kept.trim_s and moved.trim_s != kept.trim_s:
        ours, theirs = (
            " to ".join(clock_in(one.whole, time_s) for time_s in one.trim_s or ()) for one in (moved, kept)
        )
        _log.warning(
            f"night {moved.id} is trimmed to {ours}, and its copy to {theirs}. The merged night counts "
            "the time that both keep, or the copy's if there is none."
        )
