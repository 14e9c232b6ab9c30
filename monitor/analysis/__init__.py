"""Score a whole recording with the same engine that monitors live."""

from __future__ import annotations  # So that help() shows types by their short names.

import logging
import os
from datetime import datetime, time
from pathlib import Path

from numpy.typing import ArrayLike

from monitor.formats import Recording, open_recording
from monitor.formats.recording import Hints, Kind, TimeUnit
from monitor.formats.recordings.arrays import open_array
from monitor.model import Model
from monitor.night import Night, analyze_blocks


def analyze(
    path: str | os.PathLike[str] | ArrayLike,
    model: Model | str | Path | None = None,
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    kind: Kind | None = None,
    time_unit: TimeUnit | None = None,
    started_at: datetime | time | None = None,
) -> Night:
    """Judge a whole recording, and return its `Night`.

    `path`: a file, a WFDB record or `physionet:DATABASE/RECORD`. It may instead be the samples of one ECG
    lead, in any unit, as an array, a list or a pandas `Series`. Give their rate too. NaN is a lost sample.
    `model`: a `Model` or the path of one. By default, the bundled model.

    The keywords supply what a file lacks:
    `rate_hz`: the sample rate, in hertz.
    `channel`: which signal or column to read, by name or by a number counted from 1.
    `kind`: what a column holds: "ecg", "intervals" or "beats".
    `time_unit`: the unit of its times or intervals: "s", "ms", "us" or "ns".
    `started_at`: when it began, as a datetime or a time of day.

    Raises `InputError` for a file that cannot be read, or an array that is not one ECG lead. Doubts, such as
    a file that is cut short, are logged as warnings, and kept in the night's `cautions`.
    """
    hints = Hints(rate_hz, channel, kind, time_unit)
    if isinstance(path, str | os.PathLike):
        return analyze_recording(open_and_warn(os.fspath(path), hints, started_at), model)
    return analyze_recording(open_array(path, hints, started_at), model)


def open_and_warn(path: str | Path, hints: Hints, started_at: datetime | time | None) -> Recording:
    """Open a recording, log its reader's warnings, and return it."""
    recording = open_recording(path, **vars(hints), started_at=started_at)
    for warning in recording.warnings:
        logging.getLogger(__name__).warning(warning)
    return recording


def analyze_recording(recording: Recording, model: Model | str | Path | None = None) -> Night:
    """Judge a recording that is already open, and return its `Night`."""
    return analyze_blocks(
        recording.blocks(), recording.sample_rate_hz, model, recording.started_at, recording.cautions
    )
