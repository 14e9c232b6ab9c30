"""What Mosquitto's own `mosquitto_sub` hears from the publisher."""

import asyncio
import json
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime

import jinja2
import pytest

from monitor.config import MqttSettings, Settings
from monitor.errors import InputError
from monitor.events import Closed, EarlyVerdict, Epoch, Link, Opened, Status, Summary, Vitals
from monitor.publishing import open_publisher
from monitor.publishing import publisher as publisher_module
from tests.broker import Broker, wait_until
from tests.views.hearts import paused_night, with_rhythm

OPENED = Opened("source", "Zoë", datetime(2025, 3, 1, 23, 59, tzinfo=UTC), "model", 30, 210)
STATUS = Status(90, Link("live", lost=3), Vitals(heart_rate_bpm=61, breathing_rate_bpm=14, quality=0.9))
EPOCH = Epoch(90, 30, "apnea", 1.5, 0.9)
EARLY = EarlyVerdict(300, 30, "normal", -1.0, 0.2)
SUMMARY = Summary(28800, 100, 120, 61, 480, 0.5, 1, 22.4, (9, 40), "moderate", "model")
CLOSED = Closed(replace(SUMMARY, screening="likely", chance_ahi_15=0.9))
HOME_ASSISTANT = Settings(mqtt=MqttSettings(home_assistant=True))


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


def publishing(address, work, settings=None):
    """Call `work(publisher, until)`, where `await until(condition)` waits with the publisher running."""

    async def run():
        async with open_publisher(address, settings or Settings()) as publisher:
            await work(publisher, lambda condition: asyncio.to_thread(wait_until, condition))

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(run())


def a_night(broker, device, settings=None):
    async def work(publisher, until):
        await until(lambda: ("out/availability", "online") in heard())
        publisher.publish(device, [OPENED, STATUS, EARLY, EPOCH])
        await until(lambda: any(topic.endswith("/epoch") for topic, _ in heard()))
        publisher.publish(device, [CLOSED])

    with broker.listening("#") as heard:
        publishing(f"{broker.url}/out/", work, settings)
        wait_until(lambda: ("out/availability", "offline") in heard())
        return heard()


def test_a_night_is_published_between_online_and_offline(broker):
    heard = a_night(broker, "ecg/bed-1")
    topics = [f"out/ecg/bed-1/{kind}" for kind in ("status", "early", "epoch", "screening", "summary")]
    assert [topic for topic, _ in heard] == ["out/availability", *topics, "out/availability"]
    status, early, epoch, screening, summary = (json.loads(payload) for _, payload in heard[1:6])
    assert (early["type"], early["started_at"]) == ("early", "2025-03-02T00:04:00+00:00")
    assert (screening["final"], screening["headline"]) == (True, "Sleep apnea is likely")
    assert (status["link"], status["lost"], status["heart_rate_bpm"], status["subject"]) == (
        "live",
        3,
        61,
        "Zoë",
    )
    assert (epoch["label"], epoch["started_at"]) == ("apnea", "2025-03-02T00:00:30+00:00")
    assert (summary["type"], summary["device"], summary["apnea_min"]) == ("summary", "ecg/bed-1", 0.5)


def test_no_verdict_stays_on_the_broker(broker):
    a_night(broker, "ecg/bed-1")
    with broker.listening("out/#") as heard:
        broker.publish("out/end", "-m", "end")
        wait_until(lambda: ("out/end", "end") in heard())
        assert heard() == [("out/availability", "offline"), ("out/end", "end")]


@pytest.mark.parametrize(("device", "name"), [("/dev/ttyUSB0", "ttyUSB0"), ("a+#\0ë", "a%2B%23%00ë")])
def test_a_devices_name_cannot_break_its_topic(broker, device, name):
    assert f"out/{name}/epoch" in dict(a_night(broker, device))


def test_home_assistants_templates_find_their_values(broker):
    heard = dict(a_night(broker, "ecg/bed-1", HOME_ASSISTANT))
    sensors = [
        json.loads(payload) for topic, payload in heard.items() if topic.startswith("homeassistant/sensor/")
    ]
    shown = {
        sensor["name"]: jinja2.Template(sensor["value_template"]).render(
            value_json=json.loads(heard[sensor["state_topic"]])
        )
        for sensor in sensors
    }
    assert shown == {
        "Screening": "likely",
        "Chance of moderate or severe apnea": "0.9",
        "Apnea-hypopnea index (AHI) estimate": "22.4",
        "Provisional verdict": "normal",
        "Verdict": "apnea",
        "Apnea probability": "0.9",
        "Heart rate": "61.0",
        "Breathing rate": "14.0",
        "Signal quality": "0.9",
        "Link": "live",
    }
    assert len({sensor["unique_id"] for sensor in sensors}) == 10
    assert all(sensor["expire_after"] for sensor in sensors)
    assert [heard.get(sensor.get("availability_topic")) for sensor in sensors[4:]] == ["offline"] * 6
    monitor, signal = sensors[3]["availability"]
    assert (heard[monitor["topic"]], sensors[3]["availability_mode"]) == ("offline", "all")
    status, has_signal = json.loads(heard[signal["topic"]]), jinja2.Template(signal["value_template"])
    changes = [{}, {"link": "lead-off"}, {"fault": "flat line"}]
    assert [has_signal.render(value_json=status | each) for each in changes] == [
        "online",
        "offline",
        "offline",
    ]


