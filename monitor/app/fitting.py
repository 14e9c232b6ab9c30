"""Fit a model for everybody, or another method's parameters, from labelled databases."""

from dataclasses import replace
from pathlib import Path

from monitor.app.methods import fit_method
from monitor.config import WindowSettings
from monitor.evaluation.corpus import CALIBRATION_FITS, FIT_STEPS, Corpus, Progress, Steps
from monitor.evaluation.datasets import training_nights
from monitor.evaluation.folders import Folders
from monitor.evaluation.held_out import new_clinic_of
from monitor.evaluation.oxygen import oxygen_rows, training_spo2, with_oxygen
from monitor.events import Json
from monitor.hrv import FeatureSpec
from monitor.recipes import RECIPES

FEWER_DATABASES = (
    "Its AHI range and its outcome's cuts are set on these alone. The manual's figures are not its own."
)
NO_OXYGEN = "It has no oxygen part: an oximeter's figures are still given, but they move no verdict."


def fit(
    data: Folders, output: Path, spec: FeatureSpec, method: str | None = None, progress: Progress = None
) -> Json:
    """Write a model for `spec`, or the parameters of `method`, to `output`, and describe it."""
    if method:
        name, trained_on = method, fit_method(method, data, output, progress)
        notes = [f"Wrote {output}: the parameters of {method}, fitted on {trained_on}."]
    else:
        nights = training_nights(data)
        fits = 1 + len({night.database for night in nights})  # One more without each, to measure it.
        steps = Steps(progress, 2 * len(nights) + fits * (CALIBRATION_FITS + 1) * FIT_STEPS)
        corpus = Corpus(nights, spec, steps)
        # With databases missing, it must not pass for the bundled model.
        databases = ", ".join(dict.fromkeys(night.database for night in nights))
        name = f"{spec.recipe} model of {databases}" if data.missing else f"{spec.recipe} population"
        name += "" if spec.window == WindowSettings() else f" ({spec.describe_window()})"
        model = corpus.fit_calibrated(name)
        model = with_oxygen(model, corpus, oxygen_rows(training_spo2(data, nights, spec), spec))
        model = replace(model, new_clinic=new_clinic_of(corpus, steps))
        model.save(output)
        trained_on = model.trained_on
        notes = [f'Wrote {output}: the model "{name}", fitted on {trained_on}.']
        notes += [FEWER_DATABASES] if data.missing else []
        notes += [] if model.oxygen or not RECIPES[spec.recipe].uses_oxygen else [NO_OXYGEN]
    return data.described({"output": str(output), "name": name, "trained_on": trained_on, "notes": notes})
