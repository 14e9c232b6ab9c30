"""Kill a live `watch` at random moments, and see what the store holds after each."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness import Result, main
from benchmarks.processes import warm_the_cache
from tests.store.killing import Aftermath, kill_repeatedly

KILLS = 200
NIGHTS = 5  # These run side by side, each with its own wearable and store.


def run(_recordings: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(NIGHTS) as pool:
        warm_the_cache(Path(name))

        def night(seed: int) -> list[Aftermath]:
            return list(kill_repeatedly(Path(name, str(seed)), KILLS // NIGHTS, 2, 12, seed))

        after = [each for kills in pool.map(night, range(NIGHTS)) for each in kills]
    sound = sum(each.is_sound and each.states == ["interrupted"] for each in after)
    worst_s = max(each.behind_clock_s for each in after)
    yield Result(
        f"{KILLS} kills of a live `watch`, at random moments",
        f"{sound} left one sound night, short by {worst_s:.1f} s at most",
        "all, short by 5 s at most",
        sound == KILLS and worst_s <= 5,
    )


if __name__ == "__main__":
    main(run)
