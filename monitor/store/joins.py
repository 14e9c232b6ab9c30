"""Remember what each recording of a joined night was before the join, so that the join can be undone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from monitor.events import Caution
from monitor.night.cautions import FILE
from monitor.night.entry import Entry
from monitor.night.local_time import moment_after, seconds_between
from monitor.store.database import Connection, insert
from monitor.store.labels import add_labels, joined_note, read_labels

PARTED = "parted"  # The mark of a recording that the user took out of a night.
_COLUMNS = ("origin", "device", "unit", "fingerprint", "started_at", "date", "note")


@dataclass(frozen=True)
class Part:
    """One recording of a joined night, with what is needed to make it a night of its own again."""

    source: str
    start_s: float  # On the timeline of the joined night.
    end_s: float
    night_id: int = 0  # The id that it had before the join.
    sample_rate_hz: float | None = None
    doubts: list[str] = field(default_factory=list)  # The texts of the cautions about its file.
    trim_s: list[float] | None = None
    is_dated_by_user: bool = False
    columns: dict[str, Any] = field(default_factory=dict)  # The `_COLUMNS` of its former row in `nights`.
    labels: dict[str, list[str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return PurePath(self.source).name or self.source

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return tuple(Caution(FILE, text) for text in self.doubts)


def read_parts(db: Connection, entry: Entry) -> list[Part]:
    """Return the recordings that a night was joined from, in order of time.

    Changes to the joined night's note, date, labels and trim are applied to them. A changed note goes to the
    part that was saved first. The list is empty for a night of one recording, and for a night that was joined
    in a store of version 3, which kept no parts.
    """
    query = "SELECT start_s, end_s, facts FROM night_parts WHERE night = ? AND start_s < ? ORDER BY 1, 2"
    duration_s = entry.whole.summary.duration_s
    rows = db.execute(query, [entry.id, duration_s])
    parts = [Part(start_s=start_s, end_s=end_s, **json.loads(facts)) for start_s, end_s, facts in rows]
    if not parts:
        return []
    now, last_s = _as_part(db, entry.whole), max(part.end_s for part in parts)
    notes = joined_note(part.columns["note"] for part in parts)
    has_new_note = set(entry.note.split("; ")) != set(notes.split("; "))
    is_redated = str(entry.date) != min(part.columns["date"] for part in parts)

    def as_now(part: Part) -> Part:
        """Return the part with the changes that were made to the night after the join."""
        columns, labels = dict(part.columns), {}
        if has_new_note:
            columns["note"] = entry.note if part.night_id == min(one.night_id for one in parts) else ""
        if is_redated and entry.whole.started_at:
            started_at = moment_after(entry.whole.started_at, part.start_s)
            columns |= {"date": str(entry.date), "started_at": started_at.isoformat()}
        for table, names in now.labels.items():
            others = {name for other in parts for name in other.labels[table]} - set(part.labels[table])
            labels[table] = [name for name in names if name not in others]
        end_s = duration_s if part.end_s == last_s else min(part.end_s, duration_s)  # A live night can go on.
        return within(replace(part, end_s=end_s, columns=columns, labels=labels), now.trim_s)

    return list(map(as_now, parts))


def within(part: Part, trim_s: Sequence[float] | None) -> Part:
    """Return the part with its own trim narrowed to `trim_s`, which is the trim of the joined night.

    A part that lies wholly outside `trim_s` is returned unchanged.
    """
    if trim_s is None:
        return part
    start_s, end_s = part.trim_s or (0.0, part.end_s - part.start_s)
    start_s, end_s = max(start_s, trim_s[0] - part.start_s), min(end_s, trim_s[1] - part.start_s)
    return replace(part, trim_s=[start_s, end_s]) if start_s < end_s else part


def starts_in_join(entries: Sequence[Entry]) -> dict[int, float]:
    """Return where each of these untrimmed nights begins in the night that joins them, by its id."""
    entries = sorted(entries, key=lambda entry: entry.id)
    starts = [entry.started_at for entry in entries if entry.started_at]
    offsets_s = [seconds_between(starts[0], start) for start in starts]
    return {entry.id: offset_s - min(offsets_s) for entry, offset_s in zip(entries, offsets_s, strict=True)}


def parts_to_join(db: Connection, entries: Sequence[Entry]) -> list[Part]:
    """Return the recordings of these nights, placed on the timeline of the night that joins them.

    The entries must be untrimmed and have a start. A file that was saved twice gives one part.
    """
    starts_s = starts_in_join(entries)
    parts: dict[tuple[str, int], Part] = {}
    for entry in sorted(entries, key=lambda entry: entry.id):
        for part in read_parts(db, entry) or [_as_part(db, entry)]:
            start_s, end_s = (time_s + starts_s[entry.id] for time_s in (part.start_s, part.end_s))
            key = part.name, round(start_s)
            if key in parts:
                parts[key] = replace(parts[key], start_s=start_s, end_s=max(end_s, parts[key].end_s))
            else:
                parts[key] = replace(part, start_s=start_s, end_s=end_s)
    return list(parts.values())


def write_parts(db: Connection, night_id: int, parts: Sequence[Part]) -> None:
    """Replace the stored parts of a night. A single part is not stored, since it is no join."""
    db.execute("DELETE FROM night_parts WHERE night = ?", [night_id])
    if len(parts) < 2:
        return
    facts = [dict(vars(part)) for part in parts]
    rows = [(night_id, one.pop("start_s"), one.pop("end_s"), json.dumps(one)) for one in facts]
    insert(db, "INSERT INTO night_parts", rows)


def restore_part(db: Connection, night_id: int, part: Part) -> None:
    """After a split, give a recording's new night its own source, date, note and labels again."""
    columns = {**part.columns, "source": part.source}
    db.execute(
        f"UPDATE nights SET {', '.join(f'{name} = :{name}' for name in columns)} WHERE id = :id",
        {**columns, "id": night_id},
    )
    if part.is_dated_by_user:
        db.execute("REPLACE INTO marks VALUES (?, 'dated')", [night_id])
    for table in part.labels:
        db.execute(f"DELETE FROM {table} WHERE night = ?", [night_id])
    add_labels(db, night_id, part.labels)


def _as_part(db: Connection, entry: Entry) -> Part:
    """Describe a whole stored night as a single part that starts at time zero."""

    def row(query: str) -> Any:
        return db.execute(query, [entry.id]).fetchone()

    return Part(
        entry.source,
        0.0,
        entry.summary.duration_s,
        entry.id,
        entry.summary.sample_rate_hz,
        [caution.text for caution in entry.summary.cautions if caution.code == FILE],
        row("SELECT trim_start_s, trim_end_s FROM trims WHERE night = ?"),
        bool(row("SELECT 1 FROM marks WHERE night = ? AND mark = 'dated'")),
        dict(zip(_COLUMNS, row(f"SELECT {', '.join(_COLUMNS)} FROM nights WHERE id = ?"), strict=True)),
        read_labels(db, entry.id),
    )
