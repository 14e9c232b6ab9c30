"""Hide the ends of a stored night. Its data stays whole, and only the summary of the rest is added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from monitor.events import Block, Summary
from monitor.model import Model, model_from_bytes
from monitor.night import Night
from monitor.night.entry import Entry
from monitor.night.trimming import trim_summary
from monitor.store.database import Connection
from monitor.store.entries import read_entries
from monitor.store.reading import read_night
from monitor.store.summaries import summary_text
from monitor.timebase.spans import moved, part_of, spans, stitched

# A function that takes a whole night, its model, and the start and end to keep, and summarises that part.
Summarize: TypeAlias = Callable[[Night, Model, float, float], Summary]


def write_trim(
    db: Connection, entry: Entry, trim_s: tuple[float, float] | None, summarize: Summarize | None
) -> None:
    """Trim a night to the epochs that lie mostly between these times, and store the summary of that part.

    The times count from the start of the whole night. A `trim_s` of None removes the trim. `summarize`
    defaults to `trim_summary`.
    """
    db.execute("DELETE FROM trims WHERE night = ?", [entry.id])
    db.execute("DELETE FROM measures WHERE night = ?", [entry.id])
    if trim_s is None:
        return
    whole = read_night(db, entry.whole)
    start_s, end_s = (
        entry.epoch_s * math.floor(min(time_s, whole.duration_s) / entry.epoch_s + 0.5) for time_s in trim_s
    )
    end_s = whole.duration_s if trim_s[1] >= whole.duration_s else min(end_s, whole.duration_s)
    if start_s < end_s and (start_s, end_s) != (0, whole.duration_s):
        (model,) = db.execute("SELECT data FROM models WHERE digest = ?", [entry.model_digest]).fetchone()
        judged_by = model_from_bytes(model, f"the model of night {entry.id}")
        summary = summary_text((summarize or trim_summary)(whole, judged_by, start_s, end_s))
        db.execute("INSERT INTO trims VALUES (?, ?, ?, ?)", [entry.id, start_s, end_s, summary])


def renew_trim(db: Connection, path: Path, night_id: int, summarize: Summarize | None) -> None:
    """Store a new summary for a trimmed night whose verdicts have changed."""
    for entry in read_entries(db, path, "id = ? AND id IN (SELECT night FROM trims)", night_id):
        write_trim(db, entry, entry.trim_s, summarize)


def trimmed_night(whole: Night, entry: Entry) -> Night:
    """Return the part of the `whole` night that the entry's trim keeps, or all of it if there is no trim."""
    if not entry.trim_s:
        return whole
    return replace(whole.between(*entry.trim_s), **vars(entry.summary), marks=entry.marks)


def trimmed_blocks(whole: Iterator[Block], night: Night, trim_s: tuple[float, float]) -> Iterator[Block]:
    """Yield the `whole` night's blocks within `trim_s`, with times counted from the start of the trim.

    The side channels come from `night`, which is the result of `trimmed_night`.
    """
    yield from night.side_samples
    yield from stitched(moved(part, -trim_s[0]) for span in spans(whole) for part in part_of(span, *trim_s))
