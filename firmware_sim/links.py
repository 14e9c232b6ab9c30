"""The interface of a simulated link, and the loops that send messages over one."""

import heapq
import time
from collections.abc import Iterable, Iterator
from typing import Protocol

from firmware_sim.faults import Message

POLL_S = 0.01
MIN_SLEEP_S = 0.005


class Link(Protocol):
    @property
    def addresses(self) -> list[str]:
        """The addresses to give to `apnea-monitor watch`."""

    def is_heard(self) -> bool:
        """Tell whether anything is listening, as far as the link can know."""

    def send(self, device: int, data: bytes) -> None:
        """Send data from the device with this index. The data is lost if nothing is listening."""

    def unplug(self, device: int) -> None:
        """Disconnect a device until it next sends."""

    def close(self) -> None: ...


def transmit(link: Link, devices: list[Iterator[Message]], speed: float, spread_s: float) -> int:
    """Wait for a listener, send every message when it is due, and return how many there were.

    The devices start one after another, evenly over `spread_s`.
    """

    def spread(device: int) -> Iterator[tuple[float, int, bytes | None]]:
        offset_s = spread_s * device / len(devices)  # Real devices do not all send at the same instant.
        return ((time_s + offset_s, device, data) for time_s, data in devices[device])

    _wait_for_listener(link)
    start_s, count = None, 0
    for time_s, device, data in heapq.merge(*map(spread, range(len(devices))), key=lambda due: due[0]):
        if start_s is None:
            start_s = time.monotonic() - time_s / speed
        if (wait_s := start_s + time_s / speed - time.monotonic()) > 0:
            time.sleep(max(wait_s, MIN_SLEEP_S))
        if data is None:
            link.unplug(device)
        else:
            link.send(device, data)
            count += 1
    return count


def relay(link: Link, lines: Iterable[bytes], devices: int) -> int:
    """Wait for a listener, send each line as it comes, and return how many messages that made."""
    _wait_for_listener(link)
    count = 0
    for line in lines:
        for device in range(devices):
            link.send(device, line)
        count += devices
    return count


def _wait_for_listener(link: Link) -> None:
    while not link.is_heard():
        time.sleep(POLL_S)
