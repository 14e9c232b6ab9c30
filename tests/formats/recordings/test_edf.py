import gzip

import edfio
import numpy as np
import pytest

from monitor.errors import InputError
from monitor.events import Gap
from monitor.formats import open_recording
from tests.formats.made import LENGTH_S, START, ecg_mv, signal_of

ECG = np.tile(ecg_mv(np.arange(LENGTH_S * 200) / 200), 5)
SECONDS = 5 * LENGTH_S


def written(folder, labels=("EEG C3-A2", "ECG HR", "EKG"), *, bdf=False, annotations=None):
    """A file whose last channel is the ECG."""
    file, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    others = [signal(np.sin(np.arange(SECONDS * 100) / 9), 100, label=label) for label in labels[:-1]]
    path = folder / "night.edf"
    file(
        [*others, signal(ECG, 200, label=labels[-1], physical_dimension="mV")],
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
        annotations=annotations,
    ).write(path)
    return path


def edited(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


@pytest.mark.parametrize("bdf", [False, True])
def test_the_ecg_is_found_among_other_channels(tmp_path, bdf):
    recording = open_recording(written(tmp_path, bdf=bdf))
    assert signal_of(recording) == pytest.approx(ECG, abs=1e-4)
    assert (recording.sample_rate_hz, recording.duration_s) == (200, SECONDS)
    assert (recording.started_at, recording.unit, recording.warnings) == (START, "mV", ())


def test_an_unnamed_ecg_is_found_by_its_shape(tmp_path):
    assert signal_of(open_recording(written(tmp_path, ["Aux 1", "Aux 2"]))) == pytest.approx(ECG, abs=1e-4)


def test_a_file_with_no_ecg_lists_its_channels(tmp_path):
    path = written(tmp_path, ["Flow", "Pleth"])
    with pytest.raises(InputError, match="--channel: 1 Flow, 2 Pleth"):
        open_recording(path)
    assert open_recording(path, channel="pleth").sample_rate_hz == 200
    with pytest.raises(InputError, match="no single channel '3'"):
        open_recording(path, channel=3)


def test_a_gzipped_file_is_the_same(tmp_path):
    assert signal_of(open_recording(edited(written(tmp_path), gzip.compress))) == pytest.approx(ECG, abs=1e-4)


def test_gaps_stay_gaps_and_a_stray_onset_makes_none(tmp_path):
    def delay(data):
        for second in range(SECONDS - 1, 149, -1):
            data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 600))
        return data.replace(b"+120\x14\x14", b"+999\x14\x14").replace(b"EDF+C", b"EDF+D")

    recording = open_recording(edited(written(tmp_path, annotations=[]), delay))
    assert [block.duration_s for block in recording.blocks() if isinstance(block, Gap)] == [600]
    assert signal_of(recording)[750 * 200 :] == pytest.approx(ECG[150 * 200 :], abs=1e-4)
    assert recording.duration_s == SECONDS + 600
    assert "1 record with an impossible time" in recording.warnings[0]


@pytest.mark.parametrize(
    ("change", "seconds", "warning"),
    [
        (lambda data: data[:236] + b"-1      " + data[244:], SECONDS, "never closed"),
        (lambda data: data[:236] + b"0       " + data[244:-10], SECONDS - 1, "never closed"),
        (lambda data: data[:-10], SECONDS - 1, "last record"),
        (lambda data: data[:236] + b"50      " + data[244:] + bytes(9000), SECONDS, "never closed"),
        (lambda data: data[: 1024 + 800 * 70], 70, "holds 70 s of the 3 min"),
    ],
)
def test_a_recorder_that_died_gives_what_it_wrote_and_says_so(tmp_path, change, seconds, warning):
    recording = open_recording(edited(written(tmp_path), change))
    assert signal_of(recording) == pytest.approx(ECG[: seconds * 200], abs=1e-4)
    assert warning in recording.warnings[0]


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    "trailer",
    [
        bytes(9000),
        b"\xff" * 9000,
        b"<note>Scored by a program.</note>" * 300,
        np.random.default_rng(0).bytes(9000),
    ],
    ids=["zeros", "ones", "text", "random"],
)
def test_what_follows_the_last_record_is_not_read_as_more(tmp_path, trailer, bdf):
    recording = open_recording(edited(written(tmp_path, bdf=bdf), lambda data: data + trailer))
    assert (recording.duration_s, recording.warnings) == (SECONDS, ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:100], "cut short inside its EDF header"),
        (lambda data: data[:700], "cut short inside its EDF header"),
        (lambda data: data[:1024], "cut short: it holds 0 s"),
        (lambda data: data[:9000], "cut short: it holds 9 s of the 3 min"),
        (lambda data: data[:252] + b"many" + data[256:], "damaged"),
        (lambda data: data[:244] + b"1e-9    " + data[252:], "Hz"),
        (lambda data: data[:244] + b"99999999" + data[252:], "60 days"),
        (lambda data: b"<html>Not found</html>", "does not begin with an EDF"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        open_recording(edited(written(tmp_path), change))


@pytest.mark.parametrize(
    "label",
    ["PLETH", "Pleth_1", "Plethysmogram", "PPG green", "Pulse", "ABP", "BP", "NIBP", "ART1", "Finapres"],
)
def test_a_pulse_wave_or_a_pressure_gets_a_warning(tmp_path, label):
    path = written(tmp_path, [label, "ECG"])
    (warning,) = open_recording(path, channel=label).warnings
    assert f"{label!r} of {path} is a pulse wave or a pressure" in warning
    assert open_recording(path).warnings == ()


@pytest.mark.parametrize("label", ["ECG BP", "MLII", "Chest", "Heart", "Part 1"])
def test_other_channels_get_no_such_warning(tmp_path, label):
    assert open_recording(written(tmp_path, ["EEG", label]), channel=label).warnings == ()


def test_an_ecg_that_is_called_eeg_is_found(tmp_path):
    recording = open_recording(written(tmp_path, ["EEG FP1-REF", "EEG EKG1-REF"]))
    assert signal_of(recording) == pytest.approx(ECG, abs=1e-4)


@pytest.mark.parametrize(("field", "day"), [(b"Startdate X", b"17.03.24"), (b"", b"01.01.85")])
def test_a_withheld_date_is_no_date_and_its_clock_is_kept(tmp_path, field, day):
    recording = open_recording(edited(written(tmp_path), lambda d: d[:88] + field.ljust(80) + day + d[176:]))
    assert (recording.started_at, recording.time_of_day) == (None, START.time())


def test_a_gzipped_file_that_swells_is_refused(tmp_path):
    zeros = gzip.compress(bytes(1 << 20))
    with pytest.raises(InputError, match="over 100 times its size"):
        open_recording(edited(written(tmp_path), lambda data: gzip.compress(data) + zeros * 5000))


def test_thousands_of_unnamed_channels_are_refused(tmp_path):
    fields = (
        {16: b"", 80: b"", 8: b"uV"}.items(),
        [(8, b"-1"), (8, b"1")] * 2,
        [(80, b""), (8, b"100"), (32, b"")],
    )
    table = b"".join(text.ljust(width) * 9999 for part in fields for width, text in part)
    with pytest.raises(InputError, match=r"over 300 that could be one.*--channel"):
        open_recording(
            edited(written(tmp_path), lambda d: d[:236] + b"1       1       9999" + table + bytes(200 * 9999))
        )
