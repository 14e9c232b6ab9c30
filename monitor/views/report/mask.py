"""A night beside what the sleeper's CPAP noted of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from monitor.night import Night
from monitor.night.treatment import CpapDay, days_of_night, mask_spells
from monitor.views.report.charts import bars

EVENT_S = 10.0


@dataclass(frozen=True)
class MaskTime:
    total_s: float
    assessed_s: float
    apnea_s: float


@dataclass(frozen=True)
class Mask:
    day: CpapDay
    times: dict[str, MaskTime]  # With it on, and with it off.
    paths: dict[str, str]  # By class.


def mask_of(night: Night, started_at: datetime | None, days: Mapping[date, CpapDay]) -> Mask | None:
    """None where the card has no day for this night. An epoch that the mask came off in is shared."""
    near = days_of_night(days, started_at) if started_at else []
    near = [(day, noon_s) for day, noon_s in near if noon_s < night.duration_s / 2]
    if not (near and started_at):
        return None
    spells_s = mask_spells(days, started_at, night.duration_s)
    starts_s, lengths_s = (
        np.array([(epoch.start_s, epoch.duration_s) for epoch in night.epochs]).reshape(-1, 2).T
    )
    on_s = np.zeros(len(starts_s))
    for start_s, end_s in spells_s:
        on_s += (np.minimum(starts_s + lengths_s, end_s) - np.maximum(starts_s, start_s)).clip(0)
    labels = np.array([epoch.label for epoch in night.epochs], str)
    times = {
        name: MaskTime(seconds.sum(), seconds[labels != "unknown"].sum(), seconds[labels == "apnea"].sum())
        for name, seconds in (("Mask on", on_s), ("Mask off", (lengths_s - on_s).clip(0)))
    }
    ends_s = (noon_s + end_s for day, noon_s in near for end_s in day.events_s or ())
    paths = {
        "mask": bars((*spell_s, 0.5) for spell_s in spells_s),
        "machine": bars((end_s - EVENT_S, end_s, 1.0) for end_s in ends_s if 0 < end_s <= night.duration_s),
    }
    return Mask(near[-1][0], times, paths)
