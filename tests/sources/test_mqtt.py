"""A real Mosquitto, driven by its own `mosquitto_pub`."""

import asyncio
import contextlib
import json
import shutil
import socket
import subprocess

import numpy as np
import pytest

from firmware_sim.mqtt_link import MqttLink
from monitor.config import LinkSettings, MqttSettings, Settings
from monitor.sources import mqtt
from tests.broker import Broker
from tests.sources.playing import Watcher

LOGIN = ("monitor", "s3cret/@")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


def second(counter=0, value=1):
    return json.dumps({"samples": [value] * 100, "rate_hz": 100, "counter": counter})


def hears_a_second(broker, watcher, *flags):
    broker.wait_for_subscriber("ecg/a")
    broker.publish("ecg/a", "-m", second(), *flags)
    return len(watcher.wait_for_samples(100).samples) == 100


def test_a_burst_of_plain_numbers_arrives_whole(broker):
    numbers = np.arange(12_000) % 997
    with Watcher(f"{broker.url}/ecg/a", rate_hz=100) as watcher:
        broker.wait_for_subscriber("ecg/a")
        broker.publish("ecg/a", "-l", data="".join(f"{number}\n" for number in numbers).encode())
        stream = watcher.wait_for_samples(len(numbers))
    assert np.array_equal(stream.samples, numbers)
    assert (stream.gaps, set(stream.rates_hz)) == ([], {100})


@pytest.mark.parametrize(("topic", "tries"), [("ecg/a", []), ("ecg/+", [False])])
def test_one_device_is_read_by_paho_and_so_is_a_ward_where_the_bulk_reader_does_not_fit(
    broker, monkeypatch, topic, tries
):
    tried, read_in_bulk = [], mqtt.read_in_bulk
    monkeypatch.setattr(
        mqtt, "read_in_bulk", lambda _, receive: tried.append(read_in_bulk(object(), receive))
    )
    with Watcher(f"{broker.url}/{topic}") as watcher:
        broker.wait_for_subscriber(topic)
        broker.publish("ecg/a", "-m", second())
        watcher.wait_for_samples(100)
    assert tried == tries


def test_a_retained_message_is_not_a_live_sample(broker):
    broker.publish("ecg/a", "-r", "-q", "1", "-m", second(value=9))
    with Watcher(f"{broker.url}/ecg/a") as watcher:
        assert hears_a_second(broker, watcher)
    assert set(watcher.stream().samples) == {1}


def test_a_broker_restart_is_shown_and_subscribed_to_again(broker):
    with Watcher(f"{broker.url}/ecg/+", speed=np.inf) as watcher:
        broker.wait_for_subscriber("ecg/+")
        broker.publish("ecg/a", "-m", second())
        watcher.wait_for_samples(100)
        broker.stop()
        for device in ("", "ecg/a"):
            watcher.wait_for(lambda stream: stream.link.state == "reconnecting", device)
        broker.start()
        broker.wait_for_subscriber("ecg/+")
        broker.publish("ecg/a", "-m", second(3000))
        stream = watcher.wait_for(lambda stream: stream.link.lost and len(stream.samples) == 200, "ecg/a")
    assert (stream.duration_s, stream.link.reconnects, stream.link.state) == (31, 1, "live")


def test_each_topic_is_a_device_that_no_other_can_disturb(broker):
    settings = Settings(mqtt=MqttSettings(publish=f"{broker.url}/out"))
    with Watcher(f"{broker.url}/#", settings) as watcher:
        broker.wait_for_subscriber("#")
        broker.publish("ecg/a", "-m", second(value=1))
        broker.publish("ecg/b", "-m", second(value=2))
        broker.publish("ecg/b", "-m", '{"samples": [')
        broker.publish("ecg/b", "-s", data=b"1," * 600_000)
        broker.publish("lamp", "-m", "on")
        broker.publish("out/availability", "-m", "online")
        for kind in ("status", "early", "epoch", "screening", "summary"):
            broker.publish(f"out/ecg/a/{kind}", "-m", second())
        broker.publish("ecg/a", "-m", second(100, value=1))
        watcher.wait_for_samples(200, "ecg/a")
        watcher.wait_for(lambda stream: stream.link.malformed == 2, "ecg/b")
        watcher.wait_for(lambda stream: stream.link.malformed, "")
    assert watcher.devices == {"ecg/a", "ecg/b"}
    assert (set(watcher.stream("ecg/a").samples), watcher.stream("ecg/a").link.malformed) == ({1}, 0)
    assert watcher.stream("").link.malformed == 1
    assert watcher.stream("").link.detail.startswith("lamp: cannot read")


