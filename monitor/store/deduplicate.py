"""Merge the copies of a recording that is saved twice, and replace nights after a join or a split."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.events import SPO2
from monitor.night.cautions import OXIMETER
from monitor.night.entry import Entry
from monitor.night.parts import BEATS
from monitor.store import summaries
from monitor.store.database import Connection, insert
from monitor.store.entries import read_entries
from monitor.store.joins import parts_to_join, starts_in_join, write_parts
from monitor.store.labels import add_labels, joined_note, read_labels
from monitor.store.marks import gather_marks
from monitor.store.reading import read_table
from monitor.store.recorder_lock import is_alive
from monitor.store.records import record_tables
from monitor.store.stretches import SIDE

# So many beats at the end of a stopped replay may differ from those of the full recording.
_UNSETTLED_BEATS = 10


def merge_duplicate(db: Connection, path: Path, night_id: int, fingerprint: str) -> int:
    """Merge a newly saved night into the subject's earlier copy, if any, and return the id that remains.

    The earlier night keeps its id, note, tags and marks. It takes the new data, unless that covers only the
    beginning of the same recording, as a replay that was stopped does.
    """
    db.execute("UPDATE nights SET fingerprint = ? WHERE id = ?", [fingerprint, night_id])
    # Files that differ both in name and in stated start are two nights, whatever they hold.
    candidates = db.execute(
        """SELECT old.id, old.writer, old.fingerprint IS new.fingerprint AS same_content,
                'replay' IN (old.origin, new.origin) AS replayed,
                old.source = new.source AND old.source != '' AS same_name,
                coalesce(old.started_at = new.started_at, 1) AS same_start
            FROM nights AS new JOIN nights AS old USING (subject, simulated)
            WHERE new.id = ? AND old.id != new.id AND old.origin != 'live' AND CASE
                WHEN same_content THEN replayed OR same_name OR same_start
                WHEN replayed OR same_name AND same_start THEN
                    (SELECT min(start_s) FROM chunks WHERE night = old.id AND kind = 'beats')
                    = (SELECT min(start_s) FROM chunks WHERE night = new.id AND kind = 'beats')
            END ORDER BY same_content DESC""",
        [night_id],
    ).fetchall()
    beats_s = read_table(db, night_id, BEATS)[:, 0]
    for old_id, writer, same_content, *_ in candidates:
        if is_alive(path, writer):
            continue
        if not same_content:
            old_beats_s = read_table(db, old_id, BEATS)[:, 0]
            shared = min(len(beats_s), len(old_beats_s)) - _UNSETTLED_BEATS
            if shared <= 0 or not np.array_equal(beats_s[:shared], old_beats_s[:shared]):
                continue
        if same_content or len(beats_s) >= len(old_beats_s):
            _keep_oximeters_cautions(db, path, old_id, night_id)
            db.execute(  # Keep the old night's side channels that the new copy lacks.
                """UPDATE chunks SET night = :new WHERE night = :old AND kind GLOB :side
                    AND kind NOT IN (SELECT kind FROM chunks WHERE night = :new)""",
                {"new": night_id, "old": old_id, "side": f"{SIDE}*"},
            )
            _move(db, night_id, old_id)
        gather_marks(db, old_id, {night_id: 0.0})
        db.execute("DELETE FROM nights WHERE id = ?", [night_id])
        return int(old_id)
    return night_id


def fold_copy(db: Connection, path: Path, night_id: int) -> int:
    """Merge a night that has moved to another subject with their copy of it, and return the id that remains.

    The notes and labels of both nights are kept. Nothing changes if the subject has no copy.
    """
    labels = read_labels(db, night_id)
    fingerprint, note = db.execute("SELECT fingerprint, note FROM nights WHERE id = ?", [night_id]).fetchone()
    kept_id = merge_duplicate(db, path, night_id, fingerprint) if fingerprint else night_id
    (own,) = db.execute("SELECT note FROM nights WHERE id = ?", [kept_id]).fetchone()
    db.execute("UPDATE nights SET note = ? WHERE id = ?", [joined_note([own, note]), kept_id])
    add_labels(db, kept_id, labels)
    return kept_id


def replace_parts(db: Connection, joined_id: int, parts: Sequence[Entry]) -> None:
    """Replace the nights `parts` with the joined night that was just saved as `joined_id`.

    The result has the id of the first part, and the notes, labels and marks of all of them.
    """
    kept_id = parts[0].id
    write_parts(db, kept_id, parts_to_join(db, parts))
    gather_marks(db, kept_id, starts_in_join(parts))
    _move(db, joined_id, kept_id)
    # The joined night gets no fingerprint, so that saving one of its files again does not replace it.
    db.execute(
        """UPDATE nights SET fingerprint = NULL, note = ?, date = ?, excluded = ?,
            (origin, source, unit) = (SELECT origin, source, unit FROM nights WHERE id = ?) WHERE id = ?""",
        [
            joined_note(part.note for part in parts),
            str(min(part.date for part in parts)),
            any(part.excluded for part in parts),
            joined_id,
            kept_id,
        ],
    )
    for night_id in (joined_id, *(part.id for part in parts[1:])):
        add_labels(db, kept_id, read_labels(db, night_id))
        db.execute("DELETE FROM nights WHERE id = ?", [night_id])


def replace_whole(db: Connection, whole_id: int, part_ids: Sequence[int]) -> None:
    """Replace the night `whole_id` with the nights that were just split from it.

    The first part takes over the whole night's id. Every part gets the whole night's labels and exclusion,
    and its ECG expires when the whole night's would have.
    """
    for part_id in part_ids:
        keys = {"part": part_id, "whole": whole_id}
        db.execute(
            """UPDATE nights SET (saved_unix_s, excluded) =
                (SELECT saved_unix_s, excluded FROM nights WHERE id = :whole) WHERE id = :part""",
            keys,
        )
        add_labels(db, part_id, read_labels(db, whole_id))
    write_parts(db, whole_id, [])
    db.execute("DELETE FROM trims WHERE night = ?", [whole_id])
    _move(db, part_ids[0], whole_id)
    db.execute("DELETE FROM nights WHERE id = ?", [part_ids[0]])


def _keep_oximeters_cautions(db: Connection, path: Path, old_id: int, new_id: int) -> None:
    """Copy the old night's cautions about its oximeter to the new copy, if that has no SpO2 of its own.

    The new copy is about to inherit the old night's SpO2, to which those cautions apply.
    """
    if db.execute("SELECT 1 FROM chunks WHERE night = ? AND kind = ?", [new_id, SIDE + SPO2]).fetchone():
        return
    old, new = (read_entries(db, path, "id = ?", night_id)[0].whole.summary for night_id in (old_id, new_id))
    if doubts := tuple(caution for caution in old.cautions if caution.code == OXIMETER):
        row = summaries.summary_row("summary_fields", new_id, replace(new, cautions=new.cautions + doubts))
        insert(db, "REPLACE INTO summary_fields", [row])


def _move(db: Connection, new_id: int, old_id: int) -> None:
    """Replace the data of night `old_id` with that of `new_id`, whose emptied row the caller then deletes."""
    for table in (*summaries.TABLES, *record_tables(), "measures", "chunks", "journal", "checkpoints"):
        db.execute(f"DELETE FROM {table} WHERE night = ?", [old_id])
        db.execute(f"UPDATE {table} SET night = ? WHERE night = ?", [old_id, new_id])
    # Take the new start from an import, which has it from the file or the user. A replay may know only when
    # it ran.
    db.execute(
        """UPDATE nights SET (started_at, date) = (SELECT started_at, date FROM nights WHERE id = :new)
            WHERE id = :old AND EXISTS (SELECT 1 FROM nights AS new WHERE id = :new AND origin != 'replay'
                AND new.started_at IS NOT NULL AND new.started_at IS NOT nights.started_at)""",
        {"new": new_id, "old": old_id},
    )
    columns = "saved_unix_s, model, epoch_s, fingerprint, writer"
    db.execute(
        f"UPDATE nights SET ({columns}) = (SELECT {columns} FROM nights WHERE id = ?) WHERE id = ?",
        [new_id, old_id],
    )
