"""Agreement between verdicts and expert labels."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitor.events import BoolArray, EarlyVerdict, Epoch, FloatArray, IntArray, Json

MINUTE_S = 60.0
RESAMPLES = 2000


@dataclass(frozen=True)
class Confusion:
    """A confusion matrix with apnea as the positive class. Matrices add up with `+` and `sum`."""

    true_apnea: int = 0
    missed_apnea: int = 0
    false_apnea: int = 0
    true_normal: int = 0

    @classmethod
    def of(cls, truth: ArrayLike, found: ArrayLike) -> "Confusion":
        """Count the four outcomes, from the true labels and the verdicts."""
        truth, found = np.asarray(truth, bool), np.asarray(found, bool)
        cells = truth & found, truth & ~found, ~truth & found, ~truth & ~found
        return cls(*(int(cell.sum()) for cell in cells))

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def total(self) -> int:
        return self.true_apnea + self.missed_apnea + self.false_apnea + self.true_normal

    @property
    def scored_apnea(self) -> int:
        return self.true_apnea + self.missed_apnea

    @property
    def accuracy(self) -> float | None:
        return _share(self.true_apnea + self.true_normal, self.total)

    @property
    def sensitivity(self) -> float | None:
        return _share(self.true_apnea, self.true_apnea + self.missed_apnea)

    @property
    def specificity(self) -> float | None:
        return _share(self.true_normal, self.true_normal + self.false_apnea)

    @property
    def kappa(self) -> float | None:
        """Cohen's kappa, or None where chance alone would agree every time."""
        apnea, found = self.true_apnea + self.missed_apnea, self.true_apnea + self.false_apnea
        chance = apnea * found + (self.total - apnea) * (self.total - found)
        return _share(self.total * (self.true_apnea + self.true_normal) - chance, self.total**2 - chance)

    @property
    def always_normal(self) -> float | None:
        """The accuracy of never finding apnea, which is high wherever apnea is rare."""
        return _share(self.false_apnea + self.true_normal, self.total)

    def as_json(self, *, baseline: bool = False) -> Json:
        """Return accuracy, sensitivity, specificity and kappa. `baseline` adds `always_normal_pct`."""
        return {
            "accuracy_pct": percent(self.accuracy),
            **({"always_normal_pct": percent(self.always_normal)} if baseline else {}),
            "sensitivity_pct": percent(self.sensitivity),
            "specificity_pct": percent(self.specificity),
            "kappa": None if self.kappa is None else round(self.kappa, 3),
        }


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def percent(share: float | None) -> float | None:
    """Convert a share to a percentage with two decimals. None stays None."""
    return None if share is None else round(100 * float(share), 2)


def minute_scores(epochs: Sequence[Epoch | EarlyVerdict], minutes: int) -> FloatArray:
    """Return each minute's mean score over its assessed epochs, weighted by their overlap with it.

    A minute with no assessed epoch gets NaN.
    """
    totals, weights = np.zeros(minutes), np.zeros(minutes)
    for epoch in epochs:
        if epoch.score is None:
            continue
        end_s = epoch.start_s + epoch.duration_s
        for minute in range(int(epoch.start_s // MINUTE_S), min(int(end_s // MINUTE_S) + 1, minutes)):
            overlap_s = min(end_s, (minute + 1) * MINUTE_S) - max(epoch.start_s, minute * MINUTE_S)
            totals[minute] += overlap_s * epoch.score
            weights[minute] += overlap_s
    means = np.full(minutes, np.nan)
    np.divide(totals, weights, out=means, where=weights > 0)
    return means


def compare_minutes(epochs: Sequence[Epoch | EarlyVerdict], labels: NDArray[np.int8]) -> Confusion:
    """Compare verdicts with a label for each minute (1, 0, or -1 for not scored).

    A minute that was not assessed counts as normal.
    """
    scored = labels >= 0
    return Confusion.of(labels[scored], minute_scores(epochs, len(labels))[scored] > 0)


def accuracy_interval(results: Iterable[tuple[str, Confusion]]) -> tuple[float, float]:
    """Return the 95 % interval of the pooled accuracy of (subject, result) pairs, by resampling subjects."""
    by_subject: dict[str, Confusion] = {}
    for subject, result in results:
        by_subject[subject] = by_subject.get(subject, Confusion()) + result
    counts = np.array([(c.true_apnea + c.true_normal, c.total) for c in by_subject.values() if c.total])
    draws = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
    right, total = np.array([counts[draw].sum(axis=0) for draw in draws]).T
    low, high = np.percentile(right / total, [2.5, 97.5])
    return float(low), float(high)


def error_sizes(errors: FloatArray) -> Json:
    """Return the bias and the mean absolute error. Each of `errors` is an estimate minus its reference."""
    means = {"bias": errors, "mean_absolute_error": np.abs(errors)}
    return {name: round(float(values.mean()), 1) if len(values) else None for name, values in means.items()}


def correlation(first: ArrayLike, second: ArrayLike) -> float | None:
    """Return Pearson's r, or None for fewer than three values or a series that never varies."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    if len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
        return None
    return round(float(np.corrcoef(first, second)[0, 1]), 3)


def area_under_roc(cases: Sequence[tuple[bool, float]]) -> float | None:
    """Return the rounded area under the ROC curve of (truth, score) pairs, or None without both classes."""
    from sklearn.metrics import roc_auc_score

    if len({truth for truth, _ in cases}) < 2:
        return None
    return round(float(roc_auc_score(*zip(*cases, strict=True))), 3)


def auc(is_apnea: BoolArray, scores: FloatArray) -> float:
    """Return the area under the ROC curve: the chance that an apnea scores above a normal example.

    It is NaN without both classes, and is not rounded.
    """
    normal, apnea = np.sort(scores[~is_apnea]), scores[is_apnea]
    if not (len(normal) and len(apnea)):
        return math.nan
    below = np.searchsorted(normal, apnea, side="left") + np.searchsorted(normal, apnea, side="right")
    return float(below.mean() / (2 * len(normal)))


def person_interval(people: Sequence[str], statistic: Callable[[IntArray], float]) -> tuple[float, float]:
    """Return the 95 % bootstrap interval of a statistic, by resampling people.

    `people` gives the person of each row, and `statistic` takes the numbers of the rows that were drawn.
    """
    rows = [np.flatnonzero(np.asarray(people) == person) for person in sorted(set(people))]
    draws = np.random.default_rng(0).integers(len(rows), size=(RESAMPLES, len(rows)))
    low, high = np.nanpercentile(
        [statistic(np.concatenate([rows[i] for i in draw])) for draw in draws], [2.5, 97.5]
    )
    return float(low), float(high)
