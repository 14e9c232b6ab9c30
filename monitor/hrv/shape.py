"""Features of the shape of the heart rate's cycle, its timing against breathing, and its place in time."""

import math
from itertools import pairwise

import numpy as np

from monitor.events import IntArray
from monitor.hrv.bands import BREATHING, CHANNELS, CYCLE, FIRST_RSA, RSA_BANDS, RSA_FLOOR, SLOPE, Bands
from monitor.hrv.tachogram import FIVE_MINUTES, LENGTH, OFFSETS_S, SPANS, Series, Waves, tapers
from monitor.kernels import kernel, stage

# Each term is the mean product of these channels, standardised: a correlation, a skewness or a kurtosis.
_SHAPED = ("cycle", "slope", "fast_slope", "breathing", "breathing_slope")
_OTHER_RSA = ("mayer_wave", "slow_breathing", "fast_breathing")
_SKEWED = ("cycle_quadrature", "fast_cycle", "fast_cycle_quadrature", *_OTHER_RSA)
_PHASES = ("cycle", "cycle_quadrature", "double_cosine", "double_sine")
TERMS = (
    *((name,) * power for name in _SHAPED for power in (3, 4)),
    *((name,) * 3 for name in _SKEWED),
    *((rsa, phase) for rsa in RSA_BANDS for phase in _PHASES),
    ("breathing", "slope"),
    ("breathing", "abruptness"),
    ("mayer_wave", "fast_breathing"),
    ("slow_breathing", "fast_breathing"),
)
REGULARITY_LAGS_S = np.array([1, 4, 8, 16])  # Regular breathing keeps its phase over all of these lags.

_MOMENTS = {3: "skewness", 4: "kurtosis"}
# The name and family of each column of `shape_features`.
COLUMNS = (
    *(
        ("_with_".join(term), "correlation")
        if len(term) == 2
        else (f"{term[0]}_{_MOMENTS[len(term)]}", "moment")
        for term in TERMS
    ),
    *((f"{name}_swing", "swing") for name in _OTHER_RSA),
    *((f"breathing_regularity_{lag_s}_s", "regularity") for lag_s in REGULARITY_LAGS_S),
    ("breathing_rate", "regularity"),
)

_MINUTE_SPANS_S = [(centre_s - 35, centre_s + 35) for centre_s in (-120, -60, -30, 0, 30, 60, 120, 180)]
_TURN_EDGES_S = range(-150, 211, 60)
MINUTES = tapers(*_MINUTE_SPANS_S)
MINUTES /= MINUTES.sum(axis=1, keepdims=True)
TURN_EDGES = OFFSETS_S.searchsorted(_TURN_EDGES_S)
POWER_FLOOR = 1e-5  # Added to the cycle's power, so that a level series does not divide by zero.
SLOPE_FLOOR = 6e-4  # In log RR a second.
MIN_TURN_S = 40  # A minute needs this much measured signal for its extremes to count.
# The columns of `local_features`.
LOCAL_NAMES = (
    *(
        f"relative_{name}@{start_s}..{end_s}"
        for name in ("level", "rsa", "power")
        for start_s, end_s in _MINUTE_SPANS_S
    ),
    *(
        f"{name}@{start_s}..{end_s}"
        for name in ("steepest_fall", "steepest_rise", "lowest_rsa", "highest_rsa")
        for start_s, end_s in pairwise(_TURN_EDGES_S)
    ),
)

_TERM_CHANNELS = np.array([[*map(CHANNELS.index, term), -1, -1][:4] for term in TERMS])
_SWINGS = slice(CHANNELS.index(_OTHER_RSA[0]), CHANNELS.index(_OTHER_RSA[-1]) + 1)


