"""Choose and compare the nights of a trend. This module loads no engine, so that listing nights is quick."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median, variance
from typing import Literal, TypeAlias

from monitor.night.entry import Entry
from monitor.night.treatment import is_cpap

Difference: TypeAlias = Literal["lower", "higher", "unclear"]

MIN_GROUP_NIGHTS = 3
CONFIDENCE = 0.95
# Welch's interval alone is too narrow for a few skewed nights against many, so a second test must agree.
SECOND_CONFIDENCE = 0.975
# Nights that happen to agree, as at an AHI of zero, must not give an interval of no width.
MIN_NIGHT_SD = 1.0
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
        """The mean of `values` and the mean of `others`. An empty group has None."""
        return fmean(self.values) if self.values else None, fmean(self.others) if self.others else None

    @property
    def difference(self) -> float:
        """The mean of `values` less the mean of `others`."""
        return fmean(self.values) - fmean(self.others)

    @property
    def interval(self) -> tuple[float, float] | None:
        """Welch's 95 % interval for the difference in mean AHI. None if a group has under three nights."""
        from scipy.special import stdtrit

        groups = self.values, self.others
        if min(map(len, groups)) < MIN_GROUP_NIGHTS:
            return None
        errors = [max(variance(group), MIN_NIGHT_SD**2) / len(group) for group in groups]
        freedom = sum(errors) ** 2 / sum(
            error**2 / (len(group) - 1) for error, group in zip(errors, groups, strict=True)
        )
        half = float(stdtrit(freedom, (1 + CONFIDENCE) / 2)) * math.sqrt(sum(errors))
        return self.difference - half, self.difference + half

    @property
    def outcome(self) -> Difference | None:
        """Whether `values` are lower or higher than `others`, or unclear. None if a group is too small.

        A difference must pass two tests: Welch's interval, and Student's t-test on the square root of the
        AHI, whose variance depends less on its level.
        """
        from scipy.special import stdtrit

        if (interval := self.interval) is None:
            return None
        ours, theirs = roots = [list(map(math.sqrt, group)) for group in (self.values, self.others)]
        freedom = len(ours) + len(theirs) - 2
        pooled = sum((len(group) - 1) * variance(group) for group in roots) / freedom
        error = math.sqrt(pooled * (1 / len(ours) + 1 / len(theirs)))
        half = float(stdtrit(freedom, (1 + SECOND_CONFIDENCE) / 2)) * error
        change = fmean(ours) - fmean(theirs)
        low, high = interval
        if high < 0 and change < -half:
            return "lower"
        return "higher" if low > 0 and change > half else "unclear"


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
