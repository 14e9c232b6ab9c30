"""Work out which night an oximeter's file belongs to, when files of both kinds are given together."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from monitor.events import FloatArray
from monitor.formats.oximeters.spo2_files import is_oximeter_file, open_oximetry
from monitor.formats.text.notation import ANONYMOUS_DATE
from monitor.night.local_time import seconds_between
from monitor.night.matching import heart_rate_by_second
from monitor.night.oximeter_check import place_by_pulse
from monitor.store import Entry, Store


def oximeters_beside_one(sources: Sequence[str]) -> tuple[str, ...]:
    """Return the oximeters' files among `sources` if exactly one other file is left, and otherwise none."""
    others = []
    for source in sources:
        if not (Path(source).is_file() and is_oximeter_file(source)):
            others.append(source)
        if len(others) > 1:
            return ()
    return tuple(source for source in sources if source not in others) if others else ()


def night_of(store: Store, entries: Sequence[Entry], file: Path) -> Entry | None:
    """Return the one of these nights that an oximeter's file belongs to, or None if it fits no single one.

    That is the night that it overlaps by the clock. Where the clocks leave a choice of nights, it is the one
    whose heartbeat the file's pulse follows.
    """
    overlapping, undated = [], []
    for entry in entries:
        start = entry.whole.started_at
        oximetry = open_oximetry(file, start)  # The night's start settles a date such as 01/02/2024.
        began = oximetry.started_at
        if not (start and isinstance(began, datetime)) or ANONYMOUS_DATE in (start.date(), began.date()):
            undated.append(entry)
        elif -len(oximetry.spo2) < seconds_between(start, began) < entry.whole.summary.duration_s:
            overlapping.append(entry)
    found = overlapping or undated
    if len(entries) > 1 and len(overlapping) != 1:
        found = [entry for entry in found if _follows(store, entry, oximetry.pulse_bpm)]
    return found[0] if len(found) == 1 else None


def _follows(store: Store, entry: Entry, pulse_bpm: FloatArray | None) -> bool:
    """Tell whether an oximeter's pulse follows a stored night's heartbeat, at any offset."""
    heart_bpm = heart_rate_by_second(store.load_recording(entry.id, whole=True)[0])
    return place_by_pulse(heart_bpm, pulse_bpm, None, math.inf).standing == "matched"
