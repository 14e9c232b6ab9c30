"""Turn a night's evidence into its AHI, severity and screening outcome, if enough of it was assessed."""

import math
from dataclasses import replace
from typing import NamedTuple

from monitor.events import Oxygen, PositionTime, Screening, Severity, Summary
from monitor.model.ahi import (
    RANGE_COVERAGE,
    SCREENED_AHI,
    AhiScale,
    JointScale,
    NoScale,
    ScreeningScale,
    ahi_quantile,
    chance_ahi_15,
)

HOUR_S = 3600
MIN_ASSESSED_S = 2 * HOUR_S  # With less assessed time, no AHI is reported.
ENOUGH_S = 4 * HOUR_S  # The least that a home sleep test accepts.
WHOLE_NIGHT_S = 6 * HOUR_S  # A night's sleep, however long the monitor was left on around it.
LEAST_COVERAGE = 0.5  # With under `ENOUGH_S` assessed, a normal AHI needs this share of the recording.
GOOD_COVERAGE = 0.8  # With a smaller share assessed, the figures may not represent the whole night.
# Desaturations of 3 points per hour. The cut is the AHI's, as hypopneas are scored by such desaturations.
OFTEN_ODI3 = 15.0
# The outcome must agree with the share of the assessed time that was labelled apnea. Under the first share,
# only an oximeter can make it `likely`. The second holds 15 events an hour, and bars `unlikely`.
HARDLY_ANY_APNEA, MUCH_APNEA = 0.01, 0.25
EVEN_CHANCE = 0.5

# Each band runs from its AHI up to the next one's.
SEVERITY_BANDS: tuple[tuple[float, Severity], ...] = (
    (0.0, "normal"),
    (5.0, "mild"),
    (15.0, "moderate"),
    (30.0, "severe"),
)


def severity_of(ahi: float) -> Severity:
    return next((name for low, name in reversed(SEVERITY_BANDS) if ahi >= low), "normal")


def time_lying_s(duration_s: float, positions: tuple[PositionTime, ...]) -> float:
    """Return a recording's length less the time spent upright, which is not part of the night."""
    return max(duration_s - 60 * sum(time.total_min for time in positions if time.position == "upright"), 0.0)


def judged_part(summary: Summary) -> Summary:
    """Return the summary with its length and minutes narrowed to its rest period, if it has one."""
    if not (rest := summary.rest_period):
        return summary
    return replace(
        summary,
        duration_s=rest.end_s - rest.start_s,
        assessed_min=rest.assessed_min,
        apnea_min=rest.apnea_min,
        episodes=rest.episodes,
        positions=(PositionTime("upright", rest.upright_min, 0.0, 0.0),),
        rest_period=None,
    )


def coverage(summary: Summary) -> float:
    """Return the assessed share of the recording, or of its rest period, leaving out time upright."""
    summary = judged_part(summary)
    lying_s = time_lying_s(summary.duration_s, summary.positions)
    return min(1.0, 60 * summary.assessed_min / lying_s) if lying_s else 0.0


def speaks_for_night(assessed_s: float, duration_s: float) -> bool:
    """Tell whether enough was assessed for a low result to represent the whole night.

    That takes 4 hours if they are at least 80 % of the recording, and otherwise 6 hours.
    """
    needed_s = ENOUGH_S if assessed_s >= GOOD_COVERAGE * duration_s else WHOLE_NIGHT_S
    return assessed_s >= needed_s


def is_enough(summary: Summary) -> bool:
    """Tell whether enough of this night was assessed for a low result to represent all of it."""
    summary = judged_part(summary)
    return speaks_for_night(60 * summary.assessed_min, time_lying_s(summary.duration_s, summary.positions))


def is_well_covered(summary: Summary) -> bool:
    """Tell whether the night has an AHI, and enough assessed time for it to represent the whole night."""
    return summary.ahi is not None and is_enough(summary)


