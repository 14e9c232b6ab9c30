"""Classify each second of a signal by the fault that would explain a lack of heartbeats in it."""

import numpy as np

from monitor.ecg.grid import GRID_HZ
from monitor.events import FloatArray
from monitor.kernels import kernel, stage

FAULTS = ("no signal", "flat line", "mains hum", "not an ECG", "noisy signal")
MISSING, FLAT, HUM, FOREIGN, OTHER = range(len(FAULTS))
# These two are the heart's faults, and not the signal's. `flutter.py` and `morphology.py` find them.
FLUTTER, UNUSUAL_BEATS = "very fast, wide rhythm", "many beats of unusual shape"

SECOND = round(GRID_HZ)
FLAT_SHARE = 0.8  # Even a coarsely digitised ECG moves for more than a fifth of each second.
HUM_PURITY = 0.9  # A tone above 31 Hz scores 1, white noise at most 0.71, and an ECG below zero.
TONE_PURITY = 0.99  # A slower tone scores near -1, and is recognised by a score under -0.99.


@kernel(fastmath={"reassoc"})
def count_faults(raw: FloatArray, seconds: FloatArray) -> None:
    """Classify each whole second of `raw`, and add 1 to that fault's count in `seconds`.

    `seconds` is indexed like `FAULTS`. Every second is given the fault that would explain it if it had no
    heartbeat, so a good ECG counts as `OTHER`.
    """
    for first in range(0, len(raw) - SECOND + 1, SECOND):
        second = raw[first:]
        missing = still = 0
        product = power = neighbour_power = 0.0
        for i in range(SECOND - 3):
            step = second[i + 2] - second[i + 1]
            # A pure tone's steps are in proportion to the sum of the steps on either side.
            neighbours = second[i + 3] - second[i] - step
            missing += np.isnan(step)
            still += step == 0
            product += step * neighbours
            power += step * step
            neighbour_power += neighbours * neighbours
        purity = product / (np.sqrt(power) * np.sqrt(neighbour_power))
        if missing > SECOND / 2:
            seconds[MISSING] += 1
        elif still > FLAT_SHARE * (SECOND - missing):
            seconds[FOREIGN if _holds_two_levels(second) else FLAT] += 1
        elif -purity > HUM_PURITY:
            seconds[HUM] += 1
        else:
            seconds[FOREIGN if purity > TONE_PURITY else OTHER] += 1


@stage()
def _holds_two_levels(second: FloatArray) -> bool:
    """Tell whether a second of signal rests at two different levels, as a square wave does.

    A flat line that flickers does not, as it comes straight back.
    """
    lowest, highest = np.inf, -np.inf
    for i in range(SECOND - 2):
        if second[i] == second[i + 1] == second[i + 2]:
            lowest, highest = min(lowest, second[i]), max(highest, second[i])
    return lowest < highest
