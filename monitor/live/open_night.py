"""A night in progress: its monitor and its running summary."""

from dataclasses import replace

from monitor.engine import Monitor
from monitor.events import Beat, Beats, Block, Epoch, Event, Gap, Span, Summary, Update
from monitor.model import Model
from monitor.night import Night
from monitor.night.summary import Tally

RECALLED_S = 3600.0  # How much of a stored night the engine hears again. Verdicts barely remember further.
RESTART = "monitor restarted"


class OpenNight:
    def __init__(self, model: Model) -> None:
        self.monitor = Monitor(None, model)
        self.shift_s = 0.0  # From the source's time to this night's.
        self._tally = Tally(model)
        self._settled_s = 0.0  # Epochs that start before this were judged before a restart.
        self._held: list[Update] = []
        self.summary = self._summarise()

    def feed(self, block: Block) -> list[Update]:
        """The block on the night's timeline, then the events that it completed."""
        start_s = self.monitor.time_s
        events = self._count(self.monitor.feed(block))
        held, self._held = self._held, []
        return [*held, Span(start_s, self.monitor.time_s, block), *events]

    def finish(self) -> list[Update]:
        events = self._count(self.monitor.finish())
        self.summary = self._summarise()
        return [*self._held, *events]

    def carry_on(self, stored: Night, now_s: float) -> tuple[Epoch, ...]:
        """Bring the engine to `now_s` of a stored night, and return the verdicts that stand.

        Those that were still pending at the restart come with the next block.
        """
        model = self.monitor.model
        last_due_s = stored.duration_s - model.verdict_delay_s
        earlier = tuple(epoch for epoch in stored.epochs if epoch.start_s + model.epoch_s <= last_due_s)
        self._settled_s = earlier[-1].start_s + model.epoch_s / 2 if earlier else 0.0
        heart = stored.heartbeats
        self._tally.add([*map(Beat, heart.times_s.tolist(), heart.quality.tolist()), *earlier])

        pending: list[Event] = []
        for block in stored.blocks():
            if isinstance(block, Beats):
                recent = block.times_s >= self._settled_s - RECALLED_S
                quality = None if block.quality is None else block.quality[recent]
                block = replace(block, times_s=block.times_s[recent], quality=quality)
            pending += (event for event in self.monitor.feed(block) if isinstance(event, Epoch))
        self._held += self._count(pending)
        if now_s > self.monitor.time_s:
            self._held = self.feed(Gap(now_s - self.monitor.time_s, RESTART))
        self.summary = self._summarise()
        return earlier

    def _count(self, events: list[Event]) -> list[Event]:
        if not events:
            return events
        if self._settled_s:
            events = [e for e in events if not (isinstance(e, Epoch) and e.start_s < self._settled_s)]
        self._tally.add(events)
        if any(isinstance(event, Epoch) for event in events):
            self.summary = self._summarise()
        return events

    def _summarise(self) -> Summary:
        return self._tally.summary(self.monitor.time_s, self.monitor.sample_rate_hz)
