"""Tell heartbeats from a generator's edges and pulses, which pass the band-pass just as well.

A heart leaves two marks on the unfiltered signal. Its QRS complex is a spike: the steepest stroke is undone
at once. And its P and T waves bend the line between the spikes both ways, alike from beat to beat. A
generator's line runs straight there, or decays through a filter, which bends it one way.

Spans count grid points.
"""

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY
from monitor.ecg.filters import BAND, ENERGY, MAINS_HZ, SIGNAL, SlidingBuffer
from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

RATE = 1 / 12  # Averages remember about twelve beats.

SPIKE_REACH = 9  # Either side of the fiducial point.
MIN_RETURN = 0.33  # The steepest slope one way, over the steepest the other way.
CORNER = 0.65  # The mean slope over the steepest. A triangle's sides do not level off.
MIRRORED = 0.2  # High-passed, a square wave is spikes that point up and down in turn, this close in size.

# Bends are measured from the P wave to the end of the T wave, in heights of the spike.
FIRST_BEND, BEND_STEP, BENDS = -36, 3, 32
BEND_SCALE = 5  # A bend is the second difference of three means of this many points.
STEEP = 0.1  # Of the beat's energy. Where there is more, a bend belongs to a stroke.
MIN_BENDS = 12  # A faster rhythm leaves too little room between its strokes to show that it has no waves.
LONGEST_INTERVAL = 3.5 * GRID_HZ  # The buffer may no longer hold an earlier beat.

# The waves' power is the sum of the squared bends that repeat, taken the way that has less.
NO_WAVES = 0.0004  # Nearly all real leads have over 0.002.
CLEAR_WAVES = 0.003
UNDECIDED = 2 * NO_WAVES  # Enough for spikes, and not for other strokes.
MOST_WAVES = 0.006  # So that the average soon forgets a heart.
CHANCE = 0.01  # Of the power that does not repeat: as much as noise adds to the waves' or takes from it.

_STATE = np.dtype(
    [
        ("last_position", np.float64),
        ("last_lobe", np.float64),
        ("last_height", np.float64),
        ("beats", np.int64),
        # Running averages.
        ("spike_share", np.float64),
        ("bends", np.float64, BENDS),
        ("noise_power", np.float64),  # Of what does not repeat.
        ("upward", np.float64),  # The power of the upward bends that repeat.
        ("downward", np.float64),
    ],
    align=True,
)


def _without_mains(taps: FloatArray) -> FloatArray:
    for mains_hz in MAINS_HZ:
        null = np.array([1, -2 * np.cos(2 * np.pi * mains_hz / GRID_HZ), 1])
        taps = np.convolve(taps, null / null.sum())
    return taps


_SLOPE_TAPS = _without_mains(np.array([-1.0, 1.0]))
_BEND_TAPS = _without_mains(np.repeat([1.0, -2.0, 1.0], BEND_SCALE) / BEND_SCALE)


class OutlineCheck:
    """Follows the outline of the good beats on a buffer."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["last_position"] = -np.inf
        self._state["upward"] = self._state["downward"] = UNDECIDED

    def reject(self, buffer: SlidingBuffer, positions: FloatArray, quality: FloatArray) -> tuple[int, int]:
        """Set the quality of the beats that no heart made to zero. Count the good ones left, and those."""
        return _reject(self._state, buffer.rows, buffer.start, positions, quality)


@kernel()
def _reject(
    states: np.ndarray, rows: FloatArray, start: int, positions: FloatArray, quality: FloatArray
) -> tuple[int, int]:
    """Spikes are a heart's unless they surely have no waves, and other strokes only if they surely have."""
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
    state.last_lobe, state.last_height = (
        lobe,
        np.inf if corner else height,
    )  # A corner has no waves.


@stage()
def _follow_waves(state: np.record, rows: FloatArray, column: int, next_column: int) -> None:
    """Weighing each bend by the average of the earlier ones leaves only what repeats."""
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
    total, first = 0.0, column - len(taps) // 2
    for tap in range(len(taps)):
        total += taps[tap] * signal[np.uint64(first + tap)]
    return total
