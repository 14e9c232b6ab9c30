"""Look at any moment of a stored night: find the one that a user asks for, and read what lies around it."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from monitor.app.nights.trim_and_date import clock_in, time_in, typed_time
from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.night.excerpt import Excerpt
from monitor.store import Entry, Store
from monitor.store.spans import Outline

SPANS_S = (10, 30, 60, 120, 300)  # The steps of the zoom.
LEAD_IN_SHARE = 0.2  # This much of the span lies before the moment, so that a pause which begins there fits.
CONTEXT_S = 120.0  # The curves cover at least this long, which holds two cycles of apnea.
# A night's ends are shown to the minute, so a moment that is up to a minute outside means that end.
OVERRUN_S = 60.0

# Why a span has no ECG. "not kept" is by the user's setting, and "not here" is in a night that has some.
Lack: TypeAlias = Literal["never", "expired", "not kept", "not here"]


@dataclass(frozen=True)
class Moment:
    """A moment of a night and its surroundings. Times are in seconds from the night's start as trimmed."""

    at_s: float
    start_s: float  # Where the span of ECG begins.
    span_s: int
    excerpt: Excerpt  # It covers the span and its context, and has the ECG of the span alone.
    outline: Outline
    lack: Lack | None

    def stepped_s(self, steps: int) -> float | None:
        """Return the moment whose span lies this many spans later, or None if the night ends before that."""
        start_s, duration_s = self.start_s + steps * self.span_s, self.excerpt.entry.summary.duration_s
        if not -self.span_s < start_s < duration_s:
            return None
        return min(max(start_s, 0.0) + LEAD_IN_SHARE * self.span_s, duration_s)


def look_at(
    store: Store, settings: StoreSettings, night_id: int, at: str = "", span: str = "", time: str = ""
) -> Moment:
    """Read `span` seconds of a night around a moment, all as typed by a user.

    The moment is `time` if that is given, such as "03:10", or else `at` seconds from the night's start.
    """
    entry = store.entry(night_id)
    span_s, duration_s = _parse_span(span), entry.summary.duration_s
    # A mark that was just made is ahead of what has been saved, and far ahead if the device is silent.
    last_s = max([duration_s, *(mark.time_s for mark in entry.marks)])
    at_s = min(_parse_time(entry, time) if time.strip() else _parse_at(entry, at, last_s), duration_s)
    start_s = float(max(0, min(math.floor(at_s - LEAD_IN_SHARE * span_s), math.ceil(duration_s) - span_s)))
    context_s = max(CONTEXT_S, span_s)
    first_s = max(0.0, min(start_s - (context_s - span_s) / 2, math.ceil(duration_s) - context_s))
    excerpt = store.excerpt(entry, (first_s, first_s + context_s), (start_s, start_s + span_s))
    outline = store.outline(night_id)
    lack = lack_of_ecg(excerpt, settings, outline.age_days)
    return Moment(at_s, start_s, span_s, excerpt, outline, lack)


def lack_of_ecg(excerpt: Excerpt, settings: StoreSettings, age_days: float = 0.0) -> Lack | None:
    """Return why an excerpt of a night that was saved `age_days` ago has no ECG, or None if it has some."""
    if excerpt.ecg:
        return None
    if excerpt.entry.has_ecg:
        return "not here"
    if not excerpt.entry.whole.summary.sample_rate_hz:
        return "never"
    return "expired" if 0 < settings.keep_ecg_days < age_days else "not kept"


def _parse_time(entry: Entry, text: str) -> float:
    at_s, duration_s = time_in(entry, text[:40]), entry.summary.duration_s
    if not -OVERRUN_S < at_s < duration_s + OVERRUN_S:
        ends = f"{clock_in(entry, 0)} to {typed_time(entry, duration_s)}"
        raise InputError(f"{text.strip()[:40]} is outside night {entry.id}. Give a time from {ends}.")
    return max(at_s, 0.0)


def _parse_at(entry: Entry, text: str, last_s: float) -> float:
    way_out = f"Give seconds from its start, from 0 to {entry.summary.duration_s:.0f}."
    try:
        at_s = float(text or 0)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a moment of night {entry.id}. {way_out}") from None
    if not 0 <= at_s < last_s + OVERRUN_S:
        raise InputError(f"night {entry.id} has no moment at {at_s:g} s. {way_out}")
    return at_s


def _parse_span(text: str) -> int:
    choices = {str(span_s): span_s for span_s in SPANS_S}
    if text and text not in choices:
        raise InputError(f"{text[:40]!r} is not a span of the viewer. Give one of {', '.join(choices)} s.")
    return choices.get(text, SPANS_S[0])
