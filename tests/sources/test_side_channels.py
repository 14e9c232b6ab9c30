"""SpO2 and acceleration beside the ECG or RR intervals, in packets and JSON."""

import contextlib
import json
import math
from pathlib import Path

import edfio
import numpy as np
import pytest

from firmware_sim import cli, sleeper
from firmware_sim.encoders import Reading, side_message
from firmware_sim.faults import Faults, Spell
from firmware_sim.mqtt_link import MqttLink
from firmware_sim.sensor import Wearer
from firmware_sim.wearable import Wearable
from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import POSITION, POSITIONS, SPO2
from monitor.store import open_store
from tests.broker import Broker
from tests.sources.commands import watch
from tests.sources.playing import Watcher, over_network, play

NIGHT_S = 300
BAD_LINK = Faults(
    loss=0.03,
    repeat=0.05,
    reorder=0.05,
    restart=(Spell(70, 8),),
    disconnect=(Spell(170, 40),),
    lead_off=(Spell(110, 20),),
)


@pytest.fixture
def restless(monkeypatch):
    """A sleeper whose apneas and turns come within minutes."""
    for name, value in {"FIRST_QUIET_S": 10, "TURN_EVERY_S": 60, "UP_FROM_S": 240, "UP_FOR_S": 30}.items():
        monkeypatch.setattr(sleeper, name, value)
    return sleeper.simulate_sleeper(NIGHT_S)


def sent(wire_format, **design):
    return list(Wearable(wire_format, 100, adc_bits=12, **design).play(Wearer(NIGHT_S))[0])


def message(**fields):
    return json.dumps(fields).encode() + b"\n"


def ecg(second, **more):
    return second + 1, message(samples=[second] * 100, rate_hz=100, counter=100 * second, **more)


def in_turn(*arrivals):
    return sorted((each for group in arrivals for each in group), key=lambda each: each[0])


@pytest.mark.parametrize("speed", [1, math.inf])
@pytest.mark.parametrize("wire_format", ["packets", "json"])
def test_a_clean_link_gives_every_reading_at_its_second_and_the_same_ecg(restless, wire_format, speed):
    plain, rich = (
        play(
            over_network(sent(wire_format, spo2=on, acceleration=on), speed=speed, jitter_s=1e-4), speed=speed
        )
        for on in (False, True)
    )
    assert rich.side(SPO2) == dict(enumerate(np.rint(restless.spo2(np.arange(NIGHT_S)))))
    assert [POSITIONS[int(value)] for value in rich.side(POSITION).values()] == (
        ["back"] * 2 + ["side"] * 2 + ["back"] * 2 + ["side"] * 2 + ["upright", "front"]
    )
    assert (list(rich.samples), rich.gaps, rich.link, plain.sides) == (
        list(plain.samples),
        [],
        plain.link,
        [],
    )


@pytest.mark.parametrize("wire_format", ["packets", "json", "rr-packets", "rr-json"])
def test_side_channels_keep_their_time_through_a_bad_link(restless, wire_format):
    stream = play(over_network(sent(wire_format, spo2=True, acceleration=True, faults=BAD_LINK, drift=0.002)))
    spo2 = stream.side(SPO2)
    truth = np.rint(restless.spo2(np.arange(NIGHT_S + 10)))
    assert all(value in truth[max(int(at_s) - 3, 0) : int(at_s) + 4] for at_s, value in spo2.items())
    assert not spo2.keys() & {*range(73, 76), *range(173, 207)}
    assert spo2.keys() >= {*range(3, 65), *range(85, 165), *range(215, 290)}
    positions = {at_s: POSITIONS[int(value)] for at_s, value in stream.side(POSITION).items() if value >= 0}
    assert [positions.get(at_s) for at_s in (30, 90, 120, 180, 240, 270)] == [
        *("back", "side", "back", None, "upright", "front")
    ]


