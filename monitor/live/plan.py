"""What the live loop is told before it starts."""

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
    """What holds the nights that a restart can resume, as `monitor.store.Recorder` does."""

    def claim(self, subject: str, device: str, now: datetime, model: Model) -> RecentNight | None: ...

    def release(self, night: RecentNight) -> None: ...


@dataclass(frozen=True)
class Plan:
    """How the devices of one source are to be monitored.

    `recorder`, `correct_nights` and the two lookups may wait for the disk. One thread at a time calls them.
    """

    source: str  # Without any password.
    settings: Settings
    model_for: Callable[[str], Model]  # Given a subject.
    recorder: NightKeeper | None = None
    warning: Callable[[], str | None] = lambda: None  # What is wrong with saving or publishing.
    live: bool = True  # A replay is one night however long it is, and carries on no other.
    simulated: bool = False
    many_devices: bool = False
    started_at: datetime | None = None  # Of a replayed recording.
    limit_s: float = math.inf  # Stop once a device has streamed this long.
    oximeter: Callable[[], Link | None] = lambda: None  # The state of one that has a link of its own.
    clock: Clock = field(default=SYSTEM_CLOCK, kw_only=True)
    cautions: tuple[Caution, ...] = field(default=(), kw_only=True)  # Of a replayed recording.
    insists_on_oximeter: bool = field(default=False, kw_only=True)  # Whatever its pulse shows.
    # Given a subject, and the start of their night.
    treatments_for: Callable[[str, datetime], tuple[str, ...]] = field(default=lambda *_: (), kw_only=True)
    # After a step of the clock, in seconds: redates the latest stored night of these devices, or with None
    # all that were recorded since the last step.
    correct_nights: Callable[[float, list[str] | None], None] | None = field(default=None, kw_only=True)

    @property
    def keeper(self) -> NightKeeper | None:
        """Where to look for a night to resume. A replay looks nowhere."""
        if not (self.live and self.recorder):
            return None
        return self.recorder if hasattr(self.recorder, "claim") else _ReleasedKeeper(self.recorder)

    @property
    def survives_faults(self) -> bool:
        """No block of a device ends the run. A fault in a replayed file does, since it can be mended."""
        return self.live or self.many_devices

    def subject_of(self, device: str) -> str:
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
        """Such a keeper has no way to give a night back."""
