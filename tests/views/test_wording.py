import pytest
from scipy import stats

from monitor.app.trends import Comparison
from monitor.views.wording import night_finding, trend_finding
from tests.store.nights import entries, made_up_night, other_model, save_series


@pytest.mark.parametrize(
    ("ahi", "assessed_h", "duration_h", "headline", "cautions"),
    [
        (1.0, 8, 8, "Few signs of sleep apnea", False),
        (1.0, 7, 24, "Few signs of sleep apnea in the assessed time", True),
        (1.0, 4.5, 8, "Inconclusive: too little was assessed", True),
        (1.0, 3, 3, "Inconclusive: too little was assessed", True),
        (8.0, 3, 8, "Inconclusive: too little was assessed", True),
        (40.0, 3, 8, "Signs of severe sleep apnea", True),
        (None, 1, 8, "Too little was assessed to tell", True),
    ],
)
def test_poor_coverage_never_reassures_and_never_hides_apnea(ahi, assessed_h, duration_h, headline, cautions):
    finding = night_finding(made_up_night(ahi, assessed_h=assessed_h, duration_h=duration_h))
    assert (finding.headline, bool(finding.caution)) == (headline, cautions)


def test_a_normal_estimate_whose_range_reaches_further_says_so():
    assert "mild range is not ruled out" in " ".join(night_finding(made_up_night(4.0)).sentences)


@pytest.mark.parametrize(
    ("later", "how", "headline"),
    [
        ([1, 2], {}, "Few signs of sleep apnea on a typical recent night"),
        ([40, 1, 1], {}, "Few signs of sleep apnea on a typical recent night, but more on 1 of 13"),
        ([35, 40], {}, "Signs of severe sleep apnea on the latest nights"),
        ([1, 1, 1], {"assessed_h": 2.5}, "Inconclusive: too few of the latest nights count"),
        ([35, 40, 38], {"model": other_model}, "Inconclusive: too few of the latest nights count"),
    ],
)
def test_ten_quiet_nights_do_not_speak_for_what_came_after(later, how, headline):
    save_series([1] * 10)
    save_series(
        later, first_day=10, **{name: value() if callable(value) else value for name, value in how.items()}
    )
    assert trend_finding(entries()).headline == headline


def test_the_interval_between_two_groups_is_welchs():
    tagged, rest = [4.0, 9.5, 6.1, 12.0], [22.0, 35.5, 18.2, 41.0, 27.7, 30.1]
    expected = stats.ttest_ind(tagged, rest, equal_var=False).confidence_interval(0.95)
    assert Comparison("CPAP", "rest", tagged, rest).interval == pytest.approx(tuple(expected))
    assert Comparison("CPAP", "rest", tagged[:2], rest).interval is None
