"""Add, list and remove a stored night's marks, and offer the trim that "lights off" and "lights on" imply."""

import math
import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from monitor.app.nights.finding import LAST, choose_night
from monitor.app.nights.trim_and_date import clock_in, time_in, typed_time
from monitor.errors import InputError
from monitor.limits import MAX_HOLE_S

if TYPE_CHECKING:
    from monitor.config import Settings
    from monitor.events import Mark
    from monitor.night.marks import ListedMark
    from monitor.store import Entry, Store

NOW = "now"
LIGHTS_OFF, LIGHTS_ON = "lights off", "lights on"
QUICK_TEXTS = (LIGHTS_OFF, LIGHTS_ON, "woke gasping", "palpitations")  # What a front end offers in one tap.
_SILENT_AFTER_S = 10.0  # A live night that is further behind the clock is getting no data.
_MINUTE_S = 60.0
_ROUNDING_S = 0.002  # Marks are stored to the millisecond, so one typed as 03:10 can lie just before it.


class TrimOffer(NamedTuple):
    """The times to give `trim_and_date.trim`. An end that is None stays as it is."""

    first: str | None
    last: str | None


def night_to_mark(store: "Store", settings: "Settings", subject: str | None, night: str, at: str) -> "Entry":
    """Return the night that `night` names, as `choose_night` does.

    With the time "now", "last" is the night that is being recorded. That matters early in the evening, when
    it still counts as a nap.
    """
    entry = choose_night(store, settings, subject, night)
    if night.lower() == LAST and _is_now(at) and entry.state != "recording":
        return next((one for one in store.entries(entry.subject) if one.state == "recording"), entry)
    return entry


def add_mark(store: "Store", night_id: int, text: str, at: float | str | None = None) -> "Mark":
    """Add a mark to a night, which may be one that is being recorded, and return it.

    `at` is seconds from the night's start as trimmed, or a typed time such as "03:10". None and "now" mean
    the present moment of a night that is being recorded. The same mark twice is stored once. Raises
    `InputError` for a time outside the night, an empty or overlong text, or too many marks.
    """
    from monitor.events import Mark

    entry, heard_unix_s = store.progress(night_id)
    end_s = _end_s(entry.whole, heard_unix_s)
    if at is None or _is_now(at):
        if entry.state != "recording":
            raise InputError(
                f"night {night_id} is not being recorded, so it has no now. {_range(entry, end_s)}"
            )
        return store.add_mark(night_id, Mark(end_s, text), is_now=True)
    time_s = time_in(entry.whole, at, until_s=end_s) if isinstance(at, str) else entry.zero_s + at
    # The night's ends are shown to the minute, so a time that is up to a minute outside means that end.
    if not -_MINUTE_S < time_s < end_s + _MINUTE_S:
        raise InputError(f"that time is outside night {night_id}. {_range(entry, end_s)}")
    return store.add_mark(night_id, Mark(min(max(time_s, 0.0), end_s) - entry.zero_s, text))


def remove_mark(store: "Store", night_id: int, mark: "Mark") -> "Mark":
    """Remove one of the marks that `Store.marks` lists, and return it. Raises `InputError` if it is gone."""
    if removed := store.remove_mark(night_id, mark):
        return removed
    raise InputError(f"night {night_id} has no such mark. It may have been removed already.")


def find_mark(store: "Store", night_id: int, which: str) -> "Mark":
    """Return the one mark that a user means by its number in the list, its time, its text, or both of those.

    Hidden marks count too. Raises `InputError` unless exactly one fits.
    """
    entry, marks = store.entry(night_id), store.marks(night_id, hidden=True)
    wanted = " ".join(which.casefold().split())
    names = {wanted}
    with suppress(InputError):  # A time can be written in many ways, as in "11:15 pm".
        names.add(typed_time(entry.whole, time_in(entry.whole, wanted) + _ROUNDING_S))
    found = [mark for number, mark in enumerate(marks, 1) if wanted == str(number)] or [
        mark for mark in marks if names & _names(entry, mark)
    ]
    if len(found) == 1:
        return found[0]
    if not marks:
        raise InputError(f"night {night_id} has no marks.")
    numbers = ", ".join(str(number) for number, mark in enumerate(marks, 1) if mark in found)
    raise InputError(
        f"{len(found)} marks fit {which!r}. Give one of their numbers: {numbers}."
        if found
        else f"night {night_id} has no mark {which!r}. Give its number, from 1 to {len(marks)}."
    )


