import struct

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import list_recordings, open_recording
from tests.formats.made import LENGTH_S, START, ecg_mv, signal_of

ECG = ecg_mv(np.arange(LENGTH_S * 200) / 200)


def holter(folder, stated=LENGTH_S * 200, size=None):
    """Lead I is dead, and lead II has steps of 2.5 µV and a fault in its first sample."""
    head = bytearray(b"ISHNE1.0".ljust(522, b"\0") + b"a note.")
    struct.pack_into("<4i", head, 10, 7, stated, 522, 529)
    struct.pack_into("<12h", head, 138, 17, 3, 2024, 1, 4, 2024, 23, 59, 45, 2, 5, 6)
    struct.pack_into("<2h", head, 206, 1000, 2500)
    struct.pack_into("<h", head, 272, 200)
    digits = np.column_stack([0 * ECG, np.round(ECG * 400)]).astype("<i2")
    digits[0, 1] = -32768
    (folder / "night.ecg").write_bytes((head + digits.tobytes())[:size])
    return folder / "night.ecg"


@pytest.mark.parametrize("stated", [len(ECG), 2 * len(ECG), 0])
def test_a_holters_live_lead_is_read_however_it_counts_its_samples(tmp_path, stated):
    recording = open_recording(holter(tmp_path, stated))
    assert signal_of(recording) == pytest.approx([np.nan, *ECG[1:]], abs=0.002, nan_ok=True)
    assert (recording.sample_rate_hz, recording.started_at, recording.warnings) == (200, START, ())
    assert "'ECG II'" in recording.describe()
    assert list_recordings(tmp_path) == [tmp_path / "night.ecg"]


def test_a_cut_holter_file_says_so(tmp_path):
    assert "holds 10 s" in open_recording(holter(tmp_path, size=529 + 8003)).warnings[0]
    with pytest.raises(InputError, match="cut short"):
        open_recording(holter(tmp_path, size=300))


def test_zeros_after_the_stated_length_are_not_samples(tmp_path):
    path = holter(tmp_path)
    path.write_bytes(path.read_bytes() + bytes(8000))
    assert open_recording(path).duration_s == LENGTH_S
