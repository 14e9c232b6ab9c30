"""What every benchmark shares: its result rows and its command line."""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    case: str
    measured: str
    target: str
    met: bool

    def __str__(self) -> str:
        return f"| {self.case} | {self.measured} | {self.target} | {'met' if self.met else 'MISSED'} |"


def main(run: Callable[..., Iterable[Result]], parser: argparse.ArgumentParser | None = None) -> None:
    """Print a benchmark's results as table rows, and exit with 1 if a target was missed.

    The options of a `parser` are passed to `run` by name.
    """
    parser = parser or argparse.ArgumentParser()
    parser.add_argument("recordings", type=Path, help="the folder that holds mitdb, apnea-ecg and the rest")
    all_met, options = True, vars(parser.parse_args())
    for result in run(options.pop("recordings").resolve(), **options):
        print(result, flush=True)
        all_met &= result.met
    sys.exit(0 if all_met else 1)
