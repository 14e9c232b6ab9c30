"""A part of a night, or a field of its summary, is declared once and then reaches everywhere."""

import json
from dataclasses import dataclass, fields, replace

import pytest

from monitor.app.nights.exports import write_export
from monitor.events import Closed, Summary
from monitor.model import load_model
from monitor.night import Night, NightRecord, parts
from monitor.store import Recorder, open_store, records, schema
from tests.live.streams import beat_blocks
from tests.store.nights import SETTINGS, Device, entries, load, made_up_night, sql


@dataclass(frozen=True)
class Snore:
    time_s: float
    loudness: float


@dataclass(frozen=True, eq=False)
class SnoringNight(Night):
    snores: tuple[Snore, ...] = ()


@pytest.fixture(autouse=True)
def _forget_kinds():
    yield
    parts._part_of.cache_clear()


def test_a_new_table_is_recorded_stored_trimmed_and_exported(monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "PARTS", [*parts.PARTS, parts.Table("snores", Snore)])
    monkeypatch.setattr("monitor.store.reading.Night", SnoringNight)
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder).send(*beat_blocks(600))
        recorder.publish("strap", [Snore(50.0, 40.0), Snore(400.0, 62.5)])
        device.close()
    assert load()[0].snores == (Snore(50, 40), Snore(400, 62.5))
    with open_store(SETTINGS) as store:
        store.set_trim(1, (300, 600))
        write_export(store, store.entry(1), "json", None, tmp_path / "night.json")
    assert json.loads((tmp_path / "night.json").read_text())["snores"] == [{"time_s": 100, "loudness": 62.5}]


def test_an_update_that_is_declared_nowhere_is_warned_of_once(caplog):
    NightRecord(details=True).add([Snore(1, 2), Snore(3, 4), Closed(made_up_night(1).summary)])
    assert caplog.messages == ["a Snore is no part of a night, and is not kept."]


@pytest.mark.parametrize("part", parts.record_parts(), ids=lambda part: part.name)
def test_every_field_of_a_record_has_a_column(part):
    columns = {column for table in records.tables_of(part) for column in schema.tables()[table]}
    assert columns - {"night"} == set(records._paths(part.kind))


def test_a_new_field_of_the_summary_needs_no_column_and_older_nights_get_its_default(monkeypatch):
    @dataclass(frozen=True)
    class Wider(Summary):
        snores: tuple[Snore, ...] = ()

    night = made_up_night(20)
    with open_store(SETTINGS) as store:
        store.save_night(night, "Ada", load_model())
        monkeypatch.setattr("monitor.store.summaries.Summary", Wider)
        known = {part.name: getattr(night, part.name) for part in fields(Night)}
        store.save_night(replace(SnoringNight(**known), snores=(Snore(1, 2),)), "Zoë", load_model())
    assert {entry.subject: entry.summary.snores for entry in entries()} == {"Ada": (), "Zoë": (Snore(1, 2),)}
    sql("DELETE FROM summary_fields")  # As in a store of version 3.
    assert [entry.summary.ahi for entry in entries()] == [20, 20]
