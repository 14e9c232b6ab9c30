"""Draw an ECG as strips of ECG paper, with its beats. Lengths are in millimetres of that paper."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray
from monitor.night.excerpt import Excerpt

STRIP_MM = 125.0  # Two strips make a line of a landscape page, and one fits a phone.
STANDARD_MM_PER_S = 25.0
GAINS_MM_PER_MV = (10.0, 5.0, 2.5)  # The standard gain, and those for a trace that is too tall for it.
SMALL_MV = 0.4  # A trace that spans less than this is drawn at twice the standard gain.
MILLIVOLTS = {"mv": 1.0, "uv": 0.001, "µv": 0.001, "μv": 0.001, "v": 1000.0}  # In each unit, in lower case.
SQUARE_MM = 5.0
LOWEST_MM, FITTED_MM, TALLEST_MM = 20.0, 25.0, 45.0  # Heights of the paper.
ARTEFACT_SPANS = 1.5  # The paper ends this many times a typical second's span beyond that span.
COLUMNS = 600  # A strip that is slower than standard keeps the extremes of this many columns.
STEM_MM_PER_S = 10.0  # With no ECG, each beat is a stem whose height shows its interval.


@dataclass(frozen=True)
class Paper:
    """The scales that all the strips of a view share."""

    mm_per_s: float
    height_mm: float
    zero: float = 0.0  # The ECG's value at the middle of the paper.
    mm_per_unit: float = 1.0
    mm_per_mv: float | None = None  # None where the ECG's unit is not known.
    is_cut: bool = False  # Some samples lie beyond the paper's edge.

    @property
    def is_standard_speed(self) -> bool:
        return self.mm_per_s == STANDARD_MM_PER_S


class DrawnBeat(NamedTuple):
    x_mm: float
    label: str  # Its class, or empty if it has no label.
    interval_ms: int | None  # The interval that ends at it, or None if beats may be lost from that.
    stem_mm: float  # The height that stands for the interval, or 0 where the ECG shows the beat.


@dataclass(frozen=True)
class Strip:
    """A stretch of paper. The points of `trace` are milliseconds from its start, and values less `zero`."""

    start_s: float
    end_s: float
    paper: Paper
    trace: str  # An SVG path, which is empty where there is no ECG.
    beats: list[DrawnBeat]

    def x_mm(self, time_s: float) -> float:
        return round((time_s - self.start_s) * self.paper.mm_per_s, 2)

    def part_mm(self, start_s: float, end_s: float) -> tuple[float, float] | None:
        """Return the left edge and the width of the part of a span that lies on this strip, or None."""
        first, last = self.x_mm(max(start_s, self.start_s)), self.x_mm(min(end_s, self.end_s))
        return (first, round(last - first, 2)) if first < last else None


def strip_length_s(span_s: float) -> float:
    """Return the seconds on one strip. Up to half a minute is drawn at the standard speed."""
    if span_s <= 30:
        return STRIP_MM / STANDARD_MM_PER_S
    return min(span_s / 6, 30.0)


def strips_of(excerpt: Excerpt, start_s: float, span_s: float) -> list[Strip]:
    """Draw `span_s` of an excerpt from `start_s` on, as strips of equal length on the same paper."""
    length_s = strip_length_s(span_s)
    paper = paper_for(excerpt, STRIP_MM / length_s)
    starts_s = np.arange(start_s, max(min(start_s + span_s, excerpt.end_s), start_s + 1), length_s)
    return [strip_of(excerpt, paper, first_s, first_s + length_s) for first_s in starts_s.tolist()]


def paper_for(excerpt: Excerpt, mm_per_s: float) -> Paper:
    """Choose the gain and the height that hold an excerpt's ECG.

    The gain is a standard one if the ECG's unit is known and the trace is of a size that a heart can give.
    Otherwise the trace is fitted to the paper.
    """
    times_s, values = excerpt.trace()
    is_present = np.isfinite(values)
    times_s, values = times_s[is_present], values[is_present]
    if not len(values):
        return Paper(mm_per_s, FITTED_MM)
    low, high = _extent(times_s, values)
    is_cut = bool(values.min() < low or values.max() > high)
    zero = (low + high) / 2
    if millivolts := MILLIVOLTS.get((excerpt.entry.unit or "").strip().lower()):
        span_mv = (high - low) * millivolts
        for gain in (2 * GAINS_MM_PER_MV[0],) if span_mv < SMALL_MV else GAINS_MM_PER_MV:
            height_mm = max(LOWEST_MM, SQUARE_MM * math.ceil((span_mv * gain + 2) / SQUARE_MM))
            if height_mm <= TALLEST_MM and not 0 < span_mv * gain < 0.1:
                return Paper(mm_per_s, height_mm, zero, gain * millivolts, gain, is_cut)
    # The scale goes in steps, so that a moving trace does not change its size each time that it is drawn.
    room = 2 ** (math.ceil(2 * math.log2((high - low) or 1.0)) / 2)
    return Paper(mm_per_s, FITTED_MM, zero, (FITTED_MM - 1) / room, None, is_cut)


def strip_of(excerpt: Excerpt, paper: Paper, start_s: float, end_s: float) -> Strip:
    """Draw the part of an excerpt from `start_s` to `end_s`. At the standard speed, every sample is drawn."""
    times_s, values = excerpt.trace()
    # One sample more than the strip holds carries the line on to the next strip.
    first, last = times_s.searchsorted([start_s - 1e-9, end_s - 1e-9]).tolist()
    times_s, values = times_s[first : last + 1], values[first : last + 1]
    if not paper.is_standard_speed and len(values) > 2 * COLUMNS:
        times_s, values = _extremes(times_s, values)
    trace = _path(1000 * (times_s - start_s), values - paper.zero)
    return Strip(start_s, end_s, paper, trace, _beats(excerpt, paper, start_s, end_s))


def _extent(times_s: FloatArray, values: FloatArray) -> tuple[float, float]:
    """Return the range of values to draw: all, unless an artefact would flatten the rest."""
    seconds = np.flatnonzero(np.diff(times_s // 1, prepend=-1))
    low = np.percentile(np.minimum.reduceat(values, seconds), 10, method="lower")
    high = np.percentile(np.maximum.reduceat(values, seconds), 90, method="higher")
    spare = ARTEFACT_SPANS * (high - low) or np.inf
    return float(max(values.min(), low - spare)), float(min(values.max(), high + spare))


def _extremes(times_s: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Keep each column's lowest and highest sample, so that no peak is lost, and where each hole begins."""
    width = math.ceil(len(values) / COLUMNS)
    columns = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    is_missing = np.isnan(columns)
    lowest = np.where(is_missing, np.inf, columns).argmin(axis=1)
    highest = np.where(is_missing, -np.inf, columns).argmax(axis=1)
    firsts = width * np.arange(len(columns))
    holes = np.flatnonzero(np.diff(np.isnan(values), prepend=False))
    kept = np.unique(np.concatenate([firsts + lowest, firsts + highest, holes]))
    return times_s[kept], values[kept]


