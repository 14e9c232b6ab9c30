"""Start the Polar H10's ECG and acceleration streams, keep them running, and say why there is no ECG."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from functools import partial

import bleak
from bleak.exc import BleakError

from monitor.sources import bluetooth
from monitor.sources.bluetooth import FAILURES, cause_of, pairing_if_asked
from monitor.sources.wire.straps import ACCELERATION_FRAME, ECG_FRAME, is_h10_ecg
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
START_ECG = bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")  # At 130 Hz and 14 bits.
STOP_ECG = bytes.fromhex("03 00")
START_ACCELERATION = bytes.fromhex("02 02 00 01 19 00 01 01 10 00 02 01 02 00")  # At 25 Hz, 16 bits and 2 g.
STOP_ACCELERATION = bytes.fromhex("03 02")
REPLY = 0xF0  # A reply's first byte. The command's first two bytes follow, and then a status.
ALREADY_STREAMING = 6
HAS_NO_ECG = (1, 2, 3)  # Statuses sent by Polar's optical sensors, which have the same service.
REFUSALS = {
    **dict.fromkeys(HAS_NO_ECG, "this sensor has none"),
    ALREADY_STREAMING: "another app is taking it",
    10: "this computer's Bluetooth packets are too small for it",
    13: "the sensor is in its charger",
}

FIRST_FRAME_S = 90.0  # On a desktop computer, the first frame can take 30 s.
NEXT_FRAME_S = 2.0  # A running stream sends about two a second.
STALL_S = 10.0
STOP_TIMEOUT_S = 5.0
TRIAL_S = 120.0  # A link that is lost this soon after the ECG's start is blamed on it.
RETRY_AFTER_S = (30.0, 600.0, 3600.0)  # Each try may cost the link, and the RR intervals with it.
ACCELERATION_TRIES = 2  # Acceleration is given up after it has seemed to break the ECG this many times.
ACCELERATION_REPLY_S = 2.0

WAITING = "using RR intervals until the ECG starts"


class _Refused(Exception):
    """The strap refused to start its ECG. `is_final` means that the sensor has none."""

    def __init__(self, status: int) -> None:
        super().__init__(REFUSALS.get(status, f"the strap refused it, with status {status}"))
        self.is_final = status in HAS_NO_ECG


class Control:
    """Sends commands to the H10's measurement service and receives its frames, on one connection."""

    def __init__(
        self,
        client: bleak.BleakClient,
        on_frame: Callable[[bytes, bytes], None],
        clock: Clock = SYSTEM_CLOCK,
        on_other: Callable[[bytes], None] = lambda _: None,
    ) -> None:
        self._clock = clock
        self.may_be_streaming = self.may_send_acceleration = False
        self._wants_acceleration = False
        self._client = client
        self._on_frame = on_frame
        self._on_other = on_other  # Called with replies, and with frames that are not wanted.
        self._subscribed: set[str] = set()
        self._statuses: dict[bytes, int] = {}
        self._has_frame = False
        self._heard = asyncio.Event()

    @property
    def is_connected(self) -> bool:
        return self._client.is_connected

    async def start(self) -> None:
        """Start the ECG stream, or adopt one that is already running. Raises `_Refused` if turned down."""
        await self._subscribe()
        status = await self._request(START_ECG)
        if status == ALREADY_STREAMING:  # It was left running by a connection that was lost.
            if await self.next_frame(NEXT_FRAME_S):
                return  # A new start could take another 30 s.
            await self._request(STOP_ECG)
            status = await self._request(START_ECG)
        if status:
            self.may_be_streaming = False
            raise _Refused(status)

    async def set_acceleration(self, is_on: bool) -> None:
        """Turn the acceleration stream on or off. If the strap refuses, nothing is raised."""
        self._wants_acceleration = is_on
        if (is_on or self.may_send_acceleration) and self.is_connected:
            command = START_ACCELERATION if is_on else STOP_ACCELERATION
            key = command[:2]
            self._statuses.pop(key, None)
            self.may_send_acceleration = True
            with contextlib.suppress(*FAILURES):
                async with self._clock.timeout(STOP_TIMEOUT_S):
                    await self._subscribe()
                    await self._client.write_gatt_char(CONTROL, command, response=True)
                self.may_send_acceleration = is_on
                # The strap takes one command at a time.
                await self._wait(lambda: key in self._statuses, ACCELERATION_REPLY_S)

    async def stop(self) -> None:
        """Stop any stream that may be running, even after a start that got no answer.

        The strap never powers down while a stream runs.
        """
        await self.set_acceleration(False)
        if self.may_be_streaming and self.is_connected:
            with contextlib.suppress(*FAILURES):
                async with self._clock.timeout(STOP_TIMEOUT_S):
                    await self._subscribe()
                    await self._client.write_gatt_char(CONTROL, STOP_ECG, response=True)
                    self.may_be_streaming = False

    async def next_frame(self, timeout_s: float) -> bool:
        """Wait for the next ECG frame, and tell whether one came within `timeout_s`."""
        self._has_frame = False
        with contextlib.suppress(TimeoutError):
            await self._wait(lambda: self._has_frame, timeout_s)
        return self._has_frame

    async def _subscribe(self) -> None:
        for uuid, callback in ((CONTROL, self._take_reply), (DATA, self._take_frame)):
            if uuid not in self._subscribed:
                await pairing_if_asked(
                    self._client, partial(self._client.start_notify, uuid, callback), self._clock
                )
                self._subscribed.add(uuid)

    async def _request(self, command: bytes) -> int:
        """Send a command, and return the status of its reply, which is zero for success.

        An ECG frame also counts as a successful reply to a start.
        """
        key, self._has_frame = command[:2], False
        self._statuses.pop(key, None)
        was_streaming, self.may_be_streaming = self.may_be_streaming, True
        write = partial(self._client.write_gatt_char, CONTROL, command, response=True)
        try:
            await pairing_if_asked(self._client, write, self._clock)
        except BleakError:  # A command that was turned away started nothing.
            self.may_be_streaming = was_streaming
            raise
        await self._wait(
            lambda: key in self._statuses or (command == START_ECG and self._has_frame),
            bluetooth.ANSWER_TIMEOUT_S,
        )
        return self._statuses.get(key, 0)

    async def _wait(self, is_there: Callable[[], bool], timeout_s: float) -> None:
        """Wait until a reply or frame makes `is_there` true, or raise `TimeoutError`."""
        async with self._clock.timeout(timeout_s):
            while not is_there():
                self._heard.clear()
                await self._heard.wait()

    def _take_reply(self, _sender: object, data: bytearray) -> None:
        self._on_other(bytes(data))
        if len(data) > 3 and data[0] == REPLY:
            self._statuses[bytes(data[1:3])] = data[3]
            self._heard.set()

    def _take_frame(self, _sender: object, data: bytearray) -> None:
        """Pass a data notification on as ECG, as acceleration or as an unwanted frame."""
        frame = bytes(data)
        if is_h10_ecg(frame):
            self._has_frame = self.may_be_streaming = True
            self._heard.set()
        if frame[:1] == START_ECG[1:2]:  # An unreadable frame is passed on too, to be counted as malformed.
            self._on_frame(ECG_FRAME, frame)
        elif frame[:1] == START_ACCELERATION[1:2] and self._wants_acceleration:
            self._on_frame(ACCELERATION_FRAME, frame)
        else:
            self._on_other(frame)


