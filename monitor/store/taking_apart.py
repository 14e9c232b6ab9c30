"""Read a stored night as its `Contents`: its recordings with their signals, and what was added to it."""

import json
import zlib
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from monitor.channels.oxygen import night_readings
from monitor.events import SPO2
from monitor.formats.recording import Recording
from monitor.night import Night, Outage
from monitor.night.additions import Addition, Kind, phrases
from monitor.night.cautions import AFTER_DAMAGE, FILE, OXIMETER
from monitor.night.entry import Entry
from monitor.night.local_time import moment_after, seconds_between
from monitor.night.parts import GAPS, Details, outside, table_parts
from monitor.night.rings import ONLY_IF_SAME, Ring
from monitor.night.worn import recorded_stretches
from monitor.store.additions import read_additions, read_oximeter_files, read_rings
from monitor.store.contents import Contents, Source
from monitor.store.database import Connection
from monitor.store.joins import JOINER, NOTHING, Part, Signal, date_of
from monitor.store.reading import decoded, ecg_blocks, side_run
from monitor.store.stretches import SIDE, Stretch

DATED = "dated"  # The flag of a night whose date the user set.
TRIMMED_OFF = "trimmed off"  # The flag of a night that is excluded because a trim had left all of it out.
_COLUMNS = ("origin", "device", "unit", "fingerprint", "date")
_EARLIER_LABELS: dict[str, Kind] = {
    "tags": "tag",
    "treatment_exceptions": "exception",
    "oximeter_files": "ring",
}


def read_contents(db: Connection, entry: Entry, night: Night, recording: Recording) -> Contents:
    """Take a stored night apart. `night` and `recording` are its whole, untrimmed data."""
    rings, stored, flags = _rings(db, entry, night), read_additions(db, entry.id), _flags(db, entry)
    used_s = [
        (ring.start_s + first_s, ring.start_s + last_s) for ring in rings for first_s, last_s in ring.used_s
    ]
    if used_s:
        own = outside(night.side_samples, SPO2, used_s)
        night = replace(night, side_samples=tuple(run for run in own if np.isfinite(run.values).any()))
    whole = Signal(night, recording.blocks, entry.has_ecg)
    parts = [
        replace(part, signal=_own_copy(db, entry, part, night) or _stretch_of(whole, part))
        for part in read_parts(db, entry) or _parts_by_holes(db, entry, night)
    ]
    if not used_s:  # Any doubt about an oximeter is then about one that was part of a recording.
        doubts = [caution.text for caution in recording.cautions if caution.code == OXIMETER]
        parts = [replace(part, spo2_doubts=doubts) if part.had_oximeter else part for part in parts]
    additions = stored
    if TRIMMED_OFF in flags and entry.excluded and not entry.trim_s:
        parts = [replace(part, trim_s=NOTHING) for part in parts]
        additions = [one for one in stored if one.kind != "exclusion"]
    return Contents(
        entry.subject,
        entry.whole.started_at,
        parts,
        additions,
        rings,
        [Source(entry, stored)],
        [caution for caution in recording.cautions if caution.code not in (FILE, OXIMETER)],
        flags - {DATED, TRIMMED_OFF, *AFTER_DAMAGE},
    )


def read_parts(db: Connection, entry: Entry) -> list[Part]:
    """Return the recordings that a night was joined from, in order of time and without their signals.

    They follow what has happened to the night since: a new date, start or trim, or a live night's going on.
    The list is empty for a night of one recording, and for one that a store before version 6 joined.
    """
    whole = entry.whole
    query = "SELECT start_s, end_s, facts FROM night_parts WHERE night = ? AND start_s < ? ORDER BY 1, 2"
    rows = db.execute(query, [entry.id, whole.summary.duration_s])
    parts = [_part(start_s, end_s, json.loads(facts)) for start_s, end_s, facts in rows]
    if not parts:
        return []
    last = max(parts, key=lambda part: part.end_s)
    if last.end_s != whole.summary.duration_s:
        goes_on = replace(last, end_s=whole.summary.duration_s, ended_by=whole.summary.ended_by)
        parts[parts.index(last)] = goes_on
    if date_of(parts) != str(entry.date) or any(_is_moved(part, whole.started_at) for part in parts):
        is_dated = DATED in _flags(db, entry)
        parts = [_redated(part, whole, is_dated) for part in parts]
    return [_trimmed(part, entry) for part in parts]


def _part(start_s: float, end_s: float, facts: dict[str, Any]) -> Part:
    """Build a part from its row. Before version 8, what it brought was kept as a note and `labels`."""
    brought = [Addition(*one) for one in facts.pop("brought", ())] + phrases(facts["columns"].pop("note", ""))
    for table, names in facts.pop("labels", {}).items():
        brought += (Addition(_EARLIER_LABELS[table], name) for name in names)
    return Part(start_s=start_s, end_s=end_s, brought=brought, **facts)


