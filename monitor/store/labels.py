"""The names that a user attaches to a night. They follow it through a join, a split or a move."""

from collections.abc import Iterable, Mapping

from monitor.store.database import Connection, insert

LABELS = {"tags": "tag", "treatment_exceptions": "name", "oximeter_files": "name"}  # Each table's column.


def read_labels(db: Connection, night_id: int) -> dict[str, list[str]]:
    return {
        table: [name for (name,) in db.execute(f"SELECT {column} FROM {table} WHERE night = ?", [night_id])]
        for table, column in LABELS.items()
    }


def add_labels(db: Connection, night_id: int, labels: Mapping[str, Iterable[str]]) -> None:
    for table, names in labels.items():
        insert(db, f"INSERT OR IGNORE INTO {table}", [(night_id, name) for name in names])


def joined_note(notes: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))
