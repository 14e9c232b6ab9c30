"""What the methods start from: series of beats, the seconds that can be trusted, and the ECG."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d

from monitor.events import Block, BoolArray, Epoch, FloatArray, Samples, SideSamples
from monitor.hrv import clean_intervals
from monitor.night import Night
from monitor.timebase.spans import shortened, spans

MAX_SPLINE_GAP_S = 3.0  # Across a longer hole a spline swings wildly, so a straight line bridges it.
MIN_SPLINE_POINTS = 4
MAX_HOLE_S = 10.0  # A longer stretch with no measured beat could hide a whole apnea.
OUTLIER_BEATS = 41  # Several apnea cycles would hide in a longer median, and a breath in a shorter one.
OUTLIER_DEVIATIONS = 8.0  # In median deviations. Breathing stays well inside; an artefact does not.
MIN_USABLE_SHARE = 0.5  # A window that is mostly interpolation is not judged.

ECG_RATE_HZ = 250  # At this rate the dyadic wavelet scales line up with the QRS complex and the T wave.
SECTION_S = 300
MARGIN_S = 4  # Longer than an interval plus every filter that looks around a beat.


def seconds_of(epoch: Epoch) -> slice:
    return slice(round(epoch.start_s), math.ceil(epoch.start_s + epoch.duration_s))


def usable_seconds(night: Night) -> BoolArray:
    """For each second, whether the engine could assess it."""
    usable = np.zeros(math.ceil(night.duration_s), bool)
    for epoch in night.epochs:
        if epoch.label != "unknown":
            usable[seconds_of(epoch)] = True
    return usable


def nn_intervals(night: Night) -> tuple[FloatArray, FloatArray]:
    """The end time and length of each interval that the engine's cleaning keeps."""
    return clean_intervals(night.heartbeats.times_s, night.heartbeats.quality)


def has_ecg(night: Night) -> bool:
    return bool(np.isfinite(night.heartbeats.amplitude).any())


def derived_respiration(night: Night, per_beat: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The times and values of a measure of each beat, on normal beats only and without outliers."""
    beats_s = night.heartbeats.times_s
    keep = np.isfinite(per_beat) & np.isin(beats_s, nn_intervals(night)[0])
    times_s, values = beats_s[keep], per_beat[keep]
    if not len(values):
        return times_s, values
    deviation = np.abs(values - median_filter(values, OUTLIER_BEATS, mode="reflect"))
    keep = deviation <= OUTLIER_DEVIATIONS * median_filter(deviation, OUTLIER_BEATS, mode="reflect")
    return times_s[keep], values[keep]


def covered_seconds(times_s: FloatArray, seconds: int, max_gap_s: float = MAX_HOLE_S) -> BoolArray:
    """For each second, whether it lies between two of `times_s` that are close together."""
    gaps_s = np.diff(times_s, prepend=-max_gap_s / 2, append=seconds + max_gap_s / 2)
    return np.asarray(gaps_s[np.searchsorted(times_s, np.arange(seconds) + 0.5)] <= max_gap_s)


def resample(
    times_s: FloatArray, values: FloatArray, seconds: int, rate_hz: int = 1, *, cubic: bool = False
) -> FloatArray:
    """An even series, sampled in the middle of each step. It is level before and after the data."""
    grid_s = (np.arange(seconds * rate_hz) + 0.5) / rate_hz
    if not len(times_s):
        return np.zeros(len(grid_s))
    series: FloatArray = np.interp(grid_s, times_s, values)
    if cubic and len(times_s) >= MIN_SPLINE_POINTS:
        gaps_s = np.concatenate([[np.inf], np.diff(times_s), [np.inf]])
        dense = gaps_s[np.searchsorted(times_s, grid_s)] <= MAX_SPLINE_GAP_S
        series[dense] = CubicSpline(times_s, values)(grid_s[dense])
    return series


def window_starts(seconds: int, window_s: int, step_s: int) -> FloatArray:
    """Evenly spaced windows that cover the night from end to end, at most `step_s` apart."""
    if seconds < window_s:
        return np.empty(0)
    return np.linspace(0, seconds - window_s, math.ceil((seconds - window_s) / step_s) + 1)


def usable_windows(usable: BoolArray, starts_s: FloatArray, window_s: int) -> BoolArray:
    total = np.concatenate([[0], np.cumsum(usable)])
    first = starts_s.astype(int)
    return np.asarray(total[first + window_s] - total[first] >= MIN_USABLE_SHARE * window_s)


def spread_over_seconds(values: FloatArray, centres_s: FloatArray, seconds: int) -> FloatArray:
    """Give each second the value of the window whose centre is nearest."""
    if not len(values):
        return np.full(seconds, np.nan)
    borders_s = (centres_s[:-1] + centres_s[1:]) / 2
    return values[np.searchsorted(borders_s, np.arange(seconds) + 0.5)]


def runs_of(flags: BoolArray) -> list[tuple[int, int]]:
    """The start and end index of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class EcgSection:
    """Samples at `ECG_RATE_HZ`. Each moment of the ECG is owned by exactly one section."""

    start_s: float
    values: FloatArray
    owned_s: tuple[float, float]

    def owns(self, times_s: FloatArray) -> BoolArray:
        return (times_s >= self.owned_s[0]) & (times_s < self.owned_s[1])


def ecg_sections(blocks: Iterable[Block]) -> Iterator[EcgSection]:
    """The ECG in overlapping sections at one rate, so that a night never has to fit in memory.

    A gap ends a section. Missing samples are bridged: the engine's `unknown` already covers them.
    """
    times: list[FloatArray] = []
    values: list[FloatArray] = []
    now_s = owned_from_s = 0.0
    for span in shortened(spans(blocks), SECTION_S):
        block = span.block
        if isinstance(block, Samples):
            values.append(block.values)
            times.append(now_s + np.arange(len(block.values)) / block.sample_rate_hz)
            now_s += len(block.values) / block.sample_rate_hz
            if now_s - owned_from_s >= SECTION_S:
                yield from _section(times, values, (owned_from_s, now_s - MARGIN_S))
                owned_from_s = now_s - MARGIN_S
                kept = (all_times_s := np.concatenate(times)) >= owned_from_s - MARGIN_S
                times, values = [all_times_s[kept]], [np.concatenate(values)[kept]]
        elif not isinstance(block, SideSamples):
            yield from _section(times, values, (owned_from_s, now_s))
            now_s = owned_from_s = span.end_s
            times, values = [], []
    yield from _section(times, values, (owned_from_s, now_s))


def _section(
    times: list[FloatArray], values: list[FloatArray], owned_s: tuple[float, float]
) -> Iterator[EcgSection]:
    if not times:
        return
    samples = np.concatenate(values, dtype=float)
    present = np.isfinite(samples)
    times_s, samples = np.concatenate(times)[present], samples[present]
    if len(samples) < 2 or times_s[-1] - times_s[0] < MARGIN_S:
        return
    # A mean over each new sample's span keeps a faster recording's noise from folding down.
    span = round(1 / (ECG_RATE_HZ * np.median(np.diff(times_s[:100]))))
    smooth = uniform_filter1d(samples, span | 1) if span > 1 else samples
    grid_s = times_s[0] + np.arange(round((times_s[-1] - times_s[0]) * ECG_RATE_HZ) + 1) / ECG_RATE_HZ
    yield EcgSection(float(times_s[0]), np.interp(grid_s, times_s, smooth), owned_s)
