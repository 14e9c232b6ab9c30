import time
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from monitor.events import Beats, EarlyVerdict, Link, Mark, Spell, Status, Vitals
from monitor.hrv.assessability import TOO_FAST, TOO_SLOW
from monitor.night.live_status import FLUTTER
from monitor.store import Recorder, open_store
from monitor.web.now import cards_of
from tests.store.nights import EVENING, SETTINGS, Device, beats_recording, entries, load, save_series, sql

LIVE = Status(0.0, Link("live"), Vitals(61.0, quality=1.0))
SILENT = Status(0.0, Link("silent", "no data for 10 s"), Vitals())
LEAD_OFF = Status(0.0, Link("lead-off"), Vitals())


@pytest.fixture
def recorder():
    with Recorder(SETTINGS) as recorder:
        yield recorder


@pytest.fixture
def wait(monkeypatch):
    """Move the computer's clock on by some seconds, without the monitor seeming to hang."""
    monkeypatch.setattr("monitor.web.now.HEARD_WITHIN_S", 1e9)

    def move_on(seconds):
        before = time.time
        monkeypatch.setattr(time, "time", lambda: before() + seconds)

    return move_on


def cards(recorder=None):
    if recorder:
        recorder.flush()
    with open_store(SETTINGS) as store:
        return cards_of(store.statuses())


def judged_early(recorder, name, label, **status):
    """A device with 20 minutes behind it, whose last early verdict is `label`."""
    device = Device(recorder, name, name).send(*beats_recording().blocks())
    device.send(Beats(next(beats_recording().blocks()).times_s[:0], 1201))
    recorder.publish(
        name, [EarlyVerdict(1170.0, 30.0, label, 1.0, 0.5), replace(LIVE, time_s=1201, **status)]
    )
    return device


def die(recorder):
    """As a killed process does, it frees its lock and writes no more."""
    recorder.flush()
    with recorder._saving:  # Or a save that has begun could still record a clean ending.
        recorder._commit = lambda: None
    recorder._writer.close()


def test_devices_of_every_monitor_are_shown_those_needing_attention_first(recorder):
    with Recorder(SETTINGS) as other:
        judged_early(recorder, "a", "normal", spo2=96.2)
        judged_early(other, "b", "apnea")
        recorder.publish("c", [SILENT])
        other.publish("d", [Status(0.0, Link("connecting"), Vitals())])
        other.publish("", [LIVE])
        other.flush()
        shown = cards(recorder)
    assert [(card.name, card.condition) for card in shown] == [
        ("c", "NO SIGNAL"),
        ("b", "APNEA"),
        ("d", "waiting"),
        ("a", "NO APNEA"),
    ]
    assert shown[-1].readings == {"Heart rate": "61", "Oxygen": "96%", "Signal": "good", "Link": "live"}
    assert [words.partition(":")[0] for words in shown[-1].captions] == ["provisional", "final"]
    assert [card.name for card in cards()] == ["c", "a"]


def test_the_timeline_grows_with_the_final_verdicts_and_early_ones_are_never_kept(recorder):
    beats, device = next(beats_recording().blocks()), Device(recorder)
    with open_store(SETTINGS) as store:
        heard = []
        for end_s in (400, 800, 1200):
            device.send(Beats(beats.times_s[(beats.times_s >= end_s - 400) & (beats.times_s < end_s)], end_s))
            recorder.publish("strap", [replace(LIVE, time_s=end_s)])
            recorder.flush()
            heard = store.statuses(heard)
            assert heard == store.statuses()
    finals = [epoch for epoch in load()[0].epochs if epoch.reason != "not judged"]
    assert len(finals) == len(heard[0].labels) == (1200 - 210) // 30
    assert list(heard[0].labels) == [["normal", "apnea", "unknown"].index(epoch.label) for epoch in finals]
    assert [early.start_s for early in heard[0].early] == list(range(990, 1200, 30))


