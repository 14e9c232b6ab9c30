"""Find the store's file, open it safely, and bring its tables up to date."""

import errno
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import platformdirs

from monitor.config import StoreSettings
from monitor.errors import InputError, StoreError
from monitor.limits import DAY_S
from monitor.remedies import Message, Remedy
from monitor.store import schema
from monitor.store.damage.checking import is_garbled, is_sound
from monitor.store.damage.log import log_path, read_log
from monitor.store.recorder_lock import is_any_alive

Connection: TypeAlias = sqlite3.Connection
Row: TypeAlias = tuple[object, ...]

FILE_NAME = "nights.sqlite"
BUSY_TIMEOUT_S = 20.0
MAX_VERSION = 1000  # A version above this is damage, and no later release.
PAUSE_S = 0.12  # Between writes, a little over SQLite's longest wait, so that a recorder gets its turn.
MAX_LOG_BYTES = 16_000_000  # The write-ahead log shrinks back to this after a large write.
SETTING_ASIDE = "setting-aside"  # While this folder is beside the store, nothing may use the store.
LAST_CHECK = "last-check"  # An empty file, whose time is when a larger store was last found to be sound.
QUICK_CHECK_BYTES = 64_000_000  # A store up to this size is checked in about a second.


class StoreUnavailableError(StoreError):
    """A `StoreError` whose cause may pass by itself, such as a full disk or another program's lock."""


class DamagedError(InputError):
    """The store's file, or a backup, is damaged."""


def damaged(path: Path | None) -> DamagedError:
    return DamagedError(Message(f"{path} is damaged, or is not a store.", Remedy.SALVAGE))


class _OpenStore(sqlite3.Connection):
    """A connection that knows which file it opened, since another process may set that file aside."""

    path: Path | None = None
    inode: int | None = None


def inode_of(path: Path) -> int | None:
    """Return the number that tells this file from a later one of the same name, or None if there is none."""
    with suppress(OSError):
        return path.stat().st_ino
    return None


def is_set_aside(db: Connection) -> bool:
    """Tell whether the file that `db` opened is no longer the store, or is being set aside."""
    if not (isinstance(db, _OpenStore) and db.path):
        return False
    return os.path.lexists(db.path.with_name(SETTING_ASIDE)) or inode_of(db.path) != db.inode


def store_path(settings: StoreSettings) -> Path:
    """Return the path of the store's file.

    Its folder comes from the settings, or else from `APNEA_MONITOR_DATA`, or else is the user's data folder.
    """
    folder = settings.data_dir or os.environ.get("APNEA_MONITOR_DATA")
    if folder:
        return Path(folder).expanduser().absolute() / FILE_NAME
    return platformdirs.user_data_path("apnea-monitor", appauthor=False) / FILE_NAME


def connect(path: Path | None) -> Connection:
    """Open the store at `path`, creating or upgrading it as needed.

    A `path` of None gives an empty store in memory.
    """
    with explained(path):
        if path:
            _refuse_known_damage(path)
            _create_privately(path)
        db = _open(path or ":memory:")
        db.path, db.inode = path, inode_of(path) if path else None
        try:
            version = _version(db, path)
            if path and 0 < version < len(schema.MIGRATIONS) and is_small(path) and not is_sound(db):
                raise damaged(path)
            _use_write_ahead_log(db)
            db.execute("PRAGMA synchronous = FULL")  # A commit outlives a power cut.
            db.execute("PRAGMA fullfsync = ON")  # macOS needs this as well for a true sync.
            db.execute("PRAGMA secure_delete = ON")
            db.execute(f"PRAGMA journal_size_limit = {MAX_LOG_BYTES}")
            if version < len(schema.MIGRATIONS):
                _migrate(db, path)
            db.execute("PRAGMA foreign_keys = ON")
        except BaseException:
            db.close()
            raise
        return db


def connect_if_there(path: Path) -> Connection:
    """Open the store without creating it, and read-only if the user may not write to it.

    A store that does not exist reads as empty.
    """
    if os.access(path, os.R_OK) and not _is_writable(path):
        return connect_read_only(path)
    return connect(path if any(map(os.path.lexists, (path, path.with_name(SETTING_ASIDE)))) else None)


