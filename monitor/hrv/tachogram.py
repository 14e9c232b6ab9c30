"""Resample the RR intervals around an epoch to a tachogram, and define its tapers and frequency bands."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray, IntArray
from monitor.hrv.intervals import MISSED, IntervalBatch, Kinds
from monitor.kernels import kernel, stage

Series: TypeAlias = NDArray[np.float32]
Waves: TypeAlias = NDArray[np.complex64]

LENGTH = 512  # The samples in a tachogram, at one a second.
# A tachogram starts this long before the epoch's centre, so it ends just inside the default horizon.
HISTORY_S = 287.0
OFFSETS_S = np.arange(LENGTH) - HISTORY_S
FREQUENCIES_HZ = np.fft.rfftfreq(LENGTH)
MAX_BRIDGE_S = 6.0  # A longer stretch with no normal beat is filled in, but not measured.
FFT_GROUP = 4  # numpy transforms this many rows side by side.

# Most features are taken over each of these spans, in seconds about the epoch's centre.
SPANS = ((-60, 70), (-145, 155), (-286, 224), (-190, 10), (0, 220))
FIVE_MINUTES, WHOLE = 1, 2  # Indexes into `SPANS`.
# Each span's taper includes this share of the whole span's, so a span with no signal can still be measured.
FALLBACK = 0.01


def tachograms(batch: IntervalBatch, centres_s: FloatArray) -> tuple[Series, Series]:
    """Return a tachogram for each window, and a mask that is 1 where it was measured and not filled in.

    A tachogram is a row of log RR, less its mean, sampled at `OFFSETS_S` from the centre of its epoch.
    """
    end_s, _, kind, per_beat_s = batch.intervals
    series, measured = np.zeros((2, len(centres_s), LENGTH), np.float32)
    log_rr = np.log(np.maximum(per_beat_s, 1e-3))
    _resample_each(end_s, log_rr, kind, batch.spans, centres_s - HISTORY_S, series, measured)
    return series, measured


def span_weights(measured: Series) -> Series:
    """Return the weight of each sample, indexed by tachogram, span of `SPANS` and sample.

    Unmeasured samples have no weight, and each span's weights sum to 1.
    """
    weights: Series = _SPAN_TAPERS * measured[:, None]
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def fft_rows(count: int) -> Series:
    """Allocate rows for `count` series, plus rows of zeros up to a multiple of `FFT_GROUP`.

    In numpy's FFT, a row outside a full group takes a slower path, which on some processors also rounds
    differently.
    """
    rows = np.empty((math.ceil(count / FFT_GROUP) * FFT_GROUP, LENGTH), np.float32)
    rows[count:] = 0
    return rows


def spectrum_of(rows: Series) -> Waves:
    # Only a normalised transform stays in single precision, which is three times as fast.
    spectrum: Waves = np.fft.rfft(rows, norm="ortho").astype(np.complex64, copy=False)
    return spectrum


def tapers(*spans_s: tuple[float, float]) -> Series:
    """Return a parabolic taper for each (start, end), given in seconds from the epoch's centre.

    A taper is 1 in the middle of its span, and zero outside it.
    """
    starts_s, ends_s = np.array(spans_s).T[:, :, None]
    parabolas = 4 * (OFFSETS_S - starts_s) * (ends_s - OFFSETS_S) / (ends_s - starts_s) ** 2
    return np.array(np.maximum(parabolas, 0), np.float32)


_SPAN_TAPERS = tapers(*SPANS) + np.float32(FALLBACK) * tapers(SPANS[WHOLE])


def triangular_bands(corners_hz: Sequence[float]) -> Series:
    """Return the weights of triangular frequency bands, with a row per band and a column per frequency.

    Each band peaks at one inner corner and falls to zero at the neighbouring corners.
    """
    log_hz, corners = np.log(np.maximum(FREQUENCIES_HZ, 1e-4)), np.log(corners_hz)
    bands = [np.interp(log_hz, corners[i : i + 3], [0, 1, 0]) for i in range(len(corners) - 2)]
    return np.array(bands, np.float32)


def band_pass(low_hz: float, high_hz: float) -> FloatArray:
    """Return a band-pass filter's gain at each of `FREQUENCIES_HZ`. It is smooth, so it rings little."""
    gain: FloatArray = FREQUENCIES_HZ**4 / (FREQUENCIES_HZ**4 + low_hz**4)
    gain /= 1 + (FREQUENCIES_HZ / high_hz) ** 6
    return gain


@kernel(_nrt=False)
def _resample_each(
    end_s: FloatArray,
    values: FloatArray,
    kind: Kinds,
    spans: IntArray,
    starts_s: FloatArray,
    series: Series,
    measured: Series,
) -> None:
    for row in range(len(spans)):
        own = slice(spans[row, 0], spans[row, 1])
        _resample(end_s[own], values[own], kind[own], starts_s[row], series[row], measured[row])


@stage()
def _resample(
    end_s: FloatArray, values: FloatArray, kind: Kinds, start_s: float, series: Series, measured: Series
) -> None:
    """Fill `series` with the usable intervals' values, interpolated at 1 Hz and less their mean.

    `measured` is set to 1 where the usable beats on each side are at most `MAX_BRIDGE_S` apart.
    """
    previous, sample = -1, 0
    for i in range(len(end_s)):
        if kind[i] > MISSED:
            continue
        step_s = end_s[i] - end_s[previous] if previous >= 0 else np.inf
        while sample < LENGTH and start_s + sample <= end_s[i]:
            share = (end_s[i] - start_s - sample) / step_s
            series[sample] = values[i] + share * (values[previous] - values[i])
            measured[sample] = step_s <= MAX_BRIDGE_S
            sample += 1
        previous = i
    for rest in range(sample, LENGTH):
        series[rest] = values[previous]
    mean = 0.0
    for value in series:
        mean += value
    for sample in range(LENGTH):
        series[sample] -= mean / LENGTH
