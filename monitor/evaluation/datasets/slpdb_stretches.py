"""Cut ten-minute stretches from slpdb, to stand in for a missing sleep-ecg. They are kept in the cache."""

import csv
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.errors import MonitorError
from monitor.evaluation.datasets.ecg_records import files_of, read_signal
from monitor.events import FloatArray
from monitor.formats import read_beat_annotations, read_scoring
from monitor.formats.recordings.physionet import cache_folder, scratch_beside
from monitor.formats.recordings.wfdb_record import (
    read_annotations,
    sibling,
    wfdb_signals,
)
from monitor.training.cache import digest_of_files

SLPDB_EPOCH_S = 30.0
STRETCH_EPOCHS = 20  # Ten minutes.
STRETCHES_A_RECORD = 6  # This gives about as many stretches as the 2014 challenge took.


_log = logging.getLogger(__name__)


def stretches_folder(records: Sequence[Path], unscored: Sequence[str]) -> Path:
    """Return a cached folder in the layout of sleep-ecg, cutting it from these slpdb records if need be.

    The records named in `unscored` get sleep stages but no apnea labels.
    """
    files = [f for one in records for f in (*files_of(one), sibling(one, "st"))]
    folder = cache_folder() / "sleep-ecg" / digest_of_files([Path(__file__), *files])
    if not folder.is_dir():
        with scratch_beside(folder) as scratch:
            try:
                _cut(records, unscored, scratch)
                scratch.rename(folder)
            except OSError as error:
                if not folder.is_dir():  # If the folder is there, another process made it first.
                    raise MonitorError(f"cannot write in {folder.parent}: {error.strerror}.") from None
    return folder


def _cut(records: Sequence[Path], unscored: Sequence[str], folder: Path) -> None:
    """Write evenly spaced stretches of each record into `folder`, with segments.csv and epochs.csv."""
    segments: list[Sequence[object]] = [("segment", "slpdb_record", "offset_s", "duration_s")]
    epochs: list[Sequence[object]] = [("segment", "start_s", "stage", "apnea")]
    for record in records:
        _log.info(f"Cutting stretches from {record.name}. They are kept for next time.")
        names = wfdb_signals(record).names
        breathing = [index for index, name in enumerate(names) if name.lower().startswith("resp")]
        # Prefer an effort belt to nasal airflow, as in the challenge's records.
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
            name = f"{record.name}_{start_s:05.0f}"
            inside_s = beats_s[(beats_s >= start_s) & (beats_s < end_s)]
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
    """Write the signals as a WFDB record, and the beats as its .atr file."""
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
