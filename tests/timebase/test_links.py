"""The timeline stays true to the clock, whatever the link does. The clock here is made up."""

import json
import math
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from firmware_sim.encoders import ENCODERS, Reading
from firmware_sim.faults import Faults, Spell
from firmware_sim.sensor import Wearer
from firmware_sim.wearable import Wearable
from monitor.sources.wire.decoders import StreamDecoder
from tests.sources.playing import over_network, play

SAMPLE_FORMATS = ["packets", "json", "numbers", "millis", "labelled"]
RAMP_FRAME = 25


@cache
def sent(wire_format, duration_s, *, rate_hz=100, drift=0.0, **faults):
    wearable = Wearable(wire_format, rate_hz, drift, 12, faults=Faults(**faults))
    return tuple(wearable.play(Wearer(duration_s))[0])


def ramp(frames, *, first=0, start_s=0.0, boot=0, wrap=2**32):
    """Return quarter-second packets at 100 Hz, whose samples count up from 0."""
    return [
        (
            start_s + (index + 1) / 4,
            ENCODERS["packets"](
                Reading(
                    np.arange(RAMP_FRAME) + index * RAMP_FRAME, (first + index * RAMP_FRAME) % wrap, boot, 100
                )
            ),
        )
        for index in range(frames)
    ]


def one_gap(stream):
    ((start_s, end_s, reason),) = stream.gaps
    return start_s, end_s - start_s, reason


@pytest.mark.parametrize("wire_format", SAMPLE_FORMATS)
def test_jitter_and_a_short_stall_leave_the_samples_untouched(wire_format):
    arrivals = over_network(sent(wire_format, 600), jitter_s=0.1, stalls=[(100, 103), (200, 209)])
    stream = play(arrivals, rate_hz=100)
    assert np.array_equal(stream.samples, play(sent("packets", 600)).samples)
    assert (len(stream.samples), stream.gaps, set(stream.rates_hz)) == (60_000, [], {100})


@pytest.mark.parametrize("wire_format", SAMPLE_FORMATS)
@pytest.mark.parametrize("speed", [2, 7, 60, 1e6])
def test_data_sent_faster_than_real_time_is_not_taken_for_drift(wire_format, speed):
    arrivals = list(over_network(sent(wire_format, 600), speed=speed, jitter_s=0.01 / speed))
    stream = play(arrivals, rate_hz=100, until_s=arrivals[-1][0] + 60)
    assert (len(stream.samples), stream.gaps, set(stream.rates_hz)) == (60_000, [], {100})


