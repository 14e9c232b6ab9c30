"""Reproduce Nano et al. (2015) under its own protocols, and again with folds that do not leak.

The features come from the engine. The paper's z-scores need the whole night, so these are offline figures.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from monitor.config import WindowSettings
from monitor.config.recipes import PAPER
from monitor.errors import InputError
from monitor.evaluation.datasets.databases import learning_set
from monitor.evaluation.datasets.folders import (
    Data,
)
from monitor.evaluation.metrics import Confusion
from monitor.events import BoolArray, Json
from monitor.hrv import FeatureSpec
from monitor.model.examples import Examples
from monitor.model.personal import fit_alone
from monitor.model.population import standardisation
from monitor.model.solver import fit_weights
from monitor.model.svm import Matrix, rbf_kernel, z_scores
from monitor.training.progress import Progress, Steps
from monitor.training.scored_nights import collect_examples

Sleeper: TypeAlias = tuple[Matrix, BoolArray]  # Features and labels.

LEFT_OUT = ("b01", "b03", *(f"c{number:02}" for number in range(1, 11)))  # As the paper lists them.
FOLDS = 10
SWEEP = range(-6, 9)  # Delays, in epochs.
# The best of the settings tried for leaving one record out. The paper gives none.
GAMMA, COST, LANDMARKS = 0.01, 1.0, 100

SHUFFLED, CONTIGUOUS = "per subject, shuffled folds", "per subject, contiguous folds"
LEAVE_ONE_OUT, LEAVE_ONE_OUT_POOLED = "leave one record out", "the same, z-scored over all nights"
PUBLISHED = {  # Table I: accuracy and kappa, by protocol and delay.
    (SHUFFLED, 0): (94.1, 0.88),
    (SHUFFLED, 3): (94.5, 0.89),
    (LEAVE_ONE_OUT, 0): (74.9, 0.49),
    (LEAVE_ONE_OUT, 3): (76.2, 0.52),
}


def evaluate_table(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """Reproduce the paper's Table I, with no delay and with the settings' delay."""
    nights, delays = _undelayed(data, window), sorted({0, window.delay_epochs})
    cases = [(protocol, delay) for protocol in PROTOCOLS for delay in delays]
    rows = []
    for protocol, delay in Steps(progress, len(cases)).over(cases):
        accuracy, kappa = PUBLISHED.get((protocol, delay), (None, None))
        rows.append({**_row(nights, protocol, delay), "paper_pct": accuracy, "paper_kappa": kappa})
    return {"rows": rows, "notes": _notes(nights)}


def evaluate_delays(data: Data, window: WindowSettings, progress: Progress = None) -> Json:
    """Reproduce the paper's Figure 3, accuracy against delay, and repeat it with contiguous folds."""
    nights = _undelayed(data, window)
    cases = [(protocol, delay) for protocol in (LEAVE_ONE_OUT, CONTIGUOUS) for delay in SWEEP]
    rows = [_row(nights, *case) for case in Steps(progress, len(cases)).over(cases)]
    return {"rows": rows, "notes": _notes(nights)[:1]}


def _undelayed(data: Data, window: WindowSettings) -> list[Examples]:
    """Return the examples of the paper's records, with features computed at a delay of zero."""
    spec = FeatureSpec(PAPER, replace(window, delay_epochs=0))
    records = [night for night in learning_set(data) if night.name not in LEFT_OUT]
    if len(records) < 2:
        raise InputError(
            f"{data} has fewer than two of the paper's records. Download a01 to a20 and b02 to b05."
        )
    return [collect_examples(night.blocks(), night.scoring, spec) for night in records]


def _notes(nights: Sequence[Examples]) -> list[str]:
    return [
        f"{len(nights)} records, per assessed epoch, on reference beats.",
        "Shuffled folds leak: neighbouring windows share most beats. Those rows only reproduce the paper.",
    ]


def _row(nights: Sequence[Examples], protocol: str, delay: int) -> Json:
    """Run one protocol at one delay, and return its row of pooled figures."""
    result = sum(PROTOCOLS[protocol]([_delayed(night, delay) for night in nights]), Confusion())
    return {"protocol": protocol, "delay_epochs": delay, **result.as_json()}


def _delayed(night: Examples, delay: int) -> Sleeper:
    """Pair each epoch's label with the features of the epoch that comes `delay` epochs later."""
    epochs = np.arange(max(-delay, 0), len(night.labels) - max(delay, 0))
    epochs = epochs[night.assessed[epochs + delay] & (night.labels[epochs] >= 0)]
    return night.features[epochs + delay], night.labels[epochs] == 1


def _within_subjects(sleepers: Sequence[Sleeper], *, shuffle: bool) -> list[Confusion]:
    """Cross-validate within each night, in shuffled or contiguous folds, and return each night's result."""
    results, generator = [], np.random.default_rng(0)
    for features, is_apnea in sleepers:
        order = generator.permutation(len(features)) if shuffle else np.arange(len(features))
        found = np.empty(len(features), bool)
        for tested in np.array_split(order, FOLDS):
            rows, labels = np.delete(features, tested, axis=0), np.delete(is_apnea, tested)
            if labels.all() or not labels.any():  # An SVM needs both classes.
                found[tested] = labels.any()
            else:
                found[tested] = fit_alone(rows, labels).scores(features[tested]) > 0
        results.append(Confusion.of(is_apnea, found))
    return results


def _across_subjects(sleepers: Sequence[Sleeper], *, per_night: bool) -> list[Confusion]:
    """Test each night with an SVM fitted on all the others, and return each night's result.

    With `per_night`, features are z-scored within each night, and otherwise over all the nights.
    """
    pooled = standardisation(np.concatenate([features for features, _ in sleepers]))
    points = [
        np.float32(np.sqrt(GAMMA)) * z_scores(features, *(standardisation(features) if per_night else pooled))
        for features, _ in sleepers
    ]
    results = []
    for tested, (_, truth) in enumerate(sleepers):
        known = np.concatenate(points[:tested] + points[tested + 1 :])
        is_apnea = np.concatenate([labels for other, (_, labels) in enumerate(sleepers) if other != tested])
        landmarks = known[np.linspace(0, len(known) - 1, LANDMARKS).astype(int)]
        weights, bias = fit_weights(known, landmarks, is_apnea, np.full(len(known), COST))
        results.append(Confusion.of(truth, rbf_kernel(points[tested], landmarks) @ weights + bias > 0))
    return results


PROTOCOLS: dict[str, Callable[[Sequence[Sleeper]], list[Confusion]]] = {
    SHUFFLED: lambda sleepers: _within_subjects(sleepers, shuffle=True),
    CONTIGUOUS: lambda sleepers: _within_subjects(sleepers, shuffle=False),
    LEAVE_ONE_OUT: lambda sleepers: _across_subjects(sleepers, per_night=True),
    LEAVE_ONE_OUT_POOLED: lambda sleepers: _across_subjects(sleepers, per_night=False),
}