def test_an_old_normal_does_not_stand_while_a_device_is_silent_nor_once_it_is_back(recorder):
    judged_early(recorder, "a", "normal")
    recorder.publish("a", [replace(SILENT, time_s=1201)])
    (card,) = cards(recorder)
    assert (card.condition, card.captions[0]) == ("NO SIGNAL", "Not monitoring: silent: no data for 10 s")
    assert [words[:15] for words in card.captions[1:]] == ["No signal since"]
    assert card.readings["Heart rate"] == "--"
    recorder.publish("a", [replace(LIVE, time_s=1215)])
    assert cards(recorder)[0].condition == "warming up"


@pytest.mark.parametrize("later_s", [9, -9])
def test_a_monitor_that_hangs_shows_no_verdict_though_its_recorder_runs(recorder, monkeypatch, later_s):
    judged_early(recorder, "a", "normal")
    assert cards(recorder)[0].condition == "NO APNEA"
    now_s = time.time()
    monkeypatch.setattr(time, "time", lambda: now_s + later_s)
    (card,) = cards(recorder)
    assert (card.condition, card.readings, len(card.captions)) == ("STOPPED", {}, 1)
    assert "hangs" in card.captions[0]


def test_a_dead_monitors_devices_stay_until_they_are_taken_up_or_deleted(recorder):
    for name in "abc":
        judged_early(recorder, name, "normal")
    recorder.publish("d", [SILENT])
    die(recorder)
    assert [card.condition for card in cards()] == ["STOPPED"] * 4
    with Recorder(SETTINGS) as successor:
        successor.publish("a", [SILENT])
        assert [card.condition for card in cards(successor)] == ["STOPPED"] * 3 + ["NO SIGNAL"]
    with open_store(SETTINGS) as store:
        store.delete_subject("b")
        assert sql("SELECT device FROM statuses") == [("c",)]
        store.delete_nights([entries()[-1].id])
    assert sql("SELECT * FROM statuses") == []


def test_a_night_that_another_device_carries_on_has_one_card(recorder):
    judged_early(recorder, "a", "normal")
    die(recorder)
    with Recorder(SETTINGS) as successor:
        night_id, _ = successor.resume("a", "other port", EVENING + timedelta(hours=1))
        Device(successor, "other port", "a", night_id=night_id)
        assert [(card.device, card.night_id) for card in cards(successor)] == [("other port", night_id)]


def test_a_night_that_closes_leaves_no_verdict_and_a_device_that_ends_no_row(recorder):
    device = judged_early(recorder, "a", "normal")
    recorder.flush()
    device.close()
    (card,) = cards(recorder)
    assert (card.night_id, card.condition, card.readings["Heart rate"]) == (None, "waiting", "--")
    assert card.captions == ["Waiting for a signal"]
    recorder.publish("a", [replace(LIVE, link=Link("ended"))])
    assert cards(recorder) == []


def expecting(recorder):
    recorder.expect("mqtt://ward/+", str.title, many_devices=True)
    recorder.publish("", [LIVE])


def test_a_retired_bed_stays_below_apnea_until_it_is_dismissed(recorder):
    expecting(recorder)
    judged_early(recorder, "ann", "apnea")
    recorder.publish("zed", [SILENT, replace(SILENT, link=Link("ended", "retired after a long silence"))])
    _, last = cards(recorder)
    assert (last.name, last.condition, last.captions[1][:15]) == ("Zed", "NO SIGNAL", "No signal since")
    with open_store(SETTINGS) as store:
        assert store.dismiss(None) == 1
    assert [card.name for card in cards(recorder)] == ["ann"]


def test_a_wards_bed_stands_out_between_nights_and_its_last_result_follows_a_move(recorder):
    expecting(recorder)
    save_series([40], subject="Ann", screening="likely", chance_ahi_15=0.9)
    recorder.publish("ann", [SILENT])
    (card,) = cards(recorder)
    assert (card.condition, card.night_id) == ("NO SIGNAL", 1)
    assert card.captions[-1].startswith("The last night, of 14 Mar 2026, ended at")
    assert card.captions[-1].endswith("Sleep apnea is likely.")
    with open_store(SETTINGS) as store:
        store.move_night(1, "Bob")
    (card,) = cards(recorder)
    assert (card.name, card.night_id, "likely" in " ".join(card.captions)) == ("Ann", None, False)


