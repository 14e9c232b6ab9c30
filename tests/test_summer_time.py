"""Nights in which the clocks change: read, trimmed and shown on elapsed time."""

import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from monitor.formats import open_recording
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.night.local_time import moment_after, next_change, seconds_between
from tests.store.nights import entries

SPRING, AUTUMN = datetime(2026, 3, 28, 23, 30, tzinfo=UTC), datetime(2026, 10, 24, 22, 30, tzinfo=UTC)
HOURS = 4  # From half past midnight in Berlin.
STAMPS = {
    "dated": lambda at: f"{at:%Y-%m-%d %H:%M:%S}",
    "day first": lambda at: f"{at:%d/%m/%Y},{at:%I:%M:%S %p}",
    "undated": lambda at: f"{at:%H:%M:%S}",
    "with offsets": lambda at: at.isoformat(timespec="seconds"),
    "spreadsheet": lambda at: f"{(at.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1):.8f}",
    "split": lambda at: f"{at:%Y,%m,%d,%H,%M,%S}",
}
HEADINGS = {"day first": "Date,Time", "split": "Year,Month,Day,Hour,Minute,Second"}
both_changes = pytest.mark.parametrize("start", [SPRING, AUTUMN], ids=["spring", "autumn"])


@pytest.fixture(autouse=True)
def berlin(zone):
    zone("Europe/Berlin")


def shown(start, time_s):
    return (start + timedelta(seconds=float(time_s))).astimezone()


def ring(start, stamp="dated", seconds=range(0, 3600 * HOURS, 4), clock=shown):
    """A file whose SpO2 is 90 in the first hour, 91 in the second, and so on."""
    rows = (f"{STAMPS[stamp](clock(start, second))},{90 + second // 3600}" for second in seconds)
    Path("ring.csv").write_text("\n".join([f"{HEADINGS.get(stamp, 'Time')},SpO2", *rows]))
    return "ring.csv"


def intervals(start):
    rr_ms = np.random.default_rng(0).integers(900, 1100, 3600 * HOURS + 60)
    times = (shown(start, time_s) for time_s in np.cumsum(rr_ms) / 1000 - rr_ms[0] / 1000)
    rows = (f"{at:%Y-%m-%dT%H:%M:%S.%f},{rr}" for at, rr in zip(times, rr_ms, strict=True))
    Path("rr.csv").write_text("\n".join(["time,rr", *rows]))
    return "rr.csv"


def assert_on_elapsed_time(oximetry):
    assert len(oximetry.spo2) == 3600 * HOURS
    assert oximetry.spo2[10::3600].tolist() == oximetry.spo2[3590::3600].tolist() == [90, 91, 92, 93]
    assert oximetry.warnings == ()


@both_changes
@pytest.mark.parametrize("stamp", STAMPS)
def test_a_rings_file_neither_gains_an_hour_nor_loses_one(start, stamp):
    assert_on_elapsed_time(open_oximetry(ring(start, stamp), near=start.astimezone()))


@both_changes
def test_a_ring_that_ignores_summer_time_is_left_as_it_is(start):
    def unchanged(start, time_s):
        return start.astimezone() + timedelta(seconds=time_s)

    assert_on_elapsed_time(open_oximetry(ring(start, clock=unchanged)))


@pytest.mark.parametrize(
    ("start", "stamp"), [(AUTUMN, "dated"), (AUTUMN, "with offsets"), (SPRING, "with offsets")]
)
def test_a_file_from_another_zone_is_read_right_where_it_shows_the_change(zone, start, stamp):
    path = ring(start, stamp)
    zone("UTC")
    assert_on_elapsed_time(open_oximetry(path))


@both_changes
def test_a_pause_across_the_change_keeps_its_length(start):
    change_s = int(next_change(start.astimezone(), 86_400).after_s)
    seconds = [second for second in range(0, 3600 * HOURS, 4) if not -600 <= second - change_s < 600]
    spo2 = open_oximetry(ring(start, seconds=seconds)).spo2
    assert (len(spo2), np.isnan(spo2).sum()) == (3600 * HOURS, pytest.approx(1200, abs=4))


