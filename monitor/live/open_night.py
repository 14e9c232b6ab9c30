"""The engine and the record of one live night, new or resumed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from monitor.engine import Monitor, judge_together
from monitor.events import (
    SPO2,
    Beat,
    BeatLabels,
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
from monitor.events.rhythm import FLUTTERING
from monitor.live.ring_check import RingCheck
from monitor.model import Model
from monitor.night import NightRecord
from monitor.night.cautions import UNCHECKED_RING
from monitor.night.recent import NOT_JUDGED, NightCheckpoint, RecentNight
from monitor.night.record import LABEL_CODES, judge
from monitor.night.worn import LEAD_OFF, LEAST_TAIL_S, MARGIN_S, OFF_AFTER_S, Heartbeat, ending_after
from monitor.timebase.spans import part_of, spans

RESTART = "monitor restarted"
# The shortest gap for a restart, whatever the clock shows, so that the beats on either side do not pass for
# neighbours.
LEAST_RESTART_S = 2.5
# How much of a night with no checkpoint is fed again on resuming. Verdicts barely depend on more.
WARM_UP_S = 3600.0
_VERDICTS = (Epoch, EarlyVerdict)


class OpenNight:
    """The `Monitor` and the `NightRecord` of a night that is being monitored.

    Updates that follow the last heartbeat are sent at once, but count towards the summary only when the
    heartbeat returns. The night can therefore still be cut back to that beat.
    """

    def __init__(
        self, model: Model, started_at: datetime | None = None, cautions: tuple[Caution, ...] = ()
    ) -> None:
        self.monitor = Monitor(None, model, early=True, labels=True)
        self.shift_s = 0.0  # Add this to the source's time to get this night's time.
        self._record = NightRecord(model, started_at=started_at, cautions=cautions)
        self._ring: RingCheck | None = None  # Created at a ring's first reading.
        self._settled_s = 0.0  # Epochs that start before this were judged before a restart.
        self._labelled_s = -math.inf  # The beats up to this time were labelled before a restart.
        self._unsent: list[Update] = []
        self._events: list[Event] = []  # The events of the current block.
        self._heartbeat = Heartbeat()
        self._uncounted: list[Update] = []
        self._sent_on_s = 0.0  # How long the device has kept sending since the last heartbeat.
        self._resumed_s = 0.0
        self._off_after_s = max(OFF_AFTER_S, model.verdict_delay_s + 2 * model.epoch_s)
        # The summary that the night was resumed from, until the heartbeat returns.
        self._resumed_from: Summary | None = None
        self.summary = self._record.summary()  # As of the latest verdict.

    @property
    def off_at_s(self) -> float:
        """The time at which the strap will count as off, unless a heartbeat comes first.

        Every verdict on the time that it was worn is final by then.
        """
        return max(self._heartbeat.last_s, self._resumed_s) + self._off_after_s

    @property
    def has_heartbeat(self) -> bool:
        return self._worn_until_s > 0

    @property
    def _worn_until_s(self) -> float:
        """The time up to which the strap is known to have been worn, or 0 if it never was."""
        if self._resumed_from:
            return self._resumed_from.duration_s
        return max(self._heartbeat.last_s + MARGIN_S, 0.0)

    def set_treatments(self, names: tuple[str, ...]) -> None:
        self._record.treatments, self.summary = names, replace(self.summary, treatments=names)

    def feed(self, block: Block) -> list[Update]:
        """Monitor a block, and return its `Span` on the night's timeline, then the events it completed."""
        self.begin(block)
        return self.end()

    def begin(self, block: Block) -> None:
        """Feed a block to the engine, leaving its verdicts and updates for `end`.

        In between, the caller can judge this monitor in one batch with others.
        """
        start_s = self.monitor.time_s
        self._events = self.monitor.feed_unjudged(block)
        self._unsent.append(Span(start_s, self.monitor.time_s, block))

    def catch_up(self, blocks: Iterable[Block]) -> None:
        """Monitor some blocks now, and hold their updates to be sent with those of the next block."""
        for block in blocks:
            self._unsent += judge(self.monitor, block)

    def end(self) -> list[Update]:
        """Return the updates of the block given to `begin`, with a checkpoint if there are verdicts."""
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
        """Check a ring's reading for these seconds against the heart, and update the night's cautions."""
        ring = self._ring = self._ring or RingCheck()
        before = ring.caution
        ring.add_reading(seconds, spo2, pulse_bpm)
        if ring.standing == "matched":  # `UNCHECKED_RING` may date from before a restart.
            for settled in filter(None, (UNCHECKED_RING, before)):
                self._record.set_caution(settled, False)
        elif ring.standing == "contradicted":
            self._record.set_caution(UNCHECKED_RING, False)
        if ring.caution:
            self._record.set_caution(ring.caution, True)

    def finish(self, ended_by: Ending | None = None) -> list[Update]:
        """End the night, set its final summary, and return the last updates.

        `ended_by` is why a live night ends now. If the heartbeat stopped over a minute ago, the night is
        instead cut back to its last beat.
        """
        self._events = self.monitor.finish()
        updates = self._recorded()
        if ended_by and self.has_heartbeat and self.monitor.time_s - self._worn_until_s > LEAST_TAIL_S:
            self.cut()
        else:
            self._count_all()
            self.summary = replace(self._record.summary(), ended_by=ended_by)
        return updates

    def cut(self) -> None:
        """Set the summary to that of a night that ended at its last heartbeat. `go_on` can resume it."""
        end_s = self._worn_until_s
        last = [one for one in self._uncounted if isinstance(one, Epoch) and one.start_s < end_s]
        self._record.add([replace(epoch, duration_s=end_s - epoch.start_s) for epoch in last])
        self._uncounted = [one for one in self._uncounted if not any(one is epoch for epoch in last)]
        ended_by = (self._resumed_from and self._resumed_from.ended_by) or ending_after(self._sent_on_s)
        self.summary = replace(self._record.summary(end_s), ended_by=ended_by)

    def uncounted_spo2(self) -> list[SideSamples]:
        """Return the blocks of SpO2 that came after the last heartbeat, and are not yet counted."""
        blocks = (one.block for one in self._uncounted if isinstance(one, Span))
        return [block for block in blocks if isinstance(block, SideSamples) and block.channel == SPO2]

    def go_on(self, now_s: float, reason: str, spo2: Sequence[SideSamples]) -> tuple[Epoch, ...]:
        """Resume at `now_s` a night that was `cut` and is not stored, and return its verdicts so far.

        Verdicts that were already counted come back with only their times and labels.
        """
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
        """Resume a stored night at `now_s`, or just after its end, and return the verdicts that are kept.

        Verdicts that were still pending at the restart come with the next block. `reason` is the reason for
        the gap, and `spo2` is what was read during it.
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
        self._labelled_s = stored.heartbeats.label_rows()[:, 0].max(initial=-math.inf)
        # The doubled beats are stored already, and would be reported again.
        for span in spans(replace(stored, doubled_beats=()).blocks()):
            for part in part_of(span, since_s, math.inf):
                events = self.monitor.feed(part.block)
                self._unsent += (event for event in events if isinstance(event, (*_VERDICTS, BeatLabels)))
        self._resumed_from = stored.summary
        self._skip_to(now_s, reason, spo2)
        return earlier

    def _skip_to(self, now_s: float, reason: str, spo2: Sequence[SideSamples]) -> None:
        """Bridge the time up to `now_s` with a gap, adding the SpO2 that was read during it."""
        self.catch_up([*spo2, Gap(max(now_s - self.monitor.time_s, LEAST_RESTART_S), reason)])
        self._resumed_s = self.monitor.time_s

    def _recorded(self) -> list[Update]:
        """Count the unsent updates and return them, leaving out those that were given before a restart."""
        updates, self._unsent = self._unsent, []
        updates += self._events
        self._events = []
        if self._settled_s:
            updates = [u for u in updates if not (isinstance(u, _VERDICTS) and u.start_s < self._settled_s)]
        if self._labelled_s > -math.inf:
            updates = [one for update in updates for one in _unless_labelled(update, self._labelled_s)]
        self._count(updates)
        if self._ring:
            self._ring.add_beats(updates)
        return updates

    def _count(self, updates: list[Update]) -> None:
        """Add the updates up to the last heartbeat to the record, and hold later ones back."""
        heard_s = self._heartbeat.last_s
        for update in updates:
            if type(update) is Beat:
                self._heartbeat.add(update.time_s, update.quality)
            elif type(update) is BeatLabels and FLUTTERING in update.rhythm:  # It is a heart, with no beats.
                self._heartbeat.hear(update.times_s[update.rhythm == FLUTTERING].item(-1))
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
            elif isinstance(update, BeatLabels):
                earlier, update = update.split(end_s)
                counted.append(earlier)
                is_later = len(update.times_s) > 0
            if is_later:
                self._uncounted.append(update)
            else:
                counted.append(update)
        self._record.add(counted)

    def _count_all(self) -> None:
        """Add the updates that were held back to the record."""
        if self._uncounted:
            self._record.add(self._uncounted)
            self._uncounted = []


def _unless_labelled(update: Update, labelled_s: float) -> list[Update]:
    """Return an update, but of labels only those that are later than `labelled_s`, if there are any."""
    if type(update) is not BeatLabels:
        return [update]
    later = update.split(labelled_s)[1]
    return [later] if len(later.times_s) else []
