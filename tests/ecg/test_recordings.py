"""The detector on real ECGs from many devices."""

import numpy as np
import pytest

from monitor.ecg import GOOD_QUALITY, FrontEnd, detect_beats
from monitor.evaluation.protocols.beats import read_signal
from monitor.events import Gap
from monitor.formats import open_recording
from tests.ecg.signals import follow


def beats_of(path):
    recording = open_recording(path)
    front_end = FrontEnd(recording.sample_rate_hz)
    steps = (block.duration_s if isinstance(block, Gap) else block.values for block in recording.blocks())
    return *follow(front_end, *steps), front_end.take_fault()


@pytest.mark.parametrize(
    ("name", "bpm"),
    [
        ("polar_logger_ecg.txt", 77),
        ("movesense.csv", 88),
        ("apple_watch.csv", 75),
        ("apple_watch_decimal_comma.csv", 77),
        ("arduino_value_millis.txt", 53),
        ("bitalino.txt", 79),
    ],
)
def test_wearables_give_the_heart_rate_that_other_detectors_agree_on(recordings, name, bpm):
    times_s, quality, fault = beats_of(recordings / "userfiles" / name)
    assert 60 / np.median(np.diff(times_s)) == pytest.approx(bpm, abs=1)
    assert np.mean(quality >= GOOD_QUALITY) > 0.85
    assert fault is None


def test_a_recording_of_hum_and_handling_has_no_beats(recordings):
    times_s, _, fault = beats_of(recordings / "userfiles" / "faros_hum_only.EDF")
    assert (len(times_s), fault) == (0, "mains hum")


def test_the_polar_capture_has_its_29_beats(recordings):
    lines = (recordings / "polar-h10" / "notifications.txt").read_text().splitlines()
    data = b"".join(bytes.fromhex(line.split()[1])[10:] for line in lines if line.startswith("data"))
    ecg = [int.from_bytes(data[i : i + 3], "little", signed=True) for i in range(0, len(data), 3)]
    assert len(detect_beats(ecg, 130.146)) == 29


@pytest.mark.parametrize("name", ["a103l", "mixedsignals"])
def test_two_intensive_care_leads_give_the_same_beats(recordings, name):
    record = recordings / "wfdb-formats" / name
    first_s, second_s = (detect_beats(*read_signal(record, lead)) for lead in ("II", "V"))
    assert len(first_s) > 350
    assert np.mean(np.abs(first_s[:, None] - second_s).min(axis=1) < 0.1) > 0.9


def poor_epochs(ecg):
    times_s, quality = follow(FrontEnd(360), ecg)
    epochs = [quality[times_s // 30 == epoch] for epoch in range(len(ecg) // (30 * 360))]
    return [len(epoch) < 10 or epoch.mean() < 0.6 for epoch in epochs]


@pytest.mark.parametrize("name", ["bw", "em", "ma"])
def test_quality_tells_recorded_noise_from_ecg(recordings, name):
    for channel in (1, 2):
        assert np.mean(poor_epochs(read_signal(recordings / "nstdb" / name, channel)[0])) >= 0.95


@pytest.mark.parametrize("name", ["107", "109", "119", "208"])
def test_quality_keeps_paced_blocked_and_ectopic_beats(recordings, name):
    assert np.mean(poor_epochs(read_signal(recordings / "mitdb" / name)[0])) <= 0.05
