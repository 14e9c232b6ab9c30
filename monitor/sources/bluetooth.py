"""Chest straps over Bluetooth: the Polar H10's ECG, or any strap's RR intervals."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import NoReturn

import bleak
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from monitor.config import Settings
from monitor.errors import InputError
from monitor.sources.reconnect import LinkLost, Receiver, now_s
from monitor.sources.wire.straps import StrapDecoder

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"
H10_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
H10_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
START_ECG = bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")  # At 130 Hz and 14 bits.
STOP_ECG = bytes.fromhex("03 00")
REPLY = 0xF0

SCAN_S = 4.0
CONNECT_TIMEOUT_S = 20.0
REPLY_TIMEOUT_S = 5.0
RECONNECT_AFTER_SILENCES = 2


@dataclass(frozen=True)
class Sighting:
    name: str
    signal_dbm: int
    has_heart_rate: bool
    device: BLEDevice


async def scan(duration_s: float) -> list[Sighting]:
    """What is advertising nearby, strongest first. Raises `InputError` if Bluetooth cannot be used."""
    try:
        found = await bleak.BleakScanner.discover(duration_s, return_adv=True)
    except (BleakError, OSError, EOFError) as error:
        cause = str(error.args[0]).rstrip(".") if isinstance(error, BleakError) and error.args else ""
        if "InProgress" in cause:
            raise LinkLost("another program is scanning for Bluetooth devices") from None
        raise InputError(
            f"Bluetooth is not available: {cause or 'its service is not running'}. "
            "Check that the computer has an adapter, and that it is on."
        ) from None
    sightings = [
        Sighting(
            advert.local_name or device.name or "",
            advert.rssi,
            HEART_RATE_SERVICE in advert.service_uuids,
            device,
        )
        for device, advert in found.values()
    ]
    return sorted(sightings, key=lambda sighting: -sighting.signal_dbm)


class Strap:
    def __init__(self, address: str, settings: Settings) -> None:
        self.device = address
        self._wanted = address.partition(":")[2].removeprefix("//").strip()
        self._known_address = ""  # Once we have had a strap, no other may take its place.
        self._wants_ecg = settings.bluetooth.ecg
        self._has_ecg = False
        self._patience_s = RECONNECT_AFTER_SILENCES * settings.link.silence_s

    def decoder(self) -> StrapDecoder:
        return StrapDecoder(self._has_ecg)

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        strap = await self._find()
        gone, heard = asyncio.Event(), asyncio.Event()
        early: list[tuple[bytes, float]] | None = []  # Data can overtake the reply that says what it is.

        def receive(_sender: object, data: bytearray) -> None:
            heard.set()
            if early is None:
                receiver.receive(self.device, bytes(data), now_s())
            else:
                early.append((bytes(data), now_s()))

        def disconnected(_client: object) -> None:
            gone.set()
            heard.set()

        try:
            client = bleak.BleakClient(strap, disconnected, timeout=CONNECT_TIMEOUT_S)
            async with client, self._streaming(client, receive):
                self._known_address = strap.address
                connected()
                for data, arrived_s in early or ():
                    receiver.receive(self.device, data, arrived_s)
                early = None
                while not gone.is_set():
                    heard.clear()
                    async with asyncio.timeout(self._patience_s):
                        await heard.wait()
        except TimeoutError:
            raise LinkLost("the strap does not answer") from None
        except (BleakError, OSError, EOFError) as error:
            raise LinkLost(f"lost the strap: {error}") from None
        raise LinkLost("the strap disconnected")

    async def _find(self) -> BLEDevice:
        matches = [sighting for sighting in await scan(SCAN_S) if self._is_wanted(sighting)]
        if len(matches) > 1:
            matches = [match for match in matches if match.name.lower() == self._wanted.lower()] or matches
        if len(matches) > 1:
            names = ", ".join(f"{match.name} ({match.device.address})" for match in matches)
            raise InputError(
                f"several straps are in range: {names}. Choose one with ble:NAME or ble:ADDRESS."
            )
        if not matches:
            strap = f"no strap called {self._wanted}" if self._wanted else "no strap"
            raise LinkLost(f"{strap} is in range: wet it, put it on, and close other apps that use it")
        return matches[0].device

    def _is_wanted(self, sighting: Sighting) -> bool:
        address, wanted = sighting.device.address, self._wanted.lower()
        if self._known_address:
            return address == self._known_address
        if wanted:
            return wanted == address.lower() or wanted in sighting.name.lower()
        return sighting.has_heart_rate

    @contextlib.asynccontextmanager
    async def _streaming(
        self, client: bleak.BleakClient, receive: Callable[[object, bytearray], None]
    ) -> AsyncIterator[None]:
        has_control = self._wants_ecg and client.services.get_characteristic(H10_CONTROL) is not None
        try:
            self._has_ecg = has_control and await _start_ecg(client, receive)
            if not self._has_ecg:
                if client.services.get_characteristic(HEART_RATE) is None:
                    raise InputError(f"{self.device} is not a heart-rate strap. See `apnea-monitor devices`.")
                await client.start_notify(HEART_RATE, receive)
            yield
        finally:
            if has_control and client.is_connected:  # A stream that is left running drains the battery.
                with contextlib.suppress(BleakError, OSError, EOFError):
                    async with asyncio.timeout(REPLY_TIMEOUT_S):
                        await client.write_gatt_char(H10_CONTROL, STOP_ECG, response=True)


async def _start_ecg(client: bleak.BleakClient, receive: Callable[[object, bytearray], None]) -> bool:
    """False if the strap will not give its ECG, like Polar's optical sensors, which share the service."""
    replies: asyncio.Queue[bytearray] = asyncio.Queue()

    async def request(command: bytes) -> bool:
        async with asyncio.timeout(REPLY_TIMEOUT_S):
            await client.write_gatt_char(H10_CONTROL, command, response=True)
            while (reply := await replies.get())[:2] != bytes([REPLY, command[0]]):
                pass
        return reply[3:4] == b"\0"

    try:
        await client.start_notify(H10_CONTROL, lambda _sender, reply: replies.put_nowait(reply))
        await client.start_notify(H10_DATA, receive)
        if await request(START_ECG):
            return True
        await request(STOP_ECG)  # It may still be streaming for a connection that was lost.
        return await request(START_ECG)
    except (BleakError, TimeoutError):
        if not client.is_connected:
            raise
        return False
