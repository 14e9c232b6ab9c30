"""Route each delivery to its device's monitor, and each update to every sink."""

import asyncio
import math
from collections import deque
from collections.abc import AsyncIterable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

from monitor.engine import judge_together
from monitor.events import Block, Closed, Delivery, Link, Opened, Sink, Update
from monitor.live.bed import Bed
from monitor.live.open_night import OpenNight
from monitor.live.plan import Plan
from monitor.live.wall_time import WallTime
from monitor.timebase.clock import Clock

STATUS_EVERY_S = 1.0
MOST_STATUSES_HZ = 400  # In a larger ward, each device's regular status comes less often.
STATUSES_AT_ONCE = 50
TURN_S = 0.05  # The longest that a backlog may keep the links, keys and screen waiting.
JUDGED_AT_ONCE = 16  # Devices whose verdicts share one call to the SVM.

Opening = tuple[OpenNight, Opened] | Exception


@runtime_checkable
class HoldsBack(Protocol):
    """A source that may have received more than it has delivered."""

    def finish(self) -> list[Delivery]:
        """Return the deliveries that were received and not yet handed over."""


class Ward:
    """Monitors every device of one source, often just one, with a `Bed` for each.

    `workers` is the number of processes that share the source, and with it the limit on statuses.
    """

    def __init__(self, plan: Plan, sinks: Sequence[Sink], *, workers: int = 1) -> None:
        self._workers = workers
        self._plan = plan
        self._sinks = sinks
        self._clock = plan.clock
        # Beds whose updates are waiting for verdicts. This is emptied before every `await`.
        self._unjudged: dict[str, Bed] = {}
        self._beds: dict[str, Bed] = {}
        self._waiting: deque[Delivery] = deque()
        self._opening: asyncio.Future[dict[str, Opening]] | None = None
        # Nights that were opened on a thread, by device, each waiting for that device's next block.
        self._opened: dict[str, Opening] = {}
        self._wall = WallTime(plan.clock)
        self._correcting: asyncio.Future[None] | None = None

    async def follow(self, source: AsyncIterable[list[Delivery]]) -> None:
        """Monitor a source until it ends, time is up or the task is cancelled, then close every night."""
        reporting = asyncio.create_task(self._report_regularly())
        try:
            async for deliveries in source:
                self._waiting += deliveries
                if not await self._handle_waiting():
                    return
                if reporting.done():
                    reporting.result()
        except asyncio.CancelledError:
            if isinstance(source, HoldsBack):
                self._waiting += source.finish()
            await self._handle_waiting()
            raise
        finally:
            reporting.cancel()
            self._waiting.clear()
            for device in list(self._beds):
                self._retire(device)

    def take_reading(
        self, channel: str, value: float, received_s: float, pulse_bpm: float = math.nan
    ) -> None:
        """Add a reading from a second device, such as a ring, to the night of a source's only device."""
        for device, bed in self._beds.items():
            self._publish(device, bed.take_reading(channel, value, received_s, pulse_bpm))

    async def _handle_waiting(self) -> bool:
        """Handle the waiting deliveries, and return False once a device reaches the plan's time limit."""
        # A night can be redated only in the store, so a step of the clock waits while the disk is full.
        if self._plan.live and not (self._opening or self._correcting or self._plan.has_backlog):
            step_s = self._wall.take_step_s()
            if step_s:
                self._follow_clock(step_s)
        if self._correcting:
            await asyncio.wait([self._correcting])
            error, self._correcting = self._correcting.exception(), None
            if error:
                for bed in self._beds.values():
                    bed.warn(f"The clock was set, and a night's date could not be corrected: {error}")
        turn_ends_s = self._clock.monotonic_s() + TURN_S
        while self._waiting:
            delivery = self._waiting[0]
            device, item = delivery.device, delivery.item
            bed = self._bed(device)
            if not isinstance(item, Link) and bed.needs_night(item) and device not in self._opened:
                self._judge()
                # A cancel leaves this running and its deliveries waiting, to be picked up again.
                self._opening = self._opening or asyncio.get_running_loop().run_in_executor(
                    None, _open_nights, self._first_blocks(), self._clock
                )
                await asyncio.wait([self._opening])
                self._opened, self._opening = self._opening.result(), None
            self._take(bed, self._waiting.popleft())
            if bed.streamed_s >= self._plan.limit_s:
                self._judge()
                return False
            if self._clock.monotonic_s() > turn_ends_s:
                self._judge()
                await asyncio.sleep(0)
                turn_ends_s = self._clock.monotonic_s() + TURN_S
        self._judge()
        return True

    def _follow_clock(self, step_s: float) -> None:
        """Tell every bed that the system clock was set, and start redating stored nights on a thread."""
        recording = []
        for device, bed in self._beds.items():
            updates = bed.follow_clock(step_s)
            if any(isinstance(update, Closed) for update in updates):
                recording.append(device)
            self._publish(device, updates)
        if correct := self._plan.correct_nights:
            # A clock that was synchronised before has only been paused, as a virtual machine's can be. Past
            # nights then have the right dates, and only the open ones are moved.
            devices = recording if self._wall.was_right else None
            self._correcting = asyncio.get_running_loop().run_in_executor(None, correct, step_s, devices)

    def _bed(self, device: str) -> Bed:
        """Return a device's `Bed`, creating it on first use."""
        if device not in self._beds:
            self._beds[device] = Bed(device, self._plan, self._wall)
        return self._beds[device]

    def _first_blocks(self) -> list[tuple[str, Bed, Block, float]]:
        """Return (device, bed, block, arrival time) for each device whose next block starts a night."""
        firsts: dict[str, tuple[str, Bed, Block, float]] = {}
        for delivery in self._waiting:
            device, item = delivery.device, delivery.item
            if not isinstance(item, Link):
                firsts.setdefault(device, (device, self._bed(device), item, delivery.received_s))
            elif item.state == "ended":  # Another device may be about to carry its night on.
                break
        return [first for first in firsts.values() if first[1].needs_night(first[2])]

    def _take(self, bed: Bed, delivery: Delivery) -> None:
        """Pass one delivery, a block or a change of link, to its bed."""
        device, item = delivery.device, delivery.item
        if device in self._unjudged:
            self._judge()
        if not isinstance(item, Link):
            self._take_block(device, bed, item, delivery.received_s)
        elif item.state == "ended":
            bed.link = item
            self._retire(device)
        else:
            changed = (item.state, item.detail) != (bed.link.state, bed.link.detail)
            bed.link = item
            if changed:
                self._publish(device, [bed.status()])

    def _take_block(self, device: str, bed: Bed, block: Block, received_s: float) -> None:
        """Feed a block to its bed, and publish the updates now or once a batch of verdicts is judged."""
        opening = self._opened.pop(device, None)
        try:
            if isinstance(opening, Exception):
                raise opening
            bed.begin(block, received_s, opening)
        except Exception as error:
            self._publish_from(device, bed, partial(self._refuse, bed, block, received_s, error))
            return
        if bed.unjudged is None:
            self._publish_from(device, bed, bed.end)
        else:
            self._unjudged[device] = bed
            if len(self._unjudged) >= JUDGED_AT_ONCE:
                self._judge()

    def _refuse(self, bed: Bed, block: Block, received_s: float, error: Exception) -> list[Update]:
        """Turn a block that raised `error` into a gap, or raise the error if faults end this run."""
        if not self._plan.survives_faults:
            raise error
        return bed.refuse(block, received_s, error)

    def _judge(self) -> None:
        """Compute the pending verdicts of all devices in one batch, and publish their updates."""
        if not self._unjudged:
            return
        beds, self._unjudged = self._unjudged, {}
        try:
            judge_together([monitor for bed in beds.values() if (monitor := bed.unjudged)])
        except Exception as error:
            if not self._plan.survives_faults:
                raise
            for device, bed in beds.items():
                self._publish(device, bed.give_up(error))
        else:
            for device, bed in beds.items():
                self._publish_from(device, bed, bed.end)

    def _publish_from(self, device: str, bed: Bed, step: Callable[[], list[Update]]) -> None:
        """Call `step` and publish the updates it returns. If it fails, the bed closes its night."""
        try:
            updates = step()
        except Exception as error:
            if not self._plan.survives_faults:
                raise
            updates = bed.give_up(error)
        self._publish(device, updates)

    def _retire(self, device: str) -> None:
        """Close a device's night, publish its last updates and forget its bed."""
        bed = self._beds.pop(device)
        if bed.link.state != "ended":
            bed.link = replace(bed.link, state="ended", detail="")
        self._publish(device, bed.close())

    async def _report_regularly(self) -> None:
        """Publish each device's status every second, or less often and in groups on a large ward."""
        due_s = self._clock.monotonic_s()
        while True:
            devices = list(self._beds)
            groups = range(0, len(devices) or 1, STATUSES_AT_ONCE)
            step_s = max(STATUS_EVERY_S, self._workers * len(devices) / MOST_STATUSES_HZ) / len(groups)
            for first in groups:
                # Schedule by the clock, or a busy loop would stretch each step. Never fall more than one
                # round behind.
                due_s = max(due_s + step_s, self._clock.monotonic_s() - step_s * (len(groups) - 1))
                await self._clock.sleep(due_s - self._clock.monotonic_s())
                group = devices[first : first + STATUSES_AT_ONCE] if len(groups) > 1 else self._beds
                for device in group:
                    if bed := self._beds.get(device):
                        self._publish(device, [bed.status()])

    def _publish(self, device: str, updates: list[Update]) -> None:
        if updates:
            for sink in self._sinks:
                sink.publish(device, updates)


def _open_nights(firsts: list[tuple[str, Bed, Block, float]], clock: Clock) -> dict[str, Opening]:
    """Open as many nights as fit in `TURN_S`, at least one, and return each opening or error by device.

    They share one thread, because a thread for each would hold up a large ward.
    """
    opened: dict[str, Opening] = {}
    turn_ends_s = clock.monotonic_s() + TURN_S
    for device, bed, block, received_s in firsts:
        try:
            opened[device] = bed.open_night(block, received_s)
        except Exception as error:
            opened[device] = error
        if clock.monotonic_s() > turn_ends_s:
            break
    return opened
