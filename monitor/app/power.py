"""Keep the computer awake through a night, and watch its battery."""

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


class Power:
    """Holds the computer awake while it is open. Asking the system may block, so it has a thread."""

    def __init__(self, *, keep_awake: bool) -> None:
        self.warning: str | None = None  # Stays until the computer is plugged in.
        self.notice: Future[str] = Future()  # Empty unless the computer may sleep.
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
        # wakepy passes on whatever a desktop raises, and none of that may end a night.
        with suppress(Exception), ExitStack() as held:
            self.warning, may_sleep = _battery_warning(), self._keep_awake
            with suppress(Exception):
                if self._keep_awake:
                    from wakepy import keep

                    may_sleep = not held.enter_context(keep.running(on_fail="pass")).active
            self.notice.set_result(MAY_SLEEP if may_sleep else "")
            while not self._closed.wait(CHECK_EVERY_S):
                self.warning = _battery_warning()


def _battery_warning() -> str | None:
    with suppress(Exception):  # Not every system can tell, and some give figures that psutil trips on.
        battery = psutil.sensors_battery()
        is_unplugged = battery and battery.power_plugged is False
        if is_unplugged and (battery.percent <= LOW_PCT or 0 < battery.secsleft < NIGHT_S):
            return LOW_BATTERY
    return None
