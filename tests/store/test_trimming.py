from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from monitor.app import analyze_night, rescore
from monitor.config import Settings
from monitor.events import Gap, Samples, SideSamples
from monitor.store import open_store
from tests.store.nights import (
    EVENING,
    RATE_HZ,
    SETTINGS,
    beats_recording,
    counts,
    entries,
    load,
    other_model,
    recording_of,
    samples_of,
    save,
)


def test_a_trimmed_night_is_that_stretch_in_every_part_and_undo_brings_all_back(run):
    light = SideSamples("light", 0.0, np.arange(1260.0), 1.0)
    save(recording_of(light, Gap(60), Samples(counts(), RATE_HZ)))
    (before,), (whole, _) = entries(), load()
    assert "trimmed to 10 min" in run("nights", "trim", "1", "--from", "23:05", "--to", "11:15 pm").stderr

    (entry,), (night, recording) = entries(), load()
    assert (night.summary, night.started_at) == (entry.summary, EVENING + timedelta(minutes=5))
    assert night.epochs == tuple(replace(one, start_s=one.start_s - 300) for one in whole.epochs[10:30])
    assert night.apnea_min == sum(epoch.label == "apnea" for epoch in night.epochs) / 2 < whole.apnea_min
    times_s = whole.heartbeats.times_s
    np.testing.assert_allclose(night.heartbeats.times_s, times_s[(times_s >= 300) & (times_s < 900)] - 300)
    assert (night.beats, night.duration_s, night.gaps) == (len(night.heartbeats.times_s), 600, ())
    assert [run.values.tolist() for run in night.side_samples] == [list(range(300, 900))]
    np.testing.assert_array_equal(samples_of(recording), counts()[240 * 130 : 840 * 130])
    assert "trimmed" in run("nights").stdout
    assert run("report", "-o", "night.html").returncode == run("export", "-o", "night.edf").returncode == 0

    run("nights", "trim", "last", "--undo")
    assert (entries(), load()[0].epochs) == ([before], whole.epochs)


def test_a_trim_outlasts_rescoring_saving_again_and_a_join_at_its_other_end(run):
    save(beats_recording())
    run("nights", "trim", "1", "--from", "23:05")
    run("nights", "trim", "1", "--to", "23:15")
    with open_store(SETTINGS) as store:
        rescore(store, 1, other_model())
    assert [(one.summary.model, one.summary.duration_s) for one in entries()] == [("another model", 600)]
    save(beats_recording())
    assert [(one.trim_s, one.summary.model) for one in entries()] == [((300, 900), load()[0].model)]
    assert load()[0].model != "another model"
    rest = beats_recording(seed=1, name="rest.csv", started_at=EVENING + timedelta(minutes=30))
    analyze_night(rest, Settings(), save=True)
    assert [entry.trim_s for entry in entries()] == [(300, 3000)]


@pytest.mark.parametrize(
    ("started_at", "flags", "trim_s"),
    [
        (EVENING + timedelta(minutes=50), ["--from", "23:55", "--to", "0:05"], (300, 900)),
        (EVENING, ["--from", "22:00", "--to", "23:10"], (0, 600)),
        (EVENING, ["--from", "22:00", "--to", "7:00"], None),
        (None, ["--from", "0:05"], (300, 1200)),
    ],
)
def test_times_are_on_the_nights_clock_or_from_its_start(run, started_at, flags, trim_s):
    save(beats_recording(started_at=started_at))
    assert (run("nights", "trim", "1", *flags).returncode, entries()[0].trim_s) == (0, trim_s)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--from 23:15"),
        (["--from", "soon"], "not a time"),
        (["--from", "23:15", "--to", "23:05"], "from 23:00 to 23:20"),
        (["--from", "5:00"], "leaves nothing"),
    ],
)
def test_a_senseless_trim_changes_nothing(run, flags, cause):
    save(beats_recording())
    result = run("nights", "trim", "1", *flags)
    assert (result.returncode, cause in result.stderr, entries()[0].trim_s) == (2, True, None)


def test_a_night_of_the_first_release_is_trimmed_with_its_own_model(run, recordings, data_dir):
    released = recordings.parent / "released" / "aebe5ac" / "nights.sqlite"
    if not released.is_file():
        pytest.skip("needs the store of the first release")
    data_dir.mkdir()
    (data_dir / "nights.sqlite").write_bytes(released.read_bytes())
    before = max(entries(), key=lambda entry: entry.summary.duration_s)
    with open_store(SETTINGS) as store:
        store.set_trim(before.id, (60, before.summary.duration_s))
        after = store.entry(before.id).summary
    assert (after.screening, after.ahi) == (None, pytest.approx(before.summary.ahi, abs=0.5))
