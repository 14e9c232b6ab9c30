"""Do the screen's reading and writing of the store on a thread, so that the disk never holds up a device."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from monitor.app.service.saved_nights import SavedNights
from monitor.views.terminal.state import DeviceState

Result = TypeVar("Result")


class StoreWorker:
    """Runs jobs one at a time, in order, and hands each outcome back on the screen's own thread."""

    def __init__(self, nights: SavedNights) -> None:
        self.nights = nights
        self._thread = ThreadPoolExecutor(1, "screen")
        self._jobs: deque[tuple[Future[Any], Callable[[Any], object], Callable[[str], object]]] = deque()

    @property
    def has_news(self) -> bool:
        """Whether `deliver` has an outcome to hand over."""
        return bool(self._jobs) and self._jobs[0][0].done()

    def start(
        self,
        job: Callable[[], Result],
        done: Callable[[Result], object] = lambda _: None,
        failed: Callable[[str], object] = lambda _: None,
    ) -> Future[Result]:
        """Queue a job. A later `deliver` calls `done` with its result, or `failed` with its error's text."""
        future = self._thread.submit(job)
        self._jobs.append((future, done, failed))
        return future

    def night_id(self, state: DeviceState) -> Future[int]:
        """Return the id of a device's open night. It is known by the time that any later job runs."""
        known = state.night_id
        if known is None or (known.done() and known.exception()):
            known = state.night_id = self.start(partial(self.nights.night_id, state.device))
        return known

    def deliver(self) -> None:
        """Hand over the outcomes of the jobs that have ended. No job's error is raised here."""
        while self.has_news:
            future, done, failed = self._jobs.popleft()
            if future.cancelled():
                continue
            if error := future.exception():
                failed(str(error))
            else:
                done(future.result())

    def close(self) -> None:
        """Wait for every queued job, so that a mark typed just before quitting is stored."""
        self._thread.shutdown()
        self.deliver()
