"""Tell a recording of someone who was up and about from a sleep by day.

The heartbeat alone does not measure sleep. But a waking heart is faster than the same heart asleep, so a
daytime recording is judged against that person's other recordings.
"""

from collections.abc import Sequence
from datetime import timedelta
from statistics import median

from monitor.night.assessment import is_well_covered
from monitor.night.calendar import BREAK_S, DAY_HOURS
from monitor.night.entry import Entry
from monitor.night.local_time import moment_after, seconds_between

NEARBY = timedelta(days=28)  # Only recordings this near in date are compared.
# Shares of a sleeping heart rate. Of 26 Holter days, the waking hours were 1.07 to 1.65 times as fast as the
# rest period, and 24 were over 1.15.
WAKING_RATE = 1.15
RESTING_RATE = 0.97  # A recording that follows straight on from a night is sleep only if slower than this.


def may_be_waking(entry: Entry) -> bool:
    """Tell whether a recording is centred between 09:00 and 21:00, and the user has not trimmed it."""
    return _is_by_day(entry) and entry.trim_s is None and not entry.simulated


def is_waking(entry: Entry, others: Sequence[Entry]) -> bool:
    """Tell whether a recording by day does not look like rest, given the same person's other recordings.

    That is so if most of it was spent upright, if it follows straight on from a whole night without the heart
    slowing, or if the heart was much faster than in the person's nights and showed no clear apnea.
    """
    if not may_be_waking(entry):
        return False
    summary = entry.summary
    upright_min = sum(time.total_min for time in summary.positions if time.position == "upright")
    if 60 * upright_min > summary.duration_s / 2 and not summary.rest_period:
        return True
    if summary.median_hr_bpm is None:
        return False

    nights = [
        other
        for other in others
        if other.id != entry.id and abs(other.date - entry.date) <= NEARBY and _can_compare(other)
    ]
    if before := [night.summary.median_hr_bpm or 0.0 for night in nights if _runs_into(night, entry)]:
        return summary.median_hr_bpm >= RESTING_RATE * before[-1]
    sleeping_bpm = [night.summary.median_hr_bpm or 0.0 for night in nights if not _is_by_day(night)]
    if not sleeping_bpm or summary.screening == "likely":
        return False
    return summary.median_hr_bpm > WAKING_RATE * median(sleeping_bpm)


def _can_compare(night: Entry) -> bool:
    """Tell whether a recording is a real, whole night with a known time and heart rate."""
    has_rate = night.summary.median_hr_bpm is not None
    return has_rate and bool(night.true_start) and not night.simulated and is_well_covered(night.summary)


def _is_by_day(entry: Entry) -> bool:
    """Tell whether the middle of a recording, or of its rest period, lies between 09:00 and 21:00."""
    if entry.true_start is None:
        return False
    rest = entry.summary.rest_period
    middle_s = (rest.start_s + rest.end_s) / 2 if rest else entry.summary.duration_s / 2
    return moment_after(entry.true_start, middle_s).hour in DAY_HOURS


def _runs_into(night: Entry, entry: Entry) -> bool:
    """Tell whether `entry` began within an hour of the end of `night`, before any trim."""
    whole = night.whole
    if not (whole.true_start and entry.true_start):
        return False
    return abs(seconds_between(whole.true_start, entry.true_start) - whole.summary.duration_s) < BREAK_S
