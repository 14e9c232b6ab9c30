"""Find the stored nights that a user means, trim them, and judge them again."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING

from monitor.app.nights.arguments import FIRST_YEAR, check_past
from monitor.config import DEFAULT_SUBJECT, Settings
from monitor.errors import InputError
from monitor.limits import DAY_S
from monitor.night.local_time import moment_after, next_change
from monitor.remedies import Message, Remedy

if TYPE_CHECKING:
    from monitor.app.nights.spo2_alignment import Files
    from monitor.model import Model
    from monitor.store import Entry, Store

LAST = "last"
NOTHING_STORED = Message("no nights are stored yet.", Remedy.ADD_FIRST_NIGHT)
MAX_NAMED = 8
SOON_DAYS = 31

_log = logging.getLogger(__name__)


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


def parse_date(text: str, wanted: str = "a date. Write it as in 2026-03-14") -> date:
    """Any date that can be read in only one way. One with no year is the last such, or one soon to come."""
    with suppress(ValueError):
        if (day := date.fromisoformat(text)).year >= FIRST_YEAR:
            return day
    from monitor.formats.text.notation import possible_dates

    today = date.today()
    if (days := {"today": 0, "tonight": 0, "yesterday": 1}.get(text.strip().lower())) is not None:
        return today - timedelta(days)
    found = possible_dates(text)
    if not found and re.search(r"[^\W\d]{3}", text) and len(re.findall(r"\d+", text)) == 1:
        near = (day for year in (1, 0, -1) for day in possible_dates(f"{text} {today.year + year}"))
        found = [day for day in near if (day - today).days <= SOON_DAYS][:1]
    if len(found) != 1:
        raise InputError(f"{text!r} is not {wanted}.")
    return found[0]


def set_date(store: "Store", night_id: int, text: str) -> None:
    evening = parse_date(text)
    check_past(evening)
    store.set_date(night_id, evening)


def rescore_and_mend(store: "Store", settings: Settings, night_id: int, model: "Model") -> list[int]:
    """As `rescore`, without the time that the strap was off. Returns the ids of its parts, its own first."""
    from monitor.analysis.stored import rescore
    from monitor.app.nights.splitting import mend_night

    if not (part_ids := mend_night(store, settings.store, night_id, model)):
        rescore(store, night_id, model)
    return part_ids or [night_id]


def set_oximeter(
    store: "Store", night_id: int, model: "Model", file: "Files | None", *, insist: bool = False
) -> None:
    """Give a night the SpO2 in `file`, or in several, in place of any that it has, and judge it again.

    None removes it. With `insist`, a file is taken even if its pulse or its date contradicts the night.
    """
    from monitor.analysis.stored import judge_again
    from monitor.app.nights.spo2_alignment import open_oximeters, placed_spo2, with_spo2

    stored, recording = store.load_recording(night_id, whole=True)
    if file is None:
        judge_again(store, night_id, model, stored, with_spo2(recording, None))
        store.set_oximeter_files(night_id, ())
        return
    entry, start = store.entry(night_id).whole, stored.started_at
    # A date that the user has set overrules the recording's, whose clock may be wrong too.
    evening = entry.date if entry.is_dated and (start is None or entry.is_redated) else None
    files = open_oximeters(file, datetime.combine(evening, time()) if evening else start)
    spo2, doubts = placed_spo2(
        files,
        replace(stored, started_at=None) if evening else stored,
        start.time() if start else None,
        evening=evening,
        insist=insist,
    )
    judge_again(store, night_id, model, stored, with_spo2(recording, spo2, doubts))
    store.set_oximeter_files(night_id, (one.name for one in files))


def trim(store: "Store", night_id: int, first: str | None, last: str | None) -> None:
    """Count a night from the time `first` to the time `last`. An end that is not given stays as it is.

    These are times of day, or count from the start of a recording that has no clock.
    """

    entry = store.entry(night_id)
    start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
    start_s = _time_in(entry.whole, first) if first else start_s
    end_s = _time_in(entry.whole, last, is_end=True) if last else end_s
    if end_s - start_s < entry.epoch_s:
        began, ended = (clock_in(entry.whole, time_s) for time_s in (0, entry.whole.summary.duration_s))
        raise InputError(f"that leaves nothing of night {night_id}. Give times from {began} to {ended}.")
    store.set_trim(night_id, (start_s, end_s))


def _time_in(entry: "Entry", text: str, *, is_end: bool = False) -> float:
    """Seconds into the night. A time outside it is its nearer end. Of one that came twice, more is kept."""
    from monitor.formats.text.notation import seconds_to_clock, time_of_day, typed_seconds

    seconds, duration_s = typed_seconds(text), entry.summary.duration_s
    if seconds is None or (entry.started_at and seconds > DAY_S):
        raise InputError(f"{text!r} is not a time. Write it as in 23:15.")
    if entry.started_at:
        seconds = seconds_to_clock(entry.started_at, time_of_day(seconds), min(duration_s, DAY_S) / 2)
        change = next_change(entry.started_at, duration_s)
        if change and seconds >= change.after_s + min(change.shift_s, 0) * is_end:
            seconds = max(seconds - change.shift_s, change.after_s)
    return min(max(seconds, 0.0), duration_s)


def clock_in(entry: "Entry", time_s: float) -> str:
    """A time into the night, as `trim` takes it."""
    if entry.started_at:
        return f"{moment_after(entry.started_at, time_s):%H:%M}"
    return f"{time_s // 3600:.0f}:{time_s // 60 % 60:02.0f}"


def outdated(entries: Iterable["Entry"], model_for: Callable[[str], "Model"]) -> Iterator["Entry"]:
    """The nights that another model than their subject's judged, were interrupted, or are of 0.1.0."""
    for entry in entries:
        is_outdated = entry.model_digest != model_for(entry.subject).digest or entry.state == "interrupted"
        if (oxygen := entry.whole.summary.oxygen) and oxygen.odi3 is not None:
            is_outdated |= oxygen.sensitive_odi3 is None
        summary = entry.whole.summary
        is_outdated |= bool(summary.assessed_min) and summary.cvhr_index is None
        is_outdated |= entry.origin == "live" and entry.state == "ended" and summary.ended_by is None
        if is_outdated and entry.state == "recording":
            _log.warning(f"night {entry.id} is being recorded, and keeps its model for now.")
        elif is_outdated:
            yield entry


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
