"""Describe each beat's shape against the wearer's usual beat, so that ventricular beats can be told.

Beats are sorted into a few families of like shape. The usual beat is the family that is common, narrow and on
time. Every trait is a correlation or a ratio, so none depends on the lead's gain or polarity.
"""

import math

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY, PLACE, QUALITY
from monitor.ecg.filters import BAND, SIGNAL, SlidingBuffer
from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

# The traits of a beat, which are the columns of the result.
(
    QRS_UNLIKENESS,  # Of its band-passed QRS complex to the usual one.
    WAVE_UNLIKENESS,  # Of its whole unfiltered outline to the usual one.
    QRS_SIZE,  # This and the next are log ratios to the usual beat.
    WAVE_SIZE,
    SLOWNESS,  # The log ratio of its mean period to the usual beat's. A wide beat has slow waves.
    USUAL_SLOWNESS,  # The log of the usual beat's own mean period.
    USUAL_SCATTER,  # How unlike each other the usual beats are, which shows noise.
    FAMILY_FIT,  # Its unlikeness to its own family. Artefacts have none, and ectopic beats repeat.
    FAMILY_SHARE,
    FAMILY_EARLINESS,  # The family's mean log ratio of the interval before a beat to the mean interval.
    FAMILY_DELAY,  # The same for the interval after.
    FAMILY_UNLIKENESS,  # Of the family's outline to the usual one.
    FAMILY_SLOWNESS,
    CORE_UNLIKENESS,  # Of its unfiltered QRS complex alone.
    DISTANCE,  # From the usual outline, with their sizes taken into account.
    WIDTH,
) = range(16)
TRAITS = 16

QRS = 32  # Grid points of the band-passed signal, centred on the beat.
# The outline is the smoothed signal from 0.1 s before the beat to 0.26 s after, which is as far as the buffer
# is sure to reach when the beat is reported.
WAVE, WAVE_STEP, WAVE_FIRST = 24, 2, -13
CORE = 14  # The first points of the outline, which hold the QRS complex.
FAMILIES = 8
KIN = 0.9  # A beat joins the family that it best matches, if its two correlations average more than this.
MEMORY = 1 / 200  # A family's weight fades by this share with each beat.
LEARNING_RATE = 1 / 16
# In choosing the usual family, the log of its weight is reduced by these times its earliness and slowness.
EARLY_COST, SLOW_COST = 6.0, 3.0
LONGEST_INTERVAL = 2.5 * GRID_HZ
LEAST_UNLIKENESS = 0.005  # Breathing alone changes a beat this much.
# The detector rates a beat as poor if it is unlike the others, whether noise or the heart made it so. It was
# the heart if most of the last few poor beats have a lower log unlikeness to their own families than this.
CLOSE_FIT, MOST_OF_THEM, POOR_RATE = -3.3, 0.7, 1 / 8
TINY = 1e-300

# It cancels 50 Hz, and nearly all of 60 Hz. The zeros let it be shifted by a fraction of a point.
_SMOOTHING = np.array([0.0, 1, 2, 2, 2, 2, 1, 0]) / 10
_RAMP = (np.arange(WAVE) - (WAVE - 1) / 2) / np.linalg.norm(np.arange(WAVE) - (WAVE - 1) / 2)
_FAMILY = np.dtype(
    [
        ("qrs", np.float64, QRS),  # This and the outline have unit norm.
        ("wave", np.float64, WAVE),
        ("weight", np.float64),
        # Running averages.
        ("qrs_size", np.float64),
        ("wave_size", np.float64),
        ("slowness", np.float64),
        ("scatter", np.float64),
        ("earliness", np.float64),
        ("delay", np.float64),
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("last_place", np.float64),
        ("last_family", np.int64),
        ("interval", np.float64),
        ("poor_fitting", np.float64),
        ("last_poor_place", np.float64),
    ],
    align=True,
)

_stage = stage(fastmath={"reassoc", "contract"})


class Morphology:
    """The families of beat shapes in one ECG stream."""

    def __init__(self) -> None:
        self._families = np.zeros(FAMILIES + 1, _FAMILY)  # The last one holds the beat being described.
        self._state = np.zeros(1, _STATE)
        self._state["last_place"] = -np.inf

    def describe(self, buffer: SlidingBuffer, beats: FloatArray) -> FloatArray:
        """Return a row of `TRAITS` values for each of a table of new beats, and learn from their shapes."""
        return _describe(self._state, self._families, buffer.rows, buffer.start, beats)

    def has_unusual_beats(self, since_place: float) -> bool:
        """Tell whether poor beats have come since a grid point, and repeat their shapes as noise does not."""
        state = self._state[0]
        return bool(state["poor_fitting"] > MOST_OF_THEM and state["last_poor_place"] > since_place)


