from dataclasses import replace
from datetime import date

import pytest
from scipy import stats

from monitor.app.nights.finding import in_period
from monitor.errors import InputError
from monitor.person.trends import Comparison, rolling_median, unbroken_runs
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


def test_the_interval_between_two_groups_is_welchs():
    tagged, rest = [4.0, 9.5, 6.1, 12.0], [22.0, 35.5, 18.2, 41.0, 27.7, 30.1]
    expected = stats.ttest_ind(tagged, rest, equal_var=False).confidence_interval(0.95)
    assert Comparison("CPAP", "rest", tagged, rest).interval == pytest.approx(tuple(expected))
    assert Comparison("CPAP", "rest", tagged[:2], rest).interval is None


def test_a_run_of_nights_ends_at_a_missing_day_a_new_treatment_or_a_new_model():
    nights = entries_of(*[summary_of(20)] * 7, *[summary_of(5, treatments=("CPAP",))] * 5)
    nights[-2:] = [replace(night, model_digest="another") for night in nights[-2:]]
    del nights[3]
    assert unbroken_runs(nights) == [slice(0, 3), slice(3, 6), slice(6, 9)]
    assert unbroken_runs([]) == []


def test_a_rolling_median_is_centred_and_passes_over_one_odd_night():
    assert rolling_median([2, 4, 90, 6, 8], 3) == [3, 4, 6, 8, 7]
