"""The outcome, from the SVM's evidence, the CVHR index and any oxygen together."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import analyze_beats, load_model
from monitor.events import Oxygen
from monitor.model.calibration import Witnesses, fit_joint_scale
from monitor.model.model import model_from_bytes
from monitor.night.assessment import Evidence, least_ahi, result_of
from monitor.views.night_wording import summary_lines

SCALES = [
    scale
    for model in (load_model(), load_model(recipe="paper"))
    for scale in (model.ahi_scale, model.personal_scale)
    if scale
]
NIGHT_S = 8 * 3600


def result(evidence, index, odi=None, scale=SCALES[0], assessed_s=NIGHT_S):
    oxygen = odi and Oxygen(odi, odi / 2, 0.0, 85.0, 95.0, 480.0)
    seen = Evidence(evidence, index, oxygen, least_ahi(oxygen, NIGHT_S), assessed_s, NIGHT_S)
    return result_of(scale, seen)


@given(
    st.sampled_from(SCALES),
    st.floats(0, 1),
    st.none() | st.floats(0, 90),
    st.sampled_from([2 * 3600, NIGHT_S]),
)
def test_the_outcome_never_contradicts_the_time_labelled_apnea(scale, evidence, index, assessed_s):
    seen = Evidence(evidence, index, None, 0.0, assessed_s, NIGHT_S)
    none, much = (result_of(scale, seen._replace(apnea_share=share)) for share in (0.0, 0.3))
    assert none.screening != "likely"
    assert (none.chance_ahi_15 or 0) <= 0.5
    assert (none.ahi or 0) <= 15
    assert much.screening != "unlikely"


@pytest.mark.parametrize(
    ("odi", "grounds"), [(60, "falls in oxygen"), (None, "heart rate over the whole night")]
)
def test_a_likely_night_with_no_time_labelled_apnea_says_what_it_rests_on(odi, grounds):
    """The oximeter can still make such a night likely. Without one, it comes from an earlier release."""
    oxygen = odi and Oxygen(odi, odi / 2, 0.0, 85.0, 95.0, 480.0)
    seen = Evidence(0.2, 45.0, oxygen, least_ahi(oxygen, NIGHT_S), NIGHT_S, NIGHT_S, 0.0 if odi else None)
    figures = result_of(SCALES[0], seen)._asdict()
    night = replace(analyze_beats([]).summary, duration_s=NIGHT_S, assessed_min=480, oxygen=oxygen, **figures)
    words = " ".join(" ".join(summary_lines(night)).split())
    assert night.screening == "likely"
    assert f"the result rests on the {grounds}" in words
    assert "none detected" not in words


def test_unlikely_needs_every_witness_to_be_quiet():
    assert result(0.02, 5).screening == result(0.02, 5, odi=2).screening == "unlikely"
    assert result(0.25, 5).screening == result(0.02, 20).screening == "unclear"
    assert result(0.02, 5, odi=16).screening == "unclear"


def test_evidence_that_healthy_sleepers_can_have_is_likely_only_with_surges():
    assert (result(0.35, 8).screening, result(0.35, 30).screening) == ("unclear", "likely")


def test_a_heart_that_does_not_surge_can_still_be_likely():
    assert result(0.9, 0).screening == "likely"


@pytest.mark.parametrize("scale", SCALES)
@given(st.floats(0, 1), st.floats(0, 90), st.sampled_from([None, 4, 20, 50]), st.floats(2, 8))
def test_the_outcome_the_chance_and_the_ahi_agree(scale, evidence, index, odi, hours):
    night = result(evidence, index, odi, scale, 3600 * hours)
    if night.screening:
        low, high = night.ahi_range
        assert low <= night.ahi <= high
        assert night.ahi >= 15 if night.chance_ahi_15 > 0.5 else night.ahi <= 15
        assert night.screening != "likely" or night.chance_ahi_15 > 0.5
        assert night.screening != "unlikely" or (night.chance_ahi_15 < 0.3 and high < 30)


@pytest.mark.parametrize("scale", SCALES)
@given(st.floats(0, 0.9), st.floats(0, 80))
def test_more_of_either_witness_never_lowers_the_chance(scale, evidence, index):
    assert scale.chance(evidence, index) <= min(
        scale.chance(evidence + 0.1, index), scale.chance(evidence, index + 5)
    )


def test_the_difference_between_hospitals_widens_the_range_and_weakens_the_svm():
    rng = np.random.default_rng(0)
    nights = [
        Witnesses(
            np.where(rng.random(500) < ahi / 80, 1.0, -1.5), None, rng.uniform(0, 15) + ahi / 3, (ahi, ahi)
        )
        for ahi in rng.uniform(0, 7, 80) ** 2
    ]
    abroad = [night._replace(foreign_scores=night.scores + rng.normal(0, 1)) for night in nights]
    at_home, everywhere = fit_joint_scale(nights), fit_joint_scale(abroad)
    assert everywhere.spread > 1.5 * at_home.spread
    assert everywhere.probit_evidence < at_home.probit_evidence / 2


def test_a_models_file_keeps_both_joint_scales():
    model = replace(load_model(), name="copy")
    again = model_from_bytes(model.to_bytes())
    assert (again.ahi_scale, again.personal_scale) == (model.ahi_scale, model.personal_scale)
