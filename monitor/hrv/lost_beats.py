"""Decide which intervals truly lie between two heartbeats, and which may have lost some.

Every heart rate that the monitor gives is taken over the true intervals, so lost time never slows it.
"""

import numpy as np

from monitor.ecg import GOOD_QUALITY
from monitor.events import FloatArray
from monitor.events.rhythm import LOST, PAUSE_S, SHOWN, TIMED
from monitor.kernels import kernel

SHORTEST_S = 0.2  # The ventricles cannot depolarise again sooner.
NEIGHBOURS = 6  # An interval is compared with this many on each side.
# An interval this many times as long as most of its neighbours has lost a beat. The wait after an early beat
# is shorter, and in bigeminy half of the neighbours are as long.
TOO_LONG = 1.65
# Where samples are known to be missing, it is enough that an interval is so much longer than this many.
BROKEN_TOO_LONG, BROKEN_WITNESSES = 1.5, 2


@kernel()
def settle_intervals(times_s: FloatArray, quality: FloatArray, seen: FloatArray) -> FloatArray:
    """Return `LOST`, `TIMED` or `SHOWN` for the interval that ends at each beat.

    `seen` is what the signal showed of each interval, in the same codes. One that was `SHOWN` stays so. Any
    other is judged by its length, and more strictly if samples were `LOST` from it.
    """
    count = len(times_s)
    settled = np.full(count, float(LOST))
    for i in range(1, count):
        rr_s = times_s[i] - times_s[i - 1]
        if seen[i] == SHOWN:
            settled[i] = SHOWN
        elif SHORTEST_S <= rr_s <= PAUSE_S and min(quality[i], quality[i - 1]) >= GOOD_QUALITY:
            first, end = max(i - NEIGHBOURS, 1), min(i + NEIGHBOURS + 1, count)
            limit_s, shorter = rr_s / (BROKEN_TOO_LONG if seen[i] == LOST else TOO_LONG), 0
            for j in range(first, end):
                shorter += times_s[j] - times_s[j - 1] < limit_s
            if shorter < (BROKEN_WITNESSES if seen[i] == LOST else (end - first + 1) // 2):
                settled[i] = TIMED
    return settled
