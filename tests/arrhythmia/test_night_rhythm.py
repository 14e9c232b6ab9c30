"""A night's pauses, rates and irregular spells, and which of them earn a caution."""

import numpy as np
import pytest

from monitor import Monitor, analyze
from monitor.ecg.faults import FLUTTER, UNUSUAL_BEATS
from monitor.evaluation.datasets.ecg_records import read_signal
from monitor.events import Epoch, Gap
from monitor.night import analyze_blocks
from tests.arrhythmia.hearts import ecg_of, from_ecg, from_times, heart_codes, sinus, times_of
from tests.ecg.signals import RATE_HZ, during, noise


def paused(length_s):
    """Return beat times with one long interval, and when it starts."""
    times_s = times_of(sinus(100), length_s, sinus(100))
    return times_s, times_s[99]


@pytest.mark.parametrize("length_s", [3.2, 5.9, 14, 25])
def test_a_pause_that_the_ecg_shows_has_its_time_and_slows_the_rate(length_s):
    times_s, start_s = paused(length_s)
    night = from_ecg(ecg_of(times_s))
    (pause,) = night.rhythm.pauses
    assert (pause.start_s, pause.duration_s) == pytest.approx((start_s, length_s), abs=0.01)
    assert night.rhythm.mean_hr_bpm == pytest.approx(60 * 200 / (times_s[-1] - times_s[0]), abs=0.05)
    assert "pauses" in heart_codes(night)


@pytest.mark.parametrize("fault", ["list", "flat", "noise", "missing", "gap"])
def test_lost_beats_are_no_pause_and_do_not_slow_the_rate(fault):
    times_s, start_s = paused(6)
    ecg, span = ecg_of(times_s), during(start_s + 0.6, start_s + 5.6)
    ecg[span] = {"flat": 0.0, "noise": 0.25 * noise(6)[: len(ecg[span])]}.get(fault, np.nan)
    blocks = (ecg[: span.start], Gap(5), ecg[span.stop :]) if fault == "gap" else (ecg,)
    night = from_times(times_s) if fault == "list" else from_ecg(*blocks)
    assert (night.rhythm.pauses, heart_codes(night)) == ((), [])
    assert night.rhythm.mean_hr_bpm == pytest.approx(60, abs=1)


def test_a_live_monitor_knows_a_pause_as_soon_as_it_ends_and_for_ten_minutes():
    times_s, start_s = paused(4)
    ecg, monitor = ecg_of(times_s), Monitor(RATE_HZ)
    monitor.feed(ecg[during(0, start_s)])
    assert monitor.pause is None
    monitor.feed(ecg[during(start_s, start_s + 7)])
    assert monitor.pause.duration_s == pytest.approx(4, abs=0.01)
    monitor.feed(Gap(600))
    assert monitor.pause is None


@pytest.mark.parametrize("packet_s", [0.1, 0.25, 1.0])
def test_lost_packets_do_not_slow_the_rate(packet_s):
    ecg, random = ecg_of(times_of(sinus(700, 68))), np.random.default_rng(0)
    size = round(packet_s * RATE_HZ)
    packets = np.split(ecg, range(size, len(ecg), size))
    night = from_ecg(*(Gap(size / RATE_HZ) if random.random() < 0.15 else one for one in packets))
    rates = [epoch.vitals.heart_rate_bpm for epoch in night.epochs if epoch.vitals.heart_rate_bpm]
    assert night.rhythm.mean_hr_bpm == pytest.approx(68, abs=1)
    assert rates == pytest.approx([68] * len(rates), abs=4)
    assert len(rates) > 10
    assert heart_codes(night) == []


@pytest.mark.parametrize(("bpm", "codes"), [(28, ["slow_heart"]), (38, []), (95, []), (165, ["fast_heart"])])
@pytest.mark.parametrize("judged", [from_times, lambda times_s: from_ecg(ecg_of(times_s))])
def test_only_a_very_slow_or_very_fast_minute_is_a_caution(judged, bpm, codes):
    slope = np.linspace(1, 60 / bpm, 60)
    night = judged(times_of(sinus(300), slope, sinus(5 * bpm, bpm), slope[::-1], sinus(300)))
    minute = night.rhythm.slowest_minute if bpm < 60 else night.rhythm.fastest_minute
    assert minute.rate_bpm == pytest.approx(bpm, rel=0.03)
    assert heart_codes(night) == codes
    assert (night.rhythm.minutes_under_40 >= 4) == (bpm < 40)


