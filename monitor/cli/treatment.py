"""`apnea-monitor treatment`: compare nights by treatment, and record when each treatment was used."""

import json
from datetime import date
from typing import TYPE_CHECKING

import click

from monitor.cli.messages import print_note
from monitor.cli.options import PassingGroup, date_option, json_option, with_person
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Store
    from monitor.store.people import Person

_name = click.argument("words", metavar="NAME", nargs=-1, required=True)


@click.group("treatment", cls=PassingGroup, invoke_without_command=True)
@json_option
@with_person
def command(store: "Store", person: "Person", as_json: bool) -> None:
    """Tell whether each treatment works, or say when you used one."""
    from monitor.person.effects import effects_of
    from monitor.person.profile import baseline_of
    from monitor.views.text import wrapped
    from monitor.views.treatment import LIMITS, baseline_words, effect_lines
    from monitor.views.wording import AHI_MEANING

    baseline = baseline_of(person.facts())
    effects = effects_of(store.entries(person.name), person.periods(), baseline)
    if as_json:
        click.echo(json.dumps([effect.as_json() for effect in effects]))
    elif effects:
        key = wrapped(f"{baseline_words(baseline)} {AHI_MEANING} {LIMITS}")
        click.echo("\n".join([*effect_lines(effects), "", *key]))
    else:
        print_note(f"{person.name} has no treatment. Add one: apnea-monitor treatment add NAME --from DATE")


@command.command()
@_name
@date_option("--from", "first", "The first evening with it, as in 2026-03-14.", required=True)
@date_option("--to", "last", "The last evening with it, if it has ended.")
@with_person
def add(store: "Store", person: "Person", words: tuple[str, ...], first: date, last: date | None) -> None:
    """Give each night of a period a treatment, such as "mouth guard". Treatments may overlap."""
    from monitor.app.people.treatments import add_treatment
    from monitor.views.treatment import period_line

    print_note(period_line(add_treatment(person, " ".join(words), first, last), store.entries(person.name)))


@command.command()
@_name
@click.option("--to", "--on", "last", metavar="DATE", help="The last evening with it.  [default: yesterday]")
@with_person
def end(store: "Store", person: "Person", words: tuple[str, ...], last: str | None) -> None:
    """Say that you have stopped a treatment."""
    from monitor.app.nights.arguments import parse_date
    from monitor.app.people.treatments import end_treatment
    from monitor.views.treatment import period_line

    ended = end_treatment(person, " ".join(words), parse_date(last) if last else None)
    print_note(period_line(ended, store.entries(person.name)))


@command.command()
@_name
@date_option("--from", "first", "The new first evening.")
@date_option("--to", "last", "The new last evening.")
@click.option("--ongoing", is_flag=True, help="It has not ended after all.")
@date_option("--period", "evening", "If it has several periods, any evening of the one to change.")
@with_person
def change(
    store: "Store",
    person: "Person",
    words: tuple[str, ...],
    first: date | None,
    last: date | None,
    ongoing: bool,
    evening: date | None,
) -> None:
    """Change when a treatment began or ended. A date that you leave out stays as it is."""
    from monitor.app.people.treatments import change_dates, find_period
    from monitor.views.treatment import period_line

    if not (first or last or ongoing) or (last and ongoing):
        raise InputError("give the new dates: --from DATE, and either --to DATE or --ongoing.")
    period = find_period(person, " ".join(words), evening)
    changed = change_dates(person, period, first or period.first, None if ongoing else last or period.last)
    print_note(period_line(changed, store.entries(person.name)))


@command.command()
@_name
@date_option("--from", "first", "Only its period that begins then.")
@with_person
def remove(_store: "Store", person: "Person", words: tuple[str, ...], first: date | None) -> None:
    """Take back a treatment that was added by mistake, and its exceptions. Its nights are then without it."""
    from monitor.app.people.treatments import remove_treatment
    from monitor.views.treatment import removed_line

    print_note(removed_line(remove_treatment(person, " ".join(words), first)))


@command.command("except")
@_name
@click.argument("night")
@click.option("--undo", is_flag=True, help="The night had it after all.")
@with_person
def except_night(store: "Store", person: "Person", words: tuple[str, ...], night: str, undo: bool) -> None:
    """Say that one NIGHT, by its id, its date or last, did without a treatment."""
    from monitor.app.nights.finding import choose_night
    from monitor.app.people import treatments
    from monitor.config import Settings
    from monitor.views.changes import change_line

    entry = choose_night(store, Settings(), person.name, night)
    treatments.except_night(store, entry, " ".join(words), not undo)
    print_note(change_line("treatments", entry, store.entry(entry.id)))


@command.command()
@click.argument("words", metavar="[NAME]", nargs=-1)
@date_option("--from", "first", "The nights from this evening.")
@date_option("--to", "last", "The nights up to this evening.")
@with_person
def baseline(
    store: "Store", person: "Person", words: tuple[str, ...], first: date | None, last: date | None
) -> None:
    """Compare with the nights of a treatment, or of some dates. With neither, with the untreated nights."""
    from monitor.app.people.treatments import set_baseline
    from monitor.person.profile import Baseline
    from monitor.views.treatment import baseline_words

    print_note(baseline_words(set_baseline(store, person, Baseline(" ".join(words), first, last))))
