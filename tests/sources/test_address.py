import re

import pytest

from monitor.errors import InputError
from monitor.sources import has_many_devices, is_live_address, public_address
from monitor.sources.address import BrokerAddress, parse_broker_address
from tests.formats.made import INTERVALS_MS


@pytest.mark.parametrize(
    "text",
    ["/dev/ttyUSB0", "COM3", r"\\.\COM12", "socket://bridge:23", "MQTTS://host/a", "ble", "ble:Polar H10"],
)
def test_devices_are_live(text):
    assert is_live_address(text)


@pytest.mark.parametrize(
    "text", ["night.edf", "blend.csv", "COM3.csv", "physionet:mitdb/100", "/dev/shm/a.edf", "a\0"]
)
def test_recordings_are_not(text):
    assert not is_live_address(text)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("mqtt://host/ecg/#", ("host", 1883, False, "ecg/#")),
        ("mqtts://[::1]/a b?", ("::1", 8883, True, "a b?")),
        ("mqtt://host:1884/ecg/zoë@home", ("host", 1884, False, "ecg/zoë@home")),
        ("mqtt://me:p%40ss@host/a", ("host", 1883, False, "a", "me", "p@ss")),
        ("mqtt://me:p%40s:s%2F%23x@host:1/a", ("host", 1, False, "a", "me", "p@s:s/#x")),
        ("mqtt://me@example.org:pw@host/a", ("host", 1883, False, "a", "me@example.org", "pw")),
        ("mqtt://me:pw@127.0.0.1:7/zoë@home", ("127.0.0.1", 7, False, "zoë@home", "me", "pw")),
        ("MQTT://host/zoë@home", ("host", 1883, False, "zoë@home")),
    ],
)
def test_a_brokers_address_is_taken_apart(text, parts):
    assert parse_broker_address(text) == BrokerAddress(*parts)


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://me:secret@host:99999/a",
        "mqtt://me:secret@/a",
        "mqtt:me:secret@host/a",
        "mqtt:/me:secret@host/a",
        "http://me:secret@host/a",
        "mqtt://me:secret@host/a/#/b",
        "mqtt://me:secret@host/bed+",
        "mqtt://me:secret@host/a%00",
    ],
)
def test_a_bad_address_is_refused_without_its_password(text):
    with pytest.raises(InputError) as refusal:
        parse_broker_address(text)
    assert "secret" not in str(refusal.value) + public_address(text)


MISLEADING = ["hunter/zq", "4711/hunter", "/hunter", "zq@hunter", "zq@hunter/zq", "hunter#zq", "hunter?zq"]


@pytest.mark.parametrize("password", MISLEADING)
def test_a_password_that_could_be_misread_is_refused_and_never_shown(password):
    text = f"mqtt://me:{password}@host/ecg"
    with pytest.raises(InputError, match="%2F, %40"):
        parse_broker_address(text)
    assert public_address(text) == "mqtt://host/ecg"


@pytest.mark.parametrize("place", ["source", "bridge", "publish", "settings"])
def test_it_is_refused_wherever_an_address_is_taken(run, tmp_path, data_dir, place):
    address, config = "mqtt://me:4711/hunter@127.0.0.1:1/ecg", tmp_path / "mine.toml"
    config.write_text(f'[mqtt]\npublish = "{address}"')
    (tmp_path / "rr.txt").write_text("\n".join(map(str, INTERVALS_MS)))
    replay = ["rr.txt", "--kind", "intervals"]
    args = {
        "source": [address],
        "bridge": ["socket://me:4711/hunter@127.0.0.1:1"],
        "publish": [*replay, "--publish", address],
        "settings": [*replay, "--config", config],
    }
    result = run("watch", *args[place], "--json")
    assert (result.returncode, "%2F, %40" in result.stderr) == (2, True)
    assert not re.search("4711/|hunter", result.stdout + result.stderr)
    assert not any(b"hunter" in file.read_bytes() for file in data_dir.glob("*.*"))


def test_only_a_wildcard_has_many_devices():
    texts = ["mqtt://h/ecg/+", "mqtt://h/#", "mqtt://me:a+b@h/ecg", "ble:A+"]
    assert [has_many_devices(text) for text in texts] == [True, True, False, False]
