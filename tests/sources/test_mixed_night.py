"""A night of RR intervals and ECG by turns, with a restart in it, through the store and out again."""

import asyncio
import contextlib
import csv
import json
import time
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb

from monitor.app.service.watching import Feed, watch
from monitor.config import Settings
from monitor.events import Beats, Delivery, Gap, StreamInfo
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.sources.wire.straps import StrapDecoder
from monitor.store import Recorder, open_store
from tests.sources import heart
from tests.sources.playing import play


def record(stream, ago_s):
    async def deliveries():
        yield [Delivery("ble", block, time.monotonic() - ago_s) for block in stream.blocks]

    feed, settings, model = (
        Feed(StreamInfo("ble"), contextlib.aclosing(deliveries())),
        Settings(),
        load_model(),
    )
    with Recorder(settings.store) as recorder:
        asyncio.run(watch(feed, settings, lambda _: model, [], recorder=recorder))


def load():
    with open_store(Settings().store) as store:
        (entry,) = store.entries()
        return store.load_night(entry.id)


@pytest.mark.parametrize("later_ecg_s", [[(40, 130)], []], ids=["by turns", "then intervals alone"])
def test_a_mixed_night_is_stored_resumed_rescored_and_exported_whole(run, later_ecg_s):
    before = play(heart.notifications(330, [(30, 120), (240, 330)]), decoder=StrapDecoder())
    after = play(heart.notifications(200, later_ecg_s), decoder=StrapDecoder())
    record(before, ago_s=600)
    record(after, ago_s=200)
    night = load()
    (restart,) = [gap for gap in night.gaps if gap.reason == "monitor restarted"]
    times_s = [*before.night().heartbeats.times_s, *(after.night().heartbeats.times_s + restart.end_s)]
    assert night.heartbeats.times_s == pytest.approx(times_s, abs=0.005)
    assert "unknown" not in [epoch.label for epoch in night.epochs[:10] + night.epochs[-4:]]

    assert run("nights", "rescore", "1").returncode == 0
    again = load()
    assert again.heartbeats.times_s == pytest.approx(times_s, abs=0.005)
    assert np.array_equal(np.isnan(again.heartbeats.amplitude), np.isnan(night.heartbeats.amplitude))
    assert [epoch.label for epoch in again.epochs] == [epoch.label for epoch in night.epochs]
    assert [gap.end_s for gap in again.gaps] == pytest.approx([gap.end_s for gap in night.gaps], abs=1e-4)

    for options in ("-o n.json", "-o n.edf", "-o n.hea", "-o ecg.csv --table ecg"):
        assert run("export", *options.split()).returncode == 0
    samples = [*before.samples, *after.samples]
    assert json.loads(Path("n.json").read_text())["heartbeats"]["time_s"] == pytest.approx(times_s, abs=0.005)
    assert [float(row["ecg"]) for row in csv.DictReader(Path("ecg.csv").read_text().splitlines())] == samples

    signal = wfdb.rdrecord("n")
    assert list(signal.p_signal[np.isfinite(signal.p_signal)]) == samples
    assert signal.sig_len / signal.fs == pytest.approx(night.duration_s, abs=0.1)
    assert wfdb.rdann("n", "qrs").sample / signal.fs == pytest.approx(times_s, abs=0.1)

    edf = edfio.read_edf("n.edf")
    marks = [each.text for each in edf.annotations if each.text.startswith(("Apnea", "Normal", "Unknown"))]
    assert [mark.partition(":")[0].lower() for mark in marks] == [epoch.label for epoch in night.epochs]
    without_ecg = [each for each in edf.annotations if each.text == "No ECG: beats only"]
    assert [each.onset for each in without_ecg[:2]] == pytest.approx([0, 121], abs=2)
    lost_s = sum(gap.end_s - gap.start_s for gap in night.gaps)
    without_s = night.duration_s - lost_s - len(samples) / heart.RATE_HZ
    assert sum(each.duration for each in without_ecg) == pytest.approx(without_s, abs=0.5)
    rate = edf.get_signal("Heart rate")
    assert rate.data[round(180 * rate.sampling_frequency)] == pytest.approx(60 * 1024 / 900, abs=3)
    read_again = run("analyze", "n.edf")  # It would give another night, without the intervals.
    assert (read_again.returncode, "no ECG in all or part of it" in read_again.stderr) == (2, True)


def test_the_last_interval_before_a_gap_stays_before_it_however_its_time_is_rounded():
    night = analyze_blocks([Beats(np.array([0, 1.0000004]), 1.0000004), Gap(60)], None)
    before, _, after = night.blocks()
    assert (len(before.times_s), len(after.times_s)) == (2, 0)


def test_the_edf_of_a_night_whose_ecg_came_late_reads_back(run):
    record(play(heart.notifications(330, [(30, 330)]), decoder=StrapDecoder()), ago_s=600)
    assert run("export", "-o", "n.edf").returncode == 0
    read_again = json.loads(run("analyze", "n.edf", "--json").stdout)
    assert read_again["beats"] == pytest.approx(np.isfinite(load().heartbeats.amplitude).sum(), abs=8)
