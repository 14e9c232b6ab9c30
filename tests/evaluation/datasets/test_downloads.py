"""The databases as PhysioNet publishes them, and protocols on only some of them."""

import csv
import json
import os
import shutil

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze, load_model
from monitor.errors import InputError
from monitor.evaluation.datasets import databases, ecg_records
from monitor.evaluation.datasets.folders import Folders
from monitor.evaluation.datasets.spo2_traces import apnea_ecg_spo2
from monitor.evaluation.protocols.beats import count_matches
from monitor.formats import list_recordings
from monitor.training import cache
from tests.evaluation.databases import (
    MINUTES,
    ecg_of,
    write_apnea_ecg_record,
    write_databases,
    write_published_ucddb,
    write_signals,
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    data = write_databases(tmp_path_factory.mktemp("databases"))
    folder = data / "apnea-ecg"
    write_apnea_ecg_record(folder, "c02", simulate_sleeper(60 * MINUTES, 7, apnea_share=0))
    with (folder / "additional-information.txt").open("a") as file:
        file.write("\nc02\t40\t0\t0\t0\t0\t0\t0\t33\tF\t160\t60")
    for path in folder.glob("x*.apn"):
        path.unlink()
    return data


@pytest.fixture
def own(made, tmp_path):
    """A copy of one database, to change."""
    return lambda name: shutil.copytree(made / name, tmp_path / "DATA" / name)


def json_of(result):
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    "place",
    [
        ".",
        "ucddb",
        "st-vincents-university-hospital-university-college-dublin-sleep-apnea-database-1.0.0/files",
        "physionet.org/files/ucddb/1.0.0",
        "ucddb/physionet.org/files/ucddb/1.0.0",
    ],
)
def test_a_database_is_found_however_it_was_unpacked(tmp_path, place):
    (tmp_path / place).mkdir(parents=True, exist_ok=True)
    (tmp_path / place / "ucddb002_respevt.txt").touch()
    assert Folders(tmp_path).find("ucddb") == tmp_path / place


def test_another_database_with_the_same_record_names_is_not_taken_for_mitdb(tmp_path):
    for name in "ltafdb", "mit-bih-arrhythmia-database-1.0.0":
        (tmp_path / name).mkdir()
        (tmp_path / name / "100.atr").touch()
    assert Folders(tmp_path).find("mitdb").name.startswith("mit-bih")


def test_ucddb_is_read_as_published_and_left_as_it_was(tmp_path):
    sleeper = write_published_ucddb(tmp_path / "ucddb", {"ucddb002": 23})["ucddb002"]
    before = sorted((tmp_path / "ucddb").iterdir())
    (night,) = databases.ucddb(tmp_path / "ucddb")
    assert night.ahi == 23
    assert count_matches(night.beat_times_s, sleeper.beat_times_s) >= len(sleeper.beat_times_s) - 3
    assert night.scoring.events_s[:, 0] == pytest.approx(np.array(sleeper.apneas_s)[:, 0], abs=1)
    assert night.scoring.events_s.max() > 600  # Past midnight.
    assert sorted((tmp_path / "ucddb").iterdir()) == before

    (tmp_path / "ucddb" / "SubjectDetails.xls").write_text("damaged")
    (tmp_path / "ucddb" / "ucddb003_respevt.txt").touch()
    data = Folders(tmp_path / "ucddb")
    assert [night.ahi for night in databases.ucddb(data)] == [len(sleeper.apneas_s) * 60 / 12]
    assert all(words in " ".join(data.notes) for words in ("our detector", "counted", "ucddb003"))


def test_found_beats_are_kept_until_the_file_or_the_detector_changes(tmp_path, monkeypatch, caplog):
    write_published_ucddb(tmp_path, {"ucddb002": 23, "ucddb003": 5}, minutes=3)
    path, other = tmp_path / "ucddb002.rec", tmp_path / "ucddb003.rec"
    caplog.set_level("INFO", "monitor")

    def is_found_afresh():
        caplog.clear()
        assert len(ecg_records.found_beats(path)) > 150
        return "Finding" in caplog.text

    assert [is_found_afresh(), is_found_afresh()] == [True, False]
    (kept,) = (tmp_path / "cache" / "beats").iterdir()
    kept.write_bytes(kept.read_bytes()[:100])
    assert [is_found_afresh(), is_found_afresh()] == [True, False]
    monkeypatch.setattr(cache, "code_digest", lambda: "another release")
    assert [is_found_afresh(), is_found_afresh()] == [True, False]
    status = path.stat()
    path.write_bytes(other.read_bytes())
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert is_found_afresh()
    monkeypatch.setenv("APNEA_MONITOR_CACHE", str(other))
    assert is_found_afresh()
    assert "cannot keep beats" in caplog.text


def test_slpdb_gives_sleep_ecg_and_its_own_beats(run, own):
    folder, sleeper = own("slpdb"), simulate_sleeper(60 * MINUTES, 11)
    breathing = np.sin(np.arange(250 * 60 * MINUTES) / 250 * np.pi / 2)
    write_signals(folder, "slp01a", 250, {"ECG": ecg_of(sleeper, 250, MINUTES), "Resp (sum)": breathing})
    stretches = databases.sleep_ecg(folder)
    assert np.concatenate([one.labels(30) for one in stretches]).tolist() == sleeper.is_apnea(30).tolist()
    assert ecg_records.read_signal(stretches[1].ecg, 2)[0] == pytest.approx(
        breathing[150_000:300_000], abs=1e-3
    )
    result = json_of(run("evaluate", "raw-ecg", folder, "--json"))
    assert result["rows"][1]["same_verdict_pct"] > 90
    assert "cut from slpdb" in result["notes"][-1]

    (folder / "slp01a.ecg").unlink()
    (night,) = databases.slpdb(folder)
    assert count_matches(night.beat_times_s, sleeper.beat_times_s) >= len(sleeper.beat_times_s) - 3


