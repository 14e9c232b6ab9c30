"""`apnea-monitor setup`: find the user's devices, save the settings, start the services and check them."""

import re
import shlex
import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.app.nights.arguments import parse_subject
from monitor.cli.messages import print_note, print_warning
from monitor.cli.options import subject_option
from monitor.config import DEFAULT_SUBJECT, PageSettings, Settings
from monitor.encoding import printable
from monitor.errors import InputError, MonitorError

if TYPE_CHECKING:
    from monitor.app.service.setting_up import Changes
    from monitor.app.service.units import Manager
    from monitor.sources.bluetooth import Kind, Sighting

SCAN_S = 6.0
WAIT_S = 120  # Enough for a slow start, an ECG that begins 30 s late, and 30 s of signal after that.
PAGE_WAIT_S = 15.0
EVERY_ADDRESS = "0.0.0.0"
# A Bluetooth address: a MAC, or the UUID that macOS gives in its place.
_ADDRESS = re.compile(
    r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE
)


@click.command("setup", short_help="Record every night by itself, and serve the page.")
@subject_option("Whose nights these are.")
@click.option("--source", "--strap", metavar="SOURCE", help="The strap, as ble:NAME, or another device.")
@click.option("--oximeter", "--ring", metavar="SOURCE|none", help="The ring, as ble:NAME.")
@click.option(
    "--network/--no-network", default=None, help="Open the page to your network, for a phone.  [default: no]"
)
@click.option("--port", type=click.IntRange(1, 65_535), metavar="N", help="The page's port.  [default: 8765]")
@click.option(
    "--yes", "-y", is_flag=True, help="Ask nothing. This alone does not open the page to the network."
)
@click.option(
    "--wait",
    "wait_s",
    type=click.IntRange(0, 3600),
    metavar="SECONDS",
    help="Wait this long for heartbeats and any SpO2, and fail without them. 0 checks nothing.  "
    f"[default: {WAIT_S}, or 0 with --yes or no terminal]",
)
@click.option("--dry-run", is_flag=True, help="Only show what would be written and run.")
@click.option("--remove", is_flag=True, help="Stop and remove the services. The nights and settings stay.")
@click.option("--config", type=Path, metavar="FILE", help="Keep the settings in this file.")
@click.option("--data-dir", envvar="APNEA_MONITOR_DATA", metavar="DIR", help="Keep nights in this folder.")
def command(
    subject: str | None,
    source: str | None,
    oximeter: str | None,
    network: bool | None,
    port: int | None,
    yes: bool,
    wait_s: int | None,
    dry_run: bool,
    remove: bool,
    config: Path | None,
    data_dir: str | None,
) -> None:
    """Find your strap and any ring, and start the monitor and the page as services.

    Wear them while it runs, as it ends by waiting for your heartbeat. Run it again to change an answer.
    """
    from monitor.app.service.proving import known_monitors
    from monitor.app.service.setting_up import installation, removal
    from monitor.app.service.units import system_manager
    from monitor.config.file import find_file, load_settings, personal_file
    from monitor.store.people import known_name

    manager, path = system_manager(), config or personal_file()
    if remove:
        changes = removal(manager)
        _apply(changes, dry_run)
        if not (changes.removals and dry_run):
            done = "The services are removed" if changes.removals else "No service is installed"
            print_note(f"{done}. The nights and the settings are kept.")
        return

    settings, asking = load_settings(path) if path.exists() else Settings(), _Questions(not yes)
    store = replace(settings.store, data_dir=data_dir or settings.store.data_dir)
    settings = replace(settings, subject=known_name(store, subject or asking.subject(settings)), store=store)
    source = asking.device("strap", source, settings.link.source)
    oximeter = "" if oximeter in ("none", "") else asking.device("ring", oximeter, settings.link.oximeter)
    page = PageSettings(asking.host(network, settings.page.host), port or settings.page.port)
    settings = replace(settings, link=replace(settings.link, source=source, oximeter=oximeter), page=page)
    _check(settings, is_real=not dry_run)
    earlier = set() if dry_run else known_monitors(settings)
    _apply(installation(settings, path, manager), dry_run, secret=path)
    if dry_run:
        return
    if not config and (nearer := find_file()) and nearer != path:
        print_warning(f"commands that are run in this folder read its {nearer}, and not {path}.")
    if wait_s is None:
        wait_s = WAIT_S if sys.stdin.isatty() and not yes else 0
    _conclude(settings, path, manager, earlier, wait_s)


