"""Test the rules for a person's many nights on simulated people, whose true state is known."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile, pairwise
from statistics import fmean
from typing import NamedTuple

from monitor.evaluation.datasets.simulated_nights import DRIFT_NIGHTS, TOTAL_SD, VITAL_SDS, Simulator
from monitor.evaluation.metrics import percent
from monitor.events import Json, Screening
from monitor.model.ahi import JointScale
from monitor.night.entry import Entry
from monitor.person.morning import readings_of, usual_nights
from monitor.person.pooling import DRIFT_SD, MOST_NIGHTS, NIGHT_SD, WEEK, Pool, pools, shows_apnea
from monitor.person.trends import Comparison, ahis
from monitor.person.usual import LEAST_NIGHTS
from monitor.training.progress import Steps

PEOPLE, NIGHTS, SEED = 300, 60, 0
MONTH = 30
LOW_AHI, MILD_AHI, CUT_AHI, HIGH_AHI = 2, 7, 15, 30
STEADY_AHIS = LOW_AHI, MILD_AHI, CUT_AHI, HIGH_AHI
BAD_NIGHT_AHIS = 30, 20  # Each is tried in turn with nights at `LOW_AHI`.
RISE_NIGHTS = 3  # A rise should be said within this many nights.
SCENARIOS = len(STEADY_AHIS) + 2 * len(BAD_NIGHT_AHIS) + 2  # The last are the rise and the usual ranges.


class Target(NamedTuple):
    """The limit that a figure should keep to."""

    limit: float
    is_least: bool = False  # Whether the figure should reach the limit. Otherwise it should not exceed it.

    def as_json(self, value: float) -> Json:
        if self.is_least:
            return {"target": f"at least {self.limit:g}", "met": value >= self.limit}
        return {"target": f"at most {self.limit:g}", "met": value <= self.limit}


NINE_IN_TEN = Target(90, is_least=True)
ONE_IN_TWENTY, ONCE_A_MONTH, NEVER = Target(5), Target(1), Target(0)


def simulated_figures(scale: JointScale, people: int, steps: Steps) -> list[Json]:
    """Return a row for each figure, from `people` simulated people in each scenario."""
    simulator = Simulator(scale, SEED)

    def simulate(levels: Sequence[float]) -> list[list[Entry]]:
        return [simulator.nights(levels) for _ in range(people)]

    def pooled(everyone: Sequence[Sequence[Entry]]) -> list[list[Pool]]:
        return [list(pools(nights)) for nights in steps.over(everyone)]

    steady = {level: simulate([level] * NIGHTS) for level in STEADY_AHIS}
    mornings = {level: pooled(everyone) for level, everyone in steady.items()}
    rows = [*_single_nights(steady[MILD_AHI]), *_steadiness(mornings[MILD_AHI])]
    rows += _rise(pooled(simulate([MILD_AHI] * MONTH + [HIGH_AHI] * RISE_NIGHTS)))
    rows += [_false_change(level, everyone) for level, everyone in mornings.items()]
    rows.append(_false_mornings(steps.over(steady[MILD_AHI]), simulator))
    for bad in BAD_NIGHT_AHIS:
        rows += _alternating(bad, pooled(simulate([LOW_AHI, bad] * (NIGHTS // 2))))
        rows.append(_onset(bad, pooled(simulate([LOW_AHI] * MOST_NIGHTS + [bad, LOW_AHI, bad]))))
    rows += [_unsettled(level, everyone) for level, everyone in mornings.items()]
    for name, size in ("weeks", WEEK), ("fortnights", 2 * WEEK):
        rows += [_false_effects(name, size, level, everyone) for level, everyone in steady.items()]
    return rows


def simulation_notes(people: int) -> list[str]:
    """Return the sentences that say how the simulated figures were made, and what they can show."""
    heart, rmssd, breathing = (f"{100 * spread:g} %" for spread in VITAL_SDS)
    return [
        "The table headed simulated tests the rules for many nights, and not the model's accuracy.",
        f"Each of its scenarios has {people} people for up to {NIGHTS} nights. The square root of their AHI "
        f"has an SD of {TOTAL_SD:.2f}: {NIGHT_SD} of noise, and {DRIFT_SD} of drift with a time constant of "
        f"{DRIFT_NIGHTS} nights.",
        f"Their heart rate varies by {heart}, RMSSD by {rmssd} and breathing rate by {breathing}, with the "
        "same share of drift.",
    ]


def _row(key: str, words: str, value: float | None, target: Target | None = None) -> Json:
    """Return one figure's row. `key` names it for programs, and `words` for readers."""
    if value is None:
        return {"key": key, "simulated": words, "value": None}
    judged = target.as_json(value) if target else {}
    return {"key": key, "simulated": words, "value": round(value, 2), **judged}


def _pct(cases: Sequence[bool]) -> float | None:
    """Return the percentage of the cases that are true, or None if there are none."""
    return percent(fmean(cases)) if cases else None


def _changes(outcomes: Iterable[Screening | None]) -> int:
    """Count the mornings whose outcome differs from that of the morning before."""
    return sum(before != after for before, after in pairwise(outcomes))


def _single_nights(everyone: Sequence[Sequence[Entry]]) -> Iterator[Json]:
    """Yield how the nights' own outcomes are split at an AHI of 7, to set beside a real sleeper's."""
    counts = Counter(night.summary.screening for nights in everyone for night in nights)
    for outcome in "unlikely", "unclear", "likely":
        share = percent(counts[outcome] / counts.total())
        yield _row(f"nights_{outcome}_pct", f"AHI {MILD_AHI}: single nights that read {outcome}, %", share)


