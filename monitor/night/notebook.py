"""A night as a table and as a figure, for notebooks. Importing this loads neither pandas nor matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from monitor.channels.oxygen import night_readings
from monitor.events import Epoch
from monitor.night.heart_rate import beat_rates_bpm

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from monitor.night.record import Night

_TEXT_COLUMNS = ("label", "reason", "position")
_COLOURS = {"apnea": "#b93f12", "normal": "#2a6f97", "unknown": "#b0b0b0"}
_HOURS_FROM_S = 7200  # A shorter night is drawn in minutes.


def epoch_frame(night: Night) -> DataFrame:
    """Return a table with a row for each epoch, and a column for each field of its JSON."""
    import pandas

    names = list(Epoch(0.0, 0.0, "unknown").as_json())
    rows = [[getattr(epoch, name) for name in names] for epoch in night.epochs]
    frame = pandas.DataFrame(rows, columns=names)
    return frame.astype({name: float for name in names if name not in _TEXT_COLUMNS})


def night_figure(night: Night) -> Figure:
    """Draw the verdicts above the heart rate, the RMSSD and any SpO2, on one time axis."""
    from matplotlib import pyplot

    unit, unit_s = ("Hours", 3600) if night.duration_s >= _HOURS_FROM_S else ("Minutes", 60)
    frame = epoch_frame(night)
    spo2 = night_readings(night.side_samples, night.duration_s)
    has_spo2 = np.isfinite(spo2).any()
    count = 4 if has_spo2 else 3
    figure, lanes = pyplot.subplots(count, sharex=True, figsize=(10, 1.8 * count), layout="constrained")
    verdicts, heart, variability = lanes[:3]

    edges = np.append(frame.start_s, night.duration_s) / unit_s
    heights = frame.probability.fillna(1.0)  # An unknown epoch fills the lane, and cannot pass for normal.
    for label, colour in _COLOURS.items():
        verdicts.stairs(heights.where(frame.label == label, 0.0), edges, fill=True, color=colour, label=label)
    verdicts.set(ylim=(0, 1), ylabel="Probability\nof apnea")
    verdicts.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)

    centres = (frame.start_s + frame.duration_s / 2) / unit_s
    heart.plot(night.heartbeats.times_s / unit_s, beat_rates_bpm(night.heartbeats), color="0.75", lw=0.4)
    heart.plot(centres, frame.heart_rate_bpm, color="0.1", lw=0.8)
    heart.set(ylabel="Heart rate\n(beats/min)")
    variability.plot(centres, frame.rmssd_ms, color="0.1", lw=0.8)
    variability.set(ylabel="RMSSD\n(ms)", ylim=(0, None))
    if has_spo2:
        lanes[-1].plot(np.arange(len(spo2)) / unit_s, spo2, color="0.1", lw=0.8)
        lanes[-1].set(ylabel="SpO2\n(%)")
    lanes[-1].set(xlabel=f"{unit} from the start", xlim=(0, night.duration_s / unit_s or 1))
    return figure
