"""Convert a night's verdicts, gaps and other records to rows and back.

Each field goes in the column of the same name.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from typing import Any

from monitor.night.parts import EPOCHS, Records, record_parts
from monitor.store import schema
from monitor.store.database import Connection, insert, storable


def tables_of(part: Records) -> tuple[str, ...]:
    """Return the names of the tables that hold this kind of record.

    Every record has a row in the first table, and a row in another only if it has a value for that table.
    """
    return ("verdicts", "verdict_sides", "verdict_surges") if part == EPOCHS else (part.name,)


def record_tables() -> list[str]:
    return [table for part in record_parts() for table in tables_of(part)]


def write_records(db: Connection, part: Records, records: Sequence[tuple[int, Any]]) -> None:
    """Insert or replace records, which are given as pairs of a night's id and a record."""
    if not records:
        return
    tables = tables_of(part)
    for table in tables:
        paths = _paths(part.kind)
        cells_of = attrgetter(*(paths[column] for column in schema.tables()[table][1:]))
        rows = [(night, *map(_cell, cells_of(record))) for night, record in records]
        if table != tables[0]:
            rows = [row for row in rows if set(row[2:]) != {None}]  # The first two cells are the key.
        insert(db, f"REPLACE INTO {table}", rows)


def read_records(
    db: Connection, part: Records, night_id: int, span_s: tuple[float, float] = (-math.inf, math.inf)
) -> Iterator[Any]:
    """Yield a night's records of one kind, in order of time.

    They are those that start within `span_s`, and the last one before it, which may reach into it.
    """
    first, *others = tables_of(part)
    joins = "".join(f" LEFT JOIN {table} USING (night, start_s)" for table in others)
    own = [name for name, path in _paths(part.kind).items() if name == path]
    nested = [
        (name, kind, [inner.name for inner in fields(kind)]) for name, kind in _nested(part.kind).items()
    ]
    tuples = [one.name for one in fields(part.kind) if str(one.type).startswith("tuple")]
    columns = ", ".join([*own, *(column for _, _, inner in nested for column in inner)])
    for row in db.execute(
        f"""SELECT {columns} FROM {first}{joins} WHERE night = :night AND start_s <= :end_s
            AND start_s >= coalesce(
                (SELECT max(start_s) FROM {first} WHERE night = :night AND start_s <= :start_s), :start_s
            ) ORDER BY start_s""",
        {"night": night_id, "start_s": span_s[0], "end_s": span_s[1]},
    ):
        values, at = dict(zip(own, row, strict=False)), len(own)
        for name in tuples:
            values[name] = values[name] and tuple(json.loads(values[name]))
        for name, kind, inner in nested:
            values[name] = kind(*row[at : at + len(inner)])
            at += len(inner)
        yield part.kind(**values)


def _nested(kind: type) -> dict[str, type]:
    """Return the name and type of each field that is itself a dataclass, such as an epoch's `vitals`.

    Such a field is recognised by its default value.
    """
    return {part.name: type(part.default) for part in fields(kind) if is_dataclass(part.default)}


@cache
def _paths(kind: type) -> dict[str, str]:
    """Map each column to the attribute that fills it, such as `quality` to `vitals.quality`."""
    nested = _nested(kind)
    paths = {part.name: part.name for part in fields(kind) if part.name not in nested}
    return paths | {
        inner.name: f"{name}.{inner.name}" for name, own in nested.items() for inner in fields(own)
    }


def _cell(value: Any) -> object:
    """Convert a field's value to one that SQLite stores correctly.

    A tuple becomes JSON. SQLite would store a numpy integer as a blob, and refuse text with undecodable
    bytes.
    """
    if isinstance(value, tuple):
        return json.dumps(value)
    if isinstance(value, str):
        return storable(value)
    return value.item() if hasattr(value, "item") else value
