"""Estimate the breathing rate from the way that each breath changes the height and areas of the beats."""

import numpy as np

from monitor.events import BeatShapes, FloatArray
from monitor.kernels import kernel, stage

WINDOW_S = 60.0
STEP_S = 0.5
RATES_BPM = np.arange(6.0, 30.01, 0.125)
LONGEST_HOLE_S = 10.0  # A whole breath at the slowest rate.
FEWEST_BEATS = 25
MOST_BEATS = 600  # Two windows at the fastest heart rate, which bounds the memory.
OUTLIER_MADS = 9.0  # Six standard deviations: an ectopic beat or an artefact, not a deep breath.
FAINTEST_SWING = 0.002  # A share of the amplitude. Sampling alone changes a beat this much.
PEAK_REACH_BPM = 2.0  # The half-width of a steady rate's peak under the window.
MIN_CONCENTRATION = 0.25  # The share of the power that must lie in the peak. A flat spectrum has a sixth.
TILT = 0.75  # Power is weighted by the rate to this exponent, to damp slow changes of posture and pressure.
WEIGHTS = (0.43, 0.43, 0.14)  # Amplitude, QRS area, and the noisier QRST area.

MEASURES = len(WEIGHTS)
POINTS = round(WINDOW_S / STEP_S)
TINY = float(np.finfo(np.float64).tiny)


