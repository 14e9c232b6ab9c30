"""Fit a model for everybody, or another method's parameters, from labelled databases or cohorts."""

from dataclasses import replace
from pathlib import Path

from monitor.app.models.methods import fit_method
from monitor.config import WindowSettings
from monitor.config.recipes import RECIPES
from monitor.evaluation.datasets.cohort import Layout, read_cohort
from monitor.evaluation.datasets.folders import Folders
from monitor.evaluation.protocols.cohort_protocol import HEART_ALONE, cohort_tables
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
from monitor.evaluation.protocols.oxygen import oxygen_rows, training_spo2, with_oxygen
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.training.corpus import FIT_STEPS, FOLDS, Corpus, site_folds, site_names
from monitor.training.progress import Progress, Steps

OTHER_NIGHTS = (
    "Its AHI range and its outcome's cuts are set on these alone. The manual's figures are not its own."
)
ONE_SITE = "With one site, its AHI range takes no account of how clinics differ, and is too narrow elsewhere."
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
    """Write a model for `spec`, or the parameters of `method`, to `output`, and describe it.

    With `hold_out`, the result also has the tables of models that were fitted without each person or site.
    """
    if method:
        trained_on = fit_method(method, data, output, progress)
        notes = [f"Wrote {output}: the parameters of {method}, fitted on {trained_on}."]
        return data.described(
            {"output": str(output), "name": method, "trained_on": trained_on, "notes": notes}
        )

    cohort = read_cohort(data, layout or Layout(), to_fit=True, progress=progress)
    nights = cohort.nights
    check_hold_out(nights, hold_out or PEOPLE)
    sites = len(site_folds(nights))
    measuring = sum(
        hold_out_steps(nights, by) for by in [SITES] * (sites > 1) + [PEOPLE] * (hold_out == PEOPLE)
    )
    steps = Steps(progress, 2 * len(nights) + (FOLDS + sites) * FIT_STEPS + measuring)
    corpus = Corpus(nights, spec, steps)
    is_ours = not (data.missing or cohort.own)  # Or else it must not pass for the bundled model.
    name = f"{spec.recipe} population" if is_ours else f"{spec.recipe} model of {site_names(nights)}"
    name += "" if spec.window == WindowSettings() else f" ({spec.describe_window()})"
    model = corpus.fit_calibrated(name)
    model = replace(model, provenance=replace(model.provenance, is_standard_corpus=is_ours))
    model = with_oxygen(model, corpus, oxygen_rows(training_spo2(data, cohort.known, spec), spec))
    by_site = judged_by_site(corpus, steps)
    model = replace(model, new_clinic=as_new_clinic(held_out_tables(*by_site)) if by_site else None)
    model.save(output)

    notes = [f'Wrote {output}: the model "{name}", fitted on {model.trained_on}.']
    notes += [] if is_ours else [OTHER_NIGHTS]
    notes += [] if sites > 1 else [ONE_SITE]
    notes += [] if model.oxygen or not RECIPES[spec.recipe].uses_oxygen else [NO_OXYGEN]
    result = {"output": str(output), "name": name, "trained_on": model.trained_on, "notes": notes}
    if hold_out:
        results, how = by_site if by_site and hold_out == SITES else judge_held_out(corpus, hold_out, steps)
        result |= {**cohort_tables(results), "notes": [*how, HEART_ALONE, *notes]}
    return data.described(cohort.described(result))
