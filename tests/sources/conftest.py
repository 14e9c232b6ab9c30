import pytest


@pytest.fixture
def h10_capture(recordings):
    """The ECG frames of a real strap."""
    lines = (recordings / "polar-h10" / "notifications.txt").read_text().splitlines()
    return [bytes.fromhex(line.split()[1]) for line in lines if line.startswith("data")]
