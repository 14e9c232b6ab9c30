"""Decide a person's one result from their nights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from monitor.events import Screening, Summary
from monitor.night.assessment import is_enough
from monitor.night.cautions import AVERAGED, IRREGULAR_RHYTHM, JITTERY, has_caution
from monitor.night.entry import Entry
from monitor.night.outcome import BeatFault, awaits_rescoring, blocking_fault, falls_often, is_high
from monitor.person.effects import by_treatments
from monitor.person.trends import latest_nights

NoResult: TypeAlias = Literal["oxygen_fell_often", "awaits_rescoring", BeatFault, "too_few_nights"]

MOST_PRESSING_FIRST: tuple[Screening, ...] = ("likely", "unclear", "unlikely")
ACTIONABLE_CAUTIONS = (IRREGULAR_RHYTHM, JITTERY, AVERAGED)  # Each calls for a doctor or another device.


@dataclass(frozen=True)
class OtherNights:
    """The nights with one set of treatments, leaving out the latest nights that the result is about."""

    treatments: tuple[str, ...]
    count: int
    likely_count: int  # How many of them had the outcome `likely`.


@dataclass(frozen=True)
class PersonResult:
    """What a person's latest nights show, with the counts that a reader needs in order to weigh it."""

    screening: Screening | None
    why_no_outcome: NoResult | None  # Set exactly when `screening` is None.
    agreeing_count: int  # How many of the latest nights have that outcome, or that reason for none.
    latest: tuple[Entry, ...]  # The nights that the result is about, oldest first.
    treatments: tuple[str, ...]  # The treatments that all of the latest nights had.
    has_high_night_to_rescore: bool  # Whether a latest night has an AHI of 15 or more, but no outcome.
    caution_counts: tuple[tuple[str, int], ...]  # Each actionable caution, and how many latest nights had it.
    others: tuple[OtherNights, ...]  # In the order of each group's first night.
    night_count: int  # All the nights that were given, latest or not.
    thin_count: int  # How many of all the nights had too little assessed to represent a whole night.

    @property
    def has_other_treatments(self) -> bool:
        """Whether any night had treatments that differ from those of the latest nights."""
        return any(group.treatments != self.treatments for group in self.others)


def person_result(nights: Sequence[Entry]) -> PersonResult:
    """Return the result of one person's nights, as `trend_nights` chooses them, oldest first.

    The outcome is the most pressing one among the latest nights. Nights are counted and never pooled, because
    the estimate can be biased for a person in the same way every night.
    """
    latest = latest_nights(nights)
    summaries = [entry.summary for entry in latest]
    screening, why_no_outcome, agreeing_count = _decide(summaries)
    caution_counts = {
        code: sum(has_caution(night, code) for night in summaries) for code in ACTIONABLE_CAUTIONS
    }
    return PersonResult(
        screening=screening,
        why_no_outcome=why_no_outcome,
        agreeing_count=agreeing_count,
        latest=tuple(latest),
        treatments=summaries[-1].treatments if summaries else (),
        has_high_night_to_rescore=any(map(_is_high_without_outcome, summaries)),
        caution_counts=tuple((code, count) for code, count in caution_counts.items() if count),
        others=_other_nights(nights, latest),
        night_count=len(nights),
        thin_count=sum(not is_enough(entry.summary) for entry in nights),
    )


def _decide(latest: Sequence[Summary]) -> tuple[Screening | None, NoResult | None, int]:
    """Return the outcome of the latest nights, the reason if there is none, and how many nights agree."""
    outcomes = [night.screening for night in latest]
    worst = next((outcome for outcome in MOST_PRESSING_FIRST if outcome in outcomes), None)
    if worst in ("likely", "unclear"):
        return worst, None, outcomes.count(worst)
    if desaturating_count := sum(map(falls_often, latest)):
        return None, "oxygen_fell_often", desaturating_count
    if worst == "unlikely" and _can_reassure(latest):
        return worst, None, outcomes.count(worst)
    if outdated_count := sum(map(awaits_rescoring, latest)):
        return None, "awaits_rescoring", outdated_count
    if latest and (fault := blocking_fault(latest[-1])):
        return None, fault, sum(blocking_fault(night) == fault for night in latest)
    return None, "too_few_nights", outcomes.count(None)


def _can_reassure(latest: Sequence[Summary]) -> bool:
    """Tell whether the last night and most of the latest are `unlikely`, and none has a high AHI instead."""
    unlikely_count = sum(night.screening == "unlikely" for night in latest)
    return (
        latest[-1].screening == "unlikely"
        and 2 * unlikely_count > len(latest)
        and not any(map(_is_high_without_outcome, latest))
    )


def _is_high_without_outcome(night: Summary) -> bool:
    return night.screening is None and is_high(night)


def _other_nights(nights: Sequence[Entry], latest: Sequence[Entry]) -> tuple[OtherNights, ...]:
    """Count the nights that are not among the latest, for each set of treatments that has any."""
    groups = by_treatments(nights)
    if latest:
        del groups[latest[-1].summary.treatments][-len(latest) :]
    return tuple(
        OtherNights(treatments, len(group), sum(entry.summary.screening == "likely" for entry in group))
        for treatments, group in groups.items()
        if group
    )
