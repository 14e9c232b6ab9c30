import pytest

from monitor.engine import warm_up


@pytest.fixture
def h10_capture(recordings):
    """The ECG frames of a real strap."""
    lines = (recordings / "polar-h10" / "notifications.txt").read_text().splitlines()
    return [bytes.fromhex(line.split()[1]) for line in lines if line.startswith("data")]


@pytest.fixture
def bluez(monkeypatch):
    from tests.sources.bluez import BlueZ  # Which skips where there can be none.

    warm_up()
    with BlueZ() as bluez:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.address)
        yield bluez
