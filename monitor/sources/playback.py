"""Play a capture through the same decoders and timebase as a live link, on the capture's own clock."""

import asyncio
import json
from base64 import b64decode
from collections.abc import AsyncGenerator, Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Delivery, Link, LinkState
from monitor.formats.files import open_bytes
from monitor.limits import MAX_DURATION_S, MAX_MESSAGE_BYTES, YEARS
from monitor.night.local_time import moment_after
from monitor.sources import transport_for
from monitor.sources.capture import VERSION
from monitor.sources.device import Expectations
from monitor.sources.device_queues import TICK_S, DeviceQueues
from monitor.sources.o2ring_link import OximeterReading, RingDecoder
from monitor.timebase.clock import Clock

MAX_LINE_BYTES = 2 * MAX_MESSAGE_BYTES
IDLE_TICKS = 100  # A long silence is crossed in this many ticks, and not in one for each `TICK_S`.


@dataclass(frozen=True)
class Header:
    """The first line of a capture: its source, its start, and the rate and speed that were given."""

    source: str
    started_at: datetime
    expected: Expectations


class PlaybackClock(Clock):
    """A clock whose seconds are the capture's, as set in `time_s`. Its waits take real time."""

    time_s = 0.0

    def elapsed_s(self) -> float:
        return self.time_s

    def monotonic_s(self) -> float:
        return self.time_s


def read_header(path: Path, settings: Settings) -> Header:
    """Read a capture's first line. Raises `InputError` if it is damaged or from a newer version."""
    with open_bytes(path) as file:
        line = file.readline(MAX_LINE_BYTES)
    try:
        about, header = json.loads(line), None
        if about["version"] <= VERSION:
            expected = Expectations(about["rate_hz"], float(about["speed"]), settings.link.silence_s)
            header = Header(str(about["source"]), datetime.fromisoformat(about["started_at"]), expected)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"the first line of the capture {path} is damaged. Copy it again.") from None
    if header is None:
        raise InputError(f"{path} is a capture from a newer apnea-monitor. Upgrade apnea-monitor.")
    if (year := header.started_at.year) not in YEARS:
        raise InputError(
            f"the capture {path} is dated in the year {year}. Correct started_at in its first line."
        )
    return header


class Playback:
    """Yields a capture's deliveries at `speed` times their recorded pace, without opening any link.

    `on_ring` is called with the states and readings of any oximeter ring in the capture.
    """

    def __init__(self, path: Path, settings: Settings, speed: float) -> None:
        self.header, self.clock = read_header(path, settings), PlaybackClock()
        self.on_ring: Callable[[Link | OximeterReading], None] = lambda _: None
        self._path, self._speed = path, speed
        transport = transport_for(self.header.source, settings, self.clock)
        self._queues = DeviceQueues(transport, settings.mqtt, self.header.expected, self.clock)
        self._ring = RingDecoder()
        self._connections = 0

    @property
    def started_at(self) -> datetime:
        """The date and time at which the capture's first data arrived."""
        first_s = next((time_s for time_s, kind, *_ in self._records() if kind == "data"), 0.0)
        return moment_after(self.header.started_at, first_s)

    async def __aiter__(self) -> AsyncGenerator[list[Delivery], None]:
        loop = asyncio.get_running_loop()
        began_s = loop.time()
        for time_s, kind, device, content in self._records():
            step_s = max(TICK_S, (time_s - self.clock.time_s) / IDLE_TICKS)
            while self.clock.time_s < time_s:
                if deliveries := self._queues.take_round():
                    yield deliveries
                self.clock.time_s = min(self.clock.time_s + step_s, time_s)
                await asyncio.sleep(max(began_s + self.clock.time_s / self._speed - loop.time(), 0))
            self._play(time_s, kind, device, content)
        yield self._queues.take_round() + self._queues.finish()

    def _play(self, time_s: float, kind: str, device: str, content: bytes) -> None:
        """Apply one record of the capture, as the live transport would have done."""
        queues, words = self._queues, content.decode(errors="replace")
        if kind == "data":
            queues.receive(device, content, time_s)
        elif kind == "note":
            queues.describe(device, words, None)
        elif kind == "connected":
            queues.connection_changed(Link("live", reconnects=self._connections))
            self._connections += 1
        elif kind == "lost":
            state: LinkState = "reconnecting" if self._connections else "connecting"
            queues.connection_changed(Link(state, words, max(self._connections - 1, 0)))
        elif kind == "ring":
            for item in self._ring.feed(content, time_s) or ():
                self.on_ring(item)

    def _records(self) -> Iterator[tuple[float, str, str, bytes]]:
        """Yield each record's time, kind, device and content. Raises `InputError` at a damaged line.

        A last line that is cut off is skipped, since a monitor that is killed leaves one.
        """
        with open_bytes(self._path) as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 1):
                if number == 1 or (not line.endswith(b"\n") and len(line) < MAX_LINE_BYTES):
                    continue
                try:
                    time_s, kind, device, text = json.loads(line)
                    content = b64decode(text) if kind in ("data", "ring") else text.encode()
                    if not abs(time_s) < MAX_DURATION_S:
                        raise ValueError
                except (ValueError, TypeError, AttributeError):
                    raise InputError(f"line {number:,} of {self._path} is damaged. Copy it again.") from None
                yield time_s, str(kind), str(device), content
