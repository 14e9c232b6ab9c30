"""Send a sped-up 8-hour night through Mosquitto with every fault at once, and compare it with a clean run."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result, main
from monitor.events import Json
from tests.broker import Broker
from tests.sources.commands import Running, simulate, watch

SPEED = 200
NIGHT_S = 8 * 3600
DROPOUT_S = (4 * 3600, 6 * 3600)
BROKER_RESTART_S = 2 * 3600
FAULTS = "--loss 1 --repeat 1 --reorder 1 --drift 2 --restart 1h:5s --disconnect 4h:2h"


def run(_recordings: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        clean = _clean_labels()
        epochs, nights = _bad_night(broker, Path(folder))
    length_s = sum(night["duration_s"] for night in nights)
    yield Result("Bad night: stored nights", str(len(nights)), "1", len(nights) == 1)
    yield Result("Its length", f"{length_s - NIGHT_S:+.1f} s off", "within 5 s", abs(length_s - NIGHT_S) <= 5)

    inside = [epoch["label"] for epoch in epochs if DROPOUT_S[0] <= epoch["start_s"] < DROPOUT_S[1]]
    unknown = inside.count("unknown")
    yield Result(
        "Its dropout", f"{unknown} of {len(inside)} epochs unknown", "all", unknown == len(inside) > 0
    )

    pairs = [
        (epoch["label"], label)
        for epoch, label in zip(epochs, clean, strict=False)
        if epoch["label"] != "unknown"
    ]
    share = sum(ours == theirs for ours, theirs in pairs) / len(pairs)
    yield Result(
        "Its agreement with the clean night", f"{share:.1%} of {len(pairs)} epochs", "95 %", share >= 0.95
    )


def _clean_labels() -> list[str]:
    """Return the label of each epoch of the simulated night, sent with no faults."""
    with (
        simulate("tcp", "--speed", "max") as device,
        watch(device.first_line(), "--speed", "max", "--no-save") as monitor,
    ):
        device.process.wait()
        monitor.wait_for_time(NIGHT_S - 0.1)
        monitor.stop()
        return [epoch["label"] for epoch in monitor.events("epoch")]


def _bad_night(broker: Broker, folder: Path) -> tuple[list[Json], list[Json]]:
    """Send the night with faults and a broker restart, and return its epochs and the stored nights."""
    address, store = f"{broker.url}/ecg/bed-1", ("--data-dir", folder / "data")
    with watch(address, "--speed", SPEED, *store) as monitor:
        broker.wait_for_subscriber("ecg/bed-1")
        with simulate(address, "--speed", SPEED, *FAULTS.split()) as device:
            device.first_line()
            time.sleep(BROKER_RESTART_S / SPEED)
            broker.stop()
            broker.start()
            device.process.wait()
        time.sleep(1)  # For the last packets to pass through the broker.
        monitor.stop()
        epochs = monitor.events("epoch")
    with Running("apnea-monitor", "nights", "--json", *store) as listing:
        listing.process.wait()
        return epochs, json.loads("".join(listing.lines()))


if __name__ == "__main__":
    main(run)
