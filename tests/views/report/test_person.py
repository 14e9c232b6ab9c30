"""The person's result, sleep study and usual ranges, in both reports and in the table of nights."""

import csv
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from monitor.events import Epoch, Vitals
from monitor.model import load_model
from monitor.model.ahi import chance_ahi_15
from monitor.night.treatment import CpapDay
from monitor.store import open_store
from tests.store.nights import EVENING, SETTINGS, made_up_night
from tests.views.report.test_in_browser import figures
from tests.views.report.test_treatment import printed
from tests.views.results import LIKELY, UNLIKELY


def save_nights(ahis, first_day=0, *, bpm=60.0, hours_later=0, hours=8.0):
    """Save a night a day from 14 March, with a heart rate and an RMSSD but no breathing rate."""
    vitals = Vitals(bpm, rmssd_ms=40.0, quality=1.0)
    epochs = tuple(Epoch(30.0 * at, 30.0, "normal", -1.0, 0.1, vitals=vitals) for at in range(60))
    with open_store(SETTINGS) as store:
        for day, ahi in enumerate(ahis, first_day):
            night = made_up_night(
                ahi,
                assessed_h=hours,
                duration_h=hours,
                started_at=EVENING + timedelta(day, hours=hours_later),
                screening="likely" if ahi >= 15 else "unlikely",
                chance_ahi_15=chance_ahi_15(ahi, 1.82),
            )
            store.save_night(replace(night, epochs=epochs, median_hr_bpm=bpm), "default", load_model())


def text(page, selector):
    return " ".join(page.locator(selector).inner_text().split())


def line_ahis(page, top):
    """The AHIs along the pooled line, on a chart that reaches up to `top`."""
    numbers = re.findall(r"-?[\d.]+", page.locator("#ahi path.pooled").get_attribute("d"))
    return top * (1 - np.cumsum([float(number) for number in numbers[1::2]])[1:] / 1000)


def test_one_set_of_nights_has_one_ahi_and_the_line_ends_at_it(run, visit):
    save_nights([2, 2, 38, 2, 36])  # The median is 2, and the mean is 16.
    page = visit(run("report", "--trend").stdout)
    assert "(AHI) is about 16 (" in text(page, ".basis")
    assert figures(page)["Overall AHI"] == "16"
    assert "Pooled from 5 nights, 14 to 18 Mar 2026: AHI 16 /h" in text(page, "#doctor .summary")
    (ends,) = set(re.findall(r"\d+ to \d+(?=\))", text(page, ".basis") + text(page, "#doctor .summary")))
    assert page.locator("#doctor td").first.inner_text() == f"16 ({ends})"
    assert line_ahis(page, 45) == pytest.approx([2, 2, 14, 11, 16], abs=0.1)


def test_the_line_breaks_only_after_over_a_week_with_no_night(run, visit):
    for first_day in 0, 4, 16:
        save_nights([10, 11], first_day)
    page = visit(run("report", "--trend").stdout)
    assert page.locator("#ahi path.pooled").get_attribute("d").count("M") == 2


def test_a_short_period_says_that_its_result_reaches_back_and_is_not_the_latest(run, visit):
    save_nights([30] * 6 + [20, 20, 90])
    page = visit(run("report", "--from", "2026-03-20", "--to", "2026-03-21").stdout)
    assert text(page, ".basis").endswith(
        "That includes 6 nights from before this period. This is the result as of 21 Mar 2026. "
        "Later nights are not in it."
    )
    assert line_ahis(page, 45) == pytest.approx([200 / 7, 220 / 8], abs=0.1)
    assert "2 nights, 20 to 21 Mar 2026" in text(page, "#doctor thead")
    assert page.locator("#heart_rate_bpm path.usual").get_attribute("d").count("M") == 2
    assert "this period" not in text(visit(run("report", "--trend").stdout), ".basis")


def test_a_quiet_night_stands_below_the_persons_result_on_screen_and_on_paper(run, visit):
    save_nights([30] * 6 + [2])
    with open_store(SETTINGS) as store:
        store.person("default").set_facts({"study ahi": "9", "study date": "2026-01-05"})
    night, trend = visit(run("report").stdout, 390), visit(run("report", "--trend").stdout, 390)
    assert f"{LIKELY}. Over 7 nights" in text(night, "#person")
    assert "higher than your sleep study of 5 Jan 2026" in text(night, "#person")
    assert text(night, ".result h2") == UNLIKELY
    assert night.locator(".gauge .bands .study").count() == 1
    assert trend.locator("#ahi line.study").get_attribute("y1") == "80.0%"  # 9 on a chart up to 45.
    for page in night, trend:
        first, *_ = printed(page, "Letter")
        result = first.index(
            "more: likely without treatment. Pooled from 7 nights, 14 to 20 Mar 2026: AHI 26"
        )
        assert UNLIKELY not in first[:result]
        assert "Sleep study of 5 Jan 2026: AHI 9 /h, self-reported. The pooled estimate disagrees" in first
    assert (
        visit(run("report", "1").stdout).locator("#person").count() == 1
    )  # It disagrees from the first night.


