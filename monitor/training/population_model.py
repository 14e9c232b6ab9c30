"""Fit the model for everybody, as the bundled ones were fitted: heart, calibrations and oxygen part."""

from dataclasses import replace

from monitor.config import WindowSettings
from monitor.model import Model
from monitor.training.corpus import Corpus, site_names
from monitor.training.oxygen_part import Spo2, oxygen_rows, with_oxygen


def fit_population_model(corpus: Corpus, spo2: Spo2, *, is_standard_corpus: bool) -> Model:
    """Fit and name a calibrated model on all of `corpus`, with an oxygen part if `spo2` has enough nights.

    Only a model of the standard corpus gets the bundled model's name, so that no other can pass for it.
    """
    spec = corpus.spec
    if is_standard_corpus:
        name = f"{spec.recipe} population"
    else:
        name = f"{spec.recipe} model of {site_names(corpus.examples)}"
    if spec.window != WindowSettings():
        name += f" ({spec.describe_window()})"
    model = corpus.fit_calibrated(name)
    model = replace(model, provenance=replace(model.provenance, is_standard_corpus=is_standard_corpus))
    return with_oxygen(model, corpus, oxygen_rows(spo2, spec))
