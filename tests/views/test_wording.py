import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.methods.run import MethodNight
from monitor.views.night_wording import headline_so_far, night_finding, summary_lines
from monitor.views.results import night_lines, print_nights
from tests.store.nights import made_up_night
from tests.views.results import LIKELY, UNCLEAR, UNLIKELY, series_of, with_outcome


def terminal(night):
    return " ".join(" ".join(summary_lines(night)).split())


@pytest.mark.parametrize(
    ("ahi", "outcome", "headline", "advice"),
    [
        (46.4, "likely", LIKELY, "Show this result to a doctor"),
        (9.6, "unclear", UNCLEAR, "A sleep study would settle it"),
        (0.3, "unlikely", UNLIKELY, "does not rule out mild apnea"),
    ],
)
def test_the_outcome_leads_in_the_same_words_everywhere(ahi, outcome, headline, advice, capsys):
    night = with_outcome(made_up_night(ahi), outcome)
    entries = series_of([(ahi, outcome)])
    print_nights([("a", night), ("b", night)])
    assert terminal(night).startswith(f"Result {headline} AHI estimate {ahi:.0f} ({ahi / 2:.0f} to ")
    assert night_finding(night).headline == headline_so_far(night) == headline
    assert f"Result  {headline}" in night_lines(entries)
    for shown in (terminal(night), " ".join(night_lines(entries)), capsys.readouterr().out):
        assert headline in shown
        assert advice in " ".join(shown.split())


@given(ahi=st.floats(0, 120), outcome=st.sampled_from(["likely", "unclear", None]), hours=st.floats(2, 9))
def test_no_headline_grades_a_night(ahi, outcome, hours):
    night = with_outcome(made_up_night(ahi, assessed_h=hours, duration_h=9), outcome)
    assert not re.search("normal|mild|moderate|severe|few signs", night_finding(night).headline.lower())


@pytest.mark.parametrize(
    ("ends", "words"),
    [((0, 38), "0 to 38, which is anything from normal to severe"), ((31, 70), "all in the severe band")],
)
def test_a_severity_is_named_only_as_far_as_the_range_goes(ends, words):
    night = replace(with_outcome(made_up_night(33), "likely"), ahi_range=ends)
    assert words in " ".join(night_finding(night).evidence)


@pytest.mark.parametrize(
    ("ahi", "assessed_h", "duration_h", "headline", "cautions"),
    [
        (1.0, 8, 8, "No screening outcome for this night", False),
        (1.0, 7, 24, "No screening outcome for this night", True),
        (40.0, 3, 8, "No screening outcome for this night", True),
        (0.0, 4.5, 8, "Too little was assessed to tell", True),
        (0.0, 3, 3, "Too little was assessed to tell", True),
        (8.0, 3, 8, "Apnea was seen, but too little was assessed to tell how much", True),
        (None, 1, 8, "Too little was assessed to tell", True),
        (None, 0, 8, "This night could not be assessed", False),
    ],
)
def test_a_night_without_an_outcome_is_given_none(ahi, assessed_h, duration_h, headline, cautions):
    night = made_up_night(ahi, assessed_h=assessed_h, duration_h=duration_h)
    finding = night_finding(night)
    assert (finding.outcome, finding.headline, bool(finding.caution)) == (None, headline, cautions)
    assert ("nights rescore" in finding.advice) == headline.startswith("No screening")
    assert "likely" not in terminal(night)
    assert ahi is None or f"AHI estimate {ahi:.0f} (" in terminal(night)
    assert re.search("does not rule out|Show this result to a doctor|says nothing", finding.advice)


def test_another_methods_night_is_not_sent_to_rescoring():
    finding = night_finding(MethodNight(**vars(made_up_night(20)), method="wavelet"))
    assert "without --method" in finding.advice
    assert "rescore" not in finding.advice


def test_a_night_that_was_not_assessed_is_not_called_free_of_apnea():
    assert "says nothing about apnea" in terminal(made_up_night(None, assessed_h=0))
    assert "none detected" not in terminal(made_up_night(None, assessed_h=0))
    assert "7 h 00 min is unknown" in terminal(made_up_night(None, assessed_h=1))
    assert "is unknown" not in terminal(made_up_night(None, assessed_h=1, duration_h=1))
