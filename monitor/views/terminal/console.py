"""Find out whether the terminal can show the dashboard, read its keys, and draw progress bars on stderr."""

import codecs
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from monitor.views.terminal.keys import KeyParser, key_names
from monitor.views.text import printable

_WINDOWS_NAMES = {
    b"H": "up",
    b"P": "down",
    b"K": "left",
    b"M": "right",
    b"G": "home",
    b"O": "end",
    b"I": "page-up",
    b"Q": "page-down",
}
_BRACKET_PASTES, _PLAIN_PASTES = "\x1b[?2004h", "\x1b[?2004l"
MOST_READS = 64  # Of the keyboard at one time, so that a huge paste cannot hold up the monitor.
_WINDOWS_STDIN, _WINDOWS_STDOUT = -10, -11
_ESCAPE_CODES = 0x01 | 0x04  # ENABLE_PROCESSED_OUTPUT and ENABLE_VIRTUAL_TERMINAL_PROCESSING.
_QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80


def dashboard_console() -> Console | None:
    """Return a console for stdout, or None if stdout is not a terminal that can show the dashboard."""
    if not (sys.stdout and sys.stdout.isatty() and _obeys_escape_codes()):
        return None
    console = Console(force_terminal=True, highlight=False, legacy_windows=False)
    return console if console.encoding.startswith("utf") and not console.is_dumb_terminal else None


@contextmanager
def late_progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """Yield a function that advances a progress bar, which appears only at the first call, if any."""
    with ExitStack() as stack:

        @cache
        def started_bar() -> Callable[..., None]:
            return stack.enter_context(progress_bar(description))

        def advance(*step: float | None) -> None:
            started_bar()(*step)

        yield advance


@contextmanager
def progress_bar(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function to call as `advance()` for one more step, or as `advance(done, total)`.

    The bar leaves nothing behind, and is not drawn where stderr is not a terminal.
    """
    console = Console(stderr=True)
    if not console.is_terminal:  # Older versions of rich print an empty line even for a disabled bar.
        yield lambda *_: None
        return
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    ) as progress:
        task = progress.add_task(printable(description), total=total)

        def advance(done: float | None = None, total: float | None = None) -> None:
            if done is None:
                progress.advance(task)
            else:
                progress.update(task, completed=done, total=total)

        yield advance


@contextmanager
def key_reader() -> Iterator[Callable[[], list[str]]]:
    """Yield a function that returns the keys pressed since it was last called."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield lambda: []
    else:
        with _unbuffered():
            yield _keyboard()


if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32")
    _kernel.GetStdHandle.restype = wintypes.HANDLE

    def _change_mode(stream: int, change: Callable[[int], int]) -> int | None:
        """Apply `change` to a Windows console stream's mode. Return the old mode, or None on failure."""
        handle, mode = wintypes.HANDLE(_kernel.GetStdHandle(stream)), wintypes.DWORD()
        is_console = _kernel.GetConsoleMode(handle, ctypes.pointer(mode))
        return mode.value if is_console and _kernel.SetConsoleMode(handle, change(mode.value)) else None

    def _obeys_escape_codes() -> bool:
        """Turn on the console's escape codes, and tell whether that worked, as it does from Windows 10."""
        return _change_mode(_WINDOWS_STDOUT, lambda mode: mode | _ESCAPE_CODES) is not None

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        """Turn off the console's Quick Edit mode until the block ends."""
        # With Quick Edit, a stray click would freeze the screen on an old verdict.
        before = _change_mode(_WINDOWS_STDIN, lambda mode: mode & ~_QUICK_EDIT | _EXTENDED_FLAGS)
        try:
            yield
        finally:
            if before is not None:
                _change_mode(_WINDOWS_STDIN, lambda _: before)

    def _keyboard() -> Callable[[], list[str]]:
        """Return a function that gives the keys that are waiting to be read, without blocking."""
        encoding = os.device_encoding(0) or "utf-8"  # The console's code page.

        def pressed() -> list[str]:
            keys, typed = [], b""
            while msvcrt.kbhit():
                key = msvcrt.getch()
                # An arrow key sends two bytes. The first can also be a letter on its own, so check that a
                # second is waiting, or the read would block.
                if key in (b"\0", b"\xe0") and msvcrt.kbhit():
                    keys += key_names(typed.decode(encoding, "replace"))
                    keys.append(_WINDOWS_NAMES.get(msvcrt.getch(), ""))
                    typed = b""
                else:
                    typed += key
            return keys + key_names(typed.decode(encoding, "replace"))

        return pressed

else:
    import select
    import termios
    import tty

    def _obeys_escape_codes() -> bool:
        return True

    def _tell_terminal(code: str) -> None:
        with suppress(OSError):  # The terminal may have been closed.
            print(code, end="", flush=True)

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        """Have the terminal pass on each key at once, with no echo, and mark pastes, until the block ends."""
        before, mode = termios.tcgetattr(sys.stdin), termios.tcgetattr(sys.stdin)
        mode[tty.LFLAG] &= ~(termios.ECHO | termios.ICANON)
        # A stray Ctrl-S would freeze the screen on an old verdict, and Ctrl-Z would stop the night.
        mode[tty.IFLAG] &= ~termios.IXON
        mode[tty.CC][termios.VSUSP] = os.fpathconf(sys.stdin.fileno(), "PC_VDISABLE")
        mode[tty.CC][termios.VMIN], mode[tty.CC][termios.VTIME] = 1, 0
        termios.tcsetattr(sys.stdin, termios.TCSANOW, mode)
        _tell_terminal(_BRACKET_PASTES)
        try:
            yield
        finally:
            _tell_terminal(_PLAIN_PASTES)
            with suppress(termios.error):  # The terminal may have been closed.
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)

    def _keyboard() -> Callable[[], list[str]]:
        """Return a function that gives the keys that are waiting to be read, without blocking."""
        decoder, parser = codecs.getincrementaldecoder("utf-8")("replace"), KeyParser()

        def pressed() -> list[str]:
            typed = b""
            for _ in range(MOST_READS):
                if not select.select([sys.stdin], [], [], 0)[0]:
                    break
                typed += os.read(sys.stdin.fileno(), 1024)
            return parser.feed(decoder.decode(typed))

        return pressed
