import errno
import gc
import shutil
import tempfile
import warnings

import numpy as np
import pytest

from monitor.errors import InputError, MonitorError
from monitor.formats import list_recordings, open_recording, read_beat_annotations
from tests.formats.made import LENGTH_S, R_WAVES_S, START, beats_of, ecg_mv, signal_of

ECG = ecg_mv(np.arange(LENGTH_S * 250) / 250)


def write_annotations(*args, **options):
    with warnings.catch_warnings(action="ignore"):  # wfdb calls pandas in deprecated ways.
        import wfdb

        wfdb.wrann(*args, **options)


def write_record(folder, name="r1", names=("Resp", "V", "II")):
    """A record with a dead lead before its ECG, beats, and a note that is not a beat."""
    signals = np.column_stack([np.sin(np.arange(len(ECG)) / 99), np.zeros(len(ECG)), ECG])
    scale = {"fmt": ["16"] * 3, "adc_gain": [1000] * 3, "baseline": [0] * 3}
    with warnings.catch_warnings(action="ignore"):
        import wfdb

        wfdb.wrsamp(
            name, 250, ["mV"] * 3, list(names), signals, base_datetime=START, write_dir=str(folder), **scale
        )
    beats = np.round(R_WAVES_S * 250).astype(int)
    write_annotations(name, "qrs", np.append(1, beats), ["|"] + ["N"] * len(beats), write_dir=str(folder))
    return folder / name


@pytest.mark.parametrize("ending", ["", ".hea", ".dat", ".qrs"])
def test_a_record_opens_by_any_of_its_files(tmp_path, ending):
    recording = open_recording(f"{write_record(tmp_path)}{ending}")
    assert signal_of(recording) == pytest.approx(ECG, abs=0.001)
    assert (recording.sample_rate_hz, recording.duration_s, recording.started_at) == (250, LENGTH_S, START)


def test_a_record_without_its_signal_gives_its_beats(tmp_path):
    record = write_record(tmp_path)
    (tmp_path / "r1.dat").unlink()
    recording = open_recording(record)
    assert recording.sample_rate_hz is None
    assert beats_of(recording) == pytest.approx(R_WAVES_S, abs=0.0021)
    assert list(recording.blocks())[-1].until_s == LENGTH_S
    (tmp_path / "r1.qrs").unlink()
    with pytest.raises(InputError, match=r"neither its signal file r1\.dat nor beat annotations"):
        open_recording(record)


def test_segments_are_joined_and_listed_as_one(tmp_path):
    write_record(tmp_path, "part1"), write_record(tmp_path, "part2")
    (tmp_path / "whole.hea").write_text("whole/2 3 250 20000\npart1 10000\npart2 10000\n")
    assert signal_of(open_recording("whole")) == pytest.approx(np.tile(ECG, 2), abs=0.001)
    assert list_recordings(tmp_path) == [tmp_path / "whole"]


@pytest.mark.parametrize(
    ("name", "size", "message"),
    [
        ("r1.dat", 30_000, "holds 20 s of the 40 s"),
        ("r1.dat", 0, "empty"),
        ("r1.hea", 0, "empty"),
        ("r1.hea", 45, "cut short|damaged"),
        ("r1.hea", 2, "cut short|damaged"),
    ],
)
def test_a_cut_file_is_refused(tmp_path, name, size, message):
    record = write_record(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:size])
    with pytest.raises(InputError, match=message):
        open_recording(record)


def test_cut_annotations_are_refused(tmp_path):
    record = write_record(tmp_path)
    (tmp_path / "r1.qrs").write_bytes((tmp_path / "r1.qrs").read_bytes()[:40])
    with pytest.raises(InputError, match="cut short"):
        read_beat_annotations(record)


@pytest.mark.parametrize(
    ("name", "rate_hz", "count", "first_mv"),
    [
        ("03700181", 500, 300_000, 67 / 2963.77),
        ("3000003_0003.dat", 125, 1028, -5 / 29),
        ("a103l.mat", 250, 82_500, -171 / 7247),
        ("a103l-no-len", 250, 82_500, -171 / 7247),
        ("mixedsignals_r.dat", 4 * 62.4725, 57_600, np.nan),
        ("v102s.hea", 250, 75_000, -26 / 2281),
    ],
)
def test_unusual_layouts_match_their_headers(recordings, name, rate_hz, count, first_mv):
    recording = open_recording(recordings / "wfdb-formats" / name)
    values = signal_of(recording)
    assert (recording.sample_rate_hz, len(values)) == (rate_hz, count)
    assert values[0] == pytest.approx(first_mv, nan_ok=True)


def test_record_100_has_its_published_beat_count(recordings):
    assert len(read_beat_annotations(recordings / "mitdb" / "100")) == 2273


def test_a_pressure_is_known_by_its_name_or_its_unit(tmp_path):
    record = write_record(tmp_path, names=("ABP", "Aux", "II"))
    assert ["a pressure" in each for each in open_recording(record, channel="ABP").warnings] == [True]
    assert open_recording(record, channel="Aux").warnings == ()
    header = record.with_suffix(".hea")
    header.write_text(header.read_text().replace("/mV", "/mmHg", 2))
    assert ["a pressure" in each for each in open_recording(record, channel="Aux").warnings] == [True]


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("r1 3 250 10000 2024-03-17 23:59:45", START),
        ("r1.mat 3 250 10000 17-Mar-2024 23:59:45", START),
        ("r1 3 250 10000 23:59:45 03/17/2024", START),
        ("r1 3 250 0 23:59:45 17/03/2024", START),
        ("r1 3 250 10000 2024", None),
        ("r1 3 250 10000 00:00:00 00/00/0000", None),
    ],
)
def test_an_odd_first_line_costs_nothing(tmp_path, line, start):
    header = write_record(tmp_path).with_suffix(".hea")
    header.write_text("\n".join([line, *header.read_text().splitlines()[1:], ""]))
    recording = open_recording(header)
    assert signal_of(recording) == pytest.approx(ECG, abs=0.001)
    assert recording.started_at == start
    assert read_beat_annotations(header) == pytest.approx(R_WAVES_S, abs=0.0021)


@pytest.fixture
def temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "temporary"


def write_odd_record(folder):
    header = write_record(folder).with_suffix(".hea")
    header.write_text(header.read_text().replace("r1 3", "r1.mat 3", 1))
    return header


def test_a_standard_record_is_read_where_it_lies(tmp_path, temporary_folder):
    recording = open_recording(write_record(tmp_path))
    assert len(signal_of(recording)) == len(ECG)
    assert list(temporary_folder.iterdir()) == []


def test_an_odd_record_has_one_copy_which_goes_with_its_recording(tmp_path, temporary_folder):
    recording = open_recording(write_odd_record(tmp_path))
    (copy,) = temporary_folder.glob("*/r1.dat")
    assert not copy.is_symlink()
    for _ in range(2):
        assert signal_of(recording) == pytest.approx(ECG, abs=0.001)
        assert list(temporary_folder.glob("*/r1.dat")) == [copy]
    del recording
    gc.collect()
    assert list(temporary_folder.iterdir()) == []


def test_a_full_disk_is_not_blamed_on_an_odd_record(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    header = write_odd_record(tmp_path)
    monkeypatch.setattr(shutil, "copyfile", fail)
    with pytest.raises(MonitorError, match=r"temporary copy.*No space left"):
        open_recording(header)
