"""Tell a true pause of the heart from lost beats, by looking at the ECG between two beats.

An interval is `SHOWN` if the band-passed signal between its beats stays far below them, and is neither flat
nor missing. Spans are counted in grid points.
"""

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY, MAX_LATENCY_S, PLACE, QRS_REACH, QUALITY, TIME
from monitor.ecg.filters import BAND, RAW, SlidingBuffer
from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray, Spell
from monitor.events.rhythm import LOST, PAUSE_S, SHOWN, TIMED
from monitor.kernels import kernel, stage

QUIET = 0.2  # A share of the smaller beat's height. P waves stay under it, and missed beats do not.
BLOCK = 12  # The signal is examined in blocks of this length.
# The line is dead, and not the heart, if this many blocks in a row are far quieter than both the last beat
# and the noise floor, which is the usual height of an interval's quietest block.
DEAD_BLOCKS, DEAD_OF_BEAT, DEAD_OF_FLOOR = 5, 0.01, 0.18
DIGITAL_SILENCE = 1e-6  # A share of the last beat. It is dead below this, however quiet the floor is.
FLOOR_FALL, FLOOR_RISE = 1 / 4, 1 / 64  # Waves in a short interval are no noise, so the floor rises slowly.
T_WAVE = round(0.55 * GRID_HZ)  # The signal is ignored this long after a beat, or for 40 % of the interval.
T_SHARE = 0.4
ONSET = round(0.15 * GRID_HZ)  # It is also ignored this long before a beat, which the filter smears.
LONGEST = round(30 * GRID_HZ)  # A longer silence is far more likely to be the strap's than the heart's.
UNDECIDED = round(MAX_LATENCY_S * GRID_HZ) + ONSET  # The detector may yet find a beat this far back.

_STATE = np.dtype(
    [
        ("last_place", np.int64),
        ("last_height", np.float64),  # Zero if the last beat was poor.
        ("floor", np.float64),
        ("pause_end_s", np.float64),  # This and the next are of the latest pause.
        ("pause_s", np.float64),
        # What has been seen since the last beat, up to the grid point `scanned`.
        ("scanned", np.int64),
        ("loudest", np.float64),
        ("quietest", np.float64),
        ("dead_blocks", np.int64),
        ("is_flat", np.bool_),
        ("is_broken", np.bool_),
    ],
    align=True,
)
_NO_BEATS = np.empty((3, 0))


class PauseCheck:
    """A check of each interval between beats, which also works for one that outlasts the buffer."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["is_broken"] = True

    @property
    def last_pause(self) -> Spell | None:
        length_s = self._state["pause_s"].item()
        return Spell(self._state["pause_end_s"].item() - length_s, length_s) if length_s else None

    def intervals(self, buffer: SlidingBuffer, beats: FloatArray) -> FloatArray:
        """Return `LOST`, `TIMED` or `SHOWN` for the interval that ends at each of a table of new beats."""
        return _check(self._state, buffer.rows, buffer.start, beats, 0)

    def is_pausing(self, buffer: SlidingBuffer) -> bool:
        """Tell whether the signal has been whole and quiet since a good beat, and is no dead line."""
        states = self._state.copy()  # Asking must not change what a later interval is found to be.
        _check(states, buffer.rows, buffer.start, _NO_BEATS, buffer.filled - UNDECIDED)
        state = states[0]
        is_whole = not (state["is_broken"] or np.isnan(buffer.rows[RAW, : buffer.filled][-UNDECIDED:]).any())
        return is_whole and not state["is_flat"] and bool(0 < state["loudest"] < QUIET * state["last_height"])

    def catch_up(self, buffer: SlidingBuffer) -> None:
        """Examine the signal since the last beat. Call this before the buffer drops it."""
        _check(self._state, buffer.rows, buffer.start, _NO_BEATS, buffer.filled - UNDECIDED)


@kernel()
def _check(states: np.ndarray, rows: FloatArray, start: int, beats: FloatArray, until: int) -> FloatArray:
    """Judge the interval before each beat, and then examine any long silence up to the column `until`."""
    places, quality = beats[PLACE], beats[QUALITY]
    state, intervals = states[0], np.empty(len(places))
    for beat in range(len(places)):
        place = round(places[beat])
        length = place - state.last_place
        _scan(state, rows, start, place - ONSET, min(T_WAVE, int(T_SHARE * length)))
        state.is_broken = state.is_broken or _has_gap(rows[RAW], state.scanned - start, place - start)
        height = _tallest(rows[BAND], place - start - QRS_REACH, place - start + QRS_REACH + 1)
        height = height if quality[beat] >= GOOD_QUALITY else 0.0
        smaller = min(height, state.last_height)
        if state.is_broken or state.is_flat or length > LONGEST:
            intervals[beat] = LOST
        else:
            intervals[beat] = SHOWN if 0 < state.loudest < QUIET * smaller else TIMED
        if intervals[beat] == SHOWN:
            change = state.quietest - state.floor
            state.floor += (FLOOR_RISE if change > 0 and state.floor else FLOOR_FALL) * change
            if length > PAUSE_S * GRID_HZ:
                state.pause_end_s, state.pause_s = beats[TIME, beat], length / GRID_HZ
        state.last_place, state.last_height, state.scanned = place, height, place
        state.loudest, state.quietest, state.dead_blocks = 0.0, np.inf, 0
        state.is_broken = state.is_flat = False
    if start + until - state.last_place > T_WAVE / T_SHARE:
        _scan(state, rows, start, start + until, T_WAVE)
    return intervals


@stage()
def _scan(state: np.record, rows: FloatArray, start: int, end: int, ignored: int) -> None:
    """Examine whole blocks up to the grid point `end`. The `ignored` points after the beat may be loud."""
    first = max(state.scanned, state.last_place + ignored)
    blocks = (end - first) // BLOCK
    if state.is_broken or blocks < 1:
        return
    dead = min(DEAD_OF_BEAT * state.last_height, DEAD_OF_FLOOR * state.floor)
    dead = max(dead, DIGITAL_SILENCE * state.last_height)
    for column in range(first - start, first - start + blocks * BLOCK, BLOCK):
        tallest = _tallest(rows[BAND], column, column + BLOCK)
        state.loudest, state.quietest = max(state.loudest, tallest), min(state.quietest, tallest)
        state.dead_blocks = state.dead_blocks + 1 if tallest <= dead else 0
        state.is_flat |= state.dead_blocks >= DEAD_BLOCKS
    state.is_broken = _has_gap(rows[RAW], state.scanned - start, first + blocks * BLOCK - start)
    state.scanned = first + blocks * BLOCK


@stage(fastmath={"reassoc"})
def _has_gap(raw: FloatArray, first: int, end: int) -> bool:
    """Tell whether any sample is missing from column `first` up to `end`."""
    total = 0.0
    for column in range(first, end):
        total += raw[np.uint64(column)]
    return bool(np.isnan(total))


@stage(fastmath=True)
def _tallest(band: FloatArray, first: int, end: int) -> float:
    """Return the greatest magnitude of the band-passed signal from column `first` up to `end`."""
    tallest = 0.0
    for column in range(first, end):
        tallest = max(tallest, abs(band[np.uint64(column)]))
    return tallest
