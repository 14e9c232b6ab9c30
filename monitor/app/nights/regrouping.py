"""Judge the nights that recordings were regrouped into, and store them all in one step.

Every join, split and move goes this way: the nights are taken apart, their contents are pooled or shared out
by the rules of `store/contents.py`, and the results are judged. Nothing is written until all of that is done.
"""

import heapq
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from monitor.analysis.stored import stable_shares
from monitor.app.nights.spo2_alignment import ring_cautions
from monitor.events import Block, FloatArray, SideSamples, Span
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.night.additions import Addition
from monitor.night.parts import Details, outside, unbroken_runs
from monitor.night.rings import Heart, Use, check_ring, merged_spo2
from monitor.store import Store
from monitor.store.contents import Contents, owners, shared_out
from monitor.store.joins import Part, joint_trim_s, trim_inside
from monitor.store.replacing import NewNight
from monitor.timebase.spans import moved, part_of, spans, stitched

_log = logging.getLogger(__name__)


def save_regrouped(store: Store, nights: Sequence[Contents], model: Model, night_id: int) -> list[int]:
    """Judge `nights`, store them in place of those that they come from, and return their ids.

    The first takes the id `night_id`.
    """
    judged = [_judge(store, night.from_zero(), model) for night in nights]
    judged[0].night_id = night_id
    night_ids = store.replace_nights(judged)
    stable_shares(store, list(map(store.entry, night_ids)))
    return night_ids


def split_up(whole: Contents, groups: Sequence[list[Part]], leaving: Part | None = None) -> list[Contents]:
    """Share out a night's contents among groups of its recordings, with each ring where it fits.

    A ring goes back to the recording that brought it, and otherwise to every night that can use it. A
    recording that is `leaving` gets it only if its pulse matches. A ring that fits nowhere stays with the
    first night, where it is set aside.
    """
    nights = [replace(night, rings=[]) for night in shared_out(whole, groups, leaving)]
    hearts = [hearts_of(night.parts, without_spo2=True) for night in nights]
    for ring in whole.rings:
        uses = [check_ring(ring, own) for own in hearts]
        if ring.accepted_s and any(use.is_matched for use in uses):  # It is now known whose it is.
            ring = replace(ring, accepted_s=())
            uses = [check_ring(ring, own) for own in hearts]
        fitting = [(night, use) for night, use in zip(nights, uses, strict=True) if use.runs]
        bringers = owners(whole, nights, Addition("ring", ring.name), leaving)
        takers = [night for night, _ in fitting if any(night is one for one in bringers)]
        others = [night for night, use in fitting if use.is_matched or night.parts != [leaving]]
        for night in takers or others or bringers or nights[:1]:
            night.rings.append(ring)
    return nights


def hearts_of(parts: Sequence[Part], *, without_spo2: bool = False) -> list[Heart]:
    """Return the heart rate of each of a night's recordings, for a ring to be checked against.

    With `without_spo2`, those that have SpO2 of their own are left out. Stretches that were cut from one
    recording and meet again are one heart.
    """
    hearts: dict[tuple[str, int], Heart] = {}  # By name, and by the second at which the recording ends.
    for part in sorted(parts, key=lambda part: part.start_s):
        later_s = (max(other.start_s, part.end_s) for other in parts if other.end_s > part.end_s)
        heart = Heart(part.name, part.start_s, min(later_s, default=part.end_s), part.signal.heart_rate_bpm)
        if before := hearts.pop((part.name, round(part.start_s)), None):
            heart = before._replace(end_s=heart.end_s, bpm=np.append(before.bpm, heart.bpm))
        if not (without_spo2 and part.has_spo2):
            hearts[part.name, round(part.end_s)] = heart
    return list(hearts.values())


def _judge(store: Store, contents: Contents, model: Model) -> NewNight:
    """Check a night's rings, and judge its recordings as one."""
    parts = sorted(contents.parts, key=lambda part: part.rank, reverse=True)
    uses = [check_ring(ring, hearts_of(parts, without_spo2=True)) for ring in contents.rings]
    _say_what_is_set_aside(contents, uses)
    own = (caution for part in contents.parts for caution in part.cautions)
    cautions = tuple(dict.fromkeys((*own, *contents.cautions, *ring_cautions(uses))))
    like = replace(contents.sources[0].entry, subject=contents.subject)
    draft = store.draft_like(like, model, contents.started_at)
    blocks = draft.passing(_blocks(parts, merged_spo2(uses), model))
    night = _with_ecg_parts(analyze_blocks(blocks, None, model, contents.started_at, cautions), parts)
    return NewNight(replace(contents, rings=[use.ring for use in uses]), draft, night)


