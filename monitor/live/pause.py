"""Wait for a heartbeat to return after a night has ended, whether to resume it or start the next."""

import math
from collections import deque

from monitor.engine import Monitor
from monitor.events import SPO2, FloatArray, Gap, SideSamples, Span
from monitor.model import Model
from monitor.night.parts import unbroken_runs
from monitor.night.worn import MARGIN_S, Heartbeat
from monitor.timebase.spans import SAME_TIME_S, part_of, shifted

KEPT_S = 90.0  # This much signal is kept, so that a night includes the beats that showed it had begun.
LONGEST_HOLE_S = 10.0  # After a longer gap in the signal, the search for a heartbeat starts afresh.
MOST_RUNS = 600  # Blocks of SpO2 are merged once this many more have been kept.


class Pause:
    """Watches a signal for a heartbeat between nights, since a board on the bedside table sends all day.

    Times are the source's. `reason` is why the night ended. A ring's readings are kept until `spo2_until_s`,
    in case the night is resumed.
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
        """Return what is wrong with the signal, or None if nothing is or no signal is arriving."""
        return self._listener.fault if self._listener and now_s - self._fed_s < LONGEST_HOLE_S else None

    def keep(self, block: SideSamples) -> None:
        """Keep a block of SpO2 for a resumed night, or drop all SpO2 once it is too late to resume."""
        if block.start_s > self._spo2_until_s:
            self.spo2 = []
        elif block.channel == SPO2:
            self.spo2.append(block)
        if len(self.spo2) > self._join_at_runs:
            self.spo2 = list(unbroken_runs(self.spo2))
            self._join_at_runs = len(self.spo2) + MOST_RUNS

    def hears(self, span: Span) -> bool:
        """Feed a span of signal to the detector, and tell whether a heartbeat has been found yet.

        A span that was already fed is not fed again.
        """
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
        """Return the kept signal from just before the first heartbeat up to `until_s`."""
        start_s = self._zero_s + self._heartbeat.first_s - MARGIN_S
        return [part for span in self._recent for part in part_of(span, start_s, until_s)]

    def _feed(self, listener: Monitor, span: Span) -> None:
        listener.feed(shifted(span.block, -self._zero_s))
        self._fed_s = span.end_s
        self._recent.append(span)
        while self._recent[0].end_s < span.start_s - KEPT_S:
            self._recent.popleft()

    def _take_beats(self, times_s: FloatArray, quality: FloatArray) -> None:
        """Pass detected beats to the heartbeat tracker, until it has found a heartbeat."""
        for beat in zip(times_s.tolist(), quality.tolist(), strict=True):
            if not math.isfinite(self._heartbeat.last_s):
                self._heartbeat.add(*beat)
