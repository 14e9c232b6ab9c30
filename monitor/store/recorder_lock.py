"""Tell a night that is being recorded from one whose recorder died.

Each recorder holds the lock on an empty file, which the system frees however the process ends. SQLite
takes the lock, as it knows how to on every platform.
"""

import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from monitor.limits import DAY_S

_STALE_AFTER_S = 60  # A younger file may be about to be locked.


class WriterLock:
    """A lock file beside the store, which shows other processes that the recorder `name` is running."""

    def __init__(self, store: Path) -> None:
        self.name = secrets.token_hex(8)
        self._store = store
        self._held: sqlite3.Connection | None = None

    def hold(self) -> None:
        """Take the lock if it is not yet held, after deleting the lock files that dead recorders left."""
        if self._held:
            return
        for path in self._store.parent.glob(_lock_path(self._store, "*").name):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _STALE_AFTER_S and not _is_locked(path):
                    path.unlink()
        path = _lock_path(self._store, self.name)
        path.touch(mode=0o600)
        self._held = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self._held.execute("PRAGMA journal_mode = MEMORY")
        self._held.execute("BEGIN EXCLUSIVE")

    def close(self) -> None:
        if self._held:
            self._held.close()
            with suppress(OSError):
                _lock_path(self._store, self.name).unlink()


def is_alive(store: Path, writer: str | None) -> bool:
    """Tell whether the recorder named `writer` is still running, by whether it holds its lock."""
    return writer is not None and _is_locked(_lock_path(store, writer))


def is_any_alive(store: Path) -> bool:
    """Tell whether any recorder is running on this store."""
    return any(map(_is_locked, store.parent.glob(_lock_path(store, "*").name)))


@contextmanager
def taking_turns(lock: Path) -> Iterator[None]:
    """Wait until no other thread or process holds the lock file `lock`, and hold it during the block."""
    with suppress(FileExistsError):
        lock.touch(mode=0o600, exist_ok=False)
    with closing(sqlite3.connect(lock, timeout=DAY_S, isolation_level=None)) as held:
        held.execute("PRAGMA journal_mode = MEMORY")
        held.execute("BEGIN EXCLUSIVE")
        yield


def _lock_path(store: Path, writer: str) -> Path:
    return store.with_name(f"writer-{writer}.lock")


def _is_locked(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", timeout=0, uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
