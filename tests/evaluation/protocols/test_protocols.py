import csv
import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze, load_model
from monitor.evaluation.datasets import databases
from monitor.evaluation.judging import Judged, tables
from monitor.training.labelled_night import PATIENT
from tests.evaluation.databases import MINUTES, write_databases


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_databases(tmp_path_factory.mktemp("databases"))


@pytest.fixture
def evaluate(run, data):
    def rows_of(*args):
        result = run("evaluate", *args, data, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)["rows"]

    return rows_of


def test_the_tables_count_outcomes_errors_and_ranges_by_the_scored_ahi(data):
    judged = Judged.of(databases.training_nights(data)[0], load_model())

    def result(scored, screening, ahi, ahi_range, group=None):
        night = replace(judged.night, screening=screening, ahi=ahi, ahi_range=ahi_range)
        return replace(judged, record=replace(judged.record, ahi=scored, group_ahi=group), night=night)

    results = [
        result(40, "unlikely", 2, (0, 18)),
        result(15, "likely", 21, (3, 50)),
        result(None, "unclear", 9, (0, 30), group=(25, math.inf)),
        result(5, None, None, None),
    ]
    found = tables({}, {"all": results})
    columns = ("scored_ahi", "unlikely", "unclear", "likely", "no_outcome")
    assert [[row[key] for key in columns] for row in found["outcomes"]] == [
        ["15 or more", 1, 1, 1, 0],
        ["5 to 15", 0, 0, 0, 1],
    ]
    (row,) = found["estimates"]
    assert (row["in_range_pct"], row["own_in_range_pct"], row["mean_error"]) == (66.67, 50, -16)
    assert (row["bias"], row["mean_absolute_error"], row["mean_size_of_error"]) == (-16, 22, 22)


def test_the_real_training_nights_hold_las_palmas_and_no_night_twice(recordings):
    counts = Counter(night.database for night in databases.training_nights(recordings))
    assert counts == {"apnea-ecg": 34, "ucddb": 25, "slpdb": 16, "hugcdn2014-oxi": 42}


def test_the_test_set_is_split_into_known_and_new_people(evaluate):
    sizes = {row["group"]: row["minutes"] for row in evaluate()}
    assert sizes == {"all": 2 * MINUTES, "people in the learning set": MINUTES, "new people": MINUTES}


@pytest.mark.parametrize("protocol", ["subjects", "databases"])
def test_every_training_night_is_held_out_once(evaluate, protocol):
    rows = evaluate(protocol)
    assert {row["group"]: row["nights"] for row in rows} == {"apnea-ecg": 4, "ucddb": 1, "slpdb": 1}
    assert all(row["accuracy_pct"] > 80 for row in rows)


@pytest.mark.parametrize(("protocol", "nights"), [("later-nights", 2), ("personal-delay", 1)])
def test_only_later_nights_are_tested(evaluate, protocol, nights):
    assert [row["nights"] for row in evaluate(protocol, "--recipe", "paper")] == [nights, nights]


def test_the_papers_table_stands_beside_its_published_figures(run, data):
    lines = run("evaluate", "paper", data).stdout.splitlines()
    assert [line.split()[-2:] for line in lines if "shuffled folds " in line] == [
        ["94.1", "0.88"],
        ["94.5", "0.89"],
    ]


def test_the_delay_sweep_is_drawn(evaluate, tmp_path):
    assert {row["delay_epochs"] for row in evaluate("delay", "--plot", "sweep.png")} >= {-3, 0, 3}
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_fit_makes_a_model_for_the_window_settings(run, data, tmp_path):
    (tmp_path / "mine.toml").write_text("[window]\nepoch_s = 60\nwindow_epochs = 3\ndelay_epochs = 1\n")
    assert run("fit", data, "--output", "mine.model", "--config", "mine.toml").returncode == 0
    assert load_model("mine.model").verdict_delay_s == 120
    assert len(analyze(data / "apnea-ecg" / "x01", "mine.model").epochs) == MINUTES
    result = run("analyze", data / "apnea-ecg" / "x01", "--model", "mine.model", "--config", "mine.toml")
    assert "the model in mine.model" in result.stderr
    assert "warning" not in result.stderr


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        (["evaluate", "."], "holds no apnea-ecg"),
        (["evaluate", "paper"], "needs a folder"),
        (["evaluate", "papre", "."], "not a protocol"),
        (["evaluate", "paper", ".", "--invert"], "does not apply"),
        (["evaluate", "delay", ".", "--plot", "a.txt"], ".png"),
        (["fit", ".", "--output", "no/such/folder"], "cannot write"),
    ],
)
def test_a_mistake_gets_one_line(run, args, advice):
    result = run(*args)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert advice in result.stderr


def test_the_real_records_are_grouped_into_the_known_people(recordings):
    with (recordings / "apnea-ecg" / "subjects.csv").open() as file:
        listed = {row["record"]: row["subject"] for row in csv.DictReader(file)}
    names = ("a05", "a10", "a11", "c05", "c06", "x07", "x34")
    nights = databases.apnea_ecg(recordings, names.__contains__)
    assert (
        len({(night.subject, listed[night.name]) for night in nights})
        == len({n.subject for n in nights})
        == 3
    )


def test_real_apnea_is_found_from_raw_ecg(recordings):
    night = analyze(recordings / "apnea-ecg-excerpts" / "a1.edf")
    assert night.apnea_min >= 0.9 * 20


@pytest.mark.parametrize(("record", "share"), [("mitdb/221", 0.9), ("mitdb/210", 0.9), ("nstdb/em", 0.95)])
def test_real_fibrillation_and_noise_are_unknown(recordings, record, share):
    epochs = analyze(recordings / record).epochs
    assert sum(epoch.label == "unknown" for epoch in epochs) >= share * len(epochs)


def test_the_home_protocols_count_every_night(evaluate, data):
    for folder, name, hours in (("asleep", "N1.txt", 5), ("holter", "nsr001.txt", 13)):
        (data / "healthy" / folder).mkdir(parents=True, exist_ok=True)
        times_s = simulate_sleeper(3600 * hours, apnea_share=0).beat_times_s
        np.savetxt(data / "healthy" / folder / name, times_s, "%.3f")
    rows = evaluate("healthy")
    assert [(row["nights"], row["unlikely"]) for row in rows] == [(1, 1), (1, 1)]
    rows = [row for row in evaluate("intervals") if row["scored_ahi"] == PATIENT]
    assert [row["nights"] for row in rows] == [4] * 8
    assert [row["nights"] for row in evaluate("days")] == [0] * 3  # Forty minutes have no outcome to keep.


def test_the_rhythm_protocol_counts_the_nights_whose_doubled_beats_were_mended(run, tmp_path):
    result = run("evaluate", "rhythm", write_databases(tmp_path), "--json")
    rows = json.loads(result.stdout)["doubled"]
    mended = {row["doubled_beats"]: row["mended"] for row in rows if row["scored_ahi"] == PATIENT}
    assert (len(mended), mended["none"], mended["10% of T waves counted"]) == (7, 0, 4)
