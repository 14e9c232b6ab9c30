import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from firmware_sim.sleeper import simulate_sleeper
from monitor import load_model
from monitor.evaluation.datasets import databases as datasets
from monitor.evaluation.datasets.las_palmas import read_spo2
from monitor.evaluation.protocols.oxygen import oxygen_rows, training_spo2, with_oxygen
from monitor.hrv import FeatureSpec
from monitor.training.corpus import Corpus
from tests.evaluation.databases import MINUTES, write_databases

SHARES = {"C1": 0.0, "D1": 0.6, "D3": 0.5}
SECONDS = np.arange(60.0 * MINUTES)


def sleeper_of(name):
    return simulate_sleeper(60 * MINUTES, 20 + list(SHARES).index(name), apnea_share=SHARES[name])


def write_las_palmas(folder, name):
    sleeper, (rr_ms, spo2) = sleeper_of(name), np.empty((2, MINUTES), object)
    for minute in range(MINUTES):
        start_s, times_s = 60 * (minute - 2), sleeper.beat_times_s
        inside = (times_s[1:] >= start_s) & (times_s[1:] < start_s + 300)
        whole = slice(None if 2 <= minute < MINUTES - 2 else 0)
        rr_ms[minute] = 1000 * np.diff(times_s)[inside][whole]
        spo2[minute] = sleeper.spo2(start_s + np.arange(15_000) / 50)[whole]
    parts = {"RR": {"RR_notch_abs_pr_ada": rr_ms}, "SAT": {"SAT": spo2}}
    for part, content in {**parts, "LABELS": {"salida_man_1m": 1.0 * sleeper.is_apnea(60)}}.items():
        (folder / part).mkdir(parents=True, exist_ok=True)
        savemat(folder / part / f"{name}.mat", content)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    data = write_databases(tmp_path_factory.mktemp("databases"))
    for name in SHARES:
        write_las_palmas(data / "hugcdn2014-oxi", name)
    (data / "apnea-ecg-spo2").mkdir()
    for name in "a01", "x01":
        rows = np.column_stack([SECONDS, simulate_sleeper(60 * MINUTES, 0, apnea_share=0.7).spo2(SECONDS)])
        np.savetxt(
            data / "apnea-ecg-spo2" / f"{name}.csv", rows, "%.0f", ",", header="time_s,spo2", comments=""
        )
    return data


def test_spo2_is_read_on_the_clock_of_the_labels(data):
    spo2 = read_spo2(data / "hugcdn2014-oxi", "D1")
    assert np.isnan(spo2[:120]).all()
    assert spo2[120:-120] == pytest.approx(sleeper_of("D1").spo2(SECONDS + 0.5)[120:-120])


def test_a_person_left_out_leaves_no_trace_in_the_oxygen_part(data):
    nights, spec = datasets.training_nights(data)[2:], FeatureSpec("paper")
    corpus, rows = Corpus(nights, spec), oxygen_rows(training_spo2(data, nights, FeatureSpec()), spec)
    changed = {**rows, nights[-1]: rows[nights[-1]][::-1]}

    def digests(without):
        return {with_oxygen(corpus.fit(without), corpus, one, without).digest for one in (rows, changed)}

    assert (len(digests({nights[-1].subject})), len(digests(()))) == (1, 2)


def test_each_night_is_judged_with_and_without_spo2_and_no_test_record_is(run, data):
    result = run("evaluate", "oxygen", data, "--json")
    nights = {row["group"]: row["nights"] for row in json.loads(result.stdout)["rows"]}
    for signals in "beats alone", "with SpO2":
        assert [nights[f"{group}, {signals}"] for group in ("hugcdn2014-oxi", "apnea-ecg-spo2")] == [3, 1]


def test_fit_adds_the_oxygen_part_and_leaves_the_heart_as_it_is(run, data, tmp_path):
    shutil.copytree(data, tmp_path / "beats", ignore=shutil.ignore_patterns("SAT"))
    assert "no model will use SpO2" in run("fit", "beats", "--output", "heart.model").stderr
    assert run("fit", data, "--output", "both.model").returncode == 0
    both, heart = load_model("both.model"), load_model("heart.model")
    assert both.digest != heart.digest == replace(both, oxygen=None).digest
    assert (both.provenance.is_standard_corpus, both.provenance.is_adapted) == (True, False)


def test_pairings_take_each_nights_own_pulse_and_refuse_the_others(run, data):
    rows = json.loads(run("evaluate", "pairings", data, "--json").stdout)["rows"]
    assert {(row["pulse"], row["refused_pct"]) for row in rows} == {
        ("its own pulse", 0),
        ("another night's", 100),
    }


def test_an_oximeter_teaches_only_those_whose_oxygen_falls(run, data, monkeypatch):
    monkeypatch.setattr("monitor.training.oximeter_nights.LEAST_FALLS", 5)  # These nights last 40 minutes.
    records = json.loads(run("evaluate", "from-oximeter", data, "--json").stdout)["records"]
    by_name = {record["record"]: record for record in records}
    assert (by_name["C1"]["taught"], any(record["taught"] for record in records)) == (False, True)
    assert by_name["C1"]["personal_pct"] == by_name["C1"]["population_pct"]
