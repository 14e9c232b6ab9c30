"""Read scorings in XML: the National Sleep Research Resource's (NSRR), Compumedics' and Philips'."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.scorings.event_names import is_apnea
from monitor.formats.scorings.scoring import Scoring, bounds, count_rows
from monitor.formats.scorings.stages import STAGE_EPOCH_S, sleep_spans
from monitor.formats.text.notation import clock_seconds, moments, time_of_day, to_float

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def read_xml_scoring(path: Path, text: str) -> Scoring:
    """Read the events and sleep stages in NSRR, Compumedics Profusion or Philips XML."""
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}. Export or copy it again.") from None
    if root.tag.endswith("PatientStudy"):
        return _read_rml(path, root)
    if root.find(".//{*}ScoredEvents") is None and root.find(".//{*}ScoredEvent") is None:
        raise InputError(
            f"{path} has no ScoredEvents. Give NSRR, Profusion or Philips XML, or a CSV of events."
        )
    onsets_s, durations_s, origin, scored_s = [], [], None, None
    types, are_counted, rows = [], [], []
    for event in root.iterfind(".//{*}ScoredEvent"):
        fields = {child.tag.rpartition("}")[2].lower(): (child.text or "").strip() for child in event}
        name = fields.get("eventconcept") or fields.get("name", "")
        if name.lower() == "recording start time":
            clock_s = clock_seconds(fields.get("clocktime", "").rpartition(" ")[2].replace(".", ":"))
            origin = None if clock_s is None else time_of_day(clock_s)
            if length_s := _seconds(path, name, fields.get("duration") or "0"):
                scored_s = np.array([[0.0, length_s]])
            continue
        types.append(name.partition("|")[0])
        are_counted.append(is_apnea(name) or _is_unsure_hypopnea(name, fields))
        rows.append((name, to_float(fields.get("start", "")), to_float(fields.get("duration") or "0")))
        if are_counted[-1]:
            onsets_s.append(_seconds(path, name, fields.get("start", "")))
            durations_s.append(_seconds(path, name, fields.get("duration") or "0"))
    events_s = bounds(str(path), onsets_s, durations_s)
    asleep_s = sleep_spans(rows) if root.find(".//{*}SleepStage") is None else _profusion_sleep(root)
    counts = count_rows(types, are_counted)
    return Scoring(path.name, events_s, origin, scored_s, row_counts=counts, asleep_s=asleep_s)


def _profusion_sleep(root: "Element") -> FloatArray | None:
    """Return the stretches of sleep in Profusion XML, which lists a stage number for each epoch."""
    stated_s = to_float(root.findtext(".//{*}EpochLength", ""))
    epoch_s = stated_s if stated_s > 0 else STAGE_EPOCH_S
    stages = root.iterfind(".//{*}SleepStage")
    return sleep_spans((f"stage {one.text}", place * epoch_s, epoch_s) for place, one in enumerate(stages))


def _read_rml(path: Path, root: "Element") -> Scoring:
    """Read the `.rml` scoring of Philips' Alice and Sleepware, whose times count from its first session."""
    if (listed := root.find(".//{*}ScoringData/{*}Events")) is None:
        raise InputError(f"{path} holds no scored events. Export it again once the study has been scored.")
    events = [event.attrib for event in listed.iterfind("{*}Event")]
    types = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", event.get("Type", "")) for event in events]
    times_s = [
        [_seconds(path, name, event.get("Start", "")), _seconds(path, name, event.get("Duration") or "0")]
        for name, event in zip(types, events, strict=True)
        if is_apnea(name)
    ]
    sessions = root.findall(".//{*}Sessions/{*}Session")
    starts = [start for one in sessions[:1] for start in moments(one.findtext("{*}RecordingStart", ""))]
    length_s = to_float(sessions[0].findtext("{*}Duration", "")) if len(sessions) == 1 else math.nan
    changes = [stage.attrib for stage in root.iterfind(".//{*}UserStaging//{*}Stage")]
    stages = [(stage.get("Type", ""), to_float(stage.get("Start", "")), 0.0) for stage in changes]
    return Scoring(
        path.name,
        bounds(str(path), *np.array(times_s).reshape(-1, 2).T),
        starts[0] if starts else None,
        np.array([[0.0, length_s]]) if length_s > 0 else None,
        row_counts=count_rows(types, map(is_apnea, types)),
        asleep_s=sleep_spans([*stages, ("wake", length_s, 0.0)]) if stages else None,
    )


def _is_unsure_hypopnea(name: str, fields: dict[str, str]) -> bool:
    """Tell whether an event is the respiratory `Unsure`, a class of hypopnea in several NSRR cohorts."""
    return name.lower().startswith("unsure") and fields.get("eventtype", "resp").lower().startswith("resp")


def _seconds(path: Path, event: str, text: str) -> float:
    """Read an event's onset or duration as a number of seconds, or raise `InputError`."""
    if math.isnan(seconds := to_float(text)):
        raise InputError(f"{path} gives {text[:40]!r} as a time of {event[:40]!r}. Write it in seconds.")
    return seconds
