"""`RecordingMonitor`, which judges a whole recording in batches, and an ECG on two threads."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np
from numpy.typing import ArrayLike

from monitor.engine.monitor import BATCH, Monitor
from monitor.engine.verdicts import Due, verdicts_of
from monitor.events import Block, EarlyVerdict, Epoch, Event, FloatArray, SideSamples
from monitor.model import Model

MOST_HANDED_OVER = 3  # The batches that may wait for the second thread, which bounds their memory.


class RecordingMonitor(Monitor):
    """A monitor for a stream whose verdicts are needed only at its end. `finish` returns them all.

    They are those that a `Monitor` gives, but are worked out in full batches, however small the blocks are.
    `helper` must have one thread, which judges each batch while the caller finds the next beats in an ECG.
    `on_beats` gets all of a block's beats in one call.
    """

    def __init__(
        self,
        sample_rate_hz: float | None,
        model: Model,
        helper: Executor,
        on_beats: Callable[[FloatArray, FloatArray], None],
    ) -> None:
        found: list[tuple[FloatArray, ...]] = []  # The times and quality of this block's beats.
        super().__init__(sample_rate_hz, model, labels=True, on_beats=lambda *beats: found.append(beats))
        self._helper, self._found, self._take_found = helper, found, on_beats
        self._batch: list[Due] = []
        self._handed_over: deque[Future[list[Epoch | EarlyVerdict]]] = deque()
        self._verdicts: list[Event] = []

    def feed(self, block: Block | ArrayLike) -> list[Event]:
        if isinstance(block, SideSamples):  # A verdict must not see samples that came after it was due.
            self._catch_up()
        events = super().feed(block)
        self._pass_on_beats()
        return events

    def finish(self) -> list[Event]:
        events = super().finish()
        self._pass_on_beats()
        self._catch_up()
        return events + self._verdicts

    def _pass_on_beats(self) -> None:
        if self._found:
            self._take_found(*map(np.concatenate, zip(*self._found, strict=True)))
            self._found.clear()

    def _queue(self, due: Due) -> None:
        self._batch.append(due)
        if len(self._batch) < BATCH:
            return
        # Without ECG, too little runs free of the GIL for a second thread to help. And the first batch may
        # compile kernels, which Ctrl-C can interrupt only on the main thread.
        if not (self._has_ecg and self._verdicts):
            self._catch_up()
            return
        self._wait(MOST_HANDED_OVER - 1)
        self._handed_over.append(self._helper.submit(verdicts_of, self._batch))
        self._batch = []

    def _catch_up(self) -> None:
        """Work out every verdict that is due."""
        self._wait(0)
        self._verdicts += verdicts_of(self._batch)
        self._batch = []

    def _wait(self, most_left: int) -> None:
        """Collect the second thread's verdicts, or raise its error, until it has `most_left` batches."""
        while len(self._handed_over) > most_left:
            self._verdicts += self._handed_over.popleft().result()

    def _forget_old_side_samples(self) -> None:
        """Keep them all, since the second thread may still be reading them."""
