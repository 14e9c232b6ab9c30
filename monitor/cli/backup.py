"""`apnea-monitor backup`: write a checked copy of the store."""

from collections.abc import Iterable
from pathlib import Path

import click

from monitor.cli.messages import print_note, print_warning
from monitor.cli.offers import store_flags
from monitor.cli.options import confirmed_by, with_settings
from monitor.config import Settings
from monitor.remedies import Message


@click.command("backup", short_help="Write a checked copy of all nights, models, treatments and details.")
@click.argument("file", type=Path)
@click.option("--ecg/--no-ecg", default=True, help="Include the raw ECG, which takes most of the room.")
@click.option("--force", is_flag=True, help="Replace FILE even if it holds what the new backup will not.")
@with_settings
def command(file: Path, ecg: bool, force: bool, settings: Settings) -> None:
    """Write a checked copy of all nights, models, treatments and details to FILE.

    It works during a recording too. To get them back, or to move to another computer, use restore.
    """
    from monitor.app.backups import back_up
    from monitor.views.backups import written_line

    with confirmed_by("--force"):
        print_note(written_line(file, back_up(settings.store, file, ecg=ecg, force=force), ecg=ecg))


def check_and_warn(settings: Settings) -> None:
    """Refuse a store that a quick check finds damaged, and warn of a recent salvage."""
    from monitor.store.damage.reports import read_salvages
    from monitor.store.database import check_quickly, store_path

    path = store_path(settings.store)
    if not check_quickly(path):
        print_note(
            f"The store has not been checked lately. Run: apnea-monitor restore --salvage{store_flags()}"
        )
    if any(report.is_news for report in read_salvages(path)):  # The rest is slow to import.
        from monitor.app.backups import recent_news
        from monitor.views.backups import salvage_lines

        for news in recent_news(settings.store):
            print_warning(" ".join(with_flags(salvage_lines(news))))


def with_flags(lines: Iterable[Message]) -> list[str]:
    """Add this command's `--data-dir` and `--config` to each line that ends in a command to run."""
    return [line + store_flags() if line.remedy else line for line in lines]
