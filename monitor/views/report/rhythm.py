"""Choose the stretches of a night's heartbeat that its report shows, and chart their intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.formats.recording import counted
from monitor.hrv.assessability import LONGEST_RR_S
from monitor.night import Night
from monitor.night.cautions import (
    FAST_HEART,
    FLUTTER,
    IRREGULAR_RHYTHM,
    PAUSES,
    SLOW_HEART,
    WIDE_BEATS,
    has_caution,
)
from monitor.night.counts import UNEVEN_RHYTHMS
from monitor.night.heart_rate import beat_rates_bpm
from monitor.views.report.charts import Axis, Tick, TimeAxis, bars, dots, line
from monitor.views.report.ecg_strips import ECG_S
from monitor.views.rhythm_wording import RhythmFinding, findings_by_kind

SHOWN_S = 120.0  # The length of a chart of intervals.
LEAST_RANGE_MS = 400.0  # On a narrower scale, a steady rhythm would look irregular.
LEAD_IN_S = 3.0  # A strip of a longer finding begins this long before it, to show how it starts.
# For each kind of finding: how many get a strip, and the caution that puts them before the other kinds.
_KINDS = {
    "flutter": (2, FLUTTER),
    "pauses": (3, PAUSES),
    "wide_runs": (2, WIDE_BEATS),
    "irregular": (2, IRREGULAR_RHYTHM),
    "slowest_minute": (1, SLOW_HEART),
    "fastest_minute": (1, FAST_HEART),
    "early_runs": (1, FAST_HEART),
}
_MINUTES = ("slowest_minute", "fastest_minute")
_SHOWN_FROM_THE_MIDDLE = ("irregular", *_MINUTES)
MOST_LEADING = 3  # As many strips as fit side by side on the doctor's page.


@dataclass(frozen=True)
class IntervalChart:
    """A chart of two minutes of RR intervals."""

    start_s: float
    end_s: float
    ticks: Sequence[Tick]
    axis: Axis
    paths: dict[str, str]  # SVG paths, by CSS class.


@dataclass(frozen=True)
class RhythmStrip:
    """What is shown of one finding."""

    finding: RhythmFinding
    ecg_start_s: float
    intervals: IntervalChart | None  # None where no interval could be read.
    needs_intervals: bool  # An irregular rhythm shows best in its intervals, even where there is an ECG.
    leads: bool  # It is the one that shows a caution, and stands beside the result.


def rhythm_strips(night: Night, time_axis: TimeAxis) -> list[RhythmStrip]:
    """Return strips of the longest findings of each kind, beginning with those that earned a caution."""
    found = findings_by_kind(night)
    for kind, example in _examples(night):
        found.setdefault(kind, [example])
    strips = []
    shown_cautions: set[str] = set()
    for kind in sorted(_KINDS, key=lambda kind: not has_caution(night, _KINDS[kind][1])):
        count, caution = _KINDS[kind]
        for finding in found.get(kind, [])[:count]:
            is_first = has_caution(night, caution) and caution not in shown_cautions
            leads = is_first and len(shown_cautions) < MOST_LEADING
            if leads:
                shown_cautions.add(caution)
            start_s = finding.start_s + (finding.duration_s - ECG_S) / 2
            if kind not in _SHOWN_FROM_THE_MIDDLE and finding.duration_s > ECG_S:
                start_s = finding.start_s - LEAD_IN_S
            start_s = _within(night, start_s, ECG_S)
            chart = _interval_chart(
                night, _within(night, start_s + (ECG_S - SHOWN_S) / 2, SHOWN_S), time_axis
            )
            strips.append(RhythmStrip(finding, start_s, chart, kind == "irregular", leads))
    return strips


def finding_paths(night: Night) -> dict[str, str]:
    """Return SVG paths for the timeline, by CSS class: the slowest and fastest minute, and all else."""
    spans: dict[str, list[tuple[float, float, float]]] = {"minute": [], "finding": []}
    for kind, found in findings_by_kind(night).items():
        name, height = ("minute", 0.5) if kind in _MINUTES else ("finding", 1.0)
        spans[name] += [(one.start_s, one.start_s + one.duration_s, height) for one in found]
    return {name: bars(own) for name, own in spans.items() if own}


def _examples(night: Night) -> Iterator[tuple[str, RhythmFinding]]:
    """Yield, by kind, a stretch to show of early, wide or irregular beats that form no run or spell."""
    beats = night.heartbeats
    for kind, label, name in (("wide_runs", "V", "wide"), ("early_runs", "S", "early")):
        times_s = beats.times_s[beats.labels == label]
        if len(times_s):
            ends = times_s.searchsorted(times_s + ECG_S - LEAD_IN_S)
            first = int((ends - np.arange(len(times_s))).argmax())
            start_s, end_s = float(times_s[first]), float(times_s[ends[first] - 1])
            example = counted(int(ends[first]) - first, f"{name} beat")
            yield kind, RhythmFinding(start_s, end_s - start_s, f"An example: {example}")
    if has_caution(night, IRREGULAR_RHYTHM) and night.epochs:
        merits = [
            1 + epoch.vitals.quality if epoch.reason in UNEVEN_RHYTHMS else 0.0 for epoch in night.epochs
        ]
        width = min(len(merits), max(1, round(SHOWN_S / night.epochs[0].duration_s)))
        start_s = night.epochs[int(np.convolve(merits, np.ones(width), "valid").argmax())].start_s
        yield "irregular", RhythmFinding(start_s, SHOWN_S, "Irregular heartbeat")


def _within(night: Night, start_s: float, length_s: float) -> float:
    """Round a stretch's start to a second, and move it so that the stretch lies inside the night."""
    return float(round(max(0.0, min(start_s, night.duration_s - length_s))))


def _interval_chart(night: Night, start_s: float, time_axis: TimeAxis) -> IntervalChart | None:
    """Chart the two minutes of intervals from `start_s`, with early and wide beats marked."""
    beats, end_s = night.heartbeats, start_s + SHOWN_S
    inside = slice(*beats.times_s.searchsorted([start_s, end_s]))
    times_s, rr_ms = beats.times_s[inside], 60_000 / beat_rates_bpm(beats)[inside]
    if not night.rhythm:  # A night from an earlier release does not say which intervals hold lost beats.
        rr_ms[rr_ms > 1000 * LONGEST_RR_S] = np.nan
    if not np.isfinite(rr_ms).any():
        return None
    axis = Axis.around(np.nanmin(rr_ms), max(np.nanmax(rr_ms), np.nanmin(rr_ms) + LEAST_RANGE_MS))
    is_ectopic = np.isin(beats.labels[inside], ("S", "V"))
    paths = {
        "detail": line(times_s, rr_ms, axis),
        "beats": dots(times_s[~is_ectopic], rr_ms[~is_ectopic], axis),
        "ectopic": dots(times_s[is_ectopic], rr_ms[is_ectopic], axis),
    }
    ticks = [tick for tick in time_axis.ticks(start_s, end_s, 4) if tick.percent < 92]  # Else it is cut off.
    return IntervalChart(start_s, end_s, ticks, axis, paths)
