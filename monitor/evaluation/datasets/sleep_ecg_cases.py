"""Load sleep-ecg's ten-minute stretches as cases for the other methods, and read their scored epochs."""

import math

import numpy as np

from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.folders import SLEEP_ECG, Data, MissingDatabaseError
from monitor.evaluation.datasets.slpdb_stretches import SLPDB_EPOCH_S
from monitor.events import BoolArray, FloatArray
from monitor.formats import open_recording
from monitor.night import analyze_blocks
from monitor.training.method_cases import Case, scored
from monitor.training.progress import Progress, counting

NON_REM_STAGES, OTHER_STAGES = ("1", "2", "3", "4"), ("W", "R")


def sleep_ecg_cases(data: Data, progress: Progress = None) -> list[Case]:
    """Run each sleep-ecg stretch's raw ECG through the engine, and return the cases with sleep stages."""
    epochs = databases.read_table(databases.sleep_ecg_folder(data) / "epochs.csv", "segment", "start_s")
    cases = []
    for record in counting(databases.sleep_ecg(data), progress):
        recording = open_recording(record.ecg or "")
        night = analyze_blocks(recording.blocks(), recording.sample_rate_hz)
        non_rem = np.full(math.ceil(night.duration_s), -1, np.int8)
        for epoch in epochs:
            if epoch["segment"] == record.name and epoch.get("stage") in NON_REM_STAGES + OTHER_STAGES:
                start_s = round(float(epoch["start_s"]))
                non_rem[start_s : start_s + int(SLPDB_EPOCH_S)] = epoch["stage"] in NON_REM_STAGES
        cases.append(Case(record, night, recording.blocks, non_rem))
    return cases


def scored_stretches(data: Data) -> list[Case]:
    """Return the sleep-ecg cases that were scored for apnea, or raise `MissingDatabaseError` if none was."""
    if cases := scored(sleep_ecg_cases(data)):
        return cases
    raise MissingDatabaseError(data, SLEEP_ECG)


def epoch_starts(case: Case) -> list[int]:
    """Return the seconds at which the scorer's own 30-s epochs of a sleep-ecg stretch begin."""
    spans_s = case.record.scoring.scored_s
    return [] if spans_s is None else [round(start_s) for start_s in spans_s[:, 0]]


def scored_epochs(case: Case, seconds: FloatArray) -> tuple[BoolArray, FloatArray]:
    """Return the true label and the mean score of each scored 30-s epoch, given a score for each second.

    An epoch's score is NaN if most of its seconds have none.
    """
    labels, is_apnea, scores = case.labels, [], []
    for start_s in epoch_starts(case):
        epoch = slice(start_s, start_s + int(SLPDB_EPOCH_S))
        known = seconds[epoch][np.isfinite(seconds[epoch])]
        is_apnea.append((labels[epoch] == 1).mean() > 0.5)
        scores.append(known.mean() if len(known) >= SLPDB_EPOCH_S / 2 else np.nan)
    return np.array(is_apnea, bool), np.array(scores)
