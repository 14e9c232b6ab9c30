"""The `apnea-monitor` command: find the subcommand, run it, and turn a failure into one line."""

import atexit
import errno
import gc
import sys
from importlib import import_module

import click

from monitor.cli.messages import flush_stdout, prepare_streams, print_error
from monitor.errors import InputError, MonitorError
from monitor.version import __version__

# Each is a module of this package with a `command`, in the order that `--help` lists them.
COMMANDS = (
    "demo",
    "setup",
    "watch",
    "analyze",
    "devices",
    "nights",
    "treatment",
    "cpap",
    "profile",
    "report",
    "export",
    "serve",
    "backup",
    "restore",
    "train",
    "evaluate",
    "fit",
    "cache",
)
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF)


class _Commands(click.Group):
    """A group that imports a subcommand's module only when that subcommand is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"monitor.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="apnea-monitor")
def cli() -> None:
    """Screen for sleep apnea from a wearable ECG, live or from a recording.

    A screening and research tool, not a medical device or an alarm.
    """


def main() -> None:
    """Run the command line, and exit with 0 on success, 2 on bad input or usage, and 1 on any other error."""
    # Python would spend a third of a second taking numba apart, just before the system frees it all.
    atexit.register(gc.freeze)
    prepare_streams()
    try:
        try:
            cli(prog_name="apnea-monitor")
        finally:
            flush_stdout()
    except MonitorError as error:
        print_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno in _WRITE_ERRORS and not error.filename:
            print_error(f"cannot write the output: {error.strerror}. Send it to a place with room.")
        elif not isinstance(error, BrokenPipeError):
            print_error(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
