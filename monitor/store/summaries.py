"""Convert a night's summary to rows and back.

Each field goes in the column of the same name, or else in the JSON of `summary_fields`.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from monitor.events import Json, Summary
from monitor.store import schema
from monitor.store.database import Row

TABLES = ("summaries", "findings", "summary_fields")
_IN_COLUMNS_AS_JSON = ("oxygen", "positions")
# These are stored in `models`, as `ahi_low` and `ahi_high`, and the last two with the subject.
_ELSEWHERE = ("model", "ahi_range", "treatments", "mask_on_min")


def summary_row(table: str, night_id: int, summary: Summary) -> Row:
    """Return the summary's row for one of `TABLES`."""
    low, high = summary.ahi_range or (None, None)
    cells = {**vars(summary), "night": night_id, "ahi_low": low, "ahi_high": high}
    if table == "summaries":
        cells |= {"beats": int(summary.beats), "episodes": int(summary.episodes)}
    elif table == "findings":
        cells |= {name: _dumped(cells[name]) if cells[name] else None for name in _IN_COLUMNS_AS_JSON}
    else:
        cells["other_fields"] = _dumped({name: cells[name] for name in _other_fields(Summary)})
    return tuple([cells[name] for name in schema.tables()[table]])


def summary_of(row: Mapping[str, Any]) -> Summary:
    """Rebuild a summary from a row with the columns of all `TABLES`.

    The row must also have the model's name, as `model_name`.
    """
    values = {**row, **json.loads(row["other_fields"] or "{}"), "model": row["model_name"]}
    values |= {
        "oxygen": json.loads(row["oxygen"] or "null"),
        "positions": json.loads(row["positions"] or "[]"),
    }
    values["ahi_range"] = None if row["ahi_low"] is None else (row["ahi_low"], row["ahi_high"])
    return _restored_summary(values)


def summary_text(summary: Summary) -> str:
    """Return the whole summary as JSON, without rounding."""
    return _dumped({part.name: getattr(summary, part.name) for part in fields(Summary)})


def summary_from_text(text: str) -> Summary:
    return _restored_summary(json.loads(text))


def _dumped(value: object) -> str:
    return json.dumps(value, default=vars)


@cache
def _other_fields(kind: type) -> list[str]:
    """Return the names of the summary's fields that go in `summary_fields`, as they have no other place."""
    placed = {*_ELSEWHERE, *(name for table in TABLES for name in schema.tables()[table])}
    return [part.name for part in fields(kind) if part.name not in placed]


def _restored_summary(values: Json) -> Summary:
    summary: Summary = _restored(Summary, values)
    return summary


def _restored(kind: Any, value: Any) -> Any:
    """Convert a value from JSON to its declared type, `kind`. A missing dataclass field gets its default."""
    if not isinstance(value, dict | list):
        return value
    if isinstance(kind, UnionType):
        return _restored(get_args(kind)[0], value)
    if get_origin(kind) is tuple:
        return tuple(_restored(get_args(kind)[0], item) for item in value)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return kind(
            **{name: _restored(hint, value[name]) for name, hint in _hints(kind).items() if name in value}
        )
    return value


_hints = cache(get_type_hints)
