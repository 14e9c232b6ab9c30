"""Live devices as streams of blocks: serial ports, MQTT topics and Bluetooth straps."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from monitor.config import Settings
from monitor.sources.address import has_many_devices, is_live_address, link_kind, public_address
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

if TYPE_CHECKING:
    from monitor.sources.capture import Capture
    from monitor.sources.device_queues import DeviceQueues
    from monitor.sources.reconnect import Transport
    from monitor.sources.sharing import Router

__all__ = ["has_many_devices", "is_live_address", "open_source", "public_address"]


@asynccontextmanager
async def open_source(
    address: str,
    settings: Settings,
    *,
    rate_hz: float | None = None,
    speed: float = 1.0,
    clock: Clock = SYSTEM_CLOCK,
    capture: "Capture | None" = None,
) -> AsyncIterator["DeviceQueues"]:
    """Follow the devices at `address`, as an endless async iterator of lists of deliveries.

    `rate_hz` is for streams that do not state their rate. `speed` says that the devices run that many times
    faster than the clock, and `math.inf` ignores the clock. When you stop, the iterator's `finish()` returns
    what it still holds. A mistake that retrying cannot cure raises `InputError` from the iterator.
    `capture` is given the link's raw bytes.
    """
    from monitor.sources.device import Expectations
    from monitor.sources.device_queues import DeviceQueues

    transport = transport_for(address, settings, clock)
    if capture:
        transport = capture.tapping(transport)
    queues = DeviceQueues(
        transport, settings.mqtt, Expectations(rate_hz, speed, settings.link.silence_s), clock
    )
    async with queues.listening():
        yield queues


@asynccontextmanager
async def open_shared_source(
    address: str,
    settings: Settings,
    count: int,
    *,
    rate_hz: float | None,
    speed: float,
    capture: "Capture | None",
) -> AsyncIterator["Router"]:
    """Follow the devices at `address` as `open_source` does, but sort their messages into `count` shares."""
    from monitor.sources.device import Expectations
    from monitor.sources.sharing import Router

    transport = transport_for(address, settings)
    expected = Expectations(rate_hz, speed, settings.link.silence_s)
    router = Router(capture.tapping(transport) if capture else transport, expected, count)
    async with router.listening():
        yield router


def transport_for(address: str, settings: Settings, clock: Clock = SYSTEM_CLOCK) -> "Transport":
    """Return the transport for an MQTT, Bluetooth or serial address.

    Each kind has its own library, which is imported only when it is needed.
    """
    kind = link_kind(address)
    if kind == "mqtt":
        from monitor.sources.mqtt import Subscription

        return Subscription(address, settings.mqtt, settings.link.silence_s, clock)
    if kind == "bluetooth":
        from monitor.sources.strap import Strap

        return Strap(address, settings, clock)
    from monitor.sources.serial_port import SerialPort

    return SerialPort(address, settings, clock)
