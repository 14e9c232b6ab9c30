"""Read a night's verdicts, beats, gaps and signals back."""

import math
import struct
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from monitor.events import Block, Epoch, FloatArray, Gap, Samples, SideSamples
from monitor.night import Night
from monitor.night.entry import Entry
from monitor.night.parts import EPOCHS, Details, Table, record_parts, table_parts
from monitor.night.recent import NOT_JUDGED, RecentNight
from monitor.remedies import Message, Remedy
from monitor.store.database import Connection, DamagedError
from monitor.store.records import read_records
from monitor.store.stretches import (
    CHECKPOINT_LAYOUT,
    SIDE,
    Stretch,
    chunk_rows,
    decode_checkpoint,
    plain_rows,
)
from monitor.timebase.spans import SAME_TIME_S

_DAMAGE = (zlib.error, struct.error, ValueError)


def read_night(db: Connection, entry: Entry, since_s: float = -math.inf) -> Night:
    """Read a stored night without its ECG.

    Beats, beat shapes and side samples from before `since_s` may be left out.
    """
    details = Details()
    for part in record_parts():
        records = read_records(db, part, entry.id)
        for record in _every_epoch(records, entry) if part == EPOCHS else records:
            details.add(part, record)
    for table in table_parts():
        details.add_rows(table, read_table(db, entry.id, table, since_s))
    details.side_samples += (
        side_run(run, rows)
        for run, rows in decoded(*read_stretches(db, entry.id, f"{SIDE}*", since_s=since_s))
    )
    return Night(
        **vars(entry.summary), **details.night_fields(), started_at=entry.started_at, marks=entry.marks
    )


def side_run(stretch: Stretch, rows: FloatArray) -> SideSamples:
    """Return a stretch of a side channel as a block, given its decoded rows."""
    return SideSamples(
        stretch.kind.removeprefix(SIDE), stretch.start_s, rows[:, 0], stretch.rate_hz or math.nan
    )


@dataclass(frozen=True, eq=False)
class ClaimedNight(RecentNight):
    """A stored live night that a recorder has claimed in order to resume it."""

    # The stretches that its last monitor had not yet compressed.
    journal: list[Stretch] = field(kw_only=True)


def read_recent(db: Connection, entry: Entry) -> ClaimedNight:
    """Read as much of a night as is needed to resume it.

    That is its last minutes if it has usable checkpoints, and otherwise all of it.
    """
    found = db.execute(
        "SELECT engine, counts FROM checkpoints WHERE night = ? AND layout = ?", [entry.id, CHECKPOINT_LAYOUT]
    ).fetchone()
    engine = counts = None
    with suppress(*_DAMAGE):
        engine, counts = map(decode_checkpoint, found) if found else (None, None)
    night = read_night(db, entry, min(engine.since_s, counts.since_s) if engine and counts else -math.inf)
    (journal,) = read_stretches(db, entry.id, "*", ("journal",))
    return ClaimedNight(**vars(night), night_id=entry.id, engine=engine, counts=counts, journal=journal)


def read_stretches(
    db: Connection,
    night_id: int,
    kinds: str,
    tables: tuple[str, ...] = ("chunks", "journal"),
    since_s: float = -math.inf,
) -> list[list[Stretch]]:
    """Return a list for each of `tables`, of the night's stretches whose kind matches `kinds`, in time order.

    `kinds` is one kind, or a pattern such as `side:*`. Stretches that end before `since_s` may be left out.
    """
    # Filter on indexed columns only. A ward's rows are scattered, so each row tested would be a disk read.
    recent = """AND start_s >= coalesce((SELECT max(start_s) FROM chunks
        WHERE night = :night AND kind = own.kind AND start_s <= :since_s), start_s)"""
    query = f"""SELECT kind, start_s, end_s, rate_hz, data FROM {{}} AS own
        WHERE night = :night AND kind {"GLOB" if "*" in kinds else "="} :kinds
            {recent if since_s > 0 else ""} ORDER BY start_s"""
    keys = {"night": night_id, "kinds": kinds, "since_s": since_s}
    return [[Stretch(*row) for row in db.execute(query.format(name), keys)] for name in tables]


def read_table(db: Connection, night_id: int, part: Table, since_s: float = -math.inf) -> FloatArray:
    """Return the decoded rows of a night's beats or beat shapes. Those before `since_s` may be left out."""
    stretches = decoded(*read_stretches(db, night_id, part.name, since_s=since_s))
    return np.concatenate([np.empty((0, len(part.columns))), *(rows for _, rows in stretches)])


def ecg_blocks(chunks: list[Stretch], journal: list[Stretch], night: Night) -> Iterator[Block]:
    """Yield a stored night as input for the engine: its side channels, and then its ECG.

    Where no ECG is stored, the night's beats and gaps are yielded instead.
    """
    yield from night.side_samples
    time_s = 0.0
    for stretch, rows in decoded(chunks, journal):
        yield from _blocks_between(night, time_s, stretch.start_s)
        yield Samples(rows[:, 0], stretch.rate_hz or math.nan)
        time_s = stretch.end_s
    yield from _blocks_between(night, time_s, night.duration_s)


def _blocks_between(night: Night, start_s: float, end_s: float) -> Iterator[Block]:
    """Yield the night's beats and gaps between these times, to stand in for missing ECG."""
    if end_s - start_s <= SAME_TIME_S:
        return
    times_s = night.heartbeats.times_s
    # A run of RR intervals has a beat on each of its ends, which rounding can put on either side.
    time_s, given = start_s, int(times_s.searchsorted(start_s - SAME_TIME_S))

    def beats(until_s: float) -> Iterator[Block]:
        """Yield the beats from `time_s` to `until_s` as one block, unless no time lies between the two."""
        nonlocal given
        if until_s - time_s > SAME_TIME_S:
            run = slice(given, int(times_s.searchsorted(until_s + SAME_TIME_S)))
            given = run.stop
            yield night.beats_block(run, until_s)

    first = bisect_right(night.gaps, start_s + SAME_TIME_S, key=lambda gap: gap.end_s)
    last = bisect_left(night.gaps, end_s - SAME_TIME_S, key=lambda gap: gap.start_s)
    for gap in night.gaps[first:last]:
        yield from beats(gap.start_s)
        yield Gap(max(0.0, min(gap.end_s, end_s) - max(gap.start_s, time_s)), gap.reason)
        time_s = max(time_s, min(gap.end_s, end_s))
    yield from beats(end_s)


def decoded(chunks: list[Stretch], journal: list[Stretch]) -> Iterator[tuple[Stretch, FloatArray]]:
    """Yield each chunk and then each journal stretch, paired with its decoded rows."""
    try:
        for chunk in chunks:
            yield chunk, chunk_rows(chunk)
        for stretch in journal:
            yield stretch, plain_rows(stretch).copy()
    except _DAMAGE:
        raise DamagedError(Message("the store is damaged in this night's data.", Remedy.SALVAGE)) from None


def _every_epoch(verdicts: Iterable[Epoch], entry: Entry) -> Iterator[Epoch]:
    """Yield a verdict for every epoch of the night: the stored one, or else an unknown one."""
    judged = {round(epoch.start_s / entry.epoch_s): epoch for epoch in verdicts}
    night_s = entry.summary.duration_s
    count = max(math.ceil((night_s - SAME_TIME_S) / entry.epoch_s), max(judged, default=-1) + 1)
    for index in range(count):
        start_s = index * entry.epoch_s
        yield judged.get(index) or Epoch(
            start_s, min(entry.epoch_s, night_s - start_s), "unknown", reason=NOT_JUDGED
        )
