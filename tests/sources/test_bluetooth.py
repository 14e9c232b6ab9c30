"""Straps through real bleak and a stand-in BlueZ, into a real store. The straps' clocks run fast."""

import json

import numpy as np
import pytest

from monitor.config import BluetoothSettings, Settings
from monitor.errors import InputError
from monitor.events import POSITION, POSITIONS, Samples
from monitor.sources import h10
from monitor.store import open_store
from tests.broker import wait_until
from tests.sources import commands
from tests.sources.bedside import Bedside, first_ecg_s, stored_night
from tests.sources.bluez import CONTROL, HEART_RATE, SPEED, START, START_ACC, STOP, STOP_ACC


def test_the_real_h10_capture_reaches_the_store(bluez, h10_capture):
    polar = bluez.add(has_heart_rate=False, frames=h10_capture)
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: bed.seconds_of("ecg") > 29)
    with open_store(Settings().store) as store:
        night, recording = store.load_recording(1)
        samples = np.concatenate([block.values for block in recording.blocks() if isinstance(block, Samples)])
    assert (len(samples), night.beats, round(night.median_hr_bpm)) == (3796, 29, 60)
    assert recording.unit == "uV"
    assert samples.sum() == pytest.approx(1_797_269, rel=1e-3)
    assert polar.commands == [START, STOP]


@pytest.mark.parametrize("start_status", [0, None], ids=["answered", "unanswered"])
def test_intervals_are_recorded_until_a_first_frame_that_is_30_s_late(bluez, start_status):
    polar = bluez.add(first_frame_s=30, start_status=start_status)
    with Bedside(bluez) as bed:
        bed.wait_for_words("RR intervals until the ECG starts")
        bed.wait_for_more("ecg", 30)
        assert (bed.links[-1].state, bed.links[-1].detail) == ("live", "")
    night = stored_night(has_ecg=True)
    assert (night.heartbeats.times_s < min(first_ecg_s(night), 30)).sum() >= 30
    assert (polar.connections, polar.commands) == (1, [START, STOP])


@pytest.mark.parametrize(
    "traits", [{"drops_link_on_start": True}, {"drops_link_on_frame": True, "first_frame_s": 5}], ids=str
)
def test_a_strap_that_drops_the_link_when_its_ecg_starts_gives_its_intervals(bluez, traits):
    polar = bluez.add(**traits)
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: polar.connections == 3)
        bed.wait_for_more("beats", 60)
        assert bed.links[-1].state == "live"
        assert "drops the link when its ECG starts" in bed.links[-1].detail
    assert (polar.connections, polar.commands) == (3, [START, START])
    assert stored_night(has_ecg=False).beats > 70


def test_intervals_stand_in_while_the_ecg_stalls(bluez):
    polar = bluez.add()
    with Bedside(bluez) as bed:
        bed.wait_for_more("ecg")
        polar.stalled = True
        bed.wait_for_words("no ECG, so using RR intervals: the strap stopped sending it")
        bed.wait_for_more("beats")
        polar.stalled = False
        bed.wait_for_more("ecg")
    night = stored_night(has_ecg=True)
    assert night.beats > night.duration_s * 0.8
    assert (polar.connections, polar.commands) == (1, [START, STOP, START, STOP])


@pytest.mark.parametrize(
    ("traits", "reason", "is_stopped"),
    [
        ({"start_status": 10}, "Bluetooth packets are too small", False),
        ({"start_status": 3}, "this sensor has none", False),
        ({"start_status": 77}, "status 77", False),
        (
            {"guarded": [CONTROL], "can_pair": False},
            "asks to be paired, which failed (Authentication F",
            False,
        ),
        ({"start_status": None, "stalled": True}, "the strap does not answer", True),
        ({"frames": [b"\0 cut short"] * 1000}, "agreed to send it, but sent none that can be read", True),
    ],
)
def test_with_no_ecg_the_reason_is_shown_and_no_stream_is_left_running(bluez, traits, reason, is_stopped):
    polar = bluez.add(**traits)
    with Bedside(bluez) as bed:
        bed.wait_for_words(reason)
        if is_stopped:
            bed.wait_for(lambda: polar.commands[:2] == [START, STOP])
        bed.wait_for(lambda: bed.seconds_of("beats") > 15)
        assert (STOP in polar.commands, bed.links[-1].state) == (is_stopped, "live")
    stored_night(has_ecg=False)


