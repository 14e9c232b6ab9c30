"""Tell whether a store is sound. SQLite checks its trees, but not the content of a long value."""

import hashlib
import re
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

from monitor.store import schema

CHUNK_TABLES = ("chunks", "part_chunks", "rings")  # Their last column is compressed, and so has a checksum.
ZEROED = "\0" * 8  # How a long text ends once its last page has been zeroed.
_SHA_256 = re.compile("[0-9a-f]{64}")


def is_sound(db: sqlite3.Connection) -> bool:
    """Read a whole store of any version, a row at a time, and tell whether nothing is wrong with it.

    SQLite raises its own error where it cannot read on.
    """
    if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        return False
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    for table in present & {*CHUNK_TABLES, "models"}:
        if not all(has_sound_data(table, row) for row in db.execute(f"SELECT * FROM {table}")):
            return False
    for table in present & set(schema.tables()):
        texts = db.execute("SELECT name FROM pragma_table_info(?) WHERE type = 'TEXT'", [table]).fetchall()
        ends = ", ".join(f"substr(CAST({name} AS BLOB), -{len(ZEROED)})" for (name,) in texts)
        if db.execute(f"SELECT 1 FROM {table} WHERE ? IN ({ends})", [ZEROED.encode()]).fetchone():
            return False
    return True


def has_sound_data(table: str, row: Sequence[Any]) -> bool:
    """Tell whether a row's data matches its checksum. Only chunks and models have one."""
    # A model that an earlier salvage could not read has no data.
    if table == "models" and row[-1] and _SHA_256.fullmatch(str(row[0])):
        return isinstance(row[-1], bytes) and hashlib.sha256(row[-1]).hexdigest() == row[0]
    if table in CHUNK_TABLES:
        try:
            zlib.decompress(row[-1][schema.ECG_HEADER.size if row[-5] == "ecg" else 0 :])
        except (zlib.error, TypeError, IndexError):
            return False
    return True
