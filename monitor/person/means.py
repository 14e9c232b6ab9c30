"""Average a sleep physician's indices over a group of nights, and a CPAP's use over its days."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean

from monitor.events import Summary
from monitor.night.assessment import judged_part
from monitor.night.figures import (
    ahi_by_position,
    back_pct,
    disordered_pct,
    heart_rate_bpm,
    reported_cvhr_index,
)
from monitor.night.treatment import CpapDay, with_unused_days

ADHERENT_H = 4  # The usual test of adherence to CPAP, in hours of use a day.


@dataclass(frozen=True)
class NightMeans:
    """The mean of each index over the nights that have it. An index that no night has is None."""

    ahi: float | None
    ahi_range: tuple[float, float] | None  # The means of the lower and of the upper ends.
    supine_ahi: float | None
    non_supine_ahi: float | None
    cvhr_index: float | None  # Only nights with an AHI count, here and in `disordered_pct`.
    odi3: float | None
    odi4: float | None
    minutes_under_90: float | None
    minutes_to_88: float | None
    lowest_spo2: float | None
    heart_rate_bpm: float | None
    minute_rates_bpm: tuple[float, float] | None  # The means of each night's slowest and fastest minute.
    back_pct: float | None
    disordered_pct: float | None
    assessed_h: float | None
    has_oxygen: bool  # Whether any of the nights has readings from an oximeter.
    has_positions: bool  # Whether any of the nights has body positions.


@dataclass(frozen=True)
class CpapUse:
    """How much a CPAP was used over the days on its card, and what the machine itself scored."""

    first: date
    last: date
    day_count: int
    adherent_count: int  # The days with at least `ADHERENT_H` hours of use.
    mean_usage_h: float
    mean_machine_ahi: float | None  # Over the days for which the machine gives one.


def night_means(nights: Sequence[Summary]) -> NightMeans:
    """Average the nights' indices."""
    minutes = [(night.rhythm.slowest_minute, night.rhythm.fastest_minute) for night in nights if night.rhythm]
    oxygens = [night.oxygen for night in nights if night.oxygen]
    ahi = _mean(night.ahi for night in nights)
    return NightMeans(
        ahi=None if ahi is None else round(ahi, 1),  # Rounded like `pooled_ahi`, so that both print alike.
        ahi_range=_mean_range([night.ahi_range for night in nights if night.ahi_range]),
        supine_ahi=_mean(ahi_by_position(night, on_back=True) for night in nights),
        non_supine_ahi=_mean(ahi_by_position(night, on_back=False) for night in nights),
        cvhr_index=_mean(reported_cvhr_index(night) for night in nights if night.ahi is not None),
        odi3=_mean(oxygen.odi3 for oxygen in oxygens),
        odi4=_mean(oxygen.odi4 for oxygen in oxygens),
        minutes_under_90=_mean(oxygen.minutes_under_90 for oxygen in oxygens),
        minutes_to_88=_mean(oxygen.minutes_to_88 for oxygen in oxygens),
        lowest_spo2=_mean(oxygen.lowest for oxygen in oxygens),
        heart_rate_bpm=_mean(map(heart_rate_bpm, nights)),
        minute_rates_bpm=_mean_range(
            [(slow.rate_bpm, fast.rate_bpm) for slow, fast in minutes if slow and fast]
        ),
        back_pct=_mean(map(back_pct, nights)),
        disordered_pct=_mean(map(disordered_pct, nights)),
        assessed_h=_mean(judged_part(night).assessed_min / 60 for night in nights),
        has_oxygen=bool(oxygens),
        has_positions=any(night.positions for night in nights),
    )


def card_days(days: Iterable[CpapDay], first: date | None = None, last: date | None = None) -> list[CpapDay]:
    """Return every day of a CPAP's card from `first` to `last`, in order, with the days of no use.

    Give the dates that the user asked for, and None for an end that they left open. The dates of the first
    and last recordings would leave out the days without a strap, on which the machine is often used least.
    """
    first, last = first or date.min, last or date.max
    return [day for day in with_unused_days(days).values() if first <= day.date <= last]


def cpap_use(days: Iterable[CpapDay]) -> CpapUse:
    """Sum up one or more days of a CPAP's card. A day on which it was not used counts as zero hours."""
    days = card_days(days)
    return CpapUse(
        first=days[0].date,
        last=days[-1].date,
        day_count=len(days),
        adherent_count=sum(day.usage_min >= 60 * ADHERENT_H for day in days),
        mean_usage_h=fmean(day.usage_min for day in days) / 60,
        mean_machine_ahi=_mean(day.machine_ahi for day in days),
    )


def _mean(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _mean_range(ranges: Sequence[tuple[float, float]]) -> tuple[float, float] | None:
    if not ranges:
        return None
    return fmean(low for low, _ in ranges), fmean(high for _, high in ranges)
