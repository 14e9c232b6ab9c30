"""Read short strips of a night's ECG, and label their beats."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from monitor.events import FloatArray, Gap, Samples
from monitor.formats.recording import Recording
from monitor.night import Heartbeats
from monitor.timebase.spans import spans
from monitor.views.report.charts import Axis, Tick, line

ECG_S = 15.0  # The length of a strip.
MAX_ECG_POINTS = 4000


@dataclass(frozen=True)
class EcgStrip:
    """Fifteen seconds of ECG."""

    path: str  # An SVG path, whose x coordinates are in milliseconds.
    labels: list[Tick]  # The class of each beat. A night from an earlier release has none.


def read_strips(
    recording: Recording | None, beats: Heartbeats, starts_s: Collection[float]
) -> dict[float, EcgStrip]:
    """Return the strip from each start, by that start. A start with no ECG is left out.

    The recording is read once, and only the strips are kept in memory.
    """
    if not (recording and recording.sample_rate_hz and starts_s):
        return {}
    parts: dict[float, list[FloatArray]] = {start_s: [] for start_s in starts_s}
    for span in spans(recording.blocks()):
        block = span.block
        if isinstance(block, Gap):
            for strip in filter(None, parts.values()):  # A NaN breaks the line of each strip that has begun.
                strip.append(np.array([[0.0], [np.nan]]))
        for start_s, strip in parts.items():
            if isinstance(block, Samples) and start_s < span.end_s and span.start_s < start_s + ECG_S:
                offsets_s = span.start_s - start_s + np.arange(len(block.values)) / block.sample_rate_hz
                strip.append(np.array([offsets_s, block.values])[:, (offsets_s >= 0) & (offsets_s < ECG_S)])
        if span.end_s > max(starts_s) + ECG_S:
            break
    paths = {start_s: _ecg_path(*np.hstack(strip)) for start_s, strip in parts.items() if strip}
    return {start_s: EcgStrip(path, _labels(beats, start_s)) for start_s, path in paths.items() if path}


def _labels(beats: Heartbeats, start_s: float) -> list[Tick]:
    """Return the class of each beat of a strip, with its distance from the strip's left edge."""
    if beats.label_codes is None:
        return []
    inside = slice(*beats.times_s.searchsorted([start_s, start_s + ECG_S]))
    return [
        Tick(round(100 * (time_s - start_s) / ECG_S, 2), label)
        for time_s, label in zip(beats.times_s[inside].tolist(), beats.labels[inside].tolist(), strict=True)
    ]


def _ecg_path(offsets_s: FloatArray, values: FloatArray) -> str:
    """Return an SVG path of ECG samples, scaled to fill the chart and thinned to `MAX_ECG_POINTS`."""
    present = values[np.isfinite(values)]
    if not len(present):
        return ""
    margin = 0.06 * float(np.ptp(present)) or 1.0
    axis = Axis(float(present.min()) - margin, float(present.max()) + margin, margin)
    every = math.ceil(len(values) / MAX_ECG_POINTS)
    return line(np.rint(1000 * offsets_s[::every]), values[::every], axis)
