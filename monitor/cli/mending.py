"""The `nights` subcommands that mend a wrong subject or a wrong join: move, split, join and rename."""

import click

from monitor.app.nights.finding import choose_night, choose_nights
from monitor.cli.messages import print_note
from monitor.cli.options import confirmed_by, subject_option, with_settings
from monitor.config import Settings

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
    from monitor.views.changes import stored_line

    with open_store(settings.store, create=False) as store:
        for night_id in dict.fromkeys(entry.id for entry in choose_nights(store, settings, subject, nights)):
            print_note(stored_line(store.entry(move_night(store, settings, night_id, other))))


@click.command()
@click.argument("night")
@click.argument("file", required=False)
@_whose
@with_settings
def split(night: str, file: str | None, subject: str | None, settings: Settings) -> None:
    """Undo a join: make a night of each of its files, or only of FILE."""
    from monitor.app.models.choosing import choose_model
    from monitor.app.nights.splitting import undo_join
    from monitor.store import open_store
    from monitor.views.changes import split_lines

    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        night_ids = undo_join(store, settings.store, entry.id, choose_model(settings, entry.subject), file)
        for line in split_lines(entry, list(map(store.entry, night_ids))):
            print_note(line)


@click.command()
@click.argument("night")
@_whose
@with_settings
def join(night: str, subject: str | None, settings: Settings) -> None:
    """Join a recording that was kept apart to the rest of its night."""
    from monitor.app.models.choosing import choose_model
    from monitor.app.nights.joining import join_again
    from monitor.store import open_store
    from monitor.views.changes import stored_line

    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        night_id = join_again(store, settings.store, entry.id, choose_model(settings, entry.subject))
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
        new = rename_subject(store, settings, old, new, merge=merge)
        print_note(renamed_line(old, new, store.entries(new)))


COMMANDS = (move, split, join, rename)
