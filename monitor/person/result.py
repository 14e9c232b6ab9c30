"""Decide a person's one result from their nights."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from monitor.events import Screening, Summary
from monitor.model.ahi import SCREENED_AHI
from monitor.night.assessment import is_enough, is_well_covered, severity_of
from monitor.night.cautions import POOR_TIMING, has_caution
from monitor.night.entry import Entry
from monitor.night.figures import lacks_rhythm
from monitor.night.outcome import (
    BeatFault,
    awaits_rescoring,
    blocking_fault,
    falls_often,
    has_heart_caution,
    is_high,
)
from monitor.person.counted import nights_like, one_for_each_date
from monitor.person.effects import by_treatments
from monitor.person.pooling import RECENT_DAYS, Pool, pools
from monitor.person.profile import SleepStudy
from monitor.person.trends import like_the_last
from monitor.person.usual import Direction

NoResult: TypeAlias = Literal["oxygen_fell_often", "awaits_rescoring", BeatFault, "too_few_nights"]

LATEST_NIGHTS, LATEST_DAYS = 3, 14  # The latest recordings: the last three, within a fortnight of the last.
ACTIONABLE_CAUTIONS = POOR_TIMING  # Each calls for a change to the device.
REPLAYED_NIGHTS = 120  # An outcome depends on the one before, so it is worked out from this far back.
LEAST_STUDY_GAP = 0.5  # On the square root of the AHI, so that 14 against 16 is no disagreement.


@dataclass(frozen=True)
class OtherNights:
    """The nights with one set of treatments that lie outside the result."""

    treatments: tuple[str, ...]
    count: int
    likely_count: int  # How many of them had the outcome `likely`.


@dataclass(frozen=True)
class PersonResult:
    """What a person's recent nights show together, with the counts that a reader needs to weigh it."""

    pool: Pool | None
    why_no_outcome: NoResult | None  # Set exactly when `pool` is None.
    # Every recording with these treatments in the time that the result covers, pooled or not, oldest first.
    recordings: tuple[Entry, ...]
    others: tuple[OtherNights, ...]  # In the order of each group's first night.
    study: SleepStudy | None = None
    # The recent recordings with a caution about the heart, oldest first, whether they count or not.
    heart_recordings: tuple[Entry, ...] = ()

    @property
    def screening(self) -> Screening | None:
        return self.pool.screening if self.pool else None

    @property
    def treatments(self) -> tuple[str, ...]:
        """The treatments of the last night, which all the nights of the result share."""
        return self.recordings[-1].summary.treatments if self.recordings else ()

    @property
    def has_other_treatments(self) -> bool:
        """Whether any night had treatments that differ from those of the result."""
        return any(group.treatments != self.treatments for group in self.others)

    @property
    def thin_count(self) -> int:
        """How many of the recordings had too little assessed to represent a whole night."""
        return sum(not is_enough(entry.summary) for entry in self.recordings)

    @property
    def unchecked_count(self) -> int:
        """How many of the recordings were never checked for the heart's rhythm."""
        return sum(lacks_rhythm(entry.summary) for entry in self.recordings)

    @property
    def is_often_thin(self) -> bool:
        """Whether a quarter of the recordings or more had too little assessed, which weakens the result."""
        return self.thin_count > 0 and 4 * self.thin_count >= len(self.recordings)

    @property
    def caution_counts(self) -> list[tuple[str, int]]:
        """Each actionable caution that any of the recordings has, and how many have it."""
        counts = {
            code: sum(has_caution(entry.summary, code) for entry in self.recordings)
            for code in ACTIONABLE_CAUTIONS
        }
        return [(code, count) for code, count in counts.items() if count]

    @property
    def has_high_night_to_rescore(self) -> bool:
        """Whether a recording has an AHI of 15 or more, but no outcome."""
        return any(entry.summary.screening is None and is_high(entry.summary) for entry in self.recordings)

    @property
    def against_study(self) -> Direction | None:
        """Whether an untreated result is higher or lower than the person's sleep study, if they disagree.

        They disagree if the outcome contradicts the study, or if the two AHIs lie well apart in different
        bands of severity.
        """
        if not (self.pool and self.study) or self.treatments:
            return None
        ours, theirs = self.pool.ahi, self.study.ahi
        wrong_outcome = "unlikely" if theirs >= SCREENED_AHI else "likely"
        is_apart = abs(math.sqrt(ours) - math.sqrt(theirs)) > LEAST_STUDY_GAP
        if self.screening == wrong_outcome or (is_apart and severity_of(ours) != severity_of(theirs)):
            return "higher" if ours > theirs else "lower"
        return None


