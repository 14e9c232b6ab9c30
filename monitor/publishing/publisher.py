"""The sink that sends updates to a broker, and keeps verdicts while the broker is away."""

import asyncio
import contextlib
import json
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import aiomqtt

from monitor.config import Settings
from monitor.errors import InputError
from monitor.events import Closed, EarlyVerdict, Epoch, Json, Link, Opened, Status, Summary, Update
from monitor.night.local_time import moment_after
from monitor.night.outcome import falls_often, has_heart_caution
from monitor.publishing.person import PersonMessage, person_message
from monitor.publishing.topics import OPTIONAL_FIELDS, Topics, discovery, person_discovery
from monitor.sources.address import parse_broker_address
from monitor.sources.mqtt import DEFAULT_PREFIX, Broker, Client
from monitor.sources.reconnect import keep_connected
from monitor.views.link_health import StatusFilter
from monitor.views.night_wording import headline_so_far, night_finding
from monitor.views.wording import brief

if TYPE_CHECKING:
    from monitor.person.morning import Morning

MAX_QUEUED = 20_000  # A week of one device's verdicts, or 20 minutes of a full ward's.
IN_FLIGHT = 20
STATUS_EVERY_S = 5.0  # How often an unchanged status is published again.
PERSON_EVERY_S = 600.0  # How often a person's unchanged result is published again.
# Home Assistant subscribes to a sensor's topic some time after its announcement, and misses what came before.
SUBSCRIBE_WAIT_S = 10.0
OPEN_WAIT_S = 3.0  # Long enough to learn of a wrong password before the night begins.
CLOSE_WAIT_S = 3.0


class _Message(NamedTuple):
    topic: str
    payload: str
    qos: int = 1
    retain: bool = False


@contextlib.asynccontextmanager
async def open_publisher(address: str, settings: Settings) -> AsyncIterator["Publisher"]:
    """Yield a sink that publishes to `mqtt[s]://host[:port]/prefix`.

    A broker that is down is retried all night.
    """
    parsed = parse_broker_address(address)
    if parsed.has_wildcard or parsed.topic.startswith("$"):
        raise InputError(f"cannot publish under {parsed.topic}. Give a prefix with no +, # or leading $.")
    topics = Topics(parsed.topic.rstrip("/") or DEFAULT_PREFIX)
    publisher = Publisher(Broker(parsed, settings.mqtt), topics, settings.mqtt.home_assistant)
    async with publisher.running():
        yield publisher


