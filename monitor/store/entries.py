"""Read the list of nights, with all that is known of each without reading its beats."""

import functools
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from monitor.config import StoreSettings
from monitor.events import Json, Summary
from monitor.limits import DAY_S
from monitor.night.cautions import AFTER_DAMAGE, has_caution
from monitor.night.entry import Entry, State
from monitor.night.local_time import moment_after
from monitor.night.treatment import (
    CpapDay,
    Period,
    is_cpap,
    mask_wear,
    minutes_with_mask,
    treatments_of,
    with_unused_days,
)
from monitor.person.waking import NEARBY, is_waking, may_be_waking
from monitor.store.database import Connection, connect_if_there, explained, storable, store_path, transaction
from monitor.store.losses import LOSS_COLUMN
from monitor.store.marks import read_marks, with_marks
from monitor.store.people import read_cpap_days, read_periods
from monitor.store.recorder_lock import is_alive
from monitor.store.summaries import summary_from_text, summary_of

_JUST_NOW_S = 300
_NOON_HOUR, _EVENING_HOUR = 12, 18


def list_entries(settings: StoreSettings, subject: str | None = None) -> list[Entry]:
    """Return all nights, or one subject's, oldest first. Unlike `Store.entries`, this loads no engine."""
    path = store_path(settings)
    with closing(connect_if_there(path)) as db, explained(path), transaction(db, write=False):
        return read_subject(db, path, subject)


def list_trained(settings: StoreSettings) -> set[str]:
    """Return the names of the subjects who have their own model, without loading the engine."""
    path = store_path(settings)
    with closing(connect_if_there(path)) as db, explained(path), transaction(db, write=False):
        return read_trained(db)


def read_trained(db: Connection) -> set[str]:
    """Return the names of the subjects who have their own model."""
    return {name for (name,) in db.execute("SELECT name FROM subjects WHERE model IS NOT NULL")}


def read_subject(db: Connection, path: Path, subject: str | None) -> list[Entry]:
    """Return the entries of one subject's nights, or of all nights if `subject` is None."""
    return read_entries(db, path, "subject = coalesce(?, subject)", subject and storable(subject))


def read_entries(db: Connection, path: Path, where: str, *values: object) -> list[Entry]:
    """Return the entries of the nights that meet the SQL condition `where`, oldest first."""
    entries = _read_rows(db, path, where, *values)
    by_day = defaultdict(list)
    for entry in filter(may_be_waking, entries):
        by_day[entry.subject].append(entry)
    waking_ids: set[int] = set()
    for subject, own in by_day.items():
        nearby = _read_rows(
            db,
            path,
            "subject = ? AND julianday(date) BETWEEN julianday(?) - ? AND julianday(?) + ?",
            *(subject, str(own[0].date), NEARBY.days, str(own[-1].date), NEARBY.days),
        )
        waking_ids.update(entry.id for entry in own if is_waking(entry, nearby))
    return [replace(entry, is_waking=True) if entry.id in waking_ids else entry for entry in entries]


def _read_rows(db: Connection, path: Path, where: str, *values: object) -> list[Entry]:
    """Build the entries that meet `where`, with all that does not depend on the subject's other nights."""
    tags = defaultdict(list)
    for night, tag in db.execute(
        f"SELECT night, tag FROM tags JOIN nights ON night = id WHERE {where}", values
    ):
        tags[night].append(tag)
    cursor = db.execute(
        f"""SELECT nights.*, summaries.*, findings.*, other_fields,
                trim_start_s, trim_end_s, trimmed_summary, models.name AS model_name,
                EXISTS (SELECT 1 FROM marks WHERE night = id AND mark = 'dated') AS dated,
                EXISTS (SELECT 1 FROM marks WHERE night = id AND mark IN ('apart', 'parted')) AS apart,
                {LOSS_COLUMN},
                EXISTS (SELECT 1 FROM chunks WHERE night = id AND kind = 'ecg')
                OR EXISTS (SELECT 1 FROM journal WHERE night = id AND kind = 'ecg') AS has_ecg
            FROM nights JOIN summaries ON night = id JOIN models ON digest = model
                LEFT JOIN findings USING (night) LEFT JOIN summary_fields USING (night)
                LEFT JOIN trims USING (night)
            WHERE {where} ORDER BY date, started_at, id""",
        values,
    )
    names = [column[0] for column in cursor.description]
    alive = functools.cache(functools.partial(is_alive, path))
    excepted = defaultdict(set)
    for night, name in db.execute(
        f"SELECT night, name FROM treatment_exceptions JOIN nights ON night = id WHERE {where}", values
    ):
        excepted[night].add(name)
    care_of = functools.cache(
        lambda subject: (read_periods(db, subject), with_unused_days(read_cpap_days(db, subject).values()))
    )
    entries, marks = [], read_marks(db, where, *values)
    for row in (dict(zip(names, cells, strict=True)) for cells in cursor):
        state: State = "ended"
        if row["writer"]:
            state = "recording" if alive(row["writer"]) else "interrupted"
        entry = _entry(row, state, tuple(sorted(tags[row["id"]], key=str.casefold)))
        entry = with_marks(entry, marks[entry.id])
        entries.append(_treated(entry, *care_of(entry.subject), excepted[entry.id]))
    return entries


