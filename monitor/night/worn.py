"""When the strap was worn, by the heartbeat that it gave."""

import math
from collections import deque

from monitor.ecg import GOOD_QUALITY
from monitor.events import Ending, FloatArray
from monitor.hrv.intervals import MAX_RR_S

OFF_AFTER_S = 600.0  # With no heartbeat. Most trips to the bathroom are shorter.
LEAST_TAIL_S = 60.0  # With no heartbeat, for a night that is stopped to lose its end.
MARGIN_S = 1.0  # Around the first and the last beat, which keeps their waves whole.
# An arrhythmia leaves 85 % of its beats good, and a loose electrode makes 33 % of its own so.
RUN_BEATS, GOOD_IN_RUN = 16, 12
LEAD_OFF = "lead-off"  # The reason for a gap in which the device was still sending.
SENT_ON_S = (
    15.0  # A device that sends for this long after the last heartbeat has lost the heart, not its link.
)


class Heartbeat:
    """Tells a heart's beats from the stray ones of noise."""

    def __init__(self) -> None:
        self.last_s = -math.inf  # The latest beat that was a heart's,
        self.first_s = math.inf  # and the first, since any time off.
        self._run: deque[tuple[float, bool]] = deque(maxlen=RUN_BEATS)

    def add(self, time_s: float, quality: float) -> None:
        run = self._run
        run.append((time_s, quality >= GOOD_QUALITY))
        is_run = len(run) == RUN_BEATS and time_s - run[0][0] <= RUN_BEATS * MAX_RR_S
        if is_run and run[-1][1] and sum(is_good for _, is_good in run) >= GOOD_IN_RUN:
            if run[0][0] - self.last_s > OFF_AFTER_S:
                self.first_s = run[0][0]
            self.last_s = time_s


def worn_stretches(times_s: FloatArray, quality: FloatArray) -> list[tuple[float, float]]:
    """The start and the end of each time that the strap was on."""
    heartbeat, ends_s = Heartbeat(), {}
    for beat in zip(times_s.tolist(), quality.tolist(), strict=True):
        heartbeat.add(*beat)
        ends_s[heartbeat.first_s] = heartbeat.last_s
    return [
        (max(first_s - MARGIN_S, 0.0), last_s + MARGIN_S) for first_s, last_s in ends_s.items() if last_s > 0
    ]


def ending_after(sent_on_s: float) -> Ending:
    """Of a night whose device went on sending for this long after the last heartbeat."""
    return "no_heartbeat" if sent_on_s > SENT_ON_S else "link_lost"
