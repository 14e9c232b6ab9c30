"""The model's oxygen part: a second SVM, which revises the heart's score from the SpO2 around an epoch.

No feature depends on the level of SpO2, which differs with the oximeter, the altitude and the lungs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from monitor.channels.oxygen import Readings
from monitor.events import FloatArray
from monitor.hrv import Window
from monitor.hrv.intervals import batch_of
from monitor.hrv.tachogram import HISTORY_S, tachograms
from monitor.model.svm import Svm
from monitor.timebase.by_second import second_at

# How far the features look on either side of the epoch's centre. That leaves 15 s of the horizon for readings
# to arrive late.
REACH_S = 210
STEP_S = 3  # SpO2 is averaged over this, as oximeters differ in anything faster.
STEPS = 2 * REACH_S // STEP_S
FALL_S, RISE_S = 45, 30  # The times over which a fall and a rise are measured.


def _steps(*offsets_s: int) -> list[int]:
    """Convert offsets from the epoch's centre, in seconds, to indices into the window's `STEPS` steps."""
    return [(offset_s + REACH_S) // STEP_S for offset_s in offsets_s]


# Times are from the epoch's centre. A dip reaches the finger about half a minute after its apnea.
_OWN = slice(REACH_S - 30, REACH_S + 90)
_BINS = _steps(-210, -150, -90, -60, -30, -15, 0, 15, 30, 45, 60, 75, 90, 120, 150)
_NEAR_BINS = slice(3, 13)
_SPREAD_SPANS = [
    slice(*_steps(*span)) for span in [(-210, 210), (-90, 150), (-30, 90), (0, 60), (-210, 0), (30, 210)]
]
_SPANS = [_steps(*span) for span in [(-210, 210), (-90, 120), (-210, 30), (-30, 210)]]
_TAPERS = np.array([np.pad(np.hanning(end - first), (first, STEPS - end)) for first, end in _SPANS])
# The edges of the spectral bands, in cycles per window: 0.002 to 0.067 Hz.
_BANDS = [1, 4, 7, 10, 14, 20, 28]
_CYCLES = np.arange(4, 20)  # The frequencies of repeated apneas, in cycles per window: one every 22 to 105 s.
_LAGS = np.exp(2j * np.pi * np.outer(_CYCLES, np.arange(60 // STEP_S)) / STEPS)
FAINT_POWER = 20.0  # Added to SpO2's power, so that swings this faint give a correlation near zero.

N_FEATURES = 88  # Besides the heart's score.
# The share that must have readings, of the two minutes in which the epoch's own dip would show.
LEAST_MEASURED = 0.5
# A fall of this many points is only the flicker of an oximeter that reads in whole per cents.
STEADY_FALL = 1.0
LOWERING_PER_POINT = 0.2


@dataclass(frozen=True, eq=False)
class OxygenWindow:
    """The oxygen part's input for one epoch."""

    features: FloatArray
    # The most by which SpO2 may lower the heart's score. It grows with the deepest fall nearby, because some
    # people's apneas leave SpO2 steady.
    most_lowering: float


@dataclass(frozen=True, eq=False)
class OxygenPart:
    """The SVM that revises the heart's score with SpO2."""

    svm: Svm  # Its inputs are the heart's score, then the oxygen features.

    def revised(self, heart_score: float, window: OxygenWindow) -> float:
        """Return one epoch's score, revised by the SpO2 around it."""
        return self.revised_each([heart_score], [window])[0]

    def revised_each(
        self, heart_scores: Sequence[float], windows: Sequence[OxygenWindow | None]
    ) -> list[float]:
        """Return each epoch's score, revised by its SpO2. An epoch with no window keeps the heart's score."""
        pairs = list(zip(heart_scores, windows, strict=True))
        rows = [np.concatenate([[score], window.features]) for score, window in pairs if window]
        own = iter(self.svm.score_each(rows) if rows else ())
        return [max(next(own), score - window.most_lowering) if window else score for score, window in pairs]


