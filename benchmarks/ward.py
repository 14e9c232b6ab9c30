"""Measure one `watch` process as it monitors and stores a thousand devices through Mosquitto."""

import json
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, cpu_s, memory_mb, running, warm_the_cache
from monitor.config import MqttSettings, StoreSettings
from monitor.events import Samples
from monitor.store import open_store
from tests.broker import MOSQUITTO, Broker

DEVICES = MqttSettings().max_devices
RATE_HZ = 250
DRAIN_S = 3  # The wait after the last packet, well short of the silence that would start a gap.


@dataclass(frozen=True)
class Load:
    core_share: float
    peak_mb: float
    lag_s: float  # The 99th percentile.
    samples_lost: int


def run(_recordings: Path) -> Iterator[Result]:
    if MOSQUITTO is None:
        yield Result("1,000 devices", "not run: install Mosquitto", "", False)
        return
    few, many = measure(50, minutes=3), measure(DEVICES, minutes=10)
    yield Result(
        f"{DEVICES:,} devices at 250 Hz, 4 packets a second, stored, with early verdicts, for 10 min",
        f"{many.samples_lost} samples lost, p99 lag {many.lag_s:.2f} s, {many.peak_mb:.0f} MB, "
        f"{many.core_share:.0%} of a core",
        "none lost, under 1 s, under 1 GB",
        many.samples_lost == 0 and many.lag_s < 1 and many.peak_mb < 1000,
    )
    each_of_few, each_of_many = few.core_share / 50, many.core_share / DEVICES
    yield Result(
        f"CPU per device, from 50 devices to {DEVICES:,}",
        f"{each_of_few:.3%} to {each_of_many:.3%} of a core",
        "does not grow",
        each_of_many <= each_of_few,
    )


def measure(devices: int, minutes: float) -> Load:
    """Stream `devices` simulated devices into one `watch` for `minutes`, and return its load."""
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker, ThreadPoolExecutor(1) as pool:
        folder, address = Path(name), f"{broker.url}/ecg/+"
        warm_the_cache(folder)
        with running([*MONITOR, "watch", address, "--json"], folder) as monitor:
            lags_s = pool.submit(_lags_s, monitor.stdout)
            broker.wait_for_subscriber("ecg/+")
            time.sleep(3)
            began_s, before_s, peak_mb = time.monotonic(), cpu_s(monitor), 0.0
            wearables = [*SIMULATOR, address, "--devices", devices, "--minutes", minutes, "--rate", RATE_HZ]
            with running(wearables, folder) as simulator:
                while simulator.poll() is None:
                    time.sleep(0.5)
                    peak_mb = max(peak_mb, memory_mb(monitor))
            share = (cpu_s(monitor) - before_s) / (time.monotonic() - began_s)
            time.sleep(DRAIN_S)
            monitor.terminate()
            lag_s = float(np.percentile(lags_s.result(), 99))
        return Load(share, peak_mb, lag_s, round(devices * minutes * 60 * RATE_HZ) - _stored_samples(name))


def _lags_s(lines: Iterable[str]) -> list[float]:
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
        if clock_s[-1] > time.monotonic() - 3 * DRAIN_S:  # The device had stopped sending by then.
            behind_s[-1] = 0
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
    main(run)
