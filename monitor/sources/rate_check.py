"""Check a device's sample rate against the clock, and correct one that is far off.

Samples that keep arriving at twice their stated rate are either mislabelled or a fast replay, and timing
cannot tell which. The heart rate can: the true sample rate is the one that gives a heart rate plausible for a
sleeper. A small error is drift, which the timebase corrects by itself. A "ratio" here is the rate of arrival
over the stated rate.
"""

import math
from collections import deque
from statistics import median, median_high
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.formats.recordings.content import samples_per_beat, suits_a_sleeper
from monitor.limits import MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.timebase.chunk import Chunk
from monitor.timebase.rate import usual_rate_hz

READING_S = 2.0  # Stream time that one reading of the ratio covers.
MIN_READING_S = 0.2  # The least clock time that a reading covers, when the stream is accelerated.
READINGS_JUDGED = 8
FAR_OFF = 1.31  # A factor, up or down. It is just inside the range that is corrected as drift.
SAME_RATIO = 1.15
MAX_MISLEADING_RATIO = 5.0  # If the rate is mislabelled by more, the heart seems too slow for any verdict.
MAX_BACKLOG_S = 60.0
MAX_HEARD_SAMPLES = 200_000
REMEMBERED_JUDGEMENTS = 15  # Enough that an arousal does not change the decision.
IN_DOUBT = "sample rate in doubt"


class _Reading(NamedTuple):
    clock_s: float
    ratio: float
    steady_ratio: float  # The ratio, leaving out a backlog that is being cleared.


