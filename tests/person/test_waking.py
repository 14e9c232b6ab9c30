from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from monitor.events import PositionTime
from monitor.person.counted import last_night, trend_nights
from monitor.person.waking import is_waking
from tests.person.nights import entries_of, summary_of


def recordings(*plans):
    """Return an 8-hour recording for each start, in hours from a midnight, and median heart rate."""
    midnight = datetime(2026, 3, 1, tzinfo=UTC)
    nights = entries_of(*(summary_of(1, "unlikely", median_hr_bpm=bpm) for _, bpm in plans))
    return [
        replace(night, started_at=midnight + timedelta(hours=hour))
        for night, (hour, _) in zip(nights, plans, strict=True)
    ]


@pytest.mark.parametrize(
    ("plans", "waking"),
    [
        pytest.param([(2, 58), (10, 78)], True, id="the strap stays on until 18:00"),
        pytest.param([(2, 58), (10, 60)], True, id="and its wearer sits still"),
        pytest.param([(2, 75), (10, 58)], False, id="worn through a night shift and the sleep after it"),
        pytest.param([(-1, 58), (34, 78)], True, id="worn by day on its own"),
        pytest.param([(-1, 58), (33, 62)], False, id="a shift worker who also sleeps at night"),
        pytest.param([(9, 58), (33, 70)], False, id="a shift worker who only sleeps by day"),
        pytest.param([(9, 80)], False, id="a first recording, with nothing to compare"),
        pytest.param([(-1, 58), (23, 85)], False, id="a feverish night"),
    ],
)
def test_a_recording_by_day_is_judged_against_the_same_heart_asleep(plans, waking):
    nights = recordings(*plans)
    assert is_waking(nights[-1], nights) is waking


def test_a_day_spent_upright_needs_nothing_to_compare():
    [day] = recordings((10, 60))
    upright = replace(day.summary, positions=(PositionTime("upright", 300, 0, 0),))
    assert is_waking(replace(day, summary=upright), [])


def test_clear_apnea_by_day_is_sleep_however_fast_the_heart():
    night, day = recordings((-1, 58), (34, 78))
    assert not is_waking(replace(day, summary=summary_of(40, "likely", median_hr_bpm=78)), [night])


def test_a_trim_is_the_users_word_that_it_was_sleep():
    night, day = recordings((2, 58), (10, 78))
    assert not is_waking(replace(day, trim_s=(0, 28_000)), [night])


def test_waking_time_is_neither_in_a_trend_nor_the_last_night():
    night, day = recordings((2, 58), (10, 78))
    both = [night, replace(day, is_waking=True)]
    assert (trend_nights(both), last_night(both)) == ([night], night)
