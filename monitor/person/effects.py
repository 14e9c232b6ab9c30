"""Whether each treatment works: which nights are compared for it, and what they show."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from monitor.events import Json
from monitor.night.entry import Entry
from monitor.night.treatment import Period
from monitor.person.profile import Baseline
from monitor.person.trends import MIN_GROUP_NIGHTS, Comparison, Difference, ahis, comparable, trend_nights


@dataclass(frozen=True)
class Effect:
    """The nights of each side have the same treatments as each other, so that no figure pools two kinds."""

    name: str
    count: int  # All the nights that had it, compared or not.
    treated: list[Entry]
    others: list[Entry]
    periods: list[Period]
    has_baseline: bool = False  # The others are the user's choice.

    @property
    def comparison(self) -> Comparison:
        return Comparison(self.name, "Without", ahis(self.treated), ahis(self.others))

    @property
    def effect(self) -> Difference | None:
        return self.comparison.outcome

    @property
    def needs(self) -> tuple[int, int]:
        """How many more well-covered nights each side needs."""
        return max(MIN_GROUP_NIGHTS - len(self.treated), 0), max(MIN_GROUP_NIGHTS - len(self.others), 0)

    def as_json(self) -> Json:
        with_it, without = (None if mean is None else round(mean, 1) for mean in self.comparison.means)
        return {
            "name": self.name,
            "nights": self.count,
            "effect": self.effect,
            "periods": [{"from": str(one.first), "to": one.last and str(one.last)} for one in self.periods],
            "with": _side_json(self.treated, with_it, self.needs[0]),
            "without": _side_json(self.others, without, self.needs[1]),
        }


def _side_json(nights: Sequence[Entry], ahi: float | None, needs: int) -> Json:
    treatments = list(nights[0].summary.treatments) if nights else []
    return {"nights": len(nights), "treatments": treatments, "ahi": ahi, "needs_nights": needs}


def by_treatments(nights: Iterable[Entry]) -> dict[tuple[str, ...], list[Entry]]:
    """In the order of each group's first night."""
    groups = defaultdict(list)
    for night in nights:
        groups[night.summary.treatments].append(night)
    return dict(groups)


def effects_of(entries: Sequence[Entry], periods: Sequence[Period], baseline: Baseline) -> list[Effect]:
    """For each treatment of one subject, the latest in use first."""
    shown = trend_nights(entries)
    groups = by_treatments(comparable(shown))
    latest = {period.name: period.first for period in periods}
    latest |= {name: night.date for night in shown for name in night.summary.treatments}
    return [
        Effect(
            name,
            sum(name in night.summary.treatments for night in shown),
            *(sides := _sides(name, groups, baseline))[:2],
            [period for period in periods if period.name == name],
            sides[2],
        )
        for name in sorted(latest, key=latest.__getitem__, reverse=True)
    ]


def _sides(
    name: str, groups: dict[tuple[str, ...], list[Entry]], baseline: Baseline
) -> tuple[list[Entry], list[Entry], bool]:
    """Of the pairs with enough nights, the one that differs in least else. The AHI plays no part."""
    chosen = _baseline_nights(name, groups, baseline)
    pairs = []
    for names in [names for names in groups if name in names] or [(name,)]:
        treated, rest = groups.get(names, []), tuple(other for other in names if other != name)
        # What always came with another treatment can only be compared together with it.
        for others in [chosen] if chosen is not None else [groups.get(rest, []), groups.get((), [])]:
            differing = set(names) ^ set(others[0].summary.treatments if others else rest)
            lacking = sum(max(MIN_GROUP_NIGHTS - len(side), 0) for side in (treated, others))
            pairs.append(((lacking, len(differing), len(names), -len(treated)), treated, others))
    return *min(pairs, key=lambda pair: pair[0])[1:], chosen is not None


def _baseline_nights(
    name: str, groups: dict[tuple[str, ...], list[Entry]], baseline: Baseline
) -> list[Entry] | None:
    """Its commonest kind of night without this treatment. None where it does not apply."""
    if not baseline or baseline.treatment == name:
        return None
    first, last = baseline.first or date.min, baseline.last or date.max
    kinds = [
        [night for night in nights if first <= night.date <= last]
        for names, nights in groups.items()
        if name not in names and (baseline.treatment in names or not baseline.treatment)
    ]
    return max(kinds, key=len, default=[])
