"""A stored night in brief, as lists and trends use it."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, TypeAlias

from monitor.events import Json, Mark, Summary
from monitor.night.calendar import is_nap

Origin: TypeAlias = Literal["live", "replay", "import"]
State: TypeAlias = Literal["recording", "interrupted", "ended"]


@dataclass(frozen=True)
class Entry:
    """A stored night's summary and particulars, without its verdicts, beats or signal."""

    id: int
    subject: str
    date: date  # The local date of the evening that the night belongs to.
    started_at: datetime | None  # None where the recording does not say. `date` is then the day of saving.
    summary: Summary
    state: State
    origin: Origin
    simulated: bool
    source: str
    device: str
    unit: str | None
    model_digest: str
    epoch_s: float
    has_ecg: bool
    note: str
    tags: tuple[str, ...]
    excluded: bool
    is_dated: bool = True  # Whether the date is known, from the recording or from the user.
    kept_apart: bool = False  # If set, the night is not joined with any other recording.
    # Where a trimmed night starts and ends in the `untrimmed` one. `summary` and `started_at` then describe
    # the part that is kept.
    trim_s: tuple[float, float] | None = None
    untrimmed: "Entry | None" = None
    # Treatments that were due this night, but that the user says were not used.
    excepted: tuple[str, ...] = ()
    is_redated: bool = False  # `started_at` has been moved by whole days, to the user's date.
    is_waking: bool = False  # Recorded by day, and does not look like rest. It then counts as no night.
    # Those that lie in the night, in order of time. They change no figure, so are not compared.
    marks: tuple[Mark, ...] = field(default=(), compare=False)

    @property
    def whole(self) -> "Entry":
        """The entry as it was before trimming, or this entry if it is not trimmed."""
        return self.untrimmed or self

    @property
    def zero_s(self) -> float:
        """Where the night as trimmed begins, in seconds from the start of the whole night."""
        return self.trim_s[0] if self.trim_s else 0.0

    @property
    def true_start(self) -> datetime | None:
        """When the night really began. None if unknown, as when a file with no date was replayed."""
        return self.started_at if self.is_dated else None

    @property
    def is_nap(self) -> bool:
        return bool(self.is_dated and self.started_at and is_nap(self.started_at, self.summary.duration_s))

    def as_json(self) -> Json:
        return {
            "id": self.id,
            "subject": self.subject,
            "date": self.date.isoformat(),
            "started_at": self.started_at and self.started_at.isoformat(timespec="seconds"),
            **self.summary.as_json(),
            "model_digest": self.model_digest,
            "state": self.state,
            "origin": self.origin,
            "simulated": self.simulated,
            "source": self.source,
            "device": self.device,
            "has_ecg": self.has_ecg,
            "note": self.note,
            "tags": list(self.tags),
            "excluded": self.excluded,
            "trimmed": self.trim_s is not None,
            "nap": self.is_nap,
            "waking": self.is_waking,
            "marks": [mark.as_json() for mark in self.marks],
        }
