"""The list of nights: what is known of each without reading its beats."""

import functools
import json
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Literal, TypeAlias

from monitor.config import StoreSettings
from monitor.events import Json, Oxygen, PositionTime, Summary
from monitor.store.database import Connection, connect_if_there, explained, storable, store_path, transaction
from monitor.store.recorder_lock import is_alive

Origin: TypeAlias = Literal["live", "replay", "import"]
State: TypeAlias = Literal["recording", "interrupted", "ended"]


@dataclass(frozen=True)
class Entry:
    """A stored night, in brief."""

    id: int
    subject: str
    date: date  # The local date of the evening that the night belongs to.
    started_at: datetime | None  # None where the recording does not say. `date` is then the day of saving.
    summary: Summary
    state: State
    origin: Origin
    simulated: bool
    source: str
    device: str
    unit: str | None
    model_digest: str
    epoch_s: float
    has_ecg: bool
    note: str
    tags: tuple[str, ...]
    excluded: bool

    def as_json(self) -> Json:
        return {
            "id": self.id,
            "subject": self.subject,
            "date": self.date.isoformat(),
            "started_at": self.started_at and self.started_at.isoformat(timespec="seconds"),
            **self.summary.as_json(),
            "model_digest": self.model_digest,
            "state": self.state,
            "origin": self.origin,
            "simulated": self.simulated,
            "source": self.source,
            "device": self.device,
            "has_ecg": self.has_ecg,
            "note": self.note,
            "tags": list(self.tags),
            "excluded": self.excluded,
        }


def list_entries(settings: StoreSettings, subject: str | None = None) -> list[Entry]:
    """As `Store.entries`, without loading the engine."""
    path = store_path(settings)
    with closing(connect_if_there(path)) as db, explained(path), transaction(db, write=False):
        return read_subject(db, path, subject)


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
        f"""SELECT nights.*, summaries.*, screening, chance_ahi_15, oxygen, positions,
                models.name AS model_name,
                EXISTS (SELECT 1 FROM chunks WHERE night = id AND kind = 'ecg')
                OR EXISTS (SELECT 1 FROM journal WHERE night = id AND kind = 'ecg') AS has_ecg
            FROM nights JOIN summaries ON night = id JOIN models ON digest = model
                LEFT JOIN findings USING (night)
            WHERE {where} ORDER BY date, started_at, id""",
        values,
    )
    names = [column[0] for column in cursor.description]
    alive = functools.cache(functools.partial(is_alive, path))
    entries = []
    for row in (dict(zip(names, cells, strict=True)) for cells in cursor):
        state: State = "recording" if alive(row["writer"]) else "interrupted" if row["writer"] else "ended"
        entries.append(_entry(row, state, tuple(sorted(tags[row["id"]], key=str.casefold))))
    return entries


def _entry(row: Json, state: State, tags: tuple[str, ...]) -> Entry:
    summary = Summary(
        duration_s=row["duration_s"],
        sample_rate_hz=row["sample_rate_hz"],
        beats=row["beats"],
        median_hr_bpm=row["median_hr_bpm"],
        assessed_min=row["assessed_min"],
        apnea_min=row["apnea_min"],
        episodes=row["episodes"],
        ahi=row["ahi"],
        ahi_range=None if row["ahi_low"] is None else (row["ahi_low"], row["ahi_high"]),
        severity=row["severity"],
        model=row["model_name"],
        screening=row["screening"],
        chance_ahi_15=row["chance_ahi_15"],
        oxygen=row["oxygen"] and Oxygen(**json.loads(row["oxygen"])),
        positions=tuple(PositionTime(**time) for time in json.loads(row["positions"] or "[]")),
    )
    return Entry(
        id=row["id"],
        subject=row["subject"],
        date=date.fromisoformat(row["date"]),
        started_at=row["started_at"] and datetime.fromisoformat(row["started_at"]),
        summary=summary,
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
    )
