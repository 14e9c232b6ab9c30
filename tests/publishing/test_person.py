"""A person's result, from a real store through a real Mosquitto to Home Assistant's templates."""

import asyncio
import json
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import jinja2
import pytest

from monitor.app.people import results
from monitor.app.service import mornings
from monitor.app.service.mornings import MorningReader
from monitor.config import MqttSettings, Settings
from monitor.errors import StoreError
from monitor.events import Epoch, Link, Status, StreamInfo, Vitals
from monitor.model import load_model
from monitor.night.treatment import Period
from monitor.publishing import open_publisher
from monitor.publishing import publisher as publisher_module
from monitor.store import Recorder, open_store
from monitor.store import recorder as recorder_module
from tests.broker import Broker, wait_until
from tests.sources.commands import simulate, watch
from tests.store.nights import SETTINGS, Device, beats_recording, made_up_night, sql
from tests.views.hearts import save_paused
from tests.views.results import LIKELY, UNLIKELY, assert_plain, with_outcome

IDLE = Status(0, Link("connecting"), Vitals())
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr(mornings, "CHECK_EVERY_S", 0.05)
    monkeypatch.setattr(mornings, "CHECK_SHARE", 1.0)
    monkeypatch.setattr(mornings, "URGENT_SHARE", 1.0)
    monkeypatch.setattr(recorder_module, "COMMIT_EVERY_S", {float("inf"): 0.05})
    monkeypatch.setattr(publisher_module, "SUBSCRIBE_WAIT_S", 3600.0)


def save(subject, ahi, days_ago, heart_rate_bpm=60.0):
    """Save a night for each of `days_ago`, with an RMSSD of 40 ms and 14 breaths a minute."""
    vitals = Vitals(heart_rate_bpm=heart_rate_bpm, rmssd_ms=40.0, breathing_rate_bpm=14.0, quality=1.0)
    epochs = tuple(Epoch(30.0 * n, 30.0, "normal", -1.0, 0.1, vitals=vitals) for n in range(60))
    with open_store(SETTINGS) as store:
        for days in days_ago:
            evening = datetime.combine(date.today() - timedelta(days), time(23), UTC)
            night = with_outcome(made_up_night(ahi, started_at=evening), "likely" if ahi > 15 else "unlikely")
            store.save_night(replace(night, epochs=epochs), subject, load_model())


def people(heard, device="strap"):
    return [json.loads(text) for topic, text in heard() if topic == f"out/{device}/person"]


def latest(heard, device="strap", **wanted):
    """Wait until the device's latest message has the `wanted` fields, and return it."""
    wait_until(lambda: any(wanted.items() <= one.items() for one in people(heard, device)[-1:]), 30)
    return people(heard, device)[-1]


def sensors(heard):
    """Return the state and attributes of each of the person's sensors, by name."""
    last, shown = dict(heard()), {}
    for config in (json.loads(text) for topic, text in last.items() if "/person_" in topic):
        state, attributes = (
            jinja2.Template(config[key], undefined=jinja2.StrictUndefined).render(
                value_json=json.loads(last[config["state_topic"]])
            )
            for key in ("value_template", "json_attributes_template")
        )
        assert config["expire_after"] == 16 * 3600
        shown[config["name"]] = state, json.loads(attributes)
    return shown


@contextmanager
def monitoring(broker, **wearers):
    """Run a recorder, a publisher and a reader beside idle devices, and yield the reader and the recorder."""
    settings, loop = Settings(mqtt=MqttSettings(home_assistant=True)), asyncio.SelectorEventLoop()
    stop, parts = asyncio.Event(), []

    async def run():
        with Recorder(SETTINGS) as recorder:
            async with open_publisher(f"{broker.url}/out", settings) as publisher:
                reader = MorningReader(SETTINGS, recorder, publisher)
                async with reader.running():
                    reader.expect(StreamInfo("test"), wearers.get)
                    for device in wearers:
                        reader.publish(device, [IDLE])
                    parts.append((reader, recorder))
                    await stop.wait()

    thread = threading.Thread(target=loop.run_until_complete, args=[run()])
    thread.start()
    try:
        wait_until(lambda: parts, 30)
        yield parts[0]
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
        loop.close()


