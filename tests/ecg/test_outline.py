"""Signals that no heart made are left unjudged, and odd ECGs are not."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from monitor import Monitor
from monitor.ecg import GOOD_QUALITY, FrontEnd
from monitor.evaluation.protocols.beats import read_signal
from monitor.events import Epoch
from tests.ecg.signals import RATE_HZ, draw, follow, hum, noise, rhythm

NOT_AN_ECG = "not an ECG"
WAVES = {
    "square": lambda phase: phase < 0.5,
    "calibration pulses": lambda phase: phase < 0.2,
    "narrow pulses": lambda phase: phase < 0.04,
    "sawtooth": lambda phase: phase,
    "triangle": lambda phase: abs(2 * phase - 1),
    "sine": lambda phase: np.sin(2 * np.pi * phase) / 2,
}


def generated(wave, duration_s=240, rate_hz=RATE_HZ):
    """Return a generator's wave at a cycle a second, with a heart's drift and jitter to hide its timing."""
    cycles = np.arange(2 * duration_s)
    starts_s = np.cumsum(1 + 0.08 * np.sin(cycles / 7) + 0.02 * noise(len(cycles), 1, seed=3)) - 2
    return 1.0 * WAVES[wave](np.interp(np.arange(duration_s * rate_hz) / rate_hz, starts_s, cycles) % 1)


def filtered(signal, order, band_hz, rate_hz=RATE_HZ):
    return lfilter(*butter(order, band_hz, "band", fs=rate_hz), signal)


def reasons(signal, rate_hz=RATE_HZ):
    monitor = Monitor(rate_hz)
    return [event.reason for event in monitor.feed(signal) + monitor.finish() if isinstance(event, Epoch)]


@pytest.mark.parametrize("rate_hz", [100, 130, 360, 1000])
@pytest.mark.parametrize("wave", ["square", "calibration pulses", "sawtooth", "triangle", "sine"])
def test_a_clean_generator_is_not_an_ecg(wave, rate_hz):
    assert reasons(generated(wave, rate_hz=rate_hz), rate_hz) == [NOT_AN_ECG] * 8


@pytest.mark.parametrize(
    "device",
    [
        pytest.param(lambda signal: signal + 0.02 * noise(240), id="noise"),
        pytest.param(lambda signal: signal + 0.01 * noise(240) + 0.2 * hum(240), id="hum"),
        pytest.param(lambda signal: filtered(signal, 1, (0.05, 40)) + 0.01 * noise(240), id="Holter"),
        pytest.param(lambda signal: filtered(signal, 2, (0.5, 40)) + 0.01 * noise(240), id="monitor"),
        pytest.param(lambda signal: filtered(signal, 1, (5, 25)) + 0.005 * noise(240), id="sports strap"),
    ],
)
@pytest.mark.parametrize("wave", WAVES)
def test_a_generator_is_not_judged_after_a_device(wave, device):
    found = reasons(device(generated(wave)))
    assert None not in found
    if wave not in ("triangle", "sine"):  # In noise these have no strokes at all.
        assert set(found[1:]) == {NOT_AN_ECG}


def test_calibration_pulses_show_no_heart_rate_and_the_ecg_after_them_is_judged():
    monitor = Monitor(RATE_HZ)
    events = monitor.feed(generated("calibration pulses", 90) + 0.01 * noise(90))
    assert (monitor.fault, monitor.vitals.heart_rate_bpm) == (NOT_AN_ECG, None)
    events += monitor.feed(draw(rhythm(300), 300)) + monitor.finish()
    assert [event.reason for event in events if isinstance(event, Epoch)] == [NOT_AN_ECG] * 3 + [None] * 10


@pytest.mark.parametrize("size", [7, 333])
def test_a_generator_after_an_ecg_is_soon_rejected_whatever_the_blocks(size):
    signal = np.concatenate([draw(rhythm(30), 30), generated("sawtooth", 30) + 0.01 * noise(30)])
    times_s, quality = beats = follow(FrontEnd(RATE_HZ), signal)
    assert set(quality[times_s > 42]) == {0}
    assert np.array_equal(follow(FrontEnd(RATE_HZ), *np.split(signal, range(0, len(signal), size))), beats)


@pytest.mark.parametrize("bpm", [20, 60, 150, 220])
@pytest.mark.parametrize(
    "waves",
    [{"P": (0, 1, 0)}, {"T": (0, 1, 0)}, {"R": (0, 0.03, 1)}],
    ids=["no P wave", "no T wave", "wide"],
)
def test_an_odd_ecg_is_still_an_ecg(waves, bpm):
    _, quality = follow(FrontEnd(RATE_HZ), draw(rhythm(120, bpm), 120, **waves))
    assert quality.min() > 0


@pytest.mark.parametrize("name", ["111", "122", "212"])
def test_a_real_ecg_clipped_into_pulses_is_still_an_ecg(recordings, name):
    ecg = filtered(read_signal(recordings / "mitdb" / name)[0][: 300 * 360], 1, (0.5, 100), 360)
    limit = np.percentile(abs(ecg), 99.7) / 2
    _, quality = follow(FrontEnd(360), ecg.clip(-limit, limit))
    assert np.mean(quality >= GOOD_QUALITY) > 0.95


@pytest.mark.parametrize(("name", "lead"), [("114", 1), ("207", 1), ("210", 1), ("102", 2), ("217", 2)])
def test_real_lopsided_fibrillating_and_paced_beats_are_an_ecg(recordings, name, lead):
    assert NOT_AN_ECG not in reasons(*read_signal(recordings / "mitdb" / name, lead))