def test_the_broker_leads_then_low_oxygen_and_names_go_by_spelling(recorder):
    expecting(recorder)
    for name in "bed-10", "Christopher", "bed-2", "Di":
        judged_early(recorder, name, "normal")
    judged_early(recorder, "zoe", "normal", spo2=78.0)
    recorder.publish("", [replace(LIVE, link=Link("reconnecting", "refused"))])
    shown = cards(recorder)
    assert [card.name for card in shown] == ["MQTT broker", "zoe", "bed-2", "bed-10", "Christopher", "Di"]
    assert [card.name for card in shown if card.has_low_oxygen] == ["zoe"]


def test_a_verdict_from_before_a_restart_does_not_stand(recorder):
    judged_early(recorder, "a", "normal")
    die(recorder)
    with Recorder(SETTINGS) as successor:
        night_id, night = successor.resume("a", "a", EVENING + timedelta(minutes=21))
        earlier = tuple(epoch for epoch in night.epochs if epoch.reason != "not judged")
        Device(successor, "a", "a", night_id=night_id, earlier_epochs=earlier)
        assert [card.condition for card in cards(successor)] == ["warming up"]
        successor.publish("a", [replace(LIVE, time_s=1260)])
        assert [card.condition for card in cards(successor)] == ["warming up"]


def test_a_lone_device_that_changes_its_name_has_one_card(recorder):
    recorder.expect("ble", lambda _: "Sam", many_devices=False)
    recorder.publish("", [replace(LIVE, link=Link("ended"))])
    recorder.publish("Polar H10", [LIVE])
    assert [(card.name, card.device) for card in cards(recorder)] == [("Sam", "Polar H10")]


def names(recorder):
    return [card.name for card in cards(recorder)]


def dismiss(*which):
    with open_store(SETTINGS) as store:
        return store.dismiss(*which)


def test_a_bed_that_has_left_drops_below_apnea_but_a_dead_monitors_bed_does_not(recorder, wait):
    expecting(recorder)
    judged_early(recorder, "ann", "apnea")
    judged_early(recorder, "bob", "normal")
    recorder.publish("zed", [SILENT])
    with Recorder(SETTINGS) as other:
        other.expect("mqtt://annex/+", str.title, many_devices=True)
        other.publish("yan", [LIVE])
        die(other)
    assert names(recorder) == ["Yan", "Zed", "ann", "bob"]
    wait(601)
    assert names(recorder) == ["Yan", "ann", "Zed", "bob"]


@pytest.mark.parametrize("lost", [SILENT, LEAD_OFF, replace(LIVE, fault="flat signal")])
@pytest.mark.parametrize("back", [LIVE, replace(LIVE, fault=TOO_SLOW), replace(LEAD_OFF, spo2=80.0)])
def test_a_bed_with_no_signal_is_dismissed_at_once_and_returns_with_any_sign_of_life(recorder, lost, back):
    expecting(recorder)
    recorder.publish("ann", [LIVE])
    recorder.publish("zed", [LIVE, lost])
    recorder.flush()
    assert (dismiss(None), dismiss(["ann", "zed"])) == (0, 1)
    recorder.publish("zed", [lost])
    assert names(recorder) == ["Ann"]
    recorder.publish("zed", [back])
    assert (sorted(names(recorder)), dismiss(["zed"])) == (["Ann", "Zed"], 0)


