import json
import shutil
import subprocess
import sys
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.store import open_store
from tests.store.nights import SETTINGS, ecg_recording, entries, load, save, sql

pytestmark = pytest.mark.usefixtures("one_core")

BEDTIME = datetime(2024, 3, 18, 23)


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
    "words", [["move", "1", "--to", "Alex"], ["split", "1", "3"], ["delete", "1", "--yes"]]
)
def test_a_kill_at_any_step_loses_nothing_else(run, data_dir, monkeypatch, words):
    saved(run, rr_file(), rr_file(40, 1), rr_file(80, 2))
    saved(run, rr_file(1440, 3))
    saved(run, rr_file(120, 4), subject="Alex")
    own, other, partners = (entry.summary.beats for entry in sorted(entries(), key=lambda entry: entry.id))
    subprocess.run([sys.executable, "-c", DYING, data_dir, "killed", "nights", *words], check=True)
    folders = list(Path("killed").iterdir())
    assert len(folders) > 2
    for folder in folders:
        monkeypatch.setenv("APNEA_MONITOR_DATA", str(folder))
        assert sql("PRAGMA integrity_check") + sql("PRAGMA foreign_key_check") == [("ok",)]
        beats = sum(len(load(entry.id)[0].heartbeats.times_s) for entry in entries())
        assert beats - other - partners in ((0, own) if "delete" in words else (own,))
