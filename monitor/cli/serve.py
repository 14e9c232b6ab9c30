"""`apnea-monitor serve`: run the web page."""

import signal
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from monitor.cli.messages import print_note, print_warning
from monitor.cli.options import with_settings
from monitor.config import Settings
from monitor.encoding import printable
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.web.access import Access


@click.command("serve", short_help="Show your nights, and what is being recorded, in a browser.")
@click.option(
    "--host",
    metavar="H",
    help="The address to listen on. 0.0.0.0 opens the page to your network, behind a token.  "
    "[default: page.host, 127.0.0.1]",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65_535),
    metavar="N",
    help="0 picks a free one.  [default: page.port, 8765]",
)
@click.option("--show-link", is_flag=True, help="Only print the running server's link and QR code.")
@with_settings
def command(host: str | None, port: int | None, show_link: bool, settings: Settings) -> None:
    """Serve a page with your result, last night, the stored nights, and what is being recorded now.

    It runs beside `watch`, until you stop it, and checks and backs up the store once a day. It is no alarm.
    """
    import asyncio

    from monitor.store import open_store
    from monitor.store.database import DamagedError
    from monitor.web.access import access_for
    from monitor.web.backups import keep_up_daily
    from monitor.web.running import noted
    from monitor.web.server import serving

    if show_link and _print_running(host, port, settings):
        return
    host = settings.page.host if host is None else host
    port = settings.page.port if port is None else port
    if not host.strip():
        raise InputError("--host is empty. Give 127.0.0.1 for this computer, or 0.0.0.0 for your network.")
    access = access_for(host.strip("[]"), settings.store)
    if show_link:
        print_links(access, port, with_token=True)
        print_warning("no running server was found at this link. To start one: apnea-monitor serve")
        return
    with suppress(DamagedError), open_store(settings.store, create=False):
        pass  # A store that cannot be used is refused now, and not on every page. A damaged one is salvaged.

    async def run() -> None:
        stop = asyncio.Event()
        with suppress(NotImplementedError):  # Windows' event loop has no signal handlers.
            # SIGINT too, which a process that a script starts in the background would otherwise ignore.
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serving(settings, access, port) as listening_on:
            with noted(settings.store, access, listening_on):
                # Output that is not a terminal may be a log, which must not hold the token.
                print_links(access, listening_on, with_token=sys.stdout.isatty())
                upkeep = asyncio.create_task(keep_up_daily(settings.store))
                await stop.wait()
                upkeep.cancel()

    with suppress(KeyboardInterrupt):
        asyncio.run(run())


def _print_running(host: str | None, port: int | None, settings: Settings) -> bool:
    """Print the links of the running servers that fit the flags given, and tell whether there were any."""
    from monitor.web.running import is_of_store, running_servers

    source_of = click.get_current_context().get_parameter_source
    names_store = ParameterSource.COMMANDLINE in (source_of("data_dir"), source_of("config"))
    servers = [
        server
        for server in running_servers(settings.store, of_any_store=not names_store)
        if (host is None or host.strip("[]") == server.host) and port in (None, 0, server.port)
    ]
    for server in servers:
        print_links(server.access(), server.port, with_token=True)
        if not is_of_store(server, settings.store):
            print_note(f"That server shows the nights in {printable(server.data_dir)}.")
    return bool(servers)


def print_links(access: "Access", port: int, *, with_token: bool) -> None:
    """Print the page's addresses. If it has a token, `with_token` adds that to them, and a QR code."""
    ending = f"?token={access.token}" if access.token and with_token else ""
    links = [address + ending for address in access.addresses(port)]
    if ending:
        import segno

        segno.make_qr(links[0]).terminal(compact=sys.stdout.encoding.lower().startswith("utf"), border=2)
    click.echo("\n".join(links))
    if ending:
        print_note(
            "Anyone with this link can see and change the nights. Plain HTTP is for a network that you trust."
        )
    elif access.token:
        print_note(
            "The page needs a token, which is kept out of logs. To see it: apnea-monitor serve --show-link"
        )
