from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from monitor.app.nights.finding import in_period
from monitor.errors import InputError
from monitor.person.trends import Comparison, rolling_median, unbroken_runs
from monitor.views.treatment import difference_words
from tests.person.nights import entries_of, summary_of
from tests.store.nights import entries, save_series


@pytest.mark.parametrize(
    ("period", "days"),
    [
        ({}, [14, 15, 16, 17]),
        ({"first": date(2026, 3, 16)}, [16, 17]),
        ({"last": date(2026, 3, 15)}, [14, 15]),
        ({"days": 2, "last": date(2026, 3, 16)}, [15, 16]),
    ],
)
def test_a_period_holds_both_of_its_ends(period, days):
    save_series([1, 2, 3, 4])
    assert [entry.date.day for entry in in_period(entries(), **period)] == days


def test_an_empty_period_says_where_the_nights_are():
    save_series([1, 2])
    with pytest.raises(InputError, match="from 2026-03-14 to 2026-03-15"):
        in_period(entries(), last=date(2020, 1, 1))


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ([2] * 3, [45] * 3, "lower"),
        ([30] * 14, [7] * 14, "higher"),
        ([38] * 300, [45] * 300, "no clear difference"),  # A drift, however many nights there are.
        ([0.5] * 30, [4.5] * 30, "too small to matter"),
        ([0] * 3, [0] * 3, "too small to matter"),
        ([2] * 2, [45] * 30, "too few nights"),
    ],
)
def test_an_effect_must_be_beyond_drift_and_large_enough_to_matter(ours, theirs, words):
    assert difference_words(Comparison("", "", ours, theirs)) == words


def test_the_interval_agrees_with_the_word_beside_it():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(500):
        sides = (rng.normal(rng.uniform(0, 5), 0.7, rng.integers(3, 20)) ** 2 for _ in range(2))
        comparison = Comparison("", "", *(side.tolist() for side in sides))
        (low, high), words = comparison.interval, difference_words(comparison)
        seen.add(words)
        assert low < comparison.difference < high
        assert {
            "lower": high < 0,
            "higher": low > 0,
            "no clear difference": low <= 0 <= high,
            "too small to matter": abs(comparison.difference) < 5,
        }[words]
    assert len(seen) == 4


@pytest.mark.parametrize("level", [2, 7, 20, 45])
@pytest.mark.parametrize("nights", [7, 14])
def test_a_strong_drift_with_skewed_noise_seldom_passes_for_an_effect(level, nights):
    rng, days = np.random.default_rng(0), np.arange(2 * nights)
    covariance = 0.45**2 * np.exp(-abs(days[:, None] - days) / 7)
    drift = rng.multivariate_normal(0 * days, covariance, 500)
    people = np.maximum(level**0.5 + drift + 0.68 * (rng.exponential(1, drift.shape) - 1), 0) ** 2
    claims = sum(
        Comparison("", "", one[:nights], one[nights:]).outcome != "unclear" for one in people.tolist()
    )
    assert claims <= len(people) / 20


def test_a_run_of_nights_ends_at_a_missing_day_a_new_treatment_or_a_new_model():
    nights = entries_of(*[summary_of(20)] * 7, *[summary_of(5, treatments=("CPAP",))] * 5)
    nights[-2:] = [replace(night, model_digest="another") for night in nights[-2:]]
    del nights[3]
    assert unbroken_runs(nights) == [slice(0, 3), slice(3, 6), slice(6, 9)]
    assert unbroken_runs([]) == []


def test_a_rolling_median_is_centred_and_passes_over_one_odd_night():
    assert rolling_median([2, 4, 90, 6, 8], 3) == [3, 4, 6, 8, 7]
