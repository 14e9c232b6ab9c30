"""Read the RR intervals in a Suunto watch's SML file, which is XML."""

import re
from pathlib import Path

import numpy as np

from monitor.encoding import decode_head, decode_text
from monitor.errors import InputError
from monitor.formats.documents import parse_xml
from monitor.formats.files import read_whole
from monitor.formats.recording import Recording, beat_recording, count_gaps, description, doubt_cover, repairs
from monitor.formats.recordings.content import interval_unit_s
from monitor.formats.text.notation import moments, to_float
from monitor.limits import check_duration
from monitor.timebase.stamped_rows import Counts


def is_sml(head: bytes) -> bool:
    return bool(re.match(r"(?s)\s*(<[?!].*)?<(\w+:)?sml\b", decode_head(head)))


def open_sml(path: Path) -> Recording:
    """Read an SML file's RR intervals as a beats-only recording. They have no time stamps of their own."""
    root = parse_xml(path, decode_text(read_whole(path)))
    listed = " ".join(data.text or "" for data in root.iterfind(".//{*}R-R/{*}Data"))
    values = np.array([to_float(value) for value in re.split(r"[\s,;]+", listed)])
    values = values[values > 0]
    if not (unit_s := interval_unit_s(values)):
        raise InputError(f"{path} is a Suunto file with no RR intervals. Record with a chest strap.")
    times_s = np.concatenate([[0.0], np.cumsum(values * unit_s)])
    duration_s, counts = float(times_s[-1]), Counts()
    check_duration(str(path), duration_s)
    count_gaps(times_s, counts)
    started_at = next(iter(moments(root.findtext(".//{*}Header/{*}DateTime", ""))), None)
    line = description(
        path.name, ["Suunto SML", f"{len(values):,} RR intervals", *repairs(counts)], started_at
    )
    doubts = doubt_cover(str(path), duration_s, to_float(root.findtext(".//{*}Header/{*}Duration", "")))
    return beat_recording(path.name, times_s, duration_s, started_at, line, *doubts)
