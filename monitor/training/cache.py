"""Slow results, worked out on every core and kept on disk, so that a stopped run carries on.

Each is a file of arrays, named by a digest of all that it depends on. It is made again if our code changes.
"""

import atexit
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from monitor.batch import run_batch
from monitor.engine import warm_up
from monitor.errors import MonitorError
from monitor.formats.files import open_bytes, staged
from monitor.formats.recordings.physionet import cache_folder
from monitor.training.progress import Item, Steps

Arrays: TypeAlias = Mapping[str, Any]

LEAST_FOR_WORKERS = 8  # Nights. Fewer are done before a worker has started.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, BadZipFile)


def digest_of(*parts: object) -> str:
    """Of arrays by their contents, and of anything else by its `repr`."""
    digest = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode(errors="replace")
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()[:32]


def digest_of_files(paths: Iterable[Path]) -> str:
    """Of the files' contents, so that a change shows whatever their dates say."""
    digest = hashlib.sha256()
    for path in paths:
        with open_bytes(path) as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()[:32]


@cache
def code_digest() -> str:
    """Of the whole package, since its readers and its engine have a part in every result."""
    return digest_of_files(sorted(Path(__file__).parents[1].rglob("*.py")))


def cached(
    kind: str,
    work: Callable[[Item], Arrays],
    items: Sequence[tuple[str, Item]],
    steps: Steps | None = None,
    workers: int | None = None,
) -> list[Path | MonitorError]:
    """For each digest and item, the file that holds `work(item)`, or the error that stopped it."""
    folder, steps = _folder(cache_folder() / kind), steps or Steps(None, 0)
    outcomes: dict[str, Path | MonitorError] = {key: folder / f"{key}.npz" for key, _ in items}
    missing = {key: item for key, item in items if not _is_current(folder / f"{key}.npz")}
    for _ in steps.over(range(len(items) - len(missing))):
        pass
    workers = workers if len(missing) >= LEAST_FOR_WORKERS else 1
    if workers != 1:
        warm_up()  # Or else every worker would compile for itself.
    keep = partial(_keep, work, folder, code_digest())
    done = run_batch(keep, [*map(_Task, missing.items())], workers, needs_main=False)
    for (key, _), error in steps.over(done):
        if isinstance(error, _CannotKeepError):
            raise error
        outcomes[key] = error or outcomes[key]
    return [outcomes[key] for key, _ in items]


def all_cached(
    kind: str, work: Callable[[Item], Arrays], items: Sequence[tuple[str, Item]], steps: Steps | None = None
) -> list[Path]:
    """As `cached`, but the first error is raised."""
    paths = []
    for outcome in cached(kind, work, items, steps):
        if isinstance(outcome, MonitorError):
            raise outcome
        paths.append(outcome)
    return paths


def read_cached(path: Path, *names: str) -> list[NDArray[Any]]:
    try:
        with path.open("rb") as file, np.load(file) as kept:
            return [kept[name] for name in names]
    except _DAMAGE:
        with suppress(OSError):
            path.unlink()
        raise MonitorError(f"{path} was deleted or damaged during the run. Run it again.") from None


class _CannotKeepError(MonitorError):
    """It is no fault of one night, and so ends the run."""


class _Task(tuple[str, Any]):
    """A digest and its item. An error names it by the item."""

    def __str__(self) -> str:
        return str(self[1])


def _keep(work: Callable[[Any], Arrays], folder: Path, code: str, task: _Task) -> None:
    key, item = task
    arrays = work(item)
    try:
        with staged(folder / f"{key}.npz") as draft:
            np.savez(draft, code=code, **arrays)
    except (MonitorError, OSError) as error:
        way_out = "Make room, or set APNEA_MONITOR_CACHE to another folder. What was done so far is kept."
        raise _CannotKeepError(f"{str(error).rstrip('.')}. {way_out}") from None


def _is_current(path: Path) -> bool:
    with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as kept:
        return bool(kept["code"] == code_digest())
    return False


def _folder(wanted: Path) -> Path:
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
        if os.access(wanted, os.W_OK):
            return wanted
    return _folder(Path(_stand_in(wanted.parent).name) / wanted.name)


@cache
def _stand_in(cache: Path) -> tempfile.TemporaryDirectory[str]:
    logging.getLogger(__name__).warning(
        f"cannot keep beats, features or fits in {cache}. Set APNEA_MONITOR_CACHE to another folder."
    )
    folder = tempfile.TemporaryDirectory(prefix="apnea-monitor-")
    atexit.register(folder.cleanup)
    return folder
