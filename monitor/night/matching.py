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
LEAST_DEVIATIONS_OF_CYCLES = 4.5
MAX_OFFSET_BPM, LEAST_COMPARED_S = 5.0, 240  # Oximeters are right to about 3 a minute.
STEADY_BPM = 1.5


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
    return heart_rate_at(seconds, night.heartbeats.times_s, night.heartbeats.quality)


def heart_rate_at(seconds: FloatArray, times_s: FloatArray, quality: FloatArray) -> FloatArray:
    """As `heart_rate_by_second`, from the times and quality of some beats."""
    ends_s, rr_s = clean_intervals(times_s, quality)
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


def outdoes_cycles(match: Match, night_bpm: FloatArray, other_bpm: FloatArray) -> bool:
    """Whether a match is more than two hearts give that merely cycle alike, as two with apnea do.

    The time between independent values is Bartlett's, from the two autocorrelations.
    """
    size = 1 << (2 * max(len(night_bpm), len(other_bpm))).bit_length()
    ours, theirs = (
        np.fft.irfft(np.abs(np.fft.rfft(_swings(bpm)[0], size)) ** 2) for bpm in (night_bpm, other_bpm)
    )
    independent_s = max(ours @ theirs / (ours[0] * theirs[0]), INDEPENDENT_S)
    fisher_z = np.arctanh(min(match.correlation, 0.99))
    return bool(fisher_z * np.sqrt(match.shared_s / independent_s) >= LEAST_DEVIATIONS_OF_CYCLES)


def differences_bpm(night_bpm: FloatArray, other_bpm: FloatArray, lag_s: int) -> FloatArray:
    """For each second in which both have a rate, with the other's first second at `lag_s`."""
    ours, theirs = night_bpm[max(lag_s, 0) :], other_bpm[max(-lag_s, 0) :]
    differences = ours[: len(theirs)] - theirs[: len(ours)]
    return differences[~np.isnan(differences)]


def is_other_rate(differences: FloatArray) -> bool:
    """Whether two rates lie too far apart, for long enough, to be of one heart."""
    return len(differences) >= LEAST_COMPARED_S and bool(abs(np.median(differences)) > MAX_OFFSET_BPM)


def are_both_steady(heart_bpm: FloatArray, pulse_bpm: FloatArray) -> bool:
    """Whether they move too little to correlate, even if they are one heart's. A pulse has more noise."""
    return _spread_bpm(heart_bpm) < STEADY_BPM and _spread_bpm(pulse_bpm) < 2 * STEADY_BPM


def _spread_bpm(bpm: FloatArray) -> float:
    bpm, span_s = bpm[~np.isnan(bpm)], 2 * SMOOTH_S
    return float(np.convolve(bpm, np.ones(span_s) / span_s, "valid").std()) if len(bpm) >= span_s else 0.0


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