def _is_moved(part: Part, started_at: datetime | None) -> bool:
    """Tell whether a part's own start no longer fits the start of its night."""
    own = part.started_at
    return bool(
        own and started_at and not part.is_placed and abs(seconds_between(started_at, own) - part.start_s) > 1
    )


def _redated(part: Part, whole: Entry, is_dated: bool) -> Part:
    """Return the part with the date and the clock of its night."""
    started_at = whole.started_at and moment_after(whole.started_at, part.start_s).isoformat()
    columns = part.columns | {"date": str(whole.date), "started_at": started_at}
    return replace(part, columns=columns, is_dated_by_user=is_dated)


def _trimmed(part: Part, entry: Entry) -> Part:
    """Return the part with its trim narrowed to that of its night."""
    start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
    return part.within(start_s or None, end_s if end_s < entry.whole.summary.duration_s else None)


def _parts_by_holes(db: Connection, entry: Entry, night: Night) -> list[Part]:
    """Return the parts of a night that has no stored list of them.

    That is the night itself, unless an earlier release joined it and left a hole between each two files.
    """
    row = db.execute(f"SELECT {', '.join(_COLUMNS)} FROM nights WHERE id = ?", [entry.id]).fetchone()
    whole = Part(
        entry.source,
        0.0,
        night.duration_s,
        entry.id,
        night.sample_rate_hz,
        [caution.text for caution in night.cautions if caution.code == FILE],
        columns=dict(zip(_COLUMNS, row, strict=True)),
        ended_by=night.ended_by,
    )
    names, stretches_s = entry.source.split(JOINER), recorded_stretches(night)
    parts = [whole]
    if len(names) == len(stretches_s) > 1:
        pairs = zip(names, stretches_s, strict=True)
        parts = [
            replace(whole, source=name, start_s=start_s, end_s=end_s) for name, (start_s, end_s) in pairs
        ]
    return [_trimmed(_redated(part, entry.whole, DATED in _flags(db, entry)), entry) for part in parts]


def _stretch_of(whole: Signal, part: Part) -> Signal:
    """Return a part's signal, cut from that of its night."""
    signal = whole.between(part.start_s, part.end_s)
    if part.sample_rate_hz:
        return signal
    night = replace(signal.night, sample_rate_hz=None)
    return Signal(night, night.blocks, has_ecg=False)


def _own_copy(db: Connection, entry: Entry, part: Part, whole: Night) -> Signal | None:
    """Return the signal that was kept of a part because it overlaps another, or None if none was."""
    rows = db.execute(
        """SELECT kind, start_s, end_s, rate_hz, data FROM part_chunks
            WHERE night = ? AND part = ? ORDER BY start_s""",
        [entry.id, part.arrival],
    )
    chunks = [Stretch(*row) for row in rows]
    if not chunks or max(chunk.end_s for chunk in chunks) < part.duration_s - 1:  # A live night has gone on.
        return None
    details, tables = Details(), {table.name: table for table in table_parts()}
    for chunk in chunks:
        if chunk.kind == GAPS.name:
            for gap in json.loads(zlib.decompress(chunk.data)):
                details.add(GAPS, Outage(*gap))
    for chunk, values in decoded([one for one in chunks if one.kind not in ("ecg", GAPS.name)], []):
        if chunk.kind.startswith(SIDE):
            details.side_samples.append(side_run(chunk, values))
        else:
            details.add_rows(tables[chunk.kind], values)
    night = replace(
        whole, **details.night_fields(), duration_s=part.duration_s, sample_rate_hz=part.sample_rate_hz
    )
    ecg = [chunk for chunk in chunks if chunk.kind == "ecg"]
    return Signal(night, lambda: ecg_blocks(ecg, [], night), bool(ecg))


def _rings(db: Connection, entry: Entry, night: Night) -> list[Ring]:
    """Return a night's rings. Before version 8 only their SpO2 was stored, which then stands for them."""
    rings, names = read_rings(db, entry.id), read_oximeter_files(db, entry.id)
    if rings or not names:
        return rings
    doubt = (
        f"{', '.join(names)} was stored without its pulse, so it could not be checked against the night's "
        f"recordings when they changed. Add it again to have it checked. {ONLY_IF_SAME}"
    )
    spo2, used_s = night_readings(night.side_samples, night.duration_s), [(0.0, night.duration_s)]
    return [Ring(name, 0.0, spo2, None, doubt, used_s=used_s) for name in names]


def _flags(db: Connection, entry: Entry) -> frozenset[str]:
    return frozenset(flag for (flag,) in db.execute("SELECT mark FROM marks WHERE night = ?", [entry.id]))
