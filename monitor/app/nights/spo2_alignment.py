"""Lay an oximeter's files over a night, once they are shown to be of that sleeper and that night."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from typing import TypeAlias

import numpy as np

from monitor.analysis import analyze_recording
from monitor.errors import InputError, UnconfirmedError
from monitor.events import SPO2, Block, FloatArray, SideSamples
from monitor.formats import Recording
from monitor.formats.oximeters.spo2_files import Oximetry, open_oximetry
from monitor.formats.recording import length_text
from monitor.formats.text.notation import ANONYMOUS_DATE, seconds_to_clock
from monitor.limits import DAY_S, MAX_OXIMETER_FILES
from monitor.model import Model
from monitor.night import Night
from monitor.night.cautions import OXIMETER, of_file
from monitor.night.local_time import seconds_between
from monitor.night.matching import heart_rate_by_second
from monitor.night.oximeter_check import (
    MAX_CLOCK_ERROR_S,
    MUST_MATCH_AFTER_S,
    Placing,
    place_beside,
    place_by_pulse,
)
from monitor.sources import is_live_address

Files: TypeAlias = str | Path | Sequence[str | Path]

NOON = time(12)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Placed:
    oximetry: Oximetry
    placing: Placing
    by_clock_s: float | None
    wrong_date: str | None  # Why its date is not the night's, if it is not.


def with_oximeter(
    recording: Recording, file: Files, model: Model | None = None, *, insist: bool = False
) -> Recording:
    """The recording with the SpO2 in `file`, or in several. It is read once, for its heart rate."""
    files = open_oximeters(file, recording.started_at)
    night = analyze_recording(recording, model)
    recording = with_spo2(recording, *placed_spo2(files, night, recording.time_of_day, insist=insist))
    return replace(recording, oximeter_files=tuple(file.name for file in files))


def open_oximeters(files: Files, near: datetime | None) -> list[Oximetry]:
    paths = [files] if isinstance(files, str | Path) else files
    if not 0 < len(paths) <= MAX_OXIMETER_FILES:
        raise InputError(f"a night takes 1 to {MAX_OXIMETER_FILES} oximeter files. Give only that night's.")
    if any(is_live_address(str(path)) for path in paths):
        raise InputError("a recording needs the oximeter's file, and not the device. Export it from its app.")
    return [open_oximetry(path, near) for path in paths]


def with_spo2(recording: Recording, spo2: SideSamples | None, doubts: Sequence[str] = ()) -> Recording:
    """The recording with this SpO2, and the doubts about it, in place of any of its own."""

    def blocks() -> Iterator[Block]:
        yield from [spo2] if spo2 else []
        for block in recording.blocks():
            if not (isinstance(block, SideSamples) and block.channel == SPO2):
                yield block

    others = (caution for caution in recording.cautions if caution.code != OXIMETER)
    return replace(
        recording, blocks=blocks, cautions=(*others, *(of_file(OXIMETER, doubt) for doubt in doubts))
    )


def aligned_spo2(oximetry: Oximetry, night: Night, time_of_day: time | None = None) -> SideSamples:
    """As `placed_spo2` for one file, without the doubts."""
    return placed_spo2([oximetry], night, time_of_day)[0]


def placed_spo2(
    files: Sequence[Oximetry],
    night: Night,
    time_of_day: time | None = None,
    *,
    evening: date | None = None,
    insist: bool = False,
) -> tuple[SideSamples, list[str]]:
    """The SpO2 on the night's timeline, by the clocks and then by any pulse, with the doubts that remain.

    `time_of_day` and `evening` are what is known of a night with no `started_at`. A file whose pulse or date
    contradicts the night raises `UnconfirmedError`, unless the user `insist`s.
    """
    heart_bpm = heart_rate_by_second(night)
    placed = [_place(file, heart_bpm, night, night.started_at or time_of_day, evening) for file in files]
    placed = [_beside_a_match(one, placed, heart_bpm) for one in placed]
    runs, doubts = [], []
    for one in placed:
        _log.info(one.oximetry.description)
        for warning in one.oximetry.warnings:
            _log.warning(warning)
        if not insist and (objection := _objection(one)):
            raise UnconfirmedError(objection)
        run = SideSamples(SPO2, float(one.placing.start_s), one.oximetry.spo2, 1.0)
        runs.append(run.between(0, night.duration_s))
        if not np.isfinite(runs[-1].values).any():
            raise InputError(_no_reading(one.oximetry, night.started_at or time_of_day))
        if one.placing.standing == "matched":
            _log.info(_how_matched(one))
        else:
            doubts.append(_doubt(one))
            _log.warning(doubts[-1])
    return _merged(runs), doubts


def _place(
    file: Oximetry, heart_bpm: FloatArray, night: Night, start: datetime | time | None, evening: date | None
) -> _Placed:
    by_clock_s = _by_clock_s(file.started_at, start, night.duration_s - len(file.spo2))
    # Whoever removed a night's date may have moved its clock too, so the pulse can overrule that.
    reach_s = MAX_CLOCK_ERROR_S if by_clock_s is not None and night.started_at else np.inf
    placing = place_by_pulse(heart_bpm, file.pulse_bpm, by_clock_s, reach_s)
    wrong_date = None
    if isinstance(began := file.started_at, datetime) and began.date() != ANONYMOUS_DATE:
        if isinstance(start, datetime) and not -len(file.spo2) < placing.start_s < night.duration_s:
            wrong_date = f"this night {_began(start)}, and {file.name} {_began(began)}"
        elif (
            evening and not -len(file.spo2) < seconds_between(datetime.combine(evening, NOON), began) < DAY_S
        ):
            wrong_date = f"this is the night of {evening}, and {file.name} {_began(began)}"
    if wrong_date:
        by_clock_s = _by_clock_s(_clock_of(file.started_at), start, night.duration_s - len(file.spo2))
        placing = place_by_pulse(heart_bpm, file.pulse_bpm, by_clock_s, np.inf)
    return _Placed(file, placing, by_clock_s, wrong_date)


def _beside_a_match(one: _Placed, others: Sequence[_Placed], heart_bpm: FloatArray) -> _Placed:
    """A ring starts a new file each time that it is put on. A short one goes by the others' clock."""
    for other in others if one.placing.standing != "matched" else ():
        ours, theirs = one.oximetry.started_at, other.oximetry.started_at
        if (
            other.placing.standing == "matched"
            and isinstance(ours, datetime)
            and isinstance(theirs, datetime)
        ):
            start_s = other.placing.start_s + round(seconds_between(theirs, ours))
            is_short = np.isfinite(one.oximetry.spo2).sum() < MUST_MATCH_AFTER_S
            if (is_short or one.placing.standing == "unchecked") and one.wrong_date is None:
                return replace(one, placing=place_beside(heart_bpm, one.oximetry.pulse_bpm, start_s))
    return one


