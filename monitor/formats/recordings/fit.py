"""Read the RR intervals in a sports watch's FIT file."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from monitor.errors import InputError
from monitor.formats.files import read_whole
from monitor.formats.recording import Recording, beat_recording, count_gaps, description, repairs
from monitor.limits import check_duration
from monitor.timebase.stamped_rows import Cadence, Counts, with_pauses

_UNITS_S = {"hrv": 1.0, "beat_intervals": 0.001}  # The messages that list intervals, best first.
_STAMPED = ("record", "event", "beat_intervals")
_CLOCK = Cadence(unit_s=1.0, step_s=1.0, tick_s=1.0, gap_s=math.inf)  # FIT counts whole seconds.


def is_fit(head: bytes) -> bool:
    return head[8:12] == b".FIT" and head[0] in (12, 14)


def open_fit(path: Path) -> Recording:
    """Read a FIT file's RR intervals as a beats-only recording.

    The intervals have no time stamps, so pauses are found from the stamps of the messages among them.
    """
    rows: dict[str, list[tuple[float, float]]] = {name: [] for name in _UNITS_S}
    started_at, stamp_s = None, math.nan
    warnings: list[str] = []
    for message in _messages(path, warnings):
        moment = message.get_value("timestamp", fallback=None) if message.name in _STAMPED else None
        if isinstance(moment, datetime):
            started_at, stamp_s = started_at or moment.astimezone(), moment.timestamp()
        if message.name in rows:
            values = message.get_value("time", fallback=None)
            for value in values if isinstance(values, tuple) else [values]:
                if isinstance(value, int | float) and value > 0:
                    rows[message.name].append((value * _UNITS_S[message.name], stamp_s))
                    stamp_s = math.nan
    found = next(filter(None, rows.values()), None)
    if found is None:
        raise InputError(
            f"{path} is cut short or damaged before its first RR interval. Copy it again."
            if warnings
            else f"{path} is a FIT file with no RR intervals. Turn on the watch's HRV logging."
        )
    intervals_s, stamps_s = np.array(found).T
    counts = Counts()
    times_s = np.concatenate([[0.0], np.cumsum(with_pauses(intervals_s, stamps_s, _CLOCK, counts))])
    check_duration(str(path), times_s[-1])
    count_gaps(times_s, counts)
    line = description(path.name, ["FIT", f"{len(found):,} RR intervals", *repairs(counts)], started_at)
    return beat_recording(path.name, times_s, float(times_s[-1]), started_at, line, *warnings)


def _messages(path: Path, warnings: list[str]) -> Iterator[Any]:
    """Yield a FIT file's data messages as far as they can be read.

    A warning is appended to `warnings` if the file is cut short, is damaged or fails its checksum.
    """
    import fitdecode

    data = read_whole(path)
    checks = {"check_crc": fitdecode.CrcCheck.RAISE, "error_handling": fitdecode.ErrorHandling.IGNORE}
    try:
        with fitdecode.FitReader(data, **checks) as reader:
            yield from (frame for frame in reader if frame.frame_type == fitdecode.FIT_FRAME_DATA)
    except fitdecode.FitCRCError:
        warnings.append(f"{path} does not match its checksum, so some of its intervals may be wrong.")
    except Exception:  # On bad input it raises more kinds than its own.
        warnings.append(f"{path} is cut short or damaged. The intervals before that point are read.")
