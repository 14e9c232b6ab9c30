"""`apnea-monitor analyze`: score recordings with the live engine, unpaced."""

import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import click

from monitor.cli.messages import print_error, print_note, print_what_is_logged
from monitor.cli.offers import offer_own_model
from monitor.cli.options import (
    Reading,
    confirm_oximeter_option,
    confirmed_by,
    fetched,
    json_option,
    model_option,
    reading_options,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError, MonitorError
from monitor.methods import METHOD_NAMES

if TYPE_CHECKING:
    from monitor.formats import Recording
    from monitor.methods.run import MethodNight
    from monitor.model import Model
    from monitor.night import Night


@click.command("analyze", short_help="Score recordings, or a folder of them.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@reading_options
@subject_option("Whose nights these are. Their own model is used if they have one.")
@model_option
@click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    help="Judge with another published method in place of the live model.",
)
@click.option("--save", is_flag=True, help="Store each night. The same recording twice makes one night.")
@click.option(
    "--join/--no-join", default=True, help="With --save, join the dated files of one night.  [default: join]"
)
@click.option(
    "--oximeter",
    metavar="FILE",
    multiple=True,
    help="Take blood oxygen (SpO2) from this file of the same night. Give it again for each further file.",
)
@confirm_oximeter_option
@click.option("--report", type=Path, metavar="OUT.html", help="Write the night report of one recording.")
@json_option
@with_settings
def command(
    files: tuple[str, ...],
    reading: Reading,
    subject: str | None,
    model_file: Path | None,
    method: str | None,
    save: bool,
    join: bool,
    oximeter: tuple[str, ...],
    confirm_oximeter: bool,
    report: Path | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Score each FILE as the live monitor would have.

    A FILE is an ECG or RR-interval file, a WFDB record, physionet:apnea-ecg/a01, or a folder of recordings.
    physionet:ucddb downloads a whole database. One that cannot be read does not stop the rest.
    """
    from monitor.app.analysis import Analyzed, Job, analyze_files, standing_apart
    from monitor.app.models import choose_model
    from monitor.cli.compiling import announcing_compilation
    from monitor.views.changes import saved_lines, stored_line
    from monitor.views.results import method_lines, print_night, print_nights
    from monitor.views.terminal.console import progress_bar

    sources = _sources(files)
    if report and len(sources) > 1:
        raise InputError(
            "--report writes one night. Give it one recording, or --save them all and run report."
        )
    if report and report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report would overwrite {report}. Give a name that ends in .html.")
    if save and method:
        raise InputError("stored nights hold the live model's verdicts. Leave out --method or --save.")
    settings = replace(settings, subject=subject or settings.subject)
    model = choose_model(settings, settings.subject, model_file)
    then = partial(_write_report, report, settings.subject, None if method else model) if report else None
    job = Job(
        partial(_open, reading, oximeter, confirm_oximeter, model), settings, model, save, join, method, then
    )
    results: list[tuple[str, Night]] = []
    failures: list[MonitorError] = []
    stored: list[Analyzed] = []

    def show(outcome: Analyzed | MonitorError) -> None:
        advance()
        if isinstance(outcome, MonitorError):
            print_error(str(outcome))
            failures.append(outcome)
            return
        print_note(outcome.description)
        stored.extend([outcome] * save)
        if report:
            print_note(f"Wrote {report}.")
        if as_json:
            click.echo(json.dumps({"file": outcome.source, **outcome.night.as_json()}))
        else:
            results.append((outcome.name, outcome.night))

    with announcing_compilation(print_note), progress_bar("Analysing", len(sources)) as advance:
        saved, joined = analyze_files(job, sources, show)
    if len(sources) > 1 and results:
        print_nights(results)
    elif results:
        name, night = results[0]
        print_night(name, night, method_lines(cast("MethodNight", night)) if method else ())
    for line in saved_lines(saved, joined, settings.subject):
        print_note(line)
    for entry in standing_apart(stored, joined, settings) if save else ():
        print_note(f"It was stored before, and stands as it was left. {stored_line(entry)}")
    if saved and oximeter:
        offer_own_model(settings, settings.subject)
    if failures:
        sys.exit(2 if all(isinstance(failure, InputError) for failure in failures) else 1)


def _open(
    reading: Reading, oximeter: tuple[str, ...], insist: bool, model: "Model", source: str
) -> "Recording":
    recording = reading.open(source)
    if not oximeter:
        return recording
    from monitor.app.oximeter import with_oximeter

    print_what_is_logged()  # This may be a worker process.
    with confirmed_by("--confirm-oximeter"):
        return with_oximeter(recording, oximeter, model, insist=insist)


def _write_report(
    path: Path, subject: str, model: "Model | None", night: "Night", recording: "Recording"
) -> None:
    from monitor.app.background import Background
    from monitor.views.report import write_night_report

    write_night_report(path, night, subject=subject, recording=recording, background=Background(model))


def _sources(files: tuple[str, ...]) -> list[str]:
    from monitor.formats import list_recordings
    from monitor.formats.physionet import is_database

    sources: list[str] = []
    for file in files:
        path = fetched(file) if is_database(file) else Path(file)
        sources += map(str, list_recordings(path)) if file and path.is_dir() else [file]
    if not sources:
        raise InputError(f"{files[0]} holds no recordings. Give the folder that the files are in.")
    return sources
