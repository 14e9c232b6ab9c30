"""Tell from their heart rates whether two recordings are of one heart, and how far apart their clocks are."""

from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.hrv import clean_intervals
from monitor.night.record import Night

SMOOTH_S = 5  # An oximeter's pulse is an average over about this long.
LEVEL_S = 301  # Slower changes are much alike in any two nights.
MAX_HOLE_S = 5.0
INDEPENDENT_S = 20  # A heart rate says something new about this often.
LEAST_CORRELATION = 0.3
LEAST_DEVIATIONS = 5.0  # Above what unrelated hearts give by chance.


class Match(NamedTuple):
    lag_s: int  # Where the other's first second falls in the night.
    correlation: float
    shared_s: int

    @property
    def deviations(self) -> float:
        return float(self.correlation * np.sqrt(self.shared_s / INDEPENDENT_S))

    @property
    def is_beyond_chance(self) -> bool:
        return self.correlation >= LEAST_CORRELATION and self.deviations >= LEAST_DEVIATIONS


def heart_rate_by_second(night: Night) -> FloatArray:
    """In beats a minute. NaN where there is no good interval."""
    seconds = np.arange(int(night.duration_s), dtype=float)
    ends_s, rr_s = clean_intervals(night.heartbeats.times_s, night.heartbeats.quality)
    if not len(rr_s):
        return np.full(len(seconds), np.nan)
    holes_s = np.diff(ends_s, prepend=-np.inf, append=np.inf)[ends_s.searchsorted(seconds)]
    return np.where(holes_s <= MAX_HOLE_S, np.interp(seconds, ends_s, 60 / rr_s), np.nan)


def best_match(night_bpm: FloatArray, other_bpm: FloatArray, earliest_s: float, latest_s: float) -> Match:
    """The lag between those limits at which two heart rates, each by the second, rise and fall most alike."""
    (night, has_night), (other, has_other) = _swings(night_bpm), _swings(other_bpm)
    lags_s = np.arange(1 - len(other), len(night))
    allowed = (lags_s >= earliest_s) & (lags_s <= latest_s)
    if not (allowed.any() and night.any() and other.any()):
        return Match(0, 0.0, 0)

    def at_each_lag(ours: FloatArray, theirs: FloatArray) -> FloatArray:
        size = 1 << len(lags_s).bit_length()
        spectrum = np.fft.rfft(ours, size) * np.fft.rfft(theirs[::-1], size)
        return np.fft.irfft(spectrum, size)[: len(lags_s)][allowed]

    shared_s = np.rint(at_each_lag(has_night, has_other)).clip(0)
    energy = at_each_lag(night**2, has_other) * at_each_lag(has_night, other**2)
    correlation = at_each_lag(night, other) / np.sqrt(np.maximum(energy, 1.0))
    best = int(np.argmax(correlation * np.sqrt(shared_s)))
    return Match(int(lags_s[allowed][best]), float(correlation[best]), int(shared_s[best]))


def _swings(bpm: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rate about its local level, with zero for no value, and then 1 where there is one."""
    present = np.isfinite(bpm).astype(float)
    if not present.any():
        return present, present

    def mean_over(span_s: int) -> FloatArray:
        total, count = (np.convolve(part, np.ones(span_s)) for part in (np.nan_to_num(bpm), present))
        return np.asarray(total / np.maximum(count, 1))[span_s // 2 :][: len(bpm)]

    swings = (mean_over(SMOOTH_S) - mean_over(LEVEL_S)) * present
    # One movement or artefact must not outweigh the rest.
    return np.tanh(swings / max(3 * np.median(np.abs(swings[present > 0])), 0.1)), present
