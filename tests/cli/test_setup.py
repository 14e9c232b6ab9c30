"""`setup`, with stand-ins for the system's own commands that note how they were called."""

import io
import os
import plistlib
import re
import shlex
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from monitor.app.service import units
from monitor.config.file import load_settings, personal_file
from tests.broker import wait_until
from tests.store.killing import wearable
from tests.store.nights import beats_recording, entries, save

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets up systemd's services")
STRAP = "ble:A0:9E:1A:00:00:01"


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    (folder := tmp_path / "bin").mkdir()
    for name in ("systemctl", "loginctl", "launchctl"):
        (folder / name).write_text(
            f'#!/bin/sh\necho {name} "$@" >> {folder}/log\ntest ! -e {folder}/{name}.fails\n'
        )
        (folder / name).chmod(0o755)
    (folder / "log").touch()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setattr("monitor.cli.setup.SCAN_S", 0.3)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return lambda: (folder / "log").read_text().splitlines()


def unit_files():
    return sorted(Path("config/systemd/user").glob("*.service"))


def command_of(unit):
    (line,) = re.findall("^ExecStart=(.*)", unit.read_text(), re.MULTILINE)
    return shlex.split(line.replace("%%", "%").replace("$$", "$"))


def test_it_asks_remembers_exactly_the_users_devices_and_starts_both_services(bluez, run, calls, monkeypatch):
    from tests.sources.bluez import Ring

    _, strap, ring = bluez.add(name="Polar H10 OTHER"), bluez.add(), bluez.add(Ring)
    monkeypatch.setattr("sys.stdin", io.StringIO("Zoë\n"))
    listing = run("setup").stderr
    assert "several straps are in range" in listing
    number = re.search(rf"(\d)  {strap.name}", listing)[1]
    monkeypatch.setattr("sys.stdin", io.StringIO(f"Zoë\n{number}\ny\ny\n"))
    done = run("setup")
    settings = load_settings()
    assert (settings.subject, settings.link.source, settings.link.oximeter) == (
        "Zoë",
        f"ble:{strap.address}",
        f"ble:{ring.address}",
    )
    assert (settings.page.host, done.returncode) == ("0.0.0.0", 0)
    assert calls()[-1] == "systemctl --user restart apnea-monitor.service apnea-monitor-page.service"
    assert calls()[0].startswith("loginctl enable-linger")
    assert "token=" not in done.stdout  # It is no terminal.


def test_on_a_terminal_it_shows_the_qr_code(run, monkeypatch):
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True)
    done = run("setup", "--source", STRAP, "--network", "--yes")
    assert ("token=" in done.stdout, "█" in done.stdout) == (True, True)


def test_running_it_again_keeps_the_answers_the_comments_and_a_unit_of_the_users_own(run):
    personal_file().parent.mkdir(parents=True)
    personal_file().write_text('# mine\n[Link]\nBell = True\n[mqtt]\npassword = "hunter2"\n')
    (own := Path("config/systemd/user/apnea-monitor.service")).parent.mkdir(parents=True)
    own.write_text("[Service]")
    assert run("setup", "--source", STRAP, "--subject", "Sam", "--yes").returncode == 0
    first = load_settings()
    assert (first.page.host, first.link.bell, first.link.source) == ("127.0.0.1", True, STRAP)
    assert run("setup", "--yes").returncode == 0
    assert (load_settings(), "# mine" in personal_file().read_text()) == (first, True)
    assert own.with_name(f"{own.name}.before-setup").read_text() == "[Service]"
    assert "hunter2" not in str(run("setup", "--dry-run")) + own.read_text()


def test_a_dry_run_changes_nothing_and_removing_keeps_the_nights(run, calls):
    assert "ExecStart=" in run("setup", "--source", STRAP, "--dry-run").stdout
    assert (unit_files(), calls(), Path("config").exists(), Path("data").exists()) == ([], [], False, False)
    save(beats_recording())
    run("setup", "--source", STRAP)
    assert len(unit_files()) == 2
    assert run("setup", "--remove").returncode == 0
    assert (unit_files(), len(entries()), calls()[-1].split()[2]) == ([], 1, "disable")
    assert "No service is installed" in run("setup", "--remove").stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "Bluetooth is not available"),
        (("--source", "night.edf"), "is not a device"),
        (("--source", "mqtt://me:hunter2@127.0.0.1/ecg"), "mqtt.password"),
        (("--source", "socket://127.0.0.1"), "a host and a port"),
        (("--source", STRAP, "--oximeter", "/dev/ttyUSB0"), "takes an O2Ring"),
    ],
)
def test_what_would_stop_the_service_is_refused_first(run, flags, words):
    done = run("setup", *flags)
    assert (done.returncode, words in done.stderr, "hunter2" in done.stderr, unit_files()) == (
        2,
        True,
        False,
        [],
    )


def test_a_system_command_that_fails_is_explained(run):
    Path("bin/loginctl.fails").touch()
    done = run("setup", "--source", STRAP)
    assert (done.returncode, "sudo loginctl enable-linger" in done.stderr) == (0, True)
    Path("bin/systemctl.fails").touch()
    done = run("setup", "--source", STRAP)
    assert (done.returncode, "daemon-reload` failed" in done.stderr, "It is running" in done.stderr) == (
        1,
        True,
        False,
    )


def test_systemd_accepts_the_units_and_their_commands_record_and_serve(run, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    folder = tmp_path / 'my "100%" $nights'
    with wearable() as address:
        assert run("setup", "--source", address, "--subject", "Sam", "--data-dir", folder).returncode == 0
        environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
        checked = subprocess.run(
            ["systemd-analyze", "--user", "verify", *unit_files()],
            capture_output=True,
            text=True,
            env=environment,
        )
        assert (checked.returncode, "apnea-monitor" in checked.stderr) == (0, False), checked.stderr
        personal_file().write_text(personal_file().read_text().replace("8765", "0"))
        page, monitor = (
            subprocess.Popen(command_of(unit), stdout=subprocess.PIPE, text=True, env={}, cwd="/")
            for unit in unit_files()
        )
        with page, monitor:
            try:
                cards = page.stdout.readline().strip() + "now/cards"
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                wait_until(lambda: b"Sam" in opener.open(cards).read(), timeout_s=60)
            finally:
                page.terminate()
                monitor.terminate()
    assert (page.returncode, monitor.returncode, (folder / "nights.sqlite").exists()) == (0, 0, True)


def test_launchd_gets_an_agent_for_each(run, calls, monkeypatch):
    monkeypatch.setattr(units, "system_manager", units.Launchd)
    Path("bin/launchctl.fails").touch()
    assert "launchctl bootstrap" in run("setup", "--source", STRAP).stderr  # Not the `bootout` before it.
    Path("bin/launchctl.fails").unlink()
    assert run("setup", "--yes").returncode == 0
    agents = [plistlib.loads(path.read_bytes()) for path in sorted(Path("Library/LaunchAgents").iterdir())]
    assert [(agent["ProgramArguments"][-5], agent["KeepAlive"]) for agent in agents] == [
        ("serve", True),
        ("--plain", True),
    ]
    assert [call.split()[1] for call in calls()[-4:]] == ["bootout", "bootout", "bootstrap", "bootstrap"]


def test_watch_with_no_source_says_how_to_get_one(run):
    done = run("watch")
    assert (done.returncode, "apnea-monitor setup" in done.stderr) == (2, True)
