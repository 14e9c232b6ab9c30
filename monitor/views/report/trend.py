"""Write the trend report, on one subject's nights over a period."""

import calendar
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from monitor.app.people.report_context import ReportContext
from monitor.formats.recording import counted
from monitor.night.assessment import HOUR_S, OFTEN_ODI3, is_well_covered
from monitor.night.figures import lacks_rhythm, odi3_of
from monitor.night.outcome import has_heart_caution
from monitor.night.treatment import CpapDay
from monitor.person import trends
from monitor.person.counted import comparable, trend_nights
from monitor.person.effects import by_treatments, effects_of
from monitor.person.history import count_nights, nightly_readings, result_runs, whole_nights
from monitor.person.means import card_days, cpap_use, night_means
from monitor.person.morning import Reading
from monitor.person.pooling import pooled_ahi
from monitor.person.result import PersonResult, person_result
from monitor.person.usual import AHI, MEASURES, Measure
from monitor.store import Entry
from monitor.views.report.card import usage_chart
from monitor.views.report.charts import (
    AHI_SCALE_TOP,
    BAR_SHARE,
    Axis,
    bands,
    bars,
    boxes,
    date_ticks,
    line,
    ribbon,
)
from monitor.views.report.dates import nights_words
from monitor.views.report.doctor import DoctorPage, doctor_page
from monitor.views.report.page import Inlined, write_page
from monitor.views.rhythm_wording import clock_from, found_sentences
from monitor.views.text import day_words, printable
from monitor.views.treatment import LIMITS, answer_of, difference_words, period_words, use_words
from monitor.views.trend_wording import heart_caution_words, person_finding
from monitor.views.wording import treated_words

MEDIAN_NIGHTS = 7  # For the line through the shares of stable sleep.
LONG_MEDIAN_NIGHTS = 29  # A week of nights makes a line too ragged to read across a long period.
LONG_PERIOD_DAYS = 180
MOST_COLUMNS, MOST_PERIODS = 4, 6  # As many as fit in the doctor's section, on the first page.


@dataclass(frozen=True)
class Point:
    """A night's place on the charts, whose x coordinate is in days from the start of the period."""

    entry: Entry
    day: float
    width: float  # In days. Several nights on one date share the width of that day.
    trusted: bool  # Whether the night is well covered.
    stable_share: float | None
    readings: Mapping[Measure, Reading]


@dataclass(frozen=True)
class _VitalChart:
    """One measure night by night, over the usual range that each night was compared with."""

    measure: Measure
    axis: Axis
    points: list[Point]  # The nights that have this measure.
    usual: str  # An SVG path of the usual ranges.


def write_trend_report(
    path: Path,
    entries: Sequence[Entry],
    stable_shares: Mapping[int, float | None],
    background: ReportContext | None = None,
) -> Inlined:
    """Write a trend report to `path` as one HTML file, and return its inlined script and style sheet.

    `entries` are one or more nights of one subject, oldest first. `stable_shares` gives the share of stable
    sleep, from 0 to 1, by a night's id. `background` adds the model, and the person's details, treatments,
    vitals and earlier nights.
    """
    context = background or ReportContext()
    first, last = entries[0].date, entries[-1].date
    days = (last - first).days + 1
    shown = trend_nights(entries)
    compared = comparable(shown)
    recordings = context.recordings or entries
    result = context.morning.result if context.morning else person_result(shown, context.study, entries)
    readings = nightly_readings(shown, recordings, context.vitals)
    points = list(_points(shown, first, stable_shares, readings))
    trusted = [point for point in points if point.trusted]
    highest_ahi = max([*trends.ahis(shown), context.study.ahi if context.study else 0])
    top = max(AHI_SCALE_TOP, 1.12 * highest_ahi)  # A long whisker runs off the chart.
    ahi_axis, share_axis = Axis(0, top, top), Axis(0, 100, 25)
    hours_axis = Axis.around(0, max([8, *(entry.summary.duration_s / HOUR_S for entry in shown)]))
    median_nights = MEDIAN_NIGHTS if days <= LONG_PERIOD_DAYS else LONG_MEDIAN_NIGHTS
    stable = [point for point in trusted if point.stable_share is not None]
    stable_values = [100 * (point.stable_share or 0) for point in stable]
    odis = [(point, odi) for point in points if (odi := odi3_of(point.entry.summary)) is not None]
    effects = effects_of(entries, context.periods, context.baseline)
    effects = [effect for effect in effects if effect.count or effect.hardly_worn]
    # The figure beside the charts is the result's own, so that the two never differ.
    overall = result.pool.nights if result.pool else trends.like_the_last(compared)
    nights = _by_date(shown)
    cards = _card_days(first, last, context)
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
        night_count=count_nights(shown),
        covered_count=count_nights(point.entry for point in trusted),
        finding=person_finding(result),
        scope=_scope_words(result, first, last, recordings),
        study=context.study,
        models=len({entry.model_digest for entry in shown}),
        model_changes=[
            point
            for before, point in pairwise(points)
            if point.entry.model_digest != before.entry.model_digest
        ],
        left_out=_left_out(entries, shown),
        latest=nights[shown[-1].date] if shown else None,
        overall=overall,
        overall_ahi=pooled_ahi(overall) if overall else None,
        overall_words=nights_words(overall) if overall else "no well-covered night",
        effects=[(effect, answer_of(effect)) for effect in effects],
        difference_words=difference_words,
        limits=LIMITS,
        shades=_shades(points, [effect.name for effect in effects]),
        doctor=_doctor(shown, compared, context, result),
        heart=_heart_words(entries, result),
        card=" ".join(use_words(cpap_use(card)) for card in cards),
        usage=usage_chart(cards[-1], first, last, {entry.date for entry in shown}) if cards else None,
        machine_days=[
            ((day.date - first).days + 0.5, day)
            for day in context.cpap_days.values()
            if first <= day.date <= last and day.machine_ahi is not None
        ],
        typical_assessed_s=trends.typical_assessed_s(shown),
        bands=bands(top),
        ticks=date_ticks(first, days),
        ahi_axis=ahi_axis,
        result_paths=_result_paths(recordings, first, last, ahi_axis),
        ahi_measure=AHI,
        vital_charts=list(_vital_charts(points)),
        hours_axis=hours_axis,
        coverage_bars=_coverage_bars(points, hours_axis),
        share_axis=share_axis,
        stable_median=_median_path(stable, stable_values, median_nights, share_axis),
        has_oxygen=any(entry.summary.oxygen for entry in entries),
        odis=odis,
        odi_axis=Axis.around(0, max([OFTEN_ODI3, *(odi for _, odi in odis)])),
        tags=list(trends.by_tag(compared)),
        change=trends.latest_against_first(compared),
        heart_dates={entry.date for entry in shown if has_heart_caution(entry.summary)},
        months=_months(nights),
        stable_shares=stable_shares,
        median_nights=median_nights,
    )


