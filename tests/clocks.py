"""Clocks to give the links and the live loop in place of the computer's."""

import asyncio
import contextlib
import heapq
import itertools
import threading
from datetime import UTC, datetime, timedelta

from monitor.timebase.clock import Clock

TURNS = 4  # Of an event loop, for it to read its sockets and wake what waits on them.


class HurriedClock(Clock):
    """Its waits take real time divided by `hurry`, and are noted."""

    def __init__(self, hurry=1.0):
        self.sleeps_s, self._hurry = [], hurry

    async def sleep(self, duration_s):
        self.sleeps_s.append(duration_s)
        await asyncio.sleep(duration_s / self._hurry)

    def timeout(self, duration_s):
        return asyncio.timeout(duration_s and duration_s / self._hurry)


class HandClock(HurriedClock):
    """Its readings stand where a test puts them."""

    def __init__(self, hurry=1.0):
        super().__init__(hurry)
        self.time_s, self.date, self.is_right = 1000.0, None, True

    def __call__(self, local_time):
        self.date = datetime.fromisoformat(local_time).astimezone(UTC)

    def elapsed_s(self):
        return self.time_s

    def is_synchronised(self):
        return self.is_right

    def now(self):
        return self.date or super().now()


class SteppedClock(Clock):
    """It moves only by `step`, which waits for each event loop that uses it. A busy computer slows it."""

    def __init__(self):
        self.time_s = 0.0
        self.began_at = datetime.now(UTC)  # Moving it sets the clock.
        self._lock, self._order = threading.Lock(), itertools.count()
        self._timers, self._loops = [], set()

    def elapsed_s(self):
        return self.time_s

    monotonic_s = elapsed_s

    def now(self):
        return self.began_at + timedelta(seconds=self.time_s)

    async def sleep(self, duration_s):
        woken = asyncio.Event()
        self._call_later(duration_s, woken.set)
        await woken.wait()

    @contextlib.asynccontextmanager
    async def timeout(self, duration_s):
        def expire():
            if is_open and timeout.when() is not None:  # Or else it has been called off.
                timeout.reschedule(0)

        async with asyncio.timeout(None if duration_s is None else 1e9) as timeout:
            is_open = True
            if duration_s is not None:
                self._call_later(duration_s, expire)
            try:
                yield timeout
            finally:
                is_open = False

    async def step(self, to_s):
        """Let the loops finish what they have in hand, then move on and wake those whose time has come."""
        for loop in list(self._loops):
            await self._let_turn(loop)
        with self._lock:
            self.time_s = to_s
            while self._timers and self._timers[0][0] <= to_s:
                _, _, loop, callback = heapq.heappop(self._timers)
                with contextlib.suppress(RuntimeError):  # It is closed.
                    loop.call_soon_threadsafe(callback)

    def _call_later(self, duration_s, callback):
        with self._lock:
            self._loops.add(loop := asyncio.get_running_loop())
            heapq.heappush(self._timers, (self.time_s + duration_s, next(self._order), loop, callback))

    async def _let_turn(self, loop):
        own, turned = asyncio.get_running_loop(), asyncio.Event()

        def turn(left):
            if left:
                loop.call_soon(turn, left - 1)
            else:
                own.call_soon_threadsafe(turned.set)

        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(turn, TURNS)
        while not (turned.is_set() or loop.is_closed()):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.05):
                    await turned.wait()
