"""The monitor and the page as services of the user's own: their files, and the commands that run them."""

import getpass
import os
import plistlib
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from monitor.errors import MonitorError

MARK = "Written by apnea-monitor setup, which replaces it when it is run again."
RESTART_S = 10
COMMAND_TIMEOUT_S = 120.0  # Stopping a monitor waits for it to save its night.


@dataclass(frozen=True)
class Service:
    name: str
    description: str
    arguments: tuple[str, ...]


SERVICES = (
    Service("apnea-monitor", "Sleep apnea screening", ("watch", "--plain")),
    Service("apnea-monitor-page", "The page of the sleep apnea screening", ("serve",)),
)


@dataclass(frozen=True)
class Step:
    command: tuple[str, ...]
    if_it_fails: str | None = None  # What to tell the user, if setting up can go on. Empty for nothing.


class Manager(Protocol):
    """The system's keeper of services."""

    def path(self, service: Service) -> Path: ...

    def text(self, service: Service, command: Sequence[str]) -> str: ...

    def start(self) -> list[Step]:
        """Run every service from its new file, now and at each boot."""

    def stop(self, services: Sequence[Service]) -> list[Step]: ...

    def log_hint(self) -> str: ...


class Systemd:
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

    def start(self) -> list[Step]:
        linger = ("loginctl", "enable-linger", getpass.getuser())
        advice = f"It will run only while you are logged in. To start it at boot: sudo {' '.join(linger)}"
        units = [self.path(service).name for service in SERVICES]
        return [
            Step(linger, advice),
            Step(("systemctl", "--user", "daemon-reload")),
            *(Step(("systemctl", "--user", verb, *units)) for verb in ("enable", "restart")),
        ]

    def stop(self, services: Sequence[Service]) -> list[Step]:
        units = (self.path(service).name for service in services)
        advice = "A service may still be running. It stops when the computer is next started."
        return [Step(("systemctl", "--user", "disable", "--now", *units), advice)]

    def log_hint(self) -> str:
        return "journalctl --user-unit apnea-monitor"  # `--user` shows nothing from a journal in memory.


def _unit_word(word: str) -> str:
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w/.:=+-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


class Launchd:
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
            # Errors alone. The verdicts would grow for ever, and outlive a deleted night.
            "StandardErrorPath": str(self._log()),
        }
        return plistlib.dumps(agent).decode()

    def start(self) -> list[Step]:
        loads = (Step(("launchctl", "bootstrap", self._domain(), str(self.path(one)))) for one in SERVICES)
        return [*self.stop(SERVICES), *loads]

    def stop(self, services: Sequence[Service]) -> list[Step]:
        """It fails for one that is not running."""
        return [Step(("launchctl", "bootout", self._domain(), str(self.path(one))), "") for one in services]

    def log_hint(self) -> str:
        return f"tail {self._log()}"

    def _domain(self) -> str:
        return f"gui/{Path.home().stat().st_uid}"

    def _log(self) -> Path:
        return Path.home() / "Library" / "Logs" / "apnea-monitor.log"


def system_manager() -> Manager | None:
    managers: dict[str, Manager] = {"linux": Systemd(), "darwin": Launchd()}
    return managers.get(sys.platform)


def own_command() -> list[str]:
    """This installation, whatever the service's PATH is."""
    script = shutil.which("apnea-monitor", path=Path(sys.executable).parent)
    return [script] if script else [sys.executable, "-P", "-m", "monitor"]


def run_step(step: Step) -> str:
    """Return what the user must be told, if anything. Raises `MonitorError` if setting up cannot go on."""
    try:
        done = subprocess.run(
            step.command, capture_output=True, text=True, errors="replace", timeout=COMMAND_TIMEOUT_S
        )
        cause = done.returncode and (done.stderr.strip().rstrip(".") or f"exit code {done.returncode}")
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = getattr(error, "strerror", "it did not finish")
    if cause and step.if_it_fails is None:
        raise MonitorError(
            f"`{' '.join(step.command)}` failed: {cause}. Run setup again when logged in as yourself, "
            "without sudo. Meanwhile apnea-monitor watch records with the new settings."
        )
    return (cause and step.if_it_fails) or ""
