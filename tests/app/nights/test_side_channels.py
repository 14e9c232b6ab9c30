"""A channel that nothing in the project knows, carried from a replay to an export."""

import asyncio
import csv
import json
import math
from contextlib import aclosing

import edfio
import numpy as np
import pytest

from monitor import InputError, Monitor
from monitor.app import rescore
from monitor.app.service.watching import Feed, watch
from monitor.config import Settings
from monitor.events import SideSamples, Span, StreamInfo
from monitor.model import load_model
from monitor.sources.replay import replay
from monitor.store import Recorder, open_store
from tests.live.streams import Collector
from tests.store.nights import (
    SETTINGS,
    Device,
    beats_recording,
    counts,
    ecg_recording,
    judged,
    load,
    other_model,
    recording_of,
    save,
)

WARMTH = 33 + np.sin(np.arange(2400) / 97) / 3
WARMTH[700:705] = np.nan
# It starts late, pauses, and stops early.
RUNS = (SideSamples("warmth", 10.0, WARMTH[:1000], 2.0), SideSamples("warmth", 600.5, WARMTH[1000:2000], 2.0))
LEADS = pytest.mark.parametrize("lead", [ecg_recording, beats_recording])


def with_warmth(lead):
    return recording_of(*RUNS, *lead().blocks())


def replayed(recording, limit_s=math.inf):
    seen = Collector()
    feed = Feed(StreamInfo("test", live=False), aclosing(replay(recording, math.inf, limit_s)))
    with Recorder(SETTINGS) as recorder:
        asyncio.run(watch(feed, Settings(), lambda subject: load_model(), [seen], recorder=recorder))
    return seen


def assert_holds_warmth(night):
    assert [(run.channel, run.start_s, run.sample_rate_hz) for run in night.side_samples] == [
        ("warmth", 10.0, 2.0),
        ("warmth", 600.5, 2.0),
    ]
    for run, sent in zip(night.side_samples, RUNS, strict=True):
        np.testing.assert_array_equal(run.values, sent.values)


@LEADS
def test_a_second_channel_goes_from_a_replay_through_a_rescore_into_each_export(run, lead, tmp_path):
    replayed(with_warmth(lead))
    assert_holds_warmth(load()[0])
    with open_store(SETTINGS) as store:
        rescore(store, 1, other_model())
    night = load()[0]
    assert_holds_warmth(night)
    assert (night.model, night.duration_s) == ("another model", pytest.approx(1200))
    assert [epoch.label for epoch in night.epochs] == [epoch.label for epoch in judged(lead()).epochs]

    for options in (["-o", "n.json"], ["-o", "n.edf"], ["--table", "channels", "-o", "n.csv"]):
        assert run("export", 1, *options).returncode == 0
    channels = json.loads((tmp_path / "n.json").read_text())["channels"]
    assert channels[1] == {
        "channel": "warmth",
        "start_s": 600.5,
        "sample_rate_hz": 2,
        "values": list(WARMTH[1000:2000]),
    }
    rows = list(csv.reader((tmp_path / "n.csv").read_text().splitlines()))
    assert (len(rows), rows[701]) == (2001, ["warmth", "360.0", ""])
    assert rows[1001] == ["warmth", "600.5", str(WARMTH[1000])]
    signal = edfio.read_edf(tmp_path / "n.edf").get_signal("warmth")
    assert signal.sampling_frequency == 2
    np.testing.assert_allclose(signal.data[1201:2201], WARMTH[1000:2000], atol=0.005)
    assert not signal.data[1020:1201].any()
    assert "WFDB leaves out these channels" in run("export", 1, "-o", "n.hea").stderr


@LEADS
def test_an_import_keeps_a_second_channel_and_judges_as_without_it(lead):
    night = load(save(with_warmth(lead)))[0]
    assert_holds_warmth(night)
    assert night.as_json() == judged(lead()).as_json()


def test_a_replay_keeps_a_second_channel_in_step_and_stops_it_at_the_limit():
    spans = replayed(with_warmth(ecg_recording), limit_s=400).of(Span)
    sides = [span for span in spans if isinstance(span.block, SideSamples)]
    assert all(span.start_s == span.end_s <= span.block.start_s + 0.5 for span in sides)
    assert all(span.block.end_s <= span.start_s + 120.5 for span in sides)
    assert (spans[-1].end_s, sides[-1].block.end_s) == (400, 400)


def test_rescoring_an_interrupted_night_keeps_the_channel_that_was_not_yet_packed():
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(30)).send(SideSamples("warmth", 0.0, WARMTH[:60], 2.0))
    with open_store(SETTINGS) as store:
        rescore(store, 1, other_model())
    np.testing.assert_array_equal(load()[0].side_samples[0].values, WARMTH[:60])


@pytest.mark.parametrize(("start_s", "rate_hz"), [(math.nan, 1.0), (0.0, 0.0), (0.0, math.inf)])
def test_a_channel_with_no_place_in_time_is_refused(start_s, rate_hz):
    with pytest.raises(InputError, match="warmth"):
        Monitor(None).feed(SideSamples("warmth", start_s, WARMTH, rate_hz))