def test_the_night_so_far_is_sent_as_it_changes_and_no_early_verdict_follows_a_lost_signal(broker):
    async def work(publisher, until):
        await until(lambda: ("out/availability", "online") in heard())
        so_far = [replace(SUMMARY, ahi=None), SUMMARY, SUMMARY, CLOSED.summary, CLOSED.summary]
        publisher.publish("a", [OPENED, *(replace(STATUS, summary=summary) for summary in so_far)])
        publisher.publish("a", [EARLY, replace(STATUS, fault="flat line")])

    with broker.listening("#") as heard:
        publishing(f"{broker.url}/out", work)
        wait_until(lambda: ("out/availability", "offline") in heard())
        sent = [json.loads(text) for topic, text in heard() if topic.endswith("/screening")]
        assert [(each["screening"], each["final"]) for each in sent] == [(None, False)] * 2 + [
            ("likely", False)
        ]
        assert "out/a/early" not in dict(heard())
        assert json.loads(dict(heard())["out/a/status"])["fault"] == "flat line"


def test_a_caution_about_the_heart_is_sent_with_its_advice_before_there_is_an_outcome(broker):
    async def work(publisher, until):
        paused = paused_night().summary
        so_far = [with_rhythm(paused, replace(paused.rhythm, pauses=(), pause_count=0)), paused]
        publisher.publish("a", [OPENED, *(replace(STATUS, summary=summary) for summary in so_far)])

    with broker.listening("#") as heard:
        publishing(f"{broker.url}/out", work)
        wait_until(lambda: ("out/availability", "offline") in heard())
        before, after = (json.loads(text) for topic, text in heard() if topic.endswith("/screening"))
    assert (before["advice"], after["screening"], after["cautions"][0]["code"]) == (None, None, "pauses")
    assert "Show the heart's rhythm to a doctor" in after["advice"]
    assert after["rhythm"]["pauses"][0]["duration_s"] == pytest.approx(5, abs=0.02)


def test_verdicts_wait_out_a_broker_restart_and_an_overflow_is_counted(broker, monkeypatch):
    monkeypatch.setattr(publisher_module, "MAX_QUEUED", 3)

    async def work(publisher, until):
        broker.stop()
        await until(lambda: publisher.warning)
        assert publisher.warning.startswith("not publishing")
        publisher.publish("a", [OPENED, *(Epoch(30 * n, 30, "normal") for n in range(5))])
        broker.start()  # These block the loop, so the publisher cannot be back before the listener.
        with broker.listening("#") as heard:
            await until(lambda: len(heard()) == 14)
            assert [json.loads(text)["start_s"] for topic, text in heard() if "epoch" in topic] == [0, 30, 60]
        assert publisher.warning == "2 messages were never published"

    publishing(f"{broker.url}/out", work, HOME_ASSISTANT)


def test_the_last_summary_is_waited_for_after_a_broker_restart_too(broker):
    async def work(publisher, until):
        broker.stop()
        await until(lambda: publisher.warning)
        broker.start()
        heard.append(stack.enter_context(broker.listening("#")))
        await until(lambda: not publisher.warning)
        publisher.publish("a", [OPENED, CLOSED])

    heard = []
    with ExitStack() as stack:
        publishing(f"{broker.url}/out", work)
        wait_until(lambda: ("out/availability", "offline") in heard[0]()[1:])
        assert "out/a/summary" in dict(heard[0]())


def test_a_wrong_password_or_prefix_is_refused_on_opening(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher_module, "OPEN_WAIT_S", 120)
    with Broker(tmp_path, login=("monitor", "right")) as broker:
        with pytest.raises(InputError, match="refused the user name or password"):
            publishing(broker.url.replace("//", "//monitor:wrong@"), None)
        with pytest.raises(InputError, match="cannot publish under"):
            publishing(f"{broker.url}/out/+", None)


def test_home_assistant_learns_of_an_oximeter_once_it_has_given_a_reading(broker):
    def announced():
        return {topic.split("/")[-2]: text for topic, text in heard() if topic.endswith("/config")}

    async def work(publisher, until):
        publisher.publish("a", [OPENED, STATUS])
        await until(lambda: "out/a/status" in dict(heard()))
        assert "spo2" not in announced()
        publisher.publish("a", [replace(STATUS, spo2=93, oximeter=Link("live"))])
        await until(lambda: '"spo2": 93' in dict(heard())["out/a/status"])

    with broker.listening("#") as heard:
        publishing(f"{broker.url}/out", work, HOME_ASSISTANT)
        sensor, latest = json.loads(announced()["spo2"]), dict(heard())
        assert ("oximeter" in announced(), "position" in announced()) == (True, False)
    value = jinja2.Template(sensor["value_template"]).render(
        value_json=json.loads(latest[sensor["state_topic"]])
    )
    assert (value, sensor["unit_of_measurement"]) == ("93.0", "%")
