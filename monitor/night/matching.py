"""Tell from their heart rates whether two recordings are of one heart, and how far apart their clocks are."""

from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.hrv import clean_intervals
from monitor.night.record import Night

SMOOTH_S = 5  # An oximeter's pulse is an average over about this long.
LEVEL_S = 301  # The window of the baseline that is removed. Slower changes are alike in any two nights.
MAX_HOLE_S = 5.0
INDEPENDENT_S = 20  # A heart rate gives a statistically independent value about this often.
LEAST_CORRELATION = 0.3
LEAST_DEVIATIONS = 5.0  # Standard deviations above the correlation that unrelated hearts give by chance.
LEAST_DEVIATIONS_OF_CYCLES = 4.5
MAX_OFFSET_BPM, LEAST_COMPARED_S = 5.0, 240  # An oximeter's pulse is accurate to about 3 beats a minute.
STEADY_BPM = 1.5


class Match(NamedTuple):
    """How well two heart-rate series agree at one lag, and how many seconds they then share."""

    lag_s: int  # Where the other recording's first second falls in the night.
    correlation: float
    shared_s: int

    @property
    def deviations(self) -> float:
        """The correlation as a z-score, against what unrelated hearts would give by chance."""
        return float(self.correlation * np.sqrt(self.shared_s / INDEPENDENT_S))

    @property
    def is_beyond_chance(self) -> bool:
        return self.correlation >= LEAST_CORRELATION and self.deviations >= LEAST_DEVIATIONS


def heart_rate_by_second(night: Night) -> FloatArray:
    """Return a night's heart rate at each second, in beats a minute, or NaN with no NN interval near."""
    seconds = np.arange(int(night.duration_s), dtype=float)
    return heart_rate_at(seconds, night.heartbeats.times_s, night.heartbeats.quality)


def heart_rate_at(seconds: FloatArray, times_s: FloatArray, quality: FloatArray) -> FloatArray:
    """Return the heart rate at each of `seconds`, in beats a minute, from beats' times and quality.

    The rate is interpolated between NN intervals, and is NaN where they are over 5 s apart.
    """
    ends_s, rr_s = clean_intervals(times_s, quality)
    if not len(rr_s):
        return np.full(len(seconds), np.nan)
    holes_s = np.diff(ends_s, prepend=-np.inf, append=np.inf)[ends_s.searchsorted(seconds)]
    return np.where(holes_s <= MAX_HOLE_S, np.interp(seconds, ends_s, 60 / rr_s), np.nan)


def best_match(night_bpm: FloatArray, other_bpm: FloatArray, earliest_s: float, latest_s: float) -> Match:
    """Find the lag, from `earliest_s` to `latest_s`, at which two heart-rate series correlate best.

    Both have one value a second. A lag with more overlap is favoured.
    """
    (night, has_night), (other, has_other) = _swings(night_bpm), _swings(other_bpm)
    lags_s = np.arange(1 - len(other), len(night))
    allowed = (lags_s >= earliest_s) & (lags_s <= latest_s)
    if not (allowed.any() and night.any() and other.any()):
        return Match(0, 0.0, 0)

    def at_each_lag(ours: FloatArray, theirs: FloatArray) -> FloatArray:
        """Cross-correlate two series by FFT, and return the sums at the allowed lags."""
        size = 1 << len(lags_s).bit_length()
        spectrum = np.fft.rfft(ours, size) * np.fft.rfft(theirs[::-1], size)
        return np.fft.irfft(spectrum, size)[: len(lags_s)][allowed]

    shared_s = np.rint(at_each_lag(has_night, has_other)).clip(0)
    energy = at_each_lag(night**2, has_other) * at_each_lag(has_night, other**2)
    correlation = at_each_lag(night, other) / np.sqrt(np.maximum(energy, 1.0))
    best = int(np.argmax(correlation * np.sqrt(shared_s)))
    return Match(int(lags_s[allowed][best]), float(correlation[best]), int(shared_s[best]))


def outdoes_cycles(match: Match, night_bpm: FloatArray, other_bpm: FloatArray) -> bool:
    """Tell whether a match is too strong to come from two different hearts that cycle alike.

    Two sleepers with apnea have such hearts. The test is on Fisher's z, with the time between independent
    values taken from the two autocorrelations by Bartlett's formula.
    """
    size = 1 << (2 * max(len(night_bpm), len(other_bpm))).bit_length()
    ours, theirs = (
        np.fft.irfft(np.abs(np.fft.rfft(_swings(bpm)[0], size)) ** 2) for bpm in (night_bpm, other_bpm)
    )
    independent_s = max(ours @ theirs / (ours[0] * theirs[0]), INDEPENDENT_S)
    fisher_z = np.arctanh(min(match.correlation, 0.99))
    return bool(fisher_z * np.sqrt(match.shared_s / independent_s) >= LEAST_DEVIATIONS_OF_CYCLES)


def differences_bpm(night_bpm: FloatArray, other_bpm: FloatArray, lag_s: int) -> FloatArray:
    """Return the night's heart rate minus the other's, for each second in which both have one.

    The other series starts `lag_s` seconds into the night.
    """
    ours, theirs = night_bpm[max(lag_s, 0) :], other_bpm[max(-lag_s, 0) :]
    differences = ours[: len(theirs)] - theirs[: len(ours)]
    return differences[~np.isnan(differences)]


def is_other_rate(differences: FloatArray) -> bool:
    """Tell whether the differences of two rates are too large, for long enough, to be from one heart."""
    return len(differences) >= LEAST_COMPARED_S and bool(abs(np.median(differences)) > MAX_OFFSET_BPM)


def are_both_steady(heart_bpm: FloatArray, pulse_bpm: FloatArray) -> bool:
    """Tell whether a heart rate and an oximeter's pulse both vary too little to correlate.

    They could then be from one heart and still not match. The pulse is noisier, so it may vary twice as much.
    """
    return _spread_bpm(heart_bpm) < STEADY_BPM and _spread_bpm(pulse_bpm) < 2 * STEADY_BPM


def _spread_bpm(bpm: FloatArray) -> float:
    """Return the standard deviation of a heart rate after a 10-second moving average."""
    bpm, span_s = bpm[~np.isnan(bpm)], 2 * SMOOTH_S
    return float(np.convolve(bpm, np.ones(span_s) / span_s, "valid").std()) if len(bpm) >= span_s else 0.0


def _swings(bpm: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a heart rate's swings about its five-minute baseline, and a mask of the seconds with a rate.

    The swings are squashed to between -1 and 1. Both arrays are 0 where there is no rate.
    """
    present = np.isfinite(bpm).astype(float)
    if not present.any():
        return present, present

    def mean_over(span_s: int) -> FloatArray:
        total, count = (np.convolve(part, np.ones(span_s)) for part in (np.nan_to_num(bpm), present))
        return np.asarray(total / np.maximum(count, 1))[span_s // 2 :][: len(bpm)]

    swings = (mean_over(SMOOTH_S) - mean_over(LEVEL_S)) * present
    # One movement or artefact must not outweigh the rest.
    return np.tanh(swings / max(3 * np.median(np.abs(swings[present > 0])), 0.1)), present
