import gc
import math
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor import EarlyVerdict, InputError, Monitor, analyze_beats, load_model
from monitor.config import WindowSettings
from monitor.events import Beat, Beats, Epoch, Gap, Samples
from monitor.hrv import EpochRing
from monitor.night import analyze_blocks
from monitor.training.scored_nights import collect_features
from tests.hrv.rhythms import sinus

RATE_HZ = 128.3
DURATION_S = 780
SLEEPER = simulate_sleeper(DURATION_S, seed=1)
cuts = st.lists(st.floats(0, 1), max_size=40)


@cache
def ecg():
    return np.concatenate(list(synthesize_ecg(SLEEPER.beat_times_s, RATE_HZ, DURATION_S)))


def pieces(values, shares):
    return np.split(values, sorted(int(share * len(values)) for share in shares))


def events_of(blocks, rate_hz=RATE_HZ):
    monitor = Monitor(rate_hz, early=True)
    return [event for block in blocks for event in monitor.feed(block)] + monitor.finish()


def epochs_in(events):
    return [event for event in events if isinstance(event, Epoch)]


def early_in(events):
    return [event for event in events if isinstance(event, EarlyVerdict)]


def troubled(shares):
    """Return blocks of ECG with missing samples, then a dropout, then ECG at a rate that has drifted."""
    first, second = ecg()[:50_000].copy(), ecg()[50_000:]
    first[9000:9700] = np.nan
    later = [Samples(piece, RATE_HZ * 1.01) for piece in pieces(second, shares)]
    return [*pieces(first, shares), Gap(47.3), *later]


@cache
def troubled_events():
    return events_of(troubled([]))


@cache
def whole_events():
    return events_of([ecg()])


@given(cuts)
def test_block_size_never_changes_the_events(shares):
    assert sum(epoch.score is not None for epoch in epochs_in(troubled_events())) > 20
    assert events_of(troubled(shares)) == troubled_events()


def test_one_sample_at_a_time_gives_the_same_events():
    values = ecg()[: int(275 * RATE_HZ)]
    assert events_of(values[:, None]) == events_of([values])


@given(cuts)
def test_block_size_never_changes_the_events_of_beats(shares):
    monitor = Monitor(None, early=True)
    events = [event for piece in pieces(SLEEPER.beat_times_s, shares) for event in monitor.feed_beats(piece)]
    whole = Beats(SLEEPER.beat_times_s, SLEEPER.beat_times_s[-1])
    assert events + monitor.finish() == events_of([whole], None)


@pytest.mark.parametrize(("verdicts_in", "horizon_s"), [(epochs_in, 213), (early_in, 3)])
@given(st.integers(2, 16), st.sampled_from(["noise", "flat", "reversed", "nothing"]))
def test_later_samples_never_change_a_verdict(verdicts_in, horizon_s, index, future):
    known = ecg()[: int((30 * (index + 1) + horizon_s) * RATE_HZ)]
    futures = {
        "noise": np.random.default_rng(index).normal(0, 50, 9000),
        "flat": np.zeros(9000),
        "reversed": ecg()[:-9000:-1],
        "nothing": np.empty(0),
    }
    expected = verdicts_in(whole_events())[: index + 1]
    assert verdicts_in(events_of([np.concatenate([known, futures[future]])]))[: index + 1] == expected


@given(st.integers(6, 20), st.lists(st.floats(0, 3), max_size=50))
def test_no_beat_after_its_epoch_changes_an_early_verdict(count, later_rr_s):
    times_s = SLEEPER.beat_times_s
    changed_s = np.concatenate([times_s[times_s < 30 * count], 30 * count + np.cumsum(later_rr_s)])
    expected = early_in(events_of([Beats(times_s, DURATION_S)], None))[:count]
    assert expected[-1].score is not None
    assert early_in(events_of([Beats(changed_s, DURATION_S)], None))[:count] == expected


@pytest.mark.parametrize("recipe", ["rhythm", "paper"])
@pytest.mark.parametrize("signal", ["ecg", "beats"])
def test_each_early_verdict_comes_within_3_s_of_its_epochs_end(signal, recipe):
    monitor, delays_s = Monitor(RATE_HZ, load_model(recipe=recipe), early=True), []
    beats = [Beats(np.array([time_s]), time_s) for time_s in SLEEPER.beat_times_s]
    for block in np.array_split(ecg(), 4 * DURATION_S) if signal == "ecg" else beats:
        delays_s += [monitor.time_s - verdict.start_s - 30 for verdict in early_in(monitor.feed(block))]
    assert len(delays_s) == 25
    assert 0 <= min(delays_s) <= max(delays_s) <= 3


def test_early_verdicts_come_only_when_asked_for_and_change_nothing_else():
    monitor = Monitor(RATE_HZ)
    events = [event for block in troubled([]) for event in monitor.feed(block)] + monitor.finish()
    assert events == [event for event in troubled_events() if not isinstance(event, EarlyVerdict)]


