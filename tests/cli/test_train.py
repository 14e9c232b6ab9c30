import json

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze, load_model
from tests.evaluation.databases import clock, write_apnea_ecg_record

SLEEPER = simulate_sleeper(3 * 3600, seed=5)


@pytest.fixture
def record(tmp_path):
    write_apnea_ecg_record(tmp_path, "night", SLEEPER)
    return tmp_path / "night"


def write_events(path, shift_s=0, as_time=round):
    rows = [f"{as_time(onset_s + shift_s)},{end_s - onset_s:.0f}" for onset_s, end_s in SLEEPER.apneas_s]
    path.write_text("\n".join(["onset,duration", *rows]))
    return path


def trained(run, *args):
    result = run("train", "--subject", "Zoë", *args, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_trained_model_is_used_for_that_subject_alone_and_says_so(run, record):
    result = run("train", "--subject", "Zoë", record, "--output", "zoe.model")
    assert (
        f"{analyze(record).assessed_min:.0f} scored minutes, {SLEEPER.is_apnea(60).sum()} of them apnea"
        in result.stdout
    )
    assert "that it did not learn from" in result.stdout
    own, other = (run("analyze", record, "--subject", name, "--json") for name in ("Zoë", "Sam"))
    assert "trained for Zoë" in own.stderr
    assert json.loads(own.stdout)["model"] == load_model("zoe.model").name == "Zoë's own"
    assert json.loads(other.stdout)["model"] == load_model().name


def test_a_forgotten_model_is_no_longer_used(run, record):
    trained(run, record)
    assert run("train", "--subject", "Zoë", "--forget").returncode == 0
    assert (
        json.loads(run("analyze", record, "--subject", "Zoë", "--json").stdout)["model"] == load_model().name
    )


def test_an_offset_puts_a_shifted_scoring_right(run, record, tmp_path):
    right = trained(run, record, "--scoring", write_events(tmp_path / "a.csv"))
    assert trained(run, record, "--scoring", write_events(tmp_path / "b.csv", 900), "--offset", -900) == right
    assert right["held_out_after_pct"] > 90


def test_clock_times_are_aligned_across_midnight(run, record, tmp_path):
    scoring = write_events(tmp_path / "clock.csv", 23 * 3600, clock)
    assert trained(run, record, "--scoring", scoring, "--start", "23:00")["held_out_after_pct"] > 90


def test_a_stored_night_trains_only_its_own_subject(run, record):
    run("analyze", record, "--save", "--subject", "Zoë")
    assert trained(run, "--night", 1, "--scoring", f"{record}.apn") == trained(run, record)
    assert "is of Zoë" in run("train", "--subject", "Sam", "--night", 1, "--scoring", f"{record}.apn").stderr


def test_a_scoring_that_the_heart_knows_nothing_of_is_warned_about(run, record, tmp_path):
    onsets_s = 60 * np.flatnonzero(np.random.default_rng(0).random(180) < 0.3)
    (tmp_path / "other.csv").write_text("onset,duration\n" + "".join(f"{onset},20\n" for onset in onsets_s))
    assert (
        "says little about this scoring"
        in run("train", "--subject", "a", record, "--scoring", "other.csv").stderr
    )


def test_a_scoring_that_is_all_events_is_counted_aloud_and_needs_confirming(run, record, tmp_path, data_dir):
    (tmp_path / "all.csv").write_text("".join(f"{onset},30\n" for onset in range(0, 3 * 3600, 30)))
    refusal = run("train", "--subject", "Zoë", record, "--scoring", "all.csv")
    assert (refusal.returncode, data_dir.exists()) == (2, False)
    assert "360 rows (no type given 360). Left out, none." in refusal.stderr
    assert "--confirm-scoring" in refusal.stderr.splitlines()[-1]
    assert trained(run, record, "--scoring", "all.csv", "--confirm-scoring")["apnea_min"] > 170


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        ([], "nothing to train on"),
        (["night", "night", "--scoring", "night.apn"], "once for each"),
        (["night", "--offset", "100000"], "scored and assessable"),
        (["night", "--scoring", "missing.csv"], "missing.csv"),
        (["--night", "7"], "7"),
        (["--forget"], "no model of their own"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_stored(run, record, data_dir, args, advice):
    result = run("train", "--subject", "Zoë", *args)
    assert result.returncode == 2
    assert advice in result.stderr.splitlines()[-1]
    assert not data_dir.exists()


def test_other_window_settings_apply_with_a_warning(run, record, tmp_path):
    (tmp_path / "mine.toml").write_text("[window]\nepoch_s = 60\nwindow_epochs = 5\ndelay_epochs = 1\n")
    result = run("analyze", record, "--config", "mine.toml", "--json")
    assert "verdicts come 180 s later" in result.stderr
    labels = np.array([epoch["label"] == "apnea" for epoch in json.loads(result.stdout)["epochs"]])
    assert np.mean(labels == SLEEPER.is_apnea(60)) > 0.85


def test_the_papers_recipe_is_a_setting(run, record, tmp_path):
    (tmp_path / "paper.toml").write_text('[model]\nrecipe = "paper"\n')
    assert (
        json.loads(run("analyze", record, "--config", "paper.toml", "--json").stdout)["model"]
        == "paper population"
    )


def test_a_model_that_did_no_better_is_called_so(run, record, tmp_path):
    """The population model's own verdicts leave nothing to learn."""
    is_apnea = [epoch.label == "apnea" for epoch in analyze(record).epochs]
    rows = [f"{30 * index + 10},6" for index in np.flatnonzero(is_apnea)]
    (tmp_path / "same.csv").write_text("\n".join(["onset,duration", *rows]))
    result = run("train", "--subject", "Zoë", record, "--scoring", tmp_path / "same.csv")
    assert "did no better" in result.stdout
    assert not trained(run, record, "--scoring", write_events(tmp_path / "late.csv", 600))["no_better"]
