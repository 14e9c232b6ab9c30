"""`apnea-monitor watch`: monitor a device, or replay a recording as if it were one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from monitor.cli.messages import print_note
from monitor.cli.options import (
    Reading,
    confirm_oximeter_option,
    confirmed_by,
    json_option,
    minutes_option,
    model_option,
    plain_option,
    reading_options,
    speed_option,
    subject_option,
    with_settings,
)
from monitor.config import Settings
from monitor.errors import InputError
from monitor.limits import MAX_WORKERS

LONGEST_MIN = 10 * 365 * 24 * 60


@click.command("watch", short_help="Monitor a device live, or replay a recording.")
@click.argument("source", required=False)
@reading_options
@speed_option("1", "Replay this many times faster. For a device, say that it is sped up this much.")
@minutes_option(None, LONGEST_MIN, "Stop after this many minutes of signal.")
@subject_option("Whose night this is. Their own model is used if they have one.")
@model_option
@click.option("--save/--no-save", default=None, help="Store the night.  [default: devices yes, replays no]")
@click.option(
    "--oximeter",
    metavar="SOURCE",
    multiple=True,
    help="Take blood oxygen (SpO2) from an O2Ring, as ble, or for a replay from one or more files.",
)
@confirm_oximeter_option
@click.option(
    "--baud", type=click.IntRange(300, 12_000_000), metavar="N", help="The serial port's baud rate."
)
@click.option("--ca-file", metavar="FILE", help="Trust this certificate authority for mqtts://.")
@click.option("--publish", metavar="ADDRESS", help="Send status and verdicts to mqtt[s]://host/prefix.")
@click.option(
    "--home-assistant", is_flag=True, default=None, help="With --publish, announce to Home Assistant."
)
@click.option("--bell", is_flag=True, default=None, help="Ring on long silence or lead-off. Not an alarm.")
@click.option(
    "--capture",
    "capture_file",
    type=Path,
    metavar="FILE",
    help="Also write the link's raw bytes to a new file.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    metavar="N",
    help="Share a wildcard topic's devices among N processes.",
)
@plain_option
@json_option
@with_settings
def command(
    source: str | None,
    reading: Reading,
    speed: float,
    minutes: float,
    subject: str | None,
    model_file: Path | None,
    save: bool | None,
    oximeter: tuple[str, ...],
    confirm_oximeter: bool,
    capture_file: Path | None,
    workers: int | None,
    plain: bool,
    as_json: bool,
    settings: Settings,
    **flags: Any,
) -> None:
    """Monitor SOURCE and show verdicts as they come. Press q or Ctrl-C to stop.

    \b
    SOURCE is one of
      /dev/ttyUSB0, COM3, socket://host:port   a serial board
      mqtt[s]://host[:port]/topic              an MQTT device, or many with + or #
      ble, ble:NAME                            a Bluetooth chest strap
      night.edf, mitdb/100, export.csv         a recording
      physionet:apnea-ecg/a01                  a PhysioNet record, downloaded once
      a file from --capture                    played through the same decoders

    With no SOURCE, it takes the strap and the ring that `setup` found.
    """
    from monitor.app.models.choosing import choose_model
    from monitor.app.service.watching import device_feed, playback_feed, replay_feed
    from monitor.cli.monitoring import monitor_feed
    from monitor.sources import has_many_devices, is_live_address, public_address
    from monitor.sources.capture import HEALTH_DATA, Capture, is_capture
    from monitor.timebase.clock import SYSTEM_CLOCK

    settings = _with_flags(replace(settings, subject=subject or settings.subject), flags)
    if settings.mqtt.home_assistant and not settings.mqtt.publish:
        raise InputError("Home Assistant needs a broker. Add --publish mqtt://HOST/apnea-monitor.")
    if source is None:
        source, oximeter = settings.link.source, oximeter or tuple(filter(None, [settings.link.oximeter]))
    if not source:
        raise InputError(
            "there is no SOURCE, here or in the settings. Give one, as in apnea-monitor watch ble, or run "
            "apnea-monitor setup. A config.toml in this folder takes the place of the one that setup writes."
        )
    if capture_file and not is_live_address(source):
        raise InputError("--capture records a device's link, and this is a file. Leave it out.")
    if workers and not (is_live_address(source) and has_many_devices(source)):
        raise InputError(
            "--workers shares out the devices of an MQTT topic with + or #, as in 'mqtt://host/ecg/+'. "
            "Leave it out for one device or a file."
        )
    model = choose_model(settings, settings.subject, model_file)
    if is_live_address(source):
        if subject and has_many_devices(source):
            raise InputError("a wildcard topic has many subjects. Name them under [devices] in config.toml.")
        ring = oximeter[-1] if oximeter else None
        capture = None
        if capture_file:
            capture = Capture(capture_file, public_address(source), reading.rate_hz, speed, SYSTEM_CLOCK)
            click.get_current_context().with_resource(capture)
            click.get_current_context().call_on_close(
                lambda: print_note(f"{HEALTH_DATA} Share {capture_file} only with someone you trust.")
            )
        feed = device_feed(
            source,
            settings,
            reading.rate_hz,
            speed,
            60 * minutes,
            oximeter=ring,
            capture=capture,
            workers=workers,
        )
        feed = replace(feed, insists_on_oximeter=confirm_oximeter)
    elif is_capture(Path(source)):
        if oximeter:
            raise InputError("a capture has its own ring. Save it with --save, then use nights oximeter.")
        feed = playback_feed(Path(source), settings, speed, 60 * minutes)
        feed = replace(feed, insists_on_oximeter=confirm_oximeter)
    else:
        recording = reading.open(source)
        print_note(recording.describe())
        if oximeter:
            from monitor.app.nights.spo2_alignment import with_oximeter

            with confirmed_by("--confirm-oximeter"):
                recording = with_oximeter(recording, oximeter, model, insist=confirm_oximeter)
        feed = replay_feed(source, recording, speed, 60 * minutes, model.epoch_s)
    save = feed.info.live if save is None else save
    monitor_feed(feed, settings, model, model_file, save=save, plain=plain, as_json=as_json)


def _with_flags(settings: Settings, flags: dict[str, Any]) -> Settings:
    """Return the settings with the serial, MQTT and bell flags that were given applied over them."""

    def given(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if flags[name] is not None}

    return replace(
        settings,
        serial=replace(settings.serial, **given("baud")),
        mqtt=replace(settings.mqtt, **given("ca_file", "publish", "home_assistant")),
        link=replace(settings.link, **given("bell")),
    )