def test_a_ring_that_closes_one_epoch_at_a_time_gives_the_engines_features():
    spec, times_s = load_model().spec, SLEEPER.beat_times_s
    ring, windows = EpochRing(spec), []
    for end_s in range(30, DURATION_S + 1, 30):
        own_s = times_s[(times_s >= end_s - 30) & (times_s < end_s)]
        ring.add(own_s, np.ones(len(own_s)))
        windows.append(ring.close_epoch(None, None, float(end_s)))
    rows = np.array([window.features for window in windows[spec.epochs_ahead :]], np.float32)
    assert len(rows) == 19
    assert np.array_equal(rows, collect_features([Beats(times_s, DURATION_S)], spec)[:19])


def test_early_verdicts_mostly_foretell_the_delayed_ones():
    events = events_of([Beats(simulate_sleeper(7200).beat_times_s, 7200)], None)
    assert {verdict.label for verdict in early_in(events)[5:]} == {"apnea", "normal"}
    assert (
        np.mean([a.label == b.label for a, b in zip(early_in(events), epochs_in(events), strict=True)]) > 0.85
    )


@pytest.mark.parametrize(
    ("blocks", "reason"),
    [
        ([Beats(sinus(140), 140)], "too little signal around it"),
        ([Beats(sinus(600), 600), Gap(30, "lead off")], "lead off"),
        ([Beats(np.arange(0, 600, 0.8), 600)], "fixed heart rate, as if paced"),
        ([Beats(np.cumsum(np.random.default_rng(0).uniform(0.4, 1.1, 700)), 0)], "irregular rhythm"),
    ],
)
def test_an_early_verdict_is_unknown_where_that_can_be_known(blocks, reason):
    last = early_in(events_of(blocks, None))[-1]
    assert (last.label, last.score, last.reason) == ("unknown", None, reason)


def test_a_verdict_uses_its_whole_horizon_and_no_beat_beyond():
    times_s = sinus(900)

    def score_with_beats_moved_after(from_s):
        return analyze_beats(times_s + 0.08 * (times_s >= from_s)).epochs[9].score

    assert score_with_beats_moved_after(300 + 210) == analyze_beats(times_s).epochs[9].score
    assert score_with_beats_moved_after(300 + 190) != analyze_beats(times_s).epochs[9].score


def test_each_verdict_comes_within_213_s_of_its_epochs_end():
    monitor, delays_s = Monitor(RATE_HZ), []
    for block in np.array_split(ecg(), 4 * DURATION_S):
        delays_s += [monitor.time_s - epoch.start_s - 30 for epoch in epochs_in(monitor.feed(block))]
    assert len(delays_s) == 18
    assert 210 <= min(delays_s) <= max(delays_s) <= 213


@pytest.mark.parametrize(
    ("window", "delay_s"), [(WindowSettings(delay_epochs=0), 120), (WindowSettings(60, 5, 1), 180)]
)
def test_the_window_settings_move_the_verdicts(window, delay_s):
    monitor = Monitor(None, load_model().with_window(window))
    due_s = window.epoch_s + delay_s
    assert epochs_in(monitor.feed(Beats(sinus(due_s - 1), due_s - 0.5))) == []
    (epoch,) = epochs_in(monitor.feed(Beats(np.empty(0), due_s)))
    assert (epoch.start_s, epoch.duration_s) == (0, window.epoch_s)


@given(st.lists(st.tuples(st.sampled_from(["ecg", "beats", "gap"]), st.floats(0, 100)), max_size=8))
def test_any_mix_of_blocks_has_one_epoch_for_every_30_s(parts):
    monitor, events, expected_s = Monitor(None, early=True), [], 0.0
    for kind, duration_s in parts:
        if kind == "ecg":
            block = Samples(ecg()[: int(duration_s * RATE_HZ)], RATE_HZ)
            duration_s = len(block.values) / RATE_HZ
        elif kind == "beats":
            block = Beats(monitor.time_s + np.arange(0.5, duration_s, 0.9), monitor.time_s + duration_s)
        else:
            block = Gap(duration_s)
        events += monitor.feed(block)
        expected_s += duration_s
    events += monitor.finish()
    assert monitor.time_s == pytest.approx(expected_s, abs=1e-4)
    assert [epoch.start_s for epoch in epochs_in(events)] == [
        30 * i for i in range(math.ceil(monitor.time_s / 30))
    ]
    assert [(v.start_s, v.duration_s) for v in early_in(events)] == [
        (epoch.start_s, epoch.duration_s) for epoch in epochs_in(events)
    ]
    beats_s = [event.time_s for event in events if isinstance(event, Beat)]
    assert beats_s == sorted(beats_s)


