"""Read and write all that a person typed or added to a night: note, tags, exceptions, marks and rings."""

import json
from collections.abc import Iterable, Sequence

import numpy as np

from monitor.events import Mark
from monitor.night.additions import NOTE_JOINER, Addition, Kind, phrases, texts
from monitor.night.rings import Ring
from monitor.store.database import Connection, insert, storable
from monitor.store.marks import read_marks, write_marks
from monitor.store.stretches import decode_table, encode_table

_TABLES: dict[Kind, str] = {"tag": "tags", "exception": "treatment_exceptions"}


def read_additions(db: Connection, night_id: int) -> list[Addition]:
    """Return what was added to a night, with its marks timed from the start of the whole night."""
    keys = [night_id]
    note, excluded = db.execute("SELECT note, excluded FROM nights WHERE id = ?", keys).fetchone()
    additions = phrases(note)
    for kind, table in _TABLES.items():
        additions += (
            Addition(kind, text) for _, text in db.execute(f"SELECT * FROM {table} WHERE night = ?", keys)
        )
    if excluded:
        additions.append(Addition("exclusion"))
    additions += (
        Addition("mark", one.text, one.time_s) for one in read_marks(db, "id = ?", night_id)[night_id]
    )
    rings = "SELECT name FROM rings WHERE night = ?1 UNION SELECT name FROM oximeter_files WHERE night = ?1"
    return additions + [Addition("ring", name) for (name,) in db.execute(rings, keys)]


def write_additions(db: Connection, night_id: int, additions: Sequence[Addition]) -> None:
    """Replace what was added to a night, except its rings, for which there is `write_rings`."""
    db.execute(
        "UPDATE nights SET note = ?, excluded = ? WHERE id = ?",
        [NOTE_JOINER.join(texts(additions, "note")), Addition("exclusion") in additions, night_id],
    )
    for kind, table in _TABLES.items():
        db.execute(f"DELETE FROM {table} WHERE night = ?", [night_id])
        insert(db, f"INSERT INTO {table}", [(night_id, text) for text in texts(additions, kind)])
    db.execute("DELETE FROM timed_notes WHERE night = ?", [night_id])
    write_marks(db, night_id, (Mark(one.time_s, one.text) for one in additions if one.time_s is not None))


def read_rings(db: Connection, night_id: int) -> list[Ring]:
    """Return a night's rings, whether they are in use or set aside."""
    rings = []
    for name, start_s, facts, data in db.execute(
        "SELECT name, start_s, facts, data FROM rings WHERE night = ? ORDER BY rowid", [night_id]
    ):
        spo2, pulse_bpm = decode_table(data, 2).T
        has_pulse = np.isfinite(pulse_bpm).any()
        rings.append(Ring(name, start_s, spo2, pulse_bpm if has_pulse else None, **json.loads(facts)))
    return rings


def write_rings(db: Connection, night_id: int, rings: Sequence[Ring]) -> None:
    """Replace a night's rings, and the list of the files that its SpO2 comes from."""
    db.execute("DELETE FROM rings WHERE night = ?", [night_id])
    for ring in rings:
        facts = json.dumps({"doubt": ring.doubt, "accepted_s": ring.accepted_s, "used_s": ring.used_s})
        pulse_bpm = np.full(len(ring.spo2), np.nan) if ring.pulse_bpm is None else ring.pulse_bpm
        data = encode_table(np.column_stack([ring.spo2, pulse_bpm]))
        insert(db, "INSERT INTO rings", [(night_id, storable(ring.name), ring.start_s, facts, data)])
    write_oximeter_files(db, night_id, (ring.name for ring in rings if ring.used_s))


def read_oximeter_files(db: Connection, night_id: int) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM oximeter_files WHERE night = ?", [night_id])]


def write_oximeter_files(db: Connection, night_id: int, names: Iterable[str]) -> None:
    db.execute("DELETE FROM oximeter_files WHERE night = ?", [night_id])
    insert(db, "INSERT OR IGNORE INTO oximeter_files", [(night_id, storable(name)) for name in names])
