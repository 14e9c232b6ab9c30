"""A store of several nights, ways to damage it, and a record of what each of its pages holds."""

import sqlite3
from collections import defaultdict
from contextlib import closing
from datetime import date, timedelta
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest

from monitor.events import Gap, Mark
from monitor.night.treatment import Period
from monitor.store import Recorder, open_store, schema
from monitor.store.database import store_path
from tests.store.nights import EVENING, SETTINGS, Device, beats_recording, counts, other_model, save

PAGE = 4096
TONIGHT = EVENING + timedelta(30)


def fill(settings):
    """Store nights 1 to 4, of which Ann's are imported and Bob's live, with a little of all that is typed."""
    for day in (0, 1):
        save(
            beats_recording(3600, day, name=f"{day}.csv", started_at=EVENING + timedelta(day)),
            "Ann",
            settings,
        )
    with Recorder(settings, rescue=False) as recorder:
        for day in (2, 3):
            device = Device(recorder, subject="Bob", started_at=EVENING + timedelta(day))
            for part in np.split(counts(1500, day), 25):
                device.play(part, 60)
                recorder.flush()
            device.send(Gap(20, "lead off")).close()
    with open_store(settings) as store:
        store.set_note(1, "wine")
        store.add_tags(2, ["cold"])
        store.set_excepted(2, "CPAP", True)
        store.set_oximeter_files(2, ["ring.csv"])
        store.set_trim(2, (300, 3000))
        store.set_date(1, date(2026, 3, 14))
        store.add_mark(3, Mark(100.0, "woke"))
        store.save_subject_model("Ann", other_model())
        store.person("Ann").set_facts({"age": "55"})
        store.person("Ann").change_periods(lambda _: [Period("CPAP", date(2026, 3, 15), None)])
        store.save_subject_method("Ann", "hilbert", bytes(range(256)) * 80)
        store.save_subject_method("Ann", "hilbert", b"small")  # This leaves free pages.
    return store_path(settings)


def record_tonight():
    with Recorder(SETTINGS) as recorder:
        Device(recorder, subject="Bob", started_at=TONIGHT).play(counts(20), 20).close()
    return recorder


def zero(path, page):
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(bytes(PAGE))


def contents(path):
    """Every row of each night, by its id and then by table. The rows of subjects are under None."""
    found = defaultdict(lambda: defaultdict(list))
    with closing(sqlite3.connect(path)) as db:
        for table in schema.tables().keys() - {"statuses", "sqlite_sequence", "models"}:
            for row in sorted(db.execute(f"SELECT * FROM {table}"), key=lambda row: repr(row[:4])):
                found[row[0] if isinstance(row[0], int) else None][table].append(row)
    return found


class Page(NamedTuple):
    kind: str
    name: str
    nights: set  # Those with a row on it. None stands for a row of a subject or a model.


def pages_of(path):
    """Describe each page by its number, from SQLite's own `dbstat`."""
    with closing(sqlite3.connect(path)) as db:
        if not db.execute("SELECT sqlite_compileoption_used('ENABLE_DBSTAT_VTAB')").fetchone()[0]:
            pytest.skip("needs an SQLite with dbstat")
        pages = {page + 1: Page("freelist", "", set()) for page in range(path.stat().st_size // PAGE)}
        for name, kind, sql in [
            ("sqlite_schema", "schema", ""),
            *db.execute("SELECT name, type, sql FROM sqlite_master"),
        ]:
            rows = db.execute(f"SELECT * FROM {name} NOT INDEXED") if kind == "table" else ()
            owners = iter([row[0] if isinstance(row[0], int) else None for row in rows])
            query = "SELECT pageno, pagetype, ncell, path FROM dbstat WHERE name = ? ORDER BY path"
            listed = db.execute(query, [name]).fetchall()
            for page, role, cells, place in listed:
                nights = set()
                if role == "leaf" and kind == "table":
                    on_leaf = [next(owners) for _ in range(cells)]
                    nights = set(on_leaf)
                    if "WITHOUT ROWID" in sql:  # The row between two leaves is on the page above them.
                        pages[listed[0][0]].nights.update(islice(owners, 1))
                elif role == "overflow" and kind == "table":
                    nights = {on_leaf[int(place.rpartition("/")[2][:3], 16)]}
                pages[page] = Page(role if kind == "table" else kind, name, nights)
    return pages | {1: Page("header", "", set())}
