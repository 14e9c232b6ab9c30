"""Write the trend report, on one subject's nights over a period."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from monitor.app.people.report_context import ReportContext
from monitor.formats.recording import counted
from monitor.night.assessment import HOUR_S, OFTEN_ODI3, is_well_covered
from monitor.night.figures import odi3_of
from monitor.night.treatment import CpapDay
from monitor.person import trends
from monitor.person.counted import comparable, trend_nights
from monitor.person.effects import by_treatments, effects_of
from monitor.person.means import ADHERENT_H, cpap_use, night_means
from monitor.person.pooling import pooled_ahi
from monitor.person.result import person_result
from monitor.store import Entry
from monitor.views.report.charts import AHI_SCALE_TOP, Axis, Tick, bands, bars, line, round_step
from monitor.views.report.doctor import DoctorPage, doctor_page
from monitor.views.report.page import Inlined, write_page
from monitor.views.text import printable
from monitor.views.treatment import LIMITS, answer_of, period_words
from monitor.views.trend_wording import person_finding
from monitor.views.wording import treated_words

MEDIAN_NIGHTS = 7
LONG_MEDIAN_NIGHTS = 29  # A week of nights makes a line too ragged to read across a long period.
LONG_PERIOD_DAYS = 180
MOST_TICKS = 5
MOST_COLUMNS, MOST_PERIODS = 4, 6  # As many as fit in the doctor's section, on the first page.
BAR_SHARE = 0.8  # The share of a night's width that its bar fills.


@dataclass(frozen=True)
class Point:
    """A night's place on the charts, whose x coordinate is in days from the start of the period."""

    entry: Entry
    day: float
    width: float  # In days. Several nights on one date share the width of that day.
    trusted: bool  # Whether the night is well covered.
    stable_share: float | None


@dataclass(frozen=True)
class _Cpap:
    """The days on a CPAP's card, placed on the same x axis as the nights, with a summary in words."""

    axis: Axis
    usage: str  # An SVG path with a bar for each day's hours of use.
    ahis: list[tuple[float, CpapDay]]  # Each day for which the machine gives an AHI, with its x coordinate.
    words: str

    @classmethod
    def of(cls, days: Sequence[CpapDay], first: date) -> "_Cpap":
        """Chart one or more days of a card, in a period that starts on the date `first`."""
        axis, half = Axis.around(0, max([8, *(day.usage_min / 60 for day in days)])), BAR_SHARE / 2
        placed = [((day.date - first).days + 0.5, day) for day in days]
        usage = bars((at - half, at + half, day.usage_min / 60 / axis.high) for at, day in placed)
        use = cpap_use(days)
        words = (
            f"By its card, used for {use.mean_usage_h:.1f} h a day, and for "
            f"{ADHERENT_H} h or more on {use.adherent_count:,} of {counted(use.day_count, 'day')}."
        )
        if use.mean_machine_ahi is not None:
            words += f" The machine's mean AHI was {use.mean_machine_ahi:.1f}."
        return cls(axis, usage, [(at, day) for at, day in placed if day.machine_ahi is not None], words)


