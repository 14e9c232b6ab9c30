"""Fit the calibrations that turn scores into probabilities and a night's result, on held-out scores."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_ndtr, ndtr

from monitor.events import BoolArray, FloatArray
from monitor.model.ahi import (
    RANGE_COVERAGE,
    SCREENED_AHI,
    SPREAD_SIGMAS,
    JointScale,
    ScreeningScale,
    chance_ahi_15,
)

MAX_LOG_ODDS_PER_SCORE = 20.0
HEALTHY_AHI = 5.0
LEAST_AHI = 0.5  # A scored AHI under this says only that the night was clear.
# Limits of the scatter of the AHI's square root. It has a floor because a few nights can fit a line more
# closely than new nights will.
SIGMA_LIMITS = (0.5, 10.0)
MAX_COEFFICIENT = 100.0

# Each cut may misjudge this share of nights: patients called unlikely, or healthy sleepers called likely.
WRONG_SHARE = 0.03
# Limits of each cut. The outer ones keep a range that lies wholly on one side of 15 from being "unclear".
# The inner ones keep the outcome's word consistent with the chance that is shown beside it.
UNLIKELY_LIMITS = ((1 - RANGE_COVERAGE) / 2, 0.15)
LIKELY_LIMITS = (0.5, (1 + RANGE_COVERAGE) / 2)

# Settings of the joint scale.
JOINT_POWER = 0.7
# The weight of a night whose AHI is known only by its group. Such nights are extreme cases, and at full
# weight would steepen the AHI's line.
GROUP_WEIGHT = 0.3
# The ridge penalty on the probit's standardised slopes. It keeps them finite where a few nights separate
# cleanly.
RIDGE = 0.002
# The quiet levels mostly decide which nights are "unlikely". This cut keeps that word consistent with the
# chance.
JOINT_UNLIKELY_UNDER = 0.3
JOINT_LIKELY_LIMITS = (0.6, LIKELY_LIMITS[1])
QUIET_SHARE = 0.75  # The evidence's quiet level is at most this quantile of the healthy nights' evidence.
# `plain_index` is this multiple of the highest healthy CVHR index. The margin allows for averaged intervals,
# which are smoother and give more surges.
PLAIN_MARGIN = 1.5


class Witnesses(NamedTuple):
    """One night's data for fitting the joint scale. Its scores are from models fitted without its sleeper."""

    scores: FloatArray
    foreign_scores: FloatArray | None  # From a model fitted without the sleeper's whole hospital.
    cvhr_index: float
    ahi_bounds: tuple[float, float]


def fit_log_odds(scores: FloatArray, is_apnea: BoolArray) -> float:
    """Fit Platt scaling, and return the log odds of apnea per unit of score.

    There is no intercept, so that a verdict and its probability never disagree.
    """
    margins = np.where(is_apnea, scores, -scores)
    best = minimize_scalar(
        lambda slope: np.logaddexp(0, -slope * margins).mean(), bounds=(0, MAX_LOG_ODDS_PER_SCORE)
    )
    return round(float(best.x), 3)


def fit_screening_scale(
    nights: Sequence[tuple[FloatArray, tuple[float, float]]], least_spread: float = 0.0
) -> ScreeningScale:
    """Fit the AHI's line, its range and the outcome's cuts on the SVM's scores alone.

    Each night is given as its epochs' scores, and the lower and upper bounds of its scored AHI.
    """
    scale = ScreeningScale()
    evidence = np.array([_mean_evidence(scores) for scores, _ in nights])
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


