"""Split the tachogram into the slow cycle of apneas and bands of respiratory sinus arrhythmia (RSA)."""

from typing import NamedTuple

import numpy as np

from monitor.hrv.tachogram import FREQUENCIES_HZ, LENGTH, Series, Waves, band_pass, fft_rows, spectrum_of
from monitor.kernels import kernel, stage

_SLOPE = 2j * np.pi * FREQUENCIES_HZ
CYCLES = {
    "cycle": band_pass(0.008, 0.08),
    "slope": band_pass(0.008, 0.08) * _SLOPE,
    "fast_slope": band_pass(0.008, 0.16) * _SLOPE,
    "fast_cycle": band_pass(0.03, 0.2),
}
RSA_BANDS = {
    "breathing": band_pass(0.15, 0.45),
    "mayer_wave": band_pass(0.07, 0.15),
    "slow_breathing": band_pass(0.16, 0.28),
    "fast_breathing": band_pass(0.28, 0.6),
}
FIRST_RSA, _N_RSA = len(CYCLES), len(RSA_BANDS)
RSA_FLOOR = 2e-5  # Near the power that beat times on a 10 ms grid add to a band.

# The rows of `Bands.channels`. An RSA band's channel is how its log envelope swings at the pace of the cycle.
CHANNELS = (
    *CYCLES,
    *(f"{name}_quadrature" for name in CYCLES),
    *RSA_BANDS,
    "breathing_slope",
    "abruptness",
    "double_cosine",  # The cosine of twice the cycle's phase.
    "double_sine",
)
CYCLE, SLOPE, FAST_SLOPE, BREATHING = map(CHANNELS.index, ("cycle", "slope", "fast_slope", "breathing"))
BREATHING_SLOPE, ABRUPTNESS, DOUBLE_COSINE, DOUBLE_SINE = range(BREATHING + len(RSA_BANDS), len(CHANNELS))

# Doubled, with no negative frequencies, so that each band comes out complex: itself and its quadrature.
_FILTERS = 2 * np.array([*CYCLES.values(), *RSA_BANDS.values()], np.complex64)
_SWING_FILTER = band_pass(0.008, 0.09).astype(np.complex64)
_RAMP = np.linspace(0, 1, LENGTH, dtype=np.float32)


class Bands(NamedTuple):
    """A batch of tachograms split into frequency bands. The first axis of each array is the tachogram."""

    channels: Series
    waves: Waves  # The analytic signals of the `CYCLES`, then of the `RSA_BANDS`.
    envelopes: Series  # The logarithms of the RSA bands' amplitudes, in the order of `RSA_BANDS`.


def split_bands(series: Series) -> Bands:
    """Filter each tachogram into the `CYCLES` and `RSA_BANDS`, and derive the `CHANNELS` from them."""
    count = len(series)
    level_ends = fft_rows(count)
    _level_ends(series, level_ends)
    waves = np.empty((count, len(_FILTERS), LENGTH), np.complex64)
    _filter(spectrum_of(level_ends), _FILTERS, waves)
    waves = (
        np.fft.ifft(waves.reshape(-1, LENGTH), norm="ortho")
        .astype(np.complex64, copy=False)
        .reshape(waves.shape)
    )

    envelopes = _amplitudes(waves)
    np.log(envelopes, out=envelopes)
    spectra = spectrum_of(envelopes.reshape(-1, LENGTH))
    spectra *= _SWING_FILTER
    swings = np.fft.irfft(spectra, norm="ortho").astype(np.float32, copy=False)
    return Bands(_channels(waves, swings.reshape(envelopes.shape)), waves, envelopes)


@kernel(_nrt=False)
def _level_ends(series: Series, levelled: Series) -> None:
    """Remove a straight line from each series so that its ends are level, as filtering by FFT joins them."""
    for row in range(len(series)):
        rise = series[row, LENGTH - 1] - series[row, 0]
        for i in range(LENGTH):
            levelled[row, i] = series[row, i] - rise * _RAMP[i]


@kernel(_nrt=False)
def _filter(spectra: Waves, filters: Waves, one_sided: Waves) -> None:
    """Multiply each spectrum by each filter, and write it to `one_sided` with no negative frequencies."""
    for row in range(len(one_sided)):
        for band in range(len(filters)):
            filtered = one_sided[row, band]
            for i in range(filters.shape[1]):
                filtered[i] = filters[band, i] * spectra[row, i]
            for i in range(LENGTH // 2 + 1, LENGTH):
                filtered[i] = 0


@kernel()
def _amplitudes(waves: Waves) -> Series:
    """Return the amplitude envelope of each RSA band of each tachogram."""
    amplitudes = np.empty((len(waves), _N_RSA, LENGTH), np.float32)
    power = np.empty(LENGTH + 2, np.float32)
    for row in range(len(waves)):
        _fill_amplitudes(waves[row, FIRST_RSA:], power, amplitudes[row])
    return amplitudes


@stage(fastmath=True)
def _fill_amplitudes(rsa: Waves, power: Series, amplitudes: Series) -> None:
    """Fill `amplitudes` with the square root of each RSA band's power, averaged over three samples."""
    length = rsa.shape[1]
    for row in range(len(rsa)):
        for i in range(length):
            wave = rsa[row, i]
            power[i + 1] = (wave.real * wave.real + wave.imag * wave.imag + RSA_FLOOR) / 3
        power[0], power[length + 1] = power[1], power[length]
        for i in range(length):
            amplitudes[row, i] = np.sqrt(power[i] + power[i + 1] + power[i + 2])


@kernel()
def _channels(waves: Waves, swings: Series) -> Series:
    """Return the `CHANNELS` of each tachogram, from its bands and the slow swings of its RSA envelopes."""
    channels = np.empty((len(waves), len(CHANNELS), LENGTH), np.float32)
    for row in range(len(waves)):
        _fill_channels(waves[row, :FIRST_RSA], swings[row], channels[row])
    return channels


@stage(fastmath=True, error_model="python")
def _fill_channels(cycles: Waves, swings: Series, channels: Series) -> None:
    for row in range(len(swings)):
        for i in range(swings.shape[1]):
            channels[BREATHING + row, i] = swings[row, i]
    for row in range(len(cycles)):
        for i in range(cycles.shape[1]):
            channels[row, i] = cycles[row, i].real
            channels[len(cycles) + row, i] = cycles[row, i].imag
    for i in range(cycles.shape[1]):
        cosine, sine = cycles[CYCLE, i].real, cycles[CYCLE, i].imag
        power = cosine * cosine + sine * sine + np.float32(1e-8)
        channels[DOUBLE_COSINE, i] = (cosine * cosine - sine * sine) / power
        channels[DOUBLE_SINE, i] = 2 * cosine * sine / power
        channels[ABRUPTNESS, i] = abs(channels[FAST_SLOPE, i])
        channels[BREATHING_SLOPE, i] = channels[BREATHING, i] - channels[BREATHING, max(i - 1, 0)]
