"""`apnea-monitor export`"""

import sys
from pathlib import Path

import click

from monitor.app.nights import LAST, choose_night, subject_entries
from monitor.cli.messages import print_note
from monitor.cli.options import (
    STDOUT,
    choose_output,
    delivered,
    file_stem,
    output_options,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError

# The first file of each is the one that the user names.
SUFFIXES = {
    "csv": (".csv",),
    "json": (".json",),
    "edf": (".edf",),
    "wfdb": (".hea", ".dat", ".qrs", ".epo", ".apn"),
}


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
    type=click.Choice(["epochs", "beats", "ecg", "channels", "nights"], case_sensitive=False),
    help="What a CSV has a row for: epochs by default. nights covers all the subject's.",
)
@subject_option("Whose night.")
@output_options
@with_settings
def command(
    night: str,
    format_name: str | None,
    table: str | None,
    subject: str | None,
    output: Path | None,
    force: bool,
    settings: Settings,
) -> None:
    """Write a stored night as CSV, JSON, EDF+ or WFDB.

    NIGHT is an id or a date, as `nights` lists them. By default it is the last night.
    """
    from monitor.events import SPO2
    from monitor.formats.export import tables
    from monitor.formats.files import staged
    from monitor.store import open_store

    suffix = output.suffix.lower() if output else ""
    format_name = format_name or next((name for name in SUFFIXES if suffix in SUFFIXES[name]), "csv")
    if table and format_name != "csv":
        raise InputError(f"--table is for CSV, and {format_name} holds the whole night. Leave it out.")
    if output == STDOUT and format_name == "edf" and sys.stdout.isatty():
        raise InputError("EDF is not text, and stdout is a terminal. Pipe it, or give -o a name.")
    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        entries = subject_entries(store, settings, entry.subject)
        stored, recording = store.load_recording(entry.id)
    if table == "ecg" and not entry.has_ecg:
        raise InputError(f"night {entry.id} has no stored ECG. Export its beats with --table beats.")
    if table == "channels" and not stored.side_samples:
        raise InputError(f"night {entry.id} has no channel besides its ECG or beats. Choose another --table.")
    stem = "nights" if table == "nights" else file_stem(entry) + (f"-{table}" if table else "")
    path = choose_output(output, force, stem, SUFFIXES[format_name])

    with delivered(path) as target, staged(target) as draft:
        match table or format_name:
            case "json":
                tables.write_json(draft, stored, entry.as_json())
            case "edf":
                from monitor.formats.export.edf import write_edf

                write_edf(draft, stored, recording, entry.subject)
            case "wfdb":
                from monitor.formats.export.wfdb_record import write_wfdb

                write_wfdb(draft, stored, recording)
            case "beats":
                tables.write_csv(draft, tables.beats_table(stored))
            case "ecg":
                tables.write_csv(draft, tables.ecg_table(recording))
            case "channels":
                tables.write_csv(draft, tables.channels_table(stored))
            case "nights":
                tables.write_csv(draft, tables.nights_table(entry.as_json() for entry in entries))
            case _:
                tables.write_csv(draft, tables.epochs_table(stored))
    if format_name in ("edf", "wfdb") and not entry.has_ecg:
        print_note(f"Night {entry.id} has no stored ECG, so the export has none either.")
    carried = {SPO2} if entry.has_ecg else set()
    if format_name == "wfdb" and (left := {run.channel for run in stored.side_samples} - carried):
        names = ", ".join(sorted(left))
        print_note(f"The record leaves out the side channels: {names}. See edf, json or --table channels.")
