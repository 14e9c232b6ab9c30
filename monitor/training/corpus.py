"""Labelled nights, from which models are fitted and calibrated with any people or sites left out."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from monitor.errors import InputError
from monitor.events import BoolArray, FloatArray
from monitor.hrv import FeatureSpec
from monitor.model import Model, model_from_bytes
from monitor.model.calibration import Witnesses, fit_joint_scale, fit_log_odds
from monitor.model.personal import held_out_scores
from monitor.model.population import Pooled, fit_pooled
from monitor.model.provenance import Provenance
from monitor.training.cache import Arrays, all_cached, digest_of, read_cached
from monitor.training.labelled_night import LabelledNight, subjects_by_database
from monitor.training.night_examples import NightExamples, examples_in
from monitor.training.progress import Steps

Learner: TypeAlias = Callable[[Pooled, FeatureSpec], Model]

FOLDS = 6
CALIBRATION_FITS = FOLDS + 4  # One fit for each fold, and one without each of our four databases.
MIN_CALIBRATION_NIGHTS = 5
FIT_STEPS = 15  # One fit takes about as long as the features of this many nights.
MAX_SITES_NAMED = 8


@dataclass(frozen=True)
class HeldOut:
    """A training night, scored by a model that was fitted without its sleeper.

    The labels and scores cover only its assessed epochs.
    """

    night: LabelledNight
    model: Model
    file: Path  # The cached file of its examples.
    assessed: BoolArray  # A mask over all of the night's epochs.
    labels: NDArray[np.int8]
    cvhr_index: float
    scores: FloatArray
    foreign_scores: FloatArray | None  # From a model fitted without the sleeper's whole site.

    def __str__(self) -> str:
        return self.night.name


class Corpus:
    """A set of labelled nights to fit models on, with any of its people left out.

    A `learner` fits another classifier in place of our SVM. Only the SVM's fits are cached on disk.
    """

    def __init__(
        self,
        nights: Sequence[LabelledNight],
        spec: FeatureSpec,
        steps: Steps | None = None,
        learner: Learner | None = None,
    ) -> None:
        if any(night.is_test for night in nights):
            raise ValueError("test records never train a model")
        self.spec, self._learner = spec, learner
        self._steps = steps or Steps(None, 0)
        self.examples = NightExamples(nights, spec, self._steps)
        self._fitted: dict[frozenset[str], Model] = {}

    def fit(self, without: Collection[str] = ()) -> Model:
        """Return an uncalibrated model, fitted on everybody but the subjects in `without`."""
        nights = [night for night in self.examples if night.subject not in without]
        if not nights:
            raise InputError("there are too few people here to leave any out. Add more records.")
        people = frozenset(night.subject for night in nights)
        if people not in self._fitted:
            if self._learner:
                model = self._learner(self.examples.pooled(nights), self.spec)
            else:
                model = self._svm(nights)
            self._fitted[people] = replace(model, provenance=Provenance(sites=_sites_of(nights)))
        return self._fitted[people]

    def _svm(self, nights: Sequence[LabelledNight]) -> Model:
        """Fit our SVM on these nights, or read that fit from the cache."""

        def work(_: str) -> Arrays:
            model = fit_pooled(self.examples.pooled(nights), self.spec)
            return {"model": np.frombuffer(model.to_bytes(), np.uint8)}

        (path,) = all_cached("fits", work, [(self.examples.digest(nights), "the cohort")])
        return model_from_bytes(read_cached(path, "model")[0].tobytes(), str(path))

    def folds(self) -> list[set[str]]:
        """Split the subjects into folds, each with its share of every database and of severe nights."""
        shares: dict[str, list[float]] = {}
        for night, share in self.examples.apnea_shares.items():
            shares.setdefault(night.subject, []).append(share)
        sites = _first_sites(self.examples)
        ordered = sorted(shares, key=lambda subject: (sites[subject], np.mean(shares[subject]), subject))
        return [set(ordered[fold::FOLDS]) for fold in range(min(FOLDS, len(ordered)))]

    def held_out(self, without: Collection[str] = ()) -> list[HeldOut]:
        """Score each usable night with a model that was fitted without its sleeper, for calibration.

        The subjects in `without` take no part, either in the models or among the nights.
        """
        usable = [one for one in self.examples if one.subject not in without and self.examples.is_usable(one)]
        models = self._models_without(self.folds(), usable, without)
        has_ahi = {night.subject for night in models if night.ahi_bounds}
        sites = [site for site in site_folds(self.examples) if site & has_ahi]
        foreign = self._models_without(sites, list(models), without)
        held = []
        for night, model in models.items():
            examples = self.examples[night]
            assessed, other = examples.assessed, foreign.get(night)
            rows, labels = examples.features[assessed], examples.labels[assessed]
            scores = model.scores(rows)
            foreign_scores = other.scores(rows) if other else None
            file, index = self.examples.files[night], examples.cvhr_index or 0.0
            held.append(HeldOut(night, model, file, assessed, labels, index, scores, foreign_scores))
        return held

    def _models_without(
        self, folds: list[set[str]], nights: list[LabelledNight], without: Collection[str]
    ) -> dict[LabelledNight, Model]:
        """Return for each night a model that was fitted without its fold and the subjects in `without`.

        A night is left out if too little remains to fit its model.
        """
        models: dict[LabelledNight, Model] = {}
        for fold in self._steps.over(folds, FIT_STEPS):
            if own := [night for night in nights if night.subject in fold]:
                with suppress(InputError):  # The remaining people may be too few to fit.
                    models |= dict.fromkeys(own, self.fit({*without, *fold}))
        return models

    def fit_calibrated(self, name: str) -> Model:
        """Fit a model on all the nights, and calibrate it on their held-out scores."""
        is_enough = sum(night.ahi_bounds is not None for night in self.examples) >= MIN_CALIBRATION_NIGHTS
        held = self.held_out() if is_enough else []
        if not sets_a_scale(held):
            raise InputError(
                f"the AHI scale needs {MIN_CALIBRATION_NIGHTS} nights with a scored AHI, of several people "
                "with apnea. Add records of Apnea-ECG or UCDDB, or more nights to the cohort."
            )
        model = calibrated(self.fit(), held, personal=True, steps=self._steps)
        return replace(model, name=name, trained_on=self.describe())

    def describe(self) -> str:
        """Describe the nights for `Model.trained_on`, as in "5 nights of 4 people from apnea-ecg"."""
        people = len({night.subject for night in self.examples})
        return f"{len(self.examples):,} nights of {people:,} people from {site_names(self.examples)}"


def _sites_of(nights: Iterable[LabelledNight]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(night.database for night in nights))


def site_names(nights: Iterable[LabelledNight]) -> str:
    """List the nights' sites in words, or only count them ("12 sites") if there are many."""
    sites = _sites_of(nights)
    return ", ".join(sites) if len(sites) <= MAX_SITES_NAMED else f"{len(sites):,} sites"


