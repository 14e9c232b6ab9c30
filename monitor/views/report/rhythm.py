"""A stretch of a night's irregular heartbeat, for a doctor to read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.formats.recording import Recording
from monitor.hrv.assessability import EARLY_BEATS, IRREGULAR, LONGEST_RR_S
from monitor.night import Night
from monitor.night.cautions import IRREGULAR_RHYTHM, has_caution
from monitor.views.report.charts import Axis, Tick, TimeAxis, dots, line
from monitor.views.report.close_ups import ECG_S, read_strips

SHOWN_S = 120.0


@dataclass(frozen=True)
class RhythmStrip:
    """A chart of two minutes of RR intervals, with 15 s of the ECG. Its strings are SVG paths."""

    start_s: float
    end_s: float
    ticks: Sequence[Tick]
    axis: Axis
    intervals: str
    beats: str
    ecg_start_s: float
    ecg: str  # Empty where there is no ECG.


def rhythm_strip(night: Night, recording: Recording | None, time_axis: TimeAxis) -> RhythmStrip | None:
    """Chart the two minutes in which the rhythm was most often irregular and the signal was best.

    Return None for a night without the caution about an irregular rhythm, or with no intervals to show.
    """
    if not has_caution(night, IRREGULAR_RHYTHM) or not night.epochs:
        return None
    merits = [
        1 + epoch.vitals.quality if epoch.reason in (IRREGULAR, EARLY_BEATS) else 0.0
        for epoch in night.epochs
    ]
    width = min(len(merits), max(1, round(SHOWN_S / night.epochs[0].duration_s)))
    start_s = night.epochs[int(np.convolve(merits, np.ones(width), "valid").argmax())].start_s
    times_s = night.heartbeats.times_s
    times_s = times_s[(times_s >= start_s) & (times_s <= start_s + SHOWN_S)]
    rr_ms = np.where(np.diff(times_s) <= LONGEST_RR_S, 1000 * np.diff(times_s), np.nan)
    if not np.isfinite(rr_ms).any():
        return None
    axis = Axis.around(np.nanmin(rr_ms), np.nanmax(rr_ms))
    ecg_start_s = start_s + (SHOWN_S - ECG_S) // 2
    return RhythmStrip(
        start_s,
        start_s + SHOWN_S,
        time_axis.ticks(start_s, start_s + SHOWN_S, 6),
        axis,
        line(times_s[1:], rr_ms, axis),
        dots(times_s[1:], rr_ms, axis),
        ecg_start_s,
        read_strips(recording, [ecg_start_s])[0] if recording else "",
    )
