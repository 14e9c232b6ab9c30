import warnings
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

from monitor.errors import InputError
from monitor.events import MOVEMENT, POSITION, SPO2, Samples, SideSamples
from monitor.formats import open_recording
from monitor.formats.oximeters.spo2_files import open_oximetry
from tests.formats.made import START, at, ecg_mv, ring_file, save
from tests.formats.recordings.test_edf import ECG, SECONDS, edited
from tests.store import nights

# A reading every 4 s across midnight, with the probe off at first and once more.
READINGS = np.round(94 + 3 * np.sin(np.arange(150) / 9))
READINGS[:12] = READINGS[70:75] = np.nan
PULSE = 62 + np.arange(150) // 5 % 9 + 0 * READINGS
EACH_SECOND = np.repeat(READINGS, 4)

# Name: the lines above the data, a row's pattern, and what stands for no reading.
TABLES = {
    "O2Ring": (
        ["Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder"],
        "{t:%H:%M:%S %b %d %Y},{o},{p},0,0",
        "--",
    ),
    "ViHealth": (
        ["Time,SpO2(%),Pulse Rate(bpm),SpO2 Reminder,"],
        '"{t:%I:%M:%S%p %b %d, %Y}",{o},{p},0,',
        "255",
    ),
    "a comma in the date": (
        ["Time,SpO2(%),Pulse Rate(bpm),Motion"],
        "{t:%I:%M:%S%p %b %d, %Y},{o},{p},0",
        "--",
    ),
    "month first": (["Date,Time,SpO2(%),PR(bpm)"], "{t:%m/%d/%Y,%I:%M:%S %p},{o},{p}", ""),
    "German": (["Zeit;Sauerstoffsättigung;Pulsfrequenz"], "{t:%H:%M:%S %d}. März 2024;{o};{p}", "0"),
    "French": (["Heure;Pouls;Niveau d'oxygène"], "{t:%d} mars 2024 {t:%H:%M:%S};{p};{o}", "127"),
    "Spanish": (["Hora,Nivel de oxígeno,Pulso"], "{t:%d/%m/%Y %H:%M:%S},{o},{p}", "N/A"),
    "Chinese": (["时间,血氧,脉率"], "{t:%Y}年{t:%m}月{t:%d}日 {t:%H:%M:%S},{o},{p}", "--"),
    "afternoon first": (["时间,血氧,脉率"], "{t:%Y/%m/%d} {half}{t:%I:%M:%S},{o},{p}", "--"),
    "a column a part": (
        ["Year,Month,Day,Hour,Minute,Second,Pulse,SpO2"],
        "{t:%Y,%m,%d,%H,%M,%S},{p},{o}",
        "0",
    ),
    "hours": (["Start: 2024-03-17 23:59:45", "Time (h),SpO2,HR"], "{hours:.7f},{o},{p}", "0"),
    "Unix time": (["timestamp,SpO₂,hr"], "{unix:.0f},{o},{p}", "-1"),
    "a stated start": (["Start: 2024-03-17 23:59:45", "seconds\tSaO2\tHR"], "{s}\t{o}\t{p}", "NaN"),
}


def table(folder, top, row, none="0", step_s=4):
    def cell(value):
        return none if np.isnan(value) else f"{value:.0f}"

    def times(s):
        half = "下午" if at(s).hour >= 12 else "上午"
        return {"t": at(s), "s": s, "hours": s / 3600, "unix": at(s).timestamp(), "half": half}

    rows = [
        row.format(**times(s), o=cell(spo2), p=cell(pulse), share=spo2 / 100)
        for s, spo2, pulse in zip(range(0, 10**6, step_s), READINGS, PULSE, strict=False)
    ]
    return save(folder, top + rows)


@pytest.mark.parametrize("name", TABLES)
def test_an_oximeters_table_is_read_and_is_no_recording(tmp_path, name):
    path = table(tmp_path, *TABLES[name])
    oximetry = open_oximetry(path)
    np.testing.assert_array_equal(oximetry.spo2, EACH_SECOND)
    np.testing.assert_array_equal(oximetry.pulse_bpm, np.repeat(PULSE, 4))
    assert (oximetry.started_at.replace(tzinfo=None), oximetry.warnings) == (START, ())
    for hints in ({}, {"kind": "intervals"}, {"rate_hz": 130}):
        with pytest.raises(InputError, match="--oximeter"):
            open_recording(path, **hints)