class RateCheck:
    """Corrects a stated sample rate that is far from the rate of arrival.

    It holds chunks back while their rate is suspect, and drops them while the true rate is unclear.
    """

    def __init__(self, speed: float) -> None:
        self.discarded = 0
        self._speed = speed
        self._reading_s = max(READING_S / speed, MIN_READING_S)
        self._held: list[Chunk] = []
        self._begin(math.nan)

    def _begin(self, stated_hz: float) -> None:
        """Start the check afresh for a new stated rate."""
        self.note = ""  # What the check has found, in words for the user.
        self.is_holding = self.in_doubt = False
        self._stated_hz = stated_hz
        self._true_hz: float | None = None
        self._ratio = 1.0  # The ratio that was last settled on.
        # The start and the sample count of the reading in progress.
        self._since_s, self._samples = math.nan, 0
        self._backlog_s = 0.0
        self._readings: list[_Reading] = []
        self._latest: deque[float] = deque(maxlen=2)
        # Whether to keep samples to find the heart rate in. A stream that keeps time needs none.
        self._is_listening = False
        self._heard: list[FloatArray] = []
        self._room = MAX_HEARD_SAMPLES
        # Estimates of a heartbeat's length, in samples.
        self._beats: deque[float] = deque(maxlen=REMEMBERED_JUDGEMENTS)

    def add(self, chunk: Chunk) -> list[Chunk]:
        """Take the next chunk in order, and return the chunks that can now be placed."""
        if chunk.rate_hz is None or math.isinf(self._speed):
            return [*self.release(), chunk]
        earlier = []
        if not _is_near(chunk.rate_hz / self._stated_hz, SAME_RATIO):
            earlier = self.release()
            self._begin(chunk.rate_hz)
        self._held.append(chunk)
        self._samples += chunk.skipped + len(chunk.values)
        # Boards do not print `!` at their sample rate.
        if chunk.restarted or math.isnan(self._since_s) or (chunk.lead_off and chunk.counter is None):
            self._since_s, self._samples = chunk.arrived_s, 0
        is_due = chunk.arrived_s - self._since_s >= self._reading_s
        if is_due:
            self._take_reading(chunk.arrived_s)
        if self._is_listening and self._room > 0 and not chunk.lead_off:
            self._heard.append(chunk.values)
            self._room -= len(chunk.values)
        if is_due:
            self._judge_if_due()
            latest = [ratio / self._ratio for ratio in self._latest]
            is_suspect = min(latest) > FAR_OFF or max(latest) < 1 / FAR_OFF
            self.is_holding = is_suspect and self._latest[-1] < MAX_MISLEADING_RATIO
        return earlier if self.is_holding else earlier + self.release()

    def release(self) -> list[Chunk]:
        """Return the held chunks, with their rate corrected if need be, or drop them if it is in doubt."""
        chunks, self._held, self.is_holding = self._held, [], False
        if self.in_doubt:
            self.discarded += len(chunks)
            return []
        for chunk in chunks:
            chunk.rate_hz = self._true_hz or chunk.rate_hz
        return chunks

    def _take_reading(self, now_s: float) -> None:
        """Record the ratio of the arrival rate to the stated rate since the last reading."""
        clock_s = now_s - self._since_s
        ratio = self._samples / self._stated_hz / self._speed / clock_s
        gained_s = (ratio / self._ratio - 1) * clock_s
        steady_ratio = self._ratio if 0 < gained_s <= self._backlog_s else ratio
        is_off = not _is_near(ratio / self._ratio, FAR_OFF)
        self._backlog_s = min(max(self._backlog_s - gained_s, 0), MAX_BACKLOG_S) if is_off else 0.0
        self._is_listening |= is_off
        self._readings.append(_Reading(clock_s, ratio, steady_ratio))
        self._latest.append(steady_ratio)
        self._since_s, self._samples = now_s, 0

    def _judge_if_due(self) -> None:
        """Once enough readings have gathered, judge the rate if it has been off, and start a new set."""
        readings, clock_s = self._readings, sum(each.clock_s for each in self._readings)
        if len(readings) < 2 or clock_s < READINGS_JUDGED * self._reading_s:
            return
        if self._is_listening:
            mean = sum(each.ratio * each.clock_s for each in readings) / clock_s
            self._judge(mean, median_high(each.steady_ratio for each in readings))
        self._readings, self._heard, self._room = [], [], MAX_HEARD_SAMPLES
        self._is_listening = self._ratio != 1

    def _judge(self, mean: float, middle: float) -> None:
        """Decide whether the stated rate is right, is to be corrected, belongs to a replay, or is in doubt.

        `mean` and `middle` are the mean and the median of the latest ratios.
        """
        # A burst or a stall moves the ratios' mean or their median, and a wrong rate moves both alike.
        has_moved = not any(_is_near(ratio / self._ratio, SAME_RATIO) for ratio in (mean, middle))
        if has_moved and _is_near(mean / middle, FAR_OFF):
            self._ratio = 1.0 if _is_near(mean, FAR_OFF) or _is_near(middle, FAR_OFF) else mean
            self._true_hz, self.in_doubt, self.note = None, False, ""
            self._beats.clear()
        if self._ratio == 1:
            return
        stated_hz, arriving_hz = self._stated_hz, usual_rate_hz(self._stated_hz * self._ratio, within=0.02)
        if beat := samples_per_beat(np.concatenate([[], *self._heard]), stated_hz, arriving_hz):
            self._beats.append(beat)
        if not self._beats:
            return
        as_stated, as_arriving = (suits_a_sleeper(median(self._beats), hz) for hz in (stated_hz, arriving_hz))
        is_clear = as_arriving and (not as_stated or self._true_hz is not None)
        is_clear &= MIN_RATE_HZ <= arriving_hz <= MAX_LINK_RATE_HZ
        if self._ratio > 1:
            is_replay = not as_arriving and (as_stated or self._ratio > MAX_MISLEADING_RATIO)
        else:
            is_replay = as_stated and self._speed > 1  # A fast replay whose sender cannot keep up.
        self._true_hz = arriving_hz if is_clear else None
        self.in_doubt = not (is_clear or is_replay)
        self.note = f"{arriving_hz:.0f} samples arrive a second, not {stated_hz:.0f}: "
        if is_clear:
            self.note += "the rate is corrected"
        else:
            self.note += "taken for a replay" if is_replay else "mend the rate, or give a replay's --speed"


def _is_near(ratio: float, factor: float) -> bool:
    """Tell whether `ratio` is within `factor` of 1, in either direction."""
    return 1 / factor <= ratio <= factor
