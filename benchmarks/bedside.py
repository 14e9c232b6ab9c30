"""Measure the CPU, memory and disk writes of `watch` as it stores one serial stream."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, cpu_s, memory_mb, on_terminal, running, warm_the_cache
from monitor.config import StoreSettings
from monitor.events import POSITION, SPO2
from monitor.store import open_store

SETTLE_S, MEASURE_S = 15, 75
DISK_SETTLE_S, DISK_S = 180, 600  # A new store first takes in the model, which is counted once.
CASES = [
    ("packets with SpO2 and position", ["--spo2", "--acceleration"], (24, 80)),
    ("text", ["--format", "numbers"], (50, 200)),
]


def run(_recordings: Path) -> Iterator[Result]:
    yield from _processor_and_memory()
    yield from _disk()


def _disk() -> Iterator[Result]:
    """Measure the bytes that `watch` writes to disk over whole cycles of packing, scaled to 8 hours."""
    with tempfile.TemporaryDirectory() as name:
        warm_the_cache(folder := Path(name))
        with running([*SIMULATOR, "pty", "--rate", 250, "--spo2", "--acceleration"], folder) as simulator:
            watch = [*MONITOR, "watch", simulator.stdout.readline().strip(), "--plain"]
            with running(watch, folder, stdout=subprocess.DEVNULL) as monitor:
                time.sleep(DISK_SETTLE_S)
                before = monitor.io_counters().write_bytes
                time.sleep(DISK_S)
                night_mb = (before + (monitor.io_counters().write_bytes - before) * 8 * 3600 / DISK_S) / 1e6
        with open_store(StoreSettings(data_dir=name)) as store:
            worked = store.load_night(1).beats > 0.8 * DISK_S
    yield Result(
        f"Written to disk in 8 hours of 250 Hz with SpO2 and position, scaled from {DISK_S // 60} minutes",
        f"{night_mb:,.0f} MB",
        "500 MB at most",
        worked and 0 < night_mb <= 500,  # A store on a RAM disk would count no writes.
    )


def _processor_and_memory() -> Iterator[Result]:
    """Measure the CPU share and peak memory of `watch` on a 1 kHz stream, with its dashboard drawn."""
    for case, flags, size in CASES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            warm_the_cache(folder)
            board = [*SIMULATOR, "pty", "--rate", 1000, "--packet-ms", 20, *flags]
            with running(board, folder) as simulator:
                port = simulator.stdout.readline().strip()
                with on_terminal([*MONITOR, "watch", port], folder, size) as (monitor, drawn):
                    time.sleep(SETTLE_S)
                    before_s, peak_mb = cpu_s(monitor), 0.0
                    for _ in range(MEASURE_S):
                        time.sleep(1)
                        peak_mb = max(peak_mb, memory_mb(monitor))
                    share = (cpu_s(monitor) - before_s) / MEASURE_S
            with open_store(StoreSettings(data_dir=name)) as store:
                worked = drawn.is_set() and store.load_night(1).beats > 0.8 * MEASURE_S
                worked &= store.channels(1) >= ({SPO2, POSITION} if "--spo2" in flags else set())
        yield Result(
            f"One 1 kHz serial stream of {case}, stored, on a {size[1]}×{size[0]} dashboard",
            f"{share:.1%} of a core, {peak_mb:.0f} MB",
            "3 % and 219 MB at most",
            worked and share <= 0.03 and peak_mb <= 219,
        )


if __name__ == "__main__":
    main(run)
