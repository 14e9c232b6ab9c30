"""Everything that the engine needs from an ECG: beats, their quality and shapes, and faults."""

import numpy as np

from monitor.ecg.decision import GOOD_QUALITY
from monitor.ecg.detector import FLUSH_S, BeatStream
from monitor.ecg.faults import FAULTS, FOREIGN, MISSING, SECOND, count_faults
from monitor.ecg.filters import RAW
from monitor.ecg.outline import OutlineCheck
from monitor.ecg.shapes import SHAPE_LAG, measure_shapes
from monitor.events import BeatShapes, FloatArray

FEWEST_BEATS_HZ = 1 / 3  # Good beats that come more often than this show a heart, whatever else is there.
SHORTEST_SILENCE_S = 5  # A shorter stretch with no good beat may only be waiting for the detector.


class FrontEnd(BeatStream):
    """A beat stream that also checks and measures each beat, and names faults.

    The last two jobs wait until they are asked for or the tape moves on, which keeps a small block cheap.
    Shapes pile up until they are taken.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        super().__init__(sample_rate_hz)
        self._unmeasured_s: list[float] = []
        self._unmeasured_good: list[bool] = []
        self._positions = [-np.inf]  # On the grid: the last measured beat, then the unmeasured ones.
        self._shapes: list[FloatArray] = []
        self._shape_times_s: list[float] = []
        self._examined = 0  # The grid point up to which faults have been counted.
        self._fault_s = np.zeros(len(FAULTS))
        self._outline = OutlineCheck()
        self._good_beats = self._foreign_beats = 0

    def skip(self, duration_s: float) -> tuple[FloatArray, FloatArray]:
        beats = super().skip(duration_s)
        self._fault_s[MISSING] += max(0.0, duration_s - FLUSH_S)
        return beats

    def finish(self) -> tuple[FloatArray, FloatArray]:
        self._count_faults()
        fault_s = self._fault_s.copy()
        beats = super().finish()
        self._count_faults()
        self._fault_s = fault_s  # The gap that flushes the stages is no fault of the signal.
        return beats

    def take_shapes(self) -> BeatShapes:
        """The shapes completed since the last call, about a second after each beat. A poor beat's is NaN."""
        self._measure_shapes()
        shapes = np.concatenate(self._shapes, axis=1) if self._shapes else np.empty((4, 0))
        times_s = np.array(self._shape_times_s)
        self._shapes, self._shape_times_s = [], []
        return BeatShapes(times_s, *shapes)

    def take_fault(self) -> str | None:
        """What was mostly wrong with the signal since the last call, or None if it showed a heartbeat."""
        self._count_faults()
        fault_s, good_beats, foreign_beats = self._fault_s.tolist(), self._good_beats, self._foreign_beats
        self._fault_s[:], self._good_beats, self._foreign_beats = 0.0, 0, 0
        total_s, worst = sum(fault_s), fault_s.index(max(fault_s))
        if foreign_beats > max(good_beats, FEWEST_BEATS_HZ * total_s / 2):
            return FAULTS[FOREIGN]
        if good_beats >= FEWEST_BEATS_HZ * total_s and fault_s[MISSING] <= total_s / 2:
            return None
        if FAULTS[worst] == "noisy signal" and total_s < SHORTEST_SILENCE_S:
            return None
        return FAULTS[worst]

    def _move_tape(self, room: int) -> None:
        self._measure_shapes()
        self._count_faults()
        super()._move_tape(room)

    def _report(self, positions: FloatArray, quality: FloatArray) -> tuple[FloatArray, FloatArray]:
        self._foreign_beats += self._outline.reject(self._tape, positions, quality)
        times_s, quality = super()._report(positions, quality)
        self._unmeasured_s += times_s.tolist()
        self._positions += positions.tolist()
        good = [value >= GOOD_QUALITY for value in quality.tolist()]
        self._unmeasured_good += good
        self._good_beats += sum(good)
        return times_s, quality

    def _measure_shapes(self) -> None:
        tape = self._tape
        positions = np.array(self._positions)
        ready = int(positions.searchsorted(tape.start + tape.filled - SHAPE_LAG)) - 1
        if ready > 0:
            shapes = measure_shapes(tape.rows, tape.start, positions[: ready + 1])
            good = self._unmeasured_good[:ready]
            self._shapes.append(shapes if all(good) else np.where(good, shapes, np.nan))
            self._shape_times_s += self._unmeasured_s[:ready]
            del self._positions[:ready], self._unmeasured_s[:ready], self._unmeasured_good[:ready]

    def _count_faults(self) -> None:
        raw = self._tape.rows[RAW, self._examined - self._tape.start : self._tape.filled]
        count_faults(raw, self._fault_s)
        self._examined += len(raw) // SECOND * SECOND
