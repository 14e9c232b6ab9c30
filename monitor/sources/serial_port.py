"""The transport for serial ports, pseudo-terminals, and pyserial's network URLs."""

import asyncio
import contextlib
import errno
import os
import re
import stat
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import serial

from monitor.config import Settings
from monitor.errors import InputError
from monitor.sources.address import check_login, public_address
from monitor.sources.reconnect import LinkLost, Receiver
from monitor.sources.wire.decoders import StreamDecoder
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

READ_EVERY_S = 0.1
HURRIED_READ_EVERY_S = 0.002
HURRY_BYTES = 1024  # A quarter of the driver's buffer, which a sender this fast could fill.
BLOCK_BYTES = 16_384
MAX_BLOCKS_IN_TRANSIT = 2000  # Over 3 minutes of reads, for when the event loop is held up.
REDIAL_AFTER_SILENCES = 3  # A dead network peer looks like a quiet one, until we dial again.
CLOSE_TIMEOUT_S = 1.0
LOOK_FOR_RIVALS_EVERY_S = 10.0

_NETWORK_URL = re.compile(r"(socket|rfc2217)://", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"\w+://[^/?@]+:([0-9]{1,5})/?(\?.*)?")


class SerialPort:
    def __init__(self, address: str, settings: Settings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        check_login(address)
        self.device = public_address(address)
        self._baud = settings.serial.baud
        self._is_network = bool(_NETWORK_URL.match(address))
        self._redial_after_s = REDIAL_AFTER_SILENCES * settings.link.silence_s
        url = _HOST_AND_PORT.fullmatch(self.device)
        if self._is_network and not (url and int(url[1]) < 2**16):
            raise InputError("the address needs a host and a port, as in socket://192.168.1.20:3333.")

    def decoder(self) -> StreamDecoder:
        cause = "the baud rate at the far end" if self._is_network else f"the baud rate, {self._baud},"
        return StreamDecoder(
            f"only garbage arrives, so {cause} is probably wrong. "
            "Match --baud to the board's Serial.begin(), which is often 9600 or 115200"
        )

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        """Open the port, call `connected`, and pass its bytes to `receiver` until the link fails.

        A thread does the reading, since pyserial blocks. The thread also keeps reading while the event loop
        is busy.
        """
        loop = asyncio.get_running_loop()
        inbox: asyncio.Queue[tuple[bytes, float] | Exception | None] = asyncio.Queue()
        room = threading.Semaphore(MAX_BLOCKS_IN_TRANSIT)
        stop = threading.Event()

        def post(item: tuple[bytes, float] | Exception | None) -> None:
            room.acquire()
            with contextlib.suppress(RuntimeError):  # The loop closed while a connection was being dialled.
                loop.call_soon_threadsafe(inbox.put_nowait, item)

        thread = threading.Thread(target=self._run, args=(post, stop), name="serial", daemon=True)
        thread.start()
        lookout = asyncio.create_task(self._look_for_rivals(receiver))
        try:
            while True:
                item = await inbox.get()
                room.release()
                if isinstance(item, Exception):
                    raise item
                if item is None:
                    connected()
                    continue
                receiver.receive(self.device, *item)
                while not receiver.has_room():
                    await self._clock.sleep(READ_EVERY_S)
        finally:
            lookout.cancel()
            stop.set()
            room.release(2)
            await asyncio.to_thread(thread.join, CLOSE_TIMEOUT_S)

    async def _look_for_rivals(self, receiver: Receiver) -> None:
        """Keep the device's note up to date with any other program that is reading the same local port."""
        while not self._is_network:
            receiver.describe(self.device, await asyncio.to_thread(_rival, self.device), None)
            await self._clock.sleep(LOOK_FOR_RIVALS_EVERY_S)

    def _run(
        self, post: Callable[[tuple[bytes, float] | Exception | None], None], stop: threading.Event
    ) -> None:
        """Open and read the port, on the reading thread.

        It posts None once the port is open, then blocks of bytes, and last the exception that ended it.
        """
        try:
            with contextlib.closing(self._open()) as port:
                post(None)
                self._read(port, post, stop)
        except OSError:
            if self._is_network:
                post(LinkLost("the connection closed"))
            else:  # pyserial fails in the same way when a rival takes the bytes that it was about to read.
                post(LinkLost(_rival(self.device) or "the port is gone: check its cable"))
        except Exception as error:
            post(error)

    def _read(self, port: Any, post: Callable[[tuple[bytes, float]], None], stop: threading.Event) -> None:
        """Post blocks of bytes with their arrival times until `stop` is set.

        Raises `LinkLost` if a network peer stays silent for too long.
        """
        heard_s = self._clock.elapsed_s()
        while not stop.is_set():
            block = bytearray()
            try:
                while len(block) < BLOCK_BYTES and (data := port.read(BLOCK_BYTES)):
                    block += data
            finally:
                if block:
                    heard_s = self._clock.elapsed_s()
                    post((bytes(block), heard_s))
            if self._is_network and self._clock.elapsed_s() - heard_s > self._redial_after_s:
                raise LinkLost("connected, but no data arrives")
            stop.wait(HURRIED_READ_EVERY_S if len(block) >= HURRY_BYTES else READ_EVERY_S)

    def _open(self) -> Any:
        try:
            port = serial.serial_for_url(self.device, self._baud, timeout=0, exclusive=True, do_not_open=True)
            # Opening would throw away what a quick sender has already sent.
            port.reset_input_buffer = port._reset_input_buffer = lambda: None
            port.open()
        except (OSError, ValueError) as error:
            raise self._explain(error) from None
        return port

    def _explain(self, error: Exception) -> Exception:
        """Turn a failure to open the port into a `LinkLost`, or an `InputError` that names the remedy."""
        name, text = self.device, str(error)
        if self._is_network:
            cause = getattr(error.__context__, "strerror", None) or "no answer"
            return LinkLost(f"cannot reach {name}: {cause.lower()}")
        code = getattr(error, "errno", None)
        if code == errno.ENOENT or "FileNotFoundError" in text or "no ports found" in text:
            return InputError(
                f"there is no port {name}. Plug it in, or list ports with `apnea-monitor devices`."
            )
        # Windows refuses access to a port that is in use.
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
            return InputError(f"{name} is in use. Close the other program, such as a serial monitor.")
        if code in (errno.EACCES, errno.EPERM):
            cure = "Check its permissions"
            if sys.platform == "linux":
                cure = "Join the dialout group with `sudo usermod -aG dialout $USER`, then log in again"
            return InputError(f"you are not permitted to open {name}. {cure}.")
        if isinstance(error, ValueError):
            return InputError(f"{name} cannot run at {self._baud} baud. Give another with --baud.")
        if code == errno.EISDIR or "Could not configure" in text:
            return InputError(f"{name} is not a serial port. List them with `apnea-monitor devices`.")
        return LinkLost(f"cannot open {name}: {text}")


def _rival(port: str) -> str:
    """Return a warning that names another program which has the port open for reading, or else "".

    Such a program takes bytes from us, as it ignores our lock. Only Linux can tell.
    """
    target = os.path.realpath(port)
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # It has ended, or is another user's.
            files = {_opened_as(link) for link in (process / "fd").iterdir()}
            # Whoever makes a pseudo-terminal may hold both of its ends.
            is_maker = target.startswith("/dev/pts/") and any(file.endswith("/ptmx") for file in files)
            if target in files and not is_maker and int(process.name) != os.getpid():
                name = (process / "comm").read_text(errors="replace").strip()
                return f"another program reads the port too: close {name} (process {process.name})"
    return ""


def _opened_as(link: Path) -> str:
    """Return the path behind a descriptor's link in /proc if it is open for reading, or else ""."""
    try:
        return str(link.readlink()) if link.lstat().st_mode & stat.S_IRUSR else ""
    except OSError:
        return ""
