"""Queues, fairness, limits and reconnection, behind a transport that the test feeds by hand."""

import asyncio
import json
import time

import pytest

from monitor.config import MqttSettings
from monitor.errors import InputError
from monitor.events import Samples
from monitor.sources import device_queues
from monitor.sources.device import Expectations
from monitor.sources.device_queues import DeviceQueues
from monitor.sources.reconnect import LinkLost, keep_connected
from monitor.sources.wire.decoders import MessageDecoder
from tests.clocks import HandClock
from tests.sources.playing import Stream

SECOND = json.dumps({"samples": [1] * 100, "rate_hz": 100}).encode()


class Broker:
    device = ""
    decoder = MessageDecoder

    async def listen(self, _receiver, connected):
        connected()
        await asyncio.Event().wait()


@pytest.fixture
def clock():
    return HandClock()


def with_queues(test, clock, **limits):
    async def run():
        queues = DeviceQueues(Broker(), MqttSettings(**limits), Expectations(), clock)
        async with queues.listening():
            await anext(queues)
            await test(queues)

    asyncio.run(run())


def of(device, deliveries):
    return Stream([each.item for each in deliveries if each.device == device])


def test_a_flood_waits_its_turn_and_overflows_only_its_own_queue(clock, monkeypatch):
    monkeypatch.setattr(
        device_queues, "MAX_DEVICE_BYTES", 1000 * (len(SECOND) + device_queues.MESSAGE_OVERHEAD_BYTES)
    )

    async def test(queues):
        for _ in range(1500):
            queues.receive("flood", SECOND, clock.time_s)
        queues.receive("calm", SECOND, clock.time_s)
        first = await anext(queues)
        assert of("calm", first).duration_s == 1
        assert of("flood", first).duration_s < 200
        everything = first + queues.finish()
        assert (of("flood", everything).duration_s, of("flood", everything).link.dropped) == (1000, 500)
        assert of("calm", everything).link.dropped == 0

    with_queues(test, clock)


def test_floods_that_fill_all_the_room_leave_each_device_its_reserve(clock, monkeypatch):
    monkeypatch.setattr(device_queues, "MAX_TOTAL_BYTES", 500_000)

    async def test(queues):
        for device in ["flood"] * 2000 + ["calm"] * 120:
            queues.receive(device, SECOND, clock.time_s)
        deliveries = queues.finish()
        assert of("flood", deliveries).link.dropped > 900
        assert of("calm", deliveries).duration_s == 120

    with_queues(test, clock)


def test_a_consumer_that_is_busy_for_minutes_loses_nothing_and_sees_no_gap(clock):
    async def test(queues):
        for _ in range(300):
            clock.time_s += 1
            queues.receive("a", SECOND, clock.time_s)
        deliveries = []
        while of("a", deliveries).duration_s < 300:
            deliveries += await anext(queues)
        assert (of("a", deliveries).gaps, "silent" in of("a", deliveries).states) == ([], False)
        first = next(each for each in deliveries if isinstance(each.item, Samples))
        assert len(first.item.values) == 100
        assert time.monotonic() - first.received_s == pytest.approx(299, abs=60)

    with_queues(test, clock)


def test_the_computers_sleep_becomes_a_gap_and_a_change_of_time_does_not(clock, monkeypatch):
    async def test(queues):
        deliveries = []
        for step_s in [1] * 20 + [3601] + [1] * 19:
            clock.time_s += step_s
            monkeypatch.setattr(time, "time", lambda: -86_400 * clock.time_s)
            queues.receive("a", SECOND, clock.time_s)
            if step_s > 1:
                deliveries += await anext(queues)
        assert [gap[:2] for gap in of("a", deliveries + queues.finish()).gaps] == [(20, 3620)]

    with_queues(test, clock)


def test_devices_are_limited_and_a_silent_one_is_retired_to_make_room(clock):
    async def test(queues):
        for device in ("a", "b", "c", "x" * 101):
            queues.receive(device, SECOND, clock.time_s)
        deliveries = await anext(queues)
        clock.time_s += 61
        queues.receive("b", SECOND, clock.time_s)
        deliveries += await anext(queues)
        assert {each.device for each in deliveries} == {"", "a", "b"}
        assert (of("a", deliveries).link.state, of("b", deliveries).link.state) == ("ended", "live")
        assert of("", deliveries).link.dropped == 2
        assert "max_devices" in of("", deliveries).link.detail
        queues.receive("c", SECOND, clock.time_s)
        assert of("c", await anext(queues)).duration_s == 1

    with_queues(test, clock, max_devices=2, retire_after_min=1)


def test_stopping_gives_up_what_was_held_for_reordering(clock):
    async def test(queues):
        for counter in (0, 200):
            queues.receive("a", SECOND[:-1] + b', "counter": %d}' % counter, clock.time_s)
        assert of("a", await anext(queues)).duration_s == 1
        assert of("a", queues.finish()).duration_s == 2

    with_queues(test, clock)


def attempts(outcomes):
    """Run one session for each outcome, and return the reports and the waits between them."""
    reports, clock = [], HandClock(hurry=5000)

    async def session(connected):
        is_up, failure = outcomes.pop(0)
        if is_up:
            connected()
        if failure is None:
            await asyncio.Event().wait()
        raise failure

    with pytest.raises(IndexError):
        asyncio.run(keep_connected(session, reports.append, clock))
    return [(link.state, link.detail, link.reconnects) for link in reports], clock.sleeps_s


def test_retries_back_off_to_five_seconds():
    _, waits_s = attempts([(False, LinkLost("down"))] * 8)
    for wait_s, most_s in zip(waits_s, [0.25, 0.5, 1, 2, 4, 5, 5, 5], strict=True):
        assert 0.7 * most_s <= wait_s <= most_s


def test_a_hang_times_out_and_a_mistake_after_success_is_retried():
    outcomes = [
        (False, None),
        (True, LinkLost("cut")),
        (False, InputError("no port")),
        (True, LinkLost("cut")),
    ]
    assert attempts(outcomes)[0] == [
        ("connecting", "no answer", 0),
        ("live", "", 0),
        ("reconnecting", "cut", 0),
        ("reconnecting", "no port", 0),
        ("live", "", 1),
        ("reconnecting", "cut", 1),
    ]
