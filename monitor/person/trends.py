"""Choose and compare the nights of a trend. This module loads no engine, so that listing nights is quick."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median, variance
from typing import Literal, TypeAlias

from monitor.night.entry import Entry
from monitor.night.treatment import is_cpap
from monitor.person.pooling import DRIFT_SD, NIGHT_SD

Difference: TypeAlias = Literal["lower", "higher", "unclear"]

MIN_GROUP_NIGHTS = 3
CONFIDENCE = 0.95
# A difference matters if it is at least this many events an hour, and this share of the higher mean.
LEAST_DIFFERENCE, LEAST_SHARE = 5.0, 0.2
RECENT_NIGHTS = 14  # The most nights on each side when the latest are compared with the first.


def like_the_last(entries: Sequence[Entry]) -> list[Entry]:
    """Return the nights that have the same treatments as the last night."""
    return [entry for entry in entries if entry.summary.treatments == entries[-1].summary.treatments]


def typical_assessed_s(nights: Sequence[Entry]) -> float:
    """Return the median assessed time of the nights, or 0 if there are none."""
    return 60 * median(night.summary.assessed_min for night in nights) if nights else 0


def unbroken_runs(nights: Sequence[Entry]) -> list[slice]:
    """Return a slice of `nights` for each run of three or more consecutive nights.

    A run ends at a day with no night, and wherever the model or the treatments change.
    """
    starts = [0]
    for index, (before, night) in enumerate(pairwise(nights), 1):
        if (
            (night.date - before.date).days > 1
            or night.summary.treatments != before.summary.treatments
            or night.model_digest != before.model_digest
        ):
            starts.append(index)
    edges = pairwise([*starts, len(nights)])
    return [slice(start, end) for start, end in edges if end - start >= MIN_GROUP_NIGHTS]


def rolling_median(values: Sequence[float], window: int) -> list[float]:
    """Return, for each value, the median of the `window` values around it, or of fewer at the ends."""
    half = window // 2
    return [median(values[max(0, index - half) : index + half + 1]) for index in range(len(values))]


@dataclass(frozen=True)
class Comparison:
    """The estimated AHIs of two groups of nights, and whether their means differ."""

    name: str
    other_name: str
    values: list[float]
    others: list[float]
    treatments: tuple[str, ...] = ()  # The treatments that the nights of both sides had.

    @property
    def means(self) -> tuple[float | None, float | None]:
        """The mean of `values` and that of `others`, rounded like `pooled_ahi`. An empty group has None."""
        ours, theirs = (round(fmean(group), 1) if group else None for group in (self.values, self.others))
        return ours, theirs

    @property
    def difference(self) -> float:
        """The mean of `values` less the mean of `others`."""
        return fmean(self.values) - fmean(self.others)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95 % interval for the difference in mean AHI. None if a group has under three nights.

        It is Welch's interval on the square root of the AHI, whose variance depends little on its level.
        Neighbouring nights share a slow drift, so each group has an error that more nights do not shrink.
        """
        from scipy.special import stdtrit

        groups = self.values, self.others
        if min(map(len, groups)) < MIN_GROUP_NIGHTS:
            return None
        variances = [variance(map(math.sqrt, group)) for group in groups]
        freedoms = [len(group) - 1 for group in groups]
        # A few nights can agree by chance, so no group counts as steadier than both together, or than usual.
        least = max(fmean(variances, freedoms), NIGHT_SD**2)
        noises = [max(own, least) / len(group) for own, group in zip(variances, groups, strict=True)]
        total = sum(noises) + 2 * DRIFT_SD**2
        freedom = total**2 / sum(noise**2 / count for noise, count in zip(noises, freedoms, strict=True))
        root_half = float(stdtrit(freedom, (1 + CONFIDENCE) / 2)) * math.sqrt(total)
        # The difference of two means is that of their roots, times the sum of their roots. The floor keeps
        # the interval from closing up at an AHI of zero.
        half = root_half * max(sum(math.sqrt(fmean(group)) for group in groups), root_half)
        return self.difference - half, self.difference + half

    @property
    def outcome(self) -> Difference | None:
        """Whether `values` are lower or higher than `others`, or unclear. None if a group is too small.

        The interval must exclude zero, and the difference must be large enough to matter.
        """
        if (interval := self.interval) is None:
            return None
        low, high = interval
        if low <= 0 <= high or abs(self.difference) < self._least_that_matters:
            return "unclear"
        return "lower" if high < 0 else "higher"

    @property
    def is_too_small(self) -> bool:
        """Whether the outcome is `unclear` because the difference is too small to matter, and not for noise.

        Either the interval excludes zero, or no difference within it would matter.
        """
        if (interval := self.interval) is None or self.outcome != "unclear":
            return False
        low, high = interval
        return not low <= 0 <= high or max(-low, high) < self._least_that_matters

    @property
    def _least_that_matters(self) -> float:
        return max(LEAST_DIFFERENCE, LEAST_SHARE * max(fmean(self.values), fmean(self.others)))


def by_tag(nights: Sequence[Entry]) -> Iterator[Comparison]:
    """Yield, for each tag, a comparison of its nights with the other nights that had the same treatments.

    A tag that means CPAP is skipped, because it counts as a treatment.
    """
    for tag in sorted({tag for night in nights for tag in night.tags if not is_cpap(tag)}, key=str.casefold):
        for treatments in dict.fromkeys(night.summary.treatments for night in nights if tag in night.tags):
            alike = [night for night in nights if night.summary.treatments == treatments]
            tagged = [night for night in alike if tag in night.tags]
            rest = [night for night in alike if tag not in night.tags]
            yield Comparison(tag, "The rest", ahis(tagged), ahis(rest), treatments)


def latest_against_first(nights: Sequence[Entry]) -> Comparison | None:
    """Compare the latest nights with the first, up to 14 of each, or return None with under six in all.

    Only nights with the same treatments as the last night count.
    """
    nights = like_the_last(nights)
    size = min(RECENT_NIGHTS, len(nights) // 2)
    if size < MIN_GROUP_NIGHTS:
        return None
    return Comparison(
        "Latest", "First", ahis(nights[-size:]), ahis(nights[:size]), nights[-1].summary.treatments
    )


def ahis(nights: Sequence[Entry]) -> list[float]:
    """Return the estimated AHI of each night that has one."""
    return [night.summary.ahi for night in nights if night.summary.ahi is not None]
