"""Store a night's marks.

They are in the table `timed_notes`, in seconds from the start of the whole night. The table `marks` is older,
and holds flags such as `dated`.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from monitor.encoding import printable
from monitor.errors import InputError
from monitor.events import Mark
from monitor.limits import MAX_MARK_LENGTH, MAX_MARKS
from monitor.night.additions import SAME_MOMENT_S
from monitor.night.entry import Entry
from monitor.night.marks import is_inside
from monitor.store.database import Connection, insert, storable

DOUBLE_TAP_S = 5.0  # Two marks of the present moment with the same text, made within this time, are one.


def read_marks(db: Connection, where: str, *values: object) -> Mapping[int, list[Mark]]:
    """Return all the marks of each night that meets the SQL condition `where`, in order of time."""
    found = defaultdict(list)
    query = f"SELECT night, time_s, text FROM timed_notes JOIN nights ON night = id WHERE {where}"
    for night_id, time_s, text in db.execute(f"{query} ORDER BY time_s, text", values):
        found[night_id].append(Mark(time_s, text))
    return found


def all_marks(db: Connection, entry: Entry) -> tuple[Mark, ...]:
    """Return a night's marks with the hidden ones, timed from its start as trimmed."""
    return tuple(shifted(_stored(db, entry.id), -entry.zero_s))


def with_marks(entry: Entry, stored: Sequence[Mark]) -> Entry:
    """Return the entry with the night's `stored` marks that lie in it. One just outside goes on its edge."""
    if not stored:
        return entry
    # A night that is being recorded is a few seconds longer than what has been saved of it.
    end_s = math.inf if entry.state == "recording" else entry.summary.duration_s
    inside = (
        Mark(min(max(mark.time_s, 0.0), end_s), mark.text)
        for mark in shifted(stored, -entry.zero_s)
        if is_inside(entry, mark.time_s)
    )
    return replace(
        entry, marks=tuple(inside), untrimmed=entry.untrimmed and with_marks(entry.untrimmed, stored)
    )


def shifted(marks: Iterable[Mark], by_s: float) -> list[Mark]:
    """Return the marks `by_s` seconds later, to the millisecond."""
    return [Mark(round(mark.time_s + by_s, 3), mark.text) for mark in marks]


def add_mark(db: Connection, entry: Entry, mark: Mark, *, is_now: bool = False) -> Mark:
    """Add a mark that is timed from the night's start as trimmed, and return it as it is stored.

    If the night has that mark already, the earlier one is returned and nothing is added.
    """
    text, time_s = _tidy(mark.text), round(mark.time_s + entry.zero_s, 3)
    if not 0 < len(text) <= MAX_MARK_LENGTH:
        raise InputError(f'a mark needs a text of 1 to {MAX_MARK_LENGTH} characters, such as "lights off".')
    tapped_unix_s = time.time() if is_now else None
    same = db.execute(
        """SELECT time_s FROM timed_notes WHERE night = ? AND text = ?
            AND (abs(time_s - ?) < ? OR abs(tapped_unix_s - ?) < ?)""",
        [entry.id, text, time_s, SAME_MOMENT_S, tapped_unix_s, DOUBLE_TAP_S],
    ).fetchone()
    if same:
        (time_s,) = same
    elif len(_stored(db, entry.id)) >= MAX_MARKS:
        raise InputError(f"a night can have {MAX_MARKS} marks at most. Remove some first.")
    else:
        db.execute("INSERT INTO timed_notes VALUES (?, ?, ?, ?)", [entry.id, time_s, text, tapped_unix_s])
    return shifted([Mark(time_s, text)], -entry.zero_s)[0]


def remove_mark(db: Connection, entry: Entry, mark: Mark) -> Mark | None:
    """Remove a mark that `all_marks` or the entry lists, and return it, or None if the night lacks it."""
    is_at_edge = mark.time_s == 0 or abs(mark.time_s - entry.summary.duration_s) < 0.001
    reach_s = entry.epoch_s / 2 if is_at_edge else SAME_MOMENT_S / 2  # See `with_marks`.
    time_s, text = mark.time_s + entry.zero_s, _tidy(mark.text)
    near = [one for one in _stored(db, entry.id) if one.text == text and abs(one.time_s - time_s) <= reach_s]
    if not near:
        return None
    found = min(near, key=lambda one: abs(one.time_s - time_s))
    db.execute(
        "DELETE FROM timed_notes WHERE night = ? AND time_s = ? AND text = ?", [entry.id, found.time_s, text]
    )
    return shifted([found], -entry.zero_s)[0]


def write_marks(db: Connection, night_id: int, marks: Iterable[Mark]) -> None:
    """Add marks that are timed from the start of the whole night. None is refused for the limit's sake."""
    rows = [(night_id, mark.time_s, _tidy(mark.text)) for mark in marks]
    insert(db, "INSERT OR IGNORE INTO timed_notes (night, time_s, text)", rows)


def _stored(db: Connection, night_id: int) -> list[Mark]:
    return read_marks(db, "id = ?", night_id)[night_id]


def _tidy(text: str) -> str:
    """Return a mark's text on one line, with "?" for each character that a terminal would obey."""
    return " ".join(printable(storable(text)).split())
