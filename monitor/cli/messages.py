"""Set up the standard streams, and print notes, warnings and errors, which all go to stderr."""

import atexit
import io
import logging
import os
import sys
from contextlib import suppress
from typing import TextIO

import click

from monitor.views.text import printable


def print_note(message: str) -> None:
    with suppress(OSError):  # A log on a full disk must not end a night's recording.
        # A progress bar replaces `sys.stderr` while it shows, so that notes appear above the bar.
        click.echo(printable(message), sys.stderr)


def print_warning(message: str) -> None:
    print_note(f"warning: {message}")


def print_error(message: str) -> None:
    print_note(f"error: {message}")


class _Printer(logging.Handler):
    """A logging handler that prints each record as a note or a warning."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            print_warning(record.getMessage())
        else:
            print_note(record.getMessage())


_PRINTER = _Printer()


def prepare_streams() -> None:
    """Make the standard streams safe to use, even if one is closed, and start printing what is logged."""
    sys.stdin = sys.stdin or os.fdopen(os.open(os.devnull, os.O_RDONLY))
    # The stand-in for stdout is read-only, so that writing to it fails and lost output is reported.
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name like Zoë must not crash a legacy code page.
    atexit.register(_flush_stderr)
    logger = logging.getLogger("monitor")
    logger.setLevel(logging.INFO)
    logger.addHandler(_PRINTER)


def flush_stdout() -> None:
    """Flush stdout, so that a failed write raises `OSError` now, and not while Python exits."""
    try:
        sys.stdout.flush()
    except OSError:
        abandon(sys.stdout)
        raise


def _flush_stderr() -> None:
    try:
        sys.stderr.flush()
    except OSError:
        abandon(sys.stderr)


def abandon(stream: TextIO) -> None:
    """Point a broken stream at the null device, so that Python does not complain when it flushes at exit."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)
