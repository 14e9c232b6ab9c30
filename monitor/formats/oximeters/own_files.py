"""Read the binary files that oximeters keep: those of Viatom and Wellue rings, and Contec's `.SpO2`."""

import struct
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.formats.files import PADDING
from monitor.limits import MAX_DURATION_S, SPO2_RANGE

Records = NDArray[np.uint8]  # One row of bytes for each reading.

RING_HEADER = struct.Struct("<HH5BIH25x")  # Version, year, month to second, the file's size, and its seconds.
RING_VERSIONS = (3, 5)  # The Checkme O2 Max writes 5.
RING_RECORD_BYTES = 5  # SpO2, the pulse, and three more that are not used.
RING_STEPS_S = (4, 2)  # The O2Ring has a reading every 4 s, and some of its sister models every 2 s.
RING_SECONDS_WRAP = 1 << 16

RING_S_MAGIC = b"\x01\x03\0\0\0\0"
RING_S_HEADER_BYTES = 10
RING_S_RECORD_BYTES = 3  # SpO2, the pulse and flags, once a second.
RING_S_TRAILER = struct.Struct("<4x4s4xI")  # Its mark, and the number of readings.
RING_S_TRAILER_MARK = b"\x48\x12\x5a\xda"

CONTEC_START = struct.Struct("<7I")  # Year to second, and the number of readings, which are a second apart.
CONTEC_START_AFTER_BYTES = 200  # It lies this far after the offset that the file's first two bytes give.


class OwnFile(NamedTuple):
    """What an oximeter's own file holds, with the device's codes for no reading left in."""

    device: str  # With its article, as in `an O2Ring`.
    started_at: datetime | time | None
    readings: Records  # A row of SpO2 and pulse for each `step_s`, to the end of the file.
    step_s: int
    stated_s: int | None  # The length that the file states. None if that part of it is missing.


def own_file_reader(head: bytes) -> Callable[[bytes], OwnFile] | None:
    """Return the reader for an oximeter's file that has these first bytes, or None for any other file."""
    if head.startswith(RING_S_MAGIC):
        return _read_ring_s
    with suppress(struct.error, ValueError):
        version, *start, size, seconds = RING_HEADER.unpack_from(head)
        if version in RING_VERSIONS:
            return partial(
                _read_ring, datetime(*start), (size - RING_HEADER.size) // RING_RECORD_BYTES, seconds
            )
    with suppress(struct.error, ValueError, OverflowError):
        offset = int.from_bytes(head[:2], "little") + CONTEC_START_AFTER_BYTES
        year, month, day, hour, minute, second, count = CONTEC_START.unpack_from(head, offset)
        read = partial(_read_contec, offset + CONTEC_START.size, count)
        if year >= 1970:
            return partial(read, datetime(year, month, day, hour, minute, second))
        # A CMS50D+ has no calendar.
        if year == 0 and month <= 12 and day <= 31 and 0 < count <= MAX_DURATION_S:
            return partial(read, time(hour, minute, second) if hour or minute or second else None)
    return None


def _read_ring(started_at: datetime, stated: int, seconds: int, data: bytes) -> OwnFile:
    """Read an O2Ring's file, whose header states a number of records and the seconds that they last.

    The file does not state the time between records. Older models write each record twice, and count it once.
    """
    records = _records(data[RING_HEADER.size :], RING_RECORD_BYTES)
    held = -(-len(data[RING_HEADER.size :].rstrip(PADDING)) // RING_RECORD_BYTES)
    fits = (
        (step_s, step_s * count)
        for count in (max(held, stated), stated, held)
        for step_s in RING_STEPS_S
        if count > 0 and abs(step_s * count % RING_SECONDS_WRAP - seconds) <= step_s
    )
    step_s, stated_s = next(fits, (RING_STEPS_S[0], seconds))
    if step_s == RING_STEPS_S[0] and len(records) != stated and _is_doubled(records[:held]):
        step_s //= 2
    return OwnFile("an O2Ring", started_at, records[:, :2], step_s, stated_s)


def _is_doubled(records: Records) -> bool:
    """Tell whether records come in equal pairs, and often change from one pair to the next."""
    changes = (records[1:] != records[:-1]).any(axis=1)
    return bool(changes[1::2].sum() > 20 * (changes[::2].sum() + 1))


def _read_ring_s(data: bytes) -> OwnFile:
    """Read an O2Ring S's file, which has no start. It lacks its trailer if it was copied too soon."""
    end, count = data.rfind(RING_S_TRAILER_MARK) - 4, None
    if end < 0:
        end = len(data)
    elif end + RING_S_TRAILER.size <= len(data):
        _, count = RING_S_TRAILER.unpack_from(data, end)
    records = _records(data[RING_S_HEADER_BYTES:end], RING_S_RECORD_BYTES)
    return OwnFile("an O2Ring S", None, records[:, :2], 1, count)


def _read_contec(offset: int, count: int, started_at: datetime | time | None, data: bytes) -> OwnFile:
    """Read a Contec's file. Some models put two bytes of perfusion before each SpO2 and pulse."""
    records = _records(data[offset:], 4)
    first, third = (
        records[(records[:, 2] >= SPO2_RANGE[0]) & (records[:, 2] <= SPO2_RANGE[1]), ::2].astype(int).T
    )
    # With no perfusion, the first and third of four bytes are the SpO2 of neighbouring seconds, and so alike.
    has_perfusion = np.count_nonzero(abs(first - third) > 2) > len(first) / 2
    readings = records[:, 2:] if has_perfusion else _records(data[offset:], 2)
    return OwnFile("a Contec", started_at, readings, 1, count)


def _records(data: bytes, width: int) -> Records:
    """Return the whole records of `width` bytes in `data`."""
    return np.frombuffer(data, np.uint8, len(data) // width * width).reshape(-1, width)
