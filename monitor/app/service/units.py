"""Describe the monitor and the page as per-user services of systemd or launchd, and start or stop them."""

import getpass
import os
import plistlib
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from monitor.errors import MonitorError

MARK = "Written by apnea-monitor setup, which replaces it when it is run again."
RESTART_S = 10
COMMAND_TIMEOUT_S = 120.0  # Stopping a monitor waits for it to save its night.
UNLOAD_S = 30.0  # launchd gives a job 20 s to end, and until it has, refuses to load it again.
RETRY_S = 0.5


@dataclass(frozen=True)
class Service:
    """An `apnea-monitor` command that runs in the background."""

    name: str
    description: str
    arguments: tuple[str, ...]


MONITOR = Service("apnea-monitor", "Sleep apnea screening", ("watch", "--plain"))
PAGE = Service("apnea-monitor-page", "The page of the sleep apnea screening", ("serve",))
SERVICES = (MONITOR, PAGE)


@dataclass(frozen=True)
class Step:
    """A system command that setting up or removing the services runs."""

    command: tuple[str, ...]
    # The warning to give if the command fails. An empty one ignores the failure, and None makes it an error.
    if_it_fails: str | None = None
    patience_s: float = 0.0  # For this long, a command that fails is tried again.


class Manager(Protocol):
    """The operating system's service manager."""

    allows_bluetooth: bool  # Whether its services may use Bluetooth.

    def path(self, service: Service) -> Path:
        """Return where the file that defines `service` belongs."""

    def text(self, service: Service, command: Sequence[str]) -> str:
        """Return the contents of the file that defines `service` as running `command`."""

    def start(self, services: Sequence[Service]) -> list[Step]:
        """Return the steps that run these services from their new files, now and at each boot."""

    def stop(self, services: Sequence[Service]) -> list[Step]:
        """Return the steps that stop these services."""

    def log_hint(self, service: Service) -> str:
        """Return a shell command that shows the log of `service`."""


class Systemd:
    """The service manager of Linux, used through user units."""

    allows_bluetooth = True

    def path(self, service: Service) -> Path:
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        return settings / "systemd" / "user" / f"{service.name}.service"

    def text(self, service: Service, command: Sequence[str]) -> str:
        program, *arguments = map(_unit_word, command)
        return f"""# {MARK}
[Unit]
Description={service.description}
# Never give up: Bluetooth may start, or a device be plugged in, at any time.
StartLimitIntervalSec=0

[Service]
ExecStart={program} {" ".join(arguments).replace("$", "$$")}
Restart=always
RestartSec={RESTART_S}
NoNewPrivileges=yes

[Install]
WantedBy=default.target
"""

    def start(self, services: Sequence[Service]) -> list[Step]:
        linger = ("loginctl", "enable-linger", getpass.getuser())
        advice = f"It will run only while you are logged in. To start it at boot: sudo {' '.join(linger)}"
        units = [self.path(service).name for service in services]
        return [
            Step(linger, advice),
            Step(("systemctl", "--user", "daemon-reload")),
            *(Step(("systemctl", "--user", verb, *units)) for verb in ("enable", "restart")),
        ]

    def stop(self, services: Sequence[Service]) -> list[Step]:
        units = (self.path(service).name for service in services)
        advice = "A service may still be running. It stops when the computer is next started."
        return [Step(("systemctl", "--user", "disable", "--now", *units), advice)]

    def log_hint(self, service: Service) -> str:
        return f"journalctl --user-unit {service.name}"  # `--user` shows nothing from a journal in memory.


def _unit_word(word: str) -> str:
    """Quote and escape one word of a command for a systemd unit's `ExecStart` line."""
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w/.:=+-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


class Launchd:
    """The service manager of macOS, used through launch agents."""

    allows_bluetooth = False  # macOS denies it to an agent without asking, and has no switch for that.

    def path(self, service: Service) -> Path:
        return Path.home() / "Library" / "LaunchAgents" / f"local.{service.name}.plist"

    def text(self, service: Service, command: Sequence[str]) -> str:
        agent = {
            "Comment": MARK,
            "Label": self.path(service).stem,
            "ProgramArguments": list(command),
            "RunAtLoad": True,
            "KeepAlive": True,
            "ThrottleInterval": RESTART_S,
            "ProcessType": "Interactive",  # Or else macOS delays its timers.
            # Log only errors. A log of verdicts would grow for ever, and outlive a deleted night.
            "StandardErrorPath": str(self._log()),
        }
        return plistlib.dumps(agent).decode()

    def start(self, services: Sequence[Service]) -> list[Step]:
        """Return the steps that reload these agents one by one, so that a failure stops only one."""
        steps = []
        for service in services:
            load = "launchctl", "bootstrap", self._domain(), str(self.path(service))
            steps += [*self.stop([service]), Step(load, patience_s=UNLOAD_S)]
        return steps

    def stop(self, services: Sequence[Service]) -> list[Step]:
        """Return the steps that unload these agents. A failure is ignored, as one may not be running."""
        return [Step(("launchctl", "bootout", self._domain(), str(self.path(one))), "") for one in services]

    def log_hint(self, service: Service) -> str:
        return f"tail {self._log()}"

    def _domain(self) -> str:
        return f"gui/{Path.home().stat().st_uid}"

    def _log(self) -> Path:
        return Path.home() / "Library" / "Logs" / "apnea-monitor.log"


def system_manager() -> Manager | None:
    """Return this system's service manager, or None where none is supported, as on Windows."""
    managers: dict[str, Manager] = {"linux": Systemd(), "darwin": Launchd()}
    return managers.get(sys.platform)


def own_command() -> list[str]:
    """Return the command that runs this installation of apnea-monitor, whatever a service's PATH is."""
    script = shutil.which("apnea-monitor", path=Path(sys.executable).parent)
    return [script] if script else [sys.executable, "-P", "-m", "monitor"]


def run_step(step: Step) -> str:
    """Run a step's command, and return the step's warning if it failed, or else an empty string.

    If a step with no `if_it_fails` fails, setting up cannot go on, and `MonitorError` is raised.
    """
    until_s = time.monotonic() + step.patience_s
    while (cause := _failure_of(step.command)) and time.monotonic() < until_s:
        time.sleep(RETRY_S)
    if not cause:
        return ""
    if step.if_it_fails is None:
        raise MonitorError(
            f"`{' '.join(step.command)}` failed: {cause}. Run setup again when logged in as yourself, "
            "without sudo. Meanwhile apnea-monitor watch records with the new settings."
        )
    return step.if_it_fails


def _failure_of(command: Sequence[str]) -> str:
    """Run a command, and return why it failed, or else an empty string."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=COMMAND_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return getattr(error, "strerror", "it did not finish")
    return (done.stderr.strip().rstrip(".") or f"exit code {done.returncode}") if done.returncode else ""
