"""The formats of single makers: Suunto's SML, Wellue's ER1 and Withings' ECG."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import list_recordings, open_recording
from tests.formats.made import BEATS_S, INTERVALS_MS, LENGTH_S, START, beats_of, samples, save, signal_of

ER1_NAME = f"R{START:%Y%m%d%H%M%S}"
ER1_STEP_MV = 0.002467
DIGITS = [round(value / ER1_STEP_MV) for _, value in samples(125)]
DIGITS[1000:1250] = [32767] * 250  # The lead is off.


def sml(seconds=285, intervals=INTERVALS_MS, top='<?xml version="1.0"?>'):
    return (
        f'{top}<sml xmlns="http://www.suunto.com/schemas/sml"><DeviceLog><Header><Duration>{seconds}</Duration>'
        f"<DateTime>{START.isoformat()}</DateTime></Header><Samples><Sample><HR>1.1</HR></Sample></Samples>"
        f"<R-R><Data>{' '.join(map(str, intervals))}</Data></R-R></DeviceLog></sml>"
    )


def er1(seconds=LENGTH_S):
    data = b"\1" + bytes(9)
    for value, step in zip(DIGITS, np.diff(DIGITS, prepend=9999).tolist(), strict=True):
        if abs(step) < 127:
            data += struct.pack("b", step)
        elif abs(step) <= 382:
            data += bytes([0x7F if step > 0 else 0x81, abs(step) - 127])
        else:
            data += struct.pack("<Bh", 0x80, value)
    return data + struct.pack("<I12xI", seconds, 0xA55A0438)


@pytest.mark.parametrize(("seconds", "doubts"), [(285, 0), (900, 1)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_suuntos_sml(tmp_path, seconds, doubts, encoding):
    recording = open_recording(save(tmp_path, [sml(seconds)], "move.sml", encoding))
    assert beats_of(recording) == pytest.approx(BEATS_S)
    assert (recording.started_at, len(recording.warnings)) == (START, doubts)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sml(intervals=[]), "no RR intervals"),
        (sml()[:-30], "not valid XML"),
        (sml(top='<!DOCTYPE sml [<!ENTITY beat "900">]>', intervals=["&beat;"] * 99), "not valid XML"),
    ],
    ids=["no strap", "cut", "entities"],
)
def test_an_unusable_sml_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(save(tmp_path, [text], "move.sml"))


@pytest.mark.parametrize(
    ("data", "warning"),
    [(er1(), ""), (er1() + bytes(99), ""), (er1()[:-20], "cut short"), (er1(300), "states 5 min")],
    ids=["whole", "padded", "no tail", "wrong length"],
)
def test_a_wellue_er1(data, warning):
    Path(ER1_NAME).write_bytes(data)
    recording = open_recording(ER1_NAME)
    expected = [np.nan if value == 32767 else value * ER1_STEP_MV for value in DIGITS]
    assert signal_of(recording) == pytest.approx(expected, abs=1e-3, nan_ok=True)
    assert (recording.started_at, recording.sample_rate_hz) == (START, 125)
    assert [warning in doubt for doubt in recording.warnings] == [True] * bool(warning)


def test_a_wellue_file_of_heart_rates_is_not_read_as_an_ecg():
    Path("a").write_bytes(b"\1" + bytes(9) + b"<\2\0" * 3000 + struct.pack("<I12xI", 6000, 0xA55A0438))
    with pytest.raises(InputError, match="heart rate only"):
        open_recording("a")


@pytest.mark.parametrize(("rows", "cell"), [(1, '"{}"'), (3, '"[{}]"')])
def test_a_withings_ecg(tmp_path, rows, cell):
    microvolts = [round(1000 * value) for _, value in samples(300)]
    row = f'"{START}",1,300,' + cell.format(",".join(map(str, microvolts)))
    recording = open_recording(save(tmp_path, ["date,type,frequency,signal", *[row] * rows]))
    assert (recording.started_at, recording.sample_rate_hz) == (START, 300)
    assert (signal_of(recording).tolist(), len(recording.warnings)) == (microvolts, rows > 1)


def test_they_are_found_in_a_folder(tmp_path):
    (folder := tmp_path / "nights").mkdir()
    files = {
        ER1_NAME: er1(),
        "b.gz": gzip.compress(er1()),
        "move.sml": sml().encode(),
        "notes": b"a",
        "c": b"",
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
    assert [path.name for path in list_recordings(folder)] == [ER1_NAME, "b.gz", "move.sml"]
