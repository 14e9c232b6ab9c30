"""Fit a model for everybody, or another method's parameters, from labelled databases or cohorts."""

from __future__ import annotations  # So that help() shows types by their short names.

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from monitor.arrhythmia.networks import Networks
from monitor.config.recipes import RECIPES, STANDARD
from monitor.evaluation.datasets.arrhythmia_records import healthy_sleepers, unpaced_records, wide_examples
from monitor.evaluation.datasets.cohort import Layout, read_cohort
from monitor.evaluation.datasets.databases import learning_set, ucddb
from monitor.evaluation.datasets.folders import MITDB, SVDB, Data, Folders, those_there
from monitor.evaluation.datasets.sleep_ecg_cases import sleep_ecg_cases
from monitor.evaluation.datasets.spo2_traces import training_spo2
from monitor.evaluation.protocols.classifiers import Place, estimator_corpus
from monitor.evaluation.protocols.cohort_accuracy import HEART_ALONE, cohort_tables
from monitor.evaluation.protocols.held_out import (
    PEOPLE,
    SITES,
    as_new_clinic,
    check_hold_out,
    held_out_tables,
    hold_out_steps,
    judge_held_out,
    judged_by_site,
)
from monitor.events import Json
from monitor.formats.recording import Hints
from monitor.hrv import FeatureSpec
from monitor.methods.parameters import Parameters
from monitor.model import Model
from monitor.training.beat_networks import fit_irregular, fit_wide
from monitor.training.corpus import FIT_STEPS, FOLDS, Corpus, calibrated, sets_a_scale, site_folds
from monitor.training.method_cases import Case, beat_cases
from monitor.training.method_parameters import (
    LEARNING_SET_CREDIT,
    SLEEP_ECG_CREDIT,
    TRAINED_ON,
    UCDDB_CREDIT,
    fit_parameters,
)
from monitor.training.population_model import fit_population_model
from monitor.training.progress import Progress, Steps

OTHER_NIGHTS = (
    "Its AHI range and its outcome's cuts are set on these alone. The manual's figures are not its own."
)
ONE_SITE = "With one site, its AHI range takes no account of how clinics differ, and is too narrow elsewhere."
NETWORKS_CREDIT = (
    "the MIT-BIH Arrhythmia (Moody 2001), Supraventricular Arrhythmia (Greenwald 1990) and Noise Stress "
    "Test (Moody 1984) databases, and the controls of Apnea-ECG (Penzel 2000)"
)
NO_OXYGEN = "It has no oxygen part: an oximeter's figures are still given, but they move no verdict."


def fit(
    data: Folders,
    output: Path,
    spec: FeatureSpec,
    method: str | None = None,
    progress: Progress = None,
    *,
    layout: Layout | None = None,
    hold_out: str | None = None,
) -> Json:
    """Fit a model for `spec`, or the parameters of `method`, write it to `output`, and return a report.

    With `hold_out`, the result also has the tables of models that were fitted without each person or site.
    """
    if method:
        parameters = fit_bundled(method, data, progress)
        output.write_bytes(parameters.to_bytes())
        notes = [f"Wrote {output}: the parameters of {method}, fitted on {parameters.trained_on}."]
        return data.described(
            {"output": str(output), "name": method, "trained_on": parameters.trained_on, "notes": notes}
        )

    cohort = read_cohort(data, layout or Layout(), to_fit=True, progress=progress)
    nights = cohort.nights
    check_hold_out(nights, hold_out or PEOPLE)
    sites = len(site_folds(nights))
    total_steps = 2 * len(nights) + (FOLDS + sites) * FIT_STEPS
    if sites > 1:
        total_steps += hold_out_steps(nights, SITES)
    if hold_out == PEOPLE:
        total_steps += hold_out_steps(nights, PEOPLE)
    steps = Steps(progress, total_steps)
    corpus = Corpus(nights, spec, steps)
    is_standard_corpus = not (data.missing or cohort.own)
    spo2 = training_spo2(data, cohort.known, spec)
    model = fit_population_model(corpus, spo2, is_standard_corpus=is_standard_corpus)
    by_site = judged_by_site(corpus, steps)
    if by_site:
        model = replace(model, new_clinic=as_new_clinic(held_out_tables(*by_site)))
    model.save(output)

    notes = [f'Wrote {output}: the model "{model.name}", fitted on {model.trained_on}.']
    if not is_standard_corpus:
        notes.append(OTHER_NIGHTS)
    if sites < 2:
        notes.append(ONE_SITE)
    if RECIPES[spec.recipe].uses_oxygen and not model.oxygen:
        notes.append(NO_OXYGEN)
    result = {"output": str(output), "name": model.name, "trained_on": model.trained_on, "notes": notes}
    if hold_out:
        results, how = by_site if by_site and hold_out == SITES else judge_held_out(corpus, hold_out, steps)
        result |= {**cohort_tables(results), "notes": [*how, HEART_ALONE, *notes]}
    return data.described(cohort.described(result))


def fit_bundled(name: str, data: Data, progress: Progress = None) -> Parameters:
    """Fit the method `name` as its bundled parameters were, on whichever of its databases are in `data`."""
    loaders: dict[str, Callable[[Data], list[Case]]] = {
        LEARNING_SET_CREDIT: lambda data: beat_cases(learning_set(data), progress),
        UCDDB_CREDIT: lambda data: beat_cases(ucddb(data), progress),
        SLEEP_ECG_CREDIT: lambda data: sleep_ecg_cases(data, progress),
    }
    sources = TRAINED_ON[name]
    cases = those_there(data, *(loaders[source] for source in sources))
    return fit_parameters(name, dict(zip(sources, cases, strict=True)))


def fit_rhythm(data: Folders, output: Path) -> Json:
    """Fit the networks behind the beat labels as the bundled ones were, write them, and return a report."""
    mitdb, svdb = unpaced_records(data, MITDB), unpaced_records(data, SVDB)
    irregular = fit_irregular([*(record.beats for record in mitdb), *healthy_sleepers(data)])
    Networks(fit_wide(wide_examples(mitdb + svdb)), irregular).save(output, NETWORKS_CREDIT)
    notes = [f"Wrote {output}: the networks that label beats, fitted on {NETWORKS_CREDIT}."]
    return data.described(
        {"output": str(output), "name": "rhythm", "trained_on": NETWORKS_CREDIT, "notes": notes}
    )


def fit_classifier(
    folder: Place | Sequence[Place],
    estimator: Any,
    *,
    table: Place | None = None,
    recipe: str = STANDARD,
    rate_hz: float | None = None,
    channel: str | int | None = None,
) -> Model:
    """Fit an estimator on a whole cohort, and return a `Model` for `Monitor`, `analyze` and `features`.

    `folder`, `estimator`, `table`, `recipe`, `channel` and `rate_hz`, in hertz: as for `cross_validate`.

    It is calibrated as ours is, on people whom it had not met. With under five scored AHIs, its nights get no
    AHI. Its `estimator` is the fitted copy. It reads no SpO2, and cannot be saved, since model files hold no
    code.

    Raises `InputError` where too little can be read to fit.
    """
    corpus = estimator_corpus(folder, estimator, table, recipe, Hints(rate_hz, channel), PEOPLE)
    model, held = corpus.fit(), corpus.held_out()
    fitted = replace(calibrated(model, held), trained_on=corpus.describe())
    return fitted if sets_a_scale(held) else replace(fitted, ahi_scale=model.ahi_scale)
