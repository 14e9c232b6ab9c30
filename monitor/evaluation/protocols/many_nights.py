"""Measure a person's pooled result and a treatment's effect, on Apnea-ECG's nights and on simulated ones."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from monitor.errors import InputError
from monitor.evaluation.datasets.databases import SAME_NIGHT, apnea_ecg, training_nights
from monitor.evaluation.datasets.folders import APNEA_ECG, TEST_LABELS, Data, folders_of, those_there
from monitor.evaluation.datasets.simulated_nights import on_consecutive_evenings
from monitor.evaluation.judging import Judged, judge_all
from monitor.evaluation.metrics import percent
from monitor.evaluation.protocols.held_out import PEOPLE, hold_out_steps
from monitor.evaluation.protocols.person_rules import PEOPLE as SIMULATED_PEOPLE
from monitor.evaluation.protocols.person_rules import SCENARIOS, simulated_figures, simulation_notes
from monitor.events import Json, Screening
from monitor.hrv import FeatureSpec
from monitor.model import Model, load_model
from monitor.model.ahi import JointScale
from monitor.night.assessment import severity_of
from monitor.person.counted import comparable, trend_nights
from monitor.person.result import person_result
from monitor.person.trends import Comparison, ahis
from monitor.training.corpus import CALIBRATION_FITS, FIT_STEPS, Corpus, calibrated
from monitor.training.labelled_night import AHI_GROUPS, HEALTHY, MILD, PATIENT, LabelledNight
from monitor.training.progress import Progress, Steps

# Records of different people, which stand in for the phases of one person's treatment. Each treated phase
# has the answer that its scored AHIs call for.
UNTREATED = ("a03", "a05", "a08", "a16", "x02", "a19")
PHASES = {
    "side sleeping": (("a13", "a20", "x20", "x30", "a17", "x08"), "unclear"),
    "mouth guard": (("b02", "b03", "a10", "a06", "x15", "x09"), "lower"),
    "CPAP": (("c01", "c02", "c03", "c05", "c07", "c08"), "lower"),
}
PHASE_RECORDS = {*UNTREATED, *(name for names, _ in PHASES.values() for name in names)}

SCORING_NOTE = (
    "People are grouped by the mean scored AHI of their nights, and every answer is compared with that mean. "
    "Likely is right from 15, and unlikely under 15. Percentages and errors weigh each person equally."
)
PHASES_NOTE = (
    "The phases are different people's real nights, judged by the bundled model, which some of them trained."
)


class Answer(NamedTuple):
    """What one night, or a person's nights together, said."""

    screening: Screening | None
    ahi: float | None


@dataclass(frozen=True)
class Sleeper:
    """A person with several scored nights, each judged by a model that has not met them."""

    nights: Sequence[Judged]

    @property
    def scored_ahi(self) -> float:
        """The mean of the nights' scored AHIs, which stands for the person's true one."""
        return fmean(one.record.ahi or 0.0 for one in self.nights)

    @property
    def group(self) -> str:
        return AHI_GROUPS[severity_of(self.scored_ahi)]

    @property
    def singles(self) -> list[Answer]:
        return [Answer(one.night.screening, one.night.ahi) for one in self.nights]

    @cached_property
    def pooled(self) -> Answer:
        """The person's result, had they slept these nights in a row."""
        entries = on_consecutive_evenings([one.night for one in self.nights])
        pool = person_result(trend_nights(entries)).pool
        return Answer(pool.screening, pool.ahi) if pool else Answer(None, None)

    def mark(self, answer: Answer) -> str:
        """Return `right`, `wrong`, `unclear` or `no_outcome` for an answer about this person."""
        if answer.screening is None:
            return "no_outcome"
        if answer.screening == "unclear":
            return "unclear"
        return "right" if (answer.screening == "likely") == (self.group == PATIENT) else "wrong"


