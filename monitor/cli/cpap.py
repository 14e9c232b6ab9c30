"""`apnea-monitor cpap`: import a CPAP machine's card."""

import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import date_option, json_option, with_person
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Store
    from monitor.store.people import Person


@click.command("cpap", short_help="Import a ResMed CPAP's card.")
@click.argument("folder", type=Path, required=False)
@click.option(
    "--slow", type=float, metavar="MINUTES", help="The machine's clock is this far behind, as 60 in summer."
)
@date_option("--from", "first", "With --slow, only from this evening on.")
@click.option("--remove", is_flag=True, help="Delete all that was imported for this subject.")
@json_option
@with_person
def command(
    _store: "Store",
    person: "Person",
    folder: Path | None,
    slow: float | None,
    first: date | None,
    remove: bool,
    as_json: bool,
) -> None:
    """Import the hours of use, the spells with the mask on and the events from a ResMed card.

    FOLDER is the card, a copy of it, or a zip. Importing it again adds only what is new. For charts of flow
    and pressure, use OSCAR.
    """
    from monitor.app.people import cpap_days
    from monitor.views import treatment

    if remove == (folder is not None or slow is not None) or (first and slow is None):
        raise InputError("give the card's FOLDER or --slow MINUTES, or else --remove.")
    if remove:
        print_note(treatment.forgotten_card_line(person.name, cpap_days.forget_card(person)))
    if folder:
        imported = cpap_days.import_card(person, folder)
        click.echo(
            json.dumps(list(map(cpap_days.day_json, imported.days)))
            if as_json
            else "\n".join(treatment.day_lines(imported))
        )
        print_note(treatment.imported_line(person.name, imported))
        print_note(f"Nights with the mask on now count as treated. {treatment.NOT_MEASURED_ON_CPAP}")
    if slow is not None:
        cpap_days.set_clock(person, slow, first)
        print_note(treatment.clock_line(slow))
