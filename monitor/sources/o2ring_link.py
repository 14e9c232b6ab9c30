"""Read a Viatom or Wellue O2Ring over Bluetooth, on a link that is separate from the heart's."""

import asyncio
import math
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, replace
from functools import partial

import bleak

from monitor.errors import InputError
from monitor.events import Link
from monitor.sources.bluetooth import (
    CONNECT_TIMEOUT_S,
    FAILURES,
    O2RING_S_SERVICE,
    RING_S,
    PairingError,
    Search,
    Sighting,
    cause_of,
    claim,
    connection,
    has,
    pairing_if_asked,
)
from monitor.sources.reconnect import LinkLost, keep_connected
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

WRITE = "8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3"
NOTIFY = "0734594a-a8e7-4b1a-a6b1-cd5243059a57"
# The only thing that is ever sent. The next command, 0x18, is a factory reset.
ASK_FOR_READING = bytes.fromhex("AA 17 E8 00 00 00 00 1B")
# A reply's start. A block number, the payload's length, the payload and a CRC follow.
REPLY = bytes.fromhex("55 00 FF")
HEADER_BYTES = 7
MAX_REPLY_BYTES = 256
SPO2_AT, PULSE_AT, BATTERY_AT, WORN_AT = 0, slice(1, 3), 7, 11  # Offsets in the payload.
NO_PULSE = 0xFF  # A pulse of this value or more means that there is none.

ASK_EVERY_S = 1.0
# Requests are counted, not timed, so that a stall of the computer is not blamed on the ring.
MAX_UNANSWERED = 10
# An open link can stop a ring from saving its recording, and hides it from its app. So we disconnect after
# this many replies with no SpO2, by the ring's state.
LET_GO_AFTER = {"lead-off": 60, "silent": 300}
RECHECK = 10  # The same limit, for a ring that stayed awake off the finger after we disconnected.
REST_S = 120.0  # How long a ring is left alone after we disconnect, unless it is seen to power down.
OFF_FINGER = "the ring is off the finger"
MAX_UNREAD = 3600  # When this many items are waiting to be taken, the oldest are dropped.


@dataclass(frozen=True, slots=True)
class OximeterReading:
    spo2: float  # In per cent. NaN for no reading.
    received_s: float  # By `Clock.monotonic_s`, as in a `Delivery`.
    pulse_bpm: float = math.nan


async def follow_oximeter(
    address: str, clock: Clock = SYSTEM_CLOCK, tap: Callable[[bytes], None] | None = None
) -> AsyncGenerator[Link | OximeterReading, None]:
    """Yield each reading of the ring at `address` and each change of its link's state, endlessly.

    A fault of the ring or of Bluetooth is yielded as a state, and not raised. `tap` is called with the raw
    bytes of each notification.
    """
    items: asyncio.Queue[Link | OximeterReading | None] = asyncio.Queue(MAX_UNREAD)

    def put(item: Link | OximeterReading | None) -> None:
        if items.full():
            items.get_nowait()
        items.put_nowait(item)

    ring = _Ring(address, put, clock, tap)
    task = asyncio.create_task(keep_connected(ring.listen, ring.connection_changed, clock))
    task.add_done_callback(lambda _: put(None))
    try:
        yield Link("connecting")
        while item := await items.get():
            yield item
        task.result()
    finally:
        task.cancel()
        await asyncio.wait([task])


class RingDecoder:
    """Decodes a ring's replies, each of which spans several notifications."""

    def __init__(self) -> None:
        self.unread = b""

    def feed(self, data: bytes, received_s: float) -> tuple[Link, OximeterReading] | None:
        """Take a notification, and return the ring's state and reading if it completes a reply."""
        payload, self.unread = _first_reply((self.unread + data)[-2 * MAX_REPLY_BYTES :])
        if not payload:
            return None
        spo2, link = math.nan, Link("lead-off", OFF_FINGER)
        if 0 < payload[SPO2_AT] <= 100:  # The "worn" flag is ignored here, as some rings never set it.
            spo2, link = float(payload[SPO2_AT]), Link("live")
        elif payload[WORN_AT]:
            link = Link("silent", "the ring is worn, but has no reading")
        pulse_bpm = int.from_bytes(payload[PULSE_AT], "little")
        return (
            replace(link, battery_pct=payload[BATTERY_AT] if payload[BATTERY_AT] <= 100 else None),
            OximeterReading(spo2, received_s, pulse_bpm if 0 < pulse_bpm < NO_PULSE else math.nan),
        )


