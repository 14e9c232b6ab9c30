"""The heart's rhythm and the marks in a night's report."""

import re
from dataclasses import replace

import numpy as np
import pytest
import wfdb

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze_beats
from monitor.events import BeatRun, Mark, Rhythm
from monitor.views.report import write_night_report
from monitor.views.report.lanes import signal_quality
from tests.store.nights import HOSTILE, beats_recording, judged
from tests.views.hearts import EVERY_FINDING, LENGTH_S, paused_night, paused_recording, with_rhythm
from tests.views.report.test_in_browser import figures


def test_every_heart_rate_in_the_report_of_a_pausing_heart_agrees_with_its_beats(run, visit, recordings):
    reference = wfdb.rdann(str(recordings / "mitdb" / "232"), "atr")
    beats_s = [
        sample / 360 for sample, kind in zip(reference.sample, reference.symbol, strict=True) if kind in "RAj"
    ]
    true_bpm = 60 * (len(beats_s) - 1) / (beats_s[-1] - beats_s[0])
    screen = run("analyze", recordings / "mitdb" / "232", "--save").stdout
    page = visit(run("report").stdout, 360)
    shown = [
        screen.partition("beats, mean")[2],
        figures(page)["Heart rate"],
        page.locator("[data-measure=heart_rate_bpm] b").inner_text(),
        page.locator("#doctor tr", has_text="Heart rate").locator("td").inner_text(),
        page.locator("#hours td:nth-child(5)").inner_text(),
    ]
    assert [int(text.split()[0]) for text in shown] == pytest.approx([true_bpm] * 5, abs=1)

    # The longest interval, of 5.87 s, is 10 a minute.
    chart = page.locator(".plot:has(svg[aria-label^='Heart rate through'])")
    ticks = [float(text) for text in chart.locator(".rule").all_inner_texts()]
    foot = chart.locator("path.detail").evaluate("path => path.getBBox().y + path.getBBox().height")
    assert max(ticks) - foot / 1000 * (max(ticks) - min(ticks)) == pytest.approx(60 / 5.87, abs=0.5)
    assert page.locator("#rhythm figcaption b").inner_text() == "0:17:31 Pause of 5.9 s"


def test_each_caution_has_a_strip_beside_the_result_and_each_other_finding_one_below(visit, tmp_path):
    night = with_rhythm(paused_night(), EVERY_FINDING)
    write_night_report(tmp_path / "a.html", night, subject="a", recording=paused_recording())
    page = visit(str(tmp_path / "a.html"), 360)
    assert page.locator("#rhythm figcaption b").all_inner_texts() == [
        "23:08:40 Very fast, wide rhythm for 31 s",
        "23:05:00 Pause of 5.0 s",
        "23:08:20 Run of 11 wide beats at 150 a minute",
    ]
    assert page.locator("#findings figure").count() == 8  # Of the other nine, one is a second early run.
    assert (
        page.locator("figure:has(time)").count() == page.locator("figure:has(time):has(.beat-labels)").count()
    )
    assert page.locator("#findings li").count() == 12
    assert page.locator("main a").count() == 0  # A file has no viewer to link to.


def test_without_an_ecg_a_finding_shows_its_intervals_and_the_doctor_learns_the_limits(visit, tmp_path):
    slow = Rhythm(60.0, labelled_beats=1200, slowest_minute=BeatRun(300, 60, 28, 28.0))
    write_night_report(tmp_path / "a.html", with_rhythm(judged(beats_recording()), slow), subject="a")
    page = visit(str(tmp_path / "a.html"), 360)
    assert page.locator("#rhythm figcaption b").inner_text() == "23:05:00 Slowest minute: 28 beats"
    assert page.locator("#rhythm path.beats").get_attribute("d").count("M") > 100
    doctor = page.locator("#doctor").inner_text()
    assert "Beat times alone cannot show pauses" in doctor
    assert re.search("Periodic limb movements .* false likely", doctor)


def test_a_very_slow_heart_is_not_drawn_as_a_poor_signal():
    rr_s = np.diff(simulate_sleeper(600, 0, apnea_share=0).beat_times_s)
    night = analyze_beats(np.cumsum(np.concatenate([rr_s, 2.2 + rr_s[:150] / 10, rr_s])))
    qualities = [signal_quality(epoch) for epoch in night.epochs if 660 <= epoch.start_s < 880]
    assert qualities == [None] * 8
    assert signal_quality(night.epochs[5]) == 1


def test_marks_stay_text_and_one_just_outside_the_night_is_drawn_at_its_edge(visit, tmp_path):
    texts = [*HOSTILE, "</script><img src=x>"]
    marks = (*(Mark(60.0 * n - 10, text) for n, text in enumerate(texts)), Mark(LENGTH_S + 10, "up"))
    write_night_report(tmp_path / "a.html", replace(paused_night(), marks=marks), subject="a")
    page = visit(str(tmp_path / "a.html"), 360)
    assert page.locator("#marks bdi").all_inner_texts() == [*texts, "up"]
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    ends = page.locator("path.mark").evaluate("path => [path.getBBox().x, path.getBBox().width]")
    assert ends == [0, LENGTH_S]
    page.locator("[data-moments=marks]").hover(position={"x": 2, "y": 5})
    assert page.locator(".readout").inner_text() == f"23:00:00 · {texts[0]}"
