"""Label each second of a stretch from its recorded breathing, where the scorers marked only whole epochs."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, percentile_filter, uniform_filter1d

from monitor.errors import InputError
from monitor.events import FloatArray, Samples
from monitor.formats import open_recording
from monitor.methods import wavelet
from monitor.methods.method import Example, Labels
from monitor.methods.series import runs_of
from monitor.training.method_cases import Case

BREATHING_CHANNEL = 2
BREATHING_RATE_HZ = 2
BREATH_S = 5  # The span over which a breath's depth is measured.
# The baseline is the depth of the breaths between events: this percentile of the depth over this time.
BASELINE_S, BASELINE_PERCENTILE = 120, 75
REDUCED = 0.7  # Breathing is shallow under this share of the baseline. A hypopnea is a fall of 30 % or more.
REACH_S = 30  # An event is marked in one epoch and may run on into the next.


def recorded_breathing(case: Case) -> FloatArray:
    """Read the record's breathing signal, smoothed and resampled to `BREATHING_RATE_HZ`."""
    recording = open_recording(case.record.ecg or "", channel=BREATHING_CHANNEL)
    if recording.sample_rate_hz is None:
        raise InputError(f"{case.record.name} has no breathing signal. Copy its .dat file again.")
    values = np.concatenate([block.values for block in recording.blocks() if isinstance(block, Samples)])
    present = np.flatnonzero(np.isfinite(values))
    smooth = uniform_filter1d(values[present], round(recording.sample_rate_hz / BREATHING_RATE_HZ))
    times_s = (np.arange(len(case.labels) * BREATHING_RATE_HZ) + 0.5) / BREATHING_RATE_HZ
    return np.asarray(np.interp(times_s, present / recording.sample_rate_hz, smooth))


def time_events(breathing: FloatArray, epoch_labels: Labels) -> Labels:
    """Label each second as apnea where breathing is shallow in a run that touches an epoch scored as apnea.

    `epoch_labels` holds the scorers' label for each second. Scored apnea with no shallow breathing nearby is
    left unscored.
    """
    span = BREATH_S * BREATHING_RATE_HZ
    depth = maximum_filter1d(breathing, span) - minimum_filter1d(breathing, span)
    shallow = depth < REDUCED * percentile_filter(depth, BASELINE_PERCENTILE, BASELINE_S * BREATHING_RATE_HZ)
    # The depth stays high until a whole span has cleared the last full breath, so give that time back.
    shallow = maximum_filter1d(shallow, span)[::BREATHING_RATE_HZ]
    marked, in_event = epoch_labels == 1, np.zeros(len(epoch_labels), bool)
    for start, end in runs_of(shallow):
        in_event[start:end] = end - start >= wavelet.MIN_EVENT_S and marked[start:end].any()
    unexplained = marked & ~maximum_filter1d(in_event, 2 * REACH_S)
    return np.select([in_event, unexplained | (epoch_labels < 0)], [1, -1], 0).astype(np.int8)


def timed_example(case: Case) -> Example[wavelet.Signals]:
    """Return a sleep-ecg stretch as a wavelet example, with a label for each second and not each epoch.

    Sakai labels a second as apnea where the airflow is absent or reduced. A rule does the same here with the
    recorded breathing, and only beside epochs that the scorers marked. These labels are model-labelled.
    """
    return replace(
        case.example("wavelet"), labels=time_events(recorded_breathing(case), case.labels), timed=True
    )
