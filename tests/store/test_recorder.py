import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from monitor.events import Gap, Samples
from monitor.model import load_model
from monitor.night import Outage
from monitor.store import Recorder, database, open_store
from monitor.store import recorder as recorder_module
from tests.live.streams import follow
from tests.store.nights import (
    EVENING,
    RATE_HZ,
    SETTINGS,
    Device,
    counts,
    ecg_recording,
    entries,
    judged,
    load,
    other_model,
    samples_of,
    sql,
)


def test_a_live_night_is_stored_as_analyze_would_judge_it():
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder)
        for part in np.split(counts(), 30):
            device.play(part)
            recorder.flush()
        device.close()
    night, recording = load()
    expected = judged(ecg_recording())
    assert night.as_json() == expected.as_json()
    np.testing.assert_array_equal(night.heartbeats.times_s, expected.heartbeats.times_s)
    np.testing.assert_allclose(night.heartbeats.qrs_area, expected.heartbeats.qrs_area, 1e-7)
    np.testing.assert_array_equal(samples_of(recording), counts())
    assert (entries()[0].state, recorder.warning, sql("SELECT * FROM journal")) == ("ended", None, [])


def test_an_interrupted_night_has_all_its_samples_and_an_unknown_tail():
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder).play(counts()[: 580 * 130])
        recorder.flush()
        device.play(counts()[580 * 130 : 610 * 130])
    night, recording = load()
    assert entries()[0].state == "interrupted"
    np.testing.assert_array_equal(samples_of(recording), counts()[: 610 * 130])
    # A verdict is due 210 s after its epoch, so 13 of the 21 were.
    assert night.epochs[:13] == judged(ecg_recording()).epochs[:13]
    assert [(epoch.label, epoch.reason) for epoch in night.epochs[13:]] == [("unknown", "not judged")] * 8
    assert night.assessed_min == sum(epoch.label != "unknown" for epoch in night.epochs) / 2
    assert night.beats == len(night.heartbeats.times_s) > 550


def test_gaps_that_arrive_bit_by_bit_are_one():
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder).play(counts(60))
        for reason in ("lead off", "lead off", "silent"):
            device.send(Gap(10, reason))
            recorder.flush()
    assert load()[0].gaps == (Outage(60, 80, "lead off"), Outage(80, 90, "silent"))


def test_a_reader_beside_the_writer_sees_whole_moments_and_holds_nothing_up():
    with Recorder(SETTINGS) as recorder, closing(sqlite3.connect(database.store_path(SETTINGS))) as slow:
        device = Device(recorder).play(counts()[:1300])
        recorder.flush()
        slow.execute("BEGIN")
        assert slow.execute("SELECT duration_s FROM summaries").fetchall() == [(10,)]
        for part in np.array_split(counts()[1300:], 40):
            device.play(part)
            recorder._wake.set()
            night, recording = load()
            np.testing.assert_array_equal(samples_of(recording), counts()[: round(night.duration_s * 130)])
            assert night.beats == len(night.heartbeats.times_s)
        recorder.flush()
        assert (entries()[0].state, recorder.warning) == ("recording", None)
        assert load()[0].duration_s == pytest.approx(1200)
        assert slow.execute("SELECT duration_s FROM summaries").fetchall() == [(10,)]


def test_a_locked_store_blocks_no_publishing_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(recorder_module, "WRITE_TIMEOUT_MS", 10)
    with Recorder(SETTINGS) as recorder, closing(sqlite3.connect(database.store_path(SETTINGS))) as other:
        other.execute("BEGIN IMMEDIATE")
        Device(recorder).play(counts(300)).close()
        recorder.flush()
        assert "locked" in recorder.warning
        other.rollback()
    assert recorder.warning is None
    np.testing.assert_array_equal(samples_of(load()[1]), counts(300))


def test_a_full_disk_warns_until_there_is_room_and_then_nothing_is_missing(disk):
    with Recorder(SETTINGS) as recorder:
        parts = np.split(counts(), 6)
        device = Device(recorder).play(parts[0])
        disk(recorder, full=True)
        for part in parts[1:]:
            device.play(part)
            recorder.flush()
            assert "disk is full" in recorder.warning
        assert load()[0].duration_s < 400
        disk(recorder, full=False)
        device.close()
    assert recorder.warning is None
    assert load()[0].as_json() == judged(ecg_recording()).as_json()
    np.testing.assert_array_equal(samples_of(load()[1]), counts())


