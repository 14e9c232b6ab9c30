"""Pseudo-terminals, which the monitor takes for serial ports. Windows has none."""

import fcntl
import os
import select
import struct
import tempfile
import termios
import time
import tty
from pathlib import Path

from firmware_sim.links import POLL_S
from monitor.errors import InputError

TERMINAL_PREFIXES = ("/dev/pts/", "/dev/ttys")
DRAIN_TIMEOUT_S = 3.0
# The terminal refills its small buffer from a larger one, so it must be empty for this many polls in a row.
DRAINED_POLLS = 5


class _Port:
    """One pseudo-terminal, reached by a symbolic link because it gets a new number at each plugging in."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._master: int | None = None
        self.plug_in()

    def plug_in(self) -> int:
        """Create the terminal and its link if they do not exist, and return the master's descriptor."""
        if self._master is None:
            master, slave = os.openpty()
            try:
                tty.setraw(slave)
                if self.path.is_symlink() and str(self.path.readlink()).startswith(TERMINAL_PREFIXES):
                    self.path.unlink()  # Left by a run that was killed.
                self.path.symlink_to(os.ttyname(slave))
            except OSError as error:
                os.close(master)
                raise InputError(f"cannot create {self.path}: {error.strerror}. Give another path.") from None
            finally:
                os.close(slave)
            os.set_blocking(master, False)
            self._master = master
        return self._master

    def is_heard(self) -> bool:
        """Tell whether a program has the other end of the terminal open."""
        try:
            return bool(os.read(self.plug_in(), 1024))
        except BlockingIOError:
            return True
        except OSError:  # No program has the other end open.
            return False

    def send(self, data: bytes) -> None:
        while data and self.is_heard():
            try:
                data = data[os.write(self.plug_in(), data) :]
            except BlockingIOError:
                select.select([], [self.plug_in()], [], POLL_S)

    def unplug(self) -> None:
        if self._master is not None:
            self._let_reader_finish()
            self.path.unlink(missing_ok=True)
            os.close(self._master)
            self._master = None

    def _let_reader_finish(self) -> None:
        """Wait up to 3 s for the reader to empty the terminal, since closing it discards unread data."""
        if not self.is_heard():
            return
        slave = os.open(self.path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        deadline_s, empty_polls = time.monotonic() + DRAIN_TIMEOUT_S, 0
        while empty_polls < DRAINED_POLLS and time.monotonic() < deadline_s:
            (unread,) = struct.unpack("i", fcntl.ioctl(slave, termios.FIONREAD, bytes(4)))
            empty_polls = 0 if unread else empty_polls + 1
            time.sleep(POLL_S)
        os.close(slave)


class PtyLink:
    def __init__(self, path: str, devices: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="firmware-sim-")
        self._ports: list[_Port] = []
        stem = Path(path).absolute() if path else Path(self._folder.name, "tty")
        try:
            for number in range(1, devices + 1):
                self._ports.append(_Port(stem if devices == 1 else Path(f"{stem}{number}")))
        except (InputError, OSError):
            self.close()
            raise

    @property
    def addresses(self) -> list[str]:
        return [str(port.path) for port in self._ports]

    def is_heard(self) -> bool:
        return any(port.is_heard() for port in self._ports)

    def send(self, device: int, data: bytes) -> None:
        self._ports[device].send(data)

    def unplug(self, device: int) -> None:
        self._ports[device].unplug()

    def close(self) -> None:
        for port in self._ports:
            port.unplug()
        self._folder.cleanup()
