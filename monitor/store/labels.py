"""A night's labels: its tags, its treatment exceptions and the names of its oximeter's files.

They follow the night through a join, a split or a move.
"""

from collections.abc import Iterable, Mapping

from monitor.store.database import Connection, insert

LABELS = {"tags": "tag", "treatment_exceptions": "name", "oximeter_files": "name"}  # Each table's column.


def read_labels(db: Connection, night_id: int) -> dict[str, list[str]]:
    """Return a night's labels, keyed by the name of their table."""
    return {
        table: [name for (name,) in db.execute(f"SELECT {column} FROM {table} WHERE night = ?", [night_id])]
        for table, column in LABELS.items()
    }


def add_labels(db: Connection, night_id: int, labels: Mapping[str, Iterable[str]]) -> None:
    for table, names in labels.items():
        insert(db, f"INSERT OR IGNORE INTO {table}", [(night_id, name) for name in names])


def joined_note(notes: Iterable[str]) -> str:
    """Join notes with semicolons, leaving out empty and repeated ones."""
    return "; ".join(dict.fromkeys(filter(None, notes)))
