from dataclasses import replace
from datetime import date, timedelta

import pytest

from monitor.events import Caution
from monitor.night.cautions import AVERAGED, IRREGULAR_RHYTHM, JITTERY, WAKING_HOURS
from monitor.person.counted import trend_nights
from monitor.person.profile import SleepStudy
from monitor.person.result import OtherNights, person_result
from tests.person.nights import entries_of, oxygen_of, summary_of


def with_caution(night, code):
    return replace(night, cautions=(Caution(code, "text"),))


def on_cpap(night):
    return replace(night, treatments=("CPAP",))


QUIET, BORDER, BAD = summary_of(0.3, "unlikely"), summary_of(9.6, "unclear"), summary_of(40, "likely")
THIN, OLD_QUIET, OLD_BAD = summary_of(None, assessed_h=1), summary_of(1), summary_of(40)
SHORT_BAD = summary_of(40, "likely", assessed_h=2.5)
DESATURATING = replace(THIN, oxygen=oxygen_of(15))
IRREGULAR = with_caution(THIN, IRREGULAR_RHYTHM)


@pytest.mark.parametrize(
    ("nights", "screening", "count"),
    [
        ([QUIET, THIN, QUIET], "unlikely", 2),
        ([QUIET] * 10 + [THIN, THIN], "unlikely", 10),
        ([QUIET] * 20, "unlikely", 14),
        ([BAD, BORDER, BORDER], "likely", 3),
        ([BAD] * 5 + [THIN] * 5, "likely", 5),
        ([QUIET] * 10 + [BAD, BAD, THIN], "unclear", 12),
        ([QUIET, SHORT_BAD, QUIET], "unclear", 2),
        ([OLD_BAD, QUIET, QUIET], "unclear", 2),
        ([SHORT_BAD], "likely", 1),
        ([QUIET] * 14 + [SHORT_BAD] * 3, "likely", 3),
    ],
)
def test_whole_nights_are_pooled_and_the_rest_can_only_warn(nights, screening, count):
    result = person_result(entries_of(*nights))
    assert (result.screening, result.why_no_outcome, len(result.pool.nights)) == (screening, None, count)


@pytest.mark.parametrize(
    ("nights", "why"),
    [
        ([], "too_few_nights"),
        ([THIN, THIN, QUIET], "too_few_nights"),
        ([QUIET] * 10 + [THIN] * 3, "too_few_nights"),
        ([IRREGULAR, THIN], "too_few_nights"),
        ([DESATURATING, QUIET, QUIET], "oxygen_fell_often"),
        ([BORDER, DESATURATING], "oxygen_fell_often"),
        ([OLD_QUIET, IRREGULAR], "awaits_rescoring"),
        ([IRREGULAR, QUIET, IRREGULAR], "irregular_rhythm"),
        ([with_caution(THIN, JITTERY), IRREGULAR, with_caution(THIN, AVERAGED)], "poor_timing"),
    ],
)
def test_nights_that_cannot_reassure_give_a_reason_and_no_outcome(nights, why):
    result = person_result(entries_of(*nights))
    assert (result.screening, result.why_no_outcome) == (None, why)


def test_a_high_ahi_from_an_old_model_is_not_lost():
    assert person_result(entries_of(OLD_BAD, OLD_QUIET)).has_high_night_to_rescore
    assert not person_result(entries_of(BAD, OLD_QUIET)).has_high_night_to_rescore


def test_a_new_model_starts_its_own_pool_and_cannot_hide_the_old_ones_apnea():
    *earlier, last = entries_of(BAD, BAD, BAD, QUIET)
    pool = person_result([*earlier, replace(last, model_digest="another")]).pool
    assert (len(pool.nights), pool.screening, pool.doubts) == (1, "unclear", 3)


def test_nights_from_long_ago_are_counted_apart():
    *earlier, last = entries_of(BAD, THIN, QUIET)
    last = replace(last, date=last.date + timedelta(90))
    result = person_result([*earlier, last])
    assert (result.screening, result.recordings) == ("unlikely", (last,))
    assert result.others == (OtherNights((), count=2, likely_count=1),)
    assert (result.thin_count, result.has_other_treatments) == (0, False)


def test_the_result_is_of_the_last_nights_treatments():
    result = person_result(entries_of(BAD, on_cpap(QUIET), BAD, on_cpap(QUIET)))
    assert (result.screening, len(result.pool.nights), result.treatments) == ("unlikely", 2, ("CPAP",))
    assert result.others == (OtherNights((), count=2, likely_count=2),)
    assert result.has_other_treatments


def test_a_night_that_has_only_begun_does_not_change_the_result():
    *earlier, tonight = entries_of(BAD, BAD, on_cpap(THIN))
    assert person_result([*earlier, replace(tonight, state="recording")]) == person_result(earlier)


def test_two_recordings_of_one_date_are_one_night():
    first, second = entries_of(
        summary_of(10, "unclear", assessed_h=8), summary_of(40, "likely", assessed_h=7)
    )
    [night] = person_result([first, replace(second, date=first.date)]).pool.nights
    assert (night.id, night.summary.ahi, night.summary.screening) == (first.id, 24, "likely")


def test_recordings_with_no_date_of_their_own_are_separate_nights():
    nights = [replace(night, date=date(2026, 3, 1), is_dated=False) for night in entries_of(BAD, BAD, BAD)]
    assert len(person_result(nights).pool.nights) == 3


def test_only_cautions_that_call_for_action_are_counted():
    nights = with_caution(BAD, JITTERY), IRREGULAR, with_caution(BAD, WAKING_HOURS), IRREGULAR
    entries = entries_of(*nights)
    result = person_result(entries)
    assert (result.caution_counts, result.heart_recordings) == ([(JITTERY, 1)], (entries[1], entries[3]))


@pytest.mark.parametrize(
    ("night", "study_ahi", "direction"),
    [
        (BAD, 21, "higher"),
        (BAD, 55, None),
        (QUIET, 18, "lower"),
        (QUIET, 3, None),
        (BORDER, 40, "lower"),
        (summary_of(14, "unclear"), 16, None),
        (on_cpap(QUIET), 40, None),
    ],
)
def test_only_an_untreated_result_can_disagree_with_a_sleep_study(night, study_ahi, direction):
    assert person_result(entries_of(night, night), SleepStudy(study_ahi)).against_study == direction


@pytest.mark.parametrize(("minutes", "screening", "count"), [(12, "unlikely", 1), (45, None, 4)])
def test_tries_of_the_strap_are_no_nights_but_nights_that_failed_are(minutes, screening, count):
    brief = summary_of(None, assessed_h=0.1, duration_s=60.0 * minutes)
    entries = [replace(one, origin="live") for one in entries_of(QUIET, brief, brief, brief)]
    nights = trend_nights(entries)
    assert (person_result(nights).screening, len(nights)) == (screening, count)
