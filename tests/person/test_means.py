from datetime import date

import pytest

from monitor.events import BeatRun, PositionTime, Rhythm
from monitor.night.treatment import CpapDay
from monitor.person.means import CpapUse, card_days, cpap_use, night_means
from tests.person.nights import oxygen_of, summary_of


def rhythm_of(slowest_bpm, mean_bpm, fastest_bpm):
    slowest, fastest = (BeatRun(0, 60, rate_bpm, rate_bpm) for rate_bpm in (slowest_bpm, fastest_bpm))
    return Rhythm(mean_bpm, slowest_minute=slowest, fastest_minute=fastest)


def test_each_index_is_averaged_over_the_nights_that_have_it():
    nights = [
        summary_of(10, oxygen=oxygen_of(8), cvhr_index=12.0, rhythm=rhythm_of(50, 63, 70)),
        summary_of(20, assessed_h=6),  # From an earlier release, with only a median rate of 60.
        summary_of(None, assessed_h=4, oxygen=oxygen_of(16), cvhr_index=50.0, rhythm=rhythm_of(60, 72, 90)),
    ]
    means = night_means(nights)
    assert (means.ahi, means.ahi_range, means.cvhr_index) == (15, (7.5, 17), 12)
    assert (means.odi3, means.odi4, means.assessed_h) == (12, 6, 6)
    assert (means.heart_rate_bpm, means.minute_rates_bpm) == (65, (55, 80))
    assert means.disordered_pct == pytest.approx(25)
    assert (means.supine_ahi, means.back_pct, means.minutes_to_88) == (None, None, None)
    assert (means.has_oxygen, means.has_positions) == (True, False)


def test_the_supine_ahi_is_the_nights_ahi_shared_out_by_minutes_of_apnea():
    positions = PositionTime("back", 120, 120, 100), PositionTime("side", 360, 360, 60)
    means = night_means([summary_of(20, positions=positions)])  # 160 events: 100 in 2 hours, and 60 in 6.
    assert (means.supine_ahi, means.non_supine_ahi, means.back_pct) == pytest.approx((50, 10, 25))


def test_no_nights_have_no_means():
    assert not any(vars(night_means([])).values())


def test_a_cpap_is_used_enough_from_four_hours_and_an_unused_day_counts():
    days = [
        CpapDay(date(2026, 3, day), usage_min, ahi, (), None)
        for day, usage_min, ahi in [(1, 240, 0.0), (2, 239, 3.0), (3, 0, None), (4, 481, 6.0)]
    ]
    assert cpap_use(days) == CpapUse(
        days[0].date, days[-1].date, day_count=4, adherent_count=2, mean_usage_h=4, mean_machine_ahi=3
    )


def test_a_day_that_is_missing_from_a_card_counts_as_no_use_unless_months_are_missing():
    days = [CpapDay(date(2026, 3, day), 360, 1.0, (), None) for day in (1, 4)]
    assert (cpap_use(days).day_count, cpap_use(days).mean_usage_h) == (4, 3)
    assert [day.usage_min for day in card_days(days, first=date(2026, 3, 3))] == [0, 360]
    assert [day.usage_min for day in card_days(days, last=date(2026, 3, 2))] == [360, 0]
    assert cpap_use([*days, CpapDay(date(2027, 3, 1), 360, 1.0, (), None)]).day_count == 5
