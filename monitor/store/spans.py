"""Read a span of a night, in a time that does not grow with the night's ECG. Nothing here writes."""

import time
from dataclasses import replace
from typing import NamedTuple

from monitor.events import SPO2, Label, SideSamples, Spell
from monitor.limits import DAY_S
from monitor.night.entry import Entry
from monitor.night.excerpt import Excerpt
from monitor.night.parts import EPOCHS, GAPS, IN_HEARTBEATS, Details, Heartbeats
from monitor.store.database import Connection
from monitor.store.reading import decoded
from monitor.store.records import read_records
from monitor.store.stretches import SIDE, Stretch

# This much more is read of all but the ECG: a beat's rate needs the beat before it, and the cleaning of SpO2
# needs two minutes to settle.
MARGIN_S = 120.0


class Outline(NamedTuple):
    """What is quick to read about a whole night, beside its entry."""

    verdicts: list[tuple[Label, Spell]]  # Each run of equal verdicts, timed like an `Excerpt`.
    age_days: float  # Since the night was first saved, which is when its ECG began to age.


def read_excerpt(
    db: Connection, entry: Entry, span_s: tuple[float, float], ecg_span_s: tuple[float, float]
) -> Excerpt:
    """Read the part of a night in `span_s`, with the ECG of `ecg_span_s` only.

    Both are in seconds from the night's start as trimmed. Nothing that a trim leaves out is returned.
    """
    zero_s, last_s = entry.trim_s or (0.0, entry.summary.duration_s)
    first_s, end_s = zero_s + span_s[0] - MARGIN_S, zero_s + span_s[1] + MARGIN_S
    details = Details()
    for part in (EPOCHS, GAPS):
        for record in read_records(db, part, entry.id, (first_s, end_s)):
            details.add(part, record)
    for table in IN_HEARTBEATS:
        for _, rows in decoded(*_stretches(db, entry.id, table.name, first_s, end_s)):
            details.add_rows(table, rows[(rows[:, 0] >= first_s) & (rows[:, 0] <= end_s)])
    details.side_samples += _runs(db, entry.id, SIDE + SPO2, first_s, end_s)
    kept = details.between(zero_s, last_s)
    ecg = _runs(db, entry.id, "ecg", zero_s + max(ecg_span_s[0], 0), min(zero_s + ecg_span_s[1], last_s))
    return Excerpt(
        entry,
        max(span_s[0], 0.0),
        min(span_s[1], last_s - zero_s),
        tuple(replace(run, start_s=run.start_s - zero_s) for run in ecg),
        Heartbeats.from_tables(*map(kept.rows, IN_HEARTBEATS)),
        tuple(kept.epochs),
        tuple(kept.gaps.values()),
        tuple(kept.side_samples),
    )


def read_outline(db: Connection, entry: Entry) -> Outline:
    """Read a night's runs of verdicts and its age."""
    zero_s, last_s = entry.trim_s or (0.0, entry.summary.duration_s)
    runs: list[tuple[Label, Spell]] = []
    for label, start_s, duration_s in db.execute(
        """SELECT label, start_s - :zero_s, duration_s FROM verdicts
            WHERE night = :night AND start_s >= :zero_s AND start_s < :last_s ORDER BY start_s""",
        {"night": entry.id, "zero_s": zero_s, "last_s": last_s},
    ):
        first_s = start_s
        if runs and runs[-1][0] == label and start_s - runs[-1][1].end_s < 1:
            first_s = runs.pop()[1].start_s
        runs.append((label, Spell(first_s, start_s + duration_s - first_s)))
    (saved_unix_s,) = db.execute("SELECT saved_unix_s FROM nights WHERE id = ?", [entry.id]).fetchone()
    return Outline(runs, (time.time() - saved_unix_s) / DAY_S)


def read_heard_unix_s(db: Connection, night_id: int) -> float | None:
    """Return when the monitor last passed on anything that is now stored of a live night, or None."""
    query = "SELECT max(heard_unix_s) FROM statuses WHERE night = ?"
    heard_unix_s: float | None = db.execute(query, [night_id]).fetchone()[0]
    return heard_unix_s


def _runs(db: Connection, night_id: int, kind: str, start_s: float, end_s: float) -> list[SideSamples]:
    """Return the samples of the ECG or of a side channel from `start_s` to `end_s`, as even runs."""
    if start_s >= end_s:
        return []
    runs = (
        SideSamples(kind.removeprefix(SIDE), one.start_s, rows[:, 0], one.rate_hz).between(start_s, end_s)
        for one, rows in decoded(*_stretches(db, night_id, kind, start_s, end_s))
        if one.rate_hz
    )
    return [run for run in runs if len(run.values)]


def _stretches(db: Connection, night_id: int, kind: str, start_s: float, end_s: float) -> list[list[Stretch]]:
    """Return the chunks, and then the journal's stretches, of one kind that overlap a span."""
    # The index on the chunks' starts finds the first, so that no earlier chunk is read from the disk.
    query = """SELECT kind, start_s, end_s, rate_hz, data FROM {0}
        WHERE night = :night AND kind = :kind AND start_s <= :end_s AND end_s >= :start_s
            AND start_s >= coalesce((SELECT max(start_s) FROM chunks
                WHERE night = :night AND kind = :kind AND start_s <= :start_s), :start_s - 1e9)
        ORDER BY start_s"""
    keys = {"night": night_id, "kind": kind, "start_s": start_s, "end_s": end_s}
    return [
        [Stretch(*row) for row in db.execute(query.format(table), keys)] for table in ("chunks", "journal")
    ]
