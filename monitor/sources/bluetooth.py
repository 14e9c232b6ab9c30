"""What every Bluetooth link needs: finding its device, pairing when asked, and describing a failure."""

import asyncio
import contextlib
import errno
import re
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import bleak
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from monitor.errors import InputError
from monitor.sources.reconnect import LinkLost
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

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
RING_S = "an O2Ring S cannot be read live: add its app's file to the night afterwards"
FAILURES = (BleakError, OSError, EOFError)  # A timeout is an `OSError`.
# BlueZ says "Not paired" for most refusals of this kind, and bleak names the others.
_ASKS_TO_PAIR = re.compile(r"not paired|insufficient (auth|encryption)", re.IGNORECASE)
# The O2Ring and its sister models. "O2" is the Checkme O2, and "O2M" the Checkme O2 Max.
_RING_NAME = re.compile(
    r"(O2 ?|CM)Ring|Checkme ?O2|O2( ?M(ax|-WPS)?|BAND|NCI|S)? \w|(Sleep|Wear|Kids|Baby)O2|SleepU"
    r"|Oxy(link|fit|Ring|U\b)",
    re.IGNORECASE,
)
# The O2Ring S speaks another protocol. It calls itself T8520 while it records, and S8-AW while it does not.
_RING_S_NAME = re.compile(r"O2 ?Ring[ -]S\b|S8-AW|T8520", re.IGNORECASE)
_NO_BLUEZ = "org.freedesktop.DBus.Error.ServiceUnknown"
_UNBLOCK = "sudo rfkill unblock bluetooth && bluetoothctl power on"


class PairingError(BleakError):
    """A device gives nothing until it is paired, and pairing did not work."""


@dataclass(frozen=True)
class Sighting:
    """A Bluetooth device that a scan has found."""

    name: str
    signal_dbm: int | None  # None for a device that is `held`.
    kind: Kind | None  # None if it is not known to be a strap or a ring.
    device: BLEDevice
    held: bool = False  # The system is already connected to it, as BlueZ stays after a client is killed.

    @property
    def is_ring_s(self) -> bool:
        """Whether it is an O2Ring S. That goes by its name, as an older ring can offer the same services."""
        return bool(_RING_S_NAME.match(self.name))


def cause_of(error: BaseException) -> str:
    """Return a short phrase for the user that says why a Bluetooth call failed."""
    if isinstance(error, TimeoutError):
        return "no answer"
    texts = [part for part in error.args if isinstance(part, str) and part]
    return texts[-1].rstrip(".") if texts else "no reason given"


class _Scan:
    """One scan that all concurrent searches share, since BlueZ refuses a program a second one.

    It runs in its own task. Otherwise a search that was cancelled just as the scan started or stopped would
    leave BlueZ scanning for good.
    """

    def __init__(self, radio: asyncio.Lock, duration_s: float, clock: Clock) -> None:
        self.is_over = False
        self._seekers: dict[asyncio.Event, str] = {}
        self._found: dict[str, tuple[BLEDevice, AdvertisementData]] = {}
        self._unwanted = asyncio.Event()
        self._task = asyncio.create_task(self._run(radio, duration_s, clock))
        self._task.add_done_callback(self._end)

    async def join(self, until_address: str) -> list[tuple[BLEDevice, AdvertisementData]]:
        """Wait until the scan ends or sees `until_address`, and return the devices found so far."""
        seen = asyncio.Event()
        self._seekers[seen] = until_address
        try:
            await seen.wait()
        finally:
            del self._seekers[seen]
            if not self._seekers:
                self.is_over = True
                self._unwanted.set()
        if self._task.done():
            self._task.result()
        return list(self._found.values())

    async def _run(self, radio: asyncio.Lock, duration_s: float, clock: Clock) -> None:
        async with radio, bleak.BleakScanner(self._hear):
            with contextlib.suppress(TimeoutError):
                async with clock.timeout(duration_s):
                    await self._unwanted.wait()

    def _hear(self, device: BLEDevice, advert: AdvertisementData) -> None:
        """Record an advertisement, and wake any search that is waiting for its address."""
        self._found[device.address] = device, advert
        for seen, address in self._seekers.items():
            if address == device.address:
                seen.set()

    def _end(self, task: asyncio.Task[None]) -> None:
        """Wake every waiting search when the scan's task has finished."""
        self.is_over = True
        if not task.cancelled():
            task.exception()  # Marks any error as seen, as no search may be left to read it.
        for seen in self._seekers:
            seen.set()


