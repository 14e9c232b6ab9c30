import gc
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor import EarlyVerdict, InputError, Monitor, analyze_beats, load_model
from monitor.channels.oxygen import night_readings
from monitor.events import MOVEMENT, POSITION, SPO2, Beats, Epoch, Gap, SideSamples, Span
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.methods.run import apply_method
from monitor.night import NightRecord, analyze_blocks
from monitor.night.assessment import coverage, is_well_covered
from monitor.night.record import judge
from tests.hrv.rhythms import sinus

BEATS = sinus(1200)


def dips(depths, every_s=90, baseline=96.0):
    """Return SpO2 with one dip in each period: down in 15 s, 10 s at the bottom, and up in 8 s."""
    shape = np.interp(np.arange(every_s), [20, 35, 45, 53], [0, 1, 1, 0])
    return baseline - np.concatenate([depth * shape for depth in depths])


def figures(spo2, rate_hz=1.0, duration_s=None):
    """Return the oxygen figures of a night with this SpO2 and no heartbeat, so every epoch is unknown."""
    blocks = [SideSamples(SPO2, 0.0, spo2, rate_hz), Gap(duration_s or len(spo2) / rate_hz)]
    return analyze_blocks(blocks, None).oxygen


@pytest.mark.parametrize("every_s", [55, 90, 400])
def test_the_figures_match_a_count_of_constructed_dips(every_s):
    depths = np.tile([2.0, 3.0, 3.5, 4.0, 9.0, 0.0, 25.0], 6)
    spo2 = dips(depths, every_s).round(1)
    oxygen, hours = figures(spo2), len(spo2) / 3600
    assert oxygen.sensitive_odi3 == pytest.approx(30 / hours)
    # Where dips fill most of the time, the usual level sinks with them, and only the deep ones count.
    counts = (12, 12) if every_s == 55 else (30, 18)
    assert (oxygen.odi3 * hours, oxygen.odi4 * hours) == pytest.approx(counts)
    assert oxygen.minutes_under_90 == pytest.approx((spo2 < 90).sum() / 60)
    assert (oxygen.lowest, oxygen.median) == (71, pytest.approx(np.median(spo2), abs=0.1))
    assert oxygen.measured_min == pytest.approx(60 * hours)


@pytest.mark.parametrize("rate_hz", [0.25, 1.0, 3.0, 50.0])
def test_whole_per_cents_at_any_rate_give_the_same_indices(rate_hz):
    spo2 = dips([2, 3, 6, 12] * 10)
    oxygen = figures(np.interp(np.arange(0, 3600, 1 / rate_hz), np.arange(3600), spo2).round(), rate_hz)
    assert (oxygen.odi3, oxygen.odi4) == pytest.approx((30, 20), rel=0.01)
    assert oxygen.lowest == 84


def test_a_slow_drift_is_no_desaturation_and_a_long_one_counts_once():
    assert figures(np.linspace(98, 88, 3600)).odi3 == 0
    assert figures(np.interp(np.arange(3600), [500, 520, 2000, 2010], [97, 91, 91, 97])).odi4 == 1


@pytest.mark.parametrize(
    "fault", [[0] * 200, [np.nan] * 200, [127] * 9, [np.inf], [88] * 3, [70] * 20, [0] * 30 + [55] * 5]
)
def test_a_probe_that_is_off_or_a_jump_is_no_reading(fault):
    spo2 = np.full(1800, 96.0)
    spo2[890 : 890 + len(fault)] = fault
    oxygen = figures(spo2)
    assert (oxygen.odi3, oxygen.lowest, oxygen.minutes_under_90) == (0, 96, 0)
    assert oxygen.measured_min == pytest.approx((1800 - len(fault)) / 60)
    assert np.isnan(night_readings([SideSamples(SPO2, 0.0, spo2, 1.0)], 1800)).sum() == len(fault)


