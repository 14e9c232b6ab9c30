"""Draw the curves that go with an ECG, and the night's timeline, in the manner of the reports' charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from monitor.events import FloatArray, Label, Spell
from monitor.night.entry import Entry
from monitor.night.excerpt import Excerpt
from monitor.night.local_time import next_change
from monitor.store.spans import Outline
from monitor.views.report.charts import Axis, Tick, TimeAxis, bars, dots, line
from monitor.views.report.lanes import oxygen_axis
from monitor.views.rhythm_wording import findings_by_kind, rhythm_findings
from monitor.views.text import hours_and_minutes

VERDICT_HEIGHTS = {"normal": 0.2, "unknown": 0.5, "apnea": 1.0}  # So that they differ in more than colour.
LEAST_RATE_SPAN_BPM = 20.0
SHORT_AXIS_S = 150.0  # Up to this length, a time axis has fewer labels, since they may give the seconds.
SAME_MOMENT_S = 1.0  # A finding this near to the moment in view is the one in view.


class Place(NamedTuple):
    """A moment that the viewer can jump to."""

    start_s: float
    duration_s: float
    words: str
    kind: Literal["rhythm", "mark", "apnea"]


@dataclass(frozen=True)
class Curve:
    name: str
    unit: str
    ticks: list[Tick]
    path: str
    dots: str = ""


@dataclass(frozen=True)
class Stretch:
    """A time axis with the verdicts on it. The x coordinates of paths are in seconds of the night."""

    start_s: float
    end_s: float
    ticks: list[Tick]
    verdicts: dict[str, str]  # An SVG path of bars for each label.

    def percent(self, time_s: float) -> float:
        return round(100 * (time_s - self.start_s) / (self.end_s - self.start_s), 3)


@dataclass(frozen=True)
class Timeline:
    """A whole night's clock, its runs of verdicts, and its findings and marks in order of time."""

    clock: TimeAxis
    duration_s: float
    verdicts: Sequence[tuple[Label, Spell]]
    places: list[Place]
    leading: list[Place]  # The longest rhythm finding of each kind, with the gravest kind first.

    @property
    def whole(self) -> Stretch:
        return self.stretch(0.0, self.duration_s)

    def stretch(self, start_s: float, end_s: float) -> Stretch:
        """Draw the verdicts from `start_s` to `end_s`, with the times to label."""
        end_s = max(end_s, start_s + 1)
        runs = [(label, run) for label, run in self.verdicts if run.end_s > start_s and run.start_s < end_s]
        paths = {
            label: bars((run.start_s, run.end_s, height) for own, run in runs if own == label)
            for label, height in VERDICT_HEIGHTS.items()
        }
        ticks = self.clock.ticks(start_s, end_s, 3 if end_s - start_s <= SHORT_AXIS_S else 5)
        return Stretch(start_s, end_s, ticks, paths)

    def neighbours(self, at_s: float) -> tuple[Place | None, Place | None]:
        """Return the last place before a moment and the first after it, or None where there is none."""
        before = (place for place in reversed(self.places) if place.start_s < at_s - SAME_MOMENT_S)
        after = (place for place in self.places if min(place.start_s, self.duration_s) > at_s + SAME_MOMENT_S)
        return next(before, None), next(after, None)


def timeline_of(entry: Entry, outline: Outline, *, has_clock: bool = True) -> Timeline:
    """Gather a night's timeline. Without `has_clock`, its times count from its start."""
    started_at, duration_s = entry.started_at if has_clock else None, entry.summary.duration_s
    clock = TimeAxis(started_at, next_change(started_at, duration_s) if started_at else None)
    places = [Place(*finding, "rhythm") for finding in rhythm_findings(entry.summary)]
    places += [Place(mark.time_s, 0.0, mark.text, "mark") for mark in entry.marks]
    places += [
        Place(run.start_s, run.duration_s, f"Apnea for {hours_and_minutes(run.duration_s)}", "apnea")
        for label, run in outline.verdicts
        if label == "apnea"
    ]
    leading = [Place(*found[0], "rhythm") for found in findings_by_kind(entry.summary).values()]
    return Timeline(clock, duration_s, outline.verdicts, sorted(places), leading)


def heart_curve(excerpt: Excerpt) -> Curve:
    """Draw the heart rate beat by beat. The axis holds every beat, so a pause shows at its true depth."""
    times_s, rates_bpm = _inside(excerpt, excerpt.heartbeats.times_s, excerpt.rates_bpm())
    if not np.isfinite(rates_bpm).any():
        return Curve("Heart rate", "no beats here", [], "")
    low, high = np.nanmin(rates_bpm), np.nanmax(rates_bpm)
    spare = max(0.0, LEAST_RATE_SPAN_BPM - (high - low)) / 2
    axis = Axis.around(max(0.0, low - spare), high + spare)
    drawn = times_s, rates_bpm, axis
    return Curve("Heart rate", "a minute", axis.ticks, line(*drawn), dots(*drawn))


def breathing_curve(excerpt: Excerpt) -> Curve:
    """Draw the ECG-derived respiration, which has no unit."""
    times_s, heights = _inside(excerpt, *excerpt.breathing())
    if not np.isfinite(heights).any():
        return Curve("Breathing", "needs a run of clean, normal beats of an ECG", [], "")
    low, high = np.nanpercentile(heights, [1, 99])
    margin = 0.15 * (high - low) or 1.0
    axis = Axis(low - margin, high + margin, margin)
    return Curve("Breathing", "from the height of normal beats", [], line(times_s, heights, axis))


def oxygen_curves(excerpt: Excerpt) -> list[Curve]:
    """Draw the SpO2, in a list that is empty if the night has no oximeter."""
    times_s, spo2 = excerpt.saturations()
    if not np.isfinite(spo2).any():
        has_oximeter = excerpt.side_samples or excerpt.entry.summary.oxygen
        return [Curve("Oxygen", "no reading here", [], "")] if has_oximeter else []
    axis = oxygen_axis(spo2)
    return [Curve("Oxygen", "%", axis.ticks, line(times_s, spo2, axis))]


def _inside(excerpt: Excerpt, times_s: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    is_inside = (times_s >= excerpt.start_s) & (times_s <= excerpt.end_s)
    return times_s[is_inside], values[is_inside]