def test_a_two_hour_dropout_keeps_its_time_and_its_reason():
    night = analyze_blocks([ecg(), Gap(3600, "lead off"), Gap(3600, "lead off"), ecg()], RATE_HZ)
    assert night.duration_s == pytest.approx(2 * DURATION_S + 7200, abs=0.02)
    assert {epoch.reason for epoch in night.epochs[26:266]} == {"lead off"}
    assert night.assessed_min == pytest.approx(26, abs=0.01)
    assert len(night.gaps) == 1
    after_s = night.heartbeats.times_s[night.heartbeats.times_s > 7000] - 7200 - DURATION_S
    assert np.abs(after_s[5:-5, None] - SLEEPER.beat_times_s).min(axis=1).max() < 0.03


def test_a_stream_that_ends_in_a_gap_blames_the_gap_to_the_last():
    night = analyze_blocks([ecg()[: int(304 * RATE_HZ)], Gap(600, "cable out")], RATE_HZ)
    assert {epoch.reason for epoch in night.epochs[11:]} == {"cable out"}


def test_a_night_judged_again_from_its_beats_has_the_same_verdicts():
    night = analyze_blocks(troubled([]), RATE_HZ)
    again = analyze_blocks(night.blocks(), None)
    assert [(e.label, e.score) for e in again.epochs] == [(e.label, e.score) for e in night.epochs]
    assert np.isfinite(night.heartbeats.amplitude).mean() > 0.95


def test_the_vitals_follow_the_heart_and_go_blank_when_it_cannot_be_seen():
    monitor = Monitor(None)
    monitor.feed_beats(np.cumsum([0.73, 0.77] * 40))
    assert monitor.vitals.heart_rate_bpm == pytest.approx(80, abs=0.3)
    assert monitor.vitals.rmssd_ms == pytest.approx(40)
    assert monitor.fault is None
    monitor.feed(Gap(6, "lead off"))
    assert (monitor.vitals.heart_rate_bpm, monitor.fault) == (None, "lead off")


def test_a_flat_line_is_named():
    monitor = Monitor(250)
    events = monitor.feed(np.zeros(250 * 300))
    assert monitor.fault == "flat line"
    assert {epoch.reason for epoch in epochs_in(events + monitor.finish())} == {"flat line"}


def test_memory_stays_fixed_even_under_a_flood_of_beats():
    monitor, times_s = Monitor(None), sinus(900)
    monitor.feed_beats(times_s)
    tracemalloc.start()
    for start_s in range(900, 9000, 900):
        monitor.feed_beats(start_s + times_s)
    monitor.feed_beats(np.linspace(9000, 9010, 30_000))
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000


def test_a_verdict_agrees_with_its_score_and_probability():
    epochs = analyze_beats(simulate_sleeper(3600).beat_times_s).epochs
    assert {epoch.label for epoch in epochs} == {"apnea", "normal"}
    assert all((e.label == "apnea") == (e.score > 0) == (e.probability > 0.5) for e in epochs)


@pytest.mark.parametrize(
    ("times_s", "advice"),
    [
        ([1, 3, 2], "must rise"),
        ([-1, 0, 1], "must rise"),
        ([0.8, 0.82, 0.79], "running sum"),
        ([1, np.nan, 3], "NaN"),
        ([1, 2, np.inf], "infinite"),
        ([1, 2, 3, 4, 1e9], "jumps ahead"),
        (1.7e9 + np.arange(9), "from the start of the recording"),
        (np.arange(100) * 850, "in seconds"),
        ([[1, 2], [3, 4]], "one-dimensional"),
        (["one"], "must be numbers"),
    ],
)
def test_impossible_beat_times_are_refused(times_s, advice):
    with pytest.raises(InputError, match=advice):
        analyze_beats(times_s)


@pytest.mark.parametrize(
    "block",
    [
        Gap(-1),
        Gap(math.nan),
        Gap(math.inf),
        Beats(np.array([1.0]), 500),
        np.zeros(9),
        Samples(np.zeros(9), 0),
    ],
)
def test_a_refused_block_leaves_the_monitor_as_it_was(block):
    times_s, monitor = sinus(400), Monitor(None)
    events = monitor.feed_beats(times_s[:200])
    with pytest.raises(InputError):
        monitor.feed(block)
    events += monitor.feed_beats(times_s[200:]) + monitor.finish()
    assert tuple(epochs_in(events)) == analyze_beats(times_s).epochs


def test_no_beats_make_an_empty_night():
    night = analyze_beats([])
    assert (night.epochs, night.duration_s, night.median_hr_bpm, night.ahi) == ((), 0, None, None)


def test_a_finished_monitor_takes_no_more():
    monitor = Monitor(100)
    assert monitor.finish() == monitor.finish() == []
    with pytest.raises(InputError, match="finished"):
        monitor.feed([0.0])
