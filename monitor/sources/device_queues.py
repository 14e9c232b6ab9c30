"""The devices behind one transport: a bounded queue for each, drained in fair turns.

Messages are queued as they came, with their time of arrival, and decoded only when the consumer asks. A busy
consumer therefore delays the data but does not distort its timing.
"""

import asyncio
import contextlib
import functools
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field, replace
from typing import Self

from monitor.config import MqttSettings
from monitor.errors import InputError
from monitor.events import Delivery, Link
from monitor.limits import (
    MAX_DEVICE_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_NAME_LENGTH,
    MAX_TOTAL_BYTES,
    RESERVED_BYTES,
)
from monitor.sources.device import Device, Expectations
from monitor.sources.reconnect import Transport, kept_listening
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

MESSAGE_OVERHEAD_BYTES = 150  # The memory that Python needs to queue a message, beside its bytes.

TURN_BYTES = 64_000  # A device's share of one round.
# A device is also charged this for each second of stream that it gives the engine, as a small message can
# hold a long gap.
BYTES_PER_STREAM_S = 100
ROUND_S = 0.03  # The pause between rounds, for the transport to read and for messages to gather.
LONGEST_ROUND_S = 0.05  # The transport must go on reading, or a broker throws messages away.
# The shorter pause after a round that was cut short, or while a lone device has a backlog.
CATCH_UP_S = 0.002
TICK_S = 0.25
MOST_TICKS_HZ = 1000  # The limit for all devices together. In a larger ward, each is ticked less often.
STALL_S = 1.0  # After a stall this long, the system's buffers are read before any device is called silent.
COUNTS_EVERY_S = 1.0


@dataclass
class _Lane:
    """One device with its queue, and the bytes that it may still have decoded in this round."""

    device: Device
    # Messages with their arrival times, and between them what happened to the connection.
    queue: deque[tuple[bytes, float] | Callable[[], None]] = field(default_factory=deque)
    queued_bytes: int = 0
    allowance: float = 0.0
    overflowing: bool = False

    def reached_s(self, now_s: float) -> float:
        """Return the time up to which messages have been read: the oldest queued one's, or else `now_s`."""
        return next((item[1] for item in self.queue if isinstance(item, tuple)), now_s)


