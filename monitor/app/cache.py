"""Measure and prune the cache. Its folder may be shared with other files, so ours are told by their names."""

import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, get_args

from monitor.formats.files import STAGING
from monitor.formats.recordings.physionet import cache_folder
from monitor.limits import DAY_S
from monitor.training.cache import Kind, is_current

ABANDONED_S = 7 * DAY_S  # An unfinished file of this age belongs to no running command.
DOWNLOADS = ("databases", "physionet")
STRETCHES = "sleep-ecg"  # Its results are folders, which do not depend on the rest of the code.


class Item(NamedTuple):
    """One cached result, or what a stopped run left of one."""

    kind: str
    path: Path
    size_bytes: int
    is_stale: bool  # No run of this version can use it.


def cached_items() -> Iterator[Item]:
    """Yield the results in the cache. Symbolic links and other people's files are passed over."""
    for kind in (*get_args(Kind), STRETCHES):
        for path in sorted((cache_folder() / kind).glob("*")):
            with suppress(FileNotFoundError):  # A running command has just finished with it.
                if (is_stale := _is_stale(kind, path)) is not None:
                    yield Item(kind, path, _size_bytes(path), is_stale)


def downloaded_bytes() -> dict[Path, int]:
    """Return the size of each folder of downloads."""
    folders = (cache_folder() / name for name in DOWNLOADS)
    return {folder: _size_bytes(folder) for folder in folders if folder.is_dir()}


def prune(*, everything: bool) -> list[Item]:
    """Delete the stale results, or else all of them, and return what was deleted. Downloads stay."""
    items = [item for item in cached_items() if everything or item.is_stale]
    for item in items:
        if item.path.is_dir():
            shutil.rmtree(item.path)
        else:
            item.path.unlink(missing_ok=True)
    return items


def _is_stale(kind: str, path: Path) -> bool | None:
    """Tell whether a path in the folder of `kind` is stale. Return None if it is not ours to delete."""
    if path.is_symlink():
        return None
    if path.name.startswith(STAGING):
        return True if time.time() - path.stat().st_mtime > ABANDONED_S else None
    if not re.fullmatch("[0-9a-f]{32}", path.stem):
        return None
    if kind == STRETCHES:
        return False if (path / "segments.csv").is_file() else None
    return not is_current(path) if path.suffix == ".npz" and path.is_file() else None


def _size_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
