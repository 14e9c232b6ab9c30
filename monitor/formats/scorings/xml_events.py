"""Read scorings in XML: the National Sleep Research Resource's (NSRR), Compumedics', Philips' and Embla's."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.documents import parse_xml
from monitor.formats.scorings.event_names import bare_name, is_apnea
from monitor.formats.scorings.scoring import Scoring, bounds, count_rows
from monitor.formats.scorings.stages import STAGE_EPOCH_S, Row, doubt_stages, sleep_spans
from monitor.formats.text.notation import clock_seconds, moments, seconds_between, time_of_day, to_float

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def read_xml_scoring(path: Path, text: str) -> Scoring:
    """Read the events and sleep stages in NSRR, Compumedics Profusion, Philips or RemLogic XML."""
    root = parse_xml(path, text)
    if root.tag.endswith("PatientStudy"):
        return _read_rml(path, root)
    if root.tag.endswith("EventExport"):
        return _read_remlogic(path, root)
    if root.find(".//{*}ScoredEvents") is None and root.find(".//{*}ScoredEvent") is None:
        raise InputError(
            f"{path} has no ScoredEvents. Give NSRR, Profusion, Philips or RemLogic XML, or a CSV of events."
        )
    onsets_s, durations_s, origin, scored_s = [], [], None, None
    types, are_counted, rows = [], [], []
    for event in root.iterfind(".//{*}ScoredEvent"):
        fields = {child.tag.rpartition("}")[2].lower(): (child.text or "").strip() for child in event}
        name = fields.get("eventconcept") or fields.get("name", "")
        if re.fullmatch(r"(?i)recording ?start ?time", bare_name(name).partition("|")[0]):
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
    doubts = doubt_stages(str(path), rows)
    return Scoring(
        path.name, events_s, origin, scored_s, warnings=doubts, row_counts=counts, asleep_s=asleep_s
    )


def _profusion_sleep(root: "Element") -> FloatArray | None:
    """Return the stretches of sleep in Profusion XML, which lists a stage number for each epoch."""
    stated_s = to_float(root.findtext(".//{*}EpochLength", ""))
    epoch_s = stated_s if stated_s > 0 else STAGE_EPOCH_S
    stages = root.iterfind(".//{*}SleepStage")
    return sleep_spans([(f"stage {one.text}", place * epoch_s, epoch_s) for place, one in enumerate(stages)])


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
    by_user, by_machine = (
        _rml_sleep(root, staging, length_s) for staging in ("UserStaging", "MachineStaging")
    )
    return Scoring(
        path.name,
        bounds(str(path), *np.array(times_s).reshape(-1, 2).T),
        starts[0] if starts else None,
        np.array([[0.0, length_s]]) if length_s > 0 else None,
        row_counts=count_rows(types, map(is_apnea, types)),
        asleep_s=by_machine if by_user is None else by_user,
    )


def _rml_sleep(root: "Element", staging: str, length_s: float) -> FloatArray | None:
    """Return the stretches of sleep in one of an `.rml` file's stagings, or None if it scores nothing."""
    changes = [stage.attrib for stage in root.iterfind(f".//{{*}}{staging}//{{*}}Stage")]
    stages = [(stage.get("Type", ""), to_float(stage.get("Start", "")), 0.0) for stage in changes]
    if all(name == "NotScored" for name, _, _ in stages):
        return None
    return sleep_spans([*stages, ("wake", length_s, 0.0)])


def _read_remlogic(path: Path, root: "Element") -> Scoring:
    """Read the XML that Embla's RemLogic exports, which dates the start and stop of each event and stage."""
    rows: list[Row] = []
    origin = None
    for event in root.iterfind(".//{*}Events/{*}Event"):
        name, start, stop = (
            event.findtext(f"{{*}}{tag}", "").strip() for tag in ("Type", "StartTime", "StopTime")
        )
        starts, stops = moments(start), moments(stop or start)
        if starts and stops:
            origin = origin or starts[0]
            rows.append((name, seconds_between(origin, starts[0]), seconds_between(starts[0], stops[0])))
        elif is_apnea(name):
            raise InputError(f"{path} has no readable start and stop for {name[:40]!r}. Export it again.")
    types = [name for name, _, _ in rows]
    times_s = np.array([row[1:] for row in rows if is_apnea(row[0])]).reshape(-1, 2)
    return Scoring(
        path.name,
        bounds(str(path), *times_s.T),
        origin,
        needs_clock=True,
        warnings=doubt_stages(str(path), rows),
        row_counts=count_rows(types, map(is_apnea, types)),
        asleep_s=sleep_spans(rows),
    )


def _is_unsure_hypopnea(name: str, fields: dict[str, str]) -> bool:
    """Tell whether an event is the respiratory `Unsure`, a class of hypopnea in several NSRR cohorts."""
    is_respiratory = fields.get("eventtype", "resp").lower().startswith("resp")
    return is_respiratory and bare_name(name).lower().startswith("unsure")


def _seconds(path: Path, event: str, text: str) -> float:
    """Read an event's onset or duration as a number of seconds, or raise `InputError`."""
    if math.isnan(seconds := to_float(text)):
        raise InputError(f"{path} gives {text[:40]!r} as a time of {event[:40]!r}. Write it in seconds.")
    return seconds
