import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze_beats, load_model
from monitor.evaluation.protocols.pulse_pairings import ring_pulse
from monitor.formats import read_beat_annotations
from monitor.store import open_store
from tests.formats.made import ring_file
from tests.formats.scorings.test_cpap import BEDTIME, write_log
from tests.store.nights import SETTINGS, entries

SLEEPER = simulate_sleeper(2 * 3600, seed=5)
STANDARD, TAUGHT = load_model().name, "Zoë's own, taught by an oximeter"


def write_beats(name, times_s):
    Path(name).write_text("".join(f"{1000 * rr_s:.0f}\n" for rr_s in np.diff(times_s)))
    return name


def save_two_nights(run):
    """Zoë's nights, and the ring's file of the first, which is not yet added."""
    for day, sleeper in enumerate([SLEEPER, simulate_sleeper(3600, seed=6)]):
        start = BEDTIME + timedelta(day)
        run(
            "analyze",
            write_beats("rr.txt", sleeper.beat_times_s),
            "--start",
            start,
            "--save",
            "--subject",
            "Zoë",
        )
    pulse_bpm = ring_pulse(SLEEPER.beat_times_s, 0)[::4]
    return ring_file("20240301230000", BEDTIME, SLEEPER.spo2(4.0 * np.arange(len(pulse_bpm))), pulse_bpm)


def models():
    return {entry.summary.model for entry in entries()}


def has_own_model():
    with open_store(SETTINGS) as store:
        return store.subject_model("Zoë") is not None


def test_one_night_with_a_ring_is_offered_teaches_all_the_nights_and_is_undone_in_one_step(run):
    ring = save_two_nights(run)
    assert "--from-oximeter" not in run("nights").stderr
    assert "no night of Zoë's can teach" in run("train", "--from-oximeter").stderr
    assert "train --from-oximeter --subject 'Zoë'" in run("nights", "oximeter", 1, ring).stderr
    before = entries()
    said = run("train", "--from-oximeter").stdout
    assert all(
        words in said for words in ("of night 1,", "not an expert's", "did not learn from", "--forget")
    )
    assert (models(), "--from-oximeter" in run("nights").stderr) == ({TAUGHT}, False)
    again = json.loads(run("train", "--from-oximeter", "--json").stdout)
    assert (again["labels"], again["oximeter_nights"], again["rescored_nights"]) == ("model", [1], 0)
    assert run("train", "--forget").returncode == 0
    assert entries() == before


@pytest.mark.parametrize("change", [["tag", 1, "cpap"], ["exclude", 1], ["oximeter", 1, "bare.csv"]])
def test_a_night_that_is_treated_excluded_or_unchecked_teaches_nothing(run, change):
    run("nights", "oximeter", 1, save_two_nights(run))
    rows = np.column_stack([np.arange(7200), SLEEPER.spo2(np.arange(7200.0))])
    np.savetxt("bare.csv", rows, "%.0f", ",", header="time_s,spo2", comments="")
    assert run("nights", *change).returncode == 0
    assert (run("train", "--from-oximeter").returncode, has_own_model()) == (2, False)


def test_a_cpaps_log_is_refused_alone_and_beside_an_untreated_night_adds_only_its_spells(run):
    save_two_nights(run)
    log, _ = write_log("EVE", BEDTIME + timedelta(1)), write_log("PLD", BEDTIME + timedelta(1), minutes=20)
    treated = ["train", "--subject", "Zoë", "--night", 2, "--scoring", log]
    for more in ([], ["--yes"], ["--method", "hilbert"]):
        assert "cannot teach what untreated apnea looks like" in run(*treated, *more).stderr
    assert not has_own_model()
    rows = (f"{onset_s:.0f},{end_s - onset_s:.0f}\n" for onset_s, end_s in SLEEPER.apneas_s)
    Path("lab.csv").write_text("onset,duration\n" + "".join(rows))
    both = json.loads(run(*treated, "--night", 1, "--scoring", "lab.csv", "--json", "--yes").stdout)
    assert both["scored_min"] == pytest.approx(120 + 20, abs=2)


def test_a_model_that_erases_stored_apnea_is_not_installed_until_it_is_confirmed(run, recordings):
    times_s = read_beat_annotations(recordings / "apnea-ecg" / "a05", "qrs")
    run("analyze", write_beats("rr.txt", times_s), "--save", "--subject", "Zoë")
    # A scoring that calls the quiet epochs apnea, and the apnea normal.
    quiet = [epoch.start_s for epoch in analyze_beats(times_s).epochs if (epoch.score or 0) < -0.9]
    Path("wrong.csv").write_text("onset,duration\n" + "".join(f"{start_s + 10},6\n" for start_s in quiet))
    train = ["train", "--subject", "Zoë", "--night", 1, "--scoring", "wrong.csv", "--output", "zoe.model"]
    refusal = run(*train)
    assert (refusal.returncode, has_own_model(), Path("zoe.model").exists()) == (2, False, False)
    assert "may hide apnea. It was not installed. To go ahead anyway, add --yes." in refusal.stderr
    assert (run(*train, "--yes").returncode, has_own_model()) == (0, True)
