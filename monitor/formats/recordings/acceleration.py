"""Body position from the ACC file that Polar Sensor Logger saves beside its ECG and RR files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from monitor.channels.position import PositionTracker
from monitor.errors import InputError
from monitor.events import Block, FloatArray, SideSamples
from monitor.formats.files import read_head
from monitor.formats.recording import Recording
from monitor.limits import DAY_S, MAX_GAP_S, check_duration
from monitor.remedies import Message
from monitor.timebase.stamped_rows import MAX_REPEAT_S

MAX_CLOCK_ERROR_S = 120.0  # The phone dates each file by its first frame, which can be half a minute late.

_HEART_FILE = re.compile(r"(.*[_ -]|)(ecg|rr)(\.(?:txt|csv)(?:\.gz)?)", re.IGNORECASE)
_HEADINGS = ("sensor timestamp [ns]", "x [mg]", "y [mg]", "z [mg]")
_FIRST_SENSOR_STAMP = re.compile(rb"[^;\n]*;sensor timestamp \[ns\].*\s+[^;\n]*;(\d{1,20});")


def acceleration_beside(path: Path) -> Path | None:
    """Return the ACC file beside an ECG or RR file, such as `a_ACC.txt` for `a_ECG.txt`, or None."""
    if not (match := _HEART_FILE.fullmatch(path.name)):
        return None
    names = (path.with_name(match[1] + word + match[3]) for word in ("ACC", "acc"))
    return next(filter(Path.is_file, names), None)


def with_position(recording: Recording, path: Path) -> Recording:
    """Add body position and movement to the recording from `path`, if an ACC file lies beside it.

    An ACC file that cannot be used only adds a warning.
    """
    if not (beside := acceleration_beside(path)):
        return recording
    try:
        channels = _read(beside, recording, path)
    except InputError as error:
        # Only the cause is passed on, since the remedy would change how the recording itself is read.
        warning = f"no body position: {Message.of(error).cause}"
        return replace(recording, warnings=(*recording.warnings, warning))

    def blocks() -> Iterator[Block]:
        return chain(channels, recording.blocks())

    return replace(
        recording, blocks=blocks, describe=lambda: f"{recording.describe()}; with position from {beside.name}"
    )


def _read(path: Path, recording: Recording, heart_path: Path) -> list[SideSamples]:
    """Return position and movement from the ACC file at `path`, on the timeline of the heart's recording.

    The two files are aligned by the sensor's own time stamps where both have them, or else by the phone's.
    """
    from monitor.formats.text.table import read_table  # Only text needs numba.
    from monitor.formats.text.time_column import find_start

    table = read_table(path)
    columns = {column.name.strip().lower(): column for column in table.columns}
    started_at, _ = find_start(table, None)
    if not (columns.keys() >= set(_HEADINGS) and started_at and recording.started_at):
        raise InputError(f"{path} and {heart_path.name} are not as Polar Sensor Logger saves them.")
    start_s = (started_at.replace(tzinfo=None) - recording.started_at.replace(tzinfo=None)).total_seconds()
    ours, theirs = (_FIRST_SENSOR_STAMP.match(read_head(each)) for each in (path, heart_path))
    if ours and theirs:
        exact_s = (int(ours[1]) - int(theirs[1])) / 1e9
        if abs(exact_s - start_s) < MAX_CLOCK_ERROR_S:
            start_s = exact_s

    tracker, end_s = PositionTracker(), recording.duration_s or np.inf
    if start_s < (recording.duration_s or DAY_S):
        for times_s, xyz_mg in _timed(table.rows(*(columns[name] for name in _HEADINGS)), start_s):
            check_duration(str(path), times_s.max())
            tracker.add(times_s[times_s < end_s], xyz_mg[times_s < end_s])
    if not (channels := tracker.take()):
        raise InputError(f"{path} is from another time than {heart_path.name}.")
    if np.isnan(channels[0].values).all():
        raise InputError(f"{path} is too short, or its sensor is stuck or does not read 1 g at rest.")
    return channels


def _timed(blocks: Iterator[FloatArray], time_s: float) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield each block's times in seconds, starting at `time_s`, with its x, y and z accelerations.

    A jump of the sensor's clock is taken as no time passing, as it is in the ECG.
    """
    last_ns = None
    for block in blocks:
        if len(rows := block[np.isfinite(block[:, 0])]):
            steps_s = np.diff(rows[:, 0], prepend=rows[0, 0] if last_ns is None else last_ns) / 1e9
            times_s = (
                time_s + np.where((steps_s > -MAX_REPEAT_S) & (steps_s <= MAX_GAP_S), steps_s, 0).cumsum()
            )
            yield times_s, rows[:, 1:]
            time_s, last_ns = float(times_s[-1]), rows[-1, 0]
