"""Each beat's label, from its shape and its timing."""

import pickle

import numpy as np
import pytest

from monitor import BeatLabels, Monitor, analyze
from monitor.arrhythmia.networks import bundled_networks
from monitor.evaluation.datasets.arrhythmia_records import annotated_beats, read_reference
from monitor.evaluation.datasets.ecg_records import read_signal
from monitor.evaluation.protocols.heart_rhythm import classes_of
from monitor.events import Gap
from monitor.night import analyze_blocks
from tests.arrhythmia.hearts import ecg_of, from_ecg, from_times, heart_codes, places, sinus, times_of
from tests.ecg.signals import RATE_HZ, during

# Beat 100 is early and narrow. Beat 202 is early and wide, and a full wait follows it.
ECTOPIC_S = times_of(sinus(100), 0.6, 1.1, sinus(100), 0.6, 1.4, sinus(100))


@pytest.mark.parametrize("gain", [1, -1, 1000])
def test_an_early_beat_and_a_wide_one_are_told_apart_on_any_lead(gain):
    night = from_ecg(gain * ecg_of(ECTOPIC_S, wide=[202]))
    assert (places(night, "S"), places(night, "V"), len(places(night, "N"))) == ([100], [202], 302)
    assert (night.rhythm.early_beats, night.rhythm.wide_beats, heart_codes(night)) == (1, 1, [])


def test_intervals_alone_show_timing_and_never_a_wide_beat():
    night = from_times(ECTOPIC_S)
    assert (places(night, "S"), places(night, "V"), night.rhythm.from_ecg) == ([100, 202], [], False)


def test_the_swings_of_breathing_and_apnea_hold_no_early_beat():
    beats = np.arange(1200)
    night = from_times(times_of(1 + 0.08 * np.sin(1.3 * beats) + 0.25 * np.sin(2 * np.pi * beats / 50)))
    assert (night.rhythm.early_beats, night.rhythm.irregular) == (0, ())


def test_a_run_of_wide_beats_has_its_time_and_rate_and_a_caution():
    times_s = times_of(sinus(150), [0.6], [0.4] * 5, 1.4, sinus(100))
    night = from_ecg(ecg_of(times_s, wide=range(150, 156)))
    (run,) = night.rhythm.wide_runs
    assert (run.beats, round(run.rate_bpm), heart_codes(night)) == (6, 150, ["wide_beats"])
    assert run.start_s == pytest.approx(times_s[150], abs=0.05)


def test_bigeminy_is_half_wide_beats():
    times_s = times_of(sinus(60), np.tile([0.6, 1.4], 150))
    night = from_ecg(ecg_of(times_s, wide=range(60, 360, 2)))
    assert places(night, "V") == list(range(60, 360, 2))
    assert "wide_beats" in heart_codes(night)
    assert night.rhythm.mean_hr_bpm == pytest.approx(60, abs=0.2)


def test_a_sudden_narrow_tachycardia_is_a_run_but_a_fast_heart_after_lost_time_is_not():
    night = from_times(times_of(sinus(200), [0.42] * 100, 1.2, sinus(200)))
    assert [(run.beats, round(run.rate_bpm)) for run in night.rhythm.early_runs] == [(100, 143)]
    assert heart_codes(night) == ["fast_heart"]
    night = from_times(times_of(sinus(200), 45, 0.5, 0.4, np.linspace(0.42, 0.9, 300)))
    assert night.rhythm.early_runs == ()


def test_movement_is_not_taken_for_a_run_of_wide_beats(recordings):
    artefacts = read_signal(recordings / "nstdb" / "em", 1)[0][325_000:]  # The half that was not fitted on.
    ecg, rate_hz = read_signal(recordings / "mitdb" / "121")
    for start_s in range(60, 880, 30):
        span = during(start_s, start_s + 8, rate_hz)
        ecg[span] += artefacts[span] - artefacts[span].mean()
    night = analyze_blocks([ecg], rate_hz)
    assert (heart_codes(night), night.rhythm.wide_beats < 15) == ([], True)


def labels_from(blocks):
    monitor = Monitor(RATE_HZ, labels=True)
    events = [event for block in blocks for event in monitor.feed(block)] + monitor.finish()
    return [event for event in events if isinstance(event, BeatLabels)]


def test_the_labels_do_not_depend_on_how_the_stream_is_cut():
    ecg = ecg_of(ECTOPIC_S, wide=[202])
    whole = labels_from([ecg])
    assert sum(len(labels.times_s) for labels in whole) == len(ECTOPIC_S)
    assert labels_from(np.array_split(ecg, 997)) == whole


def test_a_monitor_gives_labels_only_when_asked():
    monitor = Monitor(RATE_HZ)
    assert BeatLabels not in map(type, monitor.feed(ecg_of(ECTOPIC_S)) + monitor.finish())


def test_the_last_beats_before_a_long_gap_do_not_wait_for_its_end():
    monitor = Monitor(RATE_HZ, labels=True)
    events = monitor.feed(ecg_of(ECTOPIC_S)) + monitor.feed(Gap(90))
    assert sum(len(event.times_s) for event in events if isinstance(event, BeatLabels)) == len(ECTOPIC_S)


def test_the_labeller_holds_no_more_after_hours_than_after_minutes():
    monitor, sizes = Monitor(None, labels=True), []
    for minute in np.array_split(times_of(sinus(3 * 3600)), 180):
        monitor.feed_beats(minute)
        sizes.append(len(pickle.dumps(monitor._labeller)))
    assert max(sizes[30:]) < 1.1 * max(sizes[:30])


def test_the_evaluation_labels_a_record_as_the_engine_does(recordings):
    record = recordings / "mitdb" / "208"
    classes = classes_of(annotated_beats(*read_signal(record), read_reference(record)), bundled_networks())
    same = np.take(list("NSVQ"), classes.astype(int)) == list(analyze(record).heartbeats.labels)
    assert same.mean() > 0.998