def test_a_refused_ecg_is_asked_for_again(bluez):
    polar = bluez.add(start_status=13)
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: polar.commands)
        polar.start_status = 0
        bed.wait_for_words("in its charger")
        bed.wait_for_more("ecg")
    assert first_ecg_s(stored_night(has_ecg=True)) > 25


@pytest.mark.parametrize(
    "traits",
    [
        {"guarded": [CONTROL]},
        {
            "guarded": [CONTROL],
            "refusal": ("org.bluez.Error.Failed", "Operation failed with ATT error: 0x05"),
        },
        {"guarded": [HEART_RATE, CONTROL]},
        {"pairs_unasked": True},
    ],
)
def test_a_strap_that_asks_to_be_paired_is_paired_and_no_other_device(bluez, traits):
    polar, stranger = bluez.add(**traits), bluez.add(name="Keyboard", advertises=())
    with Bedside(bluez) as bed:
        bed.wait_for_more("ecg")
        bluez.pair(stranger)
    assert (polar.pairings, polar.connections, polar.paired, stranger.paired) == (1, 1, True, False)
    wait_until(lambda: not bluez.agents)
    stored_night(has_ecg=True)


def test_a_strap_is_found_again_after_kill_9_while_bluez_holds_it_and_its_night_goes_on(bluez):
    polar = bluez.add()

    def saved():
        with open_store(Settings().store) as store:
            return [store.load_night(entry.id) for entry in store.entries() if entry.has_ecg]

    with commands.watch("ble", "--speed", SPEED) as first:
        first.wait_for(lambda: any(each["battery_pct"] == 80 for each in first.events("status")))
        first.wait_for_time(20)
        first.wait_for(saved)
        with Bedside(bluez) as bed:
            bed.wait_for_words("used by another monitor")
            (before,) = saved()
            first.process.kill()
            bed.wait_for_more("ecg")
    assert (polar.connections, polar.connected, polar.commands[-1]) == (1, False, STOP)
    (night,) = saved()
    assert list(night.heartbeats.times_s[: before.beats]) == list(before.heartbeats.times_s)
    assert night.beats > before.beats + 10
    with open_store(Settings().store) as store:
        assert store.entry(1).unit == "uV"


def test_a_stream_that_was_left_running_is_stopped_where_no_ecg_is_wanted(bluez, run):
    polar = bluez.add()
    bluez.abandon(polar)
    assert json.loads(run("devices", "--scan", "0.1", "--json").stdout)["bluetooth"] == [
        {"address": f"ble:{polar.address}", "description": polar.name, "signal_dbm": None}
    ]
    with Bedside(bluez, bluetooth=BluetoothSettings(ecg=False)) as bed:
        bed.wait_for_more("beats")
        assert (polar.commands, polar.streams_from_s) == ([STOP], None)
        assert (polar.acc_commands, polar.sends_acc) == ([STOP_ACC], False)
    stored_night(has_ecg=False)


def test_a_stream_that_was_left_running_and_is_silent_is_started_afresh(bluez):
    polar = bluez.add()
    bluez.abandon(polar)
    polar.streams_from_s = np.inf
    with Bedside(bluez) as bed:
        bed.wait_for_more("ecg")
    assert polar.commands == [START, STOP, START, STOP]
    stored_night(has_ecg=True)


@pytest.mark.parametrize(
    "traits",
    [
        {},
        {"off_skin": None},
        {"off_skin": b"\0\x44", "has_ecg": False, "sleeps_while_connected": False},
    ],
    ids=["rate of zero", "says nothing", "repeats its rate"],
)
def test_a_strap_that_is_taken_off_powers_down_and_is_picked_up_when_worn(bluez, traits):
    worn = bluez.add(**traits)
    channel = "ecg" if worn.has_ecg else "beats"
    with Bedside(bluez) as bed:
        bed.wait_for_more(channel)
        worn.worn = False
        bed.wait_for_words("finds no heartbeat")
        bed.wait_for(lambda: not worn.awake and bed.links[-1].state == "reconnecting")
        assert "put it on" in bed.links[-1].detail
        worn.worn = True
        bed.wait_for_more(channel, 25)
    night = stored_night(has_ecg=worn.has_ecg)
    assert np.diff(night.heartbeats.times_s).max() > 75
    assert worn.connections == 2


