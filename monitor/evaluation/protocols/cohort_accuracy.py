"""`evaluate cohort`: measure a finished model on any scored nights, or cross-validate a recipe on them."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.encoding import folded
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
    """A cohort's tables and notes, with each night's result for the plots."""

    figures: Json
    nights: Sequence[Judged]


def evaluate_model(cohort: Cohort, model: Model, progress: Progress = None) -> CohortResult:
    """Measure a finished model on a cohort, with a note if it was fitted on any of the cohort's sites."""
    nights = cohort.nights
    results = judge_all(((night, model) for night in nights), Steps(progress, len(nights)), for_fit=True)
    notes = [f'Judged by the model "{model.name}".']
    if met := [site for site in by_database(results) if folded(site) in map(folded, model.provenance.sites)]:
        notes.append(
            f"It was fitted on nights of {' and '.join(met)}, so their figures lean high. --hold-out people "
            "fits afresh without each."
        )
    return _result(cohort, results, notes)


def evaluate_held_out(cohort: Cohort, spec: FeatureSpec, by: str, progress: Progress = None) -> CohortResult:
    """Cross-validate the recipe in `spec` on a cohort, with people or sites held out as `by` says."""
    return _result(cohort, *cross_validated(cohort.nights, spec, by, progress))


def cohort_tables(results: Sequence[Judged]) -> Json:
    """Build the tables for all the nights, for each site if there are several, and for each night."""
    sites = by_database(results)
    groups = {ALL: results}
    if len(sites) > 1:
        groups.update(sites)
    return {**tables(groups, groups), "records": list(map(_record, results))}


def _result(cohort: Cohort, results: Sequence[Judged], notes: Sequence[str]) -> CohortResult:
    return CohortResult(cohort.described({**cohort_tables(results), "notes": [*notes, HEART_ALONE]}), results)


def _record(judged: Judged) -> Json:
    """Return one night's row for the table of records, with its person and site."""
    night = judged.record
    row = {"record": night.name, "person": night.subject, "site": night.database, **judged.as_json()}
    if isinstance(night, ScoredFile):
        row |= {"ahi_from": night.ahi_from, "warnings": list(night.warnings)}
    return row
