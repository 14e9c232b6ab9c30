"""The Windows half of the console, against stand-ins for kernel32 and msvcrt."""

import ctypes
import io
import runpy
import sys
from types import SimpleNamespace

import pytest

from monitor.views.terminal import console

STDIN, STDOUT = (ctypes.c_void_p(number).value for number in (-10, -11))


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


@pytest.fixture
def windows(monkeypatch):
    """The module as Windows would load it, on a classic console."""
    state = SimpleNamespace(modes={STDIN: 0x1F7, STDOUT: 0x3}, typed=[], obeys=True)

    def get_mode(handle, mode):
        mode.contents.value = state.modes[handle.value]
        return 1

    def set_mode(handle, mode):
        if state.obeys:
            state.modes[handle.value] = mode
        return state.obeys

    kernel = SimpleNamespace(GetStdHandle=lambda n: n, GetConsoleMode=get_mode, SetConsoleMode=set_mode)
    keyboard = SimpleNamespace(kbhit=lambda: bool(state.typed), getch=lambda: bytes([state.typed.pop(0)]))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(ctypes, "WinDLL", lambda name: kernel, raising=False)
        patch.setitem(sys.modules, "msvcrt", keyboard)
        state.module = SimpleNamespace(**runpy.run_path(console.__file__))
    monkeypatch.setenv("TERM", "")
    return state


def test_the_classic_console_is_asked_to_obey_escape_codes(windows, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Terminal())
    with windows.module.dashboard_console().screen():
        assert "\x1b[?1049h" in sys.stdout.getvalue()
    assert windows.modes[STDOUT] == 0x7
    windows.obeys = False
    assert windows.module.dashboard_console() is None


def test_windows_keys_never_wait_and_a_click_cannot_freeze_the_screen(windows, monkeypatch):
    monkeypatch.setattr(sys, "stdin", Terminal())
    windows.typed += b"\xe0P\x00I\r\x1bq\xe0"
    with windows.module.key_reader() as pressed:
        assert pressed() == ["down", "page-up", "enter", "escape", "q", "\ufffd"]
        assert windows.modes[STDIN] == 0x1B7
    assert windows.modes[STDIN] == 0x1F7


@pytest.mark.parametrize("stdout", [io.StringIO(), None])
def test_a_pipe_or_a_closed_stdout_gets_no_dashboard(stdout, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stdout)
    assert console.dashboard_console() is None
