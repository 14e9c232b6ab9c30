"""The engine and the record of one live night, new or resumed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from monitor.engine import Monitor, judge_together
from monitor.events import (
    SPO2,
    Beat,
    Block,
    Caution,
    EarlyVerdict,
    Ending,
    Epoch,
    Event,
    Gap,
    Samples,
    SideSamples,
    Span,
    Summary,
    Update,
)
from monitor.live.ring_check import RingCheck
from monitor.model import Model
from monitor.night import NightRecord
from monitor.night.cautions import UNCHECKED_RING
from monitor.night.recent import NOT_JUDGED, NightCheckpoint, RecentNight
from monitor.night.record import LABEL_CODES, judge
from monitor.night.worn import LEAD_OFF, LEAST_TAIL_S, MARGIN_S, OFF_AFTER_S, Heartbeat, ending_after
from monitor.timebase.spans import part_of, spans

RESTART = "monitor restarted"
LEAST_RESTART_S = 2.5  # Where the clock shows less. The beats on either side must not pass for neighbours.
WARM_UP_S = 3600.0  # What is fed again of a night with no checkpoint. Verdicts barely depend on more.
_VERDICTS = (Epoch, EarlyVerdict)


class OpenNight:
    """What follows the last heartbeat is sent, but counted only once the heart is heard again."""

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
        self._heartbeat = Heartbeat()
        self._uncounted: list[Update] = []
        self._sent_on_s = 0.0  # Signal since the last heartbeat.
        self._resumed_s = 0.0
        self._resumed_from: Summary | None = None  # Until the heart is heard again.
        self.summary = self._record.summary()  # As of the latest verdict.

    @property
    def off_at_s(self) -> float:
        """When the strap counts as off, unless the heart is heard. Every verdict on it is final by then."""
        model = self.monitor.model
        wait_s = max(OFF_AFTER_S, model.verdict_delay_s + 2 * model.epoch_s)
        return max(self._heartbeat.last_s, self._resumed_s) + wait_s

    @property
    def has_heartbeat(self) -> bool:
        return self._worn_until_s > 0

    @property
    def _worn_until_s(self) -> float:
        if self._resumed_from:
            return self._resumed_from.duration_s
        return max(self._heartbeat.last_s + MARGIN_S, 0.0)

    def set_treatments(self, names: tuple[str, ...]) -> None:
        self._record.treatments, self.summary = names, replace(self.summary, treatments=names)

    def feed(self, block: Block) -> list[Update]:
        """The block on the night's timeline, then the events that it completed."""
        self.begin(block)
        return self.end()

    def begin(self, block: Block) -> None:
        """The first half of `feed`. Before `end`, the monitor can be judged together with others."""
        start_s = self.monitor.time_s
        self._events = self.monitor.feed_unjudged(block)
        self._unsent.append(Span(start_s, self.monitor.time_s, block))

    def catch_up(self, blocks: Iterable[Block]) -> None:
        """Take blocks whose updates go out with the next one's."""
        for block in blocks:
            self._unsent += judge(self.monitor, block)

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

    def finish(self, ended_by: Ending | None = None) -> list[Update]:
        """The last verdicts. `ended_by` is why a device's night ends now, if its heartbeat lasted."""
        self._events = self.monitor.finish()
        updates = self._recorded()
        if ended_by and self.has_heartbeat and self.monitor.time_s - self._worn_until_s > LEAST_TAIL_S:
            self.cut()
        else:
            self._count_all()
            self.summary = replace(self._record.summary(), ended_by=ended_by)
        return updates

    def cut(self) -> None:
        """Give it the summary of a night that ended at its last heartbeat. It can still `go_on`."""
        end_s = self._worn_until_s
        last = [one for one in self._uncounted if isinstance(one, Epoch) and one.start_s < end_s]
        self._record.add([replace(epoch, duration_s=end_s - epoch.start_s) for epoch in last])
        self._uncounted = [one for one in self._uncounted if not any(one is epoch for epoch in last)]
        ended_by = (self._resumed_from and self._resumed_from.ended_by) or ending_after(self._sent_on_s)
        self.summary = replace(self._record.summary(end_s), ended_by=ended_by)

    def uncounted_spo2(self) -> list[SideSamples]:
        blocks = (one.block for one in self._uncounted if isinstance(one, Span))
        return [block for block in blocks if isinstance(block, SideSamples) and block.channel == SPO2]

    def go_on(self, now_s: float, reason: str, spo2: Sequence[SideSamples]) -> tuple[Epoch, ...]:
        """Resume a night that was `cut` and is stored nowhere, and return the labels of its verdicts."""
        self._resumed_from, epoch_s, labels = self.summary, self.monitor.model.epoch_s, list(LABEL_CODES)
        counted = (Epoch(n * epoch_s, epoch_s, labels[code]) for n, code in enumerate(self._record.labels))
        earlier = (*counted, *(one for one in self._uncounted if isinstance(one, Epoch)))
        self._skip_to(now_s, reason, spo2)
        return earlier

    def abandon(self) -> None:
        """End a night whose engine has failed, with the summary of what has been sent."""
        self.summary = self._record.summary()

    def carry_on(
        self, stored: RecentNight, now_s: float, reason: str = RESTART, spo2: Sequence[SideSamples] = ()
    ) -> tuple[Epoch, ...]:
        """Resume a stored night at `now_s`, or just after its end, and return the verdicts that stand.

        Those that were still pending at the restart come with the next block. `reason` is that of the gap,
        and `spo2` what was read during it.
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
        self._resumed_from = stored.summary
        self._skip_to(now_s, reason, spo2)
        return earlier

    def _skip_to(self, now_s: float, reason: str, spo2: Sequence[SideSamples]) -> None:
        self.catch_up([*spo2, Gap(max(now_s - self.monitor.time_s, LEAST_RESTART_S), reason)])
        self._resumed_s = self.monitor.time_s

    def _recorded(self) -> list[Update]:
        """Record all that has not been sent, and return it."""
        updates, self._unsent = self._unsent, []
        updates += self._events
        self._events = []
        if self._settled_s:
            updates = [u for u in updates if not (isinstance(u, _VERDICTS) and u.start_s < self._settled_s)]
        self._count(updates)
        if self._ring:
            self._ring.add_beats(updates)
        return updates

    def _count(self, updates: list[Update]) -> None:
        heard_s = self._heartbeat.last_s
        for update in updates:
            if type(update) is Beat:
                self._heartbeat.add(update.time_s, update.quality)
        if self._heartbeat.last_s > heard_s:
            self._count_all()
            self._sent_on_s, self._resumed_from = 0.0, None
        end_s = self._worn_until_s
        counted: list[Update] = []
        for update in updates:
            is_later = False
            if isinstance(update, Span):
                block = update.block
                is_later = isinstance(block, SideSamples) and block.start_s > end_s
                if isinstance(block, Samples) or (isinstance(block, Gap) and block.reason == LEAD_OFF):
                    self._sent_on_s += max(update.end_s - max(update.start_s, end_s), 0.0)
            elif isinstance(update, Beat):
                is_later = update.time_s > end_s
            elif isinstance(update, Epoch):
                is_later = update.start_s + update.duration_s > end_s
            (self._uncounted if is_later else counted).append(update)
        self._record.add(counted)

    def _count_all(self) -> None:
        if self._uncounted:
            self._record.add(self._uncounted)
            self._uncounted = []
