"""The engine and the record of one live night, new or resumed."""

import math
from datetime import datetime

from monitor.engine import Monitor, judge_together
from monitor.events import (
    Block,
    Caution,
    EarlyVerdict,
    Epoch,
    Event,
    Gap,
    Span,
    Update,
)
from monitor.live.ring_check import RingCheck
from monitor.model import Model
from monitor.night import NightRecord
from monitor.night.cautions import UNCHECKED_RING
from monitor.night.recent import NOT_JUDGED, NightCheckpoint, RecentNight
from monitor.night.record import judge
from monitor.timebase.spans import part_of, spans

RESTART = "monitor restarted"
LEAST_RESTART_S = 2.5  # Where the clock shows less. The beats on either side must not pass for neighbours.
WARM_UP_S = 3600.0  # What is fed again of a night with no checkpoint. Verdicts barely depend on more.
_VERDICTS = (Epoch, EarlyVerdict)


class OpenNight:
    def __init__(
        self, model: Model, started_at: datetime | None = None, cautions: tuple[Caution, ...] = ()
    ) -> None:
        self.monitor = Monitor(None, model, early=True)
        self.shift_s = 0.0  # From the source's time to this night's.
        self._record = NightRecord(model, started_at=started_at, cautions=cautions)
        self._ring: RingCheck | None = None  # Once one has given a reading.
        self._settled_s = 0.0  # Epochs that start before this were judged before a restart.
        self._unsent: list[Update] = []
        self._events: list[Event] = []  # Of the block in hand.
        self.summary = self._record.summary()  # As of the latest verdict.

    def feed(self, block: Block) -> list[Update]:
        """The block on the night's timeline, then the events that it completed."""
        self.begin(block)
        return self.end()

    def begin(self, block: Block) -> None:
        """The first half of `feed`. Before `end`, the monitor can be judged together with others."""
        start_s = self.monitor.time_s
        self._events = self.monitor.feed_unjudged(block)
        self._unsent.append(Span(start_s, self.monitor.time_s, block))

    def end(self) -> list[Update]:
        if self.monitor.owes_verdicts:
            judge_together([self.monitor])
        updates = self._recorded()
        if len(updates) > 1 and any(isinstance(update, _VERDICTS) for update in updates):
            self.summary, engine = self._record.summary(), self.monitor.checkpoint()
            updates.append(
                NightCheckpoint(engine.since_s, engine.values, self._record.checkpoint(), self.summary)
            )
        return updates

    @property
    def has_other_ring(self) -> bool:
        """Whether the ring's pulse contradicts the heartbeat just now."""
        return self._ring is not None and self._ring.standing == "contradicted"

    def check_ring(self, seconds: range, spo2: float, pulse_bpm: float) -> None:
        """Compare a ring's reading, for these seconds of the night, with the heart. A doubt is kept."""
        ring = self._ring = self._ring or RingCheck()
        before = ring.caution
        ring.add_reading(seconds, spo2, pulse_bpm)
        if ring.standing == "matched":  # The first may be from before a restart.
            for settled in filter(None, (UNCHECKED_RING, before)):
                self._record.set_caution(settled, False)
        elif ring.standing == "contradicted":
            self._record.set_caution(UNCHECKED_RING, False)
        if ring.caution:
            self._record.set_caution(ring.caution, True)

    def finish(self) -> list[Update]:
        self._events = self.monitor.finish()
        updates = self._recorded()
        self.summary = self._record.summary()
        return updates

    def abandon(self) -> None:
        """End a night whose engine has failed, with the summary of what has been sent."""
        self.summary = self._record.summary()

    def carry_on(self, stored: RecentNight, now_s: float) -> tuple[Epoch, ...]:
        """Resume a stored night at `now_s`, or just after its end, and return the verdicts that stand.

        Those that were still pending at the restart come with the next block.
        """
        model = self.monitor.model
        last_due_s = stored.duration_s - model.verdict_delay_s
        count = sum(epoch.start_s + model.epoch_s <= last_due_s for epoch in stored.epochs)
        while count and stored.epochs[count - 1].reason == NOT_JUDGED:  # It was waiting for the detector.
            count -= 1
        earlier = stored.epochs[:count]
        self._settled_s = earlier[-1].start_s + model.epoch_s / 2 if earlier else 0.0
        self._record.carry_on(stored, earlier, stored.counts)
        self.summary = self._record.summary()

        self.monitor.restore(stored.engine or self.monitor.blank_checkpoint(self._settled_s - WARM_UP_S))
        for run in stored.side_samples:
            self.monitor.feed(run)
        since_s = self.monitor.time_s
        for part in (part for span in spans(stored.blocks()) for part in part_of(span, since_s, math.inf)):
            self._unsent += (event for event in self.monitor.feed(part.block) if isinstance(event, _VERDICTS))
        self._unsent += judge(self.monitor, Gap(max(now_s - self.monitor.time_s, LEAST_RESTART_S), RESTART))
        return earlier

    def _recorded(self) -> list[Update]:
        """Record all that has not been sent, and return it."""
        updates, self._unsent = self._unsent, []
        updates += self._events
        self._events = []
        if self._settled_s:
            updates = [u for u in updates if not (isinstance(u, _VERDICTS) and u.start_s < self._settled_s)]
        self._record.add(updates)
        if self._ring:
            self._ring.add_beats(updates)
        return updates