def test_an_h10_tells_how_its_wearer_lies_and_is_left_with_no_stream_running(bluez):
    polar = bluez.add(gravity_mg=(-100, -950, 250))
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: POSITIONS.index("side") in bed.side(POSITION))
    (run,) = [run for run in stored_night(has_ecg=True).side_samples if run.channel == POSITION]
    assert {POSITIONS[int(value)] for value in run.values[np.isfinite(run.values)]} == {"side"}
    assert (polar.commands, polar.acc_commands) == ([START, STOP], [START_ACC, STOP_ACC])


@pytest.mark.parametrize(
    ("answer", "tries"), [("refuses", 1), ("rejects the write", 1), ("drops the link", 2), ("stalls", 2)]
)
def test_a_strap_that_fails_at_acceleration_still_gives_its_ecg(bluez, answer, tries):
    polar = bluez.add(on_acc_start=answer)
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: polar.acc_commands.count(START_ACC) == tries)
        bed.wait_for_more("ecg")
        assert not polar.sends_acc
    assert polar.acc_commands.count(START_ACC) == tries
    assert bluez.time_s < h10.RETRY_AFTER_S[1]  # The ECG was not blamed, and so was soon tried again.


@pytest.mark.parametrize("was_left_running", [False, True])
def test_the_setting_turns_acceleration_off(bluez, was_left_running):
    polar = bluez.add()
    if was_left_running:
        bluez.abandon(polar)
    with Bedside(bluez, bluetooth=BluetoothSettings(position=False)) as bed:
        bed.wait_for_more("ecg")
        assert not polar.sends_acc
    assert (polar.acc_commands, bed.side(POSITION)) == ([STOP_ACC] * was_left_running, [])


def test_the_battery_is_shown_and_kept_up_to_date(bluez):
    polar, bluez.speed = bluez.add(battery_pct=40), 1000
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: bed.links[-1].battery_pct == 40)
        for level, shown in ((0, 0), (255, None)):
            polar.battery_pct = level
            bed.wait_for(lambda shown=shown: bed.links[-1].battery_pct == shown)
        bed.wait_for(lambda: bed.seconds_of("ecg") > 15)
    stored_night(has_ecg=True)


@pytest.mark.parametrize(
    ("traits", "wants_ecg"),
    [
        ({"has_ecg": False, "battery_pct": None}, True),
        ({"has_ecg": False, "has_contact_bit": True}, True),
        ({}, False),
    ],
)
def test_any_strap_gives_its_beats_with_no_word_of_an_ecg(bluez, traits, wants_ecg):
    other = bluez.add(**traits)
    with Bedside(bluez, bluetooth=BluetoothSettings(wants_ecg)) as bed:
        bed.wait_for_more("beats")
    assert not any("ECG" in link.detail for link in bed.links)
    assert (bed.links[-1].battery_pct, other.commands) == (other.battery_pct, [])
    stored_night(has_ecg=False)


def test_after_a_disconnection_only_the_same_strap_is_taken(bluez):
    mine, theirs = bluez.add(in_range=False, has_ecg=False), bluez.add(in_range=False)
    with Bedside(bluez) as bed:
        bed.wait_for_words("no strap is in range")
        mine.in_range = True
        bed.wait_for_more("beats")
        mine.in_range, theirs.in_range = False, True
        bed.wait_for_words("no strap is in range")
        mine.in_range = True
        bed.wait_for_more("beats")
    assert (mine.connections, theirs.connections) == (2, 0)
    stored_night(has_ecg=False)


def test_a_strap_that_is_connected_but_silent_is_connected_again(bluez):
    mute = bluez.add(has_ecg=False, worn=False, off_skin=None, sleeps_while_connected=False)
    with Bedside(bluez) as bed:
        bed.wait_for(lambda: mute.connections >= 2)
        mute.worn = True
        bed.wait_for_more("beats")
    assert any("does not answer" in link.detail for link in bed.links)
    stored_night(has_ecg=False)


