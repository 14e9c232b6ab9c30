"""The parts of a night besides its ECG and its summary.

Each is declared once, in `PARTS`. Recording, storing, trimming, joining and exporting all go by that table.
Side channels need no entry, as they are carried by name.
"""

from __future__ import annotations  # So that help() shows types by their short names.

import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from operator import attrgetter
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import (
    Beat,
    BeatLabels,
    BeatShapes,
    Checkpoint,
    Closed,
    DoubledBeat,
    EarlyVerdict,
    Epoch,
    FloatArray,
    Opened,
    SideSamples,
    Span,
    Status,
)
from monitor.events.rhythm import BEAT_CLASSES, REGULAR, TIMED, UNSURE
from monitor.timebase.spans import SAME_TIME_S


@dataclass(frozen=True)
class Outage:
    """A gap, placed on the night's timeline."""

    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True)
class Records:
    """A part of a night that is a series of dataclass items, each with a `start_s`.

    `Night` holds it under `name`, as a tuple of `kind`. A later item replaces one with the same start. The
    store needs a table with a column for each field.
    """

    name: str
    kind: type


@dataclass(frozen=True)
class Table:
    """A part that is rows of numbers. Its columns are the fields of `kind`, and the first is a time.

    An update of that kind holds a row, or an array for each column. `Night` holds the part under `name` as a
    tuple of `kind`, unless it is in `heartbeats`. The store needs no change for it.
    """

    name: str
    kind: type
    needs_ecg: bool = False  # True if the part cannot be recomputed from the beats alone.

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(column.name for column in fields(self.kind))

    @cached_property
    def values_of(self) -> Callable[[Any], tuple[Any, ...]]:
        """A function that returns an update's values, in the order of the columns."""
        return attrgetter(*self.columns)


Part: TypeAlias = Records | Table

EPOCHS, GAPS = Records("epochs", Epoch), Records("gaps", Outage)
BEATS, SHAPES = Table("beats", Beat), Table("shapes", BeatShapes, needs_ecg=True)
LABELS = Table("labels", BeatLabels)
IN_HEARTBEATS = (BEATS, SHAPES, LABELS)
PARTS: list[Part] = [EPOCHS, GAPS, *IN_HEARTBEATS, Table("doubled_beats", DoubledBeat)]
NO_PART = (Opened, Span, EarlyVerdict, Status, Checkpoint, Closed)  # The kinds of update that no part keeps.


def record_parts() -> list[Records]:
    return [part for part in PARTS if isinstance(part, Records)]


def table_parts() -> list[Table]:
    return [part for part in PARTS if isinstance(part, Table)]


def named_parts() -> list[Part]:
    """Return the parts that `Night` holds under their own names: all but those in `heartbeats`."""
    return [part for part in PARTS if part not in IN_HEARTBEATS]


def part_holding(update: object) -> Part | None:
    """Return the part that keeps this kind of update, or None. An undeclared kind is warned of once."""
    kind: type = type(update)
    return _part_of(kind)


@cache
def _part_of(kind: type) -> Part | None:
    part = next((part for part in PARTS if issubclass(kind, part.kind)), None)
    if part is None and not issubclass(kind, NO_PART):
        logging.getLogger(__name__).warning(f"a {kind.__name__} is no part of a night, and is not kept.")
    return part