@kernel(fastmath={"reassoc", "contract"})
def _describe(
    states: np.ndarray, families: np.ndarray, rows: FloatArray, start: int, beats: FloatArray
) -> FloatArray:
    places = beats[PLACE]
    state, beat, traits = states[0], families[FAMILIES], np.empty((len(places), TRAITS))
    for index in range(len(places)):
        _cut(rows, places[index] - start, beat)
        _time(state, families[state.last_family], places[index], beat)
        state.last_family, likeness = _closest(families, state.last_family, beat)
        family, row = families[state.last_family], traits[index]
        row[FAMILY_FIT] = _unlikeness(likeness)
        if beats[QUALITY, index] < GOOD_QUALITY:
            state.poor_fitting += POOR_RATE * ((row[FAMILY_FIT] < CLOSE_FIT) - state.poor_fitting)
            state.last_poor_place = places[index]
        if likeness <= KIN:
            state.last_family = _rarest(families)
            family = families[state.last_family]
            family.weight = family.delay = 0.0
        _learn(family, beat, row[FAMILY_FIT])
        total = 0.0
        for one in range(FAMILIES):
            families[one].weight *= 1 - MEMORY
            total += families[one].weight
        usual = families[_usual(families)]
        row[QRS_UNLIKENESS] = _unlikeness(_product(beat.qrs, usual.qrs))
        row[WAVE_UNLIKENESS] = _unlikeness(_product(beat.wave, usual.wave))
        row[QRS_SIZE], row[WAVE_SIZE] = beat.qrs_size - usual.qrs_size, beat.wave_size - usual.wave_size
        row[SLOWNESS], row[USUAL_SLOWNESS] = beat.slowness - usual.slowness, usual.slowness
        row[USUAL_SCATTER], row[FAMILY_SHARE] = usual.scatter, math.sqrt(family.weight / total)
        row[FAMILY_EARLINESS], row[FAMILY_DELAY] = family.earliness, family.delay
        row[FAMILY_UNLIKENESS] = _unlikeness(_product(family.wave, usual.wave))
        row[FAMILY_SLOWNESS] = family.slowness - usual.slowness
        row[CORE_UNLIKENESS] = _unlikeness(_core_correlation(beat.wave, usual.wave))
        row[DISTANCE] = math.log(math.cosh(row[QRS_SIZE]) + LEAST_UNLIKENESS - _product(beat.qrs, usual.qrs))
        row[WIDTH] = math.log(_width(beat.qrs) / _width(usual.qrs))
    return traits


