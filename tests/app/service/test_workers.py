"""`watch --workers`, with a real broker and real processes."""

import json
import os
import signal
import sys

import numpy as np
import psutil
import pytest

from firmware_sim.sensor import Wearer
from monitor import Monitor
from monitor.config import StoreSettings
from monitor.events import Epoch, Link, Samples
from monitor.sources.device_queues import MESSAGE_OVERHEAD_BYTES
from monitor.sources.sharing import Share
from monitor.store import open_store
from monitor.views.terminal.ward import condition
from tests.broker import Broker, wait_until
from tests.sources.commands import watch
from tests.store.nights import entries, load

RATE_HZ = 100
DEVICES = ["ecg/a", "ecg/d"]  # Of two workers, each gets one.
LOGIN = ("monitor", "s3cret")


def ecg(seed, duration_s):
    frames = Wearer(duration_s, seed, None).sample_frames(RATE_HZ, 1000)
    return np.rint(1000 * np.concatenate([frame.values for frame in frames]))


def workers_of(monitor):
    children = psutil.Process(monitor.process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def verdicts(monitor, device):
    return [each for each in monitor.events("epoch") if each["device"] == device]


def wait_for_beats(monitor, time_s):
    def reached():
        return {each["device"] for each in monitor.events("beat") if each["time_s"] > time_s}

    monitor.wait_for(lambda: reached() == set(DEVICES))


def on_the_page():
    with open_store(StoreSettings(), create=False) as store:
        return {heard.device: heard for heard in store.statuses()}


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_workers_give_the_engines_verdicts_and_one_that_is_killed_is_replaced(tmp_path, monkeypatch):
    """One story, as each process takes seconds to start."""
    monkeypatch.setenv("APNEA_MONITOR_MQTT_USERNAME", LOGIN[0])
    monkeypatch.setenv("APNEA_MONITOR_MQTT_PASSWORD", LOGIN[1])
    (tmp_path / "config.toml").write_text("[link]\nsilence_s = 600\n")
    login = "-u", LOGIN[0], "-P", LOGIN[1]
    signals = {device: ecg(seed, 480) for seed, device in enumerate(DEVICES)}

    def send(start_s, end_s):
        for device, values in signals.items():
            part = values[start_s * RATE_HZ : end_s * RATE_HZ].tolist()
            message = {"samples": part, "rate_hz": RATE_HZ, "counter": start_s * RATE_HZ}
            broker.publish(device, *login, "-s", data=json.dumps(message).encode())

    def ward(topic, *flags):
        return watch(f"{broker.url}/{topic}", "--speed", "max", *flags)

    with (
        Broker(tmp_path, login=LOGIN) as broker,
        broker.listening("out/#", *login) as heard,
        ward("ecg/#", "--workers", 1, "--no-save") as one,
        ward("ecg/+", "--workers", 2, "--publish", f"{broker.url}/out") as two,
    ):
        broker.wait_for_subscriber("ecg/#")
        broker.wait_for_subscriber("ecg/+")
        send(0, 420)  # The workers are still starting.
        for monitor in (one, two):
            wait_for_beats(monitor, 415)
        for device, values in signals.items():
            events = Monitor(RATE_HZ).feed(values[: 420 * RATE_HZ])
            scores = [event.score for event in events if isinstance(event, Epoch)]
            assert any(scores)
            assert [each["score"] for each in verdicts(two, device)] == scores
            assert verdicts(one, device) == verdicts(two, device)

        # A monitor that is killed leaves no process behind.
        children = psutil.Process(one.process.pid).children()
        assert len(workers_of(one)) == 1
        one.process.kill()
        wait_until(lambda: not any(map(is_running, children)))

        # The beds of a worker that is killed say so everywhere, and the other's go on.
        first, _ = workers_of(two)
        assert LOGIN[1] not in " ".join(first.cmdline())
        first.kill()
        wait_until(lambda: any(each.trouble for name, each in on_the_page().items() if name))
        (bed,) = (each for name, each in on_the_page().items() if name and each.trouble)
        assert "stopped, and is being restarted" in bed.trouble
        assert (condition(bed), bed.verdict, bed.is_followed) == ("NO SIGNAL", None, True)
        two.wait_for(lambda: any(each["link"] == "reconnecting" for each in two.events("status")))
        (down,) = (each for each in two.events("status") if each["link"] == "reconnecting")
        assert (down["device"], down["heart_rate_bpm"]) == (bed.device, None)
        topic = f"out/{bed.device}/status"
        wait_until(lambda: any(name == topic and down["detail"] in payload for name, payload in heard()))

        # What is sent meanwhile waits for the next worker. A service manager stops every process at once.
        send(420, 480)
        wait_for_beats(two, 475)
        os.killpg(two.process.pid, signal.SIGTERM)
        assert two.process.wait() == 0

    assert sorted(entry.device for entry in entries()) == DEVICES
    for entry in entries():
        night, recording = load(entry.id)
        stored = np.concatenate([block.values for block in recording.blocks() if isinstance(block, Samples)])
        assert np.array_equal(stored, signals[entry.device])
        assert entry.summary.ended_by == "stopped"
        assert [gap.reason for gap in night.gaps] == ["monitor restarted"] * (entry.device == bed.device)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_full_share_drops_and_counts_its_oldest_messages_and_remembers_the_connection():
    share = Share(3 * (MESSAGE_OVERHEAD_BYTES + 2))
    share.put(Link("live"))
    for second in range(5):
        share.put(("a", b"1", second))
    assert share.take() == [Link("live"), ("a", b"1", 2), ("a", b"1", 3), ("a", b"1", 4)]
    assert (share.dropped, share.take()) == (2, [Link("live")])


@pytest.mark.parametrize(
    ("source", "count", "words"),
    [
        ("mqtt://broker.invalid/ecg/a", 2, "topic with + or #"),
        ("night.edf", 2, "topic with + or #"),
        ("mqtt://broker.invalid/ecg/+", 17, "1<=x<=16"),
    ],
)
def test_workers_are_refused_for_anything_but_a_wildcard_and_past_their_limit(run, source, count, words):
    done = run("watch", source, "--workers", count)
    assert done.returncode == 2
    assert words in done.stderr
