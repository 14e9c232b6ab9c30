import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.evaluation.protocols.pulse_pairings import ring_pulse
from monitor.events import Mark
from monitor.model import load_model
from monitor.model.provenance import own_name
from monitor.night.cautions import DAMAGED, OXIMETER, has_caution
from monitor.store import open_store
from monitor.timebase.spans import shifted
from tests.formats.made import ring_file
from tests.store.nights import (
    SETTINGS,
    beats_recording,
    ecg_recording,
    entries,
    judged,
    load,
    recording_of,
    samples_of,
    save,
    sql,
)

pytestmark = pytest.mark.usefixtures("one_core")

BEDTIME = datetime(2024, 3, 18, 23)
VERSION_6_FACTS = ("source", "night_id", "sample_rate_hz", "doubts", "trim_s", "is_dated_by_user", "columns")


def rr_file(after_min=0, seed=0, minutes=30):
    """Plain intervals, whose start only the name tells."""
    path = Path(f"{BEDTIME + timedelta(minutes=after_min):%Y-%m-%d %H-%M-%S}.txt")
    np.savetxt(path, 1000 * np.diff(simulate_sleeper(60 * minutes, seed).beat_times_s), "%.0f")
    return path


def contents():
    """All that a user can see of the store, but for the ids."""
    found = []
    with open_store(SETTINGS) as store:
        for entry in store.entries():
            night = store.load_recording(entry.id, whole=True)[0]
            found.append(
                entry.as_json()
                | {"id": 0, "labels": [epoch.label for epoch in night.epochs], "apart": entry.kept_apart}
                | {
                    "times": night.heartbeats.times_s.round(3).tolist(),
                    "oximeter": store.oximeter_files(entry.id),
                }
                | {"parts": [(part.name, round(part.start_s)) for part in store.parts(entry.id)]}
            )
        return store.subjects(), found


def saved(run, *files, subject="Sam"):
    done = run("analyze", *files, "--save", "--subject", subject)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_wrong_file_is_taken_out_of_a_joined_night_which_is_then_as_before(run):
    saved(run, rr_file(), rr_file(40, 1))
    run("nights", "note", 1, "slept badly")
    run("nights", "tag", 1, "wine")
    run("nights", "trim", 1, "--from", "23:05", "--to", "00:00")
    before = contents()
    saved(run, wrong := rr_file(75, 2))
    assert len(entries()) == 1
    assert "is now 2 nights" in run("nights", "split", 1, wrong).stderr
    assert (entries()[1].note, entries()[1].tags, entries()[1].source) == ("", (), wrong.name)
    saved(run, wrong)
    assert len(entries()) == 2
    run("nights", "delete", entries()[1].id, "--yes")
    assert contents() == before


def halves_with_a_ring(run):
    """A stranger's file, and then the sleeper's, whose ring was worn through both."""
    wrong, right = rr_file(0, 1, minutes=40), rr_file(45, 0, minutes=40)
    beats_s = simulate_sleeper(2400, 0).beat_times_s
    before_s = simulate_sleeper(2700, 5, apnea_share=0).beat_times_s
    pulse_bpm = ring_pulse(np.append(before_s, 2700 + beats_s - beats_s[0]), seed=0)[::4]
    ring_file("ring", BEDTIME, np.full(len(pulse_bpm), 95), pulse_bpm)
    saved(run, wrong)
    run("nights", "note", 1, "slept badly")
    saved(run, right)
    return wrong, run("nights", "oximeter", 1, "ring").stderr


def test_what_was_added_stays_with_the_night_when_its_first_file_is_taken_out(run):
    wrong, said = halves_with_a_ring(run)
    assert f"does not follow the heartbeat in {wrong}" in said
    run("nights", "tag", 1, "wine")
    assert (
        "with a note, the tag wine and the oximeter's file ring." in run("nights", "split", 1, wrong).stderr
    )
    run("nights", "move", entries()[0].id, "--to", "Alex")
    stranger, sleeper = entries()
    assert (stranger.subject, stranger.note, stranger.tags, stranger.summary.oxygen) == ("Alex", "", (), None)
    assert (sleeper.id, sleeper.note, sleeper.tags) == (1, "slept badly", ("wine",))
    assert sleeper.summary.oxygen.measured_min == pytest.approx(40, abs=0.5)
    assert not has_caution(sleeper.summary, OXIMETER)
    assert (
        "with a note, the tag wine and the oximeter's file ring, and cannot"
        in run("nights", "delete", 1).stderr
    )


