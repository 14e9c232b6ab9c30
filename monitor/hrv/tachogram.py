"""The heart rate around an epoch as an even series, and the tapers and frequency bands that measure it."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events import FloatArray
from monitor.hrv.intervals import MISSED, Intervals, Kinds
from monitor.kernels import kernel

Series: TypeAlias = NDArray[np.float32]
Waves: TypeAlias = NDArray[np.complex64]
CentredIntervals: TypeAlias = tuple[
    Intervals, float
]  # The intervals around an epoch, and the time of its centre.

LENGTH = 512  # At one sample a second.
HISTORY_S = 287.0  # Before the epoch's centre, which leaves the last sample just inside the default horizon.
OFFSETS_S = np.arange(LENGTH) - HISTORY_S
FREQUENCIES_HZ = np.fft.rfftfreq(LENGTH)
MAX_BRIDGE_S = 6.0  # A longer stretch with no normal beat is filled in, but not measured.
FFT_GROUP = 4  # numpy transforms this many rows side by side.

# Most features are taken over each of these spans, in seconds about the epoch's centre.
SPANS = ((-60, 70), (-145, 155), (-286, 224), (-190, 10), (0, 220))
FIVE_MINUTES, WHOLE = 1, 2
FALLBACK = 0.01  # A span with no signal of its own is measured through this faint copy of the whole.


def tachograms(epochs: Sequence[CentredIntervals]) -> tuple[Series, Series]:
    """A row each of log RR about its mean, at `OFFSETS_S`, and of a mask that is 1 where it was measured."""
    series, measured = np.zeros((2, len(epochs), LENGTH), np.float32)
    for row, (intervals, centre_s) in enumerate(epochs):
        log_rr = np.log(np.maximum(intervals.per_beat_s, 1e-3))
        _resample(intervals.end_s, log_rr, intervals.kind, centre_s - HISTORY_S, series[row], measured[row])
    return series, measured


def span_weights(measured: Series) -> Series:
    """By tachogram and each of `SPANS`, the weight of each sample. A span's sum to 1."""
    weights: Series = _SPAN_TAPERS * measured[:, None]
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def fft_rows(count: int) -> Series:
    """Room for this many series, and rows of zeros to fill the last of the FFT's groups.

    A row that is left over takes a slower path, which on some processors also rounds differently.
    """
    rows = np.empty((-(-count // FFT_GROUP) * FFT_GROUP, LENGTH), np.float32)
    rows[count:] = 0
    return rows


def spectrum_of(rows: Series) -> Waves:
    # Only a normalised transform stays in single precision, which is three times as fast.
    spectrum: Waves = np.fft.rfft(rows, norm="ortho").astype(np.complex64, copy=False)
    return spectrum


def tapers(*spans_s: tuple[float, float]) -> Series:
    """For each (start, end) about the epoch's centre, a parabola that is zero outside it."""
    starts_s, ends_s = np.array(spans_s).T[:, :, None]
    parabolas = 4 * (OFFSETS_S - starts_s) * (ends_s - OFFSETS_S) / (ends_s - starts_s) ** 2
    return np.array(np.maximum(parabolas, 0), np.float32)


_SPAN_TAPERS = tapers(*SPANS) + np.float32(FALLBACK) * tapers(SPANS[WHOLE])


def triangular_bands(corners_hz: Sequence[float]) -> Series:
    """Bands by frequencies. Each band peaks at one inner corner and falls to zero at its neighbours."""
    log_hz, corners = np.log(np.maximum(FREQUENCIES_HZ, 1e-4)), np.log(corners_hz)
    bands = [np.interp(log_hz, corners[i : i + 3], [0, 1, 0]) for i in range(len(corners) - 2)]
    return np.array(bands, np.float32)


def band_pass(low_hz: float, high_hz: float) -> FloatArray:
    """A smooth gain for each frequency, so that the filter rings little."""
    gain: FloatArray = FREQUENCIES_HZ**4 / (FREQUENCIES_HZ**4 + low_hz**4)
    gain /= 1 + (FREQUENCIES_HZ / high_hz) ** 6
    return gain


@kernel()
def _resample(
    end_s: FloatArray, values: FloatArray, kind: Kinds, start_s: float, series: Series, measured: Series
) -> None:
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
