import struct

import numpy as np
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
    (folder / "night.fit").write_bytes(change(framed(data)))
    return folder / "night.fit"


def framed(messages):
    data = struct.pack("<BBHI4s", 12, 16, 2000, len(messages), b".FIT") + messages
    return data + struct.pack("<H", compute_crc(data))


def records(seconds):
    definition = struct.pack("<3BH4B", 0x40, 0, 0, 20, 1, 253, 4, 0x86)
    return definition + b"".join(struct.pack("<BI", 0, FIT_START_S + second) for second in seconds)


def strap_memory(*runs_s):
    """`hr` messages: a stamped one for the first beat of each run, then 12-bit times, eight to a message."""
    data = struct.pack("<3BH7B", 0x42, 0, 0, 132, 2, 253, 4, 0x86, 9, 4, 0x86)
    data += struct.pack("<3BH7B", 0x43, 0, 0, 132, 2, 6, 8, 2, 10, 12, 0x0D)
    for beats_s in runs_s:
        first, *ticks = (7_654_321 + np.rint(1024 * beats_s).astype(int)).tolist()
        data += struct.pack("<B2I", 2, FIT_START_S + int(beats_s[0]), first)
        for at in range(0, len(ticks), 8):
            bits = sum(tick % 4096 << 12 * place for place, tick in enumerate(ticks[at : at + 8]))
            data += b"\3" + (b"<" * len(ticks[at : at + 8])).ljust(8, b"\xff") + bits.to_bytes(12, "little")
    return data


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


@pytest.mark.parametrize(("lasted_s", "doubts"), [(290, 0), (900, 1)])
def test_intervals_that_cover_less_than_the_records_before_them_are_doubted(tmp_path, lasted_s, doubts):
    intervals = struct.pack("<3BH4B", 0x41, 0, 0, 78, 1, 0, 2, 0x84)
    intervals += b"".join(struct.pack("<BH", 1, interval_ms) for interval_ms in INTERVALS_MS)
    (path := tmp_path / "a.fit").write_bytes(framed(records(range(lasted_s)) + intervals))
    recording = open_recording(path)
    assert (recording.started_at, len(recording.warnings)) == (START.astimezone(), doubts)
    assert all("10 min longer" in warning and "too early" in warning for warning in recording.warnings)


def test_a_strap_that_connects_late_starts_the_recording(tmp_path):
    path = activity(tmp_path)
    path.write_bytes(framed(records(range(-600, 0))) + path.read_bytes())
    assert open_recording(path).started_at == START.astimezone()


def test_the_beats_in_a_straps_memory_are_read_across_a_pause(tmp_path):
    runs_s = BEATS_S[:100], BEATS_S[150:]
    (path := tmp_path / "a.fit").write_bytes(framed(records(range(285))) + framed(strap_memory(*runs_s)))
    recording = open_recording(path)
    assert beats_of(recording) == pytest.approx(np.concatenate(runs_s), abs=0.001)
    assert (recording.started_at, recording.warnings) == (START.astimezone(), ())


def test_readings_each_second_in_a_straps_memory_are_not_beats(tmp_path):
    (path := tmp_path / "a.fit").write_bytes(framed(strap_memory(np.arange(200.0))))
    with pytest.raises(InputError, match="heart rate only"):
        open_recording(path)


def test_padding_after_the_checksum_is_no_damage(tmp_path):
    assert open_recording(activity(tmp_path, change=lambda data: data + bytes(500))).warnings == ()
