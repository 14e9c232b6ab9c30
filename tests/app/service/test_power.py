import contextlib
import gc
import json
import socket
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from monitor.app.service import power
from tests.broker import wait_until
from tests.bus import private_bus
from tests.store.nights import entries

GNOME_SUSPEND = 4


@pytest.fixture
def bus(monkeypatch):
    with private_bus() as address:
        monkeypatch.delenv("WAKEPY_FAKE_SUCCESS")
        monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", address)
        monkeypatch.setenv("XDG_CURRENT_DESKTOP", "GNOME")
        yield address
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()  # Where it finds no desktop, wakepy leaves its socket open.


@pytest.fixture
def desktop(bus):
    """The calls that a stand-in for GNOME's session manager has answered."""
    jeepney = pytest.importorskip("jeepney", reason="needs Linux")
    from jeepney.io.blocking import open_dbus_connection

    calls, stop = [], threading.Event()

    def answer():
        while not stop.is_set():
            with contextlib.suppress(TimeoutError):
                call = connection.receive(timeout=0.05)
                if call.header.message_type == jeepney.MessageType.method_call:
                    calls.append((name := call.header.fields[jeepney.HeaderFields.member], call.body[-1]))
                    connection.send(jeepney.new_method_return(call, *(("u", (7,)) * (name == "Inhibit"))))

    with open_dbus_connection(bus) as connection:
        connection.send_and_get_reply(jeepney.message_bus.RequestName("org.gnome.SessionManager"))
        thread = threading.Thread(target=answer)
        thread.start()
        yield calls
        stop.set()
        thread.join()


@pytest.fixture
def watch(run):
    """Monitor a device that sends ten seconds of a flat line."""

    def send():
        with contextlib.suppress(OSError), server.accept()[0] as link:
            link.sendall(b"512\n" * 1100)
            link.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send, daemon=True).start()
        address = f"socket://127.0.0.1:{server.getsockname()[1]}"
        yield lambda: run("watch", address, "--rate", 100, "--speed", "max", "--minutes", 0.15, "--json")


def on_battery(monkeypatch, percent, hours_left, plugged=False):
    secsleft = 3600 * hours_left if hours_left else psutil.POWER_TIME_UNKNOWN
    battery = SimpleNamespace(percent=percent, secsleft=secsleft, power_plugged=plugged)
    monkeypatch.setattr(psutil, "sensors_battery", lambda: battery)


def test_the_desktop_is_asked_not_to_sleep_until_the_night_ends(desktop):
    with power.Power(keep_awake=True) as held:
        assert (held.notice.result(), desktop) == ("", [("Inhibit", GNOME_SUSPEND)])
    assert desktop[1:] == [("Uninhibit", 7)]


def test_a_device_keeps_the_computer_awake_and_the_demo_does_not(run, watch, desktop):
    assert (run("demo", "--speed", "max", "--minutes", 1).returncode, desktop) == (0, [])
    assert "awake" not in watch().stderr
    assert [name for name, _ in desktop] == ["Inhibit", "Uninhibit"]


def test_a_setting_lets_the_computer_sleep(watch, desktop):
    Path("config.toml").write_text("[power]\nkeep_awake = false\n")
    result = watch()
    assert (result.returncode, "awake" in result.stderr, desktop) == (0, False, [])


def test_with_no_desktop_to_ask_it_says_so_and_records_the_night(watch, bus):
    result = watch()
    assert (result.returncode, result.stderr.count("Cannot keep the computer awake")) == (0, 1)
    assert len(entries()) == 1


@pytest.mark.parametrize(
    ("percent", "hours_left", "plugged", "is_low"),
    [(20, None, False, True), (90, 4, False, True), (95, 14, False, False), (5, None, True, False)],
)
def test_a_battery_that_may_not_last_is_named_from_the_start(
    watch, monkeypatch, percent, hours_left, plugged, is_low
):
    on_battery(monkeypatch, percent, hours_left, plugged)
    statuses = [line for line in map(json.loads, watch().stdout.splitlines()) if line["type"] == "status"]
    assert {"battery" in (status["warning"] or "") for status in statuses} == {is_low}


def test_plugging_in_takes_the_warning_back(monkeypatch):
    monkeypatch.setattr(power, "CHECK_EVERY_S", 0.01)
    on_battery(monkeypatch, 20, 1)
    with power.Power(keep_awake=False) as held:
        wait_until(lambda: held.warning)
        on_battery(monkeypatch, 20, None, plugged=True)
        wait_until(lambda: held.warning is None)


@pytest.mark.parametrize(
    ("always_on", "mode", "notice"), [(1, "presenting", power.MODERN_STANDBY), (0, "running", "")]
)
def test_under_modern_standby_the_screen_is_kept_on_and_the_user_is_told(
    monkeypatch, always_on, mode, notice
):
    from wakepy import keep

    def capabilities(structure):
        structure[20] = always_on
        return len(structure) == 76

    held, hold = [], getattr(keep, mode)
    windows = SimpleNamespace(powrprof=SimpleNamespace(GetPwrCapabilities=capabilities))
    monkeypatch.setattr("ctypes.windll", windows, raising=False)
    monkeypatch.setattr(keep, mode, lambda **options: held.append(mode) or hold(**options))
    with power.Power(keep_awake=True) as holding:
        assert (holding.notice.result(), held) == (notice, [mode])
