"""Check that memory stays flat over 30 sped-up days of signal, with the dashboard drawn and nights stored."""

import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, memory_mb, on_terminal, running, warm_the_cache
from monitor.config import StoreSettings
from monitor.store import open_store

NIGHTS = 30
RATE_HZ = 100
SPEED = 10_000
WEEK_MIN = 7 * 24 * 60  # The longest that the simulator plays. It is then started again on the same port.
TIMEOUT_S = 1800


def run(_recordings: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_the_cache(folder)
        by_night = _follow_a_month(folder)
    if NIGHTS + 1 not in by_night:
        yield Result(f"{NIGHTS} nights on end", f"only {max(by_night)} were stored", "all of them", False)
        return
    typical_mb = [statistics.median(by_night[night]) for night in range(2, NIGHTS + 1) if by_night[night]]
    growth = max(typical_mb) / typical_mb[0] - 1
    yield Result(
        f"{NIGHTS} nights on end, accelerated",
        f"{typical_mb[0]:.0f} MB in the second, {typical_mb[-1]:.0f} MB in the last, at most {growth:+.1%}",
        "flat within 5 %",
        growth < 0.05,
    )


def _follow_a_month(folder: Path) -> dict[int, list[float]]:
    """Run `watch` through a month of signal, and return samples of its megabytes by night number."""
    port = folder / "port"
    board = [*SIMULATOR, f"pty:{port}", "--rate", RATE_HZ, "--packet-ms", 4000, "--minutes", WEEK_MIN]
    by_night: dict[int, list[float]] = defaultdict(list)
    deadline_s = time.monotonic() + TIMEOUT_S
    with ExitStack() as stack:
        monitor = None
        while NIGHTS + 1 not in by_night and time.monotonic() < deadline_s:
            with running([*board, "--speed", SPEED], folder) as simulator:
                simulator.stdout.readline()
                watch = [*MONITOR, "watch", port, "--speed", "max"]
                monitor = monitor or stack.enter_context(on_terminal(watch, folder))[0]
                while simulator.poll() is None and NIGHTS + 1 not in by_night:
                    time.sleep(0.5)
                    with open_store(StoreSettings(data_dir=str(folder)), create=False) as store:
                        by_night[len(store.entries())].append(memory_mb(monitor))
    return by_night


if __name__ == "__main__":
    main(run)
