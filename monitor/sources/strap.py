"""The transport for a Bluetooth chest strap.

It gives RR intervals from the first second and ECG once that starts, and lets a strap that is taken off power
down.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable, Coroutine
from functools import partial
from typing import NoReturn

import bleak

from monitor.config import Settings
from monitor.errors import InputError
from monitor.sources import h10
from monitor.sources.bluetooth import (
    CONNECT_TIMEOUT_S,
    FAILURES,
    PairingError,
    Search,
    Sighting,
    cause_of,
    claim,
    connection,
    has,
    pairing_if_asked,
)
from monitor.sources.reconnect import LinkLost, Receiver
from monitor.sources.wire.straps import (
    ACCELERATION_FRAME,
    ECG_FRAME,
    H10_BYTES_PER_S,
    HEART_RATE_MEASUREMENT,
    StrapDecoder,
    read_heart_rate,
)
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"

RECONNECT_AFTER_SILENCES = 2
CHECK_EVERY_S = 0.5
BATTERY_EVERY_S = 600.0
# A strap is settled on after this much of beats or ECG. A sensor that is only passing by, or sends only a
# heart rate, gives less.
PROVEN_AFTER_S = 10.0
PROVE_WITHIN_S = 120.0  # If a strap has not given that much in this time, any other strap is tried first.

# What happens after this much connected time with no heartbeat.
OFF_AFTER_S = 30.0  # The ECG is stopped. An H10 off the skin then powers down by itself, in 45 s.
LET_GO_AFTER_S = 90.0  # The link is ended, in case it is what keeps the strap awake.
REST_S = 60.0  # How long a strap is left alone after we disconnect, unless it is seen to power down.
RECHECK_S = 20.0  # How long a strap that stayed awake then has to show a heartbeat.

NO_HEARTBEAT = "the strap finds no heartbeat, so it may power down: wet it and put it on to carry on"


class Wear:
    """Tracks whether the strap is on a chest, by its heartbeats.

    Many straps, the H10 among them, have no contact bit to say so.
    """

    def __init__(self) -> None:
        self.idle_s = 0.0  # Connected time since the last sign of a heartbeat.
        self.beat_s = 0.0  # Seconds of RR intervals or ECG received so far.
        self._has_heart_rate = self._has_intervals = False

    @property
    def is_off(self) -> bool:
        return self._has_heart_rate and self.idle_s >= OFF_AFTER_S

    def hear(self, kind: bytes, data: bytes) -> None:
        """Take a heart-rate notification or an ECG frame, and reset `idle_s` if it shows a heartbeat."""
        # A strap sends frames even off the chest, so they count only if it sends no heart rate.
        if kind == ECG_FRAME:
            is_beating = not self._has_heart_rate
            if is_beating:
                self.beat_s += len(data) / H10_BYTES_PER_S
        else:
            try:
                chunk = read_heart_rate(data)
            except ValueError:
                return
            self._has_heart_rate = True
            self.beat_s += float(chunk.values.sum())
            self._has_intervals |= len(chunk.values) > 0
            # A rate alone counts only from a sensor that has nothing more: a strap may repeat its last one.
            is_beating = len(chunk.values) > 0 or not (chunk.lead_off or self._has_intervals)
        if is_beating:
            self.idle_s = 0.0


class Strap:
    """The transport for one chest strap, which it finds, follows, and leaves alone when it is not worn."""

    def __init__(self, address: str, settings: Settings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.device = address
        self._search = Search(address, "strap", clock)
        self._wear = Wear()
        self._new_ecg = partial(h10.EcgStream, settings.bluetooth.position, clock)
        self._ecg = self._new_ecg() if settings.bluetooth.ecg else None
        self._tried = ""  # The address of the strap that was tried last.
        self._patience_s = RECONNECT_AFTER_SILENCES * settings.link.silence_s
        self._silent_s = 0.0
        self._rests_until_s = -math.inf
        self._battery_pct: int | None = None

    def decoder(self) -> StrapDecoder:
        return StrapDecoder()

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        strap, gone = await self._find(), asyncio.Event()
        if strap.device.address != self._tried:  # What the last one did says nothing of this one.
            self._tried, self._wear, self._battery_pct = strap.device.address, Wear(), None
            if self._ecg:
                self._ecg = self._new_ecg()
        client = bleak.BleakClient(strap.device, lambda _client: gone.set(), timeout=CONNECT_TIMEOUT_S)
        try:
            with claim(strap):
                async with connection(client):
                    if not (has(client, HEART_RATE) or (self._ecg and has(client, h10.CONTROL))):
                        raise InputError(
                            f"{self.device} is not a heart-rate strap. See `apnea-monitor devices`."
                        )
                    connected()
                    cause = await self._follow(client, receiver, gone, strap)
        except TimeoutError:
            cause = "the strap does not answer"
        except PairingError as error:
            raise LinkLost(f"cannot read the strap, as {error}", needs_mending=True) from None
        except FAILURES as error:
            cause = f"lost the strap: {cause_of(error)}"
        if self._ecg:
            self._ecg.ended(with_link=True)
        if self._wear.idle_s > LET_GO_AFTER_S:
            self._search.passed_over.add(strap.device.address)
            self._rests_until_s = self._clock.elapsed_s() + REST_S
            self._wear.idle_s = LET_GO_AFTER_S - RECHECK_S
        raise LinkLost(NO_HEARTBEAT if self._wear.is_off else cause)

    async def _find(self) -> Sighting:
        """Scan for the strap, and raise `LinkLost` if it is absent or is being left alone to power down."""
        try:
            strap = await self._search.find()
        except LinkLost:
            # It may have powered down, and then its next advertisement means that it has been put on.
            self._rests_until_s, self._wear.idle_s = -math.inf, min(self._wear.idle_s, OFF_AFTER_S)
            if self._wear.is_off:
                raise LinkLost(NO_HEARTBEAT) from None
            raise
        if self._clock.elapsed_s() < self._rests_until_s and strap.device.address == self._tried:
            raise LinkLost(NO_HEARTBEAT)
        return strap

    async def _follow(
        self, client: bleak.BleakClient, receiver: Receiver, gone: asyncio.Event, strap: Sighting
    ) -> str:
        """Pass the strap's data to `receiver` until the link should end, and return the reason."""

        def receive(kind: bytes, data: bytes) -> None:
            if kind != ACCELERATION_FRAME:
                self._silent_s = 0.0
                self._wear.hear(kind, data)
                if self._wear.beat_s >= PROVEN_AFTER_S:
                    self._search.known_address = strap.device.address
            receiver.receive(self.device, kind + data, self._clock.elapsed_s())

        if has(client, HEART_RATE):
            await pairing_if_asked(
                client,
                lambda: client.start_notify(
                    HEART_RATE, lambda _sender, data: receive(HEART_RATE_MEASUREMENT, bytes(data))
                ),
                self._clock,
            )
        self._silent_s, prove_by_s = 0.0, self._clock.elapsed_s() + PROVE_WITHIN_S
        ecg = self._ecg if has(client, h10.CONTROL) else None
        # Only the receiver of a capture has `overhear`.
        overhear = partial(getattr(receiver, "overhear", lambda *_: None), self.device)
        control = h10.Control(client, receive if ecg else lambda _kind, _frame: None, self._clock, overhear)
        # Whoever held the strap may have left its streams running.
        control.may_be_streaming = control.may_send_acceleration = strap.held and has(client, h10.CONTROL)

        async def keep_watch(is_off: bool) -> str | None:
            """Return None once the strap is taken off or put on, or else the reason to end the link."""
            while self._wear.is_off == is_off:
                ecg_note = ecg.note if ecg else ""
                receiver.describe(self.device, NO_HEARTBEAT if is_off else ecg_note, self._battery_pct)
                with contextlib.suppress(TimeoutError):
                    async with self._clock.timeout(CHECK_EVERY_S):
                        await gone.wait()
                    return "the strap disconnected"
                # Time is counted in steps, so that a stall of the computer is not blamed on the strap.
                self._silent_s += CHECK_EVERY_S
                self._wear.idle_s += CHECK_EVERY_S
                # A strap that is off may be silent, and connecting again would keep it awake.
                is_stuck = not is_off and self._silent_s > self._patience_s
                if is_stuck or self._wear.idle_s > LET_GO_AFTER_S:
                    return "the strap does not answer"
                if self._search.is_open and self._clock.elapsed_s() > prove_by_s:
                    self._search.passed_over.add(strap.device.address)
                    return f"{strap.name} sends no RR intervals: wet it, or use a strap that has them"
            return None

        try:
            async with _running(self._read_battery(client)):
                while True:
                    is_off = self._wear.is_off
                    async with _running(ecg.keep_up(control) if ecg and not is_off else control.stop()):
                        if cause := await keep_watch(is_off):
                            return cause
                    if ecg:
                        ecg.ended(with_link=False)
        finally:
            await control.stop()

    async def _read_battery(self, client: bleak.BleakClient) -> None:
        while True:
            with contextlib.suppress(*FAILURES):  # The strap may have no battery service.
                level = await client.read_gatt_char(BATTERY)
                self._battery_pct = level[0] if level and level[0] <= 100 else None
            await self._clock.sleep(BATTERY_EVERY_S)


@contextlib.asynccontextmanager
async def _running(job: Coroutine[None, None, None]) -> AsyncIterator[None]:
    """Run `job` as a task during the `with` block, and cancel it afterwards.

    A `TaskGroup` would wrap the block's errors in an `ExceptionGroup`.
    """
    task = asyncio.create_task(job)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()