def test_a_rate_of_36_is_a_caution_in_a_heart_that_is_otherwise_faster_and_not_in_a_fit_one():
    halved = from_times(times_of(sinus(1500, 72), sinus(200, 36), sinus(1500, 72)))
    fit = from_times(times_of(sinus(1500, 42), sinus(200, 36), sinus(1500, 42)))
    assert (heart_codes(halved), heart_codes(fit)) == (["slow_heart"], [])


@pytest.mark.parametrize("bpm", [150, 190, 230])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_sustained_tachycardia_is_a_caution_at_any_rate(bpm, is_wide):
    times_s = times_of(sinus(200), sinus(2 * bpm, bpm), 1.2, sinus(100))
    night = from_ecg(ecg_of(times_s, wide=range(200, 200 + 2 * bpm) if is_wide else ()))
    assert set(heart_codes(night)) & ({"wide_beats", "flutter"} if is_wide else {"fast_heart"})


def test_a_spell_of_fibrillation_has_its_time():
    uneven_s = np.random.default_rng(0).uniform(0.45, 1.15, 750)
    times_s = times_of(sinus(1000), uneven_s, sinus(1000))
    night = from_times(times_s)
    (spell,) = night.rhythm.irregular
    assert (spell.start_s, spell.end_s) == pytest.approx((times_s[1000], times_s[1750]), abs=30)
    assert heart_codes(night) == ["irregular_rhythm"]
    assert "S" not in night.heartbeats.labels[1040:1710]


def test_judging_a_night_again_from_its_beats_keeps_what_its_ecg_showed():
    times_s = times_of(sinus(100), 4.0, sinus(100), 0.6, 1.4, sinus(100))
    night = from_ecg(ecg_of(times_s, wide=[201]))
    again = analyze_blocks(night.blocks(), None)
    assert (night.rhythm.pause_count, night.rhythm.wide_beats) == (1, 1)
    assert again.rhythm == night.rhythm


def test_record_232_has_its_pauses_and_one_heart_rate(recordings):
    night = analyze(recordings / "mitdb" / "232")
    assert night.rhythm.pause_count in (31, 32)  # One annotated interval is 3.000 s.
    assert night.rhythm.longest_pause.duration_s == pytest.approx(5.87, abs=0.02)
    assert night.rhythm.mean_hr_bpm == pytest.approx(59.5, abs=0.5)


def test_record_207_flutters_and_its_strap_is_not_blamed(recordings):
    night = analyze(recordings / "mitdb" / "207")
    longest = max(night.rhythm.flutter, key=lambda spell: spell.duration_s)
    assert (longest.start_s, longest.end_s) == pytest.approx((1541, 1639), abs=15)
    assert heart_codes(night)[0] == "flutter"
    assert night.rhythm.pauses == ()
    assert night.epochs[53].reason == night.epochs[52].reason == FLUTTER


@pytest.mark.parametrize(("record", "is_the_heart"), [("svdb/865", True), ("nstdb/em", False)])
def test_a_clean_wide_tachycardia_is_not_blamed_on_the_strap_and_movement_is(
    recordings, record, is_the_heart
):
    ecg, rate_hz = read_signal(recordings / record, 1)
    monitor, faults, reasons = Monitor(rate_hz), [], []
    for block in np.array_split(ecg, 900):
        reasons += [event.reason for event in monitor.feed(block) if isinstance(event, Epoch)]
        faults += filter(None, [monitor.fault])
    assert faults.count(UNUSUAL_BEATS) / len(faults) == pytest.approx(float(is_the_heart), abs=0.05)
    assert (UNUSUAL_BEATS in reasons, "noisy signal" in reasons) == (is_the_heart, not is_the_heart)


def test_an_afdb_record_is_read_from_its_beats_and_not_its_rhythm_notes(recordings):
    night = analyze(recordings / "afdb" / "04043")
    assert "irregular_rhythm" in heart_codes(night)
