"""The settings and callbacks that the live loop is given before it starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

from monitor.config import Settings
from monitor.events import Caution, Link
from monitor.model import Model
from monitor.night.recent import RecentNight
from monitor.timebase.clock import SYSTEM_CLOCK, Clock


class NightKeeper(Protocol):
    """A store of nights that can be resumed after a restart, such as `monitor.store.Recorder`."""

    def claim(self, subject: str, device: str, now: datetime, model: Model) -> RecentNight | None:
        """Take the subject's recently stopped night in order to resume it, or return None."""

    def release(self, night: RecentNight) -> None:
        """Give back a claimed night that could not be resumed."""


@dataclass(frozen=True)
class Plan:
    """How the devices of one source are to be monitored.

    `recorder`, `correct_nights`, `model_for` and `treatments_for` may wait for the disk. One thread at a time
    calls them.
    """

    source: str  # The source's address, without any password.
    settings: Settings
    model_for: Callable[[str], Model]  # Returns the model for a subject.
    recorder: NightKeeper | None = None
    warning: Callable[[], str | None] = lambda: None  # What is wrong with saving or publishing.
    live: bool = True  # False for a replay, which is one night however long it is, and resumes no other.
    simulated: bool = False
    many_devices: bool = False
    started_at: datetime | None = None  # When a replayed recording began.
    limit_s: float = math.inf  # Stop once a device has streamed this long.
    # Returns the link of an oximeter that connects separately.
    oximeter: Callable[[], Link | None] = lambda: None
    clock: Clock = field(default=SYSTEM_CLOCK, kw_only=True)
    cautions: tuple[Caution, ...] = field(default=(), kw_only=True)  # Doubts about a replayed recording.
    unit: str | None = field(default=None, kw_only=True)  # The unit of the ECG's samples, if it is known.
    # Use the oximeter's readings even if its pulse does not match the heart.
    insists_on_oximeter: bool = field(default=False, kw_only=True)
    # Returns the treatments of a subject's night, given the night's start.
    treatments_for: Callable[[str, datetime], tuple[str, ...]] = field(default=lambda *_: (), kw_only=True)
    # Called after the clock is set, with the step in seconds and a list of devices. It redates the latest
    # stored night of each device, or with None every night since the clock was last known to be right.
    correct_nights: Callable[..., None] | None = field(default=None, kw_only=True)

    @property
    def keeper(self) -> NightKeeper | None:
        """The keeper in which to look for a night to resume. None for a replay, or with no recorder."""
        if not (self.live and self.recorder):
            return None
        return self.recorder if hasattr(self.recorder, "claim") else _ReleasedKeeper(self.recorder)

    @property
    def has_backlog(self) -> bool:
        """Whether a night waits in the recorder's memory, as on a full disk."""
        return getattr(self.recorder, "has_backlog", False)

    def reopen(self, device: str) -> bool:
        """Have the recorder reopen the device's last night if its end is unsaved. Tell whether it did."""
        reopen = getattr(self.recorder, "reopen", None)  # A program's own keeper may have no such method.
        return bool(reopen and reopen(device))

    @property
    def survives_faults(self) -> bool:
        """Whether monitoring goes on after a block fails.

        It does for devices. A fault in a replayed file ends the run, since the file can be mended.
        """
        return self.live or self.many_devices

    def subject_of(self, device: str) -> str:
        """Return the name of the person whom a device monitors.

        With one device that is the configured subject. With many, it is the name configured for the device or
        for the last part of its topic, or else the device's own name.
        """
        names = self.settings.devices
        if not self.many_devices:
            return self.settings.subject
        return names.get(device) or names.get(device.rpartition("/")[2]) or device


@dataclass(frozen=True)
class _ReleasedKeeper:
    """Adapts a keeper that was written for release 0.1.0, with `remember` and `resume`."""

    keeper: Any

    def claim(self, subject: str, device: str, now: datetime, model: Model) -> RecentNight | None:
        self.keeper.remember(model)
        night_id, night = self.keeper.resume(subject, device, now) or (None, None)
        return night and RecentNight(**{**vars(night), "night_id": night_id})

    def release(self, night: RecentNight) -> None:
        """Do nothing, as a keeper for release 0.1.0 has no way to give a night back."""
