"""Our binary packets."""

import struct
import zlib
from typing import Any

import numpy as np

from monitor.limits import MAX_LINK_RATE_HZ, MAX_MAGNITUDE, MAX_RR_S, MIN_RATE_HZ
from monitor.timebase.chunk import Chunk

SYNC = b"\xa5\xec"  # Neither byte is ASCII, so text never looks like a packet.
VERSION = 1
MAX_VALUES = 1024
LEAD_OFF_FLAG = 0x01
FLOAT_KIND = 3
RR_KIND = 4

_HEADER = struct.Struct("<2sBBBBHII")
_CRC_BYTES = 4
_VALUE_TYPES: dict[int, np.dtype[Any]] = {
    1: np.dtype("<i2"),
    2: np.dtype("<i4"),
    FLOAT_KIND: np.dtype("<f4"),
    RR_KIND: np.dtype("<u2"),
}
MAX_PACKET_BYTES = _HEADER.size + 4 * MAX_VALUES + _CRC_BYTES


def split_packets(data: bytes) -> tuple[list[bytes], list[bytes], bytes]:
    """The intact packets in `data`, the runs of other bytes, and a tail that may yet become a packet.

    The search goes on past a packet that is not complete, so a damaged length never holds up the next one.
    """
    packets, strays = [], []
    taken = 0
    tail = len(data) - data.endswith(SYNC[:1])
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
            tail = max(end, len(data) - data.endswith(SYNC[:1]))
        start = data.find(SYNC, max(taken, start + 1))
    if tail > taken:
        strays.append(data[taken:tail])
    return packets, strays, data[tail:]


def _claimed_end(data: bytes, start: int) -> int | None:
    """Where the packet at `start` would end, or None if its header cannot be one."""
    if len(data) - start < _HEADER.size:
        return start + _HEADER.size
    _, version, kind, _, _, count, _, _ = _HEADER.unpack_from(data, start)
    if version != VERSION or kind not in _VALUE_TYPES or count > MAX_VALUES:
        return None
    return int(start + _HEADER.size + count * _VALUE_TYPES[kind].itemsize + _CRC_BYTES)


def _is_intact(packet: bytes) -> bool:
    return zlib.crc32(packet[:-_CRC_BYTES]) == int.from_bytes(packet[-_CRC_BYTES:], "little")


def read_packet(packet: bytes) -> Chunk:
    """The content of an intact packet. Raises `ValueError` if no device could mean it."""
    _, _, kind, flags, boot, count, counter, rate_millihertz = _HEADER.unpack_from(packet)
    raw = np.frombuffer(packet, _VALUE_TYPES[kind], count, _HEADER.size)
    if kind == FLOAT_KIND:
        with np.errstate(invalid="ignore"):
            raw = np.where(np.abs(raw) <= MAX_MAGNITUDE, raw, np.nan)
    chunk = Chunk(raw.astype(np.float64), counter=counter, boot=boot, lead_off=bool(flags & LEAD_OFF_FLAG))
    if kind == RR_KIND:
        return with_intervals(chunk, unit_s=0.001)
    return with_rate(chunk, rate_millihertz / 1000) if rate_millihertz else chunk


def with_rate(chunk: Chunk, rate_hz: float) -> Chunk:
    if not MIN_RATE_HZ <= rate_hz <= MAX_LINK_RATE_HZ:
        raise ValueError(f"the rate must be from {MIN_RATE_HZ:.0f} to {MAX_LINK_RATE_HZ:,.0f} Hz")
    chunk.rate_hz = rate_hz
    return chunk


def with_intervals(chunk: Chunk, unit_s: float) -> Chunk:
    chunk.values = chunk.values * unit_s
    chunk.is_rr = True
    if not np.all((chunk.values > 0) & (chunk.values <= MAX_RR_S)):
        raise ValueError(f"an RR interval must be above 0 and at most {MAX_RR_S:.0f} s")
    return chunk
