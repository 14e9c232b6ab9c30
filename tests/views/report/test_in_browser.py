import json
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from monitor.events import Gap, PositionTime, Samples, SideSamples
from monitor.store import Recorder
from monitor.views.report import write_night_report, write_trend_report
from tests.store.nights import (
    EVENING,
    HOSTILE,
    RATE_HZ,
    SETTINGS,
    Device,
    counts,
    ecg_recording,
    entries,
    judged,
    made_up_night,
    other_model,
    recording_of,
    save,
    save_series,
)
from tests.views.results import LIKELY, series_of, with_outcome, with_oxygen


def view_of(page):
    """The start and length of what the timeline shows, which all its lanes must agree on."""
    (box,) = {svg.get_attribute("viewBox") for svg in page.locator(".lanes svg").all()}
    return tuple(map(float, box.split()[::2]))


def figures(page):
    return {
        item.locator("dt").inner_text(): item.locator("b").inner_text()
        for item in page.locator(".figures div").all()
    }


def test_both_reports_on_real_nights_at_desktop_and_phone_width(run, visit, recordings):
    for day, record in enumerate(["a01", "a03", "a04", "c01", "c02", "c03"], 1):
        assert run("analyze", recordings / "apnea-ecg" / record, "--save").returncode == 0
        run("nights", "date", day, f"2026-03-0{day}")
        run("nights", "tag", day, record[0])
    summary = json.loads(run("nights", "--json").stdout)[0]
    night, trend = run("report", "1").stdout, run("report", "--trend").stdout
    for width in (1200, 360):
        page = visit(night, width)
        assert page.locator(".result h2").inner_text() == LIKELY  # Scored at 69.6.
        assert figures(page)["AHI estimate"] == f"{summary['ahi']:.0f}"
        hourly_min = [float(cell) for cell in page.locator("#hours td:nth-child(3)").all_inner_texts()]
        assert (len(hourly_min), sum(hourly_min)) == (9, pytest.approx(summary["apnea_min"], abs=0.1))
        assert "needs ECG" in page.locator("#timeline .caption").inner_text()

        page = visit(trend, width)
        assert page.locator("#ahi circle").count() == page.locator("#calendar td b").count() == 6
        assert page.locator("#calendar td.outcome-likely small").all_inner_texts() == ["1", "2", "3"]
        assert page.locator(".comparison figcaption span b").all_inner_texts() == ["higher", "lower", "lower"]


def test_a_report_straight_from_a_real_ecg_shows_its_strip_and_spectrogram(run, visit, recordings, data_dir):
    assert (
        run("analyze", recordings / "apnea-ecg-excerpts" / "a1.edf", "--report", "out.html").returncode == 0
    )
    page = visit("out.html")
    assert len(page.locator(".ecg path").first.get_attribute("d").split()) > 2 * 1490  # 15 s at 100 Hz.
    decoded = "e => Object.assign(new Image(), {src: e.href.baseVal}).decode().then(() => true)"
    assert page.locator("#spectrogram image").evaluate(decoded)
    assert int(figures(page)["Stable sleep"].rstrip("%")) < 50  # Every minute was scored as apnea.
    assert not data_dir.exists()


def test_the_timeline_zooms_by_button_key_drag_and_episode(run, visit):
    save(ecg_recording(3600))
    page = visit(run("report").stdout)
    page.get_by_label("Zoom in").click()
    assert view_of(page) == (900, 1800)
    page.keyboard.press("ArrowRight")
    assert view_of(page) == (1800, 1800)
    assert page.locator(".lanes .times span").first.inner_text() == "23:30"
    page.get_by_role("button", name="Whole night").click()

    page.locator(".lanes").scroll_into_view_if_needed()
    box = page.locator(".lanes").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    assert re.match(r"23:1[45]:\d\d · (no )?apnea", page.locator(".readout").inner_text())
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.up()
    assert view_of(page) == pytest.approx((900, 900), abs=10)
    page.get_by_text("Show on the timeline").first.click()
    assert view_of(page)[1] == 18 * 60


