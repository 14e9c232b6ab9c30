"""Count a night's verdicts in five-minute bins, so that any stretch of the night can be summed."""

import math
import statistics
from array import array
from typing import NamedTuple

import numpy as np

from monitor.ecg.faults import FLUTTER, UNUSUAL_BEATS
from monitor.events import Epoch, FloatArray
from monitor.hrv.assessability import EARLY_BEATS, IRREGULAR

BIN_S = 300.0

UNEVEN_RHYTHMS = (IRREGULAR, EARLY_BEATS, UNUSUAL_BEATS)  # The reasons for an unknown epoch that mean one.


class Counts(NamedTuple):
    """The totals of the epochs in one bin, or in a run of bins."""

    assessed_s: float = 0.0
    apnea_s: float = 0.0
    episodes: float = 0.0  # Runs of apnea epochs that began in this time.
    evidence_s: float = 0.0  # Each epoch's length, weighted by the SVM's evidence of apnea from 0 to 1.
    # The time searched for surges. It equals `assessed_s`, except for verdicts stored by release 0.1.0.
    searched_s: float = 0.0
    surges: float = 0.0
    irregular_s: float = 0.0
    lying_s: float = 0.0  # This and `upright_s` count only epochs whose position is known.
    upright_s: float = 0.0
    flutter_s: float = 0.0

    @property
    def cvhr_index(self) -> float | None:
        """Heart-rate surges per hour searched, or None if no time was searched."""
        return 3600 * self.surges / self.searched_s if self.searched_s else None


class BinnedCounts:
    """The `Counts` and the median heart rate of each five-minute bin. It grows by 25 kB a day."""

    def __init__(self) -> None:
        self._cells = array("d")  # `Counts`, bin after bin.
        self._rates_bpm = array("d")  # The median of each bin, or NaN.
        self._open_rates_bpm: list[float] = []
        self._in_episode = False

    def add(self, epoch: Epoch, evidence: float) -> None:
        """Count an epoch, with the SVM's `evidence` of apnea from 0 to 1. Epochs must come in order."""
        while len(self._rates_bpm) <= max(epoch.start_s // BIN_S, 0):
            self._cells.extend(Counts())
            self._rates_bpm.append(math.nan)
            self._open_rates_bpm = []
        length_s, is_apnea, is_assessed = epoch.duration_s, epoch.label == "apnea", epoch.label != "unknown"
        surges_s = epoch.surges_s if is_assessed else None
        own = Counts(
            assessed_s=length_s if is_assessed else 0.0,
            apnea_s=length_s if is_apnea else 0.0,
            episodes=1.0 if is_apnea and not self._in_episode else 0.0,
            evidence_s=length_s * evidence,
            searched_s=length_s if surges_s is not None else 0.0,
            surges=len(surges_s or ()),
            irregular_s=length_s if epoch.reason in UNEVEN_RHYTHMS else 0.0,
            lying_s=length_s if epoch.position not in (None, "upright") else 0.0,
            upright_s=length_s if epoch.position == "upright" else 0.0,
            flutter_s=length_s if epoch.reason == FLUTTER else 0.0,
        )
        last_bin_starts = len(self._cells) - len(own)
        for place, value in enumerate(own, last_bin_starts):
            self._cells[place] += value
        self._in_episode = is_apnea
        if epoch.vitals.heart_rate_bpm:
            self._open_rates_bpm.append(epoch.vitals.heart_rate_bpm)
            self._rates_bpm[-1] = statistics.median(self._open_rates_bpm)

    def total(self, first: int = 0, end: int | None = None) -> Counts:
        """Return the sum of the bins from `first` up to, but not including, `end`."""
        return Counts(*self._table()[first:end].sum(axis=0).tolist())

    def column(self, name: str) -> FloatArray:
        """Return one field of `Counts` for every bin."""
        return self._table()[:, Counts._fields.index(name)]

    def heart_rates_bpm(self) -> FloatArray:
        """Return the median heart rate of every bin, with NaN for a bin that has none."""
        return np.array(self._rates_bpm)

    def _table(self) -> FloatArray:
        return np.array(self._cells).reshape(-1, len(Counts._fields))
