"""The Wi-Fi firmware under the real MicroPython, with only board.py replaced, against Mosquitto."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.events import Samples
from monitor.sources.wire.decoders import StreamDecoder
from monitor.timebase.spans import spans
from tests.broker import Broker
from tests.conftest import ROOT
from tests.evaluation.databases import ecg_of
from tests.firmware.pages import numbers, pins, row
from tests.sources.commands import Running, watch
from tests.store.nights import load

FIRMWARE = ROOT / "firmware" / "micropython"
MICROPYTHON = shutil.which(
    "micropython", path=os.pathsep.join([str(ROOT / ".tools" / "bin"), os.environ["PATH"]])
)
LOGIN = "monitor", "pässword 1"
RATE_HZ, KEPT_S = 250, 60
HEAP_KB, HEAP_LIMIT_KB = numbers(row("ESP32 or Pico W: heap")[0])[:2]

pytestmark = pytest.mark.skipif(not MICROPYTHON, reason="needs MicroPython")


@pytest.fixture
def ecg():
    """The board's files are in the test's folder. Returns what its ADC will read."""
    shutil.copytree(FIRMWARE, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("credentials.py"))
    shutil.copy(Path(__file__).with_name("stand_in_board.py"), "board.py")
    samples = (2000 + 600 * ecg_of(simulate_sleeper(240, 1), RATE_HZ, 4)).astype("<i2")
    samples.tofile("ecg")
    return samples


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, login=LOGIN) as running:
        yield running


def flash(broker, **changes):
    settings = {"BROKER_IP": "127.0.0.1", "BROKER_PORT": broker.port, "MQTT_PASSWORD": LOGIN[1], **changes}
    lines = "".join(f"{name} = {value!r}\n" for name, value in settings.items())
    Path("credentials.py").write_text(Path("credentials_example.py").read_text() + lines, encoding="utf-8")
    return Running(MICROPYTHON, "-X", f"heapsize={HEAP_LIMIT_KB}k", "main.py")


@contextmanager
def watched(broker, monkeypatch):
    """`watch` and the board, once they have run steadily."""
    monkeypatch.setenv("APNEA_MONITOR_MQTT_USERNAME", LOGIN[0])
    monkeypatch.setenv("APNEA_MONITOR_MQTT_PASSWORD", LOGIN[1])
    with watch(f"{broker.url}/ecg/bed-1") as monitor:
        broker.wait_for_subscriber("ecg/bed-1")
        with flash(broker) as board:
            monitor.wait_for_time(6)
            began_s = time.monotonic() - monitor.events("status")[-1]["time_s"]
            yield monitor, board
            monitor.wait_for_time(time.monotonic() - began_s + 12)
            monitor.stop()
            heaps = [int(line.split()[1]) for line in board.lines() if line.startswith("heap")]
            assert max(heaps) / 1000 == pytest.approx(HEAP_KB, rel=0.15)


def stored(ecg):
    """The night's gaps, once every sample in it is found to be the one that the ADC gave at its time."""
    night, recording = load()
    runs = [span for span in spans(recording.blocks()) if isinstance(span.block, Samples)]
    first = ecg.tobytes().index(runs[0].block.values[:50].astype("<i2").tobytes()) // 2
    for run in runs:
        start = first + round(run.start_s * RATE_HZ)
        assert run.block.values.tolist() == ecg[start : start + len(run.block.values)].tolist()
    assert runs[-1].end_s == pytest.approx(night.duration_s)
    return night.gaps


def test_a_broker_that_is_down_for_20_s_loses_no_sample(ecg, broker, monkeypatch):
    with watched(broker, monkeypatch) as (_, board):
        broker.stop()
        time.sleep(20)
        attempts = sum("No link" in line for line in board.lines())
        broker.start()
    assert stored(ecg) == ()
    assert 5 <= attempts <= 10  # After 0.25, 0.5, 1, 2 and then every 4 s.


def test_a_longer_outage_leaves_a_gap_of_all_but_its_last_minute(ecg, broker, monkeypatch):
    with watched(broker, monkeypatch) as (monitor, _):
        broker.stop()
        stopped_s = time.monotonic()
        time.sleep(KEPT_S + 5)
        broker.start()
        monitor.wait_for(lambda: monitor.events("status")[-1]["link"] == "live")
        silent_s = time.monotonic() - stopped_s
    (gap,) = stored(ecg)
    assert gap.end_s - gap.start_s == pytest.approx(silent_s - KEPT_S, abs=3)


