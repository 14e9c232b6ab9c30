"""Run a ward's worker processes, restart any that dies, and hand their updates to the sinks."""

import asyncio
import multiprocessing
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from monitor.app.service.workers import run_worker
from monitor.app.service.workers.beds import Beds
from monitor.app.service.workers.messages import Order, Report, Request, Setup
from monitor.errors import MonitorError
from monitor.events import Sink, Status, Vitals
from monitor.live import Plan
from monitor.live.loop import STATUS_EVERY_S
from monitor.sources.reconnect import FIRST_DELAY_S
from monitor.sources.sharing import Router

ORDER_EVERY_S = 0.03
MAX_DELAY_S = 30.0  # Between restarts. A worker that has lasted this long starts the back-off afresh.
HUNG_AFTER_S = 15  # A worker sends statuses every second, so one that is quiet for this long is replaced.
START_WITHIN_S = 300  # Long enough to compile the signal code, if no folder can keep it.


async def follow_with_workers(router: Router, plan: Plan, sinks: Sequence[Sink]) -> None:
    """Monitor each of the router's shares in a process, until cancelled, and then close every night."""
    store_lock = threading.Lock()
    workers = [_Worker(router, index, plan, sinks, store_lock) for index in range(len(router.shares))]
    with ThreadPoolExecutor(len(workers), "worker") as threads:
        running = [asyncio.get_running_loop().run_in_executor(threads, one.run) for one in workers]
        try:
            while True:
                link = router.link([one.beds.strangers for one in workers])
                for sink in sinks:
                    sink.publish("", [Status(0.0, link, Vitals(), warning=plan.warning())])
                for one in workers:
                    one.beds.repeat_outage()
                for task in running:
                    if task.done():
                        task.result()
                await router.wait(STATUS_EVERY_S)
        finally:
            for one in workers:
                one.stopping.set()
            try:
                await asyncio.wait(running)
            finally:
                for one in workers:
                    one.kill()


class _Worker:
    """Keeps a process running for one share of the devices."""

    def __init__(
        self, router: Router, index: int, plan: Plan, sinks: Sequence[Sink], store_lock: threading.Lock
    ) -> None:
        self.beds = Beds(sinks, plan)
        self.stopping = threading.Event()
        self._index = index
        self._share = router.shares[index]
        self._setup = Setup(
            plan.source,
            plan.settings,
            plan.model_for,
            router.expected,
            plan.unit,
            bool(plan.keeper),
            len(router.shares),
        )
        self._plan = plan
        self._store_lock = store_lock  # The plan's functions are for one thread at a time.
        self._loop = asyncio.get_running_loop()
        self._process: multiprocessing.process.BaseProcess | None = None

    def run(self) -> None:
        """Start the process again and again, with back-off, until `stopping` is set. This takes a thread."""
        delay_s = FIRST_DELAY_S
        while True:
            began_s = time.monotonic()
            try:
                cause = self._run_process()
            except OSError as error:
                cause = f"could not be started ({error.strerror})"
            if self.stopping.is_set():
                break
            self._on_loop(self.beds.interrupt, f"worker {self._index + 1} {cause}, and is being restarted")
            if time.monotonic() - began_s > MAX_DELAY_S:
                delay_s = FIRST_DELAY_S
            if self.stopping.wait(delay_s):
                break
            delay_s = min(2 * delay_s, MAX_DELAY_S)
        self._on_loop(self.beds.end)

    def kill(self) -> None:
        if process := self._process:
            process.kill()

    def _run_process(self) -> str:
        """Start a process, serve it until it ends, and return what became of it, in words."""
        context = multiprocessing.get_context("spawn")
        (their_orders, orders), (their_reports, reports) = context.Pipe(duplex=False), context.Pipe()
        process = context.Process(target=run_worker, args=(their_orders, their_reports), daemon=True)
        with orders, reports, ThreadPoolExecutor(1, "orders") as sender:
            with their_orders, their_reports:
                process.start()
            self._process = process
            try:
                return self._serve(orders, reports, sender)
            except (EOFError, OSError):
                return "stopped"
            finally:
                process.kill()
                process.join()

    def _serve(self, orders: Connection, reports: Connection, sender: ThreadPoolExecutor) -> str:
        """Take a process's reports and answer its requests. Raises `EOFError` or `OSError` when it ends."""
        orders.send(replace(self._setup, devices=self.beds.devices))
        patience_s = START_WITHIN_S
        # Counted in steps, so that time for which the whole monitor was suspended is not held against it.
        while any(reports.poll(1) for _ in range(patience_s)):
            message = pickle.loads(reports.recv_bytes())
            if isinstance(message, Request):
                reports.send(self._answer(message))
            elif not isinstance(message, Report):
                return f"failed ({message})"
            elif message.updates:
                self._on_loop(self.beds.take, message)
            else:
                patience_s = HUNG_AFTER_S
                sender.submit(self._send_orders, orders)
        return "hung"

    def _send_orders(self, orders: Connection) -> None:
        """Send the share's messages as they gather, until the last order or the end of the process."""
        is_last = False
        with suppress(OSError):
            while not is_last:
                is_last = self.stopping.wait(ORDER_EVERY_S)
                orders.send(Order(self._share.take(), self._plan.warning(), self._plan.has_backlog, is_last))

    def _answer(self, request: Request) -> object:
        """Return the result of a worker's request, or an error for the worker to raise."""
        try:
            with self._store_lock:
                if request.name == "correct_nights" and self._plan.correct_nights:
                    return self._plan.correct_nights(*request.arguments, share=self._index)
                return getattr(self._plan.recorder, request.name)(*request.arguments)
        except Exception as error:
            return MonitorError(str(error))  # Not every exception can be pickled.

    def _on_loop(self, function: Callable[..., None], *arguments: object) -> None:
        """Call a function on the event loop, where the sinks live, and wait for it."""

        async def call() -> None:
            function(*arguments)

        asyncio.run_coroutine_threadsafe(call(), self._loop).result()