def oxygen_window(readings: Readings, window: Window, horizon: int) -> OxygenWindow | None:
    """Compute the oxygen features of the epoch in `window`, from readings before the second `horizon`.

    Return None if too few of the seconds near the epoch have a reading.
    """
    centre_s = window.start_s + window.duration_s / 2
    first = second_at(centre_s) - REACH_S
    spo2 = readings.believed(first, min(first + 2 * REACH_S, horizon))
    seconds = np.flatnonzero(~np.isnan(spo2))
    measured = np.count_nonzero(~np.isnan(spo2[_OWN])) / (_OWN.stop - _OWN.start)
    if measured < LEAST_MEASURED:
        return None
    spo2 = _by_step(np.interp(np.arange(2 * REACH_S), seconds, spo2[seconds]))
    spo2 -= np.median(spo2)
    before = sliding_window_view(np.concatenate([np.full(FALL_S // STEP_S, spo2[0]), spo2]), STEPS)
    falls, rises = before.max(axis=0) - spo2, spo2 - before[-1 - RISE_S // STEP_S :].min(axis=0)
    levels = np.add.reduceat(spo2, _BINS) / np.diff([*_BINS, STEPS])
    changes = np.abs(spo2[4:] - spo2[:-4])
    waves = _waves(spo2)
    powers = np.add.reduceat(np.abs(waves[:2]) ** 2, _BANDS, axis=1)[:, :-1]
    series, _ = tachograms(batch_of(window.intervals), np.array([centre_s]))
    log_rr = _by_step(series[0, int(HISTORY_S) - REACH_S :][: 2 * REACH_S])
    features = [
        np.log1p(np.maximum.reduceat([falls, rises], _BINS, axis=1)).ravel(),
        np.arcsinh(levels[_NEAR_BINS]),
        np.log1p([2 * spo2[span].std() for span in _SPREAD_SPANS]),
        np.log1p([2 * changes[span.start : span.stop - 4].mean() for span in _SPREAD_SPANS]),
        np.log1p(4 * np.sqrt(powers) / _TAPERS[:2].sum(axis=1, keepdims=True)).ravel(),
        _coupling(_waves(log_rr)[:, _CYCLES], waves[:, _CYCLES]).ravel(),
    ]
    dipped = max(float(falls.max()) - STEADY_FALL, 0.0)
    return OxygenWindow(np.concatenate(features), LOWERING_PER_POINT * dipped * measured)


def _by_step(seconds: NDArray[np.floating]) -> FloatArray:
    """Average a value for each second into a value for each step of `STEP_S`."""
    return np.asarray(seconds.reshape(STEPS, STEP_S).mean(axis=1), np.float64)


def _waves(series: FloatArray) -> NDArray[np.complex128]:
    """Return the Hann-tapered spectrum of `series` in each of `_SPANS`."""
    means = (_TAPERS * series).sum(axis=1, keepdims=True) / _TAPERS.sum(axis=1, keepdims=True)
    return np.fft.rfft(_TAPERS * (series - means))


def _coupling(heart: NDArray[np.complex128], spo2: NDArray[np.complex128]) -> FloatArray:
    """Return features of the cross-correlation of the RR interval and SpO2, from their spectra.

    Each span's row holds the highest and lowest correlation, and the correlation at four fixed lags.
    """
    heart_power, spo2_power = ((np.abs(waves) ** 2).sum(axis=1, keepdims=True) for waves in (heart, spo2))
    by_lag = ((heart.conj() * spo2)[:, :, None] * _LAGS).real.sum(axis=1)
    by_lag /= np.sqrt(heart_power * (spo2_power + FAINT_POWER)) + 1e-9
    return np.column_stack([by_lag.max(axis=1), by_lag.min(axis=1), by_lag[:, 2:12:3]])
