import pytest

from tests.clocks import HandClock


@pytest.fixture
def clock(zone):
    """A clock in Berlin, for `follow`. Set it as `clock("2026-03-01 23:00")`."""
    zone("Europe/Berlin")
    return HandClock()
