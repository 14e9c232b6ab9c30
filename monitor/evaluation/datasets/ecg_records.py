"""Read a record's signals, and find its beats with our detector. The beats are kept in the cache."""

import json
import logging
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.config import WindowSettings
from monitor.config.recipes import PAPER
from monitor.ecg import GOOD_QUALITY
from monitor.engine import Monitor
from monitor.errors import InputError
from monitor.events import FloatArray, Samples
from monitor.formats import open_recording
from monitor.formats.files import open_bytes
from monitor.formats.recording import Hints
from monitor.formats.recordings.wfdb_record import (
    BEAT_EXTENSIONS,
    names_in,
    record_of,
    sibling,
)
from monitor.formats.text.notation import start_in_name
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.training.cache import Arrays, all_cached, digest_of, digest_of_files, read_cached

TOLERANCE_S = 0.15  # A found beat matches an annotated one within this time, as in ANSI/AAMI EC57.

# Every model gives the same beats, and this one has the fewest features and epochs to measure beside them.
_QUICKEST = Model("untrained", FeatureSpec(PAPER, WindowSettings(120.0, 1, 0)))
_log = logging.getLogger(__name__)


def read_signal(record: Path, channel: str | int | None = None) -> tuple[FloatArray, float]:
    """Return one whole signal of a record, by default its ECG, and the sample rate."""
    recording = open_recording(record, channel=channel)
    rate_hz = recording.sample_rate_hz
    parts = [block.values for block in recording.blocks() if isinstance(block, Samples)]
    if rate_hz is None or not parts:
        raise InputError(f"{record} has no ECG signal. Put its .dat file beside it.")
    return np.concatenate(parts), rate_hz


@dataclass(frozen=True)
class Source:
    """A recording's path, with hints for what its file does not state, such as the sample rate."""

    path: Path
    hints: Hints = field(default_factory=Hints)

    def __str__(self) -> str:
        return str(self.path)

    def digest(self) -> str:
        """Return a cache key for the recording's files, its hints and any start time in its name."""
        # A file's name can hold its start.
        return digest_of(digest_of_files(files_of(self.path)), self.hints, start_in_name(self.path.name))


class Heart(NamedTuple):
    """The facts about a recording that are cached beside its beats."""

    duration_s: float
    sample_rate_hz: float | None
    start: datetime | time | None
    warnings: tuple[str, ...]


def find_heart(source: Source) -> Arrays:
    """Find a recording's beats with the engine, and return them and its `Heart` as arrays for the cache."""
    recording = open_recording(source.path, **vars(source.hints))
    found = [np.empty((2, 0))]
    monitor = Monitor(
        recording.sample_rate_hz, _QUICKEST, on_beats=lambda *beats: found.append(np.array(beats))
    )
    for block in recording.blocks():
        monitor.feed(block)
    monitor.finish()
    times_s, quality = np.concatenate(found, axis=1)
    if not (quality >= GOOD_QUALITY).any():
        raise InputError(f"the ECG of {source} shows no beats. Copy it again, or take it out.")
    start = recording.started_at or recording.time_of_day
    heart = monitor.time_s, monitor.sample_rate_hz, start and start.isoformat(), recording.warnings
    return {"times_s": times_s, "quality": quality, "heart": json.dumps(heart)}


def heart_in(path: Path) -> Heart:
    """Read the `Heart` from a cached file that holds the result of `find_heart`."""
    duration_s, rate_hz, start, warnings = json.loads(str(read_cached(path, "heart")[0]))
    return Heart(duration_s, rate_hz, moment_in(start), tuple(warnings))


def moment_in(text: str | None) -> datetime | time | None:
    """Parse an ISO date and time, or an ISO time of day. Return None if there is no text."""
    if not text:
        return None
    return datetime.fromisoformat(text) if "T" in text else time.fromisoformat(text)


def found_beats(source: Path) -> FloatArray:
    """Return the times of the good-quality beats that our detector finds in an EDF or a WFDB record."""

    def find(one: Source) -> Arrays:
        _log.info(f"Finding the beats of {source.name}. They are kept for next time.")
        return find_heart(one)

    (path,) = all_cached("beats", find, [(Source(source).digest(), Source(source))])
    times_s, quality = read_cached(path, "times_s", "quality")
    return np.asarray(times_s[quality >= GOOD_QUALITY], np.float64)


def files_of(source: Path) -> list[Path]:
    """List the files that make up a recording.

    For a WFDB record they are its header, and whichever of its signal and beat files exist.
    """
    if (record := record_of(source)) is None:
        return [source]
    with open_bytes(header := sibling(record, "hea")) as file:
        signals = [record.parent / name for name in dict.fromkeys(names_in(file.read())[1:])]
    beats = [sibling(record, extension) for extension in BEAT_EXTENSIONS]
    return [header, *filter(Path.is_file, [*signals, *beats])]
