"""Show a night beside what the sleeper's CPAP recorded of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

from monitor.night import Night
from monitor.night.breakdown import MaskTime, by_mask
from monitor.night.treatment import CpapDay, day_of_night, days_of_night, mask_spells, with_unused_days
from monitor.views.report.charts import bars

EVENT_S = 10.0  # Only the end of each of the machine's events is known, so all are drawn this long.


@dataclass(frozen=True)
class Mask:
    """What a night's report shows of the CPAP: its day, the time with the mask on and off, and their lane."""

    day: CpapDay
    times: dict[str, MaskTime]  # The time with the mask on and with it off, by label.
    paths: dict[str, str]  # SVG paths by CSS class.


def mask_of(night: Night, started_at: datetime | None, days: Mapping[date, CpapDay]) -> Mask | None:
    """Match a night to the days on a CPAP's card. Return None if it is undated, or if no day covers it."""
    if started_at is None:
        return None
    days = with_unused_days(days.values())
    own_day = day_of_night(days, started_at, night.duration_s)
    if own_day is None:
        return None
    near = days_of_night(days, started_at)
    spells_s = mask_spells(days, started_at, night.duration_s)
    mask_on, mask_off = by_mask(night.epochs, spells_s)
    ends_s = (noon_s + end_s for day, noon_s in near for end_s in day.events_s or ())
    paths = {
        "mask": bars((*spell_s, 0.5) for spell_s in spells_s),
        "machine": bars((end_s - EVENT_S, end_s, 1.0) for end_s in ends_s if 0 < end_s <= night.duration_s),
    }
    return Mask(own_day, {"Mask on": mask_on, "Mask off": mask_off}, paths)
