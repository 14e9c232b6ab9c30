"""What a person has said about themselves: details for their doctor, and the baseline for treatments."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

FACTS = ("age", "height", "weight", "medication", "symptoms")
GIVEN_ON = "given on"  # The fact that dates those.
BASELINE_FACTS = "baseline", "baseline from", "baseline to"


@dataclass(frozen=True)
class Baseline:
    """What treatments are compared with: the nights of a treatment or of some dates, else the untreated."""

    treatment: str = ""
    first: date | None = None
    last: date | None = None

    def __bool__(self) -> bool:
        return bool(self.treatment or self.first or self.last)


def baseline_of(facts: Mapping[str, str]) -> Baseline:
    treatment, *ends = (facts.get(name, "") for name in BASELINE_FACTS)
    return Baseline(treatment, *(date.fromisoformat(end) if end else None for end in ends))


def body_mass_index(facts: Mapping[str, str]) -> float | None:
    """Where the height and the weight are plain enough to read."""

    def number(name: str, units: Mapping[str, float]) -> float:
        found = re.findall(rf"(\d+(?:[.,]\d+)?) ?({'|'.join(units)})", facts.get(name, "").lower())
        return sum(float(value.replace(",", ".")) * units[unit or "$"] for value, unit in found)

    height_m = number(
        "height", {"cm": 0.01, "m": 1, "ft": 0.3048, "'": 0.3048, "in": 0.0254, '"': 0.0254, "$": 0.0254}
    )
    weight_kg = number("weight", {"kg": 1, "lb": 0.4536, "st": 6.35})
    return weight_kg / height_m**2 if 1 < height_m < 2.5 and 20 < weight_kg < 500 else None
