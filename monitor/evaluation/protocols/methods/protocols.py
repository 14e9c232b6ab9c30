"""Each method's protocol, which gives `rows` and `notes`, and the fit of its bundled parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from monitor.evaluation.datasets import databases as datasets
from monitor.evaluation.datasets.folders import (
    Data,
    those_there,
)
from monitor.evaluation.metrics import Confusion, compare_minutes
from monitor.evaluation.protocols.methods.cases import (
    Case,
    auc,
    beat_cases,
    person_interval,
    scored,
    sleep_ecg_cases,
)
from monitor.evaluation.protocols.methods.comparison import compare_methods
from monitor.evaluation.protocols.methods.live_features import evaluate_live_features
from monitor.evaluation.protocols.methods.random_splits import evaluate_short_epoch, evaluate_texture
from monitor.evaluation.protocols.methods.timed_events import evaluate_wavelet, timed_example
from monitor.events import BoolArray, FloatArray, Json
from monitor.methods import coupling, hilbert
from monitor.methods.method import Example
from monitor.methods.parameters import Parameters
from monitor.methods.run import get_method, judged_epochs
from monitor.training.progress import Progress

HILBERT_PUBLISHED_PCT = {"learning": 81.5, "test": 84.5, "both": 83.3}
LEARNING_SET = "the Apnea-ECG learning set (Penzel 2000)"
SLEEP_ECG = "stretches of MIT-BIH Polysomnographic (Ichimaru 1999)"
UCDDB = "the St Vincent's / UCD database"
TRAINED_ON = {
    "hilbert": (LEARNING_SET,),
    "coupling": (SLEEP_ECG,),
    "short-epoch": (LEARNING_SET,),
    "texture": (LEARNING_SET, SLEEP_ECG),
    "wavelet": (UCDDB, SLEEP_ECG),
}


def evaluate_hilbert(data: Data, progress: Progress = None) -> Json:
    """Fit on the Apnea-ECG learning set, then count the minutes and subjects of all 70 records."""
    learning, (withheld,) = (
        datasets.learning_set(data),
        those_there(data, datasets.withheld_set, need_one=False),
    )
    cases = beat_cases([*learning, *withheld], progress)
    parameters = hilbert.fit([case.example("hilbert") for case in cases if not case.record.is_test])
    minutes = dict.fromkeys(HILBERT_PUBLISHED_PCT, Confusion())
    subjects: dict[str, list[bool]] = {records: [] for records in HILBERT_PUBLISHED_PCT}
    for case in cases:
        findings = hilbert.judge(case.example("hilbert").measures, parameters)
        for records in ("test" if case.record.is_test else "learning", "both"):
            minutes[records] += compare_minutes(judged_epochs(case.night, findings), case.record.labels(60))
            if scored_as := hilbert.subject_class(case.labels):
                subjects[records].append(findings.details["subject_verdict"] == scored_as)
    rows = [
        {
            "records": records,
            "minutes": result.total,
            **result.as_json(),
            "published_pct": HILBERT_PUBLISHED_PCT[records],
            "subjects_right": sum(subjects[records]),
            "subjects": len(subjects[records]),
        }
        for records, result in minutes.items()
        if withheld or records == "learning"
    ]
    notes = [
        "From beat annotations, with limits fitted on the learning set. Unknown minutes count as normal.",
        "Subjects are the apnea and control records, without the borderline ones. Published: 54 of 60.",
    ]
    return {"rows": rows, "notes": notes}


def evaluate_coupling(data: Data, progress: Progress = None) -> Json:
    """How well each band's share separates sleep-ecg's windows. Nothing is fitted, so nothing is split."""
    cases = sleep_ecg_cases(data, progress)
    examples = [case.example("coupling") for case in cases]
    very_low, low, _ = np.concatenate([coupling.band_shares(e.measures.power) for e in examples]).T
    apnea, non_rem = coupling.scored_shares(examples)
    people = np.repeat([case.record.subject for case in cases], [len(e.measures.starts_s) for e in examples])

    def row(share: str, against: str, values: FloatArray, first: BoolArray, second: BoolArray) -> Json:
        kept = (first | second) & np.isfinite(values)
        values, first = values[kept], first[kept]
        interval = person_interval(people[kept].tolist(), lambda rows: auc(first[rows], values[rows]))
        return {
            "share": share,
            "separates": against,
            "windows": int(first.sum()),
            "other_windows": int((~first).sum()),
            "auc": round(auc(first, values), 3),
            "auc_low": round(interval[0], 3),
            "auc_high": round(interval[1], 3),
        }

    rows = [
        row("low", "apnea from quiet sleep", low, apnea >= 0.5, (apnea == 0) & (non_rem >= 0.5)),
        row("low", "apnea from all the rest", low, apnea >= 0.5, apnea < 0.5),
        row("very low", "wake or REM from non-REM", very_low, non_rem < 0.5, non_rem >= 0.5),
    ]
    notes = [
        "From raw ECG. A window is apnea where at least half its minutes are, and quiet sleep where it is "
        "mostly non-REM with no event. The two windows of a 10-minute stretch overlap.",
        "The 95 % intervals come from resampling people.",
    ]
    return {"rows": rows, "notes": notes}


PROTOCOLS: dict[str, Callable[[Data, Progress], Json]] = {
    "hilbert": evaluate_hilbert,
    "coupling": evaluate_coupling,
    "short-epoch": evaluate_short_epoch,
    "texture": evaluate_texture,
    "wavelet": evaluate_wavelet,
    "all": compare_methods,
    "live-features": evaluate_live_features,
}


def fit_bundled(name: str, data: Data, progress: Progress = None) -> Parameters:
    """Of the databases that a method learns from, on those that are there."""
    loaders: dict[str, Callable[[Data], list[Case]]] = {
        LEARNING_SET: lambda data: beat_cases(datasets.learning_set(data), progress),
        UCDDB: lambda data: beat_cases(datasets.ucddb(data), progress),
        SLEEP_ECG: lambda data: sleep_ecg_cases(data, progress),
    }
    sources = TRAINED_ON[name]
    cases = dict(zip(sources, those_there(data, *(loaders[source] for source in sources)), strict=True))
    examples: list[Example[Any]] = []
    for source, own in cases.items():
        is_timed = (name, source) == ("wavelet", SLEEP_ECG)
        examples += map(timed_example, scored(own)) if is_timed else [case.example(name) for case in own]
    trained_on = " and ".join(source for source in sources if cases[source])
    return Parameters(name, trained_on, get_method(name).fit(examples))