def write_trend_report(
    path: Path,
    entries: Sequence[Entry],
    stable_shares: Mapping[int, float | None],
    background: ReportContext | None = None,
) -> Inlined:
    """Write a trend report to `path` as one HTML file, and return its inlined script and style sheet.

    `entries` are one or more nights of one subject, oldest first. `stable_shares` gives the share of stable
    sleep, from 0 to 1, by a night's id. `background` adds the model, the person's details, and their
    treatments.
    """
    context = background or ReportContext()
    first, last = entries[0].date, entries[-1].date
    days = (last - first).days + 1
    shown = trend_nights(entries)
    compared = comparable(shown)
    points = list(_points(shown, first, stable_shares))
    trusted = [point for point in points if point.trusted]
    trusted_ahis = trends.ahis([point.entry for point in trusted])
    top = max(AHI_SCALE_TOP, 1.12 * max(trends.ahis(shown), default=0))  # A long whisker runs off the chart.
    ahi_axis, share_axis = Axis(0, top, top), Axis(0, 100, 25)
    hours_axis = Axis.around(0, max([8, *(entry.summary.duration_s / HOUR_S for entry in shown)]))
    median_nights = MEDIAN_NIGHTS if days <= LONG_PERIOD_DAYS else LONG_MEDIAN_NIGHTS
    stable = [point for point in trusted if point.stable_share is not None]
    stable_values = [100 * (point.stable_share or 0) for point in stable]
    odis = [(point, odi) for point in points if (odi := odi3_of(point.entry.summary)) is not None]
    effects = [one for one in effects_of(entries, context.periods, context.baseline) if one.count]
    alike = trends.like_the_last(compared)
    cpap = [day for day in context.cpap_days.values() if first <= day.date <= last]
    return write_page(
        path,
        "trend.html",
        links=context.links,
        subject=entries[0].subject,
        entries=entries,
        first=first,
        last=last,
        days=days,
        points=points,
        compared=compared,
        finding=person_finding(context.morning.result if context.morning else person_result(shown)),
        models=len({entry.model_digest for entry in shown}),
        model_changes=[
            point
            for before, point in pairwise(points)
            if point.entry.model_digest != before.entry.model_digest
        ],
        left_out=_left_out(entries, shown),
        alike=alike,
        typical=pooled_ahi(alike) if alike else None,
        effects=[(effect, answer_of(effect)) for effect in effects],
        limits=LIMITS,
        shades=_shades(points, [effect.name for effect in effects]),
        doctor=_doctor(shown, compared, context),
        cpap=_Cpap.of(cpap, first) if cpap else None,
        typical_assessed_s=trends.typical_assessed_s(shown),
        bands=bands(top),
        ticks=_date_ticks(first, days),
        ahi_axis=ahi_axis,
        ahi_median=_median_path(trusted, trusted_ahis, median_nights, ahi_axis),
        hours_axis=hours_axis,
        coverage_bars=_coverage_bars(points, hours_axis),
        share_axis=share_axis,
        stable_median=_median_path(stable, stable_values, median_nights, share_axis),
        has_oxygen=any(entry.summary.oxygen for entry in entries),
        odis=odis,
        odi_axis=Axis.around(0, max([OFTEN_ODI3, *(odi for _, odi in odis)])),
        tags=list(trends.by_tag(compared)),
        change=trends.latest_against_first(compared),
        months=_months(shown),
        stable_shares=stable_shares,
        median_nights=median_nights,
    )


def _points(shown: Sequence[Entry], first: date, shares: Mapping[int, float | None]) -> Iterator[Point]:
    """Yield each night's place on the charts. Nights on the same date divide that day between them."""
    for evening, group in groupby(shown, lambda entry: entry.date):
        nights = list(group)
        for index, entry in enumerate(nights):
            day = (evening - first).days + (index + 0.5) / len(nights)
            yield Point(entry, day, 1 / len(nights), is_well_covered(entry.summary), shares.get(entry.id))


def _shades(points: Sequence[Point], names: Sequence[str]) -> dict[str, str]:
    """Return, for each treatment, an SVG path that shades its runs of nights.

    A run continues across days with no night.
    """

    def path(name: str) -> str:
        groups = groupby(points, lambda point: name in point.entry.summary.treatments)
        runs = (list(run) for is_treated, run in groups if is_treated)
        return bars((run[0].day - run[0].width / 2, run[-1].day + run[-1].width / 2, 1.0) for run in runs)

    return {name: path(name) for name in names}


