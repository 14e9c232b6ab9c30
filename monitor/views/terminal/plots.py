"""Draw the ECG and the trends of heart rate and SpO2 in Braille characters, which have 2 by 4 dots each."""

import math

import numpy as np
from rich.style import Style

from monitor.events import FloatArray
from monitor.events.rhythm import EARLY, LOST, PAUSE_S, SHOWN, WIDE
from monitor.hrv.intervals import MIN_RR_S
from monitor.hrv.ring import PULSE_S
from monitor.limits import SPO2_RANGE
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, rule, text
from monitor.views.terminal.signals import LONGEST_TREND_S, TRACE_S, Signals

CELLS_PER_S = 16  # The terminal cells for each second of ECG.
TREND_S_PER_CELL = 6.0  # About ten cells for each cycle of apnea.
AXIS_CELLS = 4
LEAST_TREND_ROWS = 3
_BEAT_LETTERS = {EARLY: ("S", "early"), WIDE: ("V", "wide")}
_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]], dtype=np.uint32)


def plots(signals: Signals, has_oxygen: bool, width: int, room: int, until: str = "") -> list[Line]:
    """Share `room` rows between the ECG and the trends of heart rate and SpO2, and draw them.

    Where they do not all fit, the heart rate's trend is dropped first. `until` is the time at which the
    signals end, for the titles, if that is not the present.
    """
    trends = [_heart_rate_panel, _oxygen_panel] if has_oxygen else [_heart_rate_panel]
    share = 0.38 if len(trends) == 1 else 0.3
    rows = round(share * room) if signals.has_ecg else (room - 2) // len(trends)
    if len(trends) > 1:
        rows = max(rows, LEAST_TREND_ROWS)
    least_ecg_rows = 4 if signals.has_ecg else 2
    while trends and (rows < LEAST_TREND_ROWS or room - rows * len(trends) < least_ecg_rows):
        trends.pop(0)
    ecg_rows = room - rows * len(trends)
    panels = [row for panel in trends for row in panel(signals, width, rows, until)]
    return (_ecg_panel(signals, width, ecg_rows, until) if ecg_rows >= 2 else [[]] * ecg_rows) + panels


def ecg_span_s(width: int) -> float:
    """Return how many seconds of ECG a window of this width shows."""
    return min(TRACE_S, max(2, width // CELLS_PER_S))


def _period(length: str, until: str) -> str:
    return f"{length} up to {until}" if until else f"last {length}"


def _ecg_panel(signals: Signals, width: int, height: int, until: str) -> list[Line]:
    """Draw a few seconds of ECG under a title, with a tick above each beat, or a letter above an odd one."""
    span_s = ecg_span_s(width)
    start_s = signals.end_s - span_s
    ticks, first = [" "] * width, signals.beats_s.searchsorted(start_s)
    for beat_s, kind in zip(signals.beats_s[first:].tolist(), signals.classes[first:].tolist(), strict=True):
        tick = _BEAT_LETTERS[kind][0] if kind in _BEAT_LETTERS else "▾"
        ticks[min(width - 1, int((beat_s - start_s) / span_s * width))] = tick
    blocks = [(end_s, block) for end_s, block in signals.ecg if end_s > start_s]
    period = _period(f"{span_s:.0f} s", until)
    title = f"ECG, {period}" if signals.has_ecg else f"Beats, {period} (this source has no ECG)"
    if until and signals.has_ecg and not blocks:
        title += " (no ECG was kept here)"
    title += "".join(f" · {letter} {word} beat" for letter, word in _BEAT_LETTERS.values() if letter in ticks)
    panel = [rule(text(title, lines.FAINT), width), text("".join(ticks), lines.HEART)]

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


def _heart_rate_panel(signals: Signals, width: int, height: int, until: str) -> list[Line]:
    """Draw the heart rate over a few minutes."""
    minutes, at_s = _trend_times(signals, width)
    title = f"Heart rate, {_period(f'{minutes} min', until)}"
    return _chart(title, heart_rates_bpm(signals, at_s), lines.HEART, width, height, step=5)


def _oxygen_panel(signals: Signals, width: int, height: int, until: str) -> list[Line]:
    """Draw the SpO2 on the same time axis as the heart rate, so that each dip lines up with its surge."""
    minutes, at_s = _trend_times(signals, width)
    spo2 = signals.spo2[np.floor(at_s).astype(int) - int(signals.end_s) - 1]
    spo2 = np.where((spo2 >= SPO2_RANGE[0]) & (spo2 <= SPO2_RANGE[1]), spo2, np.nan)
    title = f"Oxygen in %, {_period(f'{minutes} min', until)}"
    return _chart(title, spo2, lines.OXYGEN, width, height, 2, SPO2_RANGE[1])


def _trend_times(signals: Signals, width: int) -> tuple[int, FloatArray]:
    """Return how many minutes a trend of this width shows, and the time of each column of dots."""
    cells = width - AXIS_CELLS
    minutes = min(LONGEST_TREND_S // 60, max(2, round(cells * TREND_S_PER_CELL / 60)))
    return minutes, signals.end_s - np.linspace(60 * minutes, 0, 2 * cells)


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


def heart_rates_bpm(signals: Signals, at_s: FloatArray) -> FloatArray:
    """Return the heart rate at each of the times `at_s`, or NaN where beats may have been lost.

    Each rate is from four RR intervals, so that one odd beat does not set the chart's scale and bigeminy is
    level: their mean where the ECG shows them all to be true, and otherwise their median. A pause that the
    ECG shows has its own rate, at the nearest time even if it falls between two.
    """
    beats_s, kinds = signals.beats_s, signals.intervals[1:]
    rr_s = np.diff(beats_s)
    is_pause = (kinds == SHOWN) & (rr_s > PAUSE_S)
    usable = np.flatnonzero((kinds != LOST) & (rr_s >= MIN_RR_S) & (rr_s <= PAUSE_S))
    rates_bpm = np.full(len(at_s), np.nan)
    if len(usable) >= 4:
        current = np.searchsorted(beats_s, at_s) - 1
        place = usable.searchsorted(current).clip(0, len(usable) - 1)
        four = usable[place.clip(2, len(usable) - 2)[:, None] + [-2, -1, 0, 1]]
        is_true, sorted_s = (kinds[four] == SHOWN).all(axis=1), np.sort(rr_s[four], axis=1)
        typical_s = np.where(is_true, sorted_s.mean(axis=1), sorted_s[:, 1:3].mean(axis=1))
        rates_bpm = np.where(usable[place] == current, 60 / typical_s, np.nan)
    for start_s, end_s in zip(beats_s[:-1][is_pause], beats_s[1:][is_pause], strict=True):
        if end_s > at_s[0]:
            is_within = (at_s > start_s) & (at_s <= end_s)
            is_within[np.abs(at_s - (start_s + end_s) / 2).argmin()] = True
            rates_bpm[is_within] = 60 / (end_s - start_s)
    return rates_bpm


def recent_rate_bpm(signals: Signals) -> float | None:
    """Return the mean of the chart's last few seconds, or None if it is empty there."""
    rates_bpm = heart_rates_bpm(signals, signals.end_s - np.linspace(PULSE_S, 0, 100))
    return None if np.isnan(rates_bpm).all() else float(np.nanmean(rates_bpm))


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
