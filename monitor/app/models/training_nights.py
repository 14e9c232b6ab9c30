"""Which stored nights can teach a subject's own model. This needs no engine, so that a list can ask."""

from collections.abc import Iterable

from monitor.night.cautions import AVERAGED, JITTERY, OXIMETER, has_caution
from monitor.night.treatment import is_cpap
from monitor.store import Entry


def is_treated(entry: Entry) -> bool:
    """Whether the night was spent on CPAP."""
    return any(map(is_cpap, entry.summary.treatments))


def with_matched_oximeter(entries: Iterable[Entry]) -> list[Entry]:
    """The finished, untreated nights of a chest strap whose SpO2 is the sleeper's own."""
    return [
        entry
        for entry in entries
        if entry.summary.oxygen
        and entry.summary.oxygen.odi3 is not None
        and not (entry.state == "recording" or entry.simulated or entry.excluded or is_treated(entry))
        and not has_caution(entry.summary, OXIMETER, JITTERY, AVERAGED)
    ]
