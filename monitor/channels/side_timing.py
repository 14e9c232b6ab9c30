"""Time a link's SpO2 and acceleration by where its leading signal, the ECG or RR intervals, was placed."""

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitor.channels.position import PositionTracker
from monitor.events import SPO2, FloatArray, SideSamples
from monitor.limits import MAX_HELD_SIDE_VALUES
from monitor.timebase.chunk import COUNTER_RANGE, Chunk

# These durations are in stream time.
WAIT_S = 3.0  # How long a message is held, in case others come out of order.
SPO2_HOLDS_S = 5.0  # A reading is repeated until the next one, if that comes this soon.
LATE_ACCELERATION_S = 15.0  # Each 30 s of body position waits this long for its last samples.

REMEMBERED_MARKS = 256
MAX_OVERTAKEN = 4  # A late SpO2 message may come up to this many side messages out of order.
MESSAGE_VALUES = 50  # The memory that a held message takes beside its values, counted in values.


class _Mark(NamedTuple):
    """The place on the timeline of a chunk of the leading signal, including any hole before it."""

    number: int
    arrived_s: float
    start_s: float
    end_s: float
    boot: int
    counter: int
    size: int  # How many counter values it spans. Zero if it has no counter.


class SideChannels:
    """Turns a link's SpO2 and acceleration messages into `SideSamples` of SpO2, position and movement.

    A message with a counter starts where the leading signal had that count. Any other message ends where the
    leading signal was when the message arrived.
    """

    def __init__(self, speed: float) -> None:
        self.discarded = 0
        self._speed = speed if math.isfinite(speed) else 0.0
        self._marks: deque[_Mark] = deque(maxlen=REMEMBERED_MARKS)
        self._held: deque[Chunk] = deque()
        self._held_values = 0
        self._blocks: list[SideSamples] = []
        self._spo2 = (-math.inf, math.nan)  # The last second that was output, and its reading.
        self._positions = PositionTracker()

    def mark(self, chunk: Chunk, start_s: float, end_s: float) -> None:
        """Record where a chunk of the leading signal was placed, and time the messages that are now due."""
        last = self._marks[-1] if self._marks and self._marks[-1].number > chunk.number else chunk
        size = 0 if chunk.counter is None else chunk.skipped + len(chunk.values)
        counter = (chunk.counter or 0) - chunk.skipped
        self._marks.append(_Mark(last.number, last.arrived_s, start_s, end_s, chunk.boot, counter, size))
        self._release(end_s, WAIT_S)

    def add(self, chunk: Chunk) -> None:
        """Hold a side message until it can be timed. The oldest are discarded if too many are held."""
        self._held.append(chunk)
        self._held_values += chunk.values.size + MESSAGE_VALUES
        while self._held_values > MAX_HELD_SIDE_VALUES:
            self._held_values -= self._held.popleft().values.size + MESSAGE_VALUES
            self.discarded += 1

    def take(self, now_s: float, final: bool) -> list[SideSamples]:
        """Return the blocks whose times are settled, now that the stream has reached `now_s`.

        With `final` the stream has ended, and nothing more is waited for.
        """
        self._release(now_s, -WAIT_S if final else WAIT_S)
        blocks, self._blocks = self._blocks, []
        return blocks + self._positions.take(math.inf if final else now_s - LATE_ACCELERATION_S)

    def _release(self, now_s: float, wait_s: float) -> None:
        """Time and process the held messages that arrived at least `wait_s` before `now_s`.

        An SpO2 message that arrived after one of those, but belongs before it, is processed with it.
        """
        while self._held and self._marks and self._arrival_s(self._held[0]) + wait_s <= now_s:
            first = self._held.popleft()
            start_s = self._start_s(first, now_s)
            due = [(start_s, first)]
            for chunk in [each for each in islice(self._held, MAX_OVERTAKEN) if each.side_channel == SPO2]:
                if (counted_s := self._counted_s(chunk)) is not None and counted_s < start_s:
                    self._held.remove(chunk)
                    due.append((self._start_s(chunk, now_s), chunk))
            for start_s, chunk in sorted(due, key=lambda pair: pair[0]):
                self._held_values -= chunk.values.size + MESSAGE_VALUES
                step_s = _step_s(chunk)
                times_s = start_s + step_s * np.arange(len(chunk.values))
                if chunk.side_channel == SPO2:
                    self._add_spo2(times_s, chunk.values, max(SPO2_HOLDS_S, 1.5 * step_s))
                else:
                    self._positions.add(times_s, chunk.values)

    def _start_s(self, chunk: Chunk, now_s: float) -> float:
        """Return the stream time of a message's first value, such that its last is not after `now_s`."""
        length_s = (len(chunk.values) - 1) * _step_s(chunk)
        start_s = self._counted_s(chunk)
        if start_s is None:
            start_s = self._arrival_s(chunk) - length_s
        return min(start_s, now_s - length_s)

    def _counted_s(self, chunk: Chunk) -> float | None:
        """Return the stream time at which the leading signal had this message's counter, if that is known."""
        if chunk.counter is not None:
            for mark in reversed(self._marks):
                ahead = (chunk.counter - mark.counter) % COUNTER_RANGE
                if ahead < mark.size and mark.boot == chunk.boot:
                    return mark.start_s + (mark.end_s - mark.start_s) * ahead / mark.size
        return None

    def _arrival_s(self, chunk: Chunk) -> float:
        """Estimate the stream time that the leading signal had reached when this message arrived."""
        latest_s = math.inf
        for mark in reversed(self._marks):
            if mark.number < chunk.number:
                break
            latest_s = mark.end_s
        return min(mark.end_s + (chunk.arrived_s - mark.arrived_s) * self._speed, latest_s)

    def _add_spo2(self, times_s: FloatArray, values: FloatArray, holds_s: float) -> None:
        """Output SpO2 readings as a block with one value a second.

        The previous reading fills a hole of up to `holds_s`. A second that has been output is never changed,
        so repeated messages do no harm.
        """
        (last_s, last), seconds = self._spo2, np.round(times_s)
        is_new = seconds > max(last_s, -1)
        if not is_new.any():
            return
        seconds, values = seconds[is_new], values[is_new]
        first_s = last_s + 1 if seconds[0] - last_s <= holds_s else seconds[0]
        latest = seconds.searchsorted(np.arange(first_s, seconds[-1] + 1), side="right")
        self._blocks.append(SideSamples(SPO2, float(first_s), np.append(last, values)[latest], 1.0))
        self._spo2 = (seconds[-1], values[-1])


def _step_s(chunk: Chunk) -> float:
    assert chunk.rate_hz is not None
    return 1 / chunk.rate_hz
