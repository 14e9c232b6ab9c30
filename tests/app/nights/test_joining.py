import json
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze_beats
from monitor.app import analyze_night
from monitor.app.nights.analyzing import join_saved, save_recording
from monitor.config import Settings, StoreSettings
from monitor.events import Gap, Samples, SideSamples
from monitor.formats import open_recording
from monitor.model import load_model
from monitor.store import open_store
from tests.store.killing import running
from tests.store.nights import (
    EVENING,
    RATE_HZ,
    SETTINGS,
    beats_recording,
    counts,
    ecg_recording,
    entries,
    judged,
    load,
    recording_of,
    samples_of,
)


def keep(recording, store=SETTINGS, **options):
    return analyze_night(recording, Settings(store=store), save=True, **options)[1]


def stretch(start_s, end_s, *more, name=None):
    """Of the one sleeper's ECG."""
    values = counts()[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)]
    started_at = EVENING + timedelta(seconds=start_s)
    return recording_of(*more, Samples(values, RATE_HZ), name=name or f"{start_s}.csv", started_at=started_at)


def later(minutes, seed=1, **details):
    return beats_recording(
        seed=seed, name=f"{minutes}.txt", started_at=EVENING + timedelta(minutes=minutes), **details
    )


def write_halves(times_s, cut_s):
    """As two files of stamped beats."""
    for name, half in ("first.csv", times_s[times_s < cut_s]), ("second.csv", times_s[times_s >= cut_s]):
        stamps = (datetime(2026, 3, 14, 23) + timedelta(seconds=time_s) for time_s in half[1:])
        rows = zip(stamps, np.diff(half), strict=True)
        Path(name).write_text(
            "time,rr_ms\n" + "".join(f"{at:%F %T.%f},{1000 * rr_s:.0f}\n" for at, rr_s in rows)
        )


@pytest.mark.parametrize("order", [("first.csv", "second.csv"), ("second.csv", "first.csv")])
def test_a03_cut_in_two_is_one_night_with_the_uncut_outcome(run, recordings, order):
    times_s = np.concatenate(
        [block.times_s for block in open_recording(recordings / "apnea-ecg/a03").blocks()]
    )
    uncut = analyze_beats(times_s)
    write_halves(times_s, times_s[-1] / 2)
    for name in (*order, order[0]):
        result = run("analyze", name, "--save")
        assert f"Saved {name} as night 1 " in result.stderr
    assert "Night 1 joins first.csv + second.csv" in result.stderr
    (night,) = json.loads(run("nights", "--json").stdout)
    assert (night["screening"], night["severity"]) == (uncut.screening, uncut.severity)
    assert (night["ahi"], night["beats"]) == (
        pytest.approx(uncut.ahi, abs=1),
        pytest.approx(uncut.beats, abs=5),
    )


def test_the_halves_of_an_ecg_give_the_whole_night_however_often_they_are_saved():
    whole = judged(ecg_recording())
    for part in stretch(600, 1200), stretch(0, 600), stretch(600, 1200), stretch(0, 600):
        assert keep(part) == 1
    night, recording = load()
    assert (night.epochs, night.gaps, night.started_at, len(entries())) == (whole.epochs, (), EVENING, 1)
    np.testing.assert_array_equal(samples_of(recording), counts())


def test_a_pause_is_a_gap_and_notes_tags_and_side_channels_carry_over():
    keep(stretch(0, 400, SideSamples("light", 0.0, np.ones(400), 1.0)))
    keep(stretch(800, 1200, SideSamples("light", 0.0, np.zeros(400), 1.0)), join=False)
    with open_store(SETTINGS) as store:
        for night_id, word in (1, "CPAP"), (2, "wine"):
            store.add_tags(night_id, [word, "hotel"])
            store.set_note(night_id, word)
    assert len(entries()) == 2
    keep(stretch(800, 1200, SideSamples("light", 0.0, np.zeros(400), 1.0)))
    (entry,), (night, _) = entries(), load()
    assert (entry.tags, entry.note) == (("CPAP", "hotel", "wine"), "CPAP; wine")
    assert [(round(gap.start_s), round(gap.end_s)) for gap in night.gaps] == [(400, 800)]
    assert {epoch.label for epoch in night.epochs[14:26]} == {"unknown"}
    assert [(run.start_s, run.values.sum()) for run in night.side_samples] == [(0, 400), (800, 0)]


