import time
from datetime import datetime

import pytest


@pytest.fixture
def clock(monkeypatch):
    """Set the local time in Berlin, as `clock("2026-03-01 23:00")`."""
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on this system")

    def set_clock(written):
        class Stopped(datetime):
            @classmethod
            def now(cls, tz=None):
                return datetime.fromisoformat(written).astimezone(tz)

        monkeypatch.setattr("monitor.live.bed.datetime", Stopped)

    with monkeypatch.context() as zone:
        zone.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield set_clock
    time.tzset()
