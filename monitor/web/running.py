"""Note where each running server listens, so that another process can print its link.

A server leaves a private note beside its store, and a copy in the user's cache for a command that does not
know which store it was given. A note holds no token. It counts only while its server holds a lock, which the
system frees however the process ends.
"""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from monitor.config import StoreSettings
from monitor.errors import InputError, MonitorError
from monitor.formats.files import staged
from monitor.formats.recordings.physionet import cache_folder
from monitor.store.database import store_path
from monitor.store.recorder_lock import WriterLock, is_alive
from monitor.web.access import Access, access_for

_NOTE_PREFIX = "serve-at-"


@dataclass(frozen=True)
class RunningServer:
    """Where a server listens, and which store it shows."""

    host: str
    port: int
    data_dir: str
    token_digest: str

    def access(self) -> Access:
        """Return the server's access rules, or raise `InputError` if its token is no longer on file."""
        access = access_for(self.host, StoreSettings(data_dir=self.data_dir))
        if _digest(access) != self.token_digest:
            raise InputError(
                f"the token was replaced after the server on port {self.port} started. "
                "Restart that server, and ask again."
            )
        return access


@contextmanager
def noted(store: StoreSettings, access: Access, port: int) -> Iterator[None]:
    """Let `running_servers` find this server until the block ends. A read-only folder gets no note."""
    server = RunningServer(access.host, port, str(store_path(store).parent), _digest(access))
    with ExitStack() as stack:
        with suppress(OSError):
            _shared_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in _folders(store):
            with suppress(OSError, MonitorError, sqlite3.Error):
                _read_notes(folder)  # This clears away the notes of dead servers.
                lock = WriterLock(folder / _NOTE_PREFIX)
                lock.hold()
                stack.callback(lock.close)
                note = folder / f"{_NOTE_PREFIX}{lock.name}.json"
                with staged(note) as draft:
                    draft.write_text(json.dumps(asdict(server)), encoding="ascii")
                stack.callback(_delete, note)
        yield


def running_servers(store: StoreSettings, *, of_any_store: bool) -> list[RunningServer]:
    """Return the running servers of this store, those that a phone can reach first.

    If it has none, `of_any_store` gives the user's other servers instead.
    """
    servers = {server for folder in _folders(store) for server in _read_notes(folder)}
    own = {server for server in servers if is_of_store(server, store)}
    if own or not of_any_store:
        servers = own
    return sorted(servers, key=lambda server: (not server.token_digest, server.port))


def is_of_store(server: RunningServer, store: StoreSettings) -> bool:
    return os.path.realpath(server.data_dir) == os.path.realpath(store_path(store).parent)


def _read_notes(folder: Path) -> list[RunningServer]:
    """Return the servers whose notes are in `folder`, and delete the notes of those that have died."""
    servers = []
    with suppress(OSError):
        for note in folder.glob(f"{_NOTE_PREFIX}*.json"):
            if not is_alive(note, note.stem.removeprefix(_NOTE_PREFIX)):
                _delete(note)
                continue
            with suppress(OSError, ValueError, TypeError):  # A damaged note is as good as none.
                servers.append(RunningServer(**json.loads(note.read_text(encoding="ascii"))))
    return servers


def _folders(store: StoreSettings) -> list[Path]:
    return [store_path(store).parent, _shared_folder()]


def _shared_folder() -> Path:
    return cache_folder().absolute() / "servers"


def _digest(access: Access) -> str:
    """Return a digest that tells one token from another and gives neither away, or "" with no token."""
    return hashlib.sha256(access.token.encode()).hexdigest() if access.token else ""


def _delete(note: Path) -> None:
    with suppress(OSError):
        note.unlink()
