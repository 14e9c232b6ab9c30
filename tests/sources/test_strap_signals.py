"""A strap's two signals on one timeline, on a made-up clock."""

import numpy as np
import pytest

from monitor.sources.wire.straps import ECG_FRAME, StrapDecoder
from tests.sources import heart
from tests.sources.heart import notifications
from tests.sources.playing import play

UNDATED_S = 1 + heart.RR_DELAY_S  # A notification does not say when in the last second its beats came.


def test_the_real_h10_capture_gives_its_known_figures(h10_capture):
    frames = [(n * heart.FRAME_S, ECG_FRAME + data) for n, data in enumerate(h10_capture)]
    stream = play(frames, decoder=StrapDecoder())
    assert (len(frames), len(stream.samples), stream.samples.sum(), stream.gaps) == (52, 3796, 1_797_269, [])
    assert stream.rates_hz[-1] == pytest.approx(130.146, abs=0.001)
    night = stream.night()
    assert (night.beats, round(night.median_hr_bpm)) == (29, 60)


@pytest.mark.parametrize("true_rate_hz", [127.4, 132.6])
def test_an_h10_keeps_time_through_a_lost_frame_and_a_reset_of_its_clock(true_rate_hz):
    ends_s = 73 * np.arange(1, 1001) / true_rate_hz
    frames = [
        (end_s, ECG_FRAME + heart.frame(end_s + 6e8 * (n < 600), range(-36, 37)))
        for n, end_s in enumerate(ends_s)
        if n != 300
    ]
    stream = play(frames, decoder=StrapDecoder())
    assert list(stream.samples[:73]) == list(range(-36, 37))
    assert stream.rates_hz[-1] == pytest.approx(true_rate_hz, abs=0.01)
    assert stream.duration_s == pytest.approx(ends_s[-1], abs=0.1)
    assert (len(stream.samples), stream.link.lost) == (999 * 73, pytest.approx(73, abs=5))


@pytest.mark.parametrize("first_frame_s", np.arange(30, 36, heart.FRAME_S).round(1))
def test_the_ecg_takes_over_from_the_intervals_within_two_beats(first_frame_s):
    stream = play(notifications(70, [(first_frame_s, 70)]), decoder=StrapDecoder())
    numbers = heart.assert_true_to_the_heart(stream.night(), within_s=UNDATED_S)
    assert heart.BEATS_S[numbers[0]] < 3
    assert np.diff(numbers).max() <= 3
    assert len(stream.samples) / heart.RATE_HZ == pytest.approx(70 - first_frame_s, abs=1.5)
    assert (stream.link.lost, stream.link.dropped) == (0, 0)


@pytest.mark.parametrize("first_frame_s", np.arange(3.2, 8, heart.FRAME_S).round(1))
def test_an_ecg_that_comes_at_once_repeats_no_beat(first_frame_s):
    stream = play(notifications(40, [(first_frame_s, 40)]), decoder=StrapDecoder())
    last_interval = heart.BEATS_S.searchsorted(int(first_frame_s - 0.3) - heart.RR_DELAY_S) - 1
    assert heart.true_beats(stream.night().heartbeats.times_s[len(stream.beats_s) :])[0] > last_interval


def test_frames_that_were_held_up_do_not_tell_of_the_same_time_again():
    stream = play(notifications(90, [(4, 90)], released_s=34.5), decoder=StrapDecoder())
    numbers = heart.assert_true_to_the_heart(stream.night(), within_s=UNDATED_S)
    assert np.diff(numbers).max() <= 3


def test_time_stays_true_while_the_ecg_comes_and_goes_for_half_an_hour():
    edges_s = 20 + np.cumsum(np.random.default_rng(0).uniform(20, 70, 38))
    stream = play(notifications(1800, edges_s.reshape(-1, 2)), decoder=StrapDecoder())
    numbers = heart.assert_true_to_the_heart(stream.night(), within_s=3)
    assert np.diff(numbers).max() <= 7
    assert {reason for _, _, reason in stream.gaps} == {"change between RR and ECG"}
    assert stream.night().assessed_min > 29


def test_a_few_lost_frames_are_a_hole_in_the_ecg_and_no_change_of_signal():
    stream = play(notifications(90, [(10, 50), (53, 90)]), decoder=StrapDecoder())
    assert stream.beats_s[-1] < 10
    start_s, end_s, reason = stream.gaps[-1]
    assert (end_s - start_s, reason) == (pytest.approx(3, abs=heart.FRAME_S), "data lost")
