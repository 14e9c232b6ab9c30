import time
from dataclasses import replace
from datetime import timedelta

import pytest

from monitor.events import Beats, EarlyVerdict, Link, Status, Vitals
from monitor.store import Recorder, open_store
from monitor.web.now import cards_of
from tests.store.nights import EVENING, SETTINGS, Device, beats_recording, entries, load, save_series, sql

LIVE = Status(0.0, Link("live"), Vitals(61.0, quality=1.0))
SILENT = Status(0.0, Link("silent", "no data for 10 s"), Vitals())


@pytest.fixture
def recorder():
    with Recorder(SETTINGS) as recorder:
        yield recorder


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
    recorder._save = lambda *_, **__: None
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
        ("a", "normal"),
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
    assert cards(recorder)[0].condition == "normal"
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


def test_a_retired_bed_stays_first_until_it_is_dismissed(recorder):
    expecting(recorder)
    judged_early(recorder, "ann", "apnea")
    recorder.publish("zed", [SILENT, replace(SILENT, link=Link("ended", "retired after a long silence"))])
    first, _ = cards(recorder)
    assert (first.name, first.condition, first.captions[1][:15]) == ("Zed", "NO SIGNAL", "No signal since")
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
