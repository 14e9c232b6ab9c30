"""Where `report` and `export` write."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli.options import Command
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.store import Entry


def output_options(command: Command) -> Command:
    output = click.option(
        "--output", "-o", type=Path, metavar="FILE", help="Write here. By default, a new file in this folder."
    )
    return output(click.option("--force", is_flag=True, help="Replace the file if it exists.")(command))


def choose_output(output: Path | None, force: bool, stem: str, suffixes: tuple[str, ...]) -> Path:
    """A path that replaces nothing unless forced. Further `suffixes` are of files written beside it."""

    def taken(path: Path) -> Path | None:
        files = [path, *(path.with_suffix(suffix) for suffix in suffixes[1:])]
        return None if force else next((file for file in files if file.is_file()), None)

    if output is None or output.is_dir():
        names = (f"{stem}{f'-{number}' * (number > 1)}{suffixes[0]}" for number in count(1))
        return next(path for name in names if not taken(path := (output or Path()) / name))
    if len(suffixes) > 1:
        record = output.with_suffix("") if output.suffix in suffixes else output
        output = record.with_name(record.name + suffixes[0])
    if existing := taken(output):
        raise InputError(f"{existing} exists. Give another name, or --force to replace it.")
    return output


def file_stem(entry: "Entry") -> str:
    """A name for a night's files. It holds none of the user's text, which could be a path."""
    return f"night-{entry.id}-{entry.date}"
