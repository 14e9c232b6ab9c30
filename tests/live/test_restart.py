"""A night that is carried on from its checkpoints, and without them."""

import asyncio
import time
from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.analysis.stored import rescore
from monitor.config import Settings
from monitor.events import SPO2, Closed, Delivery, Epoch, Gap, Opened, Samples, SideSamples, Span
from monitor.live import Plan, Ward
from monitor.live.bed import OpenNight
from monitor.model import load_model
from monitor.night import NightRecord, analyze_blocks
from monitor.night.recent import NOT_JUDGED, RecentNight
from monitor.store import Recorder, open_store
from monitor.store.stretches import CHECKPOINT_LAYOUT
from tests.live.streams import beat_blocks, ecg_blocks, follow
from tests.store.nights import EVENING, SETTINGS, Device, counts, load, other_model, sql

FIRST_S = 2 * 3600


@pytest.fixture
def first_hours(clock):
    """Two hours of beats and SpO2, saved ten minutes at a time. The clock then stands just after them."""
    clock("2026-06-01 23:10")
    spo2 = np.rint(simulate_sleeper(FIRST_S).spo2(np.arange(FIRST_S, dtype=float)))
    with Recorder(SETTINGS) as recorder:

        def blocks():
            for index, beats in enumerate(beat_blocks(FIRST_S)):
                yield beats
                yield SideSamples(SPO2, 600.0 * index, spo2[600 * index :][:600], 1.0)
                recorder.flush()

        follow(blocks(), recorder, recorder=recorder, clock=clock)
    clock("2026-06-02 01:11")


def resumed(method):
    with Recorder(SETTINGS) as recorder:
        return getattr(recorder, method)("default", "strap", load()[0].started_at)[1]


def test_a_restart_reads_only_the_last_minutes_of_beats_and_spo2(first_hours):
    recent, whole = resumed("resume_recent"), resumed("resume")
    assert isinstance(recent, RecentNight)
    assert FIRST_S - 1300 < min(recent.heartbeats.times_s[0], recent.side_samples[0].start_s) < FIRST_S - 500
    assert (recent.summary, recent.epochs) == (whole.summary, whole.epochs)
    assert len(whole.heartbeats.times_s) == whole.beats


@pytest.mark.parametrize(
    "change",
    [
        "SELECT 1",
        "DELETE FROM checkpoints",
        "UPDATE checkpoints SET layout = layout + 1",
        "UPDATE checkpoints SET counts = substr(counts, 1, 50)",
    ],
)
def test_a_night_is_carried_on_as_if_it_were_judged_whole(first_hours, clock, change):
    sql(change)
    has_checkpoints = resumed("resume_recent").engine is not None
    assert has_checkpoints == (change == "SELECT 1")
    with Recorder(SETTINGS) as recorder:
        seen = follow(beat_blocks(600), recorder, recorder=recorder, clock=clock)
    night, new = load()[0], seen.of(Epoch)
    whole = analyze_blocks(night.blocks(), None)
    assert (night.duration_s, seen.of(Opened)[0].night_id) == (pytest.approx(FIRST_S + 660, abs=5), 1)
    assert new[0].start_s == FIRST_S - 210
    scores = [epoch.score for epoch in whole.epochs[-len(new) :]]
    assert [epoch.score for epoch in new] == (scores if has_checkpoints else pytest.approx(scores, abs=0.01))
    assert sum(score is not None for score in scores) > 20
    for summary in (night, seen.of(Closed)[0].summary):
        assert (summary.beats, summary.median_hr_bpm) == (whole.beats, whole.median_hr_bpm)
        assert summary.oxygen == whole.oxygen
        assert summary.cvhr_index == pytest.approx(whole.cvhr_index)
        assert summary.cvhr_index > 10
        assert summary.oxygen.measured_min > 115


def test_rescoring_keeps_the_cvhr_index(first_hours):
    before = load()[0].cvhr_index
    with open_store(SETTINGS) as store:
        rescore(store, 1, other_model())
    assert load()[0].cvhr_index == pytest.approx(before)
    assert before > 10


def test_rescoring_drops_the_checkpoints_of_the_old_judgement(first_hours):
    with open_store(SETTINGS) as store:
        rescore(store, 1, other_model())
    assert sql("SELECT * FROM checkpoints") == []


def test_checkpoints_keep_the_size_of_their_layout():
    """If this fails, stored ones would be misread: raise the layout."""
    model = load_model()
    sizes = len(OpenNight(model).monitor.checkpoint().values), len(NightRecord(model).checkpoint().values)
    assert (CHECKPOINT_LAYOUT, sizes) == (5, (147, 3366))


def test_a_verdict_that_was_waiting_for_the_detector_is_given_after_the_restart():
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts()[: round(600.5 * 130)])
    stored, night = resumed("resume_recent"), OpenNight(load_model())
    assert [epoch.reason for epoch in stored.epochs[11:13]] == [None, NOT_JUDGED]
    assert len(night.carry_on(stored, 610.0)) == 12
    first = next(update for update in night.feed(Gap(1.0)) if isinstance(update, Epoch))
    assert (first.start_s, first.reason) == (360, None)


def test_nights_that_open_together_each_keep_their_own_model():
    models = {"a": load_model(), "b": other_model(), "c": replace(other_model(), name="third")}
    block = ecg_blocks(60)[0]

    async def source():
        sent = [("bad", Samples(np.zeros(10), 3.0)), *((name, block) for name in "abca")]
        yield [Delivery(device, item, time.monotonic()) for device, item in sent]

    with Recorder(SETTINGS) as recorder:
        plan = Plan(
            "test", Settings(), lambda name: models.get(name, models["a"]), recorder, many_devices=True
        )
        asyncio.run(Ward(plan, [recorder]).follow(source()))
    with open_store(SETTINGS) as store:
        found = {entry.subject: (entry.model_digest, entry.summary.duration_s) for entry in store.entries()}
    assert found == {name: (model.digest, 120 if name == "a" else 60) for name, model in models.items()}


def test_a_monitor_that_is_killed_again_and_again_still_packs_its_journal():
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(50))
    with Recorder(SETTINGS) as recorder:
        night_id, _ = recorder.resume("default", "strap", EVENING)
        Device(recorder, night_id=night_id)
        recorder.publish("strap", [Span(50.0, 65.0, Samples(counts(15), 130.0))])
    assert sql("SELECT start_s, end_s FROM chunks WHERE kind = 'ecg'") == [(0, 65)]
