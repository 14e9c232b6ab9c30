"""What passes between the live loop and the store, so that a night can be resumed after a restart."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from monitor.events import Checkpoint, Opened, Summary
from monitor.model import Model
from monitor.night.record import Night

NOT_JUDGED = "not judged"  # The reason for an epoch whose verdict was not due yet when saving stopped.


@dataclass(frozen=True, eq=False)
class RecentNight(Night):
    """A stored night to resume. It has every verdict and gap.

    With checkpoints, it has beats and side channels only from their `since_s`. Without, it has them all.
    """

    night_id: int = field(kw_only=True)
    engine: Checkpoint | None = field(default=None, kw_only=True)  # Of its `Monitor`.
    counts: Checkpoint | None = field(default=None, kw_only=True)  # Of its `NightRecord`.


class ClockReading(NamedTuple):
    """What the computer's clock showed at a time in a night. After a power cut it can be behind."""

    time_s: float
    shown: datetime


@dataclass(frozen=True)
class NightOpened(Opened):
    """`Opened`, with what the store needs besides. A sink that keeps it should keep its `brief()`."""

    judged_by: Model = field(kw_only=True, repr=False)
    summary: Summary = field(kw_only=True, repr=False)  # Before the first block.
    resumed: RecentNight | None = field(default=None, kw_only=True, repr=False)
    reading: ClockReading | None = field(default=None, kw_only=True, repr=False)  # Where its signal begins.


@dataclass(frozen=True, slots=True, eq=False)
class NightCheckpoint(Checkpoint):
    """The engine's checkpoint, with the record's and the summary of the same moment. It follows verdicts."""

    counts: Checkpoint
    summary: Summary
