"""The parts that keep the methods' figures honest."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from monitor.errors import InputError
from monitor.evaluation.metrics import auc
from monitor.evaluation.protocols.methods.live_features import candidate_features, compare_candidates
from monitor.evaluation.protocols.methods.person_folds import folds_by_person
from monitor.evaluation.protocols.methods.random_splits import monte_carlo
from monitor.night import Heartbeats
from monitor.training.labelled_night import LabelledNight
from monitor.training.method_cases import Case
from tests.methods.nights import coupled_night, sine


def cases_of(people):
    return [
        Case(LabelledNight(str(i), "db", person, None, 0, None), None, None)
        for i, person in enumerate(people)
    ]


def test_auc_agrees_with_scikit_learn_on_ties():
    random = np.random.default_rng(0)
    is_apnea = random.random(500) < 0.3
    scores = np.round(random.normal(size=500) + is_apnea)
    assert auc(is_apnea, scores) == pytest.approx(roc_auc_score(is_apnea, scores))


def test_nobody_is_on_both_sides_of_a_split():
    cases = cases_of("aabcddefgg")
    folds = folds_by_person(cases)
    assert sorted(case.record.name for _, tested in folds for case in tested) == list("0123456789")
    for training, tested in folds:
        assert len(training) + len(tested) == 10
        assert not {case.record.subject for case in training} & {case.record.subject for case in tested}


def test_too_few_people_cannot_be_split():
    with pytest.raises(InputError, match="needs 5 people"):
        folds_by_person(cases_of("aabc"))


def test_candidates_see_up_to_the_horizon_and_no_further():
    night = coupled_night(1500, sine(0.25, 0.04), sine(0.02, 0.05))
    *measures, codes = vars(night.heartbeats).values()

    def features_until(end_s):
        kept = night.heartbeats.times_s < end_s
        beats = Heartbeats(*(values[kept] for values in measures), label_codes=codes[:, kept])
        return np.concatenate(list(candidate_features(replace(night, heartbeats=beats), 600).values()))

    assert np.array_equal(features_until(600 + 30 + 210), features_until(1500))
    assert not np.array_equal(features_until(600 + 30 + 190), features_until(1500))


def test_the_trial_finds_a_planted_gain_and_none_in_noise_or_in_who_the_sleeper_is():
    random = np.random.default_rng(0)
    person = np.repeat(np.arange(10), 100)
    is_apnea = random.random(1000) < np.where(person % 2, 0.8, 0.2)
    live, telling, noise = (size * (2 * is_apnea - 1) + random.normal(size=1000) for size in (0.7, 1, 0))
    candidates = {"telling": telling[:, None], "noise": noise[:, None], "identity": np.eye(10)[person]}
    rows = {row["added"]: row for row in compare_candidates(live, candidates, is_apnea, person.astype(str))}
    assert rows["telling"]["low_pct"] > 5
    assert rows["noise"]["low_pct"] <= 0
    assert rows["identity"]["low_pct"] <= 0


def test_the_published_texture_split_scores_on_noise_and_the_split_by_person_does_not():
    random = np.random.default_rng(0)
    person = np.repeat(np.arange(14), 4)
    clips = (
        random.normal(size=(14, 90))[person] + 0.3 * random.normal(size=(56, 90)),
        person < 7,
        person.astype(str),
    )
    assert monte_carlo(clips, as_published=True, runs=20).accuracy > 0.85
    assert monte_carlo(clips, as_published=False, runs=20).accuracy < 0.65
