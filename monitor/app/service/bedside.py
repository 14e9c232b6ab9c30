"""Follow one bed while it is being recorded. This only reads what the recorder saves anyway."""

import threading
import time
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

from monitor.app.nights.viewing import Lack, lack_of_ecg
from monitor.config import StoreSettings
from monitor.night.excerpt import Excerpt
from monitor.night.strap_check import CHECKED_S, STALLED_S, Strap, check_strap
from monitor.store import Store
from monitor.store.spans import Outline
from monitor.store.statuses import LastHeard

RECENT_S = 600.0  # The heart rate and the oxygen are shown for this long.
TRACE_S = 15  # Ten seconds to show, and those that have yet to move into sight.


@dataclass(frozen=True)
class NightSoFar:
    """What a bed's screen shows of its open night."""

    recent: Excerpt  # The last ten minutes, with no ECG.
    outline: Outline
    lack: Lack | None


class Trace(NamedTuple):
    """The last seconds of a live night."""

    excerpt: Excerpt | None  # None if the night has not grown since it was last asked for.
    end_s: float
    age_s: float  # The time since the monitor had got as far as `end_s`.


class _Growth(NamedTuple):
    """How long a night was when it was last looked at. The times are on the monotonic clock."""

    end_s: float
    since_s: float  # When it was first seen at that length.
    has_grown: bool
    looked_s: float


class Bedside:
    """Reads live nights for their screens, and remembers when each was seen to grow.

    A link is called silent only after a wait that the user sets, so its status can be older than it looks.
    """

    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._growth: dict[int, _Growth] = {}
        self._lock = threading.Lock()

    def look(self, store: Store, heard: LastHeard, *, is_stopped: bool) -> tuple[Strap, NightSoFar | None]:
        """Return the state of a device's strap, and its night so far if one is open.

        `is_stopped` says that its monitor has ended, has died or hangs.
        """
        if not (heard.opened and heard.opened.night_id):
            return "stopped" if is_stopped else check_strap(heard, None, None), None
        entry = store.entry(heard.opened.night_id)
        end_s = entry.summary.duration_s
        checked = store.excerpt(entry, (end_s - CHECKED_S, end_s), (end_s - CHECKED_S, end_s))
        night = NightSoFar(
            store.excerpt(entry, (end_s - RECENT_S, end_s), (0.0, 0.0)),
            store.outline(entry.id),
            lack_of_ecg(checked, self._settings),
        )
        return "stopped" if is_stopped else check_strap(heard, checked, self._still_s(entry.id, end_s)), night

    def _still_s(self, night_id: int, end_s: float) -> float | None:
        """Note a night's length, and return the time since it was seen to grow.

        For a night that has not been watched until now, that is None until it grows or proves to be stalled.
        """
        now_s = monotonic()
        with self._lock:
            self._growth = {key: one for key, one in self._growth.items() if now_s - one.looked_s < STALLED_S}
            last = self._growth.get(night_id, _Growth(end_s, now_s, False, now_s))
            if end_s > last.end_s:
                last = _Growth(end_s, now_s, True, now_s)
            self._growth[night_id] = last._replace(looked_s=now_s)
        still_s = now_s - last.since_s
        return still_s if last.has_grown or still_s > STALLED_S else None


def latest_trace(store: Store, night_id: int, known_s: float | None) -> Trace:
    """Read the last seconds of a live night, unless it still ends at `known_s`."""
    entry, heard_unix_s = store.progress(night_id)
    end_s = entry.summary.duration_s
    age_s = max(0.0, time.time() - (heard_unix_s or 0.0))
    span_s = max(0.0, end_s // 1 - TRACE_S), end_s
    return Trace(None if end_s == known_s else store.excerpt(entry, span_s, span_s), end_s, age_s)
