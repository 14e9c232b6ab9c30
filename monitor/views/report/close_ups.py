"""The heart rate and ECG around a night's strongest episodes, with a quiet stretch to compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.views.report.charts import Axis, Tick, TimeAxis, dots, line
from monitor.views.report.ecg_strips import ECG_S
from monitor.views.report.lanes import Run, oxygen_axis, verdict_paths

EPISODES = 3
HEART_S = 360.0  # The length of a close-up, which holds about six cycles of apnea.
SURGE_BEATS = 5  # A surge is measured as the rise in heart rate over this many beats.
SHORTEST_QUIET_S = 120.0


@dataclass(frozen=True)
class CloseUp:
    """The charts of six minutes around one run of epochs. Its strings are SVG paths."""

    run: Run
    start_s: float
    end_s: float
    ticks: list[Tick]
    axis: Axis
    heart: str
    surges: str
    verdicts: dict[str, str]
    oxygen_axis: Axis
    oxygen: str  # Empty where there is no SpO2 reading.
    lowest_bpm: float
    highest_bpm: float
    ecg_start_s: float


class _View(NamedTuple):
    """The stretch of a run that is to be shown, with its beats."""

    run: Run
    start_s: float
    times_s: FloatArray
    rates_bpm: FloatArray


def close_ups(
    runs: Sequence[Run],
    times_s: FloatArray,
    rates_bpm: FloatArray,
    saturations: tuple[FloatArray, FloatArray],
    time_axis: TimeAxis,
) -> list[CloseUp]:
    """Return close-ups of up to three of the strongest episodes of apnea, and of a quiet stretch.

    With no episode to show, there are none. All share the same axes, so that they can be compared.
    """
    views = []
    for run, centre_s in _chosen(runs):
        start_s = max(0.0, min(centre_s - HEART_S / 2, runs[-1].end_s - HEART_S))
        inside = (times_s >= start_s) & (times_s <= start_s + HEART_S)
        if np.isfinite(rates_bpm[inside]).any():
            views.append(_View(run, start_s, times_s[inside], rates_bpm[inside]))
    if not any(view.run.label == "apnea" for view in views):
        return []
    shown_bpm = np.concatenate([view.rates_bpm for view in views])
    axis = Axis.around(np.nanmin(shown_bpm), max(np.nanmax(shown_bpm), np.nanmin(shown_bpm) + 20))
    spo2_s, spo2 = saturations
    spo2_views = [np.where((spo2_s - view.start_s) // HEART_S == 0, spo2, np.nan) for view in views]
    spo2_axis = oxygen_axis(np.concatenate(spo2_views))
    return [
        CloseUp(
            run=run,
            start_s=start_s,
            end_s=start_s + HEART_S,
            ticks=time_axis.ticks(start_s, start_s + HEART_S, 6),
            axis=axis,
            heart=line(times, rates, axis),
            surges=_surge_marks(runs, times, rates, axis),
            verdicts=verdict_paths([near for near in runs if near.end_s > start_s > near.start_s - HEART_S]),
            oxygen_axis=spo2_axis,
            oxygen=line(spo2_s, shown, spo2_axis),
            lowest_bpm=float(np.nanmin(rates)),
            highest_bpm=float(np.nanmax(rates)),
            ecg_start_s=_strip_start_s(run, start_s, times, rates),
        )
        for (run, start_s, times, rates), shown in zip(views, spo2_views, strict=True)
    ]


def _chosen(runs: Sequence[Run]) -> list[tuple[Run, float]]:
    """Choose the strongest runs of apnea and the longest normal run, each with the moment to centre on.

    A run's strength is the sum of its scores over its best six minutes, weighted by signal quality.
    """
    peaks = []
    for run in (run for run in runs if run.label == "apnea"):
        scores = [(epoch.score or 0.0) * epoch.vitals.quality for epoch in run.epochs]
        width = min(len(scores), max(1, round(HEART_S / run.epochs[0].duration_s)))
        totals = np.convolve(scores, np.ones(width), "valid")
        first = int(totals.argmax())
        best = run.epochs[first : first + width]
        peaks.append((totals.max(), run, (best[0].start_s + best[-1].start_s + best[-1].duration_s) / 2))
    chosen = [(run, centre_s) for _, run, centre_s in sorted(peaks, key=lambda peak: -peak[0])[:EPISODES]]
    quiet = [run for run in runs if run.label == "normal" and run.end_s - run.start_s >= SHORTEST_QUIET_S]
    if longest := max(quiet, key=lambda run: len(run.epochs), default=None):
        chosen.append((longest, (longest.start_s + longest.end_s) / 2))
    return chosen


def _surge_marks(runs: Sequence[Run], times_s: FloatArray, rates_bpm: FloatArray, axis: Axis) -> str:
    """Return an SVG path with a dot on the heart-rate curve at each cyclic surge."""
    epochs = (epoch for run in runs for epoch in run.epochs)
    surges_s = np.array([epoch.start_s + after_s for epoch in epochs for after_s in epoch.surges_s or ()])
    surges_s = surges_s[(surges_s >= times_s[0]) & (surges_s <= times_s[-1])]
    return dots(surges_s, np.interp(surges_s, times_s, rates_bpm), axis)


def _strip_start_s(run: Run, start_s: float, times_s: FloatArray, rates_bpm: FloatArray) -> float:
    """Choose where a close-up's strip of ECG starts.

    In apnea the strip is centred on the sharpest rise in heart rate, which is where breathing resumes. In a
    normal run it is centred on the run's middle.
    """
    rises = np.nan_to_num(rates_bpm[SURGE_BEATS:] - rates_bpm[:-SURGE_BEATS])
    rises[(times_s[SURGE_BEATS:] < run.start_s) | (times_s[SURGE_BEATS:] > run.end_s)] = -np.inf
    centre_s = (run.start_s + run.end_s) / 2
    if run.label == "apnea" and len(rises):
        centre_s = times_s[rises.argmax() + SURGE_BEATS // 2]
    return float(np.clip(round(centre_s - ECG_S / 2), start_s, start_s + HEART_S - ECG_S))
