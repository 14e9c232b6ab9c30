"""`apnea-monitor evaluate`: measure the monitor on labelled databases."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.options import (
    cohort_options,
    data_folders,
    json_option,
    model_option,
    on_scheduler,
    scheduler_option,
    with_settings,
)
from monitor.config import Settings
from monitor.config.recipes import RECIPES
from monitor.errors import InputError
from monitor.methods import EVALUATION_NAMES

if TYPE_CHECKING:
    from monitor.evaluation.datasets.folders import Folders
    from monitor.events import Json

# The flags that each protocol takes, besides --json and --scheduler.
FLAGS = {
    "test-set": ("--model", "--recipe", "--records"),
    "cohort": (
        "--model",
        "--recipe",
        "--records",
        "--table",
        "--hold-out",
        "--channel",
        "--rate",
        "--report",
    ),
    "subjects": ("--recipe", "--records"),
    "databases": ("--recipe", "--records"),
    "person": ("--recipe", "--records"),
    "oxygen": ("--records",),
    "from-oximeter": ("--records",),
    "pairings": (),
    "later-nights": ("--recipe", "--records"),
    "personal-delay": ("--recipe",),
    "paper": (),
    "delay": ("--plot",),
    "raw-ecg": ("--model", "--recipe"),
    "unknown": ("--model", "--recipe"),
    "healthy": ("--model", "--recipe", "--records"),
    "intervals": ("--model", "--recipe"),
    "days": ("--model", "--recipe", "--records"),
    "beats": ("--rate", "--invert"),
    "rhythm": ("--records",),
    "breathing": (),
}
PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@click.command("evaluate", short_help="Measure accuracy on labelled databases.")
@click.argument("words", nargs=-1, required=True, metavar="[PROTOCOL] DATA...")
@click.option(
    "--method",
    type=click.Choice(EVALUATION_NAMES, case_sensitive=False),
    help="Run another published method's protocol, or compare them all.",
)
@model_option
@click.option("--recipe", type=click.Choice(list(RECIPES)), help="In place of the settings' recipe.")
@click.option("--records", is_flag=True, help="Add a table with a row for each record.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the delay sweep, as PNG, SVG or PDF.")
@click.option(
    "--rate",
    "rate_hz",
    type=float,
    metavar="HZ",
    help="Resample the ECG before finding beats. For a cohort, the rate of files that lack it.",
)
@click.option("--invert", is_flag=True, help="Turn the ECG upside down before finding beats.")
@cohort_options
@click.option(
    "--report", type=Path, metavar="OUT.html", help="A cohort's page.  [default: cohort-FOLDER.html]"
)
@scheduler_option
@json_option
@with_settings
def command(
    words: tuple[str, ...],
    method: str | None,
    model_file: Path | None,
    recipe: str | None,
    records: bool,
    plot: Path | None,
    rate_hz: float | None,
    invert: bool,
    tables: tuple[Path, ...],
    hold_out: str | None,
    channel: str | None,
    report: Path | None,
    scheduler: str | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Run a PROTOCOL on the databases in DATA, and say which were missing.

    DATA is a folder that holds apnea-ecg, ucddb, slpdb or others as PhysioNet publishes them, or one
    database's own folder, or a name such as physionet:apnea-ecg to download it. Give as many as you have.

    \b
    test-set        The model on the Apnea-ECG test records (the default)
    cohort          Your own folder of recordings and scorings, with a page of plots
    subjects        Cross-validation by person, within the training data
    databases       Leave one database out
    person          Many nights of one person, real and simulated
    oxygen          What SpO2 adds to the heart, by person
    from-oximeter   What a night with an oximeter teaches a person's model
    pairings        How often another night's pulse is refused
    later-nights    Train on one of a person's nights, test on their others
    personal-delay  The same, with the delay chosen for each person
    paper           Table I of Nano 2015, and with contiguous folds
    delay           Its delay sweep (Figure 3)
    raw-ecg         Verdicts from our detector against reference beats
    unknown         How often noise and arrhythmia are left unjudged
    healthy         How often people with no known apnea read likely
    intervals       Outcomes with jittery or averaged intervals
    days            Outcomes of nights that lie among waking hours
    beats           Beat detection. DATA is one database, such as DATA/mitdb
    rhythm          Pauses, wide and early beats, irregular spells and doubled beats
    breathing       The ECG-derived breathing rate
    """
    from monitor.cli.compiling import announcing_compilation
    from monitor.cli.messages import print_note
    from monitor.views.evaluation import plot_delays, print_evaluation
    from monitor.views.terminal.console import progress_bar

    protocol, sources = _protocol_and_sources(words, method)
    given = {"--model": model_file, "--recipe": recipe, "--records": records, "--plot": plot}
    given |= {"--table": bool(tables), "--report": report, "--hold-out": hold_out, "--channel": channel}
    for flag, value in {**given, "--rate": rate_hz, "--invert": invert}.items():
        if value is not None and value is not False and (method or flag not in FLAGS[protocol]):
            raise InputError(f"{flag} does not apply to {method or protocol}. Leave it out.")
    if plot and not (plot.suffix.lower() in PLOT_SUFFIXES and plot.parent.is_dir()):
        raise InputError(f"cannot draw {plot}. Give a .png, .svg or .pdf name in a folder that exists.")
    settings = replace(settings, model=replace(settings.model, recipe=recipe or settings.model.recipe))
    if hold_out and model_file:
        raise InputError("--hold-out fits models of its own. Leave out --model, or --hold-out.")
    data = data_folders(sources)

    with (
        on_scheduler(scheduler),
        announcing_compilation(print_note),
        progress_bar(f"Evaluating {method or protocol}") as advance,
    ):
        if protocol == "cohort":
            from monitor.app.models.cohorts import evaluate_cohort
            from monitor.evaluation.datasets.cohort import Layout
            from monitor.formats.recording import Hints
            from monitor.views.report.cohort import write_cohort_report

            page, layout = _page(report, data.roots[0]), Layout(tables, Hints(rate_hz, channel))
            evaluated = evaluate_cohort(data, layout, settings, model_file, hold_out, advance)
            write_cohort_report(page, ", ".join(root.resolve().name for root in data.roots), evaluated)
            result = {**evaluated.figures, "report": str(page)}
            result["notes"] = [*result["notes"], f"Wrote {page}."]
        elif method:
            from monitor.app.models.methods import evaluate_method

            result = evaluate_method(method, data, advance)
        elif protocol == "beats":
            from monitor.evaluation.protocols.beats import evaluate_beats

            result = evaluate_beats(data.roots[0], rate_hz=rate_hz, invert=invert, progress=advance)
        else:
            result = data.described(_run(protocol, data, settings, model_file, advance))
    if as_json:
        click.echo(json.dumps({"protocol": method or protocol, **result}))
    else:
        print_evaluation(result, with_records=records)
    if plot:
        plot_delays(result["rows"], plot)


