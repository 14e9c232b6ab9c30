"""Run a ward's worker processes, restart any that dies, and hand their updates to the sinks."""

import asyncio
import multiprocessing
import pickle
import sys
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
from monitor.events import Link, Sink, Status, Vitals
from monitor.live import Plan
from monitor.live.loop import STATUS_EVERY_S
from monitor.sources.reconnect import FIRST_DELAY_S
from monitor.sources.sharing import Router

ORDER_EVERY_S = 0.03
# A report waits for the interpreter's lock some eight times, which at the usual 5 ms is long during a commit.
SWITCH_EVERY_S = 0.001
MAX_DELAY_S = 30.0  # Between restarts. A worker that has lasted this long starts the back-off afresh.
HUNG_AFTER_S = 15  # A worker sends statuses every second, so one that is quiet for this long is replaced.
START_WITHIN_S = 300  # Long enough to compile the signal code, if no folder can keep it.


async def follow_with_workers(router: Router, plan: Plan, sinks: Sequence[Sink]) -> None:
    """Monitor each of the router's shares in a process, until cancelled, and then close every night."""
    store_lock, usual_switch_s = threading.Lock(), sys.getswitchinterval()
    workers = [_Worker(router, index, plan, sinks, store_lock) for index in range(len(router.shares))]

    def report_source(link: Link) -> None:
        for sink in sinks:
            sink.publish("", [Status(0.0, link, Vitals(), warning=plan.warning())])

    with ThreadPoolExecutor(len(workers), "worker") as threads:
        running = [asyncio.get_running_loop().run_in_executor(threads, one.run) for one in workers]
        sys.setswitchinterval(SWITCH_EVERY_S)
        try:
            while not any(task.done() for task in running):
                report_source(router.link([one.beds.strangers for one in workers]))
                for one in workers:
                    one.beds.repeat_outage()
                await router.wait(STATUS_EVERY_S)
        finally:
            sys.setswitchinterval(usual_switch_s)
            await _stop(workers, running)
            link = router.link([one.beds.strangers for one in workers])
            report_source(replace(link, state="ended", detail=""))
            await asyncio.gather(*running)  # This raises the error of a sink that failed.


async def _stop(workers: list["_Worker"], running: list["asyncio.Future[None]"]) -> None:
    """Wait for the workers to close their nights, and kill them if that is interrupted."""
    for one in workers:
        one.stop()
    try:
        await asyncio.wait(running)
    finally:
        for one in workers:
            one.kill()
        await asyncio.wait(running)  # Their threads need the loop in order to end.


class _Worker:
    """Keeps a process running for one share of the devices."""

    def __init__(
        self, router: Router, index: int, plan: Plan, sinks: Sequence[Sink], store_lock: threading.Lock
    ) -> None:
        self.beds = Beds(sinks, plan)
        self._stopping = threading.Event()
        self._is_ready = False  # The process has started, and takes orders.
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
        """Start the process again and again, with back-off, until `stop`. This takes a thread."""
        delay_s = FIRST_DELAY_S
        while True:
            began_s = time.monotonic()
            try:
                cause = self._run_process()
            except OSError as error:
                cause = f"could not be started ({error.strerror})"
            if self._stopping.is_set():
                break
            self._on_loop(self.beds.interrupt, f"worker {self._index + 1} {cause}, and is being restarted")
            if time.monotonic() - began_s > MAX_DELAY_S:
                delay_s = FIRST_DELAY_S
            if self._stopping.wait(delay_s):
                break
            delay_s = min(2 * delay_s, MAX_DELAY_S)
        self._on_loop(self.beds.end)

    def stop(self) -> None:
        """Have the process close its nights and end. One that is starting, and has no work, is killed."""
        self._stopping.set()
        if not (self._is_ready or self._share.has_messages):
            self.kill()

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
                self._is_ready = False

    def _serve(self, orders: Connection, reports: Connection, sender: ThreadPoolExecutor) -> str:
        """Take a process's reports and answer its requests. Raises `EOFError` or `OSError` when it ends."""
        orders.send(replace(self._setup, devices=self.beds.devices))
        # Counted in steps, so that time for which the whole monitor was suspended is not held against it.
        while any(reports.poll(1) for _ in range(HUNG_AFTER_S if self._is_ready else START_WITHIN_S)):
            message = pickle.loads(reports.recv_bytes())
            if isinstance(message, Request):
                reports.send(self._answer(message))
            elif not isinstance(message, Report):
                return f"failed ({message})"
            elif message.updates:
                self._on_loop(self.beds.take, message)
            else:
                self._is_ready = True
                sender.submit(self._send_orders, orders)
        return "hung"

    def _send_orders(self, orders: Connection) -> None:
        """Send the share's messages as they gather, until the last order or the end of the process."""
        is_last = False
        with suppress(OSError):
            while not is_last:
                is_last = self._stopping.wait(ORDER_EVERY_S)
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
