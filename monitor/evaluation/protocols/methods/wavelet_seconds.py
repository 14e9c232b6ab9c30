"""Measure the wavelet method by the second, on UCDDB's timed events and sleep-ecg's derived respiration."""

from collections.abc import Sequence

import numpy as np

from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import (
    Data,
    those_there,
)
from monitor.evaluation.datasets.sleep_ecg_cases import scored_epochs, scored_stretches
from monitor.evaluation.metrics import Confusion, auc, correlation, percent
from monitor.evaluation.protocols.methods.person_folds import folds_by_person, splittable
from monitor.events import FloatArray, Json
from monitor.methods import wavelet
from monitor.methods.method import Labels
from monitor.methods.run import MethodNight, events_per_hour, method_night
from monitor.night.assessment import severity_of
from monitor.training.method_cases import Case, beat_cases
from monitor.training.progress import Progress, counting
from monitor.training.timed_labels import (
    timed_example,
)

HRV = wavelet.CLASSIFIERS["rr"]
AREAS = wavelet.SOURCES[1:]
INPUTS = (HRV, *((area,) for area in AREAS), *((*HRV, area) for area in AREAS), wavelet.SOURCES)


def _row(
    data: str, inputs: Sequence[str], verdict: str, results: Sequence[tuple[Labels, FloatArray]]
) -> Json:
    """Pool each record's labels and scores by the second into a row of sensitivity, specificity and AUC."""
    labels, scores = (np.concatenate(column) for column in zip(*results, strict=True))
    is_apnea, scores = labels[labels >= 0] == 1, scores[labels >= 0]
    known, result = np.isfinite(scores), Confusion.of(is_apnea, scores > 0)
    return {
        "data": data,
        "inputs": ", ".join(inputs),
        "verdict": verdict,
        "sensitivity_pct": percent(result.sensitivity),
        "specificity_pct": percent(result.specificity),
        "auc": round(auc(is_apnea[known], scores[known]), 3),
    }


def ahi_agreement(nights: Sequence[tuple[MethodNight, float]]) -> Json:
    """Compare a method's AHIs with the scored ones, given pairs of a judged night and its scored AHI."""
    found = [
        (night.ahi, night.ahi_range, ahi)
        for night, ahi in nights
        if night.ahi is not None and night.ahi_range
    ]
    errors = np.array([estimate - ahi for estimate, _, ahi in found])
    return {
        "nights": len(found),
        "correlation": correlation([estimate for estimate, _, _ in found], [ahi for _, _, ahi in found]),
        "bias": round(float(errors.mean()), 1) if found else None,
        "mean_absolute_error": round(float(np.abs(errors).mean()), 1) if found else None,
        "same_severity": sum(severity_of(estimate) == severity_of(ahi) for estimate, _, ahi in found),
        "inside_interval": sum(low <= ahi <= high for _, (low, high), ahi in found),
        "wrongly_normal": sum(
            severity_of(estimate) == "normal" and severity_of(ahi) != "normal" for estimate, _, ahi in found
        ),
    }


def _ucddb(cases: Sequence[Case], progress: Progress) -> tuple[list[Json], Json]:
    """Cross-validate by person on UCDDB, and return the per-second rows and the agreement of the AHIs."""
    by_svm, by_event, nights = [], [], []
    for training, tested in counting(folds_by_person(cases), progress):
        parameters = wavelet.fit([case.example("wavelet") for case in training])
        for case in tested:
            signals = case.example("wavelet").measures
            findings = wavelet.judge(signals, parameters)
            by_svm.append((case.labels, wavelet.second_scores(signals, HRV, parameters["rr_svm"])))
            by_event.append((case.labels, findings.scores))
            if case.record.ahi is not None:
                nights.append(
                    (method_night("wavelet", case.night, findings, "other people"), case.record.ahi)
                )
    rows = [_row("ucddb", HRV, "SVM", by_svm), _row("ucddb", HRV, "in an event", by_event)]
    return rows, ahi_agreement(nights)


def _healthy_ahi(data: Data, training: Sequence[Case]) -> list[float]:
    """Return the AHIs that the method, fitted on `training`, gives to Apnea-ECG's controls.

    They are needed because UCDDB holds hardly anybody without apnea.
    """
    parameters = wavelet.fit([case.example("wavelet") for case in training])
    (nights,) = those_there(data, databases.learning_set, need_one=False)
    controls = beat_cases([night for night in nights if night.name.startswith("c")])
    rates = [
        events_per_hour(wavelet.judge(case.example("wavelet").measures, parameters)) for case in controls
    ]
    return sorted(round(rate, 1) for rate in rates if rate is not None)


def _respirations(cases: Sequence[Case], progress: Progress) -> list[Json]:
    """Cross-validate by person on sleep-ecg, and return a row for each set of the SVM's `INPUTS`."""
    examples = {case: timed_example(case) for case in cases}
    rows = []
    for inputs in counting(INPUTS, progress):
        seconds, epochs = [], []
        for training, tested in folds_by_person(cases):
            weights = wavelet.fit_svm([examples[case] for case in training], inputs)
            for case in tested:
                scores = wavelet.second_scores(examples[case].measures, inputs, weights)
                seconds.append((examples[case].labels, scores))
                epochs.append(scored_epochs(case, scores))
        is_apnea, scores = (np.concatenate(column) for column in zip(*epochs, strict=True))
        by_epoch = auc(is_apnea[np.isfinite(scores)], scores[np.isfinite(scores)])
        rows.append({**_row("sleep-ecg", inputs, "SVM", seconds), "epoch_auc": round(by_epoch, 3)})
    return rows


def evaluate_wavelet(data: Data, progress: Progress = None) -> Json:
    """Cross-validate the wavelet method on whichever of UCDDB and sleep-ecg are there."""
    nights, stretches = those_there(data, databases.ucddb, scored_stretches)
    patients = beat_cases(nights, progress)
    patients = splittable(data, patients) if stretches else patients
    stretches = splittable(data, stretches) if patients else stretches
    rows, ahi = _ucddb(patients, progress) if patients else ([], None)
    rows = [{**row, "epoch_auc": None} for row in rows]
    notes = [
        "Per second, split by person. The paper gives 85 % and 99 % on the best lead of 3 private nights, "
        "half of which trained it."
    ]
    if ahi and ahi["nights"]:
        ahi["controls"] = _healthy_ahi(data, patients)
        notes.append(
            "UCDDB is from beat times. AHI on {nights} nights: r = {correlation}, bias {bias:+} and mean "
            "error {mean_absolute_error} an hour, the same severity in {same_severity}, inside the interval "
            "in {inside_interval}, wrongly called normal in {wrongly_normal}.".format(**ahi)
        )
        if ahi["controls"]:
            notes[-1] += f" For Apnea-ECG's controls, all scored under 5, it gives {ahi['controls']}."
    if stretches:
        rows += _respirations(stretches, progress)
        notes.append(
            "sleep-ecg is from raw ECG. Its seconds are model-labelled from the recorded breathing; "
            "epoch_auc is against the scorers' own 30-s labels."
        )
    return {"rows": rows, "notes": notes, "ahi": ahi}
