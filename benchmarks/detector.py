"""Measure the beat detector's speed against SleepECG, its accuracy against NeuroKit2, and its costs."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
from scipy.signal import resample_poly

from benchmarks.harness import Result, main
from monitor.ecg import FrontEnd, detect_beats
from monitor.evaluation.protocols.beats import read_annotated, read_signal
from monitor.events import FloatArray

ROUNDS = 5
DEVICES = 500
PACKET = 62  # Samples: a quarter of a second at 250 Hz.
PACKETS = 120  # The packets fed to each device, which make one epoch.


def run(recordings: Path) -> Iterator[Result]:
    headers = sorted((recordings / "mitdb").glob("*.hea"))
    ecgs = [read_signal(path)[0] for path in headers]
    yield _beside_sleepecg(ecgs)
    yield _beside_neurokit(sorted((recordings / "dry-electrodes").glob("*.csv.gz")))
    yield _whole_night(resample_poly(np.concatenate(ecgs[:16]), 5, 18)[: 8 * 3600 * 100])
    yield from _ward(resample_poly(ecgs[0], 25, 36))


def _cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def _beside_sleepecg(ecgs: list[FloatArray]) -> Result:
    """Compare our beat detector's speed with SleepECG's.

    The two take turns, and each is given its best round, which leaves compiling out.
    """
    ours_s, theirs_s = [], []
    for _ in range(ROUNDS):
        ours_s.append(_cpu_s(lambda: [detect_beats(ecg, 360) for ecg in ecgs]))
        theirs_s.append(_cpu_s(lambda: [sleepecg.detect_heartbeats(ecg, 360) for ecg in ecgs]))
    ratio, millions = min(theirs_s) / min(ours_s), sum(map(len, ecgs)) / 1e6
    speeds = f"{millions / min(ours_s):.0f} against {millions / min(theirs_s):.0f} million samples a second"
    return Result("Beat detection on mitdb", f"{ratio:.1f} times SleepECG ({speeds})", "5 times", ratio >= 5)


def _beside_neurokit(paths: list[Path]) -> Result:
    """Compare our beat detector's F1 score with NeuroKit2's, on strips from dry electrodes.

    NeuroKit2 cleans each strip and sees it whole, with its default methods.
    """
    counts = np.zeros((2, 3))
    for strip in map(read_annotated, paths):
        _, peaks = neurokit2.ecg_peaks(neurokit2.ecg_clean(strip.ecg, strip.rate_hz), strip.rate_hz)
        counts[0] += strip.counts(detect_beats(strip.ecg, strip.rate_hz))
        counts[1] += strip.counts(peaks["ECG_R_Peaks"] / strip.rate_hz)
    ours, theirs = (200 * matched / (beats + found) for beats, found, matched in counts)
    measured = f"{ours:.2f}, where NeuroKit2 has {theirs:.2f}"
    return Result("F1 on dry electrodes", measured, "within 1 of NeuroKit2", ours >= theirs - 1)


def _whole_night(ecg: FloatArray) -> Result:
    """Time the front end on 8 hours of 100 Hz ECG, fed an epoch at a time."""

    def follow() -> None:
        front_end = FrontEnd(100)
        for epoch in ecg.reshape(-1, 3000):
            front_end.feed(epoch)
            front_end.take_shapes()
            front_end.take_fault()

    cpu_s = min(_cpu_s(follow) for _ in range(ROUNDS))
    return Result(
        "Beats, shapes and faults of 8 hours at 100 Hz", f"{cpu_s:.3f} s", "under 0.15 s", cpu_s < 0.15
    )


def _ward(ecg: FloatArray) -> Iterator[Result]:
    """Measure the time per packet and the memory of each front end, with 500 running side by side."""
    packets = list(ecg[: PACKET * PACKETS].reshape(PACKETS, PACKET))
    front_ends = [FrontEnd(250) for _ in range(DEVICES)]

    def follow() -> None:
        for packet in packets:
            for front_end in front_ends:
                front_end.feed(packet)
        for front_end in front_ends:
            front_end.take_shapes()

    each_us = min(_cpu_s(follow) for _ in range(ROUNDS)) / (DEVICES * PACKETS) * 1e6
    case = f"A {PACKET}-sample block through one of {DEVICES} front ends"
    yield Result(case, f"{each_us:.1f} µs", "under 25 µs, a twentieth of a core", each_us < 25)

    tracemalloc.start()
    front_ends = [FrontEnd(250) for _ in range(DEVICES)]
    follow()
    each_kb = tracemalloc.get_traced_memory()[0] / DEVICES / 1e3
    tracemalloc.stop()
    yield Result("Memory of a front end", f"{each_kb:.0f} kB", "under 100 kB", each_kb < 100)


if __name__ == "__main__":
    main(run)
