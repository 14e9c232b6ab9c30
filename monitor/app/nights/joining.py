"""Decide which of a subject's recordings are of one night, and join them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import combinations, product

import numpy as np

from monitor.app.nights.regrouping import save_regrouped
from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.formats.text.notation import ANONYMOUS_DATE
from monitor.model import Model
from monitor.night.calendar import SHORTEST_NIGHT, goes_on
from monitor.night.local_time import seconds_between
from monitor.night.matching import best_match
from monitor.remedies import Message, Remedy
from monitor.store import Entry, Store
from monitor.store.contents import Contents, on_one_timeline, pooled
from monitor.store.joins import Part

MAX_CLOCK_ERROR_S = 120  # The most that the clocks of two recordings of one heart may differ.
SAME_HEART_CORRELATION = 0.8  # Heart rates that correlate this well are taken to be of one person.
SAME_HEART_BPM = 1.0  # A rate too steady to correlate must agree this well instead.
FEWEST_SHARED_S = 10  # With fewer seconds of heart rate in both, two recordings cannot be compared.
# An overlap below this share of the shorter recording comes from clocks that differ, and is not compared.
BRIEF_OVERLAP = 0.05
SURE_OVERLAP_S = 1200  # Without a clock, a shorter likeness of two heart rates may be chance.

_log = logging.getLogger(__name__)


def join_night(store: Store, settings: StoreSettings, night_id: int, model: Model) -> list[int]:
    """Join a stored night with the subject's other recordings of that night, and judge the whole.

    Returns the ids of all the nights that were joined, beginning with the id that the joined night keeps. If
    there is nothing to join, that is `[night_id]`.
    """
    entry = store.entry(night_id).whole
    others = [one.whole for one in store.entries(entry.subject) if one.id != night_id]
    if group := same_night(entry, others, settings.resume_within_h):
        return save_joined(store, with_others(store, store.take_apart(night_id), group), model)
    halves = [one.id for one in others if _may_be_halves(one, entry)]
    if len(halves) == 1:
        first, second = sorted([*halves, night_id])
        cause = f"Nights {first} and {second} have no start time, so they were not joined."
        _log.info(Message(cause, Remedy.JOIN_HALVES))
    return [night_id]


def join_again(store: Store, settings: StoreSettings, night_id: int, model: Model) -> int:
    """Let a recording that was kept apart join the rest of its night, and return the resulting night's id.

    If the rest is kept apart too, or excluded, it is joined even so.
    """
    store.allow_join(night_id)
    entry = replace(store.entry(night_id).whole, excluded=False)
    others = [one.whole for one in store.entries(entry.subject) if one.id != night_id]
    group = same_night(entry, others, settings.resume_within_h) or same_night(
        entry, [replace(one, kept_apart=False, excluded=False) for one in others], settings.resume_within_h
    )
    if not group:
        cause = f"no other recording of this subject goes with night {night_id}."
        _log.warning(f"{cause} Check its date and start.")
        return night_id
    night = with_others(store, store.take_apart(night_id), group)
    return save_joined(store, replace(night, flags=frozenset()), model)[0]


def join_halves(store: Store, settings: StoreSettings, first_id: int, second_id: int, model: Model) -> int:
    """Join two stored nights that the user says are one, and return the resulting night's id.

    Their clocks place them. If either has no start, or both have the same one, the second is put straight
    after the first, unless their heartbeats show that they were recorded together.
    """
    if first_id == second_id:
        raise InputError(f"night {first_id} cannot be joined to itself. Give two nights.")
    first, second = store.take_apart(first_id), store.take_apart(second_id)
    if first.subject != second.subject:
        raise InputError(f"nights {first_id} and {second_id} are of different subjects. Move one first.")
    if first.sources[0].entry.simulated != second.sources[0].entry.simulated:
        raise InputError(f"only one of nights {first_id} and {second_id} is simulated, so they stay apart.")
    if (
        first.started_at
        and second.started_at
        and abs(seconds_between(first.started_at, second.started_at)) >= 1
    ):
        first, second = on_one_timeline([first, second])
        pause_s = max(first.start_s, second.start_s) - min(first.end_s, second.end_s)
        if pause_s > 3600 * settings.resume_within_h:
            raise InputError(
                f"nights {first_id} and {second_id} lie over {settings.resume_within_h:g} hours apart by "
                "their clocks, so they are not one night. If a date is wrong, correct it first."
            )
        if _strangers([first, second]):
            raise InputError(_overlap_message(first_id, second_id))
    elif not _began_together(first, second):
        second = second.moved(first.end_s)
        first, second = (
            (first, _placed(second))
            if first.started_at or not second.started_at
            else (_placed(first), second)
        )
    return save_joined(store, replace(pooled([first, second]), flags=frozenset()), model)[0]


def possible_halves(store: Store, entry: Entry) -> list[Entry]:
    """Return the subject's nights that could be another half of this one, and that no clock joins to it.

    One of the two has no start, or both have the same. Their dates, where both are known, are the same.
    """
    start = entry.whole.started_at
    return [
        one
        for one in store.entries(entry.subject)
        if one.id != entry.id and (one.date == entry.date or not (one.is_dated and entry.is_dated))
        if not (start and one.whole.started_at) or start == one.whole.started_at
    ]


def with_others(store: Store, night: Contents, others: Sequence[Entry]) -> Contents:
    """Pool `night` with the stored nights `others`, by their clocks.

    If any two overlap with different heartbeats, there is a warning, and `night` is returned as it is.
    """
    nights = on_one_timeline(
        [*(store.take_apart(one_id) for one_id in sorted(one.id for one in others)), night]
    )
    if not (strangers := _strangers(nights)):
        return pooled(nights)
    first, second = sorted(one.sources[0].entry.id for one in strangers)
    if abs(strangers[0].start_s - strangers[1].start_s) < 1:
        cause = (
            f"nights {first} and {second} are different recordings with the same start, so they stay apart."
        )
        _log.warning(Message(cause, Remedy.JOIN_HALVES))
    else:
        _log.warning(_overlap_message(first, second))
    return night


def save_joined(store: Store, night: Contents, model: Model) -> list[int]:
    """Store a night that was pooled from several, and return their ids, of which it keeps the first."""
    night_ids = sorted(source.entry.id for source in night.sources)
    if len(night_ids) > 1:
        save_regrouped(store, [night], model, night_ids[0])
    return night_ids


def same_night(newest: Entry, others: Sequence[Entry], resume_within_h: float) -> list[Entry]:
    """Return the recordings in `others` that belong to the same night as `newest`.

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
    return group[1:]


