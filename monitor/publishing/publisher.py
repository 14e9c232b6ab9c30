"""The sink that sends updates to a broker, and keeps verdicts while the broker is away."""

import asyncio
import contextlib
import json
from collections import deque
from collections.abc import AsyncIterator, Callable
from itertools import islice
from typing import NamedTuple

import aiomqtt

from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Closed, EarlyVerdict, Epoch, Json, Link, Opened, Status, Summary, Update
from monitor.night.local_time import moment_after
from monitor.publishing.topics import OPTIONAL_FIELDS, Topics, discovery
from monitor.sources.address import parse_broker_address
from monitor.sources.mqtt import DEFAULT_PREFIX, Broker, Client
from monitor.sources.reconnect import keep_connected
from monitor.views.link_health import StatusFilter
from monitor.views.wording import brief, falls_often, headline_so_far, night_finding

MAX_QUEUED = 20_000  # A week of one device's verdicts, or 20 minutes of a full ward's.
IN_FLIGHT = 20
STATUS_EVERY_S = 5.0  # While nothing changes.
OPEN_WAIT_S = 3.0  # Long enough to learn of a wrong password before the night begins.
CLOSE_WAIT_S = 3.0


class _Message(NamedTuple):
    topic: str
    payload: str
    qos: int = 1
    retain: bool = False


@contextlib.asynccontextmanager
async def open_publisher(address: str, settings: Settings) -> AsyncIterator["Publisher"]:
    """A sink for `mqtt[s]://host[:port]/prefix`. A broker that is down is retried all night."""
    parsed = parse_broker_address(address)
    if parsed.has_wildcard or parsed.topic.startswith("$"):
        raise InputError(f"cannot publish under {parsed.topic}. Give a prefix with no +, # or leading $.")
    topics = Topics(parsed.topic.rstrip("/") or DEFAULT_PREFIX)
    publisher = Publisher(Broker(parsed, settings.mqtt), topics, settings.mqtt.home_assistant)
    async with publisher.running():
        yield publisher


