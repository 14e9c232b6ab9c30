"""Pool a person's recent nights into one AHI, chance and outcome.

Night-to-night noise shrinks as nights are added. The estimate's bias for that person does not, so the range
narrows only a little. docs/person.md gives the rules in words, with their measured effect.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean
from typing import Literal, TypeAlias

from monitor.events import Screening, Summary
from monitor.model.ahi import SCREENED_AHI
from monitor.night.assessment import desaturates_often
from monitor.night.entry import Entry
from monitor.person.usual import AHI, USUAL_NIGHTS, Direction, usual_range

MOST_NIGHTS = 14  # Agreement with a person's long-run mean stops improving here (Lechat et al. 2022).
RECENT_DAYS = 60  # An older night no longer speaks for the present.
WEEK = 7

# Standard deviations of the square root of the AHI estimate, on which scale errors are even.
NIGHT_SD = 0.68  # From one night to the next, in the same person.
DRIFT_SD = 0.32  # Of a person's slow drift over weeks, with no known cause.
SINGLE_NIGHT_SD = 1.82  # Between one night's estimate and a sleep study, the person's own bias included.

# An outcome is harder to enter than to keep, so that a person near a cut does not swap every morning.
ENTER_LIKELY_CHANCE, KEEP_LIKELY_CHANCE = 0.6, 0.5
ENTER_UNLIKELY_SHARE, KEEP_UNLIKELY_SHARE = 0.75, 0.5  # Shares of nights that were themselves `unlikely`.
# A night of apnea often reads a little under 15. Two such nights in the last four prevent `unlikely`.
RAISED_AHI, RAISED_WITHIN = 10.0, 4
BORDER = 0.5  # On the square root of the AHI. This near to 15, slow drift alone can change the outcome.

CHANGE_NIGHTS = 3  # A change is judged on this many of the latest nights, against those before them.
CHANGE_SIGMAS = 2.5
_MOST_CERTAIN = 0.999  # Keeps one night's probit finite, and stops it from outvoting the rest.

Lean: TypeAlias = Literal["towards", "against"]


@dataclass(frozen=True)
class Pool:
    """The result of several nights together, as it stood on the morning after the last of them."""

    nights: Sequence[Entry]  # Oldest first.
    screening: Screening
    ahi: float
    ahi_range: tuple[float, float]
    chance_ahi_15: float
    change: Direction | None  # Set where the latest nights have left the person's usual range.
    doubts: int  # How many recordings of these days point to apnea, but could not be pooled.
    is_settled: bool  # More nights like these are not expected to change the outcome.

    @property
    def leans(self) -> Lean | None:
        """Whether an `unclear` outcome leans towards moderate or severe apnea, or against it."""
        if self.screening != "unclear":
            return None
        return "towards" if self.ahi >= SCREENED_AHI else "against"

    @property
    def is_borderline(self) -> bool:
        """Whether the AHI is so near to 15 that even a settled outcome may change with time."""
        return abs(math.sqrt(self.ahi) - math.sqrt(SCREENED_AHI)) < BORDER


def pools(nights: Sequence[Entry], others: Sequence[Entry] = ()) -> Iterator[Pool]:
    """Yield the pooled result after each of `nights`, which are comparable, have outcomes and are in order.

    `others` are the person's other recordings with the same treatments, such as short nights. They are not
    pooled, but apnea in them prevents `unlikely`.
    """
    first = 0
    outcomes: list[Screening] = []
    worrying = [entry for entry in others if shows_apnea(entry.summary)]
    for end, last in enumerate(nights, 1):
        recent = [
            night
            for night in nights[max(end - USUAL_NIGHTS - CHANGE_NIGHTS, 0) : end]
            if (last.date - night.date).days < RECENT_DAYS
        ]
        change = change_in(recent)
        before = outcomes[-1] if outcomes and len(recent) > 1 else None
        if before != "likely" and _has_begun(recent[-CHANGE_NIGHTS:], change):
            first = end - CHANGE_NIGHTS  # The earlier nights would only dilute it.
        pooled = recent[-min(MOST_NIGHTS, end - first) :]

        until = nights[end].date if end < len(nights) else None
        days = max((last.date - pooled[0].date).days, MOST_NIGHTS - 1)
        doubts = sum(
            (last.date - entry.date).days <= days and (until is None or entry.date < until)
            for entry in worrying
        )
        ahi, ahi_range = pooled_ahi(pooled)
        chance = _pooled_chance(pooled, ahi)
        outcomes.append(_outcome([night.summary for night in pooled], ahi, chance, before, doubts))
        is_settled = change is None and _has_settled(pooled, outcomes)
        yield Pool(pooled, outcomes[-1], ahi, ahi_range, chance, change, doubts, is_settled)


def shows_apnea(night: Summary) -> bool:
    """Tell whether a night, however short, points to moderate or severe apnea by any of its figures."""
    return night.screening == "likely" or (night.ahi or 0) >= SCREENED_AHI or desaturates_often(night.oxygen)


def pooled_ahi(nights: Sequence[Entry]) -> tuple[float, tuple[float, float]]:
    """Return the mean AHI of nights that have one, and the range in which a sleep study would put it.

    This is the one AHI of any set of nights. A median would hide apnea that comes on under half of them.
    """
    summaries = [night.summary for night in nights]
    values = [night.ahi or 0.0 for night in summaries]
    ahi = round(fmean(values), 1)
    ends = []
    for side in (0, 1):
        reach = fmean(
            math.sqrt(night.ahi_range[side]) - math.sqrt(value) if night.ahi_range else 0.0
            for night, value in zip(summaries, values, strict=True)
        )
        # A night's range that stops at zero says nothing of how much further it would reach.
        if side == 0 and all(night.ahi_range and night.ahi_range[0] == 0 for night in summaries):
            reach = -math.inf
        ends.append(max(math.sqrt(ahi) + reach * _narrowing(len(values)), 0.0) ** 2)
    return ahi, (min(ends[0], ahi), max(ends[1], ahi))


def change_in(nights: Sequence[Entry]) -> Direction | None:
    """Tell whether the AHI of the last three nights has left the range of the nights before them.

    Their mean must differ by more than noise and drift explain, and so must two of the three by half as
    much, so that one bad night is no change.
    """
    values = [night.summary.ahi or 0.0 for night in nights]
    earlier, latest = values[:-CHANGE_NIGHTS], values[-CHANGE_NIGHTS:]
    usual = usual_range(AHI, earlier, least_nights=CHANGE_NIGHTS)
    if usual is None:
        return None
    error = math.hypot(usual.spread * math.sqrt(1 / CHANGE_NIGHTS + 1 / len(earlier)), DRIFT_SD)
    steps = [(math.sqrt(value) - math.sqrt(usual.median)) / error for value in latest]
    middle = sorted(steps)[1]
    if fmean(steps) > CHANGE_SIGMAS and middle > CHANGE_SIGMAS / 2:
        return "higher"
    if fmean(steps) < -CHANGE_SIGMAS and middle < -CHANGE_SIGMAS / 2:
        return "lower"
    return None


def _has_begun(latest: Sequence[Entry], change: Direction | None) -> bool:
    """Tell whether the last three nights show apnea that the nights before them did not."""
    if len(latest) < CHANGE_NIGHTS:
        return False
    if all(night.summary.screening == "likely" for night in latest):
        return True
    return change == "higher" and all(shows_apnea(night.summary) for night in latest)


def _narrowing(count: int) -> float:
    """Return the error of the mean of `count` nights, as a share of a single night's error."""
    return math.sqrt(1 - (NIGHT_SD / SINGLE_NIGHT_SD) ** 2 * (1 - 1 / count))


