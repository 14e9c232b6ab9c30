"""Find stretches where the ECG is a clean wave, too fast and wide to be counted as beats.

Ventricular flutter looks like that: it has no quiet baseline, and swings up and down 150 to 350 times a
minute. The detector takes it for noise, so without this check the strap would be blamed. Spans are counted in
grid points.
"""

import math

import numpy as np

from monitor.ecg.faults import SECOND
from monitor.ecg.filters import ENERGY, ENERGY_LAG, RAW, SIGNAL, SlidingBuffer
from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

WINDOW = 3 * SECOND  # Each second, this much of the signal before it is examined.
# A quick first test on the last second: between ordinary beats, the energy falls far below its peak.
ENERGY_STEP, LEAST_ENERGY = 8, 0.02
STEP = 3  # The wave is the means of this many points, less their running mean over about one period.
BASELINE_REACH = 7
SHORTEST_PERIOD, LONGEST_PERIOD = 7, 17  # In steps, for 357 and 147 a minute.
# Half of the wave's correlation with itself a period later, less that half a period later. A sine scores 1.
LEAST_SWING = 0.75
MOST_SWING = 0.985  # Only a signal generator is steadier.

FEWEST_WINDOWS = 3  # A spell begins with this many windows in a row.
LONGEST_BREAK_S = 10.0  # It goes on if another window follows within this time.
KEPT_SPELLS = 32  # More than can pass while their beats wait for labels.


class FlutterWatch:
    """The latest spells of flutter in one ECG stream, each with its start and end in seconds."""

    def __init__(self) -> None:
        self.spells_s: list[tuple[float, float]] = []
        self._run: list[float] = []  # When the last few windows ended, if they were in a row.

    def examine(self, buffer: SlidingBuffer, first: int, end: int, origin_s: float) -> None:
        """Examine the whole seconds from column `first` to `end`. `origin_s` is the time of grid point 0."""
        for column in _flutter_ends(buffer.rows, first, end).tolist():
            end_s = origin_s + (buffer.start + column) / GRID_HZ
            if self.spells_s and end_s - self.spells_s[-1][1] < LONGEST_BREAK_S:
                self.spells_s[-1] = self.spells_s[-1][0], end_s
                continue
            self._run = [*self._run, end_s] if self._run and round(end_s - self._run[-1]) == 1 else [end_s]
            if len(self._run) == FEWEST_WINDOWS:
                spell_s = self._run[0] - WINDOW / GRID_HZ, end_s
                self.spells_s = [*self.spells_s[1 - KEPT_SPELLS :], spell_s]

    def was_seen_since(self, time_s: float) -> bool:
        return bool(self.spells_s) and self.spells_s[-1][1] > time_s


@kernel(fastmath={"reassoc", "contract"})
def _flutter_ends(rows: FloatArray, first: int, end: int) -> FloatArray:
    """Return the column at which each window of flutter ends, for the whole seconds from `first` to `end`."""
    ends, count = np.empty((end - first) // SECOND), 0
    for column in range(first + SECOND, end + 1, SECOND):
        if _is_restless(rows[ENERGY, column - ENERGY_LAG - SECOND :]):
            start = column - WINDOW
            is_whole = not np.isnan(_total(rows[RAW, start:], WINDOW))
            if is_whole and LEAST_SWING < _swing(rows[SIGNAL, start:]) < MOST_SWING:
                ends[count] = column
                count += 1
    return ends[:count]


@stage()
def _is_restless(energy: FloatArray) -> bool:
    lowest = highest = energy[0]
    for i in range(0, SECOND, ENERGY_STEP):
        lowest, highest = min(lowest, energy[i]), max(highest, energy[i])
    return bool(lowest > LEAST_ENERGY * highest)


@stage(allocates=True, fastmath={"reassoc", "contract"})
def _swing(signal: FloatArray) -> float:
    """Return how much a window is like a sine wave at a flutter's rate, from -1 to 1."""
    means = np.empty(WINDOW // STEP)
    for i in range(len(means)):
        means[i] = _total(signal[i * STEP :], STEP) - STEP * signal[0]
    wave, span = np.empty(len(means) - 2 * BASELINE_REACH), 2 * BASELINE_REACH + 1
    for i in range(len(wave)):
        wave[i] = means[i + BASELINE_REACH] - _total(means[i:], span) / span
    best = -1.0
    roughness = height = 0.0
    for i in range(WINDOW - 1):
        roughness += (signal[i + 1] - signal[i]) ** 2 / WINDOW
    for i in range(len(wave)):
        height += (wave[i] / STEP) ** 2 / len(wave)
    if roughness > height:  # The wave is only an alias of something faster, such as mains hum.
        return best
    for period in range(SHORTEST_PERIOD, LONGEST_PERIOD + 1):
        opposite = min(_correlation(wave, period // 2), _correlation(wave, (period + 1) // 2))
        best = max(best, (_correlation(wave, period) - opposite) / 2)
    return best


@stage(fastmath={"reassoc", "contract"})
def _correlation(wave: FloatArray, lag: int) -> float:
    product, earlier, later = 0.0, 1e-300, 1e-300
    for i in range(len(wave) - lag):
        product += wave[i] * wave[i + lag]
        earlier, later = earlier + wave[i] ** 2, later + wave[i + lag] ** 2
    return product / (math.sqrt(earlier) * math.sqrt(later))


@stage(fastmath={"reassoc"})
def _total(values: FloatArray, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[i]
    return total