def _points(
    shown: Sequence[Entry],
    first: date,
    shares: Mapping[int, float | None],
    readings: Mapping[int, Sequence[Reading]],
) -> Iterator[Point]:
    """Yield each night's place on the charts. Nights on the same date divide that day between them."""
    for evening, group in groupby(shown, lambda entry: entry.date):
        nights = list(group)
        for index, entry in enumerate(nights):
            day = (evening - first).days + (index + 0.5) / len(nights)
            by_measure = {reading.measure: reading for reading in readings[entry.id]}
            trusted = is_well_covered(entry.summary)
            yield Point(entry, day, 1 / len(nights), trusted, shares.get(entry.id), by_measure)


def _scope_words(result: PersonResult, first: date, last: date, recordings: Sequence[Entry]) -> str:
    """Say if the result pools nights from before the period, or if there are later nights that it lacks."""
    sentences = []
    if result.pool and (earlier := sum(night.date < first for night in result.pool.nights)):
        sentences.append(f"That includes {counted(earlier, 'night')} from before this period.")
    if any(entry.date > last for entry in trend_nights(recordings)):
        sentences.append(f"This is the result as of {day_words(last)}. Later nights are not in it.")
    return " ".join(sentences)


def _card_days(first: date, last: date, context: ReportContext) -> list[list[CpapDay]]:
    """Return all the days on the CPAP's card, and then the period's own if those are fewer.

    The period is open at an end beyond which the person has no recording, so that days with no strap count.
    """
    whole = card_days(context.cpap_days.values())
    has_earlier = any(entry.date < first for entry in context.recordings)
    has_later = any(entry.date > last for entry in context.recordings)
    within = card_days(whole, first if has_earlier else None, last if has_later else None)
    if within and len(within) < len(whole):
        return [whole, within]
    return [whole] if whole else []


def _result_paths(recordings: Sequence[Entry], first: date, last: date, axis: Axis) -> dict[str, str]:
    """Return SVG paths of the pooled AHI as it stood each morning and of its range, by CSS class."""
    ranges, lines = [], []
    for run in result_runs(recordings):
        shown = [pool for pool in run if first <= pool.nights[-1].date <= last]
        if len(shown) > 1:
            days = np.array([(pool.nights[-1].date - first).days + 0.5 for pool in shown])
            lows, highs = np.array([pool.ahi_range for pool in shown]).T
            ranges.append(ribbon(days, lows, highs, axis))
            lines.append(line(days, np.array([pool.ahi for pool in shown]), axis))
    return {"spread": "".join(ranges), "pooled": "".join(lines)}


def _vital_charts(points: Sequence[Point]) -> Iterator[_VitalChart]:
    """Yield a chart for each measure but the AHI, leaving out any that no night has."""
    for measure in MEASURES:
        measured = [point for point in points if point.readings[measure].value is not None]
        if measure == AHI or not measured:
            continue
        spans = [
            (
                round(point.day - point.width / 2, 4),
                round(point.day + point.width / 2, 4),
                usual.low,
                usual.high,
            )
            for point in points
            if (usual := point.readings[measure].usual)
        ]
        values = [point.readings[measure].value or 0.0 for point in measured]
        values += [end for _, _, low, high in spans for end in (low, high)]
        axis = Axis.around(min(values) - 1, max(values) + 1)
        yield _VitalChart(measure, axis, measured, boxes(spans, axis))


