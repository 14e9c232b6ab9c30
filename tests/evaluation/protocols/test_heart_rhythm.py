import json
import shutil

import pytest

from monitor.arrhythmia.networks import BUNDLED

FILES = {
    "mitdb": ["201", "219", "233"],
    "svdb": ["851"],
    "nstdb": ["em", "119e24"],
    "afdb": ["04043"],
    "apnea-ecg": ["c02", "additional-information"],
}


@pytest.fixture
def few_records(recordings, tmp_path):
    for database, names in FILES.items():
        (folder := tmp_path / "few" / database).mkdir(parents=True)
        for path in (path for name in names for path in (recordings / database).glob(f"{name}.*")):
            shutil.copy(path, folder)
    return tmp_path / "few"


def test_each_finding_is_scored_against_its_annotations(run, few_records):
    shutil.rmtree(few_records / "apnea-ecg")
    result = json.loads(run("evaluate", "rhythm", few_records, "--json").stdout)
    wide = {row["database"]: row for row in result["rows"] if row["beats"] == "wide"}
    assert (wide["mitdb"]["annotated"], wide["mitdb"]["fitted_on"]) == (198 + 64 + 831, "svdb")
    assert wide["svdb"]["sensitivity_pct"] > 50
    assert [list(row.values()) for row in result["pauses"]] == [["mitdb", 3, 3, 3, 0], ["nstdb", 1, 0, 0, 0]]
    assert [(row["record"], row["caution"]) for row in result["records"]] == [("04043", "yes")]
    assert result["records"][0]["fibrillation_min"] == pytest.approx(133, abs=1)
    assert "sleep-ecg" in [one["database"] for one in result["missing"]]


def test_fit_writes_networks_like_the_bundled_ones(run, few_records, tmp_path):
    assert run("fit", "--rhythm", few_records, "--output", tmp_path / "own.json").returncode == 0
    own, bundled = (json.loads(path.read_bytes()) for path in (tmp_path / "own.json", BUNDLED))
    for name in ("wide", "irregular"):
        assert [len(layer) for layer in own[name]] == [len(layer) for layer in bundled[name]]
        assert own[name] != bundled[name]


def test_an_empty_folder_or_a_wrong_flag_is_refused_with_the_way_out(run, tmp_path):
    assert "physionet:mitdb" in run("evaluate", "rhythm", tmp_path).stderr
    refused = run("fit", "--rhythm", "--recipe", "paper", tmp_path, "--output", "own.json")
    assert "Leave out --method and --recipe" in refused.stderr
