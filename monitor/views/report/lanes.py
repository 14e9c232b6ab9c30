"""Build the lanes of a night's timeline: the charts that are stacked on one time axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from monitor.channels.oxygen import night_readings
from monitor.events import BoolArray, Epoch, FloatArray, Label
from monitor.events.rhythm import PAUSE_S, SHOWN
from monitor.methods import series
from monitor.methods.coupling import Spectrogram
from monitor.night import Night
from monitor.night.heart_rate import beat_rates_bpm
from monitor.night.live_status import HEART_FAULTS
from monitor.views.report.charts import Axis, bars, line, shaded_image

HEART_STEP_S = 3.0  # Fine enough to show the slowing and racing of each apnea.
MAX_HEART_POINTS = 30_000
MAX_BRIDGE_S = 6.0  # The heart rate's line breaks where beats are missing for longer.
VERDICT_HEIGHTS = {"apnea": 1.0, "normal": 0.25}  # The heights tell the verdicts apart without colour.
STATE_HEIGHTS = {"wake-rem": 1.0, "unstable": 0.62, "stable": 0.25}
POSITION_HEIGHTS = {"upright": 1.0, "back": 0.75, "side": 0.5, "front": 0.25}
SPECTROGRAM_TOP_HZ = 0.5


@dataclass(frozen=True)
class Run:
    """Consecutive epochs that have the same label."""

    label: Label
    epochs: tuple[Epoch, ...]

    @property
    def start_s(self) -> float:
        return self.epochs[0].start_s

    @property
    def end_s(self) -> float:
        return self.epochs[-1].start_s + self.epochs[-1].duration_s


@dataclass(frozen=True)
class Lane:
    """One line chart of the timeline, such as the heart rate."""

    name: str
    unit: str
    axis: Axis
    path: str
    detail: str = ""  # The SVG path of a finer, fainter line behind `path`.
    is_tall: bool = False


@dataclass(frozen=True)
class SleepPicture:
    """The sleep spectrogram as an image from `start_s` to `end_s`, with bars for the sleep states."""

    image: str
    start_s: float
    end_s: float
    states: dict[str, str]  # An SVG path for each sleep state.
    axis = Axis(0, SPECTROGRAM_TOP_HZ, 0.1)


def runs_of(epochs: Sequence[Epoch]) -> list[Run]:
    return [Run(label, tuple(group)) for label, group in groupby(epochs, lambda epoch: epoch.label)]


def verdict_paths(runs: Sequence[Run]) -> dict[str, str]:
    """Return an SVG path of bars for `apnea`, one for `normal`, and one for `assessed`.

    The `assessed` bars have full height. They cover the hatched background, which then shows only in unknown
    time.
    """
    paths = {"assessed": bars((run.start_s, run.end_s, 1) for run in runs if run.label != "unknown")}
    for label, height in VERDICT_HEIGHTS.items():
        paths[label] = bars((run.start_s, run.end_s, height) for run in runs if run.label == label)
    return paths


def position_paths(epochs: Sequence[Epoch]) -> dict[str, str]:
    """Return an SVG path of bars for each body position, or no paths if no position is known.

    The extra path `assessed` covers the hatched background wherever the position is known.
    """
    groups = ((position, list(group)) for position, group in groupby(epochs, lambda epoch: epoch.position))
    runs = [(name, run[0].start_s, run[-1].start_s + run[-1].duration_s) for name, run in groups if name]
    if not runs:
        return {}
    paths = {"assessed": bars((start_s, end_s, 1) for _, start_s, end_s in runs)}
    for position, height in POSITION_HEIGHTS.items():
        paths[position] = bars((start_s, end_s, height) for name, start_s, end_s in runs if name == position)
    return paths


def saturations(night: Night) -> tuple[FloatArray, FloatArray]:
    """Return times a few seconds apart, and the lowest SpO2 in each step, or NaN where it has no reading."""
    spo2 = night_readings(night.side_samples, night.duration_s)
    firsts = np.arange(0, len(spo2), round(_step_s(night)))
    return firsts.astype(float), np.fmin.reduceat(spo2, firsts)


def oxygen_axis(spo2: FloatArray) -> Axis:
    """Return an axis for SpO2 that goes down to at least 90 %, so that a steady night looks steady."""
    return Axis.around(float(np.fmin.reduce(spo2, initial=90)), 100, steps=2)


def _step_s(night: Night) -> float:
    """Return the time between plotted points, which grows in a long recording to limit their number."""
    return max(HEART_STEP_S, round(night.duration_s / MAX_HEART_POINTS))


def heart_rates(night: Night) -> tuple[FloatArray, FloatArray]:
    """Return the time and the heart rate of each beat, with a NaN rate wherever beats were lost.

    A night from an earlier release does not say which beats were lost, so only its NN intervals are given.
    """
    if night.rhythm:
        return night.heartbeats.times_s, beat_rates_bpm(night.heartbeats)
    times_s, rr_s = series.nn_intervals(night)
    breaks = np.flatnonzero(np.diff(times_s) > MAX_BRIDGE_S) + 1
    break_times_s = times_s[breaks] - MAX_BRIDGE_S / 2
    return np.insert(times_s, breaks, break_times_s), np.insert(60 / rr_s, breaks, np.nan)


def line_lanes(night: Night, beat_times_s: FloatArray, rates_bpm: FloatArray) -> Iterator[Lane]:
    """Yield a lane for each measure that the night has.

    They are heart rate, SpO2, RMSSD, breathing rate, movement and signal quality, in that order.
    """
    centres_s = np.array([epoch.start_s + epoch.duration_s / 2 for epoch in night.epochs])

    def vital(name: str) -> FloatArray:
        return np.array([getattr(epoch.vitals, name) for epoch in night.epochs], dtype=float)

    if np.isfinite(rates_bpm).any():
        # The line is thinned and its scale leaves out outliers, but both keep every pause.
        beats = night.heartbeats
        pauses_s = beats.times_s[1:][(beats.intervals[1:] == SHOWN) & (np.diff(beats.times_s) > PAUSE_S)]
        grid_s = np.union1d(np.arange(0, night.duration_s, _step_s(night)), pauses_s)
        fine = np.interp(grid_s, beat_times_s, rates_bpm, left=np.nan, right=np.nan)
        epoch_rates_bpm = vital("heart_rate_bpm")
        ends = _extent(rates_bpm, spare_percent=0.2, least=20)
        shown = np.concatenate([ends, epoch_rates_bpm, np.interp(pauses_s, beat_times_s, rates_bpm)])
        axis = Axis.around(np.nanmin(shown), np.nanmax(shown))
        by_epoch, by_beat = line(centres_s, epoch_rates_bpm, axis), line(grid_s, fine, axis)
        yield Lane(
            "Heart rate", "beats/min, averaged and beat by beat", axis, by_epoch, by_beat, is_tall=True
        )
    times_s, spo2 = saturations(night)
    if np.isfinite(spo2).any():
        axis = oxygen_axis(spo2)
        yield Lane("Oxygen", "SpO2, %", axis, line(times_s, spo2, axis), is_tall=True)
    for name, unit, values in (
        ("Heart rate variability", "RMSSD, ms", vital("rmssd_ms")),
        ("Breathing rate", "breaths/min", vital("breathing_rate_bpm")),
        ("Movement", "milli-g", np.array([epoch.movement_mg for epoch in night.epochs], dtype=float)),
    ):
        if np.isfinite(values).any():
            axis = Axis.around(0, _extent(values, spare_percent=1.5, least=10)[1], steps=2)
            yield Lane(name, unit, axis, line(centres_s, values, axis))
    axis = Axis(0, 100, 50)
    qualities = np.array([signal_quality(epoch) for epoch in night.epochs], dtype=float)
    yield Lane("Signal quality", "%", axis, line(centres_s, 100 * qualities, axis))


def signal_quality(epoch: Epoch) -> float | None:
    """Return an epoch's signal quality from 0 to 1, or None where the heart itself makes it look poor."""
    return None if epoch.reason in HEART_FAULTS else epoch.vitals.quality


