import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import monitor
from firmware_sim.sleeper import simulate_sleeper
from tests.evaluation.cohorts import APNEA, write_night

NIGHT, SCORING = "study/edfs/n1.txt", "study/annotations-events-nsrr/n1-nsrr.xml"
# The events reach 5 s into epochs 3 and 4, and 4 s into epoch 9. The last five minutes are not scored.
REFERENCE = [*["normal"] * 3, *["apnea"] * 2, *["normal"] * 5, "apnea", *["normal"] * 39, *[None] * 10]


@pytest.fixture(autouse=True)
def _study():
    beats_s = simulate_sleeper(1795, 3).beat_times_s
    write_night(Path("study"), "n1", beats_s, 1500, [(APNEA, 115, 10), (APNEA, 296, 20)])


def labels_in(column):
    return [label if isinstance(label, str) else None for label in column]


def test_the_named_features_are_those_that_gave_each_verdict():
    table, model = monitor.features(NIGHT), monitor.load_model()
    assert table.columns.is_unique
    assert labels_in(table.reference) == REFERENCE
    assert table.label.tolist() == [epoch.label for epoch in monitor.analyze(NIGHT).epochs]
    rows = table[table.attrs["features"]].to_numpy()
    assert [model.score(row) for row in rows] == pytest.approx(table.score.tolist(), abs=2e-4)


def test_a_night_gives_the_same_table_with_no_features_where_there_were_no_beats():
    night = monitor.analyze(NIGHT)
    pandas.testing.assert_frame_equal(monitor.features(night, scoring=SCORING), monitor.features(NIGHT))
    times_s = night.heartbeats.times_s
    table = monitor.features(
        monitor.analyze_beats(times_s[(times_s < 600) | (times_s > 900)]), monitor.load_model(recipe="paper")
    )
    assert table.shape == (60, 7 + 11)
    assert table.reference.isna().all()
    assert table.iloc[:, -1].isna().equals(table.label == "unknown")
    assert table.label[25] == "unknown"
    with pytest.raises(monitor.InputError, match="analyze_beats"):
        monitor.features(times_s)


def test_export_leaves_the_features_of_an_unknown_epoch_empty(run):
    times_s = monitor.analyze(NIGHT).heartbeats.times_s
    np.savetxt("holed.txt", times_s[(times_s < 600) | (times_s > 900)], "%.3f")
    run("analyze", "holed.txt", "--save", "--start", "2026-01-05 23:00")
    cells = run("export", "--table", "features", "-o", "-").stdout.splitlines()[26].split(",")
    assert (cells[2], set(cells[6:]), len(cells)) == ("unknown", {""}, 7 + 485)


def test_export_gives_that_table_and_a_trim_only_drops_its_rows(run):
    def exported():
        result = run("export", "--table", "features", "--scoring", SCORING, "-o", "f.csv", "--force")
        assert result.returncode == 0, result.stderr
        return pandas.read_csv("f.csv")

    run("analyze", NIGHT, "--save", "--start", "2026-01-05 23:00")
    table, whole = monitor.features(NIGHT), exported()
    assert list(whole) == list(table)
    assert labels_in(whole.reference) == REFERENCE
    assert whole.iloc[:, 7:].to_numpy() == pytest.approx(table.iloc[:, 7:].to_numpy(), rel=1e-3, abs=1e-4)
    assert run("nights", "trim", "last", "--from", "23:05").returncode == 0
    trimmed = exported()
    assert trimmed.start_s[0] == 0
    assert labels_in(trimmed.reference) == REFERENCE[10:]
    assert np.array_equal(trimmed.iloc[:, 7:], whole.iloc[10:, 7:])
    assert run("export", "--scoring", SCORING).returncode == 2


@pytest.mark.parametrize(
    "args",
    [
        f"{NIGHT} --scoring {SCORING}",
        f"{NIGHT} --scoring",
        f"--scoring {NIGHT}",
        "study --scoring",
        "--scoring study/edfs",
    ],
)
def test_analyze_adds_the_labels_and_the_agreement(run, args):
    night = json.loads(run("analyze", "--json", *args.split()).stdout)
    assert [epoch["reference"] for epoch in night["epochs"]] == REFERENCE
    found = np.array([epoch["score"] for epoch in night["epochs"][:50]]).reshape(-1, 2).mean(axis=1) > 0
    agreed = 100 * np.mean(found == np.isin(np.arange(25), [1, 2, 5]))
    figures = night["agreement"]
    assert (figures["minutes"], figures["scored_apnea_min"], figures["scored_ahi"]) == (25, 3, 4.8)
    assert figures["accuracy_pct"] == pytest.approx(agreed)
    assert f"{agreed:.1f}% of minutes" in run("analyze", *args.split()).stdout


def test_analyze_says_which_recording_has_no_scoring_and_changes_nothing_unasked(run):
    Path("study/edfs/n2.txt").write_text(Path(NIGHT).read_text())
    result = run("analyze", "study", "--scoring")
    assert (result.returncode, "n2.txt has no scoring" in result.stderr) == (0, True)
    assert "against its scoring" in result.stdout
    assert "put --scoring last" in run("analyze", "study", "--scoring", SCORING).stderr
    assert "reference" not in run("analyze", NIGHT, "--json").stdout
    moved = json.loads(run("analyze", NIGHT, "--json", "--offset", 60, "--scoring").stdout)
    assert [epoch["reference"] for epoch in moved["epochs"]] == [None, None, *REFERENCE[:-2]]


def test_a_scoring_that_cannot_be_aligned_costs_features_their_labels_and_saves_no_night(run, caplog):
    Path(SCORING).unlink()
    Path("study/edfs/n1_events.csv").write_text("onset,duration,type\n23:10:00,20,Hypopnea\n")
    assert monitor.features(NIGHT).reference.isna().all()
    assert "clock times" in caplog.text
    assert "--start" in run("analyze", NIGHT, "--save", "--scoring").stderr
    assert json.loads(run("nights", "--json").stdout) == []
