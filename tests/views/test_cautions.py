"""A night's cautions stand wherever its result does, and stay with it."""

import csv
import html
import json
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb

from firmware_sim.synthesis import synthesize_ecg
from monitor.evaluation.protocols.at_home import jittered
from monitor.views.night_wording import headline_so_far
from tests.night.test_cautions import a_day, fibrillation, sleeper
from tests.store.nights import entries
from tests.views.results import assert_plain


def words(screen):
    return " ".join(html.unescape(screen).split())


def written(times_s, name="night.txt"):
    np.savetxt(name, 1000 * np.diff(times_s), "%.1f")
    return name


def report(run):
    assert run("report", "last", "-o", "report.html").returncode == 0
    return Path("report.html").read_text()


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: jittered(sleeper(0), 30), "jittery intervals"),
        (lambda: a_day(9, 7), "rest period only"),
        (lambda: fibrillation(5), "irregular heartbeat"),
    ],
)
def test_a_caution_stands_beside_the_result_everywhere(run, one_core, make, name):
    screen = run("analyze", written(make()), "--save").stdout
    (night,) = (entry.summary for entry in entries())
    (caution,) = night.cautions
    page = report(run)
    assert caution.text in words(screen)
    assert caution.text in words(page[: page.index('class="lead"')])
    assert_plain(screen)
    assert_plain(page)
    assert name in run("nights").stdout
    assert caution.text in words(run("analyze", "night.txt", written(sleeper(0), "other.txt")).stdout)

    for args in (["--format", "csv", "--table", "nights"], ["--format", "json"], ["--format", "edf"]):
        assert run("export", "last", *args, "-o", f"out.{args[1]}").returncode == 0
    assert run("export", "last", "--format", "wfdb", "-o", "out.hea").returncode == 0
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    as_json = [{"code": caution.code, "text": caution.text}]
    assert json.loads(row["cautions"]) == json.loads(Path("out.json").read_text())["cautions"] == as_json
    assert f"Caution: {name}" in [mark.text for mark in edfio.read_edf("out.edf").annotations]
    assert f"Caution: {caution.text}" in map(str.strip, wfdb.rdheader("out").comments)

    assert run("nights", "rescore", "last").returncode == 0
    assert entries()[0].summary.cautions == night.cautions


def test_a_doubt_about_the_file_outlives_a_rescore_and_a_trim_and_names_no_folder(run, tmp_path):
    ecg = np.concatenate(list(synthesize_ecg(sleeper(0), 100, 900)))
    edfio.Edf([edfio.EdfSignal(ecg, 100, label="ECG")]).write(path := tmp_path / "cut.edf")
    path.write_bytes(path.read_bytes()[:-20_001])
    run("analyze", path, "--save")
    (caution,) = entries()[0].summary.cautions
    assert (caution.code, "cut.edf" in caution.text, str(tmp_path) in caution.text) == ("file", True, False)
    for command in (["rescore", "last"], ["trim", "last", "--from", "0:01"]):
        assert run("nights", *command).returncode == 0
        assert entries()[0].summary.cautions == (caution,)


@pytest.mark.parametrize("has_ecg", [True, False])
def test_an_irregular_heart_is_sent_to_a_doctor_with_a_strip_and_no_diagnosis(run, has_ecg):
    times_s = fibrillation(0.5)
    if has_ecg:
        ecg = np.concatenate(list(synthesize_ecg(times_s, 200, 1780)))
        edfio.Edf([edfio.EdfSignal(ecg, 200, label="ECG")]).write("night.edf")
    screen = words(run("analyze", "night.edf" if has_ecg else written(times_s), "--save").stdout)
    page = report(run)
    first = page[page.index('class="result') : page.index("</section>")]
    for shown in (screen, words(first), words(run("nights").stdout)):
        assert "too irregular to judge" in shown
        assert "A doctor should see" in shown
        assert not any(word in shown.lower() for word in ("another", "fibrillation", "record a whole"))
    assert ('id="rhythm"' in first, "ECG of the dashed box" in first) == (True, has_ecg)
    assert "too irregular" in headline_so_far(entries()[0].summary)


def test_the_report_gives_the_index_and_marks_the_surges(run):
    run("analyze", written(sleeper(0.5)), "--save")
    page, index = report(run), entries()[0].summary.cvhr_index
    assert f"<b>{index:.0f}</b><small>an hour (CVHR index)" in page
    run("export", "last", "--format", "edf", "-o", "out.edf")
    assert edfio.read_edf("out.edf").recording.additional == (f"CVHR_index={index:.1f}",)
    assert page.count('<path class="surges"') == 3  # Not on the quiet stretch.
    assert "not single apneas" in page


def test_a_day_has_the_date_of_its_rest_period_until_it_is_given_another(run):
    run("analyze", written(a_day(14, 3)), "--start", "2026-03-02 09:00", "--save")
    assert str(entries()[0].date) == "2026-03-02"
    for command in (["date", "last", "2026-03-05"], ["rescore", "last"]):
        assert run("nights", *command).returncode == 0
    assert str(entries()[0].date) == "2026-03-05"
