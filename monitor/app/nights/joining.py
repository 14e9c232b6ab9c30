"""Join a subject's several recordings of one night into a single stored night."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import combinations
from pathlib import PurePath

import numpy as np

from monitor.analysis.stored import stable_shares
from monitor.config import StoreSettings
from monitor.events import Block, FloatArray, SideSamples, Span
from monitor.formats import Recording
from monitor.formats.text.notation import ANONYMOUS_DATE
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.night.calendar import SHORTEST_NIGHT, goes_on
from monitor.night.local_time import seconds_between
from monitor.night.matching import best_match, heart_rate_by_second
from monitor.night.parts import Details, unbroken_runs
from monitor.remedies import Message, Remedy
from monitor.store import Entry, Store
from monitor.timebase.spans import moved, part_of, spans, stitched

JOINER = " + "  # Separates the files' names in a joined night's source.
MAX_CLOCK_ERROR_S = 120  # The most that the clocks of two recordings of one heart may differ.
SAME_HEART_CORRELATION = 0.8  # Heart rates that correlate this well are taken to be of one person.
SAME_HEART_BPM = 1.0  # A rate too steady to correlate must agree this well instead.
FEWEST_SHARED_S = 10  # With fewer seconds of heart rate in both, two recordings cannot be compared.
# An overlap below this share of the shorter recording comes from clocks that differ, and is not compared.
BRIEF_OVERLAP = 0.05

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Part:
    """One of the recordings that are being joined, with its place in the joined night."""

    entry: Entry
    night: Night
    recording: Recording
    start_s: float  # Where the recording starts in the joined night.

    @property
    def end_s(self) -> float:
        return self.start_s + self.night.duration_s

    @cached_property
    def heart_rate_bpm(self) -> FloatArray:
        return heart_rate_by_second(self.night)

    @property
    def edges_s(self) -> FloatArray:
        """The times in the joined night at which this recording's `merit` can change."""
        gaps = [end_s for gap in self.night.gaps for end_s in (gap.start_s, gap.end_s)]
        starts_s = [epoch.start_s for epoch in self.night.epochs]
        return np.asarray(self.start_s + np.array([0.0, *starts_s, *gaps, self.night.duration_s]))

    def merit(self, times_s: FloatArray) -> FloatArray:
        """Rank how good this recording is at each of the joined night's `times_s`. Higher is better.

        The ranks are 5 for assessed ECG, 4 for assessed beats, 3 and 2 for ECG and beats that were not
        assessed, 1 for a gap, and 0 outside the recording.
        """
        night, own_s = self.night, times_s - self.start_s
        assessed = np.array([*(epoch.label != "unknown" for epoch in night.epochs), False])
        epochs = np.searchsorted([epoch.start_s for epoch in night.epochs], own_s) - 1
        in_gap = np.searchsorted([end for gap in night.gaps for end in (gap.start_s, gap.end_s)], own_s) % 2
        signal_merit = 3 if self.entry.has_ecg else 2
        merit = np.where(in_gap, 1.0, np.where(assessed[epochs], signal_merit + 2, signal_merit))
        return np.where((own_s > 0) & (own_s < night.duration_s), merit, 0.0)


