import json

import numpy as np
import pytest

from monitor.evaluation.datasets.las_palmas import read_spo2
from tests.evaluation.spo2_databases import SECONDS, sleeper_of, write_databases_with_spo2


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_databases_with_spo2(tmp_path_factory.mktemp("databases"))


def test_spo2_is_read_on_the_clock_of_the_labels(data):
    spo2 = read_spo2(data / "hugcdn2014-oxi", "D1")
    assert np.isnan(spo2[:120]).all()
    assert spo2[120:-120] == pytest.approx(sleeper_of("D1").spo2(SECONDS + 0.5)[120:-120])


def test_each_night_is_judged_with_and_without_spo2_and_no_test_record_is(run, data):
    result = run("evaluate", "oxygen", data, "--json")
    nights = {row["group"]: row["nights"] for row in json.loads(result.stdout)["rows"]}
    for signals in "beats alone", "with SpO2":
        assert [nights[f"{group}, {signals}"] for group in ("hugcdn2014-oxi", "apnea-ecg-spo2")] == [3, 1]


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
