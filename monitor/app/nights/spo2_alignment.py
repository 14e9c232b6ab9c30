"""Align an oximeter's files with a night, after checking that they are of the same sleeper and night."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from typing import TypeAlias

import numpy as np

from monitor.analysis import analyze_recording
from monitor.errors import InputError, UnconfirmedError
from monitor.events import SPO2, Block, Caution, FloatArray, SideSamples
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
from monitor.night.rings import ONLY_IF_SAME, Heart, Ring, Use, check_ring, merged_spo2
from monitor.sources import is_live_address

Files: TypeAlias = str | Path | Sequence[str | Path]

NOON = time(12)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Placed:
    """An oximeter's file, with its place on the night's timeline and the evidence for that place."""

    oximetry: Oximetry
    placing: Placing
    by_clock_s: float | None  # Where the clocks alone put its start, if both have a time.
    wrong_date: str | None  # Words that say how its date differs from the night's, if it does.


def with_oximeter(
    recording: Recording, file: Files, model: Model | None = None, *, insist: bool = False
) -> Recording:
    """Return the recording with the SpO2 of one or more oximeter files aligned to it.

    This reads the whole recording once, to get the heart rate that the oximeter's pulse is matched to.
    """
    files = open_oximeters(file, recording.started_at)
    night = analyze_recording(recording, model)
    rings = placed_rings(files, night, recording.time_of_day, insist=insist)
    heart = Heart(recording.name, 0.0, night.duration_s, heart_rate_by_second(night))
    return with_rings(recording, [check_ring(ring, [heart]) for ring in rings])


def open_oximeters(files: Files, near: datetime | None) -> list[Oximetry]:
    """Read one or more oximeter files. `near` is about when the night began, to settle ambiguous dates."""
    paths = [files] if isinstance(files, str | Path) else files
    if not 0 < len(paths) <= MAX_OXIMETER_FILES:
        raise InputError(f"a night takes 1 to {MAX_OXIMETER_FILES} oximeter files. Give only that night's.")
    if any(is_live_address(str(path)) for path in paths):
        raise InputError("a recording needs the oximeter's file, and not the device. Export it from its app.")
    return [open_oximetry(path, near) for path in paths]


def with_rings(recording: Recording, uses: Sequence[Use]) -> Recording:
    """Return the recording with its SpO2 and its oximeter cautions replaced by those of checked rings."""
    spo2 = merged_spo2(uses)

    def blocks() -> Iterator[Block]:
        yield from [spo2] if spo2 else []
        for block in recording.blocks():
            if not (isinstance(block, SideSamples) and block.channel == SPO2):
                yield block

    others = (caution for caution in recording.cautions if caution.code != OXIMETER)
    return replace(
        recording,
        blocks=blocks,
        cautions=(*others, *ring_cautions(uses)),
        oximeter_files=tuple(use.ring.name for use in uses if use.runs),
        rings=tuple(use.ring for use in uses),
    )


def ring_cautions(uses: Sequence[Use]) -> list[Caution]:
    """Log each doubt about these checked rings as a warning, and return them as cautions."""
    doubts = [doubt for use in uses for doubt in use.doubts]
    for doubt in doubts:
        _log.warning(doubt)
    return [of_file(OXIMETER, doubt) for doubt in doubts]


def placed_rings(
    files: Sequence[Oximetry],
    night: Night,
    time_of_day: time | None = None,
    *,
    evening: date | None = None,
    insist: bool = False,
) -> list[Ring]:
    """Place oximeter files on a night's timeline.

    Each file is placed by the clocks, and then by matching its pulse, if it has one, to the heart rate. For a
    night with no `started_at`, `time_of_day` and `evening` give what is known of its start. A file whose
    pulse or date contradicts the night raises `UnconfirmedError`, unless `insist` is true.
    """
    heart_bpm = heart_rate_by_second(night)
    placed = [_place(file, heart_bpm, night, night.started_at or time_of_day, evening) for file in files]
    placed = [_beside_a_match(one, placed, heart_bpm) for one in placed]
    rings = []
    for one in placed:
        _log.info(one.oximetry.description)
        for warning in one.oximetry.warnings:
            _log.warning(warning)
        if not insist and (objection := _objection(one)):
            raise UnconfirmedError(objection)
        file, start_s = one.oximetry, float(one.placing.start_s)
        if not np.isfinite(
            SideSamples(SPO2, start_s, file.spo2, 1.0).between(0, night.duration_s).values
        ).any():
            raise InputError(_no_reading(file, night.started_at or time_of_day))
        ring = Ring(file.name, start_s, file.spo2, file.pulse_bpm)
        if insist or one.placing.standing != "matched":
            ring = replace(ring, accepted_s=(-start_s, night.duration_s - start_s))
        if one.placing.standing != "matched":
            ring = replace(ring, doubt=_doubt(one))
        elif note := _how_matched(one):
            _log.info(note)
        rings.append(ring)
    return rings


def _place(
    file: Oximetry, heart_bpm: FloatArray, night: Night, start: datetime | time | None, evening: date | None
) -> _Placed:
    """Find where one file starts in the night, by clock and by pulse, and check that its date fits."""
    by_clock_s = _by_clock_s(file.started_at, start, night.duration_s - len(file.spo2))
    # Whoever removed a night's date may have shifted its clock too, so then the pulse may match anywhere.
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
    """Place a short or unchecked file by its clock's offset from another file whose pulse matched.

    A ring starts a new file each time that it is put on, so some are too short to match by themselves. Any
    other file is returned unchanged.
    """
    if one.placing.standing == "matched":
        return one
    for other in others:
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
    """Return the reason to refuse a file whose date or pulse contradicts the night, or None."""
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
    """Word the caution for a file that is used although its pulse was not matched to the heartbeat."""
    name = one.oximetry.name
    if one.placing.standing == "contradicted":
        cause = f"the pulse in {name} does not follow the heartbeat"
    elif one.oximetry.pulse_bpm is None:
        cause = f"{name} has no pulse to check against the heartbeat"
    else:
        cause = f"the pulse in {name} could not be checked against the heartbeat"
    if one.wrong_date:
        cause += ", its date is another"
    place = (
        "it is taken to begin with the recording" if one.by_clock_s is None else "only its clock places it"
    )
    return f"{cause}, and {place}. {ONLY_IF_SAME}"


def _how_matched(one: _Placed) -> str | None:
    """Word the note for a file that its pulse has moved: when it began, or how far off its clock was."""
    start_s = one.placing.start_s
    if one.by_clock_s is None or one.wrong_date:
        side = "before" if start_s < 0 else "after"
        return f"By its pulse, the oximeter began {length_text(abs(start_s))} {side} the recording."
    error_s = round(one.by_clock_s - start_s)
    if not error_s:
        return None
    way = "slow" if error_s < 0 else "fast"
    return f"By its pulse, the oximeter's clock is {abs(error_s)} s {way}. That is corrected."


def _no_reading(file: Oximetry, start: datetime | time | None) -> str:
    """Word the error for a file that has no reading during the night."""
    return (
        f"{file.name} has no reading during this night, which {_began(start)}. The file "
        f"{_began(file.started_at)}. Give the same night's file, or correct the night's start."
    )


def _by_clock_s(
    file_start: datetime | time | None, night_start: datetime | time | None, longer_s: float
) -> float | None:
    """Return how many seconds after the night's start the file began, by their clocks, or None if unknown.

    `longer_s` is how much longer the night is than the file.
    """
    if night_start is None or file_start is None:
        return None
    if isinstance(night_start, datetime) and isinstance(file_start, datetime):
        return seconds_between(night_start, file_start)
    # With no date, choose the day that puts the middle of the file nearest to the middle of the night.
    return seconds_to_clock(night_start, file_start, longer_s / 2)


def _clock_of(moment: datetime | time | None) -> time | None:
    return moment.time() if isinstance(moment, datetime) else moment


def _began(moment: datetime | time | None) -> str:
    """Word a start to follow a sentence's subject, as in "began at 23:05" or "has no start time"."""
    if moment is None:
        return "has no start time"
    return (
        f"began on {moment:%Y-%m-%d at %H:%M}" if isinstance(moment, datetime) else f"began at {moment:%H:%M}"
    )
