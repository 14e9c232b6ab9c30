"""Worker processes that run the page's slow jobs at a low priority."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from monitor.errors import MonitorError
from monitor.limits import MAX_JOB_S, MAX_WAITING_JOBS
from monitor.views.text import hours_and_minutes

Result = TypeVar("Result")

WORKERS = 2  # Uploads go one at a time, which leaves one for reports.
NICENESS = 10


class _Worker:
    """One process in a pool of its own, so that killing it cuts off no other job."""

    def __init__(self) -> None:
        others = set(multiprocessing.active_children())
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        self.pool.submit(int)  # The first job starts the process.
        self._processes = set(multiprocessing.active_children()) - others

    def end(self) -> None:
        """Kill the process, even in a job. That is safe, as a night is saved whole or not at all."""
        for process in self._processes:
            process.kill()
        self.pool.shutdown(wait=False, cancel_futures=True)


class Workers:
    """The processes that run jobs. Each starts when first needed, and is replaced if killed or stuck."""

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(WORKERS)
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._waiting = 0
        self._is_closed = False

    async def run(self, job: Callable[..., Result], *args: object) -> Result:
        """Run `job(*args)` in a worker once one is free, and return its result.

        Raises `MonitorError` if too many jobs are waiting, or if the job takes too long or its process dies.
        """
        if self._waiting >= MAX_WAITING_JOBS:
            raise MonitorError(
                f"{MAX_WAITING_JOBS} reports or exports are being made. Try again in a moment."
            )
        self._waiting += 1
        try:
            async with self._turns:
                return await self._in_turn(job, *args)
        finally:
            self._waiting -= 1

    async def _in_turn(self, job: Callable[..., Result], *args: object) -> Result:
        """Run a job in an idle or new worker, and kill that worker if it does not finish the job."""
        if self._is_closed:
            raise MonitorError("the server is stopping. Try again once it is back.")
        worker = self._idle.pop() if self._idle else _Worker()
        self._busy.add(worker)
        is_sound = False
        try:
            work = asyncio.wrap_future(worker.pool.submit(job, *args))
            done, _ = await asyncio.wait([work], timeout=MAX_JOB_S)
            if not done:
                work.cancel()
                raise MonitorError(
                    f"the work took over {hours_and_minutes(MAX_JOB_S)}, and was stopped. Try again, or run "
                    "apnea-monitor report, export or analyze --save, which have no limit."
                )
            is_sound = not isinstance(work.exception(), BrokenProcessPool)
            return work.result()
        except BrokenProcessPool:
            raise MonitorError("the work was cut off, perhaps for lack of memory. Try again.") from None
        finally:
            self._busy.remove(worker)
            if is_sound:
                self._idle.append(worker)
            else:
                worker.end()

    def close(self) -> None:
        self._is_closed = True
        for worker in (*self._idle, *self._busy):
            worker.end()


def _prepare() -> None:
    """Set up a worker process: ignore Ctrl-C, lower its priority, and exit when the server does."""

    def end_with_server() -> None:
        if server := multiprocessing.parent_process():
            server.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    threading.Thread(target=end_with_server, daemon=True).start()