@pytest.mark.parametrize("is_ward", [True, False])
def test_a_device_that_never_sends_stops_waiting_and_says_since_when(recorder, wait, is_ward):
    recorder.expect("mqtt://ward/a", str.title, many_devices=is_ward)
    recorder.publish("a", [Status(0.0, Link("connecting"), Vitals())])
    recorder.flush()
    with open_store(SETTINGS) as store:
        (first_unix_s,) = (heard.good_unix_s for heard in store.statuses() if heard.device == "a")
    wait(31)
    (card,) = cards()
    assert card.condition == ("NO SIGNAL" if is_ward else "between nights")
    assert card.captions[1].endswith(f"since {datetime.fromtimestamp(first_unix_s):%H:%M:%S}.")


def test_a_broker_that_no_device_uses_stops_waiting(recorder, wait):
    expecting(recorder)
    assert [card.condition for card in cards(recorder)] == ["waiting"]
    wait(31)
    (card,) = cards()
    assert (card.condition, card.captions[0][:15]) == ("NO SIGNAL", "Listening since")


@pytest.mark.parametrize("is_ward", [True, False])
def test_after_a_restart_with_the_lead_off_a_card_leads_to_its_bed_and_its_night(recorder, is_ward):
    recorder.expect("mqtt://ward/+", str, many_devices=is_ward)
    judged_early(recorder, "a&b", "normal")
    die(recorder)
    with Recorder(SETTINGS) as successor:
        successor.expect("mqtt://ward/+", str, many_devices=is_ward)
        successor.publish("a&b", [LEAD_OFF])
        (card,) = cards(successor)
    assert (card.night_id, card.screen_path) == (1, "/now/bed?device=a%26b")


def test_an_odd_heart_rate_or_a_pause_leads_the_ward_and_sleep_at_40_does_not(recorder):
    expecting(recorder)
    judged_early(recorder, "ann", "apnea")
    judged_early(recorder, "fit", "normal", vitals=Vitals(40.0, quality=1.0))
    judged_early(recorder, "slow", "normal", vitals=Vitals(36.0, quality=1.0))
    judged_early(recorder, "stops", "normal", pause=Spell(1190.0, 5.9))
    recorder.publish("bob", [SILENT])
    slow, stops, *others = cards(recorder)
    assert (slow.condition, slow.heart_notice) == ("NO APNEA", "Very slow heart: 36 a minute")
    assert stops.heart_notice.startswith("Heart paused for 5.9 s at ")
    assert [(card.name, card.heart_notice) for card in others] == [
        ("Bob", None),
        ("ann", None),
        ("fit", None),
    ]


@pytest.mark.parametrize("is_ward", [True, False])
@pytest.mark.parametrize("fault", [TOO_SLOW, TOO_FAST, FLUTTER])
def test_a_heart_fault_is_never_a_lost_signal_or_a_strap_that_is_off(recorder, wait, fault, is_ward):
    recorder.expect("mqtt://ward/+", str.title, many_devices=is_ward)
    recorder.publish("a", [Status(0.0, Link("live"), Vitals(), fault=fault)])
    recorder.flush()
    wait(601)
    (card,) = cards()
    assert (card.condition, card.readings["Signal"], card.heart_notice[:4]) == ("unknown", "good", "Very")
    assert card.captions == [f"Breathing cannot be judged: {fault}"]
    assert (card.has_left, card.can_be_dismissed) == (False, False)


def test_marks_stand_on_their_own_beds_timeline_and_stay_text(recorder, site, wait):
    judged_early(recorder, "a", "normal")
    judged_early(recorder, "b", "normal")
    a, _ = cards(recorder)
    with open_store(SETTINGS) as store:
        store.add_mark(a.night_id, Mark(900.0, "<b>woke</b>"))
        store.add_mark(a.night_id, Mark(45.0, "lights off"))
    assert [card.timeline.marks_path for card in cards()] == ["M1.50 0V10M30.00 0V10", ""]  # In 30 s epochs.
    assert f"{EVENING.astimezone() + timedelta(minutes=15):%H:%M} &lt;b&gt;woke&lt;/b&gt;" in site.text(
        "/now/cards"
    )