def test_an_oximeter_that_follows_deep_dips_in_steps_loses_no_reading():
    spo2 = np.repeat([97.0, 90, 83, 97] + [97, 91, 72, 66, 96] * 40, 9)
    assert figures(spo2).measured_min == len(spo2) / 60
    assert figures(spo2).minutes_under_90 == 81 * 9 / 60


def test_a_level_that_stays_low_is_believed():
    assert figures(np.full(1800, 72.0)).minutes_under_90 > 29


def test_too_few_readings_give_no_index_and_none_give_no_figures():
    assert figures(dips([5] * 3)).odi3 is None
    assert figures(np.zeros(900)) is None
    assert analyze_beats(BEATS).oxygen is None


def test_readings_outside_the_night_do_not_count():
    spo2 = dips([20] * 5 + [5] * 10 + [20] * 50)
    oxygen = analyze_blocks([SideSamples(SPO2, -450.0, spo2, 1.0), Gap(900.0)], None).oxygen
    assert (oxygen.odi4, oxygen.lowest, oxygen.measured_min) == (40, 91, 15)


@settings(max_examples=8)
@given(st.lists(st.integers(1, 2399), max_size=30), st.sampled_from([0.0, 5.0]))
def test_blocks_do_not_matter_nor_do_readings_that_come_a_little_late(cuts, late_s):
    spo2 = SideSamples(SPO2, 0.3, np.repeat(dips([5, 0, 8, 3] * 4), 2)[:2400], 2.0)
    whole = analyze_blocks([spo2, Beats(BEATS, 1210.0)], None)
    monitor, record, epochs = Monitor(None, labels=True), NightRecord(load_model()), []
    edges_s = sorted({0.0, 1210.0, *(cut / 2 for cut in cuts)})
    for start_s, end_s in pairwise(edges_s):
        beats = Beats(BEATS[(start_s <= BEATS) & (end_s > BEATS)], end_s)
        for block in spo2.between(start_s - late_s, end_s - late_s), beats:
            record.add(updates := judge(monitor, block))
            epochs += [update for update in updates if isinstance(update, Epoch)]
        record.summary()
    record.add(last := monitor.finish())
    assert (*epochs, *(update for update in last if isinstance(update, Epoch))) == whole.epochs
    assert record.summary() == whole.summary


def test_a_night_that_is_carried_on_keeps_its_oxygen():
    spo2 = SideSamples(SPO2, 0.0, dips([5, 9] * 20), 1.0)
    stored = analyze_blocks([spo2.between(0, 1840), Gap(1840.0)], None)
    record, monitor = NightRecord(load_model()), Monitor(None)
    record.carry_on(stored, stored.epochs)
    assert record.summary() == stored.summary
    monitor.feed(Gap(1840.0))
    for block in spo2.between(1840, 3600), Gap(1760.0):
        record.add(judge(monitor, block))
    assert record.summary().oxygen == figures(spo2.values)


def test_the_reading_now_goes_with_the_probe_or_the_oximeter():
    monitor, seen = Monitor(None), []
    for values in [], [96] * 10, [95] * 9 + [60], [0] * 10, [94] * 10, [], []:
        monitor.feed(SideSamples(SPO2, monitor.time_s, np.array(values, float), 1.0))
        monitor.feed(Gap(10.0))
        seen.append(monitor.spo2)
    assert seen == [None, 96, 95, None, 94, 94, None]


def test_memory_stays_fixed():
    monitor, record, spo2 = Monitor(None), NightRecord(load_model()), dips([5] * 10)

    def size_after(blocks):
        for _ in range(blocks):
            for block in SideSamples(SPO2, monitor.time_s, spo2, 1.0), Gap(900.0):
                record.add(judge(monitor, block))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    size_after(1)
    tracemalloc.start()
    try:
        first = size_after(2)
        assert size_after(6) - first < 6 * spo2.nbytes / 4
    finally:
        tracemalloc.stop()


def test_analyze_beats_takes_spo2_or_a_model_second():
    night = analyze_beats(BEATS, dips([0, 6] * 4)[::4].round(), 0.25)
    assert [epoch.lowest_spo2 for epoch in night.epochs[2:5]] == [96, 94, 90]
    assert night.epochs[-1].lowest_spo2 is None
    paper = load_model(recipe="paper")
    assert analyze_beats(BEATS, paper).model == paper.name != night.model
    assert apply_method("hilbert", night).oxygen == night.oxygen


