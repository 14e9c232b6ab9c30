"""Time the analysis of a long Polar Sensor Logger CSV, against the time pandas needs just to load it.

The long case writes a file of about 3 GB to the temporary folder.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, main

HOURS = 10
RATE_HZ = 130
HEADER = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
START = np.datetime64("2024-03-01T22:00:00.000")
SENSOR_START_NS = 762_645_600_000_000_000


def write_polar_csv(path: Path, microvolts: np.ndarray, hours: float) -> int:
    """Write a Polar CSV that repeats a real strap's samples for `hours`, and return its row count."""
    rows = round(hours * 3600 * RATE_HZ)
    with path.open("w", encoding="ascii") as file:
        file.write(HEADER)
        for first in range(0, rows, 100_000):
            index = np.arange(first, min(first + 100_000, rows))
            elapsed_ns = index * 10**9 // RATE_HZ
            columns = (
                np.datetime_as_string(START + elapsed_ns // 10**6),
                SENSOR_START_NS + elapsed_ns,
                elapsed_ns / 1e6,
                microvolts[index % len(microvolts)],
            )
            file.writelines(map("{};{};{:.3f};{}\n".format, *(column.tolist() for column in columns)))
    return rows


def analyze(path: Path) -> float:
    import monitor

    return monitor.analyze(path).duration_s


def load_with_pandas(path: Path) -> float:
    import pandas

    return len(pandas.read_csv(path, sep=";")) / RATE_HZ


def _timed(work: Callable[[Path], float], path: Path, warm_up: Path) -> tuple[float, float, float]:
    """Warm `work` up, run it on `path`, and return CPU seconds, peak megabytes and the duration it read."""
    work(warm_up)
    start_s = time.process_time()
    duration_s = work(path)
    return time.process_time() - start_s, _peak_mb(), duration_s


def _peak_mb() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # getrusage would carry over the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(work: Callable[[Path], float], path: Path, hours: float, warm_up: Path) -> tuple[float, float]:
    """Return the CPU seconds and peak megabytes of `work`, run in a fresh process after a warm-up."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        cpu_s, peak_mb, duration_s = pool.submit(_timed, work, path, warm_up).result()
    if abs(duration_s - hours * 3600) > 1:
        raise RuntimeError(f"{work.__name__} read {duration_s} s of {hours} h")
    return cpu_s, peak_mb


def run(recordings: Path) -> Iterator[Result]:
    source = recordings / "userfiles" / "polar_logger_ecg.txt"
    microvolts = np.loadtxt(source, dtype=np.int64, delimiter=";", skiprows=1, usecols=3)
    with tempfile.TemporaryDirectory() as folder:
        short, path = Path(folder, "short.csv"), Path(folder, "night.csv")
        write_polar_csv(short, microvolts, 0.2)
        analyze(short)  # Any compiling happens here, and not in a process whose memory is measured.

        rows = write_polar_csv(path, microvolts, HOURS)
        pandas_s, _ = measure(load_with_pandas, path, HOURS, short)
        night_s, night_mb = measure(analyze, path, HOURS, short)
        case = f"A {HOURS}-hour Polar CSV ({rows / 1e6:.1f} million rows)"
        measured = f"{night_s / pandas_s:.2f} times ({night_s:.1f} s against {pandas_s:.1f} s)"
        yield Result(f"{case}, analysed", measured, "under 3 times `pandas.read_csv`", night_s < 3 * pandas_s)
        yield Result(f"{case}, peak memory", f"{night_mb:.0f} MB", "within 400 MB", night_mb <= 400)

        write_polar_csv(path, microvolts, 10 * HOURS)
        long_s, long_mb = measure(analyze, path, 10 * HOURS, short)
        case = "The same, ten times as long"
        measured = f"{long_s / night_s:.1f} times ({long_s:.1f} s)"
        yield Result(f"{case}, analysed", measured, "at most 11 times as long", long_s <= 11 * night_s)
        # The result holds every beat, so it grows a little. The samples must not add to that.
        measured = f"{long_mb:.0f} MB ({long_mb / night_mb:.2f} times)"
        yield Result(f"{case}, peak memory", measured, "within 1.5 times", long_mb <= 1.5 * night_mb)


if __name__ == "__main__":
    main(run)