@dataclass(frozen=True, eq=False)
class Heartbeats:
    """Every beat of a night. The measures are those of `BeatShapes`, and all NaN where there was no ECG.

    `labels` gives each beat's class. A night from an earlier release has none until it is rescored.
    """

    times_s: FloatArray
    quality: FloatArray
    amplitude: FloatArray
    qrs_area: FloatArray
    qrst_area: FloatArray
    rr_area: FloatArray
    # The `classes`, `intervals` and `rhythm` of `BeatLabels` as three rows, with NaN for no label.
    label_codes: FloatArray | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def from_tables(cls, beats: FloatArray, shapes: FloatArray, labels: FloatArray | None = None) -> Self:
        """Build the arrays from the rows of `BEATS`, `SHAPES` and `LABELS`. A beat with no row gets NaN."""
        times_s, quality = beats.T.copy()
        codes = _by_beat(times_s, labels) if labels is not None and len(labels) else None
        return cls(times_s, quality, *_by_beat(times_s, shapes), label_codes=codes)

    @property
    def labels(self) -> NDArray[np.str_]:
        """Each beat's class in ANSI/AAMI EC57: "N" normal, "S" early, "V" wide, or "Q" for cannot be told."""
        return np.asarray(np.take(list(BEAT_CLASSES), self.codes_of(slice(None))[0].astype(int)))

    @property
    def intervals(self) -> FloatArray:
        """What is known of the interval that ends at each beat, as in `BeatLabels`."""
        return np.asarray(self.codes_of(slice(None))[1])

    def label_rows(self) -> FloatArray:
        """Return the rows of `LABELS`. A beat that was never labelled has none."""
        if self.label_codes is None:
            return np.empty((0, len(LABELS.columns)))
        return np.column_stack([self.times_s, *self.label_codes]).compress(self.label_codes[0] >= 0, axis=0)

    def codes_of(self, kept: slice) -> FloatArray:
        """Return the `label_codes` of some beats. One that was never labelled is unsure."""
        unlabelled = np.array([[UNSURE], [TIMED], [REGULAR]], np.float64)
        if self.label_codes is None:
            return unlabelled.repeat(len(self.times_s[kept]), axis=1)
        codes = self.label_codes[:, kept]
        return np.where(np.isnan(codes), unlabelled, codes)

    def tables(self) -> tuple[FloatArray, FloatArray]:
        """Return the rows of `BEATS` and of `SHAPES`. Beats with no measures have no row in `SHAPES`."""
        shapes = np.column_stack([getattr(self, name) for name in SHAPES.columns])
        return np.column_stack([self.times_s, self.quality]), shapes[~np.isnan(shapes[:, 1:]).all(axis=1)]


def _by_beat(times_s: FloatArray, rows: FloatArray) -> FloatArray:
    """Return a table's columns after the time, with a value for every beat, or NaN if it has no row."""
    values = np.full((rows.shape[1] - 1, len(times_s)), np.nan)
    if len(times_s):
        places = np.minimum(times_s.searchsorted(rows[:, 0]), len(times_s) - 1)
        found = times_s[places] == rows[:, 0]
        values[:, places[found]] = rows[found, 1:].T
    return values


