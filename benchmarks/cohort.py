"""Time `evaluate cohort` and `fit` on 250 and 1,000 nights of beats, and on the 1,000 again, cached.

The nights are copies of real ones, each at a slightly different pace. So they measure cost, not accuracy.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, memory_mb, running, warm_the_cache
from monitor.evaluation.datasets.databases import learning_set, ucddb
from tests.evaluation.cohorts import rewritten, write_night

FEW, MANY = 250, 1000
TARGET_S = 400


class Cost(NamedTuple):
    scoring_s: float
    fitting_s: float
    peak_mb: float  # The peak memory of the command and its workers together.

    @property
    def total_s(self) -> float:
        return self.scoring_s + self.fitting_s

    def __str__(self) -> str:
        return f"{self.scoring_s:.0f} s to score and {self.fitting_s:.0f} s to fit"


def run(recordings: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_the_cache(folder)
        few = _cost(_written(folder / "few", FEW, recordings))
        first, second = _cost(_written(folder / "many", MANY, recordings)), _cost(folder / "many")
        kept_mb = sum(path.stat().st_size for path in (folder / "many" / "cache").rglob("*")) / 1e6
    memory = f"{first.peak_mb:,.0f} MB, with {kept_mb / MANY:.1f} MB a night on disk"
    took = f"{first.total_s:.0f} s"
    yield Result(f"{MANY:,} nights scored and fitted", took, f"{TARGET_S} s", first.total_s < TARGET_S)
    yield Result("Their memory", memory, "4,000 MB", first.peak_mb < 4000)
    growth, most = first.total_s / few.total_s, 1.1 * MANY / FEW
    yield Result(
        f"Against {FEW}", f"{growth:.1f} times: {first}, against {few}", f"{most:g} times", growth < most
    )
    gain = first.total_s / second.total_s
    yield Result("A second run", f"{gain:.0f} times as fast: {second}", "5 times", gain > 5)


def _written(folder: Path, count: int, recordings: Path) -> Path:
    """Write a cohort of `count` scored nights to `folder / "study"`, and return `folder`."""
    nights = [
        (night, rewritten(night, recordings)) for night in [*learning_set(recordings), *ucddb(recordings)]
    ]
    for number, (night, scored) in zip(range(count), cycle(nights)):
        write_night(
            folder / "study", f"n{number}", night.beat_times_s * (1 + 1e-5 * (number // len(nights))), *scored
        )
    return folder


def _cost(folder: Path) -> Cost:
    """Score and then fit the cohort in `folder`, and return the time and memory that this took."""
    os.environ["APNEA_MONITOR_CACHE"] = str(folder / "cache")
    scoring_s, scoring_mb = _timed(["evaluate", "cohort", "study"], folder)
    fitting_s, fitting_mb = _timed(["fit", "study", "--output", "study.model"], folder)
    return Cost(scoring_s, fitting_s, max(scoring_mb, fitting_mb))


def _timed(words: list[str], folder: Path) -> tuple[float, float]:
    """Run a command, and return its elapsed seconds and its peak megabytes, workers included."""
    began_s, peak_mb = time.perf_counter(), 0.0
    with running([*MONITOR, *words], folder) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak_mb = max(peak_mb, sum(map(memory_mb, [process, *process.children(recursive=True)])))
            time.sleep(0.1)
        assert process.returncode == 0, f"{words[0]} failed"
    return time.perf_counter() - began_s, peak_mb


if __name__ == "__main__":
    main(run)