def test_a_counter_places_batches_that_come_late_twice_and_swapped():
    first, second = (message(spo2=[90 + n] * 10, counter=1000 * n) for n in range(2))
    stream = play(in_turn(map(ecg, range(60)), [(40.1, second), (41.1, first), (50.1, first)]))
    assert stream.side(SPO2) == {at_s: 90 + at_s // 10 for at_s in range(20)}


def test_a_reading_with_no_counter_lies_where_it_arrived_and_holds_for_a_few_seconds():
    readings = [
        (at_s + 0.1, message(spo2=value)) for at_s, value in ((10, 97), (14, 93), (30, 255), (31, None))
    ]
    spo2 = play(in_turn(map(ecg, range(40)), readings)).side(SPO2)
    assert list(spo2) == [10, 11, 12, 13, 14, 30, 31]
    assert list(spo2.values()) == pytest.approx([97, 97, 97, 97, 93, math.nan, math.nan], nan_ok=True)


def test_one_message_may_carry_all_three_signals():
    stream = play(ecg(at_s, spo2=95, acc_mg=[at_s % 3, 990, 0]) for at_s in range(30))
    assert (stream.side(SPO2), stream.side(POSITION)) == (dict.fromkeys(range(30), 95), {0: 1})


@pytest.mark.parametrize(
    "field", [{"spo2": "n/a"}, {"spo2": {"a": 1}}, {"acc_mg": [1, 2]}, {"spo2": 9, "spo2_rate_hz": 0}]
)
def test_a_side_field_that_cannot_be_read_costs_no_ecg_and_alone_is_counted(field):
    stream = play(ecg(at_s, **field) for at_s in range(5))
    assert (len(stream.samples), stream.link.malformed, stream.sides) == (500, 0, [])
    assert play([ecg(0), (1.5, message(**field))]).link.malformed == 1


@pytest.mark.parametrize(
    "side",
    [
        message(spo2=96),
        message(spo2=96, lead_off=False),
        side_message("spo2", Reading(np.array([96]), 2000, 0, 1), False),
    ],
)
def test_side_messages_neither_move_time_on_nor_make_a_silent_ecg_look_live(side):
    beside = [(at_s + 0.1, side) for at_s in range(20, 80)]
    plain, rich = (play(in_turn(map(ecg, range(20)), more), until_s=80) for more in ([], beside))
    assert (rich.states, rich.gaps, rich.duration_s) == (plain.states, plain.gaps, plain.duration_s)
    assert (rich.link.state, rich.link.detail) == ("silent", "SpO2 or acceleration arrives, but no ECG or RR")
    assert list(rich.side(SPO2))[:45] == list(range(20, 65))


def test_a_side_message_does_not_end_a_lead_off():
    stream = play([ecg(0), ecg(1, lead_off=True), (2.1, message(spo2=96))])
    assert stream.link.state == "lead-off"


def test_no_message_reaches_into_the_future_and_so_shuts_out_later_ones():
    liar = (10.1, message(spo2=[80] * 1000, rate_hz=0.1, counter=900))
    stream = play(in_turn(map(ecg, range(30)), [liar, (25.1, message(spo2=96))]))
    assert max(stream.side(SPO2).items()) == (25, 96)


def test_with_no_ecg_side_messages_are_held_within_a_limit():
    stream = play((at_s / 100, message(spo2=[96] * 950)) for at_s in range(250))
    assert (stream.link.dropped, stream.sides, stream.duration_s) == (50, [], 0)


def test_the_simulated_spo2_dips_after_each_apnea_and_only_then():
    night = sleeper.simulate_sleeper(1200)
    spo2 = night.spo2(np.arange(1300.0))
    assert set(spo2[: int(night.apneas_s[0][0]) + 5]) == {96}
    for _, end_s in night.apneas_s[:-1]:
        assert spo2[round(end_s) + 10] < 91 < spo2[round(end_s) + 22] - 4


@pytest.mark.parametrize("more", [["--format", "numbers"], ["night.edf"], ["-"]])
def test_the_simulator_says_where_it_cannot_send_them(more):
    with pytest.raises(InputError, match="need the simulated sleeper, and packets or JSON"):
        cli.command(["tcp", "--spo2", *more], standalone_mode=False)


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


def test_a_topic_with_no_heart_signal_is_no_device_of_a_ward(broker):
    with (
        Watcher(f"{broker.url}/ecg/+") as ward,
        contextlib.closing(MqttLink(f"{broker.url}/ecg/+", 2, None)) as link,
    ):
        broker.wait_for_subscriber("ecg/+")
        link.send(0, message(spo2=96))
        link.send(1, ecg(0)[1])
        ward.wait_for_samples(100)
    assert ward.devices == {"ecg/bed-2"}


def test_a_night_of_all_three_signals_goes_over_mqtt_to_the_store_a_rescore_a_report_and_an_edf(
    restless, broker, run
):
    def stored():
        with open_store(Settings().store) as store:
            return store.load_night(1)

    with watch(f"{broker.url}/ecg/a", "--speed", "max") as monitor:
        broker.wait_for_subscriber("ecg/a")
        options = "--spo2 --acceleration --speed max --minutes 12 --packet-ms 1000"
        cli.command([f"{broker.url}/ecg/a", *options.split()], standalone_mode=False)
        monitor.wait_for_time(720)
        (live,) = monitor.stop()

    night = sleeper.simulate_sleeper(720)
    spo2 = np.rint(night.spo2(np.arange(720.0)))
    lain = [name for name in ("back", "side", "back", "side", "front") * 3 for _ in range(2)][:24]
    lain[8] = "upright"
    first = stored()
    assert [epoch.position for epoch in first.epochs] == lain
    assert [epoch.lowest_spo2 for epoch in first.epochs] == list(spo2.reshape(24, 30).min(axis=1))
    assert (first.epochs[8].label, first.epochs[8].reason) == ("unknown", "upright")
    dips = sum(end_s < 720 - 10 for _, end_s in night.apneas_s)
    assert live["oxygen"]["odi4"] == pytest.approx(dips * 3600 / 720, abs=5)
    assert (live["oxygen"]["lowest"], live["oxygen"]["measured_min"]) == (spo2.min(), 12)

    assert run("nights", "rescore", "1").returncode == 0
    again = stored()
    assert (again.summary.oxygen, again.summary.positions) == (first.summary.oxygen, first.summary.positions)
    assert [epoch.label for epoch in again.epochs] == [epoch.label for epoch in first.epochs]

    assert run("report", "1", "-o", "n.html").returncode == run("export", "-o", "n.edf").returncode == 0
    page = Path("n.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("ODI 3", "upright"))
    signal = edfio.read_edf("n.edf").get_signal("SpO2")
    assert signal.data[:: round(signal.sampling_frequency)] == pytest.approx(spo2, abs=0.01)
    read_back = json.loads(run("analyze", "n.edf", "--json").stdout)
    assert (read_back["oxygen"], read_back["positions"]) == (live["oxygen"], live["positions"])
