"""Measure `watch` as it monitors and stores a thousand devices through Mosquitto."""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, cpu_s, running, warm_the_cache
from monitor.config import MqttSettings, StoreSettings
from monitor.events import Samples
from monitor.store import open_store
from tests.broker import MOSQUITTO, Broker

RATE_HZ = 250
DRAIN_S = 3  # The wait after the last packet, well short of the silence that would start a gap.
SETTLE_S = 8  # The wait before the first packet, for the monitor and its workers to start.
FEW = 50
# For each case, the seconds over which the devices start. Over 30 s, their verdicts fall due evenly.
STAGGER_S = {"together": 0, "staggered": 30}
CASES = [*STAGGER_S, "growth"]


@dataclass(frozen=True)
class Load:
    core_share: float  # Of all the monitor's processes together, like the memory.
    peak_mb: float
    lags_s: list[float]
    samples_lost: int


def run(_recordings: Path, cases: list[str], devices: int, minutes: float, workers: int) -> Iterator[Result]:
    if MOSQUITTO is None:
        yield Result(f"{devices:,} devices", "not run: install Mosquitto", "", False)
        return
    many = None
    for case in filter(STAGGER_S.__contains__, cases):
        many = measure(devices, minutes, workers, STAGGER_S[case])
        median_s, p99_s, worst_s = np.percentile(many.lags_s, [50, 99, 100])
        yield Result(
            f"{devices:,} devices at 250 Hz, 4 packets a second, stored, with early verdicts, for "
            f"{minutes:g} min, starting {case}, with {workers} workers",
            f"{many.samples_lost} samples lost, p99 lag {p99_s:.2f} s (median {median_s:.2f}, worst "
            f"{worst_s:.2f}), {many.peak_mb:.0f} MB, {many.core_share:.0%} of a core",
            "none lost, under 1 s, under 1 GB",
            many.samples_lost == 0 and p99_s < 1 and many.peak_mb < 1000,
        )
    if "growth" in cases:
        few, many = measure(FEW, min(minutes, 3), workers), many or measure(devices, minutes, workers)
        each_of_few, each_of_many = few.core_share / FEW, many.core_share / devices
        yield Result(
            f"CPU per device, from {FEW} devices to {devices:,}",
            f"{each_of_few:.3%} to {each_of_many:.3%} of a core",
            "does not grow",
            each_of_many <= each_of_few,
        )


def measure(devices: int, minutes: float, workers: int, stagger_s: float = 0) -> Load:
    """Stream `devices` simulated devices into one `watch` for `minutes` each, and return its load."""
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker, ThreadPoolExecutor(1) as pool:
        folder, address = Path(name), f"{broker.url}/ecg/+"
        warm_the_cache(folder)
        flags = ["--workers", workers] if workers else []
        with running([*MONITOR, "watch", address, "--json", *flags], folder) as monitor:
            lags_s = pool.submit(_lags_s, monitor.stdout, 60 * minutes)
            broker.wait_for_subscriber("ecg/+")
            time.sleep(SETTLE_S)
            processes = [monitor, *monitor.children()]
            began_s, before_s, peak_mb = time.monotonic(), sum(map(cpu_s, processes)), 0.0
            flags = ["--devices", devices, "--minutes", minutes, "--rate", RATE_HZ, "--stagger", stagger_s]
            with running([*SIMULATOR, address, *flags], folder) as simulator:
                while simulator.poll() is None:
                    time.sleep(1)
                    peak_mb = max(peak_mb, _memory_mb(processes))
            share = (sum(map(cpu_s, processes)) - before_s) / (time.monotonic() - began_s)
            time.sleep(DRAIN_S)
            monitor.terminate()
            lags_s.result()
        lost = round(devices * minutes * 60 * RATE_HZ) - _stored_samples(name)
        return Load(share, peak_mb, lags_s.result(), lost)


def _memory_mb(processes: list[psutil.Process]) -> float:
    """Return the processes' resident memory. On Linux, the libraries that they share are counted once."""
    infos = [process.memory_info() for process in processes]
    shared = [getattr(info, "shared", 0) for info in infos]
    return (sum(info.rss for info in infos) - sum(shared) + max(shared)) / 1e6


def _lags_s(lines: Iterable[str], duration_s: float) -> list[float]:
    """Return a lag for each status: the worse of the monitor's own figure and one measured from outside.

    The outside figure is how far the device's stream has fallen behind the clock, from its best. It includes
    the broker's queue, the socket and the wait for the next packet, which the monitor cannot see.
    """
    statuses = defaultdict(list)
    for line in lines:
        if '"status"' in line and (status := json.loads(line))["link"] == "live" and status["time_s"]:
            statuses[status["device"]].append((status["time_s"], time.monotonic(), status["lag_s"]))
    lags_s = []
    for rows in statuses.values():
        stream_s, clock_s, own_s = np.array(rows).T
        behind_s = clock_s - stream_s - min(clock_s - stream_s)
        behind_s[stream_s >= duration_s] = 0  # The device had stopped sending by then.
        lags_s += np.maximum(behind_s, own_s).tolist()
    return lags_s


def _stored_samples(data_dir: str) -> int:
    with open_store(StoreSettings(data_dir=data_dir)) as store:
        return sum(
            int(np.isfinite(block.values).sum())
            for entry in store.entries()
            for block in store.load_recording(entry.id)[1].blocks()
            if isinstance(block, Samples)
        )


if __name__ == "__main__":
    options = argparse.ArgumentParser()
    options.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options.add_argument("--devices", type=int, default=MqttSettings().max_devices)
    options.add_argument("--minutes", type=float, default=10)
    options.add_argument("--workers", type=int, default=2, help="0 runs without --workers")
    main(run, options)