@both_changes
def test_stamped_intervals_have_no_false_gap(start):
    recording = open_recording(intervals(start))
    assert recording.duration_s == pytest.approx(3600 * HOURS + 60, abs=20)
    assert "gap" not in recording.describe()


@both_changes
def test_a_stamped_ecg_has_no_false_gap(start):
    before = shown(start, next_change(start.astimezone(), 86_400).after_s - 30)
    rows = (f"{shown(before, n / 100):%Y-%m-%d %H:%M:%S.%f},{37 * n % 100}" for n in range(6000))
    Path("ecg.csv").write_text("\n".join(["time,ecg", *rows]))
    assert open_recording("ecg.csv").duration_s == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(
    ("start", "first", "last", "hours", "shown_first"),
    [
        (SPRING, "00:30", "05:00", 3.5, "00:30:00"),
        (SPRING, "03:30", "05:00", 1.5, "03:30:00"),
        (SPRING, "02:30", "04:00", 1, "03:00:00"),  # There was no half past two.
        (AUTUMN, "00:30", "03:00", 3.5, "00:30:00"),
        (AUTUMN, "02:30", "02:45", 1.25, "02:30:00"),  # There were two.
    ],
)
def test_a_trim_goes_by_the_clock_on_the_wall(run, start, first, last, hours, shown_first):
    run("analyze", intervals(start), "--save")
    assert run("nights", "trim", 1, "--from", first, "--to", last).returncode == 0
    (entry,) = entries()
    assert (entry.summary.duration_s, f"{entry.started_at:%T}") == (3600 * hours, shown_first)


@pytest.mark.parametrize(
    ("start", "end", "words"), [(SPRING, "05", "forward to 03:00"), (AUTUMN, "03", "back to 02:00")]
)
def test_the_report_and_the_export_show_the_time_that_the_clock_did(run, start, end, words):
    run("analyze", intervals(start), "--save")
    page = run("report", 1, "-o", "-").stdout
    assert f"00:30 to {end}:3" in page
    assert f"The clocks went {words}" in page
    rows = list(csv.DictReader(run("export", 1, "--format", "csv", "-o", "-").stdout.splitlines()))
    assert rows[120 * HOURS - 10]["time"][11:16] == f"{end}:25"


def test_a_night_from_another_zone_keeps_its_offset():
    tokyo = datetime.fromisoformat("2026-03-29T06:00+09:00")
    assert moment_after(tokyo, 8 * 3600).isoformat() == "2026-03-29T14:00:00+09:00"
    assert next_change(tokyo, 86_400) is None
    assert seconds_between(tokyo, datetime(2026, 3, 29, 14)) == 8 * 3600


def test_a_file_that_begins_after_the_change_is_placed_by_elapsed_time():
    assert seconds_between(SPRING.astimezone(), datetime(2026, 3, 29, 4, 30)) == 3 * 3600


def test_the_shared_spring_night_has_all_its_oxygen(run, zone, recordings):
    zone("America/New_York")
    heart, oxygen = (recordings / "userfiles-3" / f"spring_forward_{name}.csv.gz" for name in ("rr", "emay"))
    assert len(open_oximetry(oxygen).spo2) == 10_800
    done = run("analyze", heart, "--oximeter", oxygen, "--json")
    night = json.loads(done.stdout)
    assert (night["duration_s"], night["median_hr_bpm"]) == (
        pytest.approx(10_800, abs=2),
        pytest.approx(61, abs=0.5),
    )
    assert night["oxygen"]["measured_min"] == pytest.approx(177, abs=0.5)
    assert night["oxygen"]["sensitive_odi3"] == 23.1  # The count that `expected.csv` gives.
    assert (night["cautions"], "clock is" in done.stderr) == ([], False)
