import itertools
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.app.people.report_context import ReportContext
from monitor.events import Beats, PositionTime
from monitor.limits import MAX_FACT_LENGTH
from monitor.model import load_model
from monitor.night.treatment import CpapDay
from monitor.person.morning import Morning
from monitor.person.profile import sleep_study_of
from monitor.person.result import person_result
from monitor.person.trends import Comparison
from monitor.views.report import write_night_report, write_trend_report
from tests.app.people.test_cpap_days import write_card
from tests.formats.scorings.test_cpap import BEDTIME
from tests.person.nights import entries_of, oxygen_of, summary_of
from tests.store.nights import beats_recording, entries, judged, recording_of, save
from tests.views.hearts import EVERY_FINDING, paused_recording, with_rhythm
from tests.views.results import with_oxygen

PHASES = {
    "": "a03 a05 a08 a16 x02 a19",
    "side": "a13 a20 x20 x30 a17 x08",
    "guard": "b02 b03 a10 a06 x15 x09",
    "CPAP": "c01 c02 c03 c04 c07 c08",
}


IRREGULAR = replace(EVERY_FINDING, flutter=(), pauses=(), wide_runs=(), wide_beats=9)


@cache
def long_night():
    return judged(beats_recording(5 * 3600))


def printed(page, paper):
    """The words of each page."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext, of poppler-utils")
    done = subprocess.run(
        ["pdftotext", "-", "-"], input=page.pdf(format=paper), capture_output=True, check=True
    )
    return [" ".join(text.split()) for text in done.stdout.decode().split("\f")[:-1]]


def test_four_phases_of_real_nights(run, visit, recordings):
    evenings = (date(2026, 3, 1) + timedelta(day) for day in itertools.count())
    for name, records in PHASES.items():
        own = [next(evenings) for _ in records.split()]
        for record, evening in zip(records.split(), own, strict=True):
            run("analyze", recordings / "apnea-ecg" / record, "--save", "--start", f"{evening} 23:00")
        if name:
            run("treatment", "add", name, "--from", own[0], "--to", own[-1])
    page = visit(run("report", "--trend").stdout, 360)
    answers = page.locator("#answers [data-effect]").all()
    assert [one.get_attribute("data-effect") for one in answers] == ["lower", "lower", "unclear"]
    assert [re.search(r"With (\w+) your", one.inner_text())[1] for one in answers] == [
        "CPAP",
        "guard",
        "side",
    ]
    assert sum(answers[-1].bounding_box()[side] for side in ("y", "height")) < 700
    assert "with CPAP" in page.locator(".result h2").inner_text()
    assert "Overall AHI" not in page.locator("main").inner_text()
    assert page.locator(".result").bounding_box()["y"] < answers[0].bounding_box()["y"]
    for paper in "A4", "Letter":
        first, *others = printed(page, paper)
        assert all(
            words in first for words in ("With guard your AHI", "How often it is wrong", "central ones")
        )
        assert all("default · 1 Mar 2026 to 24 Mar 2026" in text for text in (first, *others))

    untreated = [entry.summary.ahi for entry in entries() if not entry.summary.treatments]
    halves = [set(half) for half in itertools.combinations(range(6), 3)]
    sides = ([[untreated[at] for at in part] for part in (half, set(range(6)) - half)] for half in halves)
    assert sum(Comparison("", "", *pair).outcome != "unclear" for pair in sides) <= len(halves) / 20


def test_apnea_after_the_mask_came_off_is_shown_under_mask_off(run, visit):
    half_s = 2 * 3600
    calm_s = np.cumsum(1 + 0.04 * np.sin(np.arange(half_s - 5) * 1.6))
    restless_s = half_s + simulate_sleeper(half_s, 0).beat_times_s
    save(recording_of(Beats(np.concatenate([calm_s, restless_s]), 2 * half_s), started_at=BEDTIME))
    run("cpap", write_card(1, minutes=120))
    page = visit(run("report").stdout)
    words = page.locator("#mask").inner_text()
    on, off = (int(re.search(rf"Mask {state} for 2 h.*?\((\d+)%\)", words)[1]) for state in ("on", "off"))
    assert on <= 3
    assert off >= 25
    assert page.locator("#spells path.mask").evaluate("path => path.getBBox().width") == half_s
    assert "not been measured on people who are using CPAP" in page.locator("#doctor").inner_text()


@pytest.mark.parametrize(
    ("paper", "rhythm"), [("A4", None), ("Letter", None), ("Letter", EVERY_FINDING), ("Letter", IRREGULAR)]
)  # Letter is the shorter paper.
def test_the_first_page_holds_all_for_the_doctor_at_its_fullest(visit, tmp_path, paper, rhythm):
    night = with_oxygen(long_night(), 24, 12)
    if rhythm:
        night = with_rhythm(night, rhythm)
    night = replace(
        night,
        oxygen=replace(night.oxygen, minutes_to_88=7.0),
        positions=(PositionTime("back", 150, 150, 90), PositionTime("left", 150, 150, 30)),
        treatments=("CPAP", "mouth guard"),
    )
    long = ("word " * MAX_FACT_LENGTH)[:MAX_FACT_LENGTH]
    facts = {"age": "54", "height": "180 cm", "weight": "97 kg", "medication": long, "symptoms": long}
    model = load_model()
    model = replace(model, new_clinic=replace(model.new_clinic, ahi_error=77.0))
    facts |= {"study ahi": "21", "study date": "2026-01-05"}
    nights = entries_of(
        *[summary_of(40, "likely")] * 9, summary_of(40, assessed_h=3), *[summary_of(90, "likely")] * 3
    )
    nights[-1] = replace(nights[-1], summary=with_rhythm(nights[-1].summary, rhythm))
    morning = Morning(person_result(nights, sleep_study_of(facts)), nights[-1], (), 0)
    card = {one.date: CpapDay(one.date, 300, 2.0, (), None) for one in nights}
    context = ReportContext(model, facts, cpap_days=card, morning=morning)
    write_night_report(
        tmp_path / "a.html", night, subject="Sam", recording=paused_recording(), background=context
    )
    first, *others = printed(visit(str(tmp_path / "a.html")), paper)
    for words in (
        *("Age: 54", "BMI 30", "CPAP; mouth guard", "Estimated AHI", "supine", "CVHR index", "ODI 3%", "T90"),
        *(
            "at or under 88%",
            "Lowest SpO2",
            "slowest to fastest minute",
            "out by 77",
            "Recent change",
            "Sleep study of 5 Jan 2026",
            "5.0 h a day",
            "central ones",
            "Sleep, airflow and breathing effort",
        ),
    ):
        assert words in first
    assert all(caution.text in first for caution in night.cautions)
    assert others
    assert all("Sam · Recording of Saturday 14 Mar 2026" in text for text in (first, *others))
    assert not re.search("Stable sleep|Time in apnea|episode", first)


def test_a_trends_first_page_holds_all_for_the_doctor_at_its_fullest(visit, tmp_path):
    positions = (PositionTime("back", 240, 240, 90), PositionTime("left", 240, 240, 30))
    oxygen = replace(oxygen_of(20), minutes_to_88=7.0)
    phases = {(): 50, ("side sleeping",): 48, ("mouth guard",): 35, ("CPAP",): 20}
    nights = entries_of(
        *(
            summary_of(
                ahi + night, "likely", treatments=names, oxygen=oxygen, positions=positions, cvhr_index=9.0
            )
            for names, ahi in phases.items()
            for night in range(6)
        )
    )
    nights[-2] = replace(nights[-2], summary=replace(nights[-2].summary, assessed_min=180))  # For a caution.
    nights[-1] = replace(nights[-1], summary=with_rhythm(nights[-1].summary, EVERY_FINDING))
    long = ("word " * MAX_FACT_LENGTH)[:MAX_FACT_LENGTH]
    facts = {"age": "54", "medication": long, "symptoms": long, "study ahi": "21", "study date": "2026-01-05"}
    card = {one.date: CpapDay(one.date, 300, 2.0, (), None) for one in nights[-6:]}
    context = ReportContext(load_model(), facts, cpap_days=card)
    write_trend_report(tmp_path / "a.html", nights, {}, context)
    page = visit(str(tmp_path / "a.html"))
    for paper in "A4", "Letter":
        first, *_ = printed(page, paper)
        assert (
            first.index("Pooled from 5 nights")
            < first.index("With CPAP your AHI")
            < first.index("the longest 5.0 s at")
            < first.index("central ones")
        )