def test_a_ring_that_was_insisted_on_counts_throughout_until_a_split_shows_whose_it_is(run):
    halves_with_a_ring(run)
    assert entries()[0].summary.oxygen.measured_min == pytest.approx(40, abs=0.5)
    assert "does not follow" in run("nights", "oximeter", 1, "ring", "--confirm-oximeter").stderr
    assert entries()[0].summary.oxygen.measured_min == pytest.approx(85, abs=0.5)
    run("nights", "split", 1, "--at", "23:42")
    assert [bool(entry.summary.oxygen) for entry in entries()] == [False, True]


def test_a_ring_goes_with_the_only_recording_that_its_pulse_follows(run):
    halves_with_a_ring(run)
    run("nights", "split", 1, 2)
    assert [bool(entry.summary.oxygen) for entry in entries()] == [False, True]


def test_a_ring_that_fits_nothing_is_set_aside_until_its_recording_returns(run):
    saved(run, rr_file(), rr_file(40, 1))
    rows = (f"{BEDTIME + timedelta(seconds=time_s)},95\n" for time_s in range(1500))
    Path("ring.csv").write_text("time,spo2\n" + "".join(rows))
    run("nights", "oximeter", 1, "ring.csv")
    before = contents()
    assert "set aside" in run("nights", "split", 1, 1).stderr
    assert [entry.summary.oxygen for entry in entries()] == [None, None]
    run("nights", "join", entries()[0].id)
    assert (contents(), entries()[0].summary.oxygen.measured_min) == (before, 25)


def test_oxygen_that_was_stored_without_its_pulse_is_kept_with_a_caution(run):
    wrong, _ = halves_with_a_ring(run)
    sql("DELETE FROM rings")
    run("nights", "split", 1, wrong)
    stranger, sleeper = (entry.summary for entry in entries())
    assert (stranger.oxygen, round(sleeper.oxygen.measured_min)) == (None, 40)
    assert any("stored without its pulse" in caution.text for caution in sleeper.cautions)


def test_two_people_who_shared_a_strap_are_parted_and_saving_the_file_again_leaves_them_so(run):
    saved(run, file := rr_file(minutes=60))
    run("nights", "mark", 1, "23:50", "Alex woke")
    before = contents()
    assert "between 23:00 and" in run("nights", "split", 1, "--at", "02:00").stderr
    run("nights", "split", 1, "--at", "23:20")
    run("nights", "move", entries()[1].id, "--to", "Alex")
    assert "stays as it is" in saved(run, file)
    assert [
        (one.subject, f"{one.started_at:%H:%M}", round(one.summary.duration_s / 60), one.marks)
        for one in entries()
    ] == [
        ("Sam", "23:00", 20, ()),
        ("Alex", "23:20", 40, (Mark(1800, "Alex woke"),)),
    ]
    run("nights", "move", entries()[1].id, "--to", "Sam")
    run("nights", "join", entries()[1].id)
    assert [night | {"parts": []} for night in contents()[1]] == before[1]


@pytest.mark.parametrize("start", [[], ["--start", BEDTIME]])
def test_halves_with_no_start_of_their_own_are_joined_end_to_end(run, start):
    intervals_ms = 1000 * np.diff(simulate_sleeper(3600, 0).beat_times_s)
    for name, half in zip(
        ("a.txt", "b.txt", "whole.txt"), (*np.array_split(intervals_ms, 2), intervals_ms), strict=True
    ):
        np.savetxt(name, half, "%.0f")
    start = ["--kind", "intervals", *start]
    said = saved(run, "a.txt", *start) + saved(run, "b.txt", *start)
    assert ("nights join EARLIER LATER" in said, "heartbeats differ" in said) == (True, False)
    before = contents()
    run("nights", "join", 1, 2)
    saved(run, "whole.txt", *start, subject="Alex")
    joined, whole = sorted(contents()[1], key=lambda night: night["source"])
    assert [joined[name] for name in ("times", "labels", "started_at")] == [
        whole[name] for name in ("times", "labels", "started_at")
    ]
    run("nights", "delete", "--subject", "Alex", "--yes")
    run("nights", "split", 1)
    assert [night | {"apart": False} for night in contents()[1]] == before[1]


