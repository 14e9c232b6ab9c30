"""The ECG viewer and a bed's live screen, as the server sends them."""

import json
import re
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pytest

from monitor.config import StoreSettings
from monitor.events import Beats, Gap, Samples, SideSamples
from monitor.store import Recorder, open_store
from monitor.store.database import store_path
from tests.store.nights import (
    HOSTILE,
    RATE_HZ,
    SETTINGS,
    Device,
    counts,
    recording_of,
    save,
    save_series,
    sql,
)
from tests.web.conftest import said
from tests.web.test_now import LIVE, SILENT, die

MICROVOLTS = 2 * (counts(400) - 2048)


def drawn(html):
    """Return the numbers and the values of the samples that a page draws."""
    points = {}
    for start_s, zero, path in re.findall(
        r'class="ecg" data-start-s="(.*?)" data-zero="(.*?)".*? d="(.*?)"', html
    ):
        for ms, value in np.reshape(path.replace("M", " ").split(), (-1, 2)).astype(float):
            time_s = float(start_s) + ms / 1000
            points[round(time_s * RATE_HZ)] = value + float(zero)
    return np.array(list(points)), np.array(list(points.values()))


def words(html):
    return " ".join(unescape(re.sub(r"<.*?>", "", html, flags=re.DOTALL)).split())


def control(html, key):
    """Return the address behind one of the viewer's buttons, or None if it is disabled."""
    found = re.search(rf'data-key="{re.escape(key)}" href="(.*?)"', html)
    return found and unescape(found[1])


@pytest.fixture
def night():
    """A night with 20 s lost from 200 s on, and an SpO2 of 97 that drops to 88 at 100 s."""
    spo2 = SideSamples("spo2", 0.0, np.repeat([97.0, 88.0], [100, 300]), 1.0)
    first, last = Samples(MICROVOLTS[:26_000], RATE_HZ), Samples(MICROVOLTS[28_600:], RATE_HZ)
    save(recording_of(first, Gap(20.0, "lead-off"), last, spo2, unit="uV"))


def test_a_moment_shows_every_sample_at_25_mm_a_second_and_10_mm_a_millivolt(site, night):
    html = site.text("/nights/1/ecg?at=62")
    places, values = drawn(html)
    assert places.tolist() == list(range(7800, 9100))
    assert values.tolist() == MICROVOLTS[places].tolist()
    assert set(re.findall(r'scale\((.*?)\)" d=', html)) == {"0.025 -0.01"}  # From ms and µV to mm.
    assert all(
        part in words(html) for part in ("ECG at 23:01:02", "25 mm/s, 10 mm/mV", "Oxygen %", "Breathing from")
    )
    assert re.search(r"Breathing in the 30 s from 23:01:00: (no apnea|apnea|unknown)", words(html))


def test_a_trimmed_night_counts_from_its_trim_and_hides_the_rest(site, night):
    site.post("/nights/1/trim", **{"from": "23:01", "to": "23:03"})
    for at, first in (0, 7800), (120, 22_100):
        places, values = drawn(site.text(f"/nights/1/ecg?at={at}"))
        assert values.tolist() == MICROVOLTS[first : first + 1300].tolist()
        assert places[0] == first - 7800


def test_five_minutes_keep_every_peak_and_draw_no_line_across_lost_time(site, night):
    html = site.text("/nights/1/ecg?at=60&span=300")
    places, values = drawn(html)
    assert (values == MICROVOLTS[places]).all()
    assert not ((places >= 26_000) & (places < 28_600)).any()
    for first in range(0, 25_000, 1300):
        assert MICROVOLTS[first : first + 1300].max() in values[(places >= first) & (places < first + 1300)]
    assert [path.count("M") for path in re.findall(r'class="ecg".*? d="(.*?)"', html)].count(2) == 1
    assert "Lost: lead-off" in html
    assert "No ECG was recorded at this time" in site.text("/nights/1/ecg?at=207")


def test_the_buttons_step_zoom_and_visit_each_mark_and_stop_at_the_ends(site, night):
    html = site.text("/nights/1/ecg")
    assert [control(html, key) for key in ("ArrowLeft", "+", "p")] == [None] * 3
    assert drawn(site.text(control(html, "ArrowRight")))[0][0] == 1300
    spans = []
    while address := control(html, "-"):
        html = site.text(address)
        spans.append(round(drawn(html)[0][-1] / RATE_HZ))
    assert spans == [30, 60, 120, 300]
    assert control(site.text("/nights/1/ecg?at=400"), "ArrowRight") is None

    for at in (333, 77):
        site.post("/nights/1/mark", at=str(at), text="woke")
    html, visited = site.text("/nights/1/ecg"), []
    while address := control(html, "n"):
        html = site.text(address)
        visited.append(float(address.rpartition("=")[2]))
    assert visited == sorted(set(visited))
    assert {77, 333} < set(visited)
    assert "ECG at 23:04:00" in site.text("/nights/1/ecg?at=5&time=23:04")


