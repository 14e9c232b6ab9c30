"""Copy rows from one store to another. The schema says which tables belong to a night or to a subject."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from monitor.store import schema
from monitor.store.database import Connection, Row, StoreUnavailableError
from monitor.store.writing import has_model, write_model

RESERVE_BYTES = 30_000_000  # Copying stops with this much room left, which is enough to record tonight.


def night_rows(db: Connection, table: str, night_id: int, *, ecg: bool = True) -> list[Row]:
    """Return a night's rows of one table, with or without its raw ECG."""
    but_ecg = "AND kind != 'ecg'" if table in schema.ECG_TABLES and not ecg else ""
    return db.execute(f"SELECT * FROM {table} WHERE night = ? {but_ecg}", [night_id]).fetchall()


def add_night_rows(db: Connection, table: str, night_id: int, rows: list[Row]) -> int:
    """Give these rows to a night, except any whose key it already has, and return how many were added."""
    columns = schema.tables()[table]
    place = columns.index("night")
    moved = ((*row[:place], night_id, *row[place + 1 :]) for row in rows)
    change = f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(columns))})"
    return db.executemany(change, moved).rowcount


def add_row(db: Connection, table: str, row: Mapping[str, Any]) -> int | None:
    """Add a row that is given by column, unless its key is taken. Return its rowid, or None if it is."""
    cursor = db.execute(f"INSERT OR IGNORE INTO {table} ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
    return cursor.lastrowid if cursor.rowcount else None


def named_rows(db: Connection, query: str, *values: object) -> list[dict[str, Any]]:
    """Run a query, and return each row's values by column."""
    cursor = db.execute(query, values)
    return [dict(zip((column[0] for column in cursor.description), row, strict=True)) for row in cursor]


def copy_model(source: Connection, db: Connection, digest: str) -> None:
    """Copy a model, unless `db` holds it already."""
    if not has_model(db, digest):
        write_model(db, source.execute("SELECT * FROM models WHERE digest = ?", [digest]).fetchone())


def free_bytes(path: Path) -> int:
    """Return how much can be written beside `path` without touching the room that tonight needs."""
    return shutil.disk_usage(path.parent).free - RESERVE_BYTES


def need_room(path: Path) -> None:
    if free_bytes(path) < 0:
        raise StoreUnavailableError(f"the disk is full. Free some room for {path}.")
