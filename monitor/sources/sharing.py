"""Share one connection's devices among several processes, each with a bounded queue of raw messages."""

import asyncio
import threading
import zlib
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import TypeAlias

from monitor.events import Link
from monitor.limits import MAX_MESSAGE_BYTES, MAX_TOTAL_BYTES
from monitor.sources.device import Expectations
from monitor.sources.device_queues import MESSAGE_OVERHEAD_BYTES
from monitor.sources.reconnect import Transport, kept_listening

# A device, its message and the time of arrival, or else the new state of the connection.
Item: TypeAlias = tuple[str, bytes, float] | Link


class Share:
    """What waits for one process. Past `most_bytes` the oldest is dropped. Any thread may use it."""

    def __init__(self, most_bytes: int) -> None:
        self.dropped = 0  # Messages.
        self._most_bytes = most_bytes
        self._lock = threading.Lock()
        self._items: deque[Item] = deque()
        self._bytes = 0
        self._before = Link("connecting")  # The state of the connection before the first item.

    @property
    def has_messages(self) -> bool:
        with self._lock:
            return not all(isinstance(item, Link) for item in self._items)

    def put(self, item: Item) -> None:
        with self._lock:
            self._items.append(item)
            self._bytes += _size(item)
            while self._bytes > self._most_bytes:
                oldest = self._items.popleft()
                self._bytes -= _size(oldest)
                if isinstance(oldest, Link):
                    self._before = oldest
                else:
                    self.dropped += 1

    def take(self) -> list[Item]:
        """Remove and return all that waits, after the state that the connection had before it."""
        with self._lock:
            items = [self._before, *self._items]
            self._before = next(item for item in reversed(items) if isinstance(item, Link))
            self._items, self._bytes = deque(), 0
        return items


def _size(item: Item) -> int:
    return MESSAGE_OVERHEAD_BYTES + (0 if isinstance(item, Link) else len(item[0]) + len(item[1]))


class Router:
    """Receives the messages of a transport of many devices, and puts each in its device's `Share`."""

    def __init__(self, transport: Transport, expected: Expectations, count: int) -> None:
        self.device = transport.device
        self.expected = expected
        self.shares = [Share(MAX_TOTAL_BYTES // count) for _ in range(count)]
        self._transport = transport
        self._connection = Link("connecting")
        self._note = ""
        self._task: asyncio.Task[None] | None = None
        self._has_changed = asyncio.Event()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """Keep the transport connected in a background task during the `with` block."""
        report = self._connection_changed
        async with kept_listening(self._transport, self, report, self._has_changed) as self._task:
            yield

    async def wait(self, timeout_s: float) -> None:
        """Wait for the connection's state to change. Raises `InputError` if retrying cannot connect."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._has_changed.wait()
        self._has_changed.clear()
        if self._task and self._task.done():
            self._task.result()

    def share_of(self, device: str) -> int:
        """Return the index of a device's share. It is the same in every run with as many shares."""
        return zlib.crc32(device.encode()) % len(self.shares)

    def link(self, strangers: list[Link]) -> Link:
        """Return the connection's state, with what each process has counted of messages from no device."""
        details = [self._connection.detail, *(link.detail for link in strangers), self._note]
        return replace(
            self._connection,
            detail=next(filter(None, details), ""),
            dropped=sum(share.dropped for share in self.shares) + sum(link.dropped for link in strangers),
            malformed=sum(link.malformed for link in strangers),
        )

    def receive(self, device: str, data: bytes, arrived_s: float) -> None:
        data = data[: MAX_MESSAGE_BYTES + 1]  # Enough for the decoder to refuse it.
        self.shares[self.share_of(device)].put((device, data, arrived_s))

    def describe(self, device: str, note: str, battery_pct: int | None) -> None:
        self._note = note

    def has_room(self) -> bool:
        return True  # One slow process must not hold up the others' devices.

    def _connection_changed(self, connection: Link) -> None:
        self._connection = connection
        self._has_changed.set()
        for share in self.shares:
            share.put(connection)