def test_a_bad_moment_or_span_is_refused_with_the_way_out(site):
    save_series([12])
    for query, way_out in [
        *((f"at={at}", "from 0 to 28800") for at in ("soon", "-1", "nan", "inf", "1e300", "30000", "<b>")),
        *((f"span={span}", "10, 30, 60, 120, 300 s") for span in ("0", "7", "86400", "x", "-10")),
        ("time=noonish", "not a time"),
        ("time=12:00", "from 23:00 to 07:00"),
    ]:
        answer = site.ask(f"/nights/1/ecg?{query}")
        assert (answer.status, way_out in said(answer)[0], b"<b>" in answer.body) == (400, True, False)
    for path, cause in [
        ("/nights/9/ecg", "no night 9"),
        ("/nights/9/trace", "no night 9"),
        ("/nights/1/trace?known=x", "not a number"),
        ("/now/bed", "no bed is named"),
        ("/now/bed/state?device=nobody", "no device 'nobody'"),
    ]:
        answer = site.ask(path)
        assert (answer.status, cause in said(answer)[0].lower()) == (400, True)


def test_without_an_ecg_the_intervals_are_shown_with_the_reason(site, night):
    save(recording_of(Beats(np.arange(0.5, 400, 0.8), 400)), "beats")
    save(recording_of(Samples(MICROVOLTS[:9000], RATE_HZ)), "unkept", StoreSettings(keep_ecg_days=0))
    sql("UPDATE nights SET saved_unix_s = saved_unix_s - 91 * 86400 WHERE id = 1")
    with Recorder(SETTINGS) as recorder:
        recorder.flush()  # Which deletes the ECG that has expired.
    for number, reason in enumerate(
        ["expired: it is kept for 90 days", "only the times", "is not stored"], 1
    ):
        html = site.text(f"/nights/{number}/ecg?at=30")
        assert reason in words(html)
        assert (len(drawn(html)[0]), len(re.findall(r">\d+ ms<", html)) >= 8) == (0, True)
    html = site.text("/nights/2/ecg?at=30")
    assert set(re.findall(r">(\d+) ms<", html)) == {"800"}
    assert "Heart rate: 75 a minute" in words(html)


@pytest.mark.parametrize("unit", [None, "mV"], ids=["no unit", "a unit that no heart fits"])
def test_no_voltage_grid_is_drawn_without_a_believable_unit(site, unit):
    save(recording_of(Samples(counts(400)[:4000], RATE_HZ), unit=unit))
    html = site.text("/nights/1/ecg")
    assert ('class="fine"' in html, "mm/mV" in html, "not to a known scale" in html) == (False, False, True)


def test_a_replay_keeps_its_files_unit_and_a_night_resumed_in_another_unit_has_none(site, run):
    Path("night.csv").write_text("ecg [uV]\n" + "".join(f"{value}\n" for value in MICROVOLTS[:4000]))
    run("watch", "night.csv", "--rate", RATE_HZ, "--speed", "max", "--save", "--json")
    assert "10 mm/mV" in site.text("/nights/1/ecg")
    with Recorder(SETTINGS) as recorder:
        Device(recorder, live=True, night_id=1)
    assert "mm/mV" not in site.text("/nights/1/ecg")


def test_breathing_is_drawn_from_normal_beats_and_not_among_many_wide_ones(run, recordings):
    run("analyze", recordings / "mitdb" / "208", "--save")
    run("analyze", recordings / "apnea-ecg-excerpts" / "a1.edf", "--save")
    with open_store(SETTINGS) as store:
        wide, normal = (
            store.excerpt(store.entry(night), (600, 620), (0, 0)).breathing()[0] for night in (1, 2)
        )
    # By the database's labels, two beats in three of 208 are ventricular or fusion beats at this time.
    assert [np.count_nonzero((times_s > 600) & (times_s < 620)) > 0 for times_s in (wide, normal)] == [
        False,
        True,
    ]


