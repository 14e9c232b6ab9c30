"""Gather what the morning screen shows of each person: their result, and their last night with its age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from monitor.app.nights.trim_and_date import clock_in
from monitor.app.people.results import latest_morning
from monitor.person.effects import effects_of
from monitor.person.morning import Morning
from monitor.person.profile import baseline_of
from monitor.store import Entry, Store
from monitor.store.statuses import LastHeard
from monitor.views.text import day_words
from monitor.views.treatment import effect_in_brief
from monitor.views.wording import ending_words

MOST_ON_NOW = 6  # A store with more subjects than this is no household, so Now shows only those with a strap.
MOST_ON_LIST = 12  # A morning reads the epochs of up to 29 nights, so a long list has only this many.
MORNING_HOUR = 4  # Someone who looks before this hour has not been to bed yet, or is still in it.


@dataclass(frozen=True)
class MorningScreen:
    """One person's latest morning, as seen at the moment `now`."""

    morning: Morning
    now: datetime
    effect_words: str = ""  # The AHI with the present treatment and without it, once both are known.

    @property
    def nights_ago(self) -> int | None:
        """How old the night is: 1 for last night and 0 for tonight, or None if it has no date."""
        night = self.morning.night
        today = (self.now - timedelta(hours=MORNING_HOUR)).date()
        return (today - night.date).days if night.is_dated else None

    @property
    def title(self) -> str:
        """The night's name and date, as in `Last night, 14 Mar 2026`."""
        night = self.morning.night
        if self.nights_ago == 1 and not (night.is_nap or night.is_waking):
            return f"Last night, {day_words(night.date)}"
        return night_title(night)

    @property
    def age_warning(self) -> str | None:
        """A sentence that says how old the night is, or None if it is no older than last night."""
        if self.nights_ago is None:
            return "This recording has no date, so it may not be last night's."
        if self.nights_ago <= 1:
            return None
        return f"There is no result for last night. What follows is from {self.nights_ago:,} nights ago."


def screens_for_list(store: Store, subjects: Mapping[str, Sequence[Entry]]) -> dict[str, MorningScreen]:
    """Return the mornings of the subjects who recorded most recently, given each subject's entries."""
    names = sorted(filter(subjects.get, subjects), key=lambda name: subjects[name][-1].date, reverse=True)
    return {name: screen for name in names[:MOST_ON_LIST] if (screen := _screen_of(store, subjects[name]))}


def screens_for_now(store: Store, devices: Sequence[LastHeard]) -> list[MorningScreen]:
    """Return the mornings that the Now page shows below the cards of these `devices`.

    They are those of the people whose home strap is between nights. While nothing is recorded and there is no
    ward, the rest of the household follows, so that a night is still shown after a move or a rename.
    """
    recorded = {heard.opened.subject for heard in devices if heard.opened and heard.is_recording}
    subjects = sorted({heard.subject for heard in devices if heard.is_home} - recorded)
    has_ward = any(heard.source and not heard.is_home for heard in devices)
    if not (recorded or has_ward) and len(everyone := store.subjects()) <= MOST_ON_NOW:
        subjects += [name for name in everyone if name not in subjects]
    screens = filter(None, (_screen_of(store, store.entries(name)) for name in subjects))
    return sorted(screens, key=lambda screen: screen.morning.night.simulated)


def _screen_of(store: Store, entries: Sequence[Entry]) -> MorningScreen | None:
    """Return the morning screen of one subject's entries, or None if none of them is finished."""
    morning = latest_morning(store, entries)
    if morning is None:
        return None
    person, present = store.person(morning.night.subject), morning.result.treatments
    effects = effects_of(entries, person.periods(), baseline_of(person.facts())) if present else []
    known = [effect for effect in effects if effect.name in present and effect.effect]
    return MorningScreen(morning, datetime.now(), effect_in_brief(known[0]) if known else "")


def night_title(night: Entry) -> str:
    """Name a recording by its kind and date, as in `Night of 14 Mar 2026`."""
    if night.started_at and (night.is_waking or night.is_nap):
        return f"{'Waking time' if night.is_waking else 'Nap'} on {day_words(night.started_at.date())}"
    return f"Night of {day_words(night.date)}" if night.is_dated else "Undated night"


def signal_ending(night: Entry) -> str | None:
    """Say when and how a device's signal ended, before any trim. A file or an open night has no such end."""
    whole = night.whole
    clock = clock_in(whole, whole.summary.duration_s)
    if night.state == "interrupted":
        return (
            f"The signal ended at {clock}: the monitor was cut off, as by a crash or a power cut. "
            "Nothing is known of any sleep after that."
        )
    return ending_words(whole.summary, clock) if night.state == "ended" else None
