"""A night is the time that the strap was worn, whatever the clock did."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.app.nights.clock_steps import correct_nights
from monitor.events import SPO2, Beats, Closed, Epoch, Gap, Link, Opened, Samples, SideSamples, Status
from monitor.model import load_model
from monitor.night import analyze_beats
from monitor.night.worn import worn_stretches
from monitor.store import Recorder, open_store
from monitor.timebase.chunk import Chunk
from monitor.timebase.placement import Placement
from monitor.timebase.spans import span_of
from monitor.web.mornings import screens_for_now, signal_ending
from tests.live.streams import RATE_HZ, ecg_blocks, follow
from tests.store.nights import SETTINGS, entries, load, sql

HOUR_S = 3600


def worn(hours, seed=0):
    """Beats, from wherever the stream has got to."""
    times_s = simulate_sleeper(hours * HOUR_S, seed).beat_times_s
    return lambda now_s: [
        Beats(now_s + times_s[(times_s > end_s - 60) & (times_s <= end_s)], now_s + end_s)
        for end_s in np.arange(60, hours * HOUR_S + 1, 60.0)
    ]


def off(hours, reason="lead-off"):
    return [Gap(60.0, reason)] * round(60 * hours)


def play(clock, start, *parts, is_saved=True):
    """The clock keeps step with the stream. A part that is a `timedelta` sets it."""
    clock(start)

    def stream(recorder=None):
        now_s = 0.0
        for part in parts:
            if isinstance(part, timedelta):
                clock.date += part
                continue
            for block in (part(now_s) or []) if callable(part) else part:
                length_s = 0.0 if isinstance(block, Link) else span_of(block, now_s).end_s - now_s
                clock.date += timedelta(seconds=length_s)
                clock.time_s, now_s = clock.time_s + length_s, now_s + length_s
                yield block

    if not is_saved:
        return follow(stream(), clock=clock)
    with Recorder(SETTINGS) as recorder:
        clock.recorder = recorder

        def correct(*step):
            correct_nights(recorder, SETTINGS, lambda _: load_model(), *step)

        return follow(stream(), recorder, recorder=recorder, clock=clock, correct_nights=correct)


def stored():
    return [
        (
            str(one.date),
            f"{one.started_at + timedelta(seconds=30):%H:%M}",
            round(one.summary.duration_s / HOUR_S, 1),
        )
        for one in entries()
    ]


def assert_whole(night):
    """Its rows and its summary tell of the same night."""
    assert len(night.heartbeats.times_s) == night.beats
    assert sum(epoch.duration_s for epoch in night.epochs) == pytest.approx(night.duration_s)
    assessed_s = sum(epoch.duration_s for epoch in night.epochs if epoch.label != "unknown")
    assert assessed_s == pytest.approx(60 * night.assessed_min)
    assert max([0, *(gap.end_s for gap in night.gaps), *night.heartbeats.times_s]) <= night.duration_s


@pytest.mark.parametrize(("reason", "ending"), [("lead-off", "no_heartbeat"), ("link down", "link_lost")])
def test_a_night_ends_at_its_last_heartbeat_with_the_result_of_its_file(clock, run, reason, ending):
    seen = play(clock, "2026-06-01 23:00:30", worn(5 + 2 / 3), off(8, reason))
    (night, _), own = load(), analyze_beats(simulate_sleeper((5 + 2 / 3) * HOUR_S).beat_times_s)
    assert night.duration_s == pytest.approx(own.duration_s, abs=2)
    assert (night.screening, night.ahi, night.ended_by) == (own.screening, own.ahi, ending)
    assert night.screening
    assert [closed.summary for closed in seen.of(Closed)] == [night.summary]
    assert seen.of(Epoch)[-1].start_s < night.duration_s + 900
    assert_whole(night)
    assert "The signal ended at 04:40" in run("report", "-o", "-").stdout


def test_the_page_has_the_result_while_the_monitor_runs_on(clock):
    def look(_):
        clock.recorder.flush()
        with open_store(SETTINGS) as store:
            screens.extend(screens_for_now(store, store.statuses()))

    screens = []
    play(clock, "2026-06-01 23:00:30", worn(5), [Link("reconnecting")], off(0.25), [Link("connecting")], look)
    morning = screens[0].morning
    assert (morning.night.id, morning.night.subject, morning.result.screening) == (1, "default", "likely")
    assert signal_ending(morning.night).startswith("The signal ended at 04:00: the heartbeat was lost")


@pytest.mark.parametrize("noise", [0, 1], ids=["flat", "noise"])
def test_a_board_that_sends_all_day_has_no_night_until_it_is_worn_again(clock, noise):
    table = [Samples(noise * values, RATE_HZ) for values in np.random.default_rng(0).normal(size=(120, 6000))]
    seen = play(clock, "2026-06-01 23:00", ecg_blocks(1200), table, [Link("live")], ecg_blocks(600))
    night, recording = load()
    assert [closed.summary.duration_s for closed in seen.of(Closed)] == pytest.approx([1200, 9000], abs=3)
    assert sum(
        len(b.values) for b in recording.blocks() if isinstance(b, Samples)
    ) / RATE_HZ == pytest.approx(1800, abs=4)
    assert next(status for status in seen.of(Status) if status.link.state == "live").fault
    assert night.assessed_min > 28
    assert_whole(night)


def test_a_signal_that_never_had_a_heartbeat_leaves_no_night(clock):
    play(clock, "2026-06-01 15:00", [Samples(np.zeros(6000), RATE_HZ)] * 30)
    assert entries() == []


@pytest.mark.parametrize("is_saved", [True, False])
def test_a_strap_that_comes_back_carries_on_the_night_with_the_oxygen_of_between(clock, is_saved):
    def with_ring(now_s):
        for minute, gap in enumerate(off(2)):
            yield from (SideSamples(SPO2, now_s + 60 * minute, np.full(60, 95.0), 1.0), gap)

    seen = play(clock, "2026-06-01 23:00", worn(3), with_ring, worn(3, 1), off(1), is_saved=is_saved)
    first, second = seen.of(Opened)
    night = seen.of(Closed)[-1].summary
    assert first.started_at == second.started_at
    assert [epoch.start_s for epoch in (*second.earlier_epochs, *seen.of(Epoch)[-600:])][:300] == [
        30.0 * n for n in range(300)
    ]
    assert night.duration_s == pytest.approx(8 * HOUR_S, abs=5)
    assert (night.assessed_min, night.oxygen.measured_min) == (
        pytest.approx(360, abs=3),
        pytest.approx(120, abs=1),
    )
    assert seen.of(Closed)[0].summary.oxygen.measured_min < 0.1
    if is_saved:
        assert load()[0].summary == night
        assert_whole(load()[0])


def test_naps_join_no_night_and_are_never_the_last(clock, run):
    play(
        clock,
        "2026-06-01 23:00",
        worn(7),
        off(5),
        worn(0.5),
        off(6),
        worn(0.5),
        off(5),
        worn(7),
        off(4.5),
        worn(0.5),
    )
    assert stored() == [
        ("2026-06-01", "23:00", 7),
        ("2026-06-01", "11:00", 0.5),
        ("2026-06-02", "17:30", 0.5),
        ("2026-06-02", "23:00", 7),
        ("2026-06-02", "10:30", 0.5),
    ]
    for night in ("last", "2026-06-02"):
        assert "Stored as night 4" in run("report", night, "-o", "-").stdout
    assert "Over 2 nights (1 Jun 2026 to 2 Jun 2026)" in run("nights").stdout


def test_a_day_sleeper_whose_strap_slips_has_one_sleep(clock):
    play(clock, "2026-06-02 07:00", worn(2), off(2), worn(4), off(1))
    assert stored() == [("2026-06-01", "07:00", 8)]


def test_an_arrhythmia_is_a_heartbeat_and_electrode_noise_is_none():
    times_s = np.arange(3000.0)
    assert worn_stretches(times_s, (times_s % 6 > 0) * 1.0) == [(0, 3000)]
    assert worn_stretches(times_s, (times_s % 2 > 0) * 1.0) == []


@pytest.mark.parametrize("behind", [timedelta(days=3, hours=5), timedelta(days=20_000), timedelta(hours=-30)])
def test_a_night_gets_its_date_when_the_clock_is_set(clock, behind):
    start = datetime.fromisoformat("2026-06-01 23:00").astimezone() - behind
    play(clock, start.isoformat(), ecg_blocks(1200), behind, ecg_blocks(1200, 1), off(1))
    assert stored() == [("2026-06-01", "23:00", 0.7)]
    assert entries()[0].has_ecg
    assert load()[0].assessed_min > 37
    assert_whole(load()[0])


@pytest.mark.parametrize(("is_right", "first"), [(False, "2026-06-11"), (True, "2026-06-01")])
def test_past_nights_are_moved_too_unless_the_clock_was_right_then(clock, is_right, first):
    clock.is_right = is_right
    play(clock, "2026-06-01 23:00", worn(4), off(20), worn(2), timedelta(days=10), worn(2))
    assert stored() == [(first, "23:00", 4), ("2026-06-12", "23:00", 4)]


YEAR = timedelta(days=365)


@pytest.mark.parametrize("step", [YEAR, -YEAR], ids=["ahead", "behind"])
def test_a_clock_that_jumps_and_comes_back_leaves_every_night_where_it_was(clock, run, step):
    clock.is_right = False
    play(clock, "2026-06-01 23:00", worn(1), off(23), worn(0.5), step, worn(0.5, 1), -step, worn(0.5, 2))
    assert stored() == [("2026-06-01", "23:00", 1), ("2026-06-02", "23:00", 1.5)]
    assert "Stored as night 2" in run("report", "last", "-o", "-").stdout


def test_a_right_clock_that_goes_wrong_for_a_night_moves_no_earlier_night(clock):
    def loses_its_server(_):
        clock.is_right = False

    second = worn(0.5), loses_its_server, YEAR, worn(0.5, 1), off(1), -YEAR, off(0.1)
    play(clock, "2026-06-01 23:00", worn(1), off(23), *second)
    assert stored() == [("2026-06-01", "23:00", 1), ("2026-06-02", "23:00", 1)]


@pytest.mark.parametrize("is_new", [False, True], ids=["begun with room", "never saved"])
def test_a_pause_on_a_full_disk_leaves_one_whole_night(clock, disk, is_new):
    def fill(is_full):
        return lambda _: disk(clock.recorder, is_full)

    ring = [SideSamples(SPO2, 1800.0, np.full(1080, 95.0), 1.0)]
    first = (fill(True), worn(0.5)) if is_new else (worn(0.5), fill(True))
    play(clock, "2026-06-01 23:00", *first, ring, off(0.3), worn(0.5, 1), fill(False))
    night = load()[0]
    assert stored() == [("2026-06-01", "23:00", 1.3)]
    assert night.assessed_min == pytest.approx(60, abs=1)
    assert [len(run.values) for run in night.side_samples] == [1080]
    assert_whole(night)


def test_a_clock_that_is_set_on_a_full_disk_is_followed_once_there_is_room(clock, disk):
    def fill(is_full):
        return lambda _: disk(clock.recorder, is_full)

    def commit(_):
        clock.recorder.flush()

    while_full = fill(True), worn(0.5), commit, timedelta(days=3), worn(0.25, 1), fill(False), commit
    play(clock, "2026-06-01 23:00", *while_full, worn(0.25, 2))
    assert stored() == [("2026-06-04", "23:00", 1)]


@pytest.mark.parametrize(
    ("boots_at", "truly", "nights"),
    [
        ("2026-06-02 01:20", "2026-06-02 03:00", [("2026-06-01", "23:00", 6)]),
        ("2026-05-20 12:30", "2026-06-02 03:00", [("2026-06-01", "23:00", 6)]),
        ("2026-06-02 02:01", "2026-06-02 22:00", [("2026-06-01", "23:00", 3), ("2026-06-02", "22:00", 2)]),
    ],
    ids=["a little behind", "far behind", "unplugged for a day"],
)
def test_what_follows_a_power_cut_finds_its_true_time_and_night(clock, boots_at, truly, nights):
    play(clock, "2026-06-01 23:00", worn(3))
    step = datetime.fromisoformat(truly) - datetime.fromisoformat(boots_at)
    play(clock, boots_at, worn(1, 1), step, worn(1, 2), off(1))
    assert stored() == nights
    assert sum(entry.summary.assessed_min for entry in entries()) == pytest.approx(300, abs=5)
    assert {entry.origin for entry in entries()} == {"live"}
    assert_whole(load()[0])


def as_release_stored(clock, monkeypatch, start, *parts):
    with monkeypatch.context() as release:
        release.setattr("monitor.live.open_night.OFF_AFTER_S", 1e9)
        release.setattr("monitor.live.open_night.LEAST_TAIL_S", 1e9)
        play(clock, start, *parts)
    sql("UPDATE summary_fields SET other_fields = json_remove(other_fields, '$.ended_by')")


def test_rescoring_mends_a_night_that_ran_from_a_nap_to_noon(clock, monkeypatch, run):
    as_release_stored(clock, monkeypatch, "2026-06-01 17:00", worn(0.5), off(5.5), worn(5), off(7.9))
    run("nights", "tag", 1, "wine")
    run("nights", "note", 1, "slept well")
    assert stored() == [("2026-06-01", "17:00", 18.9)]
    assert "It was 18 h 54 min long, and is 5 h 00 min. Night 3 is its nap" in run("nights", "rescore").stdout
    assert stored() == [("2026-06-01", "17:00", 0.5), ("2026-06-01", "23:00", 5)]
    night = entries()[1]
    assert (night.id, night.note, night.tags, night.origin) == (1, "slept well", ("wine",), "live")
    assert (night.summary.screening, night.summary.ended_by) == ("likely", "no_heartbeat")
    assert "No night needs" in run("nights", "rescore").stderr


def test_rescoring_deletes_no_oxygen_readings_and_leaves_a_trimmed_night(clock, monkeypatch, run):
    ring = [SideSamples(SPO2, 3.0 * HOUR_S, np.full(2 * HOUR_S, 95.0), 1.0)]
    as_release_stored(clock, monkeypatch, "2026-06-01 23:00", worn(3), ring, off(9))
    run("nights", "trim", 1, "--to", "09:00")
    run("nights", "rescore", 1)
    assert entries()[0].whole.summary.duration_s == 12 * HOUR_S
    run("nights", "trim", 1, "--undo")
    run("nights", "rescore", 1)
    assert (stored(), load()[0].oxygen.measured_min) == (
        [("2026-06-01", "23:00", 5)],
        pytest.approx(120, abs=0.1),
    )


def test_a_day_off_counts_no_lost_readings():
    lost = []
    for hours in (0.1, 16):
        placement = Placement(1.0, 10.0)
        for second in [*range(60), *range(60 + round(hours * HOUR_S), 120 + round(hours * HOUR_S))]:
            placement.tick(second - 0.01)
            placement.add(Chunk(np.zeros(100), rate_hz=100.0, arrived_s=float(second)))
        lost.append(placement.lost)
    assert lost == [pytest.approx(36_000, abs=200), 0]


def test_a_step_of_the_clock_that_every_worker_of_a_ward_reports_moves_a_night_once(clock):
    clock("2026-06-01 22:00")
    with Recorder(SETTINGS) as recorder:
        recorder.share_of = lambda _: 1
        follow(ecg_blocks(60), recorder, recorder=recorder, clock=clock)
        recorder.flush()
        (before,) = entries()
        for share in range(3):
            correct_nights(recorder, SETTINGS, lambda _: load_model(), 3600.0, None, share=share)
    assert [one.started_at - before.started_at for one in entries()] == [timedelta(hours=1)]
