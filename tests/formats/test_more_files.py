"""Layouts of other apps and devices, each made here from intervals and readings that are known."""

import csv
import os
import re
import struct
from datetime import datetime, time
from pathlib import Path

import numpy as np
import pytest

from monitor import analyze
from monitor.errors import InputError
from monitor.formats import open_recording, read_scoring
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.formats.text.notation import start_in_name
from tests.formats.made import INTERVALS_MS, START, at, samples, save

SPO2 = 96 - np.arange(4000) // 30 % 6
PULSE = 60 + np.arange(4000) // 7 % 9


def intervals_s(path, **hints):
    blocks = open_recording(path, **hints).blocks()
    return np.diff(np.concatenate([block.times_s for block in blocks]))


@pytest.mark.parametrize("per_second", [1000, 1024])
@pytest.mark.parametrize("pace", [1.03, 0.8, 0.45])
@pytest.mark.parametrize(
    ("header", "row", "between"),
    [
        ("", '{},Contact,,"{}"', ","),
        ("time,hr,rr", "{},{}", " "),
        ("time,hr,rr", "{},{}", ";"),
        ("time,hr,rr", "{},{}", ","),
        ("time,hr,rr,battery", '{},"[{}]",90', ", "),
        ("time;hr;rr", "{};{}", "|"),
    ],
)
def test_several_intervals_in_a_row(tmp_path, header, row, between, pace, per_second):
    ticks = np.rint(np.tile(INTERVALS_MS, 4) * pace * per_second / 1000).astype(int)
    seconds, separator = np.cumsum(ticks) // per_second, ";" if ";" in header else ","
    lines = [
        row.format(
            f"{at(second):%Y-%m-%d %H:%M:%S}{separator}{60 + second % 5}",
            between.join(map(str, ticks[seconds == second])),
        )
        for second in range(int(seconds[-1]) + 1)
    ]
    assert intervals_s(save(tmp_path, [header, *lines])) == pytest.approx(ticks / per_second)


@pytest.mark.parametrize("junk", [[1700000000, 0, 28, 14000000, 0, 26, 68000], [23000000], [27, 900000]])
@pytest.mark.parametrize("is_stamped", [False, True])
def test_corrupt_rows_add_no_time(tmp_path, junk, is_stamped):
    values = np.insert(INTERVALS_MS, 200, junk)
    stamps_s = np.insert(np.cumsum(INTERVALS_MS), 200, [INTERVALS_MS[:200].sum()] * len(junk)) / 1000
    lines = [
        f"{at(stamp_s)}," * is_stamped + str(value) for stamp_s, value in zip(stamps_s, values, strict=True)
    ]
    recording = open_recording(save(tmp_path, ["time," * is_stamped + "rr", *lines]))
    assert recording.duration_s == pytest.approx(INTERVALS_MS.sum() / 1000, abs=0.1)
    assert any("corrupt" in warning for warning in recording.warnings) != is_stamped


def test_one_long_interval_is_still_a_pause(tmp_path):
    path = save(tmp_path, ["rr", *map(str, np.insert(INTERVALS_MS, 200, 1_200_000))])
    assert open_recording(path).duration_s == pytest.approx(INTERVALS_MS.sum() / 1000 + 1200)


def test_suuntos_intervals_follow_its_table_of_points(tmp_path):
    points = [f"POINT,17.03.2024,23:59.45,{number},0,0,61" for number in range(3000)]
    lines = ["[HEADER]", "INTERVAL=10", "STARTTIME=17.03.2024 23:59.45", "[POINTS]", *points, "[CUSTOM1]"]
    path = save(tmp_path, [*lines, *map(str, INTERVALS_MS)], "move.sdf", newline="\r\n")
    assert open_recording(path).started_at == START
    assert intervals_s(path) == pytest.approx(INTERVALS_MS / 1000)


@pytest.mark.parametrize(
    "line",
    [
        *("Fs: 2.5e+02", "fs = 2.500000E+002", "Sample rate: 2,5e2 Hz", "# 2.5e+02 Hz", "Fs: 25.e1"),
        *("Sampling interval: 4e-3 s", "Sample period: 4.0E+00 ms", "Sampling interval: .004 s"),
    ],
)
def test_a_stated_rate_in_any_notation(tmp_path, line):
    path = save(tmp_path, [line, "ecg", *(f"{value:.3f}" for _, value in samples(250))])
    assert open_recording(path).sample_rate_hz == pytest.approx(250)


@pytest.mark.parametrize("rate", ["1,000.0", "1.000,00", "1 000", "1e3"])
def test_a_stated_rate_with_a_thousands_mark(tmp_path, rate):
    path = save(tmp_path, [f"Sample rate: {rate} Hz", "ecg", *(f"{value:.3f}" for _, value in samples(1000))])
    assert open_recording(path).sample_rate_hz == 1000


