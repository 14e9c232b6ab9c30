import json
from datetime import timedelta

import numpy as np
import pytest

from monitor.person.trends import Comparison, by_tag
from monitor.store import Recorder
from tests.store.nights import EVENING, HOSTILE, SETTINGS, Device, beats_recording, entries, save_series
from tests.views.results import assert_plain


def day(offset):
    return str((EVENING + timedelta(offset)).date())


def effects(run):
    return {effect["name"]: effect for effect in json.loads(run("treatment", "--json").stdout)}


def had():
    return ["+".join(entry.summary.treatments) for entry in entries()]


@pytest.fixture(autouse=True)
def _in_utc(zone):
    zone("UTC")


def test_periods_overlap_end_and_spare_a_night(run):
    save_series([20] * 6)
    assert "4 nights so far" in run("treatment", "add", "mouth", "guard", "--from", day(2)).stderr
    run("treatment", "add", "Side", "--from", day(1), "--to", day(2))
    run("treatment", "except", "MOUTH GUARD", day(3))
    run("treatment", "end", "mouth guard", "--to", day(4))
    assert had() == ["", "Side", "mouth guard+Side", "", "mouth guard", ""]
    run("treatment", "except", "mouth guard", "4", "--undo")
    run("treatment", "remove", "side")
    assert had() == ["", "", "mouth guard", "mouth guard", "mouth guard", ""]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["add", "guard", "--from", day(3), "--to", day(1)], "before it begins"),
        (["add", "guard", "--from", "3/4/2026"], "is not a date"),
        (["add", "x" * 500, "--from", day(1)], "printable characters"),
        (["end", "guard"], "no treatment called guard"),
        (["except", "guard", "1"], "lies in no period"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(run, words, cause):
    save_series([20])
    refused = run("treatment", *words)
    assert (refused.returncode, effects(run)) == (2, {})
    assert cause in refused.stderr


def test_each_is_compared_with_the_untreated_nights_or_with_a_baseline(run):
    save_series([44, 45, 46, 20, 21, 22, 1, 2, 3])
    run("treatment", "add", "guard", "--from", day(3), "--to", day(5))
    run("treatment", "add", "CPAP", "--from", day(6))
    said = run("treatment").stdout
    assert "With CPAP your AHI was about 2, and without it about 45." in said
    assert "With guard your AHI was about 21, and without it about 45." in said
    assert_plain(said, key_below=True)
    for baseline, ahi in (["guard"], 21), (["--from", day(3), "--to", day(5)], 21), ([], 45):
        run("treatment", "baseline", *baseline)
        assert effects(run)["CPAP"]["without"]["ahi"] == ahi


def test_too_few_nights_say_how_many_more(run):
    save_series([40, 41, 2])
    run("treatment", "add", "CPAP", "--from", day(2))
    assert "takes 2 more nights with CPAP and 1 more night without it" in " ".join(
        run("treatment").stdout.split()
    )
    assert effects(run)["CPAP"]["effect"] is None


def test_a_tag_is_compared_only_under_the_same_treatment(run):
    save_series([40, 41, 42], tag="wine")
    save_series([40, 42, 41], first_day=3)
    save_series([1] * 20, first_day=6)
    run("treatment", "add", "CPAP", "--from", day(6))
    assert [(one.name, one.means, one.outcome) for one in by_tag(entries())] == [
        ("wine", (41, 41), "unclear")
    ]


@pytest.mark.parametrize("sizes", [(3, 3), (3, 30), (6, 6), (14, 14)])
@pytest.mark.parametrize("spread", [0.2, 0.8])
def test_two_draws_of_the_same_nights_seldom_claim_an_effect(sizes, spread):
    rng = np.random.default_rng(0)
    draws = ([list(20 * rng.lognormal(0, spread, size)) for size in sizes] for _ in range(1500))
    assert np.mean([Comparison("", "", *sides).outcome != "unclear" for sides in draws]) <= 0.05


def test_every_outcome_of_a_treated_night_names_the_treatment(run):
    save_series([1], screening="unlikely")
    run("treatment", "add", "CPAP", "--from", day(0))
    assert "with CPAP" in run("nights").stdout
    assert "unlikely with CPAP" in run("nights", "trim", "1", "--undo").stderr
    for flags in [], ["--trend"]:
        page = run("report", *flags, "-o", "-").stdout
        assert "unlikely" in page.partition("<h2>Moderate")[2].partition("with CPAP</h2>")[0]
        assert "Do not stop CPAP" in page
    with Recorder(SETTINGS) as recorder:
        Device(recorder, started_at=EVENING + timedelta(1)).send(*beats_recording().blocks()).close()
    assert had() == ["CPAP", "CPAP"]


def test_names_and_facts_stay_text(run):
    save_series([20])
    for text in HOSTILE:
        assert run("treatment", "add", text, "--from", day(0)).returncode == 0
    run("profile", "--symptoms", HOSTILE[0])
    assert set(effects(run)) == set(HOSTILE)
    for flags in [], ["--trend"]:
        assert HOSTILE[0] not in run("report", *flags, "-o", "-").stdout


def test_a_periods_dates_are_changed_and_it_keeps_only_the_exceptions_that_it_still_holds(run):
    save_series([20] * 6)
    run("treatment", "add", "guard", "--from", day(0), "--to", day(3))
    for night in day(0), day(2):
        run("treatment", "except", "guard", night)
    assert "Except on 14 Mar 2026, 16 Mar 2026." in run("treatment").stdout
    run("treatment", "change", "Guard", "--from", day(1))
    assert had() == ["", "guard", "", "guard", "", ""]
    run("treatment", "change", "guard", "--from", day(0), "--ongoing")
    assert had() == ["guard", "guard", "", "guard", "guard", "guard"]
    assert effects(run)["guard"]["exceptions"] == [day(2)]
    run("treatment", "remove", "guard")
    run("treatment", "add", "guard", "--from", day(0))
    assert had() == ["guard"] * 6


def test_one_of_several_periods_is_chosen_and_merges_with_one_that_it_reaches(run):
    run("treatment", "add", "guard", "--from", day(0), "--to", day(1))
    run("treatment", "add", "guard", "--from", day(5))
    for flags, cause in (
        ([], "give the new dates"),
        (["--to", day(4)], "--period"),
        (["--period", day(3), "--to", day(4)], "no period of guard holds"),
        (["--period", day(0), "--from", day(2)], "before it begins"),
    ):
        assert cause in run("treatment", "change", "guard", *flags).stderr
    run("treatment", "change", "guard", "--period", day(1), "--to", day(4))
    assert effects(run)["guard"]["periods"] == [{"from": day(0), "to": None}]


def test_the_answer_gives_the_band_of_the_figure_that_it_shows_and_then_its_nights(run):
    save_series([60, 61, 62, 14.6, 14.6, 14.6])
    run("treatment", "add", "guard", "--from", day(3))
    assert (
        "With guard your AHI was about 15, and without it about 61. "
        "An AHI of 15 is still in the moderate band. This rests on 3 nights against 3."
    ) in " ".join(run("treatment").stdout.split())


@pytest.mark.parametrize(
    ("typed", "ahi"), [("21,5", 21.5), ("21/h", 21), (" AHI: 7.2 events per hour", 7.2), ("0", 0)]
)
def test_a_sleep_study_is_read_as_people_type_it_and_can_be_removed(run, typed, ahi):
    def study():
        found = json.loads(run("profile", "--json").stdout)
        return found["study_ahi"], found["study_date"]

    said = run("profile", "--study-ahi", typed, "--study-date", "3 March 2025").stdout
    assert f"Sleep study AHI {ahi:g}, on 3 Mar 2025" in said
    run("profile", "--age", "50")
    assert study() == (ahi, "2025-03-03")
    run("profile", "--study-date", "")
    assert study() == (ahi, None)
    run("profile", "--study-date", "2025-03-04")
    run("profile", "--study-ahi", "")
    assert study() == (None, None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *((["--study-ahi", typed], "from 0 to 250") for typed in ("severe", "-3", "nan", "2025", "19-24")),
        (["--study-date", "2025-03-03"], "needs its AHI"),
        (["--study-ahi", "21", "--study-date", "2999-01-01"], "in the future"),
        (["--study-ahi", "21", "--study-date", "spring"], "is not a date"),
    ],
)
def test_a_wrong_sleep_study_is_refused_and_changes_nothing(run, flags, cause):
    assert cause in run("profile", "--age", "50", *flags).stderr
    assert not any(json.loads(run("profile", "--json").stdout).values())
