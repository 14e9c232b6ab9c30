"""Gather what a report needs besides its nights: the person's details, their treatments and the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

from monitor.app.people.results import period_morning, vitals_of
from monitor.night.treatment import CpapDay, Period
from monitor.night.vitals import NightVitals
from monitor.person.counted import comparable, trend_nights
from monitor.person.morning import Morning
from monitor.person.pooling import RECENT_DAYS
from monitor.person.profile import Baseline, SleepStudy, baseline_of, sleep_study_of

if TYPE_CHECKING:
    from monitor.model import Model
    from monitor.store import Entry, Store


@dataclass(frozen=True)
class ReportContext:
    """Everything that a report shows besides the nights themselves. Each part may be left out."""

    model: "Model | None" = None  # The model that judged the night, or most of the nights.
    facts: Mapping[str, str] = field(default_factory=dict)  # The person's details, such as age, by name.
    periods: Sequence[Period] = ()  # When each treatment was used.
    cpap_days: Mapping[date, CpapDay] = field(default_factory=dict)
    # The text and the address of each link at the top of a report that the web page serves.
    links: Mapping[str, str] = field(default_factory=dict)
    morning: Morning | None = None  # The person's result as of the last night, and that night's readings.
    # By id, of each night of the report, and of the earlier nights that their usual ranges come from.
    vitals: Mapping[int, NightVitals] = field(default_factory=dict)
    recordings: "Sequence[Entry]" = ()  # All of the person's, oldest first, whether in the report or not.

    @property
    def study(self) -> SleepStudy | None:
        """The sleep study that the person entered, if any."""
        return sleep_study_of(self.facts)

    @property
    def baseline(self) -> Baseline:
        """The nights that the person chose to compare treatments with."""
        return baseline_of(self.facts)


def report_context(store: "Store", entries: "Sequence[Entry]") -> ReportContext:
    """Read from the store the context for a report on `entries`, which are one or more of one subject's."""
    person, compared = store.person(entries[0].subject), comparable(trend_nights(entries))
    recordings = store.entries(entries[0].subject)
    earlier = [entry for entry in recordings if 0 <= (entries[0].date - entry.date).days < RECENT_DAYS]
    return ReportContext(
        store.model_of((compared or entries)[-1]),
        person.facts(),
        person.periods(),
        person.cpap_days(),
        morning=period_morning(store, entries, recordings),
        vitals=vitals_of(store, {entry.id: entry for entry in (*earlier, *entries)}.values()),
        recordings=recordings,
    )
