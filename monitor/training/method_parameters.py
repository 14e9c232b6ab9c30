"""Fit the parameters that are bundled for each of the other published methods."""

from collections.abc import Mapping, Sequence
from typing import Any

from monitor.methods.method import Example
from monitor.methods.parameters import Parameters
from monitor.methods.run import get_method
from monitor.training.method_cases import Case, scored
from monitor.training.timed_labels import timed_example

# The sources of training data, in the words that a parameter file credits them with.
LEARNING_SET_CREDIT = "the Apnea-ECG learning set (Penzel 2000)"
SLEEP_ECG_CREDIT = "stretches of MIT-BIH Polysomnographic (Ichimaru 1999)"
UCDDB_CREDIT = "the St Vincent's / UCD database"


TRAINED_ON = {
    "hilbert": (LEARNING_SET_CREDIT,),
    "coupling": (SLEEP_ECG_CREDIT,),
    "short-epoch": (LEARNING_SET_CREDIT,),
    "texture": (LEARNING_SET_CREDIT, SLEEP_ECG_CREDIT),
    "wavelet": (UCDDB_CREDIT, SLEEP_ECG_CREDIT),
}


def fit_parameters(name: str, cases_by_source: Mapping[str, Sequence[Case]]) -> Parameters:
    """Fit the method `name` on the cases of each source in `TRAINED_ON[name]`. A source may have none."""
    examples: list[Example[Any]] = []
    for source, cases in cases_by_source.items():
        if name == "wavelet" and source == SLEEP_ECG_CREDIT:  # The method needs a label for each second.
            examples += [timed_example(case) for case in scored(cases)]
        else:
            examples += [case.example(name) for case in cases]
    trained_on = " and ".join(source for source, cases in cases_by_source.items() if cases)
    return Parameters(name, trained_on, get_method(name).fit(examples))
