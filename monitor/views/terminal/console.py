"""The terminal itself: whether it can show the dashboard, its keys, and a progress bar on stderr."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from monitor.views.text import printable

_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)
_NAMES = {
    "\x1b[A": "up",
    "\x1bOA": "up",
    "\x1b[B": "down",
    "\x1bOB": "down",
    "\x1b[5~": "page-up",
    "\x1b[6~": "page-down",
    "\r": "enter",
    "\n": "enter",
    "\x1b": "escape",
}
_WINDOWS_NAMES = {b"H": "up", b"P": "down", b"I": "page-up", b"Q": "page-down"}
_WINDOWS_STDIN, _WINDOWS_STDOUT = -10, -11
_ESCAPE_CODES = 0x01 | 0x04  # ENABLE_PROCESSED_OUTPUT and ENABLE_VIRTUAL_TERMINAL_PROCESSING.
_QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80


def dashboard_console() -> Console | None:
    """The console on stdout, if it can show the dashboard."""
    if not (sys.stdout and sys.stdout.isatty() and _obeys_escape_codes()):
        return None
    console = Console(force_terminal=True, highlight=False, legacy_windows=False)
    return console if console.encoding.startswith("utf") and not console.is_dumb_terminal else None


@contextmanager
def late_progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """As `progress_bar`, but it appears only with its first step, which may never come."""
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress_bar(description)))
        yield lambda *step: bar()(*step)


@contextmanager
def progress_bar(description: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function to call as `advance()` for one more step, or as `advance(done, total)`.

    The bar leaves nothing behind, and is not drawn where stderr is not a terminal.
    """
    console = Console(stderr=True)
    if not console.is_terminal:  # Disabled, older versions of rich still print an empty line.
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
        yield list
    else:
        with _unbuffered():
            yield _pressed


if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32")
    _kernel.GetStdHandle.restype = wintypes.HANDLE

    def _change_mode(stream: int, change: Callable[[int], int]) -> int | None:
        """The mode that the stream had, or None where it could not be changed."""
        handle, mode = wintypes.HANDLE(_kernel.GetStdHandle(stream)), wintypes.DWORD()
        is_console = _kernel.GetConsoleMode(handle, ctypes.pointer(mode))
        return mode.value if is_console and _kernel.SetConsoleMode(handle, change(mode.value)) else None

    def _obeys_escape_codes() -> bool:
        """The classic console does once it is asked to, since Windows 10."""
        return _change_mode(_WINDOWS_STDOUT, lambda mode: mode | _ESCAPE_CODES) is not None

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        # With Quick Edit, a stray click would freeze the screen on an old verdict.
        before = _change_mode(_WINDOWS_STDIN, lambda mode: mode & ~_QUICK_EDIT | _EXTENDED_FLAGS)
        try:
            yield
        finally:
            if before is not None:
                _change_mode(_WINDOWS_STDIN, lambda _: before)

    def _pressed() -> list[str]:
        keys = []
        while msvcrt.kbhit():
            key = msvcrt.getch()
            # An arrow comes as two bytes. Its first is also a letter, after which a read would wait.
            if key in (b"\0", b"\xe0") and msvcrt.kbhit():
                keys.append(_WINDOWS_NAMES.get(msvcrt.getch(), ""))
            else:
                keys.append(_NAMES.get(letter := key.decode(errors="replace"), letter))
        return keys

else:
    import select
    import termios
    import tty

    def _obeys_escape_codes() -> bool:
        return True

    @contextmanager
    def _unbuffered() -> Iterator[None]:
        before, mode = termios.tcgetattr(sys.stdin), termios.tcgetattr(sys.stdin)
        mode[tty.LFLAG] &= ~(termios.ECHO | termios.ICANON)
        # A stray Ctrl-S would freeze the screen on an old verdict, and Ctrl-Z would stop the night.
        mode[tty.IFLAG] &= ~termios.IXON
        mode[tty.CC][termios.VSUSP] = os.fpathconf(sys.stdin.fileno(), "PC_VDISABLE")
        mode[tty.CC][termios.VMIN], mode[tty.CC][termios.VTIME] = 1, 0
        termios.tcsetattr(sys.stdin, termios.TCSANOW, mode)
        try:
            yield
        finally:
            with suppress(termios.error):  # The terminal may have been closed.
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)

    def _pressed() -> list[str]:
        if not select.select([sys.stdin], [], [], 0)[0]:
            return []
        typed = os.read(sys.stdin.fileno(), 1024).decode(errors="replace")
        return [_NAMES.get(key, key) for key in _KEY.findall(typed)]
