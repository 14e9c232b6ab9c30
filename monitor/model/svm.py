"""A fitted RBF support vector machine, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray
from monitor.kernels import kernel, stage

Matrix: TypeAlias = NDArray[np.float32]

MAX_Z = 5.0  # Standardised features are clipped here, so that one wild value cannot decide a verdict.
MAX_EXPONENT = 30.0  # The kernel is as good as zero by here. Further out, denormal numbers are slow.


@dataclass(frozen=True, eq=False)
class Svm:
    """A fitted support vector machine with an RBF kernel.

    Its score is bias + sum of weight * exp(-|point - landmark|^2), where point = projection @ z-scores.

    The projection holds the kernel's width, and whatever has been learnt about which directions matter.
    """

    mean: Matrix  # Per feature.
    scale: Matrix
    projection: Matrix  # Dimensions by features.
    landmarks: Matrix  # Landmarks by dimensions.
    weights: Matrix  # Per landmark.
    bias: float

    def score(self, features: FloatArray) -> float:
        """Return one epoch's score. It is rounded the same way on every call, whatever threads BLAS has."""
        return self.score_each([features])[0]

    def score_each(self, epochs: Sequence[FloatArray]) -> list[float]:
        """Return exactly what `score` gives for each epoch, more quickly.

        The landmarks outgrow the CPU's cache, so they are read once for all the epochs.
        """
        features = np.array(epochs, np.float64)
        kernels = _exponents(features, self.mean, self.scale, self.projection, self.landmarks)
        return [
            self.bias + total for total in _weigh_each(np.exp(kernels, out=kernels), self.weights).tolist()
        ]

    def points(self, features: Matrix) -> Matrix:
        """Standardise rows of features, and project them into the space of the landmarks."""
        points: Matrix = z_scores(features, self.mean, self.scale) @ self.projection.T
        return points

    def scores(self, features: Matrix) -> FloatArray:
        """Return many epochs' scores by matrix products, for fitting.

        The last digits may differ from `score`.
        """
        return self.scores_at(self.points(features))

    @cached_property
    def landmark_scores(self) -> FloatArray:
        """The score of each landmark. Once computed, they are pickled with the machine."""
        return self.scores_at(self.landmarks)

    def scores_at(self, points: Matrix) -> FloatArray:
        """Return the scores of points that are already in the space of the landmarks."""
        return self.bias + (rbf_kernel(points, self.landmarks) @ self.weights).astype(np.float64)


def summed_scores(machines: Sequence[Svm], features: Matrix) -> FloatArray:
    """Return each row's score, summed over the machines."""
    scores: FloatArray = np.sum([svm.scores(features) for svm in machines], axis=0)
    return scores


def z_scores(features: Matrix, mean: Matrix, scale: Matrix) -> Matrix:
    """Standardise features, and clip them to `MAX_Z` on either side of zero."""
    z: Matrix = np.clip((features - mean) / scale, -MAX_Z, MAX_Z).astype(np.float32, copy=False)
    return z


def rbf_kernel(points: Matrix, landmarks: Matrix) -> Matrix:
    """Return exp(-squared distance), with a row for each point and a column for each landmark."""
    matrix: Matrix = points @ (2 * landmarks.T)
    matrix -= (points**2).sum(axis=1)[:, None]
    matrix -= (landmarks**2).sum(axis=1)
    return np.exp(matrix.clip(-MAX_EXPONENT, 0, out=matrix), out=matrix)


@kernel()
def _exponents(
    features: FloatArray, mean: Matrix, scale: Matrix, projection: Matrix, landmarks: Matrix
) -> Matrix:
    """Return the kernel's exponent, which is minus the squared distance, for each epoch and landmark."""
    z = np.empty(features.shape, np.float32)
    points = np.empty((len(features), len(projection)), np.float32)
    exponents = np.empty((len(features), len(landmarks)), np.float32)
    _project(features, mean, scale, projection, z, points)
    _compare(points, landmarks, exponents)
    return exponents


@stage(fastmath=True)
def _project(
    features: FloatArray, mean: Matrix, scale: Matrix, projection: Matrix, z: Matrix, points: Matrix
) -> None:
    """Fill `z` with each epoch's clipped z-scores, and `points` with their projection."""
    for epoch in range(len(z)):
        for j in range(z.shape[1]):
            z[epoch, j] = min(max((features[epoch, j] - mean[j]) / scale[j], -MAX_Z), MAX_Z)
    for first in range(0, len(projection), 4):
        a, b, c, d = _four_from(first, len(projection))
        for epoch in range(len(z)):
            on_a = on_b = on_c = on_d = np.float32(0)
            for j in range(z.shape[1]):
                on_a += projection[a, j] * z[epoch, j]
                on_b += projection[b, j] * z[epoch, j]
                on_c += projection[c, j] * z[epoch, j]
                on_d += projection[d, j] * z[epoch, j]
            points[epoch, a], points[epoch, b], points[epoch, c], points[epoch, d] = on_a, on_b, on_c, on_d


@stage(fastmath=True)
def _compare(points: Matrix, landmarks: Matrix, exponents: Matrix) -> None:
    """Fill `exponents` with minus the squared distance from each point to each landmark."""
    for first in range(0, len(landmarks), 4):
        a, b, c, d = _four_from(first, len(landmarks))
        for epoch in range(len(points)):
            to_a = to_b = to_c = to_d = np.float32(0)
            for k in range(points.shape[1]):
                to_a += _square(landmarks[a, k] - points[epoch, k])
                to_b += _square(landmarks[b, k] - points[epoch, k])
                to_c += _square(landmarks[c, k] - points[epoch, k])
                to_d += _square(landmarks[d, k] - points[epoch, k])
            exponents[epoch, a], exponents[epoch, b] = _exponent(to_a), _exponent(to_b)
            exponents[epoch, c], exponents[epoch, d] = _exponent(to_c), _exponent(to_d)


@stage()
def _four_from(first: int, count: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Return the indices of four rows from `first` on, repeating the last row where there are too few.

    Taking four rows together lets each value that is read serve four sums.
    """
    last = count - 1
    return (
        np.uint64(first),
        np.uint64(min(first + 1, last)),
        np.uint64(min(first + 2, last)),
        np.uint64(min(first + 3, last)),
    )


@stage(fastmath=True)
def _square(step: np.float32) -> np.float32:
    return step * step


@stage(fastmath=False)
def _exponent(squares: np.float32) -> np.float32:
    """Return minus a squared distance, but no less than `-MAX_EXPONENT`."""
    return -squares if squares < MAX_EXPONENT else np.float32(-MAX_EXPONENT)


@kernel()
def _weigh_each(kernels: Matrix, weights: Matrix) -> FloatArray:
    totals = np.empty(len(kernels))
    for epoch in range(len(kernels)):
        totals[epoch] = _weigh(kernels[epoch], weights)
    return totals


@stage(fastmath=True)
def _weigh(kernels: Matrix, weights: Matrix) -> float:
    """Return the dot product of one epoch's kernel values and the weights, in double precision."""
    total = 0.0
    for i in range(len(weights)):
        total += float(kernels[i]) * float(weights[i])
    return total
