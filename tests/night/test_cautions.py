"""Input that a result cannot simply rest on: poorly timed intervals, whole days and uneven hearts."""

from datetime import datetime
from functools import cache

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze
from monitor.evaluation.protocols.at_home import averaged, jittered
from monitor.events import POSITION, POSITIONS, Beats, SideSamples
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.night.timing import TimingTally
from monitor.night.trimming import trim_summary

HOUR_S = 3600


def judged(times_s, *sides, started_at=None):
    return analyze_blocks([*sides, Beats(times_s, float(times_s[-1]))], None, None, started_at)


def codes(night):
    return [caution.code for caution in night.cautions]


@cache
def sleeper(share, hours=7):
    return simulate_sleeper(hours * HOUR_S, 3, apnea_share=share).beat_times_s


def awake(hours, seed=0):
    """The intervals of a faster heart, whose rate changes every few minutes."""
    rr_s = np.diff(simulate_sleeper(1.6 * hours * HOUR_S, seed, apnea_share=0).beat_times_s)
    knots = np.arange(0, len(rr_s), 500)
    rr_s *= np.interp(range(len(rr_s)), knots, np.random.default_rng(seed).uniform(0.6, 0.85, len(knots)))
    return rr_s[np.cumsum(rr_s) <= hours * HOUR_S]


def a_day(before_h, after_h, share=0.5):
    parts = [
        awake(before_h) if before_h else [],
        np.diff(sleeper(share)),
        awake(after_h, 1) if after_h else [],
    ]
    return np.cumsum(np.concatenate(parts))


def fibrillation(hours):
    rr_s = np.random.default_rng(0).uniform(0.45, 1.15, round(hours * HOUR_S / 0.8))
    return np.cumsum(rr_s)


@pytest.mark.parametrize(("share", "outcome"), [(0, "unlikely"), (0.5, "likely")])
def test_an_ordinary_night_has_no_caution(share, outcome):
    night = judged(sleeper(share))
    assert (night.screening, night.cautions, night.rest_period) == (outcome, (), None)


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda times_s: jittered(times_s, 30), "jittery_intervals"),
        (lambda times_s: averaged(times_s, 4), "averaged_intervals"),
        (lambda times_s: averaged(times_s, 16), "averaged_intervals"),
    ],
)
def test_poorly_timed_intervals_never_reassure(spoil, code):
    night = judged(spoil(sleeper(0.15)))
    assert (codes(night), night.screening, night.ahi, night.severity) == ([code], None, None, None)


def test_plain_apnea_is_still_told_from_poorly_timed_intervals():
    night = judged(jittered(sleeper(0.9), 30))
    assert (codes(night), night.screening) == (["jittery_intervals"], "likely")


def test_the_timing_check_goes_on_from_its_state_wherever_it_was_stopped():
    times_s = jittered(sleeper(0), 30)
    whole, first, second = TimingTally(), TimingTally(), TimingTally()
    whole.add(times_s, np.ones_like(times_s))
    first.add(times_s[:1001], np.ones(1001))
    second.state = first.state
    second.add(times_s[1001:], np.ones(len(times_s) - 1001))
    assert np.array_equal(second.state, whole.state)
    assert (first.fault(), second.fault()) == (None, "jittery_intervals")


def test_a_real_patient_is_not_cleared_by_jitter_nor_a_healthy_sleeper_alarmed_by_averaging(recordings):
    patient = np.loadtxt(next((recordings / "ucddb").glob("ucddb027*beats*")))
    healthy = analyze(recordings / "apnea-ecg" / "c03").heartbeats.times_s
    assert judged(patient).cautions == judged(healthy).cautions == ()
    assert judged(jittered(patient, 30)).screening != "unlikely"
    assert judged(averaged(healthy, 8)).screening != "likely"


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize(("before_h", "after_h"), [(16, 0), (0, 16), (9, 7)])
def test_a_day_is_judged_by_its_rest_period(before_h, after_h, share):
    night, alone = judged(a_day(before_h, after_h, share)), judged(sleeper(share))
    rest = night.rest_period
    assert (rest.start_s / HOUR_S, rest.end_s / HOUR_S) == pytest.approx((before_h, before_h + 7), abs=1.1)
    assert (codes(night), night.screening) == (["rest_period"], alone.screening)
    assert night.cvhr_index == pytest.approx(alone.cvhr_index, rel=0.2, abs=1)


def test_the_caution_gives_the_hours_by_the_clock():
    night = judged(a_day(9, 7), started_at=datetime(2026, 3, 2, 14))
    start_min = round(night.rest_period.start_s / 60) + 14 * 60
    assert f"from {start_min // 60 % 24:02}:{start_min % 60:02} to 0" in night.cautions[0].text


def test_where_the_heart_does_not_tell_position_and_the_clock_do():
    times_s, codes_of = sleeper(0, 20), np.full(20 * 360, float(POSITIONS.index("upright")))
    codes_of[11 * 360 : 19 * 360] = POSITIONS.index("back")
    rest = judged(times_s, SideSamples(POSITION, 0.0, np.repeat(codes_of, 10), 1.0)).rest_period
    assert 11 * HOUR_S <= rest.start_s < rest.end_s <= 19 * HOUR_S
    rest = judged(times_s, started_at=datetime(2026, 3, 2, 12)).rest_period
    assert rest.start_s < 15 * HOUR_S < rest.end_s


def test_a_monitor_left_on_after_the_night_makes_no_day_of_it():
    night = analyze_blocks([Beats(sleeper(0.5), 14.0 * HOUR_S)], None)
    assert (night.rest_period, night.cautions) == (None, ())


def test_a_trim_overrules_the_rest_period():
    night = judged(a_day(16, 0))
    afternoon = trim_summary(night, load_model(), 0, 7 * HOUR_S)
    assert (afternoon.rest_period, afternoon.cautions, afternoon.apnea_min < 20) == (None, (), True)
    nearly_all = trim_summary(night, load_model(), HOUR_S, night.duration_s)
    assert (nearly_all.rest_period, codes(nearly_all)) == (None, ["waking_hours"])


def test_much_irregular_rhythm_is_a_caution_and_a_little_is_not():
    def with_spell(hours):
        return judged(np.concatenate([fibrillation(hours), hours * HOUR_S + 60 + sleeper(0)]))

    assert codes(judged(fibrillation(0.5))) == codes(with_spell(1.5)) == ["irregular_rhythm"]
    assert codes(with_spell(0.2)) == ["irregular_rhythm"]
    assert codes(with_spell(0.05)) == []
