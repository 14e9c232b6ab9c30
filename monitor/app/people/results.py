"""Read a person's result from the store, with a night's readings against their usual."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import TYPE_CHECKING

from monitor.night.entry import Entry
from monitor.night.vitals import NightVitals, night_vitals
from monitor.person.counted import last_night, main_recording, trend_nights
from monitor.person.morning import Morning, readings_of, usual_nights
from monitor.person.profile import sleep_study_of
from monitor.person.result import person_result

if TYPE_CHECKING:
    from monitor.store import Store


def vitals_of(store: "Store", entries: Iterable[Entry]) -> dict[int, NightVitals]:
    """Return each night's sleeping heart rate, RMSSD and breathing rate, by night id."""
    return {entry.id: night_vitals(store.assessed_vitals(entry), entry.summary) for entry in entries}


def morning_after(
    store: "Store", night: Entry, entries: Sequence[Entry] | None = None, until: date | None = None
) -> Morning:
    """Return the person's result as of a night's date, and that night against their usual.

    `entries` are all of the subject's recordings, if the caller has already read them. Cautions about
    the heart are gathered up to the date `until`, or else up to the night's.
    """
    if entries is None:
        entries = store.entries(night.subject)
    so_far = [entry for entry in entries if entry.date <= night.date]
    study = sleep_study_of(store.person(night.subject).facts())
    usual = usual_nights(night, so_far)
    readings = readings_of(night, usual, vitals_of(store, [*usual, night]))
    everything = [entry for entry in entries if entry.date <= (until or night.date)]
    return Morning(person_result(trend_nights(so_far), study, everything), night, readings, len(usual))


def latest_morning(store: "Store", entries: Sequence[Entry]) -> Morning | None:
    """Return the morning after the last finished night among all of one subject's `entries`, if any is."""
    finished = [entry for entry in entries if entry.state != "recording"]
    return period_morning(store, finished, finished) if finished else None


def period_morning(
    store: "Store", period: Sequence[Entry], entries: Sequence[Entry] | None = None
) -> Morning:
    """Return the morning after the last night that counts among one subject's recordings in `period`."""
    nights = trend_nights(period) or period
    return morning_after(
        store, main_recording(last_night(nights), nights), entries, max(entry.date for entry in period)
    )
