"""`apnea-monitor train`: adapt the model to one person from their scored nights, or from an oximeter."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import (
    Reading,
    confirmed_by,
    json_option,
    model_option,
    reading_options,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError
from monitor.methods import METHOD_NAMES

if TYPE_CHECKING:
    from monitor.app.models.training import ScoredNight


@click.command("train", short_help="Adapt the model to a person, from a scoring or an oximeter.")
@click.argument("recordings", nargs=-1, metavar="[RECORDING]...")
@subject_option("Whose nights these are. With --from-oximeter or --forget, by default the only subject.")
@click.option(
    "--from-oximeter",
    is_flag=True,
    help="Learn from the stored nights that have an oximeter, with no scoring.",
)
@click.option(
    "--night", "night_ids", type=int, multiple=True, metavar="ID", help="A stored night to train on."
)
@click.option(
    "--scoring",
    "scorings",
    multiple=True,
    metavar="FILE",
    help="The scored events: once for each RECORDING, then once for each --night.",
)
@click.option(
    "--offset",
    "offsets_s",
    type=float,
    multiple=True,
    metavar="SECONDS",
    help="Move the scoring later, or earlier if negative: once for all nights, or once for each.",
)
@click.option("--confirm-scoring", is_flag=True, help="Accept a scoring that is nearly all events.")
@reading_options
@model_option
@click.option("--output", type=Path, metavar="FILE", help="Also write the model to this file.")
@click.option(
    "--method",
    type=click.Choice(METHOD_NAMES, case_sensitive=False),
    help="Fit another published method in place of the live model.",
)
@click.option(
    "--forget", is_flag=True, help="Go back to the standard model, and rescore the subject's nights."
)
@click.option("--yes", "-y", is_flag=True, help="Install a model even if it erases most of the stored apnea.")
@json_option
@with_settings
def command(
    recordings: tuple[str, ...],
    subject: str | None,
    from_oximeter: bool,
    night_ids: tuple[int, ...],
    scorings: tuple[str, ...],
    offsets_s: tuple[float, ...],
    confirm_scoring: bool,
    reading: Reading,
    model_file: Path | None,
    output: Path | None,
    method: str | None,
    forget: bool,
    yes: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Fit a person's own model, which watch and analyze then use for them.

    Without --scoring, each RECORDING's labels are looked for beside it or inside it. Training again replaces
    the earlier model, so give all the scored nights each time. With no sleep study, use --from-oximeter.
    """
    from monitor.app.models.choosing import population_model
    from monitor.app.models.own_model import back_to_standard
    from monitor.app.models.training import (
        refuse_treated_alone,
        scored_night,
        train_subject,
        train_subject_from_oximeter,
    )
    from monitor.cli.compiling import announcing_compilation
    from monitor.formats import find_scoring, read_scoring
    from monitor.views.terminal.console import late_progress_bar, progress_bar
    from monitor.views.text import printable
    from monitor.views.training import forgotten_line, trained_lines

    subject = subject or _usual_subject(settings, is_stored=from_oximeter or forget)
    settings = replace(settings, subject=subject)
    sources: list[str | int] = [*recordings, *night_ids]
    if forget:
        if sources or method or from_oximeter:
            raise InputError("--forget only deletes the live model. Give it with --subject alone.")
        with announcing_compilation(print_note), progress_bar("Scoring") as advance:
            rescored = back_to_standard(settings, population_model(settings), advance)
        forgotten = {"subject": subject, "model": None, "rescored_nights": rescored}
        click.echo(json.dumps(forgotten) if as_json else printable(forgotten_line(subject, rescored)))
        return
    if not from_oximeter:
        _check_counts(len(sources), scorings, offsets_s)
    elif recordings or scorings or offsets_s or method:
        raise InputError(
            "--from-oximeter learns from stored nights, and takes no recording, scoring or method. "
            "Save the night first: apnea-monitor analyze FILE --oximeter FILE --save"
        )
    if method and (output or model_file):
        raise InputError("--model and --output are for the live model. Leave them out, or --method.")
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    base = population_model(settings, model_file)
    offsets = offsets_s if len(offsets_s) > 1 else (offsets_s or (0.0,)) * len(sources)

    def scored(source: str | int, scoring_file: str | None, offset_s: float) -> "ScoredNight":
        scoring = read_scoring(scoring_file) if scoring_file else None
        opened = source if isinstance(source, int) else reading.open(source)
        if not scoring and isinstance(source, str):
            scoring = find_scoring(source)
        if not scoring:
            name = source if isinstance(source, str) else f"night {source}"
            raise InputError(f"{name} has no scoring with it. Give one with --scoring FILE.")
        return scored_night(
            opened,
            scoring,
            settings,
            base,
            offset_s=offset_s,
            started_at=reading.started_at,
            confirm_scoring=confirm_scoring,
        )

    def confirm(danger: str) -> bool:
        question = printable(f"{danger[0].upper()}{danger[1:]} Install it anyway?")
        return yes or (sys.stdin.isatty() and click.confirm(question, abort=True, err=True))

    nights = map(scored, sources, scorings or [None] * len(sources), offsets)
    with announcing_compilation(print_note), confirmed_by("--yes"), late_progress_bar("Scoring") as advance:
        if method:
            from monitor.app.models.methods import train_method

            lines = train_method(method, refuse_treated_alone(nights), settings)
            result = {"subject": subject, "method": method, "notes": lines}
        else:
            trained = (
                train_subject_from_oximeter(
                    base, settings, night_ids, output, confirm=confirm, progress=advance
                )
                if from_oximeter
                else train_subject(nights, base, settings, output, confirm=confirm)
            )
            result, lines = trained.as_json(), trained_lines(trained, "with --forget")
    click.echo(json.dumps(result) if as_json else "\n".join(map(printable, lines)))


def _usual_subject(settings: Settings, *, is_stored: bool) -> str:
    """Return the default subject if the command works on stored nights, or else raise `InputError`."""
    from monitor.app.nights.finding import subject_entries
    from monitor.store import open_store

    if not is_stored:
        raise InputError("say whose nights these are, with --subject NAME.")
    with open_store(settings.store, create=False) as store:
        return subject_entries(store, settings, None)[0].subject


def _check_counts(nights: int, scorings: Sequence[str], offsets_s: Sequence[float]) -> None:
    """Raise `InputError` if there is no night, or the numbers of scorings and offsets do not fit."""
    if not nights:
        raise InputError("there is nothing to train on. Give a RECORDING, or a stored night with --night ID.")
    if len(scorings) not in (0, nights):
        raise InputError(
            f"--scoring is given {len(scorings)} times for {nights} nights. Give it once for each."
        )
    if len(offsets_s) not in (0, 1, nights):
        raise InputError(
            f"--offset is given {len(offsets_s)} times for {nights} nights. Give it once, or for each."
        )
