"""The faults that users of other detectors report."""

import numpy as np
import pytest

from monitor.ecg import GOOD_QUALITY, FrontEnd, detect_beats
from monitor.evaluation.protocols.beats import count_matches
from tests.ecg.signals import RATE_HZ, assert_beats, draw, during, follow, hum, noise, outside, rhythm

BEATS_S = rhythm(120)
ECG = draw(BEATS_S, 120)
RECOVERY_S = 5


def assert_recovers(ecg, from_s, until_s):
    found_s, end_s = detect_beats(ecg, RATE_HZ), until_s + RECOVERY_S
    assert_beats(outside(found_s, from_s, end_s), outside(BEATS_S, from_s, end_s))


def test_upside_down_lead_gives_the_same_beats():
    assert_beats(detect_beats(-ECG, RATE_HZ), BEATS_S)
    assert np.array_equal(detect_beats(-ECG, RATE_HZ), detect_beats(ECG, RATE_HZ))


def test_a_strap_turned_over_in_the_night_keeps_its_beats_on_the_r_wave():
    ecg = ECG.copy()
    ecg[during(60, 120)] *= -1
    assert_recovers(ecg, 60, 60)


@pytest.mark.parametrize("swing", [0.1, 0.3])
@pytest.mark.parametrize("phase", [0, 2, 4])
def test_r_and_s_of_similar_size_keep_one_fiducial_point(swing, phase):
    breath = swing * np.sin(BEATS_S * 1.5 + phase)
    ecg = draw(BEATS_S, 120, Q=(0, 1, 0), R=(0, 0.011, 1 + breath), S=(0.035, 0.011, -1 + breath))
    found_s = detect_beats(ecg, RATE_HZ)
    # A hop from R to S would be 35 ms.
    np.testing.assert_allclose(np.diff(found_s), np.diff(BEATS_S), rtol=0, atol=0.004)


def test_a_notched_r_wave_keeps_one_fiducial_point():
    breath = 0.15 * np.sin(BEATS_S * 1.5)
    ecg = draw(BEATS_S, 120, R=(0, 0.011, 1 + breath), S=(0.05, 0.011, 1 - breath))
    np.testing.assert_allclose(np.diff(detect_beats(ecg, RATE_HZ)), np.diff(BEATS_S), rtol=0, atol=0.004)


@pytest.mark.parametrize("t_wave", [(0.27, 0.05, 2), (0.25, 0.03, 1.5), (0.3, 0.04, -2), (0.42, 0.04, 1.5)])
def test_tall_t_waves_give_one_beat_per_cycle(t_wave):
    assert_beats(detect_beats(draw(BEATS_S, 120, T=t_wave), RATE_HZ), BEATS_S)


def test_a_tall_early_p_wave_is_not_a_beat():
    assert_beats(detect_beats(draw(BEATS_S, 120, P=(-0.3, 0.025, 0.4)), RATE_HZ), BEATS_S)


@pytest.mark.parametrize("level_mv", [0, 0.01, 1, 100])
def test_a_flat_or_noisy_first_minute_is_forgotten(level_mv):
    ecg = ECG.copy()
    ecg[during(0, 60)] = level_mv * noise(60)
    assert_recovers(ecg, 0, 60)
    assert detect_beats(ecg, RATE_HZ)[0] > 60


@pytest.mark.parametrize("height_mv", [20, 1e4, -1e9])
@pytest.mark.parametrize("at_s", [0, 1, 60])
def test_one_huge_spike_is_forgotten(height_mv, at_s):
    ecg = ECG.copy()
    ecg[during(at_s, at_s + 0.02)] = height_mv
    assert_recovers(ecg, at_s - 1, at_s)


@pytest.mark.parametrize("gain", [10, 0.1, 1000, 0.001])
def test_a_sudden_change_of_gain_is_followed(gain):
    ecg = ECG.copy()
    ecg[during(60, 120)] *= gain
    assert_recovers(ecg, 59, 60)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
def test_missing_samples_are_a_gap(missing):
    ecg = ECG.copy()
    ecg[during(40, 50)] = missing
    ecg[during(50, 120)] += 300  # The electrode came back at another potential.
    assert_beats(detect_beats(ecg, RATE_HZ), outside(BEATS_S, 40, 50))


def test_scattered_missing_samples_lose_no_beat():
    ecg = np.where(noise(120, seed=1) > 2, np.nan, ECG)
    assert_beats(detect_beats(ecg, RATE_HZ), BEATS_S, within_s=0.005)


