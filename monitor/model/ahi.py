"""From a night's scores to its AHI. Errors grow with the AHI, so ranges are set on its square root."""

import math
from dataclasses import dataclass
from statistics import NormalDist

SCREENED_AHI = 15.0  # Moderate sleep apnea begins here.
RANGE_COVERAGE = 0.9
SPREAD_SIGMAS = NormalDist().inv_cdf((1 + RANGE_COVERAGE) / 2)


@dataclass(frozen=True)
class AhiScale:
    """That of model format 1, from the share of assessed time in apnea. It gives no screening outcome."""

    linear: float = 60.0
    quadratic: float = 0.0
    spread: float = 0.0  # Half the range's width, on the square root of the AHI.

    def evidence(self, score: float) -> float:
        return float(score > 0)

    def estimate(self, apnea_share: float) -> float:
        return self.linear * apnea_share + self.quadratic * apnea_share**2


@dataclass(frozen=True)
class ScreeningScale:
    """From every epoch's score. The AHI, its range and the chance of 15 or more are one distribution."""

    intercept: float = 0.0
    slope: float = 0.0
    spread: float = 0.0  # As in `AhiScale`.
    unlikely_under: float = 0.0  # The cuts, on the chance.
    likely_over: float = 1.0
    # Hypopneas often score a little under zero, so an epoch counts by degrees, and by half at this score.
    midpoint: float = -0.3
    steepness: float = 8.0
    power: float = 0.4  # The first few suspect epochs of a night say more than the last few.

    def evidence(self, score: float) -> float:
        """From 0 for a plainly normal epoch to 1 for plain apnea."""
        return 0.5 + 0.5 * math.tanh(0.5 * self.steepness * (score - self.midpoint))

    def estimate(self, mean_evidence: float) -> float:
        return max(self.intercept + self.slope * math.pow(mean_evidence, self.power), 0.0) ** 2


def chance_ahi_15(estimate: float, spread: float) -> float:
    """The chance of an AHI of 15 or more, given an estimate and the `spread` of its range."""
    return NormalDist(math.sqrt(SCREENED_AHI), spread / SPREAD_SIGMAS).cdf(math.sqrt(estimate))
