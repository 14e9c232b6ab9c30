"""Set a damaged store aside, and carry what can be read of it over to a new one.

Any step can be cut off by a kill or a full disk, and the next call goes on from there.
"""

import os
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date
from itertools import count
from pathlib import Path

from monitor.store.copying import free_bytes, need_room
from monitor.store.damage.log import log_path
from monitor.store.damage.pages import Pages
from monitor.store.damage.rebuilding import Rebuilder
from monitor.store.damage.reports import FOLDER_PREFIX, GONE, Loss, Salvage, read_salvages
from monitor.store.damage.tables import Tables
from monitor.store.database import (
    BUSY_TIMEOUT_S,
    LAST_CHECK,
    MAX_VERSION,
    SETTING_ASIDE,
    DamagedError,
    StoreUnavailableError,
    check,
    connect,
    explained,
    inode_of,
    is_small,
    refuse_other_kinds,
    scratch_store,
)
from monitor.store.matching import stored_nights
from monitor.store.merging import Merger
from monitor.store.recorder_lock import taking_turns

_HEADER = struct.Struct(">16s44xI4xI")  # The magic text, the store's version, and the application's id.


def salvage(path: Path, found: Callable[[], object] = lambda: None) -> list[Salvage]:
    """Check the store, and replace it if it is damaged. Return the salvages that this began or went on with.

    A newer store or another program's database is refused with `InputError`, and is left where it is.
    `found` is called as soon as there is a file to set aside.
    """
    inode, pending = inode_of(path), path.with_name(SETTING_ASIDE)
    is_damaged = False
    try:
        if inode is not None and not pending.exists():
            check(path)
            if not is_small(path):
                with suppress(OSError):
                    path.with_name(LAST_CHECK).touch()
    except DamagedError:
        is_damaged = True
    if not (is_damaged or pending.exists()) and all(one.is_finished for one in read_salvages(path)):
        return []
    with explained(path), taking_turns(path.with_name("salvage.lock")):
        begun = None
        if pending.exists() or (is_damaged and inode_of(path) == inode):  # Or else another program was first.
            found()
            _set_aside(path)
            begun = _replace(path)
        reports = [one for one in read_salvages(path) if one.folder == begun or not one.is_finished]
        for report in reports:
            _carry_the_rest(report, path)
        return reports


def salvage_file(file: Path, path: Path) -> Salvage:
    """Merge what can be read of another damaged file, such as a backup, into the store at `path`."""
    _refuse_other_kinds(file)
    with explained(file), _rebuilding(file) as rebuilder, closing(connect(path)) as db:
        report, merger = _new_report(rebuilder, file), Merger(rebuilder.db, db, path)
        for night_id in rebuilder.night_ids:
            need_room(path)
            _carry(rebuilder, merger, report, night_id, ecg=True)
        merger.merge_subjects()
    return report


def _set_aside(path: Path) -> None:
    """Move the store and its log into a folder whose presence keeps every other program out."""
    pending = path.with_name(SETTING_ASIDE)
    if (pending / path.name).exists():
        return
    _refuse_other_kinds(path)
    pending.mkdir(mode=0o700, exist_ok=True)
    if not path.exists():  # It was deleted after an earlier attempt was cut off.
        path.touch(mode=0o600)
    with ExitStack() as moving:
        if not log_path(pending / path.name).exists() and log_path(path).exists() and os.name != "nt":
            # Wait for a commit that is under way. SQLite writes nothing on closing a file that has moved.
            db = moving.enter_context(closing(sqlite3.connect(path, BUSY_TIMEOUT_S, isolation_level=None)))
            with suppress(sqlite3.DatabaseError, UnicodeError):
                db.execute("BEGIN IMMEDIATE")
        if log_path(path).exists() and log_path(path).stat().st_size:
            log_path(path).rename(log_path(pending / path.name))
        path.rename(pending / path.name)


