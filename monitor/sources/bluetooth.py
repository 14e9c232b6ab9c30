"""What any Bluetooth link needs: to find its device, to pair where asked, and to put a failure in words."""

import asyncio
import contextlib
import errno
import re
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass

import bleak
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from monitor.errors import InputError
from monitor.sources.reconnect import LinkLost

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
SCAN_S = 4.0
ANSWER_TIMEOUT_S = 35.0  # Polar's own software waits 30 s for a strap, and pairing may wait for a click.

TAKEN = "the strap in range is used by another monitor: stop that, or put on another strap"
FAILURES = (BleakError, OSError, EOFError)  # A timeout is an `OSError`.
# BlueZ says "Not paired" for most refusals of this kind, and bleak names the others.
_ASKS_TO_PAIR = re.compile(r"not paired|insufficient (auth|encryption)", re.IGNORECASE)
_NO_BLUEZ = "org.freedesktop.DBus.Error.ServiceUnknown"


@dataclass(frozen=True)
class Sighting:
    name: str
    signal_dbm: int | None  # None for one that is `held`.
    has_heart_rate: bool
    device: BLEDevice
    held: bool = False  # The system has a link to it already, as BlueZ does after its user is killed.


def cause_of(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    texts = [part for part in error.args if isinstance(part, str) and part]
    return texts[-1].rstrip(".") if texts else "no reason given"


async def scan(duration_s: float, until_address: str = "") -> list[Sighting]:
    """What is held or advertising, strongest first. Raises `InputError` if Bluetooth cannot be used."""
    seen = asyncio.Event()
    try:
        scanner = bleak.BleakScanner(
            lambda device, _: seen.set() if device.address == until_address else None
        )
        async with scanner:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(seen.wait(), duration_s)
    except FAILURES as error:
        if "InProgress" in str(error):
            raise LinkLost("another program is scanning for Bluetooth devices") from None
        is_running = isinstance(error, BleakError) and _NO_BLUEZ not in error.args
        raise InputError(
            f"Bluetooth is not available: {cause_of(error) if is_running else 'its service is not running'}. "
            "Check that the computer has an adapter, and that it is on."
        ) from None
    sightings = {
        device.address: Sighting(device.name or "", None, True, device, True) for device in await _held()
    }
    for device, advert in sorted(
        scanner.discovered_devices_and_advertisement_data.values(), key=lambda found: -found[1].rssi
    ):
        name, has_heart_rate = advert.local_name or device.name, HEART_RATE_SERVICE in advert.service_uuids
        sightings.setdefault(device.address, Sighting(name or "", advert.rssi, has_heart_rate, device))
    return list(sightings.values())


async def _held() -> list[BLEDevice]:
    """The straps that BlueZ is connected to, which do not advertise. Other systems let go by themselves."""
    if sys.platform == "linux":
        with contextlib.suppress(*FAILURES):
            return await (await bleak.BleakAdapter.get()).get_connected_devices([HEART_RATE_SERVICE])
    return []


@contextlib.contextmanager
def claim(address: str) -> Iterator[None]:
    """Mark a device as this monitor's, so that no other takes it for abandoned, or raise `LinkLost`.

    The mark is the name of an abstract socket, which nothing listens on, and which Linux frees on any exit.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform == "linux":
            try:
                stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0apnea-monitor {address}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise LinkLost(TAKEN) from None
        yield


class StrapSearch:
    """Looks for the strap that an address names, and never for another sleeper's."""

    def __init__(self, address: str) -> None:
        self.known_address = ""  # Once we have had a strap, no other may take its place.
        self._wanted = address.partition(":")[2].removeprefix("//").strip()

    async def find(self) -> Sighting:
        """Raises `LinkLost` if it is not there, and `InputError` if several could be it."""
        wanted = [each for each in await scan(SCAN_S, self.known_address) if self._is_wanted(each)]
        exact = [each for each in wanted if self._wanted and each.name.lower() == self._wanted.lower()]
        matches = [each for each in exact or wanted if not _is_taken(each)]
        if len(matches) > 1:
            names = ", ".join(f"{match.name} ({match.device.address})" for match in matches)
            raise InputError(
                f"several straps are in range: {names}. Choose one with ble:NAME or ble:ADDRESS."
            )
        if matches:
            return matches[0]
        if wanted:
            raise LinkLost(TAKEN)
        strap = f"no strap called {self._wanted}" if self._wanted else "no strap"
        raise LinkLost(f"{strap} is in range: wet it, put it on, and close other apps that use it")

    def _is_wanted(self, sighting: Sighting) -> bool:
        address, wanted = sighting.device.address, self._wanted.lower()
        if self.known_address:
            return address == self.known_address
        if wanted:
            return wanted == address.lower() or wanted in sighting.name.lower()
        return sighting.has_heart_rate


def _is_taken(sighting: Sighting) -> bool:
    with contextlib.suppress(LinkLost), claim(sighting.device.address):
        return False
    return True


async def pairing_if_asked(client: bleak.BleakClient, operation: Callable[[], Awaitable[object]]) -> None:
    """Do `operation`, and once more after pairing if the device demands that. Raises one of `FAILURES`."""

    async def is_allowed() -> bool:
        try:
            await asyncio.wait_for(operation(), ANSWER_TIMEOUT_S)
        except BleakError as error:
            if not _ASKS_TO_PAIR.search(str(error)):
                raise
            return False
        return True

    if await is_allowed():
        return
    try:
        await asyncio.wait_for(client.pair(), ANSWER_TIMEOUT_S)
    except (*FAILURES, NotImplementedError) as error:  # macOS pairs by itself, or not at all.
        raise BleakError(
            f"it asks to be paired, which failed ({cause_of(error)}): pair it in the Bluetooth settings"
        ) from None
    if not await is_allowed():
        raise BleakError("it refuses though it is paired: remove it in the Bluetooth settings, and try again")
