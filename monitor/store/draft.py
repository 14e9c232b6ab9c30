"""A night on its way to the disk, live or imported: the rows that have not been saved yet."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from monitor.events import Beats, Block, Checkpoint, Closed, Epoch, Samples, Span, Summary, Update
from monitor.model import Model
from monitor.night import Night, NightRecord, Outage
from monitor.night.recent import counts_of
from monitor.store.entries import Origin
from monitor.store.stretches import (
    CHUNK_SAMPLES,
    Stretch,
    encode_checkpoint,
    joined,
    packed,
    signal_stretch,
    table_stretches,
)
from monitor.timebase.spans import spans

PACK_AFTER_S = 60.0  # Long enough to compress well, and short enough to hold in memory for a whole ward.
PACK_IMPORT_BYTES = 2 * CHUNK_SAMPLES  # A quarter of a chunk, in doubles.
SUMMARY_EVERY_S = 10.0
ROW_BYTES = 500  # Roughly what Python needs to hold a row, apart from its blob.


@dataclass(frozen=True)
class NightInfo:
    """What is known of a night before any of its data."""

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
    """Rows that the next commit takes, but for their night's id."""

    journal: list[Stretch] = field(default_factory=list)
    chunks: list[Stretch] = field(default_factory=list)
    clears_journal: bool = False  # The chunks hold all that the stored journal does.
    verdicts: list[Epoch] = field(default_factory=list)
    gaps: dict[float, Outage] = field(default_factory=dict)  # By start.
    checkpoints: tuple[bytes, bytes] | None = None  # The engine's, and the record's.
    has_hole: bool = False  # Rows were dropped, so the record counts more than the store will hold.

    def size_bytes(self) -> int:
        rows = len(self.chunks) + len(self.verdicts) + len(self.gaps)
        return rows * ROW_BYTES + sum(len(chunk.data) for chunk in self.chunks)


class Draft:
    """Turns a live night's updates, or an imported night, into rows. It does no I/O."""

    def __init__(self, info: NightInfo, *, keep_ecg: bool, night_id: int | None = None) -> None:
        self.info = info
        self.night_id = night_id
        self.record = NightRecord(info.model, details=True)
        self.unsaved = Unsaved()
        self.changed = True  # Since the last commit, as is the next.
        self.newly_opened = True
        self.closed = False
        self._keep_ecg = keep_ecg
        self._content = hashlib.sha256() if info.origin != "live" and night_id is None else None
        self._summary: Summary | None = None
        self._loose: list[Stretch] = []  # Everything since the last packing, in the journal or not.
        self._packed_until_s = 0.0
        self._engine: Checkpoint | None = None  # The latest.

    def carry_on(self, stored: Night, epochs: Sequence[Epoch], journal: list[Stretch]) -> None:
        """Start from a stored night, and those of its verdicts that stand."""
        self.record.carry_on(stored, epochs, counts_of(stored))
        self._loose = list(journal)
        self._packed_until_s = min((stretch.start_s for stretch in journal), default=stored.duration_s)

    def take(self, updates: list[Update]) -> None:
        """Take a live night's next updates."""
        self.record.add(updates)
        new = self.record.take_details()
        stretches = [ecg for update in updates if isinstance(update, Span) for ecg in self._ecg(update)]
        stretches += (signal_stretch(block.start_s, block) for block in new.side_samples)
        self._add([*stretches, *table_stretches(*new.tables())], new.epochs, new.gaps.values())
        for update in updates:
            if isinstance(update, Checkpoint):
                self._engine = update
            self.closed |= isinstance(update, Closed)
        if new.epochs or self.closed:
            self._summary = None

    def passing(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Take the ECG of an import as it goes by to the engine, so that its file is read once."""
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
        """Take all but the ECG of a night that has been judged as a whole."""
        sides = [signal_stretch(block.start_s, block) for block in night.side_samples]
        self._add([*sides, *table_stretches(*night.heartbeats.tables())], night.epochs, night.gaps)
        self.closed, self._summary = True, night
        self.pack()

    @property
    def fingerprint(self) -> str | None:
        """Names a recording by its content, whatever its file is called and however it is cut into blocks."""
        return self._content.hexdigest() if self._content else None

    def forget_content(self) -> None:
        """Save it as a night of its own, whatever is stored already."""
        self._content = None

    @property
    def finished(self) -> bool:
        """The next commit is the night's last."""
        return self.closed and not self._loose

    @property
    def overdue_s(self) -> float:
        """How long ago, in the night's time, it should have been packed."""
        if not self._loose:
            return -math.inf
        return math.inf if self.closed else self.record.end_s - self._packed_until_s - PACK_AFTER_S

    def pack(self) -> None:
        """Compress what has come since the last packing. Its chunks take the place of the journal."""
        self.unsaved.chunks += packed(self._loose)
        self.unsaved.journal, self.unsaved.clears_journal = [], True
        self._loose, self._packed_until_s = [], self.record.end_s
        if self._engine and not self.unsaved.has_hole:
            self.unsaved.checkpoints = (
                encode_checkpoint(self._engine),
                encode_checkpoint(self.record.checkpoint()),
            )
        self.changed = True

    def summary(self) -> Summary:
        """Of what the store will hold after the next commit. Its median heart rate may be seconds old."""
        record = self.record
        if self._summary is None or record.end_s >= self._summary.duration_s + SUMMARY_EVERY_S:
            self._summary = record.summary()
        if self.closed:
            return self._summary
        return replace(self._summary, duration_s=record.end_s, beats=record.beats)

    def recount(self, stored: Night) -> None:
        """Count no more than the store holds, after rows were dropped."""
        self.record.carry_on(stored, stored.epochs[: len(self.record.labels)])
        self._summary = None

    def saved(self, night_id: int) -> None:
        self.night_id, self.unsaved = night_id, Unsaved()
        self.changed = self.newly_opened = False

    def drop_unsaved_ecg(self) -> None:
        self.unsaved.chunks = [chunk for chunk in self.unsaved.chunks if chunk.kind != "ecg"]

    def drop_unsaved(self) -> None:
        """Leave a gap in place of all that waits to be saved."""
        self.pack()
        starts_s = [chunk.start_s for chunk in self.unsaved.chunks] + list(self.unsaved.gaps)
        self.unsaved = Unsaved(clears_journal=True, has_hole=True)
        if starts_s:
            self.record.add_gap(Outage(min(starts_s), self.record.end_s, "not saved"))
            self.unsaved.gaps = self.record.take_details().gaps

    def _ecg(self, span: Span) -> list[Stretch]:
        block = span.block
        if self._content and isinstance(block, Samples | Beats):
            values = block.values if isinstance(block, Samples) else block.times_s
            self._content.update(np.asarray(values, "<f8").tobytes())
        if self._keep_ecg and isinstance(block, Samples) and len(block.values):
            return [signal_stretch(span.start_s, block)]
        return []

    def _add(self, stretches: list[Stretch], epochs: Iterable[Epoch], gaps: Iterable[Outage]) -> None:
        stretches = joined(stretches)
        self._loose += stretches
        self.unsaved.journal += stretches
        self.unsaved.verdicts += epochs
        self.unsaved.gaps |= {gap.start_s: gap for gap in gaps}
        self.changed = True