@pytest.mark.parametrize("ecg_first", [True, False])
def test_a_loggers_ecg_and_intervals_count_once_and_the_intervals_fill_the_ecgs_hole(ecg_first):
    first, last = (Samples(part, RATE_HZ) for part in (counts()[: 300 * 130], counts()[900 * 130 :]))
    ecg = recording_of(first, Gap(600), last, name="ecg.txt")
    intervals = beats_recording(name="rr.txt", started_at=EVENING + timedelta(seconds=0.4))
    for recording in (ecg, intervals) if ecg_first else (intervals, ecg):
        keep(recording)
    (entry,), (night, recording) = entries(), load()
    assert (entry.has_ecg, night.gaps, night.duration_s) == (True, (), pytest.approx(1200.4))
    assert night.beats == pytest.approx(len(simulate_sleeper(1200, 0).beat_times_s), abs=4)
    assert 480 * RATE_HZ <= len(samples_of(recording)) <= 600 * RATE_HZ
    assert night.assessed_min >= 19


def test_beats_keep_their_shapes_where_the_ecg_is_not_kept():
    for part in stretch(0, 600), stretch(600, 1200):
        keep(part, StoreSettings(keep_ecg_days=0))
    night, _ = load()
    assert (night.sample_rate_hz, night.duration_s) == (RATE_HZ, 1200)
    assert np.isfinite(night.heartbeats.amplitude).mean() > 0.95


@pytest.mark.parametrize(
    "other",
    [
        lambda: later(24 * 60),
        lambda: later(7 * 60),  # A nap, long after getting up.
        lambda: replace(later(30), started_at=None),
    ],
)
def test_another_night_a_nap_or_an_undated_file_stays_apart(other):
    assert [keep(later(0, seed=0)), keep(other())] == [1, 2]


def test_two_hearts_at_one_time_stay_apart(caplog):
    assert [keep(later(0, seed=0)), keep(later(5, seed=1))] == [1, 2]
    assert "heartbeats differ" in caplog.text


def test_a_night_kept_apart_stays_so_and_a_middle_part_joins_both_ends():
    assert [keep(later(0), join=False), keep(later(30, 2)), keep(later(450, 3))] == [1, 2, 3]
    assert keep(later(240, 4)) == 2
    assert [entry.summary.duration_s / 60 for entry in entries()] == [20, 440]


def test_files_of_one_night_given_together_are_joined_once_unless_asked_not_to(run):
    write_halves(simulate_sleeper(1200, 0).beat_times_s, 600)
    assert run("analyze", "first.csv", "second.csv", "--save", "--no-join").returncode == 0
    assert len(entries()) == 2
    result = run("analyze", "first.csv", "second.csv", "--save")
    assert (result.stderr.count("as night 1 "), result.stderr.count(" joins "), len(entries())) == (2, 1, 1)


def test_a_kill_in_the_middle_of_a_join_loses_nothing(run):
    write_halves(simulate_sleeper(1200, 0).beat_times_s, 600)
    run("analyze", "first.csv", "--save")
    dying = """import os, signal, monitor.store.replacing as replacing
from monitor.cli.main import main
replacing.drop_if_empty = lambda *_: os.kill(os.getpid(), signal.SIGKILL)  # The parts are deleted by then.
main()"""
    with running("-c", dying, "analyze", "second.csv", "--save") as process:
        assert process.wait() == -9
    beats = [load(entry.id)[0].heartbeats.times_s for entry in entries()]
    assert [times_s[-1] for times_s in beats] == pytest.approx([600, 600], abs=5)
    run("analyze", "second.csv", "--save")
    assert [entry.summary.beats for entry in entries()] == [sum(map(len, beats))]


def save_two_nights_and_two_naps():
    recordings = (
        beats_recording(
            3600 * length_h, seed, name=f"{seed}.txt", started_at=EVENING + timedelta(hours=after_h)
        )
        for seed, (after_h, length_h) in enumerate([(0, 7), (12, 0.5), (18, 0.5), (24, 7)])
    )
    saved = [save_recording(each, Settings(), load_model(), apart=False)[1] for each in recordings]
    join_saved(saved, Settings(), load_model())
    return [round(entry.summary.duration_s / 3600, 1) for entry in entries()]


def test_naps_do_not_chain_two_nights_into_one():
    assert save_two_nights_and_two_naps() == [7, 0.5, 0.5, 7]


def test_rescoring_parts_nights_that_naps_had_chained(monkeypatch, run):
    with monkeypatch.context() as release:
        release.setattr(
            "monitor.app.nights.joining.goes_on", lambda _at, _s, pause_s, hours: pause_s <= 3600 * hours
        )
        assert save_two_nights_and_two_naps() == [31]
    run("nights", "rescore", 1)
    assert [(str(entry.date), round(entry.summary.duration_s / 3600, 1)) for entry in entries()] == [
        ("2026-03-14", 7),
        ("2026-03-14", 0.5),
        ("2026-03-15", 0.5),
        ("2026-03-15", 7),
    ]
