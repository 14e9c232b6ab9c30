"""Each file holds 80 minutes, whose dips all lie in the second half."""

import struct
from datetime import time
from pathlib import Path

import numpy as np
import pytest

from monitor.formats.oximeters.spo2_files import is_oximeter_file, open_oximetry
from tests.formats.made import INTERVALS_MS, START, at, save

SECONDS = 4800
_EACH_4_S = np.arange(SECONDS) // 4
SPO2 = 96 - 6 * ((_EACH_4_S > 600) & (_EACH_4_S % 15 < 5))
PULSE = 60 + _EACH_4_S % 7
NAME = f"{START:%Y%m%d%H%M%S}"


def readings(step_s=1, after=0):
    return np.pad(np.column_stack([SPO2, PULSE])[::step_s], [(0, 0), (0, after)]).astype(np.uint8).tobytes()


def ring(version=3, step_s=4, counted=SECONDS // 4, seconds=SECONDS):
    header = struct.pack("<HH5BIH25x", version, *START.timetuple()[:6], 40 + 5 * counted, seconds)
    return header + readings(step_s, after=3)


def ring_s():
    trailer = struct.pack("<4x4s4xI32x", b"\x48\x12\x5a\xda", SECONDS)
    return b"\1\3\0\0\0\0\0\0\4\0" + readings(after=1) + trailer


def contec(day=(2024, 3, 17), count=SECONDS, perfusion=b""):
    head = struct.pack("<H698x7I", 500, *day, 23, 59, 45, count)
    return head + b"".join(
        perfusion + bytes(pair) for pair in zip(SPO2.tolist(), PULSE.tolist(), strict=True)
    )


FILES = {  # Each with the seconds that it holds, and any words of its warning.
    "doubled": (ring(step_s=2), SECONDS, ""),
    "doubled and padded": (ring(step_s=2) + bytes(999), SECONDS, ""),
    "doubled and cut": (ring(step_s=2)[: 40 + 5 * 1000], 2000, "cut short"),
    "doubled and cut late": (ring(step_s=2)[: 40 + 5 * 2000], 4000, "cut short"),
    "padded to twice its size": (ring() + bytes(5 * 1200), SECONDS, ""),
    "with a stale header": (ring(counted=300, seconds=1200), SECONDS, "states 20 min"),
    "with a wrong size": (ring(counted=77), SECONDS, ""),
    "never closed": (ring(counted=0, seconds=0), SECONDS, "states 0 s"),
    "O2 Max": (ring(5, 2, SECONDS // 2), SECONDS, ""),
    "O2 Max at 4 s": (ring(5), SECONDS, ""),
    "O2 Max cut in half": (ring(5, 2, SECONDS // 2)[: 40 + 5 * 1200], 2400, "cut short"),
    "O2Ring S": (ring_s(), SECONDS, ""),
    "O2Ring S with more after its readings": (ring_s()[:-48] + b"@\0\0" * 50 + ring_s()[-48:], SECONDS, ""),
    "O2Ring S with no trailer": (ring_s()[:-48], SECONDS, "lacks its end"),
    "Contec that counts half": (contec(count=SECONDS // 2), SECONDS, "states 40 min"),
    "Contec with perfusion, cut": (contec(perfusion=b"\x20\1")[:-400], SECONDS - 100, "cut short"),
    "Contec with perfusion, padded": (contec(perfusion=b"\x20\1") + bytes(64), SECONDS, ""),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_reading_keeps_its_time_whatever_length_the_file_states(kind):
    data, seconds, warning = FILES[kind]
    Path(NAME).write_bytes(data)
    oximetry = open_oximetry(NAME)
    assert (oximetry.started_at, oximetry.spo2.tolist()) == (START, SPO2[:seconds].tolist())
    assert oximetry.pulse_bpm.tolist() == PULSE[:seconds].tolist()
    assert [warning in doubt for doubt in oximetry.warnings] == [True] * bool(warning)
    assert is_oximeter_file(NAME)


def test_a_contec_with_no_calendar_gives_its_time_of_day():
    Path("a.SpO2").write_bytes(contec(day=(0, 0, 0)))
    oximetry = open_oximetry("a.SpO2")
    assert (oximetry.started_at, oximetry.spo2.tolist()) == (time(23, 59, 45), SPO2.tolist())


@pytest.mark.parametrize("between", [" ", ","])
def test_a_masimos_log_with_its_probe_off_at_first(tmp_path, between):
    def line(second):
        spo2, pulse = ("---", "---") if second < 400 else (f"{SPO2[second]:03}", f"{PULSE[second]:03}")
        cells = f"SN=0123 SPO2={spo2}% BPM={pulse} PI=03.60% SPCO=--.-% DESAT=-- PIDELTA=+-- ALARM=003A"
        return f"{at(second - 16 * 86400):%m/%d/%y %H:%M:%S} {cells}".replace(" ", between)

    path = save(tmp_path, list(map(line, range(SECONDS))))
    oximetry = open_oximetry(path)
    assert (oximetry.started_at, oximetry.warnings) == (START.replace(day=1), ())
    assert np.isnan(oximetry.spo2[:400]).all()
    assert oximetry.spo2[400:].tolist() == SPO2[400:].tolist()
    assert is_oximeter_file(path)


def test_times_with_points_in_an_oximeters_table(tmp_path):
    rows = (f"{at(second):%d.%m.%y;%H.%M.%S};{SPO2[second]}" for second in range(SECONDS))
    oximetry = open_oximetry(save(tmp_path, ["Date;Time;SpO2", *rows]))
    assert (oximetry.started_at, oximetry.spo2.tolist()) == (START, SPO2.tolist())


def test_a_file_with_heartbeats_or_with_nothing_is_not_an_oximeters(tmp_path):
    both = [f"{rr},{spo2}" for rr, spo2 in zip(INTERVALS_MS, SPO2, strict=False)]
    assert not is_oximeter_file(save(tmp_path, ["rr,SpO2", *both]))
    assert not is_oximeter_file(save(tmp_path, ["a letter"]))
