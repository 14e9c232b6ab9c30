"""The health of links: in words, and as a bell that is a courtesy and not an alarm."""

import re
import time
from collections.abc import Callable, Iterable

from monitor.events import Link, Status, Update

AGAIN_AFTER_S = 300.0
LOW_BATTERY_PCT = 20


def link_counts(link: Link) -> str:
    """What a link has been through, as in `2 reconnects, 130 lost`. Empty where all is whole."""
    counts = {
        "reconnect" + "s" * (link.reconnects != 1): link.reconnects,
        "lost": link.lost,
        "dropped": link.dropped,
        "malformed": link.malformed,
    }
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def battery_words(link: Link) -> str:
    low = " (low)" * has_low_battery(link)
    return "" if link.battery_pct is None else f"battery {link.battery_pct}%{low}"


def has_low_battery(link: Link) -> bool:
    return link.battery_pct is not None and link.battery_pct < LOW_BATTERY_PCT


def gist(link: Link) -> tuple[object, ...]:
    """What makes a link's status news. Its counts and countdowns do not, nor each per cent of its battery."""
    tenths = None if link.battery_pct is None else link.battery_pct // 10
    return link.state, re.sub(r"[\d.,]+", "", link.detail), tenths


def total_link(links: Iterable[Link]) -> Link:
    """The counts of many links added up. One broker's restart reconnects them all, and counts once."""
    reconnects = lost = dropped = malformed = 0
    for link in links:
        reconnects = max(reconnects, link.reconnects)
        lost, dropped, malformed = lost + link.lost, dropped + link.dropped, malformed + link.malformed
    return Link("live", "", reconnects, lost, dropped, malformed)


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
