"""Damage costs only what was on the damaged pages, never goes unsaid, and never costs tonight."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from monitor.app import backups
from monitor.errors import InputError, StoreError
from monitor.store import Recorder, copying, open_store
from monitor.store.damage import rescuer
from monitor.store.damage.log import log_path
from monitor.store.damage.reports import read_salvages
from monitor.store.database import check, connect
from tests.store.damage import PAGE, TONIGHT, contents, pages_of, record_tonight, zero
from tests.store.nights import SETTINGS, Device, counts, entries, load, samples_of, sql

KINDS = ("header", "schema", "internal", "leaf", "index", "overflow", "freelist")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a busy machine, the first commit must still wait for the check."""
    monkeypatch.setattr(rescuer, "FIRST_WAIT_S", 60)


def page_of(path, name, kind="leaf", night=None):
    pages = pages_of(path).items()
    return next(n for n, page in pages if page[:2] == (kind, name) and (not night or page.nights == {night}))


def cautions():
    return {one.id: one.summary.cautions[0].code for one in entries() if one.summary.cautions}


def assert_survives(path, before, touched):
    """Record a night on the damaged store. Only the nights `touched` may lose anything, and not unsaid."""
    files = {file.name: file.read_bytes() for file in (path, log_path(path)) if file.exists()}
    recorder = record_tonight()
    (report,) = read_salvages(path)
    assert {name: (report.folder / name).read_bytes() for name in files} == files
    assert "set aside" in recorder.warning
    check(path)
    np.testing.assert_array_equal(samples_of(load(*recorder.saved_ids)[1]), counts(20))
    after, flagged = contents(path), cautions()
    for night, tables in before.items():
        lost = {table for table, rows in tables.items() if not set(rows) <= set(after[night][table])}
        assert night in touched or not (lost or night in flagged), night
        assert (
            night in flagged or lost <= {*report.lost_tables, "checkpoints"} or "nights" in report.lost_tables
        )
    assert flagged == {loss.night_id: loss.code for loss in report.losses}
    for entry in entries():
        load(entry.id)
    return report


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_page_costs_only_the_nights_on_it(path, kind, seed):
    chance, before, pages = random.Random(seed), contents(path), pages_of(path)
    of_kind = {number: page for number, page in pages.items() if page.kind == kind}
    if kind == "freelist":  # Only the page that lists the free ones holds anything.
        number = int.from_bytes(path.read_bytes()[32:36])
    else:
        name = chance.choice(
            sorted({page.name for page in of_kind.values() if page.nights or kind != "leaf"})
        )
        number = chance.choice([number for number, page in of_kind.items() if page.name == name])
    with path.open("r+b") as file:
        file.seek((number - 1) * PAGE)
        file.write(chance.randbytes(PAGE) if seed == 1 else bytes(PAGE))
    assert_survives(path, before, pages[number].nights)


@pytest.mark.parametrize("place", [b"SQLite format 3", b"CREATE TABLE gaps", b'"cvhr_index"'])
def test_a_few_garbled_bytes_are_damage_too(path, place):
    before, data = contents(path), path.read_bytes()
    at = data.index(place) + 40
    path.write_bytes(data[:at] + b"\xd0" * 24 + data[at + 24 :])
    assert_survives(path, before, {1, 2, 3, 4} if b"cvhr" in place else set())


@pytest.mark.parametrize("share", [0.05, 0.6, 0.999])
def test_a_file_that_is_cut_short_costs_only_the_nights_past_the_cut(path, share):
    before, pages, size = contents(path), pages_of(path), int(share * path.stat().st_size)
    with path.open("r+b") as file:
        file.truncate(size)
    assert_survives(path, before, set().union(*(page.nights for n, page in pages.items() if n * PAGE > size)))


@pytest.mark.parametrize("block", [0, 9])
def test_a_damaged_log_does_not_cost_the_nights_after_the_damage(path, tmp_path, block):
    """SQLite alone would drop all that follows the bad block, and call the store sound."""
    with closing(connect(path)):
        with Recorder(SETTINGS, rescue=False) as recorder:
            for subject in ("Cy", "Di"):
                device = Device(recorder, subject=subject)
                for part in np.split(counts(240), 4):
                    device.play(part, 60)
                    recorder.flush()
                device.close()
        before = contents(path)
        shutil.copytree(path.parent, tmp_path / "crashed")
    shutil.rmtree(path.parent)
    (tmp_path / "crashed").rename(path.parent)
    zero(log_path(path), block + 1)
    assert assert_survives(path, before, {5}).had_broken_log


@pytest.mark.parametrize(("name", "is_whole"), [("gaps", True), ("summaries", False), ("nights", False)])
def test_damage_in_the_middle_of_a_night_costs_two_monitors_none_of_their_signal(path, name, is_whole):
    page, first, second = page_of(path, name), *np.split(counts(240), 2)
    with Recorder(SETTINGS) as one, Recorder(SETTINGS) as other, open_store(SETTINGS) as bystander:
        devices = [Device(recorder, who, who, TONIGHT) for recorder, who in ((one, "Cy"), (other, "Di"))]
        for recorder, device in zip((one, other), devices, strict=True):
            device.play(first, 60)
            recorder.flush()
        sql("PRAGMA wal_checkpoint(TRUNCATE)")
        zero(path, page)
        if is_whole:  # No commit reads this page, so it is the page's daily check that finds it.
            backups.salvage(SETTINGS)
        for recorder, device in zip((one, other), devices, strict=True):
            device.play(second, 60).close()
            recorder.flush()
        one.flush()  # This waits for the salvage that the failed commit began.
        other.flush()
        kept = read_salvages(path)[0].folder / path.name
        kept_bytes = kept.read_bytes()
        with pytest.raises(StoreError, match="replaced"):
            bystander.set_note(1, "lost?")
    assert (len(read_salvages(path)), kept.read_bytes()) == (1, kept_bytes)
    assert [(entry.id, entry.state, entry.excluded) for entry in entries()[4:]] == [
        (5, "ended", False),
        (6, "ended", False),
    ]
    for night_id in (5, 6):
        np.testing.assert_array_equal(samples_of(load(night_id)[1]), counts(240))
        assert (night_id not in cautions()) == is_whole