class Publisher:
    """A sink that publishes updates over MQTT, and queues verdicts while the broker is unreachable."""

    def __init__(self, broker: Broker, topics: Topics, home_assistant: bool) -> None:
        self._broker = broker
        self._topics = topics
        self._home_assistant = home_assistant
        self._link = Link("connecting")
        self._nights: dict[str, Opened] = {}
        self._statuses = StatusFilter(STATUS_EVERY_S)
        self._last_screening: dict[str, object] = {}
        # The newest unsent status and early verdict, by topic. Older ones are of no use.
        self._latest: dict[str, _Message] = {}
        self._queue: deque[_Message] = deque()
        self._unannounced: set[str] = set()
        # By device, the optional fields that have had no value this night.
        self._unseen: dict[str, frozenset[str]] = {}
        self._people: dict[str, PersonMessage] = {}  # The latest result of each device's wearer.
        self._unsent_people: dict[str, PersonMessage] = {}
        self._announced_people: set[str] = set()  # The devices whose wearer's sensors the broker has.
        self._loop: asyncio.AbstractEventLoop | None = None
        self._dropped = 0
        self._closing = False
        self._wake, self._tried, self._done = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def warning(self) -> str | None:
        """Why publishing is failing or has dropped messages, or None if all is well."""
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
                if device not in self._announced_people:
                    self._repeat_person(device)
                self._wake.set()
            elif isinstance(update, Closed):
                self._add_screening(device, update.summary, is_final=True)
                self._enqueue(self._message(device, "summary", update.summary.as_json()))
                self._nights.pop(device, None)
                self._unseen.pop(device, None)
                self._last_screening.pop(device, None)
                self._latest.pop(self._topics.of(device, "early"), None)

    def take_morning(self, device: str, subject: str, morning: "Morning | None") -> None:
        """Publish the result of a device's wearer, if it has changed. Any thread may call this."""
        self._set_person_soon(device, person_message(subject, morning))

    def forget_morning(self, device: str) -> None:
        """Stop repeating the result of a device's wearer, so that it expires. Any thread may call this."""
        self._set_person_soon(device, None)

    def _set_person_soon(self, device: str, person: PersonMessage | None) -> None:
        if self._loop:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._set_person, device, person)

    def _set_person(self, device: str, person: PersonMessage | None) -> None:
        if person is None:
            self._people.pop(device, None)
            self._unsent_people.pop(device, None)
        elif person != self._people.get(device):
            self._people[device] = self._unsent_people[device] = person
            self._wake.set()

    def _repeat_person(self, device: str, *, even_if_old: bool = False) -> None:
        """Send the result of a device's wearer again, if there is one and it is recent."""
        if (person := self._people.get(device)) and (even_if_old or person.is_recent):
            self._unsent_people[device] = person
            self._wake.set()

    async def _repeat_people_regularly(self) -> None:
        while True:
            await asyncio.sleep(PERSON_EVERY_S)
            for device in self._people:
                self._repeat_person(device)

    def _add_status(self, device: str, status: Status) -> None:
        """Publish a status if one is due, and drop the unsent early verdict if the signal is in trouble."""
        if status.trouble:
            self._latest.pop(self._topics.of(device, "early"), None)
        if status.summary and device in self._nights:
            self._add_screening(device, status.summary, is_final=False)
        if fields := self._statuses.due(device, status):
            self._replace(self._message(device, "status", fields))

    def _add_screening(self, device: str, summary: Summary, *, is_final: bool) -> None:
        """Queue the night's screening result, if it is final or has changed since it was last queued."""
        news = brief(summary), round(summary.chance_ahi_15 or 0, 1)
        if is_final or news != self._last_screening.get(device):
            self._last_screening[device] = news
            finding = night_finding(summary)
            headline = finding.headline if is_final else headline_so_far(summary)
            has_advice = is_final or summary.screening or falls_often(summary) or has_heart_caution(summary)
            advice = finding.advice if has_advice else None
            words = {"final": is_final, "headline": headline, "advice": advice}
            self._enqueue(self._message(device, "screening", summary.as_json() | words, 0.0))

    def _replace(self, message: _Message) -> None:
        """Set a message to be sent at QoS 0, in place of any unsent message on the same topic."""
        self._latest[message.topic] = message._replace(qos=0)
        self._wake.set()

    def _message(self, device: str, kind: str, fields: Json, start_s: float | None = None) -> _Message:
        """Build a device's JSON message, with the subject and the clock time of `start_s` where known.

        If an optional field has its first value, the device is marked to be announced again.
        """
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
        """Keep a connection to the broker while the context is open, and send what is waiting on exit.

        Entry waits briefly for the first attempt, so that an error such as a wrong password is raised at
        once.
        """
        self._loop = asyncio.get_running_loop()
        repeating = asyncio.create_task(self._repeat_people_regularly())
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
            repeating.cancel()
            await asyncio.gather(task, repeating, return_exceptions=True)

    def _link_changed(self, link: Link) -> None:
        self._link = link
        self._tried.set()

    def _gave_up(self, task: asyncio.Task[None]) -> None:
        """Keep the error that ended the reconnection task, so that `warning` shows it."""
        if not task.cancelled():
            self._link = Link("ended", str(task.exception()))

    async def _session(self, connected: Callable[[], None]) -> None:
        """Run one connection to the broker, and signal when it is over."""
        self._done.clear()
        try:
            await self._send_while_connected(connected)
        finally:
            self._done.set()  # Only once disconnected, or the broker would send the will as well.

    async def _send_while_connected(self, connected: Callable[[], None]) -> None:
        """Connect, publish "online", and send messages until the link is lost or the publisher closes."""
        availability = self._topics.availability
        async with self._broker.connect(aiomqtt.Will(availability, "offline", qos=1, retain=True)) as client:
            lost = asyncio.create_task(client.until_lost())
            lost.add_done_callback(lambda _: self._wake.set())
            try:
                await client.publish(availability, "online", qos=1, retain=True)
                connected()
                self._unannounced = set(self._nights)  # A broker that restarted has forgotten them.
                self._announced_people.clear()
                for device in self._people:
                    self._repeat_person(device)
                while not lost.done():
                    self._wake.clear()
                    closing = self._closing
                    await self._send_waiting(client)
                    if closing:
                        return
                    await self._wake.wait()
                raise self._broker.lost()
            finally:
                # A clean disconnection cancels the will, so publish "offline" explicitly.
                if not lost.done():
                    lost.cancel()
                    await client.publish(availability, "offline", qos=1, retain=True, timeout=1.0)

    async def _send_waiting(self, client: Client) -> None:
        """Send any Home Assistant announcements that are due, and then every waiting message."""
        while self._unannounced:
            device = self._unannounced.pop()
            if self._home_assistant and (night := self._nights.get(device)):
                sensors = discovery(self._topics, device, night.subject, night.epoch_s, self._unseen[device])
                await _announce(client, sensors)
        while self._latest or self._queue or self._unsent_people:
            latest = [self._latest.pop(topic) for topic in list(islice(self._latest, IN_FLIGHT))]
            queued = list(islice(self._queue, IN_FLIGHT))
            await _send(client, latest + queued)
            for _ in queued:  # Remove them only once the broker has acknowledged them.
                self._queue.popleft()
            await self._send_people(client)

    async def _send_people(self, client: Client) -> None:
        """Send some of the waiting results of people, each after any announcement that it needs.

        The sensors of someone with no nights are announced only once their first night has begun.
        """
        people = dict(islice(self._unsent_people.items(), IN_FLIGHT))
        messages = []
        for device, person in people.items():
            is_wanted = self._home_assistant and (person.last_date or device in self._nights)
            if is_wanted and device not in self._announced_people:
                await _announce(client, person_discovery(self._topics, device, person.subject))
                self._announced_people.add(device)
                repeat = partial(self._repeat_person, device, even_if_old=True)
                asyncio.get_running_loop().call_later(SUBSCRIBE_WAIT_S, repeat)
            content = {"type": "person", "device": device, **person.fields}
            messages.append(_Message(self._topics.of(device, "person"), json.dumps(content)))
        await _send(client, messages)
        for device, person in people.items():
            if self._unsent_people.get(device) is person:  # A newer one may have come meanwhile.
                del self._unsent_people[device]


async def _announce(client: Client, sensors: Iterable[tuple[str, Json]]) -> None:
    """Publish Home Assistant's discovery messages, which the broker retains."""
    await _send(client, [_Message(topic, json.dumps(config), retain=True) for topic, config in sensors])


async def _send(client: Client, messages: list[_Message]) -> None:
    """Publish the messages concurrently, wait for all of them, and raise the first error if any failed."""
    outcomes = await asyncio.gather(*(client.publish(*each) for each in messages), return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome


async def _wait(event: asyncio.Event, timeout_s: float) -> None:
    """Wait for an event, and return quietly if `timeout_s` passes first."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
