import asyncio
import threading
import time
from datetime import datetime, timedelta

import numpy as np
import pytest

from monitor.config import Settings, StoreSettings
from monitor.errors import InputError
from monitor.events import (
    Beat,
    Closed,
    Delivery,
    EarlyVerdict,
    Epoch,
    Gap,
    Link,
    Opened,
    Samples,
    Span,
    Status,
)
from monitor.live import Plan, Ward
from monitor.live.bed import Bed
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.night.calendar import night_length_s
from monitor.store import Recorder, open_store
from tests.live.streams import RATE_HZ, Collector, beat_blocks, ecg_blocks, follow

HOUR_S = 3600


def test_live_verdicts_are_those_of_the_unpaced_engine():
    blocks = ecg_blocks(1200)
    seen = follow(blocks)
    night = analyze_blocks(blocks, RATE_HZ)
    assert tuple(seen.of(Epoch)) == night.epochs
    assert [early.start_s for early in seen.of(EarlyVerdict)] == [epoch.start_s for epoch in night.epochs]
    assert seen.of(Closed)[0].summary == night.summary
    assert seen.of(Closed)[0].summary.beats == night.beats == len(seen.of(Beat))


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2026-06-01 23:00", 13),
        ("2026-06-02 01:00", 11),
        ("2026-03-28 23:00", 12),
        ("2026-10-24 23:00", 14),
        ("2026-06-01 07:00", 10),
    ],
)
def test_a_night_runs_to_noon_by_true_time_and_spares_a_day_sleeper(clock, start, hours):
    assert night_length_s(datetime.fromisoformat(start).astimezone(), 12) == hours * HOUR_S


def test_a_monitor_left_on_starts_a_new_night_each_noon(clock):
    clock("2026-06-01 22:10")
    seen = follow(beat_blocks(40 * HOUR_S), clock=clock)
    starts = [opened.started_at for opened in seen.of(Opened)]
    summaries = [closed.summary for closed in seen.of(Closed)]
    assert [f"{start + timedelta(seconds=5):%d %H}" for start in starts] == ["01 22", "02 12", "03 12"]
    assert sum(summary.duration_s for summary in summaries) == 40 * HOUR_S
    assert all(60 * summary.assessed_min > 0.95 * summary.duration_s for summary in summaries)


def test_days_of_silence_make_no_empty_nights(clock):
    clock("2026-06-01 22:01")
    seen = follow([*ecg_blocks(600), Gap(72 * HOUR_S - 600), *ecg_blocks(600)], clock=clock)
    first, second = seen.of(Opened)
    assert (second.started_at - first.started_at).total_seconds() == pytest.approx(72 * HOUR_S)
    lengths_s = [closed.summary.duration_s for closed in seen.of(Closed)]
    assert lengths_s == pytest.approx([600, 600], abs=2)


def test_a_restart_carries_on_the_same_night_with_the_pause_unknown(clock, data_dir):
    settings = Settings(store=StoreSettings(data_dir=str(data_dir)))
    for now in ("2026-06-01 23:01", "2026-06-01 23:51"):
        clock(now)
        with Recorder(settings.store) as recorder:
            seen = follow(ecg_blocks(1200), recorder, settings=settings, recorder=recorder, clock=clock)
    opened, summary = seen.of(Opened)[0], seen.of(Closed)[0].summary
    with open_store(settings.store) as store:
        night = store.load_night(opened.night_id)
    assert night.duration_s == summary.duration_s == pytest.approx(70 * 60, abs=5)
    assert (night.beats, night.apnea_min) == (summary.beats, summary.apnea_min)
    assert [epoch.start_s for epoch in night.epochs[:140]] == [30.0 * index for index in range(140)]
    assert {epoch.label for epoch in night.epochs[41:99]} == {"unknown"}
    assert 36 <= night.assessed_min <= 40.5
    assert seen.of(EarlyVerdict)[0].start_s == seen.of(Epoch)[0].start_s == 30 * len(opened.earlier_epochs)


def test_a_device_that_the_engine_refuses_does_not_touch_another():
    good = ecg_blocks(600)
    items = [item for block in good for item in (("bad", Samples(np.zeros(10), 3.0)), ("good", block))]
    seen = follow(items, many_devices=True)
    assert tuple(seen.of(Epoch, "good")) == analyze_blocks(good, RATE_HZ).epochs
    assert not seen.of(Opened | Span | Closed, "bad")
    last = seen.of(Status, "bad")[-1]
    assert last.link.dropped == 10
    assert "Hz" in last.fault


def test_a_replay_that_the_engine_refuses_ends_the_run():
    with pytest.raises(InputError, match="Hz"):
        follow([Samples(np.zeros(10), 3.0)], live=False)


def test_settings_name_the_subject_of_each_device_and_a_retired_one_starts_afresh():
    block = ecg_blocks(60)[0]
    items = [("ecg/1", block), ("ecg/2", block), ("ecg/1", Link("ended")), ("ecg/1", block)]
    seen = follow(items, settings=Settings(devices={"ecg/1": "Zoë"}), many_devices=True)
    assert [opened.subject for opened in seen.of(Opened)] == ["Zoë", "ecg/2", "Zoë"]
    assert [closed.summary.duration_s for closed in seen.of(Closed)] == [60, 60, 60]


def test_a_silent_link_has_no_heart_rate():
    statuses = follow([Link("live"), *ecg_blocks(300), Link("silent")]).of(Status)
    assert [status.vitals.heart_rate_bpm for status in statuses if status.link.state == "silent"] == [None]
    assert any(status.vitals.heart_rate_bpm for status in statuses if status.link.state == "live")


def test_the_loop_turns_while_a_night_is_looked_up_and_a_cancel_then_loses_nothing():
    asked, answered = threading.Event(), threading.Event()

    class SlowDisk:
        def remember(self, model):
            pass

        def resume(self, subject, device, now):
            asked.set()
            assert answered.wait(30), "the loop was blocked"

    async def source():
        yield [Delivery("strap", block, time.monotonic()) for block in ecg_blocks(120)]

    async def cancel_meanwhile():
        following = asyncio.create_task(ward.follow(source()))
        await asyncio.to_thread(asked.wait)
        following.cancel()
        await asyncio.sleep(0)
        answered.set()
        with pytest.raises(asyncio.CancelledError):
            await following

    seen = Collector()
    ward = Ward(Plan("test", Settings(), lambda subject: load_model(), SlowDisk()), [seen])
    asyncio.run(cancel_meanwhile())
    assert (len(seen.of(Opened)), seen.of(Closed)[0].summary.duration_s) == (1, 120)


def test_a_rings_readings_keep_their_time_while_the_hearts_gaps_trail_the_clock():
    bed, second = Bed("strap", Plan("test", Settings(), lambda subject: load_model())), ecg_blocks(1)[0]
    bed.take(second, 1001.0, bed.open_night(second, time.monotonic()))
    read = {}
    for now_s in range(2, 40):
        if now_s > 11:
            bed.take(Gap(1.0), 1000.0 + now_s, None)
        for span in bed.take_reading("spo2", 60 + now_s, 1000.5 + now_s):
            read |= dict(zip(span.block.times_s, span.block.values, strict=True))
    assert read == {0: 62, **{at_s: 61 + at_s for at_s in range(1, 39)}}
