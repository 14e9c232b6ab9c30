"""Labelled recordings in the form that the other published methods are fitted and tested on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.methods.method import Ecg, Example, Labels
from monitor.methods.run import get_method
from monitor.night import Night, analyze_blocks
from monitor.training.labelled_night import LabelledNight
from monitor.training.progress import Progress, counting


@dataclass(frozen=True, eq=False)
class Case:
    """A labelled record, with the engine's analysis of it and its raw ECG if there is any."""

    record: LabelledNight
    night: Night
    ecg: Ecg | None
    non_rem: Labels | None = None
    _measures: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def labels(self) -> Labels:
        """The label of each second: 1 for apnea, 0 for normal and -1 for not scored."""
        return self.record.scoring.labels(math.ceil(self.night.duration_s), 1.0)

    def example(self, method: str) -> Example[Any]:
        """Return this record as an example for `method`. Each method measures the record only once."""
        if method not in self._measures:
            self._measures[method] = get_method(method).measure(self.night, self.ecg)
        return Example(self._measures[method], self.labels, not self.record.scoring.by_epoch, self.non_rem)


def beat_cases(records: Sequence[LabelledNight], progress: Progress = None) -> list[Case]:
    """Run each record's annotated beats through the engine, and return the cases. They have no ECG."""
    return [
        Case(record, analyze_blocks(record.blocks(), None), None) for record in counting(records, progress)
    ]


def scored(cases: Iterable[Case]) -> list[Case]:
    """Return the cases in which any second was scored for apnea."""
    return [case for case in cases if (case.labels >= 0).any()]
