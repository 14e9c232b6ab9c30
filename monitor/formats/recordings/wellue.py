"""Read the file that a Wellue or Viatom ER1 or ER2 keeps of each ECG, named as in `R20240301230000`."""

import struct
from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError
from monitor.formats.channel_names import heart_rate_only
from monitor.formats.files import PADDING, read_whole
from monitor.formats.recording import length_text
from monitor.formats.recordings.signals import Signals, lone_ecg

HEADER = b"\x01" + bytes(9)
TAIL = struct.Struct("<I12x4s")  # The seconds recorded, and a mark.
TAIL_MARK = b"\x38\x04\x5a\xa5"
RATE_HZ = 125.0
STEP_MV = 1.0035 * 1800 / (4096 * 178.74)  # As the maker's software scales it.
LEAD_OFF = 32767
# Each byte is a signed step from the last sample, except these three.
WHOLE_VALUE, LONG_STEP_UP, LONG_STEP_DOWN = 0x80, 0x7F, 0x81
LONG_STEP = 127  # The byte after the mark of a long step adds to this.


def wellue_signals(path: Path) -> Signals:
    """Return the one lead of an ER1 or ER2 file. Its start is only in its name."""
    data = read_whole(path)
    has_tail = len(data) >= len(HEADER) + TAIL.size and data.rstrip(PADDING).endswith(TAIL_MARK)
    end = len(data.rstrip(PADDING)) - TAIL.size if has_tail else len(data)
    digits = _unpacked(data[len(HEADER) : end])
    held_s, warnings = len(digits) / RATE_HZ, []
    if not has_tail:
        warnings.append(f"{path} is cut short: it holds {length_text(held_s)}, and lacks its end.")
    elif (stated_s := TAIL.unpack_from(data, end)[0]) > 20 * held_s > 0:
        raise heart_rate_only(str(path))  # A VisualBeat's file has the same header and tail.
    elif abs(stated_s - held_s) > 2:
        warnings.append(
            f"{path} holds {length_text(held_s)}, which is read, and states {length_text(stated_s)}."
        )
    if held_s < 1:
        raise InputError(f"{path} has a header and no samples. Copy it again.")
    values = digits * np.float32(STEP_MV)
    values[digits == LEAD_OFF] = np.nan
    return lone_ecg(path, "Wellue ER1 or ER2", values, "mV", RATE_HZ, warnings)


def _unpacked(packed: bytes) -> NDArray[np.int16]:
    """Return the samples that a series of steps leads through."""
    samples, value, rest = array("H"), 0, iter(packed)
    with suppress(StopIteration):  # The file may end inside a sample.
        for byte in rest:
            if byte == WHOLE_VALUE:
                value = next(rest) + 256 * next(rest)
            elif byte == LONG_STEP_UP:
                value += LONG_STEP + next(rest)
            elif byte == LONG_STEP_DOWN:
                value -= LONG_STEP + next(rest)
            else:
                value += byte - 256 if byte > 127 else byte
            samples.append(value & 0xFFFF)
    return np.frombuffer(samples, np.int16)
