"""Replace stored nights with the nights that their recordings were regrouped into."""

import json
import zlib
from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import PurePath

from monitor.config import StoreSettings
from monitor.night import Night
from monitor.night.additions import Addition, united
from monitor.night.cautions import AFTER_DAMAGE, has_caution
from monitor.night.local_time import moment_after, seconds_between
from monitor.night.parts import GAPS
from monitor.store import writing
from monitor.store.additions import write_additions, write_rings
from monitor.store.contents import Contents
from monitor.store.database import Connection, Row, insert, storable, store_path
from monitor.store.deduplicate import move_data
from monitor.store.draft import Draft
from monitor.store.entries import read_entries
from monitor.store.joins import JOINER, SLIVER_S, Part, date_of, joint_trim_s, trim_inside
from monitor.store.people import drop_if_empty, keep_subject
from monitor.store.taking_apart import DATED, TRIMMED_OFF
from monitor.store.trimming import Summarize, write_trim


@dataclass
class NewNight:
    """A regrouped night that has been judged, and is ready to be written.

    Making one compresses its data, so that no recorder has to wait for that.
    """

    contents: Contents  # On the night's own timeline.
    draft: Draft
    night: Night
    night_id: int | None = None  # The id that it takes over from one of the nights that it replaces.
    copies: list[Row] = field(init=False)

    def __post_init__(self) -> None:
        self.draft.take_night(self.night)
        self.draft.forget_content()
        parts = self.contents.parts
        self.copies = [row for part in parts if part.overlaps(parts) for row in self._copy(part)]

    def _copy(self, part: Part) -> list[Row]:
        """Return the rows that keep a part's own signal, of which the night holds only what was best."""
        draft, night = Draft(self.draft.info, keep_ecg=part.signal.has_ecg), part.signal.night
        deque(draft.passing(part.signal.blocks()), maxlen=0)
        draft.take_night(night)
        gaps = (
            GAPS.name,
            0.0,
            part.duration_s,
            None,
            zlib.compress(json.dumps(list(map(astuple, night.gaps))).encode()),
        )
        return [(part.arrival, *chunk) for chunk in (*draft.unsaved.chunks, gaps)]


def replace_nights(
    db: Connection, nights: Sequence[NewNight], settings: StoreSettings, summarize: Summarize | None
) -> list[int]:
    """Write `nights` in place of the stored nights that they come from, and return their ids."""
    old = {source.entry.id: source.entry.subject for one in nights for source in one.contents.sources}
    old_ids = ",".join(map(str, old))
    (saved_unix_s,) = db.execute(f"SELECT max(saved_unix_s) FROM nights WHERE id IN ({old_ids})").fetchone()
    night_ids = []
    for one, new_id in zip(
        nights, writing.write_drafts(db, [one.draft for one in nights], settings), strict=True
    ):
        (by_clock,) = db.execute("SELECT date FROM nights WHERE id = ?", [new_id]).fetchone()
        parts = [_dated(part, one.contents, by_clock) for part in one.contents.parts]
        if one.night_id:
            move_data(db, new_id, one.night_id)
            db.execute("DELETE FROM nights WHERE id = ?", [new_id])
        night_ids.append(night_id := one.night_id or new_id)
        _write_row(db, night_id, one.contents, parts, saved_unix_s)
        _write_contents(db, night_id, one, parts)
        (entry,) = read_entries(db, store_path(settings), "id = ?", night_id)
        write_trim(db, entry, joint_trim_s(parts), summarize)
    db.execute(f"DELETE FROM nights WHERE id IN ({old_ids}) AND id NOT IN ({','.join(map(str, night_ids))})")
    for subject in old.values():
        drop_if_empty(db, subject)
    writing.drop_unused_models(db)
    return night_ids


def _dated(part: Part, contents: Contents, by_clock: str) -> Part:
    """Return the part with the start that it now has, and with the date `by_clock` if it has none."""
    columns = part.columns | {"date": part.columns["date"] or by_clock}
    if contents.started_at and not part.is_placed:
        own, now = part.started_at, moment_after(contents.started_at, part.start_s)
        if not own or abs(seconds_between(own, now)) > SLIVER_S:
            columns["started_at"] = now.isoformat()
    return replace(part, columns=columns)


def _write_row(
    db: Connection, night_id: int, contents: Contents, parts: Sequence[Part], saved_unix_s: float
) -> None:
    """Write a night's row in `nights`, from its recordings in order of time."""
    first = parts[0]
    row = first.columns | {
        "subject": keep_subject(db, contents.subject),
        "source": first.source,
        "date": date_of(parts),
        "saved_unix_s": saved_unix_s,  # Its ECG expires when it would have.
    }
    if first.is_placed:
        row["started_at"] = contents.started_at and contents.started_at.isoformat()
    if len(parts) > 1:
        names = (PurePath(name).name or name for part in parts for name in part.source.split(JOINER))
        origins = {part.columns["origin"] for part in parts}
        units = {part.columns["unit"] for part in parts if part.signal.has_ecg}
        # With no fingerprint, saving one of its files again does not replace the whole night.
        row |= {"fingerprint": None, "unit": units.pop() if len(units) == 1 else None}
        row["origin"] = origins.pop() if len(origins) == 1 else "import"
        if row["origin"] != "live":  # A live night keeps its source, so that its monitor can resume it.
            row["source"] = storable(JOINER.join(dict.fromkeys(names)))
    changes = ", ".join(f"{name} = :{name}" for name in row)
    db.execute(f"UPDATE nights SET {changes} WHERE id = :id", row | {"id": night_id})


def _write_contents(db: Connection, night_id: int, one: NewNight, parts: Sequence[Part]) -> None:
    """Write what was added to a night, its flags, and what is needed to take it apart again."""
    additions, flags, trim_s = one.contents.additions, set(one.contents.flags), joint_trim_s(parts)
    flags |= {
        code for entry, _ in one.contents.sources for code in AFTER_DAMAGE if has_caution(entry.summary, code)
    }
    if any(part.is_dated_by_user for part in parts):
        flags.add(DATED)
    if trim_s is None:
        additions = united(additions, [Addition("exclusion")])
        flags.add(TRIMMED_OFF)
    write_additions(db, night_id, additions)
    write_rings(db, night_id, one.contents.rings)
    for table in ("marks", "trims", "night_parts", "part_chunks"):
        db.execute(f"DELETE FROM {table} WHERE night = ?", [night_id])
    insert(db, "INSERT INTO marks", [(night_id, flag) for flag in flags])
    insert(db, "INSERT INTO part_chunks", [(night_id, *row) for row in one.copies])
    for part in parts if len(parts) > 1 else ():
        facts = vars(replace(part, trim_s=trim_s and trim_inside(part, trim_s))).copy()
        start_s, end_s, _ = (facts.pop(name) for name in ("start_s", "end_s", "signal"))
        insert(db, "INSERT INTO night_parts", [(night_id, start_s, end_s, json.dumps(facts))])