def test_recordings_that_overlap_each_get_their_own_signal_back(run):
    save(ecg_recording(name="ecg.csv", started_at=BEDTIME))
    save(beats_recording(1500, name="rr.txt", started_at=BEDTIME + timedelta(seconds=0.4)))
    before, samples = contents(), samples_of(load(1)[1])
    run("nights", "join", 2)
    assert len(entries()) == 1
    assert run("backup", "copy.sqlite").returncode == 0
    run("nights", "delete", 1, "--yes")
    run("restore", "copy.sqlite")
    run("nights", "split", 1)
    assert [night | {"apart": False} for night in contents()[1]] == before[1]
    np.testing.assert_array_equal(samples_of(load(1)[1]), samples)


def test_an_older_backup_does_not_put_a_wrong_file_back_into_its_night(run):
    saved(run, rr_file(), rr_file(40, 1))
    run("backup", "copy.sqlite")
    run("nights", "split", 1, 2)
    run("nights", "delete", entries()[1].id, "--yes")
    before = contents()
    assert "only part of the backup's night" in run("restore", "copy.sqlite").stderr
    assert contents() == before


def test_a_partly_lost_night_keeps_that_caution_through_a_cut_and_a_join(run):
    saved(run, rr_file())
    sql("INSERT INTO marks VALUES (1, 'damaged')")
    run("nights", "split", 1, "--at", "23:10")
    assert [has_caution(entry.summary, DAMAGED) for entry in entries()] == [True, True]
    run("nights", "join", 1)
    assert [has_caution(entry.summary, DAMAGED) for entry in entries()] == [True]


def test_a_night_that_is_moved_onto_its_copy_keeps_its_trim_and_exclusion_and_says_so(run):
    saved(run, rr_file(), subject="Alex")
    saved(run, rr_file())
    run("nights", "trim", 2, "--from", "23:10")
    run("nights", "exclude", 2)
    assert (
        "Night 2 is the same recording as Alex's night 1" in run("nights", "move", 2, "--to", "Alex").stderr
    )
    assert [(entry.id, entry.trim_s[0], entry.excluded) for entry in entries()] == [(1, 600, True)]


def test_a_merge_says_what_it_drops_keeps_both_medications_and_leaves_one_model_under_the_new_name(run):
    for subject, after_min, weight, medication in (
        ("Sma", 0, "80 kg", "bisoprolol"),
        ("Sam", 1440, "82 kg", "statin"),
    ):
        saved(run, rr_file(after_min), subject=subject)
        run("profile", "--weight", weight, "--medication", medication, "--subject", subject)
    with open_store(SETTINGS) as store:
        store.save_subject_model("Sma", replace(load_model(), name=own_name("Sma")))
    run("nights", "rescore")
    run("nights", "trim", 1, "--from", "23:10")
    assert "drops Sma's weight (80 kg)" in run("nights", "rename", "Sma", "Sam").stderr
    assert "drops Sma's weight (80 kg)" in run("nights", "rename", "Sma", "Sam", "--merge").stderr
    profile = json.loads(run("profile", "--json", "--subject", "Sam").stdout)
    assert (profile["weight"], profile["medication"]) == ("82 kg", "statin; bisoprolol")
    assert [entry.summary.model for entry in entries()] == ["Sam's own"] * 2
    assert "No night needs" in run("nights", "rescore").stderr
    assert "Sma" not in run("report", 1, "-o", "-").stdout


def test_the_stores_own_join_and_split_keep_what_was_added(run):
    first, second = (
        beats_recording(seed=n, name=f"{n}.txt", started_at=BEDTIME + timedelta(minutes=20 * n))
        for n in (0, 1)
    )
    for night_id in save(first), save(second):
        run("nights", "note", night_id, f"note {night_id}")
    before, model = contents(), load_model()
    both = recording_of(*first.blocks(), shifted(next(second.blocks()), 1200), started_at=BEDTIME)
    with open_store(SETTINGS) as store:
        assert store.save_joined(
            store.entries(), store.draft("default", model, BEDTIME, both), judged(both), (60, 2400)
        ) == [1, 2]
        assert [(entry.note, entry.trim_s) for entry in store.entries()] == [("note 1; note 2", (60, 2400))]
        store.set_trim(1, None)
        parts = [(store.draft("default", model, one.started_at, one), judged(one)) for one in (first, second)]
        store.save_parts(store.entry(1), parts, store.parts(1))
    assert contents() == before


