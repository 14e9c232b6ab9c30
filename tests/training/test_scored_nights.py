from functools import cache

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import InputError, analyze_beats, load_model, train_subject_model
from monitor.formats import Scoring
from monitor.model import model_from_bytes
from monitor.training.scored_nights import training_labels
from tests.hrv.rhythms import beats_from

EPOCHS = 240


@cache
def unusual_night(seed):
    """A person whose only sign of apnea is faster breathing, which the population model knows nothing of."""

    def rr_s(t):
        breaths_hz = 0.34 if t // 1200 % 2 else 0.2
        # Without the quicker drift, the rate stands still at each turn of the slow one, as if paced.
        drift_s = 0.02 * np.sin(t / 53 + seed) + 0.01 * np.sin(t / 19)
        return 0.9 + 0.03 * np.sin(2 * np.pi * breaths_hz * t) + drift_s

    return beats_from(rr_s, 30 * EPOCHS, 0.006, seed), np.arange(EPOCHS) // 40 % 2 == 1


def verdicts(times_s, model=None):
    return np.array([epoch.label == "apnea" for epoch in analyze_beats(times_s, model).epochs])


@pytest.mark.parametrize("recipe", ["rhythm", "paper"])
def test_one_scored_night_carries_over_to_the_next(recipe):
    base, (times_s, truth) = load_model(recipe=recipe), unusual_night(2)
    own = model_from_bytes(train_subject_model([unusual_night(1)], base).to_bytes())
    assert np.mean(verdicts(times_s, base) == truth) < 0.7
    settled = np.abs(np.arange(EPOCHS) % 40 - 17) <= 15  # The delayed window lies within one state.
    assert np.mean((verdicts(times_s, own) == truth)[settled]) > 0.95


@pytest.mark.parametrize("apnea_share", [0, 1])
def test_a_night_of_one_class_does_not_wreck_the_model(apnea_share):
    scored_s = simulate_sleeper(4 * 3600, seed=3, apnea_share=apnea_share).beat_times_s
    own = train_subject_model([(scored_s, np.full(480, apnea_share))])
    mixed_s = simulate_sleeper(7200, seed=3).beat_times_s
    assert 0.3 < verdicts(mixed_s).mean() < 0.7
    assert np.mean(verdicts(mixed_s, own) == verdicts(mixed_s)) > 0.93


def test_a_personal_model_takes_the_scale_that_was_fitted_for_personal_models():
    own = model_from_bytes(train_subject_model([unusual_night(1)]).to_bytes())
    assert own.ahi_scale == load_model().personal_scale != load_model().ahi_scale


def test_training_again_starts_from_the_population():
    once = train_subject_model([unusual_night(1)])
    twice = train_subject_model([unusual_night(1)], train_subject_model([unusual_night(2)]))
    assert analyze_beats(unusual_night(2)[0], twice).epochs == analyze_beats(unusual_night(2)[0], once).epochs


@pytest.mark.parametrize(
    ("labels", "advice"),
    [
        (np.zeros(EPOCHS // 2), "120 labels for 240 epochs"),
        (["A", "N"] * 120, "true for apnea"),
        (np.full(EPOCHS, 2), "true for apnea"),
        (np.full(EPOCHS, np.nan), "0 min are both scored and assessable"),
    ],
)
def test_labels_that_cannot_be_right_are_refused(labels, advice):
    with pytest.raises(InputError, match=advice):
        train_subject_model([(unusual_night(1)[0], labels)])


@pytest.mark.parametrize(("nights", "advice"), [([], "nothing to train on"), (unusual_night(1), "a pair")])
def test_anything_but_a_list_of_nights_is_refused(nights, advice):
    with pytest.raises(InputError, match=advice):
        train_subject_model(nights)


def test_a_timed_event_marks_its_minute_and_a_labelled_epoch_only_itself():
    events_s = np.array([[60.0, 90.0]])
    assert training_labels(Scoring("events", events_s), 6, 30).tolist() == [0, 1, 1, 1, 0, 0]
    assert training_labels(Scoring("epochs", events_s, by_epoch=True), 6, 30).tolist() == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("events_s", "apnea_epochs"),
    [
        ([[60, 120]], [2, 3]),
        ([[60, 120], [300, 360]], [2, 3, 10, 11]),
        ([[60, 90], [270, 360]], [2, 9, 10, 11]),
        ([[62, 92], [302, 332]], [1, 2, 3, 9, 10, 11]),  # Timed events that happen to last 30 s.
    ],
)
def test_a_quiet_nights_labelled_epochs_are_not_widened_as_events_are(events_s, apnea_epochs):
    labels = training_labels(Scoring("listed as events", np.array(events_s, float)), 14, 30)
    assert np.flatnonzero(labels).tolist() == apnea_epochs