def _holds(night: Entry, other: Entry) -> bool:
    """Tell whether `other` lies wholly within `night`, so that it may be one of its files saved again."""
    if not (night.started_at and other.started_at) or night.id == other.id:
        return False
    after_s = seconds_between(night.started_at, other.started_at)
    return -1 <= after_s <= night.summary.duration_s - other.summary.duration_s + 1


def _may_be_halves(one: Entry, other: Entry) -> bool:
    """Tell whether two recordings have no start, stand on one date, and are together as short as a night."""
    length_s = one.summary.duration_s + other.summary.duration_s
    is_free = not any(entry.started_at or entry.kept_apart for entry in (one, other))
    return is_free and one.date == other.date and length_s <= SHORTEST_NIGHT.total_seconds()


def _began_together(one: Contents, other: Contents) -> bool:
    """Tell whether two nights with the same start, or with none, are one heart recorded twice."""
    is_comparable = bool(one.started_at and other.started_at) or min(one.end_s, other.end_s) >= SURE_OVERLAP_S
    return is_comparable and not _strangers([one, other])


def _placed(night: Contents) -> Contents:
    """Return a night whose place the user has given, so that its own clock no longer counts."""
    return replace(night, started_at=None, parts=[replace(part, is_placed=True) for part in night.parts])


def _overlap_message(first_id: int, second_id: int) -> Message:
    cause = f"nights {first_id} and {second_id} overlap, but their heartbeats differ, so they stay apart."
    return Message(cause, Remedy.CHECK_STARTS)


def _strangers(nights: Sequence[Contents]) -> tuple[Contents, Contents] | None:
    """Return two of these nights that overlap with different heartbeats, or None if no two do."""
    for one, other in combinations(nights, 2):
        if not all(_may_be_one_heart(*pair) for pair in product(one.parts, other.parts)):
            return one, other
    return None


def _may_be_one_heart(one: Part, other: Part) -> bool:
    """Tell whether two recordings may be of one person, from their heart rates where they overlap.

    An overlap that is too brief to compare passes.
    """
    start_s, overlap_s = max(one.start_s, other.start_s), one.overlap_s(other)
    if overlap_s <= min(BRIEF_OVERLAP * min(one.duration_s, other.duration_s), MAX_CLOCK_ERROR_S):
        return True
    ours, theirs = (
        part.signal.heart_rate_bpm[int(start_s - part.start_s) :][: int(overlap_s)] for part in (one, other)
    )
    seconds = min(len(ours), len(theirs))
    differences = np.abs(ours[:seconds] - theirs[:seconds])
    if np.isfinite(differences).sum() < FEWEST_SHARED_S or np.nanmean(differences) < SAME_HEART_BPM:
        return True
    reach_s = min(MAX_CLOCK_ERROR_S, seconds / 4)
    return best_match(ours, theirs, -reach_s, reach_s).correlation >= SAME_HEART_CORRELATION
