import numpy as np
import pytest

from monitor import Monitor, analyze, analyze_beats
from monitor.events import Beats, Epoch, Gap
from monitor.night import analyze_blocks
from tests.ecg.signals import RATE_HZ, draw, rhythm
from tests.hrv.rhythms import beats_from, sinus

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("rr_s", "reason"),
    [
        pytest.param(RNG.uniform(0.45, 1.1, 800), "irregular rhythm", id="fibrillation"),
        pytest.param([0.6, 1.25] * 320, "many early or extra beats", id="bigeminy"),
        pytest.param([0.95, 0.6, 1.3] * 210, "many early or extra beats", id="trigeminy"),
        pytest.param([60 / 70] * 700, "fixed heart rate, as if paced", id="paced"),
        pytest.param(np.diff(np.arange(700) + RNG.normal(0, 0.008, 700)), "fixed heart rate, as if paced"),
        pytest.param(np.diff(np.round(np.arange(700) * 0.8525, 2)), "fixed heart rate, as if paced"),
        pytest.param(
            np.diff(0.6 * np.arange(999) + RNG.normal(0, 0.025, 999)),
            "fixed heart rate, as if paced",
            id="paced and roughly timed",
        ),
        pytest.param([5.0] * 120, "too few beats", id="hardly a beat"),
    ],
)
def test_a_rhythm_that_says_nothing_about_breathing_is_unknown(rr_s, reason):
    night = analyze_beats(np.cumsum(rr_s))
    assert {(epoch.label, epoch.reason) for epoch in night.epochs[1:-1]} == {("unknown", reason)}
    assert all(epoch.score is None and epoch.probability is None for epoch in night.epochs[1:-1])


@pytest.mark.parametrize("depth", [0.025, 0.12], ids=["steady", "young and deep"])
def test_a_heart_that_follows_the_breath_is_neither_paced_nor_irregular(depth):
    times_s = beats_from(lambda t: 1 + depth * np.sin(2 * np.pi * 0.24 * t), 600, 0.002)
    assert {epoch.reason for epoch in analyze_beats(times_s).epochs} == {None}


@pytest.mark.parametrize("beats_a_breath", [3, 4, 5, 6, 7, 8, 9])
def test_a_steady_heart_with_uneven_breaths_is_not_paced(beats_a_breath):
    rng, beat = np.random.default_rng(2), np.arange(750)
    swing = 0.022 * np.sin(2 * np.pi * beat / beats_a_breath) + rng.normal(0, 0.011, len(beat))
    rr_s = 0.8 * (1 + swing + 0.005 * np.sin(beat / 12))
    assert {epoch.reason for epoch in analyze_beats(np.cumsum(rr_s)).epochs} == {None}


def test_a_quiet_spell_of_sinus_rhythm_is_not_paced_and_a_spell_of_pacing_is():
    def reasons(rr_s):
        return {epoch.reason for epoch in analyze_beats(np.cumsum(rr_s)).epochs}

    beat = np.arange(750)
    sinus_s = 1.2 + 0.009 * np.sin(beat / 40) + np.random.default_rng(0).normal(0, 0.018, len(beat))
    assert reasons(sinus_s) == {None}
    assert "fixed heart rate, as if paced" in reasons([*sinus_s, *[1.25] * 150, *sinus_s])


@pytest.mark.parametrize("name", ["userfiles-4/quiet_sinus_rr.txt", "mitdb/232"])
def test_a_slow_heart_with_little_drift_is_never_called_paced(recordings, name):
    reasons = {epoch.reason for epoch in analyze(recordings / name).epochs}
    assert None in reasons
    assert "fixed heart rate, as if paced" not in reasons


def test_a_real_steady_heart_is_not_paced_and_a_real_pacemaker_is(recordings):
    """Both records swing by 3 % every seven beats or so, but only the unpaced heart also drifts."""
    steady, paced = (analyze(recordings / "mitdb" / name).epochs for name in ("100", "102"))
    assert {epoch.reason for epoch in steady} == {None}
    assert np.mean([epoch.reason == "fixed heart rate, as if paced" for epoch in paced]) > 0.5


@pytest.mark.parametrize("from_ecg", [True, False], ids=["ECG", "beats"])
@pytest.mark.parametrize(
    ("bpm", "reason"),
    [
        (18, "heart rate too slow, under 30"),
        (28, "heart rate too slow, under 30"),
        (220, "heart rate too fast, over 200"),
        (240, "heart rate too fast, over 200"),
    ],
)
def test_a_heart_too_slow_or_too_fast_to_judge_is_named(bpm, reason, from_ecg):
    beats_s, monitor = rhythm(305, bpm), Monitor(RATE_HZ)
    ecg = draw(beats_s, 305, T=(0.27 * (60 / bpm) ** 0.4, 0.03, 0.25))
    events = monitor.feed(ecg if from_ecg else Beats(beats_s, 305))
    assert monitor.fault == reason
    assert {event.reason for event in events + monitor.finish() if isinstance(event, Epoch)} == {reason}


@pytest.mark.parametrize(
    ("block", "fault"), [(Gap(6, "lead off"), "lead off"), (Beats([], 72), "no heartbeat")]
)
def test_a_slow_heart_is_not_blamed_once_its_beats_stop(block, fault):
    monitor = Monitor(None)
    monitor.feed(Beats(rhythm(60, 28), 60))
    monitor.feed(block)
    assert monitor.fault == fault


def test_the_rate_is_not_blamed_for_noise_or_for_lost_beats():
    fast_s, times_s = rhythm(600, 220), sinus(3600)
    noisy = analyze_blocks([Beats(fast_s, 600, np.full(len(fast_s), 0.3))], None)
    sparse = analyze_beats(times_s[np.random.default_rng(1).random(len(times_s)) > 0.4])
    assert not any("heart rate too" in (epoch.reason or "") for epoch in noisy.epochs + sparse.epochs)


def test_a_quarter_of_the_beats_can_go_missing():
    times_s = sinus(900)
    night = analyze_beats(times_s[np.random.default_rng(1).random(len(times_s)) > 0.25])
    assert night.assessed_min > 14


def test_beats_that_may_be_noise_give_no_verdict_and_no_heart_rate():
    times_s = sinus(600)
    night = analyze_blocks([Beats(times_s, 600, np.full(len(times_s), 0.3))], None)
    assert {(epoch.reason, epoch.vitals.heart_rate_bpm) for epoch in night.epochs} == {("poor signal", None)}
    assert night.median_hr_bpm is None


@pytest.mark.parametrize("duration_s", [10, 30, 140])
def test_a_recording_too_short_to_judge_is_never_normal(duration_s):
    night = analyze_beats(sinus(duration_s))
    assert {epoch.label for epoch in night.epochs} == {"unknown"}
    assert night.median_hr_bpm == pytest.approx(60, abs=2)
