"""Adapting a model to one person from their scored nights.

A second, narrower SVM learns where the population's is wrong for this person, and their scores add up.
Far from anything in the scored nights it fades out, and the population's verdict stands.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.config.recipes import RECIPES
from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray
from monitor.model.examples import Examples
from monitor.model.model import Model
from monitor.model.population import standardisation
from monitor.model.solver import fit_weights
from monitor.model.svm import Matrix, Svm, summed_scores, z_scores

NARROWING = 2.5  # The correction's kernel is this many times narrower than the population's.
# The SVM's C for the person's epochs, and for the anchors (see `_correction`). Each pair runs from its value
# when the person has one class alone to its value when they have enough of both.
OWN_COSTS = (0.03, 0.2)
ANCHOR_COSTS = (1.0, 0.01)
ENOUGH_EPOCHS = 30  # So many epochs of the rarer class count as enough.
BIAS_SPREAD = 0.3
MAX_LANDMARKS = 1000
MAX_EPOCHS = 30_000  # A month of nights. More are thinned evenly.
MIN_SCORED_S = 600.0

# Nano 2015 fits the person's own epochs alone. The paper gives no settings; these reproduce its figure.
PAPER_COST, PAPER_GAMMA = 10.0, 0.5
# The least share of each class. With less, there is no boundary to learn from that person alone.
MIN_PAPER_SHARE = 0.05

HELD_OUT_BLOCKS = 5
GUARD_S = 600.0  # Kept out of training on each side of a held-out block, as windows overlap.


@dataclass(frozen=True)
class Gain:
    """The accuracy on a person's held-out epochs, from 0 to 1, before and after adapting."""

    before: float
    after: float
    balanced: float  # The balanced accuracy after adapting: the mean over the classes present.


def check_adaptable(model: Model) -> None:
    """Raise `InputError` for a model that has no SVM to adapt."""
    if not model.machines:
        raise InputError(f"{model.name} is not an SVM, so it cannot be adapted. Leave out the model.")


def personalise(model: Model, nights: Sequence[Examples], name: str) -> Model:
    """Adapt `model` to one person's labelled nights, and return the new model under `name`."""
    check_adaptable(model)
    features, is_apnea = _usable_epochs(nights)
    if len(features) * model.epoch_s < MIN_SCORED_S:
        raise InputError(
            f"only {len(features) * model.epoch_s / 60:g} min are both scored and assessable, and training "
            f"needs {MIN_SCORED_S / 60:g}. Check that the scoring belongs to the recording."
        )
    minutes, apnea_minutes = (model.epoch_s / 60 * count for count in (len(is_apnea), is_apnea.sum()))
    scored = f"{minutes:,.0f} scored minutes of one person, {apnea_minutes:,.0f} of them apnea"
    machines = _adapted_machines(model, features, is_apnea)
    scale = model.personal_scale or model.ahi_scale
    return replace(
        model,
        name=name,
        machines=machines,
        ahi_scale=scale,
        trained_on=f"{model.name}, and {scored}",
        provenance=model.provenance.adapted(),
    )


def held_out_scores(model: Model, nights: Sequence[Examples], blocks: int) -> FloatArray | None:
    """Score each usable epoch with a model that was adapted without it, in `blocks` contiguous folds.

    Return None if there are too few epochs for so many blocks.
    """
    features, is_apnea = _usable_epochs(nights)
    guard, positions = round(GUARD_S / model.epoch_s), np.arange(len(features))
    if len(features) < 2 * guard * blocks:
        return None
    scores = np.empty(len(features))
    for block in np.array_split(positions, blocks):
        kept = (positions < block[0] - guard) | (positions > block[-1] + guard)
        scores[block] = summed_scores(
            _adapted_machines(model, features[kept], is_apnea[kept]), features[block]
        )
    return scores


def held_out_gain(model: Model, nights: Sequence[Examples]) -> Gain | None:
    """Estimate by cross-validation what adapting does to accuracy. Return None for too few epochs."""
    after = held_out_scores(model, nights, HELD_OUT_BLOCKS)
    if after is None:
        return None
    features, is_apnea = _usable_epochs(nights)
    before = model.scores(features)
    right = (after > 0) == is_apnea
    balanced = np.mean([right[is_apnea == label].mean() for label in np.unique(is_apnea)])
    return Gain(float(np.mean((before > 0) == is_apnea)), float(right.mean()), float(balanced))


def fit_alone(
    features: Matrix, is_apnea: BoolArray, cost: float = PAPER_COST, gamma: float = PAPER_GAMMA
) -> Svm:
    """Fit the classifier of Nano 2015 on these epochs alone: an exact RBF SVM on z-scores.

    The epochs must include both classes.
    """
    from sklearn.svm import SVC

    mean, scale = standardisation(features)
    projection = (np.sqrt(gamma) * np.eye(features.shape[1])).astype(np.float32)
    points = z_scores(features, mean, scale) @ projection
    svc = SVC(C=cost, gamma=1.0).fit(points, is_apnea)
    weights = svc.dual_coef_[0].astype(np.float32)
    return Svm(mean, scale, projection, points[svc.support_], weights, float(svc.intercept_[0]))


def _usable_epochs(nights: Sequence[Examples]) -> tuple[Matrix, BoolArray]:
    """Return the features and labels of all the nights' usable epochs, thinned to at most `MAX_EPOCHS`."""
    if not nights:
        raise InputError("there is nothing to train on. Give at least one scored night.")
    features = np.concatenate([night.features[night.usable] for night in nights])
    is_apnea = np.concatenate([night.labels[night.usable] == 1 for night in nights])
    stride = 1 + len(features) // MAX_EPOCHS
    return features[::stride], is_apnea[::stride]


def _adapted_machines(model: Model, features: Matrix, is_apnea: BoolArray) -> tuple[Svm, ...]:
    """Return an adapted model's SVMs: the population's, and a correction to it.

    For a recipe that does not adapt, return one SVM fitted on the person alone, if each class has
    `MIN_PAPER_SHARE` of the epochs.
    """
    if not RECIPES[model.spec.recipe].adapts and MIN_PAPER_SHARE <= is_apnea.mean() <= 1 - MIN_PAPER_SHARE:
        return (fit_alone(features, is_apnea),)
    # Training again starts from the population, not from the last adaptation.
    population = model.machines[0]
    return population, _correction(population, features, is_apnea)


def _correction(population: Svm, features: Matrix, is_apnea: BoolArray) -> Svm:
    """Fit the narrower SVM whose score corrects the population's for this person.

    The population's landmarks are real epochs. They join the fit as anchors, labelled with the population's
    own verdicts, so that a night of one class cannot teach the model that the other class never happens.
    """
    own = population.points(features)
    points = np.concatenate([own, population.landmarks])
    offsets = np.concatenate([population.scores_at(own), population.landmark_scores])
    labels = np.concatenate([is_apnea, offsets[len(own) :] > 0])
    rarer = min(is_apnea.sum(), (~is_apnea).sum())
    both_costs = [np.interp(rarer, (0, ENOUGH_EPOCHS), ends) for ends in (OWN_COSTS, ANCHOR_COSTS)]
    costs = np.repeat(both_costs, [len(own), len(population.landmarks)])

    narrowing = np.float32(NARROWING)
    landmarks = narrowing * own[np.linspace(0, len(own) - 1, min(len(own), MAX_LANDMARKS)).astype(int)]
    weights, bias = fit_weights(narrowing * points, landmarks, labels, costs, offsets, BIAS_SPREAD)
    return replace(
        population,
        projection=narrowing * population.projection,
        landmarks=landmarks,
        weights=weights,
        bias=bias,
    )
