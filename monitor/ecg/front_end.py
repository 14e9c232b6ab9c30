"""The engine's ECG front end, which gives beats, their quality and shapes, and the signal's faults."""

from typing import NamedTuple

import numpy as np

from monitor.ecg.decision import PLACE, QUALITY, TIME
from monitor.ecg.detector import FLUSH_S, BeatStream
from monitor.ecg.faults import FAULTS, FLUTTER, FOREIGN, MISSING, OTHER, SECOND, UNUSUAL_BEATS, count_faults
from monitor.ecg.filters import RAW
from monitor.ecg.flutter import LONGEST_BREAK_S, FlutterWatch
from monitor.ecg.morphology import TRAITS, Morphology
from monitor.ecg.outline import OutlineCheck
from monitor.ecg.pauses import PauseCheck
from monitor.ecg.shapes import SHAPE_ROWS, measure_shapes
from monitor.events import BeatShapes, FloatArray, Spell

FEWEST_BEATS_HZ = 1 / 3  # Good beats that come more often than this show a heart, whatever else is there.
SHORTEST_SILENCE_S = 5  # A shorter stretch with no good beat may only be waiting for the detector.
MANY_POOR = 0.25  # This share of poor beats can leave a stretch with too few good intervals.

_NO_LAST_BEAT = np.full((3, 1), -np.inf)
_NO_SHAPES = np.empty((SHAPE_ROWS, 0))


class Evidence(NamedTuple):
    """What an ECG shows of the kind of its beats."""

    times_s: FloatArray
    traits: FloatArray  # A row for the beat at each of those times.
    flutter_s: list[tuple[float, float]]  # The start and end of each recent spell of flutter.