def _conclude(
    settings: Settings, config: Path, manager: "Manager | None", earlier: set[str], wait_s: int
) -> None:
    """Show the page's link, check the monitor for up to `wait_s`, and say what to do at bedtime."""
    from monitor.app.service.setting_up import services_for, trial_run
    from monitor.app.service.units import MONITOR, PAGE
    from monitor.cli.serve import print_links
    from monitor.web.access import access_for

    if manager:
        print_note("Each night's result will be on this page:")
        print_links(
            access_for(settings.page.host, settings.store), settings.page.port, with_token=sys.stdout.isatty()
        )
    is_service = MONITOR in services_for(settings, manager)
    if manager and is_service:
        log, bedtime = manager.log_hint(MONITOR), "It is running. Each night, put the strap on and sleep."
    else:
        log, bedtime = "apnea-monitor watch", "At bedtime, run: apnea-monitor watch"
        lack = "lets no service use Bluetooth" if manager else "has no services that setup knows"
        print_note(f"This system {lack}, so start the monitor each night with: {log}")
    if not wait_s:
        print_note(f"Nothing has been checked. To check, wear the strap and run setup with --wait {WAIT_S}.")
        return
    with nullcontext() if is_service else trial_run(settings, config):
        _await_heartbeat(settings, earlier, wait_s, log)
    if manager:
        _await_page(settings, manager.log_hint(PAGE))
    print_note(bedtime)


def _await_heartbeat(settings: Settings, earlier: set[str], wait_s: int, log: str) -> None:
    """Print what the new monitor reports, and raise `MonitorError` unless that is heartbeats and any SpO2."""
    from monitor.app.service.proving import proofs
    from monitor.views.link_health import without_figures
    from monitor.views.proof import proof_words

    print_note(f"Waiting up to {wait_s} s for your heartbeat. Keep still, near the computer...")
    proof, said = None, set()
    for proof in proofs(settings, earlier, wait_s):
        # Time that was lost just now is most likely the monitor's own restart, and no fault to mend.
        is_passing = proof.strap in ("checking", "patchy", "late")
        if not (proof.is_final or is_passing) and (gist := without_figures(proof_words(proof))) not in said:
            said.add(gist)
            print_note(f"  {proof_words(proof)}")
    if proof is None:
        raise MonitorError(f"the monitor has not reported in {wait_s} s. To see why, run: {log}")
    if not proof.has_beats or proof.lacks_oxygen:
        more = f" To see why, run: {log}" if proof.strap == "stopped" and not proof.is_final else ""
        raise MonitorError(f"the check failed. {proof_words(proof)} Then run setup again.{more}")
    print_note(proof_words(proof))
    for words in filter(None, (proof.heard.status.link.detail, proof.heard.status.warning)):
        print_warning(words)


def _await_page(settings: Settings, log: str) -> None:
    """Raise `MonitorError` unless the page's server is listening, or soon is."""
    from monitor.web.running import running_servers

    port, until_s = settings.page.port, time.monotonic() + PAGE_WAIT_S
    while not any(port in (0, one.port) for one in running_servers(settings.store, of_any_store=False)):
        if time.monotonic() > until_s:
            raise MonitorError(
                f"the page has not started. If port {port} is in use, give another --port. "
                f"To see why, run: {log}"
            )
        time.sleep(0.2)


def _check(settings: Settings, *, is_real: bool) -> None:
    """Raise now any error in the settings that would stop the service.

    If `is_real`, as it is except in a dry run, also compile the signal code so that the first night need not
    wait.
    """
    from monitor.app.models.choosing import choose_model
    from monitor.app.service.watching import device_feed
    from monitor.cli.compiling import announcing_compilation
    from monitor.engine import warm_up
    from monitor.sources import transport_for

    device_feed(settings.link.source, settings, None, 1.0, oximeter=settings.link.oximeter)
    transport_for(settings.link.source, settings)
    model = choose_model(settings, settings.subject)
    if is_real:
        with announcing_compilation(lambda _: print_note("Compiling the signal code. This happens once.")):
            warm_up(model)


def _apply(changes: "Changes", dry_run: bool, secret: Path | None = None) -> None:
    """Carry out the changes, or with `dry_run` only print them.

    The contents of the file `secret` are never printed, as they may hold a password.
    """
    from monitor.app.service.setting_up import carry_out

    if not dry_run:
        for words in carry_out(changes):
            print_warning(words)
        return
    for path, text in changes.files.items():
        shown = (
            ""
            if secret and path == secret.absolute()
            else "".join(f"\n    {line}" for line in text.splitlines())
        )
        click.echo(f"Would write {printable(str(path))}{shown}")
    for step in changes.steps:
        click.echo(f"Would run {shlex.join(step.command)}")
    for path in changes.removals:
        click.echo(f"Would delete {printable(str(path))}")


