"""Samples or RR intervals as JSON."""

import json

import numpy as np

from monitor.events import FloatArray, Json
from monitor.limits import MAX_MAGNITUDE, MAX_RR_S
from monitor.sources.wire.packets import with_intervals, with_rate
from monitor.timebase.chunk import COUNTER_RANGE, Chunk

# The first name of each is ours. The rest are what existing firmware tends to send.
SAMPLE_KEYS = ("samples", "ecg", "values", "value")
RATE_KEYS = ("rate_hz", "sample_rate_hz", "sample_rate", "rate", "fs")
RR_KEYS = ("rr_ms", "rr_s", "rr")

_NUMBER_TYPES = {int, float}  # Compared exactly, since `true` is an int to Python.


def read_json(text: bytes) -> Chunk:
    """Raises `ValueError`, with the cause in plain words, if `text` is not one of our messages."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if not isinstance(message, dict):
        return Chunk(_numbers(message))
    chunk = _content(message)
    chunk.lead_off = message.get("lead_off") in (True, 1)
    if (counter := _number(message, "counter")) is not None:
        chunk.counter = int(counter) % COUNTER_RANGE
    chunk.boot = int(_number(message, "boot") or 0)
    if (time_ms := _number(message, "time_ms")) is not None and not chunk.is_rr:
        if len(chunk.values) == 1 and chunk.counter is None:
            chunk.stamps = np.array([time_ms])
        elif len(chunk.values):
            chunk.end_time_s = time_ms / 1000
    return chunk


def _content(message: Json) -> Chunk:
    if key := _first_key(message, SAMPLE_KEYS):
        chunk = Chunk(_numbers(message[key]))
        rate_hz = _number(message, _first_key(message, RATE_KEYS))
        return chunk if rate_hz is None else with_rate(chunk, rate_hz)
    if key := _first_key(message, RR_KEYS):
        intervals = _numbers(message[key])
        in_seconds = key == "rr_s" or (key == "rr" and bool(np.all(intervals <= MAX_RR_S)))
        return with_intervals(Chunk(intervals), unit_s=1.0 if in_seconds else 0.001)
    if "lead_off" in message:
        return Chunk(np.empty(0))
    raise ValueError('it has neither "samples" nor "rr_ms"')


def _first_key(message: Json, keys: tuple[str, ...]) -> str:
    return next((key for key in keys if message.get(key) is not None), "")


def _number(message: Json, key: str) -> float | None:
    value = message.get(key) if key else None
    if value is None:
        return None
    if type(value) not in _NUMBER_TYPES or not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f'"{key}" must be a number')
    return float(value)


def _numbers(value: object) -> FloatArray:
    items = value if isinstance(value, list) else [value]
    if not set(map(type, items)) <= {*_NUMBER_TYPES, type(None)}:
        raise ValueError("its values must be numbers")
    try:
        values = np.array(items, dtype=np.float64)
    except OverflowError:
        raise ValueError("its values are too large") from None
    values[np.abs(values) > MAX_MAGNITUDE] = np.nan
    return values
