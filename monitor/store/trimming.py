"""Hide the ends of a stored night. Its data stays whole, and only the summary of the rest is added."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from monitor.events import Block
from monitor.model import model_from_bytes
from monitor.night import Heartbeats, Night, NightRecord, Outage
from monitor.store.database import Connection
from monitor.store.entries import Entry, read_entries
from monitor.store.reading import read_night
from monitor.timebase.spans import SAME_TIME_S, moved, part_of, spans, stitched


def write_trim(db: Connection, entry: Entry, trim_s: tuple[float, float] | None) -> None:
    """Keep the epochs that lie mostly between these times of the whole night. None keeps all."""
    db.execute("DELETE FROM trims WHERE night = ?", [entry.id])
    db.execute("DELETE FROM measures WHERE night = ?", [entry.id])
    if trim_s is None:
        return
    whole = read_night(db, entry.whole)
    start_s, end_s = (entry.epoch_s * math.floor(time_s / entry.epoch_s + 0.5) for time_s in trim_s)
    end_s = whole.duration_s if trim_s[1] >= whole.duration_s else min(end_s, whole.duration_s)
    if start_s < end_s and (start_s, end_s) != (0, whole.duration_s):
        (model,) = db.execute("SELECT data FROM models WHERE digest = ?", [entry.model_digest]).fetchone()
        record = NightRecord(model_from_bytes(model, f"the model of night {entry.id}"))
        kept = _between(whole, start_s, end_s)
        record.carry_on(kept, kept.epochs)
        summary = json.dumps(record.summary(), default=vars)
        db.execute("INSERT INTO trims VALUES (?, ?, ?, ?)", [entry.id, start_s, end_s, summary])


def renew_trim(db: Connection, path: Path, night_id: int) -> None:
    """Call this when a night's verdicts have changed."""
    for entry in read_entries(db, path, "id = ? AND id IN (SELECT night FROM trims)", night_id):
        write_trim(db, entry, entry.trim_s)


def trimmed_night(whole: Night, entry: Entry) -> Night:
    return replace(_between(whole, *entry.trim_s), **vars(entry.summary)) if entry.trim_s else whole


def trimmed_blocks(whole: Iterator[Block], night: Night, trim_s: tuple[float, float]) -> Iterator[Block]:
    """`night` is what `trimmed_night` gave."""
    yield from night.side_samples
    yield from stitched(moved(part, -trim_s[0]) for span in spans(whole) for part in part_of(span, *trim_s))


def _between(night: Night, start_s: float, end_s: float) -> Night:
    """That stretch with its times counted from its start. The summary's other figures are not renewed."""
    beats = slice(*np.searchsorted(night.heartbeats.times_s, [start_s, end_s + SAME_TIME_S]))
    times_s, *measures = (values[beats] for values in vars(night.heartbeats).values())
    runs = (run.between(start_s, end_s) for run in night.side_samples)
    return replace(
        night,
        duration_s=end_s - start_s,
        started_at=night.started_at and night.started_at + timedelta(seconds=start_s),
        epochs=tuple(
            replace(epoch, start_s=epoch.start_s - start_s)
            for epoch in night.epochs
            if start_s - SAME_TIME_S < epoch.start_s < end_s - SAME_TIME_S
        ),
        heartbeats=Heartbeats(times_s - start_s, *measures),
        gaps=tuple(
            Outage(max(gap.start_s, start_s) - start_s, min(gap.end_s, end_s) - start_s, gap.reason)
            for gap in night.gaps
            if gap.start_s < end_s and gap.end_s > start_s
        ),
        side_samples=tuple(replace(run, start_s=run.start_s - start_s) for run in runs if len(run.values)),
    )
