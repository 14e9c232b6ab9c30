"""Read the self-describing wire formats: our binary packets, and JSON."""

import contextlib
import json
import struct
import zlib
from typing import Any

import numpy as np

from monitor.channels.position import ACCELERATION
from monitor.events import SPO2, FloatArray, Json
from monitor.limits import (
    MAX_LINK_RATE_HZ,
    MAX_LINK_RR_S,
    MAX_MAGNITUDE,
    MAX_PACKET_VALUES,
    MIN_RATE_HZ,
    MIN_SIDE_RATE_HZ,
)
from monitor.timebase.chunk import COUNTER_RANGE, Chunk

SYNC = b"\xa5\xec"  # Neither byte is ASCII, so text never looks like a packet.
VERSION = 1
LEAD_OFF_FLAG, BACKLOG_FLAG = 0x01, 0x02
FLOAT_KIND = 3
RR_KIND = 4
SIDE_KINDS = {5: SPO2, 6: ACCELERATION}
USUAL_SIDE_RATES_HZ = {SPO2: 1.0, ACCELERATION: 25.0}

_HEADER = struct.Struct("<2sBBBBHII")
_CRC_BYTES = 4
_VALUE_TYPES: dict[int, np.dtype[Any]] = {
    1: np.dtype("<i2"),
    2: np.dtype("<i4"),
    FLOAT_KIND: np.dtype("<f4"),
    RR_KIND: np.dtype("<u2"),
    5: np.dtype("u1"),
    6: np.dtype("<i2"),
}
MAX_PACKET_BYTES = _HEADER.size + 4 * MAX_PACKET_VALUES + _CRC_BYTES

# The first name of each is ours. The rest are what existing firmware tends to send.
SAMPLE_KEYS = ("samples", "ecg", "values", "value")
RATE_KEYS = ("rate_hz", "sample_rate_hz", "sample_rate", "rate", "fs")
RR_KEYS = ("rr_ms", "rr_s", "rr")
SIDE_KEYS = {"spo2": SPO2, "acc_mg": ACCELERATION}

_NUMBER_TYPES = {int, float}  # Compared exactly, since `true` is an int to Python.


def split_packets(data: bytes) -> tuple[list[bytes], list[bytes], bytes]:
    """Split `data` into intact packets, runs of other bytes, and a tail that may yet become a packet.

    The search goes on past a packet that is not complete, so a damaged length never holds up the next one.
    """
    packets, strays = [], []
    taken = 0
    # A last byte that could begin the sync word always belongs to the tail, unless a packet ends with it.
    latest_tail = len(data) - 1 if data.endswith(SYNC[:1]) else len(data)
    tail = latest_tail
    start = data.find(SYNC)
    while start >= 0:
        end = _claimed_end(data, start)
        if end is not None and end > len(data):
            tail = min(tail, start)
        elif end is not None and _is_intact(data[start:end]):
            if start > taken:
                strays.append(data[taken:start])
            packets.append(data[start:end])
            taken = end
            tail = max(end, latest_tail)
        start = data.find(SYNC, max(taken, start + 1))
    if tail > taken:
        strays.append(data[taken:tail])
    return packets, strays, data[tail:]


def _claimed_end(data: bytes, start: int) -> int | None:
    """Return where the packet at `start` ends according to its header, or None if the header is invalid.

    If the header is incomplete, the result lies beyond the data.
    """
    if len(data) - start < _HEADER.size:
        return start + _HEADER.size
    _, version, kind, _, _, count, _, _ = _HEADER.unpack_from(data, start)
    if version != VERSION or kind not in _VALUE_TYPES or count > MAX_PACKET_VALUES:
        return None
    return int(start + _HEADER.size + count * _VALUE_TYPES[kind].itemsize + _CRC_BYTES)


def _is_intact(packet: bytes) -> bool:
    return zlib.crc32(packet[:-_CRC_BYTES]) == int.from_bytes(packet[-_CRC_BYTES:], "little")


def read_packet(packet: bytes) -> Chunk:
    """Decode an intact packet into a chunk. Raises `ValueError` if its rate or values are impossible."""
    _, _, kind, flags, boot, count, counter, rate_millihertz = _HEADER.unpack_from(packet)
    raw = np.frombuffer(packet, _VALUE_TYPES[kind], count, _HEADER.size)
    values = (bounded(raw) if kind == FLOAT_KIND else raw).astype(np.float64)
    chunk = Chunk(values, counter=counter, boot=boot, lead_off=bool(flags & LEAD_OFF_FLAG))
    chunk.keeps_backlog = bool(flags & BACKLOG_FLAG)
    if kind in SIDE_KINDS:
        return _as_side(chunk, SIDE_KINDS[kind], rate_millihertz / 1000 or None)
    if kind == RR_KIND:
        return _with_intervals(chunk, unit_s=0.001)
    return _with_rate(chunk, rate_millihertz / 1000) if rate_millihertz else chunk


