"""Tell whether a store is sound. SQLite checks its trees, but not the content of a long value."""

import hashlib
import json
import re
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

from monitor.store import schema

CHUNK_TABLES = ("chunks", "part_chunks", "rings")  # Their last column is compressed, and so has a checksum.
_JSON_COLUMNS = {"oxygen", "positions", "other_fields", "trimmed_summary", "facts", "state", "early"}
_JSON_COLUMNS |= {"surges_s", "spells_s", "events_s"}
_SHA_256 = re.compile("[0-9a-f]{64}")


def is_sound(db: sqlite3.Connection) -> bool:
    """Read a whole store of any version, a row at a time, and tell whether nothing is wrong with it.

    SQLite raises its own error where it cannot read on.
    """
    try:
        if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            return False
        present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        return all(_is_sound_table(db, table) for table in schema.tables() if table in present)
    except (sqlite3.OperationalError, UnicodeError) as error:
        if is_garbled(error):
            return False
        raise


def is_garbled(error: Exception) -> bool:
    """Tell whether one of our own queries failed on text that is not UTF-8, or on a header or schema."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR


def _is_sound_table(db: sqlite3.Connection, table: str) -> bool:
    columns = db.execute("SELECT name, type FROM pragma_table_info(?)", [table]).fetchall()
    if any(name not in schema.tables()[table] for name, _ in columns):
        return False
    if table in (*CHUNK_TABLES, "models"):
        return all(has_sound_data(table, row) for row in db.execute(f"SELECT * FROM {table}"))
    return all(
        has_sound_text(name, text)
        for name, kind in columns
        if kind == "TEXT"
        for (text,) in db.execute(f"SELECT {name} FROM {table} WHERE length(CAST({name} AS BLOB)) > 40")
    )


def has_sound_text(column: str, text: str) -> bool:
    """Tell whether a text can be parsed, if its column holds JSON."""
    try:
        if column in _JSON_COLUMNS:
            json.loads(text)
    except ValueError:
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
