import json
import logging
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import InputError, analyze
from monitor.app.nights.spo2_alignment import placed_rings, with_oximeter
from monitor.errors import UnconfirmedError
from monitor.formats.oximeters.spo2_files import Oximetry
from monitor.night.matching import heart_rate_by_second
from monitor.night.rings import Heart, check_ring, merged_spo2
from tests.formats.made import ring_file
from tests.store.nights import beats_recording, entries, load

START = datetime(2026, 3, 14, 23)


def pulse_of(times_s, first_s, seconds):
    """As a ring gives it: a mean of the last 8 s, a few beats out, in whole numbers, every 4 s."""
    at_s = first_s + np.arange(0, seconds, 4)
    count = np.interp([at_s - 8, at_s], times_s, np.arange(len(times_s)))
    bpm = 7.5 * (count[1] - count[0]) + np.random.default_rng(0).normal(0, 1.5, len(at_s))
    return np.repeat(np.where(at_s < times_s[-1], bpm.round(), np.nan), 4)


def placed_spo2(files, night, time_of_day=None, insist=False):
    heart = Heart("night", 0.0, night.duration_s, heart_rate_by_second(night))
    uses = [check_ring(ring, [heart]) for ring in placed_rings(files, night, time_of_day, insist=insist)]
    return merged_spo2(uses), [doubt for use in uses for doubt in use.doubts]


def aligned_spo2(oximetry, night, time_of_day=None):
    return placed_spo2([oximetry], night, time_of_day)[0]


def ring(night, first_s, started_at, seconds=20_000):
    pulse = pulse_of(night.heartbeats.times_s, first_s, seconds)
    return Oximetry("ring.csv", started_at, np.full(seconds, 95.0), pulse, "a ring")


@pytest.fixture(scope="module")
def nights(recordings):
    names = "a03", "a05", "c01"
    return {name: replace(analyze(recordings / "apnea-ecg" / name), started_at=START) for name in names}


@pytest.mark.parametrize("name", ["a03", "c01"])
@pytest.mark.parametrize("error_s", [300, -300, 3640])
def test_a_wrong_clock_is_corrected_by_the_pulse_within_15_s(nights, caplog, name, error_s):
    caplog.set_level(logging.INFO, "monitor")
    oximetry = ring(nights[name], 600, START + timedelta(seconds=600 + error_s))
    assert aligned_spo2(oximetry, nights[name]).start_s == pytest.approx(600, abs=15)
    said_s, way = caplog.text.partition("clock is ")[2].split()[:3:2]
    assert (int(said_s), way) == (pytest.approx(abs(error_s), abs=15), "fast." if error_s > 0 else "slow.")


@pytest.mark.parametrize("lag_s", [6, 9])
def test_a_pulse_that_lags_by_its_averaging_moves_nothing_and_draws_no_message(nights, caplog, lag_s):
    caplog.set_level(logging.INFO, "monitor")
    late = ring(nights["a03"], 600 - (lag_s - 6), START + timedelta(seconds=600))  # `pulse_of` lags by 6 s.
    assert (aligned_spo2(late, nights["a03"]).start_s, "clock" in caplog.text) == (600, False)


def test_the_pulse_alone_places_a_file_in_an_undated_night(nights):
    night = replace(nights["a03"], started_at=None)
    assert aligned_spo2(ring(night, 5000, START), night).start_s == pytest.approx(5000, abs=15)
    with pytest.raises(InputError, match="another night"):
        aligned_spo2(ring(nights["a05"], 0, START), night)


@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize(("heart", "finger"), [("a03", "a05"), ("c01", "a03"), ("a05", "c01")])
def test_another_hearts_pulse_is_refused_and_if_insisted_on_moves_nothing(nights, heart, finger, is_dated):
    night = nights[heart] if is_dated else replace(nights[heart], started_at=None)
    file = ring(nights[finger], 0, START + timedelta(seconds=90))
    with pytest.raises(UnconfirmedError, match="another person"):
        aligned_spo2(file, night)
    spo2, (doubt,) = placed_spo2([file], night, insist=True)
    assert (spo2.start_s, "does not follow the heartbeat" in doubt) == (90 * is_dated, True)


def test_a_rings_files_of_one_night_share_its_clock_and_a_strangers_among_them_is_refused(nights):
    def part(name, first_s, seconds):
        return ring(nights[name], first_s, START + timedelta(seconds=first_s + 200), seconds)

    files = [part("c01", 12_000, 320), part("c01", 0, 9000), part("c01", 15_000, 8000)]
    spo2, doubts = placed_spo2(files, nights["c01"])
    edges_s = spo2.start_s + np.flatnonzero(np.diff(np.isfinite(spo2.values), prepend=False, append=False))
    assert (edges_s, doubts) == (pytest.approx([0, 9000, 12_000, 12_320, 15_000, 23_000], abs=15), [])
    with pytest.raises(UnconfirmedError):
        placed_spo2([*files[:2], part("a03", 15_000, 8000)], nights["c01"])


@pytest.mark.parametrize("days", [-1, 1, 365])
def test_a_file_of_another_night_is_refused_with_both_dates(nights, days):
    with pytest.raises(InputError, match=f"2026-03-14 at 23:00.*{(START + timedelta(days)).date()}"):
        aligned_spo2(ring(nights["a03"], 0, START + timedelta(days)), nights["a03"])


@pytest.mark.parametrize(("clock", "start_s", "seconds"), [(time(0, 30), 5400, 7200), (time(22, 0), 0, 3600)])
def test_a_time_of_day_with_no_pulse_is_placed_across_midnight(nights, clock, start_s, seconds):
    spo2 = aligned_spo2(Oximetry("ring.csv", clock, np.full(7200, 95.0), None, ""), nights["a03"])
    assert (spo2.start_s, len(spo2.values)) == (start_s, seconds)


