"""What the protocols need and a download lacks: beats, and stretches of slpdb. Both are kept in the cache."""

import csv
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.config.recipes import PAPER
from monitor.ecg import GOOD_QUALITY
from monitor.errors import InputError, MonitorError
from monitor.events import FloatArray, Samples
from monitor.formats import open_recording, read_beat_annotations, read_scoring
from monitor.formats.files import open_bytes
from monitor.formats.recording import Hints
from monitor.formats.recordings.physionet import cache_folder, scratch_beside
from monitor.formats.recordings.wfdb_record import (
    BEAT_EXTENSIONS,
    names_in,
    read_annotations,
    record_of,
    sibling,
    wfdb_signals,
)
from monitor.formats.text.notation import start_in_name
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.night import analyze_blocks
from monitor.training.cache import Arrays, all_cached, digest_of, digest_of_files, read_cached

SLPDB_EPOCH_S = 30.0
STRETCH_EPOCHS = 20  # Ten minutes.
STRETCHES_A_RECORD = 6  # Which gives about as many as the 2014 challenge took.

_log = logging.getLogger(__name__)


def read_signal(record: Path, channel: str | int | None = None) -> tuple[FloatArray, float]:
    """A whole signal of a record, by default its ECG, and the sample rate."""
    recording = open_recording(record, channel=channel)
    rate_hz = recording.sample_rate_hz
    parts = [block.values for block in recording.blocks() if isinstance(block, Samples)]
    if rate_hz is None or not parts:
        raise InputError(f"{record} has no ECG signal. Put its .dat file beside it.")
    return np.concatenate(parts), rate_hz


@dataclass(frozen=True)
class Source:
    """A recording, and the facts that its file lacks."""

    path: Path
    hints: Hints = field(default_factory=Hints)

    def __str__(self) -> str:
        return str(self.path)

    def digest(self) -> str:
        # A file's name can hold its start.
        return digest_of(digest_of_files(_files_of(self.path)), self.hints, start_in_name(self.path.name))


class Heart(NamedTuple):
    """What the cache knows of a recording, besides its beats."""

    duration_s: float
    sample_rate_hz: float | None
    start: datetime | time | None
    warnings: tuple[str, ...]


def find_heart(source: Source) -> Arrays:
    """For the cache: the beats that the engine finds in a recording, and its `Heart`."""
    recording = open_recording(source.path, **vars(source.hints))
    # Every recipe gives the same beats, and the paper's is quicker.
    night = analyze_blocks(
        recording.blocks(), recording.sample_rate_hz, Model("untrained", FeatureSpec(PAPER))
    )
    if not (night.heartbeats.quality >= GOOD_QUALITY).any():
        raise InputError(f"the ECG of {source} shows no beats. Copy it again, or take it out.")
    start = recording.started_at or recording.time_of_day
    heart = night.duration_s, night.sample_rate_hz, start and start.isoformat(), recording.warnings
    return {
        "times_s": night.heartbeats.times_s,
        "quality": night.heartbeats.quality,
        "heart": json.dumps(heart),
    }


def heart_in(path: Path) -> Heart:
    duration_s, rate_hz, start, warnings = json.loads(str(read_cached(path, "heart")[0]))
    return Heart(duration_s, rate_hz, moment_in(start), tuple(warnings))


def moment_in(text: str | None) -> datetime | time | None:
    """From its `isoformat`."""
    return (datetime if "T" in text else time).fromisoformat(text) if text else None


def found_beats(source: Path) -> FloatArray:
    """The times of the beats that the engine trusts in the ECG of an EDF or a WFDB record."""

    def find(one: Source) -> Arrays:
        _log.info(f"Finding the beats of {source.name}. They are kept for next time.")
        return find_heart(one)

    (path,) = all_cached("beats", find, [(Source(source).digest(), Source(source))])
    times_s, quality = read_cached(path, "times_s", "quality")
    return np.asarray(times_s[quality >= GOOD_QUALITY], np.float64)


