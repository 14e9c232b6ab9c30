"""Pick the stored nights that can train a subject's own model.

This imports no engine, so that listing nights can use it and stay quick.
"""

from collections.abc import Iterable

from monitor.night.cautions import OXIMETER, POOR_TIMING, has_caution
from monitor.night.treatment import is_cpap
from monitor.store import Entry


def is_treated(entry: Entry) -> bool:
    """Tell whether the night was spent on CPAP."""
    return any(map(is_cpap, entry.summary.treatments))


def with_matched_oximeter(entries: Iterable[Entry]) -> list[Entry]:
    """Return the nights whose SpO2 can label epochs for training.

    Such a night is real, finished, not excluded and not on CPAP. It has precise beats, as from a chest strap,
    and an ODI from an oximeter whose pulse was matched to the heartbeat.
    """
    return [
        entry
        for entry in entries
        if entry.summary.oxygen
        and entry.summary.oxygen.odi3 is not None
        and not (entry.state == "recording" or entry.simulated or entry.excluded or is_treated(entry))
        and not has_caution(entry.summary, OXIMETER, *POOR_TIMING)
    ]
