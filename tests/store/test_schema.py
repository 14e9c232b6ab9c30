import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from monitor.events import Epoch, Mark, Oxygen, PositionTime, Samples, Vitals
from monitor.model import load_model
from monitor.night import Outage
from monitor.store import StoreError, open_store, schema
from monitor.store.database import connect, store_path
from tests.store.nights import SETTINGS, entries, load, made_up_night, save_series, sql

LAYOUT = "SELECT type, name, sql FROM sqlite_master ORDER BY name"


@pytest.fixture
def version_1(data_dir):
    data_dir.mkdir()
    with closing(sqlite3.connect(store_path(SETTINGS))) as db:
        db.executescript(Path(__file__).with_name("version_1.sql").read_text(encoding="utf-8"))
    return store_path(SETTINGS)


def test_a_store_of_version_1_reads_as_it_always_did(version_1):
    (entry,) = entries()
    expected = {"id": 7, "subject": "Zoë", "date": "2026-03-14", "started_at": "2026-03-15T00:30:00+01:00"}
    expected |= {"ahi": 22.5, "ahi_range": [14, 33], "model": "first model", "state": "interrupted"}
    expected |= {"note": "a note", "tags": ["CPAP"], "excluded": True, "has_ecg": True}
    expected |= {"screening": None, "chance_ahi_15": None}
    assert entry.as_json().items() >= expected.items()

    night, recording = load(7)
    assert night.epochs == (
        Epoch(0, 30, "apnea", 1.5, 0.9, None, Vitals(61, 40, 55, 14, 0.95, 2)),
        Epoch(30, 30, "unknown", reason="lead off"),
        Epoch(60, 15, "unknown", reason="not judged"),
    )
    assert night.gaps == (Outage(30, 74.98, "lead off"),)
    heart = night.heartbeats
    np.testing.assert_array_equal([heart.times_s, heart.quality], [[0.5, 1.5, 2.5], [1, 0.75, 0.5]])
    np.testing.assert_array_equal(
        [heart.amplitude, heart.rr_area], [[np.nan, 2, np.nan], [np.nan, 5, np.nan]]
    )
    samples = np.concatenate([block.values for block in recording.blocks() if isinstance(block, Samples)])
    np.testing.assert_array_equal(samples, [51, 52.5, np.nan, -99, -98.5, 7, -8])
    with open_store(SETTINGS) as store:
        assert (store.subject_model("Zoë"), store.subject_method("Zoë", "hilbert")) == (b"\1\2", b"\3")
        assert store.measures("stable_share") == {7: 0.25}


def test_an_upgraded_store_has_the_tables_of_a_new_one(version_1):
    entries()
    with closing(connect(None)) as new:
        assert sql(LAYOUT) == new.execute(LAYOUT).fetchall()


def test_a_store_of_version_6_keeps_its_flags_and_takes_marks():
    save_series([12])
    sql("INSERT INTO marks VALUES (1, 'apart')")
    with closing(sqlite3.connect(":memory:")) as released:
        released.executescript("".join(schema.MIGRATIONS[:6]))
        tables = {name for (name,) in released.execute("SELECT name FROM sqlite_master")}
    for table in schema.tables().keys() - tables:
        sql(f"DROP TABLE {table}")
    sql("PRAGMA user_version = 6")
    with open_store(SETTINGS) as store:
        assert (store.entry(1).kept_apart, store.load_night(1).marks) == (True, ())
        store.add_mark(1, Mark(60, "apart"))
        store.allow_join(1)
        store.set_date(1, date(2026, 3, 14))
    assert (sql("SELECT * FROM marks"), entries()[0].marks) == ([(1, "dated")], (Mark(60, "apart"),))


def test_a_monitor_of_version_1_can_go_on_writing_after_the_upgrade(version_1):
    entries()
    sql("REPLACE INTO summaries VALUES (7, 105, 130, 3, 60, 1, 0.5, 1, NULL, NULL, NULL, NULL)")
    assert [(entry.summary.duration_s, entry.summary.screening) for entry in entries()] == [(105, None)]


def test_findings_are_stored_and_rescoring_replaces_them(version_1):
    night = replace(made_up_night(30), screening="likely", chance_ahi_15=0.875)
    epoch = replace(night.epochs[0], lowest_spo2=88.0, position="back", movement_mg=12.5)
    oxygen, positions = Oxygen(12.5, None, 3, 81, 94, 470), (PositionTime("back", 200, 190, 75.5),)
    night = replace(night, epochs=(epoch,), oxygen=oxygen, positions=positions)
    with open_store(SETTINGS) as store:
        night_id = store.save_night(night, "Zoë", load_model())
        assert store.load_night(night_id).epochs[0] == epoch
        assert store.load_night(night_id).summary == night.summary
        store.replace_judgement(night_id, replace(night, screening=None, chance_ahi_15=None), load_model())
        assert store.entry(night_id).summary.screening is None


def test_later_steps_run_once_and_in_order(version_1, monkeypatch):
    steps = "ALTER TABLE nights ADD mood TEXT DEFAULT 'a';\n", "UPDATE nights SET mood = mood || 'b';\n"
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, *steps))
    assert entries() == entries() != []
    assert (sql("SELECT mood FROM nights"), sql("PRAGMA user_version")) == (
        [("ab",)],
        [(len(schema.MIGRATIONS),)],
    )


def test_a_step_that_fails_leaves_the_old_version_whole(version_1, monkeypatch):
    monkeypatch.setattr(
        schema, "MIGRATIONS", (*schema.MIGRATIONS, "DROP TABLE tags;\nDROP TABLE nothing_here;\n")
    )
    with pytest.raises(StoreError):
        entries()
    assert (sql("SELECT tag FROM tags"), sql("PRAGMA user_version")) == ([("CPAP",)], [(1,)])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: sql("PRAGMA user_version = 999"), "newer apnea-monitor"),
        (lambda path: sql("PRAGMA application_id = 5"), "another program"),
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
    ],
)
@pytest.mark.parametrize("command", [["nights"], ["report"], ["demo", "--save", "--minutes", "1", "--json"]])
def test_a_newer_foreign_or_damaged_store_is_refused_untouched(run, version_1, spoil, cause, command):
    spoil(version_1)
    before = version_1.read_bytes()
    result = run(*command)
    assert (result.returncode, cause in result.stderr) == (2, True)
    assert (list(version_1.parent.iterdir()), version_1.read_bytes()) == ([version_1], before)


def test_several_programs_can_make_the_store_at_once():
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: connect(store_path(SETTINGS)).close(), range(8)))
    assert sql("PRAGMA user_version") == [(len(schema.MIGRATIONS),)]
