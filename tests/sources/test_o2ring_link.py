"""The O2Ring through real bleak and a stand-in BlueZ."""

import asyncio
import contextlib
import json
import math

import numpy as np
import pytest

from monitor.events import SPO2, Link
from monitor.sources import bluetooth
from monitor.sources.o2ring_link import OximeterReading, follow_oximeter
from tests.sources.bedside import Bedside, stored_night
from tests.sources.bluez import ASK_RING, HEART_RATE_SERVICE, RING_S_SERVICE, RING_SERVICE, Ring, crc8


def follow(bluez, *steps, address="ble"):
    """Follow a ring through steps: words to await in its state, an SpO2 to await, or a function to call."""

    def meets(item, step):
        if isinstance(item, Link):
            return isinstance(step, str) and step in f"{item.state}: {item.detail}"
        return item.spo2 == step or (step is math.nan and math.isnan(item.spo2))

    async def play():
        seen = []
        async with asyncio.timeout(90), contextlib.aclosing(follow_oximeter(address, bluez.clock)) as items:
            for step in steps:
                if callable(step):
                    step()
                    continue
                seen.append(await anext(items))
                while not meets(seen[-1], step):
                    seen.append(await anext(items))
        return seen

    return asyncio.run(play())


def change(device, **traits):
    return lambda: vars(device).update(traits)


def readings(items):
    return [item.spo2 for item in items if isinstance(item, OximeterReading)]


def test_a_ring_gives_its_readings_and_is_sent_nothing_but_the_request_for_one(bluez):
    ring, before_s = bluez.add(Ring, battery_pct=64), bluez.clock.monotonic_s()
    items = follow(bluez, 96, 96, change(ring, spo2=88), 88)
    assert [item for item in items if isinstance(item, Link)] == [
        Link("connecting"),
        Link("live", battery_pct=64),
    ]
    assert items[-1].pulse_bpm == 0x55
    assert before_s < items[-1].received_s <= bluez.clock.monotonic_s()
    assert (set(ring.commands), ring.connected) == ({ASK_RING}, False)
    assert (crc8(b"123456789"), crc8(ASK_RING[:-1])) == (0xF4, ASK_RING[-1])


@pytest.mark.parametrize(
    ("traits", "state"),
    [
        ({"on_finger": False}, "lead-off: the ring is off the finger"),
        ({"spo2": 0xFF}, "silent: the ring is worn, but has no reading"),
        ({"spo2": 0}, "silent"),
    ],
)
def test_a_ring_with_no_reading_says_why_and_gives_none(bluez, traits, state):
    ring = bluez.add(Ring)
    follow(
        bluez, 96, change(ring, **traits), state, math.nan, change(ring, on_finger=True, spo2=93), "live", 93
    )


def test_a_ring_is_waited_for_and_after_a_drop_out_no_other_is_taken(bluez):
    mine, theirs = bluez.add(Ring, in_range=False), bluez.add(Ring, in_range=False, spo2=80)
    items = follow(
        bluez,
        "connecting: no ring is in range",
        change(mine, in_range=True),
        96,
        change(mine, in_range=False),
        change(theirs, in_range=True),
        "reconnecting: no ring is in range",
        change(mine, in_range=True),
        "live",
    )
    assert (items[-1].reconnects, theirs.connections) == (1, 0)


@pytest.mark.parametrize(
    ("garble", "cause"),
    [
        (lambda reply: b"", "does not answer"),
        (lambda reply: reply[:7] + b"\x46" + reply[8:], "cannot be read"),
        (lambda reply: reply[:9], "cannot be read"),
    ],
    ids=["mute", "wrong CRC", "cut short"],
)
def test_a_ring_whose_replies_fail_is_connected_afresh(bluez, garble, cause):
    ring = bluez.add(Ring, garble=garble)
    assert readings(follow(bluez, cause, change(ring, garble=bytes, spo2=91), 91)) == [91]


def test_a_reply_is_found_after_one_that_lost_its_end(bluez):
    bluez.add(Ring, garble=lambda reply: reply[:20] + reply)
    assert readings(follow(bluez, 96, 96)) == [96, 96]


@pytest.mark.parametrize(
    "traits",
    [
        {"name": "Ring", "advertises": (RING_S_SERVICE,), "offers": (RING_S_SERVICE,)},
        {"name": "T8520_e85a", "advertises": (), "offers": ()},
        {"advertises": (), "offers": (RING_SERVICE, RING_S_SERVICE), "garble": lambda reply: b""},
    ],
    ids=["its own service", "its name while it records", "mute on the older one"],
)
def test_an_o2ring_s_is_named(bluez, traits):
    bluez.add(Ring, **traits)
    follow(bluez, "an O2Ring S cannot be read live")


def test_of_two_rings_neither_is_taken_unless_it_is_named(bluez):
    first, second = bluez.add(Ring, name="O2Ring 1"), bluez.add(Ring, name="O2Ring 2", spo2=90)

    async def search_twice():
        search = bluetooth.Search("ble", "ring")
        for first.in_range in (True, False):
            with pytest.raises(bluetooth.InputError, match="several rings"):
                await search.find()

    follow(bluez, "connecting: several rings are in range")
    follow(bluez, 90, address="ble:o2ring 2")
    asyncio.run(search_twice())
    assert (first.connections, second.connections) == (0, 1)


