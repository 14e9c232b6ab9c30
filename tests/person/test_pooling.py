import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.person.pooling import pooled_ahi, pools
from tests.person.nights import entries_of, summary_of


def night_of(ahi):
    return summary_of(ahi, "likely" if ahi >= 15 else "unlikely" if ahi < 5 else "unclear")


def mornings(*ahis):
    return list(pools(entries_of(*map(night_of, ahis))))


def outcomes(*ahis):
    return [pool.screening for pool in mornings(*ahis)]


@pytest.mark.parametrize("ahi", [0.3, 9.6, 15, 40])
def test_one_night_is_its_own_result(ahi):
    [pool], night = mornings(ahi), night_of(ahi)
    assert (pool.screening, pool.ahi, pool.chance_ahi_15) == (night.screening, ahi, night.chance_ahi_15)
    assert pool.ahi_range == pytest.approx(night.ahi_range)


@pytest.mark.parametrize("usual", [0.3, 7])
def test_apnea_that_begins_is_likely_by_the_third_night(usual):
    *_, second, third = mornings(*[usual] * 30, 30, 30, 30)
    assert second.screening == "unclear"
    assert (third.screening, third.change, third.ahi, len(third.nights)) == ("likely", "higher", 30, 3)


def test_one_bad_night_changes_no_outcome_but_unsettles_it():
    *_, before, after = mornings(*[0.3] * 20, 40)
    assert (before.screening, before.is_settled) == ("unlikely", True)
    assert (after.screening, after.is_settled, after.change) == ("unlikely", False, None)


@given(quiet=st.floats(0, 4.9), bad=st.floats(15, 90), calm_nights=st.integers(0, 20))
def test_apnea_on_every_other_night_is_never_unlikely(quiet, bad, calm_nights):
    from_the_second_bad_night = outcomes(*[quiet] * calm_nights, *[bad, quiet] * 10)[calm_nights + 2 :]
    assert "unlikely" not in from_the_second_bad_night


def test_apnea_on_every_other_night_is_not_hidden_by_reading_a_little_low():
    assert set(outcomes(*[2] * 14, *[12, 2] * 4)[16:]) == {"unclear"}


def test_one_unclear_night_does_not_undo_a_good_one_but_two_do():
    assert outcomes(2, 8, 8) == ["unlikely", "unlikely", "unclear"]


def test_a_first_bad_night_is_not_forgiven_before_there_is_a_week_of_good_ones():
    assert "unlikely" not in outcomes(0.3, 16, 0.3, 0.3, 0.3)[1:]


@given(st.lists(st.floats(0, 90), min_size=1, max_size=25))
def test_the_outcome_the_chance_and_the_ahi_never_contradict_each_other(ahis):
    for pool in mornings(*ahis):
        assert pool.ahi_range[0] <= pool.ahi <= pool.ahi_range[1]
        if pool.screening == "unlikely":
            assert pool.ahi < 15
            assert pool.chance_ahi_15 <= 0.5
        if pool.screening == "likely":
            assert pool.ahi >= 15


def test_nights_on_both_sides_of_the_cut_do_not_swap_the_outcome():
    assert set(outcomes(*[8, 16] * 20)[2:]) == {"unclear"}
    assert set(outcomes(24, *[13, 19] * 20)) == {"likely"}


def test_an_improvement_is_said_at_once_but_reassures_only_when_the_bad_nights_have_left():
    after = mornings(*[40] * 14, *[0.3] * 14)[14:]
    assert (after[2].change, after[2].screening) == ("lower", "likely")
    assert [pool.screening for pool in after].index("unlikely") == 13


def test_a_result_settles_after_a_week_of_nights_that_agree_or_on_a_full_pool():
    assert [pool.is_settled for pool in mornings(*[40] * 8)].index(True) == 6
    assert [pool.is_settled for pool in mornings(*[8, 3] * 8)].index(True) == 13


@pytest.mark.parametrize(("ahis", "leans"), [((8, 8), "against"), ((14, 17), "towards"), ((40, 40), None)])
def test_only_an_unclear_result_leans(ahis, leans):
    assert mornings(*ahis)[-1].leans == leans


def test_many_nights_narrow_the_range_only_a_little():
    ahi, (low, high) = pooled_ahi(entries_of(*[summary_of(25, ahi_range=(9, 49))] * 14))
    assert (ahi, round(low), round(high)) == (25, 10, 47)
