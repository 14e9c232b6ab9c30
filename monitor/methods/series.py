"""The inputs that the methods share: series of beats, the seconds that can be trusted, and the ECG."""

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
    """Return the slice that an epoch covers in an array with one value for each second of the night."""
    return slice(round(epoch.start_s), math.ceil(epoch.start_s + epoch.duration_s))


def usable_seconds(night: Night) -> BoolArray:
    """Return a mask of the night's seconds that the engine could assess."""
    usable = np.zeros(math.ceil(night.duration_s), bool)
    for epoch in night.epochs:
        if epoch.label != "unknown":
            usable[seconds_of(epoch)] = True
    return usable


def nn_intervals(night: Night) -> tuple[FloatArray, FloatArray]:
    """Return the end time and length of each of the night's NN intervals, in seconds."""
    return clean_intervals(night.heartbeats.times_s, night.heartbeats.quality)


def has_ecg(night: Night) -> bool:
    """Tell whether any of the night's beats has an amplitude, which only an ECG can give."""
    return bool(np.isfinite(night.heartbeats.amplitude).any())


def derived_respiration(night: Night, per_beat: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the times and values of a per-beat measure that follows breathing, such as R amplitude.

    Only beats that end an NN interval are kept, and outliers are dropped.
    """
    beats_s = night.heartbeats.times_s
    keep = np.isfinite(per_beat) & np.isin(beats_s, nn_intervals(night)[0])
    times_s, values = beats_s[keep], per_beat[keep]
    if not len(values):
        return times_s, values
    deviation = np.abs(values - median_filter(values, OUTLIER_BEATS, mode="reflect"))
    keep = deviation <= OUTLIER_DEVIATIONS * median_filter(deviation, OUTLIER_BEATS, mode="reflect")
    return times_s[keep], values[keep]


def covered_seconds(times_s: FloatArray, seconds: int, max_gap_s: float = MAX_HOLE_S) -> BoolArray:
    """Return a mask of the seconds that lie between two of `times_s` at most `max_gap_s` apart."""
    gaps_s = np.diff(times_s, prepend=-max_gap_s / 2, append=seconds + max_gap_s / 2)
    return np.asarray(gaps_s[np.searchsorted(times_s, np.arange(seconds) + 0.5)] <= max_gap_s)


def resample(
    times_s: FloatArray, values: FloatArray, seconds: int, rate_hz: int = 1, *, cubic: bool = False
) -> FloatArray:
    """Interpolate values at uneven times onto an even series, sampled in the middle of each step.

    The series is level before and after the data. With `cubic`, a spline is used except across long holes.
    """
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
    """Return the starts of evenly spaced windows, at most `step_s` apart, that cover the whole night.

    A night that is shorter than one window has none.
    """
    if seconds < window_s:
        return np.empty(0)
    return np.linspace(0, seconds - window_s, math.ceil((seconds - window_s) / step_s) + 1)


def usable_windows(usable: BoolArray, starts_s: FloatArray, window_s: int) -> BoolArray:
    """Return a mask of the windows in which at least `MIN_USABLE_SHARE` of the seconds are usable."""
    total = np.concatenate([[0], np.cumsum(usable)])
    first = starts_s.astype(int)
    return np.asarray(total[first + window_s] - total[first] >= MIN_USABLE_SHARE * window_s)


def spread_over_seconds(values: FloatArray, centres_s: FloatArray, seconds: int) -> FloatArray:
    """Return a value for each second of the night: that of the window whose centre is nearest."""
    if not len(values):
        return np.full(seconds, np.nan)
    borders_s = (centres_s[:-1] + centres_s[1:]) / 2
    return values[np.searchsorted(borders_s, np.arange(seconds) + 0.5)]


def runs_of(flags: BoolArray) -> list[tuple[int, int]]:
    """Return the start and the exclusive end index of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class EcgSection:
    """A section of ECG, resampled to `ECG_RATE_HZ`.

    Sections overlap, but their `owned_s` ranges do not, so each beat can be taken from exactly one.
    """

    start_s: float
    values: FloatArray
    owned_s: tuple[float, float]

    def owns(self, times_s: FloatArray) -> BoolArray:
        return (times_s >= self.owned_s[0]) & (times_s < self.owned_s[1])


def ecg_sections(blocks: Iterable[Block]) -> Iterator[EcgSection]:
    """Yield the ECG in overlapping sections at one rate, so that a night never has to fit in memory.

    A gap ends a section. Missing samples are interpolated, as the engine's `unknown` already covers them.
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
                all_times_s = np.concatenate(times)
                kept = all_times_s >= owned_from_s - MARGIN_S
                times, values = [all_times_s[kept]], [np.concatenate(values)[kept]]
        elif not isinstance(block, SideSamples):
            yield from _section(times, values, (owned_from_s, now_s))
            now_s = owned_from_s = span.end_s
            times, values = [], []
    yield from _section(times, values, (owned_from_s, now_s))


def _section(
    times: list[FloatArray], values: list[FloatArray], owned_s: tuple[float, float]
) -> Iterator[EcgSection]:
    """Yield the collected samples as one resampled `EcgSection`, or nothing if they are too few."""
    if not times:
        return
    samples = np.concatenate(values, dtype=float)
    present = np.isfinite(samples)
    times_s, samples = np.concatenate(times)[present], samples[present]
    if len(samples) < 2 or times_s[-1] - times_s[0] < MARGIN_S:
        return
    # Averaging over each new sample's span keeps a faster recording's noise from aliasing.
    span = round(1 / (ECG_RATE_HZ * np.median(np.diff(times_s[:100]))))
    smooth = uniform_filter1d(samples, span | 1) if span > 1 else samples
    grid_s = times_s[0] + np.arange(round((times_s[-1] - times_s[0]) * ECG_RATE_HZ) + 1) / ECG_RATE_HZ
    yield EcgSection(float(times_s[0]), np.interp(grid_s, times_s, smooth), owned_s)