def test_a_night_that_the_last_release_joined_gives_each_file_its_own_note_back(run):
    saved(run, rr_file(), rr_file(40, 1))
    run("nights", "note", 1, "early; late")
    run("nights", "tag", 1, "wine")
    for (rowid, facts), note, tags in zip(
        sql("SELECT rowid, facts FROM night_parts ORDER BY start_s"),
        ("early", "late"),
        ([], ["wine"]),
        strict=True,
    ):
        facts = {name: value for name, value in json.loads(facts).items() if name in VERSION_6_FACTS}
        facts["columns"]["note"] = note
        facts["labels"] = {"tags": tags, "treatment_exceptions": [], "oximeter_files": []}
        sql(f"UPDATE night_parts SET facts = '{json.dumps(facts)}' WHERE rowid = {rowid}")
    run("nights", "split", 1)
    assert [(entry.note, entry.tags) for entry in entries()] == [("early", ()), ("late", ("wine",))]


def test_a_split_can_be_undone(run):
    saved(run, rr_file(), rr_file(40, 1))
    before = contents()
    run("nights", "split", "last")
    assert [entry.source for entry in entries()] == [rr_file().name, rr_file(40, 1).name]
    run("nights", "join", "last")
    assert contents() == before


def test_a_night_that_an_earlier_store_joined_is_split_at_its_gaps(run):
    saved(run, rr_file(), rr_file(40, 1))
    sql("DELETE FROM night_parts")
    assert run("nights", "split", 1).returncode == 0
    assert [(f"{entry.started_at:%H:%M}", entry.source) for entry in entries()] == [
        ("23:00", rr_file().name),
        ("23:40", rr_file(40, 1).name),
    ]


def test_the_ecg_of_each_part_survives_a_split(run):
    for seed, after_min in enumerate([0, 25]):
        save(ecg_recording(seed=seed, name=f"{seed}.csv", started_at=BEDTIME + timedelta(minutes=after_min)))
    before = [[epoch.label for epoch in load(entry.id)[0].epochs] for entry in entries()]
    run("nights", "join", 2)
    assert len(entries()) == 1
    run("nights", "split", 1)
    assert [[epoch.label for epoch in load(entry.id)[0].epochs] for entry in entries()] == before
    assert all(entry.has_ecg for entry in entries())


@pytest.mark.parametrize("has_copy", [False, True])
def test_a_moved_night_is_as_if_it_had_been_saved_there(run, data_dir, has_copy):
    Path("plain.txt").write_bytes(rr_file(seed=3).read_bytes())
    files = rr_file(), rr_file(40, 1), Path("plain.txt")
    saved(run, *files, subject="Alex")
    right = contents()
    shutil.rmtree(data_dir)
    saved(run, files[0], *files[1:] * has_copy, subject="Alex")
    saved(run, *files[1:])
    assert (
        run(
            "nights", "move", *(one.id for one in entries() if one.subject == "Sam"), "--to", "alex"
        ).returncode
        == 0
    )
    assert contents() == right


def test_a_subject_is_renamed_or_merged_with_all_that_is_theirs(run):
    saved(run, rr_file(), subject="Sma")
    saved(run, rr_file(1440, 1), subject="Samuel")
    run("treatment", "add", "guard", "--from", "2024-03-01", "--subject", "Sma")
    run("profile", "--age", 54, "--subject", "sma")
    assert "Sma is now Sam" in run("nights", "rename", "Sma", "Sam").stderr
    assert "add --merge" in run("nights", "rename", "Sam", "samuel").stderr
    assert contents()[0] == ["Sam", "Samuel"]
    run("nights", "rename", "Sam", "samuel", "--merge")
    assert [(entry.subject, entry.summary.treatments) for entry in entries()] == [("Samuel", ("guard",))] * 2
    assert "54" in run("profile").stdout
    run("nights", "rename", "Samuel", "SAMUEL")
    assert contents()[0] == ["SAMUEL"]