def _with_rate(chunk: Chunk, rate_hz: float) -> Chunk:
    """Set the chunk's sample rate, or raise `ValueError` if it is out of range."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_LINK_RATE_HZ:
        raise ValueError(f"the rate must be from {MIN_RATE_HZ:.0f} to {MAX_LINK_RATE_HZ:,.0f} Hz")
    chunk.rate_hz = rate_hz
    return chunk


def _with_intervals(chunk: Chunk, unit_s: float) -> Chunk:
    """Mark the chunk as RR intervals and scale them to seconds, or raise `ValueError` if one is absurd."""
    chunk.values = chunk.values * unit_s
    chunk.is_rr = True
    if not np.all((chunk.values > 0) & (chunk.values <= MAX_LINK_RR_S)):
        raise ValueError(f"an RR interval must be above 0 and at most {MAX_LINK_RR_S:.0f} s")
    return chunk


def _as_side(chunk: Chunk, channel: str, rate_hz: float | None) -> Chunk:
    """Mark the chunk as SpO2 or acceleration, at `rate_hz` or else that channel's usual rate.

    SpO2 outside 50 to 100 becomes NaN, and acceleration becomes rows of x, y and z. Raises `ValueError` for a
    rate that is out of range, or an incomplete row.
    """
    chunk.side_channel, values = channel, chunk.values
    chunk.rate_hz = USUAL_SIDE_RATES_HZ[channel] if rate_hz is None else rate_hz
    if not MIN_SIDE_RATE_HZ <= chunk.rate_hz <= MAX_LINK_RATE_HZ:
        raise ValueError(
            f"the rate of {channel} must be from {MIN_SIDE_RATE_HZ} to {MAX_LINK_RATE_HZ:,.0f} Hz"
        )
    if channel == SPO2:
        chunk.values = np.where((values >= 50) & (values <= 100), values, np.nan)
    elif len(values) % 3:
        raise ValueError("acceleration must come as x, y and z")
    else:
        chunk.values = values.reshape(-1, 3)
    return chunk


def read_json(text: bytes) -> list[Chunk]:
    """Decode a JSON message into chunks: one of ECG or RR intervals, if any, and one for each side channel.

    Raises `ValueError`, with the cause in plain words, if `text` is not one of our messages.
    """
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if not isinstance(message, dict):
        return [Chunk(_numbers(message))]
    keys = [key for key in SIDE_KEYS if key in message]
    if keys and not (_first_key(message, SAMPLE_KEYS + RR_KEYS) or message.get("lead_off")):
        return [_side(message, key, "rate_hz") for key in keys]
    chunks = [_leading(message)]
    for key in keys:
        # A bad side channel must not cost the message's ECG or RR intervals.
        with contextlib.suppress(ValueError):
            chunks.append(_side(message, key))
    return chunks


def _side(message: Json, key: str, *other_rate_keys: str) -> Chunk:
    """Read the side channel under `key`, at the rate under its own key or else under `other_rate_keys`."""
    values = message[key]
    has_rows = isinstance(values, list) and all(isinstance(row, list) and len(row) == 3 for row in values)
    if has_rows and SIDE_KEYS[key] == ACCELERATION:
        values = [value for row in values for value in row]
    rate_hz = _number(message, _first_key(message, (f"{key.removesuffix('_mg')}_rate_hz", *other_rate_keys)))
    return _as_side(_counted(Chunk(_numbers(values)), message), SIDE_KEYS[key], rate_hz)


def _counted(chunk: Chunk, message: Json) -> Chunk:
    """Copy the message's counter and boot number into the chunk, and return the chunk."""
    if (counter := _number(message, "counter")) is not None:
        chunk.counter = int(counter) % COUNTER_RANGE
    chunk.boot = int(_number(message, "boot") or 0)
    return chunk


def _leading(message: Json) -> Chunk:
    """Read the message's ECG or RR intervals, with its counter, lead-off flag and timestamp."""
    chunk = _counted(_content(message), message)
    chunk.lead_off = message.get("lead_off") in (True, 1)
    if (time_ms := _number(message, "time_ms")) is not None and not chunk.is_rr:
        if len(chunk.values) == 1 and chunk.counter is None:
            chunk.stamps = np.array([time_ms])
        elif len(chunk.values):
            chunk.end_time_s = time_ms / 1000
    return chunk


def _content(message: Json) -> Chunk:
    """Read the message's values: samples with their rate, RR intervals, or none for a bare lead-off."""
    if key := _first_key(message, SAMPLE_KEYS):
        chunk = Chunk(_numbers(message[key]))
        rate_hz = _number(message, _first_key(message, RATE_KEYS))
        return chunk if rate_hz is None else _with_rate(chunk, rate_hz)
    if key := _first_key(message, RR_KEYS):
        intervals = _numbers(message[key])
        in_seconds = key == "rr_s" or (key == "rr" and bool(np.all(intervals <= MAX_LINK_RR_S)))
        return _with_intervals(Chunk(intervals), unit_s=1.0 if in_seconds else 0.001)
    if "lead_off" in message:
        return Chunk(np.empty(0))
    raise ValueError('it has neither "samples" nor "rr_ms"')


def _first_key(message: Json, keys: tuple[str, ...]) -> str:
    """Return the first of `keys` that has a value other than null in the message, or else ""."""
    return next((key for key in keys if message.get(key) is not None), "")


def _number(message: Json, key: str) -> float | None:
    """Return the number under `key`, or None if there is none. Raises `ValueError` for any other value."""
    value = message.get(key) if key else None
    if value is None:
        return None
    if type(value) not in _NUMBER_TYPES or not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f'"{key}" must be a number')
    return float(value)


def _numbers(value: object) -> FloatArray:
    """Convert a JSON number or list to an array, with NaN for null, or raise `ValueError`."""
    items = value if isinstance(value, list) else [value]
    if not set(map(type, items)) <= {*_NUMBER_TYPES, type(None)}:
        raise ValueError("its values must be numbers")
    try:
        return bounded(np.array(items, dtype=np.float64))
    except OverflowError:
        raise ValueError("its values are too large") from None


def bounded(values: FloatArray) -> FloatArray:
    """Return the values with NaN in place of any that are too large to come from a device."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)
