"""What the dashboard remembers of a device besides its status: the trace, beats, oxygen and positions."""

from collections import deque
from collections.abc import Iterable

from monitor.channels.oxygen import Readings
from monitor.ecg import GOOD_QUALITY
from monitor.events import SPO2, Beat, Beats, Epoch, Opened, Position, Samples, SideSamples, Span, Update
from monitor.night.live_status import LiveStatus

TRACE_S = 15.0  # The most ECG that the dashboard shows at once.
LONGEST_TREND_MIN = 20
RECENT_BEATS = 2000  # About half an hour.


class DeviceState(LiveStatus):
    """A device's live status, with the recent signals that the dashboard plots."""

    def __init__(self, device: str) -> None:
        super().__init__(device)
        self._begin(None)

    def take(self, updates: Iterable[Update]) -> None:
        for update in updates:
            if isinstance(update, Beat):
                self.marks_s.append(update.time_s)
                if update.quality >= GOOD_QUALITY:
                    self.beats_s.append(update.time_s)
                continue
            super().take([update])
            if isinstance(update, Span):
                self._extend(update)

    def _begin(self, opened: Opened | None) -> None:
        self.has_ecg = True
        self.positions: list[Position | None] = []  # One for each epoch, up to the last known position.
        self.trace: deque[tuple[float, Samples]] = deque()  # Each block of ECG, after its end time.
        self.beats_s: deque[float] = deque(maxlen=RECENT_BEATS)  # The times of the good beats.
        self.marks_s: deque[float] = deque(maxlen=round(5 * TRACE_S))  # The times of all recent beats.
        self.spo2 = Readings()
        super()._begin(opened)

    def _add_final(self, epoch: Epoch) -> None:
        if epoch.position:
            self.positions += [None] * (len(self.labels) - len(self.positions))
            self.positions.append(epoch.position)
        super()._add_final(epoch)

    def _extend(self, span: Span) -> None:
        """Add a block of ECG or SpO2 to what is plotted, and drop what is too old to show."""
        if isinstance(span.block, Samples):
            self.trace.append((span.end_s, span.block))
        elif isinstance(span.block, SideSamples) and span.block.channel == SPO2:
            self.spo2.put(span.block)
            self.spo2.forget(span.end_s - 60 * LONGEST_TREND_MIN)
        while self.trace and self.trace[0][0] < span.end_s - TRACE_S:
            self.trace.popleft()
        if isinstance(span.block, Samples | Beats):
            self.has_ecg = isinstance(span.block, Samples)
