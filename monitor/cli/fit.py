"""`apnea-monitor fit`: fit a population model from labelled databases or cohorts."""

import json
from pathlib import Path

import click

from monitor.cli.options import (
    cohort_options,
    data_folders,
    json_option,
    on_scheduler,
    scheduler_option,
    with_settings,
)
from monitor.config import Settings
from monitor.config.recipes import RECIPES
from monitor.errors import InputError
from monitor.methods import METHOD_NAMES


@click.command("fit", short_help="Fit a model for everybody from scored nights.")
@click.argument("sources", nargs=-1, required=True, metavar="DATA...")
@click.option("--output", type=Path, required=True, metavar="FILE", help="Where to write the model.")
@click.option("--recipe", type=click.Choice(list(RECIPES)), help="In place of the settings' recipe.")
@click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    help="Fit another published method's parameters instead.",
)
@click.option("--rhythm", is_flag=True, help="Fit the networks that label beats instead.")
@cohort_options
@click.option(
    "--rate", "rate_hz", type=float, metavar="HZ", help="Of a cohort's ECG, where its files lack it."
)
@scheduler_option
@json_option
@with_settings
def command(
    sources: tuple[str, ...],
    output: Path,
    recipe: str | None,
    method: str | None,
    rhythm: bool,
    tables: tuple[Path, ...],
    hold_out: str | None,
    channel: str | None,
    rate_hz: float | None,
    scheduler: str | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Fit a model on the scored nights in DATA.

    DATA is folders, or names such as physionet:apnea-ecg. One that holds the Apnea-ECG learning set, UCDDB,
    slpdb or HuGCDN2014-OXI gives those. Any other is a cohort of your own, as for `evaluate cohort`. A
    stopped run carries on. The model is fitted for the [window] settings. With the defaults and the same
    records, this rebuilds the bundled model.
    """
    from monitor.app.models.fitting import fit, fit_rhythm
    from monitor.evaluation.datasets.cohort import Layout
    from monitor.formats.recording import Hints
    from monitor.hrv import FeatureSpec
    from monitor.views.evaluation import print_evaluation
    from monitor.views.terminal.console import progress_bar
    from monitor.views.text import printable

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    if rhythm and (method or recipe):
        raise InputError("--rhythm fits no apnea model. Leave out --method and --recipe, or --rhythm.")
    if (method or rhythm) and (tables or hold_out or channel or rate_hz):
        raise InputError(
            f"{'--method' if method else '--rhythm'} fits on our databases alone. "
            "Leave out --table, --hold-out, --channel and --rate."
        )
    data, layout = data_folders(sources), Layout(tables, Hints(rate_hz, channel))
    spec = FeatureSpec(recipe or settings.model.recipe, settings.window)
    with on_scheduler(scheduler), progress_bar("Fitting") as advance:
        if rhythm:
            result = fit_rhythm(data, output)
        else:
            result = fit(data, output, spec, method, advance, layout=layout, hold_out=hold_out)
    if hold_out and not as_json:
        print_evaluation(result)
    else:
        click.echo(json.dumps(result) if as_json else "\n".join(map(printable, result["notes"])))
