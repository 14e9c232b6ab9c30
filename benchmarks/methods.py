"""Time each published method on an 8-hour night of raw ECG, including the engine's own time."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, main
from monitor.engine import warm_up
from monitor.evaluation.datasets import databases
from monitor.events import Block, Samples
from monitor.formats import open_recording
from monitor.methods import METHOD_NAMES
from monitor.methods.run import apply_method
from monitor.night import analyze_blocks

NIGHT_S = 8 * 3600
BLOCK_S = 60
RATE_HZ = 250
TARGET_S = 10


def run(recordings: Path) -> Iterator[Result]:
    # No whole night of real ECG is at hand, so stretches of sleep are joined end to end.
    stretches = (open_recording(record.ecg) for record in databases.sleep_ecg(recordings))
    ecg = np.concatenate([block.values for each in stretches for block in each.blocks()])[: NIGHT_S * RATE_HZ]

    def blocks() -> Iterator[Block]:
        return (Samples(values, RATE_HZ) for values in ecg.reshape(-1, BLOCK_S * RATE_HZ))

    warm_up()
    started_s = time.process_time()
    night = analyze_blocks(blocks(), RATE_HZ)
    engine_s = time.process_time() - started_s
    for name in METHOD_NAMES:
        started_s = time.process_time()
        judged = apply_method(name, night, blocks)
        total_s = engine_s + time.process_time() - started_s
        coverage = 60 * judged.assessed_min / NIGHT_S
        yield Result(
            f"{name}, 8 h of ECG at {RATE_HZ} Hz",
            f"{total_s:.1f} s of CPU, {engine_s:.1f} s of it the engine's; {coverage:.0%} assessed",
            f"under {TARGET_S} s",
            total_s < TARGET_S and coverage > 0.9,
        )


if __name__ == "__main__":
    main(run)
