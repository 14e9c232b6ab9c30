from dataclasses import replace

import numpy as np
import pytest

from monitor.night.vitals import NightVitals, night_vitals
from monitor.person.counted import main_recording
from monitor.person.morning import readings_of, usual_nights
from tests.person.nights import entries_of, summary_of

ORDINARY, ORDINARY_VITALS = summary_of(7, "unclear"), NightVitals(60, 40, 14)


def directions(nights, last_vitals):
    vitals = {night.id: ORDINARY_VITALS for night in nights} | {nights[-1].id: last_vitals}
    readings = readings_of(nights[-1], usual_nights(nights[-1], nights), vitals)
    return {reading.measure.name: reading.direction for reading in readings if reading.direction}


@pytest.mark.parametrize(
    ("ahi", "vitals", "unusual"),
    [
        (12, NightVitals(63, 33, 15), {}),
        (30, ORDINARY_VITALS, {"ahi": "higher"}),
        (7, NightVitals(72, 20, 14), {"heart_rate_bpm": "higher", "rmssd_ms": "lower"}),
        (7, NightVitals(60, 40, 18), {"breathing_rate_bpm": "higher"}),
        (7, NightVitals(), {}),
    ],
)
def test_each_measure_is_compared_with_its_own_usual(ahi, vitals, unusual):
    assert directions(entries_of(*[ORDINARY] * 10, summary_of(ahi, "unclear")), vitals) == unusual


def test_a_short_night_and_waking_time_are_never_unusual():
    *earlier, last = entries_of(*[ORDINARY] * 11)
    fast = NightVitals(85, 40, 14)
    assert directions([*earlier, last], fast) == {"heart_rate_bpm": "higher"}
    assert directions([*earlier, replace(last, is_waking=True)], fast) == {}
    assert directions([*earlier, replace(last, summary=summary_of(7, assessed_h=2))], fast) == {}


def test_the_usual_nights_are_the_earlier_ones_that_are_like_this_one():
    nights = entries_of(*[ORDINARY] * 8)
    nights[0] = replace(nights[0], excluded=True)
    nights[1] = replace(nights[1], model_digest="another")
    nights[2] = replace(nights[2], summary=replace(ORDINARY, treatments=("CPAP",)))
    nights[3] = replace(nights[3], summary=summary_of(7, assessed_h=2))
    assert usual_nights(nights[6], nights) == nights[4:6]


def test_a_fragment_does_not_take_the_place_of_its_dates_whole_night():
    whole, fragment = entries_of(ORDINARY, summary_of(None, assessed_h=1))
    assert main_recording(fragment, [whole, fragment]) == fragment
    fragment = replace(fragment, date=whole.date)
    assert main_recording(fragment, [whole, fragment]) == whole


def test_a_measure_needs_half_an_hour_to_speak_for_a_night():
    rows = np.tile([58.0, 41.0, np.nan], (900, 1))
    rows[:59, 2] = 15
    assert night_vitals(rows) == (58, 41, None)
    rows[59, 2] = 15
    assert night_vitals(rows) == (58, 41, 15)
