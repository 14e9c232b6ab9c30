import os
from pathlib import Path

import numpy as np

from monitor.training.cache import all_cached

KEY = "0123456789abcdef" * 2


def test_pruning_deletes_what_is_stale_and_never_what_is_not_ours(run):
    assert "holds 0 results" in run("cache").stdout
    (fresh,) = all_cached("beats", lambda _: {"times_s": np.zeros(125_000)}, [("f" * 32, "night")])
    old, abandoned, busy = (
        fresh.with_name(n) for n in (f"{KEY}.npz", ".apnea-monitor-a", ".apnea-monitor-b")
    )
    np.savez(old, code="of another version")
    abandoned.mkdir()
    busy.mkdir()
    os.utime(abandoned, (0, 0))
    others = [Path("cache", name) for name in ("beats/mine.npz", f"photos/{KEY}.npz", "databases/a/1.0.0/b")]
    for path in others:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("not a result")
    link = fresh.with_name(f"{'a' * 32}.npz")
    link.symlink_to(others[0].absolute())

    shown = run("cache").stdout
    assert all(words in shown for words in ("beats: 3 results (1.0 MB)", "cannot use 2 results", "Downloads"))
    assert run("cache", "prune").stdout == "Deleted 2 results (0.0 MB).\n"
    assert [path.exists() for path in (fresh, old, abandoned)] == [True, False, False]
    assert run("cache", "prune", "--all").stdout == "Deleted 1 result (1.0 MB).\n"
    assert not fresh.exists()
    assert all(path.exists() for path in (*others, link, busy))
