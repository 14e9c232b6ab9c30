"""Where each beat's waves begin and end, from the modulus maxima of a dyadic wavelet transform.

The wavelet is the derivative of a quadratic spline, so a wave shows as a pair of maxima of opposite sign, its
peak as the zero between them, and its ends as the places where the outer maxima have died away.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, median_filter

from monitor.events import FloatArray, IntArray
from monitor.hrv.intervals import MAX_RR_S
from monitor.methods.method import Ecg
from monitor.methods.series import ECG_RATE_HZ, ecg_sections

BASELINE_MEDIANS_S = (0.2, 0.6)  # The first takes out the QRS complex and P wave, and the second the T wave.
QRS_SCALE, T_SCALE = 2, 4  # As powers of two. At 250 Hz they pass about 18 to 58 Hz, and 4 to 14 Hz.
R_SEARCH_S = 0.048
QRS_SEARCH_S = 0.1
T_SEARCH_S = (0.12, 0.6)  # The T wave's end is sought this long after the R peak.
T_SHARE_OF_RR = 0.6  # The search stops at this share of the RR interval, before the next P wave.
QRS_EDGE = 0.1  # The QRS complex begins where the modulus reaches this share of its greatest.
# A maximum is significant at `T_SIGNIFICANT` of the T wave's greatest. The wave ends where the modulus falls
# to `T_EDGE` of the last significant maximum.
T_SIGNIFICANT, T_EDGE = 0.5, 0.4


@dataclass(frozen=True, eq=False)
class Waves:
    """The sample numbers of each beat's QRS onset, R peak and T-wave end."""

    onset: IntArray
    peak: IntArray
    t_end: IntArray


def remove_baseline(ecg: FloatArray) -> FloatArray:
    """Return the ECG minus its baseline, which is found by two median filters in turn."""
    baseline = ecg
    for width_s in BASELINE_MEDIANS_S:
        baseline = median_filter(baseline, int(width_s * ECG_RATE_HZ) | 1, mode="nearest")
    return np.asarray(ecg - baseline)


def wavelet_transform(ecg: FloatArray, scale: int) -> FloatArray:
    """Return the slope of the ECG, smoothed at the scale 2**`scale`, with no delay."""
    kernel = np.ones(1)
    for level in range(scale):
        taps = [0.125, 0.375, 0.375, 0.125] if level < scale - 1 else [2.0, -2.0]
        spread = np.zeros((len(taps) - 1) * 2**level + 1)
        spread[:: 2**level] = taps
        kernel = np.convolve(kernel, spread)
    # The filter has an even length. Averaging two neighbours centres it on a sample.
    return np.asarray(convolve1d(ecg, np.convolve(kernel, [0.5, 0.5]), mode="nearest"))


def _around(values: FloatArray, centres: IntArray, offsets: IntArray) -> FloatArray:
    """Return a row for each centre, of the values at `offsets` from it. Indexes past an end are clipped."""
    return values.take(centres[:, None] + offsets, mode="clip")


def _samples(from_s: float, to_s: float) -> IntArray:
    """Return the sample offsets from `from_s` to `to_s`, both included."""
    return np.arange(round(from_s * ECG_RATE_HZ), round(to_s * ECG_RATE_HZ) + 1)


def delineate(ecg: FloatArray, beats: IntArray) -> Waves:
    """Find the QRS onset, R peak and T-wave end of the beats near the sample numbers in `beats`.

    The ECG must have its baseline removed, and its R waves must point up.
    """
    slope = wavelet_transform(ecg, QRS_SCALE)
    near = _samples(-R_SEARCH_S, R_SEARCH_S)
    falls_through_zero = (_around(slope, beats, near - 1) > 0) & (_around(slope, beats, near + 1) <= 0)
    peak = beats + near[np.where(falls_through_zero, _around(ecg, beats, near), -np.inf).argmax(axis=1)]
    peak = np.where(falls_through_zero.any(axis=1), peak, beats)

    before = _samples(-QRS_SEARCH_S, 0)
    greatest = np.abs(_around(slope, peak, _samples(-QRS_SEARCH_S, QRS_SEARCH_S))).max(axis=1, keepdims=True)
    onset = peak + before[(np.abs(_around(slope, peak, before)) >= QRS_EDGE * greatest).argmax(axis=1)]
    return Waves(onset, peak, _t_end(ecg, peak))


def _t_end(ecg: FloatArray, peak: IntArray) -> IntArray:
    """Return the sample at which each beat's T wave ends: where its last significant slope has died away."""
    after = _samples(*T_SEARCH_S)
    column = np.arange(len(after))
    inside = after <= T_SHARE_OF_RR * np.diff(peak, append=peak[-1] + ECG_RATE_HZ)[:, None]
    modulus = np.abs(_around(wavelet_transform(ecg, T_SCALE), peak, after)) * inside
    is_maximum = np.zeros_like(inside)
    is_maximum[:, 1:-1] = (modulus[:, 1:-1] > modulus[:, :-2]) & (modulus[:, 1:-1] >= modulus[:, 2:])
    maxima = modulus * is_maximum
    last = ((maxima >= T_SIGNIFICANT * maxima.max(axis=1, keepdims=True)) * column).argmax(axis=1)[:, None]
    ended = (column > last) & (modulus <= T_EDGE * np.take_along_axis(modulus, last, axis=1))
    ended[:, -1] = True
    return np.asarray(peak + after[ended.argmax(axis=1)])


def _areas(ecg: FloatArray, waves: Waves) -> FloatArray:
    """Return three rows: each beat's R-wave area, its QRST area, and the area since the previous R peak."""
    total = np.concatenate([[0], np.cumsum(ecg)]) / ECG_RATE_HZ

    def between(first: IntArray, last: IntArray) -> FloatArray:
        return np.asarray(total.take(last, mode="clip") - total.take(first, mode="clip"))

    # The R wave runs between the samples nearest to zero within 100 ms on each side of its peak.
    sides = _samples(-QRS_SEARCH_S, 0), _samples(0, QRS_SEARCH_S)
    first, last = (waves.peak + side[np.abs(_around(ecg, waves.peak, side)).argmin(axis=1)] for side in sides)
    previous = np.roll(waves.peak, 1)
    follows = (previous < waves.peak) & (waves.peak - previous <= MAX_RR_S * ECG_RATE_HZ)
    return np.stack(
        [
            between(first, last + 1),
            between(waves.onset, waves.t_end + 1),
            np.where(follows, between(previous, waves.peak), np.nan),
        ]
    )


def beat_areas(ecg: Ecg, beats_s: FloatArray) -> FloatArray:
    """Delineate a recording's beats, and return their areas, with NaN where one could not be measured.

    The three rows are each beat's R-wave area, its QRST area, and the area since the previous R wave.
    """
    areas = np.full((3, len(beats_s)), np.nan)
    polarity = 0.0
    for section in ecg_sections(ecg()):
        samples = np.round((beats_s - section.start_s) * ECG_RATE_HZ).astype(np.int64)
        inside = np.flatnonzero((samples >= 0) & (samples < len(section.values)))
        if not len(inside):
            continue
        level = remove_baseline(section.values)
        # Decided once, since a change of sign between sections would put a step in every area.
        if not polarity:
            polarity = 1.0 if np.median(level[samples[inside]]) >= 0 else -1.0
        level *= polarity
        owned = section.owns(beats_s[inside])
        areas[:, inside[owned]] = _areas(level, delineate(level, samples[inside]))[:, owned]
    return areas
