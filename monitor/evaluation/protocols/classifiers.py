"""Cross-validate any scikit-learn estimator on a cohort, beside our SVM."""

from __future__ import annotations  # So that help() shows types by their short names.

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from monitor.config.recipes import STANDARD
from monitor.errors import InputError
from monitor.evaluation.datasets.cohort import Layout, read_cohort
from monitor.evaluation.datasets.folders import Folders
from monitor.evaluation.metrics import MINUTE_S, Confusion, compare_minutes, percent
from monitor.evaluation.protocols.held_out import PEOPLE, check_hold_out, folds_by
from monitor.events import EarlyVerdict, Json
from monitor.formats.recording import Hints
from monitor.formats.recordings.physionet import is_database, local_database
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.model.estimator import check_estimator, fit_estimator
from monitor.model.examples import Examples
from monitor.training.corpus import Corpus
from monitor.training.labelled_night import LabelledNight

if TYPE_CHECKING:
    from pandas import DataFrame

Place = str | os.PathLike[str]


def cross_validate(
    folder: Place | Sequence[Place],
    estimator: Any,
    *,
    hold_out: str = PEOPLE,
    table: Place | None = None,
    recipe: str = STANDARD,
    rate_hz: float | None = None,
    channel: str | int | None = None,
) -> DataFrame:
    """Cross-validate an estimator and our SVM in the same folds, and return a `DataFrame` by person.

    `folder`: of scored recordings, as for `evaluate cohort`, or a list of such.
    `estimator`: any of scikit-learn's. Copies are fitted on the feature columns of `features`, as an array
    that is not scaled, with 1 for apnea and 0 for normal.
    `hold_out`: "people", in six folds, or "sites".
    `table`: a CSV of each night's person, site and AHI.
    `recipe`: which features: "rhythm", or "paper" for the eleven of the time domain.
    `rate_hz`, `channel`: the ECG's sample rate in hertz, and its name or number, where the files need them.

    The columns are `site`, `nights`, `minutes`, `scored_apnea_min` and `always_normal_pct`, and then the
    estimator's `accuracy_pct`, `sensitivity_pct`, `specificity_pct` and `kappa` per minute. Ours follow, with
    `svm_` before them. `attrs["all"]` holds the same for everybody together.

    Raises `InputError` where too little can be read to fit. A bad file is logged and left out.
    """
    import pandas

    theirs = estimator_corpus(folder, estimator, table, recipe, Hints(rate_hz, channel), hold_out)
    ours = Corpus(list(theirs.examples), theirs.spec)
    results: dict[str, list[tuple[LabelledNight, Confusion, Confusion]]] = {}
    for fold in folds_by(theirs, hold_out):
        their_model, our_model = theirs.fit(fold), ours.fit(fold)
        for night in filter(lambda night: night.subject in fold, theirs.examples):
            minutes = partial(_minutes, night, theirs.examples[night])
            results.setdefault(night.subject, []).append((night, minutes(their_model), minutes(our_model)))
    people = sorted(results)
    frame = pandas.DataFrame(
        [_row(results[person]) for person in people], pandas.Index(people, name="person")
    )
    frame.attrs["all"] = _row([one for person in people for one in results[person]])
    return frame


def estimator_corpus(
    folder: Place | Sequence[Place], estimator: Any, table: Place | None, recipe: str, hints: Hints, by: str
) -> Corpus:
    """Read a cohort as a `Corpus` that fits `estimator`, having checked that it can be split `by`."""
    check_estimator(estimator)
    spec, places = FeatureSpec(recipe), [folder] if isinstance(folder, str | os.PathLike) else folder
    roots = [local_database(str(place)) if is_database(str(place)) else Path(place) for place in places]
    if wrong := next((root for root in roots if not root.is_dir()), None):
        raise InputError(f"{wrong} is not a folder. Give the one that holds the recordings.")
    nights = read_cohort(Folders(*roots), Layout((Path(table),) if table else (), hints), to_fit=True).nights
    check_hold_out(nights, by)
    return Corpus(nights, spec, learner=partial(fit_estimator, estimator))


def _minutes(night: LabelledNight, examples: Examples, model: Model) -> Confusion:
    """Compare a model's verdicts with a night's minute labels, from the night's cached features.

    The engine computed those features, so the verdicts are the ones that it would give.
    """
    starts_s = model.epoch_s * np.flatnonzero(examples.assessed)
    verdicts = [
        EarlyVerdict(
            start_s,
            min(model.epoch_s, night.duration_s - start_s),
            "apnea" if score > 0 else "normal",
            score,
            None,
            None,
        )
        for start_s, score in zip(
            starts_s.tolist(), model.scores(examples.features[examples.assessed]).tolist(), strict=True
        )
    ]
    return compare_minutes(verdicts, night.labels(MINUTE_S))


def _row(results: Sequence[tuple[LabelledNight, Confusion, Confusion]]) -> Json:
    """Pool some nights into one row, with the estimator's figures and then our SVM's."""
    nights, theirs, ours = zip(*results, strict=True)
    minutes = sum(theirs, Confusion())
    return {
        "site": ", ".join(dict.fromkeys(night.database for night in nights)),
        "nights": len(nights),
        "minutes": minutes.total,
        "scored_apnea_min": minutes.scored_apnea,
        "always_normal_pct": percent(minutes.always_normal),
        **minutes.as_json(),
        **{f"svm_{name}": value for name, value in sum(ours, Confusion()).as_json().items()},
    }