def test_the_night_report_needs_no_script_and_prints_on_a_few_pages(run, visit):
    save(ecg_recording(3600))
    page = visit(run("report").stdout, java_script_enabled=False)
    assert page.locator(".lanes path.apnea").bounding_box()["width"] > 100
    assert page.locator(".lanes .times span").first.inner_text() == "23:00"
    assert page.locator("button:visible").count() == 0
    assert len(re.findall(rb"/Type /Page\b", page.pdf())) <= 3


def test_users_text_stays_text_in_both_reports(run, visit):
    text = " ".join(HOSTILE)[:100]
    save(ecg_recording(300, name=text), subject=text)
    save_series([10, 12, 14], first_day=1, subject=text)
    run("nights", "note", "1", f"</blockquote><img src=x>{text}")
    for night in ("1", "2"):
        run("nights", "tag", night, *HOSTILE)
    for flags, scripts in ((["1"], 2), (["--trend"], 0)):
        page = visit(run("report", *flags).stdout, 360)
        assert page.locator(".subject").inner_text() == text
        assert page.title().endswith(text)
        assert set(page.locator(".tag").all_inner_texts()) == set(HOSTILE)
        assert f"</blockquote><img src=x>{text}" in page.locator("main").inner_text()
        assert (page.locator("script").count(), page.locator("img").count()) == (scripts, 0)


@pytest.mark.parametrize(
    "block", [Samples(np.zeros(130 * 700), RATE_HZ), Samples(np.full(3, np.nan), RATE_HZ), Gap(4000)]
)
def test_a_night_with_no_heartbeat_says_nothing_either_way(run, visit, block):
    save(recording_of(block))
    page = visit(run("report").stdout)
    assert page.locator(".result h2").inner_text() == "This night could not be assessed"
    assert figures(page)["Disordered breathing"] == figures(page)["AHI estimate"] == "–"
    assert "Too few good nights" in visit(run("report", "--trend").stdout).locator(".result h2").inner_text()


def test_a_night_can_be_reported_while_it_is_written_and_after_it_is_cut_off(run, visit):
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(600))
        recorder.flush()
        assert "Still recording" in visit(run("report").stdout).locator("main").inner_text()
    page = visit(run("report").stdout)
    assert "Interrupted" in page.locator("main").inner_text()
    assert "not judged" in page.locator("#hours").inner_text()
    assert figures(page)["Assessed"] in ("60%", "65%")  # Verdicts on the last 210 s were not due.


def test_a_trend_leaves_out_excluded_and_simulated_nights_and_marks_thin_ones(run, visit):
    save_series([20, 22, 24, 90])
    save_series([1], first_day=4, assessed_h=2.5)
    run("nights", "exclude", "4")
    with Recorder(SETTINGS) as recorder:
        Device(recorder, started_at=EVENING + timedelta(5), live=False, simulated=True).play(
            counts(60)
        ).close()
    page = visit(run("report", "--trend").stdout)
    assert "leaving out 1 excluded night and 1 simulated night" in page.locator(".byline").inner_text()
    assert figures(page)["Overall AHI"] == "22"
    assert (page.locator("#ahi circle").count(), page.locator("#ahi circle.open").count()) == (4, 1)
    assert page.locator("#calendar td b").all_inner_texts() == ["20", "22", "24", "?"]
    assert "Simulated" in visit(run("report", "6").stdout).locator(".notice").first.inner_text()


def test_a_change_of_model_is_not_shown_as_a_change_in_the_person(run, visit):
    save_series([30, 31, 32, 30], screening="likely")
    save_series([10, 11, 12], first_day=4, tag="CPAP", model=other_model(), screening="unclear")
    page = visit(run("report", "--trend").stdout)
    assert "2 different models" in page.locator(".notice").inner_text()
    assert page.locator("line.change").count() == 1
    assert page.locator("#ahi path.pooled").get_attribute("d").count("M") == 2
    assert "lower" not in page.locator("#comparisons").inner_text()


