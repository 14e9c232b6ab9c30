"""Keep the computer awake through a night, and watch its battery."""

import ctypes
import threading
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Self

import psutil

NIGHT_S = 9 * 3600
LOW_PCT = 50  # The system's own estimate of the time left swings too much to go by alone.
CHECK_EVERY_S = 30.0
LOW_BATTERY = "The computer's battery may not last the night. Plug it in."
MAY_SLEEP = (
    "Cannot keep the computer awake, so turn its sleep off. "
    "To hide this, set power.keep_awake = false in config.toml."
)
MODERN_STANDBY = (
    "This computer goes to sleep when its screen turns off, so the screen is kept on. "
    "Leave the lid open, and do not lock it or press its power button."
)
_CAPABILITIES_BYTES = 76  # The size of Windows' SYSTEM_POWER_CAPABILITIES.
_ALWAYS_ON_AT = 20  # The offset of its field AoAc, "always on, always connected".


class Power:
    """A context manager that keeps the computer awake, and checks its battery.

    Calls to the operating system may block, so they run on a thread.
    """

    def __init__(self, *, keep_awake: bool) -> None:
        self.warning: str | None = None  # Set while the battery is low and the computer is unplugged.
        self.notice: Future[str] = Future()  # Advice if the computer may still sleep, or else empty.
        self._keep_awake = keep_awake
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="power", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        """Ask the system to stay awake, set `notice`, and then check the battery regularly until closed."""
        # wakepy passes on whatever a desktop raises, and none of that may end a night.
        with suppress(Exception), ExitStack() as held:
            self.warning, notice = _battery_warning(), MAY_SLEEP if self._keep_awake else ""
            with suppress(Exception):
                if self._keep_awake:
                    from wakepy import keep

                    # Under Modern Standby the computer sleeps once the screen is off, even though
                    # `keep.running` reports success. So the screen has to stay on.
                    keeps_screen = _has_modern_standby()
                    mode = keep.presenting if keeps_screen else keep.running
                    if held.enter_context(mode(on_fail="pass")).active:
                        notice = MODERN_STANDBY if keeps_screen else ""
            self.notice.set_result(notice)
            while not self._closed.wait(CHECK_EVERY_S):
                self.warning = _battery_warning()


def _has_modern_standby() -> bool:
    """Tell whether this is a Windows computer with Modern Standby, which sleeps when its screen turns off."""
    windows = getattr(ctypes, "windll", None)
    capabilities = (ctypes.c_ubyte * _CAPABILITIES_BYTES)()
    return bool(windows and windows.powrprof.GetPwrCapabilities(capabilities) and capabilities[_ALWAYS_ON_AT])


def _battery_warning() -> str | None:
    """Return a warning if the computer is unplugged and its battery may not last the night, or else None."""
    with suppress(Exception):  # Not every system can tell, and some give figures that psutil trips on.
        battery = psutil.sensors_battery()
        is_unplugged = battery and battery.power_plugged is False
        if is_unplugged and (battery.percent <= LOW_PCT or 0 < battery.secsleft < NIGHT_S):
            return LOW_BATTERY
    return None
