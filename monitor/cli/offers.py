"""Suggest a command as the user's next step, ready to paste."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from monitor.cli.messages import print_note
from monitor.config import Settings

if TYPE_CHECKING:
    from monitor.store import Entry


def store_flags() -> str:
    """Return this run's `--config` and `--data-dir` flags, so a suggested command uses the same store."""
    context, flags = click.get_current_context(), ""
    for name in ("config", "data_dir"):
        if context.get_parameter_source(name) == ParameterSource.COMMANDLINE:
            flags += f" --{name.replace('_', '-')} {_quoted(str(context.params[name]))}"
    return flags


def offer_own_model(settings: Settings, subject: str, entries: "Sequence[Entry] | None" = None) -> None:
    """Suggest `train --from-oximeter`, if the subject has a night to learn from and no model of their own.

    Pass the subject's nights as `entries` if they have already been read.
    """
    from monitor.app.models.training_nights import with_matched_oximeter
    from monitor.store.entries import list_entries, list_trained
    from monitor.views.training import OFFER

    usable = with_matched_oximeter(entries or list_entries(settings.store, subject))
    if usable and usable[0].subject not in list_trained(settings.store):
        command = f"apnea-monitor train --from-oximeter --subject {_quoted(subject)}{store_flags()}"
        print_note(f"{OFFER} To try it: {command}")


def _quoted(word: str) -> str:
    """Quote a word for this system's shell."""
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)
