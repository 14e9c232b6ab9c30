"""What a source hands to the live loop, and what the loop hands to sinks."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events.blocks import Block, Span
from monitor.events.summary import Summary
from monitor.events.values import FloatArray, Json, rounded
from monitor.events.verdicts import Epoch, Event, Vitals

LinkState: TypeAlias = Literal["connecting", "live", "lead-off", "silent", "reconnecting", "ended"]


# Deliveries: what a source hands to the live loop.


@dataclass(frozen=True)
class StreamInfo:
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
    received_s: float  # `Clock.monotonic_s()`, or `time.monotonic()`, when the last byte of it arrived.


# Updates: what the live loop hands to sinks. A device's night is `Opened`, anything else, `Closed`.


@dataclass(frozen=True)
class Opened:
    """A night begins, or carries on after a restart or after time with no heartbeat."""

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

    def brief(self) -> Opened:
        """A copy that is small enough to keep for each device of a ward."""
        values = {part.name: getattr(self, part.name) for part in fields(Opened)}
        return replace(Opened(**values), earlier_epochs=())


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
            "spo2": rounded(self.spo2, 1),
            "oximeter": self.oximeter and self.oximeter.state,
            **self.vitals.as_json(),
        }


@dataclass(frozen=True)
class Closed:
    """A night has ended, and all its verdicts have been sent.

    It ends at its last heartbeat, so what was sent for the time after `summary.duration_s` is no part of it.
    """

    summary: Summary


@dataclass(frozen=True, slots=True, eq=False)
class Checkpoint:
    """The saved state of a `Monitor` or a `NightRecord`, from which a new one can resume the night."""

    since_s: float  # The stream, side channels too, must be fed again from this time.
    values: FloatArray  # Only the part that made them knows their meaning. They may be NaN or infinite.


Update: TypeAlias = Opened | Span | Event | Status | Checkpoint | Closed


class Sink(Protocol):
    """Anything that follows the live loop. A `Status` can come outside a night; no other update does."""

    def publish(self, device: str, updates: list[Update]) -> None:
        """Take a device's next updates. This runs on the event loop, so it must not block."""