def test_somnomedics_text_names_its_signal_above_the_data(tmp_path):
    top = ["Start Time: 3/17/2024 11:59:45 PM", "Sample Rate: 4", "Unit: %", "", "Data:"]
    values = np.repeat(np.nan_to_num(EACH_SECOND), 4)
    rows = [f"{at(i / 4):%d.%m.%Y %H:%M:%S,%f}"[:-3] + f"; {value:.0f}" for i, value in enumerate(values)]
    path = save(tmp_path, ["Signal Type: SPO2_Type", *top, *rows])
    oximetry = open_oximetry(path)
    np.testing.assert_array_equal(oximetry.spo2, EACH_SECOND)
    assert (oximetry.started_at, oximetry.pulse_bpm, oximetry.warnings) == (START, None, ())
    with pytest.raises(InputError, match="--oximeter"):
        open_recording(path)
    with pytest.raises(InputError, match="no column called SpO2"):
        open_oximetry(save(tmp_path, ["Signal Type: HR_Type", *top, *rows]))


@pytest.mark.parametrize("row", ["{t:%H:%M:%S},{p},{o}", "{t:%H:%M:%S},{share}"])
def test_unnamed_spo2_is_found_by_its_values_with_a_warning(tmp_path, row):
    path = table(tmp_path, [], row, step_s=1)
    oximetry = open_oximetry(path)
    np.testing.assert_array_equal(oximetry.spo2, READINGS)
    assert (oximetry.started_at, len(oximetry.warnings)) == (START.time(), 1)
    with pytest.raises(InputError, match="--oximeter"):
        open_recording(path)


def test_time_that_counts_from_zero_is_not_midnight(tmp_path):
    rows = [f"{timedelta(seconds=s)},{value}" for s, value in enumerate(EACH_SECOND)]
    assert open_oximetry(save(tmp_path, ["Time,SpO2", *rows])).started_at is None


def test_rows_that_are_missing_are_no_reading(tmp_path):
    path = table(tmp_path, *TABLES["O2Ring"])
    lines = path.read_text().splitlines()
    oximetry = open_oximetry(save(tmp_path, lines[:31] + lines[61:]))
    assert np.isnan(oximetry.spo2[122:240]).all()
    np.testing.assert_array_equal(oximetry.spo2[240:], EACH_SECOND[240:])


def test_stamps_that_a_spreadsheet_cut_to_minutes_are_spread(tmp_path):
    oximetry = open_oximetry(table(tmp_path, ["Time,SpO2"], "{t:%Y-%m-%d %H:%M},{o}"))
    assert oximetry.started_at == START.replace(second=0)
    np.testing.assert_array_equal(oximetry.spo2[44:], EACH_SECOND)


def test_the_night_settles_a_date_with_two_readings(tmp_path):
    path = table(tmp_path, ["Time,SpO2"], "01/02/2024 {t:%H:%M:%S},{o}")
    assert "01 February or 02 January" in open_oximetry(path).warnings[0]
    settled = open_oximetry(path, near=datetime(2024, 1, 3, 0, 10))
    assert (settled.started_at, settled.warnings) == (datetime(2024, 1, 2, 23, 59, 45), ())


@pytest.mark.parametrize(
    ("top", "row", "step_s", "message"),
    [
        ("Time,SpO2", "{t},{o}", 60, "every 60 s"),
        ("Time,SpO2", "{t},255", 4, "no SpO2 reading"),
        ("Time,Pulse", "{t},{o}", 4, "no column called SpO2"),
        ("SpO2,Pulse", "{o},{p}", 4, "no times"),
    ],
)
def test_a_table_that_cannot_show_dips_is_refused(tmp_path, top, row, step_s, message):
    with pytest.raises(InputError, match=message):
        open_oximetry(table(tmp_path, [top], row, step_s=step_s))


def edf(folder, *others):
    spo2 = np.repeat(np.nan_to_num(EACH_SECOND[:SECONDS]), 100)
    signals = [edfio.EdfSignal(spo2, 100, label="SaO2", physical_range=(0, 127)), *others]
    header = {"recording": edfio.Recording(startdate=START.date()), "starttime": START.time()}
    edfio.Edf(signals, annotations=[], **header).write(folder / "night.edf")
    return folder / "night.edf"


def test_an_oximeters_edf_is_read_and_is_no_recording(tmp_path):
    wave = edfio.EdfSignal(100 + 60 * np.sin(np.arange(SECONDS * 25) / 3), 25, label="Pulse")
    path = edf(tmp_path, wave, edfio.EdfSignal(np.full(SECONDS, 61.0), 1, label="PR"))
    oximetry = open_oximetry(path)
    np.testing.assert_array_equal(oximetry.spo2, EACH_SECOND[:SECONDS])
    assert (oximetry.started_at, set(oximetry.pulse_bpm[48:])) == (START, {61})
    for channel in (None, "SaO2"):
        with pytest.raises(InputError, match="--oximeter"):
            open_recording(path, channel=channel)