def test_bare_intervals_with_a_run_of_early_beats(tmp_path):
    rng = np.random.default_rng(0)
    values = np.rint(950 + 40 * np.sin(np.arange(2500) / 9) + rng.normal(0, 12, 2500)).astype(int)
    for place in range(60, 1000, 90):
        values[place : place + 3] += [-250, 60, 200]
    assert intervals_s(save(tmp_path, list(map(str, values)))) == pytest.approx(values / 1000)


def test_any_40_minutes_of_a03_open_as_bare_intervals(tmp_path, recordings):
    values = np.rint(1000 * intervals_s(recordings / "apnea-ecg" / "a03", kind="beats")).astype(int)
    for first_s in range(0, 28_000, 600):
        part = values[slice(*np.cumsum(values).searchsorted([1000 * first_s, 1000 * (first_s + 2400)]))]
        assert len(intervals_s(save(tmp_path, list(map(str, part))))) == len(part), first_s


def test_a_workouts_heart_rates_are_refused_as_that(tmp_path):
    rows = (f"{at(s):%H:%M:%S},{120 + s % 9},{4 + s % 7 / 10},{6.1 * s:.1f}" for s in range(20, 900))
    with pytest.raises(InputError, match="heart rate only"):
        open_recording(save(tmp_path, ["Time,HR (bpm),Speed (mi/h),Distances (ft)", *rows]))


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("2024-03-18 23-00-00.txt", "2024-03-18 23:00:00"),
        ("Polar_H10_8C4E5023_20240318_230510_RR.txt", "2024-03-18 23:05:10"),
        ("rr 2024-03-18T23.05.csv", "2024-03-18 23:05:00"),
        ("18.03.2024 23-05.txt", "2024-03-18 23:05:00"),
        ("HRV 2024-03-18 at 11.05.10 PM.txt", "2024-03-18 23:05:10"),
        ("night-12-2024-03-18.csv", None),
        ("2024-03-18 (2).txt", None),
        ("2024-13-18 23-00-00.txt", None),
        ("1710799200000.txt", None),
    ],
)
def test_a_start_in_a_files_name(name, start):
    assert start_in_name(name) == (start and datetime.fromisoformat(start))


def test_a_files_own_start_wins_over_its_name(tmp_path):
    lines, name = ["rr", *map(str, INTERVALS_MS)], "2024-01-02 22-00-00.txt"
    assert open_recording(save(tmp_path, lines, name)).started_at == datetime(2024, 1, 2, 22)
    assert open_recording(save(tmp_path, [f"Start: {START}", *lines], name)).started_at == START


@pytest.mark.parametrize(("saved", "day"), [("06:20", 17), ("22:45", 17), ("05:00", 16)])
def test_a_bare_time_is_the_last_that_lets_the_night_end_before_it_was_saved(tmp_path, saved, day):
    path = save(tmp_path, ["rr", *map(str, np.tile(INTERVALS_MS, 100))])  # Eight hours.
    os.utime(path, (0, datetime.fromisoformat(f"2024-03-18 {saved}").timestamp()))
    assert open_recording(path, started_at=time(22, 30)).started_at == datetime(2024, 3, day, 22, 30)


@pytest.mark.parametrize("step_s", [1, 4])
@pytest.mark.parametrize(
    "clock",
    [
        lambda s: f"{s // 60:02}:{s % 60:02}",
        lambda s: f"{(s // 60 + 37) % 60:02}:{s % 60:02}",
        lambda s: f"{s // 60}:{s % 60:02}" if s < 3600 else f"1:{s // 60 - 60:02}:{s % 60:02}",
    ],
)
def test_an_oximeters_times_in_minutes_and_seconds(tmp_path, clock, step_s):
    rows = (f"{clock(second)},{PULSE[second]},{SPO2[second]},good" for second in range(0, len(SPO2), step_s))
    oximetry = open_oximetry(save(tmp_path, ["Length 66:40", "Time,HR,SpO2,Signal", *rows]))
    assert (oximetry.started_at, oximetry.warnings) == (None, ())
    assert oximetry.spo2.tolist() == np.repeat(SPO2[::step_s], step_s).tolist()


def test_a_days_readings_a_minute_apart_are_not_taken_for_seconds(tmp_path):
    rows = (f"{at(60 * minute - 7200):%H:%M},{PULSE[minute]},{SPO2[minute]}" for minute in range(1440))
    with pytest.raises(InputError, match="every 60 s"):
        open_oximetry(save(tmp_path, ["Time,HR,SpO2", *rows]))


@pytest.mark.parametrize("perfusion", [b"", b"\x20\x01"])
def test_a_contecs_own_file(perfusion):
    head = struct.pack("<H", 500).ljust(700, b"\0") + struct.pack(
        "<7I", *START.timetuple()[:6], len(SPO2) + 1
    )
    readings = [*zip(SPO2.tolist(), PULSE.tolist(), strict=True), (127, 255)]
    (path := Path("a.SpO2")).write_bytes(head + b"".join(perfusion + bytes(pair) for pair in readings))
    oximetry = open_oximetry(path)
    assert (oximetry.started_at, np.isnan(oximetry.spo2[-1])) == (START, True)
    assert (oximetry.spo2[:-1].tolist(), oximetry.pulse_bpm[:-1].tolist()) == (SPO2.tolist(), PULSE.tolist())
    with pytest.raises(InputError, match="--oximeter"):
        open_recording(path)


