"""Route each delivery to its device's monitor, and each update to every sink."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

from monitor.errors import MonitorError
from monitor.events import Delivery, Link, Opened, Sink, Update
from monitor.live.bed import Bed, OpenNight, Plan

STATUS_EVERY_S = 1.0
TURN_S = 0.05  # The longest that a backlog may keep the links, keys and screen waiting.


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
        self._opening: asyncio.Future[tuple[OpenNight, Opened]] | None = None  # For the first that waits.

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
            bed = self._beds.get(device) or self._beds.setdefault(device, Bed(device, self._plan))
            if not isinstance(item, Link) and bed.needs_night(item):
                # A cancel leaves this running and its delivery waiting, to be picked up again.
                self._opening = self._opening or asyncio.get_running_loop().run_in_executor(
                    None, bed.open_night, item, delivery.received_s
                )
                await asyncio.wait([self._opening])
            self._take(bed, self._waiting.popleft())
            if bed.streamed_s >= self._plan.limit_s:
                return False
            if time.monotonic() > turn_ends_s:
                await asyncio.sleep(0)
                turn_ends_s = time.monotonic() + TURN_S
        return True

    def _take(self, bed: Bed, delivery: Delivery) -> None:
        device, item = delivery.device, delivery.item
        if not isinstance(item, Link):
            opening, self._opening = self._opening, None
            try:
                updates = bed.take(item, delivery.received_s, opening.result() if opening else None)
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
        while True:
            await asyncio.sleep(STATUS_EVERY_S)
            for device, bed in self._beds.items():
                self._publish(device, [bed.status()])

    def _publish(self, device: str, updates: list[Update]) -> None:
        if updates:
            for sink in self._sinks:
                sink.publish(device, updates)
