"""Nights for the tests of the store, the reports and the exports."""

import functools
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor.config import StoreSettings
from monitor.events import Beats, Closed, Epoch, Gap, Opened, Samples, Vitals
from monitor.formats.recording import Recording
from monitor.live.bed import OpenNight
from monitor.model import load_model
from monitor.night import Heartbeats, Night, analyze_blocks
from monitor.night.assessment import severity_of
from monitor.store import open_store
from monitor.store.database import store_path

SETTINGS = StoreSettings()
EVENING = datetime(2026, 3, 14, 23, 0, tzinfo=UTC)
RATE_HZ = 130.0
HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "[red]",
    "../x",
    "Zoë",
    "'); DROP TABLE nights; --",
    "{{ 7*7 }}",
]


@functools.cache
def counts(duration_s=1200, seed=0):
    """A simulated sleeper's ECG, as a 12-bit converter gives it."""
    sleeper = simulate_sleeper(duration_s, seed)
    blocks = synthesize_ecg(sleeper.beat_times_s, RATE_HZ, duration_s, seed=seed, breathing=sleeper.breathing)
    return np.rint(2048 + 500 * np.concatenate(list(blocks)))


def recording_of(*blocks, name="night.csv", started_at=EVENING, unit=None):
    rate_hz = next((block.sample_rate_hz for block in blocks if isinstance(block, Samples)), None)
    return Recording(name, rate_hz, None, started_at, lambda: iter(blocks), lambda: name, unit)


def ecg_recording(duration_s=1200, seed=0, **details):
    return recording_of(Samples(counts(duration_s, seed), RATE_HZ), **details)


def beats_recording(duration_s=1200, seed=0, **details):
    return recording_of(Beats(simulate_sleeper(duration_s, seed).beat_times_s, duration_s), **details)


def judged(recording, model=None):
    return analyze_blocks(recording.blocks(), recording.sample_rate_hz, model, recording.started_at)


def save(recording, subject="default", settings=SETTINGS):
    with open_store(settings) as store:
        return store.save_night(judged(recording), subject, load_model(), recording)


def made_up_night(ahi, *, assessed_h=8.0, duration_h=8.0, started_at=EVENING, **fields):
    """A night with the summary that a test needs, and next to no data."""
    return Night(
        duration_s=3600 * duration_h,
        sample_rate_hz=None,
        beats=0,
        median_hr_bpm=60.0,
        assessed_min=60 * assessed_h,
        apnea_min=assessed_h * (ahi or 0),
        episodes=round(ahi or 0),
        ahi=ahi,
        ahi_range=None if ahi is None else (ahi / 2, ahi + 2),
        severity=None if ahi is None else severity_of(ahi),
        model=load_model().name,
        epochs=(Epoch(0.0, 30.0, "normal", -1.0, 0.1, vitals=Vitals(60.0, quality=1.0)),),
        heartbeats=Heartbeats(*np.empty((6, 0))),
        started_at=started_at,
        **fields,
    )


def save_series(ahis, *, first_day=0, tag=None, model=None, subject="default", **night):
    """A made-up night a day, with these estimates."""
    with open_store(SETTINGS) as store:
        for day, ahi in enumerate(ahis, first_day):
            made = made_up_night(ahi, started_at=EVENING + timedelta(day), **night)
            night_id = store.save_night(made, subject, model or load_model())
            store.add_tags(night_id, [tag] if tag else [])


def other_model():
    return replace(load_model(), name="another model")


class Device:
    """Publishes what the live loop would for one device's night."""

    def __init__(self, recorder, name="strap", subject="default", started_at=EVENING, **opened):
        self._recorder, self._name, model = recorder, name, load_model()
        self._night = OpenNight(model)
        recorder.remember(model)
        times = model.epoch_s, model.verdict_delay_s
        recorder.publish(name, [Opened("test", subject, started_at, model.name, *times, **opened)])

    def send(self, *blocks):
        for block in blocks:
            self._recorder.publish(self._name, self._night.feed(block))
        return self

    def play(self, values, packet_s=5):
        size = round(packet_s * RATE_HZ)
        return self.send(*(Samples(values[at : at + size], RATE_HZ) for at in range(0, len(values), size)))

    def close(self):
        self._recorder.publish(self._name, [*self._night.finish(), Closed(self._night.summary)])


def entries():
    with open_store(SETTINGS, create=False) as store:
        return store.entries()


def load(night_id=1):
    with open_store(SETTINGS, create=False) as store:
        return store.load_recording(night_id)


def samples_of(recording):
    """With NaN in the gaps."""
    parts = [
        block.values if isinstance(block, Samples) else np.full(round(block.duration_s * RATE_HZ), np.nan)
        for block in recording.blocks()
        if isinstance(block, Samples | Gap)
    ]
    return np.concatenate([np.empty(0), *parts])


def sql(query, *values):
    with closing(sqlite3.connect(store_path(SETTINGS), isolation_level=None)) as db:
        return db.execute(query, values).fetchall()
