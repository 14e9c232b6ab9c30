"""Keep a report of each salvage in the folder of the file that it set aside."""

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from monitor.formats.files import staged
from monitor.limits import DAY_S

FOLDER_PREFIX = "damaged-"
SHOWN_FOR_S = 14 * DAY_S
GONE = "gone"  # The code of a night of which nothing could be carried over.
_FILE_NAME = "report.json"


@dataclass(frozen=True)
class Loss:
    """A night that was not carried over whole."""

    night_id: int
    subject: str
    date: str
    code: str  # That of its caution, or `GONE`.


@dataclass
class Salvage:
    """What was carried over from a damaged store, which is kept in `folder`."""

    folder: Path
    at_unix_s: float = field(default_factory=time.time)
    whole: list[int] = field(default_factory=list)  # This and the next two are ids in the damaged store.
    waiting: list[int] = field(default_factory=list)  # Still to be carried over.
    waiting_ecg: list[int] = field(default_factory=list)  # Carried over, but there was no room for the ECG.
    losses: list[Loss] = field(default_factory=list)
    lost_tables: list[str] = field(default_factory=list)  # These may have lost rows of any night or subject.
    had_broken_log: bool = False
    is_dismissed: bool = False

    @property
    def is_finished(self) -> bool:
        return not (self.waiting or self.waiting_ecg)

    @property
    def lost_nothing(self) -> bool:
        return not (self.losses or self.lost_tables or self.had_broken_log)

    @property
    def is_news(self) -> bool:
        """Whether the user should still be told of it."""
        return not self.is_finished or not (self.is_dismissed or time.time() - self.at_unix_s > SHOWN_FOR_S)

    def save(self) -> None:
        with staged(self.folder / _FILE_NAME) as draft, draft.open("w", encoding="ascii") as file:
            json.dump(asdict(self) | {"folder": None}, file)
            file.flush()
            os.fsync(file.fileno())


def read_salvages(store: Path) -> list[Salvage]:
    """Return the reports of the salvages whose folders are still beside the store, oldest first."""
    found = []
    for path in sorted(store.parent.glob(f"{FOLDER_PREFIX}*/{_FILE_NAME}")):
        with suppress(OSError, ValueError, TypeError, KeyError):
            fields = json.loads(path.read_text(encoding="ascii"))
            losses = [Loss(**loss) for loss in fields["losses"]]
            found.append(Salvage(**fields | {"folder": path.parent, "losses": losses}))
    return found
