import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
RECORDINGS = Path(os.environ.get("APNEA_MONITOR_RECORDINGS", ROOT.parent / "shared" / "data"))
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
OFFLINE = ["--disable-background-networking", "--disable-component-update"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with the firmware's tests. They wait for minutes in real time, while other workers can go on."""
    items.sort(key=lambda item: item.path.parent.name != "firmware")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Fail a skipped test where CI has the recordings, since CI then has all that any test needs."""
    report = yield
    if report.skipped and os.environ.get("CI") and RECORDINGS.is_dir():
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def data_dir(tmp_path, monkeypatch):
    """Keep every test away from the real store, settings, download cache and desktop."""
    monkeypatch.setenv("APNEA_MONITOR_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("APNEA_MONITOR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "data"


@pytest.fixture
def zone(monkeypatch):
    """Put the computer in a time zone, as `zone("Europe/Berlin")`."""
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on this system")
    rules = {"Europe/Berlin": "CET-1CEST,M3.5.0,M10.5.0/3", "America/New_York": "EST5EDT,M3.2.0,M11.1.0"}

    def set_zone(name):
        patch.setenv("TZ", rules.get(name, name))
        time.tzset()

    with monkeypatch.context() as patch:
        yield set_zone
    time.tzset()


@pytest.fixture
def one_core(monkeypatch):
    """Work through a batch of files in this process, since each worker takes seconds to start."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings."""
    if not RECORDINGS.is_dir():
        pytest.skip("needs the real recordings: set APNEA_MONITOR_RECORDINGS to their folder")
    return RECORDINGS


@pytest.fixture
def run(monkeypatch, capsys):
    """Run `apnea-monitor` in this process, and return its exit code and output."""
    from monitor.cli.main import main

    def run_command(*args):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["apnea-monitor", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(args, stop.value.code or 0, *capsys.readouterr())

    return run_command


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET + OFFLINE)


@pytest.fixture
def bluez(monkeypatch):
    from monitor.engine import warm_up
    from tests.sources.bluez import BlueZ  # Which skips where there can be none.

    warm_up()
    with BlueZ() as bluez:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.address)
        yield bluez


@pytest.fixture
def disk():
    """Fill the recorder's disk or free it, by SQLite's own limit on the size of a file."""

    def set_full(recorder, full):
        recorder._rescuer._thread.join()  # Its check would keep the file from shrinking.
        recorder.flush()
        if full:
            with recorder._saving:
                for draft in recorder._drafts:
                    draft.pack()  # Packing it later would free the journal's pages.
            recorder.flush()
        with recorder._saving:
            recorder._db.execute("VACUUM")
            recorder._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            recorder._db.execute(f"PRAGMA max_page_count = {1 if full else 10**9}")

    return set_full
