"""The `firmware-sim` command."""

import contextlib
import dataclasses
import math
import re
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from firmware_sim.faults import Faults, Spell
from monitor.errors import InputError, MonitorError
from monitor.sources.address import check_login
from monitor.views.text import printable

if TYPE_CHECKING:
    from firmware_sim.links import Link
    from firmware_sim.sensor import Wearer
    from firmware_sim.wearable import Wearable

WIRE_FORMATS = ("packets", "json", "numbers", "millis", "labelled", "rr-packets", "rr-json")
SLEEPER_RATE_HZ = 250.0
SLEEPER_ADC_BITS = 12
SLEEPER_MIN = 8 * 60
MAX_MIN = 7 * 24 * 60

_TIME = r"(\d+(?:\.\d+)?)(s|m|min|h|)"
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}


class _Number(click.FloatRange):
    """A ranged number option that also accepts `max` for the top of its range, and a trailing `%`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = self.max if value == "max" else str(value).removesuffix("%")
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("give a number.", param, ctx)
        return number


def _spells(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> tuple[Spell, ...]:
    """Parse the values of an AT:FOR option, such as `90m:30s`, into spells in seconds."""
    spells = []
    for text in texts:
        if not (match := re.fullmatch(f"{_TIME}:{_TIME}", text)):
            raise click.BadParameter("write it as AT:FOR, such as 90m:30s.")
        spells.append(Spell(float(match[1]) * _SECONDS_IN[match[2]], float(match[3]) * _SECONDS_IN[match[4]]))
    return tuple(spells)


def _share_option(name: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare an option that is given in per cent and passed on as a share from 0 to 1."""
    return click.option(
        name,
        type=_Number(0, 100),
        default=0,
        metavar="%",
        callback=lambda _c, _o, share: share / 100,
        help=help,
    )


