"""The rows of a night, as both the recorder and an import write them."""

import time
from dataclasses import dataclass
from datetime import date, datetime

from monitor.config import StoreSettings
from monitor.events import Epoch, Summary
from monitor.model import Model
from monitor.store.database import Connection, Row, storable
from monitor.store.entries import Origin, night_date

DATA_TABLES = ("summaries", "measures", "verdicts", "gaps", "chunks", "journal")
DAY_S = 86_400


@dataclass(frozen=True)
class NightInfo:
    """What is known of a night before any of its data."""

    subject: str
    started_at: datetime | None
    origin: Origin
    source: str
    model: Model
    device: str = ""
    unit: str | None = None
    simulated: bool = False


def insert_night(db: Connection, heading: NightInfo, settings: StoreSettings) -> int:
    started_at = heading.started_at
    row = {
        "subject": keep_subject(db, heading.subject),
        "date": str(night_date(started_at, settings.night_starts_hour) if started_at else date.today()),
        "started_at": started_at and started_at.isoformat(),
        "saved_unix_s": time.time(),
        "origin": heading.origin,
        "simulated": heading.simulated,
        "source": storable(heading.source),
        "device": storable(heading.device),
        "unit": heading.unit and storable(heading.unit),
        "model": keep_model(db, heading.model),
        "epoch_s": heading.model.epoch_s,
    }
    cursor = db.execute(f"INSERT INTO nights ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
    return cursor.lastrowid or 0


def keep_subject(db: Connection, subject: str) -> str:
    name = storable(subject)
    db.execute("INSERT OR IGNORE INTO subjects (name) VALUES (?)", [name])
    return name


def keep_model(db: Connection, model: Model) -> str:
    """Store the model, once however many nights it judges, and return its key."""
    if not db.execute("SELECT 1 FROM models WHERE digest = ?", [model.digest]).fetchone():
        db.execute(
            "INSERT INTO models VALUES (?, ?, ?)", [model.digest, storable(model.name), model.to_bytes()]
        )
    return model.digest


def set_model(db: Connection, night_id: int, model: Model) -> None:
    db.execute(
        "UPDATE nights SET model = ?, epoch_s = ? WHERE id = ?",
        [keep_model(db, model), model.epoch_s, night_id],
    )


def drop_unused_models(db: Connection) -> None:
    db.execute(
        """DELETE FROM models WHERE digest NOT IN
            (SELECT model FROM nights UNION SELECT model FROM subjects WHERE model IS NOT NULL)"""
    )


def expire_oldest_ecg(db: Connection, settings: StoreSettings) -> bool:
    """Delete the ECG of one night that has been kept long enough. False if there is none."""
    found = db.execute(
        """SELECT id FROM nights WHERE saved_unix_s < ? AND (
            EXISTS (SELECT 1 FROM chunks WHERE night = id AND kind = 'ecg')
            OR EXISTS (SELECT 1 FROM journal WHERE night = id AND kind = 'ecg')) LIMIT 1""",
        [time.time() - settings.keep_ecg_days * DAY_S],
    ).fetchone()
    for table in ("chunks", "journal") if found else ():
        db.execute(f"DELETE FROM {table} WHERE night = ? AND kind = 'ecg'", found)
    return found is not None


def summary_cells(summary: Summary) -> Row:
    low, high = summary.ahi_range or (None, None)
    return (
        summary.duration_s,
        summary.sample_rate_hz,
        int(summary.beats),
        summary.median_hr_bpm,
        summary.assessed_min,
        summary.apnea_min,
        int(summary.episodes),
        summary.ahi,
        low,
        high,
        summary.severity,
    )


def verdict_cells(epoch: Epoch) -> Row:
    vitals = epoch.vitals
    return (
        epoch.start_s,
        epoch.duration_s,
        epoch.label,
        epoch.score,
        epoch.probability,
        epoch.reason and storable(epoch.reason),
        vitals.heart_rate_bpm,
        vitals.rmssd_ms,
        vitals.sdnn_ms,
        vitals.breathing_rate_bpm,
        vitals.quality,
        int(vitals.cleaned_intervals),
    )
