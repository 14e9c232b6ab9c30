"""Connect to an MQTT broker, for publishing too, and receive the messages of devices on its topics."""

import asyncio
import contextlib
import logging
import os
import re
import secrets
import ssl
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import NoReturn

import aiomqtt

from monitor.certificates import default_context
from monitor.config import MqttSettings
from monitor.errors import InputError
from monitor.sources.address import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    BrokerAddress,
    parse_broker_address,
    public_address,
)
from monitor.sources.mqtt_bulk import Receive, read_in_bulk
from monitor.sources.reconnect import LinkLost, Receiver
from monitor.sources.wire.decoders import MessageDecoder
from monitor.timebase.clock import SYSTEM_CLOCK, Clock

TIMEOUT_S = 5.0
KEEPALIVE_S = 30
_LOGIN_REFUSED = (134, 135)  # "Bad user name or password" and "Not authorized".
_CERTIFICATE_CURES = {
    "mismatch": "Use the host name that is in it. An IP address must be in its subjectAltName",
    "expired|not yet valid": "Renew it, or check this computer's date",
    "^self.signed certificate$": "Give it with --ca-file. If an authority signed it, their names must differ",
}

# Failures reach the user as the state of the link. The library's own lines would only tear the dashboard.
_QUIET = logging.Logger("mqtt", level=logging.CRITICAL)

DEFAULT_PREFIX = "apnea-monitor"
DISCOVERY_PREFIX = "homeassistant"
SUBSCRIPTION_REFUSED = 0x80
SILENT_BROKER = "the broker sends nothing: check the device, the topic and the broker's access list"


class _ImpatientSocket(ssl.SSLSocket):
    """A TLS socket whose handshake times out after `TIMEOUT_S`.

    paho would wait a whole keep-alive period, and hold up Ctrl-C for as long.
    """

    def do_handshake(self, block: bool = False) -> None:
        self.settimeout(TIMEOUT_S)
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Client(aiomqtt.Client):
    """An aiomqtt client that can wait for its connection to end, and close a socket that is left open."""

    async def until_lost(self) -> None:
        """Wait for the connection to end. `Broker.connect` queues no message, so only that ends the wait."""
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self.messages)

    def abandon(self) -> None:
        """Close the socket, which aiomqtt leaves open when a broker never answers.

        aiomqtt has no public way to do so. If its internals have changed, this does nothing, and the garbage
        collector closes the socket.
        """
        with contextlib.suppress(AttributeError):
            self._client._sock_close()
            for outcome in (self._connected, self._disconnected):
                if outcome.done() and not outcome.cancelled():
                    outcome.exception()


def _handing_over(receive: Receive) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Return a `queue_type` for aiomqtt that passes each message straight to `receive`.

    Nothing is queued, so each message is timed as it is read.
    """

    class HandOver(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item.topic.value, item.payload, item.retain)

    return HandOver


class Broker:
    """Opens connections to one broker, with its login and TLS settings, and explains their failures."""

    def __init__(self, address: BrokerAddress, settings: MqttSettings) -> None:
        self._address = address
        self._username = address.username or os.environ.get(USERNAME_VARIABLE) or settings.username
        self._password = address.password or os.environ.get(PASSWORD_VARIABLE) or settings.password
        self._tls = tls_context(settings.ca_file) if address.tls else None
        # The same on each reconnection, so that the broker drops our dead session and its will at once.
        self._identifier = f"apnea-monitor-{secrets.token_hex(4)}"
        if self._password and not self._username:
            raise InputError(f"the MQTT password has no user name. Set {USERNAME_VARIABLE}.")

    @contextlib.asynccontextmanager
    async def connect(
        self, will: aiomqtt.Will | None = None, receive: Receive = lambda *_: None
    ) -> AsyncIterator[Client]:
        """Stay connected during the `with` block, and call `receive` with each message.

        Raises `LinkLost`, or `InputError` for a failure that retrying cannot cure.
        """
        client = Client(
            self._address.host,
            self._address.port,
            username=self._username or None,
            password=self._password or None,
            identifier=self._identifier,
            will=will,
            tls_context=self._tls,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            logger=_QUIET,
            queue_type=_handing_over(receive),
        )
        is_up = False
        try:
            async with client:
                is_up = True
                yield client
        except UnicodeError:
            raise InputError(
                f"{self._address.host} or the login is not valid text. Check the address."
            ) from None
        except aiomqtt.MqttError as error:
            raise self.lost() if is_up else self._explain(error) from None
        finally:
            client.abandon()

    def lost(self) -> LinkLost:
        return LinkLost(f"lost the broker at {self._address}")

    def _explain(self, error: aiomqtt.MqttError) -> Exception:
        """Turn a failure to connect into a `LinkLost`, or an `InputError` if retrying cannot cure it."""
        broker, cause = f"the broker at {self._address}", error.__context__
        if isinstance(error, aiomqtt.MqttCodeError):
            if getattr(error.rc, "value", error.rc) not in _LOGIN_REFUSED:
                return LinkLost(f"{broker} refused the connection: {error.rc}")
            problem = (
                "refused the user name or password" if self._username else "wants a user name and password"
            )
            return InputError(
                f"{broker} {problem}. Set {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}. For a service, set "
                "mqtt.username and mqtt.password in the settings."
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return untrusted(broker, cause)
        if isinstance(cause, ssl.SSLError | ConnectionResetError) and self._tls:
            return LinkLost(f"{broker} broke off the TLS handshake: if that port has no TLS, use mqtt://")
        if isinstance(cause, OSError) and cause.strerror:
            return LinkLost(f"cannot reach {broker}: {cause.strerror.lower()}")
        return LinkLost(f"no answer from {broker}" + ("" if self._tls else ": if it needs TLS, use mqtts://"))


def untrusted(broker: str, error: ssl.SSLCertVerificationError) -> InputError:
    """Return the error for a broker's certificate that failed verification, with the likely remedy."""
    cause = error.verify_message.rstrip(".")
    cures = (cure for words, cure in _CERTIFICATE_CURES.items() if re.search(words, cause))
    cure = next(cures, "Give the authority that signed it with --ca-file")
    return InputError(f"the certificate of {broker} is not trusted: {cause}. {cure}.")


