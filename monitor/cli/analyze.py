"""`apnea-monitor analyze`: score recordings with the live engine, unpaced."""

import gc
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import click

from monitor.cli.messages import print_error, print_note, print_warning
from monitor.cli.offers import offer_own_model
from monitor.cli.options import (
    Reading,
    confirm_oximeter_option,
    confirmed_by,
    fetched,
    json_option,
    model_option,
    offset_option,
    on_scheduler,
    reading_options,
    scheduler_option,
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

BESIDE = "\0"  # What --scoring holds when it names no file.


@click.command("analyze", short_help="Score recordings, or a folder of them.")
@click.argument("files", nargs=-1, metavar="FILE...")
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
@click.option(
    "--scoring",
    is_flag=False,
    flag_value=BESIDE,
    metavar="[FILE]",
    help="Compare the verdicts with this scoring or, with no FILE, with the one beside each recording.",
)
@offset_option
@click.option("--report", type=Path, metavar="OUT.html", help="Write the night report of one recording.")
@scheduler_option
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
    scoring: str | None,
    offset_s: float,
    report: Path | None,
    scheduler: str | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Score each FILE as the live monitor would have.

    A FILE is an ECG or RR-interval file, a WFDB record, physionet:apnea-ecg/a01, or a folder of recordings.
    physionet:ucddb downloads a whole database. One that cannot be read does not stop the rest.
    An oximeter's file that is given with one recording is taken as its --oximeter.
    """
    starting = click.get_current_context().with_resource(ExitStack())
    starting.enter_context(_without_collecting())
    from monitor.app.models.choosing import choose_model
    from monitor.app.nights.agreement import Agreement, Reference
    from monitor.app.nights.analyzing import Analyzed, Job, analyze_files, standing_apart
    from monitor.cli.compiling import announcing_compilation, start_numba
    from monitor.views.changes import saved_lines, stored_line
    from monitor.views.evaluation import agreement_lines, print_agreements
    from monitor.views.results import method_lines, print_night, print_nights
    from monitor.views.terminal.console import progress_bar

    if scoring and scoring != BESIDE and (not files or Path(scoring).is_dir()):
        # In `analyze --scoring night.edf`, the flag has taken what was meant as a FILE.
        files, scoring = (scoring, *files), BESIDE
    if not files:
        raise click.MissingParameter(param_type="argument", param_hint="'FILE...'")
    if offset_s and not scoring:
        raise InputError("--offset moves a scoring. Give --scoring too.")
    sources, scorings = _sources(files, paired=bool(scoring))
    # With --channel, a file of SpO2 may have an unnamed ECG too.
    if len(sources) > 1 and not (oximeter or reading.channel):
        from monitor.app.nights.spo2_pairing import oximeters_beside_one

        oximeter = oximeters_beside_one(sources)
        sources = [source for source in sources if source not in oximeter]
    if scoring and scoring != BESIDE:
        if len(sources) > 1:
            raise InputError(
                f"{scoring} scores one recording. To take the scoring beside each, put --scoring last."
            )
        scorings = {sources[0]: scoring}
    if report and len(sources) > 1:
        raise InputError(
            "--report writes one night. Give it one recording, or --save them all and run report."
        )
    if report and report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report would overwrite {report}. Give a name that ends in .html.")
    if save and scheduler is not None:
        raise InputError("only this computer can write to the store. Leave out --scheduler or --save.")
    if save and method:
        raise InputError("stored nights hold the live model's verdicts. Leave out --method or --save.")
    settings = replace(settings, subject=subject or settings.subject)
    model = choose_model(settings, settings.subject, model_file)
    then = partial(_write_report, report, settings.subject, None if method else model) if report else None
    job = Job(
        partial(_open, reading, oximeter, confirm_oximeter, model), settings, model, save, join, method, then
    )
    job = replace(job, reference=Reference(scorings, offset_s) if scoring else None)
    agreements: list[tuple[str, Agreement]] = []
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
        if save:
            stored.append(outcome)
        if report:
            print_note(f"Wrote {report}.")
        agreement = outcome.agreement
        if agreement:
            for doubt in agreement.warnings:
                print_warning(doubt)
        elif scoring:
            print_warning(f"{outcome.name} has no scoring with it.")
        if as_json:
            night = {"file": outcome.source, **outcome.night.as_json()}
            if scoring:
                night["agreement"] = None
            click.echo(json.dumps(agreement.added_to(night) if agreement else night))
        else:
            if agreement:
                agreements.append((outcome.name, agreement))
            results.append((outcome.name, outcome.night))

    with (
        on_scheduler(scheduler),
        announcing_compilation(print_note),
        progress_bar("Analysing", len(sources)) as advance,
    ):
        start_numba()
        starting.close()
        saved, joined = analyze_files(job, sources, show)
    if len(sources) > 1 and results:
        print_nights(results)
        print_agreements(agreements)
    elif results:
        name, night = results[0]
        notes = method_lines(cast("MethodNight", night)) if method else []
        print_night(name, night, [*notes, *(line for _, one in agreements for line in agreement_lines(one))])
    for line in saved_lines(saved, joined, settings.subject):
        print_note(line)
    if save:
        for entry in standing_apart(stored, joined, settings):
            print_note(f"It was stored before, and stands as it was left. {stored_line(entry)}")
    if saved and oximeter:
        offer_own_model(settings, settings.subject)
    if failures:
        sys.exit(2 if all(isinstance(failure, InputError) for failure in failures) else 1)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector during imports, which make many objects and next to no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # These two calls move the new objects to the generation that is seldom searched.
        gc.unfreeze()
        gc.enable()


def _open(
    reading: Reading, oximeter: tuple[str, ...], insist: bool, model: "Model", source: str
) -> "Recording":
    """Open a recording as the flags say, and add the SpO2 of any oximeter files to it."""
    recording = reading.open(source)
    if not oximeter:
        return recording
    from monitor.app.nights.spo2_alignment import with_oximeter

    with confirmed_by("--confirm-oximeter"):
        return with_oximeter(recording, oximeter, model, insist=insist)


def _write_report(
    path: Path, subject: str, model: "Model | None", night: "Night", recording: "Recording"
) -> None:
    from monitor.app.people.report_context import ReportContext
    from monitor.views.report import write_night_report

    write_night_report(path, night, subject=subject, recording=recording, background=ReportContext(model))


def _sources(files: tuple[str, ...], paired: bool) -> tuple[list[str], dict[str, Path | str]]:
    """Expand the FILE arguments, which may be folders or databases, into a list of recordings.

    Also returns the scoring that was found for each recording in a folder, if `paired` asks for that.
    """
    from monitor.evaluation.datasets.cohort_table import is_table
    from monitor.formats import list_recordings
    from monitor.formats.recordings.physionet import is_database
    from monitor.formats.scorings.pairing import pair_folder

    sources: list[str] = []
    scorings: dict[str, Path | str] = {}
    for file in files:
        path = fetched(file) if is_database(file) else Path(file)
        if not (file and path.is_dir()):
            sources.append(file)
        elif paired:
            pairing = pair_folder(path)
            scorings |= {str(recording): scoring for recording, scoring in pairing.pairs.items()}
            sources += map(
                str, sorted([*pairing.pairs, *(one for one in pairing.unscored if not is_table(one))])
            )
            for other, why in pairing.left_out.items():
                print_warning(f"left out {other}: {why}")
        else:
            sources += map(str, list_recordings(path))
    if not sources:
        raise InputError(f"{files[0]} holds no recordings. Give the folder that the files are in.")
    return sources, scorings
