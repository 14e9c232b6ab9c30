"""From scores to probabilities, and to a night's result. Both are fitted on held-out verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_ndtr

from monitor.events import BoolArray, FloatArray
from monitor.model.ahi import RANGE_COVERAGE, SCREENED_AHI, SPREAD_SIGMAS, ScreeningScale, chance_ahi_15

MAX_LOG_ODDS_PER_SCORE = 20.0
HEALTHY_AHI = 5.0
LEAST_AHI = 0.5  # A scored AHI under this says only that the night was clear.
SIGMA_LIMITS = (0.5, 10.0)  # On the root of the AHI. A few nights can fit more closely than the next will.
MAX_COEFFICIENT = 100.0

# Each cut gives up this share of the nights on its far side: patients as unlikely, the healthy as likely.
WRONG_SHARE = 0.03
# The outer limits keep a range that lies wholly to one side of 15 from being called unclear.
# The inner ones keep the words true to the chance beside them.
UNLIKELY_LIMITS = ((1 - RANGE_COVERAGE) / 2, 0.15)
LIKELY_LIMITS = (0.5, (1 + RANGE_COVERAGE) / 2)


def fit_log_odds(scores: FloatArray, is_apnea: BoolArray) -> float:
    """Platt's slope. It has no intercept, so that a verdict and its probability never disagree."""
    margins = np.where(is_apnea, scores, -scores)
    best = minimize_scalar(
        lambda slope: np.logaddexp(0, -slope * margins).mean(), bounds=(0, MAX_LOG_ODDS_PER_SCORE)
    )
    return round(float(best.x), 3)


def fit_screening_scale(
    nights: Sequence[tuple[FloatArray, tuple[float, float]]], least_spread: float = 0.0
) -> ScreeningScale:
    """From each night's scores, and the least and most that its scored AHI can be."""
    scale = ScreeningScale()
    evidence = np.array([np.mean([scale.evidence(score) for score in scores]) for scores, _ in nights])
    low, high = np.array([bounds for _, bounds in nights], float).reshape(-1, 2).T
    intercept, slope, sigma = _censored_line(evidence**scale.power, low, high)
    spread = max(SPREAD_SIGMAS * sigma, least_spread)
    scale = ScreeningScale(*(round(value, 3) for value in (intercept, slope, spread)))

    chances = np.array([chance_ahi_15(scale.estimate(mean), scale.spread) for mean in evidence])
    patients, healthy = chances[low >= SCREENED_AHI], chances[low < HEALTHY_AHI]
    unlikely = np.quantile(patients, WRONG_SHARE) if len(patients) else 0.0
    likely = np.quantile(healthy, 1 - WRONG_SHARE) if len(healthy) else 1.0
    return replace(
        scale,
        unlikely_under=round(float(np.clip(unlikely, *UNLIKELY_LIMITS)), 3),
        likely_over=round(float(np.clip(likely, *LIKELY_LIMITS)), 3),
    )


def _censored_line(x: FloatArray, low: FloatArray, high: FloatArray) -> list[float]:
    """Intercept, slope and sigma of the root AHI. A night may be known only to lie beyond a bound."""
    high = np.maximum(high, LEAST_AHI)
    is_exact, is_over = low == high, np.isinf(high)
    roots = np.sqrt(np.where(is_over, low, high))

    def surprise(line: FloatArray) -> float:
        intercept, slope, sigma = line
        z = (roots - intercept - slope * x) / sigma
        return float(np.where(is_exact, z**2 / 2 + np.log(sigma), -log_ndtr(np.where(is_over, -z, z))).sum())

    limits = [(-MAX_COEFFICIENT, MAX_COEFFICIENT), (0.0, MAX_COEFFICIENT), SIGMA_LIMITS]
    return [float(value) for value in minimize(surprise, np.array([0.0, 10.0, 2.0]), bounds=limits).x]
