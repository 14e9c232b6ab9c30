"""A week by the bed, through real bleak and the stand-in BlueZ, with a monitor that nobody touches."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.app.nights.finding import choose_night
from monitor.config import Settings
from monitor.engine import warm_up
from monitor.events import Closed
from monitor.store import open_store
from monitor.store.database import store_path
from tests.sources.bedside import Bedside
from tests.sources.bluez import HEART_RATE, BlueZ, dbus
from tests.store.nights import SETTINGS, entries

HOUR_S = 3600
WORN_STEP_S, IDLE_STEP_S = 8.0, 300.0  # A notification holds up to nine intervals.
NIGHT_S = 5 * HOUR_S
# In Berlin the clocks go back in the night of the 24th.
BEDTIMES = [f"2026-10-{day} {time}" for day, time in enumerate(["23:00", "23:40", "22:30", "23:15"], 21)]
BEDTIMES += ["2026-10-26 00:30", "2026-10-26 23:00", "2026-10-27 22:45"]
APNEA_SHARES = [0.6, 0.0, 0.6, 0.0, 0.6, 0.0, 0.6]
BATHROOM, POWER_CUT = (1, 2 * HOUR_S, 25 * 60), (4, 2 * HOUR_S, 30 * 60)  # The night, when, and how long.
NAPS = ["2026-10-23 18:00", "2026-10-28 10:00"]
PASSER = "2026-10-21 22:20"


class Week(BlueZ):
    """A simulated BlueZ whose clock takes long steps, and the longest while no strap is near or worn."""

    def __init__(self):
        super().__init__()
        self.strap = self.add(has_ecg=False, worn=False, awake=False)
        self.passer = self.add(name="Runner's watch", has_ecg=False, in_range=False)
        self.clock.began_at = self.first = local("2026-10-21 22:00")
        self.until_s, self.beats_s, self.idle_from_s = 0.0, np.empty(0), HOUR_S

    async def _live(self):
        ping = {"destination": "org.freedesktop.DBus", "path": "/", "interface": "org.freedesktop.DBus.Peer"}
        while not self._stopping.is_set():
            before_s = self.clock.time_s
            await asyncio.sleep(0 if before_s < self.until_s else 0.005)
            await self._bus.call(dbus.Message(**ping, member="Ping"))
            until_s = self.until_s  # Read first, as it is set last.
            step_s = IDLE_STEP_S if before_s > self.idle_from_s else WORN_STEP_S
            if self.strap.worn and HEART_RATE not in self.strap.listeners:  # Connecting takes many turns.
                step_s = 1.0
            await self.clock.step(now_s := min(before_s + step_s, until_s))
            self._advertise()
            first, last = self.beats_s.searchsorted([before_s, now_s])
            ticks = np.diff(np.rint(1024 * self.beats_s[max(first - 1, 0) : last])).astype("<u2")
            for strap in self.straps if now_s > before_s else ():
                strap.awake = strap.worn or (strap.awake and now_s < self.idle_from_s - 800)
                if strap.connected and not self._is_reachable(strap):
                    self._disconnect(strap)
                own = ticks.tobytes() if strap is self.strap else b"\x00\x02"
                self._notify(strap, HEART_RATE, b"\x10\x44" + own if strap.worn else strap.off_skin)
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def seconds_to(self, text):
        return (local(text) - self.first).total_seconds()

    def run_to(self, bedside, time_s):
        self.until_s = time_s
        bedside.wait_for(lambda: self.clock.time_s >= time_s)

    def wear(self, bedside, from_s, to_s):
        self.run_to(bedside, from_s)
        self.strap.worn, self.idle_from_s = True, to_s + 900
        self.run_to(bedside, to_s)

    def take_off(self, bedside):
        """Take the strap off, and check that the night is closed within 15 minutes."""
        self.strap.worn, closed = False, len(bedside.of(Closed))
        self.run_to(bedside, self.clock.time_s + 900)
        assert len(bedside.of(Closed)) == closed + 1, bedside.statuses[-1]


def local(text):
    return datetime.fromisoformat(text).astimezone()


def cut_the_power(bedside, folder):
    """Stop the monitor, and leave the store as it was just before."""
    bedside.recorder.flush()
    path = store_path(SETTINGS)
    with closing(sqlite3.connect(path)) as db, closing(sqlite3.connect(folder / "copy")) as copy:
        db.backup(copy)
    bedside.__exit__()
    shutil.move(folder / "copy", path)


def outcome_of_its_file(run, beats_s, hole):
    if hole:
        beats_s = beats_s[(beats_s < hole[1]) | (beats_s > hole[1] + hole[2])]
    np.savetxt("beats.txt", beats_s, fmt="%.4f", header="beat_time_s", comments="")
    return json.loads(run("analyze", "beats.txt", "--json").stdout)


@pytest.mark.timeout(600)
def test_a_week_ends_with_seven_nights_each_with_its_date_and_its_own_outcome(
    zone, monkeypatch, run, tmp_path
):
    zone("Europe/Berlin")
    warm_up()
    files = []
    with Week() as week:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", week.address)
        bedside = Bedside(week).__enter__()
        try:
            week.run_to(bedside, week.seconds_to(PASSER))
            week.passer.in_range = True
            while not week.passer.connected:
                week.run_to(bedside, week.clock.time_s + 1)
            week.run_to(bedside, week.clock.time_s + 1)
            week.passer.in_range = False
            for start in sorted(BEDTIMES + NAPS):
                start_s = week.seconds_to(start)
                night = BEDTIMES.index(start) if start in BEDTIMES else None
                length_s, share = (1800, 0.0) if night is None else (NIGHT_S, APNEA_SHARES[night])
                beats_s = simulate_sleeper(length_s, night or 0, apnea_share=share).beat_times_s
                week.beats_s, back_s = start_s + beats_s, start_s
                if hole := next((hole for hole in (BATHROOM, POWER_CUT) if hole[0] == night), None):
                    week.wear(bedside, start_s, start_s + hole[1])
                    back_s += hole[1] + hole[2]
                if hole == BATHROOM:
                    week.take_off(bedside)
                elif hole == POWER_CUT:
                    cut_the_power(bedside, tmp_path)
                    assert entries()[-1].state == "interrupted"
                    week.idle_from_s = start_s + length_s
                    week.run_to(bedside, back_s)
                    week.clock.began_at -= timedelta(minutes=50)  # It last noted the time before the cut.
                    bedside = Bedside(week).__enter__()
                    week.wear(bedside, back_s, back_s := back_s + 1200)
                    week.clock.began_at = week.first
                week.wear(bedside, back_s, start_s + length_s)
                week.take_off(bedside)
                files += [] if night is None else [(beats_s, hole)]
        finally:
            bedside.__exit__()

    nights = [entry for entry in entries() if not entry.is_nap]
    assert [str(entry.date) for entry in nights] == [f"2026-10-{day}" for day in range(21, 28)]
    for entry, bedtime, file in zip(nights, BEDTIMES, files, strict=True):
        own = outcome_of_its_file(run, *file)
        assert abs(entry.started_at - local(bedtime)) < timedelta(minutes=2)
        assert entry.summary.duration_s == pytest.approx(NIGHT_S, abs=120)
        assert (entry.summary.screening, entry.summary.ended_by) == (own["screening"], "no_heartbeat")
        assert entry.summary.ahi == pytest.approx(own["ahi"], abs=2)
    assert {entry.summary.screening for entry in nights} >= {"likely", "unlikely"}
    assert [f"{entry.started_at:%d %H}" for entry in entries() if entry.is_nap] == ["23 18", "28 10"]
    with open_store(SETTINGS) as store:
        assert choose_night(store, Settings(), None, "last") == nights[-1]
    assert bedside.links[-1].lost < 100