def join_night(store: Store, settings: StoreSettings, night_id: int, model: Model) -> list[int]:
    """Join a stored night with the subject's other recordings of that night, and judge the whole.

    Returns the ids of all the nights that were joined, beginning with the id that the joined night keeps. If
    there is nothing to join, that is `[night_id]`.
    """
    newest = store.entry(night_id).whole
    others = [entry.whole for entry in store.entries(newest.subject) if entry.id != night_id]
    group = _same_night(newest, others, settings.resume_within_h)
    parts = _parts(store, group) if len(group) > 1 else []
    if strangers := [pair for pair in combinations(parts, 2) if not _may_be_one_heart(*pair)]:
        first, second = sorted(part.entry.id for part in strangers[0])
        cause = f"nights {first} and {second} overlap, but their heartbeats differ, so they stay apart."
        _log.warning(Message(cause, Remedy.CHECK_STARTS))
    if strangers or not parts:
        return [night_id]

    in_order = sorted(parts, key=lambda part: part.start_s)
    names = (name for part in in_order for name in part.entry.source.split(JOINER))
    units = {part.entry.unit for part in parts if part.entry.has_ecg}
    whole = replace(
        in_order[0].recording,
        name=JOINER.join(dict.fromkeys(PurePath(name).name or name for name in names)),
        unit=units.pop() if len(units) == 1 else None,
    )
    draft = store.draft(newest.subject, model, whole.started_at, whole)
    if all(part.entry.origin == "live" for part in parts):
        # The joined night stays a live one, so that its monitor can still resume it.
        draft = store.draft_like(in_order[0].entry, model, whole.started_at)
    cautions = tuple(dict.fromkeys(caution for part in in_order for caution in part.recording.cautions))
    night = analyze_blocks(draft.passing(_blocks(parts)), None, model, whole.started_at, cautions)
    night_ids = store.save_joined(group, draft, _with_ecg_parts(night, parts), _trim_s(store, parts))
    stable_shares(store, [store.entry(night_ids[0])])
    return night_ids


def join_again(store: Store, settings: StoreSettings, night_id: int, model: Model) -> int:
    """Let a recording that was kept apart join the rest of its night, and return the resulting night's id."""
    store.allow_join(store.entry(night_id).id)
    night_ids = join_night(store, settings, night_id, model)
    if len(night_ids) == 1:
        _log.warning(
            f"no other recording of this subject goes with night {night_id}. Check its date and start."
        )
    return night_ids[0]


def _same_night(newest: Entry, others: Sequence[Entry], resume_within_h: float) -> list[Entry]:
    """Return `newest`, followed by the recordings in `others` that belong to the same night.

    A recording belongs if it closely follows or precedes `newest`, or another recording that belongs.
    """

    def start(entry: Entry) -> datetime | None:
        """Return a recording's start, or None if it must not be joined or its start cannot be trusted."""
        is_free = entry.state != "recording" and not (entry.simulated or entry.kept_apart)
        is_free &= not entry.excluded or _holds(entry, newest)
        # A replay's start may be when it was replayed, and not when it was recorded.
        is_sure = entry.started_at and entry.started_at.date() != ANONYMOUS_DATE and entry.origin != "replay"
        return entry.started_at if is_free and is_sure else None

    def follows(one: Entry, other: Entry) -> bool:
        """Tell whether `other` starts no earlier than `one`, and continues the same sleep."""
        earlier, later = start(one), start(other)
        if not (earlier and later and timedelta(0) <= other.date - one.date <= timedelta(1)):
            return False
        after_s = seconds_between(earlier, later)
        is_same = one.date == other.date or after_s < SHORTEST_NIGHT.total_seconds()
        length_s = one.summary.duration_s
        return is_same and after_s >= 0 and goes_on(earlier, length_s, after_s - length_s, resume_within_h)

    group = [newest]
    for known in group:
        group += [one for one in others if one not in group and (follows(known, one) or follows(one, known))]
    return group


def _holds(night: Entry, other: Entry) -> bool:
    """Tell whether `other` lies wholly within `night`, so that it may be one of its files saved again."""
    if not (night.started_at and other.started_at) or night.id == other.id:
        return False
    after_s = seconds_between(night.started_at, other.started_at)
    return -1 <= after_s <= night.summary.duration_s - other.summary.duration_s + 1


def _parts(store: Store, entries: Sequence[Entry]) -> list[_Part]:
    """Load these stored nights, and place each on a timeline that begins at the earliest start."""
    starts = [entry.started_at for entry in entries if entry.started_at]
    starts_s = [seconds_between(starts[0], start) for start in starts]
    return [
        _Part(entry, *store.load_recording(entry.id, whole=True), start_s - min(starts_s))
        for entry, start_s in zip(entries, starts_s, strict=True)
    ]