def _doctor(shown: Sequence[Entry], compared: Sequence[Entry], context: ReportContext) -> DoctorPage:
    """Build the doctor's section, with a column for the untreated nights and for each latest treatment."""
    # The untreated nights come first, and the other groups follow in the order of their last nights.
    groups = sorted(by_treatments(compared).items(), key=lambda group: (bool(group[0]), group[1][-1].date))
    is_treated = any(treatments for treatments, _ in groups)
    if len(groups) > MOST_COLUMNS:
        groups = [groups[0], *groups[-(MOST_COLUMNS - 1) :]]
    columns = {}
    for treatments, nights in groups:
        heading = counted(len(nights), "night")
        if is_treated:
            heading = f"{treated_words(treatments)}, {heading}"
        rates_bpm = [context.heart_rates_bpm.get(night.id, np.empty(0)) for night in nights]
        columns[heading] = night_means([night.summary for night in nights], rates_bpm)

    names = list(dict.fromkeys(name for night in shown for name in night.summary.treatments))
    periods = [period for period in context.periods if period.name in names][-MOST_PERIODS:]
    dated_names = {period.name for period in periods}
    words = [f"{printable(period.name)}, {period_words(period)}" for period in periods]
    words += [printable(name) for name in names if name not in dated_names]
    return doctor_page(columns, context, "; ".join(words) or "None given", names)


def _left_out(entries: Sequence[Entry], shown: Sequence[Entry]) -> list[str]:
    """Count the nights that the trend leaves out, as phrases such as `2 excluded nights` and `1 nap`."""
    excluded, shown_ids = sum(entry.excluded for entry in entries), {entry.id for entry in shown}
    others = [entry for entry in entries if not entry.excluded and entry.id not in shown_ids]
    simulated = sum(entry.simulated for entry in others)
    counts = {"excluded night": excluded, "simulated night": simulated, "nap": len(others) - simulated}
    return [counted(count, kind) for kind, count in counts.items() if count]


def _median_path(points: Sequence[Point], values: Sequence[float], nights: int, axis: Axis) -> str:
    """Return an SVG path of the values' rolling median over `nights` nights, with a line for each run."""
    days = np.array([point.day for point in points])
    return "".join(
        line(days[run], np.array(trends.rolling_median(values[run], nights)), axis)
        for run in trends.unbroken_runs([point.entry for point in points])
    )


def _coverage_bars(points: Sequence[Point], axis: Axis) -> dict[str, str]:
    """Return SVG paths with a bar for each night's recorded hours, and one for its assessed hours."""

    def bar(point: Point, hours: float) -> tuple[float, float, float]:
        half = BAR_SHARE * point.width / 2
        return round(point.day - half, 4), round(point.day + half, 4), hours / axis.high

    return {
        "recorded": bars(bar(point, point.entry.summary.duration_s / HOUR_S) for point in points),
        "covered": bars(bar(point, point.entry.summary.assessed_min / 60) for point in points),
    }


def _date_ticks(first: date, days: int) -> list[Tick]:
    """Return ticks for a period's x axis: at days for up to ten weeks, and at months for a longer one."""
    dates = [first + timedelta(offset) for offset in range(days)]
    if days <= 14 * MOST_TICKS:
        chosen = dates[:: int(round_step(days, (1, 2, 7, 14), MOST_TICKS))]
        labels = {day: f"{day.day} {day:%b}" for day in chosen}
    else:
        step = round_step(days / 30.5, (1, 2, 3, 6, 12), MOST_TICKS)
        labels = {
            day: f"{day:%b %Y}"
            for day in dates
            if day.day == 1 and (12 * day.year + day.month - 1) % step == 0
        }
    return [Tick(round(100 * ((day - first).days + 0.5) / days, 2), label) for day, label in labels.items()]


def _months(shown: Sequence[Entry]) -> dict[str, list[list[tuple[int, Entry | None]]]]:
    """Return a calendar for each month that has a night, as weeks of (day of the month, night) pairs.

    A day outside the month is 0. A date with several nights shows the one with the most assessed time.
    """
    best = {entry.date: entry for entry in sorted(shown, key=lambda entry: entry.summary.assessed_min)}
    return {
        f"{month:%B} {month.year}": [
            [(day, best.get(month.replace(day=day)) if day else None) for day in week]
            for week in calendar.Calendar().monthdayscalendar(month.year, month.month)
        ]
        for month in sorted({evening.replace(day=1) for evening in best})
    }