def _treated(
    entry: Entry, periods: Collection[Period], days: Mapping[date, CpapDay], excepted: Collection[str]
) -> Entry:
    """Return the entry with its treatments, worked out from the subject's periods and CPAP days.

    `excepted` names, case-folded, the treatments that the user says were not used on this night.
    """
    said = () if entry.simulated else treatments_of(entry.date, periods, tags=entry.tags)
    on_min = minutes_with_mask(entry, days, is_due=any(map(is_cpap, said)))
    if not (said or entry.summary.treatments) and on_min is None:
        return entry
    due = said
    if on_min is not None:
        wear = mask_wear(replace(entry.summary, mask_on_min=on_min))
        due = treatments_of(entry.date, periods, tags=entry.tags, wear=wear)
    had = tuple(name for name in due if name.casefold() not in excepted)
    left_out = tuple(name for name in dict.fromkeys((*due, *said)) if name.casefold() in excepted)
    if any(map(is_cpap, left_out)):  # The person's word overrules the card.
        on_min = None

    def marked(one: Entry) -> Summary:
        return replace(one.summary, treatments=had, mask_on_min=on_min)

    whole = entry.untrimmed and replace(entry.untrimmed, summary=marked(entry.untrimmed))
    return replace(entry, summary=marked(entry), untrimmed=whole, excepted=left_out)


def _on_evening(started_at: datetime, evening: date, duration_s: float) -> datetime:
    """Return a night's start, moved by whole days if it does not fit the date that the user gave the night.

    A start that fits is returned as the same object.
    """
    days = (evening - started_at.date()).days
    # A start before the evening may belong to the day before, and a long recording to any day that it spans.
    earliest = -1 if started_at.hour < _EVENING_HOUR else 0
    if earliest <= days <= duration_s // DAY_S:
        return started_at
    if started_at.hour < _NOON_HOUR:  # A start in the morning falls on the day after its evening.
        days += 1
    with suppress(OverflowError):
        return started_at.replace(tzinfo=None) + timedelta(days)
    return started_at


def _with_loss(summary: Summary, loss: str | None) -> Summary:
    """Add the caution that a night was partly lost. It is kept as a mark, which no new summary overwrites."""
    if loss is None or has_caution(summary, loss):
        return summary
    return replace(summary, cautions=(AFTER_DAMAGE[loss], *summary.cautions))


def _entry(row: Json, state: State, tags: tuple[str, ...]) -> Entry:
    """Build an entry from a row of the query in `read_entries`, applying any trim."""
    started_at = row["started_at"] and datetime.fromisoformat(row["started_at"])
    # A replay of an undated file is given the time at which it was run, which is not a real date.
    is_undated = not started_at or (
        row["origin"] == "replay" and abs(started_at.timestamp() - row["saved_unix_s"]) < _JUST_NOW_S
    )
    stated_at = started_at
    if started_at and row["dated"]:
        started_at = _on_evening(started_at, date.fromisoformat(row["date"]), row["duration_s"])
    entry = Entry(
        id=row["id"],
        subject=row["subject"],
        date=date.fromisoformat(row["date"]),
        started_at=started_at,
        summary=_with_loss(summary_of(row), row["loss"]),
        state=state,
        origin=row["origin"],
        simulated=bool(row["simulated"]),
        source=row["source"],
        device=row["device"],
        unit=row["unit"],
        model_digest=row["model"],
        epoch_s=row["epoch_s"],
        has_ecg=bool(row["has_ecg"]),
        note=row["note"],
        tags=tags,
        excluded=bool(row["excluded"]),
        is_dated=bool(row["dated"] or row["simulated"] or not is_undated),
        kept_apart=bool(row["apart"]),
        is_redated=started_at is not stated_at,
    )
    if row["trimmed_summary"] is None:
        return entry
    return replace(
        entry,
        started_at=started_at and moment_after(started_at, row["trim_start_s"]),
        summary=_with_loss(summary_from_text(row["trimmed_summary"]), row["loss"]),
        trim_s=(row["trim_start_s"], row["trim_end_s"]),
        untrimmed=entry,
    )
