"""Al-Abed's classifier: features chosen by a piecewise linear network, then a small perceptron.

scikit-learn has neither this selection nor Levenberg-Marquardt training.
"""

import numpy as np
from scipy.cluster.vq import vq

from monitor.events import BoolArray, FloatArray, IntArray

SELECTED = 13
HIDDEN = 8
ITERATIONS = 46
WEIGHT_COUNT = (SELECTED + 1) * HIDDEN + HIDDEN + 1
WEIGHT_DECAY = 3.0  # With more weights than clips, an unrestrained network learns its clips by heart.
MAX_PIECES = 4
CLIPS_PER_PIECE = 20 * SELECTED  # Enough for each piece's own regression.
CLUSTER_PASSES = 10
COLLINEAR = 1e-6  # A feature with less of its variance left adds nothing to those already chosen.


def select_features(scores: FloatArray, is_apnea: BoolArray) -> IntArray:
    """Choose `SELECTED` columns of z-scores by forward selection, and return their indexes.

    Each step adds the column that most reduces the error of a piecewise linear fit to `is_apnea`.
    """
    piece_of = _cluster(scores, int(np.clip(len(scores) // CLIPS_PER_PIECE, 1, MAX_PIECES)))
    table = np.column_stack([scores, is_apnea])
    pieces = [table[piece_of == piece] for piece in np.unique(piece_of)]
    pieces = [piece - piece.mean(axis=0) for piece in pieces]
    # One pass over the data gives each piece's products. Choosing a feature projects it out of them.
    products = np.stack([piece.T @ piece for piece in pieces])
    chosen: list[int] = []
    for _ in range(SELECTED):
        left = products.diagonal(axis1=1, axis2=2)[:, :-1]
        left = np.where(left > COLLINEAR * len(scores), left, np.inf)
        gain = (products[:, -1, :-1] ** 2 / left).sum(axis=0)
        gain[chosen] = -1
        best = int(gain.argmax())
        chosen.append(best)
        products = products - products[:, :, best, None] * products[:, None, best] / left[:, best, None, None]
    return np.array(chosen)


def _cluster(scores: FloatArray, count: int) -> IntArray:
    """Return each row's cluster by k-means, which starts from evenly spaced rows so that it is repeatable."""
    centres = scores[np.arange(count) * len(scores) // count]
    for _ in range(CLUSTER_PASSES):
        nearest = vq(scores, centres)[0]
        centres = np.stack([scores[nearest == piece].mean(axis=0) for piece in np.unique(nearest)])
    return np.asarray(nearest, np.int64)


def _with_bias(values: FloatArray) -> FloatArray:
    return np.column_stack([values, np.ones(len(values))])


def _hidden_layer(inputs: FloatArray, weights: FloatArray) -> FloatArray:
    return np.tanh(_with_bias(inputs) @ weights[: -HIDDEN - 1].reshape(-1, HIDDEN))


def perceptron_output(inputs: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the perceptron's output for each row: near 1 for apnea, and near -1 for normal breathing."""
    return _with_bias(_hidden_layer(inputs, weights)) @ weights[-HIDDEN - 1 :]


def fit_perceptron(inputs: FloatArray, is_apnea: BoolArray, seed: int = 0) -> FloatArray:
    """Fit a tanh hidden layer and a linear output by Levenberg-Marquardt, and return all the weights."""
    target = np.where(is_apnea, 1.0, -1.0)

    def cost(weights: FloatArray) -> float:
        error = perceptron_output(inputs, weights) - target
        return float(error @ error + WEIGHT_DECAY * weights @ weights)

    weights = np.random.default_rng(seed).normal(0, SELECTED**-0.5, WEIGHT_COUNT)
    damping = 1.0
    for _ in range(ITERATIONS):
        hidden = _hidden_layer(inputs, weights)
        slopes = (1 - hidden**2) * weights[-HIDDEN - 1 : -1]
        by_input = (_with_bias(inputs)[:, :, None] * slopes[:, None]).reshape(len(inputs), -1)
        jacobian = np.column_stack([by_input, _with_bias(hidden)])
        gradient = jacobian.T @ (perceptron_output(inputs, weights) - target) + WEIGHT_DECAY * weights
        curvature = jacobian.T @ jacobian + (WEIGHT_DECAY + damping) * np.eye(WEIGHT_COUNT)
        trial = weights - np.linalg.solve(curvature, gradient)
        if cost(trial) < cost(weights):
            weights, damping = trial, damping / 3
        else:
            damping *= 10
    return weights
