"""Start the real commands, as the live benchmarks do, and watch what they cost."""

import os
import subprocess
import sys
import termios
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

MONITOR = [sys.executable, "-m", "monitor"]
SIMULATOR = [sys.executable, "-c", "from firmware_sim.cli import main; main()"]


@contextmanager
def running(command: list[Any], folder: Path, **options: Any) -> Iterator[psutil.Popen]:
    """Run a command with its store in `folder`, and stop it at the end."""
    env = os.environ | {"APNEA_MONITOR_DATA": str(folder), "TERM": "xterm-256color", "PYTHONUTF8": "1"}
    options = {"stderr": subprocess.DEVNULL, "stdout": subprocess.PIPE, **options}
    with psutil.Popen([str(part) for part in command], cwd=folder, env=env, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


@contextmanager
def on_terminal(
    command: list[Any], folder: Path, size: tuple[int, int] = (24, 80), look_for: bytes = b"q quit"
) -> Iterator[tuple[psutil.Popen, threading.Event]]:
    """Run a command on a pseudo-terminal, and yield it with an event that is set when it draws `look_for`."""
    master, slave = os.openpty()
    termios.tcsetwinsize(slave, size)
    drawn = threading.Event()

    def read() -> None:
        tail = b""
        with suppress(OSError):
            while data := os.read(master, 65536):
                tail = tail[-len(look_for) :] + data
                if look_for in tail:
                    drawn.set()

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        with running(command, folder, stdin=slave, stdout=slave) as process:
            yield process, drawn
    finally:
        os.close(slave)
        reader.join()
        os.close(master)


def warm_the_cache(folder: Path) -> None:
    """Run a short demo, so that numba's kernels are compiled before anything is timed."""
    with running([*MONITOR, "demo", "--speed", "max", "--minutes", 5], folder) as process:
        process.communicate()


def cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def memory_mb(process: psutil.Process) -> float:
    return process.memory_info().rss / 1e6
