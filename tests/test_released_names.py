"""Names that release 0.1.0 gave out, and that the code now calls otherwise."""

import pkgutil

import pytest


@pytest.mark.parametrize(
    ("released", "current"),
    [
        ("monitor.engine:Monitor.recall", "monitor.engine:Monitor.restore"),
        ("monitor.hrv.ring:EpochRing.memory", "monitor.hrv.ring:EpochRing.state"),
        ("monitor.events:Heading", "monitor.events:StreamInfo"),
    ],
)
def test_a_released_name_is_an_alias(released, current):
    assert pkgutil.resolve_name(released) is pkgutil.resolve_name(current)
