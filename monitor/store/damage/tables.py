"""Find the rows of each table in a damaged store, and note where rows are missing."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from monitor.store import schema
from monitor.store.damage.checking import has_sound_data, has_sound_text
from monitor.store.damage.pages import UNREADABLE, Cell, Pages

_SCHEMA = "sqlite_master"
_TYPES: dict[str, tuple[type, ...]] = {
    "INTEGER": (int,),
    "REAL": (int, float),
    "TEXT": (str,),
    "BLOB": (bytes,),
}
_SAMPLED_ROWS = 20  # So many rows show which table an orphaned page belongs to.


class _Column(NamedTuple):
    name: str
    types: tuple[type, ...]  # Those that it can hold, including `NoneType` if it may be null.
    is_rowid: bool


class _Layout(NamedTuple):
    """How a table or an index is kept in the file."""

    table: str  # For an index, the table that it belongs to.
    columns: list[_Column]  # In the order in which they are stored.
    has_rowids: bool

    @property
    def night_place(self) -> int | None:
        """Which column holds a night's id, if any does."""
        key = "id" if self.table == "nights" else "night"
        return next((place for place, column in enumerate(self.columns) if column.name == key), None)


@cache
def _layouts() -> dict[str, _Layout]:
    """Describe each table and index of the latest version."""
    layouts = {}
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript("".join(schema.MIGRATIONS))
        for name, table in [(_SCHEMA, _SCHEMA), *db.execute("SELECT name, tbl_name FROM sqlite_master")]:
            declared = db.execute(f"PRAGMA table_info({table})").fetchall()
            # An ordinary table has no such order. In an index, the rowid comes last, as column -1.
            order = [row[1] for row in db.execute(f"PRAGMA index_xinfo({name})")]
            keys = [row[0] for row in declared if row[5]]
            rowid = keys[0] if len(keys) == 1 and declared[keys[0]][2] == "INTEGER" else None
            columns = {
                place: _Column(
                    column,
                    _TYPES.get(kind, (object,)) + (() if is_needed or is_key else (type(None),)),
                    place == rowid and not order,
                )
                for place, column, kind, is_needed, _, is_key in declared
            }
            columns[-1] = _Column("rowid" if rowid is None else columns[rowid].name, (int,), False)
            stored = [columns[place] for place in order or range(len(declared))]
            if name == _SCHEMA:  # Its columns allow null, so a row of nulls would pass for one of its own.
                stored[0] = stored[0]._replace(types=(str,))
            layouts[name] = _Layout(table, stored, not order)
    return layouts


def _usual_roots() -> Iterator[dict[str, int]]:
    """Yield the root page of each table in a new store, and then in one that has been vacuumed."""
    with closing(sqlite3.connect(":memory:")) as db:
        for script in ("".join(schema.MIGRATIONS), "VACUUM"):
            db.executescript(script)
            yield dict(db.execute("SELECT name, rootpage FROM sqlite_master"))


