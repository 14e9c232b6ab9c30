"""The `Transport` interface that every link implements, and the loop that reconnects one with back-off."""

import asyncio
import random
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import NoReturn, Protocol

from monitor.errors import InputError
from monitor.events import Link, LinkState
from monitor.sources.wire.decoders import Decoder
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

FIRST_DELAY_S = 0.25
MAX_DELAY_S = 5.0  # Short, since every second of waiting is a second of the night lost.
STABLE_AFTER_S = 10.0  # A connection that lasted this long starts the back-off afresh.
CONNECT_TIMEOUT_S = 60.0  # A backstop to each library's own timeouts, for a call that never returns.


# The time to pass to `Receiver.receive`. Transports written for release 0.1.0 import it.
now_s = SYSTEM_CLOCK.elapsed_s


class LinkLost(Exception):
    """The link failed in a way that may pass. The message is for the user.

    `needs_mending` says that it will not pass until the user does what the message says.
    """

    def __init__(self, *args: object, needs_mending: bool = False) -> None:
        super().__init__(*args)
        self.needs_mending = needs_mending


class Receiver(Protocol):
    """The object that a transport hands its data and its notes to."""

    def receive(self, device: str, data: bytes, arrived_s: float) -> None:
        """Take bytes from a device. `arrived_s` is their arrival time by `Clock.elapsed_s`."""

    def describe(self, device: str, note: str, battery_pct: int | None) -> None:
        """Set the note and the battery level that the device's `Link` shows until the next call."""

    def has_room(self) -> bool:
        """Tell whether there is room for more data. If not, a transport that can pause its sender should."""


class Transport(Protocol):
    """One kind of link, such as a serial port, which connects and passes on the bytes that it receives."""

    @property
    def device(self) -> str:
        """The name of the transport's one device, or an empty string if it carries many."""

    def decoder(self) -> Decoder:
        """Return a new decoder for one device on the current connection."""

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        """Connect, call `connected`, and pass data on until the link fails."""


@asynccontextmanager
async def kept_listening(
    transport: Transport,
    receiver: Receiver,
    report: Callable[[Link], None],
    ended: asyncio.Event,
    clock: Clock = SYSTEM_CLOCK,
) -> AsyncIterator[asyncio.Task[None]]:
    """Keep `transport` connected to `receiver` during the `with` block, and yield the task that does so.

    If the task gives up, `ended` is set, and the task holds the error.
    """
    task: asyncio.Task[None] = asyncio.create_task(
        keep_connected(partial(transport.listen, receiver), report, clock)
    )
    task.add_done_callback(lambda _: ended.set())
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def keep_connected(
    session: Callable[[Callable[[], None]], Awaitable[None]],
    report: Callable[[Link], None],
    clock: Clock = SYSTEM_CLOCK,
) -> NoReturn:
    """Run `session` again and again, with back-off, and `report` each change of state.

    A session raises `LinkLost`, or `InputError` for a mistake that retrying cannot cure. That ends the
    attempts only if no session has ever connected: a port that vanishes at night has been unplugged.
    """
    connections = 0
    connected_at_s: float | None = None
    delay_s = FIRST_DELAY_S

    def connected() -> None:
        nonlocal connections, connected_at_s
        deadline.reschedule(None)
        connected_at_s = clock.elapsed_s()
        report(Link("live", reconnects=connections))
        connections += 1

    while True:
        connected_at_s, cause, needs_mending = None, "the connection ended", False
        try:
            async with clock.timeout(CONNECT_TIMEOUT_S) as deadline:
                await session(connected)
        except TimeoutError:
            cause = "no answer"
        except (LinkLost, InputError) as error:
            if isinstance(error, InputError) and not connections:
                raise
            cause, needs_mending = str(error), isinstance(error, InputError) or error.needs_mending
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # A library's error while closing has swallowed the cancellation.
        state: LinkState = "reconnecting" if connections else "connecting"
        report(Link(state, cause, max(connections - 1, 0), needs_mending=needs_mending))
        if connected_at_s is not None and clock.elapsed_s() - connected_at_s > STABLE_AFTER_S:
            delay_s = FIRST_DELAY_S
        await clock.sleep(delay_s * random.uniform(0.7, 1.0))  # So that monitors do not retry in step.
        delay_s = min(2 * delay_s, MAX_DELAY_S)
