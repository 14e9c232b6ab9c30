"""The wire formats, written from docs/protocol.md with none of the monitor's code, as firmware would be."""

import binascii
import json
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.events import FloatArray, IntArray


@dataclass(frozen=True, slots=True)
class Reading:
    """The values of one message, with the header fields that the firmware sends with them."""

    values: FloatArray | IntArray  # Samples, RR intervals in ms, SpO2 in per cent, or rows of milli-g.
    counter: int
    boot: int
    rate_hz: float  # The rate that the firmware believes it has.
    lead_off: bool = False


def _packet(reading: Reading, kind: int, value_type: str, rate_hz: float) -> bytes:
    """Encode a binary packet: the header, the values as the numpy type `value_type`, and a CRC-32."""
    header = struct.pack(
        "<BBBBBBHII",
        0xA5,
        0xEC,
        1,
        kind,
        reading.lead_off,
        reading.boot,
        reading.values.size,
        reading.counter % 2**32,
        round(rate_hz * 1000),
    )
    body = header + reading.values.astype(value_type).tobytes()
    return body + struct.pack("<I", binascii.crc32(body))


def sample_packet(reading: Reading) -> bytes:
    """Encode ECG samples as a packet of floats, or of 16-bit integers if they fit, or else 32-bit."""
    if reading.values.dtype.kind == "f":
        return _packet(reading, 3, "<f4", reading.rate_hz)
    if np.abs(reading.values).max(initial=0) < 2**15:
        return _packet(reading, 1, "<i2", reading.rate_hz)
    return _packet(reading, 2, "<i4", reading.rate_hz)


def rr_packet(reading: Reading) -> bytes:
    return _packet(reading, 4, "<u2", 0)


def _json(reading: Reading, content: dict[str, object]) -> bytes:
    """Encode `content` as one line of JSON, with the reading's counter, boot number and lead-off flag."""
    content |= {"counter": reading.counter % 2**32, "boot": reading.boot}
    if reading.lead_off:
        content["lead_off"] = True
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def sample_json(reading: Reading) -> bytes:
    return _json(reading, {"samples": reading.values.tolist(), "rate_hz": reading.rate_hz})


def rr_json(reading: Reading) -> bytes:
    return _json(reading, {"rr_ms": reading.values.tolist()})


def side_message(name: str, reading: Reading, as_json: bool) -> bytes:
    """Encode a reading of the side channel "spo2" or "acc", as JSON or as a binary packet."""
    kind, value_type, field = {"spo2": (5, "u1", "spo2"), "acc": (6, "<i2", "acc_mg")}[name]
    if as_json:
        return _json(reading, {field: reading.values.tolist(), f"{name}_rate_hz": reading.rate_hz})
    return _packet(reading, kind, value_type, reading.rate_hz)


def _lines(template: str) -> Callable[[Reading], bytes]:
    """Return an encoder that writes a line of text for each sample, or `!` while a lead is off."""

    def encode(reading: Reading) -> bytes:
        if reading.lead_off:
            return b"!\r\n" * len(reading.values)
        return "".join(
            template.format(value=value, millis=int(index * 1000 / reading.rate_hz) % 2**32)
            for index, value in enumerate(reading.values.tolist(), reading.counter)
        ).encode()

    return encode


ENCODERS: dict[str, Callable[[Reading], bytes]] = {
    "packets": sample_packet,
    "json": sample_json,
    "numbers": _lines("{value:.8g}\r\n"),
    "millis": _lines("{value:.8g},{millis}\r\n"),
    "labelled": _lines("ECG:{value:.8g}\r\n"),
    "rr-packets": rr_packet,
    "rr-json": rr_json,
}
