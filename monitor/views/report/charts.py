"""Axes, ticks and SVG paths for the reports' charts.

A chart is an SVG stretched to fit its box, with its labels in HTML around it. So it is sharp at any width,
and shows with no script. Its x coordinates are in the data's own unit, and its y coordinates run from 0 at
the top to `HEIGHT` at the bottom.
"""

import base64
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import count, pairwise

import numpy as np
from PIL import Image

from monitor.events import FloatArray
from monitor.night.assessment import SEVERITY_BANDS
from monitor.night.local_time import Change

HEIGHT = 1000
AHI_SCALE_TOP = 45.0  # An AHI axis reaches at least this, so that the severe band is always in sight.
# The spectrogram's colours as RGB, from the lightest to the darkest.
SHADES = ((250, 250, 253), (190, 200, 232), (106, 110, 190), (58, 30, 110), (16, 6, 40))
SHADE_LEVELS = 48
BAR_SHARE = 0.8  # The share of a night's width that its bar fills.
MOST_DATE_TICKS = 5
DAY_S = 86_400
TICK_STEPS_S = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, DAY_S)


@dataclass(frozen=True)
class Tick:
    percent: float  # The distance from the left of a time axis, or from the top of a value axis.
    label: str


@dataclass(frozen=True)
class Axis:
    """A scale of values, from `low` at the bottom to `high` at the top."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, low: float, high: float, *, steps: int = 3) -> "Axis":
        """Return an axis with round ends that covers `low` to `high` in about `steps` steps."""
        rough = max(high - low, 1e-9) / steps
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.75)
        bottom = math.floor(low / step) * step
        return cls(bottom, max(math.ceil(high / step) * step, bottom + step), step)

    def percent(self, value: float) -> float:
        """Return how far down from the top a value lies, as a percentage limited to 0 to 100."""
        return round(100 * min(max((self.high - value) / (self.high - self.low), 0), 1), 2)

    @property
    def ticks(self) -> list[Tick]:
        values = (
            self.low + self.step * index for index in range(int((self.high - self.low) / self.step + 1.001))
        )
        return [Tick(self.percent(value), f"{value:g}") for value in values]


@dataclass(frozen=True)
class Band:
    """A named severity band, from one AHI up to another."""

    name: str
    low: float
    high: float


def bands(top: float) -> list[Band]:
    """Return the AHI's severity bands, with the last one ending at `top`."""
    return [Band(name, low, high) for (low, name), (high, _) in pairwise([*SEVERITY_BANDS, (top, "")])]


def line(xs: FloatArray, values: FloatArray, axis: Axis) -> str:
    """Return an SVG path through the values, which breaks wherever one is NaN."""
    drawn = np.isfinite(values)
    across = np.round(xs[drawn], 2)
    down = np.rint(HEIGHT * np.clip((axis.high - values[drawn]) / (axis.high - axis.low), 0, 1))
    joined = np.concatenate([[False], drawn[:-1]])[drawn]
    moves = np.round(np.diff(across, prepend=0), 2), np.diff(down, prepend=0)
    return "".join(
        f" {dx:.9g} {dy:g}" if onward else f"M{x:.9g} {y:g}l0 0"
        for onward, x, y, dx, dy in zip(joined, across, down, *moves, strict=True)
    )


def dots(xs: FloatArray, values: FloatArray, axis: Axis) -> str:
    """Return an SVG path that shows a dot at each value when it is stroked with round caps."""
    return line(np.repeat(xs, 2), np.column_stack([values, np.full(len(values), np.nan)]).ravel(), axis)


def bars(spans: Iterable[tuple[float, float, float]]) -> str:
    """Return an SVG path of bars that rise from the bottom.

    Each span gives a bar's start, its end, and its height as a share of the chart's.
    """
    return "".join(
        f"M{start:.9g} {HEIGHT}v{-HEIGHT * share:.0f}H{end:.9g}V{HEIGHT}z" for start, end, share in spans
    )