def list_marks(store: "Store", night_id: int) -> list["ListedMark"]:
    """Return all of a night's marks in order of time, the hidden ones included, as a list shows them."""
    entry = store.entry(night_id)
    return [listed(entry, mark) for mark in store.marks(night_id, hidden=True)]


def listed(entry: "Entry", mark: "Mark") -> "ListedMark":
    """Return a mark with its clock time and its place in the night."""
    from monitor.night.marks import ListedMark, place_of

    return ListedMark(mark, clock_of(entry, mark), place_of(entry, mark))


def clock_of(entry: "Entry", mark: "Mark") -> str:
    """Return a mark's time as a user would type it: a time of day, or else H:MM from the untrimmed start."""
    return typed_time(entry.whole, entry.zero_s + mark.time_s + _ROUNDING_S)


def trim_offer(entry: "Entry") -> TrimOffer | None:
    """Return the trim from a night's first "lights off" to its last "lights on", or None if there is none.

    A "lights on" that is followed by a "lights off" is a break in the night, and does not end it. An end is
    not offered if the night begins or ends there already, or is trimmed further.
    """
    whole = entry.whole
    lights = [(mark, kind) for mark in whole.marks if (kind := lights_of(mark))]
    off = next((mark for mark, kind in lights if kind == LIGHTS_OFF), None)
    on = lights[-1][0] if lights and lights[-1][1] == LIGHTS_ON else None
    start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
    if entry.state == "recording":
        end_s = math.inf
    # The start is rounded down to the minute and the end up, so that both marks stay in the night.
    first = clock_of(whole, off) if off else None
    last = typed_time(whole, on.time_s + _MINUTE_S - _ROUNDING_S, is_end=True) if on else None
    first_s = time_in(whole, first) if first else start_s
    last_s = time_in(whole, last, is_end=True) if last else end_s
    offer = TrimOffer(
        first if first_s > start_s + entry.epoch_s / 2 else None,
        last if last_s < end_s - entry.epoch_s else None,
    )
    return offer if any(offer) and min(last_s, end_s) - max(first_s, start_s) >= entry.epoch_s else None


def lights_of(mark: "Mark") -> str | None:
    """Return `LIGHTS_OFF` or `LIGHTS_ON` if the mark says so, as "Lights-out!" does, or else None."""
    match re.findall(r"\w+", mark.text.casefold()):
        case ["light" | "lights", "off" | "out"]:
            return LIGHTS_OFF
        case ["light" | "lights", "on"]:
            return LIGHTS_ON
    return None


def _is_now(at: float | str) -> bool:
    return isinstance(at, str) and at.strip().lower() == NOW


def _names(entry: "Entry", mark: "Mark") -> set[str]:
    """Return the ways to name a mark, in lower case: by its text, its time, or its time and its text."""
    clock, text = clock_of(entry, mark), mark.text.casefold()
    return {text, clock, f"{clock} {text}", f"{clock.removeprefix('0')} {text}"}


def _end_s(whole: "Entry", heard_unix_s: float | None) -> float:
    """Return the seconds from a night's start to its end, or to now if it is being recorded."""
    end_s, now_unix_s = whole.summary.duration_s, time.time()
    if whole.state != "recording":
        return end_s
    end_s += max(now_unix_s - (heard_unix_s or now_unix_s), 0.0)
    if whole.origin == "live" and whole.started_at:
        # While a device is silent the night stands still, and its gap is added only when data returns.
        by_clock_s = now_unix_s - whole.started_at.timestamp()
        if _SILENT_AFTER_S < by_clock_s - end_s < MAX_HOLE_S:
            return by_clock_s
    return end_s


def _range(entry: "Entry", end_s: float) -> str:
    return f"Give a time from {clock_in(entry.whole, 0)} to {typed_time(entry.whole, end_s)}."