def fit_joint_scale(nights: Sequence[Witnesses], least_spread: float = 0.0) -> JointScale:
    """Fit the scale that joins the SVM's evidence with the CVHR index.

    A user is always at a hospital that the model has not seen. So the chance, the cuts and the range are also
    fitted on each night's `foreign_scores`.
    """
    evidence = np.array([_mean_evidence(night.scores) for night in nights])
    foreign = np.array(
        [_mean_evidence(n.scores if n.foreign_scores is None else n.foreign_scores) for n in nights]
    )
    index = np.array([night.cvhr_index for night in nights])
    low, high = np.array([night.ahi_bounds for night in nights], float).T

    alone = fit_screening_scale([(night.scores, night.ahi_bounds) for night in nights], least_spread)
    weights = np.where(low == high, 1.0, GROUP_WEIGHT)
    intercept, slope, sigma = _censored_line(evidence**JOINT_POWER, low, high, weights)
    between_hospitals = slope * np.sqrt(np.mean((foreign**JOINT_POWER - evidence**JOINT_POWER) ** 2))
    spread = max(SPREAD_SIGMAS * np.hypot(sigma, between_hospitals), least_spread)

    scale = JointScale(intercept, slope, spread, alone.unlikely_under, alone.likely_over, power=JOINT_POWER)

    healthy, patients = low < HEALTHY_AHI, low >= SCREENED_AHI
    usual_index = np.median(index[healthy]) if healthy.any() else 0.0
    roots = np.sqrt([np.concatenate([evidence, foreign]), np.tile(np.maximum(index, usual_index), 2)]).T
    probit = _probit_plane(roots, np.tile(patients, 2))
    scale = replace(
        scale,
        probit_intercept=probit[0],
        probit_evidence=probit[1],
        probit_index=probit[2],
        usual_index=usual_index,
    )
    if healthy.any() and patients.any():  # The cuts need nights of both kinds.
        chances = ndtr(probit[0] + roots @ probit[1:])[np.tile(healthy, 2)]
        scale = replace(
            scale,
            joint_unlikely_under=JOINT_UNLIKELY_UNDER,
            joint_likely_over=np.clip(np.quantile(chances, 1 - WRONG_SHARE), *JOINT_LIKELY_LIMITS),
            quiet_evidence=min(
                np.quantile(evidence[healthy], QUIET_SHARE), np.quantile(evidence[patients], WRONG_SHARE)
            ),
            quiet_index=np.quantile(index[healthy], 1 - WRONG_SHARE),
            plain_index=PLAIN_MARGIN * index[healthy].max(),
        )
    return JointScale(*(round(float(value), 4) for value in asdict(scale).values()))


def _mean_evidence(scores: FloatArray) -> float:
    return float(np.mean(list(map(ScreeningScale().evidence, scores.tolist()))))


def _probit_plane(x: FloatArray, is_patient: BoolArray) -> FloatArray:
    """Fit a probit regression with no negative slope. Return the intercept, then a slope for each column."""
    mean, scale = x.mean(axis=0), np.maximum(x.std(axis=0), 1e-3)
    z, signs = (x - mean) / scale, np.where(is_patient, 1, -1)

    def loss(plane: FloatArray) -> float:
        return float(-log_ndtr(signs * (plane[0] + z @ plane[1:])).mean() + RIDGE * plane[1:] @ plane[1:])

    limits = [(-MAX_COEFFICIENT, MAX_COEFFICIENT)] + [(0.0, MAX_COEFFICIENT)] * x.shape[1]
    plane = minimize(loss, np.zeros(len(limits)), bounds=limits).x
    return np.concatenate([[plane[0] - plane[1:] @ (mean / scale)], plane[1:] / scale])


def _censored_line(
    x: FloatArray, low: FloatArray, high: FloatArray, weights: FloatArray | float = 1.0
) -> list[float]:
    """Fit a censored (Tobit) regression of the AHI's square root on `x`.

    Return the intercept, the slope and the residuals' sigma. Where a night's `low` and `high` differ, its AHI
    is known only to lie over `low` (if `high` is infinite) or else under `high`.
    """
    high = np.maximum(high, LEAST_AHI)
    is_exact, is_over = low == high, np.isinf(high)
    roots = np.sqrt(np.where(is_over, low, high))

    def loss(line: FloatArray) -> float:
        intercept, slope, sigma = line
        z = (roots - intercept - slope * x) / sigma
        each = np.where(is_exact, z**2 / 2 + np.log(sigma), -log_ndtr(np.where(is_over, -z, z)))
        return float((weights * each).sum())

    limits = [(-MAX_COEFFICIENT, MAX_COEFFICIENT), (0.0, MAX_COEFFICIENT), SIGMA_LIMITS]
    return [float(value) for value in minimize(loss, np.array([0.0, 10.0, 2.0]), bounds=limits).x]
