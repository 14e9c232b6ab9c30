"""Split a stored night into the stretches in which the strap was worn, or into its original recordings."""

import math
from collections.abc import Sequence
from dataclasses import replace

from monitor.analysis.stored import stable_shares
from monitor.app.nights.joining import JOINER, join_night
from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.events import SPO2, Ending
from monitor.formats import Recording
from monitor.limits import SPO2_RANGE
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.night.calendar import goes_on, is_nap
from monitor.night.cautions import FILE
from monitor.night.local_time import moment_after
from monitor.night.parts import Details
from monitor.night.worn import LEAD_OFF, LEAST_TAIL_S, OFF_AFTER_S, ending_after, worn_stretches
from monitor.store import Entry, Store
from monitor.store.draft import Draft
from monitor.store.joins import Part, within
from monitor.store.trimming import trimmed_blocks
from monitor.timebase.spans import NOT_RECORDED

Stretch = tuple[float, float]  # A start and an end, in seconds into the night.


def split_night(store: Store, night_id: int, model: Model, stretches_s: Sequence[Stretch]) -> list[int]:
    """Replace a stored night with one night for each of `stretches_s`, and return their ids.

    The first keeps `night_id`. Time outside the stretches is deleted.
    """
    entry, stored = store.entry(night_id).whole, store.load_recording(night_id, whole=True)
    part_ids = store.save_parts(entry, [_part(store, entry, model, one_s, *stored) for one_s in stretches_s])
    stable_shares(store, [store.entry(part_id) for part_id in part_ids])
    return part_ids


def parts_of(store: Store, entry: Entry) -> list[Part]:
    """Return the recordings that a night was joined from, in order.

    The list is empty if the night is a single recording, or if its recordings can no longer be told apart.
    """
    if parts := store.parts(entry.id):
        return parts
    names = entry.source.split(JOINER)
    if len(names) == 1:
        return []
    # Version 3 of the store kept no list of parts, so they are found from the holes between them.
    stretches_s = _recorded(store.load_recording(entry.id, whole=True)[0])
    rate_hz = entry.summary.sample_rate_hz
    pairs = zip(names, stretches_s, strict=True) if len(names) == len(stretches_s) else ()
    return [within(Part(name, *stretch_s, sample_rate_hz=rate_hz), entry.trim_s) for name, stretch_s in pairs]


def undo_join(
    store: Store, settings: StoreSettings, night_id: int, model: Model, which: str | None = None
) -> list[int]:
    """Split a joined night into its recordings, or take out only the recording `which`.

    `which` is a recording's name, or its number from 1. Returns the ids of the resulting nights, with that of
    `which` last.
    """
    entry = store.entry(night_id)
    parts = parts_of(store, entry)
    if len(parts) < 2:
        raise InputError(
            f"night {night_id} does not say where its files meet. Delete it, and save the right ones again."
            if JOINER in entry.source
            else f"night {night_id} is one recording, so there is no join to undo. To shorten it, trim it."
        )
    named = [part for number, part in enumerate(parts, 1) if which in (str(number), part.name, part.source)]
    if which and len(named) != 1:
        files = ", ".join(f"{number} ({part.name})" for number, part in enumerate(parts, 1))
        raise InputError(f"night {night_id} has no single file {which}. Give one of these numbers: {files}.")
    parted = named if which else parts[1:]
    parts.sort(key=lambda part: part.night_id)
    whole, recording = store.load_recording(night_id, whole=True)
    doubts = tuple(caution for caution in recording.cautions if caution.code != FILE or not parts[0].night_id)
    drafts = [
        _part(
            store,
            replace(entry.whole, origin=part.columns.get("origin", entry.origin)),
            model,
            (part.start_s, part.end_s),
            replace(whole, sample_rate_hz=part.sample_rate_hz),
            replace(recording, cautions=part.cautions + doubts),
        )
        for part in parts
    ]
    ids = store.save_parts(entry.whole, drafts, parts, parted=parted)
    apart = [part_id for part_id, part in zip(ids, parts, strict=True) if part in parted]
    rest = [part_id for part_id in ids if part_id not in apart]
    for part_id in tuple(rest):
        gone = join_night(store, settings, part_id, model)[1:] if part_id in rest else []
        rest = [other for other in rest if other not in gone]
    nights = [one for one in store.entries(entry.subject) if one.id in (*rest, *apart)]
    stable_shares(store, nights)
    return [*rest, *apart]


