"""A person's usual range for each nightly measure, and whether a night lies outside it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Literal, NamedTuple, TypeAlias

from monitor.events import Json

Direction: TypeAlias = Literal["higher", "lower"]

USUAL_NIGHTS = 28
LEAST_NIGHTS = 5
# Four measures are compared every morning, so each must be beyond chance on over 99 nights in 100.
RANGE_SIGMAS = 2.8


class Measure(NamedTuple):
    """A nightly figure, with the scale on which it varies evenly from night to night."""

    name: str  # Its field in JSON and in the table of nights.
    to_scale: Callable[[float], float]
    from_scale: Callable[[float], float]
    # The least standard deviation on that scale, so that a few nights that happen to agree cannot make
    # ordinary variation look unusual.
    least_spread: float


AHI = Measure("ahi", math.sqrt, lambda root: max(root, 0.0) ** 2, 0.75)
HEART_RATE = Measure("heart_rate_bpm", math.log, math.exp, 0.04)
RMSSD = Measure("rmssd_ms", math.log, math.exp, 0.15)
BREATHING_RATE = Measure("breathing_rate_bpm", math.log, math.exp, 0.04)
MEASURES = (AHI, HEART_RATE, RMSSD, BREATHING_RATE)


@dataclass(frozen=True)
class UsualRange:
    """The range in which nearly all of a person's ordinary nights lie."""

    low: float
    median: float
    high: float
    spread: float  # The standard deviation, on the measure's own scale.

    def place(self, value: float) -> Direction | None:
        """Tell whether a value is higher or lower than usual, or return None if it is within the range."""
        if value > self.high:
            return "higher"
        return "lower" if value < self.low else None

    def as_json(self) -> Json:
        return {"low": round(self.low, 1), "median": round(self.median, 1), "high": round(self.high, 1)}


def usual_range(
    measure: Measure, values: Sequence[float], least_nights: int = LEAST_NIGHTS
) -> UsualRange | None:
    """Return the range that the latest 28 `values` predict for another night, or None if they are too few."""
    scaled = [measure.to_scale(value) for value in values[-USUAL_NIGHTS:]]
    if len(scaled) < least_nights:
        return None
    centre = median(scaled)
    # The mean absolute deviation is swayed less by one odd night than the standard deviation is. The factor
    # makes the two equal for a normal distribution.
    deviation = fmean(abs(value - centre) for value in scaled) * math.sqrt(math.pi / 2)
    spread = max(deviation * len(scaled) / (len(scaled) - 1), measure.least_spread)
    reach = RANGE_SIGMAS * spread * math.sqrt(1 + 1 / len(scaled))
    low, middle, high = (measure.from_scale(centre + step) for step in (-reach, 0.0, reach))
    return UsualRange(low, middle, high, spread)
