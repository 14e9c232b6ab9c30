import time

import pytest

from tests.clocks import HandClock


@pytest.fixture
def clock(monkeypatch):
    """A clock in Berlin, for `follow`. Set it as `clock("2026-03-01 23:00")`."""
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on this system")

    with monkeypatch.context() as zone:
        zone.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield HandClock()
    time.tzset()
