"""What the live screens say of the heart: odd rates, pauses, flutter, and the rate when packets are lost."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from firmware_sim.synthesis import synthesize_ecg
from monitor.events import (
    Beat,
    BeatLabels,
    Epoch,
    Gap,
    Link,
    Opened,
    Samples,
    Spell,
    Status,
    StreamInfo,
    Vitals,
)
from monitor.events.rhythm import SHOWN
from monitor.formats import open_recording
from monitor.live.open_night import OpenNight
from monitor.model import load_model
from monitor.views.log import PlainLog
from monitor.views.terminal.plots import heart_rates_bpm
from monitor.views.terminal.screen import Screen
from monitor.views.terminal.signals import SignalHistory
from tests.live.streams import beat_blocks, ecg_blocks, follow
from tests.views.test_dashboard import large, rows, screen_after, shown

RATE_HZ = 250


def views(blocks, every=1):
    """Yield the night's time and the dashboard after each `every` blocks, with the status of that moment."""
    screen = Screen(Console(file=io.StringIO()), StreamInfo("source"))
    screen.publish("strap", follow([blocks[0]]).of(Opened))
    night = OpenNight(load_model())
    for count, block in enumerate(blocks, 1):
        screen.publish("strap", night.feed(block))
        if count % every == 0:
            engine = night.monitor
            status = Status(
                engine.time_s, Link("live"), engine.vitals, fault=engine.fault, pause=engine.pause
            )
            screen.publish("strap", [status])
            yield engine.time_s, shown(screen)


def packets(ecg, rate_hz, length_s):
    size = round(rate_hz * length_s)
    return [Samples(ecg[first : first + size], rate_hz) for first in range(0, len(ecg), size)]


def made_ecg(beats_s, duration_s):
    ecg = np.concatenate(list(synthesize_ecg(beats_s, RATE_HZ, duration_s)))
    return ecg + np.random.default_rng(0).normal(0, 0.005 * np.ptp(ecg), len(ecg))


def record(recordings, name, start_s, end_s):
    blocks = open_recording(recordings / "mitdb" / name).blocks()
    ecg = np.concatenate([block.values for block in blocks if isinstance(block, Samples)])
    return packets(ecg[360 * start_s : 360 * end_s], 360, 0.5)


def chart_floor(text):
    """The lower end of the heart rate chart's axis."""
    return int(text.partition("─ Heart rate")[2].partition("─ Night")[0].splitlines()[-1][:3])


def test_a_heart_at_68_reads_68_when_15_percent_of_packets_are_lost():
    random = np.random.default_rng(1)
    whole = packets(made_ecg(np.arange(0.5, 240, 60 / 68), 240), RATE_HZ, 0.2)
    blocks = [Gap(0.2) if n and random.random() < 0.15 else block for n, block in enumerate(whole)]
    texts = [text for time_s, text in views(blocks, every=15) if time_s > 20]
    rates_bpm = [int(found[1]) for text in texts if (found := re.search(r"(\d+) bpm", text))]
    assert len(rates_bpm) > 0.9 * len(texts)
    assert 66 <= min(rates_bpm) <= max(rates_bpm) <= 70
    assert min(map(chart_floor, texts)) >= 55
    assert not any("♥" in text for text in texts)


def test_a_long_pause_is_never_the_straps_fault_and_stays_in_the_rate_and_on_the_chart():
    beats_s = np.concatenate([np.arange(0.5, 40), np.arange(46.5, 200)])
    texts = dict(views(packets(made_ecg(beats_s, 200), RATE_HZ, 0.5), every=2))
    assert all("■■■■■ good" in text for time_s, text in texts.items() if time_s > 15)
    assert "Very slow heart: under 30 a minute" in texts[46]
    assert large("UNKNOWN") in texts[46]
    assert int(re.search(r"(\d+) bpm", texts[49])[1]) < 30  # Four or five beats in ten seconds.
    for time_s in (49, 200):  # Before and after the beats are labelled.
        assert "Heart paused for 7.0 s" in texts[time_s]
        assert chart_floor(texts[time_s]) == 5  # Seven seconds is 8.6 a minute.


@pytest.mark.parametrize("silence", [Samples(np.zeros(7 * RATE_HZ), RATE_HZ), Gap(7.0)])
def test_a_flat_line_or_lost_time_of_the_same_length_is_no_pause(silence):
    ecg = packets(made_ecg(np.arange(0.5, 60), 60), RATE_HZ, 1)
    texts = [text for _, text in views([*ecg[:40], silence, *ecg[40:]])]
    assert "Not monitoring" in texts[40]
    assert not any("♥" in text for text in texts)
    assert chart_floor(texts[-1]) >= 50


def test_a_pause_of_over_ten_seconds_puts_the_sleeper_before_the_strap():
    beats_s = np.concatenate([np.arange(0.5, 40), np.arange(54.5, 60)])
    texts = dict(views(packets(made_ecg(beats_s, 60), RATE_HZ, 1)))
    assert "no heartbeat. Check the sleeper first" in texts[53]
    assert "Heart paused for 15.0 s" in texts[58]
    assert not any("strap" in text.partition("\n")[2] for time_s, text in texts.items() if time_s > 15)


