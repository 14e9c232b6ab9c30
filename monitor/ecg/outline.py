"""Tell heartbeats from a signal generator's edges and pulses, which pass the band-pass filter just as well.

A heart leaves two marks on the unfiltered signal. Its QRS complex is a spike: the steepest slope is reversed
at once. And its P and T waves bend the line between the spikes both up and down, in the same way from beat to
beat. A generator's line runs straight there, or decays through a filter, which bends it one way only.

A stroke is any steep deflection that the detector took for a beat. Spans are counted in grid points.
"""

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY
from monitor.ecg.filters import BAND, ENERGY, MAINS_HZ, SIGNAL, SlidingBuffer
from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

RATE = 1 / 12  # Averages remember about twelve beats.

SPIKE_REACH = 9  # How far a spike is examined on each side of the fiducial point.
MIN_RETURN = 0.33  # In a spike, the lesser of the steepest rise and fall is over this share of the greater.
CORNER = 0.65  # A mean slope over this share of the steepest is a triangle's, whose sides never level off.
MIRRORED = 0.2  # High-passed, a square wave is spikes that point up and down in turn, this close in size.

# Bends are measured from the P wave to the end of the T wave, in heights of the spike.
FIRST_BEND, BEND_STEP, BENDS = -36, 3, 32
BEND_SCALE = 5  # A bend is the second difference of three means of this many points.
STEEP = 0.1  # Where the energy is over this share of the beat's, a bend belongs to a stroke and is ignored.
MIN_BENDS = 12  # A faster rhythm leaves too little room between its strokes to show that it has no waves.
LONGEST_INTERVAL = 3.5 * GRID_HZ  # The buffer may no longer hold an earlier beat.

# The waves' power is the sum of the squared bends that repeat, upward or downward, whichever is less.
NO_WAVES = 0.0004  # Nearly all real leads have over 0.002.
CLEAR_WAVES = 0.003
UNDECIDED = 2 * NO_WAVES  # The starting power, which is enough to keep spikes but not other strokes.
MOST_WAVES = 0.006  # A cap on one beat's power, so that the average soon forgets a heart that has gone.
CHANCE = 0.01  # Noise moves the waves' power by about this share of the power that does not repeat.

_STATE = np.dtype(
    [
        ("last_position", np.float64),
        ("last_lobe", np.float64),
        ("last_height", np.float64),
        ("beats", np.int64),
        # Running averages.
        ("spike_share", np.float64),
        ("bends", np.float64, BENDS),
        ("noise_power", np.float64),  # The power of the bends that do not repeat.
        ("upward", np.float64),  # The power of the upward bends that repeat.
        ("downward", np.float64),
    ],
    align=True,
)


def _without_mains(taps: FloatArray) -> FloatArray:
    """Return a filter's taps with nulls added at the mains frequencies."""
    for mains_hz in MAINS_HZ:
        null = np.array([1, -2 * np.cos(2 * np.pi * mains_hz / GRID_HZ), 1])
        taps = np.convolve(taps, null / null.sum())
    return taps


_SLOPE_TAPS = _without_mains(np.array([-1.0, 1.0]))
_BEND_TAPS = _without_mains(np.repeat([1.0, -2.0, 1.0], BEND_SCALE) / BEND_SCALE)


class OutlineCheck:
    """A check that the good beats come from a heart, by running averages of their spikes and waves."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["last_position"] = -np.inf
        self._state["upward"] = self._state["downward"] = UNDECIDED

    def reject(self, buffer: SlidingBuffer, positions: FloatArray, quality: FloatArray) -> tuple[int, int]:
        """Set `quality` to zero, in place, for the beats that no heart made.

        Return how many good beats are left, and how many were rejected.
        """
        return _reject(self._state, buffer.rows, buffer.start, positions, quality)


@kernel()
def _reject(
    states: np.ndarray, rows: FloatArray, start: int, positions: FloatArray, quality: FloatArray
) -> tuple[int, int]:
    """Zero the quality of the good beats whose P and T waves are too weak, and count the kept and rejected.

    Spikes are kept unless they surely have no waves. Other strokes are kept only if they surely have waves.
    """
    state, good, rejected = states[0], 0, 0
    for beat in range(len(positions)):
        if quality[beat] < GOOD_QUALITY:
            continue
        column = round(positions[beat]) - start
        if positions[beat] - state.last_position < LONGEST_INTERVAL:
            _follow_waves(state, rows, round(state.last_position) - start, column)
        _follow_spikes(state, rows, column)
        state.last_position = positions[beat]
        needed = NO_WAVES - CHANCE * state.noise_power if state.spike_share > 0.5 else CLEAR_WAVES
        if min(state.upward, state.downward) < needed:
            quality[beat] = 0.0
            rejected += 1
        else:
            good += 1
    return good, rejected


@stage()
def _follow_spikes(state: np.record, rows: FloatArray, column: int) -> None:
    """Decide whether the beat at `column` is a QRS-like spike, and update the running share of spikes."""
    rise = fall = travel = level = highest = lowest = 0.0
    for i in range(column - SPIKE_REACH, column + SPIKE_REACH + 1):
        slope = _filtered(rows[SIGNAL], i, _SLOPE_TAPS)
        rise, fall, level = max(rise, slope), max(fall, -slope), level + slope
        highest, lowest, travel = max(highest, level), min(lowest, level), travel + abs(slope)
    lobe, height = rows[BAND, column], highest - lowest
    mirrored = max(abs(state.last_lobe / lobe + 1), abs(state.last_height / height - 1)) < MIRRORED
    corner = travel > CORNER * (2 * SPIKE_REACH + 1) * max(rise, fall)
    spike = not (mirrored or corner) and min(rise, fall) > MIN_RETURN * max(rise, fall)
    state.beats += 1
    state.spike_share += max(RATE, 1 / state.beats) * (spike - state.spike_share)
    state.last_lobe = lobe
    # A triangle's corner has no waves, and an infinite height scales its bends to zero.
    state.last_height = np.inf if corner else height


@stage()
def _follow_waves(state: np.record, rows: FloatArray, column: int, next_column: int) -> None:
    """Measure the bends around the beat at `column`, and update the running power of its P and T waves.

    Each bend is multiplied by its average over earlier beats, which leaves only what repeats.
    """
    energy, count = rows[ENERGY], 0
    steep = STEEP * energy[column]
    upward = downward = power = 0.0
    for i in range(BENDS):
        at, bend = column + FIRST_BEND + i * BEND_STEP, 0.0
        if at < next_column and max(energy[at - BEND_STEP], energy[at + BEND_STEP]) < steep:
            bend = _filtered(rows[SIGNAL], at, _BEND_TAPS) / state.last_height
            count += 1
        upward += bend * max(state.bends[i], 0.0)
        downward += bend * min(state.bends[i], 0.0)
        power += (bend - state.bends[i]) ** 2
        state.bends[i] += RATE * (bend - state.bends[i])
    least = -MOST_WAVES if count >= MIN_BENDS else UNDECIDED
    state.upward += RATE * (max(least, min(upward, MOST_WAVES)) - state.upward)
    state.downward += RATE * (max(least, min(downward, MOST_WAVES)) - state.downward)
    state.noise_power += RATE * (power - state.noise_power)


@stage(fastmath={"reassoc", "contract"})
def _filtered(signal: FloatArray, column: int, taps: FloatArray) -> float:
    """Return the output of a centred FIR filter at one column of the signal."""
    total, first = 0.0, column - len(taps) // 2
    for tap in range(len(taps)):
        total += taps[tap] * signal[np.uint64(first + tap)]
    return total
