"""`setup`, with stand-ins for the system's own commands that note how they were called."""

import contextlib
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

from monitor.app.service import setting_up, units
from monitor.config.file import load_settings, personal_file
from monitor.store import open_store
from monitor.web.now import cards_of
from tests.broker import Broker, wait_until
from tests.sources.bedside import Bedside
from tests.sources.commands import Running, simulate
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


@pytest.fixture
def on_restart(monkeypatch):
    """A list of functions that `systemctl restart` calls. Each returns a service, to run for the test."""
    starters, run_step = [], setting_up.run_step

    def step_and_start(step):
        for start in starters if "restart" in step.command else ():
            services.enter_context(start())
        return run_step(step)

    monkeypatch.setattr(setting_up, "run_step", step_and_start)
    personal_file().parent.mkdir(parents=True)
    personal_file().write_text("[page]\nport = 0\n")
    with contextlib.ExitStack() as services:
        yield starters


def installed(name, *flags):
    """Return a function that starts the command of one of the units."""
    return lambda: Running(*command_of(Path(f"config/systemd/user/{name}.service")), *flags)


def in_this_process(bluez):
    """Return a function that starts a monitor of the saved devices, on the simulated BlueZ's clock."""
    return lambda: Bedside(bluez, load_settings().link.source, load_settings().link.oximeter)


def failure_of(done):
    assert (done.returncode, "It is running" in done.stderr) == (1, False), done.stderr
    return done.stderr.splitlines()[-1]


def test_it_passes_once_the_installed_service_has_beats_and_spo2(bluez, on_restart, run, monkeypatch):
    from tests.sources.bluez import HEART_RATE, Ring

    bluez.speed = 3  # The ring is asked once a real second, and a reading lasts four of the strap's.
    bluez.add(guarded=[HEART_RATE], has_ecg=False)
    bluez.add(Ring, name="Unheard-of 1", advertises=(), spo2=93)
    on_restart += [installed("apnea-monitor", "--speed", bluez.speed), installed("apnea-monitor-page")]
    monkeypatch.setattr("sys.stdin", io.StringIO("Sam\ny\nn\n"))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    done = run("setup", "--oximeter", "ble:unheard")
    assert done.returncode == 0, done.stderr
    assert re.search(r"arrive, at [5-8]\d a minute, and SpO2 is 93 %.*\nIt is running", done.stderr)


def test_a_strap_that_will_not_pair_fails_with_the_way_out(bluez, on_restart, run):
    from tests.sources.bluez import HEART_RATE

    strap = bluez.add(guarded=[HEART_RATE], can_pair=False)
    on_restart.append(in_this_process(bluez))
    words = failure_of(run("setup", "--source", "ble:polar", "--wait", 60))
    assert re.search(f"asks to be paired, which failed.*`bluetoothctl pair {strap.address}`", words)


@pytest.mark.parametrize(
    ("is_awake", "words"),
    [(False, "is in range: wet it, put it on"), (True, "no heartbeat.* Wet the strap's")],
)
def test_a_strap_that_is_not_worn_fails_with_the_way_out(bluez, on_restart, run, is_awake, words):
    bluez.speed, strap = 4, bluez.add(worn=False, awake=is_awake, needed_s=1e9)
    on_restart.append(in_this_process(bluez))
    done = run("setup", "--source", f"ble:{strap.address}", "--oximeter", "none", "--wait", 5)
    assert re.search(words, failure_of(done))


def test_a_blocked_radio_fails_with_the_way_out_which_the_page_shows_too(bluez, on_restart, run):
    words = "its radio is blocked. Turn off airplane mode, or run: sudo rfkill unblock bluetooth"
    bluez.power(False, is_blocked=True)
    assert words in run("setup").stderr
    on_restart.append(installed("apnea-monitor"))
    assert words in failure_of(run("setup", "--source", STRAP, "--wait", 60))
    with open_store(load_settings().store) as store:
        assert words in cards_of(store.statuses())[0].captions[0]


def test_an_o2ring_s_is_left_out_or_refused_with_the_reason(bluez, on_restart, run):
    from tests.sources.bluez import Ring

    words = "an O2Ring S cannot be read live"
    bluez.speed, _, ring = 20, bluez.add(has_ecg=False), bluez.add(Ring, name="T8520_e85a", advertises=())
    assert (words in run("setup", "--yes").stderr, load_settings().link.oximeter) == (True, "")
    named = run("setup", "--oximeter", "ble:t8520")
    assert (named.returncode, words in named.stderr, words in run("devices", "--scan", 0.1).stderr) == (
        2,
        True,
        True,
    )
    on_restart.append(in_this_process(bluez))
    done = run("setup", "--oximeter", f"ble:{ring.address}", "--wait", 60)
    assert re.search("Heartbeats arrive.*but no SpO2. An O2Ring S cannot", failure_of(done))