def test_home_assistant_shows_the_result_and_the_latest_night_against_the_usual(broker):
    save("Sam", 30, range(8, 1, -1))
    save("Sam", 30, [1], heart_rate_bpm=75.0)
    with broker.listening("#") as heard, monitoring(broker, strap="Sam"):
        message, shown = latest(heard), sensors(heard)
    assert (message["type"], message["subject"], message["headline"]) == ("person", "Sam", LIKELY)
    assert message["against_usual"] == "Sleeping heart rate was higher than usual."
    assert message["basis"].startswith("Over 8 nights")
    assert {name: state for name, (state, _) in shown.items()} == {
        "Recent nights: screening": "likely",
        "Recent nights: chance of moderate or severe apnea": str(message["chance_ahi_15"]),
        "Recent nights: apnea-hypopnea index (AHI) estimate": "30.0",
        "Recent nights: change": "none seen",
        "Recent nights: cautions about the heart": "0",
        "Latest night: sleeping heart rate": "75.0",
        "Latest night: heart rate variability (RMSSD)": "40.0",
        "Latest night: sleeping breathing rate": "14.0",
    }
    outcome = shown["Recent nights: screening"][1]
    assert (outcome["headline"], outcome["nights"], outcome["advice"]) == (LIKELY, 8, message["advice"])
    places = [about["against_usual"] for name, (_, about) in shown.items() if name.startswith("Latest")]
    assert places == ["higher", "usual", "usual"]
    for name in shown:
        assert_plain(name)
    with broker.listening("out/#") as kept:
        broker.publish("out/end", "-m", "end")
        wait_until(lambda: ("out/end", "end") in kept())
        assert kept() == [("out/availability", "offline"), ("out/end", "end")]


def test_a_caution_about_the_heart_is_published_and_an_unchecked_night_is_not_counted_as_none(broker, run):
    name = "Recent nights: cautions about the heart"
    save_paused(is_checked=False)
    with broker.listening("#") as heard, monitoring(broker, strap="default"):
        latest(heard, nights_without_rhythm=1)
        assert sensors(heard)[name][0] == "None"
        run("nights", "rescore")
        message = latest(heard, nights_without_rhythm=0)
        state, attributes = sensors(heard)[name]
    assert (state, [one["code"] for one in message["heart_cautions"]]) == ("1", ["pauses"])
    assert "heart pauses on 14 Mar 2026" in attributes["cautions"][0]


def test_the_result_follows_an_import_a_treatment_a_move_and_a_rename(broker):
    with broker.listening("#") as heard, monitoring(broker, strap="Sam", other="Kim"):
        nobody = latest(heard, nights=0)
        assert not sensors(heard)
        save("Sam", 30, [1])
        assert latest(heard, nights=1, screening="likely").keys() == nobody.keys()
        # One night has no usual range, so it is not called usual.
        assert sensors(heard)["Latest night: sleeping heart rate"][1]["against_usual"] is None
        with open_store(SETTINGS) as store:
            store.person("Sam").change_periods(lambda _: [Period("guard", date(2020, 1, 1), None)])
            latest(heard, treatments=["guard"])
            store.move_night(1, "Kim")
            latest(heard, "other", subject="Kim", screening="likely")
            assert latest(heard, nights=0) == nobody
            store.rename_subject("Kim", "Kay")
            latest(heard, "other", nights=0)
        assert [state for state, _ in sensors(heard).values()] == ["None"] * 8


def test_a_night_that_ends_is_included_and_so_is_one_that_ends_as_the_monitor_stops(broker, monkeypatch):
    def record(recorder, days_ago):
        evening = datetime.combine(date.today() - timedelta(days_ago), time(23), UTC)
        Device(recorder, "strap", "Sam", evening).send(*beats_recording(300).blocks()).close()

    with broker.listening("out/#") as heard:
        with monitoring(broker, strap="Sam") as (_, recorder):
            latest(heard, date=None)
            record(recorder, 2)
            wait_until(lambda: people(heard)[-1]["last_night"])
            monkeypatch.setattr(recorder_module, "COMMIT_EVERY_S", {float("inf"): 3600.0})
            record(recorder, 1)
        wait_until(lambda: ("out/availability", "offline") in heard())
        assert [one["last_night"] and one["last_night"]["id"] for one in people(heard)] == [None, 1, 2]


