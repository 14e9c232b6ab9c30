"""A mark that is made while a night is recorded stays at its moment."""

import time
from datetime import datetime, timedelta

import pytest

from monitor.app.nights.marking import add_mark, list_marks
from monitor.events import Beats
from monitor.store import Recorder, open_store
from tests.live.test_worn import off, play, worn
from tests.store.nights import SETTINGS, Device, entries, save_series


def mark(clock, text):
    """A part for `play`: mark the present moment through another connection, as the page does."""

    def add(_):
        clock.recorder.flush()
        with open_store(SETTINGS) as store:
            (night,) = (entry for entry in store.entries() if entry.state == "recording")
            add_mark(store, night.id, text)

    return add


def listed():
    with open_store(SETTINGS) as store:
        return [
            [(one.clock, one.mark.text, one.place) for one in list_marks(store, entry.id)]
            for entry in store.entries()
        ]


def test_a_mark_after_the_last_heartbeat_is_kept_and_is_inside_once_the_night_resumes(clock):
    parts = worn(0.25), mark(clock, "woke"), off(0.05), mark(clock, "strap off"), off(0.2)
    play(clock, "2026-06-01 23:00:20", *parts)
    assert listed() == [[("23:15", "woke", "inside"), ("23:18", "strap off", "after")]]
    play(clock, "2026-06-01 23:40:20", worn(0.1, 1), mark(clock, "back"))
    assert listed() == [
        [("23:15", "woke", "inside"), ("23:18", "strap off", "inside"), ("23:46", "back", "inside")]
    ]


def test_marks_get_their_true_time_when_the_clock_is_set(clock):
    parts = worn(0.1), mark(clock, "before"), worn(0.1, 1), timedelta(hours=2), worn(0.1, 2)
    play(clock, "2026-06-01 21:00:20", *parts, mark(clock, "after"))
    assert listed() == [[("23:06", "before", "inside"), ("23:18", "after", "inside")]]


def test_only_the_marks_since_a_power_cut_move_when_the_clock_is_set(clock):
    play(clock, "2026-06-01 23:00:20", worn(0.1), mark(clock, "before the cut"), worn(0.1, 1))
    parts = worn(0.1, 2), mark(clock, "after the cut"), worn(0.1, 3), timedelta(minutes=40), worn(0.1, 4)
    play(clock, "2026-06-01 23:15:20", *parts)
    assert listed() == [[("23:06", "before the cut", "inside"), ("00:01", "after the cut", "inside")]]


def test_now_is_the_clocks_while_a_device_is_silent():
    started_at = datetime.now().astimezone() - timedelta(minutes=5)
    with Recorder(SETTINGS) as recorder, open_store(SETTINGS) as store:
        Device(recorder, started_at=started_at, live=True).send(*worn(1 / 60)(0.0))
        recorder.flush()
        earliest_s = time.time() - started_at.timestamp()
        first = add_mark(store, 1, "woke")
        assert earliest_s - 0.001 <= first.time_s <= time.time() - started_at.timestamp() + 0.001
        assert add_mark(store, 1, "cough", f"{started_at + timedelta(minutes=4):%H:%M:%S}").time_s > 238
        assert [one.text for one in entries()[0].marks] == ["cough", "woke"]


def test_last_and_now_mean_the_open_night_even_while_it_looks_like_a_nap(run):
    save_series([12])
    with Recorder(SETTINGS) as recorder:
        Device(recorder, started_at=datetime(2026, 3, 15, 20), live=True).send(*worn(1 / 60)(0.0))
        recorder.flush()
        assert run("nights", "mark", "last", "now", "in bed").returncode == 0
    assert [(entry.is_nap, len(entry.marks)) for entry in entries()] == [(False, 0), (True, 1)]


def test_a_double_tap_is_one_mark_even_in_a_fast_replay(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: now_unix_s)
    now_unix_s = 1.8e9
    with Recorder(SETTINGS) as recorder, open_store(SETTINGS) as store:
        device = Device(recorder)
        for minute, waited_s in enumerate([0, 2, 4], 1):
            now_unix_s += waited_s
            device.send(Beats([60.0 * minute - 1], 60.0 * minute))
            recorder.flush()
            add_mark(store, 1, "cough")
        assert [one.time_s for one in store.marks(1)] == pytest.approx([60, 180])
