"""Turn a night's epoch scores into its AHI.

Errors grow with the AHI, so ranges are set on its square root.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

SCREENED_AHI = 15.0  # Moderate sleep apnea begins here.
RANGE_COVERAGE = 0.9
MAX_INDEX = 200.0  # The highest possible CVHR index, as surges are at least 18 s apart.
SPREAD_SIGMAS = NormalDist().inv_cdf((1 + RANGE_COVERAGE) / 2)


@dataclass(frozen=True)
class AhiScale:
    """The AHI scale of model format 1: a quadratic in the share of assessed time that is apnea.

    It gives no screening outcome.
    """

    linear: float = 60.0
    quadratic: float = 0.0
    spread: float = 0.0  # Half the range's width, on the square root of the AHI.

    def evidence(self, score: float) -> float:
        """Return 1 for an epoch's score that means apnea, and otherwise 0."""
        return float(score > 0)

    def estimate(self, apnea_share: float) -> float:
        """Return the AHI of a night with this share of its assessed time in apnea."""
        return self.linear * apnea_share + self.quadratic * apnea_share**2


class NoScale(AhiScale):
    """The scale of a model that had too few scored AHIs to be calibrated. Its nights get no AHI."""


@dataclass(frozen=True)
class ScreeningScale:
    """The AHI scale of model format 2: a line from the epochs' mean evidence to the square root of the AHI.

    The AHI, its range and the chance of 15 or more all come from one normal distribution about that line.
    """

    intercept: float = 0.0
    slope: float = 0.0
    spread: float = 0.0  # Half the width of the AHI's range, on its square root.
    unlikely_under: float = 0.0  # The outcome's cuts, on the chance of an AHI of 15 or more.
    likely_over: float = 1.0
    # Hypopneas often score a little under zero, so an epoch counts by degrees, and by half at this score.
    midpoint: float = -0.3
    steepness: float = 8.0
    # The mean evidence is raised to this, as a night's first few suspect epochs say more than its last few.
    power: float = 0.4

    def evidence(self, score: float) -> float:
        """Map an epoch's score onto a logistic curve, from 0 for plainly normal to 1 for plain apnea."""
        return 0.5 + 0.5 * math.tanh(0.5 * self.steepness * (score - self.midpoint))

    def estimate(self, mean_evidence: float) -> float:
        """Return the AHI of a night whose assessed epochs have this mean evidence."""
        return max(self.intercept + self.slope * math.pow(mean_evidence, self.power), 0.0) ** 2


@dataclass(frozen=True)
class JointScale(ScreeningScale):
    """The AHI scale of model format 3, which joins the SVM's mean evidence with the CVHR index.

    The two together give the chance of an AHI of 15 or more. The evidence alone sets how far the AHI lies
    from 15, by the inherited line. A night with no CVHR index uses only that line and the inherited cuts.
    """

    # The chance comes from a probit regression on the square roots of the mean evidence and the CVHR index.
    probit_intercept: float = 0.0
    probit_evidence: float = 0.0
    probit_index: float = 0.0
    # The median CVHR index of healthy sleepers. A lower index counts as this one, since some hearts do not
    # surge at apnea.
    usual_index: float = 0.0
    joint_unlikely_under: float = 0.0  # The outcome's cuts, on the chance from that regression.
    joint_likely_over: float = 1.0
    # For the outcome "unlikely", the evidence and the CVHR index must each be under its quiet level.
    quiet_evidence: float = 0.0
    quiet_index: float = 0.0
    plain_index: float = MAX_INDEX  # A CVHR index over this shows apnea whatever the SVM says.

    def chance(self, mean_evidence: float, cvhr_index: float, widening: float = 1.0) -> float:
        """Return the chance of an AHI of 15 or more. A `widening` above 1 moves it towards an even chance."""
        probit = self.probit_intercept + self.probit_evidence * math.sqrt(mean_evidence)
        probit += self.probit_index * math.sqrt(max(cvhr_index, self.usual_index))
        return NormalDist().cdf(probit / widening)

    def is_quiet(self, mean_evidence: float, cvhr_index: float) -> bool:
        """Tell whether the evidence and the CVHR index are both low enough for the outcome "unlikely"."""
        return mean_evidence < self.quiet_evidence and cvhr_index < self.quiet_index


def ahi_quantile(share: float, estimate: float, spread: float, chance: float) -> float:
    """Return the AHI below which the true one lies with probability `share`.

    The distribution is normal about `estimate` on the square root of the AHI, with its parts below and above
    15 rescaled so that the part above has probability `chance`.
    """
    root, sigma, normal = math.sqrt(estimate), spread / SPREAD_SIGMAS, NormalDist()
    if share < 1 - chance:  # The quantile lies under 15.
        side, tail = 1, share / (1 - chance)
    else:
        side, tail = -1, (1 - share) / chance
    beyond = 0.5 * math.erfc(side * (root - math.sqrt(SCREENED_AHI)) / sigma / math.sqrt(2))
    found = max(root + side * sigma * normal.inv_cdf(min(max(tail * beyond, 1e-300), 1 - 1e-15)), 0.0) ** 2
    return min(found, SCREENED_AHI) if side > 0 else max(found, SCREENED_AHI)


def chance_ahi_15(estimate: float, spread: float) -> float:
    """Return the chance of an AHI of 15 or more, given an estimate and the `spread` of its range."""
    return NormalDist(math.sqrt(SCREENED_AHI), spread / SPREAD_SIGMAS).cdf(math.sqrt(estimate))
