"""The figures that summarise a night. A field declared here reaches the JSON, the store and the exports."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal, TypeAlias

from monitor.events.blocks import Position
from monitor.events.rhythm import Rhythm
from monitor.events.values import Json

Severity: TypeAlias = Literal["normal", "mild", "moderate", "severe"]
Screening: TypeAlias = Literal["likely", "unclear", "unlikely"]
Ending: TypeAlias = Literal["no_heartbeat", "link_lost", "new_day", "stopped"]

DISCLAIMER = "A screening and research tool, not a medical device or an alarm."


def _as_json(value: Any, digits: int | None = None, record: type | None = None) -> Any:
    """Convert a number, tuple or dataclass to JSON values, with numbers rounded to `digits` places.

    A field's own `digits` metadata takes precedence. With `record`, only that class's fields are included.
    """
    if is_dataclass(value):
        return {
            part.name: _as_json(getattr(value, part.name), part.metadata.get("digits", digits))
            for part in fields(record or value)
        }
    if isinstance(value, tuple | list):
        return [_as_json(item, digits) for item in value]
    if digits is None or value is None or isinstance(value, str | bool):
        return value
    return round(float(value), digits)


@dataclass(frozen=True)
class Oxygen:
    """A night's figures from the oximeter, including time in which the heart could not be assessed."""

    odi3: float | None  # Falls of 3 points or more per measured hour. None where too little was measured.
    odi4: float | None
    minutes_under_90: float
    lowest: float
    median: float
    measured_min: float
    # Like `odi3`, but falls are measured from the highest recent level and not from the usual one. Release
    # 0.1.0 gave this figure as `odi3`.
    sensitive_odi3: float | None = None
    minutes_to_88: float | None = None  # Minutes at or under 88 %. None in a night from release 0.1.0.

    def as_json(self) -> Json:
        return dict(_as_json(self, digits=1))


@dataclass(frozen=True)
class PositionTime:
    """A night's minutes in one position."""

    position: Position
    total_min: float
    assessed_min: float
    apnea_min: float

    def as_json(self) -> Json:
        return dict(_as_json(self, digits=2))


@dataclass(frozen=True)
class Caution:
    """A doubt about a night: a `code` for programs, and a `text` for people."""

    code: str
    text: str


@dataclass(frozen=True)
class RestPeriod:
    """The part of a long recording from which its screening outcome, AHI and CVHR index are computed."""

    start_s: float
    end_s: float
    assessed_min: float
    apnea_min: float
    episodes: int = field(metadata={"digits": None})
    upright_min: float


@dataclass(frozen=True)
class Summary:
    """The figures that summarise a night. The AHI is per assessed hour, not per hour of sleep.

    A new field goes last, is keyword-only, and has a default, which is used for nights that were stored
    without it. A field's `digits` metadata is the number of decimal places that it has in JSON.
    """

    duration_s: float = field(metadata={"digits": 3})
    sample_rate_hz: float | None = field(metadata={"digits": 3})  # None for beats-only input.
    beats: int
    median_hr_bpm: float | None = field(metadata={"digits": 1})
    assessed_min: float = field(metadata={"digits": 2})
    apnea_min: float = field(metadata={"digits": 2})
    episodes: int  # Unbroken runs of apnea epochs.
    ahi: float | None = field(metadata={"digits": 1})  # None under two assessed hours, like the next two.
    ahi_range: tuple[float, float] | None = field(metadata={"digits": 1})
    severity: Severity | None
    model: str  # The name of the model that judged the night.
    # Whether the AHI is 15 or more, and the calibrated chance of that. None where too little was assessed,
    # or where the model has no such calibration.
    screening: Screening | None = field(default=None, kw_only=True)
    chance_ahi_15: float | None = field(default=None, kw_only=True, metadata={"digits": 3})
    # `oxygen` is None with no reading from an oximeter. `positions` lists only those that the sleeper was in.
    oxygen: Oxygen | None = field(default=None, kw_only=True, metadata={"digits": 1})
    positions: tuple[PositionTime, ...] = field(default=(), kw_only=True, metadata={"digits": 2})
    # Cyclic surges of heart rate per assessed hour. None with no assessed time, or from release 0.1.0.
    cvhr_index: float | None = field(default=None, kw_only=True, metadata={"digits": 1})
    cautions: tuple[Caution, ...] = field(default=(), kw_only=True)
    rest_period: RestPeriod | None = field(default=None, kw_only=True, metadata={"digits": 2})
    # How a device's night ended. None for a file, for one that still goes on, or from release 0.1.0.
    ended_by: Ending | None = field(default=None, kw_only=True, compare=False)
    # The treatments that the sleeper used that night. They are looked up, and not stored with the night.
    treatments: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    # Minutes with a CPAP's mask on, by its card. Looked up too, and None where no card speaks for the night.
    mask_on_min: float | None = field(default=None, kw_only=True, compare=False, metadata={"digits": 1})
    # Pauses, rates and ectopic beats. None for a night from an earlier release, until it is rescored.
    rhythm: Rhythm | None = field(default=None, kw_only=True, metadata={"digits": 2})

    def as_json(self) -> Json:
        return dict(_as_json(self, record=Summary))
