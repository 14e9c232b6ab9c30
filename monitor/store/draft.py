"""Hold the rows of a live or imported night until they are written to the store."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from monitor.events import Beats, Block, Checkpoint, Closed, Epoch, Samples, Span, Summary, Update
from monitor.model import Model
from monitor.night import Night, NightRecord, Outage
from monitor.night.entry import Origin
from monitor.night.parts import BEATS, GAPS, Details
from monitor.night.recent import ClockReading, NightCheckpoint
from monitor.store.reading import ClaimedNight
from monitor.store.stretches import (
    CHUNK_SAMPLES,
    Stretch,
    encode_checkpoint,
    joined,
    packed,
    signal_stretch,
    table_stretch,
)
from monitor.timebase.spans import spans

PACK_AFTER_S = 60.0  # Long enough to compress well, and short enough to hold in memory for a whole ward.
PACK_IMPORT_BYTES = 2 * CHUNK_SAMPLES  # A quarter of a chunk, in doubles.
ROW_BYTES = 500  # Roughly what Python needs to hold a row, apart from its blob.


@dataclass(frozen=True)
class NightInfo:
    """The facts about a night that are known before any of its data arrives."""

    subject: str
    started_at: datetime | None
    origin: Origin
    source: str
    model: Model
    device: str = ""
    unit: str | None = None
    simulated: bool = False


@dataclass
class Unsaved:
    """The rows for the next commit, still without their night's id."""

    journal: list[Stretch] = field(default_factory=list)
    chunks: list[Stretch] = field(default_factory=list)
    clears_journal: bool = False  # The new chunks replace the night's stored journal.
    records: dict[str, dict[float, Any]] = field(default_factory=dict)  # By part, then by start.
    has_summary: bool = False  # The summary has changed in more than the night's length.
    checkpoints: tuple[bytes, bytes] | None = None  # The engine's checkpoint, and the `NightRecord`'s.
    has_hole: bool = False  # Rows were dropped, so the record counts more than the store will hold.

    def size_bytes(self) -> int:
        """Estimate the memory that the waiting chunks and records take."""
        rows = len(self.chunks) + sum(map(len, self.records.values()))
        return rows * ROW_BYTES + sum(len(chunk.data) for chunk in self.chunks)


