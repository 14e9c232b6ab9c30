"""Acceleration to body position and movement, and Polar Sensor Logger's file of it."""

import math
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from monitor.channels.position import PositionTracker
from monitor.errors import InputError
from monitor.events import POSITIONS, SideSamples
from monitor.formats import list_recordings, open_recording
from tests.sources import heart

BACK, SIDE, FRONT, UPRIGHT = (0, 0, 1000), (0, 1000, 0), (0, 0, -1000), (1000, 0, 0)


def held(*spells):
    """Return 25 Hz acceleration that holds each (gravity, seconds) in turn, with breathing of 10 mg RMS."""
    xyz = np.concatenate([np.tile(gravity, (25 * seconds, 1)) for gravity, seconds in spells]).astype(float)
    times_s = np.arange(len(xyz)) / 25
    xyz[:, 0] += 10 * math.sqrt(2) * np.sin(2 * np.pi * times_s / 5)
    return times_s, xyz


def named(values):
    return [None if math.isnan(value) else POSITIONS[int(value)] for value in values]


def track(times_s, xyz):
    tracker = PositionTracker()
    tracker.add(times_s, xyz)
    position, movement = tracker.take()
    return named(position.values), movement.values


@pytest.mark.parametrize("way_up", [(1, 1, 1), (-1, -1, 1)])
@pytest.mark.parametrize(
    ("gravity", "position"),
    [
        (BACK, "back"),
        ((0, 640, 770), "back"),
        ((770, 0, 640), "back"),  # Propped up at 50 degrees.
        ((0, 770, 640), "side"),
        ((200, -950, -200), "side"),
        (FRONT, "front"),
        ((940, 0, 340), "upright"),
        ((940, 0, -340), "upright"),
    ],
)
def test_gravity_gives_the_position_either_way_up(gravity, position, way_up):
    positions, movement_mg = track(*held((np.multiply(gravity, way_up), 60)))
    assert (positions, list(movement_mg)) == ([position] * 2, pytest.approx([10, 10]))


def test_a_turn_counts_as_movement_and_the_longer_part_names_its_stretch():
    positions, movement_mg = track(*held((BACK, 40), (FRONT, 50)))
    assert positions == ["back", "front", "front"]
    assert movement_mg == pytest.approx([10, math.hypot(10, 2000 * math.sqrt(2) / 3), 10])


@pytest.mark.parametrize(
    "gravity", [(30, 50, -2000), (0, 0, 0), (0, 0, 9.81), (0, 0, math.nan), (0, 0, 1e200)]
)
def test_a_sensor_that_does_not_read_1_g_is_unknown(gravity):
    positions, movement_mg = track(*held((BACK, 30), (gravity, 30), (SIDE, 30)))
    assert (positions, math.isnan(movement_mg[1])) == (["back", None, "side"], True)


def test_a_sensor_that_sticks_or_is_barely_heard_is_unknown():
    times_s, xyz = held((UPRIGHT, 65))
    xyz[750:1500] = xyz[749]
    assert track(times_s, xyz)[0] == ["upright", None, None]


def test_the_order_and_size_of_blocks_do_not_matter_and_a_stretch_is_given_once():
    times_s, xyz = held((BACK, 50), (SIDE, 40))
    tracker = PositionTracker()
    for part in np.random.default_rng(0).permutation(np.split(np.arange(len(xyz)), 50)):
        tracker.add(times_s[part], xyz[part])
    (_, early), _ = tracker.take(61), tracker.add(times_s[:100], xyz[:100])
    _, late = tracker.take()
    assert (early.start_s, late.start_s, late.sample_rate_hz) == (0, 60, 1 / 30)
    assert [*early.values, *late.values] == pytest.approx(track(times_s, xyz)[1])


def log(name, heading, times_s, rows, phone_late_s=0.0):
    start = datetime(2024, 3, 1, 23, 59, 30) + timedelta(seconds=phone_late_s)
    lines = [
        f"{start + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S.%f}"[:-3]
        + f";{6 * 10**17 + round(time_s * 1e9)};"
        + ";".join(f"{value:.0f}" for value in row)
        for time_s, row in zip(times_s.tolist(), rows.tolist(), strict=True)
    ]
    path = Path(f"Polar_H10_1A2B3C4D_20240301_235930_{name}.txt")
    path.write_text("\n".join([f"Phone timestamp;sensor timestamp [ns];{heading}", *lines, ""]))
    return path


def log_acc(times_s, xyz, **options):
    return log("ACC", "X [mg];Y [mg];Z [mg]", times_s, xyz, **options)


@pytest.fixture
def ecg():
    return log("ECG", "ecg [uV]", np.arange(15_600) / 130, heart.microvolts()[:15_600, None])


def positions_of(path):
    blocks = [block for block in open_recording(path).blocks() if isinstance(block, SideSamples)]
    return blocks and (blocks[0].start_s, named(blocks[0].values))


def test_an_acc_file_is_lined_up_by_the_straps_clock_and_is_no_recording_of_its_own(ecg):
    times_s, xyz = held((BACK, 25), (SIDE, 35), (UPRIGHT, 90))
    acc = log_acc(times_s + 32, xyz, phone_late_s=25)
    assert positions_of(ecg) == (30, ["back", "side", "upright"])
    assert open_recording(ecg).describe().endswith(f"with position from {acc.name}")
    assert list_recordings(".") == [ecg]
    ecg.unlink()
    assert list_recordings(".") == [acc]


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda times_s, xyz: log_acc(times_s + 86_400, xyz), "from another time"),
        (lambda times_s, xyz: log_acc(times_s - 86_400, xyz), "from another time"),
        (lambda times_s, xyz: log_acc(times_s, 2 * xyz), "stuck"),
        (lambda times_s, xyz: log("ACC", "a;b;c", times_s, xyz), "not as Polar Sensor Logger saves"),
        (lambda times_s, xyz: log_acc(times_s[:0], xyz[:0]), "ACC.txt"),
        (lambda times_s, xyz: log_acc(times_s, xyz).write_bytes(b""), "ACC.txt"),
    ],
)
def test_a_bad_acc_file_warns_and_costs_no_ecg(ecg, write, cause):
    write(*held((BACK, 60)))
    recording = open_recording(ecg)
    assert [cause in warning for warning in recording.warnings] == [True]
    assert (recording.duration_s, positions_of(ecg)) == (pytest.approx(120), [])


@pytest.mark.parametrize("signal", ["ecg", "rr"])
def test_the_real_files_show_someone_upright(recordings, signal):
    for name in (signal, "acc"):
        shutil.copy(recordings / "userfiles" / f"polar_logger_{name}.txt", ".")
    assert positions_of(f"polar_logger_{signal}.txt") == (0, ["upright"] * 3)
    with pytest.raises(InputError, match="no ECG"):
        open_recording("polar_logger_acc.txt")
