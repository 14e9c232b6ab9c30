"""The morning screen, on the front page and on Now."""

import html
import re
import time
from dataclasses import replace
from datetime import date, datetime, timedelta

import pytest
from playwright.sync_api import expect

from monitor.app.people.results import latest_morning
from monitor.events import Epoch, Link, Status, Vitals
from monitor.model import load_model
from monitor.night.treatment import Period
from monitor.store import Recorder, open_store
from monitor.web.mornings import MORNING_HOUR, MorningScreen
from tests.store.nights import SETTINGS, made_up_night
from tests.views.results import LIKELY, UNLIKELY, assert_plain, with_outcome
from tests.web.conftest import said
from tests.web.test_in_browser import PATIENCE_MS, fits
from tests.web.test_now import LIVE, SILENT, cards, die, judged_early

BROWSER = {"Accept": "text/html"}
SCREENS = ("/", "/now/mornings")
NOT_WORN = "Not recording: the strap is off or away"


def evening(nights_ago):
    return (datetime.now() - timedelta(days=nights_ago, hours=MORNING_HOUR)).date()


def save(day, ahi=2, outcome="unlikely", *, subject="Sam", hour=22, hours=8.0, heart_bpm=60.0):
    start = datetime(day.year, day.month, day.day, hour).astimezone()
    vitals = Vitals(heart_bpm, rmssd_ms=40.0, breathing_rate_bpm=14.0, quality=1.0)
    night = replace(
        made_up_night(ahi, assessed_h=hours, duration_h=hours, started_at=start, ended_by="link_lost"),
        epochs=tuple(Epoch(30.0 * number, 30.0, "normal", -1.0, 0.1, vitals=vitals) for number in range(60)),
        median_hr_bpm=heart_bpm,
    )
    with open_store(SETTINGS) as store:
        return store.save_night(with_outcome(night, outcome), subject, load_model())


