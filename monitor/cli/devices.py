"""`apnea-monitor devices`: list the serial ports and the Bluetooth devices in range."""

import json
from typing import Any

import click

from monitor.cli.messages import print_note, print_warning
from monitor.cli.options import json_option
from monitor.errors import InputError
from monitor.views.text import printable


@click.command("devices")
@click.option(
    "--scan",
    "scan_s",
    type=click.FloatRange(0, 120),
    default=5,
    show_default=True,
    metavar="SECONDS",
    help="How long to look for Bluetooth straps and rings. 0 lists serial ports alone.",
)
@json_option
def command(scan_s: float, as_json: bool) -> None:
    """List serial ports, Bluetooth straps and ring oximeters, as addresses for `watch`."""
    ports = _serial_ports()
    straps, rings, problem = _bluetooth(scan_s) if scan_s > 0 else ([], [], "Not scanned.")
    if as_json:
        found = {"serial": ports, "bluetooth": straps, "oximeters": rings, "bluetooth_problem": problem}
        click.echo(json.dumps(found))
        return
    _print_section("Serial ports", ports, "None found. Plug the board in with a cable that carries data.")
    _print_section(
        "Bluetooth straps", straps, problem or "None found. A strap wakes when it is wet and worn."
    )
    if rings:
        _print_section("Ring oximeters, for --oximeter", rings, "")


def _serial_ports() -> list[dict[str, Any]]:
    from serial.tools.list_ports import comports

    return [
        {"address": port.device, "description": "" if port.description == "n/a" else port.description}
        for port in sorted(comports())
    ]


def _bluetooth(scan_s: float) -> tuple[list[dict[str, Any]], list[dict[str, Any]], str | None]:
    """Scan for `scan_s` seconds. Returns the straps, the rings, and why the scan failed if it did."""
    import asyncio

    from monitor.sources.bluetooth import RING_S, scan
    from monitor.sources.reconnect import LinkLost

    print_note(f"Looking for straps and rings for {scan_s:g} s...")
    try:
        sightings = asyncio.run(scan(scan_s))
    except (InputError, LinkLost) as error:
        return [], [], str(error)
    if any(seen.is_ring_s for seen in sightings):
        print_warning(f"{RING_S}.")
    straps, rings = (
        [
            {"address": f"ble:{seen.device.address}", "description": seen.name, "signal_dbm": seen.signal_dbm}
            for seen in sightings
            if seen.kind == kind
        ]
        for kind in ("strap", "ring")
    )
    return straps, rings, None


def _print_section(title: str, devices: list[dict[str, Any]], if_none: str) -> None:
    click.echo(title)
    width = max((len(device["address"]) for device in devices), default=0)
    for line in [f"{device['address']:{width}}  {device['description']}" for device in devices] or [if_none]:
        click.echo(f"  {printable(line).rstrip()}")
