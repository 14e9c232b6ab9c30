"""A person's result, as the command line gives it from a real store."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from monitor.events import Epoch, Vitals
from monitor.model import load_model
from monitor.store import open_store
from tests.store.nights import EVENING, SETTINGS, made_up_night
from tests.views.results import LIKELY, with_outcome


def save_night(hours, ahi, outcome, bpm=58.0):
    """Store an 8-hour recording that starts so many hours after 23:00 on the first evening."""
    vitals = Vitals(bpm, rmssd_ms=40.0, breathing_rate_bpm=14.0, quality=1.0)
    epochs = tuple(Epoch(30.0 * n, 30.0, "normal", -1.0, 0.1, vitals=vitals) for n in range(60))
    night = with_outcome(made_up_night(ahi, started_at=EVENING + timedelta(hours=hours)), outcome)
    with open_store(SETTINGS) as store:
        store.save_night(replace(night, median_hr_bpm=bpm, epochs=epochs), "default", load_model())


def result(run, *arguments):
    return json.loads(run("report", *arguments, "--json").stdout)


def test_the_result_is_of_all_the_nights_and_a_night_is_compared_with_those_before(run):
    for day in range(8):
        save_night(24 * day, 30, "likely")
    save_night(24 * 8, 12, "unclear", bpm=75.0)
    today, earlier = result(run, "--trend"), result(run, "3")
    assert (today["screening"], today["nights"], today["ahi"]) == ("likely", 9, 28)
    assert today["usual"]["heart_rate_bpm"]["median"] == 58
    assert today["last_night"]["against_usual"] == {
        "ahi": None,
        "heart_rate_bpm": "higher",
        "rmssd_ms": None,
        "breathing_rate_bpm": None,
    }
    assert (earlier["nights"], earlier["date"], earlier["usual"]["ahi"]) == (3, "2026-03-16", None)


def test_an_afternoon_with_the_strap_on_is_listed_but_is_no_night(run):
    save_night(3, 30, "likely")
    save_night(11, 1, "unlikely", bpm=78.0)
    assert [night["waking"] for night in json.loads(run("nights", "--json").stdout)] == [False, True]
    assert f"Result  {LIKELY}" in run("nights").stdout
    last = result(run, "last")
    assert (last["last_night"]["id"], last["nights"], last["ahi"]) == (1, 1, 30)


def test_a_shift_workers_sleep_by_day_counts(run):
    for day in range(3):
        save_night(24 * day + 10, 30, "likely")
    assert result(run, "--trend")["nights"] == 3


@pytest.mark.parametrize("flags", [("--open",), ("-o", "result.html")])
def test_json_is_printed_and_never_written_as_a_report(run, flags):
    save_night(0, 30, "likely")
    refused = run("report", "--json", *flags)
    assert (refused.returncode, "writes no report" in refused.stderr) == (2, True)