class Publisher:
    def __init__(self, broker: Broker, topics: Topics, home_assistant: bool) -> None:
        self._broker = broker
        self._topics = topics
        self._home_assistant = home_assistant
        self._link = Link("connecting")
        self._nights: dict[str, Opened] = {}
        self._statuses = StatusFilter(STATUS_EVERY_S)
        self._last_screening: dict[str, object] = {}
        self._latest: dict[str, _Message] = {}  # By topic. An older status or early verdict is worthless.
        self._queue: deque[_Message] = deque()
        self._unannounced: set[str] = set()
        self._unseen: dict[str, frozenset[str]] = {}  # A night's optional fields with no value so far.
        self._dropped = 0
        self._closing = False
        self._wake, self._tried, self._done = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def warning(self) -> str | None:
        if self._link.detail:
            return f"not publishing: {self._link.detail}"
        return f"{self._dropped:,} messages were never published" if self._dropped else None

    def publish(self, device: str, updates: list[Update]) -> None:
        for update in updates:
            if isinstance(update, Status) and device:
                self._add_status(device, update)
            elif isinstance(update, Epoch):
                self._enqueue(self._message(device, "epoch", update.as_json(), update.start_s))
            elif isinstance(update, EarlyVerdict):
                self._replace(self._message(device, "early", update.as_json(), update.start_s))
            elif isinstance(update, Opened):
                self._nights[device], self._unseen[device] = update, OPTIONAL_FIELDS
                self._unannounced.add(device)
                self._wake.set()
            elif isinstance(update, Closed):
                self._add_screening(device, update.summary, is_final=True)
                self._enqueue(self._message(device, "summary", update.summary.as_json()))
                self._nights.pop(device, None)
                self._unseen.pop(device, None)
                self._last_screening.pop(device, None)
                self._latest.pop(self._topics.of(device, "early"), None)

    def _add_status(self, device: str, status: Status) -> None:
        if status.trouble:
            self._latest.pop(self._topics.of(device, "early"), None)
        if status.summary and device in self._nights:
            self._add_screening(device, status.summary, is_final=False)
        if fields := self._statuses.due(device, status):
            self._replace(self._message(device, "status", fields))

    def _add_screening(self, device: str, summary: Summary, *, is_final: bool) -> None:
        """The night so far, when it is news."""
        news = brief(summary), round(summary.chance_ahi_15 or 0, 1)
        if is_final or news != self._last_screening.get(device):
            self._last_screening[device] = news
            finding = night_finding(summary)
            headline = finding.headline if is_final else headline_so_far(summary)
            advice = finding.advice if is_final or summary.screening or falls_often(summary) else None
            words = {"final": is_final, "headline": headline, "advice": advice}
            self._enqueue(self._message(device, "screening", summary.as_json() | words, 0.0))

    def _replace(self, message: _Message) -> None:
        self._latest[message.topic] = message._replace(qos=0)
        self._wake.set()

    def _message(self, device: str, kind: str, fields: Json, start_s: float | None = None) -> _Message:
        night = self._nights.get(device)
        about = {"subject": night.subject, "simulated": night.simulated} if night else {}
        if night and start_s is not None:
            start = moment_after(night.started_at, start_s)
            about["started_at"] = start.isoformat(timespec="seconds")
        if seen := {name for name in self._unseen.get(device, ()) if fields.get(name) is not None}:
            self._unseen[device] -= seen
            self._unannounced.add(device)
        content = {"type": kind, "device": device, **about, **fields}
        return _Message(self._topics.of(device, kind), json.dumps(content))

    def _enqueue(self, message: _Message) -> None:
        if len(self._queue) < MAX_QUEUED:
            self._queue.append(message)
            self._wake.set()
        else:
            self._dropped += 1

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(keep_connected(self._session, self._link_changed))
        task.add_done_callback(lambda _: self._tried.set())
        try:
            await _wait(self._tried, OPEN_WAIT_S)
            if task.done():
                task.result()
            task.add_done_callback(self._gave_up)
            yield
        finally:
            self._closing = True
            self._wake.set()
            if self._link.state == "live":
                await _wait(self._done, CLOSE_WAIT_S)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    def _link_changed(self, link: Link) -> None:
        self._link = link
        self._tried.set()

    def _gave_up(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._link = Link("ended", str(task.exception()))

    async def _session(self, connected: Callable[[], None]) -> None:
        self._done.clear()
        try:
            await self._send_while_connected(connected)
        finally:
            self._done.set()  # Only once disconnected, or the broker would send the will as well.

    async def _send_while_connected(self, connected: Callable[[], None]) -> None:
        availability = self._topics.availability
        async with self._broker.connect(aiomqtt.Will(availability, "offline", qos=1, retain=True)) as client:
            lost = asyncio.create_task(client.until_lost())
            lost.add_done_callback(lambda _: self._wake.set())
            try:
                await client.publish(availability, "online", qos=1, retain=True)
                connected()
                self._unannounced = set(self._nights)  # A broker that restarted has forgotten them.
                while not lost.done():
                    self._wake.clear()
                    closing = self._closing
                    await self._send_waiting(client)
                    if closing:
                        return
                    await self._wake.wait()
                raise self._broker.lost()
            finally:
                # A clean disconnection cancels the will, so say it ourselves.
                if not lost.done():
                    lost.cancel()
                    await client.publish(availability, "offline", qos=1, retain=True, timeout=1.0)

    async def _send_waiting(self, client: Client) -> None:
        while self._unannounced:
            device = self._unannounced.pop()
            if self._home_assistant and (night := self._nights.get(device)):
                sensors = discovery(self._topics, device, night.subject, night.epoch_s, self._unseen[device])
                await _send(
                    client, [_Message(topic, json.dumps(config), 1, True) for topic, config in sensors]
                )
        while self._latest or self._queue:
            latest = [self._latest.pop(topic) for topic in list(islice(self._latest, IN_FLIGHT))]
            queued = list(islice(self._queue, IN_FLIGHT))
            await _send(client, latest + queued)
            for _ in queued:  # Only now are they safe with the broker.
                self._queue.popleft()


async def _send(client: Client, messages: list[_Message]) -> None:
    for outcome in await asyncio.gather(
        *(client.publish(*each) for each in messages), return_exceptions=True
    ):
        if isinstance(outcome, BaseException):
            raise outcome


async def _wait(event: asyncio.Event, timeout_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
