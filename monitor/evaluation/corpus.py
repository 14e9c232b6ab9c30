"""The training databases as examples, from which models are fitted with any people left out."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from monitor.errors import InputError
from monitor.evaluation.datasets import HEALTHY, LabelledNight, subjects_by_database
from monitor.evaluation.folders import APNEA_ECG, Item
from monitor.events import Beats, FloatArray
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.model.calibration import Witnesses, fit_joint_scale, fit_log_odds
from monitor.model.examples import Examples
from monitor.model.personal import held_out_scores
from monitor.model.population import fit_population
from monitor.training import collect_examples, collect_features

Progress: TypeAlias = Callable[[int, int], None] | None

FOLDS = 6
CALIBRATION_FITS = FOLDS + 4  # With one for each database that is left out.
# A patient's normal minutes are often not quite normal. Those of the healthy are, and so they count for more.
HEALTHY_WEIGHT = 3.0
# Of a night, and of apnea within it. Outside Apnea-ECG most events are hypopneas, whose mark is fainter.
APNEA_ECG_WEIGHTS, OTHER_WEIGHTS = (1.0, 1.2), (0.5, 2.0)
MIN_CALIBRATION_NIGHTS = 5
FIT_STEPS = 15  # One fit takes about as long as the features of this many nights.
# Whole nights have too few edges. Without excerpts, the minutes by a start, an end or a gap lean normal.
EXCERPT_S, EXCERPT_EVERY_S = 480.0, 1800.0


class Steps:
    """Reports progress through several loops as one bar."""

    def __init__(self, progress: Progress, total: int) -> None:
        self._progress, self._total, self._done = progress, total, 0

    def over(self, items: Collection[Item], cost: int = 1) -> Iterator[Item]:
        for item in items:
            yield item
            self._done += cost
            if self._progress:
                self._progress(min(self._done, self._total), self._total)


@dataclass(frozen=True)
class HeldOut:
    """A training night, and a model that has not met its sleeper."""

    night: LabelledNight
    examples: Examples
    model: Model
    foreign_model: Model | None = None  # One that has not met its hospital either.

    @cached_property
    def scores(self) -> FloatArray:
        """Of the assessed epochs."""
        return self._scores_by(self.model)

    @cached_property
    def foreign_scores(self) -> FloatArray | None:
        return self._scores_by(self.foreign_model) if self.foreign_model else None

    @cached_property
    def personal_scores(self) -> FloatArray | None:
        """Of each half of the night, from the model adapted to the other."""
        return held_out_scores(self.model, [self.examples], blocks=2)

    def _scores_by(self, model: Model) -> FloatArray:
        return model.machines[0].scores(self.examples.features[self.examples.assessed])


class Corpus:
    def __init__(
        self, nights: Sequence[LabelledNight], spec: FeatureSpec, steps: Steps | None = None
    ) -> None:
        if any(night.is_test for night in nights):
            raise ValueError("test records never train a model")
        self.spec = spec
        self._steps = steps or Steps(None, 0)
        self.examples: dict[LabelledNight, Examples] = {}
        self._cut_short: dict[LabelledNight, list[Examples]] = {}
        self._fitted: dict[frozenset[str], Model] = {}
        for night in self._steps.over(nights):
            self.examples[night] = whole = _weighted(
                night, collect_examples(night.blocks(), night.scoring, spec)
            )
            self._cut_short[night] = [_early(night, whole, spec), *_excerpts(night.beat_times_s, whole, spec)]

    def fit(self, without: Collection[str] = ()) -> Model:
        """An uncalibrated model that has never seen the subjects in `without`."""
        nights = [night for night in self.examples if night.subject not in without]
        if not nights:
            raise InputError("there are too few people here to leave any out. Add more records.")
        people = frozenset(night.subject for night in nights)
        if people not in self._fitted:
            kept = [stream for night in nights for stream in (self.examples[night], *self._cut_short[night])]
            self._fitted[people] = fit_population(kept, self.spec)
        return self._fitted[people]

    def folds(self) -> list[set[str]]:
        """The subjects, dealt so that each fold has its share of every database and of severe nights."""
        shares: dict[tuple[str, str], list[float]] = {}
        for night, examples in self.examples.items():
            shares.setdefault((night.database, night.subject), []).append(
                float(np.mean(examples.labels == 1))
            )
        ordered = sorted(shares, key=lambda key: (key[0], np.mean(shares[key]), key[1]))
        return [{subject for _, subject in ordered[fold::FOLDS]} for fold in range(min(FOLDS, len(ordered)))]

    def held_out(self, without: Collection[str] = ()) -> list[HeldOut]:
        """The nights that can calibrate a model, with no trace of the subjects in `without`."""
        held = []
        for fold in self._steps.over(self.folds(), FIT_STEPS):
            with suppress(InputError):  # Among few people, those who are left may be too few to fit.
                for night, examples in self.examples.items():
                    if night.subject in fold and night.subject not in without and examples.usable.any():
                        held.append(HeldOut(night, examples, self.fit({*without, *fold})))
        databases = subjects_by_database(self.examples)
        for name in self._steps.over(databases, FIT_STEPS):
            if any(one.night.database == name and one.night.ahi_bounds for one in held):
                with suppress(InputError):  # There may be no other hospital.
                    model = self.fit({*without, *databases[name]})
                    held = [
                        replace(one, foreign_model=model) if one.night.database == name else one
                        for one in held
                    ]
        return held

    def fit_calibrated(self, name: str) -> Model:
        """The model of all the nights, calibrated on scores from models that had not met the sleeper."""
        is_enough = sum(night.ahi_bounds is not None for night in self.examples) >= MIN_CALIBRATION_NIGHTS
        held = self.held_out() if is_enough else []
        if sum(one.night.ahi_bounds is not None for one in held) < MIN_CALIBRATION_NIGHTS:
            raise InputError(
                f"the AHI scale needs {MIN_CALIBRATION_NIGHTS} nights with a scored AHI, of several people "
                "with apnea. Add records of Apnea-ECG or UCDDB."
            )
        databases = ", ".join(dict.fromkeys(night.database for night in self.examples))
        people = len({night.subject for night in self.examples})
        trained_on = f"{len(self.examples)} nights of {people} people from {databases}"
        return replace(calibrated(self.fit(), held, personal=True), name=name, trained_on=trained_on)


def calibrated(model: Model, held: Sequence[HeldOut], *, personal: bool = False) -> Model:
    """`model` with its probabilities and, if any AHI is known, its night's result.

    With `personal`, its adaptations' too.
    """
    if not held:
        return model
    labels = np.concatenate([one.examples.labels[one.examples.assessed] for one in held])
    scores = np.concatenate([one.scores for one in held])
    model = replace(model, log_odds_per_score=fit_log_odds(scores[labels >= 0], labels[labels >= 0] == 1))
    known = [(one, one.examples.cvhr_index or 0.0, ahi) for one in held if (ahi := one.night.ahi_bounds)]
    if not known:
        return model
    scale = fit_joint_scale(
        [Witnesses(one.scores, one.foreign_scores, index, ahi) for one, index, ahi in known]
    )
    own = [
        Witnesses(one.personal_scores, None, index, ahi)
        for one, index, ahi in known
        if personal and one.personal_scores is not None
    ]
    # Two halves of a night are more alike than two nights, so they cannot be trusted to narrow the range.
    personal_scale = fit_joint_scale(own, scale.spread) if len(own) >= MIN_CALIBRATION_NIGHTS else None
    return replace(model, ahi_scale=scale, personal_scale=personal_scale)


def _weighted(night: LabelledNight, examples: Examples) -> Examples:
    weight, apnea_weight = APNEA_ECG_WEIGHTS if night.database == APNEA_ECG else OTHER_WEIGHTS
    weight *= HEALTHY_WEIGHT if night.ahi_group == HEALTHY else 1.0
    return replace(examples, weight=weight, apnea_weight=apnea_weight)


def _early(night: LabelledNight, whole: Examples, spec: FeatureSpec) -> Examples:
    """Half of the epochs as early verdicts see them, so that one classifier serves both."""
    features = collect_features(night.blocks(), replace(spec, early=True))
    return replace(whole, features=features[1::2].copy(), labels=whole.labels[1::2])


def _excerpts(times_s: FloatArray, whole: Examples, spec: FeatureSpec) -> Iterator[Examples]:
    """Short stretches of a night, each run through the engine as if it were all there was."""
    epoch_s = spec.window.epoch_s
    length, stride = round(EXCERPT_S / epoch_s), round(EXCERPT_EVERY_S / epoch_s)
    for count, first in enumerate(range(stride // 2, len(whole.labels) - length, stride)):
        start_s, duration_s = first * epoch_s, length * epoch_s
        inside_s = times_s[slice(*times_s.searchsorted([start_s, start_s + duration_s]))] - start_s
        features = collect_features([Beats(inside_s, duration_s)], spec)[:length]
        # Fitting takes every second epoch, so every second excerpt offers it the others.
        offered = slice(count % 2, length)
        yield replace(whole, features=features[offered], labels=whole.labels[first : first + length][offered])
