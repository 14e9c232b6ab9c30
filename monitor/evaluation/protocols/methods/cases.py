"""Labelled recordings as the methods see them, and their split by person."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.evaluation.datasets import databases as datasets
from monitor.evaluation.datasets.databases import LabelledNight
from monitor.evaluation.datasets.derived import SLPDB_EPOCH_S
from monitor.evaluation.datasets.folders import SLEEP_ECG, Data, Item, MissingDatabaseError, folders_of
from monitor.evaluation.metrics import RESAMPLES
from monitor.events import BoolArray, FloatArray, IntArray
from monitor.formats import open_recording
from monitor.methods.method import Ecg, Example, Labels
from monitor.methods.run import get_method
from monitor.methods.series import seconds_of
from monitor.night import Night, analyze_blocks
from monitor.training.progress import Progress, Steps

FOLDS = 5
NON_REM_STAGES, OTHER_STAGES = ("1", "2", "3", "4"), ("W", "R")


@dataclass(frozen=True, eq=False)
class Case:
    """A record that has been through the engine."""

    record: LabelledNight
    night: Night
    ecg: Ecg | None
    non_rem: Labels | None = None
    _measures: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def labels(self) -> Labels:
        """For each second."""
        return self.record.scoring.labels(math.ceil(self.night.duration_s), 1.0)

    def example(self, method: str) -> Example[Any]:
        if method not in self._measures:
            self._measures[method] = get_method(method).measure(self.night, self.ecg)
        return Example(self._measures[method], self.labels, not self.record.scoring.by_epoch, self.non_rem)


def counting(items: Collection[Item], progress: Progress) -> Iterator[Item]:
    return Steps(progress, len(items)).over(items)


def beat_cases(records: Sequence[LabelledNight], progress: Progress = None) -> list[Case]:
    """From the databases' own beat annotations."""
    return [
        Case(record, analyze_blocks(record.blocks(), None), None) for record in counting(records, progress)
    ]


def sleep_ecg_cases(data: Data, progress: Progress = None) -> list[Case]:
    """From the raw ECG, with sleep stages."""
    epochs = datasets.read_table(datasets.sleep_ecg_folder(data) / "epochs.csv", "segment", "start_s")
    cases = []
    for record in counting(datasets.sleep_ecg(data), progress):
        recording = open_recording(record.ecg or "")
        night = analyze_blocks(recording.blocks(), recording.sample_rate_hz)
        non_rem = np.full(math.ceil(night.duration_s), -1, np.int8)
        for epoch in epochs:
            if epoch["segment"] == record.name and epoch.get("stage") in NON_REM_STAGES + OTHER_STAGES:
                start_s = round(float(epoch["start_s"]))
                non_rem[start_s : start_s + int(SLPDB_EPOCH_S)] = epoch["stage"] in NON_REM_STAGES
        cases.append(Case(record, night, recording.blocks, non_rem))
    return cases


def scored(cases: Iterable[Case]) -> list[Case]:
    """Those whose apneas were scored."""
    return [case for case in cases if (case.labels >= 0).any()]


def scored_stretches(data: Data) -> list[Case]:
    if cases := scored(sleep_ecg_cases(data)):
        return cases
    raise MissingDatabaseError(data, SLEEP_ECG)


def splittable(data: Data, cases: list[Case]) -> list[Case]:
    """The cases, or none where there are too few people for `folds_by_person`."""
    if 0 < len({case.record.subject for case in cases}) < FOLDS:
        folders_of(data).note(
            f"{cases[0].record.database} is left out: a split by person needs {FOLDS} people."
        )
        return []
    return cases


def folds_by_person(cases: Sequence[Case]) -> list[tuple[list[Case], list[Case]]]:
    """Pairs of training and test cases that share nobody. Every case is tested once."""
    people = sorted({case.record.subject for case in cases})
    if len(people) < FOLDS:
        raise InputError(
            f"a split by person needs {FOLDS} people, and found {len(people)}. Add the other records."
        )
    groups = [set(people[fold::FOLDS]) for fold in range(FOLDS)]
    return [
        (
            [case for case in cases if case.record.subject not in group],
            [case for case in cases if case.record.subject in group],
        )
        for group in groups
    ]


def epoch_starts(case: Case) -> list[int]:
    """The seconds at which the scorer's own 30-s epochs of a sleep-ecg stretch begin."""
    spans_s = case.record.scoring.scored_s
    return [] if spans_s is None else [round(start_s) for start_s in spans_s[:, 0]]


def scored_epochs(case: Case, seconds: FloatArray) -> tuple[BoolArray, FloatArray]:
    """For each of those epochs, whether it is apnea, and its mean score: NaN if most seconds have none."""
    labels, is_apnea, scores = case.labels, [], []
    for start_s in epoch_starts(case):
        epoch = slice(start_s, start_s + int(SLPDB_EPOCH_S))
        known = seconds[epoch][np.isfinite(seconds[epoch])]
        is_apnea.append((labels[epoch] == 1).mean() > 0.5)
        scores.append(known.mean() if len(known) >= SLPDB_EPOCH_S / 2 else np.nan)
    return np.array(is_apnea, bool), np.array(scores)


def scores_by_second(night: Night) -> FloatArray:
    """Each epoch's score for each of its seconds. NaN where it is unknown."""
    scores = np.full(math.ceil(night.duration_s), np.nan)
    for epoch in night.epochs:
        if epoch.score is not None:
            scores[seconds_of(epoch)] = epoch.score
    return scores


def auc(is_apnea: BoolArray, scores: FloatArray) -> float:
    """The chance that an apnea scores above a normal example. NaN without both."""
    normal, apnea = np.sort(scores[~is_apnea]), scores[is_apnea]
    if not (len(normal) and len(apnea)):
        return math.nan
    below = np.searchsorted(normal, apnea, side="left") + np.searchsorted(normal, apnea, side="right")
    return float(below.mean() / (2 * len(normal)))


def person_interval(people: Sequence[str], statistic: Callable[[IntArray], float]) -> tuple[float, float]:
    """The 95 % interval of a statistic of row numbers, from resampling the people that the rows belong to."""
    rows = [np.flatnonzero(np.asarray(people) == person) for person in sorted(set(people))]
    draws = np.random.default_rng(0).integers(len(rows), size=(RESAMPLES, len(rows)))
    low, high = np.nanpercentile(
        [statistic(np.concatenate([rows[i] for i in draw])) for draw in draws], [2.5, 97.5]
    )
    return float(low), float(high)
