"""No block from a device, and no state of the clock at a restart, ends the monitor or loses a night."""

import asyncio
import math
import tempfile
import time
from datetime import timedelta

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from monitor.config import Settings, StoreSettings
from monitor.engine import judge_together
from monitor.events import SPO2, Beats, Closed, Delivery, Epoch, Gap, Opened, Samples, SideSamples, Status
from monitor.live import Plan, Ward
from monitor.live.bed import UNUSABLE
from monitor.live.open_night import OpenNight
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.store import Recorder, open_store
from tests.live.streams import RATE_HZ, Collector, beat_blocks, ecg_blocks, follow
from tests.store.nights import SETTINGS, entries, load

ECG = ecg_blocks(600)
BEATS = beat_blocks(600, block_s=60)
RR_S = 0.8123456789  # Its sums fall between microseconds, to which a night's length is stored.
NUMBERS = st.sampled_from([0.0, -1.0, 1e-9, 0.4, 7.0, 100.0, 1e12, math.nan, math.inf, -math.inf])
ARRAYS = st.lists(NUMBERS, max_size=4).map(np.array) | st.just(np.zeros((2, 2)))
ODD_BLOCKS = st.one_of(
    st.builds(Samples, ARRAYS, NUMBERS),
    st.builds(Beats, ARRAYS, NUMBERS, st.none() | ARRAYS),
    st.builds(Gap, NUMBERS),
    st.builds(SideSamples, st.sampled_from([SPO2, "position", "other", ""]), NUMBERS, ARRAYS, NUMBERS),
)
KINDS = st.sampled_from(["ecg", "beats"])


def signal(kind, from_s=0.0):
    """A minute of it, and the beats in that minute. RR packets end at their last beat."""
    if kind == "ecg":
        return ECG[0], analyze_blocks(ECG[:1], RATE_HZ).beats
    times_s = from_s + RR_S * np.arange(1, 75)
    return Beats(times_s, times_s[-1]), len(times_s)


@given(KINDS, KINDS, st.floats(-5 * 3600, 14 * 3600) | st.floats(-70, 70), st.lists(ODD_BLOCKS, max_size=3))
@example("beats", "beats", -30.0, [])
@example("beats", "beats", 0.0, [])
@example("beats", "ecg", -1.0, [Gap(math.nan)])
def test_a_restart_at_any_clock_offset_and_with_any_block_keeps_both_runs(
    clock, first, second, offset_s, odd
):
    clock("2026-06-01 23:00")
    (before, beats_before), (after, beats_after) = signal(first), signal(second)
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(store=StoreSettings(data_dir=folder))
        for blocks in ([before, *odd], [after, *odd], [after]):
            with Recorder(settings.store) as recorder:
                seen = follow(blocks, recorder, settings=settings, recorder=recorder, clock=clock)
            assert (recorder.warning, len(seen.of(Opened))) == (None, len(seen.of(Closed)))
            assert not any("resumed" in (status.warning or "") for status in seen.of(Status))
            clock.date += timedelta(seconds=offset_s)
        with open_store(settings.store) as store:
            nights = [store.load_night(entry.id) for entry in store.entries()]
    assert sum(night.beats for night in nights) >= beats_before + 2 * beats_after - 3
    for night in nights:
        assert (np.diff(night.heartbeats.times_s) > 0).all()
        assert len(night.heartbeats.times_s) == night.beats
        assert analyze_blocks(night.blocks(), None).beats == night.beats  # So it can be rescored.
    if abs(offset_s) < 70:
        assert len(nights) == 1


def test_a_block_that_cannot_be_used_is_a_gap_with_a_warning():
    backwards = Beats(BEATS[2].times_s[::-1], BEATS[2].until_s)
    with Recorder(SETTINGS) as recorder:
        seen = follow([*BEATS[:2], backwards, *BEATS[3:]], recorder, recorder=recorder)
    night, last = load()[0], seen.of(Status)[-1]
    assert [(gap.start_s, gap.end_s, gap.reason) for gap in night.gaps] == [(120, 180, UNUSABLE)]
    assert [epoch.label for epoch in night.epochs[4:6]] == ["unknown"] * 2
    assert (night.duration_s, last.link.dropped) == (600, 1)
    assert "left as a gap: beat times must rise" in last.warning


def test_a_night_that_cannot_be_resumed_is_kept_and_a_new_one_begins(clock, monkeypatch):
    clock("2026-06-01 23:00")
    for _ in range(2):
        with Recorder(SETTINGS) as recorder:
            seen = follow(BEATS, recorder, recorder=recorder, clock=clock)
        monkeypatch.setattr(OpenNight, "carry_on", lambda *_: 1 / 0)
    assert [entry.summary.duration_s for entry in entries()] == [600, 600]
    assert "Night 1 could not be resumed" in seen.of(Status)[-1].warning


def test_a_fault_of_the_engine_costs_one_block_and_the_night_goes_on(clock, monkeypatch):
    def blocks():
        yield from BEATS[:5]
        with monkeypatch.context() as broken:
            broken.setattr("monitor.engine.monitor.give_verdicts", lambda _: 1 / 0)
            yield BEATS[5]
        yield from BEATS[6:]

    clock("2026-06-01 23:00")
    with Recorder(SETTINGS) as recorder:
        seen = follow(blocks(), recorder, recorder=recorder, clock=clock)
    (entry,) = entries()
    assert entry.summary.beats == sum(len(block.times_s) for block in BEATS[:5] + BEATS[6:])
    assert "started again after a fault: ZeroDivisionError" in seen.of(Status)[-1].warning


def test_devices_that_are_judged_together_get_the_verdicts_that_each_would_alone(monkeypatch):
    streams = {f"bed-{seed}": ecg_blocks(480, seed) for seed in range(5)}

    async def source():
        for blocks in zip(*streams.values(), strict=True):
            yield [Delivery(*item, time.monotonic()) for item in zip(streams, blocks, strict=True)]

    seen, batches = Collector(), []
    monkeypatch.setattr("monitor.live.loop.TURN_S", math.inf)
    monkeypatch.setattr(
        "monitor.live.loop.judge_together", lambda batch: batches.append(len(batch)) or judge_together(batch)
    )
    asyncio.run(
        Ward(Plan("test", Settings(), lambda _: load_model(), many_devices=True), [seen]).follow(source())
    )
    assert max(batches) == 5
    for device, blocks in streams.items():
        assert tuple(seen.of(Epoch, device)) == analyze_blocks(blocks, RATE_HZ).epochs
