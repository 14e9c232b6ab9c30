"""Read the file that a Viatom or Wellue O2Ring keeps of each recording, which has no extension."""

import struct
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from monitor.events import FloatArray

HEADER = struct.Struct("<HH5BIH25x")  # Version, year, month to second, the file's size, and its seconds.
VERSION = 3
RECORD_BYTES = 5  # SpO2, the pulse, and three more that are not used.
STEPS_S = (2, 4)  # The O2Ring has a reading every 4 s, and some of its sister models every 2 s.


class RingHeader(NamedTuple):
    started_at: datetime
    records: int
    step_s: int


def ring_header(head: bytes) -> RingHeader | None:
    """Read the header from an O2Ring file's first bytes. Return None for any other kind of file."""
    with suppress(struct.error, ValueError):
        version, *start, size, seconds = HEADER.unpack_from(head)
        records = (size - HEADER.size) // RECORD_BYTES
        if version == VERSION and records >= 0:
            step_s = min(STEPS_S[::-1], key=lambda step_s: abs(step_s * records - seconds))
            return RingHeader(datetime(*start), records, step_s)
    return None


def ring_readings(header: RingHeader, data: bytes) -> tuple[FloatArray, FloatArray]:
    """Return the SpO2 and the pulse for each second, from as much of the file as there is.

    The value 255 means no reading.
    """
    count = min(header.records, (len(data) - HEADER.size) // RECORD_BYTES)
    records = np.frombuffer(data, np.uint8, count * RECORD_BYTES, HEADER.size).reshape(count, RECORD_BYTES)
    spo2, pulse_bpm = np.repeat(records[:, :2].astype(np.float64), header.step_s, axis=0).T
    return spo2, pulse_bpm
