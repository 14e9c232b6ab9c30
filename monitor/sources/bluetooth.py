"""What any Bluetooth link needs: to find its device, to pair where asked, and to put a failure in words."""

import asyncio
import contextlib
import errno
import re
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias
from weakref import WeakValueDictionary

import bleak
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError

from monitor.clock import SYSTEM_CLOCK, Clock
from monitor.errors import InputError
from monitor.sources.reconnect import LinkLost

Kind: TypeAlias = Literal["strap", "ring"]

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
O2RING_SERVICE = "14839ac4-7d7e-415c-9a42-167340cf2339"
O2RING_S_SERVICE = "e8fb0001-a14b-98f9-831b-4e2941d01248"
RING_SERVICES = (O2RING_SERVICE, O2RING_S_SERVICE)
SCAN_S = 4.0
CONNECT_TIMEOUT_S = 20.0
ANSWER_TIMEOUT_S = 35.0  # Polar's own software waits 30 s for a strap, and pairing may wait for a click.

TAKEN = "the {0} in range is used by another monitor: stop that, or put on another {0}"
WHICH_IS_WHICH = "Give a strap as the source, and a ring after --oximeter."
FAILURES = (BleakError, OSError, EOFError)  # A timeout is an `OSError`.
# BlueZ says "Not paired" for most refusals of this kind, and bleak names the others.
_ASKS_TO_PAIR = re.compile(r"not paired|insufficient (auth|encryption)", re.IGNORECASE)
_RING_NAME = re.compile(r"O2 ?Ring", re.IGNORECASE)
_NO_BLUEZ = "org.freedesktop.DBus.Error.ServiceUnknown"


@dataclass(frozen=True)
class Sighting:
    name: str
    signal_dbm: int | None  # None for one that is `held`.
    kind: Kind | None  # None for anything else.
    device: BLEDevice
    held: bool = False  # The system has a link to it already, as BlueZ does after its user is killed.


