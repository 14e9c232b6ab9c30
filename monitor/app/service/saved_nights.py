"""Read and mark the nights that this process is recording. Every call waits for the disk."""

from typing import NamedTuple

from monitor.app.nights.marking import add_mark
from monitor.config import StoreSettings
from monitor.errors import MonitorError
from monitor.events import Mark
from monitor.night.excerpt import Excerpt
from monitor.store import Recorder, open_store


class SavedNights(NamedTuple):
    """A recorder and its store. Times are those of the live updates, whatever trim a stored night has."""

    recorder: Recorder
    settings: StoreSettings

    def night_id(self, device: str) -> int:
        """Return the id of a device's open night. Raises `MonitorError` if the store does not hold it."""
        self.recorder.flush()
        if (night_id := self.recorder.night_id(device)) is None:
            raise MonitorError(
                self.recorder.warning or "this night has ended. Use apnea-monitor nights mark."
            )
        return night_id

    def marks(self, night_id: int) -> tuple[Mark, ...]:
        """Return a night's marks, including those that the page or a command has added."""
        with open_store(self.settings, create=False) as store:
            return store.entry(night_id).whole.marks

    def add_mark(self, night_id: int, mark: Mark) -> Mark:
        """Add a mark, and return it as it is stored. Raises `MonitorError` if it cannot be stored."""
        self.recorder.flush()
        with open_store(self.settings) as store:
            zero_s = store.entry(night_id).zero_s
            added = add_mark(store, night_id, mark.text, mark.time_s - zero_s)
        return Mark(added.time_s + zero_s, added.text)

    def excerpt(self, night_id: int, end_s: float, length_s: float, ecg_length_s: float) -> Excerpt:
        """Return the `length_s` seconds of a night up to `end_s`, with the last `ecg_length_s` of its ECG."""
        self.recorder.flush()
        with open_store(self.settings, create=False) as store:
            whole = store.entry(night_id).whole
            return store.excerpt(whole, (end_s - length_s, end_s), (end_s - ecg_length_s, end_s))
