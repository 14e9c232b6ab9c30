"""Cut a stored night into the times that the strap was worn, or into any other parts."""

import math
from collections.abc import Sequence
from dataclasses import replace

from monitor.app.trends import stable_shares
from monitor.config import StoreSettings
from monitor.events import SPO2, Ending
from monitor.formats import Recording
from monitor.limits import SPO2_RANGE
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.night.calendar import goes_on, is_nap
from monitor.night.local_time import moment_after
from monitor.night.parts import Details
from monitor.night.worn import LEAD_OFF, LEAST_TAIL_S, OFF_AFTER_S, ending_after, worn_stretches
from monitor.store import Entry, Store
from monitor.store.trimming import trimmed_blocks
from monitor.timebase.spans import NOT_RECORDED

Stretch = tuple[float, float]


def split_night(store: Store, night_id: int, model: Model, stretches_s: Sequence[Stretch]) -> list[int]:
    """Make a night of each stretch, and return their ids. The first keeps `night_id`. The rest is deleted."""
    entry = store.entry(night_id).whole
    return _split(store, entry, model, stretches_s, *store.load_recording(night_id, whole=True))


def mend_night(store: Store, settings: StoreSettings, night_id: int, model: Model) -> list[int]:
    """End a device's night at its last heartbeat, and part it or a joined one from naps and other nights.

    Returns the ids of the parts, judged again, or nothing if it was right. One that the user trimmed is.
    """
    entry = store.entry(night_id)
    if entry.trim_s or not entry.started_at or entry.state == "recording":
        return []
    night, recording = store.load_recording(night_id)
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
    sleeps_s.sort(key=lambda sleep: is_nap(moment_after(started_at, sleep[0]), sleep[1] - sleep[0]))
    return _split(store, entry, model, sleeps_s, night, recording)


def _worn(night: Night) -> list[Stretch]:
    """Time in which an oximeter measured stays too, since its readings would be lost for good."""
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
            start_s * (start_s > OFF_AFTER_S),
            night.duration_s if night.duration_s - end_s < LEAST_TAIL_S else end_s,
        )
        for start_s, end_s in stretches_s
    ]


def _next_start_s(stretches_s: list[Stretch], place: int) -> float:
    return stretches_s[place + 1][0] if place + 1 < len(stretches_s) else math.inf


def _recorded(night: Night) -> list[Stretch]:
    """The stretches between the holes that a join left."""
    holes_s = (
        end_s for gap in night.gaps if gap.reason == NOT_RECORDED for end_s in (gap.start_s, gap.end_s)
    )
    edges_s = [0.0, *holes_s, night.duration_s]
    return list(zip(edges_s[::2], edges_s[1::2], strict=True))


def _split(
    store: Store,
    entry: Entry,
    model: Model,
    stretches_s: Sequence[Stretch],
    whole: Night,
    recording: Recording,
) -> list[int]:
    parts = []
    for stretch_s in stretches_s:
        kept = whole.between(*stretch_s)
        draft = store.draft_like(entry, model, kept.started_at)
        blocks = draft.passing(trimmed_blocks(recording.blocks(), kept, stretch_s))
        night = analyze_blocks(blocks, None, model, kept.started_at, recording.cautions)
        details = Details.of(night)
        if not entry.has_ecg:
            details.add_ecg_parts(Details.of(kept))
        ended_by = _ending(whole, stretch_s[1]) if entry.origin == "live" else None
        night = replace(
            night, **details.night_fields(), sample_rate_hz=whole.sample_rate_hz, ended_by=ended_by
        )
        parts.append((draft, night))
    part_ids = store.save_parts(entry, parts)
    stable_shares(store, [store.entry(part_id) for part_id in part_ids])
    return part_ids


def _ending(whole: Night, end_s: float) -> Ending:
    """How the part of a device's night that ends at this time did so."""
    if end_s >= whole.duration_s:
        return whole.ended_by or "stopped"
    after = whole.between(end_s, min(end_s + OFF_AFTER_S, whole.duration_s))
    silent_s = sum(gap.end_s - gap.start_s for gap in after.gaps if gap.reason != LEAD_OFF)
    return ending_after(after.duration_s - silent_s)