def _spell_option(name: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a repeatable option that takes a start and a length, as AT:FOR."""
    return click.option(name, multiple=True, metavar="AT:FOR", callback=_spells, help=help)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("target")
@click.argument("recording", required=False)
@click.option(
    "--format", "wire_format", type=click.Choice(WIRE_FORMATS), default="packets", show_default=True
)
@click.option(
    "--speed", type=_Number(0.01, math.inf), default=1, metavar="N|max", help="Play N times faster."
)
@click.option("--minutes", type=_Number(0.01, MAX_MIN), metavar="N", help="Stop after N.  [sleeper: 480]")
@click.option("--devices", type=click.IntRange(1, 10_000), default=1, metavar="N", help="Play N devices.")
@click.option(
    "--stagger", type=_Number(0, 3600), default=0, metavar="S", help="Start the devices over S seconds."
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="Picks the sleeper and the faults."
)
@click.option(
    "--rate", type=_Number(50, 2048), metavar="HZ", help="The device's sample rate.  [sleeper: 250]"
)
@click.option("--file-rate", type=float, metavar="HZ", help="The rate of a recording that does not state it.")
@click.option("--channel", metavar="NAME", help="The recording's ECG channel.")
@click.option("--adc-bits", type=click.IntRange(4, 24), metavar="N", help="ADC resolution.  [sleeper: 12]")
@click.option(
    "--packet-ms", type=_Number(1, 10_000), default=250, metavar="MS", help="Send this often.  [250]"
)
@click.option(
    "--drift", type=_Number(-30, 30), default=0, metavar="%", help="How fast the device's clock is."
)
@click.option("--spo2", is_flag=True, help="Also send the simulated sleeper's SpO2.")
@click.option("--acceleration", is_flag=True, help="Also send their chest's acceleration, for body position.")
@_share_option("--loss", "Lose this share of the messages.")
@_share_option("--repeat", "Send this share twice.")
@_share_option("--reorder", "Send this share late.")
@_share_option("--corrupt", "Flip a bit in this share.")
@_spell_option("--lead-off", "An electrode comes off, as in 90m:30s.")
@_spell_option("--motion", "The sleeper moves.")
@_spell_option("--restart", "The device restarts, which takes FOR.")
@_spell_option("--disconnect", "The link goes down.")
@click.option(
    "--mishaps", type=_Number(0, 600), default=0, metavar="N", help="N an hour of those four, at random."
)
@click.option("--ca-file", metavar="FILE", help="Trust this certificate authority for mqtts://.")
def command(target: str, recording: str | None, **options: Any) -> None:
    """Play a wearable ECG device, and print the address to give to `apnea-monitor watch`.

    It sends RECORDING, or with none a simulated sleeper. With - it passes on the lines of its input.

    \b
    TARGET is one of
      pty, pty:PATH                  a pseudo-terminal, which stands in for a serial port
      tcp, tcp://host:port           a TCP server
      mqtt[s]://host[:port]/topic    a broker
    """
    from firmware_sim.links import relay, transmit

    speed, devices, flags = options["speed"], options["devices"], ""
    can_send_sides = recording is None and options["wire_format"].endswith(("packets", "json"))
    if (options["spo2"] or options["acceleration"]) and not can_send_sides:
        raise InputError(
            "--spo2 and --acceleration need the simulated sleeper, and packets or JSON. "
            "Give no recording, and no text --format."
        )
    if recording != "-":
        wearable, wearer = _wearable_and_wearer(recording, options)
        if speed != 1:
            flags = f" --speed {speed:g}".replace("inf", "max")
            if wearable.wire_format in ("numbers", "labelled"):
                flags += f" --rate {wearable.rate_hz:g}"
    with contextlib.closing(_open_link(target, devices, options["ca_file"])) as link:
        click.echo("\n".join(link.addresses))
        _note(f"Follow it with: apnea-monitor watch {link.addresses[0]}{flags}")
        with contextlib.suppress(KeyboardInterrupt):
            if recording == "-":
                count = relay(link, sys.stdin.buffer, devices)
            else:
                spread_s = max(options["stagger"], wearable.frame_s)
                count = transmit(link, wearable.play(wearer, devices), speed, spread_s)
            _note(f"Sent {count:,} messages.")


def _wearable_and_wearer(source: str | None, options: dict[str, Any]) -> tuple["Wearable", "Wearer"]:
    """Build the simulated device from the options, and the sleeper or recording that it senses."""
    from firmware_sim.sensor import Wearer
    from firmware_sim.wearable import Wearable
    from monitor.formats import open_recording

    recording = None
    if source is not None:
        recording = open_recording(source, rate_hz=options["file_rate"], channel=options["channel"])
    recorded_hz = recording.sample_rate_hz if recording else None
    wearable = Wearable(
        options["wire_format"],
        options["rate"] or recorded_hz or SLEEPER_RATE_HZ,
        options["drift"] / 100,
        options["adc_bits"] or (None if recorded_hz else SLEEPER_ADC_BITS),
        options["packet_ms"] / 1000,
        Faults(**{fault.name: options[fault.name] for fault in dataclasses.fields(Faults)}),
        options["mishaps"],
        options["spo2"],
        options["acceleration"],
    )
    minutes = options["minutes"] or (MAX_MIN if recording else SLEEPER_MIN)
    return wearable, Wearer(60 * minutes, options["seed"], recording)


def _open_link(target: str, devices: int, ca_file: str | None) -> "Link":
    """Open the pseudo-terminal, TCP or MQTT link that `target` names."""
    kind, _, path = target.partition(":")
    kind = kind.lower()
    if kind == "pty":
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Use tcp instead.")
        from firmware_sim.pty_link import PtyLink

        return PtyLink(path, devices)
    if kind in ("mqtt", "mqtts"):
        from firmware_sim.mqtt_link import MqttLink

        return MqttLink(target, devices, ca_file)
    check_login(target)
    try:
        url = urlsplit(target)
        port = url.port
    except ValueError:
        raise InputError("the target's host or port is not valid. Write it as host:port.") from None
    if target.lower() == "tcp" or (url.scheme in ("tcp", "socket") and url.netloc):
        from firmware_sim.tcp_link import TcpLink

        return TcpLink(url.hostname or "127.0.0.1", port or 0, devices)
    raise InputError("the first argument is where to send: pty, tcp, tcp://host:port or mqtt://host/topic.")


def _note(text: str) -> None:
    click.echo(printable(text), err=True)


def main() -> None:
    """Run `firmware-sim`, and exit with 0 on success, 2 on bad input or usage, and 1 on anything else."""
    for name in ("SIGTERM", "SIGHUP"):  # End as on Ctrl-C, so that the links are closed and removed.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        command(prog_name="firmware-sim")
    except (MonitorError, OSError) as error:
        _note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
