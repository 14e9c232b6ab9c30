"""Devices that publish to a broker. They share one connection, so that hundreds cost little."""

import contextlib
import os
import socket
import ssl
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from monitor.errors import InputError, MonitorError
from monitor.sources.address import PASSWORD_VARIABLE, USERNAME_VARIABLE, parse_broker_address, public_address
from monitor.sources.mqtt import tls_context, untrusted

DEFAULT_TOPIC = "ecg/sim"
TIMEOUT_S = 5.0
SERVICE_EVERY_S = 0.1


class MqttLink:
    def __init__(self, target: str, devices: int, ca_file: str | None) -> None:
        address = parse_broker_address(target)
        self._topics, watched = _topics(address.topic or DEFAULT_TOPIC, devices)
        self._server = "/".join(public_address(target).split("/")[:3])
        self.addresses = [f"{self._server}/{watched.replace('@', '%40')}"]
        self._serviced_s = 0.0
        self._refusal = ""
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = self._on_connect
        if username := address.username or os.environ.get(USERNAME_VARIABLE):
            self._client.username_pw_set(username, address.password or os.environ.get(PASSWORD_VARIABLE))
        if address.tls:
            self._client.tls_set_context(tls_context(ca_file or ""))
        try:
            self._client.connect_async(address.host, address.port)
            self._connect()
        except ssl.SSLCertVerificationError as error:
            raise untrusted(self._server, error) from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise MonitorError(f"cannot connect to {self._server}: {cause}. Is the broker running?") from None
        if not self._client.is_connected():
            self.close()
            raise InputError(
                f"{self._server} did not accept us: {self._refusal or 'no answer'}. Check the login."
            )

    def is_heard(self) -> bool:
        return True  # A publisher cannot know.

    def send(self, device: int, data: bytes) -> None:
        if time.monotonic() - self._serviced_s > SERVICE_EVERY_S:
            self._service()
        if self._client.is_connected():
            self._client.publish(self._topics[device], data)
            self._finish_writing()

    def unplug(self, device: int) -> None:
        """Do nothing: to a subscriber, an unplugged device is just one that sends no messages."""

    def close(self) -> None:
        self._client.disconnect()
        self._finish_writing()

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, reason: object, _more: object
    ) -> None:
        self._refusal = str(reason).lower()

    def _connect(self) -> None:
        """Connect to the broker, and wait up to `TIMEOUT_S` for it to accept."""
        self._client.reconnect()
        if isinstance(link := self._client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline_s = time.monotonic() + TIMEOUT_S
        while not self._client.is_connected() and self._client.socket() and time.monotonic() < deadline_s:
            self._client.loop(SERVICE_EVERY_S)

    def _service(self) -> None:
        """Let the client handle its network traffic, and reconnect if the connection was lost."""
        self._client.loop(0)
        if not (self._client.is_connected() and self._client.socket()):
            with contextlib.suppress(OSError):
                self._connect()
        self._serviced_s = time.monotonic()

    def _finish_writing(self) -> None:
        while self._client.want_write() and self._client.socket():
            self._client.loop(SERVICE_EVERY_S)


def _topics(topic: str, devices: int) -> tuple[list[str], str]:
    """Return each device's topic, and the topic filter that covers them all."""
    if devices > 1 and "+" not in topic:
        topic = f"{topic.rstrip('/')}/+"
    topics = [topic.replace("+", f"bed-{number}", 1) for number in range(1, devices + 1)]
    if "+" in topics[0] or "#" in topic:
        raise InputError(
            f"cannot publish to {topic}. Use at most one +, which becomes bed-1, bed-2 and so on."
        )
    return topics, topic
