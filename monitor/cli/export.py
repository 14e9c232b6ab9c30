"""`apnea-monitor export`: write a stored night in another program's format."""

import sys
from pathlib import Path

import click

from monitor.app.nights.exports import (
    SHOWN_TABLES,
    SUFFIXES,
    TABLES,
    aligned_to_stored,
    file_stem,
    omissions,
    write_export,
)
from monitor.app.nights.finding import LAST, choose_night
from monitor.cli.messages import print_note
from monitor.cli.options import (
    STDOUT,
    choose_output,
    delivered,
    offset_option,
    output_options,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError
from monitor.limits import HRV_WINDOW_S


@click.command("export")
@click.argument("night", default=LAST)
@click.option(
    "--format",
    "format_name",
    type=click.Choice(list(SUFFIXES), case_sensitive=False),
    help="By default, that of the output's extension, or else csv.",
)
@click.option(
    "--table",
    type=click.Choice(TABLES, case_sensitive=False),
    metavar=f"[{'|'.join(SHOWN_TABLES)}]",
    help="What a CSV has a row for: verdicts by default. nights covers all the subject's.",
)
@click.option("--scoring", metavar="FILE", help="Label a table of features from this scoring.")
@offset_option
@click.option(
    "--window",
    "window_s",
    type=float,
    metavar="SECONDS",
    help=f"The length of each row in a table of heart rate variability: {HRV_WINDOW_S} by default.",
)
@subject_option("Whose night.")
@output_options
@with_settings
def command(
    night: str,
    format_name: str | None,
    table: str | None,
    scoring: str | None,
    offset_s: float,
    window_s: float | None,
    subject: str | None,
    output: Path | None,
    force: bool,
    settings: Settings,
) -> None:
    """Write a stored night as CSV, JSON, EDF+ or WFDB.

    NIGHT is an id or a date, as `nights` lists them. By default it is the last night.
    """
    from monitor.formats import read_scoring
    from monitor.store import open_store

    if (scoring and table != "features") or (offset_s and not scoring):
        raise InputError("only a table of features takes labels. Give --table features with --scoring FILE.")
    if window_s is None:
        window_s = HRV_WINDOW_S
    elif table != "hrv":
        raise InputError("only a table of HRV has a window. Give --table hrv with --window SECONDS.")
    suffix = output.suffix.lower() if output else ""
    format_name = format_name or next((name for name in SUFFIXES if suffix in SUFFIXES[name]), "csv")
    if output == STDOUT and format_name == "edf" and sys.stdout.isatty():
        raise InputError("EDF is not text, and stdout is a terminal. Pipe it, or give -o a name.")
    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        path = choose_output(output, force, file_stem(entry, table), SUFFIXES[format_name])
        reference = aligned_to_stored(read_scoring(scoring), entry, offset_s) if scoring else None
        with delivered(path) as target:
            write_export(store, entry, format_name, table, target, reference, window_s)
        for note in omissions(entry, store.channels(entry.id), format_name):
            print_note(note)
