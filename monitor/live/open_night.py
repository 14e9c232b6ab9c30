"""A night in progress: its engine and its record."""

from dataclasses import replace

from monitor.engine import Monitor
from monitor.events import Beats, Block, EarlyVerdict, Epoch, Gap, Update
from monitor.model import Model
from monitor.night import Night, NightRecord
from monitor.night.record import judge

RECALLED_S = 3600.0  # How much of a stored night the engine hears again. Verdicts barely remember further.
RESTART = "monitor restarted"
_VERDICTS = (Epoch, EarlyVerdict)


class OpenNight:
    def __init__(self, model: Model) -> None:
        self.monitor = Monitor(None, model, early=True)
        self.shift_s = 0.0  # From the source's time to this night's.
        self._record = NightRecord(model)
        self._settled_s = 0.0  # Epochs that start before this were judged before a restart.
        self._held: list[Update] = []  # For the sinks, who hear of the night with its first block.
        self.summary = self._record.summary()  # As of the latest verdict.

    def feed(self, block: Block) -> list[Update]:
        """The block on the night's timeline, then the events that it completed."""
        return self._recorded(judge(self.monitor, block))

    def finish(self) -> list[Update]:
        updates = self._recorded([*self.monitor.finish()])
        self.summary = self._record.summary()
        return updates

    def carry_on(self, stored: Night, now_s: float) -> tuple[Epoch, ...]:
        """Bring the engine to `now_s` of a stored night, and return the verdicts that stand.

        Those that were still pending at the restart come with the next block.
        """
        model = self.monitor.model
        last_due_s = stored.duration_s - model.verdict_delay_s
        earlier = tuple(epoch for epoch in stored.epochs if epoch.start_s + model.epoch_s <= last_due_s)
        self._settled_s = earlier[-1].start_s + model.epoch_s / 2 if earlier else 0.0
        self._record.carry_on(stored, earlier)

        pending: list[Update] = []
        for block in stored.blocks():
            if isinstance(block, Beats):
                recent = block.times_s >= self._settled_s - RECALLED_S
                quality = None if block.quality is None else block.quality[recent]
                block = replace(block, times_s=block.times_s[recent], quality=quality)
            pending += (event for event in self.monitor.feed(block) if isinstance(event, _VERDICTS))
        if now_s > self.monitor.time_s:
            pending += judge(self.monitor, Gap(now_s - self.monitor.time_s, RESTART))
        self._held = self._recorded(pending)
        self.summary = self._record.summary()
        return earlier

    def _recorded(self, updates: list[Update]) -> list[Update]:
        if self._settled_s:
            updates = [u for u in updates if not (isinstance(u, _VERDICTS) and u.start_s < self._settled_s)]
        latest = self._record.latest
        self._record.add(updates)
        if self._record.latest is not latest:
            self.summary = self._record.summary()
        held, self._held = self._held, []
        return held + updates
