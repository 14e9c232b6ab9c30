"""What a report tells besides its nights: of the person, their treatments, and the model's record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

from monitor.events import FloatArray
from monitor.night.treatment import CpapDay, Period
from monitor.person.profile import Baseline, baseline_of
from monitor.person.trends import comparable, trend_nights

if TYPE_CHECKING:
    from monitor.model import Model
    from monitor.store import Entry, Store


@dataclass(frozen=True)
class Background:
    model: "Model | None" = None  # That judged the night, or most of the nights.
    facts: Mapping[str, str] = field(default_factory=dict)
    periods: Sequence[Period] = ()
    cpap_days: Mapping[date, CpapDay] = field(default_factory=dict)
    heart_rates_bpm: Mapping[int, FloatArray] = field(default_factory=dict)  # Of compared nights' epochs.
    links: Mapping[str, str] = field(default_factory=dict)  # By their words, in a report that is served.

    @property
    def baseline(self) -> Baseline:
        return baseline_of(self.facts)


def background_of(store: "Store", entries: "Sequence[Entry]") -> Background:
    """`entries` are one subject's, and at least one."""
    person, compared = store.person(entries[0].subject), comparable(trend_nights(entries))
    return Background(
        store.model_of((compared or entries)[-1]),
        person.facts(),
        person.periods(),
        person.cpap_days(),
        {entry.id: store.heart_rates_bpm(entry) for entry in compared},
    )
