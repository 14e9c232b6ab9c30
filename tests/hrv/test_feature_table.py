import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.config.recipes import RECIPES, Recipe
from monitor.events import Beats
from monitor.hrv import FeatureSpec
from monitor.hrv.features import FEATURES
from monitor.training.scored_nights import collect_features


def named_features(times_s, recipe="rhythm"):
    spec = FeatureSpec(recipe)
    row = collect_features([Beats(times_s, times_s[-1])], spec)[15]
    return dict(zip((feature.name for feature in spec.features), row.tolist(), strict=True))


def test_every_feature_has_its_own_name_and_the_released_recipes_keep_their_sizes():
    assert len({feature.name for feature in FEATURES}) == len(FEATURES)
    assert [FeatureSpec(name).n_features for name in ("rhythm", "paper")] == [485, 11]
    assert {family for recipe in RECIPES.values() for family in recipe.families} <= {
        f.family for f in FEATURES
    }


def test_a_name_points_at_the_value_that_it_names():
    times_s = [0.0]
    while times_s[-1] < 900:  # A cycle of 40 s, and 15 breaths a minute.
        phase = 2 * np.pi * times_s[-1]
        times_s.append(times_s[-1] + 0.9 + 0.08 * np.sin(0.026 * phase) + 0.02 * np.sin(0.25 * phase))
    values = named_features(np.array(times_s))
    bands = {name: value for name, value in values.items() if name.startswith("rate_") and "@-145" in name}
    assert max(bands, key=bands.get) == "rate_26_mhz@-145..155"
    assert values["mean_s"] == pytest.approx(0.9, abs=0.01)
    assert values["breathing_rate@average"] / (2 * np.pi) == pytest.approx(0.25, abs=0.01)
    assert values["cycle_kurtosis@-286..224"] == pytest.approx(np.arcsinh(1.5), abs=0.05)  # As for a sine.


def test_a_new_recipe_is_a_list_of_families(monkeypatch):
    monkeypatch.setitem(RECIPES, "small", Recipe(("power", "swing"), "a small model", landmarks=10))
    times_s = simulate_sleeper(900).beat_times_s
    small, whole = named_features(times_s, "small"), named_features(times_s)
    assert len(small) == 6 * (1 + 3)
    assert small == {name: whole[name] for name in whole if name.startswith("power") or "_swing" in name}