def test_the_longest_pause_of_mitdb_232_is_one_tap_from_the_nights_page(site, run, recordings):
    run("analyze", recordings / "mitdb" / "232", "--save")
    address, length_s = re.search(
        r'href="([^"]*)"><time>[^<]*</time> <bdi>Pause of (\S+) s', site.text("/nights/1")
    ).groups()
    assert float(length_s) == pytest.approx(5.87, abs=0.1)  # By the database's own beat labels.
    html = site.text(address)
    assert f"Pause of {length_s} s" in words(html.partition('id="in-view"')[2].partition("</div>")[0])
    assert "(10 to" in words(html)


def test_names_and_marks_stay_text(site):
    texts = [*HOSTILE, '"><img src=x>']
    with Recorder(SETTINGS) as recorder:
        Device(recorder, texts[-1], texts[0], live=True).play(MICROVOLTS[:5200])
        recorder.publish(texts[-1], [LIVE])
        recorder.flush()
        for at, text in enumerate(texts):
            site.post("/nights/1/mark", at=str(at), text=text)
        bed = "?device=%22%3E%3Cimg+src%3Dx%3E"
        assert "<img" not in site.text(f"/now/bed{bed}")
        for path in ("/nights/1", "/nights/1/ecg", f"/now/bed/state{bed}"):
            html = site.text(path)
            assert ("<script>alert" in html, "<img" in html) == (False, False)
            assert all(text in unescape(html) for text in texts)


def test_a_bed_is_called_good_only_while_its_night_grows_and_looking_writes_nothing(site, monkeypatch):
    monkeypatch.setattr("monitor.web.now.HEARD_WITHIN_S", 1000)
    ahead_s, monotonic = [0.0], time.monotonic
    monkeypatch.setattr("monitor.app.service.bedside.monotonic", lambda: monotonic() + ahead_s[0])

    def state(*statuses):
        recorder.publish("strap", list(statuses))
        recorder.flush()
        html = site.text("/now/bed/state?device=strap")
        return re.search(r'data-strap="(.*?)"', html)[1], 'data-traced="1"' in html

    with Recorder(SETTINGS) as recorder, closing(sqlite3.connect(store_path(SETTINGS))) as db:
        device = Device(recorder, live=True).play(MICROVOLTS[:5200])
        assert state(LIVE) == ("checking", True)
        device.play(MICROVOLTS[5200:5850])
        assert state() == ("good", True)

        before = db.execute("PRAGMA data_version").fetchone()
        news = json.loads(site.text("/nights/1/trace"))
        assert drawn(news["html"])[1].tolist() == MICROVOLTS[3900:5850].tolist()
        assert json.loads(site.text(f"/nights/1/trace?known={news['end_s']}"))["html"] is None
        for path in ("/now/bed?device=strap", "/now/bed/state?device=strap", "/nights/1/ecg"):
            site.text(path)
        assert db.execute("PRAGMA data_version").fetchone() == before

        for ahead_s[0] in (4, 8):
            last = state()
        assert last == ("late", False)
        device.play(MICROVOLTS[5850:6500])
        assert state() == ("good", True)
        assert state(SILENT) == ("unreached", False)
        state(LIVE)
        die(recorder)
        assert "Not being monitored" in site.text("/now/bed/state?device=strap")


def test_a_strap_with_no_ecg_shows_its_intervals_live(site):
    with Recorder(SETTINGS) as recorder:
        Device(recorder, live=True).send(Beats(np.arange(0.5, 60, 0.8), 60))
        recorder.publish("strap", [replace(LIVE, time_s=60)])
        recorder.flush()
        assert "only the times of the beats" in site.text("/now/bed/state?device=strap")
        assert set(re.findall(r">(\d+) ms<", json.loads(site.text("/nights/1/trace"))["html"])) == {"800"}


def test_only_the_span_is_read_from_the_store(site):
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder)
        for minute in range(6):
            device.play(MICROVOLTS[7800 * minute : 7800 * (minute + 1)], packet_s=60)
            recorder.flush()
        device.close()
    sql("UPDATE chunks SET data = x'00' WHERE kind = 'ecg' AND (end_s < 170 OR start_s > 190)")
    assert sql("SELECT count(*) FROM chunks WHERE data = x'00'")[0][0] >= 2
    assert drawn(site.text("/nights/1/ecg?at=177"))[1].tolist() == MICROVOLTS[22_750:24_050].tolist()
    assert "damaged" in said(site.ask("/nights/1/ecg?at=20"))[0]
