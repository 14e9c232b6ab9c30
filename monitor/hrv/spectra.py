"""The spectra of the heart rate, and of the envelope of its respiratory sinus arrhythmia."""

import math

import numpy as np

from monitor.events import IntArray
from monitor.hrv.tachogram import (
    FREQUENCIES_HZ,
    SPANS,
    Series,
    Waves,
    fft_rows,
    spectrum_of,
    triangular_bands,
)
from monitor.kernels import kernel, stage

# The bands are narrowest where apneas repeat, from 0.01 to 0.06 Hz.
_SLOW_CORNERS_HZ = (0.002, 0.005, 0.009, 0.013, 0.017, 0.021, 0.026, 0.032, 0.04, 0.05, 0.065, 0.09)
_RATE_CORNERS_HZ = (*_SLOW_CORNERS_HZ, 0.13, 0.18, 0.24, 0.31, 0.4, 0.55)
_ENVELOPE_CORNERS_HZ = (0.003, 0.008, 0.015, 0.023, 0.035, 0.055, 0.1, 0.2)
_PEAKS_HZ = {"apnea": (0.01, 0.06), "breathing": (0.15, 0.45)}
RATE_BANDS, ENVELOPE_BANDS = triangular_bands(_RATE_CORNERS_HZ), triangular_bands(_ENVELOPE_CORNERS_HZ)
PEAK_RANGES = FREQUENCIES_HZ.searchsorted(list(_PEAKS_HZ.values()))

# Floors near the noise of beat times on a 10 ms grid, so that finer timing looks no different.
RATE_FLOOR = 3e-7
ENVELOPE_FLOOR = 1e-4

# The name and family of each column of `spectral_features`.
COLUMNS = (
    ("power", "power"),
    *((f"rate_{1000 * hz:.0f}_mhz", "rate band") for hz in _RATE_CORNERS_HZ[1:-1]),
    *((f"rsa_envelope_{1000 * hz:.0f}_mhz", "envelope band") for hz in _ENVELOPE_CORNERS_HZ[1:-1]),
    *((f"{peak}_{family}", family) for peak in _PEAKS_HZ for family in ("peakedness", "centroid")),
)


def spectral_features(series: Series, envelopes: Series, weights: Series) -> Series:
    """Return the logarithms of the features in `COLUMNS`, indexed by tachogram, span and feature.

    They are the total power, each band's share of it, the power in each band of the RSA envelope, and the
    peakedness and centroid of the apnea and breathing ranges.
    """
    tapered = fft_rows(2 * len(SPANS) * len(series))
    _taper_each(series, envelopes, weights, tapered)
    features = np.empty((len(series), len(SPANS), len(COLUMNS)), np.float32)
    _measure_each(spectrum_of(tapered), RATE_BANDS, ENVELOPE_BANDS, PEAK_RANGES, features)
    return np.log(features, out=features)


@kernel(_nrt=False)
def _taper_each(series: Series, envelopes: Series, weights: Series, tapered: Series) -> None:
    """Fill `tapered` with a tapered row per span for each tachogram, and then for its RSA envelope."""
    for row in range(len(series)):
        _taper(series[row], weights[row], tapered[2 * row * len(SPANS) :])
        _taper(envelopes[row, 0], weights[row], tapered[(2 * row + 1) * len(SPANS) :])


@stage(fastmath=True)
def _taper(series: Series, weights: Series, tapered: Series) -> None:
    """Fill a row of `tapered` for each span with the series, less its weighted mean, times the weights.

    Rows are scaled so that the power over all frequencies is the variance, however much of a span is missing.
    """
    for span in range(len(weights)):
        level = energy = np.float32(0)
        for i in range(len(series)):
            level += weights[span, i] * series[i]
            energy += weights[span, i] * weights[span, i]
        gain = np.float32(math.sqrt(2 / energy))
        for i in range(len(series)):
            tapered[span, i] = gain * weights[span, i] * (series[i] - level)


@stage(fastmath=True)
def _band_powers(spectrum: Waves, bands: Series, floor: float, power: Series, band_power: Series) -> float:
    """Fill `power` by frequency and `band_power` by band from a spectrum, and return the bands' total."""
    for i in range(len(power)):
        power[i] = spectrum[i].real * spectrum[i].real + spectrum[i].imag * spectrum[i].imag
    total = 0.0
    for band in range(len(bands)):
        in_band = np.float32(0)
        for i in range(len(power)):
            in_band += bands[band, i] * power[i]
        band_power[band] = in_band + floor
        total += float(in_band + floor)
    return total


@kernel()
def _measure_each(
    spectra: Waves, rate_bands: Series, envelope_bands: Series, peak_ranges: IntArray, features: Series
) -> None:
    """Fill `features` for each tachogram from the spectra of the rows that `_taper_each` made."""
    power = np.empty(spectra.shape[1], np.float32)
    for row in range(len(features)):
        _measure(
            spectra[2 * row * len(SPANS) :], rate_bands, envelope_bands, peak_ranges, power, features[row]
        )


@stage(fastmath=True)
def _measure(
    spectra: Waves,
    rate_bands: Series,
    envelope_bands: Series,
    peak_ranges: IntArray,
    power: Series,
    features: Series,
) -> None:
    """Fill one tachogram's `features`, a row for each span, from its spectra and those of its envelope."""
    spans, first_envelope = len(features), 1 + len(rate_bands)
    for span in range(spans):
        row = features[span]
        _band_powers(spectra[spans + span], envelope_bands, ENVELOPE_FLOOR, power, row[first_envelope:])
        row[0] = _band_powers(spectra[span], rate_bands, RATE_FLOOR, power, row[1:])
        _as_shares(row[1:first_envelope], row[0])

        column = first_envelope + len(envelope_bands)
        for peak in range(len(peak_ranges)):
            total = squares = moment = 0.0
            for i in range(peak_ranges[peak, 0], peak_ranges[peak, 1]):
                in_bin = power[i] + 1e-12
                total += in_bin
                squares += in_bin * in_bin
                moment += in_bin * i
            row[column + 2 * peak] = squares / (total * total)
            row[column + 2 * peak + 1] = moment / total


@stage(fastmath=False)
def _as_shares(parts: Series, total: float) -> None:
    for i in range(len(parts)):
        parts[i] /= total