def test_spo2_in_an_edf_comes_before_its_ecg_and_keeps_its_gaps(tmp_path):
    def delay(data):
        for second in range(SECONDS - 1, 149, -1):
            data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 600))
        return data.replace(b"EDF+C", b"EDF+D")

    recording = open_recording(edited(edf(tmp_path, edfio.EdfSignal(ECG, 200, label="Aux")), delay))
    side, first, *_ = recording.blocks()
    assert (side.channel, side.start_s, side.sample_rate_hz, first.sample_rate_hz) == (SPO2, 0, 1, 200)
    np.testing.assert_array_equal(side.values, np.insert(EACH_SECOND[:SECONDS], 150, np.full(600, np.nan)))
    assert "SpO2 from channel 'SaO2'" in recording.describe()


def test_spo2_in_a_wfdb_record_comes_with_it(tmp_path):
    signals = np.column_stack([np.repeat(EACH_SECOND[:100], 100), ecg_mv(np.arange(10_000) / 100)])
    scale = {"fmt": ["16"] * 2, "adc_gain": [1, 1000], "baseline": [0, 0]}
    with warnings.catch_warnings(action="ignore"):
        import wfdb

        wfdb.wrsamp("r1", 100, ["%", "mV"], ["SO2", "ECG"], signals, write_dir=str(tmp_path), **scale)
    side, ecg = open_recording("r1").blocks()
    np.testing.assert_array_equal(side.values, EACH_SECOND[:100])
    np.testing.assert_array_equal(open_oximetry("r1.hea").spo2, EACH_SECOND[:100])
    assert isinstance(ecg, Samples)


def test_the_side_channels_of_our_own_edf_read_back(run):
    sides = [
        SideSamples(MOVEMENT, 0.0, np.arange(40) * 2.5, 1 / 30),
        SideSamples(POSITION, 0.0, np.arange(40) // 3 % 3.0, 1 / 30),
        SideSamples(SPO2, 0.0, np.tile(EACH_SECOND, 2), 1.0),
    ]
    nights.save(nights.recording_of(*sides, *nights.ecg_recording().blocks()))
    assert run("export", "-o", "night.edf").returncode == 0
    read = {b.channel: b for b in open_recording("night.edf").blocks() if isinstance(b, SideSamples)}
    for side in sides:
        assert read[side.channel].sample_rate_hz == side.sample_rate_hz
        np.testing.assert_array_equal(read[side.channel].values, side.values)


@pytest.mark.parametrize(
    ("name", "seconds", "lowest", "start"),
    [("o2ring.csv", 7200, 88, "2024-03-21 22:20:56"), ("domino_spo2.txt", 600, 93, "2024-03-21 20:59:00")],
)
def test_real_oximeters_files(recordings, name, seconds, lowest, start):
    oximetry = open_oximetry(recordings / "userfiles-2" / name)
    assert (len(oximetry.spo2), np.median(oximetry.spo2), oximetry.spo2.min()) == (seconds, 94, lowest)
    assert (str(oximetry.started_at), oximetry.warnings) == (start, ())
    with pytest.raises(InputError, match="--oximeter"):
        open_recording(recordings / "userfiles-2" / name)


@pytest.mark.parametrize("none", ["-", "No finger"])
def test_words_in_place_of_the_first_readings_do_not_hide_the_header(tmp_path, none):
    oximetry = open_oximetry(table(tmp_path, ["Time,SpO2,Pulse"], "{t},{o},{p}", none))
    np.testing.assert_array_equal(oximetry.spo2, EACH_SECOND[48:])
    assert (oximetry.started_at, oximetry.warnings) == (at(48), ())


def test_a_rings_own_file_is_read_as_far_as_it_goes_and_is_no_recording():
    path = ring_file("20240317235945", START, READINGS, PULSE)
    ring = open_oximetry(path)
    np.testing.assert_array_equal([ring.spo2, ring.pulse_bpm], [EACH_SECOND, np.repeat(PULSE, 4)])
    assert (ring.started_at, ring.warnings) == (START, ())
    with pytest.raises(InputError, match="this one to --oximeter"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[:293])
    assert (len(open_oximetry(path).spo2), "cut short" in open_oximetry(path).warnings[0]) == (200, True)
    path.write_bytes(path.read_bytes()[:41])
    with pytest.raises(InputError, match="no SpO2 reading"):
        open_oximetry(path)


def test_a_real_rings_file_has_its_start_and_its_length(recordings):
    ring = open_oximetry(recordings / "userfiles-3" / "20240301222056")
    assert (ring.started_at, len(ring.spo2), ring.warnings) == (datetime(2024, 3, 1, 22, 20, 56), 31_272, ())


def test_a_ring_that_is_stuck_gives_no_reading():
    spo2, pulse = np.full(7200, 97.0), np.full(7200, 62.0)
    with pytest.raises(InputError, match="stuck"):
        open_oximetry(ring_file("stuck", START, spo2, pulse))
    pulse[:900] += 1 + np.arange(900) % 3  # Steady SpO2 is a reading while the pulse lives.
    ring = open_oximetry(ring_file("later", START, spo2, pulse))
    assert (np.flatnonzero(ring.spo2 == 97).tolist(), len(ring.warnings)) == (list(range(3600)), 1)
