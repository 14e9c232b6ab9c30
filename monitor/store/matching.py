"""Recognise a backup's night in a store, where it may since have been moved, joined, split or redated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.night.parts import BEATS
from monitor.store.contents import SPLIT
from monitor.store.copying import named_rows
from monitor.store.database import Connection
from monitor.store.losses import LOSS_COLUMN
from monitor.store.reading import read_table

Identity: TypeAlias = tuple[object, ...]

NO_SUBJECT, NO_DATE = "unknown", "1970-01-01"  # Those of a salvaged night whose own are lost.
_SAME_BEAT_S = 0.02  # By chance, one beat in 25 lies this near to a beat of another heart.
_LEAST_SHARED_BEATS = 30


@dataclass(frozen=True)
class Stored:
    """A night in a store or a backup: its row of `nights`, with its length, `loss` and two flags."""

    db: Connection
    row: dict[str, Any]

    @property
    def id(self) -> int:
        return int(self.row["id"])

    @property
    def lineage(self) -> tuple[float, str]:
        """When it was first saved, and from which device. The parts that it is split into share this."""
        return self.row["saved_unix_s"], self.row["device"]

    @cached_property
    def start_unix_s(self) -> float:
        """When it began, or NaN if that is unknown."""
        try:
            return datetime.fromisoformat(self.row["started_at"]).timestamp()
        except (TypeError, ValueError, OverflowError, OSError):
            return math.nan

    def beats_s(self) -> FloatArray:
        return read_table(self.db, self.id, BEATS)[:, 0]


def stored_nights(db: Connection, where: str = "1", *values: object) -> list[Stored]:
    """Return the nights that meet the SQL condition `where`, in the order of their ids."""
    query = f"""SELECT nights.*, duration_s, beats, {LOSS_COLUMN},
            EXISTS (SELECT 1 FROM night_parts WHERE night = id) AS is_joined,
            EXISTS (SELECT 1 FROM marks WHERE night = id AND mark = '{SPLIT}') AS is_split
        FROM nights LEFT JOIN summaries ON night = id WHERE {where} ORDER BY id"""
    return [Stored(db, row) for row in named_rows(db, query, *values)]


def identity(night: Stored) -> Identity:
    """Return what a night has in common with a copy of it that was not joined, split or redated since."""
    return *night.lineage, night.row["started_at"], night.row["source"], night.row["fingerprint"]


def copies_of(night: Stored, nights: list[Stored], known: Mapping[Identity, Stored]) -> dict[int, float]:
    """Return the id of each of `nights` that holds all or part of `night`, and where in `night` it begins.

    `known` has every night of the backup. The unchanged copy of one is not taken for another, as it could be
    where two recordings overlap, or where the same file was saved for two subjects.
    """
    found = {}
    for other in nights:
        twin = known.get(identity(other))
        # A night of a salvage has no length until its turn comes.
        is_unchanged = twin and twin.row["duration_s"] in (None, other.row["duration_s"])
        if is_unchanged and identity(other) == identity(night):
            return {other.id: 0.0}
        if not is_unchanged and (start_s := _start_in(night, other)) is not None:
            found[other.id] = start_s
    return found


def _start_in(night: Stored, other: Stored) -> float | None:
    """Return the seconds from the start of `night` to that of `other`, or None if they share no recording."""

    def same(column: str) -> bool:
        return bool(night.row[column] == other.row[column])

    after_s = other.start_unix_s - night.start_unix_s
    overlaps = -other.row["duration_s"] < after_s < night.row["duration_s"]
    if identity(night) == identity(other):
        return 0.0
    if night.lineage == other.lineage and overlaps:
        return after_s
    is_same_file = night.row["fingerprint"] and same("fingerprint") and (same("source") or same("started_at"))
    if is_same_file and same("subject"):
        return 0.0
    is_joined = night.row["is_joined"] or other.row["is_joined"]
    if overlaps and (is_joined or same("device")) and _share_beats(night, other, after_s):
        return after_s
    if overlaps and is_joined and same("subject") and same("simulated"):
        return after_s  # Where two recordings overlap, a join keeps the beats of only one.
    if same("id") and (same("device") or other.row["loss"]) and _share_beats(night, other, 0.0):
        return 0.0  # Its start has been corrected, or was lost.
    return None


def _share_beats(night: Stored, other: Stored, after_s: float) -> bool:
    """Tell whether most beats coincide while both nights have any, if `other` begins `after_s` later."""
    own_s, others_s = night.beats_s(), other.beats_s() + after_s
    if not (len(own_s) and len(others_s)):
        return False
    next_s = others_s[others_s.searchsorted(own_s - _SAME_BEAT_S).clip(max=len(others_s) - 1)]
    apart_s = np.abs(next_s - own_s)
    return bool((apart_s <= _SAME_BEAT_S).sum() >= max(_LEAST_SHARED_BEATS, (apart_s < 2).sum() / 2))