def evaluate_person(
    data: Data, spec: FeatureSpec, progress: Progress = None, people: int = SIMULATED_PEOPLE
) -> Json:
    """Test the rules for many nights on `people` simulated people, and on Apnea-ECG if it is there."""
    data, bundled = folders_of(data), load_model()
    assert isinstance(bundled.ahi_scale, JointScale)
    (labelled,) = those_there(data, apnea_ecg, need_one=False)
    if labelled and not any(night.is_test for night in labelled):
        data.go_without(TEST_LABELS)
    repeated = _repeated_nights(labelled)
    (training,) = those_there(data, training_nights, need_one=False) if repeated else ([],)
    fitting = len(training) + hold_out_steps(training, PEOPLE) + 2 * CALIBRATION_FITS * FIT_STEPS
    steps = Steps(progress, SCENARIOS * people + 3 * len(labelled) + (fitting if training else 0))

    simulated = simulated_figures(bundled.ahi_scale, people, steps)
    phases = _phase_rows(labelled, bundled, steps)
    judged = _judge_unmet(repeated, Corpus(training, spec, steps), steps) if training else {}
    result = sleeper_tables(judged)
    if labelled and not judged:
        result["notes"].append(
            "No real nights were pooled. That takes someone with two nights, and others to fit a model on."
        )
    if labelled:
        lacking = ", ".join(sorted(PHASE_RECORDS - {night.name for night in labelled}))
        result["notes"].append(PHASES_NOTE if phases else f"The phases were left out for want of {lacking}.")
    result["notes"] += simulation_notes(people)
    return {**result, "phases": phases, "simulated": simulated}


def sleeper_tables(judged: Mapping[str, Sequence[Judged]]) -> Json:
    """Set pooled answers beside single nights'. `judged` is by what was held out of the model's fitting.

    The learning set is also given apart, because only its records may guide a change of rule.
    """
    tables: Json = {"rows": [], "outcomes": [], "records": [], "notes": [SCORING_NOTE] if judged else []}
    for held_out, results in judged.items():
        everyone = _sleepers(results)
        learning = _sleepers([one for one in results if not one.record.is_test])
        tables["records"] += [{"held_out": held_out, **_record(sleeper)} for sleeper in everyone]
        for records, sleepers in ("all", everyone), ("learning set", learning):
            label = {"held_out": held_out, "records": records}
            tables["rows"] += [label | row for row in _accuracy_rows(sleepers)]
            tables["outcomes"] += [label | row for row in _outcome_rows(sleepers)]
    return tables


def _repeated_nights(nights: Sequence[LabelledNight]) -> list[LabelledNight]:
    """Return the nights of the people who have several with a scored AHI. Duplicate records do not count."""
    distinct = [night for night in nights if night.name not in SAME_NIGHT and night.ahi is not None]
    counts = Counter(night.subject for night in distinct)
    return [night for night in distinct if counts[night.subject] > 1]


def _judge_unmet(nights: Sequence[LabelledNight], corpus: Corpus, steps: Steps) -> dict[str, list[Judged]]:
    """Judge the nights with their person held out of fitting, and again with all of Apnea-ECG held out.

    Either is left out if too few people remain to fit a model on.
    """
    subjects = {night.subject for night in nights}
    database = {night.subject for night in corpus.examples if night.database == APNEA_ECG}
    # Each pair is the people to leave out of a fit, and those whom it judges. Someone who is in no fold
    # trained nothing, so the model that is fitted on everybody has not met them.
    splits = {
        "person": [*((fold, fold) for fold in corpus.folds()), (set(), subjects - database)],
        "database": [(database, subjects)],
    }
    judged = {}
    for held_out, pairs in splits.items():
        models: dict[str, Model] = {}
        with suppress(InputError):
            for without, tested in steps.over(pairs, FIT_STEPS):
                if tested & subjects:
                    models |= dict.fromkeys(tested, calibrated(corpus.fit(without), corpus.held_out(without)))
        if subjects <= set(models):
            judged[held_out] = judge_all(((night, models[night.subject]) for night in nights), steps)
    return judged


def _sleepers(results: Sequence[Judged]) -> list[Sleeper]:
    """Group judged nights by person, and keep the people who have more than one."""
    by_subject: dict[str, list[Judged]] = {}
    for result in results:
        by_subject.setdefault(result.record.subject, []).append(result)
    return [Sleeper(nights) for nights in by_subject.values() if len(nights) > 1]


