"""What the dashboard remembers of a device besides its status: signals, verdicts, positions and marks."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future

from monitor.events import Beat, BeatLabels, Epoch, Mark, Opened, Position, Span, Status, Update
from monitor.night.live_status import LiveStatus
from monitor.views.terminal.signals import LONGEST_HISTORY_S, SignalHistory


class DeviceState(LiveStatus):
    """A device's live status, with the signals that the dashboard plots.

    With `keeps_night`, it holds enough of the whole night to look back through it without a store.
    """

    def __init__(self, device: str, *, keeps_night: bool = False) -> None:
        super().__init__(device)
        self.keeps_night = keeps_night
        self._begin(None)

    def take(self, updates: Iterable[Update]) -> None:
        for update in updates:
            if isinstance(update, Beat):
                self.history.add_beat(update)
            elif isinstance(update, BeatLabels):
                self.history.add_labels(update)
            else:
                super().take([update])
                if isinstance(update, Span):
                    self.history.add_span(update)
                elif isinstance(update, Status) and update.pause:
                    self.history.add_pause(update.pause)

    def _begin(self, opened: Opened | None) -> None:
        self.history = SignalHistory(is_whole=self.keeps_night)
        self.positions: list[Position | None] = []  # One for each epoch, up to the last known position.
        self.night_id: Future[int] | None = None  # In the store, once it has been asked for.
        self.marks: tuple[Mark, ...] = ()  # As they were last read from the store.
        kept = round(LONGEST_HISTORY_S / opened.epoch_s) if opened and self.keeps_night else 0
        self.epochs: deque[Epoch] = deque(maxlen=kept)
        super()._begin(opened)

    def _add_final(self, epoch: Epoch) -> None:
        if epoch.position:
            self.positions += [None] * (len(self.labels) - len(self.positions))
            self.positions.append(epoch.position)
        self.epochs.append(epoch)
        super()._add_final(epoch)
