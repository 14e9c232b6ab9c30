"""What the live views remember of each device."""

import math
from collections import deque
from dataclasses import replace
from datetime import timedelta

from monitor.ecg import GOOD_QUALITY
from monitor.events import (
    Beat,
    Beats,
    Closed,
    EarlyVerdict,
    Epoch,
    Link,
    Opened,
    Samples,
    Span,
    Status,
    Update,
    Vitals,
)
from monitor.hrv.assessability import LITTLE_CONTEXT
from monitor.night import NightRecord
from monitor.views.text import elapsed

TRACE_S = 15.0  # The widest ECG trace.
RECENT_BEATS = 2000  # About half an hour.
MAX_EARLY = 1000  # Far more than any model's delay holds.
EARLY_SLACK_S = 5.0  # An early verdict comes a moment after its epoch ends.
SIGNAL_WORDS = {"good": 0.8, "fair": 0.5, "poor": 0.0}  # Each from this quality up.


class DeviceState:
    """One device's latest status and its night so far."""

    def __init__(self, device: str) -> None:
        self.device = device
        self.status = Status(0.0, Link("connecting"), Vitals())
        self._begin(None)

    def _begin(self, opened: Opened | None) -> None:
        self.opened = replace(opened, earlier_epochs=()) if opened else None  # `night` packs them.
        self.night = NightRecord()
        self.night.add(opened.earlier_epochs if opened else ())
        self.early: deque[EarlyVerdict] = deque(maxlen=MAX_EARLY)  # Those that nothing has replaced yet.
        self._lost_s = -math.inf  # When the signal was last in trouble.
        self.has_ecg = True
        self.has_oxygen = False
        self.positions = [epoch.position for epoch in opened.earlier_epochs] if opened else []
        self.trace: deque[tuple[float, Samples]] = deque()  # Each block with its end.
        self.beats_s: deque[float] = deque(maxlen=RECENT_BEATS)  # Those fit for a heart rate.
        self.marks_s: deque[float] = deque(maxlen=round(5 * TRACE_S))  # Every beat on the trace.

    def take(self, updates: list[Update]) -> None:
        for update in updates:
            self.night.add([update])
            if isinstance(update, Span):
                self._extend(update)
            elif isinstance(update, Beat):
                self.marks_s.append(update.time_s)
                if update.quality >= GOOD_QUALITY:
                    self.beats_s.append(update.time_s)
            elif isinstance(update, Status):
                self.status = update
                self.has_oxygen |= update.spo2 is not None
                if update.trouble:
                    self._lost_s = max(self.night.end_s, update.time_s)
            elif isinstance(update, EarlyVerdict) and update.reason == LITTLE_CONTEXT:  # Warming up.
                self._lost_s = max(self._lost_s, update.start_s + update.duration_s)
            elif isinstance(update, EarlyVerdict):
                self.early.append(update)
            elif isinstance(update, Epoch):
                if update.position:  # So that a night without any keeps none.
                    self.positions += [None] * (len(self.night.labels) - 1 - len(self.positions))
                    self.positions.append(update.position)
                while self.early and self.early[0].start_s <= update.start_s:
                    self.early.popleft()
            elif isinstance(update, Opened):
                self._begin(update)
            elif isinstance(update, Closed) and self.status.link.state != "ended":
                self._begin(None)

    def _extend(self, span: Span) -> None:
        if isinstance(span.block, Samples):
            self.trace.append((span.end_s, span.block))
        while self.trace and self.trace[0][0] < span.end_s - TRACE_S:
            self.trace.popleft()
        if isinstance(span.block, Samples | Beats):
            self.has_ecg = isinstance(span.block, Samples)

    @property
    def epoch_s(self) -> float:
        return self.opened.epoch_s if self.opened else 30.0  # Any length serves an empty timeline.

    @property
    def verdict(self) -> Epoch | EarlyVerdict | None:
        """The freshest one. None before the first, and where the signal was lost after the last early one."""
        if not self.early:
            return self.night.latest
        early = self.early[-1]
        end_s = early.start_s + early.duration_s
        is_current = self._lost_s < end_s and self.night.end_s <= end_s + early.duration_s + EARLY_SLACK_S
        return early if is_current else None

    @property
    def trouble(self) -> str | None:
        """Why the latest verdict must not be taken for the present."""
        return self.status.trouble

    def reading(self, value: float | None, unit: str = "") -> str:
        """A vital sign, which is withheld while it could be an old one."""
        return "--" if value is None or self.trouble else f"{value:.0f}{unit}"

    @property
    def pulse(self) -> str:
        return self.reading(self.status.vitals.heart_rate_bpm)

    @property
    def oxygen(self) -> str:
        """The saturation now, or why there is none. Empty with no oximeter."""
        spo2, oximeter = self.status.spo2, self.status.oximeter
        if spo2 is not None:
            return f"{spo2:.0f}%"
        if oximeter and oximeter.state not in ("live", "lead-off"):
            return oximeter.state
        return "no reading" * bool(oximeter or self.has_oxygen)

    @property
    def signal(self) -> str:
        vitals = self.status.vitals
        if self.trouble or vitals.heart_rate_bpm is None:
            return "none"
        return next(word for word, least in SIGNAL_WORDS.items() if vitals.quality >= least)

    def clock(self, time_s: float) -> str:
        """The time of day for a live device, and the time into a replay."""
        if self.opened is None or not self.opened.live:
            return elapsed(time_s)
        return f"{(self.opened.started_at + timedelta(seconds=time_s)).astimezone():%H:%M:%S}"
