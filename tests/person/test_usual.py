import numpy as np
import pytest

from monitor.person.usual import AHI, HEART_RATE, usual_range


def test_there_is_no_usual_before_the_fifth_night():
    assert usual_range(AHI, [7] * 4) is None
    assert usual_range(AHI, [7] * 5).median == pytest.approx(7)


@pytest.mark.parametrize(("bpm", "place"), [(50, "lower"), (56, None), (64, None), (70, "higher")])
def test_nights_that_happen_to_agree_do_not_make_a_small_step_unusual(bpm, place):
    assert usual_range(HEART_RATE, [60] * 10).place(bpm) == place


def test_one_feverish_night_does_not_hide_the_next():
    assert usual_range(HEART_RATE, [58, 60, 62] * 5 + [85]).place(80) == "higher"


def test_the_range_is_as_wide_as_the_person_varies():
    assert usual_range(HEART_RATE, [59, 61] * 10).place(72) == "higher"
    assert usual_range(HEART_RATE, [54, 66] * 10).place(72) is None


def test_only_the_latest_28_nights_are_usual():
    assert usual_range(AHI, [60] * 50 + [2] * 28) == usual_range(AHI, [2] * 28)


def test_ordinary_variation_is_unusual_on_about_one_night_in_a_hundred():
    rates = 60 * np.exp(np.random.default_rng(0).normal(0, 0.07, 2028))
    places = [usual_range(HEART_RATE, rates[at - 28 : at]).place(rates[at]) for at in range(28, len(rates))]
    assert 0 < sum(place is not None for place in places) <= 30
