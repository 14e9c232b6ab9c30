"""Cross-validate a recipe with people, or whole sites, held out of fitting. No test record takes part."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, replace

from monitor.errors import InputError
from monitor.evaluation.datasets.databases import training_nights
from monitor.evaluation.datasets.folders import (
    APNEA_ECG,
    UCDDB,
    Data,
)
from monitor.evaluation.judging import Judged, judge_all, tables
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.model.new_clinic import NewClinic, Outcomes
from monitor.training.corpus import FIT_STEPS, FOLDS, Corpus, calibrated, site_folds
from monitor.training.labelled_night import HEALTHY, MILD, PATIENT, LabelledNight, subjects_by_database
from monitor.training.progress import Progress, Steps

PEOPLE, SITES = "people", "sites"  # What can be held out.
BY_SITE = "Each database or site is judged by a model fitted on the others."
PER_MINUTE = "Per minute, on reference beats. A minute that is not assessed counts as normal."
NESTED = "The AHI scale and the outcome's cuts are fitted inside each fold, on its training people."
NO_SCALE = (
    "A night gets no AHI and no outcome where the other nights hold too few scored AHIs to set a scale."
)
_COUNTS = [part.name for part in fields(Outcomes)]


def evaluate_subjects(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Cross-validate on the training nights, with folds that are split by person."""
    return held_out_tables(*cross_validated(training_nights(data), spec, PEOPLE, progress))


def evaluate_databases(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Cross-validate on the training nights, leaving out one database at a time."""
    nights = training_nights(data)
    subjects = subjects_by_database(nights)
    if len(subjects) < 2:
        raise InputError(
            f"leaving a database out needs two, and {data} holds only {nights[0].database}. Add another, "
            f"such as physionet:{APNEA_ECG if UCDDB in subjects else UCDDB}, or run evaluate subjects."
        )
    return held_out_tables(*cross_validated(nights, spec, SITES, progress))


def check_hold_out(nights: Sequence[LabelledNight], by: str) -> None:
    """Raise `InputError`, before any slow work, unless the nights can be split as `by` asks."""
    if by not in (PEOPLE, SITES):
        raise InputError(f"cannot hold out {by!r}. Choose {PEOPLE} or {SITES}.")
    if by == SITES and len(site_folds(nights)) < 2:
        raise InputError(
            f"holding out sites needs two, and these nights are all from {nights[0].database}. Give each "
            "night's site in a table, or hold out people."
        )


def hold_out_steps(nights: Sequence[LabelledNight], by: str) -> int:
    """Return the steps of a progress bar that cross-validating these nights will take."""
    sites = len(site_folds(nights))
    return len(nights) + (FOLDS if by == PEOPLE else sites) * (FOLDS + sites + 1) * FIT_STEPS


def cross_validated(
    nights: Sequence[LabelledNight], spec: FeatureSpec, by: str, progress: Progress = None
) -> tuple[list[Judged], list[str]]:
    """Judge each night with a model fitted without its person or its site, as `by` says.

    Return the results, and notes on the method.
    """
    check_hold_out(nights, by)
    steps = Steps(progress, len(nights) + hold_out_steps(nights, by))
    return judge_held_out(Corpus(nights, spec, steps), by, steps)


def folds_by(corpus: Corpus, by: str) -> list[set[str]]:
    """Split a corpus's subjects into folds, by person or by site."""
    return corpus.folds() if by == PEOPLE else site_folds(corpus.examples)


def judged_by_site(corpus: Corpus, steps: Steps) -> tuple[list[Judged], list[str]] | None:
    """Judge each night with a model fitted without its site, for the new-clinic record in a model's file.

    Return the results and notes, or None if there are fewer than two sites or too few nights to fit.
    """
    if len(site_folds(corpus.examples)) > 1:
        with suppress(InputError):  # One database alone may be too small to fit.
            return judge_held_out(corpus, SITES, steps)
    return None


def as_new_clinic(result: Json) -> NewClinic | None:
    """Make a model's new-clinic record from the `held_out_tables` of a cross-validation by site.

    Return None if no night has both an exact scored AHI and an estimate.
    """
    rows = [row for row in result["outcomes"] if row["screening"] != "all"]
    bands = (
        Outcomes(*(sum(row[name] for row in rows if row["scored_ahi"] == band) for name in _COUNTS))
        for band in (PATIENT, MILD, HEALTHY)
    )
    error = next(
        (row["mean_absolute_error"] for row in result["estimates"] if row["ahi_estimates"] == "all"), None
    )
    patients, mild, healthy = bands
    if error is None:
        return None
    return NewClinic(len({row["screening"] for row in rows}), patients, mild, healthy, error)


def judge_held_out(corpus: Corpus, by: str, steps: Steps) -> tuple[list[Judged], list[str]]:
    """Judge each night of a corpus with a model fitted and calibrated without its fold.

    Return the results, and notes on the method.
    """
    folds = folds_by(corpus, by)
    notes = [BY_SITE if by == SITES else f"{len(folds)} folds, split by person.", NESTED]
    models: dict[str, Model] = {}
    unscaled: set[str] = set()
    for fold in steps.over(folds, FIT_STEPS):
        held = corpus.held_out(without=fold)
        models |= dict.fromkeys(fold, calibrated(corpus.fit(without=fold), held))
        if not any(one.night.ahi_bounds for one in held):
            unscaled |= fold
    results = [
        replace(one, night=replace(one.night, ahi=None, ahi_range=None))
        if one.record.subject in unscaled
        else one
        for one in judge_all(((night, models[night.subject]) for night in corpus.examples), steps)
    ]
    if unscaled:
        notes.append(NO_SCALE)
    return results, notes


def held_out_tables(results: Sequence[Judged], notes: Sequence[str]) -> Json:
    """Build the tables of a cross-validation, by database and by record."""
    databases = by_database(results)
    results = sorted(results, key=lambda result: (result.record.database, result.record.name))
    return {
        **tables(databases, {"all": results, **databases}),
        "notes": [*notes, PER_MINUTE],
        "records": [result.as_json() for result in results],
    }


def by_database(results: Iterable[Judged]) -> dict[str, list[Judged]]:
    """Group results by their record's database or site."""
    databases: dict[str, list[Judged]] = {}
    for result in results:
        databases.setdefault(result.record.database, []).append(result)
    return databases
