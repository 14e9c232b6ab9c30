"""`apnea-monitor profile`: show or change the personal details that reports give a doctor."""

import json
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import json_option, with_person
from monitor.encoding import printable

if TYPE_CHECKING:
    from monitor.store import Store
    from monitor.store.people import Person


@click.command("profile", short_help="Say what a report should tell your doctor about you.")
@click.option("--age", metavar="TEXT")
@click.option("--height", metavar="TEXT", help="With its unit, as in 175cm.")
@click.option("--weight", metavar="TEXT", help="With its unit, as in 80kg.")
@click.option("--medication", metavar="TEXT")
@click.option("--symptoms", metavar="TEXT", help="In your own words.")
@click.option(
    "--study-ahi", metavar="N", help="The apnea-hypopnea index that a real sleep study found, untreated."
)
@click.option("--study-date", metavar="DATE", help="When that study was done.")
@json_option
@with_person
def command(_store: "Store", person: "Person", as_json: bool, **given: str | None) -> None:
    """Show or change what the first page of each report says about you.

    Each is optional, and an empty text removes it.
    """
    from monitor.app.people.treatments import facts_json, set_facts
    from monitor.person.profile import FACTS, STUDY_AHI, STUDY_DATE, sleep_study_of
    from monitor.views.treatment import facts_line, study_line

    names = {"study_ahi": STUDY_AHI, "study_date": STUDY_DATE}
    if changes := {names.get(name, name): value for name, value in given.items() if value is not None}:
        set_facts(person, changes)
    facts = person.facts()
    if as_json:
        click.echo(json.dumps(facts_json(facts)))
        return
    for name in FACTS:
        click.echo(printable(f"{name.capitalize():<12}{facts.get(name, '-')}"))
    study = sleep_study_of(facts)
    click.echo(f"Sleep study {study_line(study) if study else '-'}")
    print_note(facts_line(person.name))
