"""The clock that the links and the live loop read and wait on. Tests and simulations give their own."""

import asyncio
import ctypes
import sys
import time
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime

_TIMEX_BYTES, _TIME_ERROR = 512, 5  # Of Linux's `adjtimex`. A structure of zeros changes nothing.


class Clock:
    """The computer's own. Its readings may be taken from any thread."""

    def elapsed_s(self) -> float:
        """Seconds that run on while the computer sleeps, and that setting the time of day does not move."""
        # `time.monotonic` stands still during sleep on Linux and macOS, but not on Windows.
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        elif sys.platform == "darwin":
            return time.clock_gettime(time.CLOCK_MONOTONIC)
        else:
            return time.monotonic()

    def monotonic_s(self) -> float:
        """Seconds as `time.monotonic` gives them. `sleep` and `timeout` count these."""
        return time.monotonic()

    def now(self) -> datetime:
        """The date and time, which can be wrong, and can be set back."""
        return datetime.now(UTC)

    def is_synchronised(self) -> bool:
        """Whether `now` can be trusted. Computers with no clock battery run Linux, which can tell."""
        if sys.platform != "linux":
            return True
        return 0 <= int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))) < _TIME_ERROR

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)

    def timeout(self, duration_s: float | None) -> AbstractAsyncContextManager[asyncio.Timeout]:
        """As `asyncio.timeout`."""
        return asyncio.timeout(duration_s)


SYSTEM_CLOCK = Clock()
