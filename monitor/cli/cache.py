"""`apnea-monitor cache`: show and prune the results that are kept for next time."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from monitor.encoding import printable

if TYPE_CHECKING:
    from monitor.app.cache import Item


@click.group("cache", invoke_without_command=True, short_help="Show or prune cached results.")
def command() -> None:
    """Show what `evaluate` and `fit` have kept for next time, and what has been downloaded."""
    if click.get_current_context().invoked_subcommand:
        return
    from monitor.app.cache import cached_items, downloaded_bytes
    from monitor.formats.recordings.physionet import cache_folder

    items = list(cached_items())
    click.echo(printable(f"The cache in {cache_folder().absolute()} holds {_amount(items)}."))
    for kind, own in groupby(items, lambda item: item.kind):
        click.echo(f"  {kind}: {_amount(list(own))}")
    if stale := [item for item in items if item.is_stale]:
        click.echo(f"This version cannot use {_amount(stale)}. To delete that: apnea-monitor cache prune")
    for folder, size_bytes in downloaded_bytes().items():
        click.echo(printable(f"Downloads take {size_bytes / 1e6:,.1f} MB in {folder.absolute()}."))


@command.command("prune", short_help="Delete the results that this version cannot use.")
@click.option("--all", "everything", is_flag=True, help="Delete the usable results too.")
def prune_command(everything: bool) -> None:
    """Delete the cached results that are damaged, unfinished or from another version.

    Downloads, stored nights and any files of your own stay.
    """
    from monitor.app.cache import prune

    click.echo(f"Deleted {_amount(prune(everything=everything))}.")


def _amount(items: Sequence["Item"]) -> str:
    from monitor.formats.recording import counted

    return f"{counted(len(items), 'result')} ({sum(item.size_bytes for item in items) / 1e6:,.1f} MB)"
