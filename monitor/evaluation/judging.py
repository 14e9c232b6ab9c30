"""Run labelled nights through the engine, and make the tables that the protocols share."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from monitor.engine import Monitor
from monitor.evaluation.metrics import (
    MINUTE_S,
    Confusion,
    accuracy_interval,
    area_under_roc,
    compare_minutes,
    correlation,
    error_sizes,
    minute_scores,
    percent,
)
from monitor.events import Beats, BoolArray, EarlyVerdict, Epoch, Event, FloatArray, Json, Screening, Summary
from monitor.events.values import rounded
from monitor.model import Model
from monitor.night.summary import Tally
from monitor.store.summaries import summary_from_text, summary_text
from monitor.training.cache import Arrays, all_cached, digest_of, read_cached
from monitor.training.labelled_night import HEALTHY, MILD, PATIENT, LabelledNight
from monitor.training.night_examples import keep_examples
from monitor.training.progress import Steps
from monitor.training.scored_nights import FeatureRows, examples_of

BLOCK_EPOCHS = 16  # The engine measures the windows of one block together, which is about twice as quick.


@dataclass(frozen=True)
class Judged:
    """A labelled record, with the engine's verdicts on its beats and their agreement with the labels."""

    record: LabelledNight
    night: Summary
    epochs: Sequence[Epoch]
    minutes: Confusion
    early_minutes: Confusion = field(default_factory=Confusion)
    early_delay_s: float = 0.0  # The longest time from an epoch's end to its early verdict.
    minute_scores: FloatArray = field(default_factory=lambda: np.empty(0))  # NaN where not assessed.

    @classmethod
    def of(cls, record: LabelledNight, model: Model, *, for_fit: bool = False) -> "Judged":
        """Judge a record's beats with `model`, and compare the final and early verdicts with its labels.

        With `for_fit`, the features behind the verdicts are cached for a later fit.
        """
        tally, labels = Tally(model), record.labels(MINUTE_S)
        rows, early_rows = FeatureRows(model.spec), FeatureRows(model.spec)
        monitor = Monitor(
            None,
            model,
            early=True,
            on_window=rows.add,
            on_early_window=early_rows.add,
            on_beats=tally.add_beats,
        )
        events, delay_s = _fed(monitor, record.beats())
        tally.add(events)
        epochs = [event for event in events if isinstance(event, Epoch)]
        early = [event for event in events if isinstance(event, EarlyVerdict)]
        if for_fit:
            whole = examples_of(rows.matrix(), epochs, record.scoring, model.spec)
            keep_examples(record, model.spec, whole, early_rows.matrix())
        return cls(
            record,
            tally.summary(monitor.time_s, record.sample_rate_hz),
            epochs,
            compare_minutes(epochs, labels),
            compare_minutes(early, labels),
            delay_s,
            minute_scores(epochs, len(labels)),
        )

    @property
    def scored_apnea_min(self) -> int:
        return self.minutes.scored_apnea

    def as_json(self) -> Json:
        """Return this record's row for the table of records."""
        return {
            "record": self.record.name,
            "accuracy_pct": percent(self.minutes.accuracy),
            "always_normal_pct": percent(self.minutes.always_normal),
            "scored_apnea_min": self.scored_apnea_min,
            "apnea_min": round(self.night.apnea_min, 1),
            "scored_ahi": self.record.ahi,
            "ahi": self.night.ahi,
            "screening": self.night.screening,
            "chance_ahi_15_pct": percent(self.night.chance_ahi_15),
            "assessed_pct": percent(60 * self.night.assessed_min / self.night.duration_s),
            "cvhr_index": rounded(self.night.cvhr_index, 1),
        }


def _fed(monitor: Monitor, beats: Beats) -> tuple[list[Event], float]:
    """Feed a monitor all the beats. Return its events, and the most that its early verdicts fell behind.

    The lag is read after each block, and a block ends where an epoch does.
    """
    block_s = BLOCK_EPOCHS * monitor.model.epoch_s
    ends_s = np.arange(block_s, beats.until_s, block_s)
    events: list[Event] = []
    first, judged_s, delay_s = 0, 0.0, 0.0
    lasts = [*beats.times_s.searchsorted(ends_s), len(beats.times_s)]
    for last, end_s in zip(lasts, [*ends_s, beats.until_s], strict=True):
        quality = None if beats.quality is None else beats.quality[first:last]
        new = monitor.feed(Beats(beats.times_s[first:last], end_s, quality))
        if end_s == beats.until_s:
            new += monitor.finish()
        early = (event for event in new if isinstance(event, EarlyVerdict))
        judged_s = max((one.start_s + one.duration_s for one in early), default=judged_s)
        events, first, delay_s = events + new, last, max(delay_s, end_s - judged_s)
    return events, delay_s


class _Trial(NamedTuple):
    record: LabelledNight
    model: Model

    def __str__(self) -> str:
        return self.record.name


def judge_all(
    trials: Iterable[tuple[LabelledNight, Model]], steps: Steps, *, for_fit: bool = False
) -> list[Judged]:
    """Judge each record with its model, on every core and through the cache.

    To save memory, the results have no `epochs`. `for_fit` is as for `Judged.of`.
    """
    items = [(digest_of(record.digest, model.digest), _Trial(record, model)) for record, model in trials]
    results = []
    paths = all_cached("verdicts", partial(_judge, for_fit), items, steps)
    for (_, trial), path in zip(items, paths, strict=True):
        summary, counts, delay_s, scores = read_cached(path, "summary", "counts", "delay_s", "scores")
        final, early = (Confusion(*cells) for cells in counts.tolist())
        results.append(
            Judged(trial.record, summary_from_text(str(summary)), (), final, early, float(delay_s), scores)
        )
    return results


