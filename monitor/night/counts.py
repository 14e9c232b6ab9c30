"""A night's verdicts, counted for each five minutes, so that any stretch of it can be summed."""

import math
import statistics
from array import array
from typing import NamedTuple

import numpy as np

from monitor.events import Epoch, FloatArray
from monitor.hrv.assessability import EARLY_BEATS, IRREGULAR

BIN_S = 300.0


class Counts(NamedTuple):
    assessed_s: float = 0.0
    apnea_s: float = 0.0
    episodes: float = 0.0  # That began.
    evidence_s: float = 0.0  # The SVM's, by the model's scale.
    searched_s: float = 0.0  # For surges. It is the assessed time, but for verdicts of release 0.1.0.
    surges: float = 0.0
    irregular_s: float = 0.0
    lying_s: float = 0.0  # Where the position is known, like the next.
    upright_s: float = 0.0

    @property
    def cvhr_index(self) -> float | None:
        return 3600 * self.surges / self.searched_s if self.searched_s else None


class BinnedCounts:
    """It grows by 23 kB a day."""

    def __init__(self) -> None:
        self._cells = array("d")  # `Counts`, bin after bin.
        self._rates_bpm = array("d")  # The median of each bin, or NaN.
        self._open_rates_bpm: list[float] = []
        self._in_episode = False

    def add(self, epoch: Epoch, evidence: float) -> None:
        """Epochs come in order."""
        while len(self._rates_bpm) <= max(epoch.start_s // BIN_S, 0):
            self._cells.extend(Counts())
            self._rates_bpm.append(math.nan)
            self._open_rates_bpm = []
        length_s, is_apnea, is_assessed = epoch.duration_s, epoch.label == "apnea", epoch.label != "unknown"
        surges_s = epoch.surges_s if is_assessed else None
        own = Counts(
            assessed_s=length_s * is_assessed,
            apnea_s=length_s * is_apnea,
            episodes=is_apnea and not self._in_episode,
            evidence_s=length_s * evidence,
            searched_s=length_s * (surges_s is not None),
            surges=len(surges_s or ()),
            irregular_s=length_s * (epoch.reason in (IRREGULAR, EARLY_BEATS)),
            lying_s=length_s * (epoch.position not in (None, "upright")),
            upright_s=length_s * (epoch.position == "upright"),
        )
        for place, value in enumerate(own, -len(own)):
            self._cells[place] += value
        self._in_episode = is_apnea
        if epoch.vitals.heart_rate_bpm:
            self._open_rates_bpm.append(epoch.vitals.heart_rate_bpm)
            self._rates_bpm[-1] = statistics.median(self._open_rates_bpm)

    def total(self, first: int = 0, end: int | None = None) -> Counts:
        """Of the bins from `first`, and before `end`."""
        return Counts(*self._table()[first:end].sum(axis=0).tolist())

    def column(self, name: str) -> FloatArray:
        return self._table()[:, Counts._fields.index(name)]

    def heart_rates_bpm(self) -> FloatArray:
        return np.array(self._rates_bpm)

    def _table(self) -> FloatArray:
        return np.array(self._cells).reshape(-1, len(Counts._fields))
