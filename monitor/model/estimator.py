"""A scikit-learn estimator in place of the SVM. It lives in memory alone, since model files hold no code."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logit

from monitor.config import WindowSettings
from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.hrv import FeatureSpec
from monitor.model.ahi import NoScale
from monitor.model.model import SCORE_DIGITS, Model
from monitor.model.oxygen import OxygenWindow
from monitor.model.population import Pooled
from monitor.model.svm import Matrix

SUREST = 1e-3  # Probabilities are clipped this far from 0 and 1, to keep their logits finite.
SCALING_ROWS = 5000


@dataclass(frozen=True, eq=False)
class EstimatorModel(Model):
    """A model whose scores come from a scikit-learn estimator.

    They are multiplied by `gain`, which gives them about the spread of the SVM's scores.
    """

    estimator: Any = field(kw_only=True, repr=False)
    gain: float = field(default=1.0, kw_only=True)

    def scores(self, rows: Matrix) -> FloatArray:
        if not len(rows):
            return np.empty(0)
        if hasattr(self.estimator, "decision_function"):
            margins = self.estimator.decision_function(rows)
        elif hasattr(self.estimator, "predict_proba"):
            margins = logit(np.clip(self.estimator.predict_proba(rows)[:, 1], SUREST, 1 - SUREST))
        else:
            margins = self.estimator.predict(rows) - 0.5
        return self.gain * np.asarray(margins, np.float64).reshape(len(rows))

    def score_each(self, epochs: Sequence[FloatArray], spo2: Sequence[OxygenWindow | None]) -> list[float]:
        return [round(score, SCORE_DIGITS) for score in self.scores(np.array(epochs, np.float32)).tolist()]

    def with_window(self, window: WindowSettings) -> Model:
        if window != self.spec.window:
            raise InputError(
                f"{self.name} was fitted for {self.spec.describe_window()}. Fit it again for another."
            )
        return self

    def to_bytes(self) -> bytes:
        raise InputError(
            f"{self.name} cannot be saved, or judge a stored night: a model file holds no code, and so no "
            "scikit-learn estimator. Call fit_classifier again where you need it."
        )


def check_estimator(estimator: object) -> None:
    """Raise `InputError` unless `estimator` is an instance of a scikit-learn estimator."""
    if isinstance(estimator, type) or not all(
        hasattr(estimator, name) for name in ("fit", "predict", "get_params")
    ):
        raise InputError(
            f"{estimator!r:.60} is not a scikit-learn estimator. Give one such as LogisticRegression()."
        )


def fit_estimator(estimator: Any, pooled: Pooled, spec: FeatureSpec) -> EstimatorModel:
    """Fit a copy of `estimator` on the pooled epochs, and return it as an uncalibrated model."""
    from sklearn.base import clone

    name = type(estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator).__name__
    fitted = clone(estimator).fit(pooled.features, pooled.is_apnea.astype(int))
    model = EstimatorModel(name, spec, ahi_scale=NoScale(), estimator=fitted)
    sample = model.scores(pooled.features[:: 1 + len(pooled.features) // SCALING_ROWS])
    rms_score = float(np.sqrt(np.mean(sample**2)))
    return replace(model, gain=1 / rms_score if rms_score else 1.0)
