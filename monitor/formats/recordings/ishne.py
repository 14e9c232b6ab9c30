"""Read a Holter file in the ISHNE format: a fixed header, then interleaved 16-bit samples of the leads."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.events import FloatArray, Samples
from monitor.formats.files import content_bytes, open_bytes, read_head, unpadded_bytes
from monitor.formats.recording import length_text
from monitor.formats.recordings.signals import PEEK_S, Signals
from monitor.limits import MAX_DURATION_S, YEARS, check_duration, check_rate
from monitor.timebase.even_grid import BLOCK_SAMPLES

MAGIC = b"ISHNE1.0"
HEADER_BYTES = 522
MAX_LEADS = 12
LEAD_FAULT = -32768  # This value stands for a sample that a faulty lead did not give.
_LEADS = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905


def ishne_signals(path: Path) -> Signals:
    """Return the leads of an ISHNE file.

    Recorders often omit the checksum and state a wrong length, so the length is taken from the file's size.
    """
    head = read_head(path, HEADER_BYTES)
    if len(head) < HEADER_BYTES:
        raise InputError(f"{path} is cut short inside its ISHNE header. Copy it again.")
    notes_bytes, promised, _, offset = struct.unpack_from("<4i", head, 10)
    (count,), (rate_hz,) = struct.unpack_from("<h", head, 156), struct.unpack_from("<h", head, 272)
    if not 1 <= count <= MAX_LEADS:
        raise InputError(f"{path} states {count} leads, and ISHNE has 1 to {MAX_LEADS}. Export it again.")
    check_rate(str(path), rate_hz)
    codes, steps_nv = (struct.unpack_from(f"<{count}h", head, at) for at in (158, 206))
    offset = offset if offset >= HEADER_BYTES else HEADER_BYTES + max(notes_bytes, 0)
    frames = (content_bytes(path, offset + 2 * count * rate_hz * MAX_DURATION_S) - offset) // (2 * count)
    if 0 < promised < frames:
        extra_bytes = unpadded_bytes(path, offset + 2 * count * promised, 2 * count * (frames - promised))
        frames = frames if extra_bytes else promised
    if frames <= 0:
        raise InputError(f"{path} has a header and no samples. Copy it again.")
    check_duration(str(path), frames / rate_hz)

    def parts(index: int, size: int) -> Iterator[FloatArray]:
        """Yield one lead's values, `size` samples at a time, with NaN where the lead had a fault."""
        with open_bytes(path) as file:
            file.seek(offset)
            for first in range(0, frames, size):
                data = file.read(2 * count * min(size, frames - first))
                digits = np.frombuffer(data, "<i2", len(data) // 2)[index::count]
                scale = steps_nv[index] / 1e6 if steps_nv[index] > 0 else 1.0
                yield np.where(digits == LEAD_FAULT, np.nan, digits * scale)

    warnings = []
    if promised > frames and promised != frames * count:  # Some recorders count the samples of all leads.
        warnings.append(
            f"{path} holds {length_text(frames / rate_hz)}, which is read, and its header states "
            f"{length_text(promised / rate_hz)}. If the recording was longer, copy it again."
        )
    return Signals(
        path,
        "ISHNE",
        [f"ECG {_LEADS.get(code, number)}" for number, code in enumerate(codes, 1)],
        ["mV" if step_nv > 0 else "" for step_nv in steps_nv],
        [float(rate_hz)] * count,
        lambda index: (Samples(values, float(rate_hz)) for values in parts(index, BLOCK_SAMPLES)),
        lambda index: next(parts(index, round(PEEK_S * rate_hz))),
        frames / rate_hz,
        _start(head),
        warnings=warnings,
    )


def _start(head: bytes) -> datetime | None:
    (day, month, year), clock = (struct.unpack_from("<3h", head, at) for at in (138, 150))
    with suppress(ValueError):
        return datetime(year, month, day, *clock) if 1900 <= year < YEARS.stop else None
    return None