def test_hours_of_noise_give_no_good_beat_and_do_no_harm():
    front_end = FrontEnd(RATE_HZ)
    times_s, quality = follow(front_end, ECG, *(0.2 * noise(3600, seed=hour) for hour in range(3)), ECG)
    in_noise = (times_s > 120) & (times_s < 10_920)
    assert in_noise.sum() < 50
    assert (quality[in_noise] < GOOD_QUALITY).all()
    assert_beats(times_s[times_s > 10_925] - 10_920, BEATS_S[BEATS_S > 5])


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [130, 250, 1000])
def test_mains_hum_alone_gives_no_beat_and_is_named(mains_hz, rate_hz):
    front_end = FrontEnd(rate_hz)
    assert follow(front_end, hum(60, mains_hz, rate_hz) + 0.01 * noise(60, rate_hz)).size == 0
    assert front_end.take_fault() == "mains hum"


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [50, 81, 100, 120, 360])
def test_hum_gives_no_beat_however_it_is_aliased(mains_hz, rate_hz):
    assert detect_beats(hum(120, mains_hz, rate_hz), rate_hz).size == 0


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_beats_are_found_under_hum_five_times_their_size(mains_hz):
    front_end = FrontEnd(RATE_HZ)
    assert_beats(follow(front_end, ECG + 5 * hum(120, mains_hz))[0], BEATS_S)
    assert front_end.take_fault() is None


@pytest.mark.parametrize("flicker", [0, 1])
@pytest.mark.parametrize("level", [0, 0.1, 1023, -8e6])
def test_a_flat_line_gives_no_beat_and_is_named(level, flicker):
    front_end = FrontEnd(360)
    assert follow(front_end, level + flicker * (noise(60, 360) > 2.7)).size == 0
    assert front_end.take_fault() == "flat line"


@pytest.mark.parametrize("rest", [hum(60), np.zeros(60 * RATE_HZ), 0.01 * noise(60)])
def test_beats_stop_when_the_heart_signal_does(rest):
    found_s = detect_beats(np.concatenate([ECG, rest]), RATE_HZ)
    assert_beats(outside(found_s, 119.9, 120.1), BEATS_S)


def test_wandering_baseline_does_not_move_the_beats():
    wander = 5 * np.sin(2 * np.pi * 0.3 * np.arange(len(ECG)) / RATE_HZ)
    assert_beats(detect_beats(ECG + wander, RATE_HZ), BEATS_S)


def test_a_clipped_r_wave_is_still_a_beat():
    assert_beats(detect_beats(np.minimum(ECG, 0.5), RATE_HZ), BEATS_S)


def test_a_faint_beat_is_found_by_searching_back():
    height = np.where(np.arange(len(BEATS_S)) % 10 == 9, 0.2, 1)
    ecg = draw(BEATS_S, 120, Q=(0, 1, 0), R=(0, 0.011, height), S=(0, 1, 0), noise_mv=0.003)
    assert_beats(detect_beats(ecg, RATE_HZ), BEATS_S)


@pytest.mark.parametrize("bpm", [50, 70, 120])
def test_beats_too_faint_to_stand_out_alone_are_found_by_their_rhythm(bpm):
    beats_s, matched, found = rhythm(30, bpm), 0, 0
    for seed in range(10):
        found_s = detect_beats(draw(beats_s, 30) + 0.35 * noise(30, seed=seed), RATE_HZ)
        matched, found = matched + count_matches(found_s, beats_s), found + len(found_s)
    assert matched > 0.85 * max(found, 10 * len(beats_s))


def test_a_pause_with_blocked_p_waves_is_left_empty():
    beating = (BEATS_S < 60) | (BEATS_S > 68)
    ecg = draw(BEATS_S[beating], 120) + draw(BEATS_S[~beating] - 0.17, 120, **only_r(0.025, 0.12))
    assert_beats(detect_beats(ecg, RATE_HZ), BEATS_S[beating])


@pytest.mark.parametrize("height_mv", [-1.5, 4])
def test_bigeminy_keeps_both_kinds_of_beat_at_good_quality(height_mv):
    normal_s = rhythm(120, 35)
    ectopic_s = normal_s[:-1] + 0.55
    ecg = draw(normal_s, 120) + draw(ectopic_s, 120, **only_r(0.025, height_mv))
    times_s, quality = follow(FrontEnd(RATE_HZ), ecg)
    true_s = np.sort([*normal_s, *ectopic_s])
    assert_beats(times_s[times_s > RECOVERY_S], true_s[true_s > RECOVERY_S], within_s=0.06)
    assert (quality[times_s > RECOVERY_S] >= GOOD_QUALITY).all()


def only_r(width_s, height_mv):
    return {**dict.fromkeys("PQST", (0, 1, 0)), "R": (0, width_s, height_mv)}
