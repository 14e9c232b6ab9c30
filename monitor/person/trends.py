"""Choose and compare the nights of a trend. Listing them needs this, so it loads no engine."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median, variance
from typing import Literal, TypeAlias

from monitor.night.assessment import is_well_covered
from monitor.night.entry import Entry
from monitor.night.treatment import is_cpap

Difference: TypeAlias = Literal["lower", "higher", "unclear"]

MIN_GROUP_NIGHTS = 3
CONFIDENCE = 0.95
# Welch's interval alone is too narrow for a few skewed nights against many, so a second test must agree.
SECOND_CONFIDENCE = 0.975
# Nights that happen to agree, as at an AHI of zero, must not give an interval of no width.
MIN_NIGHT_SD = 1.0
RECENT_NIGHTS = 14
LATEST_NIGHTS = 3  # They speak for the present. Any more would hide a turn, for better or worse.
LATEST_DAYS = 14


def trend_nights(entries: Sequence[Entry]) -> list[Entry]:
    """One subject's nights for a trend. Simulated ones, and naps with no outcome, count only if all are."""
    real = [entry for entry in entries if not entry.simulated]
    kept = [entry for entry in real or entries if not entry.excluded]
    return [entry for entry in kept if not entry.is_nap or entry.summary.screening] or kept


def comparable(entries: Sequence[Entry]) -> list[Entry]:
    """The well-covered nights of the model that judged the most of them, or of the later on a tie."""
    covered = [entry for entry in entries if is_well_covered(entry.summary)]
    counts = Counter(entry.model_digest for entry in reversed(covered))
    return [entry for entry in covered if entry.model_digest == counts.most_common(1)[0][0]]


def latest_nights(entries: Sequence[Entry]) -> list[Entry]:
    """The last few that had the last one's treatments, whatever judged them, but for any from long before."""
    alike = like_the_last(entries)[-LATEST_NIGHTS:]
    return [entry for entry in alike if (entries[-1].date - entry.date).days < LATEST_DAYS]


def like_the_last(entries: Sequence[Entry]) -> list[Entry]:
    """Those with the same treatments as the last of them."""
    return [entry for entry in entries if entry.summary.treatments == entries[-1].summary.treatments]


def typical_ahi(nights: Sequence[Entry]) -> tuple[float, tuple[float, float]]:
    """The median AHI of nights that have one, with the median ends of their ranges.

    The range is as wide as a single night's, because a person's own bias does not average out.
    """
    values = ahis(nights)
    ranges = [night.summary.ahi_range or (ahi, ahi) for night, ahi in zip(nights, values, strict=True)]
    return median(values), (median(low for low, _ in ranges), median(high for _, high in ranges))


def typical_assessed_s(nights: Sequence[Entry]) -> float:
    """Return the median assessed time of the nights, or 0 if there are none."""
    return 60 * median(night.summary.assessed_min for night in nights) if nights else 0


def unbroken_runs(nights: Sequence[Entry]) -> list[slice]:
    """Return the slices of `nights` that are runs of three or more like nights, for a rolling median.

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
    """Return the median of an odd number of values centred on each one. The window shrinks at the ends."""
    half = window // 2
    return [median(values[max(0, index - half) : index + half + 1]) for index in range(len(values))]


@dataclass(frozen=True)
class Comparison:
    name: str
    other_name: str
    values: list[float]
    others: list[float]
    treatments: tuple[str, ...] = ()  # That the nights of both sides had.

    @property
    def means(self) -> tuple[float | None, float | None]:
        return fmean(self.values) if self.values else None, fmean(self.others) if self.others else None

    @property
    def difference(self) -> float:
        return fmean(self.values) - fmean(self.others)

    @property
    def interval(self) -> tuple[float, float] | None:
        """Welch's interval for the difference in mean estimated AHI. None for a small group."""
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
        """None for a small group. The second test is Student's, on the AHI's root, whose spread is even."""
        from scipy.special import stdtrit

        if (interval := self.interval) is None:
            return None
        ours, theirs = roots = [list(map(math.sqrt, group)) for group in (self.values, self.others)]
        freedom = len(ours) + len(theirs) - 2
        pooled = sum((len(group) - 1) * variance(group) for group in roots) / freedom
        error = math.sqrt(pooled * (1 / len(ours) + 1 / len(theirs)))
        half, change = (
            float(stdtrit(freedom, (1 + SECOND_CONFIDENCE) / 2)) * error,
            fmean(ours) - fmean(theirs),
        )
        if interval[1] < 0 and change < -half:
            return "lower"
        return "higher" if interval[0] > 0 and change > half else "unclear"


def by_tag(nights: Sequence[Entry]) -> Iterator[Comparison]:
    """Each tag against the other nights with the same treatments. A tag such as CPAP is one itself."""
    for tag in sorted({tag for night in nights for tag in night.tags if not is_cpap(tag)}, key=str.casefold):
        for treatments in dict.fromkeys(night.summary.treatments for night in nights if tag in night.tags):
            alike = [night for night in nights if night.summary.treatments == treatments]
            tagged, rest = ([night for night in alike if (tag in night.tags) == has] for has in (True, False))
            yield Comparison(tag, "The rest", ahis(tagged), ahis(rest), treatments)


def latest_against_first(nights: Sequence[Entry]) -> Comparison | None:
    """Among the nights with the last one's treatments."""
    nights = like_the_last(nights)
    size = min(RECENT_NIGHTS, len(nights) // 2)
    if size < MIN_GROUP_NIGHTS:
        return None
    return Comparison(
        "Latest", "First", ahis(nights[-size:]), ahis(nights[:size]), nights[-1].summary.treatments
    )


def ahis(nights: Sequence[Entry]) -> list[float]:
    return [night.summary.ahi for night in nights if night.summary.ahi is not None]
