"""Compare every method and the live model, with the same training and test recordings for all."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import (
    SLEEP_ECG,
    UCDDB,
    Data,
    those_there,
)
from monitor.evaluation.datasets.sleep_ecg_cases import scored_epochs, scored_stretches
from monitor.evaluation.metrics import MINUTE_S, Confusion, accuracy_interval, minute_scores, percent
from monitor.evaluation.protocols.methods.person_folds import folds_by_person, splittable
from monitor.events import BoolArray, FloatArray, Json
from monitor.hrv import FeatureSpec
from monitor.methods import METHOD_NAMES
from monitor.methods.run import get_method, method_night
from monitor.methods.series import seconds_of
from monitor.night import Night, analyze_blocks
from monitor.training.corpus import Corpus
from monitor.training.method_cases import Case, beat_cases
from monitor.training.progress import Progress, Steps, counting

LIVE = "live model"
NEEDS_ECG = "coupling"
NEEDS_A_NIGHT = "hilbert"

Judge = Callable[[Case], Night]


def _fitted_method(name: str, training: Sequence[Case]) -> Judge:
    """Fit the method `name` on the training cases, and return a function that judges a case with it."""
    method = get_method(name)
    parameters = method.fit([case.example(name) for case in training if case.ecg or name != NEEDS_ECG])
    return lambda case: method_night(
        name, case.night, method.judge(case.example(name).measures, parameters), ""
    )


def _scores_by_second(night: Night) -> FloatArray:
    """Return a score for each second of a night: that of its epoch, or NaN where the epoch is unknown."""
    scores = np.full(math.ceil(night.duration_s), np.nan)
    for epoch in night.epochs:
        if epoch.score is not None:
            scores[seconds_of(epoch)] = epoch.score
    return scores


def _outcome(case: Case, night: Night) -> tuple[BoolArray, FloatArray]:
    """Return the true label and the score of each scored minute, or of each 30-s epoch for sleep-ecg."""
    if case.record.database == SLEEP_ECG:
        return scored_epochs(case, _scores_by_second(night))
    labels = case.record.labels(MINUTE_S)
    return labels[labels >= 0] == 1, minute_scores(night.epochs, len(labels))[labels >= 0]


def agreement(judged: Sequence[tuple[Case, Night]]) -> Json:
    """Return the pooled agreement of judged nights with their labels, its 95 % interval, and the coverage."""
    outcomes = [_outcome(case, night) for case, night in judged]
    results = [Confusion.of(is_apnea, scores > 0) for is_apnea, scores in outcomes]
    low, high = accuracy_interval(zip((case.record.subject for case, _ in judged), results, strict=True))
    return {
        **sum(results, Confusion()).as_json(baseline=True),
        "low_pct": percent(low),
        "high_pct": percent(high),
        "coverage_pct": percent(np.isfinite(np.concatenate([scores for _, scores in outcomes])).mean()),
    }


def compare_methods(data: Data, progress: Progress = None) -> Json:
    """Fit each method and the live model afresh, and return a row for each on each test database."""
    learning = beat_cases(databases.learning_set(data), progress)
    withheld, patients, stretches = those_there(
        data, databases.withheld_set, databases.ucddb, scored_stretches
    )
    tests = {"apnea-ecg test": withheld, UCDDB: patients}
    whole_nights = {name: beat_cases(nights, progress) for name, nights in tests.items() if nights}
    stretches = splittable(data, stretches) if whole_nights else stretches
    records = [case.record for case in (*learning, *stretches)]
    corpus = Corpus(records, FeatureSpec(), Steps(progress, len(records)))

    def fitted(name: str, training: Sequence[Case]) -> Judge:
        if name != LIVE:
            return _fitted_method(name, training)
        model = corpus.fit(
            without={record.subject for record in records} - {case.record.subject for case in training}
        )
        return lambda case: analyze_blocks(
            (case.ecg or case.record.blocks)(), case.night.sample_rate_hz, model
        )

    rows = []
    for name in counting((LIVE, *METHOD_NAMES), progress):
        if name != NEEDS_ECG and whole_nights:
            judge = fitted(name, learning)
            for database, cases in whole_nights.items():
                rows.append({"data": database, "method": name, **agreement([(c, judge(c)) for c in cases])})
        if name != NEEDS_A_NIGHT and stretches:
            judged = []
            for training, tested in folds_by_person(stretches):
                judge = fitted(name, [*learning, *training])
                judged += [(case, judge(case)) for case in tested]
            rows.append({"data": SLEEP_ECG, "method": name, **agreement(judged)})
    notes = [
        "All are fitted afresh on the Apnea-ECG learning set, so these are not the bundled models' figures.",
        "Apnea-ECG and UCDDB are per minute, from beat times, which rules out coupling.",
        "sleep-ecg is per 30-s epoch, from raw ECG, with the other people's stretches added to the training. "
        "Its 10-minute stretches are too short for hilbert.",
        "Unknown counts as normal. The 95 % intervals come from resampling people.",
    ]
    return {"rows": sorted(rows, key=lambda row: row["data"]), "notes": notes}