@dataclass
class _Questions:
    """The questions that `setup` asks.

    Each takes its default answer if `is_asking` is false, or once a script's input has run out.
    """

    is_asking: bool

    def subject(self, settings: Settings) -> str:
        return parse_subject(
            self._ask("Whose nights are these?", settings.subject or DEFAULT_SUBJECT).strip()
        )

    def host(self, network: bool | None, before: str) -> str:
        """Return the address for the page to listen on, asking whether to open it if `network` is None."""
        is_open = before != PageSettings.host
        if network is None:
            network = self._confirm(
                "Open the page to your network, so that a phone can show it? It needs a secret link, but is "
                "not encrypted, so do this only on a network that you trust.",
                is_open,
            )
        if not network:
            return PageSettings.host
        return before if is_open else EVERY_ADDRESS

    def device(self, kind: "Kind", given: str | None, before: str) -> str:
        """Return the exact address of the strap or ring that was `given`, or that the user chooses.

        `before` is the address in the settings, which the user may keep. An empty result means no ring.
        """
        from monitor.sources import is_live_address, public_address
        from monitor.sources.address import link_kind
        from monitor.sources.bluetooth import RING_S

        if given and public_address(given) != given:
            raise InputError(
                "the settings keep a login apart. Give it as mqtt.username and mqtt.password there."
            )
        if given and not is_live_address(given):
            raise InputError(
                f"{given} is not a device. Give it as ble:NAME, as apnea-monitor devices lists it."
            )
        wanted = (given or "").partition(":")[2].removeprefix("//").strip().lower()
        if given and (link_kind(given) != "bluetooth" or _ADDRESS.fullmatch(wanted)):
            return given
        if not given and before and self._confirm(f"Keep {public_address(before)} as the {kind}?", True):
            return before
        in_range = self._in_range(is_needed=kind == "strap" or bool(given))
        named = [one for one in in_range if wanted in one.name.lower()]
        found = [one for one in named if one.kind == kind and not one.is_ring_s]
        if wanted and not found:  # A model whose name is not known may not advertise what it is.
            found = [one for one in named if one.kind is None]
        if kind == "ring" and not found and any(one.is_ring_s for one in named):
            if given:
                raise InputError(f"{RING_S}. Run setup with --oximeter none.")
            print_note(f"No ring is used, as {RING_S}.")
            return ""
        if chosen := self._choose(kind, found, is_named=bool(wanted)):
            print_note(f"The {kind} is {chosen.name} ({chosen.device.address}).")
            return f"ble:{chosen.device.address}"
        if kind == "ring" and not given:
            print_note("No ring is used. To add one, wear it and run setup again.")
            return ""
        raise InputError(
            f"no {kind} of yours is in range. {'Wet it, put' if kind == 'strap' else 'Put'} it on, close "
            "other apps that use it, and run setup again."
        )

    def _in_range(self, *, is_needed: bool) -> "list[Sighting]":
        """Return the Bluetooth devices in range. A failed scan raises `InputError` only if `is_needed`."""
        sightings, problem = self._scan
        if problem and is_needed:
            raise InputError(problem)
        return sightings

    @cached_property
    def _scan(self) -> "tuple[list[Sighting], str]":
        """The Bluetooth devices in range, and why the scan failed if it did. It runs only once."""
        import asyncio

        from monitor.sources.bluetooth import scan
        from monitor.sources.reconnect import LinkLost

        print_note("Looking for straps and rings...")
        try:
            return asyncio.run(scan(SCAN_S)), ""
        except (InputError, LinkLost) as error:
            return [], str(error)

    def _choose(self, kind: "Kind", found: "list[Sighting]", *, is_named: bool) -> "Sighting | None":
        """Ask which of the `found` devices is the user's, and return it, or None if none is.

        A single device is taken without asking if the user gave its name, as `is_named` says.
        """
        names = [printable(f"{one.name} ({one.device.address})") for one in found]
        if not found:
            return None
        if len(found) == 1:
            is_theirs = is_named or self._confirm(f"Is {names[0]} your {kind}?", True)
            return found[0] if is_theirs else None
        listed = "".join(f"  {number}  {name}\n" for number, name in enumerate([f"no {kind}", *names]))
        choices = click.Choice([str(number) for number in range(len(found) + 1)])
        answer = self._ask(f"{listed}Which {kind} is yours?", "", choices)
        if not answer:
            flag = "--source" if kind == "strap" else "--oximeter"
            raise InputError(
                f"several {kind}s are in range: {', '.join(names)}. Choose with {flag} ble:NAME."
            )
        return None if answer == "0" else found[int(answer) - 1]

    def _confirm(self, question: str, default: bool) -> bool:
        answers = click.Choice(["y", "n", "yes", "no"], case_sensitive=False)
        return self._ask(f"{question} (y/n)", "y" if default else "n", answers).startswith("y")

    def _ask(self, question: str, default: str, kind: "click.Choice[str] | None" = None) -> str:
        """Prompt for an answer, or return `default` when not asking or when piped input has run out."""
        if not self.is_asking:
            return default
        try:
            return str(click.prompt(question, default or None, type=kind, err=True, show_choices=False))
        except click.Abort:
            if sys.stdin.isatty():  # The user pressed Ctrl-C or Ctrl-D.
                raise
        print_note("")
        self.is_asking = False
        return default
