"""`evaluate cohort`: a model, or the recipe with people or sites held out, on any scored nights."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.evaluation.datasets.cohort import ALL, Cohort
from monitor.evaluation.datasets.scored_files import ScoredFile
from monitor.evaluation.judging import Judged, judge_all, tables
from monitor.evaluation.protocols.held_out import by_database, cross_validated
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.model import Model
from monitor.training.progress import Progress, Steps

HEART_ALONE = "Per minute, from the heart alone. A minute that is not assessed counts as normal."


@dataclass(frozen=True)
class CohortResult:
    figures: Json
    nights: Sequence[Judged]


def evaluate_model(cohort: Cohort, model: Model, progress: Progress = None) -> CohortResult:
    nights = cohort.nights
    results = judge_all(((night, model) for night in nights), Steps(progress, len(nights)))
    notes = [f'Judged by the model "{model.name}".']
    if met := [site for site in by_database(results) if site in model.provenance.sites]:
        notes.append(
            f"It was fitted on nights of {' and '.join(met)}, so their figures lean high. --hold-out people "
            "fits afresh without each."
        )
    return _result(cohort, results, notes)


def evaluate_held_out(cohort: Cohort, spec: FeatureSpec, by: str, progress: Progress = None) -> CohortResult:
    return _result(cohort, *cross_validated(cohort.nights, spec, by, progress))


def cohort_tables(results: Sequence[Judged]) -> Json:
    """For all the nights, and for each site where there are several."""
    sites = by_database(results)
    groups = {ALL: results, **(sites if len(sites) > 1 else {})}
    return {**tables(groups, groups), "records": list(map(_record, results))}


def _result(cohort: Cohort, results: Sequence[Judged], notes: Sequence[str]) -> CohortResult:
    return CohortResult(cohort.described({**cohort_tables(results), "notes": [*notes, HEART_ALONE]}), results)


def _record(judged: Judged) -> Json:
    night = judged.record
    row = {"record": night.name, "person": night.subject, "site": night.database, **judged.as_json()}
    return row | (
        {"ahi_from": night.ahi_from, "warnings": list(night.warnings)}
        if isinstance(night, ScoredFile)
        else {}
    )
