"""Decode Bluetooth notifications: the standard heart-rate measurement, and the Polar H10's frames."""

import numpy as np

from monitor.channels.position import ACCELERATION
from monitor.limits import MAX_LINK_RR_S
from monitor.timebase.chunk import Chunk

H10_RATE_HZ = 130.0  # Nominal. The frames' times give the true one.
RR_TICKS_PER_S = 1024
H10_ACCELERATION_HZ = 25.0
HEART_RATE_MEASUREMENT, ECG_FRAME, ACCELERATION_FRAME = b"H", b"E", b"A"
# The ECG has stalled after this many heart-rate notifications, a second apart, with no frame between them. By
# then the latest notification repeats no beat that the ECG held.
STALLED_AFTER = 5

_WIDE_RATE, _CONTACT, _CONTACT_KNOWN, _ENERGY, _INTERVALS = 0x01, 0x02, 0x04, 0x08, 0x10
_H10_HEADER_BYTES = 10
_H10_SAMPLE_BYTES = 3
_H10_16_BIT_FRAME = 1
H10_BYTES_PER_S = _H10_SAMPLE_BYTES * H10_RATE_HZ


def read_heart_rate(data: bytes) -> Chunk:
    """Read the RR intervals and skin contact from a heart-rate measurement (characteristic 0x2A37).

    Raises `ValueError` if it is cut short.
    """
    flags = data[0] if data else 0
    rate_bytes = 2 if flags & _WIDE_RATE else 1
    energy_bytes = 2 if flags & _ENERGY else 0
    start = 1 + rate_bytes + energy_bytes
    body = data[start:] if flags & _INTERVALS else b""
    if len(data) < start or len(body) % 2:
        raise ValueError("a heart-rate notification is cut short")
    has_no_pulse = not body and not any(data[1 : 1 + rate_bytes])  # The H10 has no contact bit.
    if has_no_pulse or (flags & _CONTACT_KNOWN and not flags & _CONTACT):
        return Chunk(np.empty(0), is_rr=True, lead_off=True)
    intervals_s = np.frombuffer(body, "<u2") / RR_TICKS_PER_S
    return Chunk(intervals_s[(intervals_s > 0) & (intervals_s <= MAX_LINK_RR_S)], is_rr=True)


def is_h10_ecg(frame: bytes) -> bool:
    """Tell whether a frame is a well-formed H10 ECG frame, as other measurements share its characteristic."""
    size = len(frame) - _H10_HEADER_BYTES
    if size <= 0 or size % _H10_SAMPLE_BYTES:
        return False
    measurement_type, frame_type = frame[0], frame[_H10_HEADER_BYTES - 1]
    return measurement_type == 0 and frame_type == 0


def read_h10_frame(data: bytes) -> Chunk:
    """Decode an H10 ECG frame into samples in microvolts. Raises `ValueError` for any other frame."""
    if not is_h10_ecg(data):
        raise ValueError("a frame is not the H10's ECG")
    body = data[_H10_HEADER_BYTES:]
    microvolts = [
        int.from_bytes(body[start : start + _H10_SAMPLE_BYTES], "little", signed=True)
        for start in range(0, len(body), _H10_SAMPLE_BYTES)
    ]
    end_time_s = int.from_bytes(data[1:9], "little") / 1e9
    return Chunk(np.array(microvolts, dtype=np.float64), rate_hz=H10_RATE_HZ, end_time_s=end_time_s)


def read_h10_acceleration(data: bytes) -> Chunk:
    """Decode an H10 frame into rows of x, y and z in milli-g.

    Raises `ValueError` if it holds anything else.
    """
    body = data[_H10_HEADER_BYTES:]
    if not body or len(body) % 6 or data[_H10_HEADER_BYTES - 1] != _H10_16_BIT_FRAME:
        raise ValueError("a frame is not the H10's acceleration")
    xyz_mg = np.frombuffer(body, "<i2").reshape(-1, 3).astype(np.float64)
    return Chunk(xyz_mg, rate_hz=H10_ACCELERATION_HZ, side_channel=ACCELERATION)


class StrapDecoder:
    """Decodes a strap's notifications, each prefixed with a byte that names its kind.

    The ECG and the RR intervals describe the same beats, so only one is passed on at a time: the ECG from its
    first frame, and the RR intervals while there is no ECG.
    """

    def __init__(self) -> None:
        self.malformed = 0
        self.hint = ""
        self.hopeless = False
        self._ecg_leads = False
        self._since_frame = 0  # How many heart-rate notifications have come since the last ECG frame.
        # Identifies the current run of frames, so that the time between two runs is not a hole.
        self._run = 0
        self._has_spoken = self._is_changing = False

    def feed(self, data: bytes) -> list[Chunk]:
        is_frame = data[:1] == ECG_FRAME
        try:
            if data[:1] == ACCELERATION_FRAME:
                return [read_h10_acceleration(data[1:])]
            chunk = read_h10_frame(data[1:]) if is_frame else read_heart_rate(data[1:])
        except ValueError as error:
            self.malformed += 1
            self.hint = f"cannot read what arrives: {error}"
            return []
        self._since_frame = 0 if is_frame else self._since_frame + 1
        if is_frame != self._ecg_leads:
            if 0 < self._since_frame < STALLED_AFTER:
                return []
            self._ecg_leads, self._is_changing, self._run = is_frame, self._has_spoken, hash(chunk.end_time_s)
        if len(chunk.values):
            chunk.boot, chunk.takes_over = self._run, self._is_changing
            self._has_spoken, self._is_changing = True, False
        elif not chunk.lead_off:
            self.hint = "the strap sends a heart rate but no RR intervals: wet it, or use one that has them"
            return []
        self.hint = ""
        return [chunk]

    def flush(self) -> list[Chunk]:
        return []
