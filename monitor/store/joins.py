"""A `Part` is one of the recordings that a night is made of. This module cuts and trims parts."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import PurePath
from typing import Any

from monitor.events import SPO2, Block, Caution, Ending, FloatArray
from monitor.night import Night
from monitor.night.additions import Addition
from monitor.night.cautions import FILE, OXIMETER
from monitor.night.matching import heart_rate_by_second
from monitor.night.worn import ending_at
from monitor.store.trimming import trimmed_blocks
from monitor.timebase.spans import SAME_TIME_S

JOINER = " + "  # Separates the files' names in a joined night's source.
CUT = "cut:"  # Comes before the fingerprint of a recording of which only a stretch is left.
LEAST_TRIMMED_S = 30.0  # A trim that leaves less of a recording than one epoch leaves none of it.
SLIVER_S = 0.001  # A stretch this short comes from rounding, as clock times are stored to the microsecond.
NOTHING = [0.0, 0.0]  # The trim of a recording that lies wholly outside its night's trim.

Stretch = tuple[float, float]  # A start and an end, in seconds.


@dataclass(frozen=True, eq=False)
class Signal:
    """What one recording measured, timed from its own start."""

    night: Night  # Only its length, beats, gaps and side channels are the recording's own.
    blocks: Callable[[], Iterator[Block]]  # Its ECG, or else its beats.
    has_ecg: bool

    @cached_property
    def heart_rate_bpm(self) -> FloatArray:
        return heart_rate_by_second(self.night)

    def between(self, start_s: float, end_s: float) -> "Signal":
        kept = self.night.between(start_s, end_s)
        return Signal(kept, lambda: trimmed_blocks(self.blocks(), kept, (start_s, end_s)), self.has_ecg)


@dataclass(frozen=True)
class Part:
    """One recording of a night, with what is needed to make it a night of its own again."""

    source: str
    start_s: float  # On the timeline of the night.
    end_s: float
    night_id: int = 0  # The id that it had before the join.
    sample_rate_hz: float | None = None
    doubts: list[str] = field(default_factory=list)  # The texts of the cautions about its file.
    trim_s: list[float] | None = None  # What counts of it, from its own start. It can reach past its ends.
    is_dated_by_user: bool = False
    columns: dict[str, Any] = field(default_factory=dict)  # Its origin, device, unit, fingerprint and dates.
    arrival: int = 0  # The order in which the recordings came into the night.
    brought: list[Addition] = field(default_factory=list)  # What it had then, timed from its own start.
    spo2_doubts: list[str] = field(default_factory=list)  # The texts of the cautions about its own SpO2.
    ended_by: Ending | None = None
    is_placed: bool = False  # The user put it next to another recording, whatever its own start says.
    signal: Signal = field(default=None, compare=False, repr=False)  # type: ignore[assignment]

    @property
    def name(self) -> str:
        return PurePath(self.source).name or self.source

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def started_at(self) -> datetime | None:
        """The start that it has as a night of its own."""
        return datetime.fromisoformat(own) if (own := self.columns["started_at"]) else None

    @property
    def is_dated(self) -> bool:
        return self.is_dated_by_user or bool(self.started_at)

    @property
    def has_spo2(self) -> bool:
        """Whether it has SpO2 of its own, from its file or from a live ring."""
        return any(run.channel == SPO2 for run in self.signal.night.side_samples)

    @property
    def had_oximeter(self) -> bool:
        """Whether an oximeter may have been part of it. A live ring's readings can all have been refused."""
        return self.has_spo2 or self.columns["origin"] == "live"

    @property
    def rank(self) -> tuple[int, int]:
        """A key that sorts the recordings of a night by when they came into it."""
        return self.arrival, self.night_id

    @property
    def cautions(self) -> tuple[Caution, ...]:
        of_file = (Caution(FILE, text) for text in self.doubts)
        return (*of_file, *(Caution(OXIMETER, text) for text in self.spo2_doubts))

    @property
    def counted_s(self) -> Stretch | None:
        """What counts of it, on the timeline of the night, or None if its trim leaves nothing."""
        start_s, end_s = self.trim_s or (0.0, self.duration_s)
        if self.trim_s and min(end_s, self.duration_s) - max(start_s, 0.0) < LEAST_TRIMMED_S:
            return None
        return self.start_s + start_s, self.start_s + end_s

    @property
    def trimmed_at_s(self) -> tuple[float | None, float | None]:
        """The times of the night at which its trim begins and ends, or None for an untrimmed end."""
        start_s, end_s = self.trim_s or (0.0, self.duration_s)
        has_end = abs(end_s - self.duration_s) > SAME_TIME_S
        return self.start_s + start_s if start_s else None, self.start_s + end_s if has_end else None

    def moved(self, by_s: float) -> "Part":
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s)

    def overlap_s(self, other: "Part") -> float:
        return min(self.end_s, other.end_s) - max(self.start_s, other.start_s)

    def overlaps(self, parts: Sequence["Part"]) -> bool:
        return any(other is not self and self.overlap_s(other) > SLIVER_S for other in parts)

    def within(self, start_s: float | None, end_s: float | None) -> "Part":
        """Return the part with its trim narrowed to these times of the night. None leaves that end alone."""
        own_start_s, own_end_s = self.trimmed_at_s
        starts_s = [time_s for time_s in (start_s, own_start_s) if time_s is not None]
        ends_s = [time_s for time_s in (end_s, own_end_s) if time_s is not None]
        first_s, last_s = max(starts_s, default=self.start_s), min(ends_s, default=self.end_s)
        return (
            replace(self, trim_s=[first_s - self.start_s, last_s - self.start_s])
            if starts_s or ends_s
            else self
        )

    def cut(self, start_s: float, end_s: float) -> "Part":
        """Return the stretch of the recording that lies between these times of the night.

        What the recording brought into the night then belongs to the night, and not to either stretch.
        """
        start_s = start_s if start_s > self.start_s + SLIVER_S else self.start_s
        end_s = end_s if end_s < self.end_s - SLIVER_S else self.end_s
        if (start_s, end_s) == (self.start_s, self.end_s):
            return self
        skipped_s, columns = start_s - self.start_s, dict(self.columns)
        if fingerprint := columns["fingerprint"]:
            columns["fingerprint"] = CUT + fingerprint.removeprefix(CUT)
        if columns["started_at"] and (skipped_s or not self.is_dated_by_user):
            columns["date"] = None  # It follows the new start.
        kept = replace(
            self,
            start_s=start_s,
            end_s=end_s,
            trim_s=None,
            columns=columns,
            is_dated_by_user=self.is_dated_by_user and columns["date"] is not None,
            brought=[],
            is_placed=False,
            ended_by=self.ended_by if end_s == self.end_s else self._ending_at(end_s - self.start_s),
            signal=self.signal.between(skipped_s, end_s - self.start_s),
        )
        return kept.within(*self.trimmed_at_s)

    def _ending_at(self, end_s: float) -> Ending | None:
        """Return why a live recording ended, if it is cut off `end_s` seconds after its start."""
        return ending_at(self.signal.night, end_s) if self.columns["origin"] == "live" else None


