"""Lay an oximeter's file over a night."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from monitor.analysis import analyze_recording
from monitor.errors import InputError
from monitor.events import SPO2, Block, SideSamples
from monitor.formats import Recording
from monitor.formats.notation import seconds_to_clock
from monitor.formats.oximetry import Oximetry, open_oximetry
from monitor.formats.recording import length_text
from monitor.model import Model
from monitor.night import Night
from monitor.night.calendar import seconds_between
from monitor.night.cautions import OXIMETER, of_file
from monitor.night.matching import best_match, heart_rate_by_second
from monitor.sources import is_live_address

MAX_CLOCK_ERROR_S = 75 * 60  # A clock that was never set to summer time, and has drifted as well.
DOUBTFUL_AFTER_S = 3600  # Over this long, a pulse that never follows the heart is worth a warning.

_log = logging.getLogger(__name__)


def with_oximeter(recording: Recording, file: str | Path, model: Model | None = None) -> Recording:
    """The recording with the SpO2 in `file`. It is read through once, for the heart rate to align with."""
    if is_live_address(str(file)):
        raise InputError("a recording needs the oximeter's file, and not the device. Export it from its app.")
    oximetry = open_oximetry(file, recording.started_at)
    night = analyze_recording(recording, model)
    return with_spo2(recording, *placed_spo2(oximetry, night, recording.time_of_day))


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
    """As `placed_spo2`, without the doubts."""
    return placed_spo2(oximetry, night, time_of_day)[0]


def placed_spo2(
    oximetry: Oximetry, night: Night, time_of_day: time | None = None
) -> tuple[SideSamples, list[str]]:
    """The SpO2 on the night's timeline, by the clocks and then by any pulse, with the doubts about its place.

    `time_of_day` is the start of a night whose date is withheld.
    """
    start = night.started_at or time_of_day
    name, by_clock_s = oximetry.name, _by_clock_s(oximetry, start, night.duration_s)
    _log.info(oximetry.description)
    for warning in oximetry.warnings:
        _log.warning(warning)

    match = None
    if oximetry.pulse_bpm is not None:
        # Whoever removed a night's date may have moved its clock too, so the pulse can overrule that.
        reach_s = MAX_CLOCK_ERROR_S if by_clock_s is not None and night.started_at else np.inf
        around_s = by_clock_s or 0.0
        match = best_match(
            heart_rate_by_second(night), oximetry.pulse_bpm, around_s - reach_s, around_s + reach_s
        )
    is_matched = match is not None and match.is_beyond_chance
    start_s = match.lag_s if match and is_matched else round(by_clock_s or 0.0)
    spo2 = SideSamples(SPO2, float(start_s), oximetry.spo2, 1.0).between(0, night.duration_s)
    is_doubtful = match is not None and not is_matched and match.shared_s >= DOUBTFUL_AFTER_S
    if not np.isfinite(spo2.values).any():
        raise InputError(
            f"{name} has no reading during this night, which {_began(start)}. The file "
            f"{_began(oximetry.started_at)}. Give the same night's file, or correct the night's --start."
        )
    if is_doubtful and not (isinstance(oximetry.started_at, datetime) and night.started_at):
        raise InputError(
            f"the pulse in {name} does not follow the heartbeat, so it seems to be of another night. "
            "Give the same night's file, or date the recording with --start."
        )

    doubts = []
    if is_matched and by_clock_s is not None:
        error_s = round(by_clock_s - start_s)
        _log.info(
            f"By its pulse, the oximeter's clock is {abs(error_s)} s {'slow' if error_s < 0 else 'fast'}. "
            "That is corrected."
        )
    elif is_matched:
        side = "before" if start_s < 0 else "after"
        _log.info(f"By its pulse, the oximeter began {length_text(abs(start_s))} {side} the recording.")
    elif by_clock_s is None:
        doubts.append(
            f"no clock or pulse places {name} in the night. It is taken to begin with the recording."
        )
    elif is_doubtful:
        doubts.append(
            f"the pulse in {name} does not follow the heartbeat, so only its clock places it. "
            "Check that it is the same person's."
        )
    else:
        _log.info("The oximeter is placed by its clock alone.")
    for doubt in doubts:
        _log.warning(doubt)
    return spo2, doubts


def _by_clock_s(oximetry: Oximetry, ours: datetime | time | None, duration_s: float) -> float | None:
    theirs = oximetry.started_at
    if ours is None or theirs is None:
        return None
    if isinstance(ours, datetime) and isinstance(theirs, datetime):
        return seconds_between(ours, theirs)
    # With no date, the day is the one that puts its middle nearest to the night's.
    return seconds_to_clock(ours, theirs, (duration_s - len(oximetry.spo2)) / 2)


def _began(moment: datetime | time | None) -> str:
    if moment is None:
        return "has no start time"
    return (
        f"began on {moment:%Y-%m-%d at %H:%M}" if isinstance(moment, datetime) else f"began at {moment:%H:%M}"
    )
