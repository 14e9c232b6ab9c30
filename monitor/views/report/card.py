"""Chart the days on a CPAP's card."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from monitor.night.treatment import CpapDay
from monitor.views.report.charts import BAR_SHARE, Axis, Tick, bars, date_ticks


@dataclass(frozen=True)
class UsageChart:
    """The hours of use on each day of a card. Its x coordinate is in days from its first date."""

    days: int
    ticks: list[Tick]
    axis: Axis
    paths: dict[str, str]  # SVG paths of the bars, by CSS class.


def usage_chart(days: Sequence[CpapDay], first: date, last: date, strap_dates: set[date]) -> UsageChart:
    """Chart one or more days of a card, in order, from `first` to `last` or as much further as they reach.

    The days that are not among `strap_dates` are drawn paler.
    """
    first, last = min(first, days[0].date), max(last, days[-1].date)
    length = (last - first).days + 1
    axis = Axis.around(0, max([8, *(day.usage_min / 60 for day in days)]))

    def bar(day: CpapDay) -> tuple[float, float, float]:
        middle = (day.date - first).days + 0.5
        return middle - BAR_SHARE / 2, middle + BAR_SHARE / 2, day.usage_min / 60 / axis.high

    paths = {
        "mask": bars(bar(day) for day in days if day.date in strap_dates),
        "mask alone": bars(bar(day) for day in days if day.date not in strap_dates),
    }
    return UsageChart(length, date_ticks(first, length), axis, paths)
