"""Check the store for a recorder, and salvage it if it is damaged, on a thread of its own."""

import math
import threading
import time
from contextlib import suppress
from pathlib import Path

from monitor.errors import MonitorError
from monitor.store.damage.salvaging import salvage
from monitor.store.database import is_small

# The first commit waits so long for the check of a small store, which is then set aside before it is written.
FIRST_WAIT_S = 2.0
# A large store's check begins this late. Beside it, a ward takes longer to resume its nights.
LARGE_DELAY_S = 30.0
RETRY_S, MAX_RETRY_S = 30.0, 900.0  # The time between the checks that failed commits ask for, which doubles.
FINISH_S = 60.0  # A monitor that is stopped waits so long for a salvage, which the next start would finish.
NEWS_FOR_S = 12 * 3600.0
_UNDER_WAY = "The store is damaged. Its nights are being carried over to a new one."


class Rescuer:
    """Runs `salvage` when a recorder starts, and again when its commits fail."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread: threading.Thread | None = None
        self._wait_until_s = self._retry_at_s = 0.0
        self._retry_s = RETRY_S
        self._is_due = threading.Event()  # Once it is set, no check is put off.
        self._is_needed = False  # Damage has been met, which may leave a night waiting in memory.
        self._news, self._news_until_s = "", 0.0

    @property
    def warning(self) -> str | None:
        """What the user should know of a salvage that is under way, has failed or has just ended."""
        return self._news if time.monotonic() < self._news_until_s else None

    def start(self) -> None:
        delay_s = 0.0
        with suppress(OSError):
            if is_small(self._path):
                self._wait_until_s = time.monotonic() + FIRST_WAIT_S
            else:
                delay_s = LARGE_DELAY_S
        self._thread = threading.Thread(target=self._run, args=[delay_s], name="rescuer", daemon=True)
        self._thread.start()

    def suspect(self, *, is_damage: bool) -> str | None:
        """Check the store after a failed commit, unless that was just done. For damage, return a warning."""
        self._is_needed = True
        self._is_due.set()
        if time.monotonic() >= self._retry_at_s and not (self._thread and self._thread.is_alive()):
            self._retry_at_s, self._news_until_s = time.monotonic() + self._retry_s, 0.0
            self._retry_s = min(2 * self._retry_s, MAX_RETRY_S)
            self.start()
        return (self.warning or _UNDER_WAY) if is_damage else None

    def wait_briefly(self) -> None:
        """Wait for a check that has only just begun."""
        if self._thread:
            self._thread.join(max(0.0, self._wait_until_s - time.monotonic()))

    def finish(self) -> bool:
        """Wait for any salvage, but not for a mere check, and tell whether there was one."""
        if self._thread and self._is_needed:
            self._thread.join(FINISH_S)
        return self._is_needed

    def _run(self, delay_s: float) -> None:
        self._is_due.wait(delay_s)
        try:
            reports = salvage(self._path, self._found)
        except MonitorError as error:
            if self._is_needed:
                self._tell(f"The store is damaged, and could not be replaced: {error}", NEWS_FOR_S)
            return
        if reports:
            is_whole = all(report.lost_nothing and report.is_finished for report in reports)
            outcome = (
                "Nothing was lost." if is_whole else "The page and apnea-monitor nights say what is missing."
            )
            self._tell(f"A damaged store was set aside, and a new one is in use. {outcome}", NEWS_FOR_S)

    def _found(self) -> None:
        self._is_needed = True
        self._tell(_UNDER_WAY, math.inf)

    def _tell(self, news: str, for_s: float) -> None:
        self._news, self._news_until_s = news, time.monotonic() + for_s
