"""Read the `.SpO2` file that SpO2 Assistant saves from a Contec oximeter, such as a CMS50."""

import struct
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray

START = struct.Struct("<7I")  # Year to second, and the number of readings, which are a second apart.
START_AFTER_BYTES = 200  # START lies this far after the offset that the file's first two bytes give.
PLAIN_BYTES, WITH_PERFUSION_BYTES = 2, 4  # The sizes of a reading, whose last two bytes are SpO2 and pulse.


class ContecHeader(NamedTuple):
    started_at: datetime
    readings: int
    data_offset: int


def contec_header(head: bytes) -> ContecHeader | None:
    """Read the header from a Contec file's first bytes. Return None for any other kind of file."""
    with suppress(struct.error, ValueError, OverflowError):
        offset = int.from_bytes(head[:2], "little") + START_AFTER_BYTES
        *start, readings = START.unpack_from(head, offset)
        if start[0] >= 1970:
            return ContecHeader(datetime(*start), readings, offset + START.size)
    return None


def contec_readings(header: ContecHeader, data: bytes) -> tuple[FloatArray, FloatArray]:
    """Return the SpO2 and the pulse for each second, from as much of the file as there is.

    The value 127 means no reading.
    """
    size = len(data) - header.data_offset
    width = WITH_PERFUSION_BYTES if size == WITH_PERFUSION_BYTES * header.readings else PLAIN_BYTES
    count = min(header.readings, size // width)
    rows = np.frombuffer(data, np.uint8, count * width, header.data_offset).reshape(count, width)
    spo2, pulse_bpm = rows[:, -2:].astype(np.float64).T
    return spo2, pulse_bpm
