"""Choose how live monitoring is shown: the dashboard, plain lines or JSON Lines."""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import click
from rich.console import Console

from monitor.cli.messages import abandon_stdout, print_note, print_warning
from monitor.config import Settings
from monitor.events import DISCLAIMER, Heading, Sink
from monitor.views.link_health import Bell
from monitor.views.log import JsonLines, LineWriter, PlainLog
from monitor.views.terminal.console import dashboard_console
from monitor.views.terminal.screen import Screen

BELL_AFTER_S = 20.0  # Turning over in bed upsets the signal for less than this.


@dataclass(frozen=True)
class Output:
    sinks: list[Sink]
    show: Callable[[], Coroutine[None, None, object]]  # Runs beside the live loop, until the user quits.
    notify: Callable[[str], None]  # Says what is going on. An empty text takes it back.


@contextmanager
def open_output(
    heading: Heading, settings: Settings, plain: bool, as_json: bool, on_broken: Callable[[], object]
) -> Iterator[Output]:
    """`on_broken` is called if whatever reads stdout goes away."""
    if not (plain or as_json) and (console := dashboard_console()):
        opening = _dashboard(console, heading, settings.display.refresh_hz)
    else:
        opening = _lines(heading, as_json, on_broken)
    with opening as output:
        bells = [Bell(_ring, BELL_AFTER_S)] if settings.link.bell else []
        yield replace(output, sinks=[*output.sinks, *bells])


@contextmanager
def _dashboard(console: Console, heading: Heading, refresh_hz: float) -> Iterator[Output]:
    screen = Screen(console, heading)
    try:
        yield Output([screen], partial(screen.show, refresh_hz), screen.notify)
    finally:
        try:
            screen.print_summaries()
        except OSError:
            abandon_stdout()


@contextmanager
def _lines(heading: Heading, as_json: bool, on_broken: Callable[[], object]) -> Iterator[Output]:
    def give_up() -> None:
        abandon_stdout()
        on_broken()

    def notify(words: str) -> None:
        if words:
            print_note(words)

    print_note(DISCLAIMER)
    with LineWriter(sys.stdout, lossless=not heading.live, on_broken=give_up) as writer:
        sink = (JsonLines if as_json else PlainLog)(writer.write, heading)
        yield Output([sink], asyncio.Event().wait, notify)
    if writer.dropped:
        print_warning(f"{writer.dropped:,} lines were not printed, because nothing was reading them.")


def _ring() -> None:
    with suppress(OSError):
        click.echo("\a", nl=False, err=True)
