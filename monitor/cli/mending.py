"""The `nights` subcommands that mend a wrong subject or a wrong join: move, split, join and rename."""

import sys
from functools import partial

import click

from monitor.app.nights.finding import choose_night, choose_nights
from monitor.cli.messages import print_note
from monitor.cli.options import confirmed_by, subject_option, with_settings
from monitor.config import Settings
from monitor.errors import InputError

_whose = subject_option("Whose night a date or last means.")


@click.command()
@click.argument("nights", metavar="NIGHT...", nargs=-1, required=True)
@click.option("--to", "other", metavar="NAME", required=True, help="Whose they are.")
@_whose
@with_settings
def move(nights: tuple[str, ...], other: str, subject: str | None, settings: Settings) -> None:
    """Give nights to another subject, whose model then judges them."""
    from monitor.app.people.subjects import move_night
    from monitor.store import open_store
    from monitor.store.people import known_name
    from monitor.views.changes import stored_line

    with open_store(settings.store, create=False) as store:
        entries = choose_nights(store, settings, subject, nights)
        # Some are there already if an earlier run was cut short.
        waiting = [entry for entry in entries if entry.subject != known_name(settings.store, other)]
        for night_id in dict.fromkeys(entry.id for entry in waiting or entries):
            print_note(stored_line(store.entry(move_night(store, settings, night_id, other))))


@click.command()
@click.argument("night")
@click.argument("file", required=False)
@click.option("--at", "time", metavar="TIME", help="Cut the night in two at this time, as in 03:15.")
@_whose
@with_settings
def split(night: str, file: str | None, time: str | None, subject: str | None, settings: Settings) -> None:
    """Cut a night in two, take FILE out of it, or make a night of each of its files."""
    from monitor.app.models.choosing import choose_model
    from monitor.app.nights.splitting import split_at, undo_join
    from monitor.store import open_store
    from monitor.views.changes import split_lines

    if file and time is not None:
        raise InputError("give a FILE to take out, or else a time with --at.")
    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        model = choose_model(settings, entry.subject)
        if time is None:
            night_ids = undo_join(store, settings.store, entry.id, model, file)
        else:
            night_ids = split_at(store, entry.id, model, time)
        for line in split_lines(entry, list(map(store.entry, night_ids)), store.additions):
            print_note(line)


@click.command()
@click.argument("night")
@click.argument("later", required=False)
@_whose
@with_settings
def join(night: str, later: str | None, subject: str | None, settings: Settings) -> None:
    """Join a recording that was kept apart to the rest of its night, or a NIGHT to its LATER half.

    Where the halves have no start time, or the same one, LATER is put straight after NIGHT.
    """
    from monitor.app.models.choosing import choose_model
    from monitor.app.nights.joining import join_again, join_halves
    from monitor.store import open_store
    from monitor.views.changes import stored_line

    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        model = choose_model(settings, entry.subject)
        if later:
            later_id = choose_night(store, settings, subject, later).id
            night_id = join_halves(store, settings.store, entry.id, later_id, model)
        else:
            night_id = join_again(store, settings.store, entry.id, model)
        print_note(stored_line(store.entry(night_id)))


@click.command()
@click.argument("old")
@click.argument("new")
@click.option("--merge", is_flag=True, help="NEW exists, and is the same person.")
@with_settings
def rename(old: str, new: str, merge: bool, settings: Settings) -> None:
    """Give a subject another name, or merge two."""
    from monitor.app.people.subjects import rename_subject
    from monitor.store import open_store
    from monitor.views.changes import renamed_line

    with open_store(settings.store, create=False) as store, confirmed_by("--merge"):
        ask = partial(click.confirm, "Merge them?", abort=True, err=True) if sys.stdin.isatty() else None
        new = rename_subject(store, settings, old, new, merge=merge, confirm=ask)
        print_note(renamed_line(old, new, store.entries(new)))


COMMANDS = (move, split, join, rename)
