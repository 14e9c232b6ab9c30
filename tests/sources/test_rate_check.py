"""Devices that state one rate and send another, and streams that only look as if they did."""

import json
from functools import cache

import numpy as np
import pytest

from firmware_sim.encoders import ENCODERS, Reading
from firmware_sim.synthesis import synthesize_ecg
from monitor import analyze
from monitor.formats import open_recording
from monitor.sources.wire.decoders import StreamDecoder
from tests.formats.made import signal_of
from tests.sources.playing import over_network, play

TRUE_HZ = 100
LENGTH_S = 90


@cache
def ecg(bpm=62):
    beats_s = np.cumsum(60 / bpm * (1 + 0.03 * np.sin(np.arange(3 * LENGTH_S))))
    return np.concatenate(list(synthesize_ecg(beats_s, TRUE_HZ, LENGTH_S))).round(3)


def sent(stated_hz, values=None, wire_format="packets", frame=25):
    values = ecg() if values is None else values
    for first in range(0, len(values), frame):
        part, end_s = values[first : first + frame], (first + frame) / TRUE_HZ
        if wire_format == "stamped-json":
            message = {"samples": part.tolist(), "rate_hz": stated_hz, "time_ms": 1000 * end_s}
            yield end_s, json.dumps(message).encode() + b"\n"
        else:
            yield end_s, ENCODERS[wire_format](Reading(part, first, 0, stated_hz))


def share_at_the_true_rate(stream):
    sizes = [len(block.values) for block in stream.blocks if hasattr(block, "values")]
    return np.average(np.isclose(stream.rates_hz, TRUE_HZ, rtol=0.025), weights=sizes)


@pytest.mark.parametrize("wire_format", ["packets", "json", "numbers", "millis", "labelled", "stamped-json"])
@pytest.mark.parametrize("stated_hz", [50, 200, 1000])
@pytest.mark.parametrize("serial", [False, True])
def test_a_rate_that_the_clock_contradicts_is_corrected(wire_format, stated_hz, serial):
    arrivals = over_network(sent(stated_hz, wire_format=wire_format))
    stream = play(arrivals, rate_hz=stated_hz, decoder=StreamDecoder() if serial else None)
    assert share_at_the_true_rate(stream) > 0.95
    assert stream.duration_s == pytest.approx(LENGTH_S, abs=3.5)


def test_the_correction_is_shown_and_holds_at_any_speed():
    stream = play(over_network(sent(50), speed=5, jitter_s=0.002), speed=5)
    assert stream.link.detail == "100 samples arrive a second, not 50: the rate is corrected"
    assert np.array_equal(stream.samples, ecg().astype(np.float32))


def test_a_board_that_changes_its_rate_in_the_night_is_caught():
    slow = [(2 * time_s, data) for time_s, data in sent(50, ecg()[::2], "numbers")]
    fast = [(LENGTH_S + time_s, data) for time_s, data in sent(50, wire_format="numbers")]
    stream = play(slow + fast, rate_hz=50)
    assert (stream.rates_hz[0], stream.rates_hz[-1]) == (50, pytest.approx(TRUE_HZ, rel=0.025))
    assert stream.duration_s == pytest.approx(2 * LENGTH_S, abs=5)


@pytest.mark.parametrize(("stated_hz", "bpm"), [(50, 92), (70, 75), (140, 62)])
def test_where_the_heart_suits_either_rate_nothing_is_judged(stated_hz, bpm):
    stream = play(over_network(sent(stated_hz, ecg(bpm))))
    assert {(epoch.label, epoch.reason) for epoch in stream.night().epochs[1:]} == {
        ("unknown", "sample rate in doubt")
    }
    assert "mend the rate, or give a replay's --speed" in stream.link.detail


@pytest.mark.parametrize(
    "arrival_s",
    [
        pytest.param(lambda t: t / 2, id="a replay at 2"),
        pytest.param(lambda t: t / 4, id="a replay at 4"),
        pytest.param(lambda t: max(t - 20, 0), id="a burst at the start"),
        pytest.param(lambda t: max(t - 30, t / 2), id="a backlog at the start, cleared slowly"),
        pytest.param(lambda t: t if t < 20 else max(t, 29 + (t - 20) / 1.4), id="a stall, cleared slowly"),
        pytest.param(lambda t: max(t, t // 7 * 7 + 4), id="stall after stall"),
    ],
)
def test_a_replay_or_a_backlog_keeps_its_rate(arrival_s):
    stream = play([(arrival_s(time_s), data) for time_s, data in sent(TRUE_HZ)])
    assert (len(stream.samples), stream.gaps, set(stream.rates_hz)) == (len(ecg()), [], {TRUE_HZ})


@pytest.mark.parametrize("stated_hz", [50, 200])
def test_a_night_of_apnea_stays_one_under_a_wrong_rate(recordings, stated_hz):
    path = recordings / "apnea-ecg-excerpts" / "a1.edf"
    night = play(over_network(sent(stated_hz, signal_of(open_recording(path))))).night()
    assert night.apnea_min == pytest.approx(analyze(path).apnea_min, abs=1)