@pytest.mark.parametrize("parts", [1, 2])
def test_saving_again_tells_the_stored_result_and_brings_no_excluded_night_back(run, parts):
    files = [rr_file(), rr_file(40, 1)][:parts]
    saved(run, *files)
    run("nights", "trim", 1, "--from", "23:10")
    run("nights", "exclude", 1)
    before = contents()
    assert "trimmed, excluded" in saved(run, files[-1], subject="sam ")
    assert contents() == before


@pytest.mark.parametrize("days", [-400, -1, 1])
def test_a_redated_night_has_its_new_date_everywhere(run, days):
    saved(run, rr_file(), "--start", BEDTIME)
    run("nights", "date", 1, evening := BEDTIME.date() + timedelta(days))
    assert json.loads(run("nights", "--json").stdout)[0]["started_at"] == f"{evening}T23:00:00"
    for words in ["export", "--table", "nights"], ["export", "--format", "json"], ["export"], ["report"]:
        text = run(*words, "-o", "-").stdout.replace(rr_file().name, "")
        assert text
        assert "2024-03-18" not in text
        assert "18 Mar 2024" not in text


def test_a_night_in_the_future_or_in_the_year_26_is_refused(run):
    saved(run, file := rr_file())
    before, soon = contents(), date.today() + timedelta(3)
    Path("ahead.txt").write_text(f"Start: {soon} 23:00:00\nrr\n{file.read_text()}")
    for words in (
        ["nights", "date", 1, soon],
        ["nights", "date", 1, "0026-12-18"],
        ["analyze", file, "--save", "--start", f"{soon} 22:30"],
        ["analyze", file, "--save", "--start", "0026-12-18 22:30"],
        ["analyze", "ahead.txt", "--save"],
    ):
        assert run(*words).returncode == 2, words
    assert contents() == before


# It dies just before each commit in turn, which is when the most is under way.
DYING = """
import os, shutil, sys
from monitor.cli.main import main
from monitor.engine import warm_up
from monitor.store import store

warm_up()
kept, data, *words = sys.argv[1:]
real = store.Store._writing
for last in range(99):
    shutil.copytree(kept, folder := f"{data}/{last}")
    if not os.fork():
        left = iter(range(last))

        @store.contextmanager
        def writing(self):
            with real(self) as db:
                yield db
                if next(left, None) is None:
                    os.kill(os.getpid(), 9)

        store.Store._writing, sys.argv = writing, ["apnea-monitor", *words, "--data-dir", folder]
        main()
    if os.wait()[1] != 9:
        break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize(
    "words",
    [
        ["move", "1", "--to", "Alex"],
        ["split", "1", "3"],
        ["split", "1", "--at", "23:50"],
        ["rename", "Sam", "Alex", "--merge"],
        ["delete", "1", "--yes"],
    ],
)
def test_a_kill_at_any_step_loses_nothing_and_running_it_again_finishes(run, data_dir, monkeypatch, words):
    saved(run, rr_file(), rr_file(40, 1), rr_file(80, 2))
    saved(run, rr_file(1440, 3))
    saved(run, rr_file(120, 4), subject="Alex")
    run("nights", "note", 1, "slept badly")
    run("profile", "--medication", "bisoprolol", "--subject", "Sam")
    own, other, partners = (entry.summary.beats for entry in sorted(entries(), key=lambda entry: entry.id))
    subprocess.run([sys.executable, "-c", DYING, data_dir, "killed", "nights", *words], check=True)
    run("nights", *words)
    finished = contents(), run("profile", "--subject", "Alex").stdout
    folders = list(Path("killed").iterdir())
    assert len(folders) > 1  # The last run was not killed.
    for folder in folders:
        monkeypatch.setenv("APNEA_MONITOR_DATA", str(folder))
        assert sql("PRAGMA integrity_check") + sql("PRAGMA foreign_key_check") == [("ok",)]
        beats = sum(len(load(entry.id)[0].heartbeats.times_s) for entry in entries())
        assert beats - other - partners in ((0, own) if "delete" in words else (own,))
        run("nights", *words)
        assert (contents(), run("profile", "--subject", "Alex").stdout) == finished
