"""Encode runs of a night's samples and beats, which are called stretches, for the store.

A stretch is plain in the `journal` table, where its data is rows of little-endian doubles. It is compressed
in the `chunks` table. docs/store.md gives the bytes of each kind.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.events import Checkpoint, FloatArray, Samples, SideSamples
from monitor.formats.export.signal import Scale, find_scale
from monitor.night.parts import SHAPES, Table, table_parts
from monitor.store.schema import ECG_HEADER
from monitor.timebase.spans import SAME_TIME_S

SIDE = "side:"  # A side channel's kind is this prefix and its name, as in `side:spo2`.
CHUNK_SAMPLES = 2**16  # The most that must be decoded to show a few seconds.
MAX_SLIP_S = 0.001  # How far a drifting rate may move a sample from its true time within a chunk.
# Raise this when the values in a checkpoint change meaning. Checkpoints of another layout are ignored.
CHECKPOINT_LAYOUT = 5
_LEVEL = 4  # For zlib. Higher levels take twice the time to save 1 %.


class Stretch(NamedTuple):
    """A row of `journal`, whose data is little-endian doubles, or of `chunks`, whose data is encoded."""

    kind: str
    start_s: float
    end_s: float
    rate_hz: float | None
    data: bytes


def signal_stretch(start_s: float, samples: Samples | SideSamples) -> Stretch:
    """Return a block of ECG or of a side channel as a plain stretch."""
    kind = SIDE + samples.channel if isinstance(samples, SideSamples) else samples.channel
    rate_hz = float(samples.sample_rate_hz)
    end_s = start_s + len(samples.values) / rate_hz
    return Stretch(kind, float(start_s), float(end_s), rate_hz, np.asarray(samples.values, "<f8").tobytes())


def table_stretch(part: Table, rows: FloatArray) -> Stretch:
    """Return rows of beats or of beat shapes as a plain stretch."""
    return Stretch(part.name, rows.item(0, 0), rows.item(-1, 0), None, np.asarray(rows, "<f8").tobytes())


def joined(stretches: Iterable[Stretch]) -> list[Stretch]:
    """Merge the plain stretches of each kind that follow on from each other.

    A signal is not merged across a gap, or where a drifting rate would move its samples too far in time.
    """
    runs: list[list[Stretch]] = []
    latest: dict[str, list[Stretch]] = {}
    slips_s: dict[str, float] = defaultdict(float)
    for stretch in stretches:
        kind = stretch.kind
        run = latest.get(kind)
        if run and stretch.rate_hz and run[0].rate_hz:
            slips_s[kind] += (stretch.end_s - stretch.start_s) * (stretch.rate_hz / run[0].rate_hz - 1)
            if abs(slips_s[kind]) > MAX_SLIP_S / 2 or abs(stretch.start_s - run[-1].end_s) > SAME_TIME_S:
                run, slips_s[kind] = None, 0.0
        if not run:
            run = latest[kind] = []
            runs.append(run)
        run.append(stretch)
    return [_join(run) for run in runs]


def packed(stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    """Compress plain stretches into chunks. An ECG chunk holds at most `CHUNK_SAMPLES` samples."""
    for stretch in joined(stretches):
        rows, rate_hz = plain_rows(stretch), stretch.rate_hz
        if stretch.kind != "ecg" or rate_hz is None:
            yield stretch._replace(
                data=encode_table(_single_precision(rows) if stretch.kind == SHAPES.name else rows)
            )
            continue
        for first in range(0, len(rows), CHUNK_SAMPLES):
            values = rows[first : first + CHUNK_SAMPLES, 0]
            start_s = stretch.start_s + first / rate_hz
            yield Stretch("ecg", start_s, start_s + len(values) / rate_hz, rate_hz, encode_ecg(values))


def plain_rows(stretch: Stretch) -> FloatArray:
    return np.frombuffer(stretch.data, "<f8").reshape(-1, _columns(stretch.kind))


def chunk_rows(chunk: Stretch) -> FloatArray:
    if chunk.kind == "ecg":
        return decode_ecg(chunk.data).reshape(-1, 1)
    return decode_table(chunk.data, _columns(chunk.kind))


def part_before(chunk: Stretch, end_s: float) -> Iterator[Stretch]:
    """Yield what a chunk holds up to `end_s` as a plain stretch, or nothing if that is empty."""
    rows = chunk_rows(chunk)
    if chunk.rate_hz:
        rows = rows[: int((end_s - chunk.start_s) * chunk.rate_hz)]
        end_s = chunk.start_s + len(rows) / chunk.rate_hz
    else:
        rows = rows[rows[:, 0] <= end_s]
        end_s = rows[:, 0].max(initial=chunk.start_s)
    if len(rows):
        yield chunk._replace(end_s=float(end_s), data=np.asarray(rows, "<f8").tobytes())


def _columns(kind: str) -> int:
    """Return the number of values in each row of this kind of stretch. A signal has one."""
    return next((len(part.columns) for part in table_parts() if part.name == kind), 1)


def _join(run: list[Stretch]) -> Stretch:
    """Concatenate consecutive plain stretches. If their rates differ, the result has the mean rate."""
    first, last = run[0], run[-1]
    data = b"".join(stretch.data for stretch in run)
    rate_hz = first.rate_hz
    if any(stretch.rate_hz != rate_hz for stretch in run):
        rate_hz = len(data) / 8 / (last.end_s - first.start_s)
    return Stretch(first.kind, first.start_s, last.end_s, rate_hz, data)


def _single_precision(shapes: FloatArray) -> FloatArray:
    """Round the measures of beat shapes to single precision, and leave their times exact.

    Seven digits are plenty for the measures, and halve their compressed size.
    """
    with np.errstate(over="ignore"):
        return np.column_stack([shapes[:, 0], shapes[:, 1:].astype(np.float32)])


def encode_ecg(values: FloatArray) -> bytes:
    """Compress ECG samples into the data of a chunk.

    Whole numbers decode exactly, and other samples to the precision that `find_scale` gives.
    """
    present = np.isfinite(values)
    kept = values[present]
    scale = find_scale(kept)
    counts = scale.counts(kept)
    differences = np.diff(counts)
    zigzag = ((differences << 1) ^ (differences >> 63)).astype("<u8")
    width = max(1, (int(zigzag.max(initial=0)).bit_length() + 7) // 8)
    planes = zigzag.view(np.uint8).reshape(-1, 8)[:, :width].T
    header = ECG_HEADER.pack(len(values), width, scale.offset, scale.step, counts[0] if len(counts) else 0)
    return header + zlib.compress(np.packbits(present).tobytes() + planes.tobytes(), _LEVEL)


def decode_ecg(data: bytes) -> FloatArray:
    size, width, offset, step, first = ECG_HEADER.unpack_from(data)
    body = np.frombuffer(zlib.decompress(data[ECG_HEADER.size :]), np.uint8)
    mask_bytes = (size + 7) // 8
    present = np.unpackbits(body[:mask_bytes], count=size).astype(bool)
    planes = body[mask_bytes:].reshape(width, -1)
    padded = np.zeros((planes.shape[1], 8), np.uint8)
    padded[:, :width] = planes.T
    zigzag = padded.view("<i8").ravel()
    counts = np.cumsum(np.concatenate([[first], (zigzag >> 1) ^ -(zigzag & 1)]))
    values = np.full(size, np.nan)
    values[present] = Scale(offset, step).values(counts)
    return values


def encode_table(rows: FloatArray) -> bytes:
    """Compress rows of doubles without loss.

    The bytes are transposed first, which puts similar bytes side by side, where they compress well.
    """
    return zlib.compress(np.ascontiguousarray(rows, "<f8").view(np.uint8).T.tobytes(), _LEVEL)


def decode_table(data: bytes, columns: int) -> FloatArray:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(8 * columns, -1)
    return np.ascontiguousarray(planes.T).view("<f8")


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    return encode_table(np.append(checkpoint.since_s, checkpoint.values).reshape(-1, 1))


def decode_checkpoint(data: bytes) -> Checkpoint:
    values = decode_table(data, 1)[:, 0]
    return Checkpoint(float(values[0]), values[1:])
