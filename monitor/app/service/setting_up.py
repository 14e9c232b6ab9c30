"""Plan the files that `setup` writes and the commands that it runs, so they can be shown or carried out."""

import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from monitor.app.service.units import (
    MARK,
    MONITOR,
    PAGE,
    SERVICES,
    Manager,
    Service,
    Step,
    own_command,
    run_step,
)
from monitor.config import Settings
from monitor.config.file import text_with
from monitor.formats.files import staged
from monitor.sources.address import link_kind
from monitor.store.database import store_path


@dataclass(frozen=True)
class Changes:
    """A plan of files to write, commands to run and files to remove, which is carried out in that order."""

    files: dict[Path, str] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    removals: list[Path] = field(default_factory=list)


def services_for(settings: Settings, manager: Manager | None) -> tuple[Service, ...]:
    """Return the services that can work on this system with these devices."""
    if manager is None:
        return ()
    needs_bluetooth = "bluetooth" in map(link_kind, (settings.link.source, settings.link.oximeter))
    return SERVICES if manager.allows_bluetooth or not needs_bluetooth else (PAGE,)


def installation(settings: Settings, config: Path, manager: Manager | None) -> Changes:
    """Plan to save the user's choices in the file `config`, and to install and start the services.

    The services are pinned to that file and to the store's present folder. With no `manager`, the plan only
    saves the choices.
    """
    config, folder = config.absolute(), store_path(settings.store).parent
    choices: dict[str, object] = {
        "subject": settings.subject,
        "link.source": settings.link.source,
        "link.oximeter": settings.link.oximeter,
        "page.host": settings.page.host,
        "page.port": settings.page.port,
    }
    choices |= {"store.data_dir": str(folder)} if settings.store.data_dir else {}
    files = {config: text_with(config, choices)}
    if manager is None:
        return Changes(files)
    wanted = services_for(settings, manager)
    for service in SERVICES:
        path = manager.path(service)
        if path.is_file() and MARK not in (own := path.read_text(errors="replace")):
            files[path.with_name(f"{path.name}.before-setup")] = own
        if service in wanted:
            files[path] = manager.text(service, _command(service, settings, config))
    unwanted = removal(manager, [service for service in SERVICES if service not in wanted])
    return Changes(files, [*unwanted.steps, *manager.start(wanted)], unwanted.removals)


def _command(service: Service, settings: Settings, config: Path) -> list[str]:
    folder = store_path(settings.store).parent
    return [*own_command(), *service.arguments, "--config", str(config.absolute()), "--data-dir", str(folder)]


@contextmanager
def trial_run(settings: Settings, config: Path) -> Iterator[None]:
    """Run the monitor during the `with` block, as the user will at bedtime where it cannot be a service."""
    command, nowhere = _command(MONITOR, settings, config), subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as monitor:
        try:
            yield
        finally:
            monitor.terminate()


def removal(manager: Manager | None, services: Sequence[Service] = SERVICES) -> Changes:
    """Plan to stop and remove those of the services that are installed. The nights and the settings stay."""
    services = [service for service in services if manager and manager.path(service).exists()]
    if not (manager and services):
        return Changes()
    return Changes(steps=manager.stop(services), removals=[manager.path(service) for service in services])


def carry_out(changes: Changes) -> Iterator[str]:
    """Carry out a plan, yielding a warning for the user for each step that failed but was not essential."""
    for path, text in changes.files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged(path) as draft:
            draft.write_text(text, encoding="utf-8")
    yield from filter(None, map(run_step, changes.steps))
    for path in changes.removals:
        path.unlink(missing_ok=True)
