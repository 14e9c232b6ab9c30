"""Keep a monitored device's current state from its updates, for the terminal, the store and the page."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from monitor.events import Closed, EarlyVerdict, Epoch, Link, Opened, Span, Status, Summary, Update, Vitals
from monitor.hrv.assessability import LITTLE_CONTEXT
from monitor.night.record import LABEL_CODES

MAX_EARLY = 64  # More early verdicts than can be waiting, even at the longest verdict delay.
EARLY_SLACK_S = 5.0  # An early verdict comes a moment after its epoch ends.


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

    def take(self, updates: Iterable[Update]) -> None:
        """Apply the device's next updates to this state."""
        for update in updates:
            if isinstance(update, Span):
                self.end_s = max(self.end_s, update.end_s)
                if self.trouble_s == math.inf:
                    self.trouble_s = self.end_s
            elif isinstance(update, Status):
                self.status = update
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
                self.status = replace(self.status, time_s=0.0, vitals=Vitals(), summary=None)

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

    def _begin(self, opened: Opened | None) -> None:
        """Reset the state for a night that has opened, or with None for the time between nights."""
        self.opened = opened and opened.brief()
        self.end_s, self.labels, self.final = 0.0, bytearray(), None
        # Verdicts from before a night was resumed are stale. Infinity hides them until the next update gives
        # the present time.
        self.trouble_s = math.inf if opened and opened.earlier_epochs else None
        self.has_oxygen = False
        self.early.clear()
        for epoch in opened.earlier_epochs if opened else ():
            self._add_final(epoch)

    def _add_final(self, epoch: Epoch) -> None:
        self.labels.append(LABEL_CODES[epoch.label])
        self.final = epoch
        while self.early and self.early[0].start_s <= epoch.start_s:
            self.early.popleft()
