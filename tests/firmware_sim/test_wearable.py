"""The simulated device and its faults."""

import json
import sys

import numpy as np
import pytest

from firmware_sim import cli
from firmware_sim.encoders import ENCODERS
from firmware_sim.faults import Faults, Spell
from firmware_sim.sensor import Wearer
from firmware_sim.wearable import Wearable
from monitor.events import Beats, Gap, Samples
from monitor.formats.recording import Recording


def heard(wearer, devices=1, **design):
    """Each device's messages, as JSON."""
    played = Wearable(**{"wire_format": "json", "rate_hz": 100, **design}).play(wearer, devices)
    return [[json.loads(data) for _, data in messages if data] for messages in played]


def samples(messages):
    return np.concatenate([message["samples"] for message in messages])


def recorded(rate_hz, *blocks):
    return Wearer(1e6, recording=Recording("test", rate_hz, None, None, lambda: iter(blocks), str))


def test_the_command_offers_every_encoder():
    assert tuple(ENCODERS) == cli.WIRE_FORMATS


def test_a_recording_is_sent_as_it_is_and_its_gap_as_lead_off():
    wave = np.sin(np.arange(1010) / 7)
    (messages,) = heard(recorded(100, Samples(wave[:500], 100), Gap(2), Samples(wave[500:], 100)))
    assert np.array_equal(samples([message for message in messages if "lead_off" not in message]), wave)
    assert [message["counter"] for message in messages if "lead_off" in message] == list(range(500, 700, 25))


def test_a_fast_clock_takes_more_samples_of_the_same_signal_and_does_not_know():
    seconds = np.arange(6000) / 100
    (messages,) = heard(recorded(100, Samples(seconds[:777], 100), Samples(seconds[777:], 100)), drift=0.02)
    assert samples(messages) == pytest.approx(np.arange(6119) / 102)
    assert {message["rate_hz"] for message in messages} == {100}


def test_a_recording_of_beats_gives_their_intervals_or_an_ecg_around_them():
    wearer = recorded(None, Beats(np.array([1.0, 1.8, 2.9]), 3))
    assert [message["rr_ms"] for message in heard(wearer, wire_format="rr-json")[0]] == [[800], [1100]]
    assert np.argmax(samples(heard(wearer)[0])[150:250]) == 30


@pytest.mark.parametrize("bits", [8, 12])
def test_the_adc_gives_whole_counts_and_motion_drives_it_to_its_ends(bits):
    counts = samples(heard(Wearer(60), adc_bits=bits, faults=Faults(motion=(Spell(30, 30),)))[0])
    assert counts.dtype.kind == "i"
    assert 0 < counts[:3000].min() < 2 ** (bits - 1) < counts[:3000].max() < 2**bits - 1
    assert (counts[3000:].min(), counts[3000:].max()) == (0, 2**bits - 1)


def test_link_faults_come_at_their_rates():
    def messages(**faults):
        return [data for _, data in Wearable(rate_hz=50, faults=Faults(**faults)).play(Wearer(1200))[0]]

    clean = messages()
    tenth = pytest.approx(len(clean) / 10, rel=0.2)
    assert len(clean) - len(messages(loss=0.1)) == tenth
    assert len(messages(repeat=0.1)) - len(clean) == tenth
    assert len(set(messages(corrupt=0.1)) - set(clean)) == tenth
    places = {data: place for place, data in enumerate(clean)}
    order = [places[data] for data in messages(reorder=0.1)]
    assert (sorted(order), np.sum(np.diff(order) < 0)) == (list(range(len(clean))), tenth)


def test_a_restart_counts_from_zero_under_a_new_boot_number():
    (messages,) = heard(Wearer(4), faults=Faults(restart=(Spell(1, 2),)))
    assert [message["counter"] for message in messages] == [0, 25, 50, 75] * 2
    assert messages[3]["boot"] != messages[4]["boot"]


def test_a_seed_repeats_its_night_and_each_device_has_its_own():
    design = {"adc_bits": 10, "faults": Faults(loss=0.1), "mishaps_per_hour": 100}
    ward = heard(Wearer(120, seed=5), 9, **design)
    assert ward == heard(Wearer(120, seed=5), 9, **design)
    assert len({json.dumps(device) for device in [*ward, *heard(Wearer(120, seed=6), **design)]}) == 10


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["night.edf"], "where to send"),
        (["tcp://127.0.0.1:99999"], "port is not valid"),
        (["TCP://127.0.0.1:99999"], "port is not valid"),
        (["MQTT://me:4711/hunter@127.0.0.1:1/ecg"], "%2F, %40"),
        (["tcp://me:hunter#2@127.0.0.1:1"], "%2F, %40"),
        (["TCP", "absent.edf"], "absent.edf"),
        (["tcp", "--restart", "soon"], "AT:FOR"),
        (["tcp", "--loss", "nan"], "give a number"),
        (["pty:absent/port"], "cannot create" if sys.platform != "win32" else "Use tcp"),
    ],
)
def test_a_mistake_gets_its_cause_and_exit_2(monkeypatch, capsys, args, cause):
    monkeypatch.setattr(sys, "argv", ["firmware-sim", *args])
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    with pytest.raises(SystemExit) as stop:
        cli.main()
    said = capsys.readouterr().err
    assert (stop.value.code, cause in said, "hunter" in said) == (2, True, False)
