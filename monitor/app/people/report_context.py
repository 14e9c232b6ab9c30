"""Gather what a report needs besides its nights: the person's details, their treatments and the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

from monitor.app.people.results import period_morning, vitals_of
from monitor.events import FloatArray
from monitor.night.treatment import CpapDay, Period
from monitor.night.vitals import NightVitals
from monitor.person.counted import comparable, trend_nights
from monitor.person.morning import Morning
from monitor.person.profile import Baseline, baseline_of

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
    # For the id of each night that a trend compares, the heart rates of its assessed epochs.
    heart_rates_bpm: Mapping[int, FloatArray] = field(default_factory=dict)
    # The text and the address of each link at the top of a report that the web page serves.
    links: Mapping[str, str] = field(default_factory=dict)
    morning: Morning | None = None  # The person's result as of the last night, and that night's readings.
    vitals: Mapping[int, NightVitals] = field(default_factory=dict)  # Of each night of the report, by id.

    @property
    def baseline(self) -> Baseline:
        """The nights that the person chose to compare treatments with."""
        return baseline_of(self.facts)


def report_context(store: "Store", entries: "Sequence[Entry]") -> ReportContext:
    """Read from the store the context for a report on `entries`, which are one or more of one subject's."""
    person, compared = store.person(entries[0].subject), comparable(trend_nights(entries))
    return ReportContext(
        store.model_of((compared or entries)[-1]),
        person.facts(),
        person.periods(),
        person.cpap_days(),
        {entry.id: store.heart_rates_bpm(entry) for entry in compared},
        morning=period_morning(store, entries),
        vitals=vitals_of(store, entries),
    )
