"""`apnea-monitor fit`: fit a population model from the labelled databases."""

import json
from pathlib import Path

import click

from monitor.cli.options import data_folders, json_option, with_settings
from monitor.config import Settings
from monitor.errors import InputError
from monitor.methods import METHOD_NAMES
from monitor.recipes import RECIPES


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
    from monitor.app.fitting import fit
    from monitor.hrv import FeatureSpec
    from monitor.views.terminal.console import progress_bar
    from monitor.views.text import printable

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    data = data_folders(sources)
    spec = FeatureSpec(recipe or settings.model.recipe, settings.window)
    with progress_bar("Fitting") as advance:
        result = fit(data, output, spec, method, advance)
    click.echo(json.dumps(result) if as_json else "\n".join(map(printable, result["notes"])))