def mend_night(store: Store, settings: StoreSettings, night_id: int, model: Model) -> list[int]:
    """Cut the time with the strap off out of a live night, and split off any naps and other nights.

    A night that was joined from files is split in the same way, at the holes between them. Returns the ids of
    the resulting nights, which have been judged again, or an empty list if nothing needed to change. A night
    that is trimmed, has no start time or is still being recorded is left alone.
    """
    entry = store.entry(night_id)
    if entry.trim_s or not entry.started_at or entry.state == "recording":
        return []
    night = store.load_night(night_id)
    sleeps_s: list[Stretch] = []
    for start_s, end_s in _worn(night) if entry.origin == "live" else _recorded(night):
        first_s, last_s = sleeps_s[-1] if sleeps_s else (0.0, 0.0)
        began_at = moment_after(entry.started_at, first_s)
        if sleeps_s and goes_on(began_at, last_s - first_s, start_s - last_s, settings.resume_within_h):
            sleeps_s[-1] = first_s, end_s
        else:
            sleeps_s.append((start_s, end_s))
    if sleeps_s in ([], [(0.0, night.duration_s)]):
        return []
    started_at = entry.started_at
    # Naps go last, so that a full night keeps the id.
    sleeps_s.sort(key=lambda sleep: is_nap(moment_after(started_at, sleep[0]), sleep[1] - sleep[0]))
    return split_night(store, night_id, model, sleeps_s)


def _worn(night: Night) -> list[Stretch]:
    """Return the stretches of a night in which the strap was worn.

    A stretch is extended for as long as an oximeter went on measuring, or those readings would be lost for
    good.
    """
    stretches_s = worn_stretches(night.heartbeats.times_s, night.heartbeats.quality)
    if not stretches_s:
        return []
    for run in night.side_samples:
        read_s = run.times_s[run.values >= SPO2_RANGE[0]].tolist() if run.channel == SPO2 else []
        for place, (start_s, end_s) in enumerate(stretches_s):
            later_s = [time_s for time_s in read_s if end_s < time_s < _next_start_s(stretches_s, place)]
            if len(later_s) > OFF_AFTER_S * run.sample_rate_hz:
                stretches_s[place] = start_s, later_s[-1]
    return [
        (
            start_s if start_s > OFF_AFTER_S else 0.0,
            night.duration_s if night.duration_s - end_s < LEAST_TAIL_S else end_s,
        )
        for start_s, end_s in stretches_s
    ]


def _next_start_s(stretches_s: list[Stretch], place: int) -> float:
    """Return the start of the stretch after the one at index `place`, or infinity if that is the last."""
    return stretches_s[place + 1][0] if place + 1 < len(stretches_s) else math.inf


def _recorded(night: Night) -> list[Stretch]:
    """Return the stretches of a night that were recorded, which lie between the holes that a join left."""
    holes_s = (
        end_s for gap in night.gaps if gap.reason == NOT_RECORDED for end_s in (gap.start_s, gap.end_s)
    )
    edges_s = [0.0, *holes_s, night.duration_s]
    return list(zip(edges_s[::2], edges_s[1::2], strict=True))


def _part(
    store: Store, entry: Entry, model: Model, stretch_s: Stretch, whole: Night, recording: Recording
) -> tuple[Draft, Night]:
    """Analyse one stretch of `whole` as a night of its own. Returns the draft to save, and that night."""
    kept = whole.between(*stretch_s)
    draft = store.draft_like(entry, model, kept.started_at)
    blocks = draft.passing(trimmed_blocks(recording.blocks(), kept, stretch_s))
    night = analyze_blocks(blocks, None, model, kept.started_at, recording.cautions)
    details = Details.of(night)
    if not entry.has_ecg:
        details.add_ecg_parts(Details.of(kept))
    ended_by = _ending(whole, stretch_s[1]) if entry.origin == "live" else None
    return draft, replace(
        night, **details.night_fields(), sample_rate_hz=whole.sample_rate_hz, ended_by=ended_by
    )


def _ending(whole: Night, end_s: float) -> Ending:
    """Return why the part of a live night that stops at `end_s` ended, judging by what follows it."""
    if end_s >= whole.duration_s:
        return whole.ended_by or "stopped"
    after = whole.between(end_s, min(end_s + OFF_AFTER_S, whole.duration_s))
    silent_s = sum(gap.end_s - gap.start_s for gap in after.gaps if gap.reason != LEAD_OFF)
    return ending_after(after.duration_s - silent_s)
