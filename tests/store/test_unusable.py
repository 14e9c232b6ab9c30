"""Stores that cannot be written, or cannot be read at all."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from monitor.store.database import connect, store_path
from tests.store.nights import SETTINGS, beats_recording, save


def run_as_user(*args):
    """Root passes over permissions, unless it gives that power up."""
    prefix = []
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            pytest.skip("needs setpriv, or a user other than root")
        prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    return subprocess.run([*prefix, sys.executable, "-m", "monitor", *args], capture_output=True, text=True)


@pytest.fixture
def intervals():
    Path("night.txt").write_text("".join(f"{900 + 37 * (beat % 5)}\n" for beat in range(600)))
    return "night.txt"


@pytest.mark.parametrize("content", [b"not a database" * 100, b"SQLite format 3\0" + bytes(200)])
@pytest.mark.parametrize(
    "command",
    [
        ["analyze", "night.txt"],
        ["analyze", "night.txt", "--method", "hilbert"],
        ["watch", "night.txt", "--speed", "max"],
        ["demo", "--minutes", "1", "--speed", "max"],
    ],
)
def test_a_damaged_store_does_not_stop_a_command_that_saves_nothing(
    run, data_dir, intervals, content, command
):
    data_dir.mkdir()
    store_path(SETTINGS).write_bytes(content)
    result = run(*command, "--json")
    assert (result.returncode, '"assessed_min"' in result.stdout) == (0, True)
    assert (result.stderr.count("is damaged"), "own model" in result.stderr) == (1, True)
    assert store_path(SETTINGS).read_bytes() == content


@pytest.mark.skipif(sys.platform == "win32", reason="needs Unix permissions")
@pytest.mark.parametrize(
    ("locked", "is_old", "is_open"),
    [(["file", "folder"], True, False), (["file"], False, False), (["file", "folder"], False, True)],
)
def test_a_read_only_store_is_read_and_left_as_it_is(data_dir, request, locked, is_old, is_open):
    path = store_path(SETTINGS)
    if is_open:  # Its night is then only in the write-ahead log.
        request.addfinalizer(connect(path).close)
    save(beats_recording())
    if is_old:
        path.unlink()
        with closing(sqlite3.connect(path)) as db:
            db.executescript(Path(__file__).with_name("version_1.sql").read_text(encoding="utf-8"))
    before = sorted(data_dir.iterdir()), path.stat().st_mtime_ns
    for part in locked:
        {"file": path, "folder": data_dir}[part].chmod(0o500)
    request.addfinalizer(lambda: data_dir.chmod(0o700))

    listed, tagged = run_as_user("nights", "--json"), run_as_user("nights", "tag", "last", "alcohol")
    assert [night["duration_s"] for night in json.loads(listed.stdout)] == [75 if is_old else 1200]
    assert (tagged.returncode, "permissions" in tagged.stderr, tagged.stderr.count("\n")) == (1, True, 1)
    assert (sorted(data_dir.iterdir()), path.stat().st_mtime_ns) == before
