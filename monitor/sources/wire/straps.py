"""Bluetooth notifications: the standard heart-rate measurement, and the Polar H10's ECG frames."""

import numpy as np

from monitor.limits import MAX_RR_S
from monitor.timebase.chunk import Chunk

H10_RATE_HZ = 130.0  # Nominal. The frames' times give the true one.
RR_TICKS_PER_S = 1024

_WIDE_RATE, _CONTACT, _CONTACT_KNOWN, _ENERGY, _INTERVALS = 0x01, 0x02, 0x04, 0x08, 0x10
_H10_HEADER_BYTES = 10
_H10_SAMPLE_BYTES = 3


def read_heart_rate(data: bytes) -> Chunk:
    """The RR intervals and skin contact in characteristic 0x2A37. Raises `ValueError` if it is cut short."""
    flags = data[0] if data else 0
    start = 2 + bool(flags & _WIDE_RATE) + 2 * bool(flags & _ENERGY)
    body = data[start:] if flags & _INTERVALS else b""
    if len(data) < start or len(body) % 2:
        raise ValueError("a heart-rate notification is cut short")
    if flags & _CONTACT_KNOWN and not flags & _CONTACT:
        return Chunk(np.empty(0), is_rr=True, lead_off=True)
    intervals_s = np.frombuffer(body, "<u2") / RR_TICKS_PER_S
    return Chunk(intervals_s[(intervals_s > 0) & (intervals_s <= MAX_RR_S)], is_rr=True)


def read_h10_frame(data: bytes) -> Chunk:
    """An ECG frame's samples, in microvolts. Raises `ValueError` for any other frame."""
    body = data[_H10_HEADER_BYTES:]
    if not body or len(body) % _H10_SAMPLE_BYTES or data[0] or data[_H10_HEADER_BYTES - 1]:
        raise ValueError("a frame is not the H10's ECG")
    microvolts = [
        int.from_bytes(body[start : start + _H10_SAMPLE_BYTES], "little", signed=True)
        for start in range(0, len(body), _H10_SAMPLE_BYTES)
    ]
    end_time_s = int.from_bytes(data[1:9], "little") / 1e9
    return Chunk(np.array(microvolts, dtype=np.float64), rate_hz=H10_RATE_HZ, end_time_s=end_time_s)


class StrapDecoder:
    def __init__(self, ecg: bool) -> None:
        self.malformed = 0
        self.hint = ""
        self.hopeless = False
        self._read = read_h10_frame if ecg else read_heart_rate

    def feed(self, data: bytes) -> list[Chunk]:
        try:
            chunk = self._read(data)
        except ValueError as error:
            self.malformed += 1
            self.hint = f"cannot read what arrives: {error}"
            return []
        if len(chunk.values) or chunk.lead_off:
            self.hint = ""
            return [chunk]
        self.hint = "the strap sends a heart rate but no RR intervals: wet it, or use one that has them"
        return []

    def flush(self) -> list[Chunk]:
        return []
