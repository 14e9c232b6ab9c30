import struct

import pytest
from fitdecode.utils import compute_crc

from monitor.errors import InputError
from monitor.formats import open_recording
from tests.formats.made import BEATS_S, INTERVALS_MS, START, beats_of

FIT_START_S = round(START.timestamp()) - 631_065_600  # FIT counts from the last day of 1989.


def activity(folder, keep=lambda time_s: True, hrv=True, change=bytes):
    """A stamped record before each interval, as a watch writes them."""
    data = struct.pack("<3BH4B", 0x40, 0, 0, 20, 1, 253, 4, 0x86)
    data += struct.pack("<3BH4B", 0x41, 0, 0, 78, 1, 0, 4, 0x84)
    for time_s, interval_ms in zip(BEATS_S, INTERVALS_MS, strict=False):
        if keep(time_s):
            data += struct.pack("<BI", 0, FIT_START_S + int(time_s))
            data += struct.pack("<B2H", 1, interval_ms, 0xFFFF) * hrv
    data = struct.pack("<BBHI4s", 12, 16, 2000, len(data), b".FIT") + data
    (folder / "night.fit").write_bytes(change(data + struct.pack("<H", compute_crc(data))))
    return folder / "night.fit"


def test_a_watchs_intervals_are_read(tmp_path):
    recording = open_recording(activity(tmp_path))
    assert beats_of(recording) == pytest.approx(BEATS_S)
    assert (recording.started_at, recording.warnings) == (START.astimezone(), ())


def test_a_pause_keeps_its_time(tmp_path):
    recording = open_recording(activity(tmp_path, keep=lambda time_s: not 100 < time_s < 200))
    assert beats_of(recording)[-50:] == pytest.approx(BEATS_S[-50:], abs=1)
    assert "1 gap" in recording.describe()


def test_a_cut_file_gives_what_it_holds_and_says_so(tmp_path):
    recording = open_recording(activity(tmp_path, change=lambda data: data[: 30 + 10 * 100 + 3]))
    assert beats_of(recording) == pytest.approx(BEATS_S[:101])
    assert "cut short" in recording.warnings[0]


def test_a_file_without_intervals_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="no RR intervals"):
        open_recording(activity(tmp_path, hrv=False))