@pytest.mark.parametrize("given_in", ["address", "environment", "settings"])
def test_the_login_can_come_from_three_places(tmp_path, monkeypatch, given_in):
    with Broker(tmp_path, login=LOGIN) as broker:
        address, settings = f"{broker.url}/ecg/a", Settings(mqtt=MqttSettings("wrong", "wrong"))
        if given_in == "address":
            address = address.replace("//", "//monitor:s3cret%2F%40@")
        elif given_in == "environment":
            monkeypatch.setenv("APNEA_MONITOR_MQTT_USERNAME", LOGIN[0])
            monkeypatch.setenv("APNEA_MONITOR_MQTT_PASSWORD", LOGIN[1])
        else:
            settings = Settings(mqtt=MqttSettings(*LOGIN))
        with Watcher(address, settings) as watcher:
            assert hears_a_second(broker, watcher, "-u", LOGIN[0], "-P", LOGIN[1])


@pytest.mark.parametrize(("topic", "device"), [("ecg/a", "ecg/a"), ("ecg/+", "")])
def test_a_broker_that_stays_silent_suggests_its_access_list(tmp_path, topic, device):
    (tmp_path / "acl").write_text("topic write ecg/#\n")
    with (
        Broker(tmp_path, more=[f"acl_file {tmp_path / 'acl'}"]) as broker,
        Watcher(f"{broker.url}/{topic}", Settings(link=LinkSettings(1))) as watcher,
    ):
        broker.wait_for_subscriber(topic)
        broker.publish("ecg/a", "-m", second())
        assert not len(watcher.wait_for(lambda stream: "access list" in stream.link.detail, device).samples)
        (tmp_path / "acl").write_text("topic readwrite ecg/#\n")
        broker.stop()
        broker.start()
        broker.wait_for_subscriber(topic)
        broker.publish("ecg/a", "-m", second())
        watcher.wait_for_samples(100)
        watcher.wait_for(lambda stream: "access list" not in stream.link.detail, device)


@pytest.mark.parametrize("scheme", ["mqtt", "MQTT"])
def test_a_broker_gets_the_event_loop_that_its_client_needs_on_windows(tmp_path, run, monkeypatch, scheme):
    factories, runner = [], asyncio.Runner
    monkeypatch.setattr(asyncio, "Runner", lambda **given: factories.append(given) or runner(**given))
    with Broker(tmp_path, login=LOGIN) as broker:
        result = run("watch", f"{scheme}://127.0.0.1:{broker.port}/ecg/a", "--json")
    assert "wants a user name and password" in result.stderr
    assert factories == [{"loop_factory": asyncio.SelectorEventLoop}]


def test_a_wrong_password_ends_at_once_and_is_never_shown(tmp_path, run):
    with Broker(tmp_path, login=LOGIN) as broker:
        result = run("watch", broker.url.replace("//", "//monitor:hunter2@") + "/ecg/a", "--json")
        assert broker.log.count("New connection") == 1
    assert result.returncode == 2
    assert "refused the user name or password" in result.stderr
    assert "hunter2" not in result.stdout + result.stderr


def test_tls_works_with_the_authoritys_file(tmp_path):
    with Broker(tmp_path, tls=True) as broker:
        settings = Settings(mqtt=MqttSettings(ca_file=str(broker.ca_file)))
        with Watcher(f"{broker.url}/ecg/a", settings, rate_hz=100) as watcher:
            broker.wait_for_subscriber("ecg/a")
            broker.publish("ecg/a", "--cafile", broker.ca_file, "-l", data=b"7\n" * 3000)
            assert set(watcher.wait_for_samples(3000).samples) == {7}