def desaturates_often(oxygen: Oxygen | None) -> bool:
    """Tell whether SpO2 fell by 3 points at least 15 times an hour."""
    return bool(oxygen and (oxygen.odi3 or 0) >= OFTEN_ODI3)


def may_desaturate_often(oxygen: Oxygen | None) -> bool:
    """Tell whether either the standard or the sensitive desaturation index reaches 15 an hour.

    The sensitive index is used only to rule out the outcome `unlikely`.
    """
    return desaturates_often(oxygen) or bool(oxygen and (oxygen.sensitive_odi3 or 0) >= OFTEN_ODI3)


def least_ahi(oxygen: Oxygen | None, duration_s: float) -> float:
    """Return the lower bound that desaturations of 4 points put on the AHI, or 0 without an oximeter.

    Every scoring rule counts an event with such a desaturation. Time that the oximeter missed is taken to
    have none.
    """
    if not (oxygen and oxygen.odi4):
        return 0.0
    measured_s = 60 * oxygen.measured_min
    return oxygen.odi4 * measured_s / max(duration_s, measured_s)


def reported_ahi(
    estimate: float, spread: float, assessed_s: float, duration_s: float
) -> tuple[float, tuple[float, float], Severity] | tuple[None, None, None]:
    """Return the AHI to report, its range and its severity, or three Nones if too little was assessed.

    `spread` is half the width of a whole night's range, on the square root of the AHI. A shorter night gets a
    wider range.
    """
    ahi = round(estimate, 1)  # Round first, so that the reported figure and its severity always agree.
    if not _is_reportable(ahi, assessed_s, duration_s):
        return None, None, None
    root, spread = math.sqrt(ahi), _widened(spread, assessed_s)
    return ahi, (min(max(root - spread, 0.0) ** 2, ahi), max((root + spread) ** 2, ahi)), severity_of(ahi)


def reported_screening(
    ahi: float | None,
    scale: AhiScale | ScreeningScale,
    assessed_s: float,
    duration_s: float,
    oxygen: Oxygen | None = None,
) -> tuple[Screening, float] | tuple[None, None]:
    """Return the screening outcome and the chance of an AHI of 15 or more, given the reported AHI.

    Both are None if there is no AHI, if the scale gives no outcomes, or if an AHI under 15 rests on only part
    of the night: part of a night can warn, but not reassure.
    """
    if ahi is None or isinstance(scale, AhiScale):
        return None, None
    if ahi < SCREENED_AHI and not speaks_for_night(assessed_s, duration_s):
        return None, None
    spread = _widened(scale.spread, assessed_s)
    chance = chance_ahi_15(ahi, spread)
    is_in_doubt = severity_of((math.sqrt(ahi) + spread) ** 2) == "severe" or may_desaturate_often(oxygen)
    if chance < scale.unlikely_under and not is_in_doubt:
        return "unlikely", chance
    return "likely" if chance > scale.likely_over else "unclear", chance


class Result(NamedTuple):
    """The fields of `Summary` that come from a model's AHI scale. Each is None if it cannot be given."""

    ahi: float | None = None
    ahi_range: tuple[float, float] | None = None
    severity: Severity | None = None
    screening: Screening | None = None
    chance_ahi_15: float | None = None


class Evidence(NamedTuple):
    """What the SVM, the heart-rate surges and the oximeter show over the time that is judged."""

    mean: float  # The SVM's evidence of apnea, from 0 to 1, averaged over the assessed time.
    cvhr_index: float | None
    oxygen: Oxygen | None
    least_ahi: float
    assessed_s: float
    duration_s: float  # Less any time upright.
    apnea_share: float | None = None  # The share of the assessed time that was labelled apnea, if known.

    @property
    def has_hardly_any_apnea(self) -> bool:
        return self.apnea_share is not None and self.apnea_share < HARDLY_ANY_APNEA

    def contradicts(self, screening: Screening | None) -> bool:
        """Tell whether the time labelled apnea is too little for `likely`, or too much for `unlikely`."""
        if screening == "likely":
            return self.has_hardly_any_apnea and self.least_ahi <= SCREENED_AHI
        return screening == "unlikely" and (self.apnea_share or 0.0) >= MUCH_APNEA


