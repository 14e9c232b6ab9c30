"""A night that experts have scored, as fitting and evaluation both take it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.events import Beats, Block, FloatArray
from monitor.formats import Scoring
from monitor.night.assessment import severity_of
from monitor.training.cache import digest_of

CHALLENGE_DATABASE = "apnea-ecg"  # Its records x01 to x35 are the test set of the 2000 challenge.
# The groups of scored AHI, as the tables name them.
HEALTHY, MILD, PATIENT = "under 5", "5 to 15", "15 or more"
AHI_GROUPS = {"normal": HEALTHY, "mild": MILD, "moderate": PATIENT, "severe": PATIENT}


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """A database's record or a cohort's recording, with its beats and its expert scoring."""

    name: str
    database: str
    subject: str  # Unique across databases. sleep-ecg shares its subjects with slpdb.
    beat_times_s: FloatArray
    duration_s: float
    scoring: Scoring  # Aligned to the record's own time.
    ahi: float | None = None  # As scored, per hour of sleep.
    ecg: Path | None = None  # The record to open, where the raw signal is there.
    group_ahi: tuple[float, float] | None = None  # The AHI's bounds, where only the sleeper's group is known.
    sample_rate_hz: float | None = None  # The ECG's sample rate, where our detector found the beats.
    is_mostly_apnea: bool = False  # Most of its database's events are apneas, and not hypopneas.

    def __str__(self) -> str:
        return self.name

    @cached_property
    def digest(self) -> str:
        """A cache key for everything that the night's features, verdicts and labels depend on."""
        scoring = self.scoring
        labels = scoring.events_s, scoring.scored_s, scoring.by_epoch, scoring.lists_epochs
        return digest_of(self._beats_digest(), self.duration_s, self.sample_rate_hz, *labels)

    @property
    def ahi_bounds(self) -> tuple[float, float] | None:
        """The lower and upper bounds of the scored AHI. They are equal where it is known exactly."""
        return self.group_ahi if self.ahi is None else (self.ahi, self.ahi)

    @property
    def ahi_group(self) -> str | None:
        """The group of the scored AHI: `HEALTHY`, `MILD` or `PATIENT`, or None if it is not known."""
        return AHI_GROUPS[severity_of(self.ahi_bounds[0])] if self.ahi_bounds else None

    @property
    def is_test(self) -> bool:
        """Whether this is one of the challenge's withheld records, which never train or tune a model."""
        return self.database == CHALLENGE_DATABASE and self.name.startswith("x")

    def labels(self, epoch_s: float) -> NDArray[np.int8]:
        """Return each epoch's label: 1 for apnea, 0 for normal and -1 for not scored."""
        return self.scoring.labels(int(np.ceil(self.duration_s / epoch_s)), epoch_s)

    def beats(self) -> Beats:
        return Beats(self.beat_times_s, self.duration_s)

    def blocks(self) -> Iterator[Block]:
        """Yield the night's beats as a block for the engine."""
        yield self.beats()

    def _beats_digest(self) -> str:
        return digest_of(self.beat_times_s)


def subjects_by_database(nights: Iterable[LabelledNight]) -> dict[str, set[str]]:
    subjects: dict[str, set[str]] = {}
    for night in nights:
        subjects.setdefault(night.database, set()).add(night.subject)
    return subjects