@_stage
def _cut(rows: FloatArray, column: float, beat: np.record) -> None:
    """Fill `beat` with the QRS complex, outline, sizes and slowness at a fractional column."""
    whole, part = int(column), column - int(column)
    band, signal = (
        rows[BAND, whole - QRS // 2 :],
        rows[SIGNAL, whole + WAVE_FIRST - len(_SMOOTHING) // 2 + 1 :],
    )
    qrs, wave, steps = beat.qrs, beat.wave, TINY
    for i in range(QRS):
        qrs[i] = band[i] + part * (band[i + 1] - band[i])
    for i in range(1, QRS):
        steps += (qrs[i] - qrs[i - 1]) ** 2
    level = tilt = 0.0
    for i in range(WAVE):
        total = 0.0
        for tap in range(len(_SMOOTHING) - 1):
            weight = _SMOOTHING[tap + 1] + part * (_SMOOTHING[tap] - _SMOOTHING[tap + 1])
            total += weight * signal[np.uint64(i * WAVE_STEP + tap)]
        wave[i] = total - signal[0]
        level, tilt = level + wave[i] / WAVE, tilt + wave[i] * _RAMP[i]
    for i in range(WAVE):
        wave[i] -= level + tilt * _RAMP[i]  # A wandering baseline is nearly straight over so short a span.
    beat.qrs_size, beat.wave_size = math.log(_normalise(qrs)), math.log(_normalise(wave))
    beat.slowness = beat.qrs_size - math.log(steps) / 2


@_stage
def _time(state: np.record, last_family: np.record, place: float, beat: np.record) -> None:
    """Set how early a beat is, and teach the last beat's family how long the wait after that one was."""
    interval, state.last_place = place - state.last_place, place
    beat.earliness = 0.0
    if interval < LONGEST_INTERVAL:
        state.interval += LEARNING_RATE * (interval - state.interval) if state.interval else interval
        beat.earliness = math.log(interval / state.interval)
        last_family.delay += _rate(last_family) * (beat.earliness - last_family.delay)


@_stage
def _closest(families: np.ndarray, last: int, beat: np.record) -> tuple[int, float]:
    """Return the family that best matches a beat, and how well. A close match with the last one will do."""
    best, best_likeness = last, _likeness(families[last], beat)
    if best_likeness < (1 + KIN) / 2 or families[last].weight < 1 / LEARNING_RATE:
        for one in range(FAMILIES):
            likeness = _likeness(families[one], beat)
            if likeness > best_likeness:
                best, best_likeness = one, likeness
    return best, best_likeness


@_stage
def _rarest(families: np.ndarray) -> int:
    rarest = 0
    for one in range(FAMILIES):
        if families[one].weight < families[rarest].weight:
            rarest = one
    return rarest


@_stage
def _usual(families: np.ndarray) -> int:
    """Return the family of the wearer's normal beats, which in bigeminy need not be the most common."""
    usual = 0
    for one in range(FAMILIES):
        if families[one].weight > families[usual].weight:
            usual = one
    least_weight = families[usual].weight / 8
    for one in range(FAMILIES):
        if (
            one != usual
            and families[one].weight > least_weight
            and _merit(families[one]) > _merit(families[usual])
        ):
            usual = one
    return usual


@_stage
def _merit(family: np.record) -> float:
    return float(
        math.log(family.weight) + EARLY_COST * min(family.earliness, 0.0) - SLOW_COST * family.slowness
    )


@_stage
def _learn(family: np.record, beat: np.record, unlikeness: float) -> None:
    """Add a beat to a family. A family with no weight becomes a copy of the beat."""
    family.weight += 1
    rate = _rate(family)
    for i in range(QRS):
        family.qrs[i] += rate * (beat.qrs[i] - family.qrs[i])
    for i in range(WAVE):
        family.wave[i] += rate * (beat.wave[i] - family.wave[i])
    _normalise(family.qrs)
    _normalise(family.wave)
    family.qrs_size += rate * (beat.qrs_size - family.qrs_size)
    family.wave_size += rate * (beat.wave_size - family.wave_size)
    family.slowness += rate * (beat.slowness - family.slowness)
    family.scatter += rate * (unlikeness - family.scatter)
    family.earliness += rate * (beat.earliness - family.earliness)


@_stage
def _rate(family: np.record) -> float:
    """Return how much one beat moves a family's averages: a plain mean at first, and then a running one."""
    return float(max(LEARNING_RATE, 1 / max(family.weight, 1.0)))


@_stage
def _core_correlation(one: FloatArray, other: FloatArray) -> float:
    """Return Pearson's correlation of two outlines over their QRS complexes."""
    a = b = aa = bb = ab = 0.0
    for i in range(CORE):
        a, b = a + one[i], b + other[i]
        aa, bb, ab = aa + one[i] ** 2, bb + other[i] ** 2, ab + one[i] * other[i]
    return (ab - a * b / CORE) / math.sqrt(max((aa - a * a / CORE) * (bb - b * b / CORE), TINY))


@_stage
def _width(qrs: FloatArray) -> float:
    """Return the sum of a unit-norm complex's magnitudes, which is greater the more it is spread out."""
    total = TINY
    for i in range(QRS):
        total += abs(qrs[i])
    return total


@_stage
def _likeness(family: np.record, beat: np.record) -> float:
    return float(_product(family.qrs, beat.qrs) + _product(family.wave, beat.wave)) / 2


@_stage
def _unlikeness(correlation: float) -> float:
    return math.log(1 + LEAST_UNLIKENESS - correlation)


@_stage
def _product(one: FloatArray, other: FloatArray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@_stage
def _normalise(values: FloatArray) -> float:
    """Scale `values` to unit norm in place, and return the norm that they had."""
    norm = math.sqrt(_product(values, values) + TINY)
    scale = 1 / norm
    for i in range(len(values)):
        values[i] *= scale
    return norm
