"""The table of every feature, by name and family, in the order in which they are measured."""

from typing import NamedTuple

from monitor.config.recipes import TIME_DOMAIN
from monitor.hrv import shape, spectra, time_domain
from monitor.hrv.tachogram import SPANS


class Feature(NamedTuple):
    name: str
    family: str


# A span is named by its seconds about the epoch's centre, as in `power@-60..70`.
_SPAN_NAMES = (*(f"{start_s}..{end_s}" for start_s, end_s in SPANS), "average")

FEATURES = (
    *(Feature(name, TIME_DOMAIN) for name in time_domain.NAMES),
    *(
        Feature(f"{name}@{span}", family)
        for span in _SPAN_NAMES
        for name, family in (*spectra.COLUMNS, *shape.COLUMNS)
    ),
    *(Feature(name, "local") for name in shape.LOCAL_NAMES),
)
