"""Compute slow results on every core and keep them on disk, so that a stopped run carries on.

Each result is a file of arrays, named by a digest of all that it depends on. It is computed again if the
package's code changes.
"""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, TypeAlias
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from monitor.engine import warm_up
from monitor.errors import MonitorError
from monitor.formats.files import STAGING, open_bytes, staged
from monitor.formats.recordings.physionet import cache_folder
from monitor.parallel import run_each
from monitor.training.progress import Item, Steps

Arrays: TypeAlias = Mapping[str, Any]
Kind: TypeAlias = Literal["scorings", "beats", "features", "fits", "halves", "verdicts", "doubled-beats"]

LEAST_FOR_WORKERS = 8  # Fewer nights than this are finished before a worker has started.
SPARE_ROOM_BYTES = 5 * 10**9  # A result that nobody has asked for is kept only with so much room left.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, BadZipFile)


def digest_of(*parts: object) -> str:
    """Return a cache key for `parts`. An array counts by its contents, and anything else by its `repr`."""
    digest = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode(errors="replace")
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()[:32]


def digest_of_files(paths: Iterable[Path]) -> str:
    """Return a cache key for the files' contents, so that a change shows whatever their dates say."""
    digest = hashlib.sha256()
    for path in paths:
        with open_bytes(path) as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()[:32]


@cache
def code_digest() -> str:
    """Return a digest of the whole package's source, since its readers and engine affect every result."""
    return digest_of_files(sorted(Path(__file__).parents[1].rglob("*.py")))


def cached(
    kind: Kind,
    work: Callable[[Item], Arrays],
    items: Sequence[tuple[str, Item]],
    steps: Steps | None = None,
    workers: int | None = None,
) -> list[Path | MonitorError]:
    """Compute `work(item)` for each pair of a cache key and an item, unless it is cached already.

    Return for each pair the file that holds the result, or the error that stopped it. `kind` names the
    cache's subfolder.
    """
    folder, steps = _writable_folder(cache_folder() / kind), steps or Steps(None, 0)
    outcomes: dict[str, Path | MonitorError] = {key: folder / f"{key}.npz" for key, _ in items}
    missing = {key: item for key, item in items if not is_current(folder / f"{key}.npz")}
    for _ in steps.over(range(len(items) - len(missing))):  # What is cached already counts as done.
        pass
    if not missing:
        return [outcomes[key] for key, _ in items]
    workers = workers if len(missing) >= LEAST_FOR_WORKERS else 1
    if workers != 1:
        warm_up()  # Compile the kernels once here, and not in every worker.
    # A worker that cannot see this empty folder has a cache of its own, where its results would be lost.
    with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as marker:
        compute = partial(_compute_and_store, work, Path(marker))
        for (key, _), error in steps.over(run_each(compute, [*map(_Task, missing.items())], workers)):
            if isinstance(error, _CannotKeepError):
                raise error
            if error:
                outcomes[key] = error
    return [outcomes[key] for key, _ in items]


def all_cached(
    kind: Kind, work: Callable[[Item], Arrays], items: Sequence[tuple[str, Item]], steps: Steps | None = None
) -> list[Path]:
    """Return the file that holds `work(item)` for each item, as `cached` does, but raise the first error."""
    paths = []
    for outcome in cached(kind, work, items, steps):
        if isinstance(outcome, MonitorError):
            raise outcome
        paths.append(outcome)
    return paths


def keep_spare(kind: Kind, key: str, work: Callable[[], Arrays]) -> None:
    """Cache `work()` in case a later run wants it, unless it is there or the disk is short of room."""
    path = cache_folder() / kind / f"{key}.npz"
    with suppress(MonitorError, OSError):
        path.parent.mkdir(exist_ok=True)
        if not is_current(path) and shutil.disk_usage(path.parent).free > SPARE_ROOM_BYTES:
            _store(path, work())


def read_cached(path: Path, *names: str) -> list[NDArray[Any]]:
    """Return the named arrays of a cached file. A damaged file is deleted, and raises `MonitorError`."""
    try:
        with path.open("rb") as file, np.load(file) as kept:
            return [kept[name] for name in names]
    except _DAMAGE:
        with suppress(OSError):
            path.unlink()
        raise MonitorError(f"{path} was deleted or damaged during the run. Run it again.") from None


class _CannotKeepError(MonitorError):
    """A result could not be written to the cache. That is no fault of one night, so it ends the run."""


class _Task(tuple[str, Any]):
    """A pair of a cache key and its item. It prints as the item, so that an error can name it."""

    def __str__(self) -> str:
        return str(self[1])


def _compute_and_store(work: Callable[[Any], Arrays], marker: Path, task: _Task) -> None:
    """Run `work` on a task's item, and write the arrays to the cache, beside `marker`."""
    key, item = task
    if not marker.exists():
        raise _CannotKeepError(
            f"a worker cannot see the cache in {marker.parents[1]}. "
            "Set APNEA_MONITOR_CACHE to a folder that every worker shares."
        )
    arrays = work(item)
    try:
        _store(marker.with_name(f"{key}.npz"), arrays)
    except (MonitorError, OSError) as error:
        way_out = "Make room, or set APNEA_MONITOR_CACHE to another folder. What was done so far is kept."
        raise _CannotKeepError(f"{str(error).rstrip('.')}. {way_out}") from None


def _store(path: Path, arrays: Arrays) -> None:
    with staged(path) as draft:
        np.savez(draft, code=code_digest(), **arrays)


def is_current(path: Path) -> bool:
    """Tell whether a cached file exists, can be opened, and was made by the present code."""
    with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as kept:
        return bool(kept["code"] == code_digest())
    return False


def _writable_folder(wanted: Path) -> Path:
    """Create and return the folder `wanted`, or a temporary one if that cannot be written to."""
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
        if os.access(wanted, os.W_OK):
            return wanted
    return _writable_folder(Path(_temporary_cache(wanted.parent).name) / wanted.name)


@cache
def _temporary_cache(cache: Path) -> tempfile.TemporaryDirectory[str]:
    """Warn that `cache` cannot be used, and return a folder that stands in for it until the program ends."""
    logging.getLogger(__name__).warning(
        f"cannot keep beats, features or fits in {cache}. Set APNEA_MONITOR_CACHE to another folder."
    )
    folder = tempfile.TemporaryDirectory(prefix="apnea-monitor-")
    atexit.register(folder.cleanup)
    return folder