def _path(xs: FloatArray, ys: FloatArray) -> str:
    """Return an SVG path through the points, which breaks wherever one is NaN."""
    is_drawn = np.isfinite(ys)
    is_joined = np.concatenate([[False], is_drawn[:-1]])[: len(ys)]
    points = zip(is_joined[is_drawn].tolist(), xs[is_drawn].tolist(), ys[is_drawn].tolist(), strict=True)
    return "".join(f"{' ' if onward else 'M'}{x:.1f} {y:.8g}" for onward, x, y in points)


def _beats(excerpt: Excerpt, paper: Paper, start_s: float, end_s: float) -> list[DrawnBeat]:
    beats = excerpt.heartbeats
    labels = np.where(excerpt.is_labelled(), beats.labels, "")
    intervals_s, has_ecg = 60 / excerpt.rates_bpm(), excerpt.has_ecg_at(beats.times_s)
    stems_mm = np.clip(np.nan_to_num(intervals_s) * STEM_MM_PER_S, 1, paper.height_mm) * ~has_ecg
    return [
        DrawnBeat(
            round(float(beats.times_s[index] - start_s) * paper.mm_per_s, 2),
            str(labels[index]),
            None if np.isnan(intervals_s[index]) else round(1000 * intervals_s[index]),
            round(float(stems_mm[index]), 2),
        )
        for index in range(*beats.times_s.searchsorted([start_s, end_s]))
    ]
