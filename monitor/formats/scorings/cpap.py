"""Read a CPAP machine's log as a scoring, in which only the time with the mask on counts as scored."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.cpap import resmed
from monitor.formats.recordings.edf import EdfFile
from monitor.formats.scorings.event_names import is_apnea
from monitor.formats.scorings.scoring import SHORTEST_EVENT_S, Scoring, bounds, count_rows

OSCAR_HEADINGS = ("date time", "session", "event", "data duration")
_OXIMETRY = re.compile(r"(?i)spo2|pulse|pleth|perf")  # OSCAR gives an oximeter sessions of its own.


def read_resmed_scoring(edf: EdfFile) -> Scoring:
    """Read the events in all the `EVE` files of the night that `edf` belongs to.

    The times when the mask was on come from the other files beside them.
    """
    others = [file for file in resmed.files_of_night(edf, [resmed.EVENTS]) if file.path != edf.path]
    kind = resmed.kind_of(edf.path)
    if kind in (resmed.CHEYNE_STOKES, *resmed.SPELLS) or not any(s.is_annotations for s in edf.signals):
        holds = "Cheyne-Stokes marks" if kind == resmed.CHEYNE_STOKES else "a CPAP's signals"
        own = [file for file in others if file.path.name[:15] == edf.path.name[:15]] or others
        instead = (
            f"{own[0].path.name}, which lies beside it" if own else "the night's file that ends in _EVE.edf"
        )
        raise InputError(f"{edf.path} holds {holds}, and never apneas. Give {instead}.")
    if not edf.whole_records:
        raise InputError(f"{edf.path} is cut short after its header. Copy it again.")

    logs = sorted([edf, *others], key=lambda log: log.started_at.timestamp() if log.started_at else 0.0)
    origin = logs[0].started_at
    ends_s, durations_s, types = [], [], []
    for log in logs:
        shift_s = (log.started_at - origin).total_seconds() if log.started_at and origin else 0.0
        for annotation in log.annotations():
            types.append(annotation.text)
            if is_apnea(annotation.text):
                ends_s.append(shift_s + annotation.onset_s)
                durations_s.append(annotation.duration_s)
    events_s = ended_at(str(edf.path), np.array(ends_s), np.array(durations_s))
    spells = resmed.mask_spells(edf)
    starts_s = [(start - origin).total_seconds() for start, _ in spells if origin]
    spells_s = bounds(str(edf.path), starts_s, [length_s for _, length_s in spells])
    spells_s = spells_s[spells_s[:, 1] > 0].clip(0)  # Nothing is known of the time before the log starts.
    cut = [log.path for log in logs if log.whole_records < log.promised_records]
    name = f"{edf.path.name} and {len(others)} more of its night" if others else edf.path.name
    return Scoring(
        name,
        events_s,
        origin or edf.time_of_day,
        spells_s,
        warnings=tuple(f"{path} is cut short, so its last events may be missing." for path in cut),
        row_counts=count_rows(types, map(is_apnea, types)),
        is_treated=True,
    )


def from_oscar(
    scoring: Scoring, times_s: FloatArray, sessions: Sequence[str], types: Sequence[str]
) -> Scoring:
    """Correct a scoring that was read as a plain event list from OSCAR's detailed CSV.

    Its times are the ends of events, and only its sessions are scored. The other arguments give each row's
    time, session and type. A session lasts from its first row to its last.
    """
    spans_s: dict[str, tuple[float, float]] = {}
    for time_s, session, name in zip(times_s.tolist(), sessions, types, strict=True):
        if np.isfinite(time_s) and not _OXIMETRY.search(name):
            first_s, last_s = spans_s.get(session, (time_s, time_s))
            spans_s[session] = min(first_s, time_s), max(last_s, time_s)
    return replace(
        scoring,
        events_s=ended_at(scoring.name, scoring.events_s[:, 0], np.diff(scoring.events_s)[:, 0]),
        scored_s=np.array(sorted(spans_s.values())).reshape(-1, 2),
        is_treated=True,
    )


def ended_at(name: str, ends_s: FloatArray, durations_s: FloatArray) -> FloatArray:
    """Return rows of onset and end for events that are stamped when they end, as a CPAP machine's are."""
    durations_s = np.where(durations_s > 0, durations_s, SHORTEST_EVENT_S)
    return bounds(name, ends_s - durations_s, durations_s)