def check(path: Path) -> None:
    """Read all of a store or a backup without changing it, and raise `DamagedError` if it is damaged."""
    # The last connection to close folds the log into the file, unless it is read-only. A read-only one
    # leaves an empty log behind, so it is used only if there is a log already.
    mode = "mode=ro" if os.path.lexists(log_path(path)) else "mode=rw"
    if mode == "mode=rw" and not _is_writable(path):
        mode = "immutable=1"
    with explained(path):
        # The log is read twice, in case another program was writing to it.
        if read_log(path).is_broken and read_log(path).is_broken:
            raise damaged(path)
        with closing(_open(f"{path.as_uri()}?{mode}")) as db:
            _version(db, path)
            if not is_sound(db):
                raise damaged(path)


def check_quickly(path: Path) -> bool:
    """Check a small store, and return True. For a larger one, tell whether it was found sound lately."""
    if not path.exists():
        return True
    if is_small(path):
        check(path)
        return True
    stamp = path.with_name(LAST_CHECK)
    return stamp.exists() and time.time() - stamp.stat().st_mtime < 2 * DAY_S


def is_small(path: Path) -> bool:
    """Tell whether a file can be checked without keeping anyone waiting."""
    return path.stat().st_size <= QUICK_CHECK_BYTES


def _is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def _refuse_known_damage(path: Path) -> None:
    """Refuse a store that is being set aside, or that a crash has left damaged."""
    if os.path.lexists(path.with_name(SETTING_ASIDE)):
        raise damaged(path)
    with suppress(FileNotFoundError):
        if log_path(path).stat().st_size and path.stat().st_size:
            _check_beside_log(path, inode_of(path))


@lru_cache(maxsize=8)
def _check_beside_log(path: Path, _inode: int | None) -> None:
    """Check, once in a process, a store whose log a crash may have left, before SQLite folds that log in."""
    if (is_small(path) and not is_any_alive(path)) or read_log(path).is_broken:
        check(path)


def connect_read_only(path: Path) -> Connection:
    """Open the store without writing to it or beside it. An older one is upgraded in a temporary copy."""
    # If there is no write-ahead log, no one has the store open and its file holds everything.
    mode = "mode=ro" if os.path.lexists(log_path(path)) else "immutable=1"
    with explained(path), ExitStack() as on_failure:
        db = on_failure.enter_context(closing(_open(f"{path.as_uri()}?{mode}")))
        if _version(db, path) < len(schema.MIGRATIONS):
            with closing(db) as older:
                db = on_failure.enter_context(closing(_open("")))  # SQLite's name for a temporary file.
                older.backup(db)
            _migrate(db, path)
        db.execute("PRAGMA query_only = ON")
        on_failure.pop_all()
    return db


def connect_backup(file: Path) -> Connection:
    """Open a backup for writing, creating or upgrading it as needed. It has no log, and no cascades."""
    with explained(file), ExitStack() as on_failure:
        _create_privately(file)
        db = on_failure.enter_context(closing(_open(file)))
        db.execute("PRAGMA fullfsync = ON")
        db.execute("PRAGMA secure_delete = ON")
        _migrate(db, file)
        on_failure.pop_all()
    return db


def scratch_store() -> Connection:
    """Return an empty store in a temporary file, which no one else can see. It cannot roll back."""
    db = _open("")
    _migrate(db, None)
    db.execute("PRAGMA journal_mode = OFF")
    db.execute("PRAGMA cache_size = -24000")  # In kB. A night fits, so the file is seldom written.
    return db


def _open(name: Path | str) -> _OpenStore:
    # No statement cache: the long statements of `insert` seldom repeat, and would fill it.
    return sqlite3.connect(
        name,
        timeout=BUSY_TIMEOUT_S,
        isolation_level=None,
        check_same_thread=False,
        cached_statements=0,
        uri=isinstance(name, str),
        factory=_OpenStore,
    )


