"""What a person has said about themselves: details for their doctor, and the baseline for treatments."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

FACTS = ("age", "height", "weight", "medication", "symptoms")
GIVEN_ON = "given on"  # The name of the fact that holds the date on which `FACTS` were given.
STUDY_AHI, STUDY_DATE = "study ahi", "study date"  # The names of the facts that hold a sleep study.
BASELINE_FACTS = "baseline", "baseline from", "baseline to"


@dataclass(frozen=True)
class Baseline:
    """The nights that treatments are compared with: those of one treatment, or those between two dates.

    An empty baseline is false, and means the untreated nights.
    """

    treatment: str = ""
    first: date | None = None
    last: date | None = None

    def __bool__(self) -> bool:
        return bool(self.treatment or self.first or self.last)


def baseline_of(facts: Mapping[str, str]) -> Baseline:
    """Read the baseline from a person's stored facts."""
    treatment, first, last = (facts.get(name, "") for name in BASELINE_FACTS)
    return Baseline(
        treatment, date.fromisoformat(first) if first else None, date.fromisoformat(last) if last else None
    )


@dataclass(frozen=True)
class SleepStudy:
    """The result of a real sleep study without treatment, as the person entered it."""

    ahi: float
    day: date | None = None


def sleep_study_of(facts: Mapping[str, str]) -> SleepStudy | None:
    """Return the sleep study among a person's stored facts, or None if they have entered none."""
    if STUDY_AHI not in facts:
        return None
    day = facts.get(STUDY_DATE)
    return SleepStudy(float(facts[STUDY_AHI]), date.fromisoformat(day) if day else None)
