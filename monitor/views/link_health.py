"""Describe the health of links, pick out the changes worth reporting, and ring a bell for a lost signal.

The bell is a courtesy, and not an alarm.
"""

import re
import time
from collections.abc import Callable

from monitor.events import Json, Link, Status, Update
from monitor.formats.recording import counted

AGAIN_AFTER_S = 300.0
LOW_BATTERY_PCT = 20


def counts_of(*links: Link) -> dict[str, int]:
    """Return the links' total counts of lost, dropped and malformed data, and their most reconnects.

    Reconnects are not added up, because one restart of a broker reconnects every link.
    """
    sums = {name: sum(getattr(link, name) for link in links) for name in ("lost", "dropped", "malformed")}
    return sums | {"reconnects": max((link.reconnects for link in links), default=0)}


def link_counts(*links: Link) -> str:
    """Describe the links' faults, as in `130 readings lost, 1 reconnect`. The text is empty with none."""
    counts = counts_of(*links)
    words = {
        "lost": f"{counted(counts['lost'], 'reading')} lost",
        "reconnects": counted(counts["reconnects"], "reconnect"),
    }
    return ", ".join(words.get(name, f"{n:,} {name}") for name, n in counts.items() if n)


def link_words(link: Link) -> str:
    """Return a link's state, followed in brackets by any detail, battery level and counts of faults."""
    details = ", ".join(filter(None, [link.detail, battery_words(link), link_counts(link)]))
    return link.state + (f" ({details})" if details else "")


def battery_words(link: Link) -> str:
    """Return words such as `battery 12% (low)`, or an empty string if the device reports no level."""
    if link.battery_pct is None:
        return ""
    low = " (low)" if has_low_battery(link) else ""
    return f"battery {link.battery_pct}%{low}"


def has_low_battery(link: Link) -> bool:
    return link.battery_pct is not None and link.battery_pct < LOW_BATTERY_PCT


def gist(link: Link | None) -> tuple[object, ...]:
    """Return the parts of a link's status in which a change is worth reporting.

    They are its state, its detail without any numbers, and its battery level in steps of 10 %.
    """
    if link is None:
        return ()
    tenths = None if link.battery_pct is None else link.battery_pct // 10
    return link.state, without_figures(link.detail), tenths


def without_figures(words: str) -> str:
    """Remove digits, points and commas, so that messages that differ only in a number compare equal."""
    return re.sub(r"[\d.,]+", "", words)


class StatusFilter:
    """Passes on a device's status when it has changed in a way that matters, or else every `every_s`."""

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        # For each device: the gist of the status last passed on, when that was, and the worst lag since.
        self._last: dict[str, tuple[object, float, float]] = {}

    def due(self, device: str, status: Status) -> Json | None:
        """Return the status as JSON if it is to be reported now, and otherwise None.

        Its `lag_s` is the worst lag since the device's last report.
        """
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
                continue
            due_s = self._due_s.setdefault(device, now_s + self._patience_s)
            if now_s >= due_s:
                self._due_s[device] = now_s + AGAIN_AFTER_S
                self._ring()
