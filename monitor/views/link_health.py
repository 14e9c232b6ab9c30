"""The health of links: in words, when it is news, and as a bell that is a courtesy and not an alarm."""

import re
import time
from collections.abc import Callable

from monitor.events import Json, Link, Status, Update
from monitor.formats.recording import counted

AGAIN_AFTER_S = 300.0
LOW_BATTERY_PCT = 20


def counts_of(*links: Link) -> dict[str, int]:
    """What links have been through, added up. One broker's restart reconnects them all, and counts once."""
    sums = {name: sum(getattr(link, name) for link in links) for name in ("lost", "dropped", "malformed")}
    return sums | {"reconnects": max((link.reconnects for link in links), default=0)}


def link_counts(*links: Link) -> str:
    """As in `130 readings lost, 1 reconnect`. Empty where all is whole."""
    counts = counts_of(*links)
    words = {
        "lost": f"{counted(counts['lost'], 'reading')} lost",
        "reconnects": counted(counts["reconnects"], "reconnect"),
    }
    return ", ".join(words.get(name, f"{n:,} {name}") for name, n in counts.items() if n)


def link_words(link: Link) -> str:
    details = ", ".join(filter(None, [link.detail, battery_words(link), link_counts(link)]))
    return link.state + (f" ({details})" if details else "")


def battery_words(link: Link) -> str:
    low = " (low)" * has_low_battery(link)
    return "" if link.battery_pct is None else f"battery {link.battery_pct}%{low}"


def has_low_battery(link: Link) -> bool:
    return link.battery_pct is not None and link.battery_pct < LOW_BATTERY_PCT


def gist(link: Link | None) -> tuple[object, ...]:
    """What makes a link's status news. Its counts and countdowns do not, nor each per cent of its battery."""
    if link is None:
        return ()
    tenths = None if link.battery_pct is None else link.battery_pct // 10
    return link.state, without_figures(link.detail), tenths


def without_figures(words: str) -> str:
    return re.sub(r"[\d.,]+", "", words)


class StatusFilter:
    """Passes a device's status when it is news, and otherwise every `every_s`."""

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._last: dict[str, tuple[object, float, float]] = {}  # What, when, and the worst lag since.

    def due(self, device: str, status: Status) -> Json | None:
        news = gist(status.link), gist(status.oximeter), status.fault, status.warning
        now_s = time.monotonic()
        reported, reported_s, lag_s = self._last.pop(device, (None, 0.0, 0.0))
        lag_s = max(lag_s, status.lag_s)
        if news == reported and now_s - reported_s < self._every_s:
            self._last[device] = (reported, reported_s, lag_s)
            return None
        if status.link.state != "ended":
            self._last[device] = (news, now_s, 0.0)
        return status.as_json() | {"lag_s": round(lag_s, 3)}


class Bell:
    """A sink that rings once a device has had no usable signal for `patience_s`, then every five minutes."""

    def __init__(self, ring: Callable[[], object], patience_s: float) -> None:
        self._ring = ring
        self._patience_s = patience_s
        self._due_s: dict[str, float] = {}

    def publish(self, device: str, updates: list[Update]) -> None:
        now_s = time.monotonic()
        for update in updates:
            if not isinstance(update, Status):
                continue
            if update.link.state == "ended" or not update.trouble:
                self._due_s.pop(device, None)
            elif now_s >= self._due_s.setdefault(device, now_s + self._patience_s):
                self._due_s[device] = now_s + AGAIN_AFTER_S
                self._ring()
