import csv
import json
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb

from monitor.events import MOVEMENT, POSITION, SPO2, Gap, Samples, SideSamples
from monitor.formats import find_scoring, open_recording, read_scoring
from monitor.formats.export.tables import write_csv
from monitor.store import Recorder
from tests.store.nights import (
    EVENING,
    RATE_HZ,
    SETTINGS,
    Device,
    beats_recording,
    counts,
    ecg_recording,
    judged,
    load,
    recording_of,
    save,
)
from tests.views.hearts import save_paused

SYMBOLS = {"apnea": "A", "normal": "N", "unknown": "~"}


def read_edf(path):
    with pyedflib.EdfReader(path) as edf:
        marks = list(zip(*edf.readAnnotations(), strict=True))
        return edf.readSignal(0), edf.getSampleFrequency(0), marks, edf.getStartdatetime()


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("step", "offset"), [(1.0, 0.0), (0.005, -10.24), (1.0, 8_000_000.0)])
def test_edf_and_wfdb_read_back_with_the_same_samples_and_labels(run, step, offset):
    first, second = np.split(offset + step * counts(), 2)
    recording = recording_of(
        Samples(first, RATE_HZ), Gap(120, "lead off"), Samples(second, RATE_HZ), unit="mV"
    )
    expected = np.concatenate([first, np.full(120 * 130, np.nan), second])
    night = load(save(recording))[0]
    assert {epoch.label for epoch in night.epochs} == set(SYMBOLS)

    assert run("export", "-o", "out.edf").stdout == "out.edf\n"
    values, rate_hz, marks, start = read_edf("out.edf")
    assert (rate_hz, start) == (130, datetime(2026, 3, 14, 23))
    present = np.isfinite(expected)
    np.testing.assert_allclose(values[present], expected[present], rtol=0, atol=1e-6 * step)
    assert (600, 120, "Gap: lead off") in marks
    verdicts = [
        (at, length, text.partition(":")[0].lower()) for at, length, text in marks if "Gap" not in text
    ]
    assert verdicts == [(epoch.start_s, 30, epoch.label) for epoch in night.epochs]

    assert run("export", "--format", "wfdb", "-o", "out").stdout == "out.hea\n"
    record = wfdb.rdrecord("out")
    assert (record.fs, record.units, record.base_datetime) == (130, ["mV"], start)
    np.testing.assert_allclose(record.p_signal[:, 0], expected, rtol=0, atol=1e-6 * step)
    np.testing.assert_allclose(
        wfdb.rdann("out", "qrs").sample, 130 * night.heartbeats.times_s, rtol=0, atol=0.5
    )
    epochs = wfdb.rdann("out", "epo")
    assert epochs.symbol == [SYMBOLS[epoch.label] for epoch in night.epochs]
    assert list(epochs.sample) == list(range(0, len(expected), 30 * 130))

    minutes = wfdb.rdann("out", "apn")
    by_minute = dict(zip(minutes.sample // (60 * 130), minutes.symbol, strict=True))
    for minute, pair in enumerate(zip(epochs.symbol[::2], epochs.symbol[1::2], strict=True)):
        if pair[0] == pair[1]:
            assert by_minute.get(minute, "~") == pair[0]
    assert len(read_scoring(Path("out.apn")).events_s)


def test_a_real_recording_survives_the_store_and_both_exports(run, recordings):
    source = recordings / "apnea-ecg-excerpts" / "a1.edf"
    assert run("analyze", source, "--save").returncode == 0
    original = read_edf(str(source))[0]
    run("export", "-o", "out.edf")
    run("export", "-o", "out.hea")
    np.testing.assert_allclose(read_edf("out.edf")[0], original, rtol=0, atol=1e-6 * np.ptp(original))
    np.testing.assert_allclose(
        wfdb.rdrecord("out").p_signal[:, 0], original, rtol=0, atol=1e-6 * np.ptp(original)
    )
    for exported in ("out.edf", "out.hea"):
        assert [e.label for e in judged(open_recording(exported)).epochs] == [
            e.label for e in load()[0].epochs
        ]


def test_under_a_drifting_clock_every_sample_is_kept_and_beat_marks_stay_on_their_r_waves(run):
    parts = np.split(counts(), 4)
    with Recorder(SETTINGS) as recorder:
        Device(recorder).send(*map(Samples, parts, (130.0, 132.61, 132.57, 132.6))).close()
    run("export", "-o", "out.edf")
    run("export", "-o", "out.hea")
    values, rate_hz, _, _ = read_edf("out.edf")
    np.testing.assert_allclose(values[: len(counts())], counts(), rtol=0, atol=1e-6)
    assert len(counts()) / rate_hz == pytest.approx(load()[0].duration_s, abs=0.01)
    np.testing.assert_array_equal(wfdb.rdrecord("out").p_signal[:, 0], counts())
    assert np.mean(counts()[wfdb.rdann("out", "qrs").sample] > np.percentile(counts(), 95)) > 0.99


@pytest.mark.parametrize("rate_hz", [130.622, 513.625, 80.97422, 249.9993])
def test_a_strict_reader_takes_an_edf_at_a_fractional_rate(run, rate_hz):
    save(recording_of(Samples(counts(300), rate_hz)))
    run("export", "-o", "out.edf")
    values, stated_hz, _, _ = read_edf("out.edf")
    assert stated_hz == pytest.approx(rate_hz, rel=1e-5)
    np.testing.assert_allclose(values[: len(counts(300))], counts(300), rtol=0, atol=1e-6)


def test_a_second_device_at_another_rate_keeps_the_nights_length(run):
    save(recording_of(Samples(counts(), RATE_HZ), Samples(np.repeat(counts(60), 2), 260.0)))
    run("export", "-o", "out.hea")
    np.testing.assert_array_equal(wfdb.rdrecord("out").p_signal[:, 0], [*counts(), *counts(60)])


def test_a_night_of_beats_alone_exports_in_every_format(run):
    night = load(save(beats_recording(started_at=None)))[0]
    assert "no stored ECG" in run("export", "-o", "out.edf").stderr
    rates_bpm, _, marks, _ = read_edf("out.edf")
    assert np.median(rates_bpm) == pytest.approx(night.median_hr_bpm, abs=4)
    assert [text.lower() for *_, text in marks] == [epoch.label for epoch in night.epochs]
    run("export", "-o", "out.hea")
    assert wfdb.rdheader("out").sig_len == 1_200_000
    np.testing.assert_allclose(wfdb.rdann("out", "qrs").sample / 1000, night.heartbeats.times_s, atol=0.0005)
    assert run("export", "--table", "ecg").returncode == 2


@pytest.mark.parametrize("level", [0.0, 512.0, np.nan])
@pytest.mark.parametrize("name", ["out.csv", "out.json", "out.edf", "out.hea"])
def test_a_night_with_no_heartbeat_still_exports(run, level, name):
    save(recording_of(Samples(np.full(130 * 45, level), RATE_HZ)))
    assert run("export", "-o", name).returncode == 0
    readers = {"csv": read_csv, "json": lambda path: json.loads(Path(path).read_text())["epochs"]}
    readers |= {"edf": lambda path: read_edf(path)[2], "hea": lambda _: wfdb.rdann("out", "epo").symbol}
    assert len(readers[name[4:]](name)) == 2


def test_csv_and_json_hold_the_verdicts_beats_and_samples(run):
    night = load(save(ecg_recording(300)))[0]
    epochs = read_csv(run("export").stdout.strip())
    assert [(row["label"], float(row["score"])) for row in epochs] == [
        (e.label, e.score) for e in night.epochs
    ]
    assert epochs[2]["time"] == "2026-03-14T23:01:00+00:00"
    beats = read_csv(run("export", "--table", "beats").stdout.strip())
    assert [float(row["time_s"]) for row in beats] == list(night.heartbeats.times_s)
    ecg = read_csv(run("export", "--table", "ecg").stdout.strip())
    assert ([float(row["ecg"]) for row in ecg], ecg[130]["time_s"]) == (list(counts(300)), "1.0")
    whole = json.loads(Path(run("export", "--format", "json").stdout.strip()).read_text())
    assert whole.items() >= night.as_json().items()
    assert (whole["date"], whole["heartbeats"]["time_s"]) == ("2026-03-14", list(night.heartbeats.times_s))


def test_nothing_is_replaced_unless_forced(run):
    save(beats_recording())
    assert [run("export").stdout for _ in range(2)] == [
        "night-1-2026-03-14.csv\n",
        "night-1-2026-03-14-2.csv\n",
    ]
    Path("a01.apn").write_text("an expert's labels")
    refusal = run("export", "--format", "wfdb", "-o", "a01")
    assert (refusal.returncode, Path("a01.apn").read_text()) == (2, "an expert's labels")
    assert "--force" in refusal.stderr
    assert run("export", "--format", "wfdb", "-o", "a01", "--force").returncode == 0
    assert len(wfdb.rdann("a01", "apn").symbol) == 20


@pytest.mark.parametrize(
    "flags",
    [
        ("-o", "no/such/folder.csv"),
        ("-o", "Zoë night.hea"),
        ("-o", "x.edf", "--table", "beats"),
        ("7",),
        ("-o", "-", "--format", "wfdb"),
    ],
)
def test_a_bad_request_gets_one_line_and_leaves_no_file(run, tmp_path, flags):
    save(beats_recording())
    result = run("export", *flags)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


@pytest.mark.parametrize("name", ["night.edf", "night.hea"])
def test_exported_verdicts_are_not_taken_for_an_experts(run, name):
    save(ecg_recording())
    assert run("export", "-o", name).returncode == 0
    assert find_scoring(name) is None
    scoring = read_scoring(name)
    assert len(scoring.events_s)
    assert "own verdicts" in scoring.warnings[0]


@pytest.mark.parametrize("command", [["export"], ["export", "--format", "json"], ["report"]])
def test_a_dash_sends_the_file_to_stdout(run, tmp_path, command):
    save(beats_recording())
    printed = run(*command, "-o", "-").stdout
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
    assert printed == Path(run(*command).stdout.strip()).read_bytes().decode()


def test_an_edf_comes_whole_through_a_pipe(run):
    save(ecg_recording(300))
    piped = subprocess.check_output([sys.executable, "-m", "monitor", "export", "--format", "edf", "-o", "-"])
    assert piped == Path(run("export", "--format", "edf").stdout.strip()).read_bytes()


def test_control_characters_never_reach_a_csv(tmp_path):
    texts = ["late\r\nmeal\x1b[2J\x00\x07\x9b\u202e", "\t=1+1", "Zoë 👩\u200d⚕️"]
    write_csv(tmp_path / "out.csv", iter([("note", "tags", "subject"), texts]))
    assert read_csv("out.csv") == [{"note": "late  meal?[2J????", "tags": "' =1+1", "subject": texts[2]}]


def test_other_programs_find_spo2_position_and_movement_with_no_reading_kept_as_none(run):
    spo2 = np.repeat([96.0, np.nan, 88.5, 12.0, 127.0], 40)
    sides = (
        SideSamples(SPO2, 30, spo2, 1.0),
        SideSamples(POSITION, 0, np.array([0, np.nan, 3]), 1 / 30),
        SideSamples(MOVEMENT, 0, np.array([0, np.nan, 41.3]), 1 / 30),
    )
    save(recording_of(*sides, Samples(counts(300), RATE_HZ)))
    expected = np.repeat([np.nan, 96, np.nan, 88.5, np.nan], [30, 40, 40, 40, 150])

    run("export", "-o", "out.edf")
    with pyedflib.EdfReader("out.edf") as edf:
        labels = enumerate(edf.getSignalLabels())
        read = {(label, edf.getPhysicalDimension(index)): edf.readSignal(index) for index, label in labels}
    assert read["SpO2", "%"] == pytest.approx(np.nan_to_num(expected))
    assert read["Position", ""][15:120:30] == pytest.approx([0, -1, 3, -1])
    assert read["Movement", "mg"][15:120:30] == pytest.approx([0, -1, 41.3, -1])

    assert "channels: movement, position." in run("export", "-o", "out.hea").stderr
    record = wfdb.rdrecord("out")
    assert (record.sig_name, record.units[1]) == (["ECG", "SpO2"], "%")
    np.testing.assert_array_equal(record.p_signal.T, [counts(300), np.repeat(expected, 130)])
    for name in ("out.edf", "out.hea"):
        back = judged(open_recording(name))
        assert back.beats == load()[0].beats
        (read_spo2,) = (side for side in back.side_samples if side.channel == SPO2)
        assert read_spo2.values == pytest.approx(expected, nan_ok=True)


def test_beat_labels_read_back_from_csv_and_wfdb_as_the_cardiologists_gave_them(run, recordings):
    run("analyze", recordings / "mitdb" / "119", "--save")
    run("export", "--table", "beats", "-o", "beats.csv")
    run("export", "-o", "out.hea")
    ours, theirs = wfdb.rdann("out", "qrs"), wfdb.rdann(str(recordings / "mitdb" / "119"), "atr")
    assert [row["label"] for row in read_csv("beats.csv")] == ours.symbol
    wide, true = (one.sample[np.array(one.symbol) == "V"] for one in (ours, theirs))
    assert len(wide) == pytest.approx(len(true), rel=0.1)
    assert np.mean(np.abs(wide[:, None] - true).min(axis=1) < 0.15 * 360) > 0.9
    assert len(judged(open_recording("out.qrs", kind="beats")).heartbeats.times_s) == len(ours.symbol)


def test_marks_are_in_every_export_and_their_text_stays_text(run):
    save(ecg_recording(300))
    texts = ["## time resolution: 1", '=1+1, "Zoë"', "apnea?", "夜" * 200]
    for minute, text in enumerate(texts):
        assert run("nights", "mark", "1", f"23:0{minute}", text).returncode == 0
    for flags in (["--table", "marks", "-o", "marks.csv"], ["--table", "nights", "-o", "nights.csv"]):
        run("export", *flags)
    for name in ("out.json", "out.edf", "out.hea"):
        run("export", "-o", name)

    marks = [{"time_s": 60.0 * minute, "text": text} for minute, text in enumerate(texts)]
    assert json.loads(Path("out.json").read_text())["marks"] == marks
    assert json.loads(read_csv("nights.csv")[0]["marks"]) == marks
    assert read_csv("marks.csv")[1] == {
        "time_s": "60.0",
        "time": "2026-03-14T23:01:00+00:00",
        "text": f"'{texts[1]}",
    }
    in_edf = [(one.onset, one.text) for one in edfio.read_edf("out.edf").annotations if "Mark" in one.text]
    assert in_edf == [(mark["time_s"], f"Mark: {mark['text']}") for mark in marks]
    assert 120 not in read_scoring("out.edf").events_s[:, 0]
    notes = wfdb.rdann("out", "mrk")
    assert list(notes.sample) == [1, 60 * 130, 120 * 130, *[180 * 130] * 3]
    assert "".join(notes.aux_note).encode("latin-1").decode() == "".join(texts)


def test_the_table_of_nights_keeps_its_released_columns_and_gives_no_zero_for_what_was_not_seen(run):
    save_paused(is_checked=False)
    save(beats_recording(started_at=EVENING + timedelta(1)))
    run("export", "--table", "nights", "-o", "nights.csv")
    run("export", "1", "--table", "beats", "-o", "beats.csv")
    run("export", "1", "-o", "out.hea")
    assert {row["label"] for row in read_csv("beats.csv")} == {"Q"}
    assert set(wfdb.rdann("out", "qrs").symbol) == {"N"}
    unchecked, without_ecg = read_csv("nights.csv")
    names = list(unchecked)
    assert (names.index("ahi_low"), names.index("breathing_rate_bpm_against_usual")) == (25, 63)
    assert {unchecked[name] for name in names if name.startswith("rhythm_")} == {""}
    assert (without_ecg["rhythm_pause_count"], without_ecg["rhythm_irregular_min"]) == ("", "0.0")
