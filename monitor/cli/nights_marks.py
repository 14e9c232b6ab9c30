"""The `nights` subcommands for timed notes: mark, marks and unmark."""

import json
import shlex
from typing import TYPE_CHECKING

import click

from monitor.app.nights import marking
from monitor.app.nights.finding import choose_night
from monitor.cli.messages import print_note
from monitor.cli.options import json_option, subject_option, with_settings
from monitor.config import Settings

if TYPE_CHECKING:
    from monitor.store import Entry

_whose = subject_option("Whose night a date or last means.")
_TEXT_ARGUMENTS = {"ignore_unknown_options": True}  # A mark may begin with a dash.


@click.command(context_settings=_TEXT_ARGUMENTS)
@click.argument("night")
@click.argument("time")
@click.argument("text", nargs=-1, required=True)
@_whose
@with_settings
def mark(night: str, time: str, text: tuple[str, ...], subject: str | None, settings: Settings) -> None:
    """Note what happened at a moment, as in: mark last 03:10 woke gasping

    TIME is a time of day, or +H:MM from the start of the recording, or now while it is being recorded. For a
    night with no clock, any TIME counts from its start. The marks "lights off" and "lights on" offer a trim.
    """
    from monitor.store import open_store
    from monitor.views.marks import marked_line

    if len(text) > 1 and text[0].lower() in ("am", "pm", "a.m.", "p.m.") and time[-1:].isdigit():
        time, text = f"{time} {text[0]}", text[1:]  # The shell parts "11:15 pm" into two words.
    with open_store(settings.store, create=False) as store:
        night_id = marking.night_to_mark(store, settings, subject, night, time).id
        added = marking.add_mark(store, night_id, " ".join(text), time)
        entry = store.entry(night_id)
    print_note(f"Night {entry.id} of {entry.date}. {marked_line(marking.listed(entry, added))}")
    if marking.lights_of(added):
        _offer_trim(entry)


@click.command()
@click.argument("night")
@_whose
@json_option
@with_settings
def marks(night: str, subject: str | None, as_json: bool, settings: Settings) -> None:
    """List a night's marks, with any that a trim hides."""
    from monitor.store import open_store
    from monitor.views.marks import mark_lines

    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        listed = marking.list_marks(store, entry.id)
    if as_json:
        click.echo(json.dumps([one.as_json() for one in listed]))
    elif listed:
        click.echo("\n".join(mark_lines(listed)))
        _offer_trim(entry)
    else:
        print_note(
            f"Night {entry.id} has no marks. Add one with: apnea-monitor nights mark {entry.id} TIME TEXT"
        )


@click.command(context_settings=_TEXT_ARGUMENTS)
@click.argument("night")
@click.argument("which", metavar="MARK", nargs=-1, required=True)
@_whose
@with_settings
def unmark(night: str, which: tuple[str, ...], subject: str | None, settings: Settings) -> None:
    """Remove a mark. MARK is its number in the list, its time or its text."""
    from monitor.store import open_store
    from monitor.views.marks import unmarked_line

    with open_store(settings.store, create=False) as store:
        entry = choose_night(store, settings, subject, night)
        removed = marking.remove_mark(store, entry.id, marking.find_mark(store, entry.id, " ".join(which)))
    print_note(f"Night {entry.id} of {entry.date}. {unmarked_line(marking.listed(entry, removed))}")


def _offer_trim(entry: "Entry") -> None:
    """Print the command that trims a night to its "lights off" and "lights on", if it has them."""
    if not (offer := marking.trim_offer(entry)):
        return
    given = click.get_current_context().params
    flags = {
        "--from": offer.first,
        "--to": offer.last,
        "--config": given.get("config"),
        "--data-dir": given.get("data_dir"),
    }
    words = [word for flag, value in flags.items() if value for word in (flag, str(value))]
    when = " once the night has ended" if entry.state == "recording" else ""
    print_note(
        f"To count only the time with the lights off, run this{when}: "
        f"apnea-monitor nights trim {entry.id} {shlex.join(words)}"
    )


COMMANDS = (mark, marks, unmark)