def _answers(sleepers: Sequence[Sleeper]) -> Iterator[tuple[str, list[tuple[Sleeper, list[Answer]]]]]:
    """Yield each person's answers, first from single nights and then pooled. With nobody, yield nothing."""
    if sleepers:
        yield "single", [(sleeper, sleeper.singles) for sleeper in sleepers]
        yield "pooled", [(sleeper, [sleeper.pooled]) for sleeper in sleepers]


def _accuracy_rows(sleepers: Sequence[Sleeper]) -> list[Json]:
    """Return the rows of all groups together. The pooled row says whether it meets its target."""
    rows = [{"nights": kind, **_figures(people)} for kind, people in _answers(sleepers)]
    if rows:
        single, pooled = rows
        missed = any(one.group == PATIENT and one.pooled.screening == "unlikely" for one in sleepers)
        pooled["target"] = "as often right, no patient unlikely"
        pooled["met"] = pooled["right_pct"] >= single["right_pct"] and not missed
    return rows


def _outcome_rows(sleepers: Sequence[Sleeper]) -> Iterator[Json]:
    """Yield the counts of each outcome for patients, mild and healthy people."""
    for group in PATIENT, MILD, HEALTHY:
        for kind, people in _answers([sleeper for sleeper in sleepers if sleeper.group == group]):
            counts = Counter(answer.screening for _, answers in people for answer in answers)
            figures = _figures(people)
            yield {
                "scored_ahi": group,
                "nights": kind,
                "people": len(people),
                **{outcome: counts[outcome] for outcome in ("unlikely", "unclear", "likely")},
                "no_outcome": counts[None],
                **{
                    key: figures[key]
                    for key in ("right_pct", "unclear_pct", "wrong_pct", "mean_absolute_error")
                },
            }


def _figures(people: Sequence[tuple[Sleeper, Sequence[Answer]]]) -> Json:
    """Count the answers that are right, and give each mark's share and the AHI's error, person by person."""
    marks = [[sleeper.mark(answer) for answer in answers] for sleeper, answers in people]
    errors = [
        fmean(own)
        for sleeper, answers in people
        if (own := [abs(answer.ahi - sleeper.scored_ahi) for answer in answers if answer.ahi is not None])
    ]
    return {
        "people": len(people),
        "answers": sum(map(len, marks)),
        "right": sum(own.count("right") for own in marks),
        **{
            f"{mark}_pct": percent(fmean(own.count(mark) / len(own) for own in marks))
            for mark in ("right", "unclear", "wrong", "no_outcome")
        },
        "mean_absolute_error": round(fmean(errors), 1) if errors else None,
    }


def _record(sleeper: Sleeper) -> Json:
    """Return one person's row for the table of records."""
    return {
        "records": " ".join(one.record.name for one in sleeper.nights),
        "scored_ahi": round(sleeper.scored_ahi, 1),
        **sleeper.pooled._asdict(),
        "single_nights": " ".join(answer.screening or "none" for answer in sleeper.singles),
    }


def _phase_rows(labelled: Sequence[LabelledNight], model: Model, steps: Steps) -> list[Json]:
    """Compare each treated phase with the untreated one. Return no rows if any record is missing."""
    nights = [night for night in labelled if night.name in PHASE_RECORDS]
    if len(nights) < len(PHASE_RECORDS):
        return []
    judged = {one.record.name: one.night for one in judge_all(((night, model) for night in nights), steps)}

    def ahis_of(names: Sequence[str]) -> list[float]:
        return ahis(comparable(on_consecutive_evenings([judged[name] for name in names])))

    rows = []
    for phase, (names, expected) in PHASES.items():
        comparison = Comparison(phase, "Without", ahis_of(names), ahis_of(UNTREATED))
        treated, untreated = (None if mean is None else round(mean, 1) for mean in comparison.means)
        figures = {"ahi": treated, "untreated_ahi": untreated, "effect": comparison.outcome}
        rows.append({"phase": phase, **figures, "target": expected, "met": comparison.outcome == expected})
    return rows
