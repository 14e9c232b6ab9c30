import pytest


@pytest.fixture
def h10_capture(recordings):
    """The ECG frames of a real strap."""
    lines = (recordings / "polar-h10" / "notifications.txt").read_text().splitlines()
    return [bytes.fromhex(line.split()[1]) for line in lines if line.startswith("data")]


@pytest.fixture
def bluez(monkeypatch):
    from tests.sources.bedside import hurried_bluez  # Which skips where there can be none.

    with hurried_bluez(monkeypatch) as bluez:
        yield bluez
