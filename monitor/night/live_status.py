"""Keep a monitored device's current state from its updates, for the terminal, the store and the page."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from monitor.ecg.faults import FLUTTER, UNUSUAL_BEATS
from monitor.events import Closed, EarlyVerdict, Epoch, Link, Opened, Span, Status, Summary, Update, Vitals
from monitor.hrv.assessability import LITTLE_CONTEXT, TOO_FAST, TOO_SLOW
from monitor.night.record import LABEL_CODES

MAX_EARLY = 64  # More early verdicts than can be waiting, even at the longest verdict delay.
EARLY_SLACK_S = 5.0  # An early verdict comes a moment after its epoch ends.
VERY_SLOW_BPM = 38  # A slower heart stands out. Fit people sleep at 40.
VERY_FAST_BPM = 130  # A faster heart stands out.
# An odd rate stands out for this long after it was last seen, so that one near a limit does not flicker.
ODD_RATE_HELD_S = 60.0

RateKind: TypeAlias = Literal["slow", "fast", "flutter", "unusual"]
# These faults stop the verdicts, but they are read from a good signal, so the strap is not to blame.
HEART_FAULTS: dict[str, RateKind] = {
    TOO_SLOW: "slow",
    TOO_FAST: "fast",
    FLUTTER: "flutter",
    UNUSUAL_BEATS: "unusual",
}


class OddRate(NamedTuple):
    """A very slow or very fast heart, or one whose beats are too unusual to count, as it was last seen."""

    kind: RateKind
    rate_bpm: int | None  # None if it is beyond what can be counted.
    time_s: float


@dataclass
class LiveStatus:
    """One device's latest status, and the verdicts of its open night."""

    device: str
    status: Status = field(default_factory=lambda: Status(0.0, Link("connecting"), Vitals()))
    opened: Opened | None = None
    end_s: float = 0.0  # How far the night has got.
    labels: bytearray = field(default_factory=bytearray)  # The final verdicts, as `LABEL_CODES`.
    final: Epoch | None = None  # The latest final verdict.
    # The early verdicts that no final one has replaced yet.
    early: deque[EarlyVerdict] = field(default_factory=lambda: deque(maxlen=MAX_EARLY))
    trouble_s: float | None = None  # When the signal was last unusable, in the night's time.
    has_oxygen: bool = False
    # The summary of the night that last closed, until the next one opens.
    ended: Summary | None = field(default=None, kw_only=True)
    last_odd_rate: OddRate | None = field(default=None, kw_only=True)  # Screens show `odd_rate`.

    def take(self, updates: Iterable[Update]) -> None:
        """Apply the device's next updates to this state."""
        for update in updates:
            if isinstance(update, Span):
                self.end_s = max(self.end_s, update.end_s)
                if self.trouble_s == math.inf:
                    self.trouble_s = self.end_s
            elif isinstance(update, Status):
                self.status = update
                self.last_odd_rate = self.odd_rate
                self.has_oxygen |= update.spo2 is not None
                if update.trouble or self.trouble_s == math.inf:
                    self.trouble_s = max(self.end_s, update.time_s)
            elif isinstance(update, EarlyVerdict) and update.reason == LITTLE_CONTEXT:  # Warming up.
                self.trouble_s = max(self.trouble_s or 0.0, update.start_s + update.duration_s)
            elif isinstance(update, EarlyVerdict):
                self.early.append(update)
            elif isinstance(update, Epoch):
                self._add_final(update)
            elif isinstance(update, Opened):
                self._begin(update)
                self.ended = None
            elif isinstance(update, Closed) and self.status.link.state != "ended":
                self._begin(None)
                self.ended = update.summary if update.summary.duration_s else None
                self.status = replace(self.status, time_s=0.0, vitals=Vitals(), summary=None, pause=None)

    @property
    def epoch_s(self) -> float:
        return self.opened.epoch_s if self.opened else 30.0  # Any length serves an empty timeline.

    @property
    def verdict(self) -> Epoch | EarlyVerdict | None:
        """The newest verdict, early or final, if it still describes the present.

        It is None before the first verdict, if the signal was lost after it, or if the next early verdict is
        overdue.
        """
        trouble_s = self.trouble_s or 0.0
        if not self.early:
            final = self.final
            return final if final and trouble_s < final.start_s + final.duration_s else None
        early = self.early[-1]
        end_s = early.start_s + early.duration_s
        is_current = trouble_s < end_s and self.end_s <= end_s + early.duration_s + EARLY_SLACK_S
        return early if is_current else None

    @property
    def trouble(self) -> str | None:
        """What is wrong with the link or the signal, so that the latest verdict is stale, or None."""
        return self.status.trouble

    @property
    def has_heart_fault(self) -> bool:
        """Whether the `trouble` is a heart too slow, fast or unusual to be judged, and not a lost signal."""
        return self.trouble in HEART_FAULTS

    @property
    def odd_rate(self) -> OddRate | None:
        """The very slow or very fast heart of the present, or else of the last minute, or None."""
        now_s, rate_bpm, last = self.status.time_s, self.status.vitals.heart_rate_bpm, self.last_odd_rate
        if self.trouble in HEART_FAULTS:
            return OddRate(HEART_FAULTS[self.trouble], None, now_s)
        if rate_bpm is not None and not self.trouble:
            if round(rate_bpm) < VERY_SLOW_BPM:
                return OddRate("slow", round(rate_bpm), now_s)
            if round(rate_bpm) > VERY_FAST_BPM:
                return OddRate("fast", round(rate_bpm), now_s)
        return last if last and self.opened and 0 <= now_s - last.time_s < ODD_RATE_HELD_S else None

    @property
    def heart_stands_out(self) -> bool:
        """Whether the heart is very slow or very fast, or has paused lately."""
        return bool(self.odd_rate or self.status.pause)

    def _begin(self, opened: Opened | None) -> None:
        """Reset the state for a night that has opened, or with None for the time between nights."""
        self.opened = opened and opened.brief()
        self.end_s, self.labels, self.final = 0.0, bytearray(), None
        # Verdicts from before a night was resumed are stale. Infinity hides them until the next update gives
        # the present time.
        self.trouble_s = math.inf if opened and opened.earlier_epochs else None
        self.has_oxygen, self.last_odd_rate = False, None
        self.early.clear()
        for epoch in opened.earlier_epochs if opened else ():
            self._add_final(epoch)

    def _add_final(self, epoch: Epoch) -> None:
        self.labels.append(LABEL_CODES[epoch.label])
        self.final = epoch
        while self.early and self.early[0].start_s <= epoch.start_s:
            self.early.popleft()
