"""Choose the nights to compare for each treatment, and find out whether it lowers the AHI."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

from monitor.events import Json
from monitor.night.entry import Entry
from monitor.night.treatment import CPAP, Period, is_cpap, mask_wear
from monitor.person.counted import comparable, trend_nights
from monitor.person.pooling import pooled_ahi
from monitor.person.profile import Baseline
from monitor.person.trends import MIN_GROUP_NIGHTS, Comparison, Difference, ahis


@dataclass(frozen=True)
class Effect:
    """One treatment's nights beside the nights that they are compared with.

    Within each side all nights have the same treatments, so that no figure pools two kinds of night.
    """

    name: str
    count: int  # How many nights had the treatment, whether or not they are compared.
    treated: list[Entry]
    others: list[Entry]
    periods: list[Period]
    has_baseline: bool = False  # Whether `others` come from a baseline that the user chose.
    # For CPAP, the nights on which its mask was hardly worn. They are nights without it, and not in `count`.
    hardly_worn: list[Entry] = field(default_factory=list)
    excepted: list[Entry] = field(default_factory=list)  # The nights that the user says went without it.

    @property
    def ahis(self) -> tuple[float | None, float | None]:
        """The AHI of the treated nights and that of the others. A side with no nights has None."""
        return _ahi(self.treated), _ahi(self.others)

    @property
    def partly_worn(self) -> list[Entry]:
        """For CPAP, the treated nights on which the mask was off for part of the night."""
        return [
            night for night in self.treated if is_cpap(self.name) and mask_wear(night.summary) == "partly"
        ]

    @property
    def ahi_worn_throughout(self) -> float | None:
        """The AHI of the treated nights on which the card shows the mask on throughout, if there are any."""
        return _ahi([night for night in self.treated if mask_wear(night.summary) == "throughout"])

    @property
    def comparison(self) -> Comparison:
        """The AHIs of the two sides, ready for the statistical tests."""
        return Comparison(self.name, "Without", ahis(self.treated), ahis(self.others))

    @property
    def effect(self) -> Difference | None:
        """Whether the AHI is lower or higher with the treatment, or unclear. None with too few nights."""
        return self.comparison.outcome

    @property
    def needs(self) -> tuple[int, int]:
        """How many more well-covered nights the treated side needs, and how many the other side does."""
        return max(MIN_GROUP_NIGHTS - len(self.treated), 0), max(MIN_GROUP_NIGHTS - len(self.others), 0)

    def as_json(self) -> Json:
        with_it, without = self.ahis
        return {
            "name": self.name,
            "nights": self.count,
            "effect": self.effect,
            "periods": [{"from": str(one.first), "to": one.last and str(one.last)} for one in self.periods],
            "with": _side_json(self.treated, with_it, self.needs[0]),
            "without": _side_json(self.others, without, self.needs[1]),
            "too_small": self.comparison.is_too_small,
            "hardly_worn_nights": len(self.hardly_worn),
            "partly_worn_nights": len(self.partly_worn),
            "exceptions": [str(night.date) for night in self.excepted],
        }


def _ahi(nights: Sequence[Entry]) -> float | None:
    return pooled_ahi(nights)[0] if nights else None


def excepted_nights(entries: Iterable[Entry], name: str) -> list[Entry]:
    """Return the nights that the user says went without the treatment `name`, although it was due."""
    return [entry for entry in entries if name in entry.excepted]


def _side_json(nights: Sequence[Entry], ahi: float | None, needs: int) -> Json:
    treatments = list(nights[0].summary.treatments) if nights else []
    return {"nights": len(nights), "treatments": treatments, "ahi": ahi, "needs_nights": needs}


def by_treatments(nights: Iterable[Entry]) -> dict[tuple[str, ...], list[Entry]]:
    """Group nights by their set of treatments, in the order of each group's first night."""
    groups = defaultdict(list)
    for night in nights:
        groups[night.summary.treatments].append(night)
    return dict(groups)


def effects_of(entries: Sequence[Entry], periods: Sequence[Period], baseline: Baseline) -> list[Effect]:
    """Return the effect of each of one subject's treatments, with the most recently used first."""
    shown = trend_nights(entries)
    groups = by_treatments(comparable(shown))
    latest = {period.name: period.first for period in periods}
    latest |= {name: night.date for night in shown for name in night.summary.treatments}
    hardly_worn = [night for night in shown if mask_wear(night.summary) == "hardly"]
    if hardly_worn and not any(map(is_cpap, latest)):
        latest[CPAP] = hardly_worn[-1].date
    effects = []
    for name in sorted(latest, key=latest.__getitem__, reverse=True):
        chosen = _baseline_nights(name, groups, baseline)
        treated, others = _sides(name, groups, chosen)
        count = sum(name in night.summary.treatments for night in shown)
        own_periods = [period for period in periods if period.name == name]
        effects.append(
            Effect(
                name,
                count,
                treated,
                others,
                own_periods,
                has_baseline=chosen is not None,
                hardly_worn=hardly_worn if is_cpap(name) else [],
                excepted=excepted_nights(entries, name),
            )
        )
    return effects


def _sides(
    name: str, groups: dict[tuple[str, ...], list[Entry]], baseline_nights: list[Entry] | None
) -> tuple[list[Entry], list[Entry]]:
    """Choose the treated and comparison nights whose other treatments match most closely.

    Having enough nights on both sides comes first. Ties go to the fewest treatments, and then to the most
    treated nights. The AHI plays no part in the choice.
    """
    candidates = []
    for names in [names for names in groups if name in names] or [(name,)]:
        treated, rest = groups.get(names, []), tuple(other for other in names if other != name)
        # A treatment that was always used with another can only be tested together with it.
        alternatives = [groups.get(rest, []), groups.get((), [])]
        if baseline_nights is not None:
            alternatives = [baseline_nights]
        for others in alternatives:
            differing = set(names) ^ set(others[0].summary.treatments if others else rest)
            lacking = sum(max(MIN_GROUP_NIGHTS - len(side), 0) for side in (treated, others))
            rank = lacking, len(differing), len(names), -len(treated)
            candidates.append((rank, treated, others))
    _, treated, others = min(candidates, key=lambda candidate: candidate[0])
    return treated, others


def _baseline_nights(
    name: str, groups: dict[tuple[str, ...], list[Entry]], baseline: Baseline
) -> list[Entry] | None:
    """Return the baseline's nights that a treatment is compared with, or None if no baseline applies.

    They are the largest group in the baseline that has one set of treatments and lacks this one. A treatment
    that is itself the baseline has none.
    """
    if not baseline or baseline.treatment == name:
        return None
    first, last = baseline.first or date.min, baseline.last or date.max
    kinds = [
        [night for night in nights if first <= night.date <= last]
        for names, nights in groups.items()
        if name not in names and (baseline.treatment in names or not baseline.treatment)
    ]
    return max(kinds, key=len, default=[])