def person_result(
    nights: Sequence[Entry], study: SleepStudy | None = None, everything: Sequence[Entry] = ()
) -> PersonResult:
    """Return the result of one person's nights, as `trend_nights` chooses them, oldest first.

    It is about the nights that had the last night's treatments. A night that is still being recorded counts
    only once it is well covered. `everything` adds the recordings that do not count, such as naps, since
    what they show of the heart matters all the same.
    """
    heart_recordings = _with_heart_cautions(everything or nights)
    nights = [night for night in nights if night.state != "recording" or is_well_covered(night.summary)]
    alike = like_the_last(nights)
    latest = [entry for entry in alike[-LATEST_NIGHTS:] if (alike[-1].date - entry.date).days < LATEST_DAYS]
    pool = _choose_pool(alike, latest)
    why_no_outcome = None
    summaries = [entry.summary for entry in latest]
    if pool is None or _is_overruled(pool, summaries):
        pool, why_no_outcome = None, _why_no_outcome(summaries)

    covered = pool.nights[:1] if pool else ()
    first_date = min((entry.date for entry in (*covered, *latest)), default=None)
    recordings = tuple(entry for entry in alike if first_date and entry.date >= first_date)
    return PersonResult(
        pool, why_no_outcome, recordings, _other_nights(nights, recordings), study, heart_recordings
    )


def _with_heart_cautions(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Return the recordings that have a caution about the heart, from the `RECENT_DAYS` up to the last one.

    Simulated recordings count only if there is nothing else.
    """
    own = [entry for entry in entries if not entry.simulated] or entries
    return tuple(
        entry
        for entry in own
        if (own[-1].date - entry.date).days < RECENT_DAYS and has_heart_caution(entry.summary)
    )


def _choose_pool(alike: Sequence[Entry], latest: Sequence[Entry]) -> Pool | None:
    """Return the pool of recent well-covered nights, unless the latest recordings overrule it.

    Where none of the latest recordings is well covered, the earlier nights can no longer reassure. The latest
    then speak for themselves if they have outcomes, since part of a night can warn.
    """
    judged = [entry for entry in alike if entry.summary.screening]
    whole = [entry for entry in judged if is_well_covered(entry.summary)]
    pool = None
    if whole and (alike[-1].date - whole[-1].date).days < RECENT_DAYS:
        poolable = {entry.id for entry in whole if entry.model_digest == whole[-1].model_digest}
        pool = _last(nights_like(whole[-1], whole), [entry for entry in alike if entry.id not in poolable])
        if pool.screening == "likely" or whole[-1] in latest:
            return pool

    if partial := [entry for entry in latest if entry.summary.screening]:
        same_model = [entry for entry in partial if entry.model_digest == partial[-1].model_digest]
        partial_pool = _last(one_for_each_date(same_model))
        if pool is None or (partial_pool.screening == "likely" and len(partial_pool.nights) > 1):
            return partial_pool
    return pool if pool and pool.screening == "unclear" else None


def _is_overruled(pool: Pool, latest: Sequence[Summary]) -> bool:
    """Tell whether the latest recordings that have no outcome say more than the pool does.

    They do if oxygen fell often in one of them, or if they outnumber the nights that would reassure.
    """
    if pool.screening != "likely" and any(map(falls_often, latest)):
        return True
    return pool.screening == "unlikely" and len(pool.nights) < sum(not night.screening for night in latest)


def _last(nights: Sequence[Entry], others: Sequence[Entry] = ()) -> Pool:
    """Return the pool as it stands after the last of `nights`."""
    return deque(pools(nights[-REPLAYED_NIGHTS:], others), maxlen=1)[0]


def _why_no_outcome(latest: Sequence[Summary]) -> NoResult:
    """Return what to tell the person in place of an outcome, going by their latest recordings."""
    if any(map(falls_often, latest)):
        return "oxygen_fell_often"
    if any(map(awaits_rescoring, latest)):
        return "awaits_rescoring"
    if latest and (fault := blocking_fault(latest[-1])):
        return fault
    return "too_few_nights"


def _other_nights(nights: Sequence[Entry], recordings: Sequence[Entry]) -> tuple[OtherNights, ...]:
    """Count the nights that are not among the result's recordings, for each set of treatments."""
    inside = {entry.id for entry in recordings}
    groups = by_treatments(night for night in nights if night.id not in inside)
    return tuple(
        OtherNights(treatments, len(group), sum(entry.summary.screening == "likely" for entry in group))
        for treatments, group in groups.items()
    )
