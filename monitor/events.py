"""The records that flow between the parts.

A source delivers blocks, the engine turns them into events, and the live loop hands both to sinks as
updates. Every `*_s` time counts seconds from the start of the stream, gaps included.
"""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import asdict, dataclass, field, fields, replace
from datetime import datetime
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Json: TypeAlias = dict[str, Any]

Label: TypeAlias = Literal["apnea", "normal", "unknown"]
Severity: TypeAlias = Literal["normal", "mild", "moderate", "severe"]
Screening: TypeAlias = Literal["likely", "unclear", "unlikely"]
LinkState: TypeAlias = Literal["connecting", "live", "lead-off", "silent", "reconnecting", "ended"]
Position: TypeAlias = Literal["back", "side", "front", "upright"]

# The side channels that the engine understands.
SPO2 = "spo2"  # In per cent. NaN or under 50 is no reading.
POSITION = "position"  # An index into `POSITIONS`, for each stretch of about 30 s.
MOVEMENT = "movement"  # How far the acceleration strayed from its mean in that stretch, in milli-g.
POSITIONS: tuple[Position, ...] = get_args(Position)

DISCLAIMER = "A screening and research tool, not a medical device or an alarm."


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)


# Blocks: what goes into the engine.


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """The next ECG samples, in any unit. NaN marks a missing one."""

    values: FloatArray
    sample_rate_hz: float  # The true rate as far as it is known, so it may drift from block to block.
    channel: ClassVar[str] = "ecg"


@dataclass(frozen=True, slots=True, eq=False)
class Beats:
    """The next beats of a stream that has no ECG."""

    times_s: FloatArray
    until_s: float  # The stream has reached this time: no later block holds an earlier beat.
    quality: FloatArray | None = None  # As `Beat.quality`. None where the device does not say.
    channel: ClassVar[str] = "beats"


@dataclass(frozen=True, slots=True)
class Gap:
    """Time that passed with no data: `duration_s` seconds. Its unknown epochs carry the `reason`."""

    duration_s: float
    reason: str = "no data"


@dataclass(frozen=True, slots=True, eq=False)
class SideSamples:
    """Samples of a channel that rides beside the ECG or beats, on their clock. NaN marks a missing one."""

    channel: str
    start_s: float
    values: FloatArray
    sample_rate_hz: float

    @property
    def times_s(self) -> FloatArray:
        return self.start_s + np.arange(len(self.values)) / self.sample_rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.sample_rate_hz

    def between(self, start_s: float, end_s: float) -> SideSamples:
        """The samples from `start_s`, and before `end_s`."""
        places = (np.array([start_s, end_s]) - self.start_s) * self.sample_rate_hz
        first, last = np.ceil(places - 1e-6).clip(0, len(self.values)).astype(int).tolist()
        return replace(
            self, start_s=self.start_s + first / self.sample_rate_hz, values=self.values[first:last]
        )


# Only the leading signal, `Samples` or `Beats`, and its gaps move a stream's time on.
Block: TypeAlias = Samples | Beats | Gap | SideSamples


