"""Write checked backups, and restore them. A backup is a store of its own, in one file with no log."""

import os
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from monitor.errors import InputError
from monitor.store import schema
from monitor.store.copying import add_night_rows, copy_model, need_room, night_rows
from monitor.store.damage.reports import read_salvages
from monitor.store.database import (
    check,
    connect,
    connect_backup,
    connect_if_there,
    connect_read_only,
    explained,
    insert,
    transaction,
)
from monitor.store.matching import Identity, identity, stored_nights
from monitor.store.merging import Merged, Merger
from monitor.store.writing import drop_unused_models


class Holdings(NamedTuple):
    """The nights of a store or a backup, each by its `identity`."""

    nights: dict[Identity, int]  # Each with its id.
    whole: set[Identity]  # Those that are not partly lost.
    with_ecg: set[Identity]
    subjects: int


def holdings(path: Path, *, is_backup: bool) -> Holdings:
    """Return what the store, or a backup, holds."""
    with closing(connect_read_only(path) if is_backup else connect_if_there(path)) as db, explained(path):
        nights = stored_nights(db)
        has_ecg = "SELECT 1 FROM chunks WHERE night = ? AND kind = 'ecg'"
        return Holdings(
            {identity(night): night.id for night in nights},
            {identity(night) for night in nights if not night.row["loss"]},
            {identity(night) for night in nights if db.execute(has_ecg, [night.id]).fetchone()},
            db.execute("SELECT count(*) FROM subjects").fetchone()[0],
        )


def write_copy(path: Path, file: Path, *, ecg: bool) -> None:
    """Make `file` hold what the store at `path` holds at this moment, and check it.

    If `file` is an earlier backup, only what has changed is written.
    """
    with (
        closing(connect_if_there(path)) as source,
        explained(file),
        transaction(source, write=False),
        closing(connect_backup(file)) as db,
        transaction(db),
    ):
        for (digest,) in source.execute("SELECT digest FROM models").fetchall():
            copy_model(source, db, digest)
        for table in ("subjects", "nights", *schema.tables_of("subject"), "sqlite_sequence"):
            rows = source.execute(f"SELECT * FROM {table}").fetchall()
            if rows != db.execute(f"SELECT * FROM {table}").fetchall():
                db.execute(f"DELETE FROM {table}")
                insert(db, f"INSERT INTO {table}", rows)
        for (night_id,) in source.execute("SELECT id FROM nights").fetchall():
            need_room(file)
            for table in schema.tables_of("night"):
                rows = night_rows(source, table, night_id, ecg=ecg)
                if rows != night_rows(db, table, night_id):
                    db.execute(f"DELETE FROM {table} WHERE night = ?", [night_id])
                    add_night_rows(db, table, night_id, rows)
        for table in schema.tables_of("night"):
            db.execute(f"DELETE FROM {table} WHERE night NOT IN (SELECT id FROM nights)")
        drop_unused_models(db)
    check(file)


def restore(file: Path, path: Path) -> Merged:
    """Merge a sound backup of any version into the store at `path`."""
    lost_tables = {table for report in read_salvages(path) for table in report.lost_tables}
    with closing(connect_read_only(file)) as source, explained(path), transaction(source, write=False):
        if not source.execute("SELECT 1 FROM subjects").fetchone():
            raise InputError(f"{file} holds nothing. Give a file that apnea-monitor backup wrote.")
        with closing(connect(path)) as db:
            return Merger(source, db, path, lost_tables).merge_all()


def is_part_of_store(file: Path, path: Path) -> bool:
    """Tell whether `file` is the store under any name, or is one of SQLite's files beside it."""
    is_beside = os.path.realpath(file).startswith(f"{os.path.realpath(path)}-")
    is_same = file.samefile(path) if file.exists() and path.exists() else file.resolve() == path.resolve()
    return is_beside or is_same