def test_a_broker_that_hangs_and_wifi_that_drops_do_not_hold_up_the_sampling(ecg, broker, monkeypatch):
    with watched(broker, monkeypatch) as (_, board):
        broker.signal(signal.SIGSTOP)
        board.wait_for(lambda: sum("does not answer" in line for line in board.lines()) == 2)
        Path("no-wifi").touch()
        time.sleep(5)
        broker.signal(signal.SIGCONT)
        Path("no-wifi").unlink()
    assert stored(ecg) == ()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"MQTT_PASSWORD": "not it"}, "refuses the user or password"),
        ({"BROKER_IP": "localhost"}, "BROKER_IP must be an address"),
        ({"TOPIC": "ecg/+"}, "TOPIC must be"),
    ],
)
def test_a_mistake_in_the_credentials_is_named_without_the_password(ecg, broker, changes, words):
    with flash(broker, **changes) as board:
        assert words in board.first_line()
        assert not re.search("not it|pässword|my password", "".join(board.lines()))


def micropython(program):
    return subprocess.run([MICROPYTHON, "-c", program], capture_output=True, text=True, check=True).stdout


def add_to_board(fault):
    Path("board.py").write_text(f"{Path('board.py').read_text()}\n{fault}\n")


@pytest.mark.parametrize("error", ["RuntimeError('Wifi Unknown Error 0x0102')", "MemoryError()"])
def test_an_error_that_is_no_oserror_is_tried_again(ecg, broker, error):
    add_to_board(f"def join(*_, real=join):\n    globals()['join'] = real\n    raise {error}")
    with flash(broker) as board:
        board.wait_for(lambda: board.lines()[1:])
        assert [line.split()[0] for line in board.lines()[:2]] == ["No", "Sending"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise RuntimeError('no radio')", "no radio"),
        ("def every(*_): raise ValueError('no timer')", "no timer"),
        ("def join(*_): raise RuntimeError('stuck')", "nothing could be sent"),
        ("def every(*_): pass", "nothing could be sent"),
    ],
    ids=["Wi-Fi does not start", "timer does not start", "Wi-Fi is stuck", "timer has stopped"],
)
def test_a_fault_that_retrying_does_not_cure_resets_the_board(ecg, broker, fault, words):
    add_to_board(fault)
    Path("machine.py").write_text("def reset():\n    raise SystemExit(42)\n")
    hurried = re.sub(r"(GIVE_UP_MS|RESET_PAUSE_MS) = \w+", r"\1 = 300", Path("main.py").read_text())
    Path("main.py").write_text(hurried)
    with flash(broker) as board:
        assert (board.process.wait(30), words in board.lines()[-1]) == (42, True)


def test_without_credentials_it_says_so_and_git_ignores_them(ecg):
    assert "Copy credentials_example.py" in micropython("import main")
    Path("credentials.py").write_text("WIFI_PASSWORD = hunter2")
    printed = micropython("import main")
    assert ("mistyped" in printed, "hunter2" in printed) == (True, False)
    assert "credentials.py" in (ROOT / ".gitignore").read_text().split()


def test_a_timer_that_is_held_up_keeps_the_time_and_a_long_hold_is_a_gap(ecg):
    printed = micropython(
        """
import binascii, time, board, sampler
board.every = lambda period_ms, callback: setattr(board, "tick", callback)
taker, start_us = sampler.Sampler(), time.ticks_add(0, -500_000)  # The clock wraps on the way.
for n in range(300):
    at = 13 if 10 <= n < 13 else 130 if 110 <= n < 130 else n
    board._sample[0] = -1 if n == 220 else at
    board.tick(time.ticks_add(start_us, 4000 * at + 900 * (n % 2)))
print(binascii.hexlify(b"".join(taker.packet(n) for n in range(taker.made))).decode())
"""
    )
    chunks = StreamDecoder().feed(bytes.fromhex(printed))
    assert [(one.counter, one.lead_off) for one in chunks] == [
        (0, False),
        (50, False),
        (150, False),
        (200, True),
        (250, False),
    ]
    assert chunks[0].values.tolist() == [*range(10), 13, 13, 13, *range(13, 50)]
    assert chunks[-1].values.tolist() == list(range(250, 300))


@pytest.mark.parametrize(
    ("platform", "board", "prefix"), [("esp32", "ESP32", "GPIO"), ("rp2", "Pico W", "GP")]
)
def test_the_real_board_module_uses_the_pins_in_the_diagram(platform, board, prefix):
    """Against stand-ins for `machine` and `network`, so this shows no more than which pins it asks for."""
    shutil.copy(FIRMWARE / "board.py", ".")
    printed = micropython(
        f"""
import sys
class Anything:
    def __getattr__(self, name): return self
    def __call__(self, *args, **options): return self
class Pin:
    IN = 0
    def __init__(self, number, *mode): print(number)
machine = Anything()
machine.Pin = Pin
sys.modules.update(machine=machine, network=Anything())
source = open("board.py").read().replace("sys.platform", "machine_platform")
exec(source, dict(machine_platform="{platform}"))
"""
    )
    assert [prefix + number for number in printed.split()] == pins(board)
