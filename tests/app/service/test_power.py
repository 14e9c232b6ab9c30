import contextlib
import gc
import json
import socket
import threading
import time
import warnings
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from monitor.app.service import power
from monitor.config import Settings
from monitor.events import Closed, Opened
from monitor.store import open_store
from monitor.web.now import cards_of
from tests.broker import wait_until
from tests.bus import private_bus
from tests.sources import commands
from tests.store.killing import wearable
from tests.store.nights import entries

GNOME_SUSPEND = 4
OPENED = Opened("ble", "Sam", datetime.now().astimezone(), "default", 30.0, 210.0)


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
    with logged_in(bus) as calls:
        yield calls


@contextlib.contextmanager
def logged_in(bus):
    """Yield the calls that a stand-in for GNOME's session manager has answered."""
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
        try:
            yield calls
        finally:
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


def closed(ended_by):
    return Closed(SimpleNamespace(ended_by=ended_by))


def test_the_desktop_is_asked_not_to_sleep_only_while_some_night_is_open(desktop):
    with power.Power(keep_awake=True):
        pass
    assert desktop == []
    with power.Power(keep_awake=True) as held:
        held.publish("a", [OPENED])
        held.publish("b", [OPENED, closed("no_heartbeat"), OPENED, closed("no_heartbeat")])
        wait_until(lambda: desktop)
        assert (held.notice, held.warning, desktop) == ("", None, [("Inhibit", GNOME_SUSPEND)])
        held.publish("a", [closed("no_heartbeat")])
        wait_until(lambda: desktop[1:])
    assert desktop[1:] == [("Uninhibit", 7)]


def test_after_a_lost_link_the_computer_stays_awake_for_a_while(desktop, monkeypatch):
    monkeypatch.setattr(power, "CHECK_EVERY_S", 0.01)
    monkeypatch.setattr(power, "BREAK_S", 0.5)
    with power.Power(keep_awake=True) as held:
        began_s = time.monotonic()
        held.publish("a", [OPENED, closed("link_lost")])
        wait_until(lambda: desktop[1:])
        assert time.monotonic() - began_s >= 0.5


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_before_anyone_logs_in_it_warns_and_a_login_mends_it(bus, monkeypatch):
    monkeypatch.setattr(power, "CHECK_EVERY_S", 0.05)
    monkeypatch.delenv("XDG_CURRENT_DESKTOP")
    monkeypatch.setenv("XDG_DATA_DIRS", str(Path.cwd()))
    with power.Power(keep_awake=True) as held:
        held.publish("a", [OPENED])
    assert held.warning is None  # With no desktop installed, as on a headless Pi, nothing would sleep.
    Path("wayland-sessions").mkdir()
    Path("wayland-sessions/gnome.desktop").touch()
    with power.Power(keep_awake=True) as held:
        held.publish("a", [OPENED])
        wait_until(lambda: held.warning == power.MAY_SLEEP)
        with logged_in(bus) as calls:
            wait_until(lambda: held.warning is None)
            assert calls == [("Inhibit", GNOME_SUSPEND)]
            held.publish("a", [closed("no_heartbeat")])
            wait_until(lambda: calls[1:])


def test_a_device_keeps_the_computer_awake_and_the_demo_does_not(run, watch, desktop):
    assert (run("demo", "--speed", "max", "--minutes", 1).returncode, desktop) == (0, [])
    assert "awake" not in watch().stdout
    assert [name for name, _ in desktop] == ["Inhibit", "Uninhibit"]


def test_a_setting_lets_the_computer_sleep(watch, desktop):
    Path("config.toml").write_text("[power]\nkeep_awake = false\n")
    result = watch()
    assert (result.returncode, "awake" in result.stdout, desktop) == (0, False, [])


def test_with_no_desktop_to_ask_the_page_says_so_and_the_night_is_recorded(bus):
    def warnings_on_page():
        with open_store(Settings().store) as store:
            return [card.warnings for card in cards_of(store.statuses())]

    with wearable() as address, commands.watch(address) as monitor:
        monitor.wait_for(lambda: warnings_on_page() == [[power.MAY_SLEEP]])
        monitor.stop()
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
        holding.publish("a", [OPENED])
    assert (holding.notice, held) == (notice, [mode])
