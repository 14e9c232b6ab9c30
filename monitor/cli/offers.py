"""Commands that are offered as a next step, ready to paste."""

import shlex
import subprocess
import sys

import click
from click.core import ParameterSource

from monitor.cli.messages import print_note
from monitor.config import Settings


def store_flags() -> str:
    """The flags without which the next command would look in another store."""
    context, flags = click.get_current_context(), ""
    for name in ("config", "data_dir"):
        if context.get_parameter_source(name) == ParameterSource.COMMANDLINE:
            flags += f" --{name.replace('_', '-')} {_quoted(str(context.params[name]))}"
    return flags


def offer_own_model(settings: Settings, subject: str) -> None:
    """If the subject has a night to learn from, and no model of their own yet."""
    from monitor.store import list_entries

    entries = [entry for entry in list_entries(settings.store, subject) if entry.summary.oxygen]
    if not entries:
        return  # Before the imports, which take longer than listing a thousand nights.
    from monitor.app.teachers import with_matched_oximeter
    from monitor.store import open_store
    from monitor.views.training import OFFER

    with open_store(settings.store, create=False) as store:
        if with_matched_oximeter(entries) and store.subject_model(subject) is None:
            command = f"apnea-monitor train --from-oximeter --subject {_quoted(subject)}{store_flags()}"
            print_note(f"{OFFER} To try it: {command}")


def _quoted(word: str) -> str:
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)
