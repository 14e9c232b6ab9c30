"""Time the engine and the command on a whole night against NeuroKit2, then live blocks and personalising."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from timeit import timeit

import edfio
import neurokit2
import numpy as np
from scipy.signal import resample_poly

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, running
from monitor import Monitor, load_model
from monitor.evaluation.datasets.databases import apnea_ecg
from monitor.evaluation.protocols.beats import read_signal
from monitor.events import FloatArray, Gap
from monitor.model.personal import held_out_gain, personalise
from monitor.night import analyze_blocks
from monitor.training.scored_nights import collect_examples

ROUNDS = 15
PROCESS_ROUNDS = 7
NIGHT_S = 8 * 3600
PACKET = 62  # Samples: a quarter of a second at 250 Hz.
# NeuroKit2's usual two calls, after the quickest EDF reader that we know.
NEUROKIT_SCRIPT = """
import sys, edfio, neurokit2
ecg = edfio.read_edf(sys.argv[1]).signals[0].data
print(len(neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, 100), 100)[1]["ECG_R_Peaks"]))
"""


def run(recordings: Path) -> Iterator[Result]:
    # Real sleep, so that nearly every epoch takes the full path to a verdict.
    ecg = np.concatenate(
        [read_signal(path)[0] for path in sorted((recordings / "sleep-ecg").glob("*.hea"))[:52]]
    )
    ecg = np.nan_to_num(ecg[: NIGHT_S * 250])
    at_100_hz = resample_poly(ecg, 2, 5)
    yield _beside_neurokit(at_100_hz)
    yield _command_beside_neurokit(at_100_hz)
    yield from _small_blocks(ecg[: 3600 * 250])
    gap_s = _cpu_s(lambda: Monitor(250).feed(Gap(2 * 3600)))
    yield Result("A two-hour gap", f"{1000 * gap_s:.0f} ms", "under 100 ms", gap_s < 0.1)
    yield _personalising(recordings)


def _cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def _race(ours: Callable[[], object], theirs: Callable[[], object], rounds: int) -> tuple[float, float]:
    """Time the two by the clock, in turns, and return the best of each, which leaves compiling out."""
    times_s = [
        [timeit(work, "import gc; gc.enable()", number=1) for work in (ours, theirs)] for _ in range(rounds)
    ]
    ours_s, theirs_s = np.min(times_s, axis=0)
    return ours_s, theirs_s


def _beside_neurokit(ecg: FloatArray) -> Result:
    """Time a whole night's analysis against NeuroKit2's cleaning and beat detection alone."""
    night = analyze_blocks([ecg], 100)
    ours = partial(analyze_blocks, [ecg], 100)
    ours_s, theirs_s = _race(ours, lambda: neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, 100), 100), ROUNDS)
    assessed = 60 * night.assessed_min / night.duration_s
    return Result(
        f"{night.duration_s / 3600:.0f} hours of 100 Hz ECG to verdicts, warm",
        f"{theirs_s / ours_s:.1f} times: {ours_s:.2f} s ({_cpu_s(ours):.2f} s of CPU) "
        f"against {theirs_s:.2f} s, {assessed:.0%} assessed",
        "2.5 times as fast as NeuroKit2 cleans it and finds its beats",
        2.5 * ours_s <= theirs_s,
    )


def _command_beside_neurokit(ecg: FloatArray) -> Result:
    """Time `analyze` on an EDF file, from launch to exit, against a script that only finds its beats."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "night.edf"
        edfio.Edf([edfio.EdfSignal(ecg, 100, label="ECG", physical_dimension="mV")]).write(path)

        def run_on_file(*command: str) -> None:
            with running([*command, path], path.parent) as process:
                process.communicate()
            if process.returncode:
                raise subprocess.CalledProcessError(process.returncode, command)

        ours_s, theirs_s = _race(
            partial(run_on_file, *MONITOR, "analyze"),
            partial(run_on_file, sys.executable, "-c", NEUROKIT_SCRIPT),
            PROCESS_ROUNDS,
        )
    return Result(
        "The command `analyze` on that night's EDF file, whole process",
        f"{theirs_s / ours_s:.1f} times: {ours_s:.2f} s against {theirs_s:.2f} s",
        "3 times as fast as a NeuroKit2 script reads it and finds its beats",
        3 * ours_s <= theirs_s,
    )


def _small_blocks(ecg: FloatArray) -> Iterator[Result]:
    """Measure a monitor's time per quarter-second block, and the memory that it then holds."""
    packets = np.array_split(ecg, len(ecg) // PACKET)

    def follow() -> Monitor:
        monitor = Monitor(250, labels=True)
        for packet in packets:
            monitor.feed(packet)
        return monitor

    each_us = 1e6 * min(_cpu_s(follow) for _ in range(ROUNDS)) / len(packets)
    yield Result(
        "A quarter-second block, labels and verdicts included",
        f"{each_us:.0f} µs",
        "under 100 µs",
        each_us < 100,
    )
    tracemalloc.start()
    monitor = follow()
    held_kb = tracemalloc.get_traced_memory()[0] / 1000
    tracemalloc.stop()
    case = f"Memory of one monitor after {monitor.time_s / 60:.0f} minutes"
    yield Result(case, f"{held_kb:.0f} kB", "under 500 kB", held_kb < 500)


def _personalising(recordings: Path) -> Result:
    """Time fitting a personal model to one night, with the estimate of its held-out gain."""
    (night,) = apnea_ecg(recordings, lambda name: name == "a05")
    model, start_s = load_model(), time.perf_counter()
    examples = [collect_examples(night.blocks(), night.scoring, model.spec)]
    personalise(model, examples, "own")
    held_out_gain(model, examples)
    taken_s = time.perf_counter() - start_s
    return Result(
        "Personalising on one night, with its held-out gain", f"{taken_s:.1f} s", "under 20 s", taken_s < 20
    )


if __name__ == "__main__":
    main(run)