class DeviceQueues:
    """Queues a transport's messages by device, and yields lists of deliveries as an async iterator.

    Cancelling a wait for the next list loses nothing.
    """

    def __init__(
        self, transport: Transport, limits: MqttSettings, expected: Expectations, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._clock = clock
        self._transport = transport
        self.device = transport.device  # Empty if there are many.
        self._limits = limits
        self._expected = expected
        self._lanes: dict[str, _Lane] = {}
        self._busy: dict[str, _Lane] = {}
        self._queued_bytes = 0
        self._connection = Link("connecting")
        self._strangers = Link("live")  # Counts the messages that belong to no device.
        self._note = ""  # The note about the connection itself, from a transport of many devices.
        self._reported: dict[str, tuple[Link, float]] = {}
        self._wake = asyncio.Event()
        self._wake.set()
        self._task: asyncio.Task[None] | None = None
        self._round_s = self._clock.elapsed_s()
        self._next_tick_s = 0.0
        self._was_cut_short = False
        if transport.device:
            self.admit(transport.device, self._round_s)

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """Keep the transport connected in a background task during the `with` block."""
        report = self.connection_changed
        async with kept_listening(self._transport, self, report, self._wake, self._clock) as self._task:
            yield

    # The transport's side.

    def receive(self, device: str, data: bytes, arrived_s: float) -> None:
        """Queue a message for its device, or drop and count it if the queue is full."""
        data = data[: MAX_MESSAGE_BYTES + 1]  # Enough for the decoder to refuse it.
        lane = self._lanes.get(device) or self._consider(device, data, arrived_s)
        if lane is None:
            return
        size = len(data) + MESSAGE_OVERHEAD_BYTES
        limit = MAX_DEVICE_BYTES if self._queued_bytes < MAX_TOTAL_BYTES else RESERVED_BYTES
        if lane.queued_bytes + size > limit:
            lane.device.dropped += 1
            if not lane.overflowing:
                lane.queue.append(functools.partial(lane.device.interrupt, "data dropped"))
            lane.overflowing = True
        else:
            lane.queue.append((data, arrived_s))
            lane.queued_bytes += size
            lane.overflowing = False
            self._queued_bytes += size
        self._busy[device] = lane
        self._wake.set()

    def describe(self, device: str, note: str, battery_pct: int | None) -> None:
        if lane := self._lanes.get(device):
            lane.device.note, lane.device.battery_pct = note, battery_pct
        elif not device:
            self._note = note

    def has_room(self) -> bool:
        return self._queued_bytes < MAX_DEVICE_BYTES // 4

    def _consider(self, name: str, data: bytes, arrived_s: float) -> _Lane | None:
        """Admit a new topic as a device if there is room and it carries ECG or RR, or else return None."""
        strangers = self._strangers
        if len(self._lanes) >= self._limits.max_devices:
            detail = f"ignoring devices past the first {self._limits.max_devices:,}: raise mqtt.max_devices"
            self._strangers = replace(strangers, detail=detail, dropped=strangers.dropped + 1)
        elif not 0 < len(name) <= MAX_NAME_LENGTH:
            detail = f"ignoring a topic of over {MAX_NAME_LENGTH} characters"
            self._strangers = replace(strangers, detail=detail, dropped=strangers.dropped + 1)
        else:
            decoder = self._transport.decoder()
            if chunks := decoder.feed(data) or decoder.flush():
                return None if all(chunk.side_channel for chunk in chunks) else self.admit(name, arrived_s)
            detail = strangers.detail or f"{name}: {decoder.hint or 'an empty message'}"
            self._strangers = replace(strangers, detail=detail, malformed=strangers.malformed + 1)
        return None

    def admit(self, name: str, arrived_s: float) -> _Lane:
        """Start following a device, which counts as last heard at `arrived_s`."""
        self._lanes[name] = _Lane(Device(self._transport.decoder(), self._expected, arrived_s))
        return self._lanes[name]

    def connection_changed(self, connection: Link) -> None:
        """Record the connection's new state, and queue the change for each device behind its messages."""
        for name, lane in self._lanes.items():
            if connection.state == "live":
                lane.queue.append(
                    functools.partial(
                        lane.device.reconnect, self._transport.decoder(), self._clock.elapsed_s()
                    )
                )
            elif self._connection.state == "live":
                lane.queue.append(functools.partial(lane.device.interrupt, "link down"))
            self._busy[name] = lane
        self._connection, self._next_tick_s = connection, 0.0
        self._wake.set()

    # The consumer's side.

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> list[Delivery]:
        while True:
            is_behind = self._transport.device and any(lane.allowance <= 0 for lane in self._busy.values())
            await self._clock.sleep(CATCH_UP_S if is_behind or self._was_cut_short else ROUND_S)
            if not self._busy:
                with contextlib.suppress(TimeoutError):
                    async with self._clock.timeout(TICK_S):
                        await self._wake.wait()
            if self._clock.elapsed_s() - self._round_s > STALL_S:
                await self._clock.sleep(TICK_S)
            self._wake.clear()
            if self._task is not None and self._task.done():
                self._task.result()
            if deliveries := self.take_round():
                return deliveries

    def finish(self) -> list[Delivery]:
        """End every device's stream, and return all that is queued or held back, with the final counts."""
        self._round_s = self._clock.elapsed_s()
        deliveries = []
        for name, lane in self._lanes.items():
            lane.allowance = float("inf")
            self._drain(lane)
            lane.device.finish()
            link = lane.device.link(self._connection, self._round_s)
            deliveries += self._blocks(name, lane) + self._report(name, link, at_once=True)
        return deliveries

    def take_round(self) -> list[Delivery]:
        """Give each device with queued messages one turn, and return the deliveries. It never waits."""
        self._round_s = self._clock.elapsed_s()
        deliveries: list[Delivery] = []
        self._was_cut_short = False
        for name, lane in list(self._busy.items()):
            if deliveries and self._clock.elapsed_s() - self._round_s > LONGEST_ROUND_S:
                self._was_cut_short = True  # The remaining devices go first in the next round.
                break
            lane.allowance = min(lane.allowance + TURN_BYTES, TURN_BYTES)
            self._drain(self._busy.pop(name))
            if lane.queue:
                self._busy[name] = lane
            if name not in self._reported or self._reported[name][0].state != "live":
                link = lane.device.link(self._connection, lane.reached_s(self._round_s))
                deliveries += self._report(name, link)
            deliveries += self._blocks(name, lane)
        if self._round_s >= self._next_tick_s:
            self._next_tick_s = self._round_s + max(TICK_S, len(self._lanes) / MOST_TICKS_HZ)
            deliveries += self._tick()
        return deliveries

    def _drain(self, lane: _Lane) -> None:
        """Feed queued items to the lane's device until the queue or the lane's allowance runs out."""
        while lane.queue and lane.allowance > 0:
            item = lane.queue.popleft()
            if not isinstance(item, tuple):
                item()
                continue
            size, position_s = len(item[0]) + MESSAGE_OVERHEAD_BYTES, lane.device.position_s
            lane.queued_bytes -= size
            self._queued_bytes -= size
            lane.device.receive(*item)
            lane.allowance -= size + (lane.device.position_s - position_s) * BYTES_PER_STREAM_S

    def _tick(self) -> list[Delivery]:
        """Advance each idle device's clock, and return the resulting gaps and changes of link state.

        In a ward, a device that has long been silent is retired. A lone device's setup error raises
        `InputError`.
        """
        deliveries = []
        if not self._transport.device:
            own = self._connection
            link = replace(self._strangers, state=own.state, reconnects=own.reconnects)
            deliveries += self._report("", replace(link, detail=own.detail or link.detail or self._note))
        for name, lane in list(self._lanes.items()):
            time_s = lane.reached_s(self._round_s)
            if not lane.queue:
                lane.device.tick(time_s)
                deliveries += self._blocks(name, lane)
            link = lane.device.link(self._connection, time_s)
            if self._transport.device:
                if mistake := lane.device.mistake(time_s):
                    likelier = f"{lane.device.note}. Failing that, " if lane.device.note else ""
                    raise InputError(f"{name}: {likelier}{mistake}.")
            elif not lane.queue and time_s - lane.device.heard_s > self._limits.retire_after_min * 60:
                deliveries += self._retire(name, lane, link)
                continue
            deliveries += self._report(name, link)
        return deliveries

    def _retire(self, name: str, lane: _Lane, link: Link) -> list[Delivery]:
        """Forget a long-silent device, and return its last blocks and an "ended" link state."""
        lane.device.finish()
        ended = replace(link, state="ended", detail="retired after a long silence")
        deliveries = self._blocks(name, lane) + self._report(name, ended)
        del self._lanes[name], self._reported[name]
        return deliveries

    def _blocks(self, name: str, lane: _Lane) -> list[Delivery]:
        """Return the device's new blocks as deliveries, with arrival times on the monotonic clock."""
        blocks = lane.device.take()
        offset_s = self._clock.monotonic_s() - self._clock.elapsed_s() if blocks else 0.0
        return [Delivery(name, block, arrived_s + offset_s) for block, arrived_s in blocks]

    def _report(self, name: str, link: Link, at_once: bool = False) -> list[Delivery]:
        """Return a delivery of `link` if it has changed since the last report, or else an empty list.

        A change that leaves its state the same is reported at most every `COUNTS_EVERY_S`, unless `at_once`.
        """
        last, last_s = self._reported.get(name, (None, 0.0))
        can_wait = not at_once and self._round_s - last_s < COUNTS_EVERY_S
        if link == last or (can_wait and last is not None and link.state == last.state):
            return []
        self._reported[name] = (link, self._round_s)
        return [Delivery(name, link, self._clock.monotonic_s())]