@pytest.mark.parametrize("clock", [time(0, 30), datetime(2026, 3, 15, 0, 30)])
def test_a_recording_with_a_clock_and_no_date_is_aligned_by_that_clock(monkeypatch, clock):
    recording = replace(beats_recording(7200, started_at=None), time_of_day=time(23, 45))
    oximetry = Oximetry("ring.csv", clock, np.full(600, 95.0), None, "")
    monkeypatch.setattr("monitor.app.nights.spo2_alignment.open_oximetry", lambda *_: oximetry)
    assert next(with_oximeter(recording, "ring.csv").blocks()).start_s == 45 * 60


def test_the_pulse_overrules_the_clock_of_a_night_whose_date_was_removed(nights):
    night = replace(nights["a03"], started_at=None)
    assert aligned_spo2(ring(night, 600, START), night, time(12)).start_s == pytest.approx(600, abs=15)


@pytest.fixture
def files():
    """An hour of intervals, and a ring whose clock is five minutes fast. SpO2 dips at 1000 s."""
    times_s = simulate_sleeper(3600, 0).beat_times_s
    Path("rr.txt").write_text("".join(f"{1000 * rr_s:.0f}\n" for rr_s in np.diff(times_s)))
    rows = (
        f"{START + timedelta(seconds=300 + at_s):%H:%M:%S %b %d %Y},"
        f"{96 - 3 * (1000 <= at_s < 1040)},{bpm:.0f},0\n"
        for at_s, bpm in zip(range(20, 3500, 4), pulse_of(times_s - times_s[0], 20, 3480)[::4], strict=True)
    )
    Path("ring.csv").write_text("Time,Oxygen Level,Pulse Rate,Motion\n" + "".join(rows))
    return "rr.txt", "--start", str(START)


def dip_s():
    (spo2,) = load()[0].side_samples
    return spo2.times_s[spo2.values == 93][0]


@pytest.mark.parametrize("command", [["analyze"], ["watch", "--speed", "max"]])
def test_a_recording_takes_an_oximeters_file_and_says_how_it_was_moved(run, files, command):
    result = run(*command, *files, "--oximeter", "ring.csv", "--save", "--json")
    assert (result.returncode, " s fast. That is corrected." in result.stderr) == (0, True)
    assert dip_s() == pytest.approx(1000, abs=15)
    assert json.loads(result.stdout.splitlines()[-1])["oxygen"]["lowest"] == 93


def test_a_file_is_added_to_a_stored_night_stays_when_that_is_saved_again_and_can_be_removed(run, files):
    run("analyze", *files, "--save")
    before = entries()
    assert run("nights", "oximeter", "last", "ring.csv").returncode == 0
    with_spo2 = entries()
    run("analyze", *files, "--save")
    assert (dip_s(), entries()) == (pytest.approx(1000, abs=15), with_spo2)
    run("nights", "oximeter", "last", "--remove")
    assert (load()[0].side_samples, entries()) == ((), before)


@pytest.mark.parametrize(
    ("command", "way_out"),
    [
        (["watch", "socket://127.0.0.1:1", "--oximeter", "ring.csv"], "nights oximeter last"),
        (["watch", "mqtt://127.0.0.1:1/ecg/+", "--oximeter", "ble"], "Watch one device"),
        (["analyze", "rr.txt", "--oximeter", "ble"], "Export it"),
    ],
)
def test_an_oximeter_that_cannot_go_with_its_source_is_refused_before_anything_opens(
    run, files, command, way_out
):
    result = run(*command)
    assert (result.returncode, way_out in result.stderr) == (2, True)


def test_a_strangers_file_changes_nothing_until_it_is_confirmed_and_the_report_then_says_so(run, files):
    run("analyze", *files, "--save")
    before, other_s = entries(), simulate_sleeper(3600, 1).beat_times_s
    ring_file("other", START, np.full(900, 88), pulse_of(other_s, 0, 3600)[::4])
    refusal = run("nights", "oximeter", "last", "other")
    assert (refusal.returncode, "--confirm-oximeter" in refusal.stderr, entries()) == (2, True, before)
    assert run("nights", "oximeter", "last", "other", "--confirm-oximeter").returncode == 0
    for again in (["nights", "rescore", "last"], ["analyze", *files, "--save"]):
        assert run(*again).returncode == 0
        assert [caution.code for caution in entries()[0].summary.cautions] == ["oximeter"]
    assert "does not follow the heartbeat" in run("report", "last", "-o", "-").stdout


def test_the_date_that_the_user_gave_a_night_is_checked_against_the_files(run, files):
    run("analyze", "rr.txt", "--save")
    run("nights", "date", "last", "2026-03-15")
    refusal = run("nights", "oximeter", "last", "ring.csv")
    assert (refusal.returncode, "night of 2026-03-15" in refusal.stderr) == (2, True)
    assert run("nights", "oximeter", "last", "ring.csv", "--confirm-oximeter").returncode == 0
    assert dip_s() == pytest.approx(1000, abs=15)
    run("nights", "date", "last", "2026-03-14")
    assert run("nights", "oximeter", "last", "ring.csv").returncode == 0


def test_a_file_with_no_pulse_leaves_a_caution(run, files):
    rows = (f"{START + timedelta(seconds=at_s)},{95 + at_s // 40 % 2}\n" for at_s in range(0, 3600, 4))
    Path("bare.csv").write_text("Time,SpO2\n" + "".join(rows))
    (caution,) = json.loads(run("analyze", *files, "--oximeter", "bare.csv", "--json").stdout)["cautions"]
    assert (caution["code"], "no pulse" in caution["text"]) == ("oximeter", True)
