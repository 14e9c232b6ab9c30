"""Correct the start times of nights that were recorded while the computer's clock was wrong."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from monitor.app.nights.joining import join_night
from monitor.app.nights.splitting import split_night
from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.model import Model
from monitor.night.local_time import seconds_between
from monitor.night.recent import ClockReading
from monitor.store import Recorder, Store, open_store


def correct_nights(
    recorder: Recorder,
    settings: StoreSettings,
    model_for: Callable[[str], Model],
    step_s: float,
    devices: list[str] | None,
    *,
    share: int = 0,
) -> None:
    """Shift the recorder's nights by `step_s` after the clock has been set, and join those that now meet.

    If `devices` is given, only the latest night of each of them is shifted. The recorder is told
    where the shifted parts now lie, so that they follow the clock's next step too. In a ward with workers,
    only the nights of the devices in `share` are shifted.
    """
    readings, moved = recorder.take_readings(devices, share), []
    with open_store(settings) as store:
        for night_id, reading in readings.items():
            with suppress(InputError):  # It was deleted, or another monitor has taken it up.
                model = model_for(store.entry(night_id).subject)
                if found := _move(store, night_id, model, reading, step_s):
                    moved.append((*found, model))
        joined: set[int] = set()
        renewed: dict[int, ClockReading] = {}
        for night_id, started_at, model in moved:
            if night_id not in joined:
                night_ids = join_night(store, settings, night_id, model)
                joined.update(night_ids)
                whole_at = store.entry(night_ids[0]).whole.started_at or started_at
                renewed[night_ids[0]] = ClockReading(seconds_between(whole_at, started_at), started_at)
    recorder.keep_readings(renewed, share)


def _move(
    store: Store, night_id: int, model: Model, reading: ClockReading, step_s: float
) -> tuple[int, datetime] | None:
    """Shift a night's start by `step_s`, and return the id and the new start of the night that was shifted.

    If the clock fell behind part of the way through, the night is split there, and only the later part moves.
    """
    entry = store.entry(night_id).whole
    started_at, end_s = entry.started_at or reading.shown, entry.summary.duration_s
    # After a power cut only the part since then was timed wrongly. It may even be of another night.
    if reading.time_s and step_s > 0:
        if reading.time_s >= end_s:
            return None
        gaps = store.load_recording(night_id, whole=True)[0].gaps
        cut_s = next(
            (gap.start_s for gap in gaps if gap.start_s < reading.time_s <= gap.end_s + 1), reading.time_s
        )
        _, night_id = split_night(store, night_id, model, [(0.0, cut_s), (reading.time_s, end_s)])
        started_at = reading.shown
    started_at = (started_at + timedelta(seconds=step_s)).astimezone()
    store.set_start(night_id, started_at)
    return night_id, started_at
