"""Lay ordered chunks end to end, with a gap wherever time was lost.

Counters say how much is missing where there are any. Otherwise the clock does, but a pause may be only a
delay, so what follows one is held until it has either caught up or shown that it will not.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from monitor.events import Beats, Block, FloatArray, Gap, Samples
from monitor.limits import MAX_HOLE_S, MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.timebase.chunk import Chunk
from monitor.timebase.drift import DriftTracker, Range

# These durations are in clock time.
JITTER_S = 1.0  # Data may be this late, plus the length of one chunk, with nothing lost.
CATCHING_UP_S = 0.1  # A backlog must gain this much on the clock to count as still catching up.
CLOCK_PRECISION_S = 0.02
MAX_HOLD_S = 30.0
MAX_BATCH_S = 60.0  # The longest that a device which sends in batches is expected to be quiet.
BACKLOG_S = 70.0  # How long to wait for a device that keeps a backlog, which holds a minute at most.
SAMPLE_ARREARS_S = 15.0  # Drift correction gets this much room before the shortfall becomes a gap.
BEAT_ARREARS_S = 3.0
# If a gap is under this share of an RR interval, the beats on its two sides are the same beat.
SAME_BEAT = 0.75
# The most that ECG and RR intervals may overlap at a switch, before the stream has kept pace with the clock.
# More is taken for a burst.
MAX_EARLY_OVERLAP_S = 2.0

# These durations are in stream time, which differs from clock time in a fast replay.
COUNTER_AGREEMENT_S = 0.5  # The counter is more exact than the clock, so it wins when they are this close.
# After this long, a lead-off is timed by the clock, as boards do not print `!` at their sample rate.
COUNTED_LEAD_OFF_S = 1.0
MIN_FILL_S = 1.0
# A longer silence means that the device was off, and is not counted as lost data.
LONGEST_LOSS_S = 3 * 3600.0

MAX_HELD_CHUNKS = 50_000
NEW_RATE = 0.2  # After a change of rate by this share, the drift seen so far says nothing.

# How long one of a device's seconds can truly last, and still be taken for a drifting clock.
STATED_DRIFT = (0.75, 1.35)  # A sketch that loops on `delay(10)` can be as slow as 80 Hz.
MEASURED_DRIFT = (0.5, 2.0)
COUNTED_BEAT_DRIFT = (0.9, 1.1)
UNCOUNTED_BEAT_DRIFT = (0.95, 1.0)  # Missed beats would pass for a slow clock.


@dataclass
class _Hold:
    """Chunks that wait until we know how much time was lost before them."""

    reach_s: float  # Where the chunks would end on the timeline if no time was lost.
    patience_s: float
    tolerance_s: float
    gained_at_s: float
    gained_to_s: float = math.inf
    excess_s: float = math.inf
    chunks: list[Chunk] = field(default_factory=list)


class Placement:
    """Puts one device's ordered chunks on its timeline, as blocks of samples, beats and gaps.

    `on_placed` is called with each chunk that is placed, and the stream times of its start and end.
    """

    def __init__(
        self, speed: float, silence_s: float, on_placed: Callable[[Chunk, float, float], None] | None = None
    ) -> None:
        self.position_s = 0.0
        self.lost = 0  # How many samples or beats were lost.
        self.discarded = 0  # Chunks that came after their time had been given up as a gap.
        self.rate_is_measured = False
        self._on_placed = on_placed
        self._speed = speed
        self._silence_s = silence_s
        self._blocks: list[tuple[Block, float]] = []
        self._tracker: DriftTracker | None = None
        self._hold: _Hold | None = None
        self._device_s = 0.0
        self._filled_s = 0.0  # The total length of the gaps sent during the current silence.
        self._arrived_s = 0.0
        self._length_s = 0.0  # The duration of the latest chunk.
        self._rate_hz: float | None = None  # The sample rate of the latest samples.
        self._lead_off_s = 0.0
        self._interrupted = self._keeps_backlog = False
        self._after_beat = False  # The timeline ends on a beat that has been sent.
        self._last_beat_s = -math.inf
        self._reason = ""

    @property
    def patience_s(self) -> float:
        """The time for which the device can be quiet before it counts as silent."""
        return self._silence_s + self._batch_s(self._length_s)

    @property
    def mismatch(self) -> float | None:
        """The time that data takes to arrive over its own duration, if too far from 1 to correct, or None."""
        return self._tracker.mismatch if self._tracker else None

    @property
    def _stretch(self) -> float:
        return self._tracker.stretch if self._tracker else 1.0

    @property
    def _drift(self) -> float:
        return self._tracker.drift if self._tracker else 1.0

    def take(self) -> list[tuple[Block, float]]:
        """Return the blocks placed since the last call, each with its arrival time."""
        blocks, self._blocks = self._blocks, []
        return blocks

    def interrupt(self, reason: str) -> None:
        """Note that data may have been lost here, so that the next gap is given `reason`.

        A stream with no counter cannot say how much was lost, so the clock will decide.
        """
        # A strap that is taken off later powers down, and the gap is still a lead-off.
        is_off = self._reason == "lead-off" and reason == "link down"
        self._interrupted = True
        if not is_off:
            self._reason = reason

    def add(self, chunk: Chunk) -> None:
        """Place the next chunk, or hold it back while it is unclear how much time was lost before it."""
        self._keeps_backlog = chunk.keeps_backlog
        if not self._takes_time(chunk):
            return
        if chunk.skipped * self._period_of(chunk) > MAX_HOLE_S:
            chunk.skipped, chunk.restarted = 0, True
        chunk.restarted |= chunk.takes_over or (self._interrupted and chunk.counter is None)
        self._interrupted = False
        if self._hold and (chunk.restarted or self._is_settled(self._hold, chunk.arrived_s)):
            self.flush()
        self._hold = self._hold or self._hold_if_needed(chunk)
        if self._hold:
            self._add_held(self._hold, chunk)
        else:
            self._place(chunk)

    def tick(self, now_s: float) -> None:
        """Advance to clock time `now_s`, and fill a continuing silence with gaps.

        The gaps trail the clock, which leaves room for data that is merely late.
        """
        if self._hold and self._is_settled(self._hold, now_s):
            self.flush()
        if self._hold or self._tracker is None:
            return
        trail_s = JITTER_S + self._batch_s(self._length_s) if self._reason == "lead-off" else self.patience_s
        trail_s = max(trail_s, BACKLOG_S / self._speed) if self._keeps_backlog else trail_s
        if now_s - self._arrived_s > trail_s:
            owed_s = (self._tracker.excess_s(now_s, self.position_s) - trail_s) * self._speed
            if owed_s >= MIN_FILL_S:
                self._gap(owed_s, self._reason or "no data", now_s)
                self._filled_s += owed_s

    def flush(self) -> None:
        """Place the held chunks now, after a gap for the time that the clock shows was lost."""
        if self._hold is None or self._tracker is None:
            return
        hold, self._hold = self._hold, None
        first = hold.chunks[0]
        if first.takes_over and (self._tracker.steady or hold.excess_s > -MAX_EARLY_OVERLAP_S):
            self._take_over(hold)
            return
        gap_s = self._hole_s(first)
        if hold.excess_s > hold.tolerance_s or (self._tracker.steady and hold.excess_s < -hold.tolerance_s):
            gap_s = max(gap_s + hold.excess_s * self._speed, 0.0)
        first.skipped = 0
        reason = self._reason or ("device restarted" if first.restarted else "no data")
        if reason != "lead-off" and gap_s < LONGEST_LOSS_S:
            self.lost += round(gap_s / self._period_of(first))
        overlap_s = self._filled_s - gap_s if self._tracker.steady else 0.0
        if gap_s > self._filled_s:
            self._gap(gap_s - self._filled_s, reason, first.arrived_s)
        self._filled_s, self._reason = 0.0, ""
        for chunk in hold.chunks:
            length_s = self._hole_s(chunk) + self._length_of(chunk)
            if overlap_s > length_s / 2:
                overlap_s -= length_s
                self.discarded += 1
            else:
                overlap_s = 0.0
                self._place(chunk)

    def _take_over(self, hold: _Hold) -> None:
        """Place held chunks after a switch between ECG and RR, dropping any that could repeat a beat."""
        chunks, arrived_s = deque(hold.chunks), hold.chunks[0].arrived_s
        gap_s = self._hole_s(chunks[0]) + hold.excess_s * self._speed - self._filled_s
        chunks[0].skipped = 0
        while chunks and gap_s < 0:
            gap_s += self._hole_s(chunks[0]) + self._length_of(chunks.popleft())
        if gap_s > 0:
            self._gap(gap_s, self._reason or "change between RR and ECG", arrived_s)
        self._filled_s, self._reason = 0.0, ""
        for chunk in chunks:
            self._place(chunk)

    def _takes_time(self, chunk: Chunk) -> bool:
        """Tell whether the chunk occupies time on the timeline, and keep track of a lead-off.

        An empty chunk does not, and nor does a lead-off that is being timed by the clock.
        """
        if not chunk.lead_off:
            self._lead_off_s = 0.0
            return len(chunk.values) > 0
        on_clock = chunk.counter is None and self._tracker is not None and self._tracker.steady
        if not len(chunk.values) or (on_clock and self._lead_off_s > COUNTED_LEAD_OFF_S):
            self.interrupt("lead-off")
            return False
        self._lead_off_s += self._length_of(chunk)
        return True

    def _hold_if_needed(self, chunk: Chunk) -> _Hold | None:
        """Return a new `_Hold` if an unknown time may have been lost before this chunk, or else None.

        That is so after a restart or a pause, and when its arrival time and its counter disagree.
        """
        if self._tracker is None:
            return None
        hole_s, length_s = self._hole_s(chunk), self._length_of(chunk)
        jitter_s = JITTER_S + self._batch_s(min(length_s, self._length_s))
        quiet_s = chunk.arrived_s - self._arrived_s
        pause_s = quiet_s - (hole_s + length_s) / self._speed
        if chunk.restarted:
            tolerance_s = 0.0
        elif hole_s and self._tracker.steady and (quiet_s > self._silence_s or pause_s < -jitter_s):
            tolerance_s = max(COUNTER_AGREEMENT_S / self._speed, CLOCK_PRECISION_S)
        elif self._filled_s or pause_s > (jitter_s if chunk.counter is None else self.patience_s):
            tolerance_s = jitter_s
        else:
            return None
        if chunk.keeps_backlog and not chunk.restarted and hole_s >= self._filled_s:
            tolerance_s = math.inf  # Its counter never stands still, so lateness is only delay.
        patience_s = jitter_s + self._batch_s(length_s) / 2
        return _Hold(self.position_s - self._filled_s, patience_s, tolerance_s, chunk.arrived_s)

    def _add_held(self, hold: _Hold, chunk: Chunk) -> None:
        """Add a chunk to the hold, and place them all if the stream has caught up or the hold is full."""
        assert self._tracker is not None
        hold.chunks.append(chunk)
        hold.reach_s += self._hole_s(chunk) + self._length_of(chunk)
        hold.excess_s = min(hold.excess_s, self._tracker.excess_s(chunk.arrived_s, hold.reach_s))
        if hold.excess_s < hold.gained_to_s - CATCHING_UP_S:
            hold.gained_at_s, hold.gained_to_s = chunk.arrived_s, hold.excess_s
        # A signal that takes over may start with a backlog, whose age shows only once it has all come.
        has_caught_up = hold.excess_s <= hold.tolerance_s and not hold.chunks[0].takes_over
        if has_caught_up or len(hold.chunks) >= MAX_HELD_CHUNKS:
            self.flush()

    def _is_settled(self, hold: _Hold, now_s: float) -> bool:
        """Tell whether a hold should end, because it has stopped catching up or has lasted too long."""
        return now_s - hold.gained_at_s > hold.patience_s or now_s - hold.chunks[0].arrived_s > MAX_HOLD_S

    def _place(self, chunk: Chunk) -> None:
        """Append a chunk to the timeline, after a gap for any known loss, and update the drift."""
        start_s = self.position_s
        if chunk.skipped:
            is_off = self._reason == "lead-off" or self._hole_s(chunk) >= LONGEST_LOSS_S
            if not is_off:
                self.lost += chunk.skipped
            self._gap(self._hole_s(chunk), self._reason or "data lost", chunk.arrived_s)
        elif self._tracker and (chunk.counter is None or chunk.is_rr):
            limit_s = BEAT_ARREARS_S if chunk.is_rr else SAMPLE_ARREARS_S
            if arrears_s := self._tracker.take_arrears_s(limit_s) * self._speed:
                self.lost += round(arrears_s / self._period_of(chunk))
                self._gap(arrears_s, "data lost", chunk.arrived_s)
        if chunk.rate_hz:
            if abs(chunk.rate_hz / (self._rate_hz or chunk.rate_hz) - 1) > NEW_RATE:
                self._tracker = None
            self._rate_hz = chunk.rate_hz
        self._length_s = self._length_of(chunk)
        if chunk.lead_off:
            self._gap(self._length_s, "lead-off", chunk.arrived_s)
        elif chunk.is_rr:
            self._add_beats(chunk.values, chunk.arrived_s)
        else:
            self._add_samples(chunk)
        if self._on_placed:
            self._on_placed(chunk, start_s, self.position_s)
        self._reason = ""
        self._arrived_s = max(self._arrived_s, chunk.arrived_s)
        if self._tracker is None and math.isfinite(self._speed):
            self._tracker = DriftTracker(self._speed, chunk.arrived_s, self.position_s)
        if self._tracker:
            drift = self._believable_drift(chunk)
            self._tracker.observe(chunk.arrived_s, self.position_s, self._device_s, self._length_s, drift)

    def _add_samples(self, chunk: Chunk) -> None:
        self._blocks.append((Samples(chunk.values, self._true_rate_hz(chunk)), chunk.arrived_s))
        self.position_s += self._length_s
        self._device_s += len(chunk.values) * self._period_of(chunk)
        self._after_beat = False

    def _add_beats(self, intervals_s: FloatArray, arrived_s: float) -> None:
        """Append the beats that end these RR intervals, and the one that starts them unless it was sent."""
        self._device_s += float(intervals_s.sum())
        intervals_s = intervals_s * self._stretch
        is_sent = self._after_beat or self.position_s - self._last_beat_s < SAME_BEAT * intervals_s[0]
        times_s = self.position_s + np.cumsum(intervals_s if is_sent else np.append(0.0, intervals_s))
        self.position_s = self._last_beat_s = float(times_s[-1])
        self._blocks.append((Beats(times_s, self.position_s), arrived_s))
        self._after_beat = True

    def _gap(self, duration_s: float, reason: str, arrived_s: float) -> None:
        self._blocks.append((Gap(duration_s, reason), arrived_s))
        self.position_s += duration_s
        self._device_s += duration_s / self._drift
        self._after_beat = False

    def _believable_drift(self, chunk: Chunk) -> Range:
        if chunk.is_rr:
            return UNCOUNTED_BEAT_DRIFT if chunk.counter is None else COUNTED_BEAT_DRIFT
        return MEASURED_DRIFT if self.rate_is_measured else STATED_DRIFT

    def _true_rate_hz(self, chunk: Chunk) -> float:
        """Return the chunk's sample rate, corrected for drift."""
        assert chunk.rate_hz is not None
        return min(max(chunk.rate_hz / self._stretch, MIN_RATE_HZ), MAX_LINK_RATE_HZ)

    def _period_of(self, chunk: Chunk) -> float:
        """Return the seconds that one of the chunk's values spans: a sample, or its mean RR interval."""
        return 1 / chunk.rate_hz if chunk.rate_hz else float(chunk.values.mean())

    def _length_of(self, chunk: Chunk) -> float:
        """Return the chunk's duration in seconds, corrected for drift."""
        if chunk.is_rr:
            return float(chunk.values.sum()) * self._stretch
        return len(chunk.values) / self._true_rate_hz(chunk)

    def _hole_s(self, chunk: Chunk) -> float:
        """Return the duration of the values that are known to be missing just before the chunk."""
        if not chunk.skipped:
            return 0.0
        return chunk.skipped * self._period_of(chunk) * self._drift

    def _batch_s(self, length_s: float) -> float:
        """Return the clock time that a device spends gathering `length_s` of data, up to `MAX_BATCH_S`."""
        return min(length_s / self._speed, MAX_BATCH_S)
