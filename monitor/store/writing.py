"""The one path by which nights reach the store: live, imported or judged again."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from monitor.config import StoreSettings
from monitor.limits import DAY_S
from monitor.model import Model, model_from_bytes
from monitor.model.provenance import own_name
from monitor.night.calendar import night_date
from monitor.night.cautions import DAMAGED
from monitor.night.local_time import moment_after
from monitor.night.parts import record_parts
from monitor.store import summaries
from monitor.store.cutting import cut_night
from monitor.store.database import Connection, Row, insert, storable, store_path
from monitor.store.deduplicate import merge_duplicate
from monitor.store.draft import Draft, NightInfo
from monitor.store.entries import read_entries
from monitor.store.losses import set_loss
from monitor.store.people import keep_subject
from monitor.store.reading import read_night
from monitor.store.records import write_records
from monitor.store.schema import ECG_TABLES
from monitor.store.stretches import CHECKPOINT_LAYOUT
from monitor.store.trimming import Summarize, renew_trim
from monitor.timebase.spans import SAME_TIME_S


def write_drafts(
    db: Connection,
    drafts: Sequence[Draft],
    settings: StoreSettings,
    writer: str | None = None,
    summarize: Summarize | None = None,
) -> list[int]:
    """Write what the drafts hold, with one statement a table, and return their nights' ids.

    Call it inside a transaction. The drafts keep their rows until they are told that it was committed.
    `summarize` renews the summary of a night that is trimmed, and defaults to `trim_summary`.
    """
    nights = {_open_night(db, draft, settings, writer): draft for draft in drafts}
    held = [(night, draft.unsaved) for night, draft in nights.items()]
    if packed := ",".join(str(night) for night, rows in held if rows.clears_journal):
        db.execute(f"DELETE FROM journal WHERE night IN ({packed})")
    statements: dict[str, list[Row]] = {
        "INSERT INTO chunks": [(night, *row) for night, rows in held for row in rows.chunks],
        "INSERT INTO journal": [(night, *row) for night, rows in held for row in rows.journal],
        "REPLACE INTO checkpoints": [
            (night, CHECKPOINT_LAYOUT, *rows.checkpoints) for night, rows in held if rows.checkpoints
        ],
    }
    for verb, cells in statements.items():
        insert(db, verb, cells)
    for part in record_parts():
        write_records(
            db,
            part,
            [(night, one) for night, rows in held for one in rows.records.get(part.name, {}).values()],
        )
    _write_summaries(db, nights)
    for night, draft in nights.items():
        if draft.unsaved.has_hole:
            (entry,) = read_entries(db, store_path(settings), "id = ?", night)
            draft.recount(read_night(db, entry))
            _write_summaries(db, {night: draft})
    return [
        _close_night(db, night, draft, settings, summarize) if draft.finished else night
        for night, draft in nights.items()
    ]


def _open_night(db: Connection, draft: Draft, settings: StoreSettings, writer: str | None) -> int:
    """Return the id of a draft's night, adding the night if it is new.

    On the draft's first commit, also record the night's writer and model, and clear its cached figures.
    """
    night_id = draft.night_id or _insert_night(db, draft.info, settings)
    if draft.newly_opened:
        model = draft.info.model
        db.execute(
            "UPDATE nights SET writer = ?, model = ?, epoch_s = ? WHERE id = ?",
            [writer, keep_model(db, model), model.epoch_s, night_id],
        )
        db.execute("DELETE FROM measures WHERE night = ?", [night_id])
        if draft.info.origin == "live":  # A night that resumes from another kind of device has no one unit.
            db.execute(
                "UPDATE nights SET unit = NULL WHERE id = ? AND unit IS NOT ?", [night_id, draft.info.unit]
            )
    return night_id


def _close_night(
    db: Connection, night_id: int, draft: Draft, settings: StoreSettings, summarize: Summarize | None
) -> int:
    """Finish a night after its last rows, and return its id, which changes if it merges with an earlier copy.

    The night is cut back to its true end and dated by its rest period, and any trim gets a new summary. An
    empty night is deleted, unless it is an import.
    """
    db.execute("UPDATE nights SET writer = NULL WHERE id = ?", [night_id])
    if draft.reached_s > draft.summary().duration_s + SAME_TIME_S:
        cut_night(db, night_id, draft.summary().duration_s)
    if (started_at := draft.info.started_at) and (rest := draft.summary().rest_period):
        # A Holter that is put on in the morning records the night after, and not the night before.
        evening = night_date(moment_after(started_at, rest.start_s), settings.night_starts_hour)
        db.execute(
            "UPDATE nights SET date = ? WHERE id = ? AND (id, 'dated') NOT IN (SELECT * FROM marks)",
            [str(evening), night_id],
        )
    if draft.info.origin != "import" and not draft.summary().duration_s:
        db.execute("DELETE FROM nights WHERE id = ?", [night_id])
    elif draft.fingerprint:
        db.execute("UPDATE nights SET fingerprint = ? WHERE id = ?", [draft.fingerprint, night_id])
        night_id = merge_duplicate(db, store_path(settings), night_id)
        drop_unused_models(db)
        if draft.info.origin == "import":  # Its file has replaced whatever damage had left of the night.
            set_loss(db, night_id, None)
    renew_trim(db, store_path(settings), night_id, summarize)
    return night_id


def resume_after_salvage(db: Connection, draft: Draft, settings: StoreSettings) -> None:
    """Let a night that was open in a damaged store go on in the new one, with what was carried over of it."""
    keys = [draft.night_id]
    if not db.execute("SELECT 1 FROM nights WHERE id = ? AND started_at IS NOT NULL", keys).fetchone():
        _insert_night(db, draft.info, settings, draft.night_id)
        db.execute("INSERT OR IGNORE INTO marks VALUES (?, ?)", [*keys, DAMAGED])
    if db.execute("SELECT 1 FROM marks WHERE night = ? AND mark = ?", [*keys, DAMAGED]).fetchone():
        draft.newly_opened = draft.changed = draft.unsaved.has_summary = draft.unsaved.has_hole = True


def _insert_night(
    db: Connection, info: NightInfo, settings: StoreSettings, night_id: int | None = None
) -> int:
    """Add a row to `nights`, or write that of `night_id` afresh, and return its id."""
    started_at = info.started_at
    row = {
        "id": night_id,
        "subject": keep_subject(db, info.subject),
        "date": str(night_date(started_at, settings.night_starts_hour) if started_at else date.today()),
        "started_at": started_at and started_at.isoformat(),
        "saved_unix_s": time.time(),
        "origin": info.origin,
        "simulated": info.simulated,
        "source": storable(info.source),
        "device": storable(info.device),
        "unit": info.unit and storable(info.unit),
        "model": keep_model(db, info.model),
        "epoch_s": info.model.epoch_s,
        "excluded": False,
    }
    columns, values = f"({', '.join(row)})", f"(:{', :'.join(row)})"
    change = (
        f"INSERT INTO nights {columns} VALUES {values} ON CONFLICT (id) DO UPDATE SET {columns} = {values}"
    )
    added_id = db.execute(change, row).lastrowid
    return night_id or added_id or 0


def keep_model(db: Connection, model: Model) -> str:
    """Store the model, once however many nights it judges, and return its key."""
    if not has_model(db, model.digest):
        write_model(db, (model.digest, storable(model.name), model.to_bytes()))
    return model.digest


def has_model(db: Connection, digest: str) -> bool:
    """Tell whether the store holds a model's file. One that was lost to damage has a row with no data."""
    return bool(db.execute("SELECT 1 FROM models WHERE digest = ? AND length(data)", [digest]).fetchone())