class EcgStream:
    """Keeps the H10's ECG running where it can, and its acceleration while the ECG runs.

    Failures of either stream are remembered from one connection to the next.
    """

    def __init__(self, with_acceleration: bool, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.note = WAITING  # Why there is no ECG. Empty while there is.
        self._failures = 0
        self._retry_at_s = -math.inf
        self._on_trial = self._acceleration_on_trial = False
        self._acceleration_tries = ACCELERATION_TRIES if with_acceleration else 0

    async def keep_up(self, control: Control) -> None:
        """Start the ECG, and restart it after each failure, waiting longer each time.

        It runs until it is cancelled, the link is lost, or the sensor turns out to have no ECG.
        """
        self.note = self.note or WAITING
        while self._retry_at_s < math.inf:
            await self._clock.sleep(max(self._retry_at_s - self._clock.elapsed_s(), 0))
            self._on_trial = True
            try:
                await control.start()
                self._fail(await self._follow(control))
            except _Refused as refusal:
                self._fail(str(refusal), refusal.is_final)
            except FAILURES as error:
                if not control.is_connected:
                    return  # `ended` will record the lost link, which is the real cause.
                self._fail(
                    "the strap does not answer" if isinstance(error, TimeoutError) else cause_of(error)
                )
            await control.stop()

    def ended(self, *, with_link: bool) -> None:
        """Record that `keep_up` is over, as the link was lost (`with_link`) or the ECG is not wanted.

        A link that is lost soon after a stream starts counts as a failure of that stream.
        """
        if with_link and self._acceleration_on_trial:
            self._acceleration_tries -= 1
        elif with_link and self._on_trial:
            self._fail("the strap drops the link when its ECG starts")
        self._on_trial = self._acceleration_on_trial = False

    async def _follow(self, control: Control) -> str:
        """Watch the ECG for as long as its frames arrive, and return why they stopped.

        Acceleration is requested after the first frame, unless it has been given up.
        """
        if not await control.next_frame(FIRST_FRAME_S):
            return "the strap agreed to send it, but sent none that can be read"
        self.note, proven_at_s = "", self._clock.elapsed_s() + TRIAL_S
        self._acceleration_on_trial = self._acceleration_tries > 0
        await control.set_acceleration(self._acceleration_on_trial)
        while await control.next_frame(STALL_S):
            if self._clock.elapsed_s() > proven_at_s:
                if self._acceleration_on_trial:
                    self._acceleration_tries = ACCELERATION_TRIES
                self._failures, self._on_trial, self._acceleration_on_trial = 0, False, False
        return "the strap stopped sending it"

    def _fail(self, cause: str, is_final: bool = False) -> None:
        """Set the note to say why there is no ECG, and schedule the next try unless `is_final`.

        If acceleration had only just been started, the failure is counted against that.
        """
        self.note, self._on_trial = f"no ECG, so using RR intervals: {cause}", False
        delay_s = RETRY_AFTER_S[min(self._failures, len(RETRY_AFTER_S) - 1)]
        self._retry_at_s = math.inf if is_final else self._clock.elapsed_s() + delay_s
        if self._acceleration_on_trial:
            self._acceleration_tries, self._acceleration_on_trial = self._acceleration_tries - 1, False
        else:
            self._failures += 1
