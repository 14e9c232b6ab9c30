"""Score a researcher's cohort."""

from dataclasses import replace
from pathlib import Path

from monitor.app.models.choosing import population_model
from monitor.config import Settings
from monitor.evaluation.datasets.cohort import Layout, read_cohort
from monitor.evaluation.datasets.folders import Folders
from monitor.evaluation.protocols.cohort_accuracy import CohortResult, evaluate_held_out, evaluate_model
from monitor.hrv import FeatureSpec
from monitor.training.progress import Progress


def evaluate_cohort(
    data: Folders,
    layout: Layout,
    settings: Settings,
    model_file: Path | None = None,
    hold_out: str | None = None,
    progress: Progress = None,
) -> CohortResult:
    """Measure a model's accuracy on the scored nights in `data`.

    With `hold_out`, which is "people" or "sites", models are instead fitted on the cohort without each fold
    in turn, and tested on that fold.
    """
    if hold_out:
        spec = FeatureSpec(settings.model.recipe, settings.window)
        result = evaluate_held_out(
            read_cohort(data, layout, to_fit=True, progress=progress), spec, hold_out, progress
        )
    else:
        model = population_model(settings, model_file)
        result = evaluate_model(read_cohort(data, layout, to_fit=False, progress=progress), model, progress)
    return replace(result, figures=data.described(result.figures))