def test_bursts_with_pauses_between_them_are_one_stream():
    bursts = [(15 * (time_s // 120), data) for time_s, data in sent("numbers", 600)]
    stream = play(bursts, rate_hz=100)
    assert (len(stream.samples), stream.gaps) == (60_000, [])


def test_a_device_that_sends_every_half_minute_is_not_silent():
    batches = [
        (30.0 * n + n % 3, json.dumps({"samples": [n] * 3000, "rate_hz": 100}).encode()) for n in range(20)
    ]
    stream = play(batches)
    assert (stream.duration_s, stream.gaps, set(stream.states)) == (600, [], {"live"})


def test_repeated_and_reordered_packets_are_repaired():
    stream = play(over_network(sent("packets", 300, repeat=0.1, reorder=0.1)[5:]))
    clean = play(sent("packets", 300)).samples
    assert len(stream.samples) > 29_800
    assert np.array_equal(stream.samples, clean[-len(stream.samples) :])


def test_a_lost_packet_is_a_gap_of_its_own_length():
    packets = ramp(100)
    stream = play(packets[:40] + packets[42:])
    assert one_gap(stream) == (10, 0.5, "data lost")
    assert (stream.link.lost, stream.duration_s) == (50, 25)


def test_what_follows_a_lost_packet_is_not_held_for_long():
    packets = ramp(10)
    assert len(play(packets[:8] + packets[9:], until_s=4).blocks[-1].values) == RAMP_FRAME
    assert play(packets[:8] + packets[9:], until_s=4).links[-2].lost == RAMP_FRAME


def test_a_packet_that_comes_after_its_gap_is_dropped_and_counted():
    packets = ramp(100)
    stream = play([*packets[:40], *packets[41:60], (15, packets[40][1]), *packets[60:]])
    assert (stream.duration_s, stream.link.dropped) == (25, 1)
    assert np.all(np.diff(stream.samples) > 0)


def test_a_brokers_repeats_after_a_reconnection_are_dropped():
    packets = ramp(100)
    stream = play(packets[:60] + [(15, data) for _, data in packets[40:60]] + packets[60:])
    assert np.array_equal(stream.samples, np.arange(2500))


@pytest.mark.parametrize(("wrap", "before"), [(2**32, 1010), (2**16, 1010), (2**16, 1000)])
def test_a_wrapped_counter_changes_nothing(wrap, before):
    stream = play(ramp(100, first=wrap - before, wrap=wrap))
    assert np.array_equal(stream.samples, np.arange(2500))
    assert stream.gaps == []


@pytest.mark.parametrize("boot", [0, 1])
@pytest.mark.parametrize("down_s", [0.5, 7, 100])
def test_a_restart_is_a_gap_as_long_as_it_took(boot, down_s):
    stream = play(ramp(400) + ramp(400, start_s=100 + down_s, boot=boot))
    assert one_gap(stream)[:2] == pytest.approx((100, down_s), abs=0.05)
    assert len(stream.samples) == 20_000


def test_a_stray_counter_does_not_move_the_timeline():
    packets = ramp(200)
    stray = ramp(1, first=1_000_000)[0][1]
    stream = play([*packets[:100], (25, stray), *packets[100:]], until_s=55)
    assert (stream.duration_s, stream.link.dropped) == (50, 1)


def test_a_counter_that_jumps_while_the_clock_does_not_is_not_believed():
    stream = play(ramp(400) + ramp(400, first=500_000, start_s=100))
    assert stream.duration_s == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize("wire_format", ENCODERS)
@pytest.mark.parametrize("fault", ["disconnect", "restart", "lead_off"])
@pytest.mark.parametrize("length_s", [8, 200])
def test_lost_time_is_kept_in_every_format(wire_format, fault, length_s):
    stream = play(over_network(sent(wire_format, 400, **{fault: (Spell(100, length_s),)})), rate_hz=100)
    error_s = 2.5 if wire_format.startswith("rr") else 0.3
    assert stream.duration_s == pytest.approx(400, abs=error_s)
    start_s, gap_s, reason = one_gap(stream)
    assert (start_s, gap_s) == pytest.approx((100, length_s), abs=error_s)
    assert (reason == "lead-off") == ("lead-off" in stream.states) == (fault == "lead_off")


def test_a_lead_off_printed_at_another_pace_is_timed_by_the_clock():
    numbers = sent("numbers", 200)
    marks = [(time_s, b"!\n" * 60 if 60 < time_s <= 120 else data) for time_s, data in numbers]
    assert play(marks, rate_hz=100).duration_s == pytest.approx(200, abs=1)


def test_silence_shows_and_time_moves_on():
    stream = play(ramp(200), until_s=110)
    assert stream.states[4 * 59] == "live"
    assert stream.states[4 * 61] == "silent"
    assert stream.duration_s == pytest.approx(100, abs=1)


def test_a_backlog_that_outlasts_the_silence_limit_does_not_push_time_ahead():
    stream = play(over_network(sent("packets", 200), stalls=[(100, 130)]))
    assert stream.duration_s == pytest.approx(200, abs=0.3)
    assert one_gap(stream)[1] == pytest.approx(20, abs=1.5)
    assert stream.link.dropped == pytest.approx(80, abs=6)


def test_a_device_whose_counter_stood_still_has_lost_time_too():
    paused = [(time_s + 300 * (time_s > 100), data) for time_s, data in ramp(800)]
    assert one_gap(play(paused))[:2] == pytest.approx((100, 300), abs=0.1)


def test_max_speed_trusts_the_counter_alone():
    packets = [(1.0, data) for _, data in ramp(100) + ramp(100, first=720_000)]
    assert play(packets, speed=math.inf, until_s=100).duration_s == 7225


@pytest.mark.parametrize(
    ("wire_format", "drift", "rate_hz"),
    [
        ("packets", 0.02, 100),
        ("packets", -0.02, 100),
        ("packets", 0.001, 100),
        ("packets", 0.25, 100),
        ("millis", -0.005, None),
        ("numbers", -0.04, 100),
        ("numbers", -0.19, 100),
        ("numbers", -0.04, None),
    ],
)
def test_the_true_rate_is_found_and_the_length_stays_right(wire_format, drift, rate_hz):
    stream = play(over_network(sent(wire_format, 1800, drift=drift)), rate_hz=rate_hz)
    assert stream.rates_hz[-1] == pytest.approx(100 * (1 + drift), rel=0.0005)
    assert stream.duration_s == pytest.approx(1800, abs=0.3)
    assert stream.gaps == []


@pytest.mark.parametrize("rate_hz", [81, 96.5, 250, 1000])
def test_an_unstated_rate_is_measured_and_nothing_is_lost_meanwhile(rate_hz):
    lines = replace(Wearable("numbers", rate_hz, adc_bits=10), frame_s=0.1).play(Wearer(10))[0]
    stream = play(over_network(lines, jitter_s=0.005), decoder=StreamDecoder())
    assert stream.rates_hz[0] == pytest.approx(rate_hz, rel=0.01)
    assert len(stream.samples) == 10 * rate_hz


def test_old_data_in_the_ports_buffer_does_not_spoil_the_measured_rate():
    lines = [(max(time_s - 8, 0), data) for time_s, data in sent("numbers", 30)]
    assert set(play(lines).rates_hz) == {100}


def test_too_slow_a_stream_says_so_and_gives_no_samples():
    stream = play([(n / 10, b"512") for n in range(300)])
    assert "too few for an ECG" in stream.links[-2].detail
    assert stream.blocks == []


def test_uneven_samples_are_put_where_their_stamps_say():
    stamps_ms = np.cumsum(np.random.default_rng(0).integers(8, 17, 2000))
    lines = [(ms / 1000, f"{math.sin(ms / 200):.5f},{ms}".encode()) for ms in stamps_ms]
    stream = play(lines)
    times_ms = stamps_ms[0] + 1000 * np.arange(len(stream.samples)) / stream.rates_hz[0]
    assert stream.rates_hz[0] == pytest.approx(1000 / 12, rel=0.05)
    assert stream.samples == pytest.approx(np.sin(times_ms / 200), abs=0.002)
    assert stream.duration_s == pytest.approx(stamps_ms[-1] / 1000, abs=0.03)


@pytest.mark.parametrize(
    "line",
    [
        lambda n: f"{n % 7},{(2**32 - 5000 + 10 * n) % 2**32}",
        lambda n: f"{n % 7},{(2**32 - 5_000_000 + 10_000 * n) % 2**32}",
        lambda n: f"{n / 100:.2f}\t{n % 7}",
        lambda n: f"t:{10 * n} ecg:{n % 7}",
        lambda n: json.dumps({"ecg": n % 7, "time_ms": 10 * n}),
    ],
    ids=["millis wrap", "micros wrap", "seconds first", "labelled", "json"],
)
def test_stamps_give_the_rate_in_any_unit_and_across_a_wrap(line):
    stream = play([(0, line(n).encode()) for n in range(1000)])
    assert set(stream.rates_hz) == {100}
    assert stream.samples == pytest.approx(np.arange(1000) % 7, abs=1e-6)


def test_a_damaged_stamp_costs_one_sample():
    lines = [(n / 100, f"{n % 7},{10 * n + 90_000 * (n == 500)}".encode()) for n in range(1000)]
    stream = play(lines)
    assert (stream.duration_s, stream.link.malformed) == (pytest.approx(10), 1)


def test_swapped_frames_of_stamped_rows_are_put_back_in_order():
    frames = ["\n".join(f"{n % 7},{10 * n}" for n in range(at, at + 25)) for at in range(0, 1000, 25)]
    frames[20], frames[21] = frames[21], frames[20]
    stream = play([(n / 4, frame.encode()) for n, frame in enumerate(frames)])
    assert stream.samples == pytest.approx(np.arange(1000) % 7, abs=1e-6)


def test_a_numbered_row_is_not_taken_for_a_millisecond():
    stream = play([(n / 250, f"{n},{n % 7}".encode()) for n in range(2500)])
    assert (set(stream.rates_hz), len(stream.samples)) == ({250}, 2500)


@pytest.mark.parametrize("stated", [{"rate_hz": 250}, {}])
def test_stamped_frames_give_their_true_rate_and_their_holes(stated):
    frames = [{"samples": [n] * 51, "time_ms": 200 * n + n % 3, **stated} for n in range(1000) if n != 700]
    stream = play([(0, json.dumps(frame).encode()) for frame in frames])
    assert stream.rates_hz[-1] == pytest.approx(255, abs=0.01)
    assert one_gap(stream)[:2] == pytest.approx((140, 0.2), abs=0.05)


def test_beats_that_go_missing_one_by_one_do_not_close_up_time():
    beats = [(n, b'{"rr_ms": [1000]}') for n in range(1, 3600) if n % 20]
    assert play(over_network(beats)).duration_s == pytest.approx(3600, abs=6)


@pytest.mark.parametrize("wire_format", ["rr-packets", "rr-json"])
def test_intervals_become_the_beats_that_were_sent(wire_format):
    beats_s = np.array([frame.end_s for frame in Wearer(600).interval_frames()])
    stream = play(over_network(sent(wire_format, 600), jitter_s=0.2))
    assert np.diff(stream.beats_s[1:]) == pytest.approx(np.diff(beats_s))


@pytest.mark.parametrize(("gap_s", "beats"), [(0.0, 7), (0.1, 7), (3.0, 8)])
def test_a_beat_on_both_sides_of_a_brief_break_comes_once(gap_s, beats):
    arrivals = [(n, b'{"rr_ms": [1000]}') for n in (1, 2, 3)]
    arrivals += [(3.01, None), *((n + gap_s, b'{"rr_ms": [1000]}') for n in (4, 5, 6))]
    assert len(play(arrivals).beats_s) == beats


@pytest.mark.parametrize("drift", [0.02, -0.02])
def test_a_straps_drifting_clock_is_corrected_too(drift):
    stream = play(over_network(sent("rr-packets", 3600, drift=drift, reorder=0.02), jitter_s=0.2))
    assert (stream.duration_s, stream.gaps) == (pytest.approx(3600, abs=2.5), [])


def test_an_eight_hour_night_survives_everything_at_once():
    hour_s, speed = 3600, 200
    clean = play(sent("packets", 8 * hour_s), speed=math.inf).night()
    outages = (Spell(2 * hour_s, 40), Spell(4 * hour_s, 2 * hour_s))
    faults = {
        "loss": 0.01,
        "repeat": 0.01,
        "reorder": 0.01,
        "disconnect": outages,
        "restart": (Spell(hour_s, 5),),
    }
    messages = sent("packets", 8 * hour_s, drift=0.02, **faults)
    night = play(over_network(messages, speed=speed, jitter_s=0.005), speed=speed).night()

    assert night.duration_s == pytest.approx(8 * hour_s, abs=5)
    assert {epoch.label for epoch in night.epochs[481:719]} == {"unknown"}
    pairs = [
        (ours.label, theirs.label)
        for ours, theirs in zip(night.epochs, clean.epochs, strict=False)
        if ours.label != "unknown"
    ]
    assert len(pairs) > 0.95 * 720
    assert np.mean([ours == theirs for ours, theirs in pairs]) >= 0.95


def with_backlog(outage_s, *, pace=10, pause_s=0.0, kept_s=60, boot=0):
    """Return a ramp whose link is lost at 100 s.

    Its backlog arrives at `pace` times real time, with a pause after its first second.
    """
    back_s, arrivals, sent_s = 100 + outage_s, [], 100 + outage_s
    for (time_s, data), (_, rebooted) in zip(
        ramp(4 * (back_s + 100)), ramp(4 * (back_s + 100), boot=boot), strict=True
    ):
        body = (data if time_s <= 100 else rebooted)[:-4]
        body = body[:4] + b"\x02" + body[5:]
        if time_s > 100:
            if time_s <= back_s - kept_s:
                continue
            sent_s += 0.25 / pace
            time_s = max(time_s, sent_s + pause_s * (sent_s > back_s + 1))
        arrivals.append((time_s, body + zlib.crc32(body).to_bytes(4, "little")))
    return [*arrivals[:400], (100.1, None), *arrivals[400:]]


@pytest.mark.parametrize("outage_s", [5, 30, 60])
@pytest.mark.parametrize(("pace", "pause_s"), [(100, 0), (10, 3), (2, 0), (10, 15)])
def test_a_device_that_keeps_a_backlog_loses_nothing_while_it_lasts(outage_s, pace, pause_s):
    stream = play(with_backlog(outage_s, pace=pace, pause_s=pause_s))
    assert stream.samples.tolist() == play(ramp(4 * (200 + outage_s))).samples.tolist()
    assert (stream.gaps, stream.link.lost, set(stream.rates_hz)) == ([], 0, {100})
    assert ("silent" in stream.states) == (max(outage_s, pause_s) > 10)


@pytest.mark.parametrize("outage_s", [65, 90, 3600])
@pytest.mark.parametrize("pause_s", [0, 3])
def test_a_backlog_that_overflows_leaves_the_gap_that_its_counter_shows(outage_s, pause_s):
    stream = play(with_backlog(outage_s, pause_s=pause_s))
    assert one_gap(stream)[:2] == pytest.approx((100, outage_s - 60), abs=0.01)
    assert stream.duration_s == pytest.approx(200 + outage_s, abs=0.01)
    assert (stream.link.lost, stream.link.dropped) == (100 * (outage_s - 60), 0)


def test_a_device_with_a_backlog_is_not_awaited_for_ever_nor_believed_after_a_restart():
    assert play(with_backlog(30)[:401], until_s=400).duration_s == pytest.approx(330, abs=1.5)
    assert one_gap(play(with_backlog(30, kept_s=0, boot=1)))[:2] == pytest.approx((100, 30), abs=0.3)
