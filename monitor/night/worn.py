"""Work out when the strap was worn, from when it gave a heartbeat."""

import math
from collections import deque
from typing import TYPE_CHECKING

from monitor.ecg import GOOD_QUALITY
from monitor.events import Ending, FloatArray
from monitor.events.rhythm import PAUSE_S
from monitor.timebase.spans import NOT_RECORDED

if TYPE_CHECKING:
    from monitor.night.record import Night

# The strap counts as off after this long with no heartbeat. Most trips to the bathroom are shorter.
OFF_AFTER_S = 600.0
# A night that is stopped longer than this after its last heartbeat is cut back to that beat.
LEAST_TAIL_S = 60.0
MARGIN_S = 1.0  # Kept before the first beat and after the last, so that their waves are whole.
# A heartbeat needs this many good beats in a run. About 85 % of beats are good in an arrhythmia, and 33 % of
# those detected from a loose electrode.
RUN_BEATS, GOOD_IN_RUN = 16, 12
LEAD_OFF = "lead-off"  # The reason for a gap in which the device was still sending.
# A device that sends for this long after the last heartbeat has lost contact with the skin, not its link.
SENT_ON_S = 15.0


class Heartbeat:
    """Tracks when a real heartbeat was present, ignoring the stray beats that are detected in noise."""

    def __init__(self) -> None:
        self.last_s = -math.inf  # The latest beat that came from a heart.
        self.first_s = math.inf  # The first such beat since the strap was last off.
        self._run: deque[tuple[float, bool]] = deque(maxlen=RUN_BEATS)

    def add(self, time_s: float, quality: float) -> None:
        """Take a detected beat, and accept it as a heartbeat if it and most of the last 16 are good."""
        run = self._run
        run.append((time_s, quality >= GOOD_QUALITY))
        is_run = len(run) == RUN_BEATS and time_s - run[0][0] <= RUN_BEATS * PAUSE_S
        if is_run and run[-1][1] and sum(is_good for _, is_good in run) >= GOOD_IN_RUN:
            if run[0][0] - self.last_s > OFF_AFTER_S:
                self.first_s = run[0][0]
            self.last_s = time_s

    def hear(self, time_s: float) -> None:
        """Take other evidence that a heart was there at `time_s`."""
        self.first_s, self.last_s = min(self.first_s, time_s), max(self.last_s, time_s)


def worn_stretches(times_s: FloatArray, quality: FloatArray) -> list[tuple[float, float]]:
    """Return the start and the end, in seconds, of each stretch in which the strap was worn."""
    heartbeat, ends_s = Heartbeat(), {}
    for beat in zip(times_s.tolist(), quality.tolist(), strict=True):
        heartbeat.add(*beat)
        ends_s[heartbeat.first_s] = heartbeat.last_s
    return [
        (max(first_s - MARGIN_S, 0.0), last_s + MARGIN_S) for first_s, last_s in ends_s.items() if last_s > 0
    ]


def recorded_stretches(night: "Night") -> list[tuple[float, float]]:
    """Return the stretches of a night that were recorded, which lie between the holes that a join left."""
    holes_s = (
        end_s for gap in night.gaps if gap.reason == NOT_RECORDED for end_s in (gap.start_s, gap.end_s)
    )
    edges_s = [0.0, *holes_s, night.duration_s]
    return list(zip(edges_s[::2], edges_s[1::2], strict=True))


def ending_at(night: "Night", end_s: float) -> Ending:
    """Return why a live night that is cut off at `end_s` ended, judging by what follows that moment."""
    after = night.between(end_s, min(end_s + OFF_AFTER_S, night.duration_s))
    silent_s = sum(gap.end_s - gap.start_s for gap in after.gaps if gap.reason != LEAD_OFF)
    return ending_after(after.duration_s - silent_s)


def ending_after(sent_on_s: float) -> Ending:
    """Return why a night ended, given how long its device kept sending after the last heartbeat."""
    return "no_heartbeat" if sent_on_s > SENT_ON_S else "link_lost"