def _may_be_one_heart(one: _Part, other: _Part) -> bool:
    """Tell whether two recordings may be of one person, from their heart rates where they overlap.

    An overlap that is too brief to compare passes. The check matters because a join keeps only one of the
    recordings where they overlap.
    """
    start_s, end_s = max(one.start_s, other.start_s), min(one.end_s, other.end_s)
    if end_s - start_s <= min(
        BRIEF_OVERLAP * min(one.night.duration_s, other.night.duration_s), MAX_CLOCK_ERROR_S
    ):
        return True
    ours, theirs = (
        part.heart_rate_bpm[int(start_s - part.start_s) :][: int(end_s - start_s)] for part in (one, other)
    )
    seconds = min(len(ours), len(theirs))
    differences = np.abs(ours[:seconds] - theirs[:seconds])
    if np.isfinite(differences).sum() < FEWEST_SHARED_S or np.nanmean(differences) < SAME_HEART_BPM:
        return True
    reach_s = min(MAX_CLOCK_ERROR_S, seconds / 4)
    return best_match(ours, theirs, -reach_s, reach_s).correlation >= SAME_HEART_CORRELATION


def _blocks(parts: Sequence[_Part]) -> Iterator[Block]:
    """Yield the joined night's blocks, taking each moment from the recording with the highest `merit`.

    On a tie, the recording that comes first in `parts` wins.
    """
    edges_s = np.unique(np.concatenate([part.edges_s for part in parts]))
    merits = np.array([part.merit((edges_s[:-1] + edges_s[1:]) / 2) for part in parts])
    chosen = np.where(merits.any(axis=0), merits.argmax(axis=0), -1)

    def used(index: int) -> Iterator[Span]:
        """Yield the spans that are taken from `parts[index]`, on the joined night's timeline."""
        windows_s = edges_s[np.diff(chosen == index, prepend=False, append=False)].reshape(-1, 2)
        for own in spans(parts[index].recording.blocks()):
            span = moved(own, parts[index].start_s)
            for start_s, end_s in windows_s[
                (windows_s[:, 0] < span.end_s) & (windows_s[:, 1] > span.start_s)
            ]:
                yield from part_of(span, start_s, end_s)

    yield from unbroken_runs(_side_samples(parts))
    yield from stitched(heapq.merge(*map(used, range(len(parts))), key=lambda span: span.start_s))


def _side_samples(parts: Sequence[_Part]) -> list[SideSamples]:
    """Merge the recordings' side channels, such as SpO2. Where they overlap, the first in `parts` wins."""
    kept: list[SideSamples] = []
    for part in parts:
        runs = [replace(run, start_s=run.start_s + part.start_s) for run in part.night.side_samples]
        for held in kept:
            same = [run for run in runs if run.channel == held.channel]
            runs = [run for run in runs if run.channel != held.channel]
            for ends in (-np.inf, held.start_s), (held.end_s, np.inf):
                outside = (run.between(*ends) for run in same)
                runs += (run for run in outside if len(run.values))
        kept += runs
    return kept


def _with_ecg_parts(night: Night, parts: Sequence[_Part]) -> Night:
    """Return the joined night with the ECG-derived measures, sample rate and ending of its recordings.

    A recording whose ECG was not kept is analysed from its beats, which cannot give those measures again.
    """
    details = Details.of(night)
    for part in reversed(parts):
        details.add_ecg_parts(Details.of(part.night), part.start_s)
    rates_hz = (one.sample_rate_hz for one in (night, *(part.night for part in parts)))
    return replace(
        night,
        **details.night_fields(),
        sample_rate_hz=next(filter(None, rates_hz), None),
        ended_by=max(parts, key=lambda part: part.end_s).night.ended_by,
    )


def _trim_s(store: Store, parts: Sequence[_Part]) -> tuple[float, float] | None:
    """Return the trim that the joined night inherits from its recordings, or None.

    A recording's trimmed start or end is kept only if that recording begins or ends the joined night.
    """
    duration_s = max(part.end_s for part in parts)
    start_s, end_s = 0.0, duration_s
    for part in parts:
        trim_s = store.entry(part.entry.id).trim_s
        if trim_s and part.start_s < 1:
            start_s = max(start_s, trim_s[0])
        if trim_s and part.end_s > duration_s - 1:
            end_s = min(end_s, part.start_s + trim_s[1])
    return (start_s, end_s) if start_s < end_s and (start_s, end_s) != (0.0, duration_s) else None
