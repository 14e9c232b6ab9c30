"""The settings and their defaults. `config.toml` in the repository explains each one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from monitor.config.recipes import RECIPES

DEFAULT_SUBJECT = "default"


def _between(default: float, low: float, high: float) -> Any:
    """Declare a numeric setting with its default and the range that a file may give it."""
    return field(default=default, metadata={"range": (low, high)})


def _one_of(*choices: str) -> Any:
    """Declare a setting that takes one of a few words. The first is its default."""
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class WindowSettings:
    epoch_s: float = _between(30.0, 10, 120)
    window_epochs: int = _between(9, 1, 41)
    delay_epochs: int = _between(3, 0, 20)


@dataclass(frozen=True)
class ModelSettings:
    recipe: str = _one_of(*RECIPES)
    file: str = ""


@dataclass(frozen=True)
class SerialSettings:
    baud: int = _between(115200, 300, 12_000_000)


@dataclass(frozen=True)
class MqttSettings:
    username: str = ""
    password: str = field(default="", repr=False)
    ca_file: str = ""
    publish: str = field(default="", repr=False)
    home_assistant: bool = False
    max_devices: int = _between(1000, 1, 10_000)
    retire_after_min: float = _between(240.0, 0.01, 10_080)


@dataclass(frozen=True)
class BluetoothSettings:
    ecg: bool = True
    position: bool = True


@dataclass(frozen=True)
class LinkSettings:
    silence_s: float = _between(10.0, 1, 600)
    bell: bool = False
    source: str = field(default="", repr=False)
    oximeter: str = ""


@dataclass(frozen=True)
class StoreSettings:
    data_dir: str = ""
    keep_ecg_days: int = _between(90, 0, 36_500)
    night_starts_hour: int = _between(12, 0, 23)
    resume_within_h: float = _between(6.0, 0, 24)
    backup_dir: str = ""
    keep_backups: int = _between(3, 0, 30)


@dataclass(frozen=True)
class DisplaySettings:
    refresh_hz: float = _between(4.0, 0.2, 30)


@dataclass(frozen=True)
class PowerSettings:
    keep_awake: bool = True


@dataclass(frozen=True)
class PageSettings:
    host: str = "127.0.0.1"
    port: int = _between(8765, 0, 65_535)


@dataclass(frozen=True)
class Settings:
    """All the settings, with a field for each section of `config.toml`."""

    subject: str = DEFAULT_SUBJECT
    window: WindowSettings = field(default_factory=WindowSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    serial: SerialSettings = field(default_factory=SerialSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    bluetooth: BluetoothSettings = field(default_factory=BluetoothSettings)
    link: LinkSettings = field(default_factory=LinkSettings)
    store: StoreSettings = field(default_factory=StoreSettings)
    display: DisplaySettings = field(default_factory=DisplaySettings)
    devices: Mapping[str, str] = field(default_factory=dict)
    power: PowerSettings = field(default_factory=PowerSettings)
    page: PageSettings = field(default_factory=PageSettings)
