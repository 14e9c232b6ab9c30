"""The fitting that several methods share: a cut on one measure, and a linear SVM."""

import numpy as np

from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray

MIN_EXAMPLES = 3  # The fewest examples of each class. Fewer cannot even be split into three folds.


def has_both_classes(is_apnea: BoolArray) -> bool:
    """Tell whether there are at least `MIN_EXAMPLES` examples of each class."""
    return bool(min(is_apnea.sum(), (~is_apnea).sum()) >= MIN_EXAMPLES)


def require_both_classes(is_apnea: BoolArray, unit: str) -> None:
    """Raise `InputError` if either class has too few examples. `unit` names them, such as "minutes"."""
    if not has_both_classes(is_apnea):
        raise InputError(
            f"this method learns from at least {MIN_EXAMPLES} usable {unit} each of apnea and of normal "
            f"breathing, and found {is_apnea.sum()} and {(~is_apnea).sum()}. Add another scored night."
        )


def best_cut(values: FloatArray, is_above: BoolArray) -> float:
    """Return the threshold on `values` with the greatest sum of sensitivity and specificity.

    `is_above` marks the values that should lie above it. If several thresholds tie, the lowest is chosen.
    """
    levels = np.unique(values)
    cuts = (levels[:-1] + levels[1:]) / 2 if len(levels) > 1 else levels
    missed = np.searchsorted(np.sort(values[is_above]), cuts, side="right") / is_above.sum()
    cleared = np.searchsorted(np.sort(values[~is_above]), cuts, side="right") / (~is_above).sum()
    return float(cuts[np.argmax(np.round(cleared - missed, 12))])


def standardise(features: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the z-scores of each column, and the means and scales that were used.

    A constant column gets a scale of one.
    """
    mean, scale = features.mean(axis=0), features.std(axis=0)
    scale = np.where(scale > 1e-12, scale, 1.0)
    return (features - mean) / scale, mean, scale


def fit_linear_svm(features: FloatArray, is_apnea: BoolArray, *, balanced: bool = False) -> FloatArray:
    """Fit a linear SVM, and return a weight for each unstandardised feature, followed by the bias.

    `balanced` gives the two classes equal weight.
    """
    from sklearn.svm import LinearSVC

    scores, mean, scale = standardise(features)
    svm = LinearSVC(dual=False, tol=1e-3, class_weight="balanced" if balanced else None).fit(scores, is_apnea)
    weights = svm.coef_[0] / scale
    return np.append(weights, svm.intercept_[0] - weights @ mean)


def linear_scores(features: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a linear SVM's score for each row of features. The last of `weights` is the bias."""
    return np.asarray(features @ weights[:-1] + weights[-1], float)
