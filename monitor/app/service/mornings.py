"""Follow the store for the result of each person whom a running monitor watches."""

import asyncio
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, Protocol

from monitor.config import StoreSettings
from monitor.errors import MonitorError
from monitor.events import StreamInfo, Update
from monitor.store import Recorder

if TYPE_CHECKING:
    from monitor.person.morning import Morning

CHECK_EVERY_S = 15.0  # The least time between two checks of everybody, and between tries after a failure.
# The most of a processor's time that reading may take: for a new device or a night that has ended, and for
# a check of everybody after another program has written to the store.
URGENT_SHARE, CHECK_SHARE = 0.2, 0.01
STOP_WAIT_S = 20.0  # How long a monitor that is stopping may read the results of the nights that it ended.
MOST_FOLLOWED = 15_000  # More devices than any ward can have at once. Past this, the earliest are forgotten.


class MorningListener(Protocol):
    """Whatever is told of people's results. Both methods are called on the reader's own thread."""

    def take_morning(self, device: str, subject: str, morning: "Morning | None") -> None:
        """Take the result of a device's wearer, which is None if they have no real night."""

    def forget_morning(self, device: str) -> None:
        """Stop relying on the device's last result, because it could not be checked or is not followed."""


class MorningReader:
    """A sink that reads the result of each device's wearer from the store, on a thread of its own.

    It reads a result when a device first appears, when `recorder` has saved one of that person's nights, and
    when another program has written to the store. At other times it does not touch the store.
    """

    def __init__(self, settings: StoreSettings, recorder: Recorder, listener: MorningListener) -> None:
        self._settings = settings
        self._recorder = recorder
        self._listener = listener
        self._thread = threading.Thread(target=self._run, name="mornings", daemon=True)
        self._wake = threading.Event()
        self._stop_by_s = math.inf
        self._subject_of: Callable[[str], str] = str
        self._lock = threading.Lock()  # Guards `_subjects`, which the live loop adds to.
        self._subjects: dict[str, str] = {}  # By device, in order of first appearance.
        self._urgent: deque[str] = deque()  # Subjects to read as soon as possible.
        self._evicted: deque[str] = deque()  # Devices that are no longer followed.
        self._unchecked: deque[str] = deque()  # Subjects that the present check has yet to reach.
        self._is_check_wanted = False
        self._ward_source: str | None = None  # Set until the ward's devices from earlier runs are known.
        self._digests: dict[str, int] = {}  # By device, a digest of what its last result was made from.
        self._problems: dict[str, str] = {}  # By subject, why their result could not be read.
        self.warning: str | None = None  # Why some result cannot be read, if that is so.

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Follow the store while the context is open. On exit, read the nights that have just ended."""
        self._recorder.on_change = self._store_changed
        self._thread.start()
        try:
            yield
        finally:
            await asyncio.to_thread(self._finish)

    def expect(self, info: StreamInfo, subject_of: Callable[[str], str]) -> None:
        """Say which source is monitored. `subject_of` gives the subject for a device's name."""
        self._subject_of = subject_of
        if info.many_devices:
            self._ward_source = info.source
            self._wake.set()

    def publish(self, device: str, updates: list[Update]) -> None:
        """Start following a device's wearer at its first update, which need not belong to a night."""
        if device and device not in self._subjects:
            self._follow(device)

    def _follow(self, device: str) -> None:
        with self._lock:
            self._subjects[device] = subject = self._subject_of(device)
            if len(self._subjects) > MOST_FOLLOWED:
                oldest = next(iter(self._subjects))
                del self._subjects[oldest]
                self._evicted.append(oldest)
        self._urgent.append(subject)
        self._wake.set()

    def _store_changed(self, subject: str | None) -> None:
        if subject is None:
            self._is_check_wanted = True
        else:
            self._urgent.append(subject)
        self._wake.set()

    def _finish(self) -> None:
        """Save the nights that have ended, and wait a limited time for their people's results."""
        with suppress(Exception):  # The recorder reports its own failure when it closes.
            self._recorder.flush()
        self._stop_by_s = time.monotonic() + STOP_WAIT_S
        self._wake.set()
        self._thread.join(STOP_WAIT_S)

    def _run(self) -> None:
        """Read results as they fall due, resting in between. This is the body of the reader's thread."""
        urgent_at_s = check_at_s = next_round_s = 0.0
        while self._stop_by_s == math.inf:
            self._wake.clear()
            now_s = time.monotonic()
            self._update_devices()
            if self._is_check_wanted and not self._unchecked and now_s >= next_round_s:
                self._is_check_wanted, next_round_s = False, now_s + CHECK_EVERY_S
                with self._lock:
                    self._unchecked.extend(dict.fromkeys(self._subjects.values()))
            if self._urgent:
                due_s = urgent_at_s
                if now_s >= due_s:
                    urgent_at_s = now_s + self._timed_read(self._urgent.popleft()) / URGENT_SHARE
            elif self._unchecked:
                due_s = check_at_s
                if now_s >= due_s:
                    check_at_s = now_s + self._timed_read(self._unchecked.popleft()) / CHECK_SHARE
            else:
                due_s = next_round_s if self._is_check_wanted else now_s + CHECK_EVERY_S
            if self._stop_by_s == math.inf:
                self._wake.wait(max(0.0, due_s - time.monotonic()))
        while self._urgent and time.monotonic() < self._stop_by_s:
            self._timed_read(self._urgent.popleft())

    def _update_devices(self) -> None:
        """Drop the evicted devices, and add a ward's from earlier runs, which may be silent until evening."""
        while self._evicted:
            device = self._evicted.popleft()
            self._digests.pop(device, None)
            self._listener.forget_morning(device)
        if source := self._ward_source:
            from monitor.store import open_store

            self._ward_source = None
            # If this fails, each device is still followed from its first message.
            with suppress(Exception), open_store(self._settings, create=False) as store:
                for heard in store.statuses():
                    if heard.source == source:
                        self.publish(heard.device, [])

    def _timed_read(self, subject: str) -> float:
        """Read one subject's result, and return the processor seconds that it took. This never raises."""
        began_s = time.thread_time()
        with self._lock:
            devices = [device for device, wearer in self._subjects.items() if wearer == subject]
        try:
            self._read(subject, devices)
            self._problems.pop(subject, None)
        except Exception as error:  # No failure here may end the recording of a night.
            cause = str(error) if isinstance(error, MonitorError) else repr(error)
            self._problems[subject] = f"Not publishing the result over recent nights: {cause}"
            self._is_check_wanted = True
            for device in devices:
                self._digests.pop(device, None)
                self._listener.forget_morning(device)
        self.warning = next(iter(self._problems.values()), None)
        return time.thread_time() - began_s

    def _read(self, subject: str, devices: list[str]) -> None:
        """Tell the listener the subject's result, unless what it is made from is unchanged."""
        # Imported here, on the reader's thread, so that the monitor starts no later for them.
        from monitor.app.people.results import latest_morning
        from monitor.store import open_store

        with open_store(self._settings, create=False) as store:
            finished = [entry for entry in store.entries(subject) if entry.state != "recording"]
            digest = hash(pickle.dumps((finished, store.person(subject).facts())))
            if all(self._digests.get(device) == digest for device in devices):
                return
            morning = latest_morning(store, finished)
        if morning and morning.night.simulated:  # The demo's nights say nothing of whoever wears a device.
            morning = None
        for device in devices:
            self._digests[device] = digest
            self._listener.take_morning(device, subject, morning)
