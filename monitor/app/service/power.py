"""Keep the computer awake through a night, and watch its battery."""

import ctypes
import math
import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Self

import psutil
from platformdirs import site_data_dir

from monitor.events import Closed, Opened, Update
from monitor.night.calendar import BREAK_S

NIGHT_S = 9 * 3600
LOW_PCT = 50  # The system's own estimate of the time left swings too much to go by alone.
CHECK_EVERY_S = 30.0
LOW_BATTERY = "The computer's battery may not last the night. Plug it in."
MAY_SLEEP = (
    "Cannot keep the computer awake. Log in to its desktop, or turn its sleep off. "
    "To hide this, set power.keep_awake = false in config.toml."
)
MODERN_STANDBY = (
    "This computer goes to sleep when its screen turns off, so the screen is kept on. "
    "Leave the lid open, and do not lock it or press its power button."
)
_CAPABILITIES_BYTES = 76  # The size of Windows' SYSTEM_POWER_CAPABILITIES.
_ALWAYS_ON_AT = 20  # The offset of its field AoAc, "always on, always connected".


class Power:
    """A sink that keeps the computer awake while a night is open, and checks its battery.

    It works inside a `with` block. Calls to the operating system may block, so they run on a thread.
    """

    def __init__(self, *, keep_awake: bool) -> None:
        self._keep_awake = keep_awake
        # Under Modern Standby the computer sleeps once the screen is off, even though `keep.running` reports
        # success. So the screen has to stay on.
        self._keeps_screen = keep_awake and _has_modern_standby()
        self.notice = MODERN_STANDBY if self._keeps_screen else ""
        self._low_battery = _battery_warning()
        self._may_sleep = False
        self._recording: set[str] = set()  # The devices that have a night open.
        # For how many more seconds the computer is to stay awake. None ends the thread.
        self._orders: SimpleQueue[float | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="power", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._orders.put(None)
        self._thread.join()

    @property
    def warning(self) -> str | None:
        """What may cut a night short: a low battery, or a computer that cannot be kept awake."""
        return " ".join(filter(None, [self._low_battery, MAY_SLEEP if self._may_sleep else None])) or None

    def publish(self, device: str, updates: list[Update]) -> None:
        for update in updates if self._keep_awake else ():
            if isinstance(update, Opened):
                if not self._recording:
                    self._orders.put(math.inf)
                self._recording.add(device)
            elif isinstance(update, Closed):
                self._recording.discard(device)
                # Unless the strap was seen to come off, the night may go on, as when it is back in range.
                if not self._recording:
                    self._orders.put(0.0 if update.summary.ended_by == "no_heartbeat" else BREAK_S)

    def _run(self) -> None:
        """Follow the orders. Between them, check the battery, and ask again to stay awake if that failed."""
        until_s, is_held = -math.inf, False
        # wakepy passes on whatever a desktop raises, and none of that may end a night.
        with suppress(Exception), ExitStack() as held:
            while True:
                try:
                    if (duration_s := self._orders.get(timeout=CHECK_EVERY_S)) is None:
                        return
                    until_s = time.monotonic() + duration_s
                except Empty:
                    self._low_battery = _battery_warning()
                is_wanted = time.monotonic() < until_s
                if not (is_wanted and is_held):
                    is_held = False
                    with suppress(Exception):
                        held.close()
                        is_held = is_wanted and self._hold(held)
                self._may_sleep = is_wanted and not is_held and _has_desktop()

    def _hold(self, held: ExitStack) -> bool:
        """Ask the system to stay awake until `held` is closed, and tell whether it agreed."""
        from wakepy import keep

        mode = keep.presenting if self._keeps_screen else keep.running
        return bool(held.enter_context(mode(on_fail="pass")).active)


def _has_desktop() -> bool:
    """Tell whether a desktop is installed, logged in or not. Without one, Linux does not sleep by itself."""
    if sys.platform != "linux" or os.environ.get("XDG_CURRENT_DESKTOP"):
        return True
    folders = site_data_dir(multipath=True).split(os.pathsep)
    return any(any(Path(folder).glob("*sessions/*.desktop")) for folder in folders)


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
