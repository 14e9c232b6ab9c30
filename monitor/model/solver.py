"""Fitting an RBF SVM's weights on given landmarks.

The kernel is approximated on the landmarks (Nystroem), and the squared hinge loss is minimised in the
primal by Newton's method (Keerthi and DeCoste 2005). scikit-learn's solvers take minutes at this size,
and cannot add to the scores of a model that is already there.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import strmm

from monitor.events import BoolArray, FloatArray
from monitor.model.svm import Matrix, rbf_kernel

JITTER = 1e-3  # Keeps the weights of nearly equal landmarks small enough for single precision.
MAX_STEPS = 30
SETTLED_SHARE = 1e-3  # Stop once no more than this share of the epochs crosses the margin in a step.
MAX_HALVINGS = 20


def fit_weights(
    points: Matrix,
    landmarks: Matrix,
    is_apnea: BoolArray,
    costs: FloatArray,
    offsets: FloatArray | None = None,
    bias_spread: float = 1.0,
) -> tuple[Matrix, float]:
    """Fit an SVM on fixed landmarks, and return the landmarks' weights and the bias.

    `costs` is the SVM's C for each point. `offsets` are scores that the result will be added to.
    The bias is penalised as the weight of a constant feature of size `bias_spread`.
    """
    gram = rbf_kernel(landmarks, landmarks).astype(np.float64) + JITTER * np.eye(len(landmarks))
    whitening = solve_triangular(cholesky(gram), np.eye(len(landmarks))).astype(np.float32)
    mapped = np.empty((len(points), len(landmarks) + 1), np.float32)
    # The whitening is triangular, which halves the work.
    mapped[:, :-1] = strmm(1.0, whitening.T, rbf_kernel(points, landmarks).T, lower=True, overwrite_b=True).T
    mapped[:, -1] = bias_spread
    signs = np.where(is_apnea, 1.0, -1.0)
    solution = _minimise(mapped, signs, costs, np.zeros(len(points)) if offsets is None else offsets)
    return (whitening @ solution[:-1]).astype(np.float32), float(bias_spread * solution[-1])


def _minimise(mapped: Matrix, signs: FloatArray, costs: FloatArray, offsets: FloatArray) -> FloatArray:
    """Return the w that minimises |w|^2 + sum of cost * max(0, 1 - sign * (offset + mapped @ w))^2."""

    def objective(w: FloatArray, scores: FloatArray) -> float:
        return float(w @ w + costs @ np.maximum(1 - signs * scores, 0) ** 2)

    def curvature(rows: BoolArray) -> Matrix:
        """Return these rows' contribution to the Hessian."""
        scaled: Matrix = mapped[rows]
        scaled *= np.sqrt(costs[rows], dtype=np.float32)[:, None]
        return scaled.T @ scaled

    solution, scores = np.zeros(mapped.shape[1]), offsets
    hessian, inside = np.eye(len(solution)), np.zeros(len(signs), bool)
    for _ in range(MAX_STEPS):
        was_inside, inside = inside, signs * scores < 1
        if np.mean(inside != was_inside) <= SETTLED_SHARE:
            break
        hessian += curvature(inside & ~was_inside)
        hessian -= curvature(was_inside & ~inside)
        gradient = solution + (costs * inside * (scores - signs)).astype(np.float32) @ mapped
        step = -cho_solve(cho_factor(hessian), gradient)
        change = mapped @ step.astype(np.float32)
        before = objective(solution, scores)
        # Take the longest step, of 1, 1/2, 1/4 and so on, that does not raise the objective.
        lengths = (0.5**halvings for halvings in range(MAX_HALVINGS))
        length = next(
            (t for t in lengths if objective(solution + t * step, scores + t * change) <= before), 0.0
        )
        solution, scores = solution + length * step, scores + length * change
    return solution
