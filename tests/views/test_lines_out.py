import io
import threading

import pytest

from monitor.events import Heading, Link, Status, Summary, Vitals
from monitor.views import log
from monitor.views.link_health import Bell
from monitor.views.wording import summary_lines


def words(duration_s, assessed_min):
    return "\n".join(
        summary_lines(Summary(duration_s, 100.0, 0, None, assessed_min, 0, 0, None, None, None, "m"))
    )


def test_a_night_that_was_not_assessed_is_not_called_free_of_apnea():
    assert "says nothing about apnea" in words(28800, 0)
    assert "none detected" not in words(28800, 0)
    assert "the rest is unknown" in words(28800, 60)
    assert "the rest is unknown" not in words(3600, 60)


def test_a_normal_estimate_does_not_rule_apnea_out():
    night = Summary(28800, 100.0, 28000, 60.0, 480, 6, 2, 1.2, (0, 12), "normal", "m")
    assert "does not rule out" in "\n".join(summary_lines(night))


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


def test_the_log_reports_lag_drops_and_reconnects(monkeypatch):
    monkeypatch.setattr(log, "HEALTH_EVERY_S", 0)
    lines = []
    sink = log.PlainLog(lines.extend, Heading("mqtt://host/ecg/+", many_devices=True))
    sink.publish("a", [Status(0, Link("live", dropped=2, reconnects=1), Vitals())])
    sink.publish("b", [Status(0, Link("silent", dropped=3, lost=7), Vitals(), lag_s=0.25)])
    assert lines[-1].endswith("1 of 2 live, lag 0.25 s, 7 lost, 5 dropped, 0 malformed, 1 reconnects")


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
