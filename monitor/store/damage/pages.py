"""Read rows straight from the pages of an SQLite file, which SQLite refuses once its first pages are lost.

The format is described at https://sqlite.org/fileformat2.html#b_tree_pages.
"""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from monitor.store.damage.log import PAGE_BYTES, log_path, read_log

_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_FILE_HEADER_BYTES = 100  # These come first on page 1.
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # By serial type.
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_BLOB = 7, 12
UNREADABLE = (ValueError, IndexError, struct.error)  # What reading a damaged cell raises.


class Node(NamedTuple):
    """One page of a b-tree."""

    data: bytes
    kind: int
    cells: tuple[int, ...]  # Where each row begins. The cells of a table's interior page are no rows.
    children: list[int]

    @property
    def has_rowids(self) -> bool:
        """Whether it belongs to an ordinary table, and not to an index or a table WITHOUT ROWID."""
        return self.kind in (_TABLE_INTERIOR, _TABLE_LEAF)


class Cell(NamedTuple):
    """Where one row is."""

    page: int
    node: Node
    offset: int


class Pages:
    """The pages of an SQLite file and its write-ahead log, which are only read."""

    def __init__(self, path: Path, closing: ExitStack) -> None:
        self.log = read_log(path)
        self._file = closing.enter_context(path.open("rb", buffering=0))
        if self.log.offsets:
            self._log_file = closing.enter_context(log_path(path).open("rb", buffering=0))
        self._count = max([path.stat().st_size // PAGE_BYTES, *self.log.offsets])

    def node(self, page: int) -> Node | None:
        """Return a page of a b-tree, or None if it is lost or is another kind of page."""
        with suppress(*UNREADABLE):
            data, at = self._read(page), _FILE_HEADER_BYTES if page == 1 else 0
            kind, _, count = struct.unpack_from(">BHH", data, at)
            is_leaf = kind in (_INDEX_LEAF, _TABLE_LEAF)
            if is_leaf or kind in (_INDEX_INTERIOR, _TABLE_INTERIOR):
                cells = struct.unpack_from(f">{count}H", data, at + (8 if is_leaf else 12))
                pointers = [] if is_leaf else [*cells, at + 8]
                children = [struct.unpack_from(">I", data, place)[0] for place in pointers]
                return Node(data, kind, () if kind == _TABLE_INTERIOR else cells, children)
        return None

    def walk(self, page: int, above: tuple[int, ...] = ()) -> Iterator[Cell | None]:
        """Yield the rows of the tree below `page` in the order of their keys, and None for each lost page."""
        node = None if page in above else self.node(page)
        if node is None:
            yield None
            return
        cells = [Cell(page, node, offset) for offset in node.cells]
        for place, child in enumerate(node.children):
            yield from self.walk(child, (*above, page))
            yield from cells[place : place + 1]
        if not node.children:
            yield from cells

    @cached_property
    def roots(self) -> list[int]:
        """The pages of b-trees to which no other leads: true roots, and those whose parent is lost.

        No deleted row can come back this way, because the store zeroes every page that it frees.
        """
        found, children = [], set()
        for page in range(1, self._count + 1):
            if node := self.node(page):
                found.append(page)
                children.update(node.children)
        return [page for page in found if page not in children]

    def values(self, cell: Cell, first: int | None = None) -> tuple[int | None, list[Any]]:
        """Return a row's rowid, if it has one, and its values. Raises one of `UNREADABLE` if it is damaged.

        With `first`, only so many values are read, and only from the row's own page.
        """
        node, rowid = cell.node, None
        size, at = _varint(node.data, cell.offset + (4 if node.children else 0))
        if node.has_rowids:
            rowid, at = _varint(node.data, at)
        local = _local_bytes(size, node)
        parts = [node.data[at : at + local]]
        if local < size and first is None:
            (page,) = struct.unpack_from(">I", node.data, at + local)
            for _ in range(local, min(size, self._count * PAGE_BYTES), PAGE_BYTES - 4):
                overflow = self._read(page)
                parts.append(overflow[4:])
                page = int.from_bytes(overflow[:4])
            if page:
                raise ValueError("the last overflow page is not marked as the last")
        return rowid, _record(b"".join(parts)[:size], first)

    def _read(self, page: int) -> bytes:
        """Return the latest content of a page, or raise `ValueError` if it is lost."""
        file, offset = self._file, (page - 1) * PAGE_BYTES if page else None
        if page in self.log.offsets:
            file, offset = self._log_file, self.log.offsets[page]
        with suppress(OSError):  # A failing card refuses to read some of its blocks.
            if offset is not None:
                file.seek(offset)
                if len(data := file.read(PAGE_BYTES)) == PAGE_BYTES:
                    return data
        raise ValueError(f"page {page} is lost")


def _local_bytes(size: int, node: Node) -> int:
    """Return how many bytes of a row of this size lie on its own page. The rest are on overflow pages."""
    most = PAGE_BYTES - 35 if node.has_rowids else (PAGE_BYTES - 12) * 64 // 255 - 23
    least = (PAGE_BYTES - 12) * 32 // 255 - 23
    if size <= most:
        return size
    filling = least + (size - least) % (PAGE_BYTES - 4)
    return filling if filling <= most else least


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the variable-length integer at `at`, and the place after it. Ours are all under 2**56."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    raise ValueError("a number is too long")


def _record(data: bytes, first: int | None) -> list[Any]:
    """Decode the values of a row, or only the `first` so many."""
    header_end, type_at = _varint(data, 0)
    at = header_end
    values: list[Any] = []
    while type_at < header_end and len(values) != first:
        kind, type_at = _varint(data, type_at)
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
            continue
        size = 8 if kind == _FLOAT else _INTEGER_BYTES.get(kind, (kind - _FIRST_BLOB) // 2)
        raw, at = data[at : at + size], at + size
        if kind == _FLOAT:
            values += struct.unpack(">d", raw)
        elif kind < _FIRST_BLOB:
            values.append(int.from_bytes(raw, signed=True))
        else:
            values.append(raw.decode() if kind % 2 else raw)
    if not values or (first is None and at != len(data)):
        raise ValueError("a row is not as long as it says")
    return values
