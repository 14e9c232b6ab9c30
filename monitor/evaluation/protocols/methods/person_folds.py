"""Split the methods' cases into folds by person."""

from collections.abc import Sequence

from monitor.errors import InputError
from monitor.evaluation.datasets.folders import Data, folders_of
from monitor.training.method_cases import Case

FOLDS = 5


def splittable(data: Data, cases: list[Case]) -> list[Case]:
    """Return the cases if they have enough people to split into folds, or else note that and return []."""
    if 0 < len({case.record.subject for case in cases}) < FOLDS:
        folders_of(data).note(
            f"{cases[0].record.database} is left out: a split by person needs {FOLDS} people."
        )
        return []
    return cases


def folds_by_person(cases: Sequence[Case]) -> list[tuple[list[Case], list[Case]]]:
    """Split the cases into pairs of training and test sets that share nobody. Every case is tested once."""
    people = sorted({case.record.subject for case in cases})
    if len(people) < FOLDS:
        raise InputError(
            f"a split by person needs {FOLDS} people, and found {len(people)}. Add the other records."
        )
    groups = [set(people[fold::FOLDS]) for fold in range(FOLDS)]
    return [
        (
            [case for case in cases if case.record.subject not in group],
            [case for case in cases if case.record.subject in group],
        )
        for group in groups
    ]