def date_of(parts: Sequence[Part]) -> str:
    """Return the date of the night that these recordings make: the earliest that is known."""
    return str(min(parts, key=lambda part: (not part.is_dated, part.columns["date"])).columns["date"])


def joint_trim_s(parts: Sequence[Part]) -> Stretch | None:
    """Return the shortest trim that hides nothing that counts of any part, or None if nothing counts."""
    counted_s = [part.counted_s for part in parts if part.counted_s]
    if not counted_s:
        return None
    starts_s, ends_s = zip(*counted_s, strict=True)
    has_end = max(ends_s) < max(part.end_s for part in parts) - SLIVER_S
    return max(min(starts_s), 0.0), max(ends_s) if has_end else math.inf


def trim_inside(part: Part, trim_s: Stretch) -> list[float] | None:
    """Return a trim of what a part leaves out and its night's `trim_s` does not, or None if nothing."""
    counted_s = part.counted_s
    if counted_s is None:
        return NOTHING if replace(part, trim_s=None).within(*trim_s).counted_s else None
    has_start = counted_s[0] > max(trim_s[0], part.start_s) + SAME_TIME_S
    has_end = counted_s[1] < min(trim_s[1], part.end_s) - SAME_TIME_S
    if not (has_start or has_end):
        return None
    first_s, last_s = (time_s - part.start_s for time_s in counted_s)
    return [first_s if has_start else 0.0, last_s if has_end else part.duration_s]