class _Radio:
    """The lock and the current scan that all Bluetooth links of one event loop share."""

    def __init__(self) -> None:
        # Held while scanning or connecting, as BlueZ can fail if both go on at once.
        self.lock = asyncio.Lock()
        self.in_use: list[str] = []  # The addresses of the devices that are connected, or about to be.
        self._scan: _Scan | None = None

    async def look(
        self, duration_s: float, until_address: str, clock: Clock
    ) -> list[tuple[BLEDevice, AdvertisementData]]:
        """Join the scan in progress, or start one, and return the devices that it finds."""
        if self._scan is None or self._scan.is_over:
            self._scan = _Scan(self.lock, duration_s, clock)
        return await self._scan.join(until_address)


_radios: dict[asyncio.AbstractEventLoop, _Radio] = {}


def _radio() -> _Radio:
    """Return the running event loop's `_Radio`, and forget those of closed loops."""
    for loop in [loop for loop in list(_radios) if loop.is_closed()]:
        _radios.pop(loop, None)
    return _radios.setdefault(asyncio.get_running_loop(), _Radio())


async def scan(duration_s: float, until_address: str = "", clock: Clock = SYSTEM_CLOCK) -> list[Sighting]:
    """Scan for devices, and return those already connected, then those advertising, strongest first.

    It returns early on seeing `until_address`. Raises `InputError` if Bluetooth cannot be used, and
    `LinkLost` if another program is scanning.
    """
    try:
        found = await _radio().look(duration_s, until_address, clock)
    except FAILURES as error:
        if "InProgress" in str(error):
            raise LinkLost("another program is scanning for Bluetooth devices") from None
        raise InputError(f"Bluetooth is not available: {await _why_unavailable(error)}") from None
    sightings = await _held()
    for device, advert in sorted(found, key=lambda each: -each[1].rssi):
        name = advert.local_name or device.name or ""
        kind = _kind_of(name, advert.service_uuids)
        sightings.setdefault(device.address, Sighting(name, advert.rssi, kind, device))
    return list(sightings.values())


async def _why_unavailable(error: Exception) -> str:
    """Return why a scan could not start, and the way out."""
    reason = error.reason if isinstance(error, BleakBluetoothNotAvailableError) else None
    is_running = isinstance(error, BleakError) and _NO_BLUEZ not in error.args
    cause = cause_of(error) if is_running else "its service is not running"
    if sys.platform == "linux" and reason == Reason.POWERED_OFF:
        from monitor.sources.bluez import is_blocked

        if await is_blocked():
            return f"its radio is blocked. Turn off airplane mode, or run: {_UNBLOCK}"
        return f"{cause}. With no desktop, run: {_UNBLOCK}"
    if sys.platform == "darwin" and reason in (Reason.DENIED_BY_USER, Reason.DENIED_BY_UNKNOWN):
        return f"{cause}. Run this in a terminal, and allow that under Privacy & Security, Bluetooth."
    return f"{cause}. Check that the computer has an adapter, and that it is on."


@contextlib.asynccontextmanager
async def connection(client: bleak.BleakClient) -> AsyncIterator[None]:
    """Keep `client` connected for the `with` block, first waiting for any scan by this monitor to end."""
    radio = _radio()
    async with contextlib.AsyncExitStack() as stack:
        radio.in_use.append(client.address)
        stack.callback(radio.in_use.remove, client.address)
        if sys.platform == "linux":
            from monitor.sources.bluez import pairing_agent

            # A device can ask to pair as soon as it connects, and BlueZ may ask another link's agent.
            await stack.enter_async_context(pairing_agent(radio.in_use))
        async with radio.lock:
            await stack.enter_async_context(client)
        yield


async def _held() -> dict[str, Sighting]:
    """Return the straps and rings that BlueZ is already connected to, by address.

    A scan misses them, as they do not advertise. Other systems drop abandoned connections by themselves.
    """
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
    """Classify a device as a ring, a strap or neither, by its name and its services.

    Rings are tested first: one need not advertise its own service, and may advertise a heart rate.
    """
    if (
        _RING_NAME.match(name)
        or _RING_S_NAME.match(name)
        or any(service in services for service in RING_SERVICES)
    ):
        return "ring"
    return "strap" if HEART_RATE_SERVICE in services else None


def has(client: bleak.BleakClient, characteristic: str) -> bool:
    """Tell whether the connected device offers the GATT characteristic with this UUID."""
    return client.services.get_characteristic(characteristic) is not None


