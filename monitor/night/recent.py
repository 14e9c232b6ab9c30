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
    """A stored night that is loaded to be resumed, with every verdict and gap.

    If it has checkpoints, its beats and side channels begin at their `since_s`. Otherwise it has all of them.
    """

    night_id: int = field(kw_only=True)
    engine: Checkpoint | None = field(default=None, kw_only=True)  # The saved state of its `Monitor`.
    counts: Checkpoint | None = field(default=None, kw_only=True)  # The saved state of its `NightRecord`.


class ClockReading(NamedTuple):
    """What the computer's clock showed at a time in a night. After a power cut it can be behind."""

    time_s: float
    shown: datetime


@dataclass(frozen=True)
class NightOpened(Opened):
    """An `Opened` update with the extra fields that the store needs.

    A sink that holds on to the update should hold only its `brief()`.
    """

    judged_by: Model = field(kw_only=True, repr=False)
    summary: Summary = field(kw_only=True, repr=False)  # The night's summary before its first block.
    resumed: RecentNight | None = field(default=None, kw_only=True, repr=False)
    # The computer's clock at the point where the new signal begins.
    reading: ClockReading | None = field(default=None, kw_only=True, repr=False)
    unit: str | None = field(default=None, kw_only=True)  # The unit of the ECG's samples, if it is known.
    # The night goes on in the recorder's memory, since its end could not be saved.
    is_reopened: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, slots=True, eq=False)
class NightCheckpoint(Checkpoint):
    """The engine's checkpoint, with the record's checkpoint and the summary of the same moment.

    The live loop sends one after each block that brings verdicts.
    """

    counts: Checkpoint
    summary: Summary