class Draft:
    """Turns a live night's updates, or an imported night, into rows for the store.

    It does no I/O.

    The night's summary normally comes with the updates. The draft computes its own only if none comes, or
    after rows have been dropped, since the store then holds less than the live loop has counted.
    """

    def __init__(self, info: NightInfo, *, keep_ecg: bool, night_id: int | None = None) -> None:
        self.info = info
        self.night_id = night_id
        self.record = NightRecord(details=True)
        self.unsaved = Unsaved(has_summary=True)
        self.changed = True  # This flag and `newly_opened` are cleared by each commit.
        self.newly_opened = True
        self.closed = False
        # The clock when this monitor began its part of a live night.
        self.reading: ClockReading | None = None
        self.reached_s = 0.0  # The end of the latest data. The night may turn out to have ended sooner.
        self._keep_ecg = keep_ecg
        self._content = hashlib.sha256() if info.origin != "live" and night_id is None else None
        self._is_counting = False
        self._summary: Summary | None = None
        self._beats = 0
        self._loose: list[Stretch] = []  # All stretches since the last packing, saved in the journal or not.
        self._packed_until_s = 0.0
        self._checkpoint: Checkpoint | None = None  # The engine's latest checkpoint.

    def open(self, summary: Summary | None, stored: ClaimedNight | None, epochs: Sequence[Epoch]) -> None:
        """Begin a live night, or resume the `stored` one.

        `summary` is the night's summary so far, or None if the draft must compute it. `epochs` are the
        verdicts of the stored night that remain valid.
        """
        self._summary, self._is_counting = summary, summary is None
        if self._is_counting:
            self.record = NightRecord(self.info.model, details=True, started_at=self.info.started_at)
        if stored:
            self.record.carry_on(stored, epochs, stored.counts)
            self._beats, self._loose = stored.beats, list(stored.journal)
            self._packed_until_s = min(
                (stretch.start_s for stretch in self._loose), default=stored.duration_s
            )

    def take(self, updates: list[Update]) -> None:
        """Turn a live night's next updates into rows."""
        self.record.add(updates)
        ecg: list[Stretch] = []
        for update in updates:
            if isinstance(update, Span):
                ecg += self._ecg(update)
                self.reached_s = max(self.reached_s, update.end_s)
            elif isinstance(update, Checkpoint):
                self._checkpoint = update
            if isinstance(update, NightCheckpoint | Closed):
                self._summary, self.unsaved.has_summary = update.summary, True
                self.closed |= isinstance(update, Closed)
        self.unsaved.has_summary |= self._is_counting
        self._add(self.record.take_details(), ecg)

    def passing(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield an import's blocks, keeping their ECG on the way, so that the file is read only once."""
        loose_bytes = 0
        for span in spans(blocks):
            for stretch in self._ecg(span):
                self._loose.append(stretch)
                loose_bytes += len(stretch.data)
            if loose_bytes >= PACK_IMPORT_BYTES:
                self.pack()
                loose_bytes = 0
            yield span.block

    def take_night(self, night: Night) -> None:
        """Add everything but the ECG from a fully analysed night, and close the draft."""
        self._add(Details.of(night), [])
        self.closed, self._summary = True, night
        self.pack()

    @property
    def fingerprint(self) -> str | None:
        """The SHA-256 of the recording's samples or beat times, by which a second copy is recognised.

        It does not depend on the file's name or on how the data is cut into blocks. It is None for a live
        night, for a night that is already stored, and after `forget_content`.
        """
        return self._content.hexdigest() if self._content else None

    def forget_content(self) -> None:
        """Drop the fingerprint, so that the night is not merged with a stored copy of its recording."""
        self._content = None

    @property
    def finished(self) -> bool:
        """Whether the night is closed and packed, so that the next commit is its last."""
        return self.closed and not self._loose

    @property
    def overdue_s(self) -> float:
        """The seconds of recording since packing became due, which are negative until then."""
        if not self._loose:
            return -math.inf
        return math.inf if self.closed else self.record.end_s - self._packed_until_s - PACK_AFTER_S

    def pack(self) -> None:
        """Compress the data that has come since the last packing into chunks, which replace the journal."""
        self.unsaved.chunks += packed(self._loose)
        self.unsaved.journal, self.unsaved.clears_journal = [], True
        self._loose, self._packed_until_s = [], self.record.end_s
        if (engine := self._checkpoint) and not self.unsaved.has_hole:
            given = engine.counts if isinstance(engine, NightCheckpoint) and not self._is_counting else None
            counts = given or self.record.checkpoint()
            self.unsaved.checkpoints = encode_checkpoint(engine), encode_checkpoint(counts)
        self.changed = True

    def summary(self) -> Summary:
        """Return the summary of what the store will hold after the next commit.

        Its medians may be one epoch out of date.
        """
        record = self.record
        if self._is_counting or self._summary is None:
            return record.summary()
        if self.closed:
            return self._summary
        return replace(
            self._summary, duration_s=record.end_s, sample_rate_hz=record.sample_rate_hz, beats=self._beats
        )

    def recount(self, stored: Night) -> None:
        """Restart the draft's own summary from the `stored` night, and use it from now on.

        This is needed after rows were dropped, when the live loop's summary counts more than is stored.
        """
        judged, self.record = len(self.record.labels), NightRecord(self.info.model, details=True)
        self.record.carry_on(stored, stored.epochs[:judged])
        self._is_counting = self.unsaved.has_summary = True

    def saved(self, night_id: int) -> None:
        """Forget the waiting rows, now that they have been committed under `night_id`."""
        self.night_id, self.unsaved = night_id, Unsaved()
        self.changed = self.newly_opened = False

    def drop_unsaved_ecg(self) -> None:
        self.unsaved.chunks = [chunk for chunk in self.unsaved.chunks if chunk.kind != "ecg"]

    def drop_unsaved(self) -> None:
        """Drop all the rows that wait to be saved, and record a "not saved" gap in their place."""
        self.pack()
        starts_s = [chunk.start_s for chunk in self.unsaved.chunks] + list(
            self.unsaved.records.get(GAPS.name, ())
        )
        self.unsaved = Unsaved(clears_journal=True, has_hole=True)
        if starts_s:
            self.record.add_gap(Outage(min(starts_s), self.record.end_s, "not saved"))
            self.unsaved.records = self.record.take_details().records

    def _ecg(self, span: Span) -> list[Stretch]:
        """Add a span's values to the fingerprint, and return its ECG as a stretch if ECG is being kept."""
        block = span.block
        if self._content and isinstance(block, Samples | Beats):
            values = block.values if isinstance(block, Samples) else block.times_s
            self._content.update(np.asarray(values, "<f8").tobytes())
        if self._keep_ecg and isinstance(block, Samples) and len(block.values):
            return [signal_stretch(span.start_s, block)]
        return []

    def _add(self, new: Details, stretches: list[Stretch]) -> None:
        """Queue the `new` beats, side samples and records, and the ECG `stretches`, for the next commit."""
        stretches += (signal_stretch(block.start_s, block) for block in new.side_samples)
        for part, rows in new.filled_tables():
            stretches.append(table_stretch(part, rows))
            if part is BEATS:
                self._beats += len(rows)
        stretches = joined(stretches)
        self._loose += stretches
        self.unsaved.journal += stretches
        for name, records in new.records.items():
            self.unsaved.records.setdefault(name, {}).update(records)
        self.changed = True
