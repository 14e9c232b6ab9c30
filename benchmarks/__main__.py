"""Run every benchmark, or the named ones: `python -m benchmarks DATA [NAME ...]`."""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
NAMES = sorted(
    path.stem for path in HERE.glob("*.py") if "\n    main(run" in path.read_text(encoding="utf-8")
)


def run_all() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("recordings", type=Path, help="the folder that holds mitdb, apnea-ecg and the rest")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}. Choose from {', '.join(NAMES)}.")
    system = f"{platform.system()} {platform.machine()}"
    print(f"{system}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Case | Measured | Target | |\n|---|---|---|---|", flush=True)
    # A process each, so that none inherits another's memory or warm caches.
    codes = [
        subprocess.call(
            [sys.executable, "-m", f"benchmarks.{name}", options.recordings.resolve()], cwd=HERE.parent
        )
        for name in options.names or NAMES
    ]
    return int(any(codes))


if __name__ == "__main__":
    sys.exit(run_all())