def words(site, path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", site.text(path))).split())


@pytest.fixture
def home():
    with Recorder(SETTINGS) as recorder:
        recorder.expect("ble", lambda _: "Sam", many_devices=False)
        yield recorder


def test_the_result_leads_and_last_night_is_set_against_the_usual(site):
    for nights_ago in range(7, 1, -1):
        save(evening(nights_ago), 40, "likely")
    last = save(evening(1), 14, "unclear", heart_bpm=80.0)
    for path in SCREENS:
        screen = words(site, path)
        assert re.search(
            f"{LIKELY} .*From 7 nights: about 36 .*Last night, {evening(1).day} .*measurement: Unclear.*"
            "Sleeping heart rate 80 a minute usually 53 to 68 .*Sleeping heart rate was higher than usual.*"
            r"Open the report.*The signal ended at 0[567]:00: the device stopped sending",
            screen,
        ), screen
        assert "no result for last night" not in screen
        assert f'href="/nights/{last}/report"' in site.text(path)
        assert_plain(screen)
    assert "80 a minute usually 53 to 68" in words(site, f"/nights/{last}")


def test_someone_who_starts_cpap_is_told_what_it_changed_once_that_is_known(site):
    for nights_ago in range(9, 3, -1):
        save(evening(nights_ago), 40, "likely")
    with open_store(SETTINGS) as store:
        store.person("Sam").change_periods(lambda _: [Period("CPAP", evening(3), None)])
    save(evening(3))
    save(evening(2))
    assert "without it about" not in words(site, "/now/mornings")
    save(evening(1))
    for path in SCREENS:
        assert (
            f"{UNLIKELY} with CPAP With CPAP your apnea-hypopnea index (AHI) was about 2, and without it "
            "about 40. Over 3 nights with it, that is a clear fall."
        ) in words(site, path)


@pytest.mark.parametrize(
    ("now", "title", "age"),
    [
        (datetime(2026, 3, 14, 23, 50), "Night of 14 Mar 2026", None),
        (datetime(2026, 3, 15, 7), "Last night, 14 Mar 2026", None),
        (datetime(2026, 3, 16, 1), "Last night, 14 Mar 2026", None),
        (datetime(2026, 3, 16, 6), "Night of 14 Mar 2026", "2 nights ago"),
        (datetime(2026, 3, 24, 20), "Night of 14 Mar 2026", "10 nights ago"),
    ],
)
def test_only_last_night_is_called_last_night(now, title, age):
    save(date(2026, 3, 14))
    with open_store(SETTINGS) as store:
        screen = MorningScreen(latest_morning(store, store.entries("Sam")), now)
    warning = age and f"There is no result for last night. What follows is from {age}."
    assert (screen.title, screen.age_warning) == (title, warning)


def test_an_older_good_night_does_not_cover_one_that_failed(site):
    save(evening(3))
    for path in SCREENS:
        assert f"no result for last night. What follows is from 3 nights ago. {UNLIKELY}" in words(site, path)
    save(evening(1), None, None, hours=0.5)
    for path in SCREENS:
        assert re.search("Last night, .* Too little was assessed to tell.* ended at 22:30", words(site, path))


def test_a_nap_and_a_waking_afternoon_leave_the_night_in_place(site):
    night = save(date(2026, 3, 14))
    save(date(2026, 3, 15), 40, "likely", hour=19, hours=1.0)
    waking = save(date(2026, 3, 16), hour=12, hours=6.0, heart_bpm=85.0)
    assert all(f'href="/nights/{night}/report"' in site.text(path) for path in SCREENS)
    assert re.search("Waking time on 16 Mar 2026 .* not counted as a night", words(site, f"/nights/{waking}"))
    site.post(f"/nights/{waking}/trim", **{"from": "12:10"})
    assert "not counted" not in words(site, f"/nights/{waking}")


def test_the_screen_follows_a_move_and_a_rename(site, home):
    save(evening(2))
    moved = save(evening(1), 40, "likely")
    home.publish("strap", [SILENT])
    home.flush()
    with open_store(SETTINGS) as store:
        store.move_night(moved, "Alex")
        assert re.search(f"^Sam There is no result .* {UNLIKELY} .* Alex {LIKELY}", words(site, SCREENS[1]))
        assert "likely" not in site.text("/now/cards")
        store.rename_subject("Sam", "Samuel")
    assert re.search(f"^Alex {LIKELY} .* Samuel There is no result .* {UNLIKELY}", words(site, SCREENS[1]))


def test_in_a_long_list_the_latest_have_a_morning_and_the_rest_their_result(site, monkeypatch):
    monkeypatch.setattr("monitor.web.mornings.MOST_ON_LIST", 1)
    save(evening(9), 40, "likely", subject="Alex")
    last = save(evening(1))
    assert re.findall(r"/nights/(\d+)/report", site.text("/")) == [str(last)]
    assert f"Alex 1 night {LIKELY}" in words(site, "/")


def test_a_night_that_a_kill_cut_off_is_shown_below_the_dead_monitor(site, home):
    judged_early(home, "Sam", "normal")
    die(home)
    assert re.search("Sam : STOPPED . The monitor has died.* the monitor was cut off", words(site, "/"))
    assert "the monitor was cut off" in words(site, "/now/mornings")
    assert site.ask("/", BROWSER).status == 200


def test_a_home_strap_is_a_fault_only_during_a_night(home):
    device = judged_early(home, "Sam", "normal")
    home.publish("Sam", [replace(SILENT, time_s=1201)])
    assert cards(home)[0].condition == "NO SIGNAL"
    device.close()
    (card,) = cards(home)
    assert (card.is_resting, card.captions[0], card.warnings) == (True, NOT_WORN, [])


def test_a_fault_between_nights_is_not_hidden(site, home, monkeypatch):
    monkeypatch.setattr("monitor.web.server.SHARED_FOR_S", 0)
    link = Link("reconnecting", "no strap is in range", battery_pct=5)
    home.publish("strap", [Status(0.0, link, Vitals(), warning="Not saving: the disk is full")])
    home.flush()
    for path in ("/", "/now/cards"):
        unfolded = re.sub(r"(?s)<details.*?</details>", "", site.text(path))
        assert all(fault in unfolded for fault in ("the disk is full", "battery 5% (low)"))
        assert link.detail not in unfolded
    link = Link(
        "reconnecting", "Bluetooth is not available. Check that the computer has one.", needs_mending=True
    )
    home.publish("strap", [Status(0.0, link, Vitals())])
    home.flush()
    for path in ("/", "/now/cards"):
        assert [part in words(site, path) for part in ("NO SIGNAL", link.detail, NOT_WORN)] == [
            True,
            True,
            False,
        ]
    now_s = time.time()
    monkeypatch.setattr(time, "time", lambda: now_s + 9)
    assert "STOPPED . The monitor hangs" in words(site, "/")


def test_during_a_recording_a_browser_opens_on_now_and_the_list_stays_in_reach(site, home):
    night = save(evening(1))
    judged_early(home, "Sam", "normal")
    home.flush()
    answer = site.ask("/", BROWSER)
    assert (answer.status, answer.headers["Location"]) == (303, "/now")
    assert site.text("/now/mornings").strip() == ""
    assert 'href="/nights">Nights' in site.text("/now")
    assert all(b"<tbody>" in answer.body for answer in (site.ask("/"), site.ask("/nights", BROWSER)))
    form = BROWSER | {"Content-Type": "application/x-www-form-urlencoded"}
    deleted = site.ask(f"/nights/{night}/delete", form, f"confirm={evening(1)}")
    assert said(site.ask(deleted.headers["Location"], BROWSER))[0].startswith("Deleted night")


def test_a_phone_left_open_on_now_turns_to_the_morning(browser, site, home, monkeypatch):
    monkeypatch.setattr("monitor.web.now.HEARD_WITHIN_S", 1000)
    page = browser.new_page(viewport={"width": 390, "height": 844}, base_url=site.url)
    page.set_default_timeout(PATIENCE_MS)
    device = judged_early(home, "Sam", "normal")
    home.flush()
    page.goto("/")
    expect(page.locator(".condition")).to_contain_text("NO APNEA")

    device.close()
    home.publish("Sam", [SILENT])
    home.flush()
    button = page.get_by_role("link", name="Open the report")
    expect(button).to_be_in_viewport(ratio=1)
    screen = page.locator("main").inner_text()
    assert (NOT_WORN in screen, "NO SIGNAL" in screen, "no data" in screen) == (True, False, False)
    assert fits(page)

    page.get_by_text(NOT_WORN).click()
    home.publish("Sam", [replace(SILENT, link=Link("lead-off", "an electrode is off"))])
    home.flush()
    expect(page.get_by_text("an electrode is off")).to_be_visible()

    judged_early(home, "Sam", "normal")
    home.publish("Sam", [replace(LIVE, time_s=1201)])
    home.flush()
    expect(page.locator(".condition")).to_contain_text("NO APNEA")
    expect(button).to_have_count(0)
    page.close()