def _spectrum_matrices() -> FloatArray:
    """Return two matrices that detrend a window, apply a Hann taper and take its Fourier transform.

    The first holds the cosines and the second the sines, each with a row per point and a column per rate.
    About the window's middle the cosines are even and the sines odd, so their first halves are enough.
    """
    times_s = (np.arange(POINTS) - (POINTS - 1) / 2) * STEP_S
    trends = np.vander(times_s, 2)
    detrend = np.eye(POINTS) - trends @ np.linalg.pinv(trends)
    angles = 2 * np.pi * np.outer(times_s, RATES_BPM / 60)
    weights = np.outer(np.hanning(POINTS), RATES_BPM ** (TILT / 2))
    return np.array([detrend[: POINTS // 2] @ (weights * wave(angles)) for wave in (np.cos, np.sin)])


_SPECTRUM = _spectrum_matrices()


class BreathingRate:
    """An estimator of the breathing rate over the last minute, from the shapes of recent beats."""

    def __init__(self) -> None:
        self._beats = np.empty((0, 1 + MEASURES))  # A row for each beat: its time, then its measures.

    def add(self, shapes: BeatShapes) -> None:
        beats = np.array([shapes.times_s, shapes.amplitude, shapes.qrs_area, shapes.qrst_area], np.float64)
        self._beats = _with_measured(self._beats, beats)

    def rate_bpm(self, now_s: float) -> float | None:
        """Return the breaths per minute in the minute before `now_s`.

        Return None where the beats are too few or show no single clear rate.
        """
        return _rate_bpm(self._beats, float(now_s), _SPECTRUM) or None


@kernel()
def _rate_bpm(beats: FloatArray, now_s: float, matrices: FloatArray) -> float:
    halves, count = _even_series(beats, now_s)
    rate_bpm = _clear_rate_bpm(_spectra(halves, matrices)) if count else 0.0
    # Each beat is one sample of the breathing, so a rate above half the heart's cannot be seen.
    return rate_bpm if rate_bpm < count / 2 * 60 / WINDOW_S else 0.0


@stage(allocates=True, fastmath={"contract"})
def _spectra(halves: FloatArray, matrices: FloatArray) -> FloatArray:
    """Return `halves @ matrices`. For so few rows, a library spends longer copying than multiplying."""
    spectra = np.zeros((2, MEASURES, matrices.shape[2]))
    for half in range(2):
        for point in range(0, POINTS // 2, 4):  # Four rows at a time, so `POINTS` is a multiple of eight.
            one, two, three, four = (
                matrices[half, point],
                matrices[half, point + 1],
                matrices[half, point + 2],
                matrices[half, point + 3],
            )
            for measure in range(MEASURES):
                values, total = halves[half, measure, point:], spectra[half, measure]
                a, b, c, d = values[0], values[1], values[2], values[3]
                for rate in range(len(total)):
                    total[rate] += a * one[rate] + b * two[rate] + c * three[rate] + d * four[rate]
    return spectra


@kernel()
def _with_measured(held: FloatArray, columns: FloatArray) -> FloatArray:
    """Return `held` with the new beats appended as rows, keeping only the newest `MOST_BEATS`.

    `columns` has a column for each new beat. A beat that lacks any measure is left out.
    """
    first = max(0, len(held) - MOST_BEATS)
    beats, count = np.empty((len(held) - first + columns.shape[1], 1 + MEASURES)), len(held) - first
    for beat in range(count):
        for part in range(1 + MEASURES):
            beats[beat, part] = held[first + beat, part]
    for beat in range(columns.shape[1]):
        measured = True
        for part in range(1 + MEASURES):
            beats[count, part] = columns[part, beat]
            measured &= abs(columns[part, beat]) < np.inf
        count += measured
    return beats[max(0, count - MOST_BEATS) : count]


@stage(allocates=True)
def _even_series(beats: FloatArray, now_s: float) -> tuple[FloatArray, int]:
    """Resample each measure evenly over the minute before `now_s`, and count the beats that were used.

    Each series is returned as its even and odd halves, ready for `_SPECTRUM`. The count is zero, and the
    halves are unset, where the beats cannot show breathing.
    """
    halves, start_s = np.empty((2, MEASURES, POINTS // 2)), now_s - WINDOW_S
    first = end = len(beats)
    while first and beats[first - 1, 0] >= start_s:
        first -= 1
        end -= beats[first, 0] >= now_s
    if end - first < FEWEST_BEATS:
        return halves, 0
    usual = _without_outliers(beats[first:end])
    if len(usual) < FEWEST_BEATS or not _shows_breaths(usual, start_s, now_s):
        return halves, 0
    _interpolate(usual, now_s, halves)
    return halves, len(usual)


@stage(allocates=True)
def _without_outliers(beats: FloatArray) -> FloatArray:
    """Return the beats whose measures all lie within `OUTLIER_MADS` median deviations of the median."""
    values, kept = np.empty(len(beats)), np.empty(beats.shape)
    for beat in range(len(beats)):
        kept[beat, 0] = beats[beat, 0]
    for part in range(1, 1 + MEASURES):
        for beat in range(len(beats)):
            values[beat] = kept[beat, part] = beats[beat, part]
        middle = _upper_median(values)
        for beat in range(len(beats)):
            values[beat] = abs(values[beat] - middle)
        limit = OUTLIER_MADS * _upper_median(values)
        for beat in range(len(beats)):
            if values[beat] > limit:
                kept[beat, 0] = np.nan
    count = 0
    for beat in range(len(beats)):
        for part in range(1 + MEASURES):
            kept[count, part] = kept[beat, part]
        count += not np.isnan(kept[beat, 0])
    return kept[:count]


@stage()
def _upper_median(values: FloatArray) -> float:
    """Return the median of `values`, or the higher of the middle two, without sorting them.

    Each value that is tried narrows the range in which the median lies.
    """
    low, high = -np.inf, np.inf
    for value in values:
        if low < value < high:
            below = 0
            for i in range(len(values)):
                below += values[i] < value
            low, high = (value, high) if below <= len(values) // 2 else (low, value)
    return low


@stage()
def _shows_breaths(beats: FloatArray, start_s: float, end_s: float) -> bool:
    """Tell whether the beats could show breathing: they leave no long hole, and their amplitude varies."""
    hole_s, last_s, lowest, highest = end_s - beats[-1, 0], start_s, np.inf, -np.inf
    for beat in range(len(beats)):
        hole_s, last_s = max(hole_s, beats[beat, 0] - last_s), beats[beat, 0]
        lowest, highest = min(lowest, beats[beat, 1]), max(highest, beats[beat, 1])
    return bool(hole_s <= LONGEST_HOLE_S and highest - lowest > FAINTEST_SWING * abs(beats[0, 1]))


@stage()
def _interpolate(beats: FloatArray, now_s: float, halves: FloatArray) -> None:
    """Interpolate each measure linearly over the window, and write its even and odd parts to `halves`."""
    beat = 1
    for point in range(POINTS):
        time_s, mirror = now_s + (point * STEP_S - WINDOW_S), POINTS - 1 - point
        while beat < len(beats) - 1 and beats[beat, 0] <= time_s:
            beat += 1
        share = min(1.0, max(0.0, (time_s - beats[beat - 1, 0]) / (beats[beat, 0] - beats[beat - 1, 0])))
        for measure in range(MEASURES):
            before = beats[beat - 1, 1 + measure]
            value = before + share * (beats[beat, 1 + measure] - before)
            if point < mirror:
                halves[0, measure, point] = halves[1, measure, point] = value
            else:
                halves[0, measure, mirror] += value
                halves[1, measure, mirror] -= value


@stage(fastmath={"reassoc"})
def _clear_rate_bpm(spectra: FloatArray) -> float:
    """Return the rate at the peak of the measures' combined spectrum, or zero if the peak is not clear.

    Each measure's power spectrum is scaled to sum to 1 and weighted by `WEIGHTS`. `spectra` is overwritten.
    """
    power, fused = spectra[0], spectra[1, 0]  # These reuse the memory of `spectra`.
    for measure in range(MEASURES):
        total = 0.0
        for rate in range(len(fused)):
            power[measure, rate] = spectra[0, measure, rate] ** 2 + spectra[1, measure, rate] ** 2 + TINY
            total += power[measure, rate]
        for rate in range(len(fused)):
            fused[rate] = (fused[rate] if measure else 0.0) + WEIGHTS[measure] * (
                power[measure, rate] / total
            )
    peak, in_peak = 0, 0.0
    for rate in range(len(fused)):
        peak = rate if fused[rate] > fused[peak] else peak
    for rate in range(len(fused)):
        in_peak += fused[rate] if abs(RATES_BPM[rate] - RATES_BPM[peak]) <= PEAK_REACH_BPM else 0.0
    return float(RATES_BPM[peak]) if in_peak >= MIN_CONCENTRATION else 0.0