def result_of(scale: AhiScale | ScreeningScale, seen: Evidence) -> Result:
    """Return the AHI, its range, the severity and the screening outcome that `scale` gives the evidence."""
    if isinstance(scale, NoScale):
        return Result()
    by_heart = min(scale.estimate(seen.mean), SCREENED_AHI if seen.has_hardly_any_apnea else math.inf)
    estimate = max(by_heart, seen.least_ahi)
    if isinstance(scale, JointScale) and seen.cvhr_index is not None:
        result = _joint_result(scale, seen, seen.cvhr_index, estimate)
    else:
        ahi, ahi_range, severity = reported_ahi(estimate, scale.spread, seen.assessed_s, seen.duration_s)
        screening, chance = reported_screening(ahi, scale, seen.assessed_s, seen.duration_s, seen.oxygen)
        result = Result(ahi, ahi_range, severity, screening, chance)
    return result._replace(screening="unclear") if seen.contradicts(result.screening) else result


def _joint_result(scale: JointScale, seen: Evidence, cvhr_index: float, estimate: float) -> Result:
    """Return the result from the SVM's evidence and the CVHR index together, checked against SpO2.

    `estimate` is the AHI from the SVM, already raised to the oximeter's lower bound. The outcome is
    `unlikely` only if no source of evidence suggests apnea.
    """
    widening = _widened(1.0, seen.assessed_s)
    spread = widening * scale.spread
    by_oxygen = chance_ahi_15(seen.least_ahi, spread) if seen.least_ahi else 0.0
    by_heart = scale.chance(seen.mean, cvhr_index, widening)
    chance = max(min(by_heart, EVEN_CHANCE) if seen.has_hardly_any_apnea else by_heart, by_oxygen)
    low, ahi, high = (
        ahi_quantile(0.5 + side * RANGE_COVERAGE / 2, estimate, spread, chance) for side in (-1, 0, 1)
    )
    ahi = round(max(ahi, seen.least_ahi), 1)
    if not _is_reportable(ahi, seen.assessed_s, seen.duration_s):
        return Result()
    result = Result(ahi, (min(low, ahi), max(high, ahi)), severity_of(ahi))
    if ahi < SCREENED_AHI and not speaks_for_night(seen.assessed_s, seen.duration_s):
        return result

    oxygen_is_quiet = by_oxygen < scale.unlikely_under and not may_desaturate_often(seen.oxygen)
    all_are_quiet = scale.is_quiet(seen.mean, cvhr_index) and oxygen_is_quiet
    screening: Screening = "unclear"
    if chance > scale.joint_likely_over or seen.least_ahi > SCREENED_AHI:
        screening = "likely"
    elif all_are_quiet and chance < scale.joint_unlikely_under and severity_of(high) != "severe":
        screening = "unlikely"
    return result._replace(screening=screening, chance_ahi_15=chance)


def _is_reportable(ahi: float, assessed_s: float, duration_s: float) -> bool:
    """Tell whether enough was assessed to report this AHI.

    Any AHI needs 2 hours. A normal one also needs 4 hours or half of the recording, whichever is less.
    """
    is_thin = assessed_s < min(ENOUGH_S, LEAST_COVERAGE * duration_s)
    return assessed_s >= MIN_ASSESSED_S and not (is_thin and severity_of(ahi) == "normal")


def _widened(spread: float, assessed_s: float) -> float:
    """Return `spread`, scaled up by the square root of the shortfall if under 6 hours were assessed."""
    return spread * math.sqrt(max(WHOLE_NIGHT_S / assessed_s, 1.0))