@pytest.mark.parametrize("is_held", [False, True])
def test_two_straps_must_be_told_apart(bluez, is_held):
    first, second = bluez.add(name="Polar H10 A"), bluez.add(name="Polar H10 B")
    if is_held:
        bluez.abandon(first)
    with pytest.raises(InputError, match="several straps are in range: Polar H10 A"), Bedside(bluez) as bed:
        bed.wait_for_more("beats")
    with Bedside(bluez, f"ble:{second.address.lower()}" if is_held else "ble:h10 b") as bed:
        bed.wait_for_more("ecg")
    assert (first.commands, second.commands) == ([], [START, STOP])
    stored_night(has_ecg=True)


def test_a_device_that_is_no_strap_is_refused(bluez, run):
    bluez.add(name="Kettle", advertises=(), has_heart_rate=False, has_ecg=False)
    watched = run("watch", "ble:kettle", "--json")
    assert (watched.returncode, "is not a heart-rate strap" in watched.stderr) == (2, True)


def test_the_night_goes_on_after_the_adapter_was_turned_off(bluez):
    bluez.add(has_ecg=False)
    with Bedside(bluez) as bed:
        bed.wait_for_more("beats")
        bluez.power(False)
        bed.wait_for_words("Bluetooth is not available")
        assert (bed.links[1].needs_mending, bed.links[-1].needs_mending) == (False, True)
        bluez.power(True)
        bed.wait_for_more("beats")
    assert "link down" in {gap.reason for gap in stored_night(has_ecg=False).gaps}


def test_devices_lists_straps_and_keeps_their_names_as_text(bluez, run):
    polar = bluez.add(name="Polar\x1b[2J H10")
    bluez.add(name="Kettle", advertises=())
    assert run("devices", "--scan", "0.1").stdout.endswith(f"straps\n  ble:{polar.address}  Polar?[2J H10\n")
    (listed,) = json.loads(run("devices", "--scan", "0.1", "--json").stdout)["bluetooth"]
    assert (listed["address"], listed["signal_dbm"]) == (f"ble:{polar.address}", -60)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("off", "No powered Bluetooth adapters"),
        ("blocked", "its radio is blocked. Turn off airplane mode, or run: sudo rfkill unblock bluetooth"),
        ("unplugged", "No Bluetooth adapters"),
        ("no service", "its service is not running"),
        ("no bus", "its service is not running"),
    ],
)
def test_without_bluetooth_devices_carries_on_and_watch_ends(bluez, run, monkeypatch, fault, cause):
    {
        "off": lambda: bluez.power(False),
        "blocked": lambda: bluez.power(False, is_blocked=True),
        "unplugged": bluez.unplug,
        "no service": bluez.stop,
        "no bus": lambda: monkeypatch.setenv(
            "DBUS_SYSTEM_BUS_ADDRESS", bluez.address.replace("/bus,", "/none,")
        ),
    }[fault]()
    listed, watched = run("devices"), run("watch", "ble", "--json")
    assert (listed.returncode, watched.returncode) == (0, 2)
    assert f"Bluetooth is not available: {cause}" in listed.stdout
    assert f"Bluetooth is not available: {cause}" in watched.stderr


def test_a_sensor_that_passes_by_does_not_take_the_place_of_the_strap(bluez):
    passer, strap = bluez.add(name="Watch", has_ecg=False), bluez.add(in_range=False)
    bluez.speed = 10
    with Bedside(bluez) as bedside:
        bedside.wait_for(lambda: passer.connected)
        passer.in_range, strap.in_range, bluez.speed = False, True, 60
        bedside.wait_for_more("ecg")


def test_a_sensor_with_only_a_heart_rate_gives_way_to_the_strap(bluez):
    watch = bluez.add(
        name="Watch", has_ecg=False, worn=False, off_skin=b"\0\x48", sleeps_while_connected=False
    )
    watch.needed_s, strap = 1e9, bluez.add(in_range=False)
    with Bedside(bluez) as bedside:
        bedside.wait_for(lambda: watch.connected)
        strap.in_range = True
        bedside.wait_for_more("ecg")
        assert (watch.connections, watch.connected, watch.awake) == (1, False, True)


def test_a_strap_that_was_off_has_lost_no_readings(bluez):
    strap = bluez.add()
    with Bedside(bluez) as bedside:
        bedside.wait_for_more("ecg")
        strap.worn, lost = False, bedside.links[-1].lost
        bedside.wait_for(lambda: not strap.awake)
        strap.worn = True
        bedside.wait_for_more("ecg")
        assert bedside.links[-1].lost - lost < 5 * 130  # Each change between RR and ECG costs a few seconds.