@pytest.mark.parametrize(
    ("name", "delay_s", "salvages"), [("nights", 600, 1), ("tags", 600, 0), ("tags", 0.1, 1)]
)
def test_a_large_store_is_checked_after_a_delay_or_as_soon_as_a_commit_fails(
    path, monkeypatch, name, delay_s, salvages
):
    monkeypatch.setattr(rescuer, "is_small", lambda _: False)
    monkeypatch.setattr(rescuer, "LARGE_DELAY_S", delay_s)
    zero(path, page_of(path, name))  # Recording a night does not read the tags.
    recorder = record_tonight()
    recorder._rescuer._thread.join(1 if delay_s > 1 else None)
    assert (len(read_salvages(path)), len(recorder.saved_ids)) == (salvages, 1)


def test_a_full_disk_leaves_the_ecg_for_later_and_tonight_is_recorded(path, monkeypatch, run):
    before = contents(path)
    zero(path, 1)
    with monkeypatch.context() as patch:
        patch.setattr(copying, "RESERVE_BYTES", 2**60)
        assert record_tonight().saved_ids == [5]
        assert "Still to be carried over: 3 nights" in run("nights").stderr
        patch.setattr(copying, "RESERVE_BYTES", 0)
        patch.setattr(
            shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1 if len(entries()) < 5 else -1})
        )
        result = run("restore", "--salvage")
        assert (result.returncode, "the ECG of 3 nights" in result.stderr) == (1, True)
        assert (len(entries()), entries()[2].has_ecg) == (5, False)
    assert "Nothing was lost" in run("restore", "--salvage").stderr
    assert all(contents(path)[night] == before[night] for night in before)


def test_nights_refuses_a_damaged_store_and_then_says_what_was_lost_until_a_backup_mends_it(path, run):
    before = contents(path)
    backups.keep_up(SETTINGS, TONIGHT.date())
    assert "is sound" in run("restore", "--salvage").stderr
    for page in (page_of(path, "verdicts", night=1), page_of(path, "chunks", "overflow", 3)):
        zero(path, page)
    for command in (["nights"], ["backup", "copy"]):
        result = run(*command)
        assert (result.returncode, "restore --salvage" in result.stderr, result.stdout) == (2, True, "")
    backup = path.with_name("backups") / "nights-2026-04-13.sqlite"
    for result in (run("restore", "--salvage"), run("nights")):
        assert "Partly lost: night 1 (Ann, 2026-03-14)." in result.stderr
        assert "Some ECG lost: night 3 (Bob, 2026-03-16)." in result.stderr
        assert f"holds night 1. Run: apnea-monitor restore {backup}" in result.stderr
    assert "partly lost" in result.stdout
    assert run("nights", "rescore", "1").returncode == 0
    assert cautions() == {1: "damaged", 3: "lost_ecg"}
    assert "replaced the data of night 1" in run("restore", backup).stderr
    assert (contents(path)[1], cautions()) == (before[1], {3: "lost_ecg"})


def test_a_night_whose_summary_is_lost_is_not_said_to_have_had_no_heartbeat(path, run):
    zero(path, page_of(path, "summaries"))
    backups.salvage(SETTINGS)
    listed = " ".join(run("nights").stdout.split())
    assert "Unknown, because part of this night was lost." in listed
    assert "no heartbeat" not in listed


@pytest.mark.parametrize("name", ["nights", "trims", "models", "many"])
def test_a_backup_without_ecg_makes_a_salvaged_store_what_it_was(path, tmp_path, name):
    before, models = contents(path), sql("SELECT * FROM models ORDER BY 1")
    backups.back_up(SETTINGS, tmp_path / "copy", ecg=False)
    for page in range(1, 23) if name == "many" else [page_of(path, name)]:
        zero(path, page)
    backups.salvage(SETTINGS)
    assert contents(path) != before
    backups.restore(SETTINGS, tmp_path / "copy")
    assert (contents(path), sql("SELECT * FROM models ORDER BY 1")) == (before, models)


@pytest.mark.parametrize(
    ("change", "cause"), [("user_version = 99", "newer"), ("application_id = 5", "another")]
)
@pytest.mark.parametrize("is_cut", [False, True])
def test_a_newer_store_or_another_programs_file_is_never_set_aside(path, change, cause, is_cut):
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA {change}")
    path.write_bytes(data := path.read_bytes()[: 9 * PAGE if is_cut else None])
    with pytest.raises(InputError, match=cause):
        backups.salvage(SETTINGS)
    assert (path.read_bytes(), read_salvages(path)) == (data, [])