def _extent(values: FloatArray, spare_percent: float, least: float) -> tuple[float, float]:
    """Return a range to plot, which leaves out `spare_percent` of the values at each end.

    Outliers would flatten the rest. The range is at least `least` wide.
    """
    low, high = np.nanpercentile(values, [spare_percent, 100 - spare_percent])
    return float(low), float(max(high, low + least))


def sleep_picture(spectrogram: Spectrogram, night: Night) -> SleepPicture:
    """Draw a night's sleep spectrogram and its sleep states, for the time that has usable ECG."""
    times_s = spectrogram.times_s
    half_step_s = (times_s[1] - times_s[0] if len(times_s) > 1 else night.duration_s) / 2
    power = spectrogram.coupling[:, spectrogram.frequencies_hz <= SPECTROGRAM_TOP_HZ].T[::-1]
    # Each window is shaded against its own peak, since the state depends on the shares of the bands.
    strength = np.sqrt(power / np.fmax.reduce(power, initial=np.finfo(float).tiny))
    start_s, end_s = float(times_s[0] - half_step_s), float(times_s[-1] + half_step_s)
    # A window gets a state once half of it has data, so it can cover unknown time, which is masked out here.
    measured = _seconds_with_ecg(night)
    measured[: max(0, round(start_s))] = measured[round(end_s) :] = False
    by_second = series.spread_over_seconds(np.array(spectrogram.states), times_s, len(measured))

    def path(seconds: BoolArray, height: float) -> str:
        return bars((*run, height) for run in series.runs_of(measured & seconds))

    states = {"assessed": path(by_second != "unknown", 1)}
    states |= {state: path(by_second == state, height) for state, height in STATE_HEIGHTS.items()}
    return SleepPicture(shaded_image(strength), start_s, end_s, states)


def _seconds_with_ecg(night: Night) -> BoolArray:
    """Tell for each second of the night whether it is usable and has beats with an ECG amplitude."""
    assessed, beats = series.usable_seconds(night), night.heartbeats
    return assessed & series.covered_seconds(beats.times_s[np.isfinite(beats.amplitude)], len(assessed))
