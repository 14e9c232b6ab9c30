"""A night's verdicts, gaps and other records to rows and back. A field goes in the column of its name."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from typing import Any

from monitor.night.parts import EPOCHS, Records, record_parts
from monitor.store import schema
from monitor.store.database import Connection, insert, storable


def tables_of(part: Records) -> tuple[str, ...]:
    """A record has a row in the first, and in any other for which it has a value."""
    return ("verdicts", "verdict_sides", "verdict_surges") if part == EPOCHS else (part.name,)


def record_tables() -> list[str]:
    return [table for part in record_parts() for table in tables_of(part)]


def write_records(db: Connection, part: Records, records: Sequence[tuple[int, Any]]) -> None:
    """`records` are pairs of a night's id and a record."""
    for place, table in enumerate(tables_of(part) if records else ()):
        paths = _paths(part.kind)
        cells_of = attrgetter(*(paths[column] for column in schema.tables()[table][1:]))
        rows = [(night, *map(_cell, cells_of(record))) for night, record in records]
        insert(db, f"REPLACE INTO {table}", [row for row in rows if not place or set(row[2:]) != {None}])


def read_records(db: Connection, part: Records, night_id: int) -> Iterator[Any]:
    first, *others = tables_of(part)
    joins = "".join(f" LEFT JOIN {table} USING (night, start_s)" for table in others)
    own = [name for name, path in _paths(part.kind).items() if name == path]
    nested = [
        (name, kind, [inner.name for inner in fields(kind)]) for name, kind in _nested(part.kind).items()
    ]
    tuples = [one.name for one in fields(part.kind) if str(one.type).startswith("tuple")]
    columns = ", ".join([*own, *(column for _, _, inner in nested for column in inner)])
    for row in db.execute(
        f"SELECT {columns} FROM {first}{joins} WHERE night = ? ORDER BY start_s", [night_id]
    ):
        values, at = dict(zip(own, row, strict=False)), len(own)
        for name in tuples:
            values[name] = values[name] and tuple(json.loads(values[name]))
        for name, kind, inner in nested:
            values[name] = kind(*row[at : (at := at + len(inner))])
        yield part.kind(**values)


def _nested(kind: type) -> dict[str, type]:
    """The fields that are dataclasses themselves, as an epoch's vitals are. Their defaults show it."""
    return {part.name: type(part.default) for part in fields(kind) if is_dataclass(part.default)}


@cache
def _paths(kind: type) -> dict[str, str]:
    """For each column, the attribute that fills it."""
    nested = _nested(kind)
    paths = {part.name: part.name for part in fields(kind) if part.name not in nested}
    return paths | {
        inner.name: f"{name}.{inner.name}" for name, own in nested.items() for inner in fields(own)
    }


def _cell(value: Any) -> object:
    """SQLite would take a numpy integer for a blob, and refuses text with stray bytes. A tuple is JSON."""
    if isinstance(value, tuple):
        return json.dumps(value)
    return storable(value) if isinstance(value, str) else value.item() if hasattr(value, "item") else value
