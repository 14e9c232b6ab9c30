"""Made-up outcomes, and the words that they must be given."""

from dataclasses import replace

from monitor.events import Oxygen
from tests.store.nights import entries, made_up_night, save_series

LIKELY = "Sleep apnea is likely"
UNCLEAR = "Unclear whether there is sleep apnea"
UNLIKELY = "Moderate or severe sleep apnea is unlikely"
CHANCES = {"likely": 0.92, "unclear": 0.4, "unlikely": 0.04, None: None}


def with_outcome(night, outcome):
    return replace(night, screening=outcome, chance_ahi_15=CHANCES[outcome])


def series_of(nights):
    """An entry a day, for each pair of an AHI and an outcome. One with no AHI has an hour assessed."""
    save_series([0] * len(nights))
    return [
        replace(entry, summary=with_outcome(made_up_night(ahi, assessed_h=1 if ahi is None else 8), outcome))
        for entry, (ahi, outcome) in zip(entries(), nights, strict=True)
    ]


def with_oxygen(night, odi3, minutes_under_90=0.0):
    return replace(night, oxygen=Oxygen(odi3, odi3 and odi3 / 2, minutes_under_90, 81.0, 95.0, 480.0))
