"""Names that release 0.1.0 gave out, and that the code now calls otherwise."""

import pkgutil

import pytest


@pytest.mark.parametrize(
    ("released", "current"),
    [
        ("monitor.engine:Monitor.recall", "monitor.engine:Monitor.restore"),
        ("monitor.hrv.ring:EpochRing.memory", "monitor.hrv.ring:EpochRing.state"),
        ("monitor.events:Heading", "monitor.events:StreamInfo"),
        ("monitor.limits:MAX_RR_S", "monitor.limits:MAX_LINK_RR_S"),
        ("monitor.hrv.screening:IRREGULAR", "monitor.hrv.assessability:IRREGULAR"),
    ],
)
def test_a_released_name_is_an_alias(released, current):
    assert pkgutil.resolve_name(released) is pkgutil.resolve_name(current)