def _say_what_is_set_aside(contents: Contents, uses: Sequence[Use]) -> None:
    """Warn of each ring and each trim that was in use, and that cannot apply to the regrouped night."""
    for ring, use in zip(contents.rings, uses, strict=True):
        if ring.used_s and not use.runs:
            _log.warning(
                f"{ring.name} fits none of the recordings that are now in its night, so its oxygen readings "
                "are set aside. They count again if a recording that they fit joins the night."
            )
    trim_s = joint_trim_s(contents.parts)
    if trim_s is None:
        names = " and ".join(dict.fromkeys(part.name for part in contents.parts))
        _log.warning(
            f"the trim left out all of this stretch of {names}, so its night is excluded from trends."
        )
    elif len(contents.sources) > 1:
        for part in (one for one in contents.parts if trim_inside(one, trim_s)):
            _log.warning(
                f"a trim can leave out only the ends of a night, so what was trimmed from {part.name} counts "
                "again in the joined night. That trim comes back if the night is split."
            )


def _blocks(parts: Sequence[Part], spo2: SideSamples | None, model: Model) -> Iterator[Block]:
    """Yield a night's blocks, taking each moment from the recording with the highest merit.

    On a tie, the recording that comes first in `parts` wins.
    """
    alone = [
        analyze_blocks(part.signal.blocks(), None, model) if part.overlaps(parts) else None for part in parts
    ]
    edges_s = np.unique(np.concatenate([_edges_s(*pair) for pair in zip(parts, alone, strict=True)]))
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    merits = np.array([_merit(*pair, middles_s) for pair in zip(parts, alone, strict=True)])
    chosen = np.where(merits.any(axis=0), merits.argmax(axis=0), -1)

    def used(index: int) -> Iterator[Span]:
        """Yield the spans that are taken from `parts[index]`, on the night's timeline."""
        windows_s = edges_s[np.diff(chosen == index, prepend=False, append=False)].reshape(-1, 2)
        for own in spans(parts[index].signal.blocks()):
            span = moved(own, parts[index].start_s)
            for start_s, end_s in windows_s[
                (windows_s[:, 0] < span.end_s) & (windows_s[:, 1] > span.start_s)
            ]:
                yield from part_of(span, start_s, end_s)

    kept: list[SideSamples] = []
    own = (
        replace(run, start_s=run.start_s + part.start_s)
        for part in parts
        for run in part.signal.night.side_samples
    )
    for run in (*own, *filter(None, [spo2])):
        kept += outside(
            [run], run.channel, [(one.start_s, one.end_s) for one in kept if one.channel == run.channel]
        )
    yield from unbroken_runs(kept)
    yield from stitched(heapq.merge(*map(used, range(len(parts))), key=lambda span: span.start_s))


def _edges_s(part: Part, alone: Night | None) -> FloatArray:
    """Return the times in the night at which a recording's `_merit` can change."""
    gaps = [end_s for gap in alone.gaps for end_s in (gap.start_s, gap.end_s)] if alone else []
    starts_s = [epoch.start_s for epoch in alone.epochs] if alone else []
    return np.append(part.start_s + np.array([0.0, *starts_s, *gaps]), part.end_s)


def _merit(part: Part, alone: Night | None, times_s: FloatArray) -> FloatArray:
    """Rank how good a recording is at each of the night's `times_s`, given how it is judged `alone`.

    The ranks are 5 for assessed ECG, 4 for assessed beats, 3 and 2 for ECG and beats that were not assessed,
    1 for a gap, and 0 outside the recording. One that overlaps no other is not judged alone, and ranks 1.
    """
    own_s, merit = times_s - part.start_s, np.ones(len(times_s))
    if alone:
        assessed = np.array([*(epoch.label != "unknown" for epoch in alone.epochs), False])
        epochs = np.searchsorted([epoch.start_s for epoch in alone.epochs], own_s) - 1
        in_gap = np.searchsorted([end for gap in alone.gaps for end in (gap.start_s, gap.end_s)], own_s) % 2
        merit = np.where(in_gap, 1.0, (3 if part.signal.has_ecg else 2) + 2 * assessed[epochs])
    return np.where((own_s > 0) & (own_s < part.duration_s), merit, 0.0)


def _with_ecg_parts(night: Night, parts: Sequence[Part]) -> Night:
    """Return the night with the ECG-derived measures, sample rate and ending of its recordings.

    A recording whose ECG was not kept is analysed from its beats, which cannot give those measures again.
    """
    details = Details.of(night)
    for part in reversed(parts):
        details.add_ecg_parts(Details.of(part.signal.night), part.start_s)
    rates_hz = (night.sample_rate_hz, *(part.sample_rate_hz for part in parts))
    return replace(
        night,
        **details.night_fields(),
        sample_rate_hz=next(filter(None, rates_hz), None),
        ended_by=max(parts, key=lambda part: part.end_s).ended_by,
    )
