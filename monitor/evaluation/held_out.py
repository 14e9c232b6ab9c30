"""The recipe on people, and on hospitals, that its fitting never saw. No test record takes part."""

from pathlib import Path

from monitor.evaluation.corpus import FIT_STEPS, FOLDS, Corpus, Progress, Steps, calibrated
from monitor.evaluation.datasets import training_nights
from monitor.evaluation.judging import Judged, tables
from monitor.events import Json
from monitor.hrv import FeatureSpec

PER_MINUTE = "Per minute, on reference beats. A minute that is not assessed counts as normal."
NESTED = "The AHI scale and the outcome's cuts are fitted inside each fold, on its training people."


def evaluate_subjects(data: Path, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Cross-validation grouped by subject."""
    nights = training_nights(data)
    steps = Steps(progress, 2 * len(nights) + FOLDS * (FOLDS + 1) * FIT_STEPS)
    corpus = Corpus(nights, spec, steps)
    return _held_out(corpus, corpus.folds(), steps, f"{FOLDS} folds, split by person.")


def evaluate_databases(data: Path, spec: FeatureSpec, progress: Progress = None) -> Json:
    """Leave one database out."""
    nights = training_nights(data)
    subjects: dict[str, set[str]] = {}
    for night in nights:
        subjects.setdefault(night.database, set()).add(night.subject)
    steps = Steps(progress, 2 * len(nights) + len(subjects) * (FOLDS + 1) * FIT_STEPS)
    note = "Each database is judged by a model fitted on the others."
    return _held_out(Corpus(nights, spec, steps), list(subjects.values()), steps, note)


def _held_out(corpus: Corpus, folds: list[set[str]], steps: Steps, note: str) -> Json:
    results = []
    for fold in steps.over(folds, FIT_STEPS):
        model = calibrated(corpus.fit(without=fold), corpus.held_out(without=fold))
        tested = [night for night in corpus.examples if night.subject in fold]
        results += [Judged.of(night, model) for night in steps.over(tested)]
    results.sort(key=lambda result: (result.record.database, result.record.name))
    databases = {
        name: [result for result in results if result.record.database == name]
        for name in dict.fromkeys(night.database for night in corpus.examples)
    }
    return {
        **tables(databases, {"all": results, **databases}),
        "notes": [note, NESTED, PER_MINUTE],
        "records": [result.as_json() for result in results],
    }