@pytest.mark.parametrize(
    "data", [b"no numbers\n", bytes(range(256)) * 9, b"MATLAB 5", b"ANN  1.0", b"%PDF-1.4"]
)
def test_an_error_about_an_oximeters_file_advises_no_ecg(data):
    Path("ring").write_bytes(data)
    with pytest.raises(InputError, match="oximeter's own export") as refusal:
        open_oximetry("ring")
    assert "ECG" not in str(refusal.value)


def test_a_binary_file_that_could_be_utf_16_is_not_taken_for_text():
    Path("ring").write_bytes(
        bytes([96, 60, 0, 0, 0, 95, 61, 0, 0, 0, 97, 62, 0, 1, 0, 98, 63, 0, 0, 0]) * 400
    )
    with pytest.raises(InputError, match="is not text"):
        open_oximetry("ring")


def test_a_philips_scoring():
    events = [
        ("ObstructiveApnea", 60.5, 14),
        ("RelativeDesaturation", 80, 9),
        ("Hypopnea", 200, 20),
        ("RERA", 300, 9),
    ]
    Path("a.rml").write_text(
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><Acquisition><Sessions><Session>'
        f"<RecordingStart>{START.isoformat()}</RecordingStart><Duration>900</Duration></Session></Sessions>"
        "</Acquisition><ScoringData><Events>"
        + "".join('<Event Type="{}" Start="{}" Duration="{}"/>'.format(*event) for event in events)
        + "</Events></ScoringData></PatientStudy>"
    )
    scoring = read_scoring("a.rml")
    assert (scoring.events_s.tolist(), scoring.scored_s.tolist()) == ([[60.5, 74.5], [200, 220]], [[0, 900]])
    assert scoring.origin == START


@pytest.mark.parametrize("folder", ["userfiles-2", "userfiles-3"])
def test_real_users_other_files_give_the_expected_results(recordings, zone, folder):
    zone("America/New_York")
    with (recordings / folder / "expected.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] != "recording"]
    assert len(rows) >= 4
    for row in rows:
        path = recordings / folder / row["file"]
        if row["kind"] == "scoring":
            assert len(read_scoring(path).events_s) == int(row["events"]), path.name
        elif row["kind"] == "oximetry":
            assert len(open_oximetry(path).spo2) == pytest.approx(int(row["duration_s"]), rel=0.01), path.name
        else:
            with pytest.raises(InputError, match=r"heart rate only|_EVE\.edf"):
                (read_scoring if path.suffix == ".edf" else open_recording)(path)


def test_the_fourth_set_of_users_files_gives_the_expected_results(recordings, zone):
    zone("UTC")
    folder = recordings / "userfiles-4"
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 23
    for row in rows:
        path, note = folder / row["file"], row["note"]
        if row["kind"] == "refused":
            with pytest.raises(InputError, match="is JSON" if "JSON" in note else "heart rate only"):
                open_recording(path)
            continue
        read = {"scoring": read_scoring, "oximetry": open_oximetry, "recording": open_recording}[row["kind"]]
        found = read(path)
        assert bool(found.warnings) == ("a warning is enough" in note), path.name
        if start := re.search(r"starts (\S+ [\d:]+)", note):
            assert f"{found.started_at:%Y-%m-%d %H:%M:%S}" == start[1], path.name
        if row["kind"] == "scoring":
            ahi = float(re.search(r"scored AHI ([\d.]+)", note)[1])
            assert (len(found.events_s), found.ahi) == (int(row["events"]), ahi), path.name
        elif row["kind"] == "oximetry":
            assert len(found.spo2) == int(row["duration_s"]), path.name
            if levels := re.search(r"median (\d+) and lowest (\d+)", note):
                assert np.nanpercentile(found.spo2, [50, 0]).tolist() == list(map(int, levels.groups())), (
                    path.name
                )
            else:
                assert np.count_nonzero(np.diff((found.spo2 < 93).astype(int)) > 0) == 240, path.name
        elif row["duration_s"] and not found.warnings:
            night = analyze(path)
            assert night.duration_s == pytest.approx(float(row["duration_s"]), rel=0.001), path.name
            assert night.median_hr_bpm == pytest.approx(float(row["median_hr_bpm"]), abs=3), path.name


def test_a_slow_heart_gets_its_caution_and_limb_movements_are_named(recordings, run):
    folder = recordings / "userfiles-4"
    assert "slow_heart" in [caution.code for caution in analyze(folder / "slow28.txt").cautions]
    assert run("analyze", str(folder / "plm-b01.txt"), "--report", "night.html").returncode == 0
    assert "limb movements" in Path("night.html").read_text(encoding="utf-8")
