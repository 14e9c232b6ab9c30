"""`apnea-monitor nights`, and its commands for managing them."""

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.app.nights import rescoring, trim_and_date
from monitor.app.nights.finding import LAST, NOTHING_STORED, choose_nights, subject_entries
from monitor.cli import mending, nights_marks
from monitor.cli.backup import check_and_warn
from monitor.cli.messages import print_note
from monitor.cli.offers import offer_own_model
from monitor.cli.options import (
    Command,
    PassingGroup,
    confirm_oximeter_option,
    confirmed_by,
    json_option,
    model_option,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Entry, Store
    from monitor.views.changes import Change

_TEXT_ARGUMENTS = {"ignore_unknown_options": True}  # A note may begin with a dash.


@click.group("nights", cls=PassingGroup, invoke_without_command=True)
@subject_option("List only this subject's nights.")
@json_option
@with_settings
def command(subject: str | None, as_json: bool, settings: Settings) -> None:
    """List stored nights, or tag, mark, trim, move, split, rescore or delete them.

    A NIGHT is an id or a date from the list, or the word last. Commas give several, as in 6,7,8.
    """
    if click.get_current_context().invoked_subcommand:
        return
    from monitor.store import list_entries
    from monitor.store.people import list_sleep_studies
    from monitor.views.results import night_lines

    check_and_warn(settings)
    entries = list_entries(settings.store, subject)
    if as_json:
        click.echo(json.dumps([entry.as_json() for entry in entries]))
    elif entries:
        click.echo("\n".join(night_lines(entries, list_sleep_studies(settings.store))))
        if len({entry.subject for entry in entries}) == 1:
            offer_own_model(settings, entries[0].subject, entries)
    else:
        print_note(
            f"{subject!r} has no nights." if subject else NOTHING_STORED[0].upper() + NOTHING_STORED[1:]
        )


def _on_nights(
    argument: str, *, needs_settings: bool = False, **click_settings: Any
) -> Callable[[Command], Command]:
    """Make a decorator that turns a change to one night into a subcommand for any number of nights.

    The function is called with the store and each night that the first argument names, and returns what it
    changed, which is printed. `argument` is that argument's name in the help.
    """

    def decorate(change: Command) -> Command:
        @click.argument("nights", metavar=argument, required=True, **click_settings)
        @subject_option("Whose night a date or last means.")
        @with_settings
        @functools.wraps(change)
        def run(
            nights: str | tuple[str, ...], subject: str | None, settings: Settings, **options: Any
        ) -> None:
            from monitor.store import open_store
            from monitor.views.changes import change_line

            with open_store(settings.store, create=False) as store:
                names = [nights] if isinstance(nights, str) else nights
                if needs_settings:
                    options["settings"] = settings
                for entry in choose_nights(store, settings, subject, names):
                    print_note(change_line(change(store, entry, **options), entry, store.entry(entry.id)))

        return run

    return decorate


@command.command(context_settings=_TEXT_ARGUMENTS)
@_on_nights("NIGHT")
@click.argument("text", nargs=-1, required=True)
def note(store: "Store", entry: "Entry", text: tuple[str, ...]) -> "Change":
    """Set a night's note. An empty one removes it."""
    store.set_note(entry.id, " ".join(text))
    return "note"


@command.command(context_settings=_TEXT_ARGUMENTS)
@_on_nights("NIGHT")
@click.argument("tags", metavar="TAG...", nargs=-1, required=True)
@click.option("--yes", "is_meant", is_flag=True, help="Use a tag even if it looks like a night.")
def tag(store: "Store", entry: "Entry", tags: tuple[str, ...], is_meant: bool) -> "Change":
    """Tag a night, or several as in 6,7,8. A trend compares them with the rest."""
    entries = store.entries()
    nights = {name for one in entries for name in (str(one.id), str(one.date), LAST)}
    nights -= {known for one in entries for known in one.tags}
    named = [name for name in (tag.strip("#, ") for tag in tags) if name in nights]
    if named and not is_meant:
        doubt = (
            f"{named[0]} names a night. To tag several, write them as in {','.join([str(entry.id), *named])}."
        )
        if not sys.stdin.isatty():
            raise InputError(f"{doubt} To use it as a tag, add --yes.")
        click.confirm(f"The tag {doubt} Use it as a tag?", abort=True, err=True)
    store.add_tags(entry.id, tags)
    return "tags"


@command.command(context_settings=_TEXT_ARGUMENTS)
@_on_nights("NIGHT")
@click.argument("tags", metavar="TAG...", nargs=-1, required=True)
def untag(store: "Store", entry: "Entry", tags: tuple[str, ...]) -> "Change":
    """Take tags off a night."""
    store.remove_tags(entry.id, tags)
    return "tags"


@command.command()
@_on_nights("NIGHT...", nargs=-1)
def exclude(store: "Store", entry: "Entry") -> "Change":
    """Leave nights out of trends."""
    store.set_excluded(entry.id, True)
    return "excluded"


@command.command()
@_on_nights("NIGHT...", nargs=-1)
def include(store: "Store", entry: "Entry") -> "Change":
    """Count excluded nights again."""
    store.set_excluded(entry.id, False)
    return "excluded"


@command.command("date")
@_on_nights("NIGHT")
@click.argument("evening", metavar="DATE")
def set_date(store: "Store", entry: "Entry", evening: str) -> "Change":
    """Give a night its date, where its file had none or a wrong one."""
    trim_and_date.set_date(store, entry.id, evening)
    return "date"


@command.command()
@_on_nights("NIGHT")
@click.option("--from", "first", metavar="TIME", help="Lights-out, as in 23:15.")
@click.option("--to", "last", metavar="TIME", help="When you got up.")
@click.option("--undo", is_flag=True, help="Count the whole night again.")
def trim(store: "Store", entry: "Entry", first: str | None, last: str | None, undo: bool) -> "Change":
    """Leave out the time before lights-out and after getting up.

    Nothing is deleted. For a night with no clock, a TIME counts hours and minutes from its start.
    """
    if undo == bool(first or last):
        raise InputError("give the times to keep, as in --from 23:15 --to 06:40, or else --undo.")
    if undo:
        store.set_trim(entry.id, None)
    else:
        trim_and_date.trim(store, entry.id, first, last)
    return "trim"


@command.command()
@_on_nights("NIGHT", needs_settings=True)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@confirm_oximeter_option
@click.option("--remove", is_flag=True, help="Delete the night's oxygen readings instead.")
@model_option
def oximeter(
    store: "Store",
    entry: "Entry",
    files: tuple[str, ...],
    confirm_oximeter: bool,
    remove: bool,
    model_file: Path | None,
    settings: Settings,
) -> "Change":
    """Give a night an oximeter's FILE, or all of its files at once, and judge it again."""
    from monitor.app.models.choosing import choose_model

    if remove == bool(files):
        raise InputError("give the oximeter's file after the night, or else --remove.")
    model = choose_model(settings, entry.subject, model_file)
    with confirmed_by("--confirm-oximeter"):
        rescoring.set_oximeter(store, entry.id, model, files or None, insist=confirm_oximeter)
    if files:
        click.get_current_context().call_on_close(functools.partial(offer_own_model, settings, entry.subject))
    return "with SpO2" if files else "without SpO2"


for subcommand in (*mending.COMMANDS, *nights_marks.COMMANDS):
    command.add_command(subcommand)


@command.command()
@click.argument("nights", metavar="[NIGHT]...", nargs=-1)
@subject_option("Alone, this deletes the subject, with all their nights and their model.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@with_settings
def delete(nights: tuple[str, ...], subject: str | None, yes: bool, settings: Settings) -> None:
    """Delete nights, or a subject, for good."""
    from monitor.app.backups import folders_with_copies
    from monitor.formats.recording import counted
    from monitor.store import open_store
    from monitor.views.backups import still_held_line
    from monitor.views.changes import night_name, with_additions

    with open_store(settings.store, create=False) as store:
        if nights:
            entries = choose_nights(store, settings, subject, nights)
            what = "; ".join(
                night_name(entry) + with_additions(store.additions(entry.id)) for entry in entries
            )
            _confirm(what, yes)
            store.delete_nights(entry.id for entry in entries)
        elif subject is None:
            raise InputError(
                "say what to delete: nights by id or date, or a whole subject with --subject NAME."
            )
        elif subject in store.subjects():
            what = f"subject {subject!r} and their {counted(len(store.entries(subject)), 'night')}"
            _confirm(what, yes)
            store.delete_subject(subject)
        else:
            raise InputError(f"there is no subject {subject!r}. List them with: apnea-monitor nights")
    print_note(f"Deleted {what}. {still_held_line(folders_with_copies(settings.store))}")


def _confirm(what: str, yes: bool) -> None:
    """Ask before deleting `what`, unless `yes` is set. With no terminal to ask on, raise `InputError`."""
    if yes:
        return
    if not sys.stdin.isatty():
        raise InputError(f"this deletes {what}, and cannot be undone. Add --yes to go ahead.")
    click.confirm(f"This deletes {what}. Delete for good?", abort=True, err=True)


@command.command()
@click.argument("nights", metavar="[NIGHT]...", nargs=-1)
@subject_option("Only this subject's nights.")
@model_option
@with_settings
def rescore(
    nights: tuple[str, ...], subject: str | None, model_file: Path | None, settings: Settings
) -> None:
    """Judge stored nights again, with each subject's current model.

    By default this takes every night that another model judged, that was interrupted, or whose heart rhythm
    was never checked. A device's night loses the time after its last heartbeat, and any nap or other night in
    it becomes its own.
    """
    from monitor.app.models.choosing import choose_model
    from monitor.formats.recording import counted
    from monitor.store import open_store
    from monitor.views.results import rescored_line
    from monitor.views.terminal.console import progress_bar

    model_of = functools.cache(lambda name: choose_model(settings, name, model_file))
    with open_store(settings.store, create=False) as store:
        entries = choose_nights(store, settings, subject, nights) or list(
            rescoring.outdated(
                subject_entries(store, settings, subject) if subject else store.entries(), model_of
            )
        )
        lines = []
        with progress_bar("Scoring", len(entries)) as advance:
            for entry in entries:
                part_ids = rescoring.rescore_and_mend(store, settings, entry.id, model_of(entry.subject))
                lines.append(rescored_line(entry, *map(store.entry, part_ids)))
                advance()
    for line in lines:
        click.echo(line)
    print_note(
        f"Scored {counted(len(lines), 'night')} again." if entries else "No night needs scoring again."
    )