def site_folds(nights: Collection[LabelledNight]) -> list[set[str]]:
    """Split the subjects into a fold for each site. With more sites than `FOLDS`, sites share folds."""
    first, sites = _first_sites(nights), subjects_by_database(nights)
    by_site = ({person for person in people if first[person] == site} for site, people in sites.items())
    groups = [people for people in by_site if people]
    if len(groups) <= FOLDS:
        return groups
    folds: list[set[str]] = [set() for _ in range(FOLDS)]
    for group in sorted(groups, key=len, reverse=True):
        min(folds, key=len).update(group)
    return folds


def _first_sites(nights: Iterable[LabelledNight]) -> dict[str, str]:
    """Map each subject to the site of their first night, so that a person lies in only one site's fold."""
    return {night.subject: night.database for night in reversed(list(nights))}


def sets_a_scale(held: Iterable[HeldOut]) -> bool:
    """Tell whether enough of the held-out nights have a scored AHI to fit an AHI scale."""
    return sum(one.night.ahi_bounds is not None for one in held) >= MIN_CALIBRATION_NIGHTS


def calibrated(
    model: Model, held: Sequence[HeldOut], *, personal: bool = False, steps: Steps | None = None
) -> Model:
    """Return `model` with its probabilities and AHI scale fitted on the held-out nights.

    The AHI scale stays as it is if no night has a scored AHI. With `personal`, the scale for models that are
    adapted from this one is fitted too.
    """
    if not held:
        return model
    labels = np.concatenate([one.labels for one in held])
    scores = np.concatenate([one.scores for one in held])
    model = replace(model, log_odds_per_score=fit_log_odds(scores[labels >= 0], labels[labels >= 0] == 1))
    known = [(one, ahi) for one in held if (ahi := one.night.ahi_bounds)]
    if not known:
        return model
    scale = fit_joint_scale(
        [Witnesses(one.scores, one.foreign_scores, one.cvhr_index, ahi) for one, ahi in known]
    )
    adapted = _personal_scores([one for one, _ in known], steps) if personal else []
    own = [
        Witnesses(own_scores, None, one.cvhr_index, ahi)
        for (one, ahi), own_scores in zip(known, adapted, strict=False)
        if len(own_scores)
    ]
    # Two halves of a night are more alike than two nights, so they cannot be trusted to narrow the range.
    personal_scale = fit_joint_scale(own, scale.spread) if len(own) >= MIN_CALIBRATION_NIGHTS else None
    return replace(model, ahi_scale=scale, personal_scale=personal_scale)


def _personal_scores(held: Sequence[HeldOut], steps: Steps | None) -> list[FloatArray]:
    """Return each night's scores as an adapted model would give them, through the cache.

    Each half of a night is scored by a model adapted to the other half. Too short a night gets an empty
    array.
    """
    for model in {one.model for one in held}:
        model.machines[0].landmark_scores  # noqa: B018 (computed here once, and not by a worker for each night)
    items = [(digest_of(one.file.stem, one.model.digest), one) for one in held]
    return [read_cached(path, "scores")[0] for path in all_cached("halves", _by_halves, items, steps)]


def _by_halves(held: HeldOut) -> Arrays:
    """Score each half of one night with a model adapted to the other half, as arrays for the cache."""
    with threadpool_limits(1):  # BLAS rounds by its number of threads, which varies with that of workers.
        scores = held_out_scores(held.model, [examples_in(held.file)], blocks=2)
    return {"scores": np.empty(0) if scores is None else scores}
