"""A night's sleeping heart rate, heart rate variability and breathing rate, one figure each."""

from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray

LEAST_EPOCHS = 60  # Half an hour. A breathing rate from a few minutes of ECG does not speak for a night.


class NightVitals(NamedTuple):
    """The medians over a night's assessed epochs. Each is None where too few epochs had it."""

    heart_rate_bpm: float | None = None
    rmssd_ms: float | None = None
    breathing_rate_bpm: float | None = None


def night_vitals(rows: FloatArray) -> NightVitals:
    """Return the medians of a table that has a row for each epoch and the columns of `NightVitals`."""
    columns = (column[column > 0] for column in rows.T)
    return NightVitals(
        *(round(float(np.median(values)), 1) if len(values) >= LEAST_EPOCHS else None for values in columns)
    )