@contextlib.contextmanager
def claim(sighting: Sighting) -> Iterator[None]:
    """Reserve a device for this monitor during the `with` block, or raise `LinkLost` if another has it.

    This stops other monitors from taking the connection for an abandoned one. The reservation is the name of
    an abstract socket, which nothing listens on, and which Linux frees on any exit. On other systems this
    does nothing.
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
    """Looks for the strap or ring that an address names.

    Once the caller sets `known_address`, it accepts no other device.
    """

    def __init__(self, address: str, kind: Kind, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.known_address = ""  # The device that has proved to work. No other may then take its place.
        self.passed_over: set[str] = set()  # Addresses that gave no useful data. Others are preferred.
        self._wanted = address.partition(":")[2].removeprefix("//").strip()
        self._kind = kind
        # The devices that matched at the same time. They are remembered, since the last one to stay on need
        # not be ours.
        self._rivals = ""

    @property
    def is_open(self) -> bool:
        """Whether any device of the right kind would be accepted, as none has been named or settled on."""
        return not (self.known_address or self._wanted)

    async def find(self) -> Sighting:
        """Scan for the device, and return it.

        Raises `LinkLost` if it is out of range or in use, and `InputError` if the address matches several
        devices or one of the wrong kind.
        """
        kind = self._kind
        named = [] if self._rivals else await self._scan()
        if len(matches := self._matches(named)) > 1:  # One may only be passing by.
            first = {each.device.address for each in named}
            named = [each for each in await self._scan() if each.device.address in first]
            matches = self._matches(named)
        if len(matches) > 1:
            self._rivals = ", ".join(f"{match.name} ({match.device.address})" for match in matches)
        if self._rivals:
            raise InputError(
                f"several {kind}s are in range: {self._rivals}. Choose one with ble:NAME or ble:ADDRESS."
            )
        if matches:
            return matches[0]
        if any(each.kind in (kind, None) for each in named):
            raise LinkLost(TAKEN.format(kind))
        if named:
            raise InputError(f"{named[0].name} is a {named[0].kind}, not a {kind}. {WHICH_IS_WHICH}")
        called = f" called {self._wanted}" if self._wanted else ""
        wake = "wet it, put it on," if kind == "strap" else "put it on,"
        raise LinkLost(f"no {kind}{called} is in range: {wake} and close other apps that use it")

    async def _scan(self) -> list[Sighting]:
        return list(filter(self._is_named, await scan(SCAN_S, self.known_address, self._clock)))

    def _matches(self, named: list[Sighting]) -> list[Sighting]:
        """Narrow the devices to those of the right kind that no other monitor has claimed.

        An exact name is preferred, and so is a device that has not been passed over.
        """
        wanted = [each for each in named if each.kind in (self._kind, None)]
        exact = [each for each in wanted if self._wanted and each.name.lower() == self._wanted.lower()]
        free = [each for each in exact or wanted if not _is_taken(each)]
        return [each for each in free if each.device.address not in self.passed_over] or free[:1]

    def _is_named(self, sighting: Sighting) -> bool:
        """Tell whether a device fits the known address, or else the user's text, or else the kind sought."""
        address, wanted = sighting.device.address, self._wanted.lower()
        if self.known_address:
            return address == self.known_address
        if wanted:
            return wanted == address.lower() or wanted in sighting.name.lower()
        return sighting.kind == self._kind


def _is_taken(sighting: Sighting) -> bool:
    """Tell whether the device has been claimed by a monitor."""
    with contextlib.suppress(LinkLost), claim(sighting):
        return False
    return True


async def pairing_if_asked(
    client: bleak.BleakClient, operation: Callable[[], Awaitable[object]], clock: Clock = SYSTEM_CLOCK
) -> None:
    """Run `operation`, and if the device demands pairing, pair and run it once more.

    On failure it raises one of `FAILURES`, which is `PairingError` if the device still demands pairing.
    """

    async def is_allowed() -> bool:
        try:
            async with clock.timeout(ANSWER_TIMEOUT_S):  # In Python 3.11 `wait_for` can lose a cancel.
                await operation()
        except BleakError as error:
            if not _ASKS_TO_PAIR.search(str(error)):
                raise
            return False
        return True

    def by_hand(verb: str) -> str:
        command = f", or with `bluetoothctl {verb} {client.address}`" if sys.platform == "linux" else ""
        return f"{verb} it in the Bluetooth settings{command}"

    if await is_allowed():
        return
    try:
        async with clock.timeout(ANSWER_TIMEOUT_S):
            await client.pair()
    except (*FAILURES, NotImplementedError) as error:  # macOS pairs by itself, or not at all.
        raise PairingError(
            f"it asks to be paired, which failed ({cause_of(error)}): {by_hand('pair')}"
        ) from None
    if not await is_allowed():
        raise PairingError(f"it refuses though it is paired: {by_hand('remove')}")