def _pooled_chance(nights: Sequence[Entry], ahi: float) -> float:
    """Return the chance that the person's AHI is 15 or more, from the mean probit of the nights' chances."""
    summaries, normal = [night.summary for night in nights], NormalDist()
    chances = [night.chance_ahi_15 or 0.0 for night in summaries]
    if len(chances) == 1:
        return chances[0]
    probit = fmean(normal.inv_cdf(min(max(one, 1 - _MOST_CERTAIN), _MOST_CERTAIN)) for one in chances)
    # Probits average as roots do. Uneven nights have a mean AHI that is higher than that, so add the excess.
    probit += (math.sqrt(ahi) - fmean(math.sqrt(night.ahi or 0.0) for night in summaries)) / SINGLE_NIGHT_SD
    chance = normal.cdf(probit / _narrowing(len(chances)))
    return max(chance, 0.5) if ahi >= SCREENED_AHI else min(chance, 0.5)  # So the two figures agree.


def _outcome(
    nights: Sequence[Summary], ahi: float, chance: float, before: Screening | None, doubts: int
) -> Screening:
    """Decide the pooled outcome. `before` is the last one, and `doubts` counts unpooled nights of apnea."""
    count, outcomes = len(nights), [night.screening for night in nights]
    mostly_likely = 2 * outcomes.count("likely") > count and (ahi >= SCREENED_AHI or count == 1)
    if mostly_likely or chance > (KEEP_LIKELY_CHANCE if before == "likely" else ENTER_LIKELY_CHANCE):
        return "likely"

    bad_nights, quiet_share = doubts + sum(map(shows_apnea, nights)), outcomes.count("unlikely") / count
    if before == "unlikely":
        forgiven = 1 if count >= WEEK else 0
        is_quiet = quiet_share >= KEEP_UNLIKELY_SHARE and bad_nights <= forgiven
    else:
        is_quiet = quiet_share >= ENTER_UNLIKELY_SHARE and not bad_nights
    raised_nights = sum((night.ahi or 0) >= RAISED_AHI for night in nights[-RAISED_WITHIN:])
    return "unlikely" if is_quiet and raised_nights < 2 and ahi < SCREENED_AHI else "unclear"


def _has_settled(nights: Sequence[Entry], outcomes: Sequence[Screening]) -> bool:
    """Tell whether the outcome has held for a week, on a full pool or on nights that all agree with it."""
    if len(nights) < WEEK or len(set(outcomes[-WEEK:])) > 1:
        return False
    if outcomes[-1] == "unlikely" and any(shows_apnea(night.summary) for night in nights[-CHANGE_NIGHTS:]):
        return False  # That night may be the first of many.
    return len(nights) == MOST_NIGHTS or all(night.summary.screening == outcomes[-1] for night in nights)
