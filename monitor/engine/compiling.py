"""Have numba compile the engine before a stream needs it."""

import numpy as np

from monitor.arrhythmia.tally import RhythmTally
from monitor.engine.monitor import Monitor
from monitor.events import Gap
from monitor.hrv.split_intervals import SplitCounter
from monitor.model import ModelSource


def warm_up(model: ModelSource = None) -> None:
    """Compile or load every kernel now, so that none does so in the middle of a stream."""
    rate_hz, duration_s = 100.0, 240
    seconds = np.arange(duration_s * rate_hz) / rate_hz
    phase = (seconds + 0.3 * np.sin(seconds / 6)) % 1  # A beat a second, with enough drift to be judged.
    monitor = Monitor(rate_hz, model, labels=True)
    monitor.feed(np.exp(-(((phase - 0.5) / 0.015) ** 2)) + 0.3 * np.exp(-(((phase - 0.75) / 0.06) ** 2)))
    # Reading `fault` runs the kernels behind the live vitals.
    monitor.fault  # noqa: B018
    monitor.feed(Gap(1.0))
    monitor.finish()
    RhythmTally().rhythm()
    SplitCounter().add(seconds[:1])
