"""Route each delivery to its device's monitor, and each update to every sink."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

from monitor.errors import MonitorError
from monitor.events import Block, Delivery, Link, Opened, Sink, Update
from monitor.live.bed import Bed, OpenNight, Plan

STATUS_EVERY_S = 1.0
MOST_STATUSES_HZ = 400  # In a larger ward, each device's regular status comes less often.
STATUSES_AT_ONCE = 50
TURN_S = 0.05  # The longest that a backlog may keep the links, keys and screen waiting.

Opening = tuple[OpenNight, Opened] | MonitorError


@runtime_checkable
class HoldsBack(Protocol):
    """A source that may have received more than it has delivered."""

    def finish(self) -> list[Delivery]: ...


class Ward:
    """Every device of one source, which is often just one."""

    def __init__(self, plan: Plan, sinks: Sequence[Sink]) -> None:
        self._plan = plan
        self._sinks = sinks
        self._beds: dict[str, Bed] = {}
        self._waiting: deque[Delivery] = deque()
        self._opening: asyncio.Future[dict[str, Opening]] | None = None
        self._opened: dict[str, Opening] = {}  # By device, for its next block.

    async def follow(self, source: AsyncIterable[list[Delivery]]) -> None:
        """Run until the source ends, time is up or the task is cancelled, then close every night."""
        reporting = asyncio.create_task(self._report_regularly())
        try:
            async for deliveries in source:
                self._waiting += deliveries
                if not await self._work_off():
                    return
                if reporting.done():
                    reporting.result()
        except asyncio.CancelledError:
            self._waiting += source.finish() if isinstance(source, HoldsBack) else ()
            await self._work_off()
            raise
        finally:
            reporting.cancel()
            self._waiting.clear()
            for device in list(self._beds):
                self._retire(device)

    def take_reading(self, channel: str, value: float, received_s: float) -> None:
        """Give a lone device's night a reading from a second device."""
        for device, bed in self._beds.items():
            self._publish(device, bed.take_reading(channel, value, received_s))

    async def _work_off(self) -> bool:
        """Handle the waiting deliveries. False once a device has streamed for as long as was planned."""
        turn_ends_s = time.monotonic() + TURN_S
        while self._waiting:
            delivery = self._waiting[0]
            device, item = delivery.device, delivery.item
            bed = self._bed(device)
            if not isinstance(item, Link) and bed.needs_night(item) and device not in self._opened:
                # A cancel leaves this running and its deliveries waiting, to be picked up again.
                self._opening = self._opening or asyncio.get_running_loop().run_in_executor(
                    None, _open_nights, self._first_blocks()
                )
                await asyncio.wait([self._opening])
                self._opened, self._opening = self._opening.result(), None
            self._take(bed, self._waiting.popleft())
            if bed.streamed_s >= self._plan.limit_s:
                return False
            if time.monotonic() > turn_ends_s:
                await asyncio.sleep(0)
                turn_ends_s = time.monotonic() + TURN_S
        return True

    def _bed(self, device: str) -> Bed:
        return self._beds.get(device) or self._beds.setdefault(device, Bed(device, self._plan))

    def _first_blocks(self) -> list[tuple[str, Bed, Block, float]]:
        """The waiting blocks that start a night, whatever comes before them."""
        firsts: dict[str, tuple[str, Bed, Block, float]] = {}
        for delivery in self._waiting:
            device, item = delivery.device, delivery.item
            if not isinstance(item, Link):
                firsts.setdefault(device, (device, self._bed(device), item, delivery.received_s))
            elif item.state == "ended":  # Another device may be about to carry its night on.
                break
        return [first for first in firsts.values() if first[1].needs_night(first[2])]

    def _take(self, bed: Bed, delivery: Delivery) -> None:
        device, item = delivery.device, delivery.item
        if not isinstance(item, Link):
            opening = self._opened.pop(device, None)
            try:
                if isinstance(opening, MonitorError):
                    raise opening
                updates = bed.take(item, delivery.received_s, opening)
            except MonitorError as error:
                if not self._plan.many_devices:
                    raise
                updates = bed.refuse(str(error))
            self._publish(device, updates)
        elif item.state == "ended":
            bed.link = item
            self._retire(device)
        else:
            changed = (item.state, item.detail) != (bed.link.state, bed.link.detail)
            bed.link = item
            if changed:
                self._publish(device, [bed.status()])

    def _retire(self, device: str) -> None:
        bed = self._beds.pop(device)
        if bed.link.state != "ended":
            bed.link = replace(bed.link, state="ended", detail="")
        self._publish(device, bed.close())

    async def _report_regularly(self) -> None:
        due_s = time.monotonic()
        while True:
            devices = list(self._beds)
            groups = range(0, len(devices) or 1, STATUSES_AT_ONCE)
            step_s = max(STATUS_EVERY_S, len(devices) / MOST_STATUSES_HZ) / len(groups)
            for first in groups:
                # By the clock, or a busy loop would stretch each step. It never owes more than one round.
                due_s = max(due_s + step_s, time.monotonic() - step_s * (len(groups) - 1))
                await asyncio.sleep(due_s - time.monotonic())
                for device in devices[first : first + STATUSES_AT_ONCE] if len(groups) > 1 else self._beds:
                    if bed := self._beds.get(device):
                        self._publish(device, [bed.status()])

    def _publish(self, device: str, updates: list[Update]) -> None:
        if updates:
            for sink in self._sinks:
                sink.publish(device, updates)


def _open_nights(firsts: list[tuple[str, Bed, Block, float]]) -> dict[str, Opening]:
    """As many as a turn allows, and one at least. A trip to a thread for each would hold a ward up."""
    opened: dict[str, Opening] = {}
    turn_ends_s = time.monotonic() + TURN_S
    for device, bed, block, received_s in firsts:
        try:
            opened[device] = bed.open_night(block, received_s)
        except MonitorError as error:
            opened[device] = error
        if time.monotonic() > turn_ends_s:
            break
    return opened
