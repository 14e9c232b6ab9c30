"""Find out whether a monitor that has just been started gets heartbeats, from the statuses that it stores."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from monitor.app.service.bedside import Bedside
from monitor.config import Settings
from monitor.errors import StoreError
from monitor.night.strap_check import Strap
from monitor.sources import public_address
from monitor.store import open_store
from monitor.store.statuses import LastHeard

LOOK_EVERY_S = 0.25


@dataclass(frozen=True)
class Proof:
    """What the new monitor says of its device at one moment."""

    heard: LastHeard
    strap: Strap

    @property
    def has_beats(self) -> bool:
        """Whether clean heartbeats are reaching the store, even ones too slow or too fast to be judged."""
        return self.strap in ("good", "heart")

    @property
    def lacks_oxygen(self) -> bool:
        """Whether the monitor follows a ring, and has no SpO2 from it."""
        return self.heard.status.oximeter is not None and self.heard.status.spo2 is None

    @property
    def is_final(self) -> bool:
        """Whether waiting would tell no more: either all works, or the user must mend something."""
        link, ring = self.heard.status.link, self.heard.status.oximeter
        if not self.has_beats:
            return link.needs_mending
        return not self.lacks_oxygen or bool(ring and ring.needs_mending)


def known_monitors(settings: Settings) -> set[str]:
    """Return the names of the monitors, running or not, that have a status in the store."""
    with suppress(StoreError), open_store(settings.store, create=False) as store:
        return {heard.writer for heard in store.statuses(with_dismissed=True)}
    return set()


def proofs(settings: Settings, earlier: Collection[str], wait_s: float) -> Iterator[Proof]:
    """Yield what a new monitor of the configured source reports, until that is final or `wait_s` is over.

    `earlier` is what `known_monitors` returned before it was started. Nothing is yielded if it never reports.
    In a ward, the device with the best signal speaks for all.
    """
    bedside, until_s = Bedside(settings.store), time.monotonic() + wait_s
    while time.monotonic() < until_s:
        time.sleep(LOOK_EVERY_S)
        if proof := _look(settings, earlier, bedside):
            yield proof
            if proof.is_final:
                return


def _look(settings: Settings, earlier: Collection[str], bedside: Bedside) -> Proof | None:
    """Return what the new monitor reports now, or None if the store has nothing from it."""
    source = public_address(settings.link.source)
    with suppress(StoreError), open_store(settings.store, create=False) as store:
        statuses = store.statuses(with_dismissed=True)
        if new := [heard for heard in statuses if heard.writer not in earlier and heard.source == source]:
            heard = max(new, key=_promise)
            strap, _ = bedside.look(store, heard, is_stopped=not heard.is_followed)
            is_empty_ward = heard.is_followed and not (heard.is_home or heard.device)
            return Proof(heard, "unreached" if is_empty_ward else strap)
    return None


def _promise(heard: LastHeard) -> tuple[float, ...]:
    """Return a sort key that is highest for the device most likely to pass, or else the last one heard."""
    quality = heard.status.vitals.quality if heard.is_followed else 0.0
    return heard.is_followed, heard.has_heartbeat, quality, bool(heard.device), heard.heard_unix_s
