from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import load_model
from monitor.events import Beat, Epoch
from monitor.model.ahi import AhiScale, ScreeningScale
from monitor.night.assessment import is_enough, severity_of
from monitor.night.summary import Tally

LABELS = {"a": "apnea", "n": "normal", "?": "unknown"}
HOUR = 120


def summary_of(letters):
    tally = Tally(replace(load_model(), ahi_scale=AhiScale(linear=60, quadratic=0, spread=1)))
    tally.add(Epoch(30 * i, 30, LABELS[letter]) for i, letter in enumerate(letters))
    return tally.summary(30 * len(letters), None)


def test_unknown_epochs_count_as_neither_apnea_nor_assessed_time():
    summary = summary_of("nnaaa?aann??a")
    assert (summary.assessed_min, summary.apnea_min, summary.episodes) == (5, 3, 3)


def test_the_ahi_is_per_assessed_hour():
    summary = summary_of("a" * 4 * 48 + "n" * 11 * 48 + "?" * 3 * HOUR)
    assert (summary.ahi, summary.ahi_range, summary.severity) == (16, (9, 25), "moderate")


def test_there_is_no_ahi_under_two_assessed_hours():
    short = summary_of("a" * (2 * HOUR - 1) + "?" * HOUR)
    assert (short.ahi, short.ahi_range, short.severity) == (None, None, None)
    assert summary_of("a" * 2 * HOUR).severity == "severe"


def test_a_shorter_night_has_a_wider_interval():
    low, high = summary_of("annn" * HOUR * 2).ahi_range
    short_low, short_high = summary_of("annn" * (HOUR // 2)).ahi_range
    assert short_low < low < 15 < high < short_high


def test_poor_coverage_can_warn_but_never_reassure():
    assert summary_of("n" * 3 * HOUR + "?" * 5 * HOUR).severity is None
    assert summary_of("a" * 3 * HOUR + "?" * 5 * HOUR).severity == "severe"
    assert summary_of("n" * 3 * HOUR).severity == "normal"
    assert summary_of("n" * 7 * HOUR + "?" * 17 * HOUR).severity == "normal"


@pytest.mark.parametrize(
    ("ahi", "severity"),
    [(0, "normal"), (4.9, "normal"), (5, "mild"), (14.9, "mild"), (15, "moderate"), (30, "severe")],
)
def test_severity_follows_the_clinical_bands(ahi, severity):
    assert severity_of(ahi) == severity


def test_the_median_heart_rate_ignores_gaps_and_noise():
    tally = Tally()
    tally.add([Beat(0.8 * i) for i in range(50)] + [Beat(500 + 0.4 * i, quality=0.1) for i in range(200)])
    assert tally.summary(600, 100).median_hr_bpm == 75


def screened(*stretches, model=None):
    """From stretches of so many hours at one score. None is unknown."""
    scores = [score for hours, score in stretches for _ in range(round(hours * HOUR))]
    labels = ["unknown" if score is None else "apnea" if score > 0 else "normal" for score in scores]
    tally = Tally(model)
    tally.add(Epoch(30 * i, 30, *verdict) for i, verdict in enumerate(zip(labels, scores, strict=True)))
    return tally.summary(30 * len(scores), None)


def test_epochs_just_under_zero_count_towards_the_nights_result():
    clear, doubtful = screened((8, -1.2), (0.2, 1)), screened((4, -1.2), (4, -0.1), (0.2, 1))
    assert clear.apnea_min == doubtful.apnea_min == 12
    assert (clear.screening, doubtful.screening) == ("unlikely", "likely")


def test_epochs_just_under_zero_do_not_make_a_night_likely_by_themselves():
    night = screened((4, -1.2), (4, -0.1))
    assert (night.apnea_min, night.screening, night.chance_ahi_15) == (0, "unclear", 0.5)


def test_the_chance_is_that_of_the_range():
    scale = ScreeningScale(intercept=5.518, spread=1.645, unlikely_under=0.1, likely_over=0.9)
    night = screened((8, 1), model=replace(load_model(), ahi_scale=scale))
    assert night.ahi_range[0] == pytest.approx(15, abs=0.1)
    assert night.chance_ahi_15 == pytest.approx(0.95, abs=0.002)


@pytest.mark.parametrize("stretches", [[(3.9, -2)], [(5, -2), (3, None)], [(1.9, 2)]])
def test_too_little_of_a_night_has_no_outcome(stretches):
    night = screened(*stretches)
    assert (night.screening, night.chance_ahi_15) == (None, None)


def test_part_of_a_night_can_still_be_likely():
    assert screened((2, 1), (6, None)).screening == "likely"


def test_a_model_of_the_first_format_gives_no_outcome():
    night = screened((8, 1), model=replace(load_model(), ahi_scale=AhiScale()))
    assert (night.ahi, night.screening, night.chance_ahi_15) == (60, None, None)


@pytest.mark.parametrize("recipe", ["rhythm", "paper"])
@given(st.floats(0, 9), st.floats(0, 2), st.floats(-1, 1), st.sampled_from([0, 1, 6]))
def test_the_outcome_never_contradicts_the_ahi_or_its_range(recipe, clear_h, suspect_h, score, unknown_h):
    night = screened((clear_h, -1.2), (suspect_h, score), (unknown_h, None), model=load_model(recipe=recipe))
    if night.screening == "likely":
        assert night.ahi >= 15
    elif night.screening == "unlikely":
        assert is_enough(night)
        assert night.ahi < 15
        assert night.ahi_range[1] < 30
    elif night.screening == "unclear":
        assert night.ahi_range[0] <= 15 <= night.ahi_range[1]
    else:
        assert not is_enough(night)
