"""Find the stored nights that a user means, and judge them again."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from monitor.config import DEFAULT_SUBJECT, Settings
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.model import Model
    from monitor.store import Entry, Store

LAST = "last"
NOTHING_STORED = "no nights are stored yet. Record one with watch, or import one with analyze FILE --save."
MAX_NAMED = 8

_log = logging.getLogger(__name__)


def subject_entries(store: "Store", settings: Settings, subject: str | None) -> list["Entry"]:
    """One person's nights: the named subject's, else those of the settings' subject, else the only one's."""
    entries = store.entries()
    if not entries:
        raise InputError(NOTHING_STORED)
    names = {entry.subject for entry in entries if not entry.simulated} or {
        entry.subject for entry in entries
    }
    if subject is None and settings.subject == DEFAULT_SUBJECT and DEFAULT_SUBJECT not in names:
        if len(names) > 1:
            raise InputError(f"several subjects have nights: {_some(names)}. Choose one with --subject NAME.")
        (subject,) = names
    subject = subject or settings.subject
    if own := [entry for entry in entries if entry.subject == subject]:
        return own
    raise InputError(f"{subject!r} has no nights. The subjects who do are {_some(names)}.")


def choose_night(store: "Store", settings: Settings, subject: str | None, night: str) -> "Entry":
    """`night` is an id, a date or "last". The last night is a real one, unless all are simulated."""
    if re.fullmatch(r"#?[0-9]{1,18}", night):
        entry = store.entry(int(night.lstrip("#")))
        if subject not in (None, entry.subject):
            raise InputError(f"night {entry.id} belongs to {entry.subject!r}, not to {subject!r}.")
        return entry
    evening = None if night.lower() == LAST else parse_date(night, "a night. Give its id, its date or last")
    entries = subject_entries(store, settings, subject)
    if evening is None:
        return ([entry for entry in entries if not entry.simulated] or entries)[-1]
    found = [entry for entry in entries if entry.date == evening]
    if not found:
        raise InputError(f"no night began on the evening of {evening}. List them with: apnea-monitor nights")
    if len(found) > 1:
        raise InputError(f"{len(found)} nights have the date {evening}. Give an id, such as {found[-1].id}.")
    return found[0]


def parse_date(text: str, wanted: str = "a date. Write it as in 2026-03-14") -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not {wanted}.") from None


def rescore(store: "Store", night_id: int, model: "Model") -> None:
    """Judge a night again: from its ECG while that is kept, and else from its beats, which then stay."""
    from monitor.analysis import analyze_recording
    from monitor.app.trends import stable_shares

    stored, recording = store.load_recording(night_id)
    night = analyze_recording(recording, model)
    if recording.sample_rate_hz is None:
        night = replace(night, sample_rate_hz=stored.sample_rate_hz, heartbeats=stored.heartbeats)
    store.replace_judgement(night_id, night, model)
    stable_shares(store, [store.entry(night_id)])


def outdated(entries: Iterable["Entry"], model_for: Callable[[str], "Model"]) -> Iterator["Entry"]:
    """The nights that another model than their subject's judged, or that were interrupted."""
    for entry in entries:
        is_outdated = entry.model_digest != model_for(entry.subject).digest or entry.state == "interrupted"
        if is_outdated and entry.state == "recording":
            _log.warning(f"night {entry.id} is being recorded, and keeps its model for now.")
        elif is_outdated:
            yield entry


def _some(names: set[str]) -> str:
    return ", ".join(map(repr, sorted(names)[:MAX_NAMED])) + " and more" * (len(names) > MAX_NAMED)
