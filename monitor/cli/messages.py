"""Progress, warnings and errors, which all go to stderr."""

import logging
import os
import sys

import click

from monitor.views.text import printable


def print_note(message: str) -> None:
    click.echo(printable(message), err=True)


def print_warning(message: str) -> None:
    print_note(f"warning: {message}")


def print_error(message: str) -> None:
    print_note(f"error: {message}")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (print_warning if record.levelno >= logging.WARNING else print_note)(record.getMessage())


_PRINTER = _Printer()


def print_what_is_logged() -> None:
    """Show the notes and warnings of `monitor.app`."""
    logger = logging.getLogger("monitor")
    logger.setLevel(logging.INFO)
    logger.addHandler(_PRINTER)


def abandon_stdout() -> None:
    """Stop Python from complaining at exit that it cannot flush to a closed pipe or terminal."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())
    os.close(nowhere)
