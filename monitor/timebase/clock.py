"""The clock that the links and the live loop read and wait on. Tests and simulations give their own."""

import asyncio
import ctypes
import sys
import time
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime

# For Linux's `adjtimex`: room for its structure, and the status of an unsynchronised clock. A call with a
# structure of zeros only reads the status.
_TIMEX_BYTES, _TIME_ERROR = 512, 5


class Clock:
    """The computer's real clock. It may be read from any thread."""

    def elapsed_s(self) -> float:
        """Return seconds that keep counting while the computer sleeps, and ignore changes to the date."""
        # `time.monotonic` stands still during sleep on Linux and macOS, but not on Windows.
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        elif sys.platform == "darwin":
            return time.clock_gettime(time.CLOCK_MONOTONIC)
        else:
            return time.monotonic()

    def monotonic_s(self) -> float:
        """Return the seconds of `time.monotonic`, which are the ones that `sleep` and `timeout` count."""
        return time.monotonic()

    def now(self) -> datetime:
        """Return the date and time in UTC. It can be wrong, and can be set back."""
        return datetime.now(UTC)

    def is_synchronised(self) -> bool:
        """Tell whether the date and time are synchronised with a time server, so that `now` can be trusted.

        Only Linux is asked, as computers with no clock battery run Linux. Elsewhere the answer is True.
        """
        if sys.platform != "linux":
            return True
        return 0 <= int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))) < _TIME_ERROR

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)

    def timeout(self, duration_s: float | None) -> AbstractAsyncContextManager[asyncio.Timeout]:
        """Return a context manager like `asyncio.timeout`, which expires after `duration_s` on this clock."""
        return asyncio.timeout(duration_s)


SYSTEM_CLOCK = Clock()
