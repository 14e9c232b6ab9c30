"""`watch`, `firmware-sim` and the recipes in the docs, as separate programs."""

import json
import re
import sys
from pathlib import Path

import pytest

from monitor import analyze
from monitor.events import Samples
from tests.broker import Broker, wait_until
from tests.cli.terminal import Terminal
from tests.conftest import ROOT
from tests.sources.commands import Running, simulate, watch
from tests.store.nights import entries, load

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals, signals and a shell")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def a1(recordings):
    return recordings / "apnea-ecg-excerpts" / "a1.edf"


def assert_same_as_analyze(monitor, recording):
    monitor.wait_for_time(1200)
    (summary,) = monitor.stop()
    night, epochs = analyze(recording), monitor.events("epoch")
    assert (summary["duration_s"], summary["beats"], len(epochs)) == (1200, night.beats, 40)
    assert [epoch["label"] for epoch in epochs] == [epoch.label for epoch in night.epochs]
    assert [epoch["score"] for epoch in epochs] == pytest.approx(
        [epoch.score for epoch in night.epochs], abs=1e-3
    )


def recipe(page, containing):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    (block,) = (
        block for block in re.findall(r"```(?:ba)?sh\n(.*?)```", text, re.DOTALL) if containing in block
    )
    return block.strip()


def test_a_recording_over_a_pseudo_terminal_gives_the_verdicts_of_analyze(a1):
    with simulate("pty", a1, "--speed", "max") as device, watch(device.first_line()) as monitor:
        assert_same_as_analyze(monitor, a1)


def test_a_recording_over_mosquitto_gives_the_verdicts_of_analyze(a1, broker):
    with watch(f"{broker.url}/ecg/a") as monitor:
        broker.wait_for_subscriber("ecg/a")
        with simulate(f"{broker.url}/ecg/a", a1, "--speed", "max"):
            assert_same_as_analyze(monitor, a1)


def test_a_real_ecg_reaches_the_dashboard_and_the_store_and_a_restart_resumes_it(a1):
    for total_s in (1200, 2400):  # The first run leaves the night's end far ahead of the clock.
        with (
            simulate("tcp", a1, "--speed", 120) as device,
            Terminal("watch", device.first_line(), "--speed", 120) as terminal,
        ):
            terminal.wait_for("apnea min of")
            terminal.wait_until(
                lambda until_s=total_s: any(entry.summary.duration_s >= until_s for entry in entries())
            )
            terminal.wait_for("▆" * 20)
            terminal.type("q")
            terminal.wait_until(lambda: b"Judged by " in terminal.raw)
            assert terminal.process.wait(60) == 0
    (night, recording), alone = load(), analyze(a1)
    assert [gap.reason for gap in night.gaps] == ["monitor restarted"]
    assert night.beats == pytest.approx(2 * alone.beats, abs=2)
    assert [epoch.label for epoch in night.epochs[:33]] == [epoch.label for epoch in alone.epochs[:33]]
    assert sum(len(block.values) for block in recording.blocks() if isinstance(block, Samples)) == 240_000


def test_the_shell_loop_in_the_docs_drives_the_monitor():
    with Running("bash", "-c", recipe("serial.md", "while true")) as loop:
        assert loop.first_line() == str(Path.cwd() / "ecg-port")
        with Running(*recipe("serial.md", "watch ecg-port").split(), "--json") as monitor:
            monitor.wait_for(lambda: len(monitor.events("beat")) >= 5)
            assert monitor.stop()[0]["sample_rate_hz"] == 100


def test_the_mosquitto_pub_loop_in_the_docs_drives_the_monitor(broker):
    loop = recipe("mqtt.md", "while true").replace("-h localhost", f"-h 127.0.0.1 -p {broker.port}")
    assert str(broker.port) in loop
    with watch(f"{broker.url}/ecg/bed-1") as monitor, Running("bash", "-c", loop):
        monitor.wait_for(lambda: len(monitor.events("beat")) >= 4)
        monitor.stop()
        first, second = monitor.events("beat")[:2]
    assert 0.949 < second["time_s"] - first["time_s"] < 1.05


def test_two_monitors_split_a_ward_and_each_has_its_own_will(broker):
    def wing(name):
        return watch(f"{broker.url}/ecg/{name}/+", "--publish", f"{broker.url}/out/{name}")

    with broker.listening("out/#") as heard, wing("east") as east, wing("west") as west:
        for name, monitor in (("east", east), ("west", west)):
            broker.wait_for_subscriber(f"ecg/{name}/+")
            with simulate(f"{broker.url}/ecg/{name}", "--devices", 2, "--minutes", 5, "--speed", "max"):
                monitor.wait_for_time(300, devices=2)
        east.process.kill()
        wait_until(lambda: ("out/east/availability", "offline") in heard())
        assert dict(heard())["out/west/availability"] == "online"
        assert {epoch["device"] for epoch in east.events("epoch")} == {"ecg/east/bed-1", "ecg/east/bed-2"}
        assert {status["reconnects"] for status in west.events("status")} == {0}
        nights = {summary["device"]: summary["duration_s"] for summary in west.stop()}
        assert nights == {"ecg/west/bed-1": 300, "ecg/west/bed-2": 300}
        wait_until(lambda: dict(heard())["out/west/availability"] == "offline")
        verdicts = [json.loads(text) for topic, text in heard() if topic == "out/west/ecg/west/bed-2/epoch"]
        assert [verdict["start_s"] for verdict in verdicts] == list(range(0, 300, 30))
