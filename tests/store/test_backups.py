"""Backups hold everything, and restoring one adds what is missing and nothing twice."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from monitor.app import backups
from monitor.config import StoreSettings
from monitor.events import Beats
from monitor.model import load_model
from monitor.store import Recorder, copying, open_store, rotation, schema
from monitor.store.damage.reports import read_salvages
from monitor.store.database import check, store_path
from tests.conftest import RECORDINGS
from tests.store.damage import contents, record_tonight, zero
from tests.store.nights import (
    EVENING,
    SETTINGS,
    Device,
    beats_recording,
    counts,
    entries,
    load,
    recording_of,
    samples_of,
    save,
    sql,
)

RELEASED = RECORDINGS.parent / "released"
COPY, ELSEWHERE = Path("copy.sqlite"), StoreSettings("elsewhere")
DAY = date(2026, 5, 1)


def test_every_table_belongs_to_a_night_or_a_subject_or_is_known():
    others = schema.tables().keys() - {*schema.tables_of("night"), *schema.tables_of("subject")}
    assert others == {"nights", "subjects", "models", "statuses", "sqlite_sequence"}


def test_a_backup_moves_everything_to_another_store_and_a_second_restore_changes_nothing(path, run):
    assert "4 nights of 2 subjects, with the ECG" in run("backup", COPY).stderr
    assert (COPY.stat().st_mode & 0o777, list(Path().glob("*copy*"))) == (0o600, [COPY])
    for said in ("Restored 4 nights.", "Restored 0 nights. The store already had 4.\n"):
        result = run("restore", COPY, "--data-dir", "elsewhere")
        assert result.stderr.startswith(said)
        assert contents(store_path(ELSEWHERE)) == contents(path)
    assert result.stderr == said


@pytest.mark.parametrize("release", [file.parent.name for file in RELEASED.glob("*/nights.sqlite")] or [None])
def test_a_backup_of_each_release_gives_the_same_exports(run, data_dir, release):
    if release is None:
        pytest.skip("needs the stores of earlier releases, in ../shared/released")

    def exports(folder):
        nights = json.loads(run("nights", "--json", "--data-dir", folder).stdout)
        found = [
            nights,
            *(run(name, "--subject", "Zoë", "--data-dir", folder) for name in ("treatment", "profile")),
        ]
        found[1:] = [result.stdout for result in found[1:]]
        with open_store(StoreSettings(str(folder))) as store:
            found.append(store.subject_model("Zoë"))
            for night in nights:
                assert (
                    run("export", night["id"], "-o", "out.json", "--force", "--data-dir", folder).returncode
                    == 0
                )
                blocks = store.load_recording(night["id"])[1].blocks() if night["has_ecg"] else ()
                found += [
                    Path("out.json").read_bytes(),
                    [one.values.tobytes() for one in blocks if hasattr(one, "values")],
                ]
        return found

    data_dir.mkdir()
    shutil.copyfile(RELEASED / release / "nights.sqlite", store_path(SETTINGS))
    assert run("backup", COPY).returncode == run("restore", COPY, "--data-dir", "new").returncode == 0
    assert exports("new") == exports(data_dir)
    assert run("restore", RELEASED / release / "nights.sqlite", "--data-dir", "direct").returncode == 0
    assert contents(Path("direct/nights.sqlite")) == contents(Path("new/nights.sqlite"))


def corrected(store):
    store.set_start(3, EVENING + timedelta(400))


@pytest.mark.parametrize(
    "change",
    [
        ["nights", "note", "1", "wine and cheese"],
        ["nights", "trim", "2", "--undo"],
        ["nights", "rescore", "1"],
        ["nights", "move", "3", "--to", "Cy"],
        ["nights", "split", "3", "--at", "23:10"],
        ["nights", "rename", "Ann", "Anna"],
        corrected,
    ],
)
def test_a_night_that_has_changed_since_the_backup_is_left_as_it_is(path, run, zone, change):
    zone("UTC")
    run("backup", COPY)
    old = contents(path)
    if callable(change):
        with open_store(SETTINGS) as store:
            change(store)
    else:
        assert run(*change).returncode == 0
    changed = contents(path)
    assert changed != old or "rescore" in change
    assert "warning" not in run("restore", COPY).stderr
    assert contents(path) == changed


@pytest.mark.parametrize("is_joined_first", [False, True])
def test_recordings_and_the_night_that_joins_them_are_not_both_kept(run, is_joined_first):
    for part in (0, 1):
        save(
            beats_recording(900, part, name=f"{part}.csv", started_at=EVENING + part * timedelta(minutes=20))
        )
    run("backup", "apart")
    assert run("nights", "join", "1").returncode == 0
    run("backup", "joined")
    for file in ("joined", "apart") if is_joined_first else ("apart", "joined"):
        run("restore", file, "--data-dir", "elsewhere")
    with open_store(ELSEWHERE) as store:
        assert [entry.summary.duration_s for entry in store.entries()] == (
            [2100] if is_joined_first else [900, 900]
        )


def test_a_recording_that_was_taken_out_is_not_mistaken_for_the_night_that_it_overlaps(run):
    for part in (0, 1):
        save(
            beats_recording(900, part, name=f"{part}.csv", started_at=EVENING + part * timedelta(minutes=20))
        )
    beats_s = load(1)[0].heartbeats.times_s
    save(recording_of(Beats(beats_s[beats_s < 600], 600), name="2.csv"))
    assert run("nights", "join", "1").returncode == run("nights", "split", "1", "2.csv").returncode == 0
    before = contents(path := store_path(SETTINGS))
    assert len(entries()) == 2
    zero(path, 1)
    backups.salvage(SETTINGS)
    assert contents(path) == before


def test_other_nights_get_new_ids_and_what_differs_is_kept_and_said(path, run):
    """The other store's first night was recorded at the same time as Ann's, and has the same file name."""
    run("backup", COPY)
    save(beats_recording(900, 7, name="0.csv"), "Ann", ELSEWHERE)
    with open_store(ELSEWHERE) as store:
        store.save_subject_model("Ann", load_model())
        store.person("Ann").set_facts({"age": "56"})
    run("treatment", "add", "cpap", "--from", "2026-03-10", "--subject", "Ann", "--data-dir", "elsewhere")
    before = contents(store_path(ELSEWHERE))
    said = run("restore", COPY, "--data-dir", "elsewhere").stderr
    after = contents(store_path(ELSEWHERE))
    assert (after[1], after[3], after[5]["nights"][0][-2]) == (before[1], contents(path)[3], "wine")
    for table in ("treatments", "subject_facts"):
        assert after[None][table] == before[None][table]
    for words in (
        "their own were taken: 5.",
        "keeps their own model",
        "differs: age 55.",
        "differs: CPAP 2026-03-15.",
    ):
        assert words in said
    assert "Restored 0" in run("restore", COPY, "--data-dir", "elsewhere").stderr


def test_one_file_that_was_saved_for_two_subjects_is_two_nights():
    for subject in ("Ann", "Bob"):
        save(beats_recording(300), subject)
    backups.back_up(SETTINGS, COPY)
    with open_store(SETTINGS) as store:
        store.delete_subject("Bob")
    assert backups.restore(SETTINGS, COPY).added == {2: 2}


def test_a_restore_adds_missing_ecg_and_never_takes_any_away(path):
    backups.back_up(SETTINGS, Path("small"), ecg=False)
    backups.back_up(SETTINGS, Path("full"))
    for file, has_ecg in (("small", False), ("full", True), ("small", True)):
        backups.restore(ELSEWHERE, Path(file))
        with open_store(ELSEWHERE) as store:
            assert store.entry(3).has_ecg == has_ecg
    assert contents(store_path(ELSEWHERE)) == contents(path)


def test_a_night_that_was_being_recorded_comes_back_interrupted_until_a_later_backup_completes_it():
    first, second = np.split(counts(240), 2)
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder).play(first, 60)
        recorder.flush()
        backups.back_up(SETTINGS, Path("early"))
        assert backups.restore(SETTINGS, Path("early")).present == 1
        device.play(second, 60).close()
    backups.back_up(SETTINGS, Path("late"))
    for file, expected in (
        ("early", ("interrupted", 120)),
        ("late", ("ended", 240)),
        ("early", ("ended", 240)),
    ):
        backups.restore(ELSEWHERE, Path(file))
        with open_store(ELSEWHERE) as store:
            assert [(one.state, one.summary.duration_s) for one in store.entries()] == [expected]
    assert contents(store_path(ELSEWHERE)) == contents(store_path(SETTINGS))
    np.testing.assert_array_equal(samples_of(load()[1]), counts(240))


def test_a_backup_replaces_only_a_backup_that_holds_no_more(path, run):
    Path("letter.txt").write_text("Dear Ann")
    Path("link").symlink_to(path)
    assert run("backup", COPY).returncode == run("backup", COPY).returncode == 0
    assert "holds ECG" in run("backup", COPY, "--no-ecg").stderr
    assert "Backups may still hold" in run("nights", "delete", "1", "--yes").stderr
    for file, cause in (
        (COPY, "1 night that the store no longer has"),
        (Path("letter.txt"), "not a backup"),
        (Path("link"), "the store itself"),
    ):
        before, result = file.read_bytes(), run("backup", file)
        assert (result.returncode, cause in result.stderr, file.read_bytes()) == (2, True, before)
    assert run("backup", COPY, "--force").returncode == 0


def test_a_damaged_backup_is_refused_or_salvaged(path, run):
    run("backup", COPY)
    zero(COPY, 1)
    assert "add --salvage" in run("restore", COPY, "--data-dir", "elsewhere").stderr
    assert "whole: 4 nights" in run("restore", COPY, "--salvage", "--data-dir", "elsewhere").stderr
    assert contents(store_path(ELSEWHERE)) == contents(path)


# A real kill, as the function that is named is about to be called for the so-manieth time.
KILLED = """
import os, pkgutil, signal, sys
from monitor.cli.main import main
owner, _, name = sys.argv.pop(1).rpartition(".")
owner, calls = pkgutil.resolve_name(owner), iter(range(int(sys.argv.pop(1)) - 1))
real = getattr(owner, name)
def dying(*args, **options):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*args, **options)
setattr(owner, name, dying)
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("command", "function", "call"),
    [
        ("backup", "monitor.store.backups.add_night_rows", 20),
        ("restore", "monitor.store.merging.add_night_rows", 45),
        ("salvage", "pathlib.Path.rename", 2),
        ("salvage", "monitor.store.merging.add_night_rows", 45),
    ],
)
def test_a_kill_loses_nothing_and_the_command_finishes_when_run_again(path, run, command, function, call):
    before = contents(path)
    run("backup", COPY)
    good = COPY.read_bytes()
    if command == "restore":
        path.unlink()
    elif command == "salvage":
        zero(path, 1)
    words = ["restore", "--salvage"] if command == "salvage" else [command, str(COPY)]
    killed = subprocess.run([sys.executable, "-c", KILLED, function, str(call), *words], capture_output=True)
    assert (killed.returncode, COPY.read_bytes()) == (-signal.SIGKILL, good)
    assert run(*words).returncode == 0
    assert contents(path) == before
    assert len(read_salvages(path)) == (command == "salvage")


