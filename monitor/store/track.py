"""One night on its way to the disk: what has arrived of it, and has not been saved yet."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from monitor.events import Beat, BeatShapes, Closed, Epoch, Gap, Samples, Span, Summary, Update
from monitor.night import Night
from monitor.night.summary import Tally
from monitor.store.database import storable
from monitor.store.pieces import SAME_TIME_S, Piece, chunk_rows, ecg_piece, joined, packed, table_piece
from monitor.store.twins import Fingerprint
from monitor.store.writing import NightInfo

PACK_AFTER_S = 60.0  # Long enough to compress well, and short enough to hold in memory for a whole ward.
SUMMARY_EVERY_S = 10.0
ROW_BYTES = 500  # Roughly what Python needs to hold a row, apart from its blob.


@dataclass
class Unsaved:
    """Rows that the next commit takes, but for their night's id."""

    journal: list[Piece] = field(default_factory=list)
    chunks: list[Piece] = field(default_factory=list)
    clears_journal: bool = False  # The chunks hold all that the stored journal does.
    verdicts: list[Epoch] = field(default_factory=list)
    gaps: dict[float, tuple[float, str]] = field(default_factory=dict)  # End and reason, by start.

    def size_bytes(self) -> int:
        rows = len(self.chunks) + len(self.verdicts) + len(self.gaps)
        return rows * ROW_BYTES + sum(len(chunk.data) for chunk in self.chunks)


class Track:
    """Turns a device's updates into rows. It does no I/O."""

    def __init__(self, heading: NightInfo, *, keep_ecg: bool) -> None:
        self.heading = heading
        self.night_id: int | None = None
        self.fingerprint = None if heading.origin == "live" else Fingerprint()
        self.unsaved = Unsaved()
        self.changed = True  # Since the last commit, as is the next.
        self.newly_opened = True
        self.closed = False
        self._keep_ecg = keep_ecg
        self._tally = Tally(heading.model)
        self._summary: Summary | None = None
        self._summary_due_s = 0.0
        self._loose: list[Piece] = []  # Everything since the last packing, in the journal or not.
        self._packed_until_s = 0.0
        self._end_s = 0.0
        self._rate_hz: float | None = None
        self._beats = 0
        self._last_beat_s = self._last_verdict_s = -np.inf
        self._last_gap = (0.0, -np.inf, "")

    def carry_on(self, night_id: int, night: Night, journal: list[Piece], epochs: tuple[Epoch, ...]) -> None:
        """Start from a stored night, and those of its verdicts that stand."""
        self.night_id = night_id
        self._loose = list(journal)
        self._end_s = self._packed_until_s = night.duration_s
        self._rate_hz = night.sample_rate_hz
        times_s, quality = night.heartbeats.times_s.tolist(), night.heartbeats.quality.tolist()
        self._beats, self._last_beat_s = len(times_s), times_s[-1] if times_s else -np.inf
        self._last_verdict_s = epochs[-1].start_s if epochs else -np.inf
        self._tally.add([*map(Beat, times_s, quality), *epochs])

    def take(self, updates: list[Update]) -> None:
        pieces: list[Piece] = []
        beats: list[Beat] = []
        for update in updates:
            if isinstance(update, Span):
                pieces += self._take_span(update)
            elif isinstance(update, Beat) and update.time_s > self._last_beat_s:
                beats.append(update)
                self._last_beat_s = update.time_s
            elif isinstance(update, BeatShapes) and len(update.times_s):
                measures = update.amplitude, update.qrs_area, update.qrst_area, update.rr_area
                pieces.append(table_piece("shapes", np.column_stack([update.times_s, *measures])))
            elif isinstance(update, Epoch):
                self.unsaved.verdicts.append(update)
                self._summary = None
            elif isinstance(update, Closed):
                self.closed, self._summary = True, None
                self._end_s, self._rate_hz = update.summary.duration_s, update.summary.sample_rate_hz
        if beats:
            pieces.append(table_piece("beats", np.array([(beat.time_s, beat.quality) for beat in beats])))
            self._beats += len(beats)
        self._tally.add(beats)
        pieces = joined(pieces)
        self._loose += pieces
        self.unsaved.journal += pieces
        self.changed = True

    @property
    def finished(self) -> bool:
        """The next commit is the night's last."""
        return self.closed and not self._loose

    @property
    def overdue_s(self) -> float:
        """How long ago, in the night's time, it should have been packed."""
        if not self._loose:
            return -np.inf
        return np.inf if self.closed else self._end_s - self._packed_until_s - PACK_AFTER_S

    def pack(self) -> None:
        """Compress what has come since the last packing. Its chunks take the place of the journal."""
        self.unsaved.chunks += packed(self._loose)
        self.unsaved.journal, self.unsaved.clears_journal = [], True
        self._loose, self._packed_until_s = [], self._end_s
        self.changed = True

    def summary(self) -> Summary:
        """Of what the store will hold after the next commit."""
        if self._summary is None or self._end_s >= self._summary_due_s:
            # Verdicts count for good only once they are saved, as a full disk may yet cost them.
            tally = copy.copy(self._tally)
            tally.add(self._new_verdicts())
            self._summary = tally.summary(self._end_s, self._rate_hz)
            self._summary_due_s = self._end_s + SUMMARY_EVERY_S
        return replace(self._summary, duration_s=self._end_s, beats=self._beats)

    def saved(self, night_id: int) -> None:
        if epochs := self._new_verdicts():
            self._tally.add(epochs)
            self._last_verdict_s = epochs[-1].start_s
        self.night_id, self.unsaved = night_id, Unsaved()
        self.changed = self.newly_opened = False

    def drop_unsaved_ecg(self) -> None:
        self.unsaved.chunks = [chunk for chunk in self.unsaved.chunks if chunk.kind != "ecg"]

    def drop_unsaved(self) -> None:
        """Leave a gap in place of all that waits to be saved."""
        self.pack()
        self._beats -= sum(len(chunk_rows(chunk)) for chunk in self.unsaved.chunks if chunk.kind == "beats")
        self._summary = None
        starts_s = [chunk.start_s for chunk in self.unsaved.chunks] + list(self.unsaved.gaps)
        gaps = {min(starts_s): (self._end_s, "not saved")} if starts_s else {}
        self.unsaved = Unsaved(clears_journal=True, gaps=gaps)
        self._last_gap = (0.0, -np.inf, "")

    def _new_verdicts(self) -> list[Epoch]:
        return [epoch for epoch in self.unsaved.verdicts if epoch.start_s > self._last_verdict_s]

    def _take_span(self, span: Span) -> list[Piece]:
        if span.start_s > self._end_s + SAME_TIME_S:
            self._add_gap(self._end_s, span.start_s, "monitor not running")
        self._end_s = max(self._end_s, float(span.end_s))
        block = span.block
        if self.fingerprint:
            self.fingerprint.add(block)
        if isinstance(block, Gap) and span.end_s > span.start_s:
            self._add_gap(span.start_s, span.end_s, storable(block.reason))
        elif isinstance(block, Samples) and len(block.values):
            self._rate_hz = block.sample_rate_hz
            if self._keep_ecg:
                return [ecg_piece(span.start_s, block)]
        return []

    def _add_gap(self, start_s: float, end_s: float, reason: str) -> None:
        last_start_s, last_end_s, last_reason = self._last_gap
        if reason == last_reason and start_s - last_end_s <= SAME_TIME_S:
            start_s = last_start_s
        self._last_gap = (start_s, end_s, reason)
        self.unsaved.gaps[start_s] = (end_s, reason)
