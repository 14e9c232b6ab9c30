"""Options that several commands share."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from monitor.errors import InputError
from monitor.limits import MAX_NAME_LENGTH

Command = Callable[..., Any]

SPEEDS = (0.01, 100_000)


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
        from monitor.config_file import load_settings

        settings = load_settings(config)
        if data_dir:
            settings = replace(settings, store=replace(settings.store, data_dir=data_dir))
        return command(*args, settings=settings, **options)

    return run


def _subject_name(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    if name is not None and not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(f"a subject's name needs 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


def subject_option(help: str, *, required: bool = False) -> Callable[[Command], Command]:
    return click.option("--subject", metavar="NAME", callback=_subject_name, required=required, help=help)


def _speed(_context: click.Context, _option: click.Parameter, written: str) -> float:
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
    def check(_context: click.Context, _option: click.Parameter, minutes: float | None) -> float:
        if minutes is not None and not 0 < minutes <= most:
            raise InputError(f"--minutes is {minutes:g}. Give a number above 0 and up to {most:,.0f}.")
        return math.inf if minutes is None else minutes

    return click.option(
        "--minutes", type=float, metavar="N", default=default, show_default=True, callback=check, help=help
    )


plain_option = click.option("--plain", is_flag=True, help="Print plain lines, even on a terminal.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
model_option = click.option(
    "--model", "model_file", type=Path, metavar="FILE", help="Judge with this model file."
)