# Events: what comes out of the engine.


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat.

    `time_s`: seconds from the start of the stream.
    `quality`: from 0, indistinguishable from noise, to 1, a clean QRS complex.
    """

    time_s: float
    quality: float = 1.0

    def as_json(self) -> Json:
        return {"time_s": round(self.time_s, 4), "quality": round(self.quality, 2)}


@dataclass(frozen=True, slots=True, eq=False)
class BeatShapes:
    """Measures of beats that breathing modulates, one array each. NaN for a poor beat.

    `times_s`: in seconds, equal to the `time_s` of beats that have been reported.
    `amplitude`: the height of the main wave, in the ECG's unit. The areas are in that unit times seconds.
    `qrs_area`: of the QRS complex, with both sides of the baseline counted as positive.
    `qrst_area`: from the start of the QRS complex to the end of the T wave.
    `rr_area`: from the previous R wave to this one.
    """

    times_s: FloatArray
    amplitude: FloatArray
    qrs_area: FloatArray
    qrst_area: FloatArray
    rr_area: FloatArray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BeatShapes) and all(
            np.array_equal(getattr(self, part.name), getattr(other, part.name), equal_nan=True)
            for part in fields(self)
        )


@dataclass(frozen=True, slots=True)
class Vitals:
    """What the heart and the signal were doing. None where a value could not be measured."""

    heart_rate_bpm: float | None = None
    rmssd_ms: float | None = None
    sdnn_ms: float | None = None
    breathing_rate_bpm: float | None = None
    quality: float = 0.0  # From 0, no usable signal, to 1.
    cleaned_intervals: int = 0  # RR intervals set aside as missed, extra or ectopic beats.

    def as_json(self) -> Json:
        return {
            "heart_rate_bpm": _rounded(self.heart_rate_bpm, 1),
            "rmssd_ms": _rounded(self.rmssd_ms, 1),
            "sdnn_ms": _rounded(self.sdnn_ms, 1),
            "breathing_rate_bpm": _rounded(self.breathing_rate_bpm, 1),
            "quality": round(self.quality, 2),
            "cleaned_intervals": self.cleaned_intervals,
        }


@dataclass(frozen=True, slots=True)
class Epoch:
    """The verdict on one epoch.

    `start_s`: seconds from the start of the stream.
    `duration_s`: in seconds. Only the last epoch of a stream can be shorter than the rest.
    `label`: "apnea", "normal" or "unknown".
    `score`: above zero for apnea. None for unknown.
    `probability`: of apnea, calibrated, from 0 to 1. None for unknown.
    `reason`: why the label is unknown, in a few plain words.
    `vitals`: heart and breathing rates per minute, RMSSD and SDNN in milliseconds, and quality from 0 to 1.

    These come from the side channels, and are None without them:
    `lowest_spo2`: in per cent.
    `position`: "back", "side", "front" or "upright".
    `movement_mg`: how far the acceleration strayed from its mean, in milli-g.
    """

    start_s: float
    duration_s: float
    label: Label
    score: float | None = None
    probability: float | None = None
    reason: str | None = None
    vitals: Vitals = Vitals()
    lowest_spo2: float | None = field(default=None, kw_only=True)
    position: Position | None = field(default=None, kw_only=True)
    movement_mg: float | None = field(default=None, kw_only=True)

    def as_json(self) -> Json:
        return {
            **_verdict_json(self),
            **self.vitals.as_json(),
            "lowest_spo2": _rounded(self.lowest_spo2, 1),
            "position": self.position,
            "movement_mg": _rounded(self.movement_mg, 1),
        }


@dataclass(frozen=True, slots=True)
class EarlyVerdict:
    """A provisional verdict, given as its epoch ends. The `Epoch` with the same start replaces it.

    `start_s`, `duration_s`: in seconds, from the start of the stream.
    `label`, `score`, `probability`, `reason`: as in `Epoch`.
    """

    start_s: float
    duration_s: float
    label: Label
    score: float | None = None
    probability: float | None = None
    reason: str | None = None

    def as_json(self) -> Json:
        return _verdict_json(self)


def _verdict_json(verdict: Epoch | EarlyVerdict) -> Json:
    return {
        "start_s": verdict.start_s,
        "duration_s": round(verdict.duration_s, 3),
        "label": verdict.label,
        "score": verdict.score,
        "probability": _rounded(verdict.probability, 4),
        "reason": verdict.reason,
    }


Event: TypeAlias = Beat | BeatShapes | Epoch | EarlyVerdict


@dataclass(frozen=True)
class Oxygen:
    """What an oximeter measured, whether or not the heart could be assessed meanwhile."""

    odi3: float | None  # Falls of 3 points or more per measured hour. None where too little was measured.
    odi4: float | None
    minutes_under_90: float
    lowest: float
    median: float
    measured_min: float

    def as_json(self) -> Json:
        return {name: _rounded(value, 1) for name, value in asdict(self).items()}


@dataclass(frozen=True)
class PositionTime:
    """A night's minutes in one position."""

    position: Position
    total_min: float
    assessed_min: float
    apnea_min: float

    def as_json(self) -> Json:
        return {name: round(one, 2) if isinstance(one, float) else one for name, one in asdict(self).items()}


@dataclass(frozen=True)
class Summary:
    """A night in numbers. The AHI is per assessed hour, not per hour of sleep."""

    duration_s: float
    sample_rate_hz: float | None  # None for beats-only input.
    beats: int
    median_hr_bpm: float | None
    assessed_min: float
    apnea_min: float
    episodes: int  # Unbroken runs of apnea epochs.
    ahi: float | None  # None under two assessed hours, as are the next two.
    ahi_range: tuple[float, float] | None
    severity: Severity | None
    model: str  # The name of the model that judged the night.
    # Whether the AHI is 15 or more, and the calibrated chance of that. None where too little was assessed,
    # or where the model has no such calibration.
    screening: Screening | None = field(default=None, kw_only=True)
    chance_ahi_15: float | None = field(default=None, kw_only=True)
    oxygen: Oxygen | None = field(default=None, kw_only=True)  # None with no reading from an oximeter.
    positions: tuple[PositionTime, ...] = field(default=(), kw_only=True)  # Those that were taken.

    def as_json(self) -> Json:
        return {
            "duration_s": round(self.duration_s, 3),
            "sample_rate_hz": _rounded(self.sample_rate_hz, 3),
            "beats": self.beats,
            "median_hr_bpm": _rounded(self.median_hr_bpm, 1),
            "assessed_min": round(self.assessed_min, 2),
            "apnea_min": round(self.apnea_min, 2),
            "episodes": self.episodes,
            "ahi": _rounded(self.ahi, 1),
            "ahi_range": None if self.ahi_range is None else [round(end, 1) for end in self.ahi_range],
            "severity": self.severity,
            "screening": self.screening,
            "chance_ahi_15": _rounded(self.chance_ahi_15, 3),
            "model": self.model,
            "oxygen": self.oxygen and self.oxygen.as_json(),
            "positions": [time.as_json() for time in self.positions],
        }


