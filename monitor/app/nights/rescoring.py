"""Judge stored nights again: with another model, or with an oximeter's readings added or removed."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time
from typing import TYPE_CHECKING

from monitor.config import Settings

# The `nights` command imports this module, and must start quickly. So the engine is imported on use.
if TYPE_CHECKING:
    from monitor.app.nights.spo2_alignment import Files
    from monitor.model import Model
    from monitor.night.rings import Ring
    from monitor.store import Entry, Store

_log = logging.getLogger(__name__)


def rescore_and_mend(store: "Store", settings: Settings, night_id: int, model: "Model") -> list[int]:
    """Judge a stored night again, after cutting out time with the strap off and splitting off any naps.

    Returns the ids of the resulting nights, with `night_id` first. `mend_night` has the rules for cutting.
    """
    from monitor.analysis.stored import rescore
    from monitor.app.nights.splitting import mend_night

    if not (part_ids := mend_night(store, settings.store, night_id, model)):
        rescore(store, night_id, model)
    return part_ids or [night_id]


def set_oximeter(
    store: "Store", night_id: int, model: "Model", file: "Files | None", *, insist: bool = False
) -> None:
    """Replace a night's SpO2 with the readings in one or more oximeter files, and judge the night again.

    If `file` is None, the SpO2 is removed. With `insist`, a file is accepted even if its pulse or its date
    contradicts the night.
    """
    from monitor.app.nights.spo2_alignment import open_oximeters, placed_rings

    if file is None:
        return use_rings(store, night_id, model, [])
    entry, stored = store.entry(night_id).whole, store.load_recording(night_id, whole=True)[0]
    start = stored.started_at
    # A date that the user has set overrules the recording's, whose clock may be wrong too.
    evening = entry.date if entry.is_dated and (start is None or entry.is_redated) else None
    rings = placed_rings(
        open_oximeters(file, datetime.combine(evening, time()) if evening else start),
        replace(stored, started_at=None) if evening else stored,
        start.time() if start else None,
        evening=evening,
        insist=insist,
    )
    if replaced := [
        name for name in store.oximeter_files(night_id) if name not in (one.name for one in rings)
    ]:
        _log.warning(f"this replaces the readings of {', '.join(replaced)}. To use both, add them together.")
    return use_rings(store, night_id, model, rings)


def use_rings(store: "Store", night_id: int, model: "Model", rings: Sequence["Ring"]) -> None:
    """Judge a stored night again with the SpO2 of `rings` alone, checked against each of its recordings."""
    from monitor.analysis.stored import judge_again
    from monitor.app.nights.regrouping import hearts_of
    from monitor.app.nights.spo2_alignment import with_rings
    from monitor.night.rings import check_ring

    hearts = hearts_of(store.take_apart(night_id).parts)
    stored, recording = store.load_recording(night_id, whole=True)
    recording = with_rings(recording, [check_ring(ring, hearts) for ring in rings])
    judge_again(store, night_id, model, stored, recording)
    store.set_rings(night_id, recording.rings)


def outdated(entries: Iterable["Entry"], model_for: Callable[[str], "Model"]) -> Iterator["Entry"]:
    """Yield the nights that need to be judged again.

    These were judged by a model other than their subject's current one, were interrupted, or lack a figure
    that an earlier release did not store. A night that is still being recorded is skipped, with a warning.
    """
    for entry in entries:
        has_other_model = entry.model_digest != model_for(entry.subject).digest
        is_outdated = has_other_model or entry.state == "interrupted" or _lacks_newer_figures(entry)
        if is_outdated and entry.state == "recording":
            _log.warning(f"night {entry.id} is being recorded, and keeps its model for now.")
        elif is_outdated:
            yield entry


def _lacks_newer_figures(entry: "Entry") -> bool:
    """Tell whether a night lacks a figure that it would have if it were judged now."""
    from monitor.night.figures import lacks_rhythm

    summary = entry.whole.summary
    if lacks_rhythm(summary):
        return True
    if summary.oxygen and summary.oxygen.odi3 is not None and summary.oxygen.sensitive_odi3 is None:
        return True
    if summary.assessed_min and summary.cvhr_index is None:
        return True
    return entry.origin == "live" and entry.state == "ended" and summary.ended_by is None