def _shades(points: Sequence[Point], names: Sequence[str]) -> dict[str, str]:
    """Return, for each treatment, an SVG path that shades its runs of nights.

    A run continues across days with no night.
    """

    def path(name: str) -> str:
        groups = groupby(points, lambda point: name in point.entry.summary.treatments)
        runs = (list(run) for is_treated, run in groups if is_treated)
        return bars((run[0].day - run[0].width / 2, run[-1].day + run[-1].width / 2, 1.0) for run in runs)

    return {name: path(name) for name in names}


def _doctor(
    shown: Sequence[Entry], compared: Sequence[Entry], context: ReportContext, result: PersonResult
) -> DoctorPage:
    """Build the doctor's section, with a column for the untreated nights and for each latest treatment."""
    # The untreated nights come first, and the other groups follow in the order of their last nights.
    groups = sorted(by_treatments(compared).items(), key=lambda group: (bool(group[0]), group[1][-1].date))
    is_treated = any(treatments for treatments, _ in groups)
    if len(groups) > MOST_COLUMNS:
        groups = [groups[0], *groups[-(MOST_COLUMNS - 1) :]]
    columns = {}
    for treatments, nights in groups:
        heading = nights_words(nights)
        if is_treated:
            heading = f"{treated_words(treatments)}\n{heading}"
        ahi, ahi_range = pooled_ahi(nights)
        means = night_means([night.summary for night in nights])
        columns[heading] = replace(means, ahi=ahi, ahi_range=ahi_range)

    names = list(dict.fromkeys(name for night in shown for name in night.summary.treatments))
    periods = [period for period in context.periods if period.name in names][-MOST_PERIODS:]
    dated_names = {period.name for period in periods}
    words = [f"{printable(period.name)}, {period_words(period)}" for period in periods]
    words += [printable(name) for name in names if name not in dated_names]
    return doctor_page(columns, context, "; ".join(words) or "None given", names, result)


def _heart_words(entries: Sequence[Entry], result: PersonResult) -> str:
    """Say what the period's recordings show of the heart's rhythm, which the result's cautions only name."""
    own = [entry for entry in entries if not entry.simulated] or entries
    rhythms = [(entry, entry.summary.rhythm) for entry in own if entry.summary.rhythm]
    sentences = []
    latest = next((entry for entry, _ in reversed(rhythms) if has_heart_caution(entry.summary)), None)
    if latest:
        found = " ".join(found_sentences(latest.summary, clock_from(latest.started_at)))
        sentences.append(f"The latest recording with a caution was on {day_words(latest.date)}. {found}")
    told = {entry.id for entry in result.heart_recordings}
    if earlier := heart_caution_words([entry for entry in own if entry.id not in told]):
        sentences.append(f"Earlier in the period: {earlier}.")
    if pauses := [(pause.duration_s, entry.date) for entry, rhythm in rhythms for pause in rhythm.pauses]:
        length_s, day = max(pauses)
        if not (latest and day == latest.date):
            sentences.append(f"The period's longest pause was {length_s:.1f} s, on {day_words(day)}.")
    if no_ecg := sum(not rhythm.from_ecg for _, rhythm in rhythms):
        sentences.append(f"{counted(no_ecg, 'recording')} had no ECG, so could show no pause or wide beat.")
    if unchecked := sum(lacks_rhythm(entry.summary) for entry in own):
        sentences.append(f"Not checked in {counted(unchecked, 'recording')}: `nights rescore` adds that.")
    return " ".join(sentences)


def _left_out(entries: Sequence[Entry], shown: Sequence[Entry]) -> list[str]:
    """Count the nights that the trend leaves out, as phrases such as `2 excluded nights` and `1 nap`."""
    shown_ids = {entry.id for entry in shown}
    kinds = Counter(_why_left_out(entry) for entry in entries if entry.id not in shown_ids)
    return [counted(count, kind) for kind, count in sorted(kinds.items())]


def _why_left_out(entry: Entry) -> str:
    """Name the kind of recording that a trend does not count."""
    if entry.excluded:
        return "excluded night"
    if entry.simulated:
        return "simulated night"
    return "waking recording" if entry.is_waking else "nap"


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


def _by_date(shown: Sequence[Entry]) -> dict[date, Entry]:
    """Return the night of each date: its well-covered recordings as one, or else the most assessed."""
    return {
        entry.date: entry
        for nights in (shown, whole_nights(shown))
        for entry in sorted(nights, key=lambda entry: entry.summary.assessed_min)
    }


def _months(nights: Mapping[date, Entry]) -> dict[str, list[list[tuple[int, Entry | None]]]]:
    """Return a calendar for each month that has a night, as weeks of (day of the month, night) pairs.

    A day outside the month is 0.
    """
    return {
        f"{month:%B} {month.year}": [
            [(day, nights.get(month.replace(day=day)) if day else None) for day in week]
            for week in calendar.Calendar().monthdayscalendar(month.year, month.month)
        ]
        for month in sorted({evening.replace(day=1) for evening in nights})
    }