def names(settings=SETTINGS):
    return [file.name for file in rotation.list_backups(settings)]


def test_three_daily_backups_are_kept_and_the_oldest_is_brought_up_to_date(path):
    for day in range(3):
        backups.keep_up(SETTINGS, DAY + timedelta(day))
    oldest = rotation.list_backups(SETTINGS)[-1]
    inode, old = oldest.stat().st_ino, np.fromfile(oldest, "V4096")
    record_tonight()
    sql("UPDATE nights SET note = 'new' WHERE id = 2")
    backups.keep_up(SETTINGS, DAY + timedelta(3))
    assert names() == [f"nights-2026-05-0{day}.sqlite" for day in (4, 3, 2)]
    newest = rotation.list_backups(SETTINGS)[0]
    assert newest.stat().st_ino == inode
    assert np.mean(np.fromfile(newest, "V4096")[: len(old)] != old) < 0.05
    with open_store(SETTINGS) as store:
        store.delete_nights([1])
    backups.keep_up(SETTINGS, DAY + timedelta(4))
    backups.back_up(SETTINGS, COPY, ecg=False)
    assert contents(rotation.list_backups(SETTINGS)[0]) == contents(COPY)


@pytest.mark.parametrize("loss", ["damage", "deletion"])
def test_one_backup_from_before_a_loss_outlives_the_rotation(path, loss):
    backups.keep_up(SETTINGS, DAY)
    before = contents(*rotation.list_backups(SETTINGS))
    if loss == "damage":
        zero(path, sql("SELECT rootpage FROM sqlite_master WHERE name = 'tags'")[0][0])
    else:
        path.unlink()
        record_tonight()
    for day in range(1, 5):
        backups.keep_up(SETTINGS, DAY + timedelta(day))
    assert names()[3:] == ["before-loss-2026-05-01-1.sqlite"]
    assert contents(rotation.list_backups(SETTINGS)[3]) == before


def test_a_damaged_daily_backup_is_made_afresh(path):
    for day in range(4):
        backups.keep_up(SETTINGS, DAY + timedelta(day))
        if day == 0:
            zero(*rotation.list_backups(SETTINGS), 30)
    check(rotation.list_backups(SETTINGS)[0])
    assert (len(names()), rotation.read_state(SETTINGS).problem) == (3, "")


def test_a_missing_or_full_disk_is_noted_until_a_backup_succeeds(path, monkeypatch):
    settings = replace(SETTINGS, backup_dir="stick")
    backups.keep_up(settings, DAY)
    assert "Mount the disk" in rotation.read_state(settings).problem
    Path("stick").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(copying, "RESERVE_BYTES", 2**60)
        backups.keep_up(settings, DAY)
    assert ("disk is full" in rotation.read_state(settings).problem, names(settings)) == (True, [])
    backups.keep_up(settings, DAY)
    assert (rotation.read_state(settings).problem, names(settings)) == ("", ["nights-2026-05-01.sqlite"])
