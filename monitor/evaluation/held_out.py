"""The recipe on people, and on hospitals, that its fitting never saw. No test record takes part."""

from contextlib import suppress
from dataclasses import fields, replace

from monitor.errors import InputError
from monitor.evaluation.corpus import CALIBRATION_FITS, FIT_STEPS, FOLDS, Corpus, Progress, Steps, calibrated
from monitor.evaluation.datasets import HEALTHY, MILD, PATIENT, subjects_by_database, training_nights
from monitor.evaluation.folders import (
    APNEA_ECG,
    UCDDB,
    Data,
)
from monitor.evaluation.judging import Judged, tables
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.model.new_clinic import NewClinic, Outcomes

PER_MINUTE = "Per minute, on reference beats. A minute that is not assessed counts as normal."
NESTED = "The AHI scale and the outcome's cuts are fitted inside each fold, on its training people."
NO_SCALE = (
    "A night gets no AHI and no outcome where the other nights hold too few scored AHIs to set a scale."
)
_COUNTS = [part.name for part in fields(Outcomes)]


def evaluate_subjects(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Cross-validation grouped by subject."""
    nights = training_nights(data)
    steps = Steps(progress, 2 * len(nights) + FOLDS * (CALIBRATION_FITS + 1) * FIT_STEPS)
    corpus = Corpus(nights, spec, steps)
    return _held_out(corpus, corpus.folds(), steps, f"{FOLDS} folds, split by person.")


def evaluate_databases(data: Data, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Leave one database out."""
    nights = training_nights(data)
    subjects = subjects_by_database(nights)
    if len(subjects) < 2:
        raise InputError(
            f"leaving a database out needs two, and {data} holds only {nights[0].database}. Add another, "
            f"such as physionet:{APNEA_ECG if UCDDB in subjects else UCDDB}, or run evaluate subjects."
        )
    steps = Steps(progress, 2 * len(nights) + len(subjects) * (CALIBRATION_FITS + 1) * FIT_STEPS)
    note = "Each database is judged by a model fitted on the others."
    return _held_out(Corpus(nights, spec, steps), list(subjects.values()), steps, note)


def new_clinic_of(corpus: Corpus, steps: Steps) -> NewClinic | None:
    """What `evaluate_databases` finds, for a model's file. None with fewer than two databases."""
    folds = list(subjects_by_database(list(corpus.examples)).values())
    with suppress(InputError):  # One database alone may be too small to fit.
        return as_new_clinic(_held_out(corpus, folds, steps, "")) if len(folds) > 1 else None
    return None


def as_new_clinic(result: Json) -> NewClinic | None:
    """From the tables of `evaluate_databases`. None if they have no AHI to compare."""
    rows = [row for row in result["outcomes"] if row["screening"] != "all"]
    bands = (
        Outcomes(*(sum(row[name] for row in rows if row["scored_ahi"] == band) for name in _COUNTS))
        for band in (PATIENT, MILD, HEALTHY)
    )
    error = next(
        (row["mean_absolute_error"] for row in result["estimates"] if row["ahi_estimates"] == "all"), None
    )
    patients, mild, healthy = bands
    return (
        None
        if error is None
        else NewClinic(len({row["screening"] for row in rows}), patients, mild, healthy, error)
    )


def _held_out(corpus: Corpus, folds: list[set[str]], steps: Steps, note: str) -> Json:
    results, notes = [], [note, NESTED, PER_MINUTE]
    for fold in steps.over(folds, FIT_STEPS):
        held = corpus.held_out(without=fold)
        model = calibrated(corpus.fit(without=fold), held)
        tested = [night for night in corpus.examples if night.subject in fold]
        judged = [Judged.of(night, model) for night in steps.over(tested)]
        if not any(one.night.ahi_bounds for one in held):
            judged = [replace(one, night=replace(one.night, ahi=None, ahi_range=None)) for one in judged]
            notes.append(NO_SCALE)
        results += judged
    results.sort(key=lambda result: (result.record.database, result.record.name))
    databases = {
        name: [result for result in results if result.record.database == name]
        for name in dict.fromkeys(night.database for night in corpus.examples)
    }
    return {
        **tables(databases, {"all": results, **databases}),
        "notes": list(dict.fromkeys(notes)),
        "records": [result.as_json() for result in results],
    }