def _steadiness(everyone: Sequence[Sequence[Pool]]) -> Iterator[Json]:
    """Yield how steady the outcome is from the seventh night on, for single nights and then pooled."""
    later = [mornings[WEEK - 1 :] for mornings in everyone]
    single = [[pool.nights[-1].summary.screening for pool in mornings] for mornings in later]
    pooled: list[list[Screening | None]] = [[pool.screening for pool in mornings] for mornings in later]
    for kind, people, target in ("single", single, None), ("pooled", pooled, NINE_IN_TEN):
        start = f"AHI {MILD_AHI}, {kind}, from night {WEEK}"
        changes = [_changes(outcomes) for outcomes in people]
        calm = ["likely" not in outcomes for outcomes in people]
        steady = [is_calm and count <= 2 for is_calm, count in zip(calm, changes, strict=True)]
        yield _row(f"{kind}_changes", f"{start}: changes of outcome for each person", fmean(changes))
        yield _row(f"{kind}_never_likely_pct", f"{start}: people never likely, %", _pct(calm))
        words = f"{start}: never likely and at most 2 changes, %"
        yield _row(f"{kind}_steady_pct", words, _pct(steady), target)


def _rise(everyone: Sequence[Sequence[Pool]]) -> Iterator[Json]:
    """Yield the shares of people who are told of a rise on one of its first three mornings."""
    higher = [any(pool.change == "higher" for pool in mornings[-RISE_NIGHTS:]) for mornings in everyone]
    likely = [any(pool.screening == "likely" for pool in mornings[-RISE_NIGHTS:]) for mornings in everyone]
    either = [any(pair) for pair in zip(higher, likely, strict=True)]
    start = f"Rise from {MILD_AHI} to {HIGH_AHI}, within {RISE_NIGHTS} nights"
    yield _row("rise_higher_pct", f"{start}: change is higher, %", _pct(higher))
    yield _row("rise_likely_pct", f"{start}: outcome is likely, %", _pct(likely))
    yield _row("rise_said_pct", f"{start}: either, %", _pct(either), NINE_IN_TEN)


def _false_change(level: int, everyone: Sequence[Sequence[Pool]]) -> Json:
    """Return how many mornings a month the result says that the AHI has risen, when it has not."""
    share = fmean(pool.change == "higher" for mornings in everyone for pool in mornings[WEEK - 1 :])
    words = f"AHI {level}: change is falsely higher, mornings a month"
    return _row(f"false_change_a_month_at_{level}", words, MONTH * share, ONCE_A_MONTH)


def _false_mornings(everyone: Iterable[Sequence[Entry]], simulator: Simulator) -> Json:
    """Return how many mornings a month call any of the four measures higher than usual, with no change."""
    alarms = []
    for nights in everyone:
        vitals = simulator.vitals(nights)
        for night in nights[LEAST_NIGHTS:]:
            readings = readings_of(night, usual_nights(night, nights), vitals)
            alarms.append(any(reading.direction == "higher" for reading in readings))
    words = f"AHI {MILD_AHI}: any of four measures falsely higher, mornings a month"
    return _row("false_mornings_a_month", words, MONTH * fmean(alarms), ONCE_A_MONTH)


def _alternating(bad: int, everyone: Sequence[Sequence[Pool]]) -> Iterator[Json]:
    """Yield the shares of mornings that are `unlikely` with apnea on every other night.

    The first counts from the second night. The other counts from the first night that reads 15 or more,
    because no rule can know of apnea that every night so far has missed.
    """
    start = f"AHI {LOW_AHI} and {bad} in turn: mornings unlikely"
    missed = [pool.screening == "unlikely" for mornings in everyone for pool in mornings[1:]]
    yield _row(f"alternating_{bad}_unlikely_pct", f"{start} from night 2, %", _pct(missed))
    hidden = [
        pool.screening == "unlikely"
        for mornings in everyone
        for pool in dropwhile(lambda pool: not shows_apnea(pool.nights[-1].summary), mornings)
    ]
    yield _row(f"alternating_{bad}_hidden_pct", f"{start} once a night has read 15, %", _pct(hidden), NEVER)


def _onset(bad: int, everyone: Sequence[Sequence[Pool]]) -> Json:
    """Return the share of people who still read `unlikely` on the third night of such apnea, if it is new."""
    missed = [mornings[-1].screening == "unlikely" for mornings in everyone]
    words = f"The same after {MOST_NIGHTS} nights at {LOW_AHI}: unlikely on its third night, %"
    return _row(f"alternating_{bad}_onset_unlikely_pct", words, _pct(missed))


def _unsettled(level: int, everyone: Sequence[Sequence[Pool]]) -> Json:
    """Return the share of settled outcomes that are different a week later."""
    differs = [
        pool.screening != later.screening
        for mornings in everyone
        for pool, later in zip(mornings, mornings[WEEK:], strict=False)
        if pool.is_settled
    ]
    words = f"AHI {level}: settled outcome differs a week later, %"
    return _row(f"settled_differs_pct_at_{level}", words, _pct(differs))


def _false_effects(name: str, size: int, level: int, everyone: Sequence[Sequence[Entry]]) -> Json:
    """Return how often a run of `size` nights is said to differ from the run before it."""
    claims = []
    for nights in everyone:
        runs = [ahis(nights[start : start + size]) for start in range(0, len(nights) - size + 1, size)]
        claims += [
            Comparison("Later", "Earlier", later, earlier).outcome in ("lower", "higher")
            for earlier, later in pairwise(runs)
        ]
    words = f"AHI {level}: adjacent {name} claim an effect, %"
    return _row(f"false_effect_{name}_pct_at_{level}", words, _pct(claims), ONE_IN_TWENTY)