def stretches_folder(records: Sequence[Path], unscored: Sequence[str]) -> Path:
    """A folder in the layout of sleep-ecg, cut from these records of slpdb."""
    files = [f for one in records for f in (*_files_of(one), sibling(one, "st"))]
    folder = cache_folder() / "sleep-ecg" / digest_of_files([Path(__file__), *files])
    if not folder.is_dir():
        with scratch_beside(folder) as scratch:
            try:
                _cut(records, unscored, scratch)
                scratch.rename(folder)
            except OSError as error:
                if not folder.is_dir():  # Or else another process was quicker.
                    raise MonitorError(f"cannot write in {folder.parent}: {error.strerror}.") from None
    return folder


def _cut(records: Sequence[Path], unscored: Sequence[str], folder: Path) -> None:
    segments: list[Sequence[object]] = [("segment", "slpdb_record", "offset_s", "duration_s")]
    epochs: list[Sequence[object]] = [("segment", "start_s", "stage", "apnea")]
    for record in records:
        _log.info(f"Cutting stretches from {record.name}. They are kept for next time.")
        names = wfdb_signals(record).names
        breathing = [index for index, name in enumerate(names) if name.lower().startswith("resp")]
        # An effort belt, where there is one, as in the challenge's records.
        breathing = sorted(breathing, key=lambda index: "nasal" in names[index].lower())[:1]
        ecg, rate_hz = read_signal(record)
        signals = {"ECG": ecg, **{names[index]: read_signal(record, index + 1)[0] for index in breathing}}
        beats_s, notes = read_beat_annotations(record, "ecg"), read_annotations(record, "st")
        stages = dict(zip(np.rint(notes.times_s / SLPDB_EPOCH_S).astype(int), notes.notes, strict=True))
        count = int(len(ecg) / rate_hz / SLPDB_EPOCH_S)
        labels = read_scoring(sibling(record, "st")).labels(count, SLPDB_EPOCH_S)
        firsts = range(min(stages), max(count - STRETCH_EPOCHS, min(stages)) + 1, STRETCH_EPOCHS)
        for turn in np.unique(np.linspace(0, len(firsts) - 1, STRETCHES_A_RECORD).round().astype(int)):
            own = range(firsts[turn], min(firsts[turn] + STRETCH_EPOCHS, count))
            start_s, end_s = own.start * SLPDB_EPOCH_S, own.stop * SLPDB_EPOCH_S
            name, inside_s = (
                f"{record.name}_{start_s:05.0f}",
                beats_s[(beats_s >= start_s) & (beats_s < end_s)],
            )
            if len(inside_s):
                span = slice(round(start_s * rate_hz), round(end_s * rate_hz))
                parts = {title: values[span] for title, values in signals.items()}
                _write_record(folder / name, parts, rate_hz, inside_s - start_s)
                segments.append((name, record.name, round(start_s), end_s - start_s))
                for epoch in filter(stages.__contains__, own):
                    label = "" if record.name in unscored else labels[epoch]
                    stage = stages[epoch].partition(" ")[0]
                    epochs.append((name, epoch * SLPDB_EPOCH_S - start_s, stage, label))
    for title, rows in ("segments.csv", segments), ("epochs.csv", epochs):
        with (folder / title).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)


def _write_record(record: Path, signals: dict[str, FloatArray], rate_hz: float, beats_s: FloatArray) -> None:
    import wfdb

    values, count = np.column_stack(list(signals.values())), len(signals)
    wfdb.wrsamp(
        record.name,
        rate_hz,
        ["mV", "l"][:count],
        list(signals),
        values,
        fmt=["16"] * count,
        adc_gain=(32_000 / np.nan_to_num(np.abs(values)).max(axis=0, initial=1.0)).tolist(),
        baseline=[0] * count,
        write_dir=str(record.parent),
    )
    samples = np.rint(beats_s * rate_hz).astype(int)
    wfdb.wrann(record.name, "atr", samples, ["N"] * len(samples), write_dir=str(record.parent))


def _files_of(source: Path) -> list[Path]:
    """A WFDB record's are its header, and those of its signals and beats that are there."""
    if (record := record_of(source)) is None:
        return [source]
    with open_bytes(header := sibling(record, "hea")) as file:
        signals = [record.parent / name for name in dict.fromkeys(names_in(file.read())[1:])]
    beats = [sibling(record, extension) for extension in BEAT_EXTENSIONS]
    return [header, *filter(Path.is_file, [*signals, *beats])]
