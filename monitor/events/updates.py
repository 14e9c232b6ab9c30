"""What a source hands to the live loop, and what the loop hands to sinks."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitor.events.blocks import Block, Span
from monitor.events.rhythm import Spell
from monitor.events.summary import Summary
from monitor.events.values import FloatArray, Json, rounded
from monitor.events.verdicts import Epoch, Event, Vitals

LinkState: TypeAlias = Literal["connecting", "live", "lead-off", "silent", "reconnecting", "ended"]


# Deliveries: what a source hands to the live loop.


@dataclass(frozen=True)
class StreamInfo:
    """What is known of a source before it has sent anything."""

    source: str  # The source's address, without any password.
    live: bool = True
    simulated: bool = False
    many_devices: bool = False
    duration_s: float | None = None
    # The expert's label for each epoch: 1 apnea, 0 normal, -1 not scored.
    expert: NDArray[np.int8] | None = None
    unit: str | None = None  # The unit of the ECG's samples, such as "mV", if it is known.


@dataclass(frozen=True, slots=True)
class Link:
    """The state of a device's link, with running counts. `ended` retires the device."""

    state: LinkState
    detail: str = ""  # Plain words for the user. Never holds a password.
    reconnects: int = 0
    lost: int = 0  # Samples or beats that never arrived.
    dropped: int = 0  # Messages thrown away here, because a queue was full or a limit was passed.
    malformed: int = 0  # Messages that could not be read.
    battery_pct: int | None = None  # The device's charge, if it reports one.
    # The link is down for a reason that the user must mend, such as Bluetooth that is switched off, and not
    # because the device is off or out of range.
    needs_mending: bool = False


@dataclass(frozen=True, slots=True)
class Delivery:
    """One item from one device. An empty `device` is the source itself, such as the broker."""

    device: str
    item: Block | Link
    received_s: float  # `Clock.monotonic_s()`, or `time.monotonic()`, when the last byte of it arrived.


# Updates: what the live loop hands to sinks. A device's night is `Opened`, anything else, `Closed`.


@dataclass(frozen=True)
class Opened:
    """The update that says a night has begun, or has resumed after a restart or time with no heartbeat."""

    source: str  # The address, without any password.
    subject: str
    started_at: datetime  # When stream time was zero, with the local UTC offset.
    model: str
    epoch_s: float
    verdict_delay_s: float  # From the end of an epoch to its verdict.
    live: bool = True  # False for a replay or the demo.
    simulated: bool = False
    night_id: int | None = None  # The stored night that this carries on, if any.
    earlier_epochs: tuple[Epoch, ...] = ()  # That night's verdicts from before the restart.

    def brief(self) -> Opened:
        """Return a copy without the earlier epochs, small enough to keep for each device of a ward."""
        values = {part.name: getattr(self, part.name) for part in fields(Opened)}
        return replace(Opened(**values), earlier_epochs=())


@dataclass(frozen=True, slots=True)
class Status:
    """A device's current state. It is sent when the link changes, and regularly in between."""

    time_s: float
    link: Link
    vitals: Vitals
    lag_s: float = 0.0  # The longest that data waited in this process since the previous status.
    warning: str | None = None  # A warning is repeated in each status for as long as its cause lasts.
    fault: str | None = None  # What is wrong with the signal, such as a flat line.
    summary: Summary | None = None  # The night up to its latest verdict.
    spo2: float | None = field(default=None, kw_only=True)  # The current reading, in per cent.
    oximeter: Link | None = field(default=None, kw_only=True)  # The oximeter's link, if it has its own.
    # The latest pause of the heart that the ECG showed, for ten minutes after it.
    pause: Spell | None = field(default=None, kw_only=True)

    @property
    def trouble(self) -> str | None:
        """The reason why nothing can be assessed now (the link's state or the signal's fault), or None."""
        if self.link.state in ("silent", "lead-off", "reconnecting"):
            return self.link.state + (f": {self.link.detail}" if self.link.detail else "")
        return self.fault

    def as_json(self) -> Json:
        pause = self.pause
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
            "oximeter": self.oximeter.state if self.oximeter else None,
            **self.vitals.as_json(),
            "pause": pause and {"start_s": round(pause.start_s, 2), "duration_s": round(pause.duration_s, 2)},
        }


@dataclass(frozen=True)
class Closed:
    """The update that says a night has ended, and that all its verdicts have been sent.

    A night ends at its last heartbeat, so updates for the time after `summary.duration_s` are not part of it.
    """

    summary: Summary


@dataclass(frozen=True, slots=True, eq=False)
class Checkpoint:
    """The saved state of a `Monitor` or a `NightRecord`, from which a new one can resume the night."""

    since_s: float  # To resume, feed the stream and its side channels again from this time.
    values: FloatArray  # Opaque to all but the class that saved them. They may be NaN or infinite.


Update: TypeAlias = Opened | Span | Event | Status | Checkpoint | Closed


class Sink(Protocol):
    """A receiver of the live loop's updates. Only a `Status` can arrive outside a night."""

    def publish(self, device: str, updates: list[Update]) -> None:
        """Take a device's next updates. This runs on the event loop, so it must not block."""
