"""The wavelet method, second by second: on UCDDB's timed events, and on sleep-ecg for derived respiration."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.evaluation import datasets
from monitor.evaluation.corpus import Progress
from monitor.evaluation.methods.cases import (
    Case,
    auc,
    beat_cases,
    counting,
    folds_by_person,
    scored,
    scored_epochs,
    sleep_ecg_cases,
)
from monitor.evaluation.methods.event_timing import timed_example
from monitor.evaluation.metrics import Confusion, correlation, percent
from monitor.events import FloatArray, Json
from monitor.methods import wavelet
from monitor.methods.method import Labels
from monitor.methods.run import MethodNight, events_per_hour, method_night
from monitor.night.assessment import severity_of

HRV = wavelet.CLASSIFIERS["rr"]
AREAS = wavelet.SOURCES[1:]
INPUTS = (HRV, *((area,) for area in AREAS), *((*HRV, area) for area in AREAS), wavelet.SOURCES)


def _row(
    data: str, inputs: Sequence[str], verdict: str, results: Sequence[tuple[Labels, FloatArray]]
) -> Json:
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
    found = [
        (night.ahi, night.ahi_range, ahi)
        for night, ahi in nights
        if night.ahi is not None and night.ahi_range
    ]
    errors = np.array([estimate - ahi for estimate, _, ahi in found])
    return {
        "nights": len(found),
        "correlation": correlation([estimate for estimate, _, _ in found], [ahi for _, _, ahi in found]),
        "bias": round(float(errors.mean()), 1),
        "mean_absolute_error": round(float(np.abs(errors).mean()), 1),
        "same_severity": sum(severity_of(estimate) == severity_of(ahi) for estimate, _, ahi in found),
        "inside_interval": sum(low <= ahi <= high for _, (low, high), ahi in found),
        "wrongly_normal": sum(
            severity_of(estimate) == "normal" != severity_of(ahi) for estimate, _, ahi in found
        ),
    }


def _ucddb(cases: Sequence[Case], progress: Progress) -> tuple[list[Json], Json]:
    by_svm, by_event, nights = [], [], []
    for training, tested in counting(folds_by_person(cases), progress):
        parameters = wavelet.fit([case.example("wavelet") for case in training])
        for case in tested:
            signals = case.example("wavelet").measures
            findings = wavelet.judge(signals, parameters)
            by_svm.append((case.labels, wavelet.second_scores(signals, HRV, parameters["rr_svm"])))
            by_event.append((case.labels, findings.scores))
            nights.append(
                (method_night("wavelet", case.night, findings, "other people"), case.record.ahi or 0.0)
            )
    rows = [_row("ucddb", HRV, "SVM", by_svm), _row("ucddb", HRV, "in an event", by_event)]
    return rows, ahi_agreement(nights)


def _healthy_ahi(data: Path, training: Sequence[Case]) -> list[float]:
    """The AHI given to Apnea-ECG's controls, since UCDDB holds hardly anybody without apnea."""
    parameters = wavelet.fit([case.example("wavelet") for case in training])
    controls = beat_cases(datasets.apnea_ecg(data, lambda name: name.startswith("c")))
    rates = [
        events_per_hour(wavelet.judge(case.example("wavelet").measures, parameters)) for case in controls
    ]
    return sorted(round(rate, 1) for rate in rates if rate is not None)


def _respirations(cases: Sequence[Case], progress: Progress) -> list[Json]:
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


def evaluate_wavelet(data: Path, progress: Progress = None) -> Json:
    patients = beat_cases(datasets.ucddb(data), progress)
    rows, ahi = _ucddb(patients, progress)
    ahi["controls"] = _healthy_ahi(data, patients)
    rows = [{**row, "epoch_auc": None} for row in rows] + _respirations(
        scored(sleep_ecg_cases(data)), progress
    )
    notes = [
        "Per second, split by person. The paper gives 85 % and 99 % on the best lead of 3 private nights, "
        "half of which trained it.",
        "UCDDB is from beat times. AHI on {nights} nights: r = {correlation}, bias {bias:+} and mean error "
        "{mean_absolute_error} an hour, the same severity in {same_severity}, inside the interval in "
        "{inside_interval}, wrongly called normal in {wrongly_normal}. "
        "For Apnea-ECG's controls, all scored under 5, it gives {controls}.".format(**ahi),
        "sleep-ecg is from raw ECG. Its seconds are model-labelled from the recorded breathing; epoch_auc is "
        "against the scorers' own 30-s labels.",
    ]
    return {"rows": rows, "notes": notes, "ahi": ahi}