def cause_of(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    texts = [part for part in error.args if isinstance(part, str) and part]
    return texts[-1].rstrip(".") if texts else "no reason given"


class _Scan:
    """One scan for all who look at the same time, since BlueZ refuses a program a second one."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._seekers: dict[asyncio.Event, str] = {}
        self._scanner: bleak.BleakScanner | None = None
        self._ends_s = 0.0

    async def join(
        self, duration_s: float, until_address: str, clock: Clock
    ) -> list[tuple[BLEDevice, AdvertisementData]]:
        seen = asyncio.Event()
        self._seekers[seen] = until_address
        try:
            async with self._lock:
                if (scanner := self._scanner) is None:
                    await (scanner := bleak.BleakScanner(self._hear)).start()
                    self._scanner, self._ends_s = scanner, clock.elapsed_s() + duration_s
            with contextlib.suppress(TimeoutError):
                async with clock.timeout(self._ends_s - clock.elapsed_s()):
                    await seen.wait()
            return list(scanner.discovered_devices_and_advertisement_data.values())
        finally:
            del self._seekers[seen]
            async with self._lock:
                if self._scanner and not self._seekers:
                    scanner, self._scanner = self._scanner, None
                    await scanner.stop()

    def _hear(self, device: BLEDevice, _advert: AdvertisementData) -> None:
        for seen, address in self._seekers.items():
            if address == device.address:
                seen.set()


_scans: WeakValueDictionary[asyncio.AbstractEventLoop, _Scan] = WeakValueDictionary()


async def scan(duration_s: float, until_address: str = "", clock: Clock = SYSTEM_CLOCK) -> list[Sighting]:
    """What is held or advertising, strongest first. Raises `InputError` if Bluetooth cannot be used."""
    try:
        found = await _scans.setdefault(asyncio.get_running_loop(), _Scan()).join(
            duration_s, until_address, clock
        )
    except FAILURES as error:
        if "InProgress" in str(error):
            raise LinkLost("another program is scanning for Bluetooth devices") from None
        is_running = isinstance(error, BleakError) and _NO_BLUEZ not in error.args
        raise InputError(
            f"Bluetooth is not available: {cause_of(error) if is_running else 'its service is not running'}. "
            "Check that the computer has an adapter, and that it is on."
        ) from None
    sightings = await _held()
    for device, advert in sorted(found, key=lambda each: -each[1].rssi):
        name = advert.local_name or device.name or ""
        kind = _kind_of(name, advert.service_uuids)
        sightings.setdefault(device.address, Sighting(name, advert.rssi, kind, device))
    return list(sightings.values())


async def _held() -> dict[str, Sighting]:
    """What BlueZ is connected to, which does not advertise. Other systems let go by themselves."""
    held: dict[str, Sighting] = {}
    if sys.platform == "linux":
        with contextlib.suppress(*FAILURES):
            adapter = await bleak.BleakAdapter.get()
            for service in (*RING_SERVICES, HEART_RATE_SERVICE):
                for device in await adapter.get_connected_devices([service]):
                    kind = _kind_of(device.name or "", [service])
                    held.setdefault(device.address, Sighting(device.name or "", None, kind, device, True))
    return held


def _kind_of(name: str, services: list[str]) -> Kind | None:
    """A ring need not advertise its own service, and may advertise its pulse as a heart rate."""
    if _RING_NAME.match(name) or any(service in services for service in RING_SERVICES):
        return "ring"
    return "strap" if HEART_RATE_SERVICE in services else None


def has(client: bleak.BleakClient, characteristic: str) -> bool:
    return client.services.get_characteristic(characteristic) is not None


@contextlib.contextmanager
def claim(sighting: Sighting) -> Iterator[None]:
    """Mark a device as this monitor's, so that no other takes it for abandoned, or raise `LinkLost`.

    The mark is the name of an abstract socket, which nothing listens on, and which Linux frees on any exit.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform == "linux":
            try:
                mark = stack.enter_context(socket.socket(socket.AF_UNIX))
                mark.bind(f"\0apnea-monitor {sighting.device.address}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise LinkLost(TAKEN.format(sighting.kind or "device")) from None
        yield


class Search:
    """Looks for the strap or ring that an address names. Once it has had one, it accepts no other."""

    def __init__(self, address: str, kind: Kind, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.known_address = ""  # Once we have had one, no other may take its place.
        self._wanted = address.partition(":")[2].removeprefix("//").strip()
        self._kind = kind
        self._rivals = ""  # Remembered, since the last of them to stay on need not be ours.

    async def find(self) -> Sighting:
        """Raises `LinkLost` if it is not there, and `InputError` if the address cannot mean it alone."""
        kind = self._kind
        named = (
            []
            if self._rivals
            else list(filter(self._is_named, await scan(SCAN_S, self.known_address, self._clock)))
        )
        wanted = [each for each in named if each.kind in (kind, None)]
        exact = [each for each in wanted if self._wanted and each.name.lower() == self._wanted.lower()]
        matches = [each for each in exact or wanted if not _is_taken(each)]
        if len(matches) > 1:
            self._rivals = ", ".join(f"{match.name} ({match.device.address})" for match in matches)
        if self._rivals:
            raise InputError(
                f"several {kind}s are in range: {self._rivals}. Choose one with ble:NAME or ble:ADDRESS."
            )
        if matches:
            return matches[0]
        if wanted:
            raise LinkLost(TAKEN.format(kind))
        if named:
            raise InputError(f"{named[0].name} is a {named[0].kind}, not a {kind}. {WHICH_IS_WHICH}")
        called = f" called {self._wanted}" if self._wanted else ""
        wake = "wet it, put it on," if kind == "strap" else "put it on,"
        raise LinkLost(f"no {kind}{called} is in range: {wake} and close other apps that use it")

    def _is_named(self, sighting: Sighting) -> bool:
        address, wanted = sighting.device.address, self._wanted.lower()
        if self.known_address:
            return address == self.known_address
        if wanted:
            return wanted == address.lower() or wanted in sighting.name.lower()
        return sighting.kind == self._kind


def _is_taken(sighting: Sighting) -> bool:
    with contextlib.suppress(LinkLost), claim(sighting):
        return False
    return True


async def pairing_if_asked(
    client: bleak.BleakClient, operation: Callable[[], Awaitable[object]], clock: Clock = SYSTEM_CLOCK
) -> None:
    """Do `operation`, and once more after pairing if the device demands that. Raises one of `FAILURES`."""

    async def is_allowed() -> bool:
        try:
            async with clock.timeout(ANSWER_TIMEOUT_S):  # In Python 3.11 `wait_for` can lose a cancel.
                await operation()
        except BleakError as error:
            if not _ASKS_TO_PAIR.search(str(error)):
                raise
            return False
        return True

    if await is_allowed():
        return
    try:
        async with clock.timeout(ANSWER_TIMEOUT_S):
            await client.pair()
    except (*FAILURES, NotImplementedError) as error:  # macOS pairs by itself, or not at all.
        raise BleakError(
            f"it asks to be paired, which failed ({cause_of(error)}): pair it in the Bluetooth settings"
        ) from None
    if not await is_allowed():
        raise BleakError("it refuses though it is paired: remove it in the Bluetooth settings, and try again")