def _refuse_other_kinds(path: Path) -> None:
    """Refuse a damaged file whose header shows that it is a newer store, or another program's database."""
    with suppress(OSError, struct.error), path.open("rb") as file:
        magic, version, application = _HEADER.unpack(file.read(_HEADER.size))
        if magic == b"SQLite format 3\0" and version <= MAX_VERSION:
            refuse_other_kinds(path, version, application, is_empty=not (version or application))


def _replace(path: Path) -> Path:
    """Make a new store with the subjects and any open nights, and return the damaged file's final folder."""
    pending = path.with_name(SETTING_ASIDE)
    new = pending / "new" / path.name
    shutil.rmtree(new.parent, ignore_errors=True)
    with _rebuilding(pending / path.name) as rebuilder, closing(connect(new)) as db:
        report, merger = _new_report(rebuilder, pending), Merger(rebuilder.db, db, new)
        merger.merge_subjects()
        for night_id in rebuilder.open_ids():
            _carry(rebuilder, merger, report, night_id, ecg=True)
        db.execute("DELETE FROM sqlite_sequence")  # No new night may take the id of one that waits.
        db.execute("INSERT INTO sqlite_sequence VALUES ('nights', ?)", [rebuilder.last_id])
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # Unlike closing, this fails aloud on a full disk.
    report.save()
    for ending in ("-wal", "-shm"):
        path.with_name(path.name + ending).unlink(missing_ok=True)
    new.replace(path)
    new.parent.rmdir()
    names = (f"{FOLDER_PREFIX}{date.today()}-{number}" for number in count(1))
    return pending.rename(next(folder for folder in map(path.with_name, names) if not folder.exists()))


def _carry_the_rest(report: Salvage, path: Path) -> None:
    """Carry over the nights that wait, latest first, beside any monitor and for as long as there is room.

    If there may not be room for everything, the ECG goes last.
    """
    file = report.folder / path.name
    if report.is_finished or not file.exists():
        return
    with (
        suppress(StoreUnavailableError),
        explained(path),
        _rebuilding(file) as rebuilder,
        closing(connect(path)) as db,
    ):
        is_roomy, merger = free_bytes(path) > file.stat().st_size, Merger(rebuilder.db, db, path)
        for night_id in report.waiting[::-1]:
            need_room(path)
            _carry(rebuilder, merger, report, night_id, ecg=is_roomy)
        merger = Merger(rebuilder.db, db, path)
        for night_id in sorted(report.waiting_ecg, reverse=True):
            need_room(path)
            if stored_nights(db, "id = ?", night_id):  # It may have been deleted since.
                rebuilder.load(night_id)
                merger.merge_night(night_id, ecg=True)
            report.waiting_ecg.remove(night_id)
    report.save()


def _carry(rebuilder: Rebuilder, merger: Merger, report: Salvage, night_id: int, *, ecg: bool) -> None:
    """Carry over one night, and note in `report` what came of it."""
    try:
        code = rebuilder.load(night_id)
    except ValueError:
        code = GONE
    else:
        merger.merge_night(night_id, ecg=ecg)
        if not ecg:
            report.waiting_ecg.append(night_id)
    if code:
        (night,) = stored_nights(rebuilder.db, "id = ?", night_id)
        report.losses.append(Loss(night_id, night.row["subject"], night.row["date"], code))
    else:
        report.whole.append(night_id)
    report.waiting.remove(night_id)


def _new_report(rebuilder: Rebuilder, folder: Path) -> Salvage:
    return Salvage(
        folder,
        waiting=list(rebuilder.night_ids),
        lost_tables=sorted(rebuilder.lost_tables),
        had_broken_log=rebuilder.tables.has_broken_log,
    )


@contextmanager
def _rebuilding(file: Path) -> Iterator[Rebuilder]:
    with ExitStack() as stack:
        yield Rebuilder(Tables(Pages(file, stack)), stack.enter_context(closing(scratch_store())), file)
