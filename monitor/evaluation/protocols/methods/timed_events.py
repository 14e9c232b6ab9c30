"""The wavelet method, second by second: on UCDDB's timed events, and on sleep-ecg for derived respiration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, percentile_filter, uniform_filter1d

from monitor.errors import InputError
from monitor.evaluation.datasets import databases as datasets
from monitor.evaluation.datasets.folders import (
    Data,
    those_there,
)
from monitor.evaluation.metrics import Confusion, correlation, percent
from monitor.evaluation.protocols.methods.cases import (
    Case,
    auc,
    beat_cases,
    counting,
    folds_by_person,
    scored_epochs,
    scored_stretches,
    splittable,
)
from monitor.events import FloatArray, Json, Samples
from monitor.formats import open_recording
from monitor.methods import wavelet
from monitor.methods.method import Example, Labels
from monitor.methods.run import MethodNight, events_per_hour, method_night
from monitor.methods.series import runs_of
from monitor.night.assessment import severity_of
from monitor.training.progress import Progress

BREATHING_CHANNEL = 2
BREATHING_RATE_HZ = 2
BREATH_S = 5  # The span over which a breath's depth is measured.
BASELINE_S, BASELINE_PERCENTILE = 120, 75  # The depth of the breaths between events.
REDUCED = 0.7  # Of that depth. A hypopnea is a fall of 30 % or more.
REACH_S = 30  # An event is marked in one epoch and may run on into the next.

HRV = wavelet.CLASSIFIERS["rr"]
AREAS = wavelet.SOURCES[1:]
INPUTS = (HRV, *((area,) for area in AREAS), *((*HRV, area) for area in AREAS), wavelet.SOURCES)


def recorded_breathing(case: Case) -> FloatArray:
    """The record's breathing signal at `BREATHING_RATE_HZ`."""
    recording = open_recording(case.record.ecg or "", channel=BREATHING_CHANNEL)
    if recording.sample_rate_hz is None:
        raise InputError(f"{case.record.name} has no breathing signal. Copy its .dat file again.")
    values = np.concatenate([block.values for block in recording.blocks() if isinstance(block, Samples)])
    present = np.flatnonzero(np.isfinite(values))
    smooth = uniform_filter1d(values[present], round(recording.sample_rate_hz / BREATHING_RATE_HZ))
    times_s = (np.arange(len(case.labels) * BREATHING_RATE_HZ) + 0.5) / BREATHING_RATE_HZ
    return np.asarray(np.interp(times_s, present / recording.sample_rate_hz, smooth))


def time_events(breathing: FloatArray, epoch_labels: Labels) -> Labels:
    """Labels for each second. A marked stretch in which no shallow breathing is found is left unscored."""
    span = BREATH_S * BREATHING_RATE_HZ
    depth = maximum_filter1d(breathing, span) - minimum_filter1d(breathing, span)
    shallow = depth < REDUCED * percentile_filter(depth, BASELINE_PERCENTILE, BASELINE_S * BREATHING_RATE_HZ)
    # The depth stays high until a whole span has cleared the last full breath, so give that time back.
    shallow = maximum_filter1d(shallow, span)[::BREATHING_RATE_HZ]
    marked, in_event = epoch_labels == 1, np.zeros(len(epoch_labels), bool)
    for start, end in runs_of(shallow):
        in_event[start:end] = end - start >= wavelet.MIN_EVENT_S and marked[start:end].any()
    unexplained = marked & ~maximum_filter1d(in_event, 2 * REACH_S)
    return np.select([in_event, unexplained | (epoch_labels < 0)], [1, -1], 0).astype(np.int8)


def timed_example(case: Case) -> Example[wavelet.Signals]:
    """A sleep-ecg stretch with a label for each second, though its scorers marked only 30-s epochs.

    Sakai labels a second as apnea where the airflow is absent or reduced. A rule does the same here with the
    recorded breathing, and only beside epochs that the scorers marked. These labels are model-labelled.
    """
    return replace(
        case.example("wavelet"), labels=time_events(recorded_breathing(case), case.labels), timed=True
    )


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
        "bias": round(float(errors.mean()), 1) if found else None,
        "mean_absolute_error": round(float(np.abs(errors).mean()), 1) if found else None,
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
            if case.record.ahi is not None:
                nights.append(
                    (method_night("wavelet", case.night, findings, "other people"), case.record.ahi)
                )
    rows = [_row("ucddb", HRV, "SVM", by_svm), _row("ucddb", HRV, "in an event", by_event)]
    return rows, ahi_agreement(nights)


def _healthy_ahi(data: Data, training: Sequence[Case]) -> list[float]:
    """The AHI given to Apnea-ECG's controls, since UCDDB holds hardly anybody without apnea."""
    parameters = wavelet.fit([case.example("wavelet") for case in training])
    (nights,) = those_there(data, datasets.learning_set, need_one=False)
    controls = beat_cases([night for night in nights if night.name.startswith("c")])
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


def evaluate_wavelet(data: Data, progress: Progress = None) -> Json:
    nights, stretches = those_there(data, datasets.ucddb, scored_stretches)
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