def test_a_first_night_does_not_give_its_result_twice(run, visit):
    save_nights([30])
    page = visit(run("report").stdout)
    assert page.locator("#person").count() == 0
    assert "known after 5 more nights" in text(page, "#usual")


def test_two_recordings_of_one_date_are_one_night(run, visit):
    save_nights([20, 20])
    save_nights([10], 2, hours=4.0, hours_later=-2)
    save_nights([30], 2, hours=4.0, hours_later=4)
    page = visit(run("report", "--trend").stdout)
    assert text(page, ".byline") == "default · 3 nights"
    assert (figures(page)["Well covered"], figures(page)["Latest AHI"]) == ("3", "20")
    assert page.locator("#calendar td b").all_inner_texts() == ["20", "20", "20"]
    assert text(page, "#nights h2") == "All 4 recordings"


def test_waking_time_is_left_out_and_its_report_does_not_reassure(run, visit):
    save_nights([30, 30])
    save_nights([1], 2, bpm=85.0, hours_later=12, hours=6.0)
    trend, page = visit(run("report", "--trend").stdout), visit(run("report", "3").stdout, 390)
    assert text(trend, ".byline") == "default · 2 nights, leaving out 1 waking recording"
    assert trend.locator("#nights td:nth-child(2)").all_inner_texts() == ["likely", "likely", "–"]
    assert text(page, "main").startswith("This does not look like rest.")
    assert "Trimming overrules this" in text(page, "#waking")
    assert "unlikely" not in text(page, ".result")
    run("nights", "trim", "3", "--from", "11:10")
    assert visit(run("report", "3").stdout).locator("#waking").count() == 0


def test_an_unusual_night_is_marked_in_both_reports_and_in_the_table(run, visit):
    save_nights([3] * 6)
    save_nights([3], 6, bpm=75.0)
    page = visit(run("report").stdout, 390)
    assert text(page, "#usual .lead") == "Sleeping heart rate was higher than usual."
    # The least spread is 4 %, so the range is 60 times exp(±2.8 * 0.04 * sqrt(7 / 6)).
    assert text(page, "#usual .unusual dd") == "75 a minute higher usually 53 to 68"
    assert text(page, "[data-measure=breathing_rate_bpm] dd") == "– not measured"

    page = visit(run("report", "--trend").stdout, 390)
    assert [one.get_attribute("id") for one in page.locator("#usual .plot").all()] == [
        "heart_rate_bpm",
        "rmssd_ms",
    ]
    assert page.locator("circle.unusual").all_text_contents() == [
        "20 Mar 2026: 75 a minute, higher than usual"
    ]

    rows = list(csv.DictReader(run("export", "--table", "nights", "-o", "-").stdout.splitlines()))
    assert list(rows[-1].items())[56:64] == [
        ("waking", "False"),
        ("heart_rate_bpm", "75.0"),
        ("rmssd_ms", "40.0"),
        ("breathing_rate_bpm", ""),
        ("ahi_against_usual", "within"),
        ("heart_rate_bpm_against_usual", "higher"),
        ("rmssd_ms_against_usual", "within"),
        ("breathing_rate_bpm_against_usual", ""),
    ]
    assert [row["ahi_against_usual"] for row in rows] == [""] * 5 + ["within"] * 2


def test_a_cards_days_with_no_strap_are_counted_and_charted(run, visit):
    save_nights([3, 3], 1)
    hours = [0.5, 6, 6, 1, 1.5]
    days = [
        CpapDay(EVENING.date() + timedelta(at), 60 * used, 2.0, (), None) for at, used in enumerate(hours)
    ]
    with open_store(SETTINGS) as store:
        store.person("default").change_cpap_days(lambda _: days)
    night, trend = visit(run("report").stdout), visit(run("report", "--trend").stdout)
    for page in night, trend:
        assert re.findall(r"([\d.]+) h a day", text(page, "#doctor")) == ["3.0"]
    assert trend.locator("#usage path.alone").get_attribute("d").count("M") == 3
    later = visit(run("report", "--from", "2026-03-16").stdout)
    assert re.findall(r"([\d.]+) h a day", text(later, "#doctor")) == ["3.0", "2.8"]
