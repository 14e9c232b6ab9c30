"""`apnea-monitor fit`: fit a population model from the labelled databases."""

import json
from pathlib import Path

import click

from monitor.cli.options import data_folders, json_option, with_settings
from monitor.config import Settings, WindowSettings
from monitor.errors import InputError
from monitor.methods import METHOD_NAMES
from monitor.recipes import RECIPES

FEWER_DATABASES = (
    "Its AHI range and its outcome's cuts are set on these alone. The manual's figures are not its own."
)
NO_OXYGEN = "It has no oxygen part: an oximeter's figures are still given, but they move no verdict."


@click.command("fit", short_help="Fit a model for everybody from labelled databases.")
@click.argument("sources", nargs=-1, required=True, metavar="DATA...")
@click.option("--output", type=Path, required=True, metavar="FILE", help="Where to write the model.")
@click.option("--recipe", type=click.Choice(list(RECIPES)), help="In place of the settings' recipe.")
@click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    help="Fit another published method's parameters instead.",
)
@json_option
@with_settings
def command(
    sources: tuple[str, ...],
    output: Path,
    recipe: str | None,
    method: str | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Fit a model on whichever of the Apnea-ECG learning set, UCDDB, slpdb and HuGCDN2014-OXI are in DATA.

    DATA is as for evaluate: folders, or names such as physionet:apnea-ecg. The model is fitted for the
    [window] settings. With the defaults and the same records, this rebuilds the bundled model.
    """
    from monitor.evaluation.corpus import FIT_STEPS, FOLDS, Corpus, Steps
    from monitor.evaluation.datasets import training_nights
    from monitor.evaluation.oxygen import oxygen_rows, training_spo2, with_oxygen
    from monitor.hrv import FeatureSpec
    from monitor.views.terminal.console import progress_bar
    from monitor.views.text import printable

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    data = data_folders(sources)
    with progress_bar("Fitting") as advance:
        if method:
            from monitor.app.methods import fit_method

            name, trained_on = method, fit_method(method, data, output, advance)
            notes = [f"Wrote {output}: the parameters of {method}, fitted on {trained_on}."]
        else:
            spec = FeatureSpec(recipe or settings.model.recipe, settings.window)
            nights = training_nights(data)
            corpus = Corpus(nights, spec, Steps(advance, len(nights) + (FOLDS + 1) * FIT_STEPS))
            # With databases missing, it must not pass for the bundled model.
            databases = ", ".join(dict.fromkeys(night.database for night in nights))
            name = f"{spec.recipe} model of {databases}" if data.missing else f"{spec.recipe} population"
            name += "" if spec.window == WindowSettings() else f" ({spec.describe_window()})"
            model = corpus.fit_calibrated(name)
            model = with_oxygen(model, corpus, oxygen_rows(training_spo2(data, nights, spec), spec))
            model.save(output)
            trained_on = model.trained_on
            notes = [f'Wrote {output}: the model "{name}", fitted on {trained_on}.']
            notes += [FEWER_DATABASES] if data.missing else []
            notes += [] if model.oxygen or not RECIPES[spec.recipe].uses_oxygen else [NO_OXYGEN]
    result = data.described({"output": str(output), "name": name, "trained_on": trained_on, "notes": notes})
    click.echo(json.dumps(result) if as_json else "\n".join(map(printable, result["notes"])))
