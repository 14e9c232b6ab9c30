"""Recognise a recording that is saved twice, and merge its copies."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.events import SPO2
from monitor.night.additions import united
from monitor.night.cautions import OXIMETER
from monitor.night.parts import BEATS
from monitor.store import summaries
from monitor.store.additions import read_additions, write_additions
from monitor.store.database import Connection, insert
from monitor.store.entries import read_entries
from monitor.store.joins import CUT
from monitor.store.reading import read_table
from monitor.store.recorder_lock import is_alive
from monitor.store.records import record_tables
from monitor.store.stretches import SIDE

# So many beats at the end of a stopped replay may differ from those of the full recording.
_UNSETTLED_BEATS = 10


class Copy(NamedTuple):
    """A stored night that holds the same recording as another."""

    night_id: int
    is_replaced: bool  # False if it should keep its own data, because it is longer or the user has cut it.


def find_copy(db: Connection, path: Path, night_id: int, subject: str) -> Copy | None:
    """Return the copy that `subject` has of a stored night's recording, or None if they have none."""
    # Files that differ both in name and in stated start are two nights, whatever they hold.
    candidates = db.execute(
        """SELECT old.id, old.writer, old.fingerprint IS :cut || new.fingerprint AS is_cut,
                old.fingerprint IS new.fingerprint AND new.fingerprint NOT GLOB :cut || '*' AS same_content,
                'replay' IN (old.origin, new.origin) AS replayed,
                old.source = new.source AND old.source != '' AS same_name,
                coalesce(old.started_at = new.started_at, 1) AS same_start
            FROM nights AS new JOIN nights AS old USING (simulated)
            WHERE new.id = :id AND new.fingerprint IS NOT NULL AND old.subject = :subject AND old.id != new.id
                AND old.origin != 'live' AND CASE
                WHEN same_content OR is_cut THEN replayed OR same_name OR same_start
                WHEN replayed OR same_name AND same_start THEN
                    (SELECT min(start_s) FROM chunks WHERE night = old.id AND kind = 'beats')
                    = (SELECT min(start_s) FROM chunks WHERE night = new.id AND kind = 'beats')
            END ORDER BY same_content DESC, old.id""",
        {"id": night_id, "subject": subject, "cut": CUT},
    ).fetchall()
    for old_id, writer, is_cut, same_content, *_ in candidates:
        if is_alive(path, writer):
            continue
        if same_content or is_cut:
            return Copy(old_id, is_replaced=not is_cut)
        beats_s, old_beats_s = (read_table(db, one_id, BEATS)[:, 0] for one_id in (night_id, old_id))
        shared = min(len(beats_s), len(old_beats_s)) - _UNSETTLED_BEATS
        if shared > 0 and np.array_equal(beats_s[:shared], old_beats_s[:shared]):
            return Copy(old_id, is_replaced=len(beats_s) >= len(old_beats_s))
    return None


def merge_duplicate(db: Connection, path: Path, night_id: int) -> int:
    """Merge a night into its subject's earlier copy of it, if any, and return the id that remains.

    The earlier night keeps its id, and gets what was added to either. It takes the new data, unless that
    covers only the beginning of the same recording, as a replay that was stopped does.
    """
    (subject,) = db.execute("SELECT subject FROM nights WHERE id = ?", [night_id]).fetchone()
    if not (copy := find_copy(db, path, night_id, subject)):
        return night_id
    old_id = copy.night_id
    write_additions(db, old_id, united(read_additions(db, old_id), read_additions(db, night_id)))
    if copy.is_replaced:
        _keep_oximeters_cautions(db, path, old_id, night_id)
        db.execute(  # Keep the old night's side channels that the new copy lacks.
            """UPDATE chunks SET night = :new WHERE night = :old AND kind GLOB :side
                AND kind NOT IN (SELECT kind FROM chunks WHERE night = :new)""",
            {"new": night_id, "old": old_id, "side": f"{SIDE}*"},
        )
        for table in ("trims", "rings", "oximeter_files"):
            db.execute(f"UPDATE OR IGNORE {table} SET night = ? WHERE night = ?", [old_id, night_id])
        move_data(db, night_id, old_id)
    db.execute("DELETE FROM nights WHERE id = ?", [night_id])
    return old_id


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


def move_data(db: Connection, new_id: int, old_id: int) -> None:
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