def shape_features(bands: Bands, weights: Series) -> list[Series]:
    """Return the shape features in `COLUMNS`, as three arrays indexed by tachogram, span and feature.

    The arrays hold the `TERMS`, the spread of the RSA bands, and the regularity and rate of breathing.
    """
    spreads = np.empty((len(weights), len(SPANS), len(CHANNELS)), np.float32)
    moments = np.empty((len(weights), len(SPANS), len(TERMS)), np.float32)
    regularity = np.empty((len(weights), len(SPANS), len(REGULARITY_LAGS_S) + 1), np.float32)
    _measure_shapes(
        bands.channels, bands.waves, weights, _TERM_CHANNELS, REGULARITY_LAGS_S, spreads, moments, regularity
    )
    return [np.arcsinh(moments), np.log(spreads)[:, :, _SWINGS], regularity]


def local_features(series: Series, bands: Bands, measured: Series, weights: Series) -> Series:
    """Return the features in `LOCAL_NAMES`, a row for each tachogram.

    They describe each minute near the epoch, and so show when a run of apneas starts and stops. Level, RSA
    and power are relative to the five minutes around the epoch. Then come the steepest fall and rise of the
    RR interval, and the lowest and highest RSA.
    """
    parts = _measure_minutes(series, bands.envelopes, bands.channels, measured, weights, MINUTES, TURN_EDGES)
    return np.concatenate([part.reshape(len(series), -1) for part in parts], axis=1)


@kernel()
def _measure_shapes(
    channels: Series,
    waves: Waves,
    weights: Series,
    terms: IntArray,
    lags: IntArray,
    spreads: Series,
    moments: Series,
    regularity: Series,
) -> None:
    product = np.empty(LENGTH, np.float32)
    for row in range(len(weights)):
        _standardised_moments(channels[row], weights[row], terms, product, spreads[row], moments[row])
        _regularity(waves[row, FIRST_RSA], weights[row], lags, regularity[row])


@kernel()
def _measure_minutes(
    series: Series,
    envelopes: Series,
    channels: Series,
    measured: Series,
    weights: Series,
    minutes: Series,
    edges: IntArray,
) -> tuple[Series, Series]:
    """Return each tachogram's features by minute: contrasts with the surroundings, and extremes."""
    contrasts = np.empty((len(series), 3, len(minutes)), np.float32)
    turns = np.empty((len(series), 4, len(edges) - 1), np.float32)
    known = np.empty(len(edges) - 1, np.float32)
    for row in range(len(series)):
        own, around = channels[row], weights[row, FIVE_MINUTES]
        _contrasts(series[row], envelopes[row, 0], own[CYCLE], measured[row], around, minutes, contrasts[row])
        _turns(own[SLOPE], own[BREATHING], measured[row], edges, known, turns[row])
    return contrasts, turns


@stage(fastmath=True)
def _weighted_sum(weights: Series, values: Series) -> np.float32:
    total = np.float32(0)
    for i in range(len(values)):
        total += weights[i] * values[i]
    return total


@stage(fastmath=True)
def _standardised_moments(
    channels: Series, weights: Series, terms: IntArray, product: Series, spreads: Series, moments: Series
) -> None:
    """Fill `spreads` with each channel's weighted RMS, and `moments` with each of the `TERMS`, by span.

    A row of `terms` lists the channels to multiply, padded with -1. `product` is scratch space.
    """
    for channel in range(len(channels)):
        for i in range(len(product)):
            product[i] = channels[channel, i] * channels[channel, i]
        for span in range(len(weights)):
            spreads[span, channel] = math.sqrt(_weighted_sum(weights[span], product) + 1e-10)
    for term in range(len(terms)):
        for i in range(len(product)):
            product[i] = 1
        for channel in terms[term]:
            if channel >= 0:
                for i in range(len(product)):
                    product[i] *= channels[channel, i]
        for span in range(len(weights)):
            moment = _weighted_sum(weights[span], product)
            for channel in terms[term]:
                if channel >= 0:
                    moment /= spreads[span, channel]
            moments[span, term] = moment