@contextmanager
def transaction(db: Connection, *, write: bool = True) -> Iterator[None]:
    """Run the block as one transaction, which is rolled back if the block raises.

    All reads inside it see the store at one moment, whatever another process writes meanwhile.
    """
    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    try:
        if write and is_set_aside(db):
            raise StoreUnavailableError("the store has just been replaced. Try again.")
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def insert(db: Connection, verb: str, rows: Sequence[Row]) -> None:
    """Run `verb`, such as `INSERT INTO gaps`, on all rows in as few statements as SQLite allows.

    `executemany` gives up the GIL for each row, and beside a busy monitor waits 5 ms to get it back.
    """
    if not rows:
        return
    slots = f"({','.join('?' * len(rows[0]))})"
    most = min(db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER), 32_000) // len(rows[0])
    for first in range(0, len(rows), most):
        batch = rows[first : first + most]
        db.execute(f"{verb} VALUES {','.join([slots] * len(batch))}", list(chain.from_iterable(batch)))


def storable(text: str) -> str:
    """Return `text` with "?" for each undecodable byte of a file name or argument, which SQLite refuses."""
    return text.encode(errors="replace").decode()


@contextmanager
def explained(path: Path | None) -> Iterator[None]:
    """Turn a failure of SQLite or of the disk inside the block into a one-line error for the user."""
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.DatabaseError as error:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_FULL:
                raise StoreUnavailableError(f"the disk is full. Free some room for {path}.") from None
            case sqlite3.SQLITE_IOERR:
                raise StoreUnavailableError(
                    f"the disk is full or failing. Free some room for {path}."
                ) from None
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                raise StoreUnavailableError(f"another program has locked {path}. Let it finish.") from None
            case sqlite3.SQLITE_NOTADB | sqlite3.SQLITE_CORRUPT:
                raise damaged(path) from None
        cause = f"cannot use {path}: {error}. Its permissions may be wrong."
        raise StoreError(Message(cause, Remedy.CHOOSE_DATA_FOLDER)) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StoreUnavailableError(f"the disk is full. Free some room for {path}.") from None
        raise InputError(
            Message(f"cannot use {path}: {error.strerror}.", Remedy.CHOOSE_DATA_FOLDER)
        ) from None


def _create_privately(path: Path) -> None:
    """Create the store's folder and an empty file, if they are missing, for this user alone to read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # SQLite gives its side files the mode of this one. An existing file is not opened here, since
    # closing it would drop the locks that this process holds on it.
    with suppress(FileExistsError):
        path.touch(mode=0o600, exist_ok=False)


def _version(db: Connection, path: Path | None) -> int:
    """Return the store's schema version. Refuse a newer store, or another program's database."""
    try:
        version, application, tables = db.execute(
            "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_user_version, pragma_application_id"
        ).fetchone()
    except (sqlite3.OperationalError, UnicodeError) as error:
        if is_garbled(error):
            raise damaged(path) from None
        raise
    if application == schema.APPLICATION_ID and not 0 < version <= MAX_VERSION:
        raise damaged(path)
    refuse_other_kinds(path, version, application, is_empty=not (tables or version))
    return int(version)


def refuse_other_kinds(path: Path | None, version: int, application: int, *, is_empty: bool) -> None:
    """Raise `InputError` if these fields of a file's header show a newer store or another program's file."""
    if version > len(schema.MIGRATIONS):
        raise InputError(
            f"{path} is from a newer apnea-monitor (store version {version}, and this one reads up to "
            f"{len(schema.MIGRATIONS)}). It is untouched. Upgrade apnea-monitor."
        )
    if application != schema.APPLICATION_ID and not is_empty:
        raise InputError(Message(f"{path} belongs to another program.", Remedy.CHOOSE_DATA_FOLDER))


def _use_write_ahead_log(db: Connection) -> None:
    """Switch the store to write-ahead logging, retrying while another program has it locked.

    SQLite's busy timeout does not cover this lock, and two programs may create the store at once.
    """
    deadline_s = time.monotonic() + BUSY_TIMEOUT_S
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline_s:
                raise
            time.sleep(0.01)


def _migrate(db: Connection, path: Path | None) -> None:
    """Run the schema steps that the store lacks, all in one transaction."""
    with transaction(db):
        for step in schema.MIGRATIONS[_version(db, path) :]:
            for statement in step.split(";\n"):
                db.execute(statement)
        db.execute(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")
        db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
