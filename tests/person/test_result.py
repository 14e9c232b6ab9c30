from dataclasses import replace
from datetime import timedelta

import pytest

from monitor.events import Caution
from monitor.night.cautions import AVERAGED, IRREGULAR_RHYTHM, JITTERY, WAKING_HOURS
from monitor.person.result import OtherNights, person_result
from tests.person.nights import entries_of, oxygen_of, summary_of


def with_caution(night, code):
    return replace(night, cautions=(Caution(code, "text"),))


def on_cpap(night):
    return replace(night, treatments=("CPAP",))


QUIET, BORDER, BAD = summary_of(0.3, "unlikely"), summary_of(9.6, "unclear"), summary_of(40, "likely")
THIN, OLD_QUIET, OLD_BAD = summary_of(None, assessed_h=1), summary_of(1), summary_of(40)
DESATURATING = replace(THIN, oxygen=oxygen_of(15))
IRREGULAR = with_caution(THIN, IRREGULAR_RHYTHM)


@pytest.mark.parametrize(
    ("nights", "screening", "count"),
    [
        ([BAD] * 10 + [QUIET] * 3, "unlikely", 3),
        ([QUIET, THIN, QUIET], "unlikely", 2),
        ([QUIET, QUIET, BORDER], "unclear", 1),
        ([BAD, BORDER, BORDER], "likely", 1),
        ([QUIET] * 10 + [BAD, BAD, THIN], "likely", 2),
        ([BORDER, DESATURATING], "unclear", 1),
    ],
)
def test_the_most_pressing_outcome_of_the_latest_three_nights_leads(nights, screening, count):
    result = person_result(entries_of(*nights))
    assert (result.screening, result.why_no_outcome, result.agreeing_count) == (screening, None, count)


@pytest.mark.parametrize(
    ("nights", "why", "count"),
    [
        ([], "too_few_nights", 0),
        ([QUIET, QUIET, THIN], "too_few_nights", 1),
        ([THIN, QUIET], "too_few_nights", 1),
        ([IRREGULAR, THIN], "too_few_nights", 2),
        ([DESATURATING, QUIET, QUIET], "oxygen_fell_often", 1),
        ([OLD_BAD, QUIET, QUIET], "awaits_rescoring", 1),
        ([OLD_QUIET, IRREGULAR], "awaits_rescoring", 1),
        ([IRREGULAR, QUIET, IRREGULAR], "irregular_rhythm", 2),
        ([with_caution(THIN, JITTERY), IRREGULAR, with_caution(THIN, AVERAGED)], "poor_timing", 2),
    ],
)
def test_nights_that_cannot_reassure_give_a_reason_and_no_outcome(nights, why, count):
    result = person_result(entries_of(*nights))
    assert (result.screening, result.why_no_outcome, result.agreeing_count) == (None, why, count)


def test_a_high_ahi_from_an_old_model_is_not_lost():
    assert person_result(entries_of(OLD_BAD, OLD_QUIET)).has_high_night_to_rescore
    assert not person_result(entries_of(BAD, OLD_QUIET)).has_high_night_to_rescore


def test_nights_from_long_ago_are_counted_apart():
    *earlier, last = entries_of(BAD, THIN, QUIET)
    last = replace(last, date=last.date + timedelta(90))
    result = person_result([*earlier, last])
    assert (result.screening, result.latest) == ("unlikely", (last,))
    assert result.others == (OtherNights((), count=2, likely_count=1),)
    assert (result.thin_count, result.night_count, result.has_other_treatments) == (1, 3, False)


def test_the_result_is_of_the_last_nights_treatments():
    result = person_result(entries_of(BAD, on_cpap(QUIET), BAD, on_cpap(QUIET)))
    assert (result.screening, result.agreeing_count, result.treatments) == ("unlikely", 2, ("CPAP",))
    assert result.others == (OtherNights((), count=2, likely_count=2),)
    assert result.has_other_treatments


def test_only_the_latest_nights_cautions_that_call_for_action_are_counted():
    nights = with_caution(BAD, JITTERY), IRREGULAR, with_caution(BAD, WAKING_HOURS), IRREGULAR
    assert person_result(entries_of(*nights)).caution_counts == ((IRREGULAR_RHYTHM, 2),)