class _Ring:
    """Connects to one ring, polls it, and passes its states and readings to `put`."""

    def __init__(
        self,
        address: str,
        put: Callable[[Link | OximeterReading], None],
        clock: Clock,
        tap: Callable[[bytes], None] | None,
    ) -> None:
        self._clock = clock
        self._search = Search(address, "ring", clock)
        self._put = put
        self._tap = tap
        self._link = Link("connecting")
        self._reconnects = self._unanswered = self._without_spo2 = 0
        self._has_answered = False
        self._decoder = RingDecoder()
        # When the ring may be tried again. Set from our disconnecting until it gives SpO2 or powers down.
        self._rests_until_s: float | None = None

    def connection_changed(self, link: Link) -> None:
        self._reconnects = link.reconnects
        if link.detail == OFF_FINGER:
            self._show(Link("lead-off", OFF_FINGER))
        elif link.state != "live":  # The ring counts as live only once it replies.
            self._show(link)

    async def listen(self, connected: Callable[[], None]) -> None:
        """Find the ring, connect to it and poll it, until a failure is raised as `LinkLost`."""
        try:
            ring = await self._find()
            if ring.is_ring_s:
                raise InputError(RING_S)
            client = bleak.BleakClient(ring.device, timeout=CONNECT_TIMEOUT_S)
            with claim(ring):
                async with connection(client):
                    if not (has(client, WRITE) and has(client, NOTIFY)):
                        raise InputError(
                            _ring_s_hint(client)
                            or f"{ring.name} is not an O2Ring: see `apnea-monitor devices`"
                        )
                    self._search.known_address = ring.device.address
                    connected()
                    await self._poll(client)
        except InputError as error:
            raise LinkLost(str(error), needs_mending=True) from None
        except PairingError as error:
            raise LinkLost(f"cannot read the ring, as {error}", needs_mending=True) from None
        except FAILURES as error:
            raise LinkLost(f"lost the ring: {cause_of(error)}") from None

    async def _find(self) -> Sighting:
        """Scan for the ring, and raise `LinkLost` if it is absent or is being left alone to power down."""
        try:
            ring = await self._search.find()
        except LinkLost:
            self._rests_until_s = None  # It has powered down, so it is worn when it is next seen.
            raise
        if self._rests_until_s is not None and self._clock.elapsed_s() < self._rests_until_s:
            raise LinkLost(OFF_FINGER)
        return ring

    async def _poll(self, client: bleak.BleakClient) -> None:
        """Ask for a reading every second, and raise `LinkLost` when the ring is gone, mute or not worn."""
        self._decoder, self._unanswered, self._without_spo2 = RingDecoder(), 0, 0
        await pairing_if_asked(client, partial(client.start_notify, NOTIFY, self._hear), self._clock)
        while client.is_connected and self._unanswered < MAX_UNANSWERED:
            patience = LET_GO_AFTER.get(self._link.state, math.inf)
            if self._rests_until_s and self._link.state == "lead-off":
                patience = RECHECK
            if self._without_spo2 >= patience:
                self._rests_until_s = self._clock.elapsed_s() + REST_S
                raise LinkLost(OFF_FINGER)
            self._unanswered += 1
            ask = partial(client.write_gatt_char, WRITE, ASK_FOR_READING, response=False)
            await pairing_if_asked(client, ask, self._clock)
            await self._clock.sleep(ASK_EVERY_S)
        if not client.is_connected:
            raise LinkLost("the ring disconnected")
        cause = "the ring's replies cannot be read" if self._decoder.unread else "the ring does not answer"
        raise LinkLost(cause if self._has_answered else _ring_s_hint(client) or cause)

    def _hear(self, _sender: object, data: bytearray) -> None:
        if self._tap:
            self._tap(bytes(data))
        if reply := self._decoder.feed(bytes(data), self._clock.monotonic_s()):
            link, reading = reply
            self._unanswered, self._has_answered = 0, True
            self._without_spo2 += 1
            if link.state == "live":
                self._without_spo2, self._rests_until_s = 0, None
            self._show(link)
            self._put(reading)

    def _show(self, link: Link) -> None:
        """Pass the link's state to `put` if it has changed."""
        link = replace(link, reconnects=self._reconnects)
        if link != self._link:
            self._link = link
            self._put(link)


def _ring_s_hint(client: bleak.BleakClient) -> str:
    """Return a hint that an O2Ring S cannot be read live if the device has that model's service, or else "".

    It is only for a ring that does not answer, as an older ring can offer the same services.
    """
    return RING_S if client.services.get_service(O2RING_S_SERVICE) else ""


def _first_reply(data: bytes) -> tuple[bytes, bytes]:
    """Return the payload of the first intact reply, or empty bytes, and the bytes that are left to read."""
    start = -1
    while (start := data.find(REPLY, start + 1)) >= 0:
        body = start + HEADER_BYTES
        end = body + int.from_bytes(data[body - 2 : body], "little")
        if body + WORN_AT < end < len(data) and _crc8(data[start:end]) == data[end]:
            return data[body:end], data[end + 1 :]
    return b"", data


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ (0x107 if crc & 0x80 else 0)
    return crc
