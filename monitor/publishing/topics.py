"""The MQTT topics that are published to, and the discovery messages for Home Assistant."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from monitor.events import DISCLAIMER, Json
from monitor.sources.mqtt import DISCOVERY_PREFIX
from monitor.version import __version__

STATUS_EXPIRES_S = 60
VERDICT_EXPIRES_EPOCHS = 4
EARLY_EXPIRES_EPOCHS = 1.5
# A night's result lasts through the day, and expires before the next morning.
SCREENING_EXPIRES_S = 16 * 3600

_HAS_SIGNAL = "{{ 'online' if value_json.link == 'live' and not value_json.fault else 'offline' }}"
# The count is unknown, and not zero, if there is no night or one was never checked.
_HEART_CAUTION_COUNT = (
    "value_json.heart_cautions | length"
    " or (0 if value_json.date and not value_json.nights_without_rhythm else None)"
)
_UNSAFE_IN_TOPIC = re.compile(r"[^\w/.:@ -]")


@dataclass(frozen=True)
class Topics:
    prefix: str

    @property
    def availability(self) -> str:
        return f"{self.prefix}/availability"

    def of(self, device: str, kind: str) -> str:
        """Return the topic for one kind of message from a device, as in `prefix/ttyUSB0/status`.

        Wildcards and other characters that a broker might refuse are percent-encoded.
        """
        name = device.removeprefix("/dev/")
        name = _UNSAFE_IN_TOPIC.sub(lambda match: quote(match[0], safe="", errors="replace"), name)
        return f"{self.prefix}/{name}/{kind}"


@dataclass(frozen=True)
class _Sensor:
    """A Home Assistant sensor that shows one `field` of one `kind` of message."""

    name: str
    kind: str
    field: str
    unit: str | None = None


_SENSORS = (
    _Sensor("Screening", "screening", "screening"),
    _Sensor("Chance of moderate or severe apnea", "screening", "chance_ahi_15"),
    _Sensor("Apnea-hypopnea index (AHI) estimate", "screening", "ahi", "/h"),
    _Sensor("Provisional verdict", "early", "label"),
    _Sensor("Verdict", "epoch", "label"),
    _Sensor("Apnea probability", "epoch", "probability"),
    _Sensor("Heart rate", "status", "heart_rate_bpm", "bpm"),
    _Sensor("Breathing rate", "status", "breathing_rate_bpm", "/min"),
    _Sensor("Signal quality", "status", "quality"),
    _Sensor("Link", "status", "link"),
    _Sensor("Oxygen saturation", "status", "spo2", "%"),
    _Sensor("Oximeter", "status", "oximeter"),
    _Sensor("Position", "epoch", "position"),
)
OPTIONAL_FIELDS = frozenset({"spo2", "oximeter", "position"})  # Announced once they have had a value.


@dataclass(frozen=True)
class _PersonSensor:
    """A sensor of the `person` message. Its `value` and its `attributes` are Jinja expressions.

    An expression must give None where the message has no value, which Home Assistant shows as unknown. It
    would ignore an undefined one, and go on showing the old value.
    """

    key: str
    name: str
    value: str
    attributes: dict[str, str]
    unit: str | None = None


def _result_sensor(field: str, name: str, unit: str | None = None, value: str | None = None) -> _PersonSensor:
    """Return a sensor for one field of the person's result, with the wording and cautions as attributes."""
    shown = ("headline", "basis", "advice", "cautions", "nights", "date", "ahi_range", "treatments")
    attributes = {one: f"value_json.{one}" for one in shown}
    return _PersonSensor(field, f"Recent nights: {name}", value or f"value_json.{field}", attributes, unit)


def _reading_sensor(field: str, name: str, unit: str) -> _PersonSensor:
    """Return a sensor for one measure of the latest night, with its place against the usual as attributes."""
    night = "value_json.last_night"
    value = f"({night}.{field} if {night} else None)"
    usual = f"(value_json.usual.{field} if value_json.usual else None)"
    was_compared = f"value_json.whole_night and {usual} and {value} is not none"
    attributes = {
        "against_usual": f"(({night}.against_usual.{field} or 'usual') if {was_compared} else None)",
        "usual": usual,
        "date": "value_json.date",
    }
    return _PersonSensor(field, f"Latest night: {name}", value, attributes, unit)