def test_a_recent_result_is_repeated_without_reading_the_store_and_an_old_one_is_not(broker, monkeypatch):
    monkeypatch.setattr(publisher_module, "PERSON_EVERY_S", 0.1)
    save("Sam", 1, [2, 1])
    save("Kim", 1, [16, 15])
    with broker.listening("out/#") as heard, monitoring(broker, strap="Sam", other="Kim") as (reader, _):
        latest(heard, "other", headline=UNLIKELY)
        count = len(people(heard))
        wait_until(lambda: len(people(heard)) > count + 5)
        reads = []
        monkeypatch.setattr(reader, "_read", lambda *what: reads.append(what))
        wait_until(lambda: len(people(heard)) > count + 10)
        assert (len(people(heard, "other")), reads) == (1, [])


def test_a_broker_that_restarts_is_told_again_and_once_more_after_the_announcements(broker, monkeypatch):
    save("Sam", 30, [1])
    with monitoring(broker, strap="Sam"):
        with broker.listening("out/#") as heard:
            save("Sam", 30, [2])
            latest(heard, nights=2)
        monkeypatch.setattr(publisher_module, "SUBSCRIBE_WAIT_S", 1.0)
        broker.stop()
        broker.start()
        with broker.listening("#") as heard:
            latest(heard, nights=2)
            assert sensors(heard)["Recent nights: screening"][0] == "likely"


def test_an_unreadable_store_is_a_warning_that_stops_the_repeats_and_passes(broker, monkeypatch):
    def fail(*_):
        raise StoreError("the disk is failing.")

    monkeypatch.setattr(publisher_module, "PERSON_EVERY_S", 0.02)
    save("Sam", 1, [3])
    with broker.listening("out/#") as heard, monitoring(broker, strap="Sam") as (reader, _):
        latest(heard, nights=1)
        with monkeypatch.context() as patch:
            patch.setattr(results, "latest_morning", fail)
            save("Sam", 30, [2])
            wait_until(lambda: reader.warning)
            assert reader.warning == "Not publishing the result over recent nights: the disk is failing."
            threading.Event().wait(0.5)
            count = len(people(heard))
            threading.Event().wait(0.3)
            assert len(people(heard)) == count
        latest(heard, nights=2)
        wait_until(lambda: reader.warning is None)


def test_simulated_nights_are_nobodys_result(broker):
    save("Sam", 1, [1])
    sql("UPDATE nights SET simulated = 1")
    with broker.listening("out/#") as heard, monitoring(broker, strap="Sam"):
        assert latest(heard)["screening"] is None


@needs_signals
def test_watch_publishes_at_its_start_and_its_stop_and_a_capture_or_an_unsaved_run_does_not(broker, run):
    save("default", 30, [3, 2])
    sql("UPDATE nights SET excluded = 1")  # So that the few seconds recorded here are the last night.
    source, publish = f"{broker.url}/ecg/a", ("--publish", f"{broker.url}/out")
    with broker.listening("out/#") as heard:
        with watch(source, *publish, "--capture", "a.capture") as monitor:
            latest(heard, "ecg/a", subject="default", date=str(date.today() - timedelta(2)))
            broker.wait_for_subscriber("ecg/a")
            broker.publish("ecg/a", "-m", json.dumps({"rr_ms": [950, 1000, 1050] * 5}))
            monitor.wait_for(lambda: monitor.events("beat"))
            monitor.stop()
        wait_until(lambda: ("out/availability", "offline") in heard())
        assert people(heard, "ecg/a")[-1]["last_night"]["id"] == 3
        count = len(people(heard, "ecg/a"))
        played = run("watch", "a.capture", "--speed", "max", "--save", "--subject", "Kim", *publish)
        assert played.returncode == 0, played.stderr
        wait_until(lambda: sum(topic == "out/ecg/a/summary" for topic, _ in heard()) == 2)
        with watch(source, *publish, "--no-save") as monitor:
            monitor.wait_for(lambda: monitor.events("status"))
            monitor.stop()
        wait_until(lambda: heard().count(("out/availability", "offline")) == 3)
        assert len(people(heard, "ecg/a")) == count


@needs_signals
def test_a_ward_that_restarts_publishes_for_a_bed_that_is_still_silent(broker):
    save("ecg/bed-1", 30, [3, 2])
    command = f"{broker.url}/ecg/+", "--publish", f"{broker.url}/out"
    with watch(*command) as monitor:
        broker.wait_for_subscriber("ecg/+")
        with simulate(f"{broker.url}/ecg/bed-1", "--minutes", 1, "--speed", "max"):
            monitor.wait_for_time(60)
        monitor.stop()
    with broker.listening("out/#") as heard, watch(*command):
        latest(heard, "ecg/bed-1", subject="ecg/bed-1", screening="likely")
