"""Tell an early beat by its timing.

An early beat comes suddenly, and the rhythm returns as suddenly after it. Breathing and the surges of apnea
can shorten the intervals as much, but they do so over several beats.
"""

from monitor.ecg import GOOD_QUALITY
from monitor.events import FloatArray
from monitor.events.rhythm import EARLY, LOST, NORMAL, PAUSE_S, UNSURE, WIDE
from monitor.kernels import kernel, stage

LOOK_BACK, USUAL_INTERVALS = 12, 3  # The usual interval is the mean of the last few among so many.
SOONER = 0.85  # An early beat's interval is under this share of both the usual one and the one before.
REBOUND = 1.2  # The interval after the last early beat is this many times as long as that beat's.
LONGEST_BURST = 4  # More early beats in a row must be a tachycardia: this much sooner, and this fast.
MUCH_SOONER, TACHYCARDIA_S = 0.7, 0.55
# A false beat splits an interval in two. Its halves add up to the usual one within this share.
SPLIT = 0.12


@kernel()
def mark_early(
    times_s: FloatArray,
    quality: FloatArray,
    intervals: FloatArray,
    irregular: FloatArray,
    classes: FloatArray,
    first: int,
    end: int,
) -> None:
    """Give each beat from `first` up to `end` that is not wide its class, in place in `classes`.

    `irregular` has a value for each of those beats. No beat is early in an irregular rhythm.
    """
    for i in range(first, end):
        if classes[i] == WIDE:
            continue
        classes[i] = NORMAL if quality[i] >= GOOD_QUALITY else UNSURE
        if i < 2 or i + 1 == len(times_s) or intervals[i] == LOST or irregular[i - first]:
            continue
        rr_s, before_s = times_s[i] - times_s[i - 1], times_s[i - 1] - times_s[i - 2]
        if classes[i - 1] == EARLY and rr_s < REBOUND * before_s:
            if rr_s < max(TACHYCARDIA_S, SOONER * _usual_s(times_s, intervals, classes, i)):
                classes[i] = EARLY
        elif rr_s < SOONER * before_s and classes[i - 1] != UNSURE:
            classes[i] = _class_of_sudden(times_s, i, _usual_s(times_s, intervals, classes, i))


@stage()
def _usual_s(times_s: FloatArray, intervals: FloatArray, classes: FloatArray, i: int) -> float:
    """Return the mean of the last few intervals that end at a normal beat before beat `i`, or 0 if none."""
    total_s, count = 0.0, 0
    for j in range(i - 1, max(i - LOOK_BACK, 0), -1):
        if intervals[j] == LOST and times_s[j] - times_s[j - 1] > PAUSE_S:
            break  # The rate may have changed gradually during lost time.
        if intervals[j] != LOST and classes[j] == NORMAL and count < USUAL_INTERVALS:
            # The wait after an early beat is long, so it shares its time with that beat's interval.
            beats = 2 if j > 1 and classes[j - 1] != NORMAL and intervals[j - 1] != LOST else 1
            total_s += (times_s[j] - times_s[j - beats]) / beats
            count += 1
    return total_s / count if count else 0.0


@stage()
def _class_of_sudden(times_s: FloatArray, i: int, usual_s: float) -> int:
    """Return the class of beat `i`, whose interval is suddenly shorter than the one before."""
    rr_s = times_s[i] - times_s[i - 1]
    if rr_s >= SOONER * usual_s:
        return NORMAL
    is_fast = rr_s < min(MUCH_SOONER * usual_s, TACHYCARDIA_S)
    for j in range(i + 1, min(i + LONGEST_BURST + 1, len(times_s))):
        next_s = times_s[j] - times_s[j - 1]
        if j == i + 1 and abs(rr_s + next_s - usual_s) < SPLIT * usual_s and next_s > REBOUND * rr_s:
            return UNSURE
        if next_s > REBOUND * (times_s[j - 1] - times_s[j - 2]):
            is_split = j == i + 2 and abs(times_s[i + 1] - times_s[i - 1] - usual_s) < SPLIT * usual_s
            return UNSURE if is_split else EARLY
        if next_s >= SOONER * usual_s:
            return NORMAL
        is_fast &= next_s < TACHYCARDIA_S
    return EARLY if is_fast else NORMAL
