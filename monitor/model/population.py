"""Fit the population model, for people it has never seen. docs/model.md tells how the settings were chosen.

- Each night also trains as early verdicts see it, and as eight-minute excerpts, so that the minutes by an
  edge or a gap do not lean towards `normal`.
- Sleepers with an AHI under 5 weigh three times as much as patients, whose normal minutes are often not quite
  normal.
- The cut for `likely`, and the quiet levels of the SVM's evidence and the CVHR index, are set within limits
  from the healthy nights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.config.recipes import RECIPES
from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray
from monitor.hrv import FeatureSpec
from monitor.model.examples import Examples
from monitor.model.model import Model
from monitor.model.oxygen import OxygenPart
from monitor.model.solver import fit_weights
from monitor.model.svm import Matrix, Svm, z_scores

GAMMA = 0.3  # The RBF kernel's gamma, for features whose variances add up to one.
COST = 1.0  # The SVM's C.
MAX_DIMENSIONS = 256  # The principal components that the kernel sees.
STRIDE = 2  # Neighbouring epochs share nearly all their signal, so every second one is enough.
MIN_EPOCHS_OF_A_CLASS = 20
MAX_EPOCHS = 100_000  # The most epochs in one fit, which takes about 20 kB of memory for each.

# How much each family of features counts in the kernel. Absolute levels tell people apart better than apneas.
EMPHASIS = {
    "time domain": 0.3,
    "power": 0.5,
    "correlation": 0.6,
    "moment": 0.7,
    "envelope band": 1.2,
    "regularity": 1.4,
    "peakedness": 1.5,
}

# Settings of the oxygen part.
OXYGEN_GAMMA, OXYGEN_LANDMARKS = 0.3, 600
OXYGEN_COST, OXYGEN_APNEA_COST = 1.5, 2.0  # A missed apnea is the worse mistake.
HEART_EMPHASIS = 2.5


class Pooled(NamedTuple):
    """The epochs that one fit learns from."""

    features: Matrix
    is_apnea: BoolArray
    weights: FloatArray


def every_second(stream: Examples) -> Examples:
    """Return every second usable epoch of a stream, which is all that a fit takes from it."""
    rows = np.flatnonzero(stream.usable)[::STRIDE]
    return replace(stream, features=stream.features[rows], labels=stream.labels[rows])


def pool(streams: Iterable[Examples], total: int) -> Pooled:
    """Join the streams' epochs and weights for one fit, thinned evenly to at most `MAX_EPOCHS`.

    `total` is the number of epochs in all the streams, so that they can be read one at a time. Raise
    `InputError` if either class is too rare to fit.
    """
    is_kept = np.zeros(total, bool)
    is_kept[np.linspace(0, total - 1, min(total, MAX_EPOCHS)).round().astype(int)] = True
    parts, first = [], 0
    for stream in streams:
        rows, first = is_kept[first : first + len(stream.labels)], first + len(stream.labels)
        is_apnea = stream.labels[rows] == 1
        weights = stream.weight * np.where(is_apnea, stream.apnea_weight, 1.0)
        parts.append((stream.features[rows], is_apnea, weights))
    pooled = Pooled(*map(np.concatenate, zip(*parts, strict=True)))
    if min(pooled.is_apnea.sum(), (~pooled.is_apnea).sum()) < MIN_EPOCHS_OF_A_CLASS:
        raise InputError("these records hold too little of either apnea or normal sleep to fit. Add more.")
    return pooled


def fit_population(streams: Sequence[Examples], spec: FeatureSpec, name: str = "population") -> Model:
    """Fit an uncalibrated model on the streams. The same examples always give the same model."""
    offered = list(map(every_second, streams))
    return fit_pooled(pool(offered, sum(len(stream.labels) for stream in offered)), spec, name)


def fit_pooled(pooled: Pooled, spec: FeatureSpec, name: str = "population") -> Model:
    """Fit an uncalibrated model on epochs that are already pooled."""
    features, is_apnea, costs = pooled.features, pooled.is_apnea, COST * pooled.weights
    mean, scale = standardisation(features)
    z = z_scores(features, mean, scale)
    projection = _projection(z, np.array([EMPHASIS.get(family, 1.0) for _, family in spec.features]))
    points = z @ projection.T
    del z  # The solver needs the room.
    count = min(RECIPES[spec.recipe].landmarks, len(points))
    landmarks = points[np.linspace(0, len(points) - 1, count).astype(int)]
    weights, bias = fit_weights(points, landmarks, is_apnea, costs)
    return Model(name, spec, (Svm(mean, scale, projection, landmarks, weights, bias),))


def fit_oxygen(streams: Sequence[Examples]) -> OxygenPart | None:
    """Fit the oxygen part on rows that hold a held-out heart score and then the oxygen features.

    Return None if either class has too few epochs.
    """
    features = np.concatenate([stream.features[stream.usable] for stream in streams])
    is_apnea = np.concatenate([stream.labels[stream.usable] == 1 for stream in streams])
    if min(is_apnea.sum(), (~is_apnea).sum()) < MIN_EPOCHS_OF_A_CLASS:
        return None
    mean, scale = standardisation(features)
    emphasis = np.ones(len(mean))
    emphasis[0] = HEART_EMPHASIS
    projection = np.diag(emphasis * np.sqrt(OXYGEN_GAMMA / (emphasis**2).sum())).astype(np.float32)
    points = z_scores(features, mean, scale) @ projection.T
    landmarks = points[np.linspace(0, len(points) - 1, min(OXYGEN_LANDMARKS, len(points))).astype(int)]
    weights, bias = fit_weights(
        points, landmarks, is_apnea, np.where(is_apnea, OXYGEN_APNEA_COST, OXYGEN_COST)
    )
    return OxygenPart(Svm(mean, scale, projection, landmarks, weights, bias))


def standardisation(features: Matrix) -> tuple[Matrix, Matrix]:
    """Return each feature's mean and standard deviation. A feature that never varies gets a scale of 1."""
    spread = features.std(axis=0, dtype=np.float64)
    scale = np.where(spread > 1e-6, spread, 1.0)
    return features.mean(axis=0, dtype=np.float64).astype(np.float32), scale.astype(np.float32)


def _projection(z: Matrix, emphasis: FloatArray) -> Matrix:
    """Return the matrix that weights z-scores by `emphasis` and takes their main principal components.

    It includes the kernel's width, `GAMMA`.
    """
    emphasis = emphasis * np.sqrt(GAMMA / (emphasis**2).sum())
    _, axes = np.linalg.eigh((z.T @ z) * np.outer(emphasis, emphasis))
    projection: Matrix = np.ascontiguousarray(axes[:, ::-1][:, :MAX_DIMENSIONS].T * emphasis, np.float32)
    return projection