def test_bigeminy_is_a_level_line_at_its_true_rate():
    beats_s = np.sort(np.concatenate([np.arange(0.5, 60, 2), np.arange(1.2, 60, 2)]))
    history = SignalHistory(is_whole=False)
    for time_s in beats_s:
        history.add_beat(Beat(time_s, 1.0))
    history.add_labels(BeatLabels(beats_s, 0 * beats_s, np.full(len(beats_s), SHOWN), 0 * beats_s))
    assert heart_rates_bpm(history.latest(60), np.arange(5.0, 55, 0.3)) == pytest.approx(60)


def test_the_longest_pause_of_mitdb_232_is_shown_with_a_good_signal(recordings):
    texts = [text for time_s, text in views(record(recordings, "232", 1020, 1070)) if time_s > 15]
    assert all("■ good" in text and "Not monitoring" not in text for text in texts)
    assert "Heart paused for 5.9 s" in texts[-1]
    assert chart_floor(texts[-1]) == 10


def test_the_heart_block_of_mitdb_231_stands_out(recordings):
    *_, (_, text) = views(record(recordings, "231", 90, 150), every=20)
    assert re.search("♥ Very slow heart: 3[5-7] a minute", text)
    assert "■ good" in text


def test_the_flutter_of_mitdb_207_never_sends_anyone_to_the_strap(recordings):
    texts = dict(views(record(recordings, "207", 1500, 1635), every=4))  # It begins at 1540.8 s.
    assert not any("Check the strap" in text for text in texts.values())
    for text in (text for time_s, text in texts.items() if time_s >= 46):
        assert "♥ Very fast heart: wide beats" in text
        assert "■ good" in text


@pytest.mark.parametrize(
    ("change", "brief", "whole"),
    [
        ({"vitals": Vitals(36.0, quality=1)}, "slow: 36", "Very slow heart: 36 a minute"),
        ({"vitals": Vitals(141.0, quality=1)}, "fast: 141", "Very fast heart: 141 a minute"),
        ({"pause": Spell(590, 4.0)}, "pause 4.0 s", "Heart paused for 4.0 s at 0:09:50"),
    ],
)
def test_an_odd_heart_moves_a_bed_above_apnea_and_is_on_each_of_its_screens(change, brief, whole):
    beds = [(name, item) for name in ("ann", "zoe") for item in (Link("live"), *beat_blocks(600))]
    ward = screen_after(beds, many_devices=True, live=False)
    ward.publish("ann", [Epoch(390, 30, "apnea", 1, 0.9)])
    ward.publish("zoe", [Epoch(390, 30, "normal", -1, 0.1)])
    assert re.search(r"ann .* APNEA.*\n.*zoe .* NO APNEA", shown(ward))
    status = replace(Status(600, Link("live"), Vitals(60.0, quality=1)), **change)
    ward.publish("zoe", [status])
    assert re.search(rf"zoe .* NO APNEA .*♥ {brief} *\n.*ann ", shown(ward))
    assert ("♥ 1" in rows(ward)[1], whole in shown(ward, 140)) == (True, True)
    ward.press("enter", 24)
    assert all(f"♥ {whole}" in shown(ward, *size) for size in ((80, 24), (40, 5)))
    assert "normal" not in shown(ward).lower()

    lone, printed = screen_after([Link("live"), *beat_blocks(600)], live=False), []
    lone.publish("strap", [status])
    lone.press("d", 24)
    assert whole in shown(lone)
    log = PlainLog(printed.extend, StreamInfo("source", live=False))
    log.publish("strap", [*follow(ecg_blocks(60)[:1], live=False).of(Opened), status])
    assert printed[-1].endswith(f"heart: {whole}")


@pytest.mark.parametrize("rate_bpm", [38.0, 40.0, 130.0])
def test_a_fit_sleepers_rate_does_not_stand_out(rate_bpm):
    screen = screen_after([Link("live"), *beat_blocks(600)])
    screen.publish("strap", [Status(600, Link("live"), Vitals(rate_bpm, quality=1))])
    assert "♥" not in shown(screen)


def test_an_odd_rate_stands_for_a_minute_and_comes_before_the_strap_if_the_heartbeat_goes():
    screen = screen_after([Link("live"), *beat_blocks(600)])
    screen.publish("strap", [Status(600, Link("live"), Vitals(31.0, quality=1))])
    screen.publish("strap", [Status(659, Link("live"), Vitals(), fault="no heartbeat")])
    assert "Very slow heart: 31 a minute at " in shown(screen)
    assert "Check the sleeper first" in shown(screen)
    screen.publish("strap", [Status(660, Link("live"), Vitals(60.0, quality=1))])
    assert "♥" not in shown(screen)


def test_a_ward_row_gives_the_nights_apnea_minutes():
    blocks = ecg_blocks(600, apnea_share=1)
    ward = screen_after([("ann", Link("live")), *(("bob", block) for block in blocks)], many_devices=True)
    apnea_min = sum(one.label == "apnea" and one.start_s < 360 for one in follow(blocks).of(Epoch)) / 2
    end = rows(ward)[3].index("Apnea min") + len("Apnea min")
    assert apnea_min > 0
    assert {row[2:5]: row[end - 4 : end].strip() for row in rows(ward)[4:6]} == {
        "ann": "--",
        "bob": f"{apnea_min:.1f}",
    }
