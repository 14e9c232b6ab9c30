"""Split a stored night: at a time, into its original recordings, or into the sleeps that it holds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from monitor.app.nights.regrouping import save_regrouped, split_up
from monitor.app.nights.trim_and_date import clock_in, time_in
from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.events import SPO2
from monitor.limits import SPO2_RANGE
from monitor.model import Model
from monitor.night import Night
from monitor.night.calendar import goes_on, is_nap
from monitor.night.local_time import moment_after
from monitor.night.worn import LEAST_TAIL_S, OFF_AFTER_S, recorded_stretches, worn_stretches
from monitor.remedies import Message, Remedy
from monitor.store import Entry, Store
from monitor.store.contents import Contents
from monitor.store.joins import JOINER, Part, Stretch


def split_night(store: Store, night_id: int, model: Model, stretches_s: Sequence[Stretch]) -> list[int]:
    """Replace a stored night with one night for each of `stretches_s`, and return their ids.

    The first keeps `night_id`. Time outside the stretches is deleted.
    """
    whole = store.take_apart(night_id)
    return _save(
        store,
        whole,
        split_up(whole, list(map(whole.parts_between, stretches_s))),
        model,
        stay=len(stretches_s),
    )


def split_at(store: Store, night_id: int, model: Model, time: str) -> list[int]:
    """Cut a stored night in two at a typed time, and return the ids of the earlier and the later night."""
    whole, entry = store.take_apart(night_id), store.entry(night_id).whole
    at_s, end_s = time_in(entry, time), entry.summary.duration_s
    if not entry.epoch_s <= at_s <= end_s - entry.epoch_s:
        raise InputError(
            f"{time.strip()} is not inside night {night_id}. "
            f"Give a time between {clock_in(entry, 0)} and {clock_in(entry, end_s)}."
        )
    # A cut beside the end of one of the night's recordings would leave a sliver of it.
    edges_s = (edge_s for part in whole.parts for edge_s in (part.start_s, part.end_s))
    at_s = next((edge_s for edge_s in edges_s if abs(edge_s - at_s) < entry.epoch_s), at_s)
    halves = [whole.parts_between((0.0, at_s)), whole.parts_between((at_s, end_s))]
    return _save(store, whole, split_up(whole, halves), model, stay=1)


def parts_of(store: Store, entry: Entry) -> list[Part]:
    """Return the recordings that a night was joined from, in order.

    The list is empty if the night is a single recording, or if its recordings can no longer be told apart.
    """
    parts = store.parts(entry.id)
    if not parts and JOINER in entry.source and entry.state != "recording":
        parts = store.take_apart(entry.id).parts
    return parts if len(parts) > 1 else []


def undo_join(
    store: Store, settings: StoreSettings, night_id: int, model: Model, which: str | None = None
) -> list[int]:
    """Split a joined night into its recordings, or take out only the recording `which`.

    `which` is a recording's name, or its number from 1. Returns the ids of the resulting nights, with that of
    `which` last.
    """
    whole = store.take_apart(night_id)
    if len(whole.parts) < 2:
        raise InputError(
            Message(
                f"night {night_id} does not say where its files meet."
                if JOINER in whole.parts[0].source
                else f"night {night_id} is one recording, so there is no join to undo.",
                Remedy.SPLIT_AT,
            )
        )
    if not which:
        groups = [[part] for part in sorted(whole.parts, key=lambda part: part.rank)]
        return _save(store, whole, split_up(whole, groups), model, stay=1)
    leaving = _named(whole.parts, which, night_id)
    rest = replace(whole, parts=[part for part in whole.parts if part is not leaving])
    groups = [rest.parts]
    if whole.started_at:  # The recording that leaves may be all that held two sleeps together.
        recorded_s = [(part.start_s, part.end_s) for part in rest.parts]
        groups = list(map(rest.parts_between, _sleeps(recorded_s, whole.started_at, settings)))
    return _save(store, whole, split_up(whole, [*groups, [leaving]], leaving), model, stay=len(groups))


def mend_night(store: Store, settings: StoreSettings, night_id: int, model: Model) -> list[int]:
    """Cut the time with the strap off out of a live night, and split off any naps and other nights.

    A night that was joined from files is split in the same way, at the holes between them. Returns the ids of
    the resulting nights, which have been judged again, or an empty list if nothing needed to change. A night
    that is trimmed, has no start time or is still being recorded is left alone.
    """
    entry = store.entry(night_id)
    if entry.trim_s or not entry.started_at or entry.state == "recording":
        return []
    night, started_at = store.load_night(night_id), entry.started_at
    sleeps_s = _sleeps(
        _worn(night) if entry.origin == "live" else recorded_stretches(night), started_at, settings
    )
    if sleeps_s in ([], [(0.0, night.duration_s)]):
        return []
    # Naps go last, so that a full night keeps the id.
    sleeps_s.sort(key=lambda sleep: is_nap(moment_after(started_at, sleep[0]), sleep[1] - sleep[0]))
    return split_night(store, night_id, model, sleeps_s)


def _save(store: Store, whole: Contents, nights: Sequence[Contents], model: Model, *, stay: int) -> list[int]:
    """Store the nights that `whole` was split into, and keep all but the first `stay` from joining."""
    night_id = whole.sources[0].entry.id
    parted = (night.parted_from(night_id) for night in nights[stay:])
    return save_regrouped(store, [*nights[:stay], *parted], model, night_id)


def _named(parts: Sequence[Part], which: str, night_id: int) -> Part:
    """Return the recording that `which` names, by its number from 1 or by its name."""
    named = [part for number, part in enumerate(parts, 1) if which in (str(number), part.name, part.source)]
    if len(named) != 1:
        files = ", ".join(f"{number} ({part.name})" for number, part in enumerate(parts, 1))
        raise InputError(f"night {night_id} has no single file {which}. Give one of these numbers: {files}.")
    return named[0]


def _sleeps(stretches_s: Iterable[Stretch], started_at: datetime, settings: StoreSettings) -> list[Stretch]:
    """Merge stretches of a night, in order of their starts, wherever a sleep goes on into the next."""
    sleeps_s: list[Stretch] = []
    for start_s, end_s in stretches_s:
        first_s, last_s = sleeps_s[-1] if sleeps_s else (0.0, 0.0)
        began_at = moment_after(started_at, first_s)
        if sleeps_s and goes_on(began_at, last_s - first_s, start_s - last_s, settings.resume_within_h):
            sleeps_s[-1] = first_s, max(last_s, end_s)
        else:
            sleeps_s.append((start_s, end_s))
    return sleeps_s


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
