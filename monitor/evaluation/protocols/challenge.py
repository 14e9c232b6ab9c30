"""Measure a finished model on the test set of the Computers in Cardiology Challenge 2000."""

from collections.abc import Sequence

import numpy as np

from monitor.evaluation.datasets.databases import learning_subjects, withheld_set
from monitor.evaluation.datasets.folders import (
    Data,
)
from monitor.evaluation.judging import Judged, assessed_minutes, judge_all, tables
from monitor.evaluation.metrics import (
    correlation,
    error_sizes,
    percent,
)
from monitor.events import Json
from monitor.model import Model
from monitor.night.assessment import severity_of
from monitor.training.progress import Progress, Steps

# The challenge's classes, by scored minutes of apnea. Those between are class B, which it does not count.
CLASS_A_MIN, CLASS_C_MIN = 100, 5
CLASS_CUT_MIN = 50  # Midway between them.
PROBABILITY_BINS = 10


def evaluate_test_set(data: Data, model: Model, progress: Progress = None) -> Json:
    """Measure a model's minutes, outcomes, AHIs and probabilities on Apnea-ECG's test records."""
    records, known = withheld_set(data), learning_subjects(data)
    results = judge_all(((record, model) for record in records), Steps(progress, len(records)))
    groups = {
        "all": results,
        "people in the learning set": [result for result in results if result.record.subject in known],
        "new people": [result for result in results if result.record.subject not in known],
    }
    classes, ahi, error = _class_separation(results), _ahi(results), _calibration_error(results, model)
    notes = [
        f"{model.name}, on reference beats. A minute that is not assessed counts as normal.",
        "{right} of {records} class A and C records are told apart by {limit_min} minutes of apnea.".format(
            **classes
        ),
        "Of {records} AHI estimates, {within_interval} have the scored AHI in their interval and {same_band} "
        "are in its band. r = {correlation}. The bias is {bias} an hour, and the mean absolute error "
        "{mean_absolute_error}.".format(**ahi),
        f"The probabilities are off by {error} points on average.",
    ]
    return {
        **tables(groups, {"all": results}),
        "notes": notes,
        "screening": classes,  # The class separation keeps its released key. The outcomes are in "outcomes".
        "ahi": ahi,
        "calibration_error_pct": error,
        "records": [result.as_json() for result in results],
    }


def _class_separation(results: Sequence[Judged]) -> Json:
    """Count the records of the challenge's classes A and C that our minutes of apnea classify rightly."""
    class_a = [result.night.apnea_min for result in results if result.scored_apnea_min >= CLASS_A_MIN]
    class_c = [result.night.apnea_min for result in results if result.scored_apnea_min < CLASS_C_MIN]
    return {
        "records": len(class_a) + len(class_c),
        "right": sum(found >= CLASS_CUT_MIN for found in class_a)
        + sum(found < CLASS_CUT_MIN for found in class_c),
        "limit_min": CLASS_CUT_MIN,
        "least_in_class_a_min": min(class_a, default=None),
        "most_in_class_c_min": max(class_c, default=None),
    }


def _ahi(results: Sequence[Judged]) -> Json:
    """Compare the estimated AHIs with the scored ones: correlation, error, range and severity band."""
    rows = [
        (result.record.ahi, result.night.ahi, *result.night.ahi_range)
        for result in results
        if result.record.ahi is not None and result.night.ahi_range
    ]
    scored, estimated, low, high = np.array(rows, float).reshape(-1, 4).T
    sizes = error_sizes(estimated - scored)
    return {
        "records": len(rows),
        "correlation": correlation(scored, estimated),
        **sizes,
        "mean_error": sizes["mean_absolute_error"],  # Its key in release 0.1.0.
        "within_interval": int(((low <= scored) & (scored <= high)).sum()),
        "same_band": sum(severity_of(a) == severity_of(b) for a, b in zip(scored, estimated, strict=True)),
    }


def _calibration_error(results: Sequence[Judged], model: Model) -> float | None:
    """Return the expected calibration error of the minutes' probabilities, in percentage points.

    That is the mean gap between the probability given and the share of such minutes that were apnea.
    """
    gaps, (are_apnea, scores) = np.zeros(PROBABILITY_BINS + 1), assessed_minutes(results)
    for is_apnea, probability in zip(are_apnea, map(model.probability, scores), strict=True):
        gaps[int(PROBABILITY_BINS * probability)] += probability - is_apnea
    return percent(np.abs(gaps).sum() / len(scores)) if len(scores) else None