def test_the_beats_of_an_earlier_monitor_prove_nothing(bluez, run):
    strap = f"ble:{bluez.add(has_ecg=False).address}"
    with Bedside(bluez, strap) as earlier:
        earlier.wait_for_more("beats", 30)
        earlier.recorder.flush()
        done = run("setup", "--source", strap, "--oximeter", "none", "--wait", 1)
    assert "has not reported in 1 s. To see why, run: journalctl" in failure_of(done)


def test_a_script_is_not_kept_waiting_and_is_told_that_nothing_was_checked(run, monkeypatch):
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    done = run("setup", "--source", STRAP, "--yes")
    assert (done.returncode, "Nothing has been checked" in done.stderr, "running" in done.stderr) == (
        0,
        True,
        False,
    )


def test_a_ward_is_proved_by_one_bed_and_a_page_that_is_down_is_a_failure(
    on_restart, run, monkeypatch, tmp_path
):
    monkeypatch.setattr("monitor.cli.setup.PAGE_WAIT_S", 0)
    on_restart.append(installed("apnea-monitor", "--speed", 10))
    with Broker(tmp_path) as broker, simulate(f"{broker.url}/ecg/bed", "--speed", 10):
        done = run("setup", "--source", f"{broker.url}/ecg/+", "--wait", 60)
    assert ("Heartbeats arrive" in done.stderr, "the page has not started" in failure_of(done)) == (
        True,
        True,
    )


def test_a_broker_that_refuses_a_ward_is_named(on_restart, run, tmp_path):
    on_restart.append(installed("apnea-monitor"))
    with Broker(tmp_path, login=("monitor", "secret")) as broker:
        done = run("setup", "--source", f"{broker.url}/ecg/+", "--wait", 60)
    assert re.search("wants a user name and password.* mqtt.username", failure_of(done))


def test_with_no_service_manager_a_trial_run_proves_a_serial_board_and_ends(run, monkeypatch):
    monkeypatch.setattr(units, "system_manager", lambda: None)
    monkeypatch.setattr(setting_up, "MONITOR", units.Service("", "", ("watch", "--speed", "10")))
    with simulate("pty", "--speed", 10) as board:
        done = run("setup", "--source", board.first_line(), "--wait", 60)
    assert re.search("Heartbeats arrive.*\nAt bedtime, run: apnea-monitor watch", done.stderr), done.stderr
    assert (done.returncode, [entry.state for entry in entries()]) == (0, ["ended"])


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


def test_launchd_gets_an_agent_for_each_but_none_that_needs_bluetooth(run, calls, monkeypatch):
    monkeypatch.setattr(units, "system_manager", units.Launchd)
    monkeypatch.setattr(units, "RETRY_S", 0)
    with monkeypatch.context() as hurried:
        hurried.setattr(units, "UNLOAD_S", 0)
        Path("bin/launchctl.fails").touch()
        assert "launchctl bootstrap" in run("setup", "--source", "/dev/cu.board").stderr  # Not the `bootout`.
    assert not any("page" in call for call in calls())
    # As in launchd, a job is still there just after its `bootout`, and `bootstrap` then fails.
    Path("bin/launchctl").write_text(
        '#!/bin/sh\necho launchctl "$@" >> bin/log\n'
        'if [ "$1" = bootout ]; then touch leaving; elif [ -e leaving ]; then rm leaving; exit 5; fi\n'
    )
    assert run("setup", "--yes").returncode == 0
    agents = [plistlib.loads(path.read_bytes()) for path in sorted(Path("Library/LaunchAgents").iterdir())]
    assert [(agent["ProgramArguments"][-5], agent["KeepAlive"]) for agent in agents] == [
        ("serve", True),
        ("--plain", True),
    ]
    assert [call.split()[1] for call in calls()[-6:]] == ["bootout", "bootstrap", "bootstrap"] * 2

    done = run("setup", "--source", STRAP)  # macOS would deny the monitor's agent Bluetooth.
    assert (done.returncode, "each night with: apnea-monitor watch" in done.stderr) == (0, True)
    assert [path.name for path in Path("Library/LaunchAgents").iterdir()] == [
        "local.apnea-monitor-page.plist"
    ]
    assert re.fullmatch(r"launchctl bootout .*/local.apnea-monitor.plist", calls()[-4])


def test_watch_with_no_source_says_how_to_get_one(run):
    done = run("watch")
    assert (done.returncode, "apnea-monitor setup" in done.stderr) == (2, True)