def write_model(db: Connection, row: Row) -> None:
    db.execute(
        """INSERT INTO models VALUES (?, ?, ?)
            ON CONFLICT (digest) DO UPDATE SET name = excluded.name, data = excluded.data""",
        row,
    )


def rename_models(db: Connection, old: str, new: str) -> None:
    """Put a subject's new name on each stored model that is named after their old one.

    The name is part of a model's file, so its digest changes too.
    """
    for by_oximeter in (False, True):
        named = db.execute(
            "SELECT digest, data FROM models WHERE name = ? AND length(data)", [own_name(old, by_oximeter)]
        )
        for digest, data in named.fetchall():
            model = replace(model_from_bytes(data, f"the model of {old}"), name=own_name(new, by_oximeter))
            keys = {"old": digest, "new": keep_model(db, model), "name": model.name}
            db.execute(
                """UPDATE trims SET trimmed_summary = json_set(trimmed_summary, '$.model', :name)
                    WHERE night IN (SELECT id FROM nights WHERE model = :old)""",
                keys,
            )
            for table in ("nights", "subjects"):
                db.execute(f"UPDATE {table} SET model = :new WHERE model = :old", keys)


def drop_unused_models(db: Connection) -> None:
    db.execute(
        """DELETE FROM models WHERE digest NOT IN
            (SELECT model FROM nights UNION SELECT model FROM subjects WHERE model IS NOT NULL)"""
    )


def expire_oldest_ecg(db: Connection, settings: StoreSettings) -> bool:
    """Delete the ECG of one night that was saved over `keep_ecg_days` ago, and tell whether there was one."""
    has_ecg = (f"EXISTS (SELECT 1 FROM {table} WHERE night = id AND kind = 'ecg')" for table in ECG_TABLES)
    found = db.execute(
        f"SELECT id FROM nights WHERE saved_unix_s < ? AND ({' OR '.join(has_ecg)}) LIMIT 1",
        [time.time() - settings.keep_ecg_days * DAY_S],
    ).fetchone()
    if found is None:
        return False
    for table in ECG_TABLES:
        db.execute(f"DELETE FROM {table} WHERE night = ? AND kind = 'ecg'", found)
    return True


def _write_summaries(db: Connection, nights: dict[int, Draft]) -> None:
    """Write the summaries of these nights.

    The `summaries` table holds a night's length, so it is written at each commit. The other tables are
    written only when more than the length has changed.
    """
    now = {night: draft.summary() for night, draft in nights.items()}
    for table in summaries.TABLES:
        changed = [
            night for night, draft in nights.items() if table == "summaries" or draft.unsaved.has_summary
        ]
        insert(
            db,
            f"REPLACE INTO {table}",
            [summaries.summary_row(table, night, now[night]) for night in changed],
        )
