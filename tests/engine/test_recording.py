import threading
from functools import cache

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor import Monitor
from monitor.engine.verdicts import verdicts_of
from monitor.events import (
    POSITION,
    POSITIONS,
    SPO2,
    Beat,
    BeatLabels,
    Beats,
    Epoch,
    Gap,
    Samples,
    SideSamples,
)
from monitor.night import analyze_blocks

DURATION_S = 7200
BEATS_S = simulate_sleeper(DURATION_S, seed=2).beat_times_s


@cache
def ecg():
    return np.concatenate(list(synthesize_ecg(BEATS_S[BEATS_S < 4500], 100, 4500)))


def night_blocks(block_s):
    """Yield ECG, a gap and then beats, with SpO2, and with a position that comes too late for most epochs."""
    yield SideSamples(SPO2, 0.0, np.round(94 + 3 * np.sin(np.arange(1500) / 8)), 1.0)
    yield from (Samples(part, 100) for part in np.array_split(ecg(), 4500 // block_s))
    yield SideSamples(POSITION, 0.0, np.full(4400, POSITIONS.index("upright")), 1.0)
    yield Gap(500.0)
    for part_s in np.array_split(BEATS_S[BEATS_S > 5000], max(2200 // block_s, 1)):
        yield Beats(part_s, part_s[-1])


def helper_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("verdicts")]


def test_a_recording_gets_the_verdicts_beats_and_labels_that_it_would_live():
    monitor = Monitor(100, labels=True)
    live = [event for block in night_blocks(3) for event in monitor.feed(block)] + monitor.finish()
    epochs = tuple(event for event in live if isinstance(event, Epoch))
    assert sum(epoch.score is not None for epoch in epochs) > 200
    assert 0 < sum(epoch.reason == "upright" for epoch in epochs) < 7
    classes = np.concatenate([event.classes for event in live if isinstance(event, BeatLabels)])
    for block_s in (70, 4500):
        night = analyze_blocks(night_blocks(block_s), 100)
        assert night.epochs == epochs
        beats = list(map(Beat, night.heartbeats.times_s, night.heartbeats.quality))
        assert beats == [event for event in live if isinstance(event, Beat)]
        assert np.array_equal(night.heartbeats.label_codes[0], classes)


def test_an_error_on_the_second_thread_reaches_the_caller(monkeypatch):
    def failing(batch):
        if threading.current_thread() in helper_threads():
            raise MemoryError
        return verdicts_of(batch)

    monkeypatch.setattr("monitor.engine.recording.verdicts_of", failing)
    with pytest.raises(MemoryError):
        analyze_blocks([ecg()], 100)
    assert not helper_threads()


def test_ctrl_c_leaves_no_thread_behind():
    def interrupted():
        yield ecg()
        assert helper_threads()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyze_blocks(interrupted(), 100)
    assert not helper_threads()
