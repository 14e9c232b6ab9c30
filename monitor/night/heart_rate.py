"""The heart rate beat by beat, as every chart shows it."""

import numpy as np

from monitor.events import FloatArray
from monitor.events.rhythm import LOST
from monitor.night.parts import Heartbeats


def beat_rates_bpm(beats: Heartbeats) -> FloatArray:
    """Return the rate of the interval that ends at each beat, or NaN where beats may be lost from it.

    A pause that the ECG shows has its true, very slow rate.
    """
    rr_s = np.diff(beats.times_s, prepend=-np.inf)
    return np.where(
        (beats.intervals != LOST) & (rr_s > 0) & (rr_s < np.inf), 60 / np.maximum(rr_s, 1e-9), np.nan
    )


def mean_rate_bpm(rates_bpm: FloatArray) -> float | None:
    """Return the number of beats over the time that their intervals cover, given each beat's rate or NaN."""
    known = rates_bpm[np.isfinite(rates_bpm)]
    return float(len(known) / (1 / known).sum()) if len(known) else None
