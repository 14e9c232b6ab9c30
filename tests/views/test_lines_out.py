import errno
import io
import json
import os
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from monitor.events import EarlyVerdict, Link, Status, StreamInfo, Vitals
from monitor.views import log
from monitor.views.link_health import Bell
from tests.clocks import SteppedClock


@pytest.mark.parametrize(
    ("states", "rings"),
    [
        (["live"] * 3, 0),
        (["lead-off"] * 3, 1),
        (["silent", "live", "silent"], 2),
        (["connecting", "ended"], 0),
    ],
)
def test_the_bell_rings_once_for_each_loss_of_signal(states, rings):
    rung = []
    Bell(lambda: rung.append(1), patience_s=0).publish(
        "a", [Status(0, Link(state), Vitals()) for state in states]
    )
    assert len(rung) == rings


def test_the_log_reports_lag_drops_and_reconnects():
    lines, clock = [], SteppedClock()
    sink = log.PlainLog(lines.extend, StreamInfo("mqtt://host/ecg/+", many_devices=True), clock)
    sink.publish("a", [Status(0, Link("live", dropped=2, reconnects=1), Vitals())])
    clock.time_s += 60
    sink.publish("b", [Status(0, Link("silent", dropped=3, lost=7), Vitals(), lag_s=0.25)])
    assert lines[-1].endswith("1 of 2 live, lag 0.25 s, 7 lost, 5 dropped, 0 malformed, 1 reconnects")


def test_a_warning_of_one_device_is_printed_once_and_cleared_once():
    lines = []
    sink = log.PlainLog(lines.extend, StreamInfo("mqtt://host/ecg/+", many_devices=True), SteppedClock())
    for device, warning in [("a", "bad data"), ("b", None)] * 3 + [("a", None), ("b", None)]:
        sink.publish(device, [Status(0, Link("live"), Vitals(), warning=warning)])
    assert [line.split("  ", 1)[1] for line in lines if "warning" in line] == [
        "a  warning: bad data",
        "a  warning cleared",
    ]


def test_a_stalled_reader_costs_counted_lines_and_never_blocks(monkeypatch):
    monkeypatch.setattr(log, "MAX_WAITING", 5)
    reading = threading.Event()

    class Stalled(io.StringIO):
        def write(self, text):
            reading.wait()
            return super().write(text)

    file = Stalled()
    with log.LineWriter(file, lossless=False, on_broken=pytest.fail) as writer:
        for number in range(20):
            writer.write([str(number)])
        reading.set()
    assert writer.dropped >= 14
    assert len(file.getvalue().split()) == 20 - writer.dropped


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("writes", [1, 5000])
def test_output_lost_to_a_full_disk_is_an_error(writes):
    broken = []
    with (
        suppress(OSError),  # Closing it fails too.
        Path("/dev/full").open("w") as file,
        log.LineWriter(file, lossless=True, on_broken=lambda: broken.append(1)) as writer,
    ):
        for _ in range(writes):
            writer.write(["a line"])
    assert (writer.error.errno, broken) == (errno.ENOSPC, [1])


def test_a_closed_pipe_is_a_quiet_stop():
    reading, writing = os.pipe()
    os.close(reading)
    broken = []
    with (
        suppress(OSError),
        os.fdopen(writing, "w") as file,
        log.LineWriter(file, lossless=True, on_broken=lambda: broken.append(1)) as writer,
    ):
        writer.write(["a line"])
    assert (writer.error, broken) == (None, [1])


def test_an_early_verdict_has_its_own_type_in_json():
    lines = []
    log.JsonLines(lines.extend, StreamInfo("ble")).publish("a", [EarlyVerdict(60, 30, "apnea", 1.5, 0.9)])
    assert [json.loads(line) for line in lines] == [
        {
            "type": "early",
            "device": "a",
            "start_s": 60,
            "duration_s": 30,
            "label": "apnea",
            "score": 1.5,
            "probability": 0.9,
            "reason": None,
        }
    ]


def test_the_log_says_why_there_is_no_ecg_and_follows_the_battery_by_tenths():
    lines = []
    links = [Link("live", "no ECG: not paired", battery_pct=left) for left in (22, 21, 20, 19, 18)]
    log.PlainLog(lines.extend, StreamInfo("ble")).publish("a", [Status(0, link, Vitals()) for link in links])
    assert [line.partition("  ")[2] for line in lines] == [
        "link live (no ECG: not paired, battery 22%)",
        "link live (no ECG: not paired, battery 19% (low))",
    ]
