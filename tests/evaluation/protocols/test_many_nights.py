"""`evaluate person`. The nights here are made up, so these tests check its counting and not accuracy."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

from monitor import load_model
from monitor.cli.evaluate import command
from monitor.evaluation.datasets.databases import apnea_ecg
from monitor.evaluation.datasets.simulated_nights import Simulator
from monitor.evaluation.judging import Judged
from monitor.evaluation.metrics import Confusion
from monitor.evaluation.protocols import many_nights, person_rules
from monitor.evaluation.protocols.many_nights import evaluate_person, sleeper_tables
from monitor.hrv import FeatureSpec
from monitor.training.progress import Steps
from tests.evaluation.databases import write_databases
from tests.person.nights import summary_of

SPEC = FeatureSpec("paper")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_databases(tmp_path_factory.mktemp("databases"))


@pytest.fixture(scope="module")
def scale():
    return load_model().ahi_scale


def simulated(scale, people):
    return {row["key"]: row for row in person_rules.simulated_figures(scale, people, Steps(None, 0))}


def test_simulated_nights_vary_and_drift_like_the_real_sleepers(scale):
    simulator = Simulator(scale, seed=1)
    nights = [[night.summary for night in simulator.nights([7] * 60)] for _ in range(300)]
    roots = np.sqrt([[night.ahi for night in own] for own in nights]) - math.sqrt(7)
    assert (roots.mean(), roots.std()) == pytest.approx((0, 0.75), abs=0.04)
    for lag in 1, 14:
        covariance = np.mean(roots[:, lag:] * roots[:, :-lag])
        assert covariance == pytest.approx(0.32**2 * math.exp(-lag / 14), abs=0.02)
    outcomes = np.array([night.screening for own in nights for night in own])
    assert np.mean(outcomes == "unlikely") == pytest.approx(17 / 53, abs=0.05)
    assert 0.01 < np.mean(outcomes == "likely") < 3 / 53


def test_the_rules_steady_a_simulated_person_and_hide_no_rise(scale):
    rows = simulated(scale, 10)
    assert rows["single_changes"]["value"] > 15
    assert rows["pooled_changes"]["value"] < 2
    assert rows["rise_said_pct"]["value"] == 100
    assert rows["alternating_30_hidden_pct"]["value"] == 0
    assert rows["false_mornings_a_month"]["met"]


def test_a_rule_that_always_reassures_misses_its_targets(scale, monkeypatch):
    real = person_rules.pools
    monkeypatch.setattr(
        person_rules,
        "pools",
        lambda nights: (replace(pool, screening="unlikely", change=None) for pool in real(nights)),
    )
    rows = simulated(scale, 1)
    figures = [
        (rows[key]["value"], rows[key]["met"]) for key in ("rise_said_pct", "alternating_20_hidden_pct")
    ]
    assert figures == [(0, False), (100, False)]


def test_with_no_data_the_simulation_is_printed_and_the_database_named(tmp_path, monkeypatch):
    monkeypatch.setattr(many_nights, "evaluate_person", partial(evaluate_person, people=1))
    printed, as_json = (
        CliRunner().invoke(command, ["person", str(tmp_path), flag]).stdout
        for flag in ("--records", "--json")
    )
    assert printed.startswith("simulated")
    assert "not the model's accuracy" in printed
    assert "Missing: apnea-ecg. Add physionet:apnea-ecg" in printed
    result = json.loads(as_json)
    assert (result["protocol"], result["rows"], result["phases"]) == ("person", [], [])
    assert result["simulated"] == evaluate_person(tmp_path, SPEC, people=1)["simulated"]


def test_people_with_several_nights_are_judged_by_models_that_have_not_met_them(data, monkeypatch):
    fit, judge, unmet = many_nights.Corpus.fit, many_nights.judge_all, []

    def named_for_those_left_out(corpus, without=()):
        return replace(fit(corpus, without), name=" ".join(without))

    def noting_judge(trials, steps):
        trials = list(trials)
        unmet.extend(night.subject in model.name.split() for night, model in trials)
        return judge(trials, steps)

    monkeypatch.setattr(many_nights.Corpus, "fit", named_for_those_left_out)
    monkeypatch.setattr(many_nights, "judge_all", noting_judge)
    result = evaluate_person(data, SPEC, people=1)
    assert unmet == [True] * 8
    assert [(row["held_out"], row["records"], row["scored_ahi"]) for row in result["records"]] == [
        (held_out, *person)
        for held_out in ("person", "database")
        for person in (("a01 a02", 45.5), ("a03 x01", 45.5))
    ]
    assert {(row["records"], row["people"]) for row in result["rows"]} == {("all", 2), ("learning set", 1)}
    assert any(note.startswith("The phases were left out for want of a05") for note in result["notes"])


def test_each_person_weighs_the_same_and_an_unlikely_patient_misses_the_target(data):
    record = apnea_ecg(data)[0]

    def person(subject, *nights):
        return [
            Judged(
                replace(record, name=name, subject=subject, ahi=scored), summary_of(*night), (), Confusion()
            )
            for name, scored, *night in nights
        ]

    patient = person(
        "p",
        ("a01", 10, 30, "likely"),
        ("a02", 30, 40, "likely"),
        ("x01", 20, 10, "unclear"),
        ("x02", 20, 40, "likely"),
    )
    healthy = person("h", ("c01", 0, 1, "unlikely"), ("x03", 2, 3, "unlikely"))
    single, pooled, *learning = sleeper_tables({"person": patient + healthy})["rows"]
    columns = "answers", "right", "right_pct", "unclear_pct", "mean_absolute_error"
    assert [single[key] for key in columns] == [6, 5, 87.5, 12.5, 8.0]
    assert [pooled[key] for key in columns] == [2, 2, 100, 0, 5.5]
    assert pooled["met"]
    assert [(row["people"], row["answers"]) for row in learning] == [(1, 2), (1, 1)]

    missed = person("m", ("a03", 20, 1, "unlikely"), ("a04", 20, 1, "unlikely"))
    tables = sleeper_tables({"person": patient + healthy + missed})
    assert (tables["rows"][1]["wrong_pct"], tables["rows"][1]["met"]) == (33.33, False)
    assert [(row["unlikely"], row["unclear"], row["likely"]) for row in tables["outcomes"][:2]] == [
        (2, 1, 3),
        (1, 0, 1),
    ]
