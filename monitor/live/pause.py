"""The time between a night's last heartbeat and the next one, whichever night that belongs to."""

import math
from collections import deque

from monitor.engine import Monitor
from monitor.events import SPO2, FloatArray, Gap, SideSamples, Span
from monitor.model import Model
from monitor.night.parts import unbroken_runs
from monitor.night.worn import MARGIN_S, Heartbeat
from monitor.timebase.spans import SAME_TIME_S, part_of, shifted

KEPT_S = 90.0  # Of the signal, so that a night has the beats by which it was known to have begun.
LONGEST_HOLE_S = 10.0  # After a longer one the search starts afresh.
MOST_RUNS = 600  # Of SpO2, before they are joined up.


class Pause:
    """Listens for a heartbeat, since a board on the bedside table sends all day. Times are the source's.

    `reason` is why the night ended. A ring's readings are kept until `spo2_until_s`, in case it goes on.
    """

    def __init__(self, model: Model, reason: str, spo2_until_s: float) -> None:
        self.reason = reason
        self.spo2: list[SideSamples] = []
        self._model = model
        self._spo2_until_s = spo2_until_s
        self._join_at_runs = MOST_RUNS
        self._listener: Monitor | None = None
        self._heartbeat = Heartbeat()
        self._zero_s, self._fed_s = 0.0, -math.inf  # Where the listener began, and how far it has got.
        self._recent: deque[Span] = deque()

    def fault(self, now_s: float) -> str | None:
        """What is wrong with the signal, if there is one."""
        return self._listener.fault if self._listener and now_s - self._fed_s < LONGEST_HOLE_S else None

    def keep(self, block: SideSamples) -> None:
        if block.start_s > self._spo2_until_s:
            self.spo2 = []
        elif block.channel == SPO2:
            self.spo2.append(block)
        if len(self.spo2) > self._join_at_runs:
            self.spo2 = list(unbroken_runs(self.spo2))
            self._join_at_runs = len(self.spo2) + MOST_RUNS

    def hears(self, span: Span) -> bool:
        """Whether there is a heartbeat, up to the end of this signal. It may be asked of one span again."""
        hole_s = span.start_s - self._fed_s
        if span.end_s > self._fed_s:
            if self._listener is None or hole_s > LONGEST_HOLE_S:
                self._listener = Monitor(None, self._model, on_beats=self._take_beats)
                self._heartbeat, self._zero_s, self._recent = Heartbeat(), span.start_s, deque()
            elif hole_s > SAME_TIME_S:
                self._feed(self._listener, Span(self._fed_s, span.start_s, Gap(hole_s)))
            self._feed(self._listener, span)
        return math.isfinite(self._heartbeat.last_s)

    def lead_in(self, until_s: float) -> list[Span]:
        """The stream from just before the first heartbeat."""
        start_s = self._zero_s + self._heartbeat.first_s - MARGIN_S
        return [part for span in self._recent for part in part_of(span, start_s, until_s)]

    def _feed(self, listener: Monitor, span: Span) -> None:
        listener.feed(shifted(span.block, -self._zero_s))
        self._fed_s = span.end_s
        self._recent.append(span)
        while self._recent[0].end_s < span.start_s - KEPT_S:
            self._recent.popleft()

    def _take_beats(self, times_s: FloatArray, quality: FloatArray) -> None:
        for beat in zip(times_s.tolist(), quality.tolist(), strict=True):
            if not math.isfinite(self._heartbeat.last_s):
                self._heartbeat.add(*beat)
