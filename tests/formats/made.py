"""A small ECG and intervals whose every beat is known, and ways to see what a reader made of them."""

import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from monitor.events import Gap

START = datetime(2024, 3, 17, 23, 59, 45)
INTERVALS_MS = np.round(950 + 90 * np.sin(np.arange(300) * 1.3) + 60 * np.sin(np.arange(300) / 9)).astype(int)
BEATS_S = np.concatenate([[0], np.cumsum(INTERVALS_MS)]) / 1000
LENGTH_S = 40
R_WAVES_S = BEATS_S[BEATS_S < LENGTH_S - 1] + 0.5


def ecg_mv(times_s):
    since_s = np.asarray(times_s)[:, None] - R_WAVES_S
    waves = [(1.3, 0.0, 0.014), (-0.3, 0.035, 0.012), (0.25, 0.25, 0.05)]
    shape = sum(size * np.exp(-0.5 * ((since_s - at) / width) ** 2) for size, at, width in waves)
    return shape.sum(axis=1) - 0.1 + 0.04 * np.sin(times_s) + 0.005 * np.sin(997.0 * np.square(times_s))


def samples(rate_hz=130):
    """Pairs of seconds and millivolts."""
    times_s = np.arange(round(LENGTH_S * rate_hz)) / rate_hz
    return list(zip(times_s.tolist(), ecg_mv(times_s).tolist(), strict=True))


def at(seconds):
    return START + timedelta(seconds=seconds)


def save(folder, lines, name="night.csv", encoding="utf-8", newline="\n"):
    path = folder / name
    path.write_bytes((newline.join(lines) + newline).encode(encoding))
    return path


def signal_of(recording):
    """All samples, with NaN for gaps."""
    rate_hz = recording.sample_rate_hz
    return np.concatenate(
        [
            np.full(round(block.duration_s * rate_hz), np.nan) if isinstance(block, Gap) else block.values
            for block in recording.blocks()
        ]
    )


def r_waves_of(recording):
    values = signal_of(recording)
    values = np.nan_to_num(values - np.nanmedian(values))
    tall = values > 0.55 * np.percentile(values, 99.5)
    edges = np.flatnonzero(np.diff(tall, prepend=False, append=False)).reshape(-1, 2)
    return (
        np.array([first + np.argmax(values[first:last]) for first, last in edges]) / recording.sample_rate_hz
    )


def beats_of(recording):
    return np.concatenate([block.times_s for block in recording.blocks()])


def ring_file(path, started_at, spo2, pulse_bpm):
    """An O2Ring's own file, from a reading of each for every 4 s."""
    records = np.zeros((len(spo2), 5), np.uint8)
    records[:, :2] = np.nan_to_num(np.column_stack([spo2, pulse_bpm]).round(), nan=255)
    header = struct.pack("<HH5BIH", 3, *started_at.timetuple()[:6], 40 + records.size, 4 * len(records))
    Path(path).write_bytes(header.ljust(40, b"\0") + records.tobytes())
    return Path(path)
