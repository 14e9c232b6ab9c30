"""Measure a stored night's size, commands on a thousand nights, and the recorder's lag on a busy ward."""

import random
import sqlite3
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, main
from firmware_sim.synthesis import synthesize_ecg
from monitor.config import StoreSettings
from monitor.events import Beat, FloatArray, Opened, Samples, Span, Update
from monitor.formats import open_recording, read_beat_annotations
from monitor.live.open_night import OpenNight
from monitor.model import load_model
from monitor.store import Recorder, open_store, stable_shares
from monitor.store.database import store_path
from monitor.store.schema import ECG_HEADER

NIGHT_S = 8 * 3600
NIGHTS = 1000
WARD_DEVICES, WARD_HZ, WARD_S, PACKETS_HZ = 1000, 250, 75, 4  # Long enough for every night to be packed once.
WARD_BUSY = 0.8  # The share of the time in which the monitor's thread holds the GIL.
_PACKED = zlib.compress(bytes(range(80))).hex()
# SQL for a chunk's data that takes little room, and that the store's check does not take for damage.
SMALL_CHUNK = f"iif(kind = 'ecg', X'{bytes(ECG_HEADER.size).hex()}{_PACKED}', X'{_PACKED}')"


def run(recordings: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        real, floats, ward = (StoreSettings(f"{folder}/{name}") for name in ("a", "b", "c"))
        yield night_size("real ECG in microvolts", real_ecg(recordings), real)
        beats_s = read_beat_annotations(recordings / "apnea-ecg" / "a03")
        synthetic = np.concatenate(list(synthesize_ecg(beats_s, 130.0, NIGHT_S)))
        yield night_size("unrounded synthetic ECG", synthetic, floats)
        yield from _many_nights(real)
        yield from _ward(ward)


def real_ecg(recordings: Path) -> FloatArray:
    """Return 8 hours of sleep-ecg's stretches end to end, in microvolts at 130 Hz as from a Polar H10."""
    parts: list[FloatArray] = []
    for header in sorted((recordings / "sleep-ecg").glob("*.hea")):
        blocks = [block for block in open_recording(header).blocks() if isinstance(block, Samples)]
        millivolts = np.concatenate([block.values for block in blocks])
        positions = np.arange(0, len(millivolts), blocks[0].sample_rate_hz / 130)
        parts.append(np.rint(1000 * np.interp(positions, np.arange(len(millivolts)), millivolts)))
        if sum(map(len, parts)) >= 130 * NIGHT_S:
            break
    return np.concatenate(parts)[: 130 * NIGHT_S]


def _open(recorder: Recorder, device: str) -> None:
    """Open a new night for `device` in the recorder."""
    model = load_model()
    recorder.remember(model)
    opened = Opened("benchmark", device, datetime.now(UTC), model.name, model.epoch_s, model.verdict_delay_s)
    recorder.publish(device, [opened])


def night_size(kind: str, ecg: FloatArray, settings: StoreSettings) -> Result:
    """Store an ECG as a live night is stored, a minute to a chunk, and measure its size on disk.

    The model that the file also holds is shared between nights, and is not counted.
    """
    night = OpenNight(load_model())
    with Recorder(settings) as recorder:
        _open(recorder, "default")
        for values in np.split(ecg, NIGHT_S // 30):
            recorder.publish("default", night.feed(Samples(values, 130.0)))
            recorder.flush()
    file_mb = store_path(settings).stat().st_size / 1e6
    night_mb = file_mb - len(load_model().to_bytes()) / 1e6
    measured = f"{night_mb:.1f} MB, in a new store of {file_mb:.1f} MB with its model"
    return Result(f"One stored 8-hour night at 130 Hz, {kind}", measured, "under 10 MB", night_mb < 10)


def copy_first_night(settings: StoreSettings) -> None:
    """Fill the store up to `NIGHTS` nights with copies of its first.

    Each has all the rows but little of the blobs, which no list or trend reads.
    """
    with open_store(settings) as store:
        stable_shares(store, store.entries())
    chance = random.Random(0)
    with closing(sqlite3.connect(store_path(settings))) as db, db:
        for night in range(2, NIGHTS + 1):
            copy_rows(
                db, "nights", "id", id=night, date=f"'{date.today() - timedelta(night)}'", writer="NULL"
            )
            ahi = round(chance.uniform(0, 45), 1)
            copy_rows(db, "summaries", "night", night=night, ahi=ahi, ahi_low=ahi / 2, ahi_high=ahi + 9)
            copy_rows(db, "chunks", "night", night=night, data=SMALL_CHUNK)
            for table in ("verdicts", "measures"):
                copy_rows(db, table, "night", night=night)
            db.execute("INSERT INTO tags VALUES (?, ?)", [night, chance.choice(["CPAP", "alcohol", "cold"])])


def _many_nights(settings: StoreSettings) -> Iterator[Result]:
    """Time the commands that list a thousand nights and report on their trend."""
    copy_first_night(settings)
    for case, flags, limit_s in (
        ("Listing", ["nights"], 1),
        ("Trend report on", ["report", "--trend", "--force", "-o", f"{settings.data_dir}/trend.html"], 5),
    ):
        took_s = min(_time_command(*flags, "--data-dir", settings.data_dir) for _ in range(3))
        yield Result(
            f"{case} {NIGHTS:,} nights, whole command",
            f"{took_s:.2f} s",
            f"under {limit_s} s",
            took_s < limit_s,
        )


def copy_rows(db: sqlite3.Connection, table: str, key: str, **changed: object) -> None:
    """Duplicate the rows of `table` whose `key` is 1, setting the `changed` columns to SQL expressions."""
    columns = [str(changed.get(name, name)) for _, name, *_ in db.execute(f"PRAGMA table_info({table})")]
    db.execute(f"INSERT INTO {table} SELECT {', '.join(columns)} FROM {table} WHERE {key} = 1")


def _time_command(*args: str) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "monitor", *args], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start_s


def _ward(settings: StoreSettings) -> Iterator[Result]:
    """Measure the recorder's lag and CPU share for 1,000 devices, while this thread spins like a monitor."""
    ecg = np.rint(500 * np.concatenate(list(synthesize_ecg(np.arange(0.5, WARD_S), WARD_HZ, WARD_S))))
    worst_s = spun_s = 0.0
    with Recorder(settings) as recorder, closing(sqlite3.connect(store_path(settings))) as reader:
        devices = [f"bed-{number}" for number in range(WARD_DEVICES)]
        for device in devices:
            _open(recorder, device)
        start_s, start_cpu_s = time.monotonic(), time.process_time()
        for packet in range(WARD_S * PACKETS_HZ):
            first, last = (index * WARD_HZ // PACKETS_HZ for index in (packet, packet + 1))
            for device in devices:
                updates: list[Update] = [
                    Span(first / WARD_HZ, last / WARD_HZ, Samples(ecg[first:last], WARD_HZ))
                ]
                if packet % PACKETS_HZ == 0:  # One beat a second.
                    updates.append(Beat(first / WARD_HZ))
                recorder.publish(device, updates)
            spin_from_s = time.thread_time()
            while time.monotonic() < start_s + (packet + WARD_BUSY) / PACKETS_HZ:
                pass
            (saved_s,) = reader.execute("SELECT coalesce(min(duration_s), 0) FROM summaries").fetchone()
            worst_s = max(worst_s, last / WARD_HZ - saved_s)
            spun_s += time.thread_time() - spin_from_s
            time.sleep(max(0, start_s + (packet + 1) / PACKETS_HZ - time.monotonic()))
        share = (time.process_time() - start_cpu_s - spun_s) / WARD_S
    yield Result(
        f"Recording {WARD_DEVICES} devices at {WARD_HZ} Hz beside a busy thread",
        f"saved within {worst_s:.1f} s, on {share:.0%} of a core",
        "within 5 s",
        worst_s <= 5,
    )


if __name__ == "__main__":
    main(run)