def test_a_trend_follows_the_share_of_stable_sleep_within_the_period(run, visit):
    for day in range(3):
        save(ecg_recording(1800, name=f"{day}.csv", started_at=EVENING + timedelta(day)))
    first = entries()[1].date
    for flags in (["--from", first], ["--days", 2, "--to", first + timedelta(1)]):
        page = visit(run("report", *flags).stdout)
        assert page.locator("h1").inner_text() == "15 Mar 2026 to 16 Mar 2026"
        assert page.locator("#stable circle").count() == 2
    assert run("report", "--to", "2020-01-01").returncode == 2


def test_the_outcome_leads_both_reports(visit, tmp_path):
    night, trend = tmp_path / "night.html", tmp_path / "trend.html"
    write_night_report(night, with_outcome(made_up_night(46.4), "likely"), subject="a")
    nights = [(40, "likely")] * 9 + [(0, "unlikely"), (0, "unlikely"), (0.3, "unlikely"), (9.6, "unclear")]
    write_trend_report(trend, series_of(nights), {})
    page = visit(str(night), 360)
    assert (page.locator(".result h2").inner_text(), figures(page)["AHI estimate"]) == (LIKELY, "46")
    page = visit(str(trend), 360)
    assert page.locator(".result h2").inner_text() == LIKELY  # Four quiet nights do not undo nine of apnea.
    assert "more nights do not correct that" in page.locator(".result").inner_text()
    assert page.locator("#calendar td.outcome-unclear b").all_inner_texts() == ["10"]


def test_no_sleep_state_is_drawn_across_a_gap(visit, tmp_path):
    half = Samples(counts(1200), RATE_HZ)
    write_night_report(tmp_path / "gap.html", judged(recording_of(half, Gap(150), half)), subject="a")
    page = visit(str(tmp_path / "gap.html"))
    drawn = page.locator("svg[aria-label^='Stable sleep'] path, #measured path")
    at = "(paths, x) => paths.filter(path => path.isPointInFill(new DOMPoint(x, 990))).length"
    assert [drawn.evaluate_all(at, time_s) for time_s in (1000, 1205, 1275, 1345, 1550)] == [3, 0, 0, 0, 3]


def test_oxygen_and_position_are_drawn_only_where_they_were_measured(visit, tmp_path):
    plain = judged(ecg_recording())
    spo2 = np.full(1200, 96.0)
    spo2[300:333], spo2[600:700] = 80 + abs(np.arange(-16, 17)), 0
    night = replace(
        with_oxygen(plain, 24),
        side_samples=(SideSamples("spo2", 0, spo2, 1.0),),
        epochs=tuple(
            replace(e, label="apnea", position="back" if e.start_s < 600 else None) for e in plain.epochs
        ),
        positions=(PositionTime("back", 60, 40, 20),),
    )
    write_night_report(tmp_path / "night.html", night, subject="a")
    page = visit(str(tmp_path / "night.html"), 360)
    assert (figures(page)["Falls of 3 points"], figures(page)["Lowest"]) == ("24", "81%")
    assert "apnea for 20 min (50%)" in page.locator("#positions").inner_text()
    trace = page.locator("svg[aria-label^='Oxygen through'] path.trace")
    assert trace.get_attribute("d").count("M") == 2
    assert trace.evaluate("path => [path.getBBox().y, path.getBBox().height]") == [200, 800]  # Of 100 to 80.
    assert page.locator("#position path.back").evaluate("path => path.getBBox().width") == 600
    assert page.locator("#episodes svg[aria-label='Oxygen saturation'] path.trace").count() == 1

    first, second = series_of([(20, "likely")] * 2)
    write_trend_report(tmp_path / "trend.html", [first, replace(second, summary=night.summary)], {})
    page = visit(str(tmp_path / "trend.html"), 360)
    assert page.locator("#oxygen circle").all_text_contents() == ["15 Mar 2026: 24 oxygen falls an hour"]

    write_night_report(tmp_path / "plain.html", plain, subject="a")
    assert not re.search(
        "SpO2|ODI|Position", visit(str(tmp_path / "plain.html")).locator("main").inner_text()
    )