def boxes(spans: Iterable[tuple[float, float, float, float]], axis: Axis) -> str:
    """Return an SVG path of rectangles. Each span gives one's start and end, and its low and high values."""
    scale = HEIGHT / 100
    return "".join(
        f"M{start:.9g} {scale * axis.percent(low):.0f}V{scale * axis.percent(high):.0f}"
        f"H{end:.9g}V{scale * axis.percent(low):.0f}z"
        for start, end, low, high in spans
    )


def ribbon(xs: FloatArray, lows: FloatArray, highs: FloatArray, axis: Axis) -> str:
    """Return an SVG path that encloses the area between two lines."""
    return line(np.concatenate([xs, xs[::-1]]), np.concatenate([highs, lows[::-1]]), axis) + "z"


def round_step(span: float, steps: Iterable[float], most: int) -> float:
    """Return the first of `steps` that fits into `span` at most `most` times, or a multiple of the last."""
    for step in steps:
        if span / step <= most:
            return step
    return next(step * times for times in count(2) if span / (step * times) <= most)


def date_ticks(first: date, days: int) -> list[Tick]:
    """Return ticks for a period's x axis: at days for up to ten weeks, and at months for a longer one."""
    dates = [first + timedelta(offset) for offset in range(days)]
    if days <= 14 * MOST_DATE_TICKS:
        chosen = dates[:: int(round_step(days, (1, 2, 7, 14), MOST_DATE_TICKS))]
        labels = {day: f"{day.day} {day:%b}" for day in chosen}
    else:
        step = round_step(days / 30.5, (1, 2, 3, 6, 12), MOST_DATE_TICKS)
        labels = {
            day: f"{day:%b %Y}"
            for day in dates
            if day.day == 1 and (12 * day.year + day.month - 1) % step == 0
        }
    return [Tick(round(100 * ((day - first).days + 0.5) / days, 2), label) for day, label in labels.items()]


def shaded_image(strength: FloatArray) -> str:
    """Return a 2-D array as a PNG in a data URL: light at 0, dark at 1 and transparent at NaN."""
    image = Image.fromarray(np.nan_to_num(1 + np.rint(strength * (SHADE_LEVELS - 2))).astype(np.uint8))
    stops = np.linspace(1, SHADE_LEVELS - 1, len(SHADES))
    palette = [np.interp(range(SHADE_LEVELS), stops, hue) for hue in zip(*SHADES, strict=True)]
    image.putpalette(np.column_stack(palette).astype(np.uint8).tobytes())
    png = io.BytesIO()
    image.save(png, "PNG", transparency=0)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


@dataclass(frozen=True)
class TimeAxis:
    """Labels a night's moments with the time of day, or with the time elapsed if its start is unknown."""

    started_at: datetime | None
    change: Change | None = None  # A change to or from summer time during the night.

    @property
    def zero_s(self) -> int:
        """The night's start in seconds after midnight, or 0 if it is unknown."""
        start = self.started_at
        return start.hour * 3600 + start.minute * 60 + start.second if start else 0

    def label(self, time_s: float, *, seconds: bool = False) -> str:
        """Format a moment of the night as hours and minutes, with the seconds if they are asked for."""
        shift_s = self.change.shift_s if self.change and time_s + 1 > self.change.after_s else 0
        minutes, second = divmod(int(self.zero_s + time_s + shift_s), 60)
        hours = f"{minutes // 60 % 24:02}" if self.started_at else minutes // 60
        label = f"{hours}:{minutes % 60:02}"
        return f"{label}:{second:02}" if seconds else label

    def multiples_s(self, start_s: float, end_s: float, step_s: float) -> list[float]:
        """Return the moments in a span at which the clock shows a multiple of `step_s`."""
        first, last = math.ceil((self.zero_s + start_s) / step_s), math.floor((self.zero_s + end_s) / step_s)
        return [index * step_s - self.zero_s for index in range(first, last + 1)]

    def ticks(self, start_s: float, end_s: float, most: int) -> list[Tick]:
        """Return ticks at round times, which divide a span into at most `most` steps."""
        step_s = round_step(end_s - start_s, TICK_STEPS_S, most)
        return [
            Tick(
                round(100 * (time_s - start_s) / (end_s - start_s), 2),
                self.label(time_s, seconds=step_s < 60),
            )
            for time_s in self.multiples_s(start_s, end_s, step_s)
        ]