def _judge(for_fit: bool, trial: _Trial) -> Arrays:
    """Judge one record, and return the result as arrays for the cache."""
    judged = Judged.of(*trial, for_fit=for_fit and not trial.record.is_test)
    return {
        "summary": summary_text(judged.night),
        "counts": [astuple(judged.minutes), astuple(judged.early_minutes)],
        "delay_s": judged.early_delay_s,
        "scores": judged.minute_scores,
    }


def assessed_minutes(results: Sequence[Judged]) -> tuple[BoolArray, FloatArray]:
    """Return the true label and the score of every minute that was both scored and assessed."""
    labels = np.concatenate([result.record.labels(MINUTE_S) for result in results])
    scores = np.concatenate([result.minute_scores for result in results])
    kept = (labels >= 0) & ~np.isnan(scores)
    return labels[kept] == 1, scores[kept]


def screening_cases(results: Sequence[Judged]) -> list[tuple[bool, float]]:
    """Return for each night whether its scored AHI is 15 or more, and the model's chance of that.

    A night that lacks either is left out.
    """
    return [
        (result.record.ahi_group == PATIENT, result.night.chance_ahi_15)
        for result in results
        if result.record.ahi_group and result.night.chance_ahi_15 is not None
    ]


def tables(groups: Mapping[str, Sequence[Judged]], screened: Mapping[str, Sequence[Judged]]) -> Json:
    """Build a protocol's tables from named groups of results.

    Each of `groups` gets a row for its minutes and one for its early verdicts. Each of `screened` gets rows
    of screening outcomes. Both kinds get a row for their AHI estimates.
    """
    estimates = (_ahi_row(name, results) for name, results in {**groups, **screened}.items())
    return {
        "rows": [pooled_row(name, results) for name, results in groups.items() if results],
        "early": [_early_row(name, results) for name, results in groups.items() if results],
        "outcomes": [row for name, results in screened.items() for row in _outcome_rows(name, results)],
        "estimates": [row for row in estimates if row],
    }


def pooled_row(group: str, results: Sequence[Judged]) -> Json:
    """Return a group's row of per-minute agreement, with a 95 % interval from resampling its subjects."""
    minutes = sum((result.minutes for result in results), Confusion())
    low, high = accuracy_interval((result.record.subject, result.minutes) for result in results)
    assessed_s = sum(60 * result.night.assessed_min for result in results)
    return {
        "group": group,
        "nights": len(results),
        "minutes": minutes.total,
        **minutes.as_json(baseline=True),
        "low_pct": percent(low),
        "high_pct": percent(high),
        "assessed_pct": percent(assessed_s / sum(result.night.duration_s for result in results)),
    }


def _early_row(group: str, results: Sequence[Judged]) -> Json:
    """Return a group's row of per-minute agreement for early verdicts, with their longest delay."""
    minutes = sum((result.early_minutes for result in results), Confusion())
    delay_s = round(float(max(result.early_delay_s for result in results)), 3)
    return {"early_verdicts": group, **minutes.as_json(baseline=True), "longest_delay_s": delay_s}


def outcome_counts(nights: Collection[Summary]) -> Json:
    """Count the nights that have each screening outcome, and those that have none."""
    counts = Counter(night.screening for night in nights)
    outcomes = {outcome: counts[outcome] for outcome in reversed(get_args(Screening))}
    return {"nights": len(nights), **outcomes, "no_outcome": counts[None]}


def _outcome_rows(group: str, results: Sequence[Judged]) -> list[Json]:
    """Return a row of screening outcomes for each band of scored AHI in a group."""
    rows = []
    for scored in (PATIENT, MILD, HEALTHY):
        if nights := [result.night for result in results if result.record.ahi_group == scored]:
            chances = [night.chance_ahi_15 for night in nights if night.chance_ahi_15 is not None]
            rows.append(
                {
                    "screening": group,
                    "scored_ahi": scored,
                    **outcome_counts(nights),
                    "mean_chance_pct": percent(sum(chances) / len(chances)) if chances else None,
                }
            )
    return rows


def _ahi_row(group: str, results: Sequence[Judged]) -> Json | None:
    """Return a row that compares a group's estimated and scored AHIs, or None if no night has both.

    Where only a night's AHI group is known, it counts as in range if the estimate's range overlaps the group.
    """
    known = [
        (*result.record.ahi_bounds, result.night.ahi, *result.night.ahi_range)
        for result in results
        if result.record.ahi_bounds and result.night.ahi_range
    ]
    if not known:
        return None
    least, most, estimate, low, high = np.array(known, float).T
    holds, is_exact = (low <= most) & (least <= high), least == most
    errors = (estimate - least)[is_exact]
    sizes = error_sizes(errors)
    return {
        "ahi_estimates": group,
        "nights": len(known),
        "in_range_pct": percent(holds.mean()),
        "with_own_ahi": len(errors),
        "own_in_range_pct": percent(holds[is_exact].mean()) if len(errors) else None,
        **sizes,
        "r": correlation(least[is_exact], estimate[is_exact]),
        "auc_ahi_15": area_under_roc(screening_cases(results)),
        "mean_error": sizes["bias"],  # This and the next are the keys of release 0.1.0.
        "mean_size_of_error": sizes["mean_absolute_error"],
    }