class Details:
    """A mutable container for the parts and side channels of a night, or of some minutes of one."""

    def __init__(self) -> None:
        self.records: dict[str, dict[float, Any]] = defaultdict(dict)  # By part, then by start.
        self.side_samples: list[SideSamples] = []
        self._rows: dict[str, array[float]] = {}  # By part, row after row.

    @classmethod
    def of(cls, night: Any) -> Self:
        """Return the parts and side channels of a `Night`, in a new container."""
        details = cls()
        details.side_samples += night.side_samples
        for table, rows in zip((BEATS, SHAPES), night.heartbeats.tables(), strict=True):
            details.add_rows(table, rows)
        details.add_rows(LABELS, night.heartbeats.label_rows())
        for part in named_parts():
            for item in getattr(night, part.name):
                details.add(part, item)
        return details

    def night_fields(self) -> dict[str, Any]:
        """Return the contents as keyword arguments for `Night`."""
        found: dict[str, Any] = {
            "heartbeats": Heartbeats.from_tables(*self.tables(), self.rows(LABELS)),
            "side_samples": unbroken_runs(self.side_samples),
        }
        for part in named_parts():
            if isinstance(part, Records):
                found[part.name] = tuple(self.records[part.name].values())
            else:
                found[part.name] = tuple(part.kind(*row) for row in self.rows(part).tolist())
        return found

    def add(self, part: Part, item: Any) -> None:
        """Add an item to a part. An item of a `Table` may hold one row, or an array for each column."""
        if isinstance(part, Records):
            self.records[part.name][item.start_s] = item
            return
        values = part.values_of(item)
        if isinstance(values[0], np.ndarray):
            self.add_rows(part, np.array(values).T)
        else:
            self._rows_of(part).extend(values)

    def add_rows(self, part: Table, rows: FloatArray) -> None:
        self._rows_of(part).frombytes(np.asarray(rows, np.float64).tobytes())

    def rows(self, part: Table) -> FloatArray:
        return np.array(self._rows.get(part.name, ())).reshape(-1, len(part.columns))

    def filled_tables(self) -> list[tuple[Table, FloatArray]]:
        """Return each `Table` part that has any rows, with a copy of those rows."""
        return [(part, self.rows(part)) for part in table_parts() if self._rows.get(part.name)]

    def between(self, start_s: float, end_s: float) -> Details:
        """Return the contents from `start_s` to `end_s`, with times counted from `start_s`."""
        kept = Details()
        for part in record_parts():
            for item in self.records[part.name].values():
                if inside := _clipped(item, start_s, end_s):
                    kept.add(part, inside)
        for table, rows in self.filled_tables():
            rows = rows[(rows[:, 0] > start_s - SAME_TIME_S) & (rows[:, 0] < end_s + SAME_TIME_S)]
            rows[:, 0] = np.maximum(rows[:, 0] - start_s, 0.0)
            kept.add_rows(table, rows)
        runs = (run.between(start_s, end_s) for run in self.side_samples)
        kept.side_samples += (replace(run, start_s=run.start_s - start_s) for run in runs if len(run.values))
        return kept

    def add_ecg_parts(self, other: Details, shift_s: float = 0.0) -> None:
        """Prepend the rows of `other` that only an ECG can give, with their times moved `shift_s` later."""
        for table, rows in other.filled_tables():
            if table.needs_ecg:
                rows[:, 0] += shift_s
                self._rows[table.name] = array("d", rows.tobytes()) + self._rows_of(table)

    @property
    def epochs(self) -> list[Epoch]:
        return list(self.records[EPOCHS.name].values())

    @property
    def gaps(self) -> dict[float, Outage]:
        return self.records[GAPS.name]

    def tables(self) -> tuple[FloatArray, FloatArray]:
        """Return the rows of `BEATS` and the rows of `SHAPES`."""
        return self.rows(BEATS), self.rows(SHAPES)

    def _rows_of(self, part: Table) -> array[float]:
        if part.name not in self._rows:
            self._rows[part.name] = array("d")
        return self._rows[part.name]


def _clipped(item: Any, start_s: float, end_s: float) -> Any:
    """Return a record with its times counted from `start_s`, or None if it lies outside the range.

    A record with an `end_s` is cut to the range. Any other is kept if it starts inside.
    """
    if not hasattr(item, "end_s"):
        is_inside = start_s - SAME_TIME_S < item.start_s < end_s - SAME_TIME_S
        return replace(item, start_s=item.start_s - start_s) if is_inside else None
    first_s, last_s = max(item.start_s, start_s), min(item.end_s, end_s)
    return replace(item, start_s=first_s - start_s, end_s=last_s - start_s) if first_s < last_s else None


def outside(
    runs: Iterable[SideSamples], channel: str, spans_s: Iterable[tuple[float, float]]
) -> list[SideSamples]:
    """Return the runs of side samples, without what `channel` holds between each of these starts and ends."""
    kept = list(runs)
    for start_s, end_s in spans_s:
        same = [run for run in kept if run.channel == channel]
        rest = (run.between(*ends_s) for run in same for ends_s in ((-np.inf, start_s), (end_s, np.inf)))
        kept = [run for run in kept if run.channel != channel] + [run for run in rest if len(run.values)]
    return kept


def unbroken_runs(blocks: Iterable[SideSamples]) -> tuple[SideSamples, ...]:
    """Sort blocks of side samples by channel and time, and merge those that follow on without a break."""
    runs: list[list[SideSamples]] = []
    for block in sorted(blocks, key=lambda block: (block.channel, block.start_s)):
        last = runs[-1][-1] if runs else None
        same = last and (last.channel, last.sample_rate_hz) == (block.channel, block.sample_rate_hz)
        if not (last and same and math.isclose(last.end_s, block.start_s, rel_tol=0, abs_tol=SAME_TIME_S)):
            runs.append([])
        runs[-1].append(block)
    return tuple(replace(run[0], values=np.concatenate([block.values for block in run])) for run in runs)
