"""The list of nights: what is known of each without reading its beats."""

import functools
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from monitor.config import StoreSettings
from monitor.events import Json
from monitor.limits import DAY_S
from monitor.night.entry import Entry, State
from monitor.night.local_time import moment_after
from monitor.night.treatment import CpapDay, Period, mask_spells, treatments_of
from monitor.store.database import Connection, connect_if_there, explained, storable, store_path, transaction
from monitor.store.people import read_cpap_days, read_periods
from monitor.store.recorder_lock import is_alive
from monitor.store.summaries import summary_from_text, summary_of

_JUST_NOW_S = 300
_NOON_HOUR, _EVENING_HOUR = 12, 18


def list_entries(settings: StoreSettings, subject: str | None = None) -> list[Entry]:
    """As `Store.entries`, without loading the engine."""
    path = store_path(settings)
    with closing(connect_if_there(path)) as db, explained(path), transaction(db, write=False):
        return read_subject(db, path, subject)


def list_trained(settings: StoreSettings) -> set[str]:
    """As `Store.trained_subjects`, without loading the engine."""
    path = store_path(settings)
    with closing(connect_if_there(path)) as db, explained(path), transaction(db, write=False):
        return read_trained(db)


def read_trained(db: Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM subjects WHERE model IS NOT NULL")}


def read_subject(db: Connection, path: Path, subject: str | None) -> list[Entry]:
    return read_entries(db, path, "subject = coalesce(?, subject)", subject and storable(subject))


def read_entries(db: Connection, path: Path, where: str, *values: object) -> list[Entry]:
    """The nights that meet the SQL condition `where`, oldest first."""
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
    care_of = functools.cache(lambda subject: (read_periods(db, subject), read_cpap_days(db, subject)))
    entries = []
    for row in (dict(zip(names, cells, strict=True)) for cells in cursor):
        state: State = "recording" if alive(row["writer"]) else "interrupted" if row["writer"] else "ended"
        entry = _entry(row, state, tuple(sorted(tags[row["id"]], key=str.casefold)))
        entries.append(_treated(entry, *care_of(entry.subject), excepted[entry.id]))
    return entries


def _treated(
    entry: Entry, periods: Collection[Period], days: Mapping[date, CpapDay], excepted: Collection[str]
) -> Entry:
    start = entry.true_start if days else None
    spells_s = mask_spells(days, start, entry.summary.duration_s) if start else []
    mask_s = sum(end_s - start_s for start_s, end_s in spells_s)
    due = () if entry.simulated else treatments_of(entry.date, periods, tags=entry.tags, mask_s=mask_s)
    if not (due or entry.summary.treatments):
        return entry
    had = tuple(name for name in due if name.casefold() not in excepted)
    whole = entry.untrimmed and replace(entry.untrimmed, summary=replace(entry.whole.summary, treatments=had))
    return replace(
        entry,
        summary=replace(entry.summary, treatments=had),
        untrimmed=whole,
        excepted=tuple(name for name in due if name not in had),
    )


def _on_evening(started_at: datetime, evening: date, duration_s: float) -> datetime:
    """A night's start, moved by whole days if the user has given it a date that its own cannot be."""
    days = (evening - started_at.date()).days
    if -(started_at.hour < _EVENING_HOUR) <= days <= duration_s // DAY_S:
        return started_at
    with suppress(OverflowError):
        return started_at.replace(tzinfo=None) + timedelta(days + (started_at.hour < _NOON_HOUR))
    return started_at


def _entry(row: Json, state: State, tags: tuple[str, ...]) -> Entry:
    started_at = row["started_at"] and datetime.fromisoformat(row["started_at"])
    # A replay of a file with no date starts when it is run.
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
        summary=summary_of(row),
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
        summary=summary_from_text(row["trimmed_summary"]),
        trim_s=(row["trim_start_s"], row["trim_end_s"]),
        untrimmed=entry,
    )
