"""Tell what kind of link an address names, and parse the address of an MQTT broker."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from monitor.errors import InputError
from monitor.limits import MAX_TOPIC_BYTES

MQTT_PORT = 1883
MQTT_TLS_PORT = 8883
USERNAME_VARIABLE = "APNEA_MONITOR_MQTT_USERNAME"
PASSWORD_VARIABLE = "APNEA_MONITOR_MQTT_PASSWORD"

_MQTT = re.compile(r"mqtts?:", re.IGNORECASE)
_BLUETOOTH = re.compile(r"ble(:|$)", re.IGNORECASE)
_SERIAL = re.compile(
    r"(socket|rfc2217|hwgrep)://|(\\\\\.\\)?COM\d+:?$|/dev/(?!shm/|fd/|stdin$)", re.IGNORECASE
)
_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]{1,253}))(?::([0-9]{1,5}))?", re.IGNORECASE)
# The start of a login never looks like this, so an @ after it belongs to the topic.
_PLAINLY_A_HOST = re.compile(r"(localhost|\d+(\.\d+){3}|\[.*\])(:\d+)?|[\w.-]+:[18]88[34]", re.IGNORECASE)


def link_kind(text: str) -> Literal["mqtt", "bluetooth", "serial"] | None:
    """Return the kind of link that `text` names, or None if it names none, as with a recording's path."""
    if _MQTT.match(text):
        return "mqtt"
    if _BLUETOOTH.match(text):
        return "bluetooth"
    if _SERIAL.match(text):
        return "serial"
    try:
        path = Path(text)
        is_port = path.is_char_device() or (path.is_symlink() and _SERIAL.match(str(path.readlink())))
    except (OSError, ValueError):
        return None
    return "serial" if is_port else None


def is_live_address(text: str) -> bool:
    """Tell whether `text` names a live device, as opposed to a recording."""
    return link_kind(text) is not None


def public_address(text: str) -> str:
    """Return the address without its user name and password, so that it can be shown or stored."""
    scheme, separator, rest = text.partition("://")
    if not separator and _MQTT.match(text):
        scheme, separator, rest = text.partition(":")
    return scheme + separator + _split_login(rest)[1]


def check_login(text: str) -> None:
    """Raise `InputError` if the address's password could be mistaken for part of its host or topic.

    Such a password might be shown, stored or sent to the wrong host.
    """
    password = _split_login(text.partition("://")[2])[0].partition(":")[2]
    if re.search(r"[/@#?]", password):
        raise InputError(
            "the address has a /, @, # or ? in its password, or an @ in its topic. Write them as %2F, %40, "
            f"%23 and %3F, or put the password in {PASSWORD_VARIABLE}."
        )


def has_many_devices(text: str) -> bool:
    """Tell whether `text` is an MQTT address with a wildcard in its topic."""
    return link_kind(text) == "mqtt" and parse_broker_address(text).has_wildcard


def ecg_unit(text: str) -> str | None:
    """Return the unit of the ECG from a live address, or None if the link does not define one.

    The only ECG that comes over Bluetooth is a Polar H10's, which is in microvolts.
    """
    return "uV" if link_kind(text) == "bluetooth" else None


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool
    topic: str
    username: str = ""
    password: str = field(default="", repr=False)

    @property
    def has_wildcard(self) -> bool:
        return "+" in self.topic or "#" in self.topic

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_broker_address(text: str) -> BrokerAddress:
    """Parse `mqtt[s]://[user[:password]@]host[:port][/topic]`, or raise `InputError`.

    A URL parser would not do, as it would cut the topic at `#`.
    """
    check_login(text)
    scheme, _, rest = text.partition("://")
    login, rest = _split_login(rest)
    authority, _, topic = rest.partition("/")
    match = _HOST_AND_PORT.fullmatch(authority)
    if scheme.lower() not in ("mqtt", "mqtts") or not match or not 0 < int(match[3] or 1) < 2**16:
        # The message leaves the address out, since what looks like its port may be a password.
        raise InputError("that is not a broker's address. Write it as mqtt[s]://host[:port]/topic.")
    tls = scheme.lower() == "mqtts"
    port = int(match[3] or (MQTT_TLS_PORT if tls else MQTT_PORT))
    username, _, password = login.partition(":")
    topic = _checked_topic(unquote(topic))
    return BrokerAddress(match[1] or match[2], port, tls, topic, unquote(username), unquote(password))


def _split_login(rest: str) -> tuple[str, str]:
    """Split the text after `://` into the login, which may be empty, and the rest.

    An `@` that could either end a password or be part of the topic is taken to end a password.
    """
    authority, slash, topic = rest.partition("/")
    login, _, host = authority.rpartition("@")
    if ":" not in rest.rpartition("@")[0] or _PLAINLY_A_HOST.fullmatch(host):
        return login, host + slash + topic
    login, _, rest = rest.rpartition("@")
    return login, rest


def _checked_topic(topic: str) -> str:
    """Return the topic, or raise `InputError` if it is unprintable, too long or misuses a wildcard."""
    if not topic.isprintable() or len(topic.encode()) > MAX_TOPIC_BYTES:
        raise InputError(f"an MQTT topic needs printable text of up to {MAX_TOPIC_BYTES:,} bytes.")
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise InputError(
            f"{topic} is not a valid topic. A + stands for one whole level and a final # for the rest, "
            "as in ecg/+."
        )
    return topic
