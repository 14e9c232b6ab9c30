"""`apnea-monitor fit`: fit a population model from the labelled databases."""

from pathlib import Path

import click

from monitor.cli.options import with_settings
from monitor.config import Settings, WindowSettings
from monitor.errors import InputError
from monitor.methods import METHOD_NAMES


@click.command("fit", short_help="Fit a model for everybody from labelled databases.")
@click.argument("data", type=Path)
@click.option("--output", type=Path, required=True, metavar="FILE", help="Where to write the model.")
@click.option("--recipe", type=click.Choice(["rhythm", "paper"]), help="In place of the settings' recipe.")
@click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    help="Fit another published method's parameters instead.",
)
@with_settings
def command(data: Path, output: Path, recipe: str | None, method: str | None, settings: Settings) -> None:
    """Fit a model on the Apnea-ECG learning set, UCDDB, slpdb and HuGCDN2014-OXI, which are folders in DATA.

    It is fitted for the [window] settings. With the defaults, this rebuilds the bundled model.
    """
    from monitor.evaluation.corpus import FIT_STEPS, FOLDS, Corpus, Steps
    from monitor.evaluation.datasets import training_nights
    from monitor.evaluation.oxygen import oxygen_rows, training_spo2, with_oxygen
    from monitor.hrv import FeatureSpec
    from monitor.views.terminal.console import progress_bar
    from monitor.views.text import printable

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    with progress_bar("Fitting") as advance:
        if method:
            from monitor.app.methods import fit_method

            fit_method(method, data, output, advance)
            result = f"the parameters of {method}"
        else:
            spec = FeatureSpec(recipe or settings.model.recipe, settings.window)
            nights = training_nights(data)
            corpus = Corpus(nights, spec, Steps(advance, len(nights) + (FOLDS + 1) * FIT_STEPS))
            window = "" if spec.window == WindowSettings() else f" ({spec.describe_window()})"
            model = corpus.fit_calibrated(f"{spec.recipe} population{window}")
            model = with_oxygen(model, corpus, oxygen_rows(training_spo2(data, nights, spec), spec))
            model.save(output)
            result = f"the model {model.name}, fitted on {model.trained_on}"
    click.echo(printable(f"Wrote {output}: {result}."))
