"""What a person has said about themselves: details for their doctor, and the baseline for treatments."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

FACTS = ("age", "height", "weight", "medication", "symptoms")
_LISTS = ("medication", "symptoms")
GIVEN_ON = "given on"  # The name of the fact that holds the date on which `FACTS` were given.
STUDY_AHI, STUDY_DATE = "study ahi", "study date"  # The names of the facts that hold a sleep study.
BASELINE_FACTS = "baseline", "baseline from", "baseline to"


def merged_facts(kept: Mapping[str, str], other: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """Merge two sets of facts about one person. Returns the result, and the facts of `other` that it lacks.

    Medication and symptoms are lists, so both are kept. Of any other fact, that in `kept` stands.
    """
    merged = dict(kept)
    dropped: dict[str, str] = {}
    for name in _LISTS:
        items = (item for facts in (kept, other) for item in facts.get(name, "").split("; "))
        merged[name] = "; ".join(filter(None, dict.fromkeys(items)))
    singles = [(name,) for name in FACTS if name not in _LISTS]
    for names in (*singles, (STUDY_AHI, STUDY_DATE), BASELINE_FACTS):
        theirs = {name: other[name] for name in names if name in other}
        if kept.keys().isdisjoint(names):
            merged |= theirs
        elif not theirs.items() <= kept.items():
            dropped |= theirs
    merged[GIVEN_ON] = kept.get(GIVEN_ON) or other.get(GIVEN_ON, "")
    return merged, dropped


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