class FrontEnd(BeatStream):
    """A beat stream that also rejects beats that no heart made, measures shapes, and names faults.

    Shapes and faults are worked out only when they are asked for or the buffer slides, which keeps a small
    block cheap. Shapes pile up until `take_shapes` is called. `with_seen` and `with_traits` keep what
    `take_seen` and `take_evidence` return, which piles up likewise.
    """

    def __init__(self, sample_rate_hz: float, *, with_seen: bool = False, with_traits: bool = False) -> None:
        super().__init__(sample_rate_hz)
        self._beats = [_NO_LAST_BEAT]  # Tables of beats: the last measured one, then those still to measure.
        self._shapes: list[FloatArray] = []
        self._measured = 0  # The grid point at which the buffer ended when beats were last measured.
        self._examined = 0  # The grid point up to which faults have been counted.
        self._fault_s = np.zeros(len(FAULTS))
        self._outline = OutlineCheck()
        self._all_beats = self._good_beats = self._foreign_beats = 0
        self._fault_taken_s = 0.0
        self._with_seen, self._with_traits = with_seen, with_traits
        self._pauses, self._morphology, self._flutter = PauseCheck(), Morphology(), FlutterWatch()
        self._seen: list[FloatArray] = []
        self._undescribed: list[FloatArray] = []  # Tables of beats.
        self._described: list[tuple[FloatArray, FloatArray]] = []  # Their times and traits.

    @property
    def last_pause(self) -> Spell | None:
        """The latest interval of over 3 s in which the ECG showed no beat."""
        return self._pauses.last_pause

    @property
    def is_pausing(self) -> bool:
        """Whether the ECG since the last beat is that of a pause which has not ended yet."""
        return self._pauses.is_pausing(self._buffer)

    @property
    def flutters(self) -> bool:
        """Whether the trace has just been a clean wave, too fast and wide to be counted as beats."""
        self._count_faults()
        return self._flutter.was_seen_since(self.time_s - LONGEST_BREAK_S)

    def has_unusual_beats(self, within_s: float) -> bool:
        """Tell whether the last `within_s` held beats that rate as poor although their trace is clean."""
        self._describe_beats()
        return self._morphology.has_unusual_beats(
            self._buffer.start + self._buffer.filled - within_s * SECOND
        )

    def skip(self, duration_s: float) -> tuple[FloatArray, FloatArray]:
        self._count_faults()  # Flutter is timed from the grid's origin, which a long gap moves.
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
        """Return the beat shapes that have been measured since the last call.

        A shape is ready about a second after its beat. A poor beat's measures are NaN.
        """
        self._measure_shapes()
        parts, self._shapes = self._shapes or [_NO_SHAPES], []
        shapes = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return BeatShapes(shapes[0], shapes[1], shapes[2], shapes[3], shapes[4])

    def take_seen(self) -> FloatArray:
        """Return `LOST`, `TIMED` or `SHOWN` for the interval before each beat since the last call."""
        parts, self._seen = self._seen, []
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])

    def take_evidence(self) -> Evidence:
        """Return the traits of each beat since the last call, and the recent spells of flutter."""
        self._describe_beats()
        self._count_faults()
        parts, self._described = self._described or [(np.empty(0), np.empty((0, TRAITS)))], []
        times_s, traits = zip(*parts, strict=True)
        return Evidence(np.concatenate(times_s), np.concatenate(traits), self._flutter.spells_s)

    def take_fault(self) -> str | None:
        """Return the signal's main fault since the last call, or None if it showed a heartbeat."""
        self._count_faults()
        fault_s, good_beats, foreign_beats = self._fault_s.tolist(), self._good_beats, self._foreign_beats
        has_many_poor = good_beats < (1 - MANY_POOR) * self._all_beats
        self._fault_s[:], self._all_beats, self._good_beats, self._foreign_beats = 0.0, 0, 0, 0
        since_s, self._fault_taken_s = self._fault_taken_s, self.time_s
        if self._flutter.was_seen_since(since_s):
            return FLUTTER
        total_s, worst = sum(fault_s), fault_s.index(max(fault_s))
        if foreign_beats > max(good_beats, FEWEST_BEATS_HZ * total_s / 2):
            return FAULTS[FOREIGN]
        if has_many_poor and fault_s[OTHER] > (1 - MANY_POOR) * total_s and self.has_unusual_beats(total_s):
            return UNUSUAL_BEATS
        if good_beats >= FEWEST_BEATS_HZ * total_s and fault_s[MISSING] <= total_s / 2:
            return None
        if worst == OTHER and total_s < SHORTEST_SILENCE_S:
            return None
        return FAULTS[worst]

    def _slide(self, room: int) -> None:
        self._measure_shapes()
        self._describe_beats()
        self._count_faults()
        self._pauses.catch_up(self._buffer)
        super()._slide(room)

    def _report(self, beats: FloatArray) -> tuple[FloatArray, FloatArray]:
        quality = beats[QUALITY]
        good, foreign = self._outline.reject(self._buffer, beats[PLACE], quality)
        self._all_beats += len(quality)
        self._good_beats += good
        self._foreign_beats += foreign
        self._beats.append(beats)
        seen = self._pauses.intervals(self._buffer, beats)
        if self._with_seen:
            self._seen.append(seen)
        self._undescribed.append(beats)
        return beats[TIME], quality

    def _describe_beats(self) -> None:
        if parts := self._undescribed:
            beats, self._undescribed = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1), []
            traits = self._morphology.describe(self._buffer, beats)
            if self._with_traits:
                self._described.append((beats[TIME], traits))

    def _measure_shapes(self) -> None:
        """Measure the shapes of the waiting beats that the buffer now runs far enough past."""
        buffer = self._buffer
        if self._measured < buffer.start + buffer.filled:
            self._measured = buffer.start + buffer.filled
            beats = np.concatenate(self._beats, axis=1)
            shapes = measure_shapes(buffer.rows, buffer.start, buffer.filled, beats)
            count = shapes.shape[1]
            if count:
                self._shapes.append(shapes)
                self._beats = [beats[:, count:]]

    def _count_faults(self) -> None:
        """Add the buffer's whole seconds that have not been examined yet to the counts of faults."""
        first = self._examined - self._buffer.start
        points = (self._buffer.filled - first) // SECOND * SECOND
        if points:
            count_faults(self._buffer.rows[RAW, first : first + points], self._fault_s)
            self._flutter.examine(self._buffer, first, first + points, self._resampler.origin_s)
            self._examined += points