def by_mosquittos_recipe(folder, authority):
    """Make certificates as in `man mosquitto-tls`, with no key usage, and return the broker's config."""
    if shutil.which("openssl") is None:
        pytest.skip("needs openssl")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -new -x509 -days 9 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN={authority}",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 9",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    return [f"certfile {folder / 'server.crt'}", f"keyfile {folder / 'server.key'}"]


def test_an_authority_by_mosquittos_recipe_works_and_is_still_checked(tmp_path, run):
    (tmp_path / "other").mkdir()
    by_mosquittos_recipe(tmp_path / "other", "home")
    with Broker(tmp_path, more=by_mosquittos_recipe(tmp_path, "home")) as broker:
        address = f"MQTTS://localhost:{broker.port}/ecg/a"
        with Watcher(address, Settings(mqtt=MqttSettings(ca_file="ca.crt"))) as watcher:
            watcher.wait_for(lambda stream: stream.link.detail == "waiting for data")
            with contextlib.closing(MqttLink(address, 1, "ca.crt")) as device:
                device.send(0, second().encode())
                watcher.wait_for_samples(100)
        misnamed = run("watch", address.replace("localhost", "127.0.0.1"), "--json", "--ca-file", "ca.crt")
        forged = run("watch", address, "--json", "--ca-file", "other/ca.crt")
    assert (misnamed.returncode, forged.returncode) == (2, 2)
    assert "Use the host name that is in it" in misnamed.stderr
    assert "Give the authority that signed it" in forged.stderr


def test_an_authority_named_as_its_broker_is_explained(tmp_path, run):
    with Broker(tmp_path, more=by_mosquittos_recipe(tmp_path, "localhost")) as broker:
        result = run("watch", f"mqtts://localhost:{broker.port}/ecg/a", "--json", "--ca-file", "ca.crt")
    assert (result.returncode, "their names must differ" in result.stderr) == (2, True)


def test_an_untrusted_certificate_ends_at_once(tmp_path, run):
    with Broker(tmp_path, tls=True) as broker:
        unknown = run("watch", f"{broker.url}/ecg/a", "--json")
        misnamed = run(
            "watch", f"mqtts://localhost:{broker.port}/ecg/a", "--json", "--ca-file", broker.ca_file
        )
    assert (unknown.returncode, misnamed.returncode) == (2, 2)
    assert "is not trusted" in unknown.stderr
    assert "is not trusted: Hostname mismatch" in misnamed.stderr


@pytest.mark.parametrize(
    ("topic", "flags", "cause"),
    [
        ("", [], "has no topic"),
        ("$share/group/ecg/+", [], "shared subscription"),
        ("ecg/a", ["--ca-file", "absent.pem"], "cannot read the CA file"),
        ("ecg/a", ["--ca-file", __file__], "holds no certificate"),
    ],
)
def test_a_mistake_in_the_request_is_refused_before_connecting(broker, run, topic, flags, cause):
    result = run("watch", f"mqtts://127.0.0.1:{broker.port}/{topic}", *flags)
    assert (result.returncode, cause in result.stderr) == (2, True)
    assert "New connection" not in broker.log


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
def test_a_server_that_never_answers_is_timed_out_hung_up_on_and_tried_again(monkeypatch, scheme):
    monkeypatch.setattr(mqtt, "TIMEOUT_S", 0.3)
    server = socket.create_server(("127.0.0.1", 0))
    with server, Watcher(f"{scheme}://127.0.0.1:{server.getsockname()[1]}/ecg/a") as watcher:
        for _ in range(2):
            with server.accept()[0] as client:
                while client.recv(4096):
                    pass
        assert watcher.wait_for(lambda stream: "no answer" in stream.link.detail).link.state == "connecting"
