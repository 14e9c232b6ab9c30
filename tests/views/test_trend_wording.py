from dataclasses import replace
from datetime import date, timedelta

import pytest

from monitor.night.vitals import NightVitals
from monitor.person.morning import Morning, readings_of, usual_nights
from monitor.person.profile import SleepStudy
from monitor.person.result import person_result
from monitor.views.results import night_lines
from monitor.views.trend_wording import against_usual_words, person_finding
from tests.person.nights import entries_of, oxygen_of, summary_of
from tests.views.results import LIKELY, UNCLEAR, UNLIKELY, assert_plain

QUIET, BORDER, BAD = summary_of(0.3, "unlikely"), summary_of(9.6, "unclear"), summary_of(40, "likely")
THIN, OLD_QUIET = summary_of(None, assessed_h=1), summary_of(1)


def finding_of(*nights, study=None):
    return person_finding(person_result(entries_of(*nights), study))


@pytest.mark.parametrize(
    ("nights", "headline"),
    [
        ([QUIET] * 13 + [BORDER], UNLIKELY),
        ([QUIET] * 10 + [BAD] * 2, UNCLEAR),
        ([QUIET] * 10 + [BAD] * 3, LIKELY),
        ([BAD, replace(QUIET, treatments=("CPAP",))], f"{UNLIKELY} with CPAP"),
        ([QUIET] * 10 + [THIN] * 3, "Too few good nights lately to tell"),
        ([OLD_QUIET] * 5, "No screening outcome for the latest nights"),
    ],
)
def test_the_headline_is_the_persons_outcome(nights, headline):
    assert finding_of(*nights).headline == headline


def test_the_basis_gives_the_nights_the_ahi_and_the_chance():
    basis = finding_of(*[BAD] * 20).basis
    assert basis.startswith("Over 14 nights (7 Mar 2026 to 20 Mar 2026), the apnea-hypopnea index")
    assert "is about 40 (21 to 42). The chance that it is 15 or more is 93%." in basis


def test_a_settled_result_says_what_to_do_instead_of_more_nights():
    assert "More nights will make this steadier." in finding_of(*[BAD] * 6).advice
    assert finding_of(*[BAD] * 7).advice.startswith(
        "More nights will not change this. Ask about a sleep study, or try a change and compare."
    )


def test_a_result_near_the_line_does_not_promise_to_stay():
    advice = finding_of(*[summary_of(14, "unclear")] * 14).advice
    assert "More nights will not make this clearer, as it lies close to the line. Ask about" in advice


def test_an_unclear_result_says_which_way_it_leans_and_what_could_settle_it():
    advice = finding_of(*[BORDER] * 7).advice
    assert advice.startswith("The result leans against moderate or severe apnea.")
    assert "nights with a ring" in advice
    assert "nights with a ring" not in finding_of(*[replace(BORDER, oxygen=oxygen_of(6))] * 7).advice
    assert (
        "The result leans towards" in finding_of(summary_of(14, "unclear"), summary_of(17, "likely")).advice
    )


def test_a_result_that_disagrees_with_a_sleep_study_says_so():
    finding = finding_of(BAD, BAD, study=SleepStudy(21, date(2026, 1, 5)))
    assert "higher than your sleep study of 5 Jan 2026, which found an AHI of 21." in finding.doubts[0]
    assert "Ask about a sleep study" not in finding.advice
    assert not finding_of(BAD, BAD, study=SleepStudy(45)).doubts


def test_a_result_says_why_good_nights_do_not_reassure():
    [doubt] = finding_of(QUIET, summary_of(40, "likely", assessed_h=2.5), QUIET).doubts
    assert doubt.startswith("Apnea was seen in 1 other recording")


def test_a_result_does_not_blame_a_cpap_whose_mask_was_off():
    half_worn = replace(BAD, treatments=("CPAP",), mask_on_min=200.0)
    advice = finding_of(half_worn, half_worn).advice
    assert "On 2 of these 2 nights, the CPAP's mask was on for only 3 h 20 min on average." in advice
    assert "may not be doing enough" not in advice
    assert "may not be doing enough" in finding_of(*[replace(half_worn, mask_on_min=470.0)] * 2).advice


def test_someone_who_is_treated_is_not_sent_for_a_sleep_study():
    border, bad = (finding_of(*[replace(one, treatments=("CPAP",))] * 7).advice for one in (BORDER, BAD))
    assert "sleep study" not in border + bad
    assert bad.endswith("Show it to your doctor.")


def test_one_short_night_is_a_caution_only_while_the_good_ones_are_few():
    assert "1 of the latest 3 nights" in finding_of(QUIET, THIN, QUIET).caution
    later = finding_of(QUIET, THIN, *[QUIET] * 5)
    assert later.caution is None
    assert "Too little was assessed on 1 other night." in later.evidence


def test_a_sudden_improvement_asks_whether_a_treatment_has_begun():
    change, question = finding_of(*[BAD] * 10, *[QUIET] * 3).doubts
    assert change.endswith("has been lower than usual over the last three nights.")
    assert question.startswith("If you have begun a treatment")


def test_nights_from_long_ago_are_not_pooled_and_are_not_hidden():
    *earlier, last = entries_of(BAD, BAD, QUIET)
    finding = person_finding(person_result([*earlier, replace(last, date=last.date + timedelta(90))]))
    assert finding.headline == UNLIKELY
    assert "Before that, it was likely on 2 of 2 nights." in finding.evidence


@pytest.mark.parametrize(
    ("nights", "bpm", "words"),
    [
        ([BORDER] * 3, 80, "Your usual range will be known after 3 more nights."),
        ([BORDER] * 8, 61, "Nothing was outside your usual range."),
        ([BORDER] * 8, 80, "Sleeping heart rate was higher than usual."),
        ([BORDER] * 8 + [THIN], 80, "This was not a whole night, so it is not compared with your usual."),
    ],
)
def test_a_morning_says_only_what_is_unusual(nights, bpm, words):
    entries = entries_of(*nights)
    vitals = {entry.id: NightVitals(60) for entry in entries} | {entries[-1].id: NightVitals(bpm)}
    usual = usual_nights(entries[-1], entries)
    morning = Morning(
        person_result(entries), entries[-1], readings_of(entries[-1], usual, vitals), len(usual)
    )
    assert against_usual_words(morning) == words


def test_the_list_leads_with_the_result_and_repeats_it_below_a_long_table():
    short, long = (list(night_lines(entries_of(*[BAD] * count))) for count in (3, 30))
    assert short[1] == long[1] == f"Result  {LIKELY}"
    assert (short.count(short[1]), long.count(long[1])) == (1, 2)
    assert_plain("\n".join(long))


def test_missing_days_show_in_the_sparkline():
    entries = entries_of(*[summary_of(20, "likely")] * 6)
    assert "Trend   ▅▅ ▅  AHI of 3 well-covered nights" in night_lines([*entries[:2], entries[5]])
