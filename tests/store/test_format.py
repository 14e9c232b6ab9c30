"""The store can be read as docs/store.md says, by the page's own code, which uses nothing of ours."""

import ast
import re

import numpy as np
import pytest

from monitor.events import SPO2, Gap, Samples, SideSamples
from monitor.store import Recorder, schema
from monitor.store.database import store_path
from tests.conftest import ROOT
from tests.store.nights import RATE_HZ, SETTINGS, Device, counts, judged, load, recording_of, save, sql

PAGE = (ROOT / "docs" / "store.md").read_text(encoding="utf-8")
(CODE,) = [code for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if "def read_rows" in code]


def read_rows(kind):
    names = {}
    exec(CODE, names)
    return names["read_rows"](store_path(SETTINGS), 1, kind)


def test_the_pages_code_needs_only_the_standard_library_and_numpy():
    nodes = list(ast.walk(ast.parse(CODE)))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert modules == {"sqlite3", "struct", "zlib", "contextlib", "numpy"}


def test_the_page_describes_this_version_and_each_of_its_tables():
    assert f"## Format, version {len(schema.MIGRATIONS)}\n" in PAGE
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", PAGE, re.MULTILINE))
    assert {name for name in schema.tables() if f"`{name}`" not in first_cells} == {"sqlite_sequence"}


@pytest.mark.parametrize(
    ("gain", "baseline"), [(1, 0), (5000, -9e6), (0.005, -10.24)], ids=["12-bit", "24-bit", "millivolts"]
)
def test_an_imported_night_decodes_as_the_page_says(gain, baseline):
    ecg = counts() * gain + baseline
    ecg[1000:1013] = np.nan
    cut, spo2 = round(600 * RATE_HZ), 90.0 + np.arange(1000) % 7
    recording = recording_of(
        SideSamples(SPO2, 0.0, spo2, 1.0),
        Samples(ecg[:cut], RATE_HZ),
        Gap(40.0, "not recorded"),
        Samples(ecg[cut:], RATE_HZ),
    )
    save(recording)

    times_s = np.arange(len(ecg)) / RATE_HZ
    times_s[cut:] += 40
    np.testing.assert_allclose(read_rows("ecg"), np.column_stack([times_s, ecg]), rtol=0, atol=1e-6)
    beats, shapes = judged(recording).heartbeats.tables()
    assert len(beats) > 1000
    np.testing.assert_array_equal(read_rows("beats"), beats)
    np.testing.assert_allclose(read_rows("shapes"), shapes, rtol=1e-7)
    np.testing.assert_array_equal(read_rows("side:spo2"), np.column_stack([np.arange(1000), spo2]))


def test_a_night_that_is_being_recorded_goes_on_in_the_journal():
    ecg, cut = counts()[: round(130 * RATE_HZ)], round(100 * RATE_HZ)
    with Recorder(SETTINGS) as recorder:
        device = Device(recorder).play(ecg[:cut])
        recorder.flush()
        device.play(ecg[cut:])
        recorder.flush()
        for table in ("chunks", "journal"):
            assert {("ecg",), ("beats",)} <= set(sql(f"SELECT kind FROM {table}"))
        np.testing.assert_array_equal(read_rows("ecg")[:, 1], ecg)
        np.testing.assert_array_equal(read_rows("beats")[:, 0], load()[0].heartbeats.times_s)