def test_without_bluetooth_the_ring_is_still_waited_for(bluez):
    bluez.add(Ring)
    bluez.power(False)
    follow(bluez, "Bluetooth is not available", lambda: bluez.power(True), 96)


def test_a_ring_that_a_killed_monitor_left_connected_is_found(bluez):
    ring = bluez.add(Ring)
    bluez.abandon(ring)
    follow(bluez, 96)
    assert ring.connections == 1


def test_a_strap_and_a_ring_are_looked_for_at_once_and_never_mixed_up(bluez, run):
    ring, polar = bluez.add(Ring, advertises=(HEART_RATE_SERVICE,)), bluez.add()

    async def find_both():
        return await asyncio.gather(
            *(bluetooth.Search("ble", kind, bluez.clock).find() for kind in ("ring", "strap"))
        )

    assert [found.device.address for found in asyncio.run(find_both())] == [ring.address, polar.address]
    follow(bluez, "Polar H10 1A2B3C4D is a strap, not a ring", address="ble:polar")
    watched = run("watch", "ble:o2ring", "--json")
    assert (watched.returncode, "is a ring, not a strap" in watched.stderr) == (2, True)
    assert (ring.connections, polar.connections) == (0, 0)

    listed = json.loads(run("devices", "--scan", "0.1", "--json").stdout)
    assert [each["description"] for each in listed["bluetooth"]] == [polar.name]
    assert [each["description"] for each in listed["oximeters"]] == [ring.name]
    assert run("devices", "--scan", "0.1").stdout.endswith(f"--oximeter\n  ble:{ring.address}  {ring.name}\n")


def shows(bed, state, spo2):
    """Wait until the latest status shows the heart's link live, and the ring with this state and SpO2."""

    def is_shown(status):
        return (status.link.state, status.oximeter.state, status.spo2) == ("live", state, spo2)

    bed.wait_for(lambda: any(map(is_shown, bed.statuses[-1:])))


def test_a_ring_that_drops_out_loses_no_ecg_and_its_readings_reach_the_store(bluez):
    polar, ring = bluez.add(has_heart_rate=False), bluez.add(Ring)
    with Bedside(bluez, oximeter="ble") as bed:
        bed.wait_for(lambda: bed.side(SPO2).count(96) > 10)
        shows(bed, "live", 96)
        ring.in_range = False
        shows(bed, "reconnecting", None)
        bed.wait_for_more("ecg", 30)
        ring.in_range, ring.spo2 = True, 94
        bed.wait_for(lambda: bed.side(SPO2).count(94) > 10)
        shows(bed, "live", 94)
    night = stored_night(has_ecg=True)
    assert (list(night.gaps), polar.connections, ring.connected) == ([], 1, False)
    runs = [run for run in night.side_samples if run.channel == SPO2]
    times_s = {
        value: np.concatenate([run.times_s[run.values == value] for run in runs]) for value in (96, 94)
    }
    assert min(map(len, times_s.values())) > 10
    assert times_s[94].min() - times_s[96].max() > 20
    assert night.summary.oxygen.lowest == 94


def test_a_ring_that_never_connects_loses_no_ecg_and_shows_its_own_state(bluez):
    polar = bluez.add(has_heart_rate=False)
    with Bedside(bluez, oximeter="ble") as bed:
        bed.wait_for_more("ecg", 30)
        shows(bed, "connecting", None)
        assert "no ring is in range" in bed.statuses[-1].oximeter.detail
    night = stored_night(has_ecg=True)
    assert (list(night.gaps), night.summary.oxygen, polar.connections) == ([], None, 1)


def test_a_valid_reading_counts_from_a_ring_that_never_says_it_is_worn(bluez):
    bluez.add(Ring, says_worn=False)
    assert readings(follow(bluez, "live", 96, 96)) == [96, 96]


@pytest.mark.parametrize(
    "name", ["O2", "O2M", "Checkme O2", "SleepU", "Oxylink", "OxyRing", "OxyU", "O2S", "O2NCI", "CMRing"]
)
def test_a_sister_model_is_known_by_its_name(bluez, name):
    bluez.add(Ring, name=f"{name} 0421", advertises=())
    bluez.add(Ring, name="O2Cool fan", advertises=(), spo2=70)
    assert readings(follow(bluez, 96)) == [96]


def test_a_ring_that_is_off_the_finger_is_let_go_and_taken_up_when_it_is_worn(bluez):
    ring = bluez.add(Ring)
    with Bedside(bluez, oximeter="ble") as bedside:
        bedside.wait_for(lambda: ring.commands)
        ring.on_finger, off_s = False, bluez.time_s
        bedside.wait_for(lambda: not ring.connected)
        assert bluez.time_s - off_s < 120
        let_go_s = bluez.time_s
        bedside.wait_for(lambda: bluez.time_s > let_go_s + 60)
        assert (ring.connections, bedside.statuses[-1].oximeter.state) == (1, "lead-off")
        ring.on_finger = True
        bedside.wait_for(lambda: bedside.statuses[-1].oximeter.state == "live")


def test_no_scan_for_an_absent_ring_runs_while_the_strap_connects(bluez):
    strap = bluez.add(has_ecg=False)
    with Bedside(bluez, oximeter="ble") as bedside:
        for count in range(1, 7):
            bedside.wait_for_more("beats", 12)
            strap.in_range = False
            bedside.wait_for(lambda: not strap.connected)
            strap.in_range = True
            bedside.wait_for(lambda count=count: strap.connections > count)
    assert bluez.connects_in_scans == 0
