"""Where things are published, and how Home Assistant learns of them."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from monitor import __version__
from monitor.events import DISCLAIMER, Json
from monitor.sources.mqtt import DISCOVERY_PREFIX

STATUS_EXPIRES_S = 60
VERDICT_EXPIRES_EPOCHS = 4

_UNSAFE_IN_TOPIC = re.compile(r"[^\w/.:@ -]")


@dataclass(frozen=True)
class Topics:
    prefix: str

    @property
    def availability(self) -> str:
        return f"{self.prefix}/availability"

    def of(self, device: str, kind: str) -> str:
        """Wildcards and anything else that a broker might refuse are percent-encoded."""
        name = device.removeprefix("/dev/")
        name = _UNSAFE_IN_TOPIC.sub(lambda match: quote(match[0], safe="", errors="replace"), name)
        return f"{self.prefix}/{name}/{kind}"


@dataclass(frozen=True)
class _Sensor:
    name: str
    kind: str
    field: str
    unit: str | None = None


_SENSORS = (
    _Sensor("Verdict", "epoch", "label"),
    _Sensor("Apnea probability", "epoch", "probability"),
    _Sensor("Heart rate", "status", "heart_rate_bpm", "bpm"),
    _Sensor("Breathing rate", "status", "breathing_rate_bpm", "/min"),
    _Sensor("Signal quality", "status", "quality"),
    _Sensor("Link", "status", "link"),
)


def discovery(topics: Topics, device: str, subject: str, epoch_s: float) -> Iterator[tuple[str, Json]]:
    """The topic and content of each sensor's announcement. Values expire, so a stale one is never shown."""
    node = "apnea_monitor_" + hashlib.sha256(topics.of(device, "").encode()).hexdigest()[:12]
    for sensor in _SENSORS:
        is_status = sensor.kind == "status"
        config: Json = {
            "name": sensor.name,
            "unique_id": f"{node}_{sensor.field}",
            "state_topic": topics.of(device, sensor.kind),
            "value_template": f"{{{{ value_json.{sensor.field} }}}}",
            "availability_topic": topics.availability,
            "expire_after": STATUS_EXPIRES_S if is_status else round(VERDICT_EXPIRES_EPOCHS * epoch_s),
            "device": {"identifiers": [node], "name": f"Apnea monitor {subject}", "model": DISCLAIMER},
            "origin": {"name": "apnea-monitor", "sw_version": __version__},
        }
        if sensor.unit:
            config |= {"unit_of_measurement": sensor.unit, "state_class": "measurement"}
        yield f"{DISCOVERY_PREFIX}/sensor/{node}/{sensor.field}/config", config
