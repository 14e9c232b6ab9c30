"""`apnea-monitor train`: adapt the model to one person from their scored nights."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import (
    Reading,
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
    from monitor.app.training import ScoredNight
    from monitor.events import Json


@click.command("train", short_help="Adapt the model to a person, from scored nights.")
@click.argument("recordings", nargs=-1, metavar="[RECORDING]...")
@subject_option("Whose nights these are.", required=True)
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
@click.option("--forget", is_flag=True, help="Delete the subject's own model. Their nights stay.")
@json_option
@with_settings
def command(
    recordings: tuple[str, ...],
    subject: str,
    night_ids: tuple[int, ...],
    scorings: tuple[str, ...],
    offsets_s: tuple[float, ...],
    confirm_scoring: bool,
    reading: Reading,
    model_file: Path | None,
    output: Path | None,
    method: str | None,
    forget: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Fit a person's own model, which watch and analyze then use for them.

    Without --scoring, each RECORDING's labels are looked for beside it or inside it. Training again replaces
    the earlier model, so give all the scored nights each time.
    """
    from monitor.app.models import population_model
    from monitor.app.training import forget_model, scored_night, train_subject
    from monitor.cli.compiling import announcing_compilation
    from monitor.formats import find_scoring, read_scoring
    from monitor.views.text import printable

    settings = replace(settings, subject=subject)
    sources: list[str | int] = [*recordings, *night_ids]
    if forget:
        if sources or method:
            raise InputError("--forget only deletes the live model. Give it with --subject alone.")
        forget_model(settings)
        line = f"{subject} no longer has a model of their own, and is judged as anyone else is."
        click.echo(json.dumps({"subject": subject, "model": None}) if as_json else printable(line))
        return
    _check_counts(len(sources), scorings, offsets_s)
    if method and (output or model_file):
        raise InputError("--model and --output are for the live model. Leave them out, or --method.")
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"cannot write {output}. Give a file name in a folder that exists.")
    base = population_model(settings, model_file)
    offsets = offsets_s if len(offsets_s) > 1 else (offsets_s or (0.0,)) * len(sources)

    def scored(source: str | int, scoring_file: str | None, offset_s: float) -> "ScoredNight":
        scoring = read_scoring(scoring_file) if scoring_file else None
        opened = source if isinstance(source, int) else reading.open(source)
        if not (scoring := scoring or (find_scoring(source) if isinstance(source, str) else None)):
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

    nights = map(scored, sources, scorings or [None] * len(sources), offsets)
    with announcing_compilation(print_note):
        if method:
            from monitor.app.methods import train_method

            lines = train_method(method, nights, settings)
            result = {"subject": subject, "method": method, "notes": lines}
        else:
            result = train_subject(nights, base, settings, output).as_json()
            lines = _lines(result)
    click.echo(json.dumps(result) if as_json else "\n".join(map(printable, lines)))


def _check_counts(nights: int, scorings: Sequence[str], offsets_s: Sequence[float]) -> None:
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


def _lines(result: "Json") -> list[str]:
    subject, before, after = result["subject"], result["held_out_before_pct"], result["held_out_after_pct"]
    lines = [
        f"Trained a model for {subject} on {result['scored_min']:,.0f} scored minutes, "
        f"{result['apnea_min']:,.0f} of them apnea.",
        "That is too little to test it on, so the gain is not known.",
        f"watch and analyze now use it with --subject {subject}.",
    ]
    tested = (
        "On parts of the nights that it did not learn from, "
        f"agreement with the scoring goes from {before} % to {after} %"
    )
    if result["no_better"]:
        lines[1] = (
            f"The new model did no better than the one it started from. {tested}. "
            "Add scored nights, or undo this with --forget."
        )
    elif before is not None:
        lines[1] = f"{tested} ({after - before:+.1f} points). Other nights may gain less."
    return lines
