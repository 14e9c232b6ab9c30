"""The flags that supply what a recording's file lacks, for every command that opens one."""

import functools
import re
from contextlib import ExitStack
from dataclasses import dataclass, fields
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.messages import print_warning
from monitor.cli.options import Command
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.formats.recording import Kind, Recording, TimeUnit


@dataclass(frozen=True)
class Reading:
    """The values of the flags. It can be sent to a worker process."""

    rate_hz: float | None = None
    channel: str | None = None
    kind: "Kind | None" = None
    time_unit: "TimeUnit | None" = None
    started_at: datetime | time | None = None

    def open(self, source: str | Path) -> "Recording":
        """Open a recording, with a progress bar for any download, and print its warnings."""
        from monitor.formats import open_recording
        from monitor.views.terminal.console import progress_bar

        with ExitStack() as stack:
            bar = functools.cache(lambda: stack.enter_context(progress_bar(f"Downloading {source}")))
            recording = open_recording(source, **vars(self), progress=lambda done, total: bar()(done, total))
        for warning in recording.warnings:
            print_warning(warning)
        return recording


def reading_options(command: Command) -> Command:
    """Add `--rate`, `--channel`, `--kind`, `--time-unit` and `--start`, and pass them on as `reading`."""

    @click.option(
        "--rate",
        "rate_hz",
        callback=_rate,
        metavar="HZ",
        help="The sample rate, where the source does not give it.",
    )
    @click.option("--channel", metavar="C", help="The channel or column to read: a name, or a number from 1.")
    @click.option(
        "--kind",
        type=click.Choice(["ecg", "intervals", "beats"], case_sensitive=False),
        help="What a column holds, where the file leaves it open.",
    )
    @click.option(
        "--time-unit",
        type=click.Choice(["s", "ms", "us", "ns"], case_sensitive=False),
        help="The unit of a file's timestamps, beat times or intervals.",
    )
    @click.option(
        "--start",
        "started_at",
        callback=_start,
        metavar="TIME",
        help='When the recording began, as in "2024-03-01 23:05".',
    )
    @functools.wraps(command)
    def run(*args: Any, **options: Any) -> Any:
        reading = Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
        return command(*args, reading=reading, **options)

    return run


def _rate(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        rate_hz = float(text.lower().removesuffix("hz").replace(",", "."))
    except ValueError:
        rate_hz = 0.0
    if not 0 < rate_hz < float("inf"):
        raise InputError(f"--rate {text} is not a sample rate. Give a number of hertz, as in --rate 130.")
    return rate_hz


def _start(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | time | None:
    if text is None:
        return None
    from monitor.formats.dates import DAY_S, clock_seconds, moments, time_of_day

    readings, seconds = moments(text), clock_seconds(text)
    if len(readings) == 1:
        return readings[0]
    if seconds is not None and seconds < DAY_S and re.fullmatch(r"(?i)\s*[\d:]+(\.\d+)? ?([ap]m)?\s*", text):
        return time_of_day(seconds)
    raise InputError(f'--start {text} is not one clear time. Write it as in "2024-03-01 23:05" or 23:05:30.')
