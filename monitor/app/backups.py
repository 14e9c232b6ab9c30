"""Back up, restore and salvage the store, and gather what the user should know of its state."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from monitor.config import StoreSettings
from monitor.errors import InputError, MonitorError, UnconfirmedError
from monitor.formats.files import staged
from monitor.formats.recording import counted
from monitor.store import backups, list_entries, rotation
from monitor.store.damage import salvaging
from monitor.store.damage.reports import Salvage, read_salvages
from monitor.store.database import DamagedError, check, store_path
from monitor.store.merging import Merged


class Written(NamedTuple):
    """What a new backup holds."""

    nights: int
    subjects: int
    size_bytes: int


class News(NamedTuple):
    """A salvage, and the newest backup that holds each of its lost nights whole."""

    salvage: Salvage
    holders: dict[int, Path]  # By night id.
    backup: Path | None  # The newest from before the salvage.


def back_up(settings: StoreSettings, file: Path, *, ecg: bool = True, force: bool = False) -> Written:
    """Write a checked copy of all that is stored to `file`, even during a recording.

    An existing file is replaced only by a finished copy, and without `force` only if that loses nothing.
    """
    path = store_path(settings)
    if backups.is_part_of_store(file, path):
        raise InputError(f"{file} is the store itself. Give the backup another name.")
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not a regular file. Give the name of a file.")
    stored = backups.holdings(path, is_backup=False)
    if not stored.subjects:
        raise InputError(f"there is nothing to back up in {path}. Check the data folder.")
    if file.exists() and file.stat().st_size and not force:
        _refuse_to_lose(file, stored, ecg=ecg)
    check(path)
    with staged(file) as draft:
        backups.write_copy(path, draft, ecg=ecg)
        written = backups.holdings(draft, is_backup=True)
    return Written(len(written.nights), written.subjects, file.stat().st_size)


def _refuse_to_lose(file: Path, stored: backups.Holdings, *, ecg: bool) -> None:
    """Raise `UnconfirmedError` unless `file` is a backup, all of whose nights the new one will hold."""
    try:
        held = backups.holdings(file.absolute(), is_backup=True)
    except MonitorError:
        raise UnconfirmedError(f"{file} exists, and is not a backup that can be read.") from None
    if gone := (held.nights.keys() - stored.nights.keys()) | (held.whole - stored.whole):
        raise UnconfirmedError(f"{file} holds {counted(len(gone), 'night')} that the store no longer has.")
    if held.with_ecg and not ecg:
        raise UnconfirmedError(f"{file} holds ECG, which the new backup would not.")


def restore(settings: StoreSettings, file: Path) -> Merged:
    """Merge a backup into the store, and return what that did."""
    file = _backup_to_read(settings, file)
    try:
        check(file)
    except DamagedError:
        raise InputError(
            f"{file} is damaged, or is not a backup. To take what can be read of it, add --salvage."
        ) from None
    merged = backups.restore(file, store_path(settings))
    if merged.added or merged.mended or merged.gained_notes or merged.details:
        dismiss_news(settings, if_mended=True)
    return merged


def salvage(settings: StoreSettings) -> list[News]:
    """Check the store. If it is damaged, set it aside and carry over what can be read to a new one."""
    return [_news_of(settings, report) for report in salvaging.salvage(store_path(settings))]


def salvage_file(settings: StoreSettings, file: Path) -> News:
    """Merge what can be read of a damaged backup into the store."""
    report = salvaging.salvage_file(_backup_to_read(settings, file), store_path(settings))
    if not (report.whole or report.losses):
        raise InputError(f"no night can be read in {file}. Try another backup.")
    return News(report, {}, None)


def _backup_to_read(settings: StoreSettings, file: Path) -> Path:
    if not file.is_file():
        raise InputError(f"there is no file {file}. Check the path.")
    if backups.is_part_of_store(file, store_path(settings)):
        raise InputError(f"{file} is the store itself. Give a backup, or --salvage alone.")
    return file.absolute()


def recent_news(settings: StoreSettings) -> list[News]:
    """Return the salvages that the user should still be told of."""
    return [_news_of(settings, report) for report in read_salvages(store_path(settings)) if report.is_news]


def dismiss_news(settings: StoreSettings, *, if_mended: bool = False) -> None:
    """Stop telling of finished salvages. With `if_mended`, only of those whose nights are all whole again."""
    stored = backups.holdings(store_path(settings), is_backup=False)
    whole_ids = {stored.nights[night] for night in stored.whole}
    for report in read_salvages(store_path(settings)):
        is_mended = all(loss.night_id in whole_ids for loss in report.losses)
        if report.is_news and report.is_finished and (is_mended or not if_mended):
            report.is_dismissed = True
            report.save()


def _news_of(settings: StoreSettings, report: Salvage) -> News:
    holders: dict[int, Path] = {}
    before = [
        file
        for file in rotation.list_backups(settings)
        if not report.lost_nothing and file.stat().st_mtime <= report.at_unix_s
    ]
    for file in before:
        if all(loss.night_id in holders for loss in report.losses):
            break
        with suppress(MonitorError):
            held = backups.holdings(file, is_backup=True)
            holders = {held.nights[night]: file for night in held.whole} | holders
    return News(report, holders, next(iter(before), None))


def folders_with_copies(settings: StoreSettings) -> list[Path]:
    """Return the folders of the daily backups and of damaged stores, where a deleted night may remain."""
    aside = [report.folder for report in read_salvages(store_path(settings))]
    return [rotation.backup_folder(settings), *aside] if rotation.list_backups(settings) else aside


def keep_up(settings: StoreSettings, today: date) -> None:
    """Check the store, salvage it if need be, and make today's rotating backup unless there is one."""
    path = store_path(settings)
    salvaging.salvage(path)
    is_due = settings.keep_backups and rotation.newest_date(settings, today) != today
    if is_due and backups.holdings(path, is_backup=False).subjects:
        rotation.rotate(settings, today)


def is_upkeep_due(settings: StoreSettings, today: date, done_on: date | None) -> bool:
    """Tell whether to call `keep_up`, which last ran on `done_on`. A night under way delays it by a day."""
    try:
        entries = list_entries(settings)
    except DamagedError:
        return True
    if done_on is None:
        return store_path(settings).exists()
    days = abs((today - done_on).days)
    if any(entry.state == "recording" for entry in entries):
        return days > 1
    return days > 0 or rotation.is_folder_back(settings)