def _objection(one: _Placed) -> str | None:
    if one.wrong_date and one.placing.standing == "matched":
        return f"{one.wrong_date}. Its pulse does follow the heartbeat, so one of the dates may be wrong."
    if one.wrong_date:
        return f"{one.wrong_date}. Give the same night's file, or correct the night's date."
    if one.placing.standing == "contradicted":
        return (
            f"the pulse in {one.oximetry.name} does not follow the heartbeat, so it seems to be of another "
            "night or another person. Give the sleeper's own file of this night."
        )
    return None


def _doubt(one: _Placed) -> str:
    name = one.oximetry.name
    if one.placing.standing == "contradicted":
        cause = f"the pulse in {name} does not follow the heartbeat"
    elif one.oximetry.pulse_bpm is None:
        cause = f"{name} has no pulse to check against the heartbeat"
    else:
        cause = f"the pulse in {name} could not be checked against the heartbeat"
    cause += ", its date is another" * bool(one.wrong_date)
    place = (
        "it is taken to begin with the recording" if one.by_clock_s is None else "only its clock places it"
    )
    return f"{cause}, and {place}. The result holds only if it is of the same person and night."


def _how_matched(one: _Placed) -> str:
    start_s = one.placing.start_s
    if one.by_clock_s is None or one.wrong_date:
        side = "before" if start_s < 0 else "after"
        return f"By its pulse, the oximeter began {length_text(abs(start_s))} {side} the recording."
    error_s = round(one.by_clock_s - start_s)
    if not error_s:
        return "By its pulse, the oximeter's clock is right."
    way = "slow" if error_s < 0 else "fast"
    return f"By its pulse, the oximeter's clock is {abs(error_s)} s {way}. That is corrected."


def _no_reading(file: Oximetry, start: datetime | time | None) -> str:
    return (
        f"{file.name} has no reading during this night, which {_began(start)}. The file "
        f"{_began(file.started_at)}. Give the same night's file, or correct the night's start."
    )


def _merged(runs: Sequence[SideSamples]) -> SideSamples:
    """Each second from the first run that has a reading for it."""
    start_s = min(run.start_s for run in runs)
    values = np.full(round(max(run.end_s for run in runs) - start_s), np.nan)
    for run in reversed(runs):
        part = values[round(run.start_s - start_s) :][: len(run.values)]
        np.copyto(part, run.values, where=~np.isnan(run.values))
    return SideSamples(SPO2, start_s, values, 1.0)


def _by_clock_s(
    theirs: datetime | time | None, ours: datetime | time | None, longer_s: float
) -> float | None:
    """Where a file's start falls in a night that is `longer_s` longer than it."""
    if ours is None or theirs is None:
        return None
    if isinstance(ours, datetime) and isinstance(theirs, datetime):
        return seconds_between(ours, theirs)
    # With no date, the day is the one that puts its middle nearest to the night's.
    return seconds_to_clock(ours, theirs, longer_s / 2)


def _clock_of(moment: datetime | time | None) -> time | None:
    return moment.time() if isinstance(moment, datetime) else moment


def _began(moment: datetime | time | None) -> str:
    if moment is None:
        return "has no start time"
    return (
        f"began on {moment:%Y-%m-%d at %H:%M}" if isinstance(moment, datetime) else f"began at {moment:%H:%M}"
    )
