"""SpO2 in the verdicts. Simulated sleepers test the rules here, and never accuracy."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import EarlyVerdict, InputError, Monitor, analyze_beats, load_model, train_subject_model
from monitor.config import WindowSettings
from monitor.events import SPO2, Beats, SideSamples
from monitor.model import model_from_bytes

DURATION_S = 1800
SLEEPER = simulate_sleeper(DURATION_S, seed=1)
BEATS, READINGS = SLEEPER.beat_times_s, SLEEPER.spo2(np.arange(float(DURATION_S))).round()


def scores(*args, **keywords):
    return np.array([epoch.score for epoch in analyze_beats(BEATS, *args, **keywords).epochs])


def test_dips_raise_the_scores_of_their_apneas():
    gain = scores(READINGS) - scores()
    is_apnea = SLEEPER.is_apnea()[: len(gain)]
    assert (scores(READINGS)[is_apnea] > 0).mean() > 0.9
    assert gain[is_apnea].mean() > gain[~is_apnea].mean()


def test_an_epoch_with_no_reading_is_judged_from_the_heart_alone():
    spo2 = READINGS.copy()
    spo2[600:630], spo2[1200:] = 0, np.nan
    same = scores(spo2) == scores()
    assert same[20]
    assert same[40:].all()
    assert not same[:40].all()


@pytest.mark.parametrize("flicker", [0, 1])
def test_a_steady_spo2_lowers_no_score(flicker):
    spo2 = 96 + flicker * np.repeat(np.random.default_rng(0).integers(0, 2, DURATION_S // 4), 4)
    assert (scores() > 0).sum() > 10
    assert (scores(spo2) >= scores()).all()


def test_the_level_of_spo2_does_not_matter():
    assert scores(READINGS - 6) == pytest.approx(scores(READINGS), abs=2e-4)


def test_a_reading_each_four_seconds_gives_nearly_the_same_verdicts():
    assert ((scores(READINGS[::4], 0.25) > 0) == (scores(READINGS) > 0)).mean() > 0.95


@pytest.mark.parametrize("window", [WindowSettings(), WindowSettings(30.0, 5, 1)])
def test_no_reading_past_the_horizon_changes_a_verdict(window):
    model, changed = load_model().with_window(window), READINGS.copy()
    changed[900:] = 96 - 8 * (np.arange(900) % 50 < 20)
    same = scores(changed, model=model) == scores(READINGS, model=model)
    due = 30 - model.spec.epochs_ahead
    assert same[:due].all()
    assert not same[due:].all()


def test_early_verdicts_are_the_hearts():
    def early(*sides):
        monitor = Monitor(None, early=True)
        events = [event for block in (*sides, Beats(BEATS, DURATION_S)) for event in monitor.feed(block)]
        return [event for event in events if isinstance(event, EarlyVerdict)]

    assert early(SideSamples(SPO2, 0.0, READINGS, 1.0)) == early() != []


def test_a_model_with_no_oxygen_part_keeps_its_scores():
    model = model_from_bytes(replace(load_model(), oxygen=None).to_bytes())
    assert (scores(READINGS, model=model) == scores()).all()


def test_a_personal_model_keeps_the_oxygen_part_in_its_file():
    personal = train_subject_model([(BEATS, SLEEPER.is_apnea())])
    joined = scores(READINGS, model=model_from_bytes(personal.to_bytes()))
    assert (joined == scores(READINGS, model=personal)).all()
    assert (joined != scores(model=personal)).any()


def test_a_file_that_has_lost_its_oxygen_arrays_is_refused():
    whole, packed = zipfile.ZipFile(io.BytesIO(load_model().to_bytes())), io.BytesIO()
    assert "oxygen" in json.loads(whole.read("model.json"))
    with zipfile.ZipFile(packed, "w") as archive:
        for name in set(whole.namelist()) - {"oxygen/weights.f32"}:
            archive.writestr(name, whole.read(name))
    with pytest.raises(InputError, match="damaged"):
        model_from_bytes(packed.getvalue())