@pytest.mark.parametrize(("limit_bytes", "keeps_beats"), [(160_000, True), (20_000, False)])
def test_a_disk_that_stays_full_costs_the_ecg_first_and_says_so(disk, monkeypatch, limit_bytes, keeps_beats):
    monkeypatch.setattr(recorder_module, "MAX_BACKLOG_BYTES", limit_bytes)
    with Recorder(SETTINGS) as recorder:
        parts = np.split(counts(), 6)
        device = Device(recorder).play(parts[0])
        disk(recorder, full=True)
        for part in parts[1:]:
            device.play(part, packet_s=200)
            recorder.flush()
            assert recorder._backlog_bytes() <= limit_bytes
        disk(recorder, full=False)
        device.close()
    night, recording = load()
    assert ("Beats and verdicts were kept" if keeps_beats else "Part of a night was lost") in recorder.warning
    assert (night.epochs == judged(ecg_recording()).epochs) == keeps_beats
    assert {gap.reason for gap in night.gaps} == (set() if keeps_beats else {"not saved"})
    assert night.assessed_min == sum(epoch.label != "unknown" for epoch in night.epochs) / 2
    assert night.beats == len(night.heartbeats.times_s)
    assert judged(recording).duration_s == pytest.approx(1200)


def test_a_writer_that_breaks_says_so(monkeypatch):
    monkeypatch.setattr(recorder_module, "write_drafts", lambda *_: 1 / 0)
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(60))
    assert recorder.warning.startswith("Saving has stopped")


def test_many_devices_each_get_their_own_night():
    with Recorder(SETTINGS) as recorder:
        devices = [Device(recorder, f"bed-{bed}", f"subject {bed}") for bed in range(30)]
        for part in np.split(counts(60), 6):
            for bed, device in enumerate(devices):
                device.send(Samples(part + bed, RATE_HZ))
            recorder.flush()
    for bed, entry in enumerate(entries()):
        assert (entry.device, entry.subject) == (f"bed-{bed}", f"subject {bed}")
        np.testing.assert_array_equal(samples_of(load(entry.id)[1]), counts(60) + bed)
    assert bed == 29


@pytest.mark.parametrize(
    ("change", "resumes"),
    [
        ({}, True),
        ({"device": "the same strap on another port"}, True),
        ({"after_h": -0.5}, True),
        ({"after_h": 6.5}, False),
        ({"started_h": 2.5, "after_h": 10.6, "within_h": 24}, False),
        ({"started_h": 12.5, "after_h": 1}, True),
        ({"subject": "someone else"}, False),
        ({"live": False}, False),
        ({"model": other_model}, False),
        ({"within_h": 0}, False),
    ],
)
def test_which_restarts_carry_a_night_on(change, resumes):
    started_at = EVENING + timedelta(hours=change.get("started_h", 0))
    with Recorder(SETTINGS) as recorder:
        Device(recorder, started_at=started_at, live=change.get("live", True)).play(counts(60))
    with Recorder(replace(SETTINGS, resume_within_h=change.get("within_h", 6))) as recorder:
        recorder.remember(change.get("model", load_model)())
        now = started_at + timedelta(hours=change.get("after_h", 0.1))
        found = recorder.resume(change.get("subject", "default"), change.get("device", "strap"), now)
    assert (found is not None) == resumes


def test_a_night_is_never_given_to_two_writers():
    now = EVENING + timedelta(minutes=5)
    with Recorder(SETTINGS) as first, Recorder(SETTINGS) as second:
        device = Device(first).play(counts(60))
        first.flush()
        assert first.resume("default", "another strap", now) is second.resume("default", "strap", now) is None
        device.close()
        assert first.resume("default", "strap", now)[0] == 1
        assert first.resume("default", "another strap", now) is second.resume("default", "strap", now) is None


def test_a_night_is_carried_on_even_while_nothing_can_be_written(monkeypatch):
    with Recorder(SETTINGS) as recorder:
        Device(recorder).play(counts(60))
    monkeypatch.setattr(database, "BUSY_TIMEOUT_S", 0.01)
    with Recorder(SETTINGS) as recorder, closing(sqlite3.connect(database.store_path(SETTINGS))) as other:
        other.execute("BEGIN IMMEDIATE")
        assert recorder.resume("default", "strap", EVENING)[0] == 1
        assert recorder.resume("default", "another strap", EVENING) is None


def test_a_resumed_night_has_each_sample_once():
    parts = np.split(counts(), 3)
    for part in parts:
        with Recorder(SETTINGS) as recorder:
            follow([Samples(part, RATE_HZ)], recorder, recorder=recorder)
    with open_store(SETTINGS) as store:
        (entry,) = store.entries()
    night, recording = load(entry.id)
    values = samples_of(recording)
    np.testing.assert_array_equal(values[np.isfinite(values)], counts())
    assert night.beats == len(night.heartbeats.times_s)
    assert np.all(np.diff(night.heartbeats.times_s) > 0)
