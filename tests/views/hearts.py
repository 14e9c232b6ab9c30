"""Nights with something in the heart's rhythm. They are simulated, so they show plumbing and not accuracy."""

from dataclasses import replace
from functools import cache

import numpy as np

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor.events import BeatRun, Rhythm, Samples, Spell
from monitor.model import load_model
from monitor.night.counts import Counts
from monitor.night.heart_cautions import heart_cautions
from monitor.store import open_store
from tests.store.nights import RATE_HZ, SETTINGS, judged, recording_of

LENGTH_S = 600
PAUSE_AT_S, PAUSE_S = 300.0, 5.0  # At 23:05:00.

EVERY_FINDING = Rhythm(
    mean_hr_bpm=61.0,
    minutes_under_40=75.0,
    early_beats=1234,
    wide_beats=2345,
    pauses=(Spell(100, 3.4), Spell(PAUSE_AT_S, PAUSE_S)),
    irregular=(Spell(20, 250), Spell(320, 260)),
    from_ecg=True,
    labelled_beats=18_000,
    pause_count=2,
    irregular_min=95.0,
    slowest_minute=BeatRun(280, 60, 28, 28.0),
    fastest_minute=BeatRun(400, 60, 170, 170.0),
    early_runs=(BeatRun(50, 2, 5, 140.0), BeatRun(410, 40, 110, 165.0)),
    wide_runs=(BeatRun(200, 1, 3, 120.0), BeatRun(500, 4, 11, 150.0)),
    flutter=(Spell(150, 12), Spell(520, 31)),
)


@cache
def paused_recording():
    """Ten minutes of ECG from 23:00, in which the heart stops once."""
    times_s = simulate_sleeper(LENGTH_S + 10, 0, apnea_share=0).beat_times_s
    last = times_s.searchsorted(PAUSE_AT_S)
    times_s = times_s - times_s[last] + PAUSE_AT_S + 0.25
    times_s[last + 1 :] += PAUSE_S - (times_s[last + 1] - times_s[last])
    ecg = np.concatenate(list(synthesize_ecg(times_s[times_s > 0], RATE_HZ, LENGTH_S)))
    return recording_of(Samples(np.rint(2048 + 500 * ecg), RATE_HZ))


@cache
def paused_night():
    return judged(paused_recording())


def with_rhythm(night, rhythm):
    """Give a night this rhythm, and the cautions that it earns."""
    cautions = heart_cautions(rhythm, Counts(), jitters=False, is_long=False)
    return replace(night, rhythm=rhythm, cautions=tuple(cautions))


def save_paused(*, is_checked=True):
    """Store the paused night. Unless it `is_checked`, it is as a release that labelled no beats left it."""
    night = paused_night()
    if not is_checked:
        night = replace(with_rhythm(night, None), heartbeats=replace(night.heartbeats, label_codes=None))
    with open_store(SETTINGS) as store:
        return store.save_night(night, "default", load_model(), paused_recording())