# Deliveries: what a source hands to the live loop.


@dataclass(frozen=True)
class Heading:
    """What is known of a source before it has sent anything."""

    source: str  # Without any password.
    live: bool = True
    simulated: bool = False
    many_devices: bool = False
    duration_s: float | None = None
    expert: NDArray[np.int8] | None = None  # A label for each epoch: 1 apnea, 0 normal, -1 not scored.


@dataclass(frozen=True, slots=True)
class Link:
    """The state of a device's link, with running counts. `ended` retires the device."""

    state: LinkState
    detail: str = ""  # Plain words for the user. Never holds a password.
    reconnects: int = 0
    lost: int = 0  # Samples or beats that never arrived.
    dropped: int = 0  # Messages thrown away here, because a queue was full or a limit was passed.
    malformed: int = 0  # Messages that could not be read.
    battery_pct: int | None = None  # Of the device, where it says.


@dataclass(frozen=True, slots=True)
class Delivery:
    """One item from one device. An empty `device` is the source itself, such as the broker."""

    device: str
    item: Block | Link
    received_s: float  # `time.monotonic()` when the last byte of it arrived.


# Updates: what the live loop hands to sinks. A device's night is `Opened`, anything else, `Closed`.


@dataclass(frozen=True)
class Opened:
    """A night begins, or carries on after a restart."""

    source: str  # The address, without any password.
    subject: str
    started_at: datetime  # When stream time was zero, with the local UTC offset.
    model: str
    epoch_s: float
    verdict_delay_s: float  # From the end of an epoch to its verdict.
    live: bool = True  # False for a replay or the demo.
    simulated: bool = False
    night_id: int | None = None  # The stored night that this carries on, if any.
    earlier_epochs: tuple[Epoch, ...] = ()  # Its verdicts from before the restart.


@dataclass(frozen=True, slots=True)
class Span:
    """A block, placed on the stream's timeline. That of a side channel has no length."""

    start_s: float
    end_s: float
    block: Block


@dataclass(frozen=True, slots=True)
class Status:
    """How a device is doing now. Sent when its link changes, and regularly in between."""

    time_s: float
    link: Link
    vitals: Vitals
    lag_s: float = 0.0  # The longest that data waited in this process since the previous status.
    warning: str | None = None  # Stays for as long as its cause does.
    fault: str | None = None  # What is wrong with the signal, such as a flat line.
    summary: Summary | None = None  # The night up to its latest verdict.
    spo2: float | None = field(default=None, kw_only=True)  # Now, in per cent.
    oximeter: Link | None = field(default=None, kw_only=True)  # Where it has a link of its own.

    @property
    def trouble(self) -> str | None:
        """Why nothing can be assessed just now, if that is so."""
        if self.link.state in ("silent", "lead-off", "reconnecting"):
            return self.link.state + (f": {self.link.detail}" if self.link.detail else "")
        return self.fault

    def as_json(self) -> Json:
        return {
            "time_s": round(self.time_s, 3),
            "link": self.link.state,
            "detail": self.link.detail,
            "reconnects": self.link.reconnects,
            "lost": self.link.lost,
            "dropped": self.link.dropped,
            "malformed": self.link.malformed,
            "battery_pct": self.link.battery_pct,
            "lag_s": round(self.lag_s, 3),
            "warning": self.warning,
            "fault": self.fault,
            "spo2": _rounded(self.spo2, 1),
            "oximeter": self.oximeter and self.oximeter.state,
            **self.vitals.as_json(),
        }


@dataclass(frozen=True)
class Closed:
    """A night has ended, and all its verdicts have been sent."""

    summary: Summary


@dataclass(frozen=True, slots=True, eq=False)
class Checkpoint:
    """What a part remembers of a night's past, so that it can carry on without hearing all of it again."""

    since_s: float  # The stream, side channels too, must be heard again from here.
    values: FloatArray  # Only the part that made them knows their meaning. They may be NaN or infinite.


Update: TypeAlias = Opened | Span | Event | Status | Checkpoint | Closed


class Sink(Protocol):
    """Anything that follows the live loop. A `Status` can come outside a night; no other update does."""

    def publish(self, device: str, updates: list[Update]) -> None:
        """Take a device's next updates. This runs on the event loop, so it must not block."""