def _page(given: Path | None, folder: Path) -> Path:
    """Return the path for a cohort's page, having checked before the long work that it can be written."""
    page = given or Path(f"cohort-{re.sub(r'[^A-Za-z0-9_-]+', '-', folder.resolve().name)[:60]}.html")
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm") or not os.access(page.parent, os.W_OK):
        raise InputError(
            f"cannot write {page}. Give --report a name that ends in .html, in a folder of yours."
        )
    return page


def _protocol_and_sources(words: tuple[str, ...], method: str | None) -> tuple[str, tuple[str, ...]]:
    """Split the command's arguments into a protocol's name and the data. The default protocol is test-set."""
    first, rest = words[0], words[1:]
    if first not in FLAGS or (not rest and Path(first).is_dir()):
        if rest and re.fullmatch(r"[\w-]{1,50}", first) and not Path(first).is_dir():
            raise InputError(f"{first} is not a protocol. Choose from {', '.join(FLAGS)}.")
        return "test-set", words
    if not rest:
        raise InputError(f"{first} needs a folder after it. Give the one that holds the databases.")
    if method:
        raise InputError(f"{method} has its own protocol. Leave out {first}, or --method.")
    if first == "beats" and len(rest) > 1:
        raise InputError("beats takes one database at a time. Leave out the others.")
    return first, rest


def _run(
    protocol: str, data: "Folders", settings: Settings, model_file: Path | None, advance: Callable[..., None]
) -> "Json":
    """Run a protocol with what it takes from the settings: a model, a recipe or a window."""
    from monitor.app.models.choosing import population_model
    from monitor.evaluation.protocols import (
        at_home,
        breathing,
        challenge,
        from_oximeter,
        heart_rhythm,
        held_out,
        later_nights,
        many_nights,
        paper_recipe,
        pulse_pairings,
        robustness,
        spo2_gain,
    )
    from monitor.hrv import FeatureSpec

    of_a_model = {
        "test-set": challenge.evaluate_test_set,
        "raw-ecg": robustness.evaluate_raw_ecg,
        "unknown": robustness.evaluate_unknown,
        "healthy": at_home.evaluate_healthy,
        "intervals": at_home.evaluate_intervals,
        "days": at_home.evaluate_days,
        "rhythm": heart_rhythm.evaluate_rhythm,
    }
    of_a_recipe = {
        "subjects": held_out.evaluate_subjects,
        "databases": held_out.evaluate_databases,
        "person": many_nights.evaluate_person,
        "later-nights": later_nights.evaluate_later_nights,
        "personal-delay": later_nights.evaluate_personal_delay,
    }
    of_a_window = {
        "oxygen": spo2_gain.evaluate_oxygen,
        "from-oximeter": from_oximeter.evaluate_from_oximeter,
        "pairings": pulse_pairings.evaluate_pairings,
        "paper": paper_recipe.evaluate_table,
        "delay": paper_recipe.evaluate_delays,
    }
    if protocol in of_a_model:
        return of_a_model[protocol](data, population_model(settings, model_file), advance)
    if protocol in of_a_recipe:
        return of_a_recipe[protocol](data, FeatureSpec(settings.model.recipe, settings.window), advance)
    if protocol in of_a_window:
        return of_a_window[protocol](data, settings.window, advance)
    return breathing.evaluate_breathing(data, progress=advance)