@stage(fastmath=False)
def _phase_step(later: np.complex64, earlier: np.complex64) -> np.complex64:
    """Multiply without fast maths, or the rounding would depend on which kernel numba compiled first."""
    return later * earlier.conjugate()


@stage(allocates=True, fastmath=True)
def _regularity(wave: Waves, weights: Series, lags: IntArray, regularity: Series) -> None:
    """Fill `regularity` with how steadily breathing keeps its phase at each lag, and its rate, by span.

    Steadiness is the length of the mean unit phase step over the lag. The last column is the angle of that
    mean at the first lag, which is the breathing rate in radians a second.
    """
    cosines, sines = np.empty(len(wave), np.float32), np.empty(len(wave), np.float32)
    for column, lag in enumerate(lags):
        later = wave[lag:]
        for i in range(len(later)):
            step = _phase_step(later[i], wave[i])
            size = np.sqrt(step.real * step.real + step.imag * step.imag) + np.float32(RSA_FLOOR / 4)
            cosines[i], sines[i] = step.real / size, step.imag / size
        for span in range(len(weights)):
            cosine = _weighted_sum(weights[span][lag:], cosines[: len(later)])
            sine = _weighted_sum(weights[span][lag:], sines[: len(later)])
            regularity[span, column] = math.sqrt(cosine * cosine + sine * sine)
            if column == 0:
                regularity[span, len(lags)] = abs(math.atan2(sine, cosine))


@stage(fastmath=True)
def _contrasts(
    series: Series,
    envelope: Series,
    cycle: Series,
    measured: Series,
    around: Series,
    minutes: Series,
    contrasts: Series,
) -> None:
    """Fill `contrasts` with how each minute's level, RSA and cycle power differ from their surroundings.

    `around` holds the weights of the surroundings. A minute with no signal has a contrast of zero.
    """
    usual_level, usual_rsa = _weighted_sum(around, series), _weighted_sum(around, envelope)
    usual_power = np.float32(0)
    for i in range(len(cycle)):
        usual_power += around[i] * cycle[i] * cycle[i]
    for minute in range(len(minutes)):
        level = rsa = power = np.float32(0)
        for i in range(len(cycle)):
            weight = minutes[minute, i] * measured[i]
            level += weight * (series[i] - usual_level)
            rsa += weight * (envelope[i] - usual_rsa)
            power += weight * (cycle[i] * cycle[i] - usual_power)
        contrasts[0, minute] = math.asinh(level / math.sqrt(usual_power + POWER_FLOOR))
        contrasts[1, minute] = rsa
        contrasts[2, minute] = math.log(max(float(1 + power / (usual_power + POWER_FLOOR)), 1e-3))


@stage()
def _turns(
    slope: Series, breathing: Series, measured: Series, edges: IntArray, known: Series, turns: Series
) -> None:
    """Fill `turns` with each minute's steepest fall and rise of RR, and its lowest and highest RSA.

    A minute with little signal takes the mean of the others, or it would pass for a calm one.
    """
    minutes, count = len(edges) - 1, 0.0
    for minute in range(minutes):
        fall = rise = lowest = highest = seconds = 0.0
        for i in range(edges[minute], edges[minute + 1]):
            if measured[i]:
                seconds += 1
                fall, rise = max(fall, -slope[i]), max(rise, slope[i])
                lowest, highest = min(lowest, breathing[i]), max(highest, breathing[i])
        known[minute] = 1.0 if seconds >= MIN_TURN_S else 1e-6
        count += known[minute]
        turns[0, minute], turns[1, minute] = math.log(fall + SLOPE_FLOOR), math.log(rise + SLOPE_FLOOR)
        turns[2, minute], turns[3, minute] = lowest, highest
    for row in range(len(turns)):
        usual = _weighted_sum(known, turns[row]) / count
        for minute in range(minutes):
            if known[minute] < 1:
                turns[row, minute] = usual
