"""`apnea-monitor cpap`: import a CPAP machine's card, or list its days."""

import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import date_option, json_option, with_person
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.night.treatment import CpapDay
    from monitor.store import Store
    from monitor.store.people import Person


@click.command("cpap", short_help="Import a ResMed CPAP's card, or list its days.")
@click.argument("folder", type=Path, required=False)
@click.option(
    "--slow", type=float, metavar="MINUTES", help="The machine's clock is this far behind, as 60 in summer."
)
@date_option("--from", "first", "List, or correct with --slow, only from this evening on.")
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

    FOLDER is the card, a copy of it, or a zip. Importing it again adds only what is new. Without FOLDER,
    the days imported so far are listed. For charts of flow and pressure, use OSCAR.
    """
    from monitor.app.people import cpap_days
    from monitor.person.means import card_days
    from monitor.views import treatment

    is_changing = folder is not None or slow is not None
    if remove and is_changing:
        raise InputError("give the card's FOLDER or --slow MINUTES, or else --remove.")
    if first and slow is None and (folder or remove):
        raise InputError("--from goes with --slow MINUTES, or by itself to list the days. Leave it out.")
    if not (remove or is_changing):
        days = card_days(person.cpap_days().values(), first)
        _print_days(days, as_json)
        if not days:
            since = f" from {first} on" if first else ""
            print_note(
                f"{person.name} has no days of a CPAP{since}. Import its card: apnea-monitor cpap FOLDER"
            )
    if remove:
        print_note(treatment.forgotten_card_line(person.name, cpap_days.forget_card(person)))
    if folder:
        imported = cpap_days.import_card(person, folder)
        _print_days(imported.days, as_json)
        print_note(treatment.imported_line(person.name, imported))
        print_note(treatment.CARD_COUNTS)
    if slow is not None:
        cpap_days.set_clock(person, slow, first)
        print_note(treatment.clock_line(slow))


def _print_days(days: "list[CpapDay]", as_json: bool) -> None:
    """Print a card's days as JSON, or as a table with the hours of use below it."""
    from monitor.app.people.cpap_days import day_json
    from monitor.person.means import cpap_use
    from monitor.views.text import wrapped
    from monitor.views.treatment import day_lines, use_words

    if as_json:
        click.echo(json.dumps(list(map(day_json, days))))
    elif days:
        click.echo("\n".join([*day_lines(days), "", *wrapped(use_words(cpap_use(days)))]))
