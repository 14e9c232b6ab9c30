"""Decide whether a strap's signal is good enough to sleep on."""

from typing import Literal, TypeAlias

from monitor.ecg import GOOD_QUALITY
from monitor.night.excerpt import Excerpt
from monitor.night.live_status import LiveStatus

CHECKED_S = 30.0  # The check looks back this far, so that a strap which is mended soon passes it.
SHORTEST_S = 15.0  # Less signal than this is too little to judge.
MOST_LOST_SHARE = 0.05
# The least mean quality of the beats. Wide beats lower it a little, and a loose electrode far more.
LEAST_QUALITY = 0.75
STALLED_S = 6.0  # Twice the longest time between a recorder's commits.
MOST_LAG_S = 5.0

Strap: TypeAlias = Literal[
    "stopped",  # Its monitor has ended, has died or hangs.
    "unreached",  # Nothing arrives from it.
    "no contact",  # It sends, but there is no heartbeat in that.
    "late",  # What is known of it is not of the present.
    "checking",
    "heart",  # The signal is clean, but the heart is too slow or too fast for breathing to be judged.
    "patchy",
    "noisy",
    "good",
]


def check_strap(live: LiveStatus, recent: Excerpt | None, still_s: float | None) -> Strap:
    """Judge the strap of a device whose monitor is running.

    `recent` is the last `CHECKED_S` of its open night, if it has one. `still_s` is the time since that night
    was seen to grow, or None if that is not known yet. Only a night that is growing can be called good.
    """
    status = live.status
    if status.link.state not in ("live", "lead-off"):
        return "unreached"
    if status.lag_s > MOST_LAG_S or (still_s or 0.0) > STALLED_S:
        return "late"
    if live.has_heart_fault:
        return "heart"
    if live.trouble:
        return "no contact"
    if recent is None or still_s is None or recent.end_s - recent.start_s < SHORTEST_S:
        return "checking"
    if recent.lost_share() > MOST_LOST_SHARE:
        return "patchy"
    # The vitals' quality counts the time without beats too, so it is lowered by a heart that pauses.
    qualities = recent.heartbeats.quality[recent.heartbeats.times_s >= recent.start_s]
    is_clean = len(qualities) > 0 and qualities.mean() >= LEAST_QUALITY
    return "good" if is_clean and status.vitals.quality >= GOOD_QUALITY else "noisy"
