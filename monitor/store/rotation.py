"""Keep a few daily backups without the ECG. The oldest is brought up to date, which writes very little."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import count
from pathlib import Path

from monitor.config import StoreSettings
from monitor.errors import MonitorError, StoreError
from monitor.formats.files import staged
from monitor.remedies import Message
from monitor.store.backups import holdings, write_copy
from monitor.store.damage.reports import read_salvages
from monitor.store.database import DamagedError, check, explained, store_path
from monitor.store.recorder_lock import taking_turns

_DAILY, _KEPT, _DATES = "nights-", "before-loss-", "????-??-??"
_DRAFT = "unfinished.sqlite"
_STATE_FILE = "backups.json"


@dataclass
class RotationState:
    """What the rotation remembers, in a file beside the store."""

    problem: str = ""  # Why the last backup failed, if it did.
    lacks_folder: bool = False
    # The folders of the salvages that came before the last backup.
    salvages: list[str] = field(default_factory=list)
    other_disk: str = ""  # The folder of the last backup, if that was on another disk than the store.


def read_state(settings: StoreSettings) -> RotationState:
    with suppress(OSError, ValueError, TypeError):
        return RotationState(**json.loads(store_path(settings).with_name(_STATE_FILE).read_bytes()))
    return RotationState()


def backup_folder(settings: StoreSettings) -> Path:
    if settings.backup_dir:
        return Path(settings.backup_dir).expanduser().absolute()
    return store_path(settings).with_name("backups")


def list_backups(settings: StoreSettings) -> list[Path]:
    """Return the daily backups and those that were kept from before a loss, newest first."""
    folder = backup_folder(settings)
    with suppress(OSError):
        found = [*folder.glob(f"{_DAILY}{_DATES}.sqlite"), *folder.glob(f"{_KEPT}{_DATES}*.sqlite")]
        return sorted(found, key=_date_of, reverse=True)
    return []


def newest_date(settings: StoreSettings, today: date) -> date | None:
    """Return the date of the newest daily backup. One that a wrong clock put after `today` is passed over."""
    with suppress(ValueError):
        return max(day for day in map(date.fromisoformat, map(_date_of, _dailies(settings))) if day <= today)
    return None


def is_folder_back(settings: StoreSettings) -> bool:
    """Tell whether the last backup failed for want of its folder, which is there now."""
    state = read_state(settings)
    return bool(settings.keep_backups) and state.lacks_folder and _has_folder(settings, state)


def _has_folder(settings: StoreSettings, state: RotationState) -> bool:
    """Tell whether the backups' folder exists, and is not just the place where its disk was once mounted."""
    folder = backup_folder(settings)
    return folder.is_dir() and (
        state.other_disk != str(folder) or folder.stat().st_dev != store_path(settings).stat().st_dev
    )


def rotate(settings: StoreSettings, today: date) -> None:
    """Make today's backup of a store that has just been checked. A failure is noted in the state."""
    path, state = store_path(settings), read_state(settings)
    try:
        with explained(backup_folder(settings)), taking_turns(path.with_name("backups.lock")):
            _rotate(settings, today, state)
        state.problem = ""
    except MonitorError as error:
        state.problem = Message.of(error).cause
    if state != read_state(settings):
        with staged(path.with_name(_STATE_FILE)) as draft:
            draft.write_text(json.dumps(asdict(state)), encoding="ascii")


def _rotate(settings: StoreSettings, today: date, state: RotationState) -> None:
    path, folder = store_path(settings), backup_folder(settings)
    if not settings.backup_dir:
        folder.mkdir(mode=0o700, exist_ok=True)
    state.lacks_folder = not _has_folder(settings, state)
    if state.lacks_folder:
        raise StoreError(f"the folder {folder}, or its disk, is missing. Mount the disk, or make the folder.")
    state.other_disk = str(folder) if folder.stat().st_dev != path.stat().st_dev else ""
    salvages = [
        report.folder.name
        for report in read_salvages(path)
        if not report.lost_nothing or not report.is_finished
    ]
    _keep_from_before_loss(settings, after_salvage=bool(set(salvages) - set(state.salvages)))
    state.salvages = salvages
    draft, dailies = folder / _DRAFT, _dailies(settings)
    # The only backup there is stays whole until the new one is, even if just one is to be kept.
    if not draft.exists() and len(dailies) >= max(settings.keep_backups, 2):
        dailies[-1].rename(draft)
    try:
        write_copy(path, draft, ecg=False)
    except DamagedError:  # The old backup may be the damaged one, so try once from nothing.
        draft.unlink()
        write_copy(path, draft, ecg=False)
    newest = draft.replace(folder / f"{_DAILY}{today}.sqlite")
    for old in [one for one in _dailies(settings) if one != newest][settings.keep_backups - 1 :]:
        old.unlink()


def _keep_from_before_loss(settings: StoreSettings, *, after_salvage: bool) -> None:
    """Take the newest sound backup out of the rotation, after a salvage or if most of its nights are gone."""
    stored = holdings(store_path(settings), is_backup=False).nights.keys()
    for file in _dailies(settings):
        with suppress(DamagedError):
            held = holdings(file, is_backup=True).nights.keys()
            if after_salvage or len(held - stored) > len(held) / 2:
                check(file)
                names = (f"{_KEPT}{_date_of(file)}-{number}.sqlite" for number in count(1))
                file.rename(next(kept for kept in map(file.with_name, names) if not kept.exists()))
            return


def _dailies(settings: StoreSettings) -> list[Path]:
    return [file for file in list_backups(settings) if file.name.startswith(_DAILY)]


def _date_of(file: Path) -> str:
    return file.name.removeprefix(_DAILY).removeprefix(_KEPT)[: len(_DATES)]
