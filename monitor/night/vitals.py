"""A night's sleeping heart rate, heart rate variability and breathing rate, one figure each."""

from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray, Summary

LEAST_EPOCHS = 60  # Half an hour. A breathing rate from a few minutes of ECG does not speak for a night.


class NightVitals(NamedTuple):
    """A night's heart rate, and the medians over its assessed epochs. Each is None if too few had it."""

    heart_rate_bpm: float | None = None
    rmssd_ms: float | None = None
    breathing_rate_bpm: float | None = None


def night_vitals(rows: FloatArray, night: Summary | None = None) -> NightVitals:
    """Return the medians of a table that has a row for each epoch and the columns of `NightVitals`.

    The heart rate is the mean of the `night`'s rhythm instead, so that every screen gives the same figure.
    A recording with a rest period keeps the median, since its mean takes in waking hours.
    """
    columns = (column[column > 0] for column in rows.T)
    medians = NightVitals(
        *(round(float(np.median(values)), 1) if len(values) >= LEAST_EPOCHS else None for values in columns)
    )
    if night and night.rhythm and night.rhythm.mean_hr_bpm and not night.rest_period:
        return medians._replace(heart_rate_bpm=round(night.rhythm.mean_hr_bpm, 2))
    return medians