_PERSON_SENSORS = (
    _result_sensor("screening", "screening"),
    _result_sensor("chance_ahi_15", "chance of moderate or severe apnea"),
    _result_sensor("ahi", "apnea-hypopnea index (AHI) estimate", "/h"),
    _result_sensor(
        "change", "change", value="value_json.change or ('none seen' if value_json.screening else None)"
    ),
    _result_sensor("heart_cautions", "cautions about the heart", value=_HEART_CAUTION_COUNT),
    _reading_sensor("heart_rate_bpm", "sleeping heart rate", "bpm"),
    _reading_sensor("rmssd_ms", "heart rate variability (RMSSD)", "ms"),
    _reading_sensor("breathing_rate_bpm", "sleeping breathing rate", "/min"),
)


def discovery(
    topics: Topics, device: str, subject: str, epoch_s: float, unseen: frozenset[str]
) -> Iterator[tuple[str, Json]]:
    """Yield the topic and content of the Home Assistant discovery message for each sensor of a device.

    Sensors whose field is in `unseen` are left out. Values expire, so a stale one is never shown.
    """
    expiry_s = {
        "status": STATUS_EXPIRES_S,
        "epoch": round(VERDICT_EXPIRES_EPOCHS * epoch_s),
        "early": round(EARLY_EXPIRES_EPOCHS * epoch_s),
        "screening": SCREENING_EXPIRES_S,
    }
    for sensor in (sensor for sensor in _SENSORS if sensor.field not in unseen):
        key = "early" if sensor.kind == "early" else sensor.field
        config: Json = {
            "name": sensor.name,
            "state_topic": topics.of(device, sensor.kind),
            "value_template": f"{{{{ value_json.{sensor.field} }}}}",
            "expire_after": expiry_s[sensor.kind],
        }
        # The result stays available after the monitor stops, with its wording and range as attributes.
        if sensor.kind == "screening":
            config["json_attributes_topic"] = config["state_topic"]
        elif sensor.kind == "early":
            signal = {"topic": topics.of(device, "status"), "value_template": _HAS_SIGNAL}
            config |= {"availability": [{"topic": topics.availability}, signal], "availability_mode": "all"}
        else:
            config["availability_topic"] = topics.availability
        if sensor.field == "ahi":
            config["suggested_display_precision"] = 0
        yield _announcement(topics, device, subject, key, sensor.unit, config)


def person_discovery(topics: Topics, device: str, subject: str) -> Iterator[tuple[str, Json]]:
    """Yield the topic and content of the discovery message for each sensor of the wearer's own result.

    Like a night's result, they stay available after the monitor stops, until they expire.
    """
    topic = topics.of(device, "person")
    for sensor in _PERSON_SENSORS:
        attributes = ", ".join(f"'{name}': {value}" for name, value in sensor.attributes.items())
        config: Json = {
            "name": sensor.name,
            "state_topic": topic,
            "value_template": "{{ " + sensor.value + " }}",
            "expire_after": SCREENING_EXPIRES_S,
            "json_attributes_topic": topic,
            "json_attributes_template": "{{ {" + attributes + "} | tojson }}",
        }
        if sensor.unit:
            config["suggested_display_precision"] = 0
        yield _announcement(topics, device, subject, f"person_{sensor.key}", sensor.unit, config)


def _announcement(
    topics: Topics, device: str, subject: str, key: str, unit: str | None, config: Json
) -> tuple[str, Json]:
    """Return a sensor's discovery topic, and its `config` with its id, its unit and its device added."""
    node = "apnea_monitor_" + hashlib.sha256(topics.of(device, "").encode()).hexdigest()[:12]
    config = config | {
        "unique_id": f"{node}_{key}",
        "device": {"identifiers": [node], "name": f"Apnea monitor {subject}", "model": DISCLAIMER},
        "origin": {"name": "apnea-monitor", "sw_version": __version__},
    }
    if unit:
        config |= {"unit_of_measurement": unit, "state_class": "measurement"}
    return f"{DISCOVERY_PREFIX}/sensor/{node}/{key}/config", config
