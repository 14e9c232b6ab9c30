"""A worker process: it monitors the devices whose messages the main process sends it."""

import asyncio
import logging
import os
import threading
from contextlib import suppress
from datetime import datetime
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NoReturn, cast

from monitor.app.service.collector import sparing_collector
from monitor.app.service.workers.messages import Call, Order, Report, Request, Setup, pickled
from monitor.engine import warm_up
from monitor.events import Link, Update
from monitor.live import Plan, Ward
from monitor.model import Model
from monitor.night.recent import RecentNight
from monitor.sources.device_queues import DeviceQueues
from monitor.sources.reconnect import Transport
from monitor.sources.wire.decoders import MessageDecoder
from monitor.store import Recorder
from monitor.store.people import treatments_at
from monitor.timebase.clock import SYSTEM_CLOCK

MOST_UNSENT = 200  # Lists of updates. With this many, they are sent without waiting for the loop to pause.


def work(orders: Connection, reports: Connection) -> NoReturn:
    """Monitor until the last order has come, or the main process has gone, and then end the process."""
    try:
        logging.disable()  # The main process has the terminal, and gives the same notices about models.
        setup: Setup = orders.recv()
        warm_up(setup.model_for(setup.settings.subject))
        main = _MainProcess(setup, orders, reports)
        with sparing_collector(is_ward=True):
            asyncio.new_event_loop().run_until_complete(_follow(setup, main))
    except Exception as error:
        cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        with suppress(OSError):
            reports.send_bytes(pickled(f"{type(cause).__name__}: {cause}"))
        os._exit(1)
    os._exit(0)  # A thread may still be waiting on a pipe.


async def _follow(setup: Setup, main: "_MainProcess") -> None:
    store = setup.settings.store
    plan = Plan(
        setup.source,
        setup.settings,
        setup.model_for,
        main if setup.is_saving else None,
        lambda: main.warning,
        many_devices=True,
        unit=setup.unit,
        treatments_for=main.lookups.treatments if setup.is_saving else partial(treatments_at, store),
        correct_nights=partial(main.ask, "correct_nights") if setup.is_saving else None,
    )
    # The queues are filled by `obey`, so they never have their transport listen.
    queues = DeviceQueues(cast(Transport, main), setup.settings.mqtt, setup.expected)
    for device in setup.devices:
        queues.admit(device, SYSTEM_CLOCK.elapsed_s())
    main.flush(even_nothing=True)
    async with asyncio.TaskGroup() as tasks:
        is_last = await main.obey(queues)  # What has waited goes in before any device can be called silent.
        following = tasks.create_task(Ward(plan, [main], workers=setup.workers).follow(queues))
        await asyncio.sleep(0)  # A task that is cancelled before it starts would leave the queues unread.
        while not is_last:
            is_last = await main.obey(queues)
        following.cancel()
    main.flush()


class _MainProcess:
    """The main process as a worker sees it: the worker's transport, its only sink and its keeper of nights.

    Sending waits while the pipe is full, so no update is ever dropped.
    """

    device = ""
    decoder = MessageDecoder

    def __init__(self, setup: Setup, orders: Connection, reports: Connection) -> None:
        self.warning: str | None = None
        self.has_backlog = False
        # It is never opened, and only reads. Asking the main process about each new night would be slow.
        self.lookups = Recorder(setup.settings.store, rescue=False)
        self._orders, self._reports = orders, reports
        self._lock = threading.RLock()  # Nights are opened on another thread.
        self._unsent: list[tuple[str, list[Update]]] = []
        self._since_s = 0.0
        self._connection = Link("connecting")
        self._inherited = set(setup.devices)

    async def obey(self, queues: DeviceQueues) -> bool:
        """Wait for the next order, put its messages in `queues`, and tell whether it was the last."""
        order: Order = await asyncio.to_thread(self._orders.recv)
        self.warning, self.has_backlog = order.warning, order.has_backlog
        for item in order.items:
            if not isinstance(item, Link):
                queues.receive(*item)
            elif item != self._connection:
                self._connection = item
                queues.connection_changed(item)
        return order.is_last

    def publish(self, device: str, updates: list[Update]) -> None:
        with self._lock:
            if not self._unsent:
                self._since_s = SYSTEM_CLOCK.elapsed_s()
                asyncio.get_running_loop().call_soon(self.flush)
            self._unsent.append((device, updates))
            if len(self._unsent) >= MOST_UNSENT:
                self.flush()

    def flush(self, *, even_nothing: bool = False) -> None:
        """Send the updates that have been published."""
        with self._lock:
            unsent, self._unsent = self._unsent, []
            if unsent or even_nothing:
                with suppress(OSError):  # The main process has gone, which `obey` finds too.
                    self._reports.send_bytes(pickled(Report(unsent, self._since_s)))

    def ask(self, name: Call, *arguments: object) -> Any:
        """Have the main process call one of its functions, once it has every update so far."""
        with self._lock:
            self.flush()
            self._reports.send_bytes(pickled(Request(name, arguments)))
            answer = self._reports.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def claim(self, subject: str, device: str, now: datetime, model: Model) -> RecentNight | None:
        if not (device in self._inherited or self.lookups.may_resume(subject, now)):
            return None
        night: RecentNight | None = self.ask("claim", subject, device, now, model)
        return night

    def release(self, night: RecentNight) -> None:
        self.ask("release", night)

    def reopen(self, device: str) -> bool:
        return bool(self.ask("reopen", device))
