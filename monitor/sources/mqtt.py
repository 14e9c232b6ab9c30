"""Devices that publish to an MQTT broker, one to a topic."""

import re
from collections.abc import Callable
from typing import NoReturn

from monitor.config import MqttSettings
from monitor.errors import InputError
from monitor.sources.address import parse_broker_address, public_address
from monitor.sources.broker import Broker
from monitor.sources.reconnect import Receiver, now_s
from monitor.sources.wire.decoders import MessageDecoder

DEFAULT_PREFIX = "apnea-monitor"
DISCOVERY_PREFIX = "homeassistant"
SUBSCRIPTION_REFUSED = 0x80


class Subscription:
    def __init__(self, address: str, settings: MqttSettings) -> None:
        parsed = parse_broker_address(address)
        if not parsed.topic:
            raise InputError(f"{public_address(address)} has no topic. Add one, as in mqtt://host/ecg/bed-1.")
        if parsed.topic.startswith("$share/"):
            raise InputError(
                "a shared subscription would deal each device's messages out among the monitors. "
                "Give each monitor its own topics, as in ecg/east/+ and ecg/west/+."
            )
        self.device = "" if parsed.has_wildcard else parsed.topic
        self._topic = parsed.topic
        self._broker = Broker(parsed, settings)
        prefix = parse_broker_address(settings.publish).topic.rstrip("/") if settings.publish else ""
        self._published = re.compile(
            rf"{re.escape(prefix or DEFAULT_PREFIX)}/(availability|.+/(status|early|epoch|screening|summary))"
            rf"|{DISCOVERY_PREFIX}/.+"
        )

    def decoder(self) -> MessageDecoder:
        return MessageDecoder()

    async def listen(self, receiver: Receiver, connected: Callable[[], None]) -> NoReturn:
        def receive(topic: str, payload: bytes, retained: bool) -> None:
            # A retained message is old, and an empty one only clears a retained one.
            if payload and not retained and (self.device or not self._published.fullmatch(topic)):
                receiver.receive(self.device or topic, payload, now_s())

        async with self._broker.connect() as client:
            client.deliver_to(receive)
            # At QoS 1 Mosquitto sends 20 messages ahead and queues 1,000 more, which a ward fills in half a
            # second. At QoS 0 the backlog waits in the connection's far larger buffers.
            granted = (await client.subscribe(self._topic, qos=0))[0]
            if getattr(granted, "value", granted) >= SUBSCRIPTION_REFUSED:
                raise InputError(
                    f"the broker does not let this user read {self._topic}. Check its access list."
                )
            connected()
            await client.until_lost()
        raise self._broker.lost()