def tls_context(ca_file: str) -> ssl.SSLContext:
    """Return a TLS context that trusts the authority in `ca_file`, or the default ones if that is empty."""
    try:
        context = (
            ssl.create_default_context(cafile=Path(ca_file).expanduser()) if ca_file else default_context()
        )
    except ssl.SSLError:
        raise InputError(f"{ca_file} holds no certificate. Give the authority's PEM file.") from None
    except OSError as error:
        raise InputError(f"cannot read the CA file {ca_file}: {error.strerror}. Check the path.") from None
    if ca_file:
        # From Python 3.13 on, the default also wants extensions that Mosquitto's recipe for an authority
        # leaves out. The chain, the dates and the host name are verified all the same.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _ImpatientSocket
    return context


class Subscription:
    """The transport for an MQTT topic: one device, or with a wildcard one for each matching topic."""

    def __init__(
        self, address: str, settings: MqttSettings, silence_s: float, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._clock = clock
        parsed = parse_broker_address(address)
        if not parsed.topic:
            raise InputError(f"{public_address(address)} has no topic. Add one, as in mqtt://host/ecg/bed-1.")
        if parsed.topic.startswith("$share/"):
            raise InputError(
                "a shared subscription would deal each device's messages out among the monitors. "
                "Give each monitor its own topics, as in ecg/east/+ and ecg/west/+."
            )
        self.device = "" if parsed.has_wildcard else parsed.topic
        self._topic, self._silence_s = parsed.topic, silence_s
        self._broker = Broker(parsed, settings)
        prefix = parse_broker_address(settings.publish).topic.rstrip("/") if settings.publish else ""
        self._published = re.compile(
            rf"{re.escape(prefix or DEFAULT_PREFIX)}/(availability|.+/(status|early|epoch|screening|summary))"
            rf"|{DISCOVERY_PREFIX}/.+"
        )

    def decoder(self) -> MessageDecoder:
        return MessageDecoder()

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        has_heard = False

        def receive(topic: str, payload: bytes, retained: bool) -> None:
            nonlocal has_heard
            # A retained message is old, and an empty one only clears a retained one.
            if payload and not retained and (self.device or not self._published.fullmatch(topic)):
                if not has_heard:
                    has_heard = True
                    receiver.describe(self.device, "", None)
                receiver.receive(self.device or topic, payload, self._clock.elapsed_s())

        async with self._broker.connect(receive=receive) as client:
            if not self.device:
                read_in_bulk(client, receive)
            # At QoS 1 Mosquitto sends 20 messages ahead and queues 1,000 more, which a ward fills in half a
            # second. At QoS 0 the backlog waits in the connection's far larger buffers.
            granted = (await client.subscribe(self._topic, qos=0))[0]
            if getattr(granted, "value", granted) >= SUBSCRIPTION_REFUSED:
                raise InputError(
                    f"the broker does not let this user read {self._topic}. Check its access list."
                )
            connected()
            with contextlib.suppress(TimeoutError):
                async with self._clock.timeout(self._silence_s):
                    await client.until_lost()
            # Mosquitto grants a subscription that its access list denies, and sends nothing.
            if not has_heard:
                receiver.describe(self.device, SILENT_BROKER, None)
            await client.until_lost()
        raise self._broker.lost()