def test_the_breathing_records_of_apnea_ecg_give_spo2_and_are_no_nights(own):
    folder, spo2 = own("apnea-ecg"), 90.0 + np.arange(60 * MINUTES) % 9
    write_signals(
        folder, "a01r", 100, {"Resp C": np.sin(np.arange(100 * len(spo2))), "SpO2": spo2.repeat(100)}
    )
    signals = [(folder / f"{name}.hea").read_text().partition("\n")[2] for name in ("a01", "a01r")]
    (folder / "a01er.hea").write_text(f"a01er 3 100 {100 * len(spo2)}\n{''.join(signals)}")
    for name in "a01r.apn", "a01er.apn", "notes.txt", "RECORDS":
        shutil.copyfile(folder / "a01.apn", folder / name)
    nights = databases.learning_set(folder)
    assert [night.name for night in nights] == ["a01", "a02", "a03", "c01", "c02"]
    assert apnea_ecg_spo2(folder, nights)[nights[0]] == pytest.approx(spo2)
    listed = {path.name for path in list_recordings(folder)}
    assert listed == {"a01", "a01er", "a02", "a03", "c01", "c02", "x01", "x02"}


def test_the_test_labels_may_come_as_the_challenges_answers(own):
    folder = own("apnea-ecg")
    with pytest.raises(InputError, match="event-2-answers"):
        databases.withheld_set(folder)
    (folder / "event-2-answers").write_text(f"x01\r\n 0 {'N' * 59}A\r\n 1 AN\r\n\r\nx09\r\n 0 A\r\n")
    data = Folders(folder)
    (night,) = databases.withheld_set(data)
    assert night.labels(60).tolist() == [0] * 59 + [1, 1, 0]
    assert "x02" in data.notes[0]


@pytest.mark.parametrize(
    ("args", "missing"),
    [
        (["subjects", "--recipe", "paper"], ["ucddb", "slpdb", "hugcdn2014-oxi"]),
        (
            ["later-nights", "--recipe", "paper"],
            ["ucddb", "slpdb", "hugcdn2014-oxi", "apnea-ecg test labels"],
        ),
        (["unknown"], ["mitdb", "nstdb"]),
        (["--method", "hilbert"], ["apnea-ecg test labels"]),
    ],
)
def test_a_protocol_runs_on_apnea_ecg_alone_and_says_what_it_lacked(run, made, args, missing):
    result = json_of(run("evaluate", *args, made / "apnea-ecg", "--json"))
    assert result["rows"]
    assert [entry["database"] for entry in result["missing"]] == missing
    assert all("https://" in note for note in result["notes"][-len(missing) :])


def test_the_methods_are_compared_on_what_is_there_beside_always_normal(run, made):
    result = json_of(run("evaluate", "--method", "all", made / "apnea-ecg", made / "ucddb", "--json"))
    normal_pct = 100 * np.mean(databases.ucddb(made)[0].labels(60) == 0)
    assert {(row["data"], row["always_normal_pct"]) for row in result["rows"]} == {("ucddb", normal_pct)}
    assert [entry["database"] for entry in result["missing"]] == ["apnea-ecg test labels", "sleep-ecg"]


def test_no_ahi_is_made_up_by_a_model_that_met_none(run, made):
    result = json_of(
        run("evaluate", "databases", made / "ucddb", made / "slpdb", "--recipe", "paper", "--json")
    )
    assert {one["record"]: one["ahi"] is None for one in result["records"]}["ucddb002"]
    assert "ucddb" not in [row["ahi_estimates"] for row in result["estimates"]]


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        (["databases"], "needs two"),
        (["oxygen"], "doi.org"),
        (["raw-ecg"], "physionet:slpdb"),
        (["test-set"], "event-2-answers"),
        (["--method", "all"], "test labels or ucddb or sleep-ecg"),
        (["--method", "wavelet"], "physionet:ucddb"),
    ],
)
def test_a_protocol_that_cannot_run_says_what_to_get(run, made, args, advice):
    result = run("evaluate", *args, made / "apnea-ecg")
    assert (result.returncode, result.stdout) == (2, "")
    assert advice in result.stderr.splitlines()[-1]


def test_a_model_of_one_database_says_so_and_gives_a_nights_result(run, made):
    lines = run("fit", made / "apnea-ecg", "--output", "one.model").stdout
    assert all(words in lines for words in ("Missing: ucddb", "no oxygen part"))
    model = load_model("one.model")
    assert model.name == "rhythm model of apnea-ecg"
    assert model.trained_on == "5 nights of 4 people from apnea-ecg"
    assert (model.provenance.is_standard_corpus, model.provenance.sites) == (False, ("apnea-ecg",))
    np.savetxt("night_beats.txt", simulate_sleeper(4.5 * 3600, 3, apnea_share=0.7).beat_times_s, "%.3f")
    night = analyze("night_beats.txt", model)
    assert night.screening == "likely"
    assert 0 < night.ahi_range[0] < night.ahi < night.ahi_range[1]


def test_all_seventy_real_records_fall_into_the_known_people(recordings):
    with (recordings / "apnea-ecg" / "subjects.csv").open() as file:
        listed = {row["record"]: row["subject"] for row in csv.DictReader(file)}
    ours = {
        name: subject for name, (subject, _) in databases.apnea_ecg_details(recordings / "apnea-ecg").items()
    }
    assert ours.keys() == listed.keys()
    assert (
        len({(ours[name], listed[name]) for name in listed})
        == len({*ours.values()})
        == len({*listed.values()})
    )