@pytest.mark.parametrize(
    ("spo2", "rate_hz", "words"),
    [([0.96] * 9, 1, "per cent"), ([96], 0, "every 12 s"), ([[96]], 1, "shape"), (["a"], 1, "numbers")],
)
def test_spo2_that_cannot_be_meant_is_refused(spo2, rate_hz, words):
    with pytest.raises(InputError, match=words):
        analyze_beats(BEATS, spo2, rate_hz)


def test_epochs_carry_their_posture_and_upright_ones_are_unknown():
    places = np.array([0] * 10 + [3] * 4 + [1] * 20 + [np.nan, 7])
    sides = SideSamples(POSITION, 4.0, places, 1 / 30), SideSamples(MOVEMENT, 0.0, np.array([12.5]), 1 / 30)
    night = analyze_blocks([*sides, Beats(BEATS, 1200.0)], None)
    assert [(time.position, time.total_min, time.assessed_min) for time in night.positions] == [
        ("back", 5, 5),
        ("side", 10.5, 10.5),  # The last of it reaches into an epoch that has no other position.
        ("upright", 2, 0),
    ]
    assert [epoch.movement_mg for epoch in night.epochs[:2]] == [12.5, None]
    assert [epoch.reason for epoch in night.epochs[9:15]] == [None, *["upright"] * 4, None]
    monitor = Monitor(None, early=True)
    events = [event for block in night.blocks() for event in monitor.feed(block)]
    assert sum(isinstance(event, EarlyVerdict) and event.reason == "upright" for event in events) == 4


def test_time_upright_does_not_count_against_coverage():
    record = NightRecord(load_model())
    record.add([Epoch(30.0 * i, 30.0, "normal", -1.0, position="side") for i in range(540)])
    record.add([Epoch(30.0 * i, 30.0, "unknown", position="upright") for i in range(540, 1200)])
    record.end_s = 36_000.0
    assert coverage(record.summary()) == 1
    assert is_well_covered(record.summary())


def quiet_night(spo2):
    """Seven hours in which the heart shows nothing."""
    record = NightRecord(load_model())
    record.add([Span(0.0, 25_200.0, SideSamples(SPO2, 0.0, spo2, 1.0))])
    record.add([Epoch(30.0 * i, 30.0, "normal", -1.5) for i in range(840)])
    return record.summary()


def test_a_night_with_a_high_desaturation_index_is_never_unlikely():
    assert quiet_night(dips([3] * 84, 300)).screening == "unlikely"
    assert quiet_night(dips([3] * 105, 240)).screening == "unclear"


def test_wandering_about_the_usual_level_bars_unlikely_and_does_nothing_more():
    night = quiet_night(np.tile(np.repeat([94.0, 96, 94, 92], [30, 10, 30, 20]), 280))
    assert (night.oxygen.odi3, night.oxygen.odi4, night.oxygen.sensitive_odi3) == (0, 0, 40)
    assert (night.screening, night.ahi) == ("unclear", quiet_night(np.full(25_200, 94.0)).ahi)


def test_real_nights_have_the_index_of_the_ring_itself_and_of_a_sleep_study(recordings):
    ring = figures(open_oximetry(recordings / "userfiles-3" / "20240301222056").spo2)
    assert ring.odi4 * ring.measured_min / 60 == pytest.approx(22, abs=6)  # The ring's own count.
    assert 60 <= figures(open_oximetry(recordings / "apnea-ecg-spo2" / "a01.csv").spo2).odi4 <= 80


def test_the_ahi_is_at_least_the_falls_of_four_points_an_hour():
    assert (quiet_night(dips([6] * 280)).ahi, quiet_night(dips([6] * 280)).screening) == (40, "likely")
    assert quiet_night(dips([6] * 70)).ahi == 10
