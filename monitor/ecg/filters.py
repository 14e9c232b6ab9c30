"""Pan and Tompkins' filters: band-pass, derivative, squaring and moving-window integration.

The filters have a finite response, so a spike of any size is forgotten within half a second. Each is centred,
so one column of the buffer is one instant in every row, and the later rows end a little sooner.
"""

import numpy as np

from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

# The rows of the buffer.
RAW = 0  # The grid points as they came, NaN where missing.
SIGNAL = 1  # The grid points with gaps held level, and no step where a gap ends.
BAND = 2  # The signal after the band-pass filter.
POWER = 3  # The slope of the band-passed signal, squared.
ENERGY = 4  # The power, summed over a moving window.
ROWS = 5

PASS_BAND_HZ = (5.0, 25.0)
MAINS_HZ = (50.0, 60.0)
BAND_REACH = 14  # The band-pass filter's taps on each side of its centre.
WINDOW_REACH = 7  # The integration window is about as long as a normal QRS complex.
ENERGY_LAG = BAND_REACH + 1 + WINDOW_REACH

HISTORY = round(6.5 * GRID_HZ)  # The furthest that any stage looks back.
SPARE = round(10 * GRID_HZ)  # Room for small blocks, so that few of them move the buffer.

# A wild sample beside a gap can leave an offset so large that the ECG would be lost to rounding for good. An
# offset of more than this many times the signal is reset.
WILD_OFFSET = 1e9

_STATE = np.dtype([("offset", np.float64), ("in_gap", np.bool_)], align=True)


def _band_pass_taps() -> FloatArray:
    """Return the band-pass filter's taps: a windowed sinc, corrected to cancel offset and mains exactly."""
    time_s = np.arange(-BAND_REACH, BAND_REACH + 1) / GRID_HZ
    window = np.hanning(len(time_s) + 2)[1:-1]
    low_hz, high_hz = PASS_BAND_HZ
    taps = window * (high_hz * np.sinc(2 * high_hz * time_s) - low_hz * np.sinc(2 * low_hz * time_s))
    tones = np.cos(2 * np.pi * np.outer((0.0, *MAINS_HZ), time_s))
    taps -= np.linalg.solve((tones * window) @ tones.T, tones @ taps) @ (tones * window)
    scaled: FloatArray = taps * 2 / GRID_HZ
    return scaled


_TAPS = _band_pass_taps()


class SlidingBuffer:
    """The last few seconds of the signal at each stage of filtering. Column 0 is grid point `start`."""

    def __init__(self) -> None:
        self.rows = np.zeros((ROWS, HISTORY + SPARE))
        self.rows[RAW] = np.nan
        self.start = -HISTORY
        self.filled = HISTORY
        self._state = np.zeros(1, _STATE)
        self._state["in_gap"] = True

    def has_room(self, count: int) -> bool:
        return self.filled + count <= self.rows.shape[1]

    def extend(self, points: FloatArray) -> None:
        """Append grid points to the buffer and filter them. The caller must first make room for them."""
        _filter(self._state, self.rows, self.filled, points)
        self.filled += len(points)

    def slide(self, room: int) -> None:
        """Drop all but the last `HISTORY` points, and make room for `room` new ones."""
        columns = HISTORY + room + SPARE
        history = self.rows[:, self.filled - HISTORY : self.filled]
        if not columns - SPARE <= self.rows.shape[1] <= 2 * columns:
            self.rows = np.empty((ROWS, columns))
        self.rows[:, :HISTORY] = history
        self.start += self.filled - HISTORY
        self.filled = HISTORY


@kernel()
def _filter(states: np.ndarray, rows: FloatArray, filled: int, points: FloatArray) -> None:
    """Append `points` to the buffer at column `filled`, and extend each filtered row to match."""
    count = len(points)
    _level_gaps(states[0], points, rows[RAW, filled:], rows[SIGNAL, filled - 1 :])
    first = filled - BAND_REACH
    _band_pass(rows[SIGNAL, first - BAND_REACH :], rows[BAND, first:], count)
    first -= 1
    _square_slope(rows[BAND, first - 1 :], rows[POWER, first:], count)
    first -= WINDOW_REACH
    _integrate(rows[POWER, first - WINDOW_REACH :], rows[ENERGY, first:], count)


@stage()
def _level_gaps(state: np.record, points: FloatArray, raw: FloatArray, signal: FloatArray) -> None:
    """Copy `points` to `raw`, and to `signal` with each gap held level and no step where the gap ends.

    `signal` starts one point before the other two arrays.
    """
    offset, in_gap, level = state.offset, state.in_gap, signal[0]
    unbroken = not in_gap and abs(offset) <= WILD_OFFSET
    for i in range(len(points)):
        raw[i], signal[i + 1] = points[i], points[i] - offset
        unbroken &= not np.isnan(points[i])
    if unbroken:
        return
    for i in range(len(points)):
        if np.isnan(points[i]):
            in_gap = True
        elif in_gap:
            offset, in_gap = points[i] - level, False
        else:
            if abs(offset) > WILD_OFFSET * max(1.0, abs(points[i])):
                offset = 0.0
            level = points[i] - offset
        signal[i + 1] = level
    state.offset, state.in_gap = offset, in_gap


@stage()
def _band_pass(signal: FloatArray, band: FloatArray, count: int) -> None:
    for i in range(count):
        total, twice_centre = 0.0, 2 * signal[np.uint64(i + BAND_REACH)]
        for tap in range(BAND_REACH):
            # An unsigned index cannot count from the end, which leaves the loop free to be vectorised.
            pair = signal[np.uint64(i + tap)] + signal[np.uint64(i + 2 * BAND_REACH - tap)]
            total += _TAPS[tap] * (pair - twice_centre)
        band[i] = total


@stage()
def _square_slope(band: FloatArray, power: FloatArray, count: int) -> None:
    for i in range(count):
        slope = band[i + 2] - band[i]
        power[i] = slope * slope


@stage()
def _integrate(power: FloatArray, energy: FloatArray, count: int) -> None:
    for i in range(count):
        total = 0.0
        for offset in range(2 * WINDOW_REACH + 1):
            total += power[i + offset]
        energy[i] = total
