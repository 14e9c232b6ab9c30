import json

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.methods import METHOD_NAMES
from monitor.methods.parameters import bundled_parameters, parameters_from_bytes


@pytest.fixture
def night(tmp_path):
    """Three hours of RR intervals, with the scored events beside them."""
    sleeper = simulate_sleeper(3 * 3600, seed=2)
    np.savetxt(
        tmp_path / "night.csv",
        1000 * np.diff(sleeper.beat_times_s, prepend=0),
        "%.1f",
        header="rr_ms",
        comments="",
    )
    events = "".join(f"{onset:.1f},{end - onset:.1f},Obstructive Apnea\n" for onset, end in sleeper.apneas_s)
    (tmp_path / "events.csv").write_text(f"onset,duration,event\n{events}")
    return sleeper


@pytest.fixture
def databases(recordings, tmp_path):
    """A folder with some of the real records, so that a protocol is quick."""

    def copy(database, *patterns):
        (tmp_path / "DATA" / database).mkdir(parents=True)
        for pattern in patterns:
            for path in (recordings / database).glob(pattern):
                (tmp_path / "DATA" / database / path.name).write_bytes(path.read_bytes())
        return tmp_path / "DATA"

    return copy


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_no_method_calls_an_excerpt_of_pure_apnea_normal(run, recordings, name):
    result = json.loads(
        run("analyze", recordings / "apnea-ecg-excerpts/a1.edf", "--method", name, "--json").stdout
    )
    assert result["method"] == name
    assert len(result["epochs"]) == 40
    assert result["assessed_min"] == 0 if name == "hilbert" else result["apnea_min"] >= 10


def test_coupling_on_beats_says_that_it_needs_ecg(run, night):
    result = run("analyze", "night.csv", "--method", "coupling")
    assert (result.returncode, result.stdout) == (2, "")
    assert "night.csv: coupling needs ECG" in result.stderr


def test_the_summary_says_why_there_is_no_ahi(run, night, data_dir):
    assert (
        "hilbert counts no events, so it gives no apnea-hypopnea index (AHI)"
        in run("analyze", "night.csv", "--method", "hilbert").stdout
    )
    assert not data_dir.exists()


def test_the_summary_says_why_time_went_unjudged(run, tmp_path):
    np.savetxt(
        tmp_path / "nap.csv",
        1000 * np.diff(simulate_sleeper(400).beat_times_s),
        "%.1f",
        header="rr_ms",
        comments="",
    )
    assert "too little signal for a 15-minute clip" in run("analyze", "nap.csv", "--method", "texture").stdout


@pytest.mark.parametrize("name", ["hilbert", "short-epoch", "texture", "wavelet"])
def test_trained_parameters_serve_their_subject_alone(run, night, name):
    assert (
        run("train", "--subject", "Zoë", "--method", name, "night.csv", "--scoring", "events.csv").returncode
        == 0
    )
    own, other = (
        json.loads(run("analyze", "night.csv", "--method", name, "--subject", subject, "--json").stdout)
        for subject in ("Zoë", "Ann")
    )
    assert (own["model"], other["model"]) == (f"{name} (1 scored night of Zoë)", f"{name} (bundled)")
    found = np.array([epoch["label"] == "apnea" for epoch in own["epochs"]])
    assert np.mean(found == night.is_apnea()[: len(found)]) > 0.8


def test_the_short_epoch_protocol_runs_on_the_papers_stretches(run, databases):
    data = databases("apnea-ecg", "a03.*", "b02.*", "additional*")
    rows = json.loads(run("evaluate", data, "--method", "short-epoch", "--json").stdout)["rows"]
    both = [row for row in rows if row["records"] == "both"]
    assert [row["epochs"] for row in both] == [600, 400, 200]  # 100 minutes.
    assert both[-1]["accuracy_pct"] == pytest.approx(95, abs=3)


def test_low_frequency_coupling_separates_real_apnea_from_quiet_sleep(run, recordings):
    rows = json.loads(run("evaluate", recordings, "--method", "coupling", "--json").stdout)["rows"]
    assert rows[0]["separates"] == "apnea from quiet sleep"
    assert rows[0]["auc"] > 0.85


def test_fit_rebuilds_the_bundled_parameters(run, recordings, tmp_path):
    assert run("fit", recordings, "--method", "coupling", "--output", "rebuilt.json").returncode == 0
    rebuilt = parameters_from_bytes("coupling", (tmp_path / "rebuilt.json").read_bytes())
    for name, values in bundled_parameters("coupling").arrays.items():
        assert rebuilt.arrays[name] == pytest.approx(values, abs=0.05)


def test_test_records_never_change_a_fit(run, databases, recordings, tmp_path):
    data = databases("apnea-ecg", "a05.*", "c01.*", "additional*")
    run("fit", data, "--method", "hilbert", "--output", "without.json")
    for path in (recordings / "apnea-ecg").glob("x01.*"):
        (data / "apnea-ecg" / path.name).write_bytes(path.read_bytes())
    run("fit", data, "--method", "hilbert", "--output", "with.json")
    assert (tmp_path / "with.json").read_bytes() == (tmp_path / "without.json").read_bytes()


@pytest.mark.parametrize("name", [*METHOD_NAMES, "all", "live-features"])
def test_a_folder_without_the_databases_gets_one_line(run, tmp_path, name):
    result = run("evaluate", tmp_path, "--method", name)
    assert result.returncode == 2
    assert "holds no" in result.stderr
