"""Oxygen and position, in words and on the terminal."""

import re
from dataclasses import replace

import pytest

from monitor.events import Epoch, Link, PositionTime, Status, StreamInfo, Vitals
from monitor.person.result import person_result
from monitor.views import log
from monitor.views.night_wording import headline_so_far, night_finding
from monitor.views.results import night_lines, print_night, print_nights
from monitor.views.trend_wording import person_finding
from tests.store.nights import made_up_night
from tests.views.results import LIKELY, series_of, with_outcome, with_oxygen
from tests.views.test_dashboard import rows, shown, with_early
from tests.views.test_wording import terminal

OFTEN = "Oxygen fell often, as it does in sleep apnea"


def status(**signals):
    return Status(420, Link("live"), Vitals(60, quality=1), **signals)


def test_the_summary_gives_the_indices_and_says_what_they_count(capsys):
    night = with_oxygen(with_outcome(made_up_night(30), "likely"), 24.2, minutes_under_90=12)
    assert terminal(night).startswith(f"Result {LIKELY}")
    figures = "ODI 3 of 24, ODI 4 of 12. Lowest 81%, median 95%, under 90% for 12 min of 8 h 00 min."
    assert f"Oxygen {figures} The oxygen desaturation index counts" in terminal(night)
    assert "too short to count its falls" in terminal(with_oxygen(night, None))
    print_nights([("a", night), ("b", made_up_night(30))])
    assert [row.split()[-1] for row in capsys.readouterr().out.splitlines()[:4]][2:] == ["24", "-"]


@pytest.mark.parametrize(("ahi", "assessed_h"), [(None, 0), (None, 1), (1, 8)])
def test_frequent_falls_lead_a_night_that_has_no_outcome(ahi, assessed_h):
    night = with_oxygen(made_up_night(ahi, assessed_h=assessed_h), 30)
    assert night_finding(night).headline == headline_so_far(night) == OFTEN
    assert "Show this result to a doctor" in terminal(night)
    assert night_finding(with_oxygen(night, 2)).headline != OFTEN
    assert "ODI 3 of 2," in terminal(with_oxygen(night, 2))


def test_long_low_oxygen_is_a_caution_whatever_the_outcome():
    night = with_outcome(made_up_night(1), "unlikely")
    assert "under 90% for 1 h 30 min" in night_finding(with_oxygen(night, 1, minutes_under_90=90)).caution
    assert night_finding(with_oxygen(night, 1, minutes_under_90=2)).caution is None


def test_a_trend_does_not_reassure_beside_a_night_of_frequent_falls():
    entries = series_of([(0, "unlikely"), (None, None), (0, "unlikely")])
    entries[1] = replace(entries[1], summary=with_oxygen(entries[1].summary, 30))
    assert person_finding(person_result(entries)).headline == "Oxygen fell often, on 1 of the latest 3 nights"
    assert "30 oxygen falls an hour" in next(
        line for line in night_lines(entries) if line.startswith("   2 ")
    )


def test_apnea_by_position_needs_half_an_hour_in_each(capsys):
    times = [("back", 200, 180, 90), ("side", 240, 240, 12), ("front", 29, 29, 29), ("upright", 40, 0, 0)]
    epochs = tuple(Epoch(30 * n, 30, "normal", position="back" if n < 8 else "side") for n in range(14))
    night = replace(made_up_night(20), positions=tuple(PositionTime(*each) for each in times), epochs=epochs)
    print_night("a", night)
    words = " ".join(capsys.readouterr().out.split())
    assert "Back 3 h 20 min, apnea for 1 h 30 min (50%) Side 4 h 00 min, apnea for 12 min (5%)" in words
    assert "Front 29 min, too little assessed to tell Upright 40 min, left out of the result" in words
    assert "Position Back────Side──" in words
    assert "twice as common on the back" in night_finding(night).evidence[-1]
    assert "back" not in night_finding(replace(night, positions=night.positions[::2])).evidence[-1]


@pytest.mark.parametrize("many_devices", [False, True])
def test_the_screen_shows_the_saturation_now_or_why_there_is_none(many_devices):
    screen = with_early(many_devices=many_devices)
    assert not re.search("SpO2|ximeter|lying", shown(screen))
    for signals, words in [
        ({"spo2": 93.2}, "93%"),
        ({}, "no reading"),
        ({"oximeter": Link("reconnecting")}, "reconnecting"),
    ]:
        screen.publish("strap", [status(**signals)])
        assert re.search(rf" 60  {words}  +NO APNEA" if many_devices else f"Oxygen +{words}", shown(screen))
        assert "NO SIGNAL" not in shown(screen)


def test_the_dashboard_shows_the_oximeters_trouble_and_the_position():
    screen = with_early(duration_s=73 * 30)
    screen.publish("strap", [Epoch(30 * n, 30, "normal", position="side") for n in range(6, 12)])
    screen.publish("strap", [status(oximeter=Link("lead-off", "it is off the finger", battery_pct=9))])
    assert rows(screen)[1].strip() == "! Oximeter lead-off (it is off the finger, battery 9% (low))"
    assert "\nlying        Side──" in shown(screen)


def test_the_log_follows_the_oximeter():
    lines = []
    sink = log.PlainLog(lines.extend, StreamInfo("ble"))
    sink.publish("a", [status(oximeter=Link(state)) for state in ("connecting", "connecting", "live")])
    news = [line.partition("  ")[2] for line in lines]
    assert news == ["link live", "oximeter connecting", "oximeter live"]
