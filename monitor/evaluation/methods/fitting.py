"""Rebuild a method's bundled parameters. The Apnea-ECG test records are never loaded here."""

from pathlib import Path

from monitor.evaluation import datasets
from monitor.evaluation.corpus import Progress
from monitor.evaluation.methods.cases import beat_cases, scored, sleep_ecg_cases
from monitor.evaluation.methods.timed_events import timed_example
from monitor.methods.parameters import Parameters
from monitor.methods.run import get_method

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


def fit_bundled(name: str, data: Path, progress: Progress = None) -> Parameters:
    method, sources = get_method(name), TRAINED_ON[name]
    records = datasets.learning_set(data) if LEARNING_SET in sources else []
    records += datasets.ucddb(data) if UCDDB in sources else []
    examples = [case.example(name) for case in beat_cases(records, progress)]
    if SLEEP_ECG in sources:
        cases = sleep_ecg_cases(data, progress)
        examples += (
            map(timed_example, scored(cases)) if name == "wavelet" else [c.example(name) for c in cases]
        )
    return Parameters(name, " and ".join(sources), method.fit(examples))