class Tables:
    """The tables and indexes of a damaged store. Only the numbers of their pages are kept in memory."""

    def __init__(self, pages: Pages) -> None:
        self._pages = pages
        # By table or index, and then by night. The night is None where a table has no such column.
        self._places: dict[str, dict[int | None, set[int]]] = defaultdict(lambda: defaultdict(set))
        self._counts: dict[str, Counter[int | None]] = defaultdict(Counter)
        # For each place where rows are missing, the nights of the rows before and after it.
        self.holes: dict[str, list[tuple[float, float]]] = {}
        self._roots: set[int] = set()  # Those whose table or index is known.
        self.has_broken_log = pages.log.is_broken
        self._add(_SCHEMA, 1)
        self._adopt([_SCHEMA] if self.holes else [], {})
        roots = {row["name"]: row["rootpage"] for row in self.rows(_SCHEMA) if row["name"] in _layouts()}
        for name, root in roots.items():
            self._add(name, root)
        # A sound schema that lacks a table is that of an older version.
        is_garbled = self.holes.pop(_SCHEMA, None) or len(roots) < self.count(_SCHEMA)
        unrooted = _layouts().keys() - {_SCHEMA, *roots} if is_garbled else set()
        wanting = {*self.holes, *unrooted, *(roots if self.has_broken_log else ())}
        tables = [name for name in wanting if _layouts()[name].table == name]
        usual = max(_usual_roots(), key=lambda guess: len(guess.items() & roots.items()))
        for name in unrooted - self._adopt(tables, usual | roots):
            self.holes[name] = [(0, math.inf)]

    def night_ids(self) -> set[int]:
        """Return the id of every night of which a row or an index entry is left."""
        return {night for places in self._places.values() for night in places if night}

    def rows(self, name: str, night_id: int | None = None) -> Iterator[dict[str, Any]]:
        """Yield the sound rows that a table or an index has for a night, or all if it is not about nights."""
        found = []
        for page in sorted(self._places[name].get(night_id, ())):
            node = self._pages.node(page)
            for cell in [Cell(page, node, offset) for offset in node.cells] if node else []:
                with suppress(*UNREADABLE):
                    if self._night_of(name, cell) == night_id:
                        found.append(self._row(name, cell))
        if _layouts()[name].has_rowids:  # A broken log can leave two copies of a row.
            found = sorted(dict(found).items())
        return (row for _, row in found if has_sound_data(name, list(row.values())))

    def count(self, name: str, night_id: int | None = None) -> int:
        """Return how many rows were seen of a night, or of a table that is not about nights, sound or not."""
        return self._counts[name][night_id]

    def may_lack(self, table: str, night_id: int, found: int) -> bool:
        """Tell whether a night may have had more rows in a table than the `found` that were read.

        That cannot be known where the table has no index and all of the night's rows are lost.
        """
        name = next(
            (name for name, own in _layouts().items() if own.table == table != name and own.night_place == 0),
            table,
        )
        if found < max(self.count(name, night_id), self.count(table, night_id)):
            return True
        has_one_row = any(column.is_rowid for column in _layouts()[table].columns)
        is_in_hole = any(before <= night_id <= after for before, after in self.holes.get(name, ()))
        return bool(found and table in self.holes and is_in_hole and not has_one_row)

    def _add(self, name: str, root: int) -> None:
        """Note the pages and the holes of the tree below `root`."""
        self._roots.add(root)
        before, is_in_hole = 0, False
        for cell in self._pages.walk(root):
            try:
                night_id = cell and self._night_of(name, cell)
            except UNREADABLE:
                cell = None
            if cell is None:
                if not is_in_hole:
                    self.holes.setdefault(name, []).append((before, math.inf))
                is_in_hole = True
                continue
            if is_in_hole:
                self.holes[name][-1] = (before, night_id or math.inf)
            before, is_in_hole = night_id or 0, False
            self._places[name][night_id].add(cell.page)
            self._counts[name][night_id] += 1

    def _adopt(self, tables: list[str], likely_roots: dict[str, int]) -> set[str]:
        """Give each orphaned tree to the one of these tables that it fits, and return those that got one."""
        adopters = set()
        for root in [page for page in self._pages.roots if page not in self._roots] if tables else ():
            cells = list(islice(filter(None, self._pages.walk(root)), _SAMPLED_ROWS))
            fitting = [name for name in tables if self._fits(name, cells)]
            if len(fitting) > 1 or not cells:  # Such as tags and treatment exceptions, which look the same.
                fitting = [name for name in fitting if root == likely_roots.get(name)]
            if len(fitting) == 1:
                self._add(fitting[0], root)
                adopters.add(fitting[0])
        return adopters

    def _fits(self, table: str, cells: list[Cell]) -> bool:
        """Tell whether any of these cells is a whole row of this table. With no cells, every table fits."""
        for cell in cells:
            with suppress(*UNREADABLE):
                row = list(self._row(table, cell)[1].values())
                is_packed = table == "journal" and has_sound_data("chunks", row)
                if (
                    len(row) == len(_layouts()[table].columns)
                    and has_sound_data(table, row)
                    and not is_packed
                ):
                    return True
        return not cells

    def _night_of(self, name: str, cell: Cell) -> int | None:
        """Return the id of the night that a row belongs to, reading as little of it as possible."""
        layout = _layouts()[name]
        if (place := layout.night_place) is None:
            return None
        rowid, values = self._pages.values(cell, place + 1)
        night_id = rowid if layout.columns[place].is_rowid else values[place]
        if not (isinstance(night_id, int) and 0 < night_id < 2**32):
            raise ValueError("this is no night's id")
        return night_id

    def _row(self, name: str, cell: Cell) -> tuple[Any, dict[str, Any]]:
        """Return a row's rowid and its values by column. Raises one of `UNREADABLE` unless they fit."""
        layout, (rowid, values) = _layouts()[name], self._pages.values(cell)
        if cell.node.has_rowids != layout.has_rowids or len(values) > len(layout.columns):
            raise ValueError("this is another table's row")
        row = {}
        for column, value in zip(layout.columns, values, strict=False):
            is_right = value is None if column.is_rowid else isinstance(value, column.types)
            if not is_right or (isinstance(value, str) and not has_sound_text(column.name, value)):
                raise ValueError(f"{column.name} cannot hold this value")
            row[column.name] = rowid if column.is_rowid else value
        return rowid, row
