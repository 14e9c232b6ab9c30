"""As much of a stored night as a restarted monitor needs."""

from dataclasses import dataclass, field

from monitor.events import Checkpoint
from monitor.night.record import Night

NOT_JUDGED = "not judged"  # The reason for an epoch whose verdict was not due yet when saving stopped.


@dataclass(frozen=True, eq=False)
class RecentNight(Night):
    """It has every verdict and gap. Checkpoints stand for all but the last of its beats and side channels."""

    engine: Checkpoint = field(kw_only=True)  # Of its `Monitor`.
    counts: Checkpoint = field(kw_only=True)  # Of its `NightRecord`.


def counts_of(night: Night) -> Checkpoint | None:
    return night.counts if isinstance(night, RecentNight) else None
