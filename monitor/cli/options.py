"""Options that several commands share: the settings, how to read a recording, and where to write."""

import functools
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, fields, replace
from datetime import datetime, time
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.app.nights.arguments import KINDS, TIME_UNITS, parse_date, parse_rate, parse_start, parse_subject
from monitor.encoding import printable
from monitor.errors import InputError, UnconfirmedError

if TYPE_CHECKING:
    from monitor.config import Settings
    from monitor.evaluation.datasets.folders import Folders
    from monitor.formats.recording import Kind, Recording, TimeUnit

Command = Callable[..., Any]

SPEEDS = (0.01, 100_000)  # The lowest and the highest --speed.
STDOUT = Path("-")


class PassingGroup(click.Group):
    """A group that passes `--subject`, `--config` and `--data-dir` to a subcommand that they precede."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, subcommand, rest = super().resolve_command(ctx, args)
        given = {key: ctx.params[key] for key in ("subject", "config", "data_dir") if ctx.params.get(key)}
        return name, subcommand, [*(f"--{key.replace('_', '-')}={given[key]}" for key in given), *rest]


def with_person(command: Command) -> Command:
    """Add `--subject` and the settings' flags, and pass the command the open `store` and that `person`."""

    @subject_option("Whose. By default, the subject in the settings, or the only one with nights.")
    @with_settings
    @functools.wraps(command)
    def run(subject: str | None, settings: "Settings", **options: Any) -> None:
        from monitor.app.nights.finding import choose_subject
        from monitor.store import open_store

        if not click.get_current_context().invoked_subcommand:
            with open_store(settings.store) as store:
                command(store, store.person(choose_subject(store, settings, subject)), **options)

    return run


def date_option(flag: str, name: str, help: str, *, required: bool = False) -> Callable[[Command], Command]:
    return click.option(
        flag, name, metavar="DATE", callback=_parsed(parse_date), required=required, help=help
    )


def with_settings(command: Command) -> Command:
    """Add `--config` and `--data-dir`, and pass the command their result as `settings`."""

    @click.option("--config", type=Path, metavar="FILE", help="Read settings from this file.")
    @click.option(
        "--data-dir",
        envvar="APNEA_MONITOR_DATA",
        metavar="DIR",
        help="Keep nights and models in this folder.",
    )
    @functools.wraps(command)
    def run(*args: Any, config: Path | None, data_dir: str | None, **options: Any) -> Any:
        from monitor.config.file import load_settings

        settings = load_settings(config)
        if data_dir:
            settings = replace(settings, store=replace(settings.store, data_dir=data_dir))
        if options.get("subject"):
            from monitor.store.people import known_name

            options["subject"] = known_name(settings.store, options["subject"])
        return command(*args, settings=settings, **options)

    return run


def _parsed(
    parse: Callable[[str], object], *, names_flag: bool = False
) -> Callable[[click.Context, click.Parameter, str | None], object]:
    """Make a click callback that parses an option's text. With `names_flag`, errors begin with the flag."""

    def callback(_context: click.Context, option: click.Parameter, text: str | None) -> object:
        try:
            return None if text is None else parse(text)
        except InputError as error:
            if names_flag:
                raise InputError(f"{option.opts[0]} {error}") from None
            raise

    return callback


def subject_option(help: str, *, required: bool = False) -> Callable[[Command], Command]:
    return click.option(
        "--subject", metavar="NAME", callback=_parsed(parse_subject), required=required, help=help
    )


