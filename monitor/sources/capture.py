"""Write down a link's raw bytes and their times, so that someone without the device can play them back."""

import json
import os
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn, Self

from monitor.errors import InputError
from monitor.formats.files import read_head
from monitor.limits import MAX_CAPTURE_BYTES
from monitor.sources.reconnect import LinkLost, Receiver, Transport
from monitor.sources.wire.decoders import Decoder
from monitor.timebase.clock import Clock
from monitor.version import __version__

FORMAT, VERSION = "apnea-monitor capture", 1
HEALTH_DATA = "A capture is health data: it holds the heartbeat, any oxygen, and when they were recorded."
FLUSH_EVERY_S = 2.0


def is_capture(path: Path) -> bool:
    """Tell whether a file starts as a capture does. An unreadable file does not."""
    with suppress(InputError, ValueError):
        return FORMAT.encode() in read_head(path, 2 * len(FORMAT))
    return False


class Capture:
    """Writes what a link receives to a new file of JSON lines.

    If writing fails, `warning` says so and monitoring goes on.
    """

    def __init__(self, path: Path, source: str, rate_hz: float | None, speed: float, clock: Clock) -> None:
        self.warning: str | None = None
        self._path, self._clock = path, clock
        self._zero_s = self._flush_at_s = clock.elapsed_s()
        self._bytes = self._records = 0
        try:
            self._file = open(path, "x", encoding="ascii", opener=partial(os.open, mode=0o600))  # noqa: SIM115
        except FileExistsError:
            raise InputError(f"{path} exists. Give --capture another name.") from None
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error.strerror}. Give --capture another place."
            ) from None
        about = {"format": FORMAT, "version": VERSION, "note": HEALTH_DATA, "program": __version__}
        started_at = clock.now().astimezone().isoformat()
        self._write(
            about | {"source": source, "started_at": started_at, "rate_hz": rate_hz, "speed": str(speed)}
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        is_empty = not self._records
        self.add("end")
        with suppress(OSError):
            self._file.close()
            if is_empty:  # The command probably had a mistake, and the next try will need the same name.
                self._path.unlink()

    def add(self, kind: str, device: str = "", content: bytes | str = "", at_s: float | None = None) -> None:
        """Append one record, timed at `at_s` or else now. Bytes are written in base64."""
        self._records += 1
        text = b64encode(content).decode() if isinstance(content, bytes) else content
        at_s = self._clock.elapsed_s() if at_s is None else at_s
        self._write([round(at_s - self._zero_s, 4), kind, device, text])

    def tapping(self, transport: Transport) -> Transport:
        """Wrap a transport, so that its data, connections and failures are also written to this capture."""
        return _Tapped(transport, self)

    def _write(self, record: object) -> None:
        if self.warning:
            return
        try:
            self._bytes += self._file.write(json.dumps(record) + "\n")
            if self._clock.elapsed_s() >= self._flush_at_s:
                self._file.flush()
                self._flush_at_s = self._clock.elapsed_s() + FLUSH_EVERY_S
        except OSError as error:
            self.warning = f"The capture in {self._path} has stopped: {error.strerror}."
        if self._bytes > MAX_CAPTURE_BYTES:
            self.warning = (
                f"The capture in {self._path} has stopped at its limit of {MAX_CAPTURE_BYTES >> 30} GB."
            )


class _Tapped:
    """A transport whose data and failures also go to a capture."""

    def __init__(self, transport: Transport, capture: Capture) -> None:
        self.device = transport.device
        self._transport, self._capture = transport, capture

    def decoder(self) -> Decoder:
        return self._transport.decoder()

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        def note_connection() -> None:
            self._capture.add("connected")
            connected()

        try:
            await self._transport.listen(_Tap(receiver, self._capture), note_connection)
        except (LinkLost, InputError) as error:
            self._capture.add("lost", content=str(error))
            raise


class _Tap:
    """A receiver that writes data and notes to a capture, and passes them on to the real receiver."""

    def __init__(self, receiver: Receiver, capture: Capture) -> None:
        self._receiver, self._capture = receiver, capture
        self._note = ""

    def receive(self, device: str, data: bytes, arrived_s: float) -> None:
        self._capture.add("data", device, data, arrived_s)
        self._receiver.receive(device, data, arrived_s)

    def overhear(self, device: str, data: bytes) -> None:
        """Capture bytes that go to no decoder, such as a strap's replies to commands."""
        self._capture.add("other", device, data)

    def describe(self, device: str, note: str, battery_pct: int | None) -> None:
        if note != self._note:
            self._note = note
            self._capture.add("note", device, note)
        self._receiver.describe(device, note, battery_pct)

    def has_room(self) -> bool:
        return self._receiver.has_room()
