"""Read the RR intervals in a sports watch's FIT file."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.channel_names import heart_rate_only
from monitor.formats.files import PADDING, read_whole
from monitor.formats.recording import (
    MIN_GAP_S,
    Recording,
    beat_recording,
    count_gaps,
    description,
    doubt_cover,
    repairs,
)
from monitor.formats.text.notation import from_unix
from monitor.limits import check_duration
from monitor.timebase.stamped_rows import STEADY_ROWS, Cadence, Counts, with_pauses

_UNITS_S = {"hrv": 1.0, "beat_intervals": 0.001}  # The messages that list intervals, best first.
_STAMPED = ("record", "event", "beat_intervals")
_CLOCK = Cadence(unit_s=1.0, step_s=1.0, tick_s=1.0, gap_s=math.inf)  # FIT counts whole seconds.
_TICKS_PER_S = 1024  # A strap's memory times its beats in these.
_PACKED_BITS = 12  # Most of those times have only their lowest bits stored.
_MAX_DRIFT_S = 2.0  # A strap's clock that is further from the watch's stamps has been reset.


def is_fit(head: bytes) -> bool:
    return head[8:12] == b".FIT" and head[0] in (12, 14)


def open_fit(path: Path) -> Recording:
    """Read a FIT file's RR intervals, or else the beats from a strap's memory, as a beats-only recording."""
    rows: dict[str, list[tuple[float, float]]] = {name: [] for name in _UNITS_S}
    stamps_s, stored = [], []
    stamp_s, elapsed_s = math.nan, 0.0
    warnings: list[str] = []
    for message in _messages(path, warnings):
        moment = message.get_value("timestamp", fallback=None) if message.name in _STAMPED else None
        if isinstance(moment, datetime):
            stamps_s.append(stamp_s := moment.timestamp())
        if message.name == "hr":
            stored.append(message)
        elif message.name == "session":
            elapsed_s += sum(_numbers(message.get_value("total_elapsed_time", fallback=None)))
        elif message.name in rows:
            for value in _numbers(message.get_value("time", fallback=None)):
                if value > 0:
                    rows[message.name].append((value * _UNITS_S[message.name], stamp_s))
                    stamp_s = math.nan
    counts = Counts()
    if found := next(filter(None, rows.values()), None):
        # Intervals have no times. The stamps of the messages among them show pauses, and a late first beat.
        intervals_s, beside_s = np.array(found).T
        times_s = np.concatenate([[0.0], np.cumsum(with_pauses(intervals_s, beside_s, _CLOCK, counts))])
        start_s, are_timed = (
            stamps_s[0] if stamps_s else 0.0,
            bool(np.isfinite(beside_s).sum() >= STEADY_ROWS),
        )
        if are_timed and beside_s[0] > start_s + MIN_GAP_S:
            start_s = float(beside_s[0])
    elif len(beats_s := _stored_beats(stored)) > 1:
        if np.mean(np.diff(beats_s) % 0.25 == 0) > 0.9:  # These are regular readings, and not beats.
            raise heart_rate_only(str(path))
        times_s, start_s, are_timed = beats_s - beats_s[0], float(beats_s[0]), True
    elif warnings:
        raise InputError(f"{path} is cut short or damaged before its first RR interval. Copy it again.")
    else:
        raise InputError(f"{path} is a FIT file with no RR intervals. Turn on the watch's HRV logging.")
    started_at, duration_s = from_unix(start_s), float(times_s[-1])
    check_duration(str(path), duration_s)
    count_gaps(times_s, counts)
    lasted_s = stamps_s[-1] - stamps_s[0] if stamps_s and not counts.resets else 0.0
    warnings += doubt_cover(str(path), duration_s, max(lasted_s, elapsed_s), are_timed)
    what = f"{len(found):,} RR intervals" if found else f"{len(times_s):,} beat times"
    line = description(path.name, ["FIT", what, *repairs(counts)], started_at)
    return beat_recording(path.name, times_s, duration_s, started_at, line, *warnings)


def _stored_beats(messages: list[Any]) -> FloatArray:
    """Return the Unix times of the beats in `hr` messages, which a strap hands over from its memory.

    A message with a time stamp ties the strap's clock to the watch's. The packed times are unpacked here,
    since fitdecode does not count them on from that message's.
    """
    beats_s, ticks, origin_s = [], 0, math.nan
    for message in messages:
        if packed := _numbers(message.get_raw_value("event_timestamp_12", fallback=None)):
            bits, count = int.from_bytes(bytes(packed), "little"), 8 * len(packed) // _PACKED_BITS
            rates = _numbers(message.get_value("filtered_bpm", fallback=None))  # The last may not be full.
            for place in range(min(count, len(rates) or count)):
                ticks += ((bits >> _PACKED_BITS * place) - ticks) % (1 << _PACKED_BITS)
                beats_s.append(origin_s + ticks / _TICKS_PER_S)
        elif whole := _numbers(message.get_raw_value("event_timestamp", fallback=None)):
            if isinstance(moment := message.get_value("timestamp", fallback=None), datetime):
                fraction_s = sum(_numbers(message.get_value("fractional_timestamp", fallback=None)))
                stated_s = moment.timestamp() + fraction_s - whole[0] / _TICKS_PER_S
                origin_s = origin_s if abs(stated_s - origin_s) < _MAX_DRIFT_S else stated_s
            beats_s += [origin_s + one / _TICKS_PER_S for one in whole]
            ticks = whole[-1]
    return np.unique([beat_s for beat_s in beats_s if not math.isnan(beat_s)])


def _numbers(field: Any) -> list[Any]:
    """Return the valid numbers in a field, which may hold one, several or none."""
    values = field if isinstance(field, tuple) else [field]
    return [value for value in values if isinstance(value, int | float)]


def _messages(path: Path, warnings: list[str]) -> Iterator[Any]:
    """Yield a FIT file's data messages as far as they can be read.

    A warning is appended to `warnings` if the file is cut short, is damaged or fails its checksum.
    """
    import fitdecode

    data, end = read_whole(path), 0
    checks = {"check_crc": fitdecode.CrcCheck.RAISE, "error_handling": fitdecode.ErrorHandling.IGNORE}
    try:
        with fitdecode.FitReader(data, **checks) as reader:
            for frame in reader:
                if frame.frame_type == fitdecode.FIT_FRAME_HEADER:
                    end += frame.header_size + frame.body_size + 2  # A checksum ends each of a file's parts.
                elif frame.frame_type == fitdecode.FIT_FRAME_DATA:
                    yield frame
                elif frame.frame_type == fitdecode.FIT_FRAME_CRC and not data[end:].strip(PADDING):
                    return
    except fitdecode.FitCRCError:
        warnings.append(f"{path} does not match its checksum, so some of its intervals may be wrong.")
    except Exception:  # On bad input it raises more kinds than its own.
        warnings.append(f"{path} is cut short or damaged. The intervals before that point are read.")
