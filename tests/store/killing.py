"""Kill a real `watch` again and again, while a simulated wearable plays on. The benchmark shares this."""

import json
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass

from monitor.config import StoreSettings
from monitor.events import Samples
from monitor.store import open_store
from monitor.store.database import store_path


@dataclass(frozen=True)
class Aftermath:
    is_sound: bool
    states: list[str]
    behind_output_s: (
        float  # From the last stored beat, or the end of the stored ECG, to the last beat printed.
    )
    behind_clock_s: float  # From the same to the moment of the kill.


@contextmanager
def running(*args, **options):
    with subprocess.Popen(
        [sys.executable, *map(str, args)], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def wearable(*flags):
    """Yield the address of a simulated wearable."""
    with running(
        "-c", "from firmware_sim.cli import main; main()", "tcp", *flags, stderr=subprocess.DEVNULL
    ) as device:
        yield device.stdout.readline().strip()


def watching(address, data_dir):
    return running(
        "-m", "monitor", "watch", address, "--json", "--data-dir", data_dir, stderr=subprocess.DEVNULL
    )


def wait_for(watch, condition):
    return next(record for record in map(json.loads, watch.stdout) if condition(record))


def kill_repeatedly(data_dir, kills, shortest_s, longest_s, seed=0):
    moments = random.Random(seed)
    with wearable() as address:
        for _ in range(kills):
            with watching(address, data_dir) as watch:
                beat = wait_for(watch, lambda record: record["type"] == "beat")
                time.sleep(moments.uniform(shortest_s, longest_s))
                watch.kill()
                killed_at_s = time.time()
                lines = [line for line in watch.stdout if line.endswith("\n")]
            beats = [beat, *(record for record in map(json.loads, lines) if record["type"] == "beat")]
            yield _aftermath(StoreSettings(str(data_dir)), beats[-1]["time_s"], killed_at_s)


def _aftermath(settings, printed_s, killed_at_s):
    with closing(sqlite3.connect(store_path(settings))) as db:
        faults = (
            db.execute("PRAGMA integrity_check").fetchall()
            + db.execute("PRAGMA foreign_key_check").fetchall()
        )
    with open_store(settings) as store:
        entries = store.entries()
        night, recording = store.load_recording(entries[-1].id)
    ecg_s = sum(
        len(block.values) / block.sample_rate_hz for block in recording.blocks() if isinstance(block, Samples)
    )
    kept_s = min(night.heartbeats.times_s[-1], ecg_s + sum(gap.end_s - gap.start_s for gap in night.gaps))
    return Aftermath(
        is_sound=faults == [("ok",)] and night.beats == len(set(night.heartbeats.times_s)),
        states=[entry.state for entry in entries],
        behind_output_s=printed_s - kept_s,
        behind_clock_s=killed_at_s - night.started_at.timestamp() - kept_s,
    )
