from datetime import time

import pytest

from monitor.formats.text.notation import seconds_to_clock, typed_seconds


@pytest.mark.parametrize(
    ("clock", "near_h", "hours"), [(time(1), 0, 2), (time(22), 0, -1), (time(12), 0, -11), (time(12), 4, 13)]
)
def test_a_time_of_day_falls_on_the_nearest_day(clock, near_h, hours):
    assert seconds_to_clock(time(23), clock, 3600 * near_h) == 3600 * hours


def test_a_typed_time_is_one_time_and_nothing_else():
    assert [typed_seconds(text) for text in (" 23:05 ", "11:05pm", "0:00:30.5")] == [83_100, 83_100, 30.5]
    assert not any(map(typed_seconds, ["23", "10:75", "23:05.30", "at 23:05", "2026-03-14 23:05"]))
