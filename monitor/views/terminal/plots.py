"""Draw the ECG and the trends of heart rate and SpO2 in Braille characters, which have 2 by 4 dots each."""

import math

import numpy as np
from rich.style import Style

from monitor.events import FloatArray
from monitor.limits import SPO2_RANGE
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, rule, text
from monitor.views.terminal.state import LONGEST_TREND_MIN, TRACE_S, DeviceState

CELLS_PER_S = 16  # The terminal cells for each second of ECG.
TREND_S_PER_CELL = 6.0  # About ten cells for each cycle of apnea.
AXIS_CELLS = 4
_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]], dtype=np.uint32)


def ecg_panel(state: DeviceState, width: int, height: int) -> list[Line]:
    """Draw the last few seconds of ECG under a title, with a mark above each beat."""
    span_s = min(TRACE_S, max(2, width // CELLS_PER_S))
    start_s = state.end_s - span_s
    marks = [" "] * width
    for beat_s in reversed(state.marks_s):
        if beat_s < start_s:
            break
        marks[min(width - 1, int((beat_s - start_s) / span_s * width))] = "▾"
    title = (
        f"ECG, last {span_s:.0f} s"
        if state.has_ecg
        else f"Beats, last {span_s:.0f} s (this source has no ECG)"
    )
    panel = [rule(text(title, lines.FAINT), width), text("".join(marks), lines.HEART)]

    blocks = [(end_s, block) for end_s, block in state.trace if end_s > start_s]
    if not blocks or height <= len(panel):
        return panel + [[]] * (height - len(panel))
    most = math.ceil(span_s * blocks[-1][1].sample_rate_hz)
    parts = [block.values[-most:] for _, block in blocks]
    values, sizes = np.concatenate(parts), np.array([len(part) for part in parts])
    ends_s, rates_hz = np.repeat([[end_s, block.sample_rate_hz] for end_s, block in blocks], sizes, axis=0).T
    times_s = ends_s - (sizes.cumsum().repeat(sizes) - np.arange(len(values))) / rates_hz
    low, high = _envelope((times_s - start_s) / span_s, values, 2 * width)
    return panel + [
        text(row, lines.TRACE) for row in _draw(low, high, *_extent(low, high), height - len(panel))
    ]


def trend_panel(state: DeviceState, width: int, height: int) -> list[Line]:
    """Draw the heart rate over the last few minutes."""
    minutes, at_s = _trend_times(state, width)
    rate_bpm = _heart_rate(np.array(state.beats_s), at_s)
    return _chart(f"Heart rate, last {minutes} min", rate_bpm, lines.HEART, width, height, step=5)


def oxygen_panel(state: DeviceState, width: int, height: int) -> list[Line]:
    """Draw the SpO2 on the same time axis as the heart rate, so that each dip lines up with its surge."""
    minutes, at_s = _trend_times(state, width)
    seconds = np.floor(at_s).astype(int)
    spo2 = state.spo2.between(seconds[0], seconds[-1] + 1)[seconds - seconds[0]]
    spo2 = np.where((spo2 >= SPO2_RANGE[0]) & (spo2 <= SPO2_RANGE[1]), spo2, np.nan)
    return _chart(f"Oxygen in %, last {minutes} min", spo2, lines.OXYGEN, width, height, 2, SPO2_RANGE[1])


def _trend_times(state: DeviceState, width: int) -> tuple[int, FloatArray]:
    """Return how many minutes a trend of this width shows, and the time of each column of dots."""
    cells = width - AXIS_CELLS
    minutes = min(LONGEST_TREND_MIN, max(2, round(cells * TREND_S_PER_CELL / 60)))
    return minutes, state.end_s - np.linspace(60 * minutes, 0, 2 * cells)


def _chart(
    title: str, values: FloatArray, style: Style, width: int, height: int, step: int, top: float | None = None
) -> list[Line]:
    """Draw a titled line chart with one value for each column of dots, and label the ends of its axis.

    The axis spans at least 10 units, so that a steady signal looks steady. Its ends are multiples of `step`,
    unless `top` fixes the upper one.
    """
    panel = [rule(text(title, lines.FAINT), width)]
    if np.isnan(values).all():
        return panel + [[]] * (height - 1)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    top = top or step * math.ceil(max(high, low + 10) / step)
    bottom = step * math.floor(min(low, top - 10) / step)
    axis = [f"{top:3.0f} ", *["    "] * (height - 3), f"{bottom:3} "]
    rows = _draw(values, values, bottom, top, height - 1)
    return panel + [
        text(label, lines.FAINT) + text(row, style) for label, row in zip(axis, rows, strict=True)
    ]


def _heart_rate(beats_s: FloatArray, at_s: FloatArray) -> FloatArray:
    """Return the heart rate at each of the times `at_s`, or NaN where there are no plausible beats.

    Each rate is from the median of three RR intervals, so that one bad beat does not set the chart's scale.
    """
    if len(beats_s) < 4:
        return np.full(len(at_s), np.nan)
    rr_s = np.diff(beats_s)
    current = np.searchsorted(beats_s, at_s) - 1
    typical_s = np.sort(rr_s[np.clip(current[:, None] + [-1, 0, 1], 0, len(rr_s) - 1)], axis=1)[:, 1]
    beating = (current >= 0) & (current < len(rr_s)) & (rr_s[np.clip(current, 0, len(rr_s) - 1)] < 3)
    return np.where(beating & (typical_s > 0.25), 60 / np.maximum(typical_s, 0.25), np.nan)


def _envelope(position: FloatArray, values: FloatArray, columns: int) -> tuple[FloatArray, FloatArray]:
    """Return the lowest and highest value in each column, so that no R wave is lost between two dots.

    `position` places each value across the plot, from 0 to 1. A column with no value gets NaN.
    """
    seen = (position >= 0) & (position < 1) & np.isfinite(values)
    column, values = (position[seen] * columns).astype(np.int64), values[seen]
    low, high = np.full((2, columns), np.nan)
    if len(values):
        firsts = np.flatnonzero(np.diff(column, prepend=-1))
        low[column[firsts]] = np.minimum.reduceat(values, firsts)
        high[column[firsts]] = np.maximum.reduceat(values, firsts)
    return low, high


def _extent(low: FloatArray, high: FloatArray) -> tuple[float, float]:
    """Return the bottom and the top of an axis that holds all the values, widened if they are all equal."""
    bottom, top = float(np.fmin.reduce(low)), float(np.fmax.reduce(high))
    return (bottom, top) if top > bottom else (bottom - 1 - abs(bottom), top + 1 + abs(top))


def _draw(low: FloatArray, high: FloatArray, bottom: float, top: float, rows: int) -> list[str]:
    """Return rows of Braille that draw a connected line through each column's range, from `low` to `high`.

    The axis runs from `bottom` to `top`. NaN leaves a column empty.
    """
    dots_per_unit = (4 * rows - 1) / (top - bottom)
    upper, lower = np.round((top - high) * dots_per_unit), np.round((top - low) * dots_per_unit)
    missing = np.isnan(upper)
    upper[1:], lower[1:] = np.fmin(upper[1:], lower[:-1] + 1), np.fmax(lower[1:], upper[:-1] - 1)
    depth = np.arange(4 * rows)[:, None]
    dots = (depth >= upper) & (depth <= lower) & ~missing
    cells = (dots.reshape(rows, 4, -1, 2) * _DOT_BITS[:, None, :]).sum(axis=(1, 3))
    codes = np.where(cells, cells + _BRAILLE, ord(" ")).astype("<u4")
    return [row.tobytes().decode("utf-32-le") for row in codes]
