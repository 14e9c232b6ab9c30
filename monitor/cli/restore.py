"""`apnea-monitor restore`: merge a backup into the store, or salvage a damaged store."""

from pathlib import Path

import click

from monitor.cli.backup import with_flags
from monitor.cli.messages import print_note, print_warning
from monitor.cli.options import with_settings
from monitor.config import Settings
from monitor.errors import InputError


@click.command("restore", short_help="Merge a backup into the store, or salvage a damaged store.")
@click.argument("file", type=Path, required=False)
@click.option(
    "--salvage",
    is_flag=True,
    help="Check the store. If it is damaged, set it aside and carry over what can be read. With a FILE, "
    "restore what can be read of a damaged backup.",
)
@with_settings
def command(file: Path | None, salvage: bool, settings: Settings) -> None:
    """Merge the backup FILE into the store. Nothing is overwritten, and no night is added twice."""
    from monitor.app import backups
    from monitor.store.database import store_path
    from monitor.views.backups import carried_lines, restored_lines, salvage_lines

    if not (file or salvage):
        raise InputError("give the backup's FILE, or --salvage for a damaged store.")
    salvages = backups.salvage(settings.store)
    for news in salvages:
        for line in with_flags(salvage_lines(news)):
            print_note(line)
    if file and salvage:
        for line in carried_lines(backups.salvage_file(settings.store, file)):
            print_note(line)
    elif file:
        merged = backups.restore(settings.store, file)
        for words in restored_lines(merged):
            print_note(words)
        for conflict in merged.conflicts:
            print_warning(conflict)
    elif not (path := store_path(settings.store)).exists():
        raise InputError(f"there is no store {path}. Check the data folder.")
    elif not salvages:
        print_note(f"{path} is sound, and was left as it is.")
    if not all(news.salvage.is_finished for news in salvages):
        raise SystemExit(1)
