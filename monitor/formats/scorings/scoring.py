"""A person's or a machine's scoring of a night, and how it is laid over a recording."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.recording import counted
from monitor.formats.text.notation import ANONYMOUS_DATE, seconds_to_clock
from monitor.limits import DAY_S, check_duration
from monitor.remedies import Message, Remedy

SHORTEST_EVENT_S = 10.0  # By definition. An event that is only flagged is given this length.
MIN_OVERLAP_S = SHORTEST_EVENT_S / 2  # So even the shortest event, split evenly, marks an epoch.
MANY_EVENTS = 20  # This many events, all in one part of the night, suggest that only that part was scored.

# A scoring with this share of events is more likely misread than true. Real events have breaths between them,
# whereas labelled epochs may follow each other: the worst night of Apnea-ECG is apnea in 98 % of its minutes.
MOST_OF_TIME = 0.9
MOST_OF_EPOCHS = 0.99
USUAL_EPOCH_S = 30.0
UNTYPED = "no type given"
MAX_TYPES_NAMED = 30


class RowCount(NamedTuple):
    """How many of a scoring's rows have one type, and whether that type counts as an event."""

    type: str  # As the file names it.
    is_counted: bool  # The type counts as an apnea or hypopnea.
    rows: int


@dataclass(frozen=True, eq=False)
class Scoring:
    """Apneas and hypopneas, in seconds from `origin`. Lay it over a recording with `align`."""

    name: str
    events_s: FloatArray  # A row of onset and end for each event.
    origin: datetime | time | None = None  # The clock at time zero, with its date where that is known.
    scored_s: FloatArray | None = None  # The stretches that were scored. None where the file does not say.
    by_epoch: bool = False  # The events are whole labelled epochs, not onsets and durations.
    needs_clock: bool = False  # The times are clock times, which mean nothing without the recording's start.
    warnings: tuple[str, ...] = ()
    row_counts: tuple[RowCount, ...] = ()  # What the file held, the commonest type first.
    is_treated: bool = False  # It is a CPAP's log, and `scored_s` is the time with the mask on.
    asleep_s: FloatArray | None = None  # The stretches of sleep. None where the file has no stages.

    @property
    def ahi(self) -> float | None:
        """The apnea-hypopnea index: events for each hour of sleep, or with no stages for each scored hour.

        An event counts if any of it lies in sleep. The index is None for labelled epochs, which are not
        events, and where the file does not say how long was scored.
        """
        spans_s = self.scored_s if self.asleep_s is None else self.asleep_s
        if self.by_epoch or spans_s is None or not len(spans_s):
            return None
        total_s = _covered_s(spans_s, np.array([spans_s.min(), spans_s.max()]))[0]
        count = np.count_nonzero(_covered_s(spans_s, self.events_s.ravel())[::2]) if len(self.events_s) else 0
        return round(float(3600 * count / total_s), 1) if total_s else None

    @property
    def lists_epochs(self) -> bool:
        """Whether the events may be labelled epochs or runs of them, since all last whole epochs.

        This can hold even if the file calls them events.
        """
        end_s = np.inf if self.scored_s is None else self.scored_s.max(initial=0)
        # With no type, rows of 30 s are more likely sleep stages.
        step_s = 60.0 if any(count.type == UNTYPED for count in self.row_counts) else USUAL_EPOCH_S
        uncut_s = np.diff(self.events_s[(self.events_s[:, 0] > 0) & (self.events_s[:, 1] < end_s)])
        return self.by_epoch or not (uncut_s.round(1) % step_s).any()

    @property
    def surely_lists_epochs(self) -> bool:
        """Whether the events are labelled epochs beyond chance.

        All must last whole epochs, and either be many or begin and end where epochs do.
        """
        count = len(self.events_s)
        step_s = USUAL_EPOCH_S if count > 1 else 60.0  # A lone timed event may well last 30 s.
        is_on_grid = count > 0 and not (self.events_s.round(1) % step_s).any()
        return self.by_epoch or (self.lists_epochs and (is_on_grid or count >= MANY_EVENTS))

    def describe(self) -> str:
        """Say in one line how many rows of each type were counted as events, and how many left out."""
        kept = [count for count in self.row_counts if count.is_counted]
        left = [count for count in self.row_counts if not count.is_counted]
        if not self.row_counts:
            return f"{self.name}: {counted(len(self.events_s), 'event')}."
        words = f"{self.name}: counted as apnea or hypopnea, {_listed(kept)}. Left out, {_listed(left)}."
        if not self.is_treated or self.scored_s is None:
            return words
        if not len(self.scored_s):
            return f"{words} Nothing beside it says when the mask was on, so only its events are scored."
        worn_s = _covered_s(self.scored_s, np.array([self.scored_s.min(), self.scored_s.max()]))[0]
        return f"{words} Only the {worn_s / 60:,.0f} min with the mask on are scored."

    def excess(self) -> float | None:
        """Return the share of an aligned scoring that is events, if it is implausibly high, or else None."""
        if self.scored_s is None or not len(self.events_s) or not len(self.scored_s) or self.is_treated:
            return None
        end_s = float(self.scored_s.max())
        labels = self.labels(int(end_s // USUAL_EPOCH_S), USUAL_EPOCH_S)
        if (of_epochs := (labels == 1).sum() / max((labels >= 0).sum(), 1)) >= MOST_OF_EPOCHS:
            return float(of_epochs)
        if self.lists_epochs:
            return None
        covered_s, scored_s = (_covered_s(s, np.array([0, end_s]))[0] for s in (self.events_s, self.scored_s))
        return float(covered_s / scored_s) if covered_s >= MOST_OF_TIME * scored_s > 0 else None

    def align(
        self, started_at: datetime | time | None, duration_s: float, offset_s: float = 0.0
    ) -> "Scoring":
        """Return the scoring with its times counted from a recording's start, and cut to that recording.

        `started_at` is when the recording began, if known, and `duration_s` its length in seconds. `offset_s`
        moves the scoring that many seconds later. Warnings are added if it does not seem to fit.
        """
        if not np.isfinite(offset_s):
            raise InputError("the offset must be a number of seconds, as in --offset -90.")
        shift_s, doubts = self._shift(started_at, duration_s, offset_s)
        events_s = self.events_s + shift_s + offset_s
        scored_s = None if self.scored_s is None else self.scored_s + shift_s + offset_s
        inside = (events_s[:, 1] > 0) & (events_s[:, 0] < duration_s)
        doubts += self._misfits(events_s, inside, scored_s, duration_s)
        if scored_s is None:
            # Times that are counted from a log's start say nothing of what came before it.
            starts_s = -np.inf if self.needs_clock else shift_s + offset_s
            scored_s = _presumed_scored(events_s, inside, duration_s).clip(starts_s)
        return replace(
            self,
            events_s=events_s[inside].clip(0, duration_s),
            origin=started_at,
            scored_s=scored_s.clip(0, duration_s),
            asleep_s=None
            if self.asleep_s is None
            else (self.asleep_s + shift_s + offset_s).clip(0, duration_s),
            needs_clock=False,
            warnings=(*self.warnings, *doubts),
        )

    def labels(self, n_epochs: int, epoch_s: float) -> NDArray[np.int8]:
        """Label `n_epochs` epochs of `epoch_s` seconds: 1 for apnea, 0 for normal and -1 for not scored.

        An epoch is apnea when events cover 5 s of it, or half of it if that is less. Labelled epochs must
        cover half of it.
        """
        edges_s = np.linspace(0, n_epochs * epoch_s, n_epochs + 1)
        half_s = epoch_s / 2
        needed_s = half_s if self.by_epoch else min(MIN_OVERLAP_S, half_s)
        labels = np.zeros(n_epochs, np.int8)
        if self.scored_s is not None:
            labels[_covered_s(self.scored_s, edges_s) < half_s] = -1
        labels[_covered_s(self.events_s, edges_s) >= needed_s] = 1
        return labels

    def _shift(
        self, started_at: datetime | time | None, duration_s: float, offset_s: float
    ) -> tuple[float, list[str]]:
        """Return where the scoring's time zero falls in the recording, in seconds, and any warnings."""
        origin = self.origin
        if origin is None or started_at is None:
            if self.needs_clock and len(self.events_s) and not offset_s:
                raise InputError(
                    f"{self.name} gives clock times, and the recording does not say when it began. "
                    "Give that, as in --start 23:05:30, or --start 00:00 if the times count from its start."
                )
            return 0.0, []
        if isinstance(origin, datetime) and origin.tzinfo:
            origin = origin.astimezone(started_at.tzinfo)
        by_clock_s = seconds_to_clock(started_at, origin)
        known_s = self.events_s if self.scored_s is None or not len(self.scored_s) else self.scored_s
        spans_s = known_s + offset_s

        def overlap_s(shift_s: float) -> float:
            return float(_covered_s(spans_s + shift_s, np.array([0, duration_s]))[0])

        shift_s = max((by_clock_s + days * DAY_S for days in (0, -1, 1)), key=overlap_s)
        if isinstance(origin, datetime) and isinstance(started_at, datetime):
            by_date_s = (origin.replace(tzinfo=None) - started_at.replace(tzinfo=None)).total_seconds()
            if overlap_s(by_date_s) or not overlap_s(shift_s):
                return by_date_s, []
            if ANONYMOUS_DATE not in (origin.date(), started_at.date()):
                return shift_s, [
                    f"{self.name} is dated {origin:%Y-%m-%d} and the recording {started_at:%Y-%m-%d}. "
                    "They are aligned by time of day: check that they are the same night."
                ]
        elif self.needs_clock and overlap_s(shift_s) < overlap_s(0.0) / 2 and spans_s.max() <= duration_s:
            return 0.0, [
                f"the times in {self.name} do not fit the recording as clock times, so they are counted from "
                "its start. Check that they are the same night."
            ]
        return shift_s, []

    def _misfits(
        self, events_s: FloatArray, inside: NDArray[np.bool_], scored_s: FloatArray | None, duration_s: float
    ) -> list[str]:
        """Return a warning if the aligned scoring covers too little of the recording, or lies outside it."""
        remedy = Remedy.CHECK_NIGHT_OR_MOVE
        if scored_s is not None and not self.is_treated:  # The mask is often off for hours.
            share = _covered_s(scored_s, np.array([0, duration_s]))[0] / max(duration_s, 1.0)
            if share < 0.8:
                return [Message(f"{self.name} covers only {share:.0%} of the recording.", remedy)]
        outside = int((~inside).sum())
        if outside > 0.02 * len(inside):
            events = f"{outside:,} of the {counted(len(inside), 'event')} in {self.name}"
            return [Message(f"{events} fall outside the recording.", remedy)]
        if scored_s is None and len(events_s) >= MANY_EVENTS and np.ptp(events_s) < duration_s / 3:
            return [Message(f"the events in {self.name} all lie in under a third of the recording.", remedy)]
        return []


def count_rows(types: Iterable[str], are_counted: Iterable[bool]) -> tuple[RowCount, ...]:
    """Count a scoring's rows by type, the commonest first. `are_counted` says which rows are events."""
    rows = Counter(zip((name or UNTYPED for name in types), map(bool, are_counted), strict=True))
    return tuple(RowCount(*kind, count) for kind, count in rows.most_common())


def _listed(counts: list[RowCount]) -> str:
    """Put counts in words, as in `12 rows (Hypopnea 9, Apnea 3)`."""
    parts = [f"{count.type[:40]} {count.rows:,}" for count in counts[:MAX_TYPES_NAMED]]
    if rest := counts[MAX_TYPES_NAMED:]:
        parts.append(f"{counted(len(rest), 'other type')} {sum(count.rows for count in rest):,}")
    return f"{counted(sum(count.rows for count in counts), 'row')} ({', '.join(parts)})" if parts else "none"


def bounds(
    name: str, onsets_s: FloatArray | list[float], durations_s: FloatArray | list[float] | float
) -> FloatArray:
    """Return sorted rows of onset and end, without repeats. An event with no duration is given 10 s.

    `name` is the file's, for the error if the events span longer than a recording may.
    """
    onsets = np.asarray(onsets_s, dtype=np.float64)
    durations = np.asarray(durations_s, dtype=np.float64)
    rows = np.column_stack([onsets, onsets + np.where(durations > 0, durations, SHORTEST_EVENT_S)])
    if len(rows):
        check_duration(name, float(np.ptp(rows)))
    return np.unique(rows, axis=0)


def _presumed_scored(events_s: FloatArray, inside: NDArray[np.bool_], duration_s: float) -> FloatArray:
    """Guess which stretch of a recording was scored, for an event list that does not say.

    It is the whole recording if every event is inside it. A list that overhangs one end may miss the other,
    so it counts only from its first event to its last.
    """
    if inside.all():
        return np.array([[0.0, duration_s]])
    return np.array([[events_s.min(), events_s.max()]]) if inside.any() else np.empty((0, 2))


def _covered_s(spans_s: FloatArray, edges_s: FloatArray) -> FloatArray:
    """Return, for each pair of neighbouring edges, how many seconds between them the spans cover.

    Time that several spans cover counts once.
    """
    if not len(spans_s):
        return np.zeros(len(edges_s) - 1)
    onsets_s, ends_s = spans_s[np.argsort(spans_s[:, 0])].T
    ends_s = np.maximum.accumulate(ends_s)
    onsets_s = np.maximum(onsets_s, np.concatenate([onsets_s[:1], ends_s[:-1]]))
    totals_s = np.cumsum(ends_s - onsets_s)
    knots_s = np.column_stack([onsets_s, ends_s]).ravel()
    so_far_s = np.column_stack([totals_s - (ends_s - onsets_s), totals_s]).ravel()
    covered_s: FloatArray = np.diff(np.interp(edges_s, knots_s, so_far_s)).round(6)
    return covered_s