def _speed(_context: click.Context, _option: click.Parameter, written: str) -> float:
    """Parse `--speed`, as "20" or "20x", or "max" for no pacing at all, which gives infinity."""
    if written.lower() == "max":
        return math.inf
    try:
        speed = float(written.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise InputError(f"--speed is {written!r}. Give a number from {SPEEDS[0]} to {SPEEDS[1]:,}, or max.")
    return speed


def speed_option(default: str, help: str) -> Callable[[Command], Command]:
    return click.option(
        "--speed", metavar="N|max", default=default, show_default=True, callback=_speed, help=help
    )


def minutes_option(default: float | None, most: float, help: str) -> Callable[[Command], Command]:
    """Make a `--minutes` option that takes up to `most`. With no value and no default it gives infinity."""

    def check(_context: click.Context, _option: click.Parameter, minutes: float | None) -> float:
        if minutes is not None and not 0 < minutes <= most:
            raise InputError(f"--minutes is {minutes:g}. Give a number above 0 and up to {most:,.0f}.")
        return math.inf if minutes is None else minutes

    return click.option(
        "--minutes", type=float, metavar="N", default=default, show_default=True, callback=check, help=help
    )


plain_option = click.option("--plain", is_flag=True, help="Print plain lines, even on a terminal.")
confirm_oximeter_option = click.option(
    "--confirm-oximeter", is_flag=True, help="Use an oximeter whose pulse or date contradicts the night."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Do the work on a Dask cluster that shares the files."
)
model_option = click.option(
    "--model", "model_file", type=Path, metavar="FILE", help="Judge with this model file."
)


@contextmanager
def confirmed_by(flag: str) -> Iterator[None]:
    """Turn an `UnconfirmedError` in the block into an error that names the `flag` which overrules it."""
    try:
        yield
    except UnconfirmedError as error:
        raise InputError(f"{error} To go ahead anyway, add {flag}.") from None


@dataclass(frozen=True)
class Reading:
    """The flags that say how to read a recording. This can be pickled, to reach a worker process."""

    rate_hz: float | None = None
    channel: str | None = None
    kind: "Kind | None" = None
    time_unit: "TimeUnit | None" = None
    started_at: datetime | time | None = None

    def open(self, source: str | Path) -> "Recording":
        """Open a recording, with a progress bar for any download, and log its warnings."""
        from monitor.formats import open_recording
        from monitor.views.terminal.console import late_progress_bar

        with late_progress_bar(f"Downloading {source}") as advance:
            recording = open_recording(source, **vars(self), progress=advance)
        for warning in recording.warnings:
            logging.getLogger(__name__).warning(warning)
        return recording


def fetched(source: str) -> Path:
    """Return the local folder of `physionet:DATABASE`, downloading it with a progress bar if need be."""
    from monitor.formats.recordings.physionet import local_database
    from monitor.views.terminal.console import progress_bar

    with progress_bar(f"Downloading {source}") as advance:
        return local_database(source, advance)


offset_option = click.option(
    "--offset",
    "offset_s",
    type=float,
    default=0.0,
    metavar="SECONDS",
    help="Move the scoring this much later.",
)


def on_scheduler(address: str | None) -> AbstractContextManager[None]:
    """Return a context in which work on many files goes to the cluster that `--scheduler` names, if any."""
    if address is None:
        return nullcontext()
    from monitor.app.cluster import on_cluster

    return on_cluster(address)


def cohort_options(command: Command) -> Command:
    """Add `--table`, `--hold-out` and `--channel`."""
    table = click.option(
        "--table",
        "tables",
        type=Path,
        multiple=True,
        metavar="FILE",
        help="A CSV of each night's record, person, site and ahi.",
    )
    hold_out = click.option(
        "--hold-out",
        type=click.Choice(["people", "sites"], case_sensitive=False),
        help="Give a cohort's figures from models that were fitted without each.",
    )
    channel = click.option(
        "--channel", metavar="C", help="The ECG in a cohort's files: a name, or a number from 1."
    )
    return table(hold_out(channel(command)))


def data_folders(sources: Sequence[str]) -> "Folders":
    """Turn the DATA arguments into local folders, downloading any `physionet:` databases among them."""
    from monitor.evaluation.datasets.folders import Folders
    from monitor.formats.recordings.physionet import PREFIX

    remote = [source for source in sources if source.lower().startswith(PREFIX)]
    for source in sources:
        if source not in remote and not os.path.isdir(source):  # noqa: PTH112 (it never raises)
            advice = (
                "Unpack it first"
                if source.lower().endswith(".zip")
                else "Give the one that holds the databases"
            )
            raise InputError(f"{source} is not a folder. {advice}, or write physionet:apnea-ecg.")
    roots = [fetched(source) if source in remote else Path(source) for source in sources]
    return Folders(*roots, label=" with ".join(sources))


def reading_options(command: Command) -> Command:
    """Add `--rate`, `--channel`, `--kind`, `--time-unit` and `--start`, and pass them on as `reading`."""

    @click.option(
        "--rate",
        "rate_hz",
        callback=_parsed(parse_rate, names_flag=True),
        metavar="HZ",
        help="The sample rate, where the source does not give it.",
    )
    @click.option("--channel", metavar="C", help="The channel or column to read: a name, or a number from 1.")
    @click.option(
        "--kind",
        type=click.Choice(KINDS, case_sensitive=False),
        help="What a column holds, where the file leaves it open.",
    )
    @click.option(
        "--time-unit",
        type=click.Choice(TIME_UNITS, case_sensitive=False),
        help="The unit of a file's timestamps, beat times or intervals.",
    )
    @click.option(
        "--start",
        "started_at",
        callback=_parsed(parse_start, names_flag=True),
        metavar="TIME",
        help='When the recording began, as in "2024-03-01 23:05".',
    )
    @functools.wraps(command)
    def run(*args: Any, **options: Any) -> Any:
        reading = Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
        return command(*args, reading=reading, **options)

    return run


def output_options(command: Command) -> Command:
    """Add `--output` and `--force`."""
    output = click.option(
        "--output",
        "-o",
        type=Path,
        metavar="FILE",
        help="Write here, or with - to stdout. By default, a new file in this folder.",
    )
    return output(click.option("--force", is_flag=True, help="Replace the file if it exists.")(command))


def choose_output(output: Path | None, force: bool, stem: str, suffixes: tuple[str, ...]) -> Path:
    """Return the path to write to, which overwrites no file unless `force` is set.

    If `output` is None or a folder, the name is `stem` and the first suffix, numbered if it is taken, as in
    night-2.csv. Any further `suffixes` are those of files that are written beside it, which must be free too.
    """

    def taken(path: Path) -> Path | None:
        """Return an existing file that writing to `path` would overwrite without `force`, or None."""
        files = [path, *(path.with_suffix(suffix) for suffix in suffixes[1:])]
        return None if force else next((file for file in files if file.is_file()), None)

    if output == STDOUT:
        if len(suffixes) > 1:
            raise InputError(f"this format is {len(suffixes)} files, too many for stdout. Give -o a name.")
        return output
    if output is None or output.is_dir():
        stems = chain([stem], (f"{stem}-{number}" for number in count(2)))
        paths = ((output or Path()) / f"{name}{suffixes[0]}" for name in stems)
        return next(path for path in paths if not taken(path))
    if len(suffixes) > 1:
        record = output.with_suffix("") if output.suffix in suffixes else output
        output = record.with_name(record.name + suffixes[0])
    if existing := taken(output):
        raise InputError(f"{existing} exists. Give another name, or --force to replace it.")
    return output


@contextmanager
def delivered(path: Path) -> Iterator[Path]:
    """Yield the file to write for `path`, and print its name afterwards.

    If `path` is `-`, a temporary file is yielded, and its contents are then copied to stdout.
    """
    if path != STDOUT:
        yield path
        if path.is_file():
            click.echo(printable(str(path)))
        return
    import shutil
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "output"
        yield draft
        with draft.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
